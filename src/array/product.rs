//! Sums and products of whole arrays.

use super::store::Order;
use super::{Ir, Pointwise, Result, Value, broadcast_dims};
use crate::term::{Atom, Reduce, Scalar};

impl<'a> Ir<'a> {
    /// The sum of all the elements. Ints add up in order, where each overflow can be checked.
    pub fn sum(&mut self, array: Value<'a>) -> Result<Value<'a>> {
        array.try_map_leaves(&mut |part| {
            if part.element(self.arena) == Scalar::Real {
                return Ok(Value::Scalar(self.reduce_reals(Reduce::Sum, part)));
            }
            let len = part.count();
            let terms = self.reshape(part, &[len])?;
            let terms = self.addressable(terms);
            let total = self.sequential(len, &[Atom::Int(0)], |this, index, total| {
                let term = this.element(&terms, &[index]);
                vec![this.arithmetic_later(Pointwise::Add, &[total[0], term])]
            });
            Ok(Value::Scalar(total[0]))
        })
    }

    /// Only a sum has a derivative.
    pub(super) fn reduce_reals(&mut self, reduce: Reduce, array: Value<'a>) -> Atom {
        if array.count() == 0 {
            return reduce.monoid(Scalar::Real).1;
        }
        let array = self.addressable(array);
        let term = &mut |this: &mut Self, index: &[Atom]| vec![this.element(&array, index)];
        self.sweep(array.dims(), &array.layouts(), Order::Parallel(&[reduce]), term)[0]
    }

    pub fn outer(&mut self, column: Value<'a>, row: Value<'a>) -> Result<Value<'a>> {
        let column = self.append_axes(column, 1);
        self.pointwise(Pointwise::Mul, vec![column, row])
    }

    /// NumPy's `matmul`.
    pub fn matmul(&mut self, left: Value<'a>, right: Value<'a>) -> Result<Value<'a>> {
        let (a, b) = (left.dims(), right.dims());
        let (columns, rows) = (a[a.len() - 1], b[b.len().saturating_sub(2)]);
        let refuse = |why: String| {
            let [left, right] = [&left, &right].map(|side| side.describe(self.arena));
            Err(self.error(format!("cannot multiply {left} and {right} with `@`: {why}")))
        };
        if columns != rows {
            return refuse(format!("the inner sizes are {columns} and {rows}"));
        }
        if broadcast_dims(batch(a), batch(b)).is_none() {
            return refuse("the axes before the last two do not broadcast".into());
        }
        self.multiply(left, right)
    }

    /// Peels one axis of the result, until two vectors are left. The operand that every trip shares is stored.
    fn multiply(&mut self, left: Value<'a>, right: Value<'a>) -> Result<Value<'a>> {
        let (left_rank, right_rank) = (left.dims().len(), right.dims().len());
        if (left_rank, right_rank) == (1, 1) {
            let products = self.pointwise(Pointwise::Mul, vec![left, right])?;
            return self.sum(products);
        }
        if self.suits_kernel(&left, &right) {
            return Ok(self.contract(left, right));
        }
        let peels_left = left_rank >= right_rank;
        let peels_right = right_rank > left_rank || (right_rank == left_rank && right_rank > 2);
        let right = if (left_rank, right_rank) == (1, 2) { self.transpose(right) } else { right };
        let sides = [(left, peels_left), (right, peels_right)];
        let lens = sides.iter().filter(|(_, is_peeled)| *is_peeled).map(|(side, _)| side.dims()[0]);
        let len = lens.fold(1, |len, own| if len == 1 { own } else { len });
        let mut rows = Vec::new();
        for (side, is_peeled) in sides {
            rows.push(match is_peeled {
                true if side.dims()[0] == len => (self.strided(side), true),
                true => (self.row(side, Atom::Int(0)).map(|only| self.force(only))?, false),
                false => (self.force(side), false),
            });
        }
        self.tabulate(len, |this, index| {
            let mut row = |(side, varies): (Value<'a>, bool)| if varies { this.row(side, index) } else { Ok(side) };
            let (left, right) = (row(rows.remove(0))?, row(rows.remove(0))?);
            this.multiply(left, right)
        })
    }
}

/// The axes before those of the matrices.
fn batch(dims: &[usize]) -> &[usize] {
    &dims[..dims.len().saturating_sub(2)]
}
