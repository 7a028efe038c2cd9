//! The matrix exponential, from other operations: `exp(A) = r(A / 2ˢ)` squared `s` times, for a Padé approximant `r`.

use super::Matrix;
use super::code::Code;
use crate::term::Prim;
use std::f64::consts::LN_2;

const DEGREE: usize = 13;
/// Up to this norm the approximant and its derivative are exact to rounding (Al-Mohy and Higham, 2009).
const LARGEST_NORM: f64 = 4.74;
/// Enough for any finite norm.
const MOST_SQUARINGS: i32 = 1024;

impl Code<'_> {
    /// By rows.
    pub fn expm(&self, a: Matrix) -> Matrix {
        let n = a.rows();
        let norm = self.largest(0, n, |i| self.sum(0, n, |j| a.at(i, j).frozen().abs()));
        let doublings = (norm / LARGEST_NORM).max(1.0).log() / LN_2;
        let squarings = doublings.apply(Prim::Ceil).apply(Prim::ToInt).min(MOST_SQUARINGS);
        let [scale] = self.fold(0, squarings, [self.num(1.0)], |_, [scale]| [scale * 0.5]);
        let power = self.pade(self.table(n, n, |i, j| a.at(i, j) * scale));
        let power = self.table(n, n, |i, j| power.at(i, j));
        self.steps(0, squarings, |_| {
            let square = self.product(power, power);
            self.fill(power, |i, j| square.at(i, j));
        });
        power
    }

    /// `(E - O)⁻¹ (E + O)`, where `E` and `O` are the even and the odd terms of the numerator.
    fn pade(&self, a: Matrix) -> Matrix {
        let (n, mut coefficients) = (a.rows(), [1.0; DEGREE + 1]);
        for k in 1..=DEGREE {
            coefficients[k] = coefficients[k - 1] * (DEGREE + 1 - k) as f64 / ((2 * DEGREE + 1 - k) * k) as f64;
        }
        let a2 = self.product(a, a);
        let a4 = self.product(a2, a2);
        let a6 = self.product(a4, a2);
        // The terms from `first` on, two degrees apart, as a polynomial in `A²`.
        let polynomial = |first: usize| {
            let c = |step: usize| coefficients[first + 2 * step];
            let three = |i, j, step| a2.at(i, j) * c(step) + a4.at(i, j) * c(step + 1) + a6.at(i, j) * c(step + 2);
            let high = self.product(a6, self.table(n, n, |i, j| three(i, j, 4)));
            self.table(n, n, |i, j| high.at(i, j) + three(i, j, 1) + i.equals(j).select(c(0), 0.0))
        };
        let (even, odd) = (polynomial(0), self.product(a, polynomial(1)));
        let denominator = self.factored(self.table(n, n, |i, j| even.at(i, j) - odd.at(i, j)));
        self.solve(denominator, self.table(n, n, |i, j| even.at(i, j) + odd.at(i, j)))
    }
}
