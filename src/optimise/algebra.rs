//! Identities on primitives. Those on reals keep every finite value, up to the sign of a zero, except for powers
//! and their logarithms, which may round better.

use super::Stage;
use super::simplify::Simplifier;
use crate::ops::{Binary, Unary};
use crate::term::{Atom, Comparison, Prim};

impl Simplifier<'_> {
    /// Something simpler that equals `prim(args)`.
    pub(super) fn rewrite(&mut self, prim: Prim, args: &[Atom]) -> Option<Atom> {
        use Atom::{Bool, Int, Real};
        use Prim::*;
        let is_final = self.stage == Stage::Final;
        Some(match (prim, args) {
            (StopGradient | Graft | GraftAt(_), &[x, ..]) if is_final => x,
            (Graft | GraftAt(_), &[x, y]) if x == y => x,
            _ if !self.arena.tuning.rewrites => return None,
            (Add | Plus | Sub, &[x, Real(0.0)]) | (Add | Plus, &[Real(0.0), x]) => x,
            (Mul | Scale | Div, &[x, Real(1.0)]) | (Mul | Scale, &[Real(1.0), x]) => x,
            (Scale, &[Real(0.0), _] | &[_, Real(0.0)]) => Atom::ZERO,
            (Mul | Scale, &[Real(-1.0), x] | &[x, Real(-1.0)]) | (Sub, &[Real(0.0), x]) => self.prim(Neg, &[x]),
            (Mul, &[x, y]) if x == y => self.prim(Square, &[x]),
            (Div, &[x, Real(divisor)]) if is_power_of_two(divisor) => self.prim(Mul, &[x, Real(1.0 / divisor)]),
            (Neg, &[x]) => self.negated(x)?,
            (Add | Plus, &[x, y]) => match (self.negated(x), self.negated(y)) {
                (_, Some(y)) => self.prim(Sub, &[x, y]),
                (Some(x), _) => self.prim(Sub, &[y, x]),
                _ => return None,
            },
            (Sub, &[x, y]) => self.prim(Add, &[x, self.negated(y)?]),
            (Scale, &[Real(outer), x]) => match self.definition(x)? {
                (Scale, &[Real(inner), u]) if is_power_of_two(outer) && (outer * inner).is_normal() => {
                    self.prim(Scale, &[Real(outer * inner), u])
                }
                _ => return None,
            },
            (Binary(self::Binary::Pow), &[x, Real(exponent)]) => self.power(x, exponent)?,
            (Unary(self::Unary::Log), &[power]) if is_final => self.exponent_of(power)?,
            (Guard, &[Real(x), _]) if x.is_finite() => Real(x),
            (Guard, &[x, Real(y)]) if y != 0.0 => x,
            (Select, &[_, x, y]) if x == y => x,
            (Select, &[condition, Bool(true), y]) => self.prim(Or, &[condition, y]),
            (Select, &[condition, x, Bool(false)]) => self.prim(And, &[condition, x]),
            (And, &[Bool(true), x] | &[x, Bool(true)]) | (Or, &[Bool(false), x] | &[x, Bool(false)]) => x,
            (And | Or, &[Bool(known), _] | &[_, Bool(known)]) => Bool(known),
            (IntCompare(comparison), &[x, y]) => Bool(self.ranges.decide(comparison, x, y)?),
            (IntMin, &[x, y]) => self.in_order(x, y)?[0],
            (IntMax, &[x, y]) => self.in_order(x, y)?[1],
            (IntAdd | IntSub, &[x, Int(0)]) | (IntMul | IntDiv, &[x, Int(1)]) => x,
            (IntMul, &[_, Int(0)]) => Int(0),
            (IntDiv, &[x, Int(period @ 1..)]) => self.divided(x, period)?[0],
            (IntMod, &[x, Int(period @ 1..)]) => self.divided(x, period)?[1],
            (IntAdd | IntMul, &[constant @ Int(_), x]) => self.prim(prim, &[x, constant]),
            (IntSub, &[x, Int(constant)]) => self.prim(IntAdd, &[x, Int(constant.wrapping_neg())]),
            (IntAdd | IntSub, &[x, y @ Atom::Var(_)]) => {
                self.cancelled(x, if prim == IntAdd { 1 } else { -1 }, y).or_else(|| self.lift_offset(prim, x, y))?
            }
            (IntAdd | IntMul, &[x, y]) => self.lift_offset(prim, x, y)?,
            _ => return None,
        })
    }

    /// `log(exp(x))`, as a count's likelihood has it: `x`, unless the exponential has overflowed or underflowed.
    fn exponent_of(&mut self, power: Atom) -> Option<Atom> {
        let (Prim::Unary(Unary::Exp), &[exponent]) = self.definition(power)? else { return None };
        Some([f64::INFINITY, 0.0].into_iter().fold(exponent, |rest, edge| {
            let is_at_edge = self.prim(Prim::Compare(Comparison::Eq), &[power, Atom::Real(edge)]);
            self.prim(Prim::Select, &[is_at_edge, Atom::Real(edge.ln()), rest])
        }))
    }

    /// Two ints with the lesser first, if their bounds tell which that is.
    fn in_order(&self, x: Atom, y: Atom) -> Option<[Atom; 2]> {
        [[x, y], [y, x]].into_iter().find(|&[a, b]| self.ranges.of(a).high <= self.ranges.of(b).low)
    }

    fn negated(&self, atom: Atom) -> Option<Atom> {
        if let (Prim::Neg, &[operand]) = self.definition(atom)? { Some(operand) } else { None }
    }

    /// An int as a variable plus a constant.
    fn split_offset(&self, atom: Atom) -> (Atom, i64) {
        match self.definition(atom) {
            Some((Prim::IntAdd, &[base, Atom::Int(offset)])) => (base, offset),
            _ => (atom, 0),
        }
    }

    /// Moves constant terms to the outside of an index, where they cost nothing and neighbours share the rest.
    fn lift_offset(&mut self, prim: Prim, x: Atom, y: Atom) -> Option<Atom> {
        let ((x_base, x_offset), (y_base, y_offset)) = (self.split_offset(x), self.split_offset(y));
        let (base, offset) = match (prim, y) {
            _ if x_offset == 0 && y_offset == 0 => return None,
            (Prim::IntAdd, Atom::Int(constant)) => (x_base, x_offset.wrapping_add(constant)),
            (Prim::IntMul, Atom::Int(factor)) => (self.prim(prim, &[x_base, y]), x_offset.wrapping_mul(factor)),
            (Prim::IntAdd, _) => (self.prim(prim, &[x_base, y_base]), x_offset.wrapping_add(y_offset)),
            (Prim::IntSub, _) => (self.prim(prim, &[x_base, y_base]), x_offset.wrapping_sub(y_offset)),
            _ => return None,
        };
        Some(self.prim(Prim::IntAdd, &[base, Atom::Int(offset)]))
    }

    /// A constant power as a root, a reciprocal and products, which together weigh what the power did.
    ///
    /// The reciprocal comes first. Taken last, its slope would be the square of the power, and overflow far too soon.
    fn power(&mut self, x: Atom, exponent: f64) -> Option<Atom> {
        let (whole, has_root) = (exponent.abs().trunc(), exponent.abs().fract() == 0.5);
        // As a product with a root, x ^ 1.5 would have the derivative 0 × ∞ at 0.
        let root_is_safe = exponent < 1.0 || self.stage == Stage::Final;
        if whole > self.arena.tuning.small_exponent || !(exponent.fract() == 0.0 || (has_root && root_is_safe)) {
            return None;
        }
        let origin = self.origin;
        let mut step = |prim, args: &[Atom]| {
            let result = self.prim(prim, args);
            self.origin.weightless |= !args.contains(&result);
            result
        };
        let mut root = has_root.then(|| step(Prim::Sqrt, &[x]));
        let (mut base, mut count) = (x, whole as u32);
        if exponent < 0.0 {
            count = if has_root { 2 * count + 1 } else { count };
            base = step(Prim::Div, &[Atom::ONE, root.take().unwrap_or(x)]);
        }
        let mut power = Atom::ONE;
        for bit in (0..u32::BITS - count.leading_zeros()).rev() {
            power = step(Prim::Square, &[power]);
            if count >> bit & 1 == 1 {
                power = step(Prim::Mul, &[power, base]);
            }
        }
        if let Some(root) = root {
            power = step(Prim::Mul, &[power, root]);
        }
        self.origin = origin;
        Some(power)
    }
}

fn is_power_of_two(x: f64) -> bool {
    x.is_normal() && (1.0 / x).is_normal() && x.to_bits() << 12 == 0
}
