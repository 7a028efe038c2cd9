//! `min`, `max`, `argmin` and `argmax` over many terms.
//!
//! Two copies of a term's code may round differently, since each gets its own fused multiply-adds and order of sums.
//! A real term is therefore compared only with the best of the same evaluation: the terms are stored, or else the best
//! so far is carried along with them.

use super::Elaborator;
use super::reduce::{Combine, MAX_STORED_TERMS, Step, Terms, outer_range};
use crate::front::zg::Result;
use crate::front::zg::builtin::Pointwise;
use crate::term::{Atom, Check, Comparison, Op, Prim, Reduce, Scalar, Write};

impl<'m, 'a> Elaborator<'m, 'a> {
    /// The least or the greatest term, with no derivative.
    pub(super) fn extreme(&mut self, order: Reduce, terms: &Terms<'m, 'a>, ty: Scalar) -> Result<Atom> {
        let best = self.fold(terms, Combine::Reduce(&[(order, ty)]), &mut |this, term, _| {
            let term = if ty == Scalar::Real { this.real(term.atom()) } else { return Ok(vec![term.atom()]) };
            Ok(vec![this.prim(Prim::StopGradient, &[term])])
        })?;
        Ok(best[0])
    }

    /// The derivative is that of the mean of the winners, so that a tie is shared equally.
    pub(super) fn best_real(&mut self, order: Reduce, terms: &Terms<'m, 'a>) -> Result<Atom> {
        let rows = self.best_by_row(order, terms)?;
        // Carried winners know the best too, but this pass keeps a value with no derivative parallel.
        let best = self.extreme(order, rows.as_ref().unwrap_or(terms), Scalar::Real)?;
        self.weightless(|this| {
            let winners = match (terms, &rows) {
                (Terms::Elements(..), _) => this.stored_winners(terms, best)?,
                (_, Some(rows)) => this.winners_of_best_rows(order, terms, rows, best)?,
                (_, None) => this.carried_winners(order, terms)?,
            };
            let [.., total, count] = winners[..] else { unreachable!("winners have a sum and a number") };
            let count = this.prim(Prim::IntMax, &[count, Atom::Int(1)]);
            let mean = this.arithmetic(Pointwise::DIV, &[total, count])?;
            Ok(this.prim(Prim::Graft, &[best, mean]))
        })
    }

    fn stored_winners(&mut self, terms: &Terms<'m, 'a>, best: Atom) -> Result<Vec<Atom>> {
        let sums = Combine::Reduce(&[(Reduce::Sum, Scalar::Real), (Reduce::Sum, Scalar::Int)]);
        self.fold(terms, sums, &mut |this, term, _| {
            let wins = this.compare(Comparison::Eq, term.atom(), best);
            Ok(this.keep_if(wins, term.atom(), Atom::Int(1)).to_vec())
        })
    }

    fn carried_winners(&mut self, order: Reduce, terms: &Terms<'m, 'a>) -> Result<Vec<Atom>> {
        self.fold_by_blocks(terms, Step::Winners(order), &no_winners(order), &mut |this, term, _| {
            Ok(vec![this.prim(Prim::StopGradient, &[term.atom()]), term.atom(), Atom::Int(1)])
        })
    }

    /// Stores the best term for each value of the first variable, if there are more and that one's range is static.
    fn best_by_row(&mut self, order: Reduce, terms: &Terms<'m, 'a>) -> Result<Option<Terms<'m, 'a>>> {
        let Terms::Generator(_, [_, _, ..], range) = *terms else { return Ok(None) };
        let Some(len @ 1..=MAX_STORED_TERMS) = self.trips(range) else { return Ok(None) };
        let (view, bests) = self.allocate(Scalar::Real, &[len]);
        let (first, last) = (Atom::Int(0), Atom::Int(len as i64));
        let index = self.emitter.index(first, last);
        let (code, ()) = self.block(true, |this| {
            let row = this.row(terms, index.into())?;
            let best = this.extreme(order, &row, Scalar::Real)?;
            this.emitter.store(Write::Init, view.buffer, index.into(), best);
            Ok(())
        })?;
        let body = self.complete(code, &[index], &[]);
        self.emitter.parallel(first, last, body, &[]);
        Ok(Some(Terms::Elements(bests, range.start)))
    }

    /// Only a row that holds a winner is run again, so only such a row needs a tape.
    fn winners_of_best_rows(
        &mut self,
        order: Reduce,
        terms: &Terms<'m, 'a>,
        rows: &Terms<'m, 'a>,
        best: Atom,
    ) -> Result<Vec<Atom>> {
        let none = no_winners(order);
        self.fold(rows, Combine::Carry(Step::Winners(order), &none), &mut |this, best_of_row, index| {
            let wins = this.compare(Comparison::Eq, best_of_row.atom(), best);
            let (code, winners) = this.block(false, |this| {
                let row = this.row(terms, index)?;
                this.carried_winners(order, &row)
            })?;
            let (nothing, ()) = this.block(false, |_| Ok(()))?;
            let arms = [this.complete(code, &[], &winners), this.complete(nothing, &[], &none)];
            Ok(this.emitter.bind(&none, Op::If, &[wins], &arms))
        })
    }

    /// The terms in which the first variable is `offset` past its start.
    fn row(&mut self, terms: &Terms<'m, 'a>, offset: Atom) -> Result<Terms<'m, 'a>> {
        let Terms::Generator(body, clauses, range) = *terms else { unreachable!("only a generator has rows") };
        let counter = self.prim(Prim::IntAdd, &[range.start, offset]);
        self.bind_index(&clauses[0], range, counter);
        Ok(Terms::Generator(body, &clauses[1..], self.range(&clauses[1])?))
    }

    pub(super) fn join_winners(&mut self, order: Reduce, earlier: &[Atom], later: &[Atom]) -> Vec<Atom> {
        let best = self.prim(order.monoid(Scalar::Real).0, &[earlier[0], later[0]]);
        let [earlier, later] = [(earlier, later), (later, earlier)].map(|(winners, rivals)| {
            let stays = self.is_as_good(order, winners[0], rivals[0]);
            self.keep_if(stays, winners[1], winners[2])
        });
        vec![best, self.prim(Prim::Add, &[earlier[0], later[0]]), self.prim(Prim::IntAdd, &[earlier[1], later[1]])]
    }

    /// False if either is NaN.
    fn is_as_good(&mut self, order: Reduce, term: Atom, rival: Atom) -> Atom {
        let (low, high) = if order == Reduce::Min { (term, rival) } else { (rival, term) };
        self.compare(Comparison::Le, low, high)
    }

    fn keep_if(&mut self, wins: Atom, total: Atom, count: Atom) -> [Atom; 2] {
        [self.prim(Prim::Select, &[wins, total, Atom::ZERO]), self.prim(Prim::Select, &[wins, count, Atom::Int(0)])]
    }

    pub(super) fn best_int(&mut self, order: Reduce, terms: &Terms<'m, 'a>) -> Result<Atom> {
        if !matches!(terms, Terms::Generator(_, [_, _, ..], _)) {
            self.refuse_empty(terms)?;
            return self.extreme(order, terms, Scalar::Int);
        }
        let with_count = [(order, Scalar::Int), (Reduce::Sum, Scalar::Int)];
        let outs =
            self.fold(terms, Combine::Reduce(&with_count), &mut |_, term, _| Ok(vec![term.atom(), Atom::Int(1)]))?;
        self.check(Check::NonEmpty, Atom::Int(0), outs[1])?;
        Ok(outs[0])
    }

    /// The first term that is the best wins, or else the first NaN.
    pub(super) fn best_index(&mut self, order: Reduce, terms: &Terms<'m, 'a>, element: Scalar) -> Result<Atom> {
        self.refuse_empty(terms)?;
        if let (&Terms::Generator(.., range), Scalar::Real) = (terms, element) {
            let nobody = [order.monoid(element).1, range.start];
            let leader = self.fold_by_blocks(terms, Step::Leader(order), &nobody, &mut |this, term, index| {
                Ok(vec![this.prim(Prim::StopGradient, &[term.atom()]), index])
            })?;
            return Ok(leader[1]);
        }
        let best = self.extreme(order, terms, element)?;
        let first = self.fold(terms, Combine::Reduce(&[(Reduce::Min, Scalar::Int)]), &mut |this, term, index| {
            let term = term.atom();
            let either = [this.compare(Comparison::Eq, term, best), this.compare(Comparison::Ne, term, term)];
            let wins = this.prim(Prim::Or, &either);
            Ok(vec![this.prim(Prim::Select, &[wins, index, Atom::Int(i64::MAX)])])
        })?;
        Ok(if let Terms::Elements(_, start) = terms { self.prim(Prim::IntAdd, &[*start, first[0]]) } else { first[0] })
    }

    pub(super) fn join_leaders(&mut self, order: Reduce, earlier: &[Atom], later: &[Atom]) -> Vec<Atom> {
        let best = self.prim(order.monoid(Scalar::Real).0, &[earlier[0], later[0]]);
        let either =
            [self.is_as_good(order, earlier[0], later[0]), self.compare(Comparison::Ne, earlier[0], earlier[0])];
        let stays = self.prim(Prim::Or, &either);
        vec![best, self.prim(Prim::Select, &[stays, earlier[1], later[1]])]
    }

    fn refuse_empty(&mut self, terms: &Terms<'m, 'a>) -> Result<()> {
        let range = outer_range(terms);
        self.check(Check::NonEmpty, range.start, range.end)
    }
}

fn no_winners(order: Reduce) -> [Atom; 3] {
    [order.monoid(Scalar::Real).1, Atom::ZERO, Atom::Int(0)]
}
