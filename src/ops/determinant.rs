//! The determinant, from other operations, with derivatives that are right at a singular matrix.
//!
//! `det(A) A⁻ᵀ` is 0 × ∞ there, and the second derivative of that formula cancels badly nearby. Such a matrix is turned
//! by its own singular vectors, and its weakest directions get the polynomial itself: as many as the derivatives that
//! will be taken.

use super::Matrix;
use super::code::Code;
use super::lu::Factored;
use super::num::Num;
use crate::term::Prim;

/// Below this order the polynomial is the whole determinant. It is also the fewest directions that get one.
const SMALL: usize = 4;
/// A pivot has cancelled if it is this small a part of the terms that made it.
const CANCELLED: f64 = 1e-6;

impl<'a> Code<'a> {
    /// The polynomial has 2ⁿ minors, so no more derivatives than this are taken of a larger matrix's determinant.
    pub const MOST_DET_DERIVATIVES: usize = 8;

    /// It has so many `derivatives`, or gives nothing if they are too many.
    pub fn det(&self, a: Matrix, derivatives: usize) -> Option<Num<'_, 'a>> {
        if a.rows() < SMALL {
            return Some(self.polynomial(a));
        }
        // Where more directions than these are lost, all the derivatives that are taken are 0.
        let weakest = derivatives.clamp(SMALL, a.rows());
        if weakest > Self::MOST_DET_DERIVATIVES {
            return None;
        }
        let factored = self.factored(a);
        let smooth = if weakest == a.rows() {
            self.polynomial(a)
        } else {
            self.has_cancelled(factored).branch(|| self.near_singular(a, weakest), || self.regular(factored))
        };
        Some(factored.determinant(self).join(Prim::Graft, smooth))
    }

    /// By Laplace's expansion. Minor number `set` is of the columns whose bits that has, and as many of the last rows.
    fn polynomial(&self, a: Matrix) -> Num<'_, 'a> {
        let mut minors = vec![self.num(1.0)];
        for set in 1..1usize << a.cols() {
            let row = self.num(a.rows() - set.count_ones() as usize);
            let mut terms = (0..a.cols()).filter(|col| set >> col & 1 == 1).map(|col| match set ^ 1 << col {
                0 => a.at(row, col),
                others => a.at(row, col) * minors[others],
            });
            let first = terms.next().expect("the set is not empty");
            let minor =
                terms.enumerate().fold(first, |sum, (k, term)| if k % 2 == 0 { sum - term } else { sum + term });
            minors.push(minor);
        }
        minors[minors.len() - 1]
    }

    fn has_cancelled(&self, a: Factored) -> Num<'_, 'a> {
        let lu = a.factors;
        self.any(0, lu.rows(), |i| {
            let (pivot, terms) = (lu.at(i, i), self.sum(0, i, |k| (lu.at(i, k) * lu.at(k, i)).abs()));
            pivot.equals(0.0) | pivot.abs().is_below(terms * CANCELLED)
        })
    }

    /// `± exp(log |det A|)`, written so that its value is that of the pivots.
    fn regular(&self, a: Factored) -> Num<'_, 'a> {
        let log = self.logdet(a);
        a.determinant(self).frozen() * (log - log.frozen()).exp()
    }

    /// `det A = det(U Vᵀ) det M₁₁ det(M₂₂ - M₂₁ M₁₁⁻¹ M₁₂)`, where `M = Uᵀ A V` for constant `U` and `V`.
    fn near_singular(&self, a: Matrix, weakest: usize) -> Num<'_, 'a> {
        let (n, strong) = (a.rows(), a.rows() - weakest);
        let (u, s, vt) = self.svd(self.table(n, n, |i, j| a.at(i, j).frozen()));
        // Its value is 0, so that `M` is exactly diagonal.
        let change = self.table(n, n, |i, j| a.at(i, j) - a.at(i, j).frozen());
        let m = self.table(n, n, |i, j| {
            let value = s.at(i, 0);
            i.equals(j).select(i.is_below(strong).select(value.or_one(), value), 0.0)
        });
        self.add_product(m, 1.0, u.transposed(), self.product(change, vt.transposed()));
        let (leading, complement) =
            (self.factored(m.block(0..strong, 0..strong)), self.copy(m.block(strong..n, strong..n)));
        let solved = self.solve(leading, m.block(0..strong, strong..n));
        self.add_product(complement, -1.0, m.block(strong..n, 0..strong), solved);
        let sign = self.factored(self.product(u, vt)).determinant(self).apply(Prim::Sign);
        let sign = s.at(self.num(strong - 1), 0).equals(0.0).select(0.0, sign);
        sign * self.regular(leading) * self.polynomial(complement)
    }
}
