//! Finds what each name means, what each closure captures, and what each loop and branch assigns.

use super::ast::*;
use super::builtin::{Builtin, Pointwise};
use super::globals::Globals;
use super::limits::with_stack;
use super::{Result, spelling};
use crate::error::{Diagnostic, Span};
use crate::term::Atom;
use hashbrown::{HashMap, HashSet};
use std::collections::{BTreeMap, BTreeSet};

/// A parameter, size or variable, known by the place that declares it.
pub type Local = Span;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Meaning {
    Local(Local),
    Function(usize),
    /// An index among the tree's constants.
    Const(usize),
    Builtin(Builtin),
    Constant(Atom),
}

/// How a loop or a branch uses a `var` that is declared outside it and assigned inside.
#[derive(Clone, Copy, Debug)]
pub struct Effect {
    pub variable: Local,
    /// It is only ever the left side of `+=` or `-=`.
    pub only_added_to: bool,
    /// A bit for each axis whose index is always the variable of this `for`.
    pub own_axes: u64,
}

/// How a closure uses a local that is declared outside it.
#[derive(Clone, Debug)]
pub struct Capture {
    pub local: Local,
    /// The axes that it always indexes by one name from outside it, with that name. Nothing if it reads no element.
    pub pinned: Option<Vec<(usize, Local)>>,
}

#[derive(Debug, Default)]
pub struct Scopes {
    meanings: Vec<Option<Meaning>>,
    effects: HashMap<Id, Vec<Effect>>,
    captures: HashMap<Id, Vec<Capture>>,
    assigning: HashSet<Id>,
    /// The locals that each size and each function type mentions, by its place.
    mentions: HashMap<Span, Vec<Local>>,
    /// By function, its position among the tree's rules.
    rules: HashMap<usize, usize>,
}

impl Scopes {
    pub fn of(tree: &Tree) -> Result<Self> {
        let scopes = Self { meanings: vec![None; tree.exprs.len()], ..Self::default() };
        let mut resolver = Resolver {
            tree,
            scopes,
            globals: Globals::of(tree)?,
            visible: HashMap::new(),
            declared: Vec::new(),
            uses: Vec::new(),
            assigned: Vec::new(),
            sealed: None,
        };
        tree.constants.iter().try_for_each(|constant| resolver.constant(constant))?;
        tree.functions.iter().try_for_each(|function| resolver.function(function))?;
        (0..tree.rules.len()).try_for_each(|rule| resolver.rule(rule))?;
        Ok(resolver.scopes)
    }

    /// The `derivative` of a function, if it has one.
    pub fn rule<'t>(&self, tree: &'t Tree, function: usize) -> Option<&'t Definition> {
        self.rules.get(&function).map(|&rule| &tree.rules[rule])
    }

    /// What an expression means, if it is a name.
    pub fn meaning(&self, id: Id) -> Option<Meaning> {
        self.meanings[id.0 as usize]
    }

    pub fn local(&self, id: Id) -> Option<Local> {
        if let Some(Meaning::Local(local)) = self.meaning(id) { Some(local) } else { None }
    }

    /// Of an `if`, a loop, or a chain of `and`s or `or`s.
    pub fn effects(&self, id: Id) -> &[Effect] {
        self.effects.get(&id).map_or(&[], Vec::as_slice)
    }

    pub fn captures(&self, closure: Id) -> &[Capture] {
        &self.captures[&closure]
    }

    /// What the size or the function type at this place mentions.
    pub fn locals_in(&self, span: Span) -> impl Iterator<Item = Local> {
        self.mentions[&span].iter().copied()
    }

    /// Whether the expression assigns to a `var` that is declared outside it.
    pub fn assigns(&self, id: Id) -> bool {
        self.assigning.contains(&id)
    }
}

pub fn declared_twice(tree: &Tree, second: Span, first: Span) -> Diagnostic {
    Diagnostic::new(format!("`{}` is declared twice", tree.excerpt(second)))
        .at(second)
        .note(first, "first declared here")
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Parameter,
    Index,
    Let,
    Var,
}

#[derive(Clone, Copy, PartialEq)]
enum Access {
    /// Only its length is asked for.
    Measure,
    Read,
    Add,
    Replace,
}

struct Use {
    local: Local,
    access: Access,
    /// The first subscripts, each of which is for the axis at its own position.
    indices: Vec<Id>,
}

struct Resolver<'t> {
    tree: &'t Tree,
    scopes: Scopes,
    globals: Globals<'t>,
    visible: HashMap<&'t str, (Local, Role)>,
    /// Each name in scope, with what it shadows.
    declared: Vec<(&'t str, Option<(Local, Role)>)>,
    uses: Vec<Use>,
    assigned: Vec<Local>,
    /// The innermost construct that may not assign to what is outside it, and its description.
    sealed: Option<(Span, &'static str)>,
}

impl<'t> Resolver<'t> {
    fn constant(&mut self, constant: &'t Constant) -> Result<()> {
        constant.binder.ty.iter().try_for_each(|ty| self.type_expr(ty))?;
        self.visit(constant.value)?;
        self.uses.clear();
        Ok(())
    }

    fn function(&mut self, function: &'t Definition) -> Result<()> {
        self.refuse_repeats(function.params.iter().map(|param| param.name))?;
        function.params.iter().for_each(|param| self.declare(param.name, Role::Parameter));
        self.signature(function.params.iter().map(|param| &param.ty), &function.result)?;
        let unfit: HashSet<_> = function.params.iter().filter(|p| !p.ty.is_int()).map(|p| p.name).collect();
        if let Some(used) = self.uses.iter().find(|used| unfit.contains(&used.local)) {
            let name = self.tree.excerpt(used.local);
            let error = Diagnostic::new(format!("a size depends on `{name}`, which is not an int")).at(used.local);
            return Err(error.help("a size is made of `int` parameters and of names such as the `n` of `real[n]`"));
        }
        self.visit(function.body)?;
        self.forget(0);
        self.uses.clear();
        Ok(())
    }

    fn rule(&mut self, position: usize) -> Result<()> {
        let rule = &self.tree.rules[position];
        let Some(Meaning::Function(function)) = self.globals.get(rule.name)? else {
            let name = self.tree.excerpt(rule.name);
            let error = Diagnostic::new(format!("`{name}` has a `derivative`, but no `fn`")).at(rule.name);
            return Err(error.help("a rule is for one of the program's own functions; wrap a built-in in one"));
        };
        if let Some(first) = self.scopes.rules.insert(function, position) {
            return Err(declared_twice(self.tree, rule.name, self.tree.rules[first].name));
        }
        self.function(rule)
    }

    /// Declares the names that stand alone as sizes of the parameters and are no constants, and resolves every size.
    fn signature(&mut self, params: impl Iterator<Item = &'t TypeExpr> + Clone, result: &'t TypeExpr) -> Result<()> {
        for size in params.clone().flat_map(TypeExpr::leaves).flatten().map(|&size| &self.tree[size]) {
            let is_free = matches!(size.kind, Kind::Name) && !self.visible.contains_key(self.tree.text(size.span));
            if is_free && !matches!(self.globals.get(size.span), Ok(Some(Meaning::Const(_)))) {
                self.declare(size.span, Role::Parameter);
            }
        }
        params.chain([result]).try_for_each(|ty| self.type_expr(ty)).map_err(|error| match error.help {
            None => error.help("a size is bound where it stands alone in a parameter's type, or is an `int` parameter"),
            Some(_) => error,
        })
    }

    fn type_expr(&mut self, ty: &'t TypeExpr) -> Result<()> {
        match &ty.kind {
            TypeKind::Tensor(_, sizes) => sizes.iter().try_for_each(|&size| {
                let span = self.tree[size].span;
                self.mentioning(span, |this| this.sealing(span, "a size", |this| this.visit(size)))
            }),
            TypeKind::Tuple(items) => items.iter().try_for_each(|item| self.type_expr(item)),
            TypeKind::Function(params, result) => {
                self.mentioning(ty.span, |this| this.scoped(|this| this.signature(params.iter(), result)))
            }
        }
    }

    fn mentioning(&mut self, span: Span, visit: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let first_use = self.uses.len();
        visit(self)?;
        self.scopes.mentions.insert(span, self.used_since(first_use).collect());
        Ok(())
    }

    /// Each local that has been used since, once.
    fn used_since(&self, first_use: usize) -> impl Iterator<Item = Local> + use<> {
        self.uses[first_use..].iter().map(|used| used.local).collect::<BTreeSet<_>>().into_iter()
    }

    fn visit(&mut self, id: Id) -> Result<()> {
        let Expr { kind, span } = &self.tree[id];
        let (first_use, first_assigned) = (self.uses.len(), self.assigned.len());
        with_stack(|| self.visit_parts(id))?;
        if let Kind::Closure(..) = kind {
            self.scopes.captures.insert(id, self.captures(*span, first_use));
        }
        if self.assigned[first_assigned..].iter().any(|&local| !span.encloses(local)) {
            self.scopes.assigning.insert(id);
            if matches!(kind, Kind::If(..) | Kind::For(..) | Kind::While(..) | Kind::Logic { .. }) {
                self.scopes.effects.insert(id, self.effects(id, first_use, first_assigned));
            }
        }
        Ok(())
    }

    fn captures(&self, closure: Span, first_use: usize) -> Vec<Capture> {
        let mut captures = BTreeMap::new();
        for used in self.uses[first_use..].iter().filter(|used| !closure.encloses(used.local)) {
            let capture = captures.entry(used.local).or_insert(Capture { local: used.local, pinned: None });
            let names = used.indices.iter().enumerate().filter_map(|(axis, &id)| Some((axis, self.scopes.local(id)?)));
            let names: Vec<_> = names.filter(|&(_, name)| !closure.encloses(name)).collect();
            if used.access != Access::Measure {
                capture.pinned.get_or_insert_with(|| names.clone()).retain(|pin| names.contains(pin));
            }
        }
        captures.into_values().collect()
    }

    fn effects(&self, id: Id, first_use: usize, first_assigned: usize) -> Vec<Effect> {
        let Expr { kind, span } = &self.tree[id];
        let index = if let Kind::For(clause, _) = kind { Some(clause.name) } else { None };
        let outer = self.assigned[first_assigned..].iter().filter(|&&local| !span.encloses(local));
        let mut effects: BTreeMap<_, _> =
            outer.map(|&variable| (variable, Effect { variable, only_added_to: true, own_axes: !0 })).collect();
        for used in self.uses[first_use..].iter().filter(|used| used.access != Access::Measure) {
            if let Some(effect) = effects.get_mut(&used.local) {
                effect.only_added_to &= used.access == Access::Add;
                let is_own = |&id: &Id| index.is_some() && self.scopes.local(id) == index;
                effect.own_axes &= used.indices.iter().rev().fold(0, |axes, id| axes << 1 | u64::from(is_own(id)));
            }
        }
        effects.into_values().collect()
    }

    fn visit_all<'i>(&mut self, ids: impl IntoIterator<Item = &'i Id>) -> Result<()> {
        ids.into_iter().try_for_each(|&id| self.visit(id))
    }

    fn visit_parts(&mut self, id: Id) -> Result<()> {
        let Expr { kind, span } = &self.tree[id];
        match kind {
            Kind::Int(_) | Kind::Real(_) | Kind::Fused => Ok(()),
            Kind::Name => self.name(id, Access::Read, &[]),
            Kind::Neg(operand) | Kind::Not(operand) => self.visit(*operand),
            Kind::Chain(first, links) => self.visit_all([first].into_iter().chain(links.iter().map(|l| &l.operand))),
            Kind::Compare { operands, .. } => self.visit_all(operands),
            Kind::Logic { operands: items, .. } | Kind::Tuple(items) | Kind::Array(items) => self.visit_all(items),
            Kind::Index(array, indices) if matches!(self.tree[*array].kind, Kind::Name) => {
                self.name(*array, Access::Read, std::slice::from_ref(indices))
            }
            Kind::Call(callee, args) => {
                self.visit_all([callee].into_iter().chain(args))?;
                self.note_measure(*callee, args);
                Ok(())
            }
            Kind::Index(head, rest) => self.visit_all([head].into_iter().chain(rest)),
            Kind::Slice { start, end, step } => self.visit_all([start, end, step].into_iter().flatten()),
            Kind::Comprehension(body, clause) => {
                self.sealing(*span, "a comprehension", |this| this.loops(&[*clause], *body))
            }
            Kind::Generator(body, clauses) => self.sealing(*span, "a reduction", |this| this.loops(clauses, *body)),
            Kind::Closure(params, body) => self.sealing(*span, "a closure", |this| {
                this.bind(params, Role::Parameter)?;
                this.visit(*body)
            }),
            Kind::Block(statements, tail) => self.scoped(|this| this.visit_all(statements.iter().chain(tail))),
            Kind::If(condition, then, otherwise) => self.visit_all([condition, then].into_iter().chain(otherwise)),
            Kind::Let { mutable, binder, value } => {
                self.visit(*value)?;
                self.bind(std::slice::from_ref(binder), if *mutable { Role::Var } else { Role::Let })
            }
            Kind::Assign(assignment) => self.assignment(assignment),
            Kind::For(clause, body) => self.scoped(|this| this.loops(&[*clause], *body)),
            Kind::While(condition, body) => self.visit_all([condition, body]),
        }
    }

    /// `len(a)` and `len(a[i])`, which have just been visited, read no element.
    fn note_measure(&mut self, callee: Id, args: &[Id]) {
        let (Some(Meaning::Builtin(builtin)), &[arg]) = (self.scopes.meaning(callee), args) else { return };
        let array = if let Kind::Index(array, _) = self.tree[arg].kind { array } else { arg };
        if self.scopes.local(array).is_some() && !self.scopes.assigns(arg) && builtin.name() == "len" {
            self.uses.last_mut().expect("a name is noted after its subscripts").access = Access::Measure;
        }
    }

    fn loops(&mut self, clauses: &[Clause], body: Id) -> Result<()> {
        for clause in clauses {
            self.visit_all([&clause.start, &clause.end].into_iter().chain(&clause.step))?;
            self.declare(clause.name, Role::Index);
        }
        self.visit(body)
    }

    fn bind(&mut self, binders: &'t [Binder], role: Role) -> Result<()> {
        binders.iter().flat_map(|binder| &binder.ty).try_for_each(|ty| self.type_expr(ty))?;
        let names: Vec<_> = binders.iter().flat_map(|binder| binder.pattern.names()).collect();
        if names.len() > 1 {
            self.refuse_repeats(names.iter().copied())?;
        }
        names.into_iter().for_each(|name| self.declare(name, role));
        Ok(())
    }

    fn assignment(&mut self, assignment: &'t Assignment) -> Result<()> {
        let span = self.tree[assignment.variable].span;
        let name = self.tree.excerpt(span);
        let Some(&(local, role)) = self.visible.get(self.tree.text(span)) else {
            let error = Diagnostic::new(format!("cannot assign to `{name}`, which is not declared")).at(span);
            return Err(error.help(match spelling::nearest(&name, self.visible.keys().copied()) {
                Some(nearest) => format!("did you mean `{nearest}`?"),
                None => format!("declare it with `let {name} = …;`, or with `var` if it is to change"),
            }));
        };
        let refuse = |why: &str, help: &str| {
            let error = Diagnostic::new(format!("cannot assign to `{name}`{why}")).at(assignment.place);
            Err(error.note(local, format!("`{name}` is declared here")).help(help))
        };
        match (role, self.sealed) {
            (Role::Parameter, _) => return refuse(", a parameter", &format!("copy it first: `var {name} = {name};`")),
            (Role::Index, _) => return refuse(", a loop's variable", "use `while` to choose your own steps"),
            (Role::Let, _) => return refuse(", which is not a `var`", "declare it with `var` in place of `let`"),
            (Role::Var, Some((outer, what))) if !outer.encloses(local) => {
                return refuse(&format!(" from inside {what}"), "return the value, or use a `for` statement");
            }
            (Role::Var, _) => self.assigned.push(local),
        }
        let adds = matches!(assignment.operator, Some(Pointwise::Add | Pointwise::Sub));
        self.name(assignment.variable, if adds { Access::Add } else { Access::Replace }, &assignment.subscripts)?;
        self.visit(assignment.value)
    }

    /// Resolves a name, and the lists of subscripts that follow it.
    fn name(&mut self, id: Id, access: Access, subscripts: &[Vec<Id>]) -> Result<()> {
        let span = self.tree[id].span;
        let name = self.tree.text(span);
        let local = self.visible.get(name).map(|entry| entry.0);
        let meaning = local.map_or_else(|| self.globals.get(span), |local| Ok(Some(Meaning::Local(local))))?;
        let unknown = || self.globals.unknown(span, self.visible.keys().copied());
        self.scopes.meanings[id.0 as usize] = Some(meaning.ok_or_else(unknown)?);
        self.visit_all(subscripts.iter().flatten())?;
        // What follows a list with a slice in it counts from that slice, and not from the array.
        let has_slice = |list: &Vec<Id>| list.iter().any(|&id| self.tree.is_slice(id));
        let mut indices =
            subscripts[..subscripts.iter().position(has_slice).map_or(subscripts.len(), |at| at + 1)].concat();
        // An array is copied whole before a subscript that assigns.
        if indices.iter().any(|&index| self.scopes.assigns(index)) {
            indices.clear();
        }
        self.uses.extend(local.map(|local| Use { local, access, indices }));
        Ok(())
    }

    fn refuse_repeats(&self, names: impl Iterator<Item = Span>) -> Result<()> {
        let mut seen = HashMap::new();
        for name in names.filter(|&name| self.tree.text(name) != "_") {
            if let Some(first) = seen.insert(self.tree.text(name), name) {
                return Err(declared_twice(self.tree, name, first));
            }
        }
        Ok(())
    }

    fn declare(&mut self, local: Local, role: Role) {
        let name = self.tree.text(local);
        self.declared.push((name, self.visible.insert(name, (local, role))));
    }

    /// Takes all but the first `count` names out of scope.
    fn forget(&mut self, count: usize) {
        for (name, shadowed) in self.declared.drain(count..).rev() {
            match shadowed {
                Some(entry) => self.visible.insert(name, entry),
                None => self.visible.remove(name),
            };
        }
    }

    fn scoped(&mut self, visit: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let count = self.declared.len();
        visit(self)?;
        self.forget(count);
        Ok(())
    }

    fn sealing(&mut self, span: Span, what: &'static str, visit: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let outer = self.sealed.replace((span, what));
        self.scoped(visit)?;
        self.sealed = outer;
        Ok(())
    }
}
