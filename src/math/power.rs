//! `pow` and `hypot`, with the special cases of C99.

use super::exp::{Exponential, SATURATED};
use super::float::{Pair, fma, max, min, two_to, within};
use super::log::Split;
use super::routine::Routine;

pub struct Pow;

impl Pow {
    /// From here on an exponent acts as an infinite one.
    const HUGE: f64 = two_to(64);
}

impl Routine<2> for Pow {
    #[inline(always)]
    fn is_usual([x, y]: [f64; 2]) -> bool {
        (x.abs() < f64::INFINITY) & (y.abs() < Self::HUGE) & ((x > 0.0) | ((x < 0.0) & is_whole(y)))
    }

    /// The exponential multiplies the relative error of y ln x by up to 709, hence the pairs.
    #[inline(always)]
    fn fast([x, y]: [f64; 2]) -> f64 {
        let log = Split::of(x.abs()).log_pair();
        let Pair { hi, lo } = Pair::product(log.hi, y);
        let lo = if hi.abs() < SATURATED { fma(log.lo, y, lo) } else { 0.0 };
        with_sign(Exponential::of_pair(Pair { hi: max(min(hi, SATURATED), -SATURATED), lo }).value(), x, y)
    }

    #[inline(always)]
    fn edge([x, y]: [f64; 2]) -> f64 {
        let saturates = (x == 0.0) | (x.abs() == f64::INFINITY) | (y.abs() >= Self::HUGE);
        if (y == 0.0) | (x == 1.0) | ((x == -1.0) & saturates) {
            1.0
        } else if x.is_nan() | y.is_nan() | !saturates {
            f64::NAN
        } else {
            with_sign(if (x.abs() > 1.0) == (y > 0.0) { f64::INFINITY } else { 0.0 }, x, y)
        }
    }
}

#[inline(always)]
fn is_whole(x: f64) -> bool {
    x.trunc() == x
}

/// Only an odd exponent passes on the sign of the base.
#[inline(always)]
fn with_sign(magnitude: f64, base: f64, exponent: f64) -> f64 {
    magnitude.copysign(if is_whole(exponent) & !is_whole(0.5 * exponent) { base } else { 0.0 })
}

pub struct Hypot;

impl Routine<2> for Hypot {
    #[inline(always)]
    fn is_usual([x, y]: [f64; 2]) -> bool {
        within(x.abs() + y.abs(), two_to(-450), two_to(500))
    }

    #[inline(always)]
    fn fast([x, y]: [f64; 2]) -> f64 {
        let (large, small) = (max(x.abs(), y.abs()), min(y.abs(), x.abs()));
        fma(large, large, small * small).sqrt()
    }

    #[inline(always)]
    fn edge([x, y]: [f64; 2]) -> f64 {
        if (x.abs() == f64::INFINITY) | (y.abs() == f64::INFINITY) { f64::INFINITY } else { x.abs() + y.abs() }
    }

    #[inline(always)]
    fn is_hard([x, y]: [f64; 2]) -> bool {
        (x != 0.0) & (y != 0.0) & (x.abs() < f64::INFINITY) & (y.abs() < f64::INFINITY)
    }

    #[inline(always)]
    fn hard([x, y]: [f64; 2]) -> f64 {
        let (down, up) = (two_to(-600), two_to(600));
        let (there, back) = if x.abs() + y.abs() > 1.0 { (down, up) } else { (up, down) };
        Self::fast([x * there, y * there]) * back
    }
}
