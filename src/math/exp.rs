//! The exponential, and the functions that are rational in it.

use std::f64::consts::LOG2_E;

use super::float::{Pair, ROUNDER, TINY, fma, max, min, polynomial, two_to, within};
use super::routine::Routine;
use super::tables::{EXP, LN_2};

/// Beyond ± this, the exponential is infinite or zero.
pub const SATURATED: f64 = 750.0;
/// Within ± this, both parts of the exponential as a pair are normal.
pub const MODERATE: f64 = 600.0;

/// e^x as 2^k (1 + head + rest + square series), where x - k ln 2 is `head + rest` and `head` is exact.
///
/// `series` is ready last, so each use adds up the other terms first.
pub struct Exponential {
    /// k in the low bits.
    k: u64,
    head: f64,
    rest: f64,
    square: f64,
    series: f64,
}

impl Exponential {
    /// For |x| up to [`SATURATED`].
    #[inline(always)]
    pub fn of(x: f64) -> Self {
        // Unlike +0, adding -0 changes nothing, so it compiles to nothing.
        Self::of_pair(Pair { hi: x, lo: -0.0 })
    }

    #[inline(always)]
    pub fn of_pair(x: Pair) -> Self {
        let rounded = fma(x.hi, LOG2_E, ROUNDER);
        let k = rounded - ROUNDER;
        let (head, rest) = (fma(k, -LN_2[0], x.hi), fma(k, -LN_2[1], x.lo));
        let r = fma(k, -LN_2[1], head + x.lo);
        Self { k: rounded.to_bits(), head, rest, square: r * r, series: polynomial(r, EXP) }
    }

    /// 2^k comes in two factors, since it may overflow or be subnormal where the result is not.
    #[inline(always)]
    pub fn value(self) -> f64 {
        let (first, second) = (power_of_two(self.k >> 1), power_of_two(self.k - (self.k >> 1)));
        let (leading, tail) = self.mantissa();
        fma(tail, first, leading * first) * second
    }

    /// Half the value, which overflows later.
    #[inline(always)]
    fn half(self) -> f64 {
        Self { k: self.k - 1, ..self }.value()
    }

    /// For |x| up to [`MODERATE`].
    #[inline(always)]
    pub fn pair(self) -> Pair {
        let (leading, tail) = self.mantissa();
        Pair::sum(leading, tail).scale(power_of_two(self.k))
    }

    /// e^x - 1, for |x| up to [`MODERATE`].
    #[inline(always)]
    fn minus_one(self) -> Pair {
        let scale = power_of_two(self.k);
        let leading = Pair::sum(scale - 1.0, scale * self.head);
        Pair::sum(leading.hi, fma(scale * self.square, self.series, fma(scale, self.rest, leading.lo)))
    }

    #[inline(always)]
    fn mantissa(&self) -> (f64, f64) {
        let leading = Pair::sum(1.0, self.head);
        (leading.hi, fma(self.square, self.series, self.rest + leading.lo))
    }
}

/// Reads the exponent from the low 12 bits.
#[inline(always)]
fn power_of_two(exponent: u64) -> f64 {
    f64::from_bits(exponent.wrapping_add(1023) << 52)
}

pub struct Exp;

impl Routine<1> for Exp {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        x < SATURATED
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        Exponential::of(max(x, -SATURATED)).value()
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x + f64::INFINITY
    }
}

pub struct Expm1;

impl Routine<1> for Expm1 {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        (x.abs() >= two_to(-54)) & (x < MODERATE)
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        Exponential::of(max(x, -40.0)).minus_one().hi
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        if x >= SATURATED { f64::INFINITY } else { x }
    }

    #[inline(always)]
    fn is_hard([x]: [f64; 1]) -> bool {
        within(x, MODERATE, SATURATED)
    }

    #[inline(always)]
    fn hard(args: [f64; 1]) -> f64 {
        Exp::fast(args)
    }
}

pub struct Sinh;

impl Routine<1> for Sinh {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        within(x.abs(), TINY, MODERATE)
    }

    /// With t = e^x - 1, sinh x = (t + t / (t + 1)) / 2, in which nothing cancels.
    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        let t = Exponential::of(x.abs()).minus_one();
        (t.hi + (t.lo + t.over(Pair::any_sum(t.hi, 1.0).nudge(t.lo)))) * 0.5f64.copysign(x)
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        if x.abs() >= SATURATED { f64::INFINITY.copysign(x) } else { x }
    }

    #[inline(always)]
    fn is_hard([x]: [f64; 1]) -> bool {
        within(x.abs(), MODERATE, SATURATED)
    }

    #[inline(always)]
    fn hard([x]: [f64; 1]) -> f64 {
        Exponential::of(x.abs()).half().copysign(x)
    }
}

pub struct Cosh;

impl Routine<1> for Cosh {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        x.abs() < SATURATED
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        let half = Exponential::of(x.abs()).half();
        half + 0.25 / half
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x.abs() + f64::INFINITY
    }
}

pub struct Tanh;

impl Routine<1> for Tanh {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        x.abs() >= TINY
    }

    /// With t = e^2x - 1, tanh x = t / (t + 2). From 20 on that rounds to 1.
    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        let t = Exponential::of(2.0 * min(x.abs(), 20.0)).minus_one();
        // The sum is exact though `t` may be the larger, as long as 2 is a multiple of its ulp.
        t.over(Pair::sum(2.0, t.hi).nudge(t.lo)).copysign(x)
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x
    }
}

pub struct Sigmoid;

impl Routine<1> for Sigmoid {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        x > -MODERATE
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        let e = Exponential::of(max(-x.abs(), -MODERATE)).pair();
        let numerator = if x < 0.0 { e } else { Pair { hi: 1.0, lo: 0.0 } };
        numerator.over(Pair::sum(1.0, e.hi).nudge(e.lo))
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        max(0.0, x)
    }

    #[inline(always)]
    fn is_hard([x]: [f64; 1]) -> bool {
        x > -SATURATED
    }

    #[inline(always)]
    fn hard(args: [f64; 1]) -> f64 {
        Exp::fast(args)
    }
}

/// The slope of the sigmoid at x, where e^-|x| is small.
#[inline(always)]
fn saturated_slope(x: f64) -> f64 {
    let e = Exponential::of(max(-x.abs(), -SATURATED)).value();
    if x.is_nan() { x } else { e / fma(e, e + 2.0, 1.0) }
}

/// The slope of tanh at x, given y = tanh x. While 1 - y² loses under 7 bits it serves, and costs next to nothing.
pub struct TanhSlope;

impl Routine<2> for TanhSlope {
    #[inline(always)]
    fn is_usual([x, _]: [f64; 2]) -> bool {
        x.abs() < 3.0
    }

    #[inline(always)]
    fn fast([_, y]: [f64; 2]) -> f64 {
        fma(-y, y, 1.0)
    }

    #[inline(always)]
    fn edge([x, _]: [f64; 2]) -> f64 {
        4.0 * saturated_slope(2.0 * x)
    }
}

/// Like [`TanhSlope`].
pub struct SigmoidSlope;

impl Routine<2> for SigmoidSlope {
    #[inline(always)]
    fn is_usual([x, _]: [f64; 2]) -> bool {
        x < 5.0
    }

    #[inline(always)]
    fn fast([_, y]: [f64; 2]) -> f64 {
        fma(-y, y, y)
    }

    #[inline(always)]
    fn edge([x, _]: [f64; 2]) -> f64 {
        saturated_slope(x)
    }
}
