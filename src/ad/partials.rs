//! The table of scalar partial derivatives.

use crate::math::{Binary, Unary};
use crate::term::{Atom, Comparison, Emitter, Prim};
use std::f64::consts::FRAC_2_SQRT_PI;

const MINUS_ONE: Atom = Atom::Real(-1.0);

/// A partial derivative, as a value times a constant. The constant stays apart so that the value is often one that
/// the primal code has anyway, and the tape keeps it once.
pub struct Partial {
    pub value: Atom,
    pub constant: Atom,
}

/// The derivative of `y = prim(args)` by operand `k`, unless it is 0. Of what it emits, at most one binding weighs.
pub fn partial(emit: &mut Emitter, prim: Prim, k: usize, args: &[Atom], y: Atom) -> Option<Partial> {
    use Prim::{Add, Div, Mul, Sqrt, Square, Sub};
    let mut e = Expansion(emit);
    let (x, own, other) = (args[0], args[k], args[args.len() - 1 - k]);
    let constant = match (prim, k) {
        (Sub | Div | Prim::Binary(Binary::Atan2), 1) | (Prim::Neg | Prim::Unary(Unary::Cos | Unary::Acos), _) => {
            MINUS_ONE
        }
        (Square, _) => Atom::Real(2.0),
        _ => Atom::ONE,
    };
    let value = match (prim, k) {
        (Add | Sub | Prim::Plus | Prim::Neg, _) | (Prim::Graft, 1) | (Prim::Guard, 0) => Atom::ONE,
        (Mul | Prim::Scale | Square, _) => other,
        (Div, 0) => e.last(Div, &[Atom::ONE, other]),
        (Div, _) => e.last(Div, &[y, own]),
        (Sqrt, _) => e.last(Div, &[Atom::Real(0.5), y]),
        (Prim::Abs, _) => e.last(Prim::Sign, &[x]),
        (Prim::Min | Prim::Max, _) => {
            let wins = e.part(Prim::Compare(Comparison::Eq), &[own, y]);
            let tie = e.part(Prim::Compare(Comparison::Eq), &[own, other]);
            let share = e.part(Prim::Select, &[tie, Atom::Real(0.5), Atom::ONE]);
            e.part(Prim::Select, &[wins, share, Atom::ZERO])
        }
        (Prim::Unary(function), _) => e.unary(function, x, y),
        (Prim::Binary(Binary::Pow), 0) => {
            let lower = e.part(Sub, &[other, Atom::ONE]);
            let power = e.part(prim, &[x, lower]);
            let power = e.zero_where_zero(other, power);
            e.last(Mul, &[other, power])
        }
        (Prim::Binary(Binary::Pow), _) => {
            // Where the power is 0 its base is, or it has underflowed: the logarithm of 1 keeps the product 0.
            let vanishes = e.part(Prim::Compare(Comparison::Eq), &[y, Atom::ZERO]);
            let base = e.part(Prim::Select, &[vanishes, Atom::ONE, x]);
            let log = e.part(Prim::Unary(Unary::Log), &[base]);
            e.last(Mul, &[y, log])
        }
        (Prim::Binary(Binary::Hypot), _) => {
            let cosine = e.last(Div, &[own, y]);
            e.zero_where_zero(y, cosine)
        }
        (Prim::Binary(Binary::Atan2), _) => {
            let radius = e.part(Prim::Binary(Binary::Hypot), args);
            let cosine = e.part(Div, &[other, radius]);
            let slope = e.last(Div, &[cosine, radius]);
            e.zero_where_zero(radius, slope)
        }
        (Prim::Binary(Binary::Polygamma), 1) => {
            let order = e.part(Add, &[x, Atom::ONE]);
            e.last(prim, &[order, own])
        }
        _ => return None,
    };
    Some(Partial { value, constant })
}

struct Expansion<'e, 'a>(&'e mut Emitter<'a>);

impl Expansion<'_, '_> {
    fn part(&mut self, prim: Prim, args: &[Atom]) -> Atom {
        let weightless = std::mem::replace(&mut self.0.origin.weightless, true);
        let part = self.last(prim, args);
        self.0.origin.weightless = weightless;
        part
    }

    /// The binding that carries the partial's one flop.
    fn last(&mut self, prim: Prim, args: &[Atom]) -> Atom {
        prim.fold(args).unwrap_or_else(|| self.0.prim(prim, args))
    }

    fn zero_where_zero(&mut self, test: Atom, value: Atom) -> Atom {
        let is_zero = self.part(Prim::Compare(Comparison::Eq), &[test, Atom::ZERO]);
        self.part(Prim::Select, &[is_zero, Atom::ZERO, value])
    }

    fn one_plus(&mut self, x: Atom) -> Atom {
        self.part(Prim::Add, &[Atom::ONE, x])
    }

    fn unary(&mut self, function: Unary, x: Atom, y: Atom) -> Atom {
        use Prim::{Add, Div, Mul, Square, Sub};
        let of_x = |function| (Prim::Unary(function), vec![x]);
        let reciprocal = |denominator| (Div, vec![Atom::ONE, denominator]);
        let (prim, args) = match function {
            Unary::Exp => return y,
            Unary::Sin => of_x(Unary::Cos),
            Unary::Cos => of_x(Unary::Sin),
            Unary::Sinh => of_x(Unary::Cosh),
            Unary::Cosh => of_x(Unary::Sinh),
            Unary::Expm1 => of_x(Unary::Exp),
            Unary::Softplus => of_x(Unary::Sigmoid),
            Unary::Log => reciprocal(x),
            Unary::Log1p => reciprocal(self.one_plus(x)),
            Unary::Tan => (Add, vec![Atom::ONE, self.part(Square, &[y])]),
            Unary::Tanh => (Sub, vec![Atom::ONE, self.part(Square, &[y])]),
            Unary::Sigmoid => (Mul, vec![y, self.part(Sub, &[Atom::ONE, y])]),
            Unary::Lgamma => (Prim::Binary(Binary::Polygamma), vec![Atom::ZERO, x]),
            Unary::Atan => {
                let square = self.part(Square, &[x]);
                reciprocal(self.one_plus(square))
            }
            Unary::Asin | Unary::Acos => {
                let factors = [self.part(Sub, &[Atom::ONE, x]), self.one_plus(x)];
                let product = self.part(Mul, &factors);
                reciprocal(self.part(Prim::Sqrt, &[product]))
            }
            Unary::Erf => {
                let square = self.part(Square, &[x]);
                let exponent = self.part(Prim::Neg, &[square]);
                (Mul, vec![Atom::Real(FRAC_2_SQRT_PI), self.part(Prim::Unary(Unary::Exp), &[exponent])])
            }
        };
        self.last(prim, &args)
    }
}
