//! The logarithm of the beta function, and the incomplete gamma and beta functions.
//!
//! Their derivatives by the shape parameters have no closed form, so they are formulas for F to differentiate. Each
//! series and continued fraction has a depth that is fixed beforehand. One that stopped when its value had settled
//! would stop too soon for its derivative: at a whole `a`, the fraction of `gammaincc` ends, and its slope does not.

use super::{Num, Unary};
use std::f64::consts::TAU;

/// From here on Stirling's series holds.
const LARGE: f64 = 10.0;
/// Past this a shape parameter would need more than a million terms, and gives NaN.
const LARGEST_SHAPE: f64 = 1e10;

#[derive(Clone, Copy, PartialEq)]
pub enum Tail {
    Lower,
    Upper,
}

pub fn log_beta<'c, 'a>(a: Num<'c, 'a>, b: Num<'c, 'a>) -> Num<'c, 'a> {
    // At a tie `min` and `max` would both move with each operand.
    let is_sorted = a.is_below(b);
    let (small, large, sum) = (is_sorted.select(a, b), is_sorted.select(b, a), a + b);
    let by_stirling = || {
        let leading = small * (1.0 - sum.log()) - (large - 0.5) * (small / large).unary(Unary::Log1p);
        leading + (stirling_rest(large) - stirling_rest(sum))
    };
    let is_large = large.min(sum).is_at_least(LARGE);
    lgamma(small) + is_large.branch(by_stirling, || lgamma(large) - lgamma(sum))
}

/// The regularised function: the chance that a gamma variable of shape `a` is below `x`, or above it.
pub fn incomplete_gamma<'c, 'a>(a: Num<'c, 'a>, x: Num<'c, 'a>, tail: Tail) -> Num<'c, 'a> {
    // With a shape of 0 all the mass is at 0, and with a huge one it is all near `a`.
    let is_huge = a.is_at_least(LARGEST_SHAPE);
    let is_past = (is_huge | a.equals(0.0)) & (2.0 * a).is_below(x);
    let is_short = is_huge & x.is_below(0.5 * a) & x.is_at_least(0.0);
    let limit = || is_past.select(f64::from(tail == Tail::Lower), f64::from(tail == Tail::Upper));
    (is_past | is_short).branch(limit, || gamma_tail(a, x, tail))
}

fn gamma_tail<'c, 'a>(a: Num<'c, 'a>, x: Num<'c, 'a>, tail: Tail) -> Num<'c, 'a> {
    within_domain(a.min(x).min(LARGEST_SHAPE - a), || {
        let x = x.min(1e300);
        let weight = poisson_weight(a, x);
        let lower = || {
            let geometric = 6.0 + 42.0 / ((a + 1.0) / x).log().abs();
            let terms = geometric.min(24.0 + 9.0 * a.sqrt());
            weight * terms.nest(1.0, |n, rest| 1.0 + rest * (x / (a + n)))
        };
        let upper = || {
            let (gap, depth) = (x - a + 1.0, 14.0 + 120.0 / x + 10.0 * a.pow(1.0 / 3.0));
            weight * a / (gap + depth.nest(0.0, |n, rest| n * (a - n) / (gap + 2.0 * n + rest)))
        };
        let is_left = x.is_below(a + 1.0);
        match tail {
            Tail::Lower => is_left.branch(lower, || 1.0 - upper()),
            Tail::Upper => is_left.branch(|| 1.0 - lower(), upper),
        }
    })
}

/// The regularised function: the chance that a beta variable is below `x`.
pub fn incomplete_beta<'c, 'a>(a: Num<'c, 'a>, b: Num<'c, 'a>, x: Num<'c, 'a>) -> Num<'c, 'a> {
    within_domain(a.min(b).min(x).min(1.0 - x).min(LARGEST_SHAPE - a.min(b)), || {
        // With a shape of 0 or infinity, all the mass is at one end.
        let is_at_one_end = (a.min(b).equals(0.0) | a.max(b).equals(f64::INFINITY)) & a.min(b).is_below(a.max(b));
        let limit = || a.is_below(b).select(x.equals(0.0).select(0.0, 1.0), x.equals(1.0).select(1.0, 0.0));
        is_at_one_end.branch(limit, || beta_tail(a, b, x))
    })
}

fn beta_tail<'c, 'a>(a: Num<'c, 'a>, b: Num<'c, 'a>, x: Num<'c, 'a>) -> Num<'c, 'a> {
    let depth = (16.0 + 14.0 * a.max(b).sqrt()).min(130.0) + 8.0 * a.min(b).pow(1.0 / 3.0);
    let is_left = x.is_below((a + 1.0) / (a + b + 2.0));
    let (p, q, t) = (is_left.select(a, b), is_left.select(b, a), is_left.select(x, 1.0 - x));
    let fraction = depth.nest(1.0, |n, rest| {
        let (m, middle) = (n - 1.0, p + (2.0 * n - 1.0));
        let even = n * (q - n) * t / (middle * (p + 2.0 * n));
        let odd = (p + m) * (p + q + m) * t / ((p + 2.0 * m) * middle);
        1.0 - odd / (1.0 + even / rest)
    });
    let near_tail = beta_weight(a, b, x) / (p * fraction);
    is_left.select(near_tail, 1.0 - near_tail)
}

/// `value`, unless `margin` is negative or NaN: then a NaN that a warning can trace to this place.
fn within_domain<'c, 'a>(margin: Num<'c, 'a>, value: impl Fn() -> Num<'c, 'a>) -> Num<'c, 'a> {
    margin.is_at_least(0.0).branch(value, || margin.sqrt())
}

/// `x^a e^-x / Γ(a + 1)`
fn poisson_weight<'c, 'a>(a: Num<'c, 'a>, x: Num<'c, 'a>) -> Num<'c, 'a> {
    // The bound keeps the power finite where the exponential is 0.
    let directly = || x.min(1e4).pow(a) * (-x - lgamma(a + 1.0)).exp();
    let by_stirling = || (deviance(a, x, x - a) - stirling_rest(a)).exp() / (TAU * a).sqrt();
    (a.is_below(LARGE) | x.equals(0.0)).branch(directly, by_stirling)
}

/// `x^a (1 - x)^b / B(a, b)`
fn beta_weight<'c, 'a>(a: Num<'c, 'a>, b: Num<'c, 'a>, x: Num<'c, 'a>) -> Num<'c, 'a> {
    let (y, sum) = (1.0 - x, a + b);
    let by_stirling = || {
        let excess = x * b - y * a;
        let rests = stirling_rest(sum) - stirling_rest(a) - stirling_rest(b);
        (deviance(a, x * sum, excess) + deviance(b, y * sum, -excess) + rests).exp() * (a * b / (TAU * sum)).sqrt()
    };
    let is_end = x.min(y).equals(0.0);
    let directly = || {
        let log_beta = log_beta(a, b);
        // A power has the right slope at 0, where a logarithm has none.
        let at_end = || x.pow(a) * y.pow(b) * (-log_beta).min(700.0).exp();
        is_end.branch(at_end, || (a * x.log() + b * (-x).unary(Unary::Log1p) - log_beta).exp())
    };
    (a.min(b).is_below(LARGE) | is_end).branch(directly, by_stirling)
}

/// `a ln(x / a) - excess`, where `excess` is `x - a`.
fn deviance<'c, 'a>(a: Num<'c, 'a>, x: Num<'c, 'a>, excess: Num<'c, 'a>) -> Num<'c, 'a> {
    let ratio = excess / a;
    a * (ratio.is_below(-0.5).branch(|| (x / a).log(), || ratio.unary(Unary::Log1p)) - ratio)
}

/// `ln Γ(x) - (x - ½) ln x + x - ½ ln 2π`, for a large `x`.
fn stirling_rest<'c, 'a>(x: Num<'c, 'a>) -> Num<'c, 'a> {
    const COEFFICIENTS: [f64; 7] =
        [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0, -691.0 / 360_360.0, 1.0 / 156.0];
    let inverse = 1.0 / x;
    let square = inverse.square();
    inverse * COEFFICIENTS.iter().rfold(x.with(-3617.0 / 122_400.0), |rest, &next| next + rest * square)
}

fn lgamma<'c, 'a>(x: Num<'c, 'a>) -> Num<'c, 'a> {
    x.unary(Unary::Lgamma)
}
