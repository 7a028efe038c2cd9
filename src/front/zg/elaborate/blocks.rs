//! Runs in parallel the long reductions that a loop cannot simply add up.

use super::Elaborator;
use super::reduce::{Combine, Step, Terms, Visit, outer_range};
use crate::front::zg::Result;
use crate::front::zg::builtin::Pointwise;
use crate::term::{Atom, Comparison, Op, Prim, Reduce, Scalar, Write};

/// Each block is a lane, and this many fill the lanes of every core. A range that depends on data has tables so long.
const MOST_BLOCKS: i64 = 16_384;

impl<'m, 'a> Elaborator<'m, 'a> {
    /// Whether there may be terms enough to share among cores. A range that depends on data is taken to be long
    /// unless a loop or a branch is around it.
    fn is_long(&self, terms: &Terms<'m, 'a>) -> bool {
        let fewest = self.arena.tuning.blocked_trips;
        match (self.trips(outer_range(terms)), terms) {
            (Some(trips), Terms::Generator(_, [_, _, ..], _)) => trips >= fewest.isqrt(),
            (Some(trips), _) => trips >= fewest,
            (None, _) => self.block_depth() == self.open_subroutines,
        }
    }

    /// The terms are added in parallel, unless they are so large that a partial sum might overflow.
    pub(super) fn sum_of_ints(&mut self, terms: &Terms<'m, 'a>) -> Result<Atom> {
        let in_order = |this: &mut Self| {
            let checked = Combine::Carry(Step::Arithmetic(Pointwise::Add), &[Atom::Int(0)]);
            Ok(this.fold(terms, checked, &mut |_, term, _| Ok(vec![term.atom()]))?[0])
        };
        if !self.is_long(terms) {
            return in_order(self);
        }
        let reductions = [Reduce::Sum, Reduce::Max, Reduce::Sum].map(|reduce| (reduce, Scalar::Int));
        let outs = self.fold(terms, Combine::Reduce(&reductions), &mut |this, term, _| {
            // This is at most 1 short of the magnitude, and cannot overflow.
            let complement = this.prim(Prim::IntSub, &[Atom::Int(-1), term.atom()]);
            Ok(vec![term.atom(), this.prim(Prim::IntMax, &[term.atom(), complement]), Atom::Int(1)])
        })?;
        let [total, largest, count] = outs[..] else { unreachable!("there is one for each reduction") };
        let count = self.prim(Prim::IntMax, &[count, Atom::Int(1)]);
        let bound = self.prim(Prim::IntDiv, &[Atom::Int(i64::MAX), count]);
        match self.compare(Comparison::Lt, largest, bound) {
            Atom::Bool(true) => Ok(total),
            Atom::Bool(false) => in_order(self),
            is_safe => {
                let ((nothing, ()), (code, checked)) = (self.block(false, |_| Ok(()))?, self.block(false, in_order)?);
                let arms = [self.complete(nothing, &[], &[total]), self.complete(code, &[], &[checked])];
                Ok(self.emitter.bind(&[total], Op::If, &[is_safe], &arms)[0])
            }
        }
    }

    /// A fold whose step is associative, with `neutral` for its unit. Blocks of terms are folded in parallel, and
    /// their results joined in order.
    pub(super) fn fold_by_blocks(
        &mut self,
        terms: &Terms<'m, 'a>,
        step: Step,
        neutral: &[Atom],
        visit: Visit<'_, 'm, 'a>,
    ) -> Result<Vec<Atom>> {
        let (range, carry) = (outer_range(terms), Combine::Carry(step, neutral));
        if !self.is_long(terms) {
            return self.fold(terms, carry, visit);
        }
        // A range that ends before it starts has no blocks.
        let end = self.prim(Prim::IntMax, &[range.start, range.end]);
        let trips = match self.trips(range) {
            Some(trips) => Atom::Int(i64::try_from(trips).unwrap_or(i64::MAX)),
            None => self.arithmetic(Pointwise::Sub, &[end, range.start])?,
        };
        let shortest = if let Terms::Generator(_, [_, _, ..], _) = terms { 1 } else { self.arena.tuning.block_trips };
        let length = self.divide_up(trips, Atom::Int(MOST_BLOCKS));
        let length = self.prim(Prim::IntMax, &[length, Atom::Int(shortest as i64)]);
        let (zero, count) = (Atom::Int(0), self.divide_up(trips, length));
        // This changes nothing, but lets the plan see how many there can be.
        let count = self.prim(Prim::IntMax, &[count, zero]);
        let count = self.prim(Prim::IntMin, &[count, Atom::Int(MOST_BLOCKS)]);
        let table = |this: &mut Self, like: Atom| {
            let element = this.arena.type_of(like).element().expect("a fold carries scalars");
            this.emitter.alloc(element, count.int().unwrap_or(MOST_BLOCKS) as usize, count.int().is_none())
        };
        let tables: Vec<_> = neutral.iter().map(|&like| table(self, like)).collect();

        let block = self.emitter.index(zero, count);
        let (code, ()) = self.block(false, |this| {
            let before = this.prim(Prim::IntMul, &[block.into(), length]);
            let (first, left) =
                (this.prim(Prim::IntAdd, &[range.start, before]), this.prim(Prim::IntSub, &[trips, before]));
            let own = this.prim(Prim::IntMin, &[left, length]);
            let results = this.fold_from(terms, first, own, carry, visit)?;
            tables
                .iter()
                .zip(results)
                .for_each(|(&table, result)| this.emitter.store(Write::Init, table, block.into(), result));
            Ok(())
        })?;
        let body = self.complete(code, &[block], &[]);
        self.emitter.parallel(zero, count, body, &[]);

        let (block, state) = (self.emitter.index(zero, count), neutral.iter().map(|&like| self.arena.var_like(like)));
        let params: Vec<_> = [block].into_iter().chain(state).collect();
        let (code, joined) = self.block(false, |this| {
            let so_far: Vec<Atom> = params[1..].iter().map(|&param| param.into()).collect();
            let next: Vec<Atom> = tables.iter().map(|&table| this.emitter.load(table, block.into())).collect();
            this.weightless(|this| this.take_step(step, &so_far, &next))
        })?;
        let body = self.complete(code, &params, &joined);
        Ok(self.emitter.bind(neutral, Op::For { reversed: false }, &[&[zero, count], neutral].concat(), &[body]))
    }

    /// The fold of so many terms, from the one whose counter is `first`.
    fn fold_from(
        &mut self,
        terms: &Terms<'m, 'a>,
        first: Atom,
        trips: Atom,
        carry: Combine,
        visit: Visit<'_, 'm, 'a>,
    ) -> Result<Vec<Atom>> {
        let Combine::Carry(step, neutral) = carry else { unreachable!("a block is folded in order") };
        let (offset, state) =
            (self.emitter.index(Atom::Int(0), trips), neutral.iter().map(|&like| self.arena.var_like(like)));
        let params: Vec<_> = [offset].into_iter().chain(state).collect();
        let so_far: Vec<Atom> = params[1..].iter().map(|&param| param.into()).collect();
        let (code, results) = self.block(false, |this| {
            let counter = this.prim(Prim::IntAdd, &[first, offset.into()]);
            this.iteration(terms, counter, Combine::Carry(step, &so_far), visit)
        })?;
        let (body, args) = (self.complete(code, &params, &results), [&[Atom::Int(0), trips], neutral].concat());
        Ok(self.emitter.bind(neutral, Op::For { reversed: false }, &args, &[body]))
    }

    /// Of an int that is not negative by one that is positive.
    fn divide_up(&mut self, dividend: Atom, divisor: Atom) -> Atom {
        let negated = self.prim(Prim::IntSub, &[Atom::Int(0), dividend]);
        let quotient = self.prim(Prim::IntDiv, &[negated, divisor]);
        self.prim(Prim::IntSub, &[Atom::Int(0), quotient])
    }
}
