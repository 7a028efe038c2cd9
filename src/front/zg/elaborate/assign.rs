//! `let`, `var` and assignment. A scalar `var` is an SSA value, and an array `var` owns one buffer.

use super::value::{Elements, View};
use super::{Elaborator, Value};
use crate::front::Shape;
use crate::front::zg::Result;
use crate::front::zg::ast::{Assignment, Binder, Id, Pattern};
use crate::front::zg::builtin::Pointwise;
use crate::front::zg::limits::STEPS_PER_STORE;
use crate::front::zg::scope::Local;
use crate::term::{Atom, Op, Scalar, Var, Write};

impl<'m, 'a> Elaborator<'m, 'a> {
    pub(super) fn declare(&mut self, mutable: bool, binder: &'m Binder, value: Id) -> Result<()> {
        let value = (self.eval(value)?, self.tree[value].span);
        let value = self.ascribe(binder, value)?;
        let value = if mutable { self.copy_if(value, |_, _| true) } else { self.keep(value) };
        for view in value.leaves().into_iter().filter_map(Value::view).filter(|_| mutable) {
            self.mutable.insert(view.buffer);
            self.statics.tables.remove(&view.buffer);
        }
        self.destructure(&binder.pattern, value);
        Ok(())
    }

    pub(super) fn destructure(&mut self, pattern: &Pattern, value: Value<'a>) {
        match (pattern, value) {
            (Pattern::Name(name), value) => self.define(*name, value),
            (Pattern::Tuple(patterns, _), Value::Tuple(items)) => {
                patterns.iter().zip(items).for_each(|(pattern, item)| self.destructure(pattern, item));
            }
            (Pattern::Tuple(..), _) => unreachable!("the checker found a tuple"),
        }
    }

    pub(super) fn define(&mut self, local: Local, value: Value<'a>) {
        for leaf in value.leaves() {
            if let Some(var) = leaf.view().map_or_else(|| leaf.atom().var(), |view| Some(view.buffer)) {
                self.arena.suggest_name(var, self.tree.text(local));
            }
        }
        self.frame.locals.insert(local, value);
    }

    pub(super) fn assign(&mut self, assignment: &Assignment) -> Result<()> {
        let Assignment { variable, indices, place, operator, value } = assignment;
        let local = self.scopes.local(*variable).expect("only a variable is assigned to");
        let (indices, value) = (self.operands(indices)?, self.eval(*value)?);
        let (whole, span) = (self.frame.locals[&local].clone(), self.span());
        if whole.view().is_some() {
            self.at(*place);
            let (view, shape) = self.locate(&whole, &indices)?;
            self.at(span);
            return self.update(view, &shape, *operator, value);
        }
        // One part of a tuple may be a view of another, which is about to change.
        let value = match operator {
            Some(operator) => self.pointwise(*operator, vec![whole.clone(), value])?,
            None => self.keep(value),
        };
        let value = self.convert(value, &whole.declared(self.arena));
        for (old, new) in whole.leaves().into_iter().zip(value.leaves()) {
            if let Some(view) = old.view() {
                self.update(view, &old.shape(self.arena), None, new.clone())?;
            }
        }
        let mut scalars = value.scalars();
        self.define(local, whole.map_scalars(|old| scalars.next().unwrap_or(old)));
        Ok(())
    }

    /// Assigns to the element, the row or the array of this shape at `to`.
    fn update(&mut self, to: View, shape: &Shape, operator: Option<Pointwise>, value: Value<'a>) -> Result<()> {
        self.budget.spend(STEPS_PER_STORE);
        let (element, dims) = shape.leaves()[0];
        if value.dims() != dims && (operator.is_none() || !value.dims().is_empty()) {
            let error = self.error(format!("cannot assign {} to {shape}", value.shape(self.arena)));
            return Err(error.help("a `var` keeps its shape"));
        }
        let (write, value) = match (operator, element) {
            (None, _) => (Write::Replace, value),
            (Some(Pointwise::Add), Scalar::Real) => (Write::Add, value),
            (Some(Pointwise::Sub), Scalar::Real) => {
                let value = self.reals(value);
                (Write::Add, self.weightless(|this| this.pointwise(Pointwise::Neg, vec![value]))?)
            }
            (Some(operator), _) => {
                let old = self.read(to, shape);
                (Write::Replace, self.pointwise(operator, vec![old, value])?)
            }
        };
        let mut value = if element == Scalar::Real { self.reals(value) } else { value };
        if value.dims() != dims {
            let (operator, origin) = (Pointwise::ToReal, self.emitter.origin);
            value = Value::array(
                element,
                dims.to_vec(),
                Elements::Map { operator, operands: vec![value], origin, depth: 1 },
            );
        }
        let value = self.copy_if(value, |_, array| reads_elsewhere(array, to, true));
        self.write(write, to, &value);
        Ok(())
    }
}

/// Whether writing `value` at `to`, element by element and in any order, might change an element before it is read.
///
/// `aligned` says that the value's elements are numbered like those at `to`. Two such views of one array are then the
/// same or apart.
fn reads_elsewhere(value: &Value, to: View, aligned: bool) -> bool {
    match value.elements() {
        None => false,
        Some(Elements::View(view)) => view.buffer == to.buffer && !aligned,
        Some(Elements::Map { operands, .. }) => operands.iter().any(|operand| reads_elsewhere(operand, to, aligned)),
        Some(Elements::Items(items)) => items.iter().any(|item| reads_elsewhere(item, to, false)),
        Some(Elements::Rows { code, row, .. }) => {
            let by_element = aligned && row.dims().is_empty() && to.offset == Atom::Int(0);
            let is_own = |args: &[Atom], index: Var| by_element && args.get(1) == Some(&index.into());
            let mut found = reads_elsewhere(row, to, false);
            code.walk(&mut |binding| {
                found |= binding.args.contains(&to.buffer.into())
                    && !(binding.op == Op::Load && is_own(binding.args, code.params[0]));
            });
            found
        }
    }
}
