//! Assignment to a part of a stored array, in place.

use super::store::Order;
use super::value::Operation;
use super::{Elements, Ir, Pointwise, Result, Value, View, broadcast_dims};
use crate::error::Diagnostic;
use crate::term::{Atom, Op, Scalar, Var, Write};

impl<'a> Ir<'a> {
    /// `place operator= value`, for a place from [`Self::locate`]. The value is read in full before anything changes.
    pub fn assign(&mut self, place: Value<'a>, operator: Option<Pointwise>, value: Value<'a>) -> Result<()> {
        if broadcast_dims(place.dims(), value.dims()).is_none_or(|dims| dims != place.dims()) {
            return Err(self.cannot_assign(&place, &value));
        }
        if place.is_complex() {
            return self.assign_complex(place, operator, value);
        }
        let is_real = place.element(self.arena) == Scalar::Real;
        let value = if is_real { self.reals(value) } else { value };
        let (write, operator, value) = match operator {
            Some(Pointwise::Add) if is_real => (Write::Add, None, value),
            Some(Pointwise::Sub) if is_real => {
                (Write::Add, None, self.weightless(|this| this.pointwise(Pointwise::Neg, vec![value]))?)
            }
            _ => (Write::Replace, operator, value),
        };
        let Some(to) = place.view() else {
            self.scatter(&place, write, operator, value);
            return Ok(());
        };
        let value = match operator {
            Some(operator) => {
                let old = self.read(place.clone());
                self.pointwise(operator, vec![old, value])?
            }
            None if value.dims() == place.dims() => value,
            None => self.operand(value, place.dims()),
        };
        let value = self.broadcast(value, place.dims());
        let value = self.copy_if(value, |array| reads_elsewhere(array, to, true));
        self.write(write, to, &value);
        Ok(())
    }

    pub fn cannot_assign(&self, place: &Value, value: &Value) -> Diagnostic {
        let [place, value] = [place, value].map(|each| each.describe(self.arena).replace("[]", ""));
        self.error(format!("cannot assign {value} to {place}")).help("a `var` keeps its shape")
    }

    fn assign_complex(&mut self, place: Value<'a>, operator: Option<Pointwise>, value: Value<'a>) -> Result<()> {
        let (operator, value) = match operator {
            None | Some(Pointwise::Add | Pointwise::Sub) => (operator, value),
            Some(_) if place.leaves()[0].view().is_none() => {
                let error = self.error("`*=` and `/=` do not take an array of indices into a complex array");
                return Err(error.help("write a `for` loop over the indices"));
            }
            Some(operator) => {
                let old = self.read(place.clone());
                (None, self.pointwise(operator, vec![old, value])?)
            }
        };
        // The second part may read what the first is about to change.
        let [re, im] = self.parts(value);
        let changed = buffer_of(place.leaves()[0]);
        let im = self.copy_if(im, |array| reads(array, changed));
        place.leaves().into_iter().zip([re, im]).try_for_each(|(to, part)| self.assign(to.clone(), operator, part))
    }

    /// The present value of a place.
    fn read(&mut self, place: Value<'a>) -> Value<'a> {
        place
            .map_leaves(&mut |part| if part.dims().is_empty() { Value::Scalar(self.element(&part, &[])) } else { part })
    }

    /// Assigns through arrays of indices, once for each repeat. Only additions of reals may run in any order.
    fn scatter(&mut self, place: &Value<'a>, write: Write, operator: Option<Pointwise>, value: Value<'a>) {
        let Some(Elements::Map { operands, .. }) = place.elements() else {
            unreachable!("a place is a view or a gather")
        };
        let buffer = buffer_of(place);
        let [positions, value] = [operands[0].clone(), value].map(|array| {
            let array = self.copy_if(array, |array| reads(array, buffer));
            self.operand(array, place.dims())
        });
        let order = if write == Write::Add { Order::Parallel(&[]) } else { Order::Sequential };
        self.sweep(place.dims(), &[positions.layouts(), value.layouts()].concat(), order, &mut |this, index| {
            let (position, mut element) = (this.element(&positions, index), this.element(&value, index));
            if let Some(operator) = operator {
                let old = this.load(buffer, position);
                element = this.arithmetic_later(operator, &[old, element]);
            }
            this.emitter.store(write, buffer, position, element);
            Vec::new()
        });
    }
}

fn buffer_of(place: &Value) -> Var {
    match place.elements() {
        Some(&Elements::View(View { buffer, .. }) | &Elements::Map { operation: Operation::Load(buffer), .. }) => {
            buffer
        }
        _ => unreachable!("a place is a view or a gather"),
    }
}

fn reads(value: &Value, buffer: Var) -> bool {
    reads_elsewhere(value, &View::whole(buffer, &[]), false)
}

/// Whether writing `value` at `to`, element by element and in any order, might change an element before it is read.
///
/// `aligned` says that the value's elements are numbered like those at `to`.
fn reads_elsewhere(value: &Value, to: &View, aligned: bool) -> bool {
    match value.elements() {
        None | Some(Elements::Fill(_) | Elements::Positions(_)) => false,
        Some(Elements::View(view)) => {
            let is_same_or_apart = view.layout == to.layout || (view.layout.is_row && to.layout.is_row);
            view.buffer == to.buffer && !(aligned && is_same_or_apart)
        }
        Some(Elements::Map { operation, operands, .. }) => {
            *operation == Operation::Load(to.buffer) || operands.iter().any(|each| reads_elsewhere(each, to, aligned))
        }
        Some(Elements::Items(items)) => items.iter().any(|item| reads_elsewhere(item, to, false)),
        Some(Elements::Rows { code, row, .. }) => {
            let by_element = aligned && to.layout.strides == [1] && to.layout.offset == Atom::Int(0);
            let is_own = |args: &[Atom]| by_element && args == [to.buffer.into(), code.params[0].into()];
            let mut found = reads_elsewhere(row, to, false);
            code.walk(&mut |binding| {
                found |= binding.args.contains(&to.buffer.into()) && !(binding.op == Op::Load && is_own(binding.args));
            });
            found
        }
    }
}
