//! Functions whose results are exact.

use super::float::{fma, two_to};
use super::routine::Routine;

/// A tie goes to the even neighbour.
pub struct Round;

impl Routine<1> for Round {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        !x.is_nan()
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        x.round_ties_even()
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x
    }
}

/// The remainder with the sign of the dividend.
pub struct Fmod;

impl Routine<2> for Fmod {
    #[inline(always)]
    fn is_usual([x, y]: [f64; 2]) -> bool {
        (x.abs() < y.abs() * two_to(50)) & (y.abs() < f64::INFINITY)
    }

    /// The rounded quotient is right, or one too large.
    #[inline(always)]
    fn fast([x, y]: [f64; 2]) -> f64 {
        let rest = fma(-(x / y).abs().trunc(), y.abs(), x.abs());
        (if rest < 0.0 { rest + y.abs() } else { rest }).copysign(x)
    }

    #[inline(always)]
    fn edge([x, y]: [f64; 2]) -> f64 {
        if (x.abs() < f64::INFINITY) & (y.abs() == f64::INFINITY) { x } else { f64::NAN }
    }

    #[inline(always)]
    fn is_hard([x, y]: [f64; 2]) -> bool {
        (x.abs() < f64::INFINITY) & (y.abs() < f64::INFINITY) & (y != 0.0)
    }

    #[inline(always)]
    fn hard([x, y]: [f64; 2]) -> f64 {
        x % y
    }
}

/// The neighbour of x on the side of y.
pub struct Nextafter;

impl Routine<2> for Nextafter {
    #[inline(always)]
    fn is_usual([x, y]: [f64; 2]) -> bool {
        !x.is_nan() & !y.is_nan()
    }

    #[inline(always)]
    fn fast([x, y]: [f64; 2]) -> f64 {
        if x < y {
            x.next_up()
        } else if x > y {
            x.next_down()
        } else {
            y
        }
    }

    #[inline(always)]
    fn edge([x, y]: [f64; 2]) -> f64 {
        x + y
    }
}
