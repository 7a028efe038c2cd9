//! Sine, cosine and tangent of x = q π/2 + r, where |r| ≤ π/4.

use std::f64::consts::FRAC_2_PI;

use super::float::{Pair, ROUNDER, TINY, fma, polynomial, two_to, within};
use super::routine::Routine;
use super::tables::{COS, HALF_PI, SIN, TWO_OVER_PI};

/// Up to here, three doubles of π/2 are enough to find r.
const FAR: f64 = two_to(36);

/// What tells the three functions apart.
trait Circular {
    /// The function of `x` below [`TINY`].
    fn near_zero(x: f64) -> f64;

    fn of(angle: Angle) -> f64;
}

impl<F: Circular> Routine<1> for F {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        within(x.abs(), TINY, FAR)
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        F::of(Angle::near(x))
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        if x.abs() < TINY { F::near_zero(x) } else { f64::NAN }
    }

    #[inline(always)]
    fn is_hard([x]: [f64; 1]) -> bool {
        within(x.abs(), FAR, f64::INFINITY)
    }

    #[inline(always)]
    fn hard([x]: [f64; 1]) -> f64 {
        F::of(Angle::far(x))
    }
}

struct Angle {
    /// q in the low bits.
    quadrant: u64,
    /// Enough for sine and cosine. The work for whichever of `r` and `exact` goes unused is compiled away.
    r: f64,
    exact: Pair,
}

impl Angle {
    #[inline(always)]
    fn near(x: f64) -> Self {
        let rounded = fma(x, FRAC_2_PI, ROUNDER);
        let q = rounded - ROUNDER;
        // This step is exact, and so is each later one in which much cancels.
        let first = fma(q, -HALF_PI[0], x);
        let second = Pair::product(q, -HALF_PI[1]);
        Self {
            quadrant: rounded.to_bits(),
            r: fma(q, -HALF_PI[2], fma(q, -HALF_PI[1], first)),
            exact: Pair::any_sum(first, second.hi).plus_smaller(fma(q, -HALF_PI[2], second.lo)),
        }
    }

    /// Payne and Hanek's method: multiply by just those bits of 2/π that neither add whole turns nor vanish.
    #[inline(always)]
    fn far(x: f64) -> Self {
        let mantissa = u128::from(x.to_bits() & ((1 << 52) - 1) | 1 << 52);
        let first_bit = (x.abs().to_bits() >> 52) as usize + 62 - 1075;
        let word = |index: usize| {
            let at = first_bit / 64 + index;
            (u128::from(TWO_OVER_PI[at]) << 64 | u128::from(TWO_OVER_PI[at + 1])) << (first_bit % 64) >> 64
        };
        // The fraction of a whole turn, in 128 bits.
        let turn = ((mantissa * word(0)) << 64).wrapping_add(mantissa * word(1) + ((mantissa * word(2)) >> 64));
        let turn = if x < 0.0 { turn.wrapping_neg() } else { turn };
        let rest = (turn << 2) as i128;
        let hi = rest as f64;
        let quarter_turns = Pair { hi, lo: (rest - hi as i128) as f64 }.scale(two_to(-128));
        let exact = (quarter_turns * Pair { hi: HALF_PI[0], lo: HALF_PI[1] }).plus_smaller(0.0);
        Self { quadrant: (turn.wrapping_add(1 << 125) >> 126) as u64, r: exact.hi, exact }
    }

    #[inline(always)]
    fn sin(self) -> f64 {
        let (r, z) = (self.r, self.r * self.r);
        let sin = fma(r * z, polynomial(z, SIN), r);
        let cos = fma(z, fma(z, polynomial(z, COS), -0.5), 1.0);
        // A mask, because a branch on the quadrant would often be mispredicted.
        let odd = (self.quadrant & 1).wrapping_neg();
        f64::from_bits((cos.to_bits() & odd | sin.to_bits() & !odd) ^ (self.quadrant >> 1 << 63))
    }
}

pub struct Sin;

impl Circular for Sin {
    #[inline(always)]
    fn near_zero(x: f64) -> f64 {
        x
    }

    #[inline(always)]
    fn of(angle: Angle) -> f64 {
        angle.sin()
    }
}

pub struct Cos;

impl Circular for Cos {
    #[inline(always)]
    fn near_zero(_: f64) -> f64 {
        1.0
    }

    #[inline(always)]
    fn of(angle: Angle) -> f64 {
        Angle { quadrant: angle.quadrant.wrapping_add(1), ..angle }.sin()
    }
}

pub struct Tan;

impl Circular for Tan {
    #[inline(always)]
    fn near_zero(x: f64) -> f64 {
        x
    }

    #[inline(always)]
    fn of(Angle { quadrant, exact: r, .. }: Angle) -> f64 {
        let square = r * r;
        let (z, leading) = (square.hi, Pair::sum(1.0, -0.5 * square.hi));
        let sin = Pair::sum(r.hi, fma(r.hi * z, polynomial(z, SIN), r.lo * leading.hi));
        let cos = leading.plus_smaller(fma(z * z, polynomial(z, COS), -0.5 * square.lo));
        let (numerator, denominator) = if quadrant & 1 == 0 { (sin, cos) } else { (-cos, sin) };
        numerator.over(denominator)
    }
}
