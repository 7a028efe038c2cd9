//! Logarithms. With x = 2^k (1 + f) and s = f / (2 + f), ln x = k ln 2 + 2 atanh s, an odd series in a small number.

use std::f64::consts::FRAC_1_SQRT_2;

use super::exp::{Exponential, MODERATE, SATURATED, Sigmoid};
use super::float::{Pair, fma, max, polynomial, two_to, within};
use super::routine::{Routine, scalar};
use super::tables::{LN_2, LOG, LOG_PAIR, TWO_THIRDS};

/// A positive number as 2^k (1 + f), with 1 + f between √½ and √2.
pub struct Split {
    k: f64,
    f: f64,
    /// 2^-k, if x is normal and below 2^1022.
    inverse_scale: f64,
}

impl Split {
    #[inline(always)]
    pub fn of_normal(x: f64) -> Self {
        const ONE: u64 = 1f64.to_bits();
        // The offset carries into the exponent just when the mantissa reaches √2.
        let biased = x.to_bits().wrapping_add(ONE - FRAC_1_SQRT_2.to_bits()) >> 52;
        let shift = (biased << 52).wrapping_sub(ONE);
        Self {
            // AVX2 cannot convert a 64-bit integer, so the exponent is put in the low bits of 2^52.
            k: f64::from_bits(biased | two_to(52).to_bits()) - (two_to(52) + 1023.0),
            f: f64::from_bits(x.to_bits().wrapping_sub(shift)) - 1.0,
            inverse_scale: f64::from_bits(ONE.wrapping_sub(shift)),
        }
    }

    #[inline(always)]
    pub fn of(x: f64) -> Self {
        // A subnormal's bits, put in those of 2^52, give 2^1074 times its value with no arithmetic on a subnormal.
        let scaled = f64::from_bits(x.to_bits() | two_to(52).to_bits()) - two_to(52);
        let (normal, offset) = if x < f64::MIN_POSITIVE { (scaled, 1074.0) } else { (x, 0.0) };
        let split = Self::of_normal(normal);
        Self { k: split.k - offset, ..split }
    }

    #[inline(always)]
    pub fn log(self) -> f64 {
        self.log_plus(-0.0)
    }

    /// Since 2s = f - sf, the leading term is exact and the rounding of `s` only touches a small one.
    #[inline(always)]
    fn log_plus(self, correction: f64) -> f64 {
        let Self { k, f, .. } = self;
        let s = f / (2.0 + f);
        let z = s * s;
        fma(k, LN_2[0], f) + fma(s, fma(z, polynomial(z, LOG), -f), fma(k, LN_2[1], correction))
    }

    /// The logarithm to about 64 bits.
    #[inline(always)]
    pub fn log_pair(self) -> Pair {
        let Self { k, f, .. } = self;
        let inverse = 1.0 / (2.0 + f);
        let guess = f * inverse;
        let s = Pair { hi: guess, lo: fma(-guess, f, fma(-2.0, guess, f)) * inverse };
        let z = s * s;
        let series =
            Pair::sum(TWO_THIRDS[0], fma(z.hi, polynomial(z.hi, LOG_PAIR), fma(z.lo, LOG_PAIR[0], TWO_THIRDS[1])));
        let cubic = s * z * series;
        let linear = Pair::sum(k * LN_2[0], 2.0 * s.hi);
        Pair::sum(linear.hi, cubic.hi).plus_smaller(fma(k, LN_2[1], fma(2.0, s.lo, linear.lo)) + cubic.lo)
    }
}

/// ln(hi + lo) is ln hi + lo / hi, and the second term is so small that a rough reciprocal serves.
#[inline(always)]
pub fn log_of_pair(x: Pair) -> f64 {
    let split = Split::of_normal(x.hi);
    let correction = x.lo * split.inverse_scale * fma(split.f, split.f - 1.0, 1.0);
    split.log_plus(correction)
}

pub struct Log;

impl Routine<1> for Log {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        within(x, f64::MIN_POSITIVE, f64::INFINITY)
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        Split::of_normal(x).log()
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        if x == 0.0 {
            f64::NEG_INFINITY
        } else if x == f64::INFINITY {
            x
        } else {
            f64::NAN
        }
    }

    #[inline(always)]
    fn is_hard([x]: [f64; 1]) -> bool {
        (x > 0.0) & (x < f64::MIN_POSITIVE)
    }

    #[inline(always)]
    fn hard([x]: [f64; 1]) -> f64 {
        Split::of(x).log()
    }
}

pub struct Log1p;

impl Routine<1> for Log1p {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        (x > -1.0) & within(x.abs(), two_to(-54), two_to(1000))
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        // Exact while 1 is a multiple of the ulp of `x`. Beyond that the 1 does not matter.
        log_of_pair(Pair::sum(1.0, x))
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        if x > -1.0 {
            x
        } else if x == -1.0 {
            f64::NEG_INFINITY
        } else {
            f64::NAN
        }
    }

    #[inline(always)]
    fn is_hard([x]: [f64; 1]) -> bool {
        within(x, 1.0, f64::INFINITY)
    }

    #[inline(always)]
    fn hard(args: [f64; 1]) -> f64 {
        Log::fast(args)
    }
}

/// ln(1 + e^x).
pub struct Softplus;

impl Routine<1> for Softplus {
    #[inline(always)]
    fn is_usual(args: [f64; 1]) -> bool {
        Sigmoid::is_usual(args)
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        let e = Exponential::of(max(-x.abs(), -MODERATE)).pair();
        max(x, 0.0) + log_of_pair(Pair::sum(1.0, e.hi).nudge(e.lo))
    }

    /// Far to the left, both are e^x.
    #[inline(always)]
    fn edge(args: [f64; 1]) -> f64 {
        Sigmoid::edge(args)
    }

    #[inline(always)]
    fn is_hard(args: [f64; 1]) -> bool {
        Sigmoid::is_hard(args)
    }

    #[inline(always)]
    fn hard(args: [f64; 1]) -> f64 {
        Sigmoid::hard(args)
    }
}

/// x ln y, which is 0 where x is.
pub struct Xlogy;

impl Routine<2> for Xlogy {
    #[inline(always)]
    fn is_usual([x, y]: [f64; 2]) -> bool {
        (x.abs() < f64::INFINITY) & (x != 0.0) & Log::is_usual([y])
    }

    #[inline(always)]
    fn fast([x, y]: [f64; 2]) -> f64 {
        x * Log::fast([y])
    }

    #[inline(always)]
    fn edge([x, y]: [f64; 2]) -> f64 {
        if (x == 0.0) & !y.is_nan() { 0.0 } else { x * Log::edge([y]) }
    }

    #[inline(always)]
    fn is_hard([x, y]: [f64; 2]) -> bool {
        (x != 0.0) & (y > 0.0) & (y < f64::INFINITY)
    }

    #[inline(always)]
    fn hard([x, y]: [f64; 2]) -> f64 {
        x * Split::of(y).log()
    }
}

/// ln(e^x + e^y).
pub struct Logaddexp;

impl Routine<2> for Logaddexp {
    #[inline(always)]
    fn is_usual([x, y]: [f64; 2]) -> bool {
        (x - y).abs() < MODERATE
    }

    #[inline(always)]
    fn fast([x, y]: [f64; 2]) -> f64 {
        max(x, y) + Softplus::fast([-(x - y).abs()])
    }

    #[inline(always)]
    fn edge([x, y]: [f64; 2]) -> f64 {
        if x.is_nan() { x } else { max(x, y) }
    }

    #[inline(always)]
    fn is_hard([x, y]: [f64; 2]) -> bool {
        (x - y).abs() < SATURATED
    }

    #[inline(always)]
    fn hard([x, y]: [f64; 2]) -> f64 {
        max(x, y) + scalar::<Softplus, 1>([-(x - y).abs()])
    }
}
