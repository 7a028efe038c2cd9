//! The inverse circular functions. Each is a multiple of π/4 plus an odd series in a small number.

use std::f64::consts::PI;

use super::float::{TINY, fma, max, polynomial, two_to, within};
use super::routine::Routine;
use super::tables::{ASIN, ATAN, HALF_PI};

/// The angle of the point (x, y), where y ≥ 0, and |x| + y is neither zero nor an overflow.
#[inline(always)]
fn angle(y: f64, x: f64) -> f64 {
    // Past 1/2, so that `y - run` is exact, and past tan(1/2), so that its errors meet a result with a larger ulp.
    const SLOPE: f64 = 0.55;
    let run = x.abs();
    let (right_angles, numerator, denominator) = if y <= SLOPE * run {
        (0.0, y, run)
    } else if run <= SLOPE * y {
        (1.0, -run, y)
    } else {
        (0.5, y - run, y + run)
    };
    let t = numerator / denominator;
    let (right_angles, t) = if x.is_sign_negative() { (2.0 - right_angles, -t) } else { (right_angles, t) };
    let z = t * t;
    fma(right_angles, HALF_PI[0], t + fma(t * z, polynomial(z, ATAN), right_angles * HALF_PI[1]))
}

pub struct Atan;

impl Routine<1> for Atan {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        x.abs() >= TINY
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        angle(x.abs(), 1.0).copysign(x)
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x
    }
}

pub struct Atan2;

impl Routine<2> for Atan2 {
    #[inline(always)]
    fn is_usual([y, x]: [f64; 2]) -> bool {
        within(x.abs() + y.abs(), two_to(-1000), f64::INFINITY)
    }

    #[inline(always)]
    fn fast([y, x]: [f64; 2]) -> f64 {
        angle(y.abs(), x).copysign(y)
    }

    /// The origin, and NaN.
    #[inline(always)]
    fn edge([y, x]: [f64; 2]) -> f64 {
        (x.abs() + y.abs() + if x.is_sign_negative() { PI } else { 0.0 }).copysign(y)
    }

    #[inline(always)]
    fn is_hard([y, x]: [f64; 2]) -> bool {
        x.abs() + y.abs() > 0.0
    }

    /// Moves the point along its ray to a usual one.
    #[inline(always)]
    fn hard([y, x]: [f64; 2]) -> f64 {
        let (y_infinite, x_infinite) = (y.abs() == f64::INFINITY, x.abs() == f64::INFINITY);
        let scale = if x.abs() + y.abs() > 1.0 { 0.25 } else { two_to(100) };
        let (rise, run) = if y_infinite | x_infinite {
            (if y_infinite { 1.0 } else { 0.0 }, if x_infinite { 1.0 } else { 0.0 })
        } else {
            (y.abs() * scale, x * scale)
        };
        angle(rise, run.copysign(x)).copysign(y)
    }
}

/// `right_angles` π/2 + asin x, for |x| ≤ 1. Past 1/2 it uses asin x = π/2 - 2 asin √((1 - x) / 2).
#[inline(always)]
fn offset_arcsine(right_angles: f64, x: f64) -> f64 {
    let (right_angles, factor, z, t, t_error) = if x.abs() <= 0.5 {
        (right_angles, 1.0, x * x, x, 0.0)
    } else {
        let (sign, z) = (1f64.copysign(x), fma(x.abs(), -0.5, 0.5));
        let root = z.sqrt();
        (right_angles + sign, -2.0 * sign, z, root, fma(-root, root, z) / max(2.0 * root, TINY * TINY))
    };
    let tail = fma(t * z, polynomial(z, ASIN), t_error);
    fma(factor, t, right_angles * HALF_PI[0]) + fma(factor, tail, right_angles * HALF_PI[1])
}

pub struct Asin;

impl Routine<1> for Asin {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        (x.abs() >= TINY) & (x.abs() <= 1.0)
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        offset_arcsine(0.0, x)
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        if x.abs() < TINY { x } else { f64::NAN }
    }
}

pub struct Acos;

impl Routine<1> for Acos {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        x.abs() <= 1.0
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        offset_arcsine(1.0, -x)
    }

    #[inline(always)]
    fn edge(_: [f64; 1]) -> f64 {
        f64::NAN
    }
}
