//! Identities on sums of multiples of ints, which undo what a reshape does to an index.

use super::simplify::Simplifier;
use crate::term::{Affine, Atom, Interval, Prim, Var};
use smallvec::SmallVec;

/// How many operations are looked through, which keeps the pass linear.
const REACH: usize = 16;

impl Simplifier<'_> {
    /// `x + sign * y`, if some variable drops out of it.
    pub(super) fn cancelled(&mut self, x: Atom, sign: i64, y: Atom) -> Option<Atom> {
        let (x, y) = (self.affine(x), self.affine(y));
        let sum = x.clone().plus(&y, sign)?;
        let drops_out = |&(var, _): &(Var, i64)| sum.terms.iter().all(|&(kept, _)| kept != var);
        x.terms.iter().any(drops_out).then(|| self.written(sum))
    }

    /// The quotient and the remainder, if `x` is a multiple of `period` plus something that stays within one period.
    pub(super) fn divided(&mut self, x: Atom, period: i64) -> Option<[Atom; 2]> {
        // With bounds, nothing on the way to it has wrapped.
        let sum = (self.ranges.of(x) != Interval::ALL).then(|| self.affine(x))?;
        let (mut whole, rest): (SmallVec<_>, SmallVec<_>) =
            sum.terms.into_iter().partition(|term| term.1 % period == 0);
        let Interval { low, high } = rest.iter().try_fold(Interval::point(sum.constant), |bounds, &(var, scale)| {
            let term = self.ranges.of(Atom::Var(var)).combine(Interval::point(scale), i64::checked_mul)?;
            bounds.combine(term, i64::checked_add)
        })?;
        let periods = Some(low.div_euclid(period)).filter(|&periods| periods == high.div_euclid(period))?;
        whole.iter_mut().for_each(|(_, scale)| *scale /= period);
        let left_over = sum.constant.checked_sub(periods.checked_mul(period)?)?;
        let parts = [(whole, periods), (rest, left_over)];
        Some(parts.map(|(terms, constant)| self.written(Affine { terms, constant })))
    }

    fn affine(&self, atom: Atom) -> Affine {
        Affine::of(atom, REACH, |var| match self.definition(var.into())? {
            (prim @ (Prim::IntAdd | Prim::IntSub), &[x, y]) | (prim @ Prim::IntMul, &[x, y @ Atom::Int(_)]) => {
                Some((prim, [x, y]))
            }
            _ => None,
        })
    }

    /// Outer variables come first, so that their part leaves the inner loops.
    fn written(&mut self, mut sum: Affine) -> Atom {
        sum.terms.sort_by_key(|&(var, _)| (self.level(var.into()), var));
        let total = sum.terms.iter().fold(Atom::Int(0), |total, &(var, scale)| {
            let term = self.prim(Prim::IntMul, &[var.into(), Atom::Int(scale)]);
            self.prim(Prim::IntAdd, &[total, term])
        });
        self.prim(Prim::IntAdd, &[total, Atom::Int(sum.constant)])
    }
}
