//! Running totals and merges of long vectors, in blocks that run in parallel.

use super::vector::Runs;
use super::{EMPTY_SUM, Elements, Ir, Pointwise, Value, View};
use crate::term::{Atom, Comparison, Prim, Scalar, Write};

impl<'a> Ir<'a> {
    /// Adds up each block, adds up those totals in order, and then goes through each block again from its offset.
    ///
    /// A real is its block's offset plus the running total within the block, as the next offset is, so terms that are
    /// not negative give sums that never fall. Ints wrap until the last pass, which checks every addition.
    pub(super) fn cumsum_by_blocks(&mut self, vector: Value<'a>) -> Value<'a> {
        let (element, length, terms) = (vector.element(self.arena), self.arena.tuning.block_trips, self.force(vector));
        let (blocks, is_real) = (terms.count() / length, element == Scalar::Real);
        let (empty, add) = if is_real { (EMPTY_SUM, Prim::Add) } else { (Atom::Int(0), Prim::IntAdd) };
        let position = |this: &mut Self, block: Atom, offset: Atom| {
            let first = this.prim(Prim::IntMul, &[block, Atom::Int(length as i64)]);
            this.prim(Prim::IntAdd, &[first, offset])
        };
        let [totals, offsets] = [(); 2].map(|()| self.emitter.alloc(element, blocks, false));
        let last_offset = self.weightless(|this| {
            this.parallel(blocks, &[], |this, block| {
                let total = this.sequential(length, &[empty], |this, offset, total| {
                    let index = position(this, block, offset);
                    let term = this.element(&terms, &[index]);
                    vec![this.prim(add, &[total[0], term])]
                });
                this.emitter.store(Write::Init, totals, block, total[0]);
                Vec::new()
            });
            this.sequential(blocks, &[empty], |this, block, offset| {
                this.emitter.store(Write::Init, offsets, block, offset[0]);
                let total = this.emitter.load(totals, block);
                vec![this.prim(add, &[offset[0], total])]
            })[0]
        });
        let (view, sums) = self.allocate(element, terms.dims());
        let finish = |this: &mut Self, block: Atom, before: Atom, count: usize| {
            this.sequential(count, &[if is_real { empty } else { before }], |this, offset, total| {
                let index = position(this, block, offset);
                let term = this.element(&terms, &[index]);
                let total = this.arithmetic_later(Pointwise::Add, &[total[0], term]);
                let sum = if is_real { this.weightless(|this| this.prim(add, &[before, total])) } else { total };
                this.emitter.store(Write::Init, view.buffer, index, sum);
                vec![total]
            });
        };
        self.parallel(blocks, &[], |this, block| {
            let before = this.emitter.load(offsets, block);
            finish(this, block, before, length);
            Vec::new()
        });
        finish(self, Atom::Int(blocks as i64), last_offset, terms.count() % length);
        sums
    }

    /// Each block of the result finds by bisection where in its two runs it starts. The last one overhangs.
    pub(super) fn merge_by_blocks(&mut self, runs: &Runs<'_, 'a>) -> Value<'a> {
        let (len, length) = (runs.keys.count(), 2 * self.arena.tuning.block_trips);
        let merged = self.emitter.alloc(Scalar::Int, len.next_multiple_of(length), false);
        self.parallel(len.div_ceil(length), &[], |this, block| {
            let first = this.prim(Prim::IntMul, &[block, Atom::Int(length as i64)]);
            let heads = this.heads_at(runs, first);
            this.merge(runs, merged, first, length, heads);
            Vec::new()
        });
        Value::array(Scalar::Int, vec![len], Elements::View(View::whole(merged, &[len])))
    }

    /// The next position and the end of each of two runs, when their merge has come to `next`.
    fn heads_at(&mut self, &Runs { keys, order, width }: &Runs<'_, 'a>, next: Atom) -> [Atom; 4] {
        let int = |this: &mut Self, prim: Prim, a: Atom, b: Atom| this.prim(prim, &[a, b]);
        let run_end = |this: &mut Self, start: Atom| {
            let end = int(this, Prim::IntAdd, start, width);
            int(this, Prim::IntMin, end, Atom::Int(keys.count() as i64))
        };
        let pair = int(self, Prim::IntMul, width, Atom::Int(2));
        let taken = int(self, Prim::IntMod, next, pair);
        let start = int(self, Prim::IntSub, next, taken);
        let middle = run_end(self, start);
        let end = run_end(self, middle);
        // The two heads add up to this, and the left one lies between these bounds.
        let both = int(self, Prim::IntAdd, next, middle);
        let lowest = int(self, Prim::IntSub, both, end);
        let bounds = [int(self, Prim::IntMax, start, lowest), int(self, Prim::IntMin, next, middle)];
        let left = self.sequential(keys.count().ilog2() as usize + 1, &bounds, |this, _, bounds| {
            let sum = int(this, Prim::IntAdd, bounds[0], bounds[1]);
            let left = int(this, Prim::IntDiv, sum, Atom::Int(2));
            let after_left = int(this, Prim::IntAdd, left, Atom::Int(1));
            let [left_key, right_key] = [left, int(this, Prim::IntSub, both, after_left)].map(|position| {
                let index = this.emitter.load(order, position);
                this.element(keys, &[index])
            });
            let is_done = this.compare(Comparison::Eq, bounds[0], bounds[1]);
            let is_right_first = this.sorts_before(right_key, left_key);
            let is_far_enough = this.prim(Prim::Or, &[is_done, is_right_first]);
            [[bounds[0], after_left], [left, bounds[1]]]
                .map(|[yes, no]| this.prim(Prim::Select, &[is_far_enough, yes, no]))
                .into()
        })[0];
        [left, middle, int(self, Prim::IntSub, both, left), end]
    }
}
