//! The inverses of the hyperbolic functions and of the sigmoid, each as ln(1 + t) for a t that does not cancel.

use std::f64::consts::LN_2;

use super::float::{Pair, TINY, fma, min, two_to, within};
use super::log::{Split, log_of_pair};
use super::routine::Routine;

/// From here on, x + √(x² ± 1) is 2x.
const LARGE: f64 = two_to(28);

/// For t from 0 to 2^1000.
#[inline(always)]
fn log1p(t: f64) -> f64 {
    log_of_pair(Pair::any_sum(1.0, t))
}

pub struct Asinh;

impl Routine<1> for Asinh {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        within(x.abs(), TINY, LARGE)
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        log1p(x.abs() + x * x / (1.0 + fma(x, x, 1.0).sqrt())).copysign(x)
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x
    }

    #[inline(always)]
    fn is_hard([x]: [f64; 1]) -> bool {
        within(x.abs(), LARGE, f64::INFINITY)
    }

    #[inline(always)]
    fn hard([x]: [f64; 1]) -> f64 {
        (Split::of_normal(x.abs()).log() + LN_2).copysign(x)
    }
}

pub struct Acosh;

impl Routine<1> for Acosh {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        within(x, 1.0, LARGE)
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        log1p((x - 1.0) + fma(x, x, -1.0).abs().sqrt())
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        if x == f64::INFINITY { x } else { f64::NAN }
    }

    #[inline(always)]
    fn is_hard([x]: [f64; 1]) -> bool {
        within(x, LARGE, f64::INFINITY)
    }

    #[inline(always)]
    fn hard([x]: [f64; 1]) -> f64 {
        Asinh::hard([x])
    }
}

pub struct Atanh;

impl Routine<1> for Atanh {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        within(x.abs(), TINY, 1.0)
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        (0.5 * log1p(2.0 * x.abs() / (1.0 - x.abs()))).copysign(x)
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        if x.abs() < 1.0 {
            x
        } else if x.abs() == 1.0 {
            x * f64::INFINITY
        } else {
            f64::NAN
        }
    }
}

pub struct Logit;

impl Routine<1> for Logit {
    #[inline(always)]
    fn is_usual([p]: [f64; 1]) -> bool {
        within(p, two_to(-900), 1.0)
    }

    #[inline(always)]
    fn fast([p]: [f64; 1]) -> f64 {
        let lesser = min(p, 1.0 - p);
        log1p(fma(-2.0, lesser, 1.0) / lesser).copysign(p - 0.5)
    }

    #[inline(always)]
    fn edge([p]: [f64; 1]) -> f64 {
        if (p == 0.0) | (p == 1.0) { (p - 0.5) * f64::INFINITY } else { f64::NAN }
    }

    #[inline(always)]
    fn is_hard([p]: [f64; 1]) -> bool {
        (p > 0.0) & (p < 1.0)
    }

    #[inline(always)]
    fn hard([p]: [f64; 1]) -> f64 {
        Split::of(p).log()
    }
}
