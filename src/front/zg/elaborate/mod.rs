//! Turns a checked program into a term, by partial evaluation onto the array IR.
//!
//! Static ints, tuples, functions and closures exist only here, and every call is inlined. Loops stay loops and arrays
//! stay arrays, so the size of the term does not depend on any length.

mod array;
mod assign;
mod best;
mod blocks;
mod call;
mod control;
mod derivative;
mod graph;
mod range;
mod reduce;

use super::ast::*;
use super::builtin::Pointwise;
use super::check::Context;
use super::limits::{MAX_OPERATIONS, with_stack};
use super::scope::{Local, Meaning, Scopes};
use super::{Budget, Declared, Elaborated, Module, Resolved, Result};
use crate::ad::{Derivatives, Strategy};
use crate::array::{Callee, Ir, Value};
use crate::error::Span;
use crate::front::Shape;
use crate::term::{Arena, Atom, Block, Var};
use call::Closure;
use derivative::Rules;
use hashbrown::{HashMap, HashSet};
use std::ops::{Deref, DerefMut};

pub fn elaborate<'a>(
    module: &Module,
    arena: &'a Arena,
    entry: &Definition,
    resolved: &Resolved,
    derivatives: Derivatives,
) -> Result<Elaborated<'a>> {
    let mut elaborator = Elaborator::new(module, arena);
    (elaborator.ir.orders, elaborator.strategy) = (derivatives.orders, derivatives.strategy);
    let (mut params, mut inputs, mut args) = (Vec::new(), Vec::new(), Vec::new());
    for (param, shape) in entry.params.iter().zip(&resolved.shapes) {
        let (name, first) = (module.tree.text(param.name), params.len());
        let value = match resolved.statics.iter().find(|known| known.0 == name) {
            Some(&(_, value)) => Value::Scalar(Atom::Int(value)),
            None => elaborator.input(shape, &mut params),
        };
        inputs.push(first..params.len());
        args.push((value, param.name));
    }
    let first_local = arena.var_count();
    (0..module.tree.constants.len()).try_for_each(|index| elaborator.constant(index).map(drop))?;
    let index = module.tree.functions.iter().position(|function| std::ptr::eq(function, entry));
    let value = match index.filter(|&index| module.scopes.rule(&module.tree, index).is_some()) {
        Some(index) => elaborator.apply(Callee::Named(index), args)?,
        None => elaborator.enter(entry, args)?,
    };
    let result = value.shape(arena);
    elaborator.at(entry.result.span);
    let results = elaborator.outputs(value, first_local);
    Ok(Elaborated { function: elaborator.emitter.close(&params, &results), inputs, result })
}

/// The value of a size in the entry's signature.
pub fn evaluate_size(module: &Module, size: Id, statics: impl Iterator<Item = (Local, i64)>) -> Result<usize> {
    let arena = Arena::default();
    let mut elaborator = Elaborator::new(module, &arena);
    elaborator.frame.locals.extend(statics.map(|(local, value)| (local, Value::Scalar(Atom::Int(value)))));
    elaborator.size(size)
}

#[derive(Clone, Default)]
struct Frame<'a> {
    locals: HashMap<Local, Value<'a>>,
    context: Context,
}

/// A value, and the text that has it.
type Operand<'a> = (Value<'a>, Span);

struct Elaborator<'m, 'a> {
    module: &'m Module,
    tree: &'m Tree,
    scopes: &'m Scopes,
    arena: &'a Arena,
    ir: Ir<'a>,
    /// How many of the open blocks are the bodies of calls.
    open_subroutines: usize,
    frame: Frame<'a>,
    closures: Vec<Closure<'m, 'a>>,
    constants: HashMap<usize, Value<'a>>,
    /// The buffers of the `var`s that the code at hand can assign to. A view of any other never changes.
    mutable: HashSet<Var>,
    rules: Rules<'a>,
    /// That of `grad` and `jvp`.
    strategy: Strategy,
    call_depth: usize,
    first_var: usize,
    budget: Budget,
}

/// An elaborator is the IR's builder, with names and calls besides.
impl<'a> Deref for Elaborator<'_, 'a> {
    type Target = Ir<'a>;

    fn deref(&self) -> &Ir<'a> {
        &self.ir
    }
}

impl DerefMut for Elaborator<'_, '_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.ir
    }
}

impl<'m, 'a> Elaborator<'m, 'a> {
    fn new(module: &'m Module, arena: &'a Arena) -> Self {
        Self {
            module,
            tree: &module.tree,
            scopes: &module.scopes,
            arena,
            ir: Ir::new(arena),
            open_subroutines: 0,
            frame: Frame::default(),
            closures: Vec::new(),
            constants: HashMap::new(),
            mutable: HashSet::new(),
            rules: Rules::default(),
            strategy: Strategy::default(),
            call_depth: 0,
            first_var: arena.var_count(),
            budget: Budget::default(),
        }
    }

    fn eval(&mut self, id: Id) -> Result<Value<'a>> {
        let (outer, span) = (self.emitter.origin.span, self.tree[id].span);
        self.budget.enter(span)?;
        self.at(span);
        let value = with_stack(|| self.eval_kind(id))?;
        self.at(outer);
        self.budget.leave();
        if self.arena.var_count() - self.first_var > MAX_OPERATIONS {
            return Err(Budget::too_large(span, MAX_OPERATIONS, "operations"));
        }
        if let Value::Tuple(_) = value {
            self.budget.spend(value.leaves().len());
        }
        Ok(value)
    }

    fn eval_kind(&mut self, id: Id) -> Result<Value<'a>> {
        match &self.tree[id].kind {
            Kind::Int(value) => Ok(Value::Scalar(Atom::Int(*value))),
            Kind::Real(value) => Ok(Value::Scalar(Atom::Real(*value))),
            Kind::Name => self.name(id),
            Kind::Neg(operand) => self.eval(*operand).and_then(|value| self.pointwise(Pointwise::Neg, vec![value])),
            Kind::Not(operand) => self.eval(*operand).and_then(|value| self.pointwise(Pointwise::Not, vec![value])),
            Kind::Chain(first, links) => self.chain(*first, links),
            Kind::Compare { comparison, swapped, operands } => {
                let mut operands = values(self.operands(operands)?);
                operands.rotate_left(usize::from(*swapped));
                self.pointwise(Pointwise::Compare(*comparison), operands)
            }
            Kind::Logic { decisive, operands } => self.logic(id, *decisive, operands),
            Kind::Call(callee, args) => self.call(id, *callee, args),
            Kind::Index(array, indices) => self.index(*array, indices),
            Kind::Slice { .. } => unreachable!("a slice is only ever a subscript"),
            Kind::Tuple(items) => self.operands(items).map(|items| Value::Tuple(values(items))),
            Kind::Array(items) => self.array_of(items),
            Kind::Comprehension(body, clause) => self.comprehension(*body, clause),
            Kind::Generator(..) => unreachable!("the checker lets only a reduction take a generator"),
            Kind::Closure(params, body) => Ok(self.closure(id, params, *body)),
            Kind::Block(statements, tail) => self.sequence(statements, *tail),
            Kind::If(condition, then, otherwise) => self.conditional(id, *condition, *then, *otherwise),
            Kind::Let { mutable, binder, value } => self.declare(*mutable, binder, *value).map(|()| Value::NOTHING),
            Kind::Assign(assignment) => self.assignment(assignment).map(|()| Value::NOTHING),
            Kind::For(clause, body) => self.for_loop(id, clause, *body).map(|()| Value::NOTHING),
            Kind::Fused => self.fused_main(),
            Kind::While(condition, body) => self.while_loop(id, *condition, *body).map(|()| Value::NOTHING),
        }
    }

    fn name(&mut self, id: Id) -> Result<Value<'a>> {
        Ok(match self.scopes.meaning(id).expect("names are resolved") {
            Meaning::Local(local) => self.frame.locals[&local].clone(),
            Meaning::Function(index) => Value::Function(Callee::Named(index)),
            Meaning::Builtin(builtin) => Value::Function(Callee::Builtin(builtin.row())),
            Meaning::Constant(atom) => Value::Scalar(atom),
            Meaning::Const(index) => self.constant(index)?,
        })
    }

    /// All constants are computed before the entry's body. One that is needed inside a block sooner is computed there too.
    fn constant(&mut self, index: usize) -> Result<Value<'a>> {
        if let Some(known) = self.constants.get(&index) {
            return Ok(known.clone());
        }
        let Constant { binder, value, .. } = &self.tree.constants[index];
        let value = self.in_frame(Frame::default(), |this| {
            let value = (this.eval(*value)?, this.tree[*value].span);
            this.ascribe(binder, value).map(|value| this.force(value))
        })?;
        if self.block_depth() == 0 {
            self.constants.insert(index, value.clone());
        }
        Ok(value)
    }

    fn scalar(&mut self, id: Id) -> Result<Atom> {
        self.eval(id).map(|value| value.atom())
    }

    /// Evaluates from left to right. No value sees an assignment that a later one makes.
    fn operands(&mut self, ids: &[Id]) -> Result<Vec<Operand<'a>>> {
        let last_to_assign = ids.iter().rposition(|&id| self.scopes.assigns(id)).unwrap_or(0);
        let operand = |(position, &id)| {
            let value = self.eval(id)?;
            Ok((if position < last_to_assign { self.keep(value) } else { value }, self.tree[id].span))
        };
        ids.iter().enumerate().map(operand).collect()
    }

    fn chain(&mut self, first: Id, links: &[Link]) -> Result<Value<'a>> {
        let mut left = self.eval(first)?;
        for link in links {
            if self.scopes.assigns(link.operand) {
                left = self.keep(left);
            }
            let right = self.eval(link.operand)?;
            self.at(link.span);
            left = match link.operator {
                Operator::Pointwise(operator) => self.pointwise(operator, vec![left, right])?,
                Operator::Matmul => self.matmul(left, right)?,
            };
        }
        Ok(left)
    }

    fn sequence(&mut self, statements: &[Id], tail: Option<Id>) -> Result<Value<'a>> {
        self.start_statements();
        statements.iter().try_for_each(|&statement| self.eval(statement).map(drop))?;
        let value = tail.map_or(Ok(Value::NOTHING), |tail| self.eval(tail))?;
        self.end_statements(&value).map(|()| value)
    }

    /// The type that the checker found for an `if`, a closure's body or a loop's term.
    fn checked_type(&self, id: Id) -> &'m Declared {
        &self.module.types.of[&(id, self.frame.context.clone())]
    }

    /// A value of this shape made of fresh variables, which are added to `params`.
    fn input(&self, shape: &Shape, params: &mut Vec<Var>) -> Value<'a> {
        let first = params.len();
        params.extend(shape.types().into_iter().map(|ty| self.arena.var(ty)));
        Value::assemble(shape, &mut params[first..].iter().map(|&var| var.into()))
    }

    /// The results of a function: each array is a whole allocation of its own, numbered from `first_local` on.
    fn outputs(&mut self, value: Value<'a>, first_local: usize) -> Vec<Atom> {
        let (mut results, mut returned) = (Vec::new(), HashSet::new());
        value.map_leaves(&mut |leaf| {
            let fit = |buffer: Var| buffer.index() >= first_local && returned.insert(buffer);
            results.push(self.flatten(leaf, fit));
            Value::NOTHING
        });
        results
    }

    /// Builds a block, with neither parameters nor results as yet. It `runs` if it is sure to when its parent does.
    fn block<T>(&mut self, runs: bool, build: impl FnOnce(&mut Self) -> Result<T>) -> Result<(Block<'a>, T)> {
        self.open_block(runs)?;
        let built = build(self)?;
        Ok((self.close_block(), built))
    }

    /// Runs code that cannot assign to any `var` that exists now.
    fn sealed<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> T {
        let mutable = std::mem::take(&mut self.mutable);
        let built = build(self);
        self.mutable = mutable;
        built
    }

    /// Emits arithmetic whose weight another binding carries.
    fn weightless<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.emitter.origin.weightless, true);
        let built = build(self);
        self.emitter.origin.weightless = outer;
        built
    }
}

fn values(operands: Vec<Operand<'_>>) -> Vec<Value<'_>> {
    operands.into_iter().map(|operand| operand.0).collect()
}
