//! The error function, the normal distribution function, and their inverses.
//!
//! Each tail is a Gaussian, whose exponent is exact, times the slowly varying erfcx x = e^(x²) erfc x.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, SQRT_2};

use super::exp::Exponential;
use super::float::{Pair, TINY, fma, max, min, polynomial, two_to};
use super::log::{Split, log_of_pair};
use super::routine::Routine;
use super::tables::{ERF, ERFCX, ERFINV, ERFINV_FAR, ERFINV_FARTHEST, LOG_ERFC};

/// √(2/π)
const TWICE_THE_PEAK: f64 = FRAC_2_SQRT_PI * FRAC_1_SQRT_2;
/// Beyond this, the square of a number may overflow.
const HUGE: f64 = two_to(511);

pub struct Erf;

impl Routine<1> for Erf {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        x.abs() >= TINY
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        if x.abs() < 1.0 {
            return fma(x, polynomial(x * x, ERF), x);
        }
        // From 6 on the result rounds to 1.
        let log_complement = polynomial(min(x.abs(), 6.0) - 1.0, LOG_ERFC);
        (1.0 - Exponential::of(log_complement).pair().hi).copysign(x)
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        fma(x, ERF[0], x)
    }
}

/// For x from 0 to 2^1022.
#[inline(always)]
fn erfcx(x: f64) -> f64 {
    polynomial((x - 4.0) / (x + 4.0), ERFCX) / fma(2.0, x, 1.0)
}

/// e^(-rate x²), for x ≥ 0 and a rate of 1 or ½.
#[inline(always)]
fn gaussian(x: f64, rate: f64) -> f64 {
    let x = min(x, if rate == 1.0 { 27.38 } else { 38.72 });
    Exponential::of_pair(Pair::product(x, -rate * x)).value()
}

/// The normal tail beyond x ≥ 0, as twice its ratio to the Gaussian, and that Gaussian.
#[inline(always)]
fn tail(x: f64) -> (f64, f64) {
    (erfcx(min(x, two_to(1022)) * FRAC_1_SQRT_2), gaussian(x, 0.5))
}

pub struct Erfc;

impl Routine<1> for Erfc {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        !x.is_nan()
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        let tail = erfcx(min(x.abs(), 28.0)) * gaussian(x.abs(), 1.0);
        if x < 0.0 { 2.0 - tail } else { tail }
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x
    }
}

pub struct Ndtr;

impl Routine<1> for Ndtr {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        !x.is_nan()
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        let (ratio, gaussian) = tail(x.abs());
        let tail = 0.5 * ratio * gaussian;
        if x < 0.0 { tail } else { 1.0 - tail }
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x
    }
}

pub struct LogNdtr;

impl Routine<1> for LogNdtr {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        x > -2.0 * HUGE
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        let (ratio, gaussian) = tail(x.abs());
        let tail = 0.5 * ratio * gaussian;
        let log = log_of_pair(if x < 0.0 { Pair { hi: 0.5 * ratio, lo: 0.0 } } else { Pair::sum(1.0, -tail) });
        if x < 0.0 { fma(-0.5 * x, x, log) } else { log }
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        -0.5 * x * x
    }
}

/// The slope of [`LogNdtr`].
pub struct InverseMills;

impl Routine<1> for InverseMills {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        x > -HUGE
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        let (ratio, gaussian) = tail(x.abs());
        let (above, below) = if x < 0.0 { (1.0, ratio) } else { (gaussian, fma(-ratio, gaussian, 2.0)) };
        TWICE_THE_PEAK * above / below
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        -x
    }
}

/// [`InverseMills`] plus x. Far to the left that sum cancels, and a continued fraction takes over.
pub struct MillsExcess;

impl Routine<1> for MillsExcess {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        x > -4.0
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        x + InverseMills::fast([x])
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x
    }

    #[inline(always)]
    fn is_hard([x]: [f64; 1]) -> bool {
        x <= -4.0
    }

    #[inline(always)]
    fn hard([x]: [f64; 1]) -> f64 {
        (1..=48).rfold(0.0, |rest, n| f64::from(n) / (rest - x))
    }
}

/// Below this value of 1 - x², erfinv x is in its tail.
const CENTRAL: f64 = 0.001_931;

/// erfinv(x) / x, from 1 - x².
#[inline(always)]
fn central_ratio(complement: f64) -> f64 {
    polynomial(-Split::of_normal(max(complement, CENTRAL)).log() - 3.125, ERFINV)
}

#[inline(always)]
fn tail_ratio(complement: f64) -> f64 {
    let root = (-Split::of(complement).log()).sqrt();
    let inverse = 1.0 / root;
    root * if root < 6.0 { polynomial(inverse - 0.28, ERFINV_FAR) } else { polynomial(inverse - 0.1, ERFINV_FARTHEST) }
}

pub struct Erfinv;

impl Routine<1> for Erfinv {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        fma(-x, x, 1.0) >= CENTRAL
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        x * central_ratio(fma(-x, x, 1.0))
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        if x.abs() == 1.0 { x * f64::INFINITY } else { f64::NAN }
    }

    #[inline(always)]
    fn is_hard([x]: [f64; 1]) -> bool {
        x.abs() < 1.0
    }

    #[inline(always)]
    fn hard([x]: [f64; 1]) -> f64 {
        x * tail_ratio(fma(-x, x, 1.0))
    }
}

/// √2 erfinv(2p - 1), in which 1 - x² is 4p (1 - p).
pub struct Ndtri;

impl Routine<1> for Ndtri {
    #[inline(always)]
    fn is_usual([p]: [f64; 1]) -> bool {
        4.0 * fma(-p, p, p) >= CENTRAL
    }

    #[inline(always)]
    fn fast([p]: [f64; 1]) -> f64 {
        SQRT_2 * fma(2.0, p, -1.0) * central_ratio(4.0 * fma(-p, p, p))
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
        SQRT_2 * fma(2.0, p, -1.0) * tail_ratio(4.0 * fma(-p, p, p))
    }
}
