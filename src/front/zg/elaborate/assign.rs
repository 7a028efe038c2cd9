//! `let`, `var` and assignment. A scalar `var` is an SSA value, and an array `var` owns one buffer.

use super::{Elaborator, Value};
use crate::array::Callee;
use crate::front::zg::ast::{Assignment, Binder, Id, Pattern};
use crate::front::zg::limits::STEPS_PER_STORE;
use crate::front::zg::scope::{Capture, Local};
use crate::front::zg::{Declared, Result};

impl<'m, 'a> Elaborator<'m, 'a> {
    pub(super) fn declare(&mut self, mutable: bool, binder: &'m Binder, value: Id) -> Result<()> {
        let value = (self.eval(value)?, self.tree[value].span);
        let value = self.ascribe(binder, value)?;
        let value = match mutable {
            true => self.ir.variable(value),
            false => self.ir.name_later(&value, |var| self.mutable.contains(&var)).unwrap_or_else(|| self.keep(value)),
        };
        let buffers = value.leaves().into_iter().filter_map(Value::view).map(|view| view.buffer);
        self.mutable.extend(buffers.filter(|_| mutable));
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

    /// The value with nothing lazy in it, and nothing that a later assignment changes.
    pub(super) fn keep(&mut self, value: Value<'a>) -> Value<'a> {
        if let Value::Function(Callee::Closure(index)) = value {
            for capture in std::mem::take(&mut self.closures[index].captures) {
                self.keep_capture(index, capture);
            }
        }
        self.snapshot(value)
    }

    /// Copies only what the closure can read of a `var`. The other rows may belong to other iterations of a parallel loop.
    fn keep_capture(&mut self, closure: usize, capture: &Capture) {
        let locals = &self.closures[closure].frame.locals;
        let (Some(value), Some(pinned)) = (locals.get(&capture.local).cloned(), &capture.pinned) else { return };
        let index = |&(axis, name): &(usize, Local)| match locals.get(&name) {
            Some(&Value::Scalar(index)) => Some((axis, index)),
            _ => None,
        };
        let pins: Vec<_> = pinned.iter().filter_map(index).collect();
        let kept = value.map_leaves(&mut |leaf| match leaf.view() {
            Some(view) if self.mutable.contains(&view.buffer) => self.copy_at(leaf, &pins),
            _ => leaf,
        });
        self.closures[closure].frame.locals.insert(capture.local, kept);
    }

    fn snapshot(&mut self, value: Value<'a>) -> Value<'a> {
        self.ir.copy_if(value, |array| array.view().is_none_or(|view| self.mutable.contains(&view.buffer)))
    }

    pub(super) fn assignment(&mut self, assignment: &Assignment) -> Result<()> {
        let Assignment { variable, subscripts, place, operator, value, is_restated } = assignment;
        let local = self.scopes.local(*variable).expect("only a variable is assigned to");
        let outlive = subscripts.iter().flatten().chain([value]).any(|&id| self.scopes.assigns(id));
        let lists = subscripts.iter().map(|list| self.subscripts(list, outlive)).collect::<Result<Vec<_>>>()?;
        let value = self.eval(*value)?;
        let (whole, span) = (self.frame.locals[&local].clone(), self.span());
        // Only a complex array, among tuples, takes subscripts or an operator.
        let is_array = whole.view().is_some() || !lists.is_empty() || (operator.is_some() && !whole.dims().is_empty());
        if !is_array {
            let value = match operator {
                Some(operator) => self.pointwise(*operator, vec![whole.clone(), value])?,
                None => value,
            };
            return self.replace(local, whole, value);
        }
        self.budget.spend(STEPS_PER_STORE);
        self.at(*place);
        let target = lists.into_iter().try_fold(whole, |array, list| self.locate(array, list))?;
        self.at(span);
        let is_sliced = subscripts.iter().flatten().any(|&id| self.tree.is_slice(id));
        let stretches = operator.is_some() || is_sliced || target.leaves()[0].view().is_none();
        if !stretches && value.dims() != target.dims() {
            return Err(self.cannot_assign(&target, &value));
        }
        match *operator {
            Some(operator) if *is_restated && self.module.types.restated_gathers.contains(place) => {
                let sum = self.pointwise(operator, vec![target.clone(), value])?;
                self.assign(target, None, sum)
            }
            _ => self.assign(target, *operator, value),
        }
    }

    /// Assigns to all of a scalar or a tuple.
    fn replace(&mut self, local: Local, whole: Value<'a>, value: Value<'a>) -> Result<()> {
        // One part of a tuple may be a view of another, which is about to change.
        let value = self.keep(value);
        let value = self.convert(value, &Declared::of(&whole.shape(self.arena)));
        for (old, new) in whole.leaves().into_iter().zip(value.leaves()).filter(|(old, _)| old.view().is_some()) {
            if old.dims() != new.dims() {
                return Err(self.cannot_assign(old, new));
            }
            self.budget.spend(STEPS_PER_STORE);
            self.assign(old.clone(), None, new.clone())?;
        }
        let mut scalars = value.scalars();
        self.define(local, whole.map_scalars(|old| scalars.next().unwrap_or(old)));
        Ok(())
    }
}
