//! The modified Bessel functions I₀ and I₁ times e^-|x|, and their derivatives.
//!
//! Near 0 each is a series with positive terms, and far from it a polynomial in 1/x over a power of x.

use std::f64::consts::PI;

use super::exp::Exponential;
use super::float::{fma, max, min, polynomial, within};
use super::routine::Routine;
use super::tables::{I0, I0E_CURVATURE_FAR, I0E_FAR, I0E_SLOPE_FAR, I1, I1E_FAR};

const FAR: f64 = 8.0;

/// `series` in x² times e^-x, for x from 0 to [`FAR`].
#[inline(always)]
fn near<const N: usize>(x: f64, series: [f64; N]) -> f64 {
    let x = min(x, FAR);
    polynomial(x * x, series) * Exponential::of(-x).value()
}

#[inline(always)]
fn far<const N: usize>(x: f64, series: [f64; N]) -> f64 {
    let x = max(x, FAR);
    polynomial(16.0 / x - 1.0, series) / x.sqrt()
}

pub struct I0e;

impl Routine<1> for I0e {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        !x.is_nan()
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        if x.abs() < FAR { near(x.abs(), I0) } else { far(x.abs(), I0E_FAR) }
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x
    }
}

pub struct I1e;

impl Routine<1> for I1e {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        !x.is_nan()
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        if x.abs() < FAR { x * near(x.abs(), I1) } else { far(x.abs(), I1E_FAR).copysign(x) }
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x
    }
}

/// Derivative number `order` of [`I0e`], at x ≥ 0.
pub struct I0eDerivative;

impl Routine<2> for I0eDerivative {
    /// These orders are what a gradient needs.
    #[inline(always)]
    fn is_usual([order, x]: [f64; 2]) -> bool {
        ((order == 1.0) | (order == 2.0)) & (x >= 0.0)
    }

    #[inline(always)]
    fn fast([order, x]: [f64; 2]) -> f64 {
        let (first, second) = if x < FAR {
            let i1e_over_x = near(x, I1);
            let first = fma(x, i1e_over_x, -near(x, I0));
            (first, fma(-2.0, first, -i1e_over_x))
        } else {
            (far(x, I0E_SLOPE_FAR) / x, far(x, I0E_CURVATURE_FAR) / x / x)
        };
        if order == 1.0 { first } else { second }
    }

    #[inline(always)]
    fn edge([_, _]: [f64; 2]) -> f64 {
        f64::NAN
    }

    #[inline(always)]
    fn is_hard([order, x]: [f64; 2]) -> bool {
        within(order, 1.0, 65.0) & (order.trunc() == order) & (x >= 0.0)
    }

    /// (-2)^k (½)_k / k! times e^-2x M(½, k + 1, 2x), by the series of Kummer's function or by its asymptotic one.
    #[inline(always)]
    fn hard([order, x]: [f64; 2]) -> f64 {
        let is_near = x < 24.0 + 2.0 * order;
        let (mut factor, mut sum, mut term, mut n) = (1.0, 1.0, 1.0, 0.0);
        for k in (0..order as u32).map(f64::from) {
            factor *= -(k + 0.5) / if is_near { 0.5 * (k + 1.0) } else { x };
        }
        // Enough terms for the series, and no more than the asymptotic one has before it starts to grow.
        let terms = if is_near { 4.0 * x + 40.0 } else { 40.0 };
        while n < terms {
            let ratio = if is_near { 2.0 * x / (order + 1.0 + n) } else { (order + 0.5 + n) / (2.0 * x) };
            term *= ratio * (n + 0.5) / (n + 1.0);
            sum += term;
            n += 1.0;
        }
        factor * sum * if is_near { Exponential::of(-2.0 * x).value() } else { 1.0 / (2.0 * PI * x).sqrt() }
    }
}
