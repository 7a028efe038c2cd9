//! The partial derivative of every primitive: those of arithmetic, and those too long for a row of the table.

use super::{Binary, Code, Num, Unary};
use crate::term::{Atom, Emitter, Prim};
use smallvec::SmallVec;

/// A partial derivative, as a value times a constant. The constant stays apart so that the value is often one that
/// the primal code has anyway, and the tape keeps it once.
pub struct Slope {
    pub value: Atom,
    pub constant: Atom,
}

impl Slope {
    pub(super) const ZERO: Self = Self { value: Atom::ZERO, constant: Atom::ONE };
}

impl From<Num<'_, '_>> for Slope {
    fn from(value: Num) -> Self {
        Self { value: value.atom, constant: Atom::ONE }
    }
}

pub(super) fn minus(value: Num) -> Slope {
    Slope { value: value.atom, constant: Atom::Real(-1.0) }
}

/// From the operands, and last the result.
pub(super) type SlopeOf = fn(&[Num]) -> Slope;

/// A [`SlopeOf`], from a pattern for the operands and the result, and a formula in them.
macro_rules! slope_of {
    ($operands:pat => $formula:expr) => {
        |all: &[Num]| -> Slope {
            let $operands = *all else { unreachable!("a slope is given the operands and the result") };
            $formula.into()
        }
    };
}
pub(super) use slope_of;

/// The derivative of `y = prim(args)` by operand `k`, unless it is flat. What it emits weighs one flop at most.
pub fn slope(emit: &mut Emitter, prim: Prim, k: usize, args: &[Atom], y: Atom) -> Option<Slope> {
    let formula = slopes(prim)[k]?;
    let operands: SmallVec<[Atom; 4]> = args.iter().copied().chain([y]).collect();
    Some(emit.as_one_flop(|emit| Code::on(emit, &operands, formula)))
}

/// Whether no tangent passes from operand `k` to the result.
pub fn is_flat(prim: Prim, k: usize) -> bool {
    slopes(prim)[k].is_none()
}

/// By operand. Every primitive is listed, so that a new one cannot be flat by oversight.
fn slopes(prim: Prim) -> [Option<SlopeOf>; 3] {
    use Prim::*;
    const ONE: SlopeOf = slope_of!([x, ..] => x.with(1.0));
    const MINUS_ONE: SlopeOf = slope_of!([x, ..] => minus(x.with(1.0)));
    let of_one = |slope: SlopeOf| [Some(slope), None, None];
    let of_two = |first: SlopeOf, second: SlopeOf| [Some(first), Some(second), None];
    match prim {
        Add | Plus => of_two(ONE, ONE),
        Sub => of_two(ONE, MINUS_ONE),
        Mul | Scale => of_two(slope_of!([_, y, _] => y), slope_of!([x, _, _] => x)),
        Div => of_two(slope_of!([_, y, _] => 1.0 / y), slope_of!([_, y, z] => minus(z / y))),
        Neg => of_one(MINUS_ONE),
        Square => of_one(slope_of!([x, _] => Slope { value: x.atom, constant: Atom::Real(2.0) })),
        Sqrt => of_one(slope_of!([_, y] => 0.5 / y)),
        Abs => of_one(slope_of!([x, _] => x.apply(Sign))),
        Min | Max => of_two(slope_of!([x, y, z] => of_best(x, y, z)), slope_of!([x, y, z] => of_best(y, x, z))),
        Unary(function) => [function.slopes()[0], None, None],
        Binary(function) => [function.slopes()[0], function.slopes()[1], None],
        Guard | GraftAt(1..) => of_one(ONE),
        Graft | GraftAt(0) => [None, Some(ONE), None],
        Select => {
            [None, Some(slope_of!([c, ..] => c.select(1.0, 0.0))), Some(slope_of!([c, ..] => c.select(0.0, 1.0)))]
        }
        Sign | Floor | Ceil | StopGradient => [None; 3],
        // These take no real, or give none.
        IntAdd | IntSub | IntMul | IntDiv | IntMod | IntMin | IntMax | Bits(_) | Compare(_) | IntCompare(_) | And
        | Or | Not | ToReal | ToInt | ToBits | FromBits => [None; 3],
    }
}

/// A tie is shared equally.
fn of_best(own: Num, other: Num, best: Num) -> Slope {
    own.equals(best).select(own.equals(other).select(0.5, 1.0), 0.0).into()
}

/// The product is accurate next to ±1, and the square's derivative next to 0.
pub(super) fn one_minus_square<'c, 'a>(x: Num<'c, 'a>) -> Num<'c, 'a> {
    ((1.0 - x) * (1.0 + x)).join(Prim::Graft, -x.square())
}

pub(super) fn of_power_by_base<'c, 'a>(base: Num<'c, 'a>, exponent: Num<'c, 'a>) -> Num<'c, 'a> {
    if matches!(exponent.atom, Atom::Real(known) if known != 0.0) {
        return exponent * base.pow(exponent - 1.0);
    }
    // Under the exponent 0 the slope is 0, even at a base with no reciprocal. Elsewhere the product stays as it is,
    // since its derivative by the exponent is not 0.
    let has_reciprocal = base.abs().is_at_least(f64::MIN_POSITIVE);
    let base = (exponent.equals(0.0) & has_reciprocal.apply(Prim::Not)).select(1.0, base);
    exponent * base.pow(exponent - 1.0)
}

pub(super) fn of_power_by_exponent<'c, 'a>(base: Num<'c, 'a>, power: Num<'c, 'a>) -> Num<'c, 'a> {
    // Where the power is 0 its base is, or it has underflowed: the logarithm of 1 keeps the product 0.
    power * power.equals(0.0).select(1.0, base).log()
}

/// `leg / (x² + y²)`, and 0 at the origin.
pub(super) fn of_angle<'c, 'a>(x: Num<'c, 'a>, y: Num<'c, 'a>, leg: Num<'c, 'a>) -> Num<'c, 'a> {
    let radius = x.binary(Binary::Hypot, y);
    radius.equals(0.0).select(0.0, leg / radius / radius)
}

/// `own / radius`, and 0 at the origin. Next to ±1 the quotient's derivative cancels, so another form supplies it.
pub(super) fn of_hypot<'c, 'a>(own: Num<'c, 'a>, other: Num<'c, 'a>, radius: Num<'c, 'a>) -> Num<'c, 'a> {
    let is_longer = other.abs().is_below(own.abs());
    let near_one = own.apply(Prim::Sign) / (1.0 + (other / is_longer.select(own, radius)).square()).sqrt();
    let cosine = own / radius;
    radius.equals(0.0).select(0.0, cosine.join(Prim::Graft, is_longer.select(near_one, cosine)))
}

/// `e^own / (e^own + e^other)`, which is 0 where `own` is -∞.
pub(super) fn share<'c, 'a>(own: Num<'c, 'a>, other: Num<'c, 'a>) -> Num<'c, 'a> {
    own.equals(f64::NEG_INFINITY).select(f64::NEG_INFINITY, own - other).unary(Unary::Sigmoid)
}

/// For x ≥ 0, i1e = i0e + i0e′.
pub(super) fn of_i1e<'c, 'a>(x: Num<'c, 'a>) -> Num<'c, 'a> {
    let [slope, curvature] = [1.0, 2.0].map(|order| x.with(order).binary(Binary::I0eDerivative, x.abs()));
    slope + curvature
}
