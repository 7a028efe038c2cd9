//! Checks types, ranks and literal sizes, with no data. The elaborator relies on all but the sizes.

mod array;
mod call;
mod routine;
mod rule;
mod types;

pub use routine::Call;
pub use types::{Size, Ty};

use super::ast::*;
use super::builtin::Pointwise;
use super::limits::{MAX_RANK, MAX_TUPLE_ITEMS, with_stack};
use super::scope::{Local, Meaning, Scopes};
use super::{Budget, Declared, Result};
use crate::error::{Diagnostic, Span};
use crate::term::Atom;
use hashbrown::{HashMap, HashSet};
use types::Callee;

/// The types of the arguments of the closures around an expression. A closure is checked anew for each call.
pub type Context = Vec<Declared>;

/// What the elaborator needs to know of types before it has values.
#[derive(Debug, Default)]
pub struct Types {
    /// Of `if`s, of closures' bodies and of loops' terms.
    pub of: HashMap<(Id, Context), Declared>,
    /// None of these is static.
    pub real_comparisons: HashSet<Id>,
    /// The assignments like `a[index] = a[index] + e`, with an array of indices, which do more than add.
    pub restated_gathers: HashSet<Span>,
}

pub fn check(tree: &Tree, scopes: &Scopes) -> Result<Types> {
    let mut checker = Checker {
        tree,
        scopes,
        types: Types::default(),
        frame: Frame::default(),
        closures: Vec::new(),
        constants: HashMap::new(),
        strict: true,
        budget: Budget::default(),
    };
    (0..tree.constants.len()).try_for_each(|index| checker.constant(index, Span::default()).map(drop))?;
    for (index, function) in tree.functions.iter().enumerate() {
        checker.function(function)?;
        scopes.rule(tree, index).map_or(Ok(()), |rule| checker.rule(rule, function))?;
    }
    Ok(checker.types)
}

#[derive(Clone, Default)]
struct Frame<'m> {
    locals: HashMap<Local, Ty<'m>>,
    context: Context,
}

/// A type, and the text that has it.
type Operand<'m> = (Ty<'m>, Span);

struct Checker<'m> {
    tree: &'m Tree,
    scopes: &'m Scopes,
    types: Types,
    frame: Frame<'m>,
    closures: Vec<(&'m [Binder], Id, Frame<'m>)>,
    /// The type of each constant that has been met; nothing while its value is being checked.
    constants: HashMap<usize, Option<Ty<'m>>>,
    /// Whether to compare literal sizes: not in code that a static condition may drop.
    strict: bool,
    budget: Budget,
}

impl<'m> Checker<'m> {
    fn constant(&mut self, index: usize, used_at: Span) -> Result<Ty<'m>> {
        let Constant { name, binder, value } = &self.tree.constants[index];
        if let Some(known) = self.constants.get(&index) {
            let message = || format!("the constant `{}` is defined in terms of itself", self.tree.excerpt(*name));
            return known
                .clone()
                .ok_or_else(|| Diagnostic::new(message()).at(used_at).note(*name, "it is declared here"));
        }
        self.constants.insert(index, None);
        let outer = (std::mem::take(&mut self.frame), std::mem::replace(&mut self.strict, true));
        let ty = self.data(*value).and_then(|value| self.bind(binder, value))?;
        (self.frame, self.strict) = outer;
        self.constants.insert(index, Some(ty.clone()));
        Ok(ty)
    }

    fn function(&mut self, function: &'m Definition) -> Result<()> {
        self.frame = Frame::default();
        let params = function.params.iter().map(|param| (param.name, self.written(&param.ty, &HashMap::new())));
        self.frame.locals = params.collect();
        self.signature(function.params.iter().map(|param| &param.ty), &function.result)?;
        let found = self.infer(function.body)?;
        let expected = self.written(&function.result, &HashMap::new());
        let Kind::Block(statements, tail) = &self.tree[function.body].kind else { unreachable!("a body is a block") };
        let last = tail.or(statements.last().copied()).unwrap_or(function.body);
        self.expect(&(found, self.tree[last].span), &expected).map_err(|error| {
            let error =
                error.note(function.result.span, format!("the result of `{}`", self.tree.excerpt(function.name)));
            if tail.is_some() { error } else { error.help("end the function with an expression, and no `;` after it") }
        })
    }

    fn signature(&mut self, params: impl Iterator<Item = &'m TypeExpr> + Clone, result: &'m TypeExpr) -> Result<()> {
        for local in params.clone().flat_map(TypeExpr::leaves).flatten().filter_map(|&size| self.scopes.local(size)) {
            self.frame.locals.entry(local).or_insert(Ty::INT);
        }
        params.into_iter().try_for_each(|param| self.type_expr(param, true))?;
        self.type_expr(result, false)
    }

    fn type_expr(&mut self, ty: &'m TypeExpr, may_be_function: bool) -> Result<()> {
        match &ty.kind {
            TypeKind::Tensor(_, sizes) => sizes.iter().try_for_each(|&size| self.require(size, &Ty::INT)),
            TypeKind::Tuple(items) => items.iter().try_for_each(|item| self.type_expr(item, false)),
            TypeKind::Function(params, result) if may_be_function => self.signature(params.iter(), result),
            TypeKind::Function(..) => Err(Diagnostic::new("only a parameter can be a function").at(ty.span)),
        }
    }

    /// The type that is written, with the size names that are `known`.
    fn written(&self, ty: &'m TypeExpr, known: &HashMap<Local, usize>) -> Ty<'m> {
        let size = |&size: &Id| self.literal(size).or_else(|| known.get(&self.scopes.local(size)?).copied());
        match &ty.kind {
            TypeKind::Tensor(element, sizes) => Ty::Tensor(*element, sizes.iter().map(size).collect()),
            TypeKind::Tuple(items) => Ty::Tuple(items.iter().map(|item| self.written(item, known)).collect()),
            TypeKind::Function(params, result) => Ty::Function(Callee::Typed(params, result)),
        }
    }

    fn literal(&self, id: Id) -> Size {
        if let Kind::Int(value) = self.tree[id].kind { usize::try_from(value).ok() } else { None }
    }

    fn infer(&mut self, id: Id) -> Result<Ty<'m>> {
        self.budget.enter(self.tree[id].span)?;
        let ty = with_stack(|| self.infer_kind(id))?;
        self.budget.leave();
        self.budget.spend(ty.extent().1);
        Ok(ty)
    }

    fn infer_kind(&mut self, id: Id) -> Result<Ty<'m>> {
        let Expr { kind, span } = &self.tree[id];
        match kind {
            Kind::Int(_) => Ok(Ty::INT),
            Kind::Real(_) => Ok(Ty::REAL),
            Kind::Name => self.name(id),
            Kind::Fused => Ok(self.written(&self.tree.functions[0].result, &HashMap::new())),
            Kind::Neg(operand) => self.operand(*operand).and_then(|x| self.pointwise(Pointwise::Neg, &[x], *span)),
            Kind::Not(operand) => self.bools(*operand).map(|(ty, _)| ty),
            Kind::Chain(first, links) => {
                let mut left = self.operand(*first)?;
                for link in links {
                    let operands = [left, self.operand(link.operand)?];
                    let ty = match link.operator {
                        Operator::Pointwise(operator) => self.pointwise(operator, &operands, link.span)?,
                        Operator::Matmul => self.matmul(&operands, link.span)?,
                    };
                    left = (ty, link.span);
                }
                Ok(left.0)
            }
            Kind::Compare { comparison, operands, .. } => self.compare(id, *comparison, *operands),
            Kind::Logic { operands, .. } => self.logic(id, operands),
            Kind::Call(callee, args) => self.call(*callee, args, *span),
            Kind::Index(array, indices) => {
                self.operand(*array).and_then(|array| Ok(self.index(array, indices, *span)?.0))
            }
            Kind::Slice { .. } => unreachable!("a slice is only ever a subscript"),
            Kind::Tuple(items) => self.tuple(items, *span),
            Kind::Array(items) => self.array(items, *span),
            Kind::Comprehension(body, clause) => {
                let length = self.literal(clause.end).zip(self.literal(clause.start)).filter(|_| clause.step.is_none());
                stack(self.term(*body, &[*clause])?, length.map(|(end, start)| end.saturating_sub(start)))
            }
            Kind::Generator(..) => Err(Diagnostic::new("only a reduction such as `sum` takes a generator")
                .at(*span)
                .help("put it in square brackets to make an array")),
            Kind::Closure(params, body) => self.closure(id, params, *body),
            Kind::Block(statements, tail) => {
                statements.iter().try_for_each(|&statement| self.infer(statement).map(drop))?;
                tail.map_or(Ok(Ty::NOTHING), |tail| self.infer(tail))
            }
            Kind::If(condition, then, otherwise) => self.branch(id, *condition, *then, *otherwise),
            Kind::Let { mutable, binder, value } => {
                let value = if *mutable { self.data(*value)? } else { self.operand(*value)? };
                self.bind(binder, value).map(|_| Ty::NOTHING)
            }
            Kind::Assign(assignment) => self.assignment(assignment, *span).map(|()| Ty::NOTHING),
            Kind::For(clause, body) => self.clause(clause).and_then(|()| self.loop_body(*body)),
            Kind::While(condition, body) => self.require(*condition, &Ty::BOOL).and_then(|()| self.loop_body(*body)),
        }
    }

    fn name(&mut self, id: Id) -> Result<Ty<'m>> {
        Ok(match self.scopes.meaning(id).expect("names are resolved") {
            Meaning::Local(local) => self.frame.locals[&local].clone(),
            Meaning::Function(index) => Ty::Function(Callee::Named(index)),
            Meaning::Builtin(builtin) => Ty::Function(Callee::Builtin(builtin)),
            Meaning::Constant(Atom::Bool(_)) => Ty::BOOL,
            Meaning::Constant(_) => Ty::REAL,
            Meaning::Const(index) => self.constant(index, self.tree[id].span)?,
        })
    }

    /// An expression that must have a value.
    fn operand(&mut self, id: Id) -> Result<Operand<'m>> {
        let (ty, span) = (self.infer(id)?, self.tree[id].span);
        if ty.is_nothing() {
            let error = Diagnostic::new("this has no value").at(span);
            return Err(error.help("a block's value is its last expression, with no `;` after it"));
        }
        Ok((ty, span))
    }

    /// An expression whose value must exist when the program runs.
    fn data(&mut self, id: Id) -> Result<Operand<'m>> {
        match self.operand(id)? {
            (Ty::Function(_), span) => Err(Diagnostic::new("expected a value, found a function")
                .at(span)
                .help("a function can be called, named with `let`, or passed as an argument")),
            operand => Ok(operand),
        }
    }

    fn require(&mut self, id: Id, expected: &Ty<'m>) -> Result<()> {
        let found = self.operand(id)?;
        self.expect(&found, expected)
    }

    fn expect(&self, (found, span): &Operand<'m>, expected: &Ty<'m>) -> Result<()> {
        if found.converts_to(expected, self.strict) {
            return Ok(());
        }
        let error = Diagnostic::new(format!("expected {expected}, found {found}")).at(*span);
        Err(match (found, found.scalar(), expected.scalar()) {
            (_, Some(Element::Real), Some(Element::Int)) => {
                error.help("`int(x)` truncates a real; `/` and `^` always give reals, and `//` divides ints")
            }
            (_, Some(Element::Complex), Some(Element::Real)) => error.help("take `re`, `im`, `abs` or `arg` of it"),
            (Ty::Tensor(Element::Bool, _), None, Some(Element::Bool)) => {
                error.help("to choose element by element, write `where(c, a, b)`")
            }
            (_, Some(Element::Bool), Some(_)) => error.help("`int(c)` turns a bool into 0 or 1"),
            (_, Some(_), Some(Element::Bool)) => error.help("a number is not a condition: compare it, as in `x != 0`"),
            (Ty::Tensor(..), None, Some(Element::Real)) => error.help("pick one element, or add them up with `sum`"),
            _ => error,
        })
    }

    fn record(&mut self, id: Id, ty: &Ty<'m>) {
        self.types.of.insert((id, self.frame.context.clone()), ty.declared());
    }

    fn tuple(&mut self, items: &[Id], span: Span) -> Result<Ty<'m>> {
        let tuple = Ty::Tuple(items.iter().map(|&item| Ok(self.data(item)?.0)).collect::<Result<_>>()?);
        let (depth, count) = tuple.extent();
        if depth > MAX_RANK || count > MAX_TUPLE_ITEMS {
            let limit = format!("the limit is {MAX_TUPLE_ITEMS} items, {MAX_RANK} levels deep");
            return Err(Diagnostic::new(format!("this tuple is too large: {limit}")).at(span).help("use an array"));
        }
        Ok(tuple)
    }

    fn array(&mut self, items: &[Id], span: Span) -> Result<Ty<'m>> {
        let Some((&first, rest)) = items.split_first() else { return stack((Ty::INT, span), Some(0)) };
        let (mut row, first) = self.data(first)?;
        for &item in rest {
            let (ty, at) = self.data(item)?;
            row = row
                .join(&ty, self.strict)
                .ok_or_else(|| Diagnostic::new(format!("this item is {ty}, but those before it are {row}")).at(at))?;
        }
        stack((row, first), Some(items.len()))
    }

    fn clause(&mut self, clause: &Clause) -> Result<()> {
        [clause.start, clause.end].into_iter().chain(clause.step).try_for_each(|id| self.require(id, &Ty::INT))?;
        self.frame.locals.insert(clause.name, Ty::INT);
        Ok(())
    }

    /// The body of a comprehension or a generator.
    fn term(&mut self, body: Id, clauses: &[Clause]) -> Result<Operand<'m>> {
        clauses.iter().try_for_each(|clause| self.clause(clause))?;
        let term = self.data(body)?;
        self.record(body, &term.0);
        Ok(term)
    }

    fn loop_body(&mut self, body: Id) -> Result<Ty<'m>> {
        if let Kind::Block(_, Some(tail)) = self.tree[body].kind {
            let error = Diagnostic::new("the value of a loop's body is not used").at(self.tree[tail].span);
            return Err(error.help("assign it to a `var`, or write `sum(e for i in 0..n)` or `[e for i in 0..n]`"));
        }
        self.infer(body)
    }

    /// Checks code that runs under a condition, which drops it if it is static.
    fn guarded<T>(&mut self, dynamic: bool, check: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let strict = self.strict;
        self.strict &= dynamic;
        let result = check(self);
        self.strict = strict;
        result
    }

    fn branch(&mut self, id: Id, condition: Id, then: Id, otherwise: Option<Id>) -> Result<Ty<'m>> {
        self.require(condition, &Ty::BOOL)?;
        let span = self.tree[id].span;
        let joined = self.guarded(self.types.real_comparisons.contains(&condition), |this| {
            let mut arm = |arm: Id| if this.tree.has_value(arm) { Ok(this.data(arm)?.0) } else { this.infer(arm) };
            let (first, second) = (arm(then)?, otherwise.map_or(Ok(Ty::NOTHING), arm)?);
            first.join(&second, this.strict).ok_or_else(|| match otherwise {
                Some(_) => Diagnostic::new(format!("the arms of this `if` differ: {first} and {second}")).at(span),
                None => Diagnostic::new("this `if` has a value, but no `else`").at(span).help("add `else { … }`"),
            })
        })?;
        self.record(id, &joined);
        Ok(joined)
    }

    /// Gives the names of a `let` or of a closure's parameter their types, and returns the type of the whole.
    fn bind(&mut self, binder: &'m Binder, value: Operand<'m>) -> Result<Ty<'m>> {
        let ty = match &binder.ty {
            Some(written) => {
                self.type_expr(written, true)?;
                self.pass(&value, written, &HashMap::new())?
            }
            None => value.0,
        };
        self.destructure(&binder.pattern, &ty)?;
        Ok(ty)
    }

    fn destructure(&mut self, pattern: &Pattern, ty: &Ty<'m>) -> Result<()> {
        match (pattern, ty) {
            (Pattern::Name(name), _) => {
                self.frame.locals.insert(*name, ty.clone());
                Ok(())
            }
            (Pattern::Tuple(patterns, _), Ty::Tuple(items)) if patterns.len() == items.len() => {
                patterns.iter().zip(items).try_for_each(|(pattern, item)| self.destructure(pattern, item))
            }
            (Pattern::Tuple(patterns, span), _) => {
                Err(Diagnostic::new(format!("expected a tuple of {}, found {ty}", patterns.len())).at(*span))
            }
        }
    }

    fn assignment(&mut self, assignment: &Assignment, span: Span) -> Result<()> {
        let Assignment { variable, subscripts, place, operator, value, is_restated } = assignment;
        let (mut target, mut is_gathered) = (self.operand(*variable)?.0, false);
        for list in subscripts {
            if is_gathered {
                let error = Diagnostic::new("cannot assign to a part of what an array of indices picks").at(*place);
                return Err(error.help("put all the subscripts in one pair of brackets, as in `a[index, j]`"));
            }
            (target, is_gathered) = self.index((target, self.tree[*variable].span), list, *place)?;
        }
        self.types.restated_gathers.extend((*is_restated && is_gathered).then_some(*place));
        let mut value = self.data(*value)?;
        let is_sliced = subscripts.iter().flatten().any(|&id| self.tree.is_slice(id));
        if let Some(operator) = operator {
            value = (self.pointwise(*operator, &[(target.clone(), *place), value], span)?, span);
        } else if let (true, Some(element)) = (is_sliced || is_gathered, value.0.element()) {
            let sizes = array::broadcast(&[(target.clone(), *place), value.clone()], self.strict, span)?;
            value.0 = Ty::Tensor(element, sizes);
        }
        self.expect(&value, &target).map_err(|error| {
            let declared = self.scopes.local(*variable).unwrap_or_default();
            let error = error.note(declared, format!("`{}` keeps the type it has here", self.tree.excerpt(declared)));
            let needs_reals = target.as_real().is_some_and(|real| value.0.converts_to(&real, self.strict));
            if value.0.element() == Some(Element::Complex) {
                error.help("to make it hold complex numbers, start it with `complex(0, 0)`")
            } else if needs_reals {
                error.help("to make it hold reals, start it with `0.0` in place of `0`")
            } else {
                error
            }
        })
    }
}

/// The type of `length` rows.
fn stack((row, span): Operand<'_>, length: Size) -> Result<Ty<'_>> {
    match row {
        Ty::Tensor(element, sizes) if sizes.len() < MAX_RANK => Ok(Ty::Tensor(element, [vec![length], sizes].concat())),
        Ty::Tensor(..) => Err(Diagnostic::new(format!("an array has {MAX_RANK} dimensions at most")).at(span)),
        _ => Err(Diagnostic::new(format!("an array cannot hold {row}")).at(span).help("use a tuple of arrays")),
    }
}

fn not_a_number(ty: &Ty<'_>, span: Span) -> Diagnostic {
    let error = Diagnostic::new(format!("expected a number or an array of numbers, found {ty}")).at(span);
    match ty {
        Ty::Tensor(..) => error.help("`int(c)` turns a bool into 0 or 1"),
        Ty::Tuple(_) => error.help("open a tuple with `let (a, b) = …;`"),
        Ty::Function(_) => error.help("call it, as in `f(x)`"),
    }
}
