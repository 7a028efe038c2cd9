//! ln |Γ| and its derivatives: a recurrence moves x to where a polynomial or an asymptotic series holds.
//!
//! For x > 0, `lgamma` is within 8 ulp and the polygamma function of order n within 6 + n, next to their zeros too.
//! For x < 0 the reflection formulas subtract, so the error is that many ulp of their largest term.

use std::f64::consts::PI;

use super::float::{fma, polynomial, two_to, within};
use super::log::Split;
use super::routine::{Routine, scalar};
use super::tables::{BERNOULLI, DIGAMMA, DIGAMMA_FAR, DIGAMMA_ROOT, LGAMMA, STIRLING, STIRLING_OFFSET};
use super::trig::Sin;

/// Where the asymptotic series take over.
const FAR: f64 = 8.0;

pub struct Lgamma;

impl Routine<1> for Lgamma {
    #[inline(always)]
    fn is_usual([x]: [f64; 1]) -> bool {
        (x > 0.0) & (x < f64::INFINITY)
    }

    #[inline(always)]
    fn fast([x]: [f64; 1]) -> f64 {
        // Γ(x) is Γ(2 + t) times `factor` if n ≥ 2, else over it.
        let n = x.round_ties_even();
        let t = x - n;
        let mut factor = if n >= 2.0 { 1.0 } else { fma(x, if n == 0.0 { x } else { 0.0 }, x) };
        for step in [2.0, 3.0, 4.0, 5.0, 6.0, 7.0] {
            factor *= if step < n { t + step } else { 1.0 };
        }
        let log = Split::of(if x < FAR { factor } else { x }).log_pair();
        if x < FAR {
            let log = if n < 2.0 { -log } else { log };
            return fma(t, polynomial(t, LGAMMA), log.hi) + log.lo;
        }
        let w = 1.0 / x;
        fma(x - 0.5, (log.hi - 1.0) + log.lo, fma(w, polynomial(w * w, STIRLING), STIRLING_OFFSET))
    }

    #[inline(always)]
    fn edge([x]: [f64; 1]) -> f64 {
        x.abs() + f64::INFINITY
    }

    #[inline(always)]
    fn is_hard([x]: [f64; 1]) -> bool {
        (x < 0.0) & (x.trunc() != x)
    }

    /// Γ(x) Γ(-x) = -π / (x sin πx).
    #[inline(always)]
    fn hard([x]: [f64; 1]) -> f64 {
        if x > -two_to(-60) {
            return Self::fast([-x]);
        }
        let sine = scalar::<Sin, 1>([PI * (x - x.round_ties_even())]);
        Split::of_normal(PI / (x * sine).abs()).log() - Self::fast([-x])
    }
}

pub struct Polygamma;

impl Polygamma {
    /// Keeps the time bounded and the factorials finite.
    const MAX_ORDER: f64 = 100.0;
}

impl Routine<2> for Polygamma {
    /// Order 0 is what a gradient needs.
    #[inline(always)]
    fn is_usual([order, x]: [f64; 2]) -> bool {
        (order == 0.0) & (x > 0.0) & (x < f64::INFINITY)
    }

    #[inline(always)]
    fn fast([_, x]: [f64; 2]) -> f64 {
        digamma(x)
    }

    /// Poles and infinities. At a pole of even order the two sides differ, and only a zero's sign says which is meant.
    #[inline(always)]
    fn edge([order, x]: [f64; 2]) -> f64 {
        let odd = (0.5 * order).trunc() != 0.5 * order;
        if !is_order(order) | x.is_nan() | (x == f64::NEG_INFINITY) {
            f64::NAN
        } else if x == f64::INFINITY {
            if order == 0.0 { x } else { 0f64.copysign(if odd { 1.0 } else { -1.0 }) }
        } else if odd {
            f64::INFINITY
        } else if x == 0.0 {
            f64::INFINITY.copysign(-x)
        } else {
            f64::NAN
        }
    }

    #[inline(always)]
    fn is_hard([order, x]: [f64; 2]) -> bool {
        is_order(order) & (x.abs() < f64::INFINITY) & ((x > 0.0) | (x.trunc() != x))
    }

    #[inline(always)]
    fn hard([order, x]: [f64; 2]) -> f64 {
        let order = order as u32;
        if x > 0.0 {
            return polygamma(order, x);
        }
        // The poles between x and 0, summed as a difference of two series.
        let passed = polygamma(order, 1.0 - x) - polygamma(order, x.ceil() - x);
        polygamma(order, x - x.floor()) + if order % 2 == 1 { -passed } else { passed }
    }
}

#[inline(always)]
fn is_order(order: f64) -> bool {
    within(order, 0.0, Polygamma::MAX_ORDER + 1.0) & (order.trunc() == order)
}

/// For x > 0.
#[inline(always)]
fn digamma(x: f64) -> f64 {
    if x >= FAR {
        let w = 1.0 / x;
        return fma(-w, fma(w, polynomial(w * w, DIGAMMA_FAR), 0.5), Split::of_normal(x).log());
    }
    // ψ(x) is ψ(1 + t) plus a sum of reciprocals, which is kept as one fraction.
    let n = x.floor();
    let t = x - n;
    let (mut numerator, mut denominator) = if n == 0.0 { (-1.0, x) } else { (0.0, 1.0) };
    for step in [1.0, 2.0, 3.0, 4.0, 5.0, 6.0] {
        if step < n {
            (numerator, denominator) = (fma(numerator, t + step, denominator), denominator * (t + step));
        }
    }
    let from_root = (t - (DIGAMMA_ROOT[0] - 1.0)) - DIGAMMA_ROOT[1];
    fma(from_root, polynomial(t - 0.5, DIGAMMA), numerator / denominator)
}

/// For x > 0: ± the sum over k ≥ 0 of n! / (x + k)^(n + 1), whose far terms go to the Euler-Maclaurin formula.
#[inline(always)]
fn polygamma(order: u32, x: f64) -> f64 {
    if order == 0 {
        return digamma(x);
    }
    let n = f64::from(order);
    let near_terms = (10.0 + n - x).ceil().max(0.0);
    let far = x + near_terms;
    let (mut series, mut derivative) = (0.0, n * (n + 1.0) / far / far);
    for (k, bernoulli) in (1..).zip(BERNOULLI) {
        series = fma(bernoulli, derivative, series);
        let next = n + f64::from(2 * k);
        derivative *= next * (next + 1.0) / far / far;
    }
    let mut sum = factorial_over_power(order - 1, far) * (1.0 + (0.5 * n / far + series));
    for k in (0..near_terms as u32).rev() {
        sum += factorial_over_power(order, x + f64::from(k));
    }
    if order % 2 == 1 { sum } else { -sum }
}

/// n! / x^(n + 1), in an order that overflows only if the result does.
#[inline(always)]
fn factorial_over_power(n: u32, x: f64) -> f64 {
    let mut product = 1.0 / x;
    for factor in 1..=n {
        product *= f64::from(factor) / x;
    }
    product
}
