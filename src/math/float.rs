//! The arithmetic that the routines are made of: polynomials, bit tricks and double-length numbers.

use std::ops::{Mul, Neg};

/// Below this, x² is lost beside 1, so an odd function with slope 1 returns its argument.
pub const TINY: f64 = two_to(-27);
/// Adding this rounds a number below 2^51 to a whole one, which is then in the low bits of the sum.
pub const ROUNDER: f64 = 1.5 * two_to(52);

#[inline(always)]
pub const fn two_to(exponent: i64) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

#[inline(always)]
pub fn fma(a: f64, b: f64, c: f64) -> f64 {
    a.mul_add(b, c)
}

/// One instruction, unlike `f64::max`. Gives `b` if either is NaN.
#[inline(always)]
pub fn max(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// One instruction, unlike `f64::min`. Gives `b` if either is NaN.
#[inline(always)]
pub fn min(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// Whether `low <= x < high`, with no branch.
#[inline(always)]
pub fn within(x: f64, low: f64, high: f64) -> bool {
    (x >= low) & (x < high)
}

/// Estrin's scheme, whose depth is logarithmic: it joins neighbouring terms, squares `x` and repeats.
#[inline(always)]
pub fn polynomial<const N: usize>(x: f64, mut terms: [f64; N]) -> f64 {
    const { assert!(N <= 32) };
    let (x2, x4) = (x * x, (x * x) * (x * x));
    join_terms::<N, 1>(x, &mut terms);
    join_terms::<N, 2>(x2, &mut terms);
    join_terms::<N, 4>(x4, &mut terms);
    join_terms::<N, 8>(x4 * x4, &mut terms);
    join_terms::<N, 16>((x4 * x4) * (x4 * x4), &mut terms);
    terms[0]
}

#[inline(always)]
fn join_terms<const N: usize, const GAP: usize>(power: f64, terms: &mut [f64; N]) {
    let mut index = 0;
    while index + GAP < N {
        terms[index] = fma(terms[index + GAP], power, terms[index]);
        index += 2 * GAP;
    }
}

/// The unevaluated sum `hi + lo`, where `lo` is far smaller.
#[derive(Clone, Copy)]
pub struct Pair {
    pub hi: f64,
    pub lo: f64,
}

impl Pair {
    /// The exact sum, if `large` is zero or has at least the exponent of `small`.
    #[inline(always)]
    pub fn sum(large: f64, small: f64) -> Self {
        let hi = large + small;
        Self { hi, lo: (large - hi) + small }
    }

    /// The exact sum in either order.
    #[inline(always)]
    pub fn any_sum(a: f64, b: f64) -> Self {
        let hi = a + b;
        let from_b = hi - a;
        Self { hi, lo: (a - (hi - from_b)) + (b - from_b) }
    }

    /// The exact product.
    #[inline(always)]
    pub fn product(a: f64, b: f64) -> Self {
        let hi = a * b;
        Self { hi, lo: fma(a, b, -hi) }
    }

    /// Adds a term of the size of `lo`.
    #[inline(always)]
    pub fn nudge(self, term: f64) -> Self {
        Self { hi: self.hi, lo: self.lo + term }
    }

    /// Adds a term that may be too large for `lo`, but is smaller than `hi`.
    #[inline(always)]
    pub fn plus_smaller(self, term: f64) -> Self {
        Self::sum(self.hi, self.lo + term)
    }

    #[inline(always)]
    pub fn scale(self, power_of_two: f64) -> Self {
        Self { hi: self.hi * power_of_two, lo: self.lo * power_of_two }
    }

    /// The quotient to little more than half an ulp, for one division.
    #[inline(always)]
    pub fn over(self, divisor: Self) -> f64 {
        let inverse = 1.0 / divisor.hi;
        let guess = self.hi * inverse;
        fma(fma(-guess, divisor.hi, self.hi) + fma(-guess, divisor.lo, self.lo), inverse, guess)
    }
}

impl Mul for Pair {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let Self { hi, lo } = Self::product(self.hi, other.hi);
        Self { hi, lo: fma(self.hi, other.lo, fma(self.lo, other.hi, lo)) }
    }
}

impl Neg for Pair {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self { hi: -self.hi, lo: -self.lo }
    }
}
