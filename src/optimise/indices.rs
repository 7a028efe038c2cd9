//! Identities on sums of multiples of ints, which undo what a reshape does to an index.

use super::simplify::Simplifier;
use crate::term::{Atom, Interval, Prim, Var};
use smallvec::SmallVec;

/// How many operations are looked through, which keeps the pass linear.
const REACH: usize = 24;

type Terms = SmallVec<[(Var, i64); 6]>;

/// `Σ coefficient * variable + constant`, with each variable once.
#[derive(Default)]
struct Sum {
    terms: Terms,
    constant: i64,
    operations: usize,
}

impl Simplifier<'_> {
    /// `x + sign * y`, if some variable drops out of it.
    pub(super) fn cancelled(&mut self, x: Atom, sign: i64, y: Atom) -> Option<Atom> {
        let mut sum = Sum::default();
        self.expand(&mut sum, x, 1)?;
        self.expand(&mut sum, y, sign)?;
        sum.terms.iter().any(|&(_, scale)| scale == 0).then(|| self.written(sum))
    }

    /// The quotient and the remainder, if `x` is a multiple of `period` plus something that stays within one period.
    pub(super) fn divided(&mut self, x: Atom, period: i64) -> Option<[Atom; 2]> {
        // With bounds, nothing on the way to it has wrapped.
        let mut sum = (self.ranges.of(x) != Interval::ALL).then(Sum::default)?;
        self.expand(&mut sum, x, 1)?;
        let (mut whole, rest): (Terms, Terms) = sum.terms.into_iter().partition(|term| term.1 % period == 0);
        let Interval { low, high } = rest.iter().try_fold(Interval::point(sum.constant), |bounds, &(var, scale)| {
            let term = self.ranges.of(Atom::Var(var)).combine(Interval::point(scale), i64::checked_mul)?;
            bounds.combine(term, i64::checked_add)
        })?;
        let periods = Some(low.div_euclid(period)).filter(|&periods| periods == high.div_euclid(period))?;
        whole.iter_mut().for_each(|(_, scale)| *scale /= period);
        let left_over = sum.constant.checked_sub(periods.checked_mul(period)?)?;
        let parts = [(whole, periods), (rest, left_over)];
        Some(parts.map(|(terms, constant)| self.written(Sum { terms, constant, operations: 0 })))
    }

    /// Adds `scale * atom`, unless a coefficient would overflow.
    fn expand(&self, sum: &mut Sum, atom: Atom, scale: i64) -> Option<()> {
        let Atom::Var(var) = atom else {
            sum.constant = sum.constant.checked_add(atom.int()?.checked_mul(scale)?)?;
            return Some(());
        };
        sum.operations += 1;
        match self.definition(atom).filter(|_| sum.operations <= REACH) {
            Some((Prim::IntMul, &[x, Atom::Int(factor)])) => self.expand(sum, x, scale.checked_mul(factor)?)?,
            Some((prim @ (Prim::IntAdd | Prim::IntSub), &[x, y])) => {
                self.expand(sum, x, scale)?;
                self.expand(sum, y, if prim == Prim::IntAdd { scale } else { scale.checked_neg()? })?;
            }
            _ => match sum.terms.iter_mut().find(|(known, _)| *known == var) {
                Some((_, known)) => *known = known.checked_add(scale)?,
                None => sum.terms.push((var, scale)),
            },
        }
        Some(())
    }

    /// Outer variables come first, so that their part leaves the inner loops.
    fn written(&mut self, mut sum: Sum) -> Atom {
        sum.terms.sort_by_key(|&(var, _)| (self.level(var.into()), var));
        let total = sum.terms.iter().fold(Atom::Int(0), |total, &(var, scale)| {
            let term = self.prim(Prim::IntMul, &[var.into(), Atom::Int(scale)]);
            self.prim(Prim::IntAdd, &[total, term])
        });
        self.prim(Prim::IntAdd, &[total, Atom::Int(sum.constant)])
    }
}
