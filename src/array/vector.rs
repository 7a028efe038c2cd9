//! Functions of a whole vector.

use super::{EMPTY_SUM, Elements, Ir, Layout, Pointwise, Result, Subscript, Value};
use crate::ops::Unary;
use crate::term::{Atom, Comparison, Prim, Reduce, Scalar, Var, Write};

/// The indices of `keys` in `order`, which is sorted within each run of `width`.
pub(super) struct Runs<'k, 'a> {
    pub keys: &'k Value<'a>,
    pub order: Var,
    pub width: Atom,
}

impl<'a> Ir<'a> {
    pub fn cumsum(&mut self, vector: Value<'a>) -> Value<'a> {
        vector.map_leaves(&mut |part| {
            if part.count() >= self.arena.tuning.blocked_trips {
                return self.cumsum_by_blocks(part);
            }
            let (element, terms) = (part.element(self.arena), self.addressable(part));
            let (view, sums) = self.allocate(element, terms.dims());
            let empty = if element == Scalar::Real { EMPTY_SUM } else { Atom::Int(0) };
            self.sequential(terms.count(), &[empty], |this, index, total| {
                let term = this.element(&terms, &[index]);
                let total = this.arithmetic_later(Pointwise::Add, &[total[0], term]);
                this.emitter.store(Write::Init, view.buffer, index, total);
                vec![total]
            });
            sums
        })
    }

    /// `shift`, which moves with `leader` in every derivative but the first.
    ///
    /// A sum of exponentials does not depend on what is taken from every exponent. If that moves with the leading term,
    /// the leader's curvature is the sum of the others', where it would be 1 less a share that has rounded to 1.
    pub fn following(&mut self, shift: Atom, leader: Atom) -> Atom {
        let mut later: Vec<u8> = self.orders.descending().collect();
        later.pop();
        later.into_iter().fold(shift, |shift, order| self.prim(Prim::GraftAt(order), &[shift, leader]))
    }

    /// The greatest entry is taken from each first, which changes no value and keeps `exp` from overflowing.
    pub fn softmax(&mut self, vector: Value<'a>) -> Result<Value<'a>> {
        let vector = self.reals(vector);
        let vector = self.force(vector);
        let shifted = self.weightless(|this| {
            let constants = this.unary(Prim::StopGradient, vector.clone());
            let greatest = this.reduce_reals(Reduce::Max, constants);
            // The shift moves with the leader, as in `following`, and here the first derivative needs that too.
            let leader = this.mean_of_equals(vector.clone(), greatest)?;
            let shift = this.prim(Prim::Graft, &[greatest, leader]);
            this.pointwise(Pointwise::Sub, vec![vector, Value::Scalar(shift)])
        })?;
        let weights = self.unary(Prim::Unary(Unary::Exp), shifted);
        let weights = self.force(weights);
        let total = self.sum(weights.clone())?;
        self.pointwise(Pointwise::DIV, vec![weights, total])
    }

    /// The mean of the entries of a stored vector that equal `value`.
    fn mean_of_equals(&mut self, vector: Value<'a>, value: Atom) -> Result<Atom> {
        let sums = self.parallel(vector.count(), &[Reduce::Sum; 2], |this, index| {
            let entry = this.element(&vector, &[index]);
            let is_equal = this.compare(Comparison::Eq, entry, value);
            [entry, Atom::ONE].map(|term| this.prim(Prim::Select, &[is_equal, term, Atom::ZERO])).into()
        });
        self.arithmetic(Pointwise::DIV, &sums)
    }

    pub fn norm(&mut self, vector: Value<'a>) -> Result<Value<'a>> {
        let squares = vector.map_leaves(&mut |part| self.unary(Prim::Square, part));
        let total = match self.sum(squares)? {
            Value::Tuple(parts) => self.pointwise(Pointwise::Add, parts)?,
            total => total,
        };
        Ok(self.unary(Prim::Sqrt, total))
    }

    pub fn sort(&mut self, vector: Value<'a>) -> Result<Value<'a>> {
        let vector = self.force(vector);
        let order = self.argsort(vector.clone());
        self.subscript(vector, vec![Subscript::Index(order)])
    }

    /// A merge sort from the bottom up. It is stable, and puts NaN last.
    pub fn argsort(&mut self, vector: Value<'a>) -> Value<'a> {
        let (len, keys) = (vector.count(), self.force(vector));
        let indices = Value::array(Scalar::Int, vec![len], Elements::Positions(Layout::row_major(&[len])));
        let (view, order) = self.allocate(Scalar::Int, &[len]);
        self.write(Write::Init, &view, &indices);
        let passes = len.next_power_of_two().ilog2() as usize;
        self.sequential(passes, &[Atom::Int(1)], |this, _, width| {
            let merged = this.merge_runs(&Runs { keys: &keys, order: view.buffer, width: width[0] });
            this.write(Write::Replace, &view, &merged);
            vec![this.prim(Prim::IntMul, &[width[0], Atom::Int(2)])]
        });
        order
    }

    /// Merges each pair of sorted runs.
    fn merge_runs(&mut self, runs: &Runs<'_, 'a>) -> Value<'a> {
        if runs.keys.count() >= self.arena.tuning.blocked_trips {
            return self.merge_by_blocks(runs);
        }
        let (view, merged) = self.allocate(Scalar::Int, runs.keys.dims());
        self.merge(runs, view.buffer, Atom::Int(0), runs.keys.count(), [Atom::Int(0); 4]);
        merged
    }

    /// Writes `count` elements of the merged runs from `first` on, one a trip. `heads` has the next position and the end
    /// of the left run and of the right one.
    pub(super) fn merge(&mut self, runs: &Runs<'_, 'a>, merged: Var, first: Atom, count: usize, heads: [Atom; 4]) {
        let Runs { keys, order, width } = *runs;
        let len = Atom::Int(keys.count() as i64);
        self.sequential(count, &heads, |this, offset, state| {
            let next = this.prim(Prim::IntAdd, &[first, offset]);
            let run_end = |this: &mut Self, start| {
                let end = this.prim(Prim::IntAdd, &[start, width]);
                this.prim(Prim::IntMin, &[end, len])
            };
            let (is_new_pair, middle) = (this.compare(Comparison::Eq, next, state[3]), run_end(this, next));
            let fresh = [next, middle, middle, run_end(this, middle)];
            let [left, left_end, right, right_end] =
                std::array::from_fn(|k| this.prim(Prim::Select, &[is_new_pair, fresh[k], state[k]]));

            // A run that is used up may point past the end, where a load gives 0.
            let heads = [left, right].map(|position| this.emitter.load(order, position));
            let [left_key, right_key] = heads.map(|head| this.element(keys, &[head]));
            let (has_right, is_left_done) =
                (this.compare(Comparison::Lt, right, right_end), this.compare(Comparison::Le, left_end, left));
            let is_right_first = this.sorts_before(right_key, left_key);
            let is_right_first = this.prim(Prim::And, &[has_right, is_right_first]);
            let takes_right = this.prim(Prim::Or, &[is_left_done, is_right_first]);

            let taken = this.prim(Prim::Select, &[takes_right, heads[1], heads[0]]);
            this.emitter.store(Write::Init, merged, next, taken);
            let [after_left, after_right] = [left, right].map(|at| this.prim(Prim::IntAdd, &[at, Atom::Int(1)]));
            let left = this.prim(Prim::Select, &[takes_right, left, after_left]);
            vec![left, left_end, this.prim(Prim::Select, &[takes_right, after_right, right]), right_end]
        });
    }

    /// `a` is a number, and `b` is greater or NaN.
    pub(super) fn sorts_before(&mut self, a: Atom, b: Atom) -> Atom {
        let (is_number, is_not_after) = (self.compare(Comparison::Eq, a, a), self.compare(Comparison::Le, b, a));
        let is_after = self.prim(Prim::Not, &[is_not_after]);
        self.prim(Prim::And, &[is_number, is_after])
    }
}
