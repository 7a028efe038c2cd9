//! The determinant, from other operations, with derivatives that are right at a singular matrix.
//!
//! `det(A) A⁻ᵀ` is 0 × ∞ there, and the second derivative of that formula cancels badly nearby. Such a matrix is turned
//! by its own singular vectors, and its few weakest directions get the polynomial itself.

use super::Matrix;
use super::code::{Code, Num};
use super::lu::Factored;
use crate::math::Unary;
use crate::term::Prim;

/// The order of that polynomial. Where more directions are lost, the derivatives up to this order are 0.
const WEAKEST: usize = 4;
/// A pivot has cancelled if it is this small a part of the terms that made it.
const CANCELLED: f64 = 1e-6;

impl<'a> Code<'a> {
    pub fn det(&self, a: Matrix) -> Num<'_, 'a> {
        if a.rows() < WEAKEST {
            return self.polynomial(a);
        }
        let factored = self.factored(a);
        let smooth = if a.rows() == WEAKEST {
            self.polynomial(a)
        } else {
            self.either(self.has_cancelled(factored), || self.near_singular(a), || self.regular(factored))
        };
        factored.determinant(self).apply(Prim::Graft, &[smooth.atom])
    }

    fn polynomial(&self, a: Matrix) -> Num<'_, 'a> {
        self.minor(a, &Vec::from_iter(0..a.cols()))
    }

    /// Of these columns and as many of the last rows, by Laplace's expansion.
    fn minor(&self, a: Matrix, cols: &[usize]) -> Num<'_, 'a> {
        let row = self.num(a.rows() - cols.len());
        let term = |k: usize| match [&cols[..k], &cols[k + 1..]].concat()[..] {
            [] => a.at(row, cols[k]),
            ref others => a.at(row, cols[k]) * self.minor(a, others),
        };
        let first = if cols.is_empty() { self.num(1.0) } else { term(0) };
        (1..cols.len()).fold(first, |sum, k| if k % 2 == 0 { sum + term(k) } else { sum - term(k) })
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
        a.determinant(self).frozen() * (log - log.frozen()).apply(Prim::Unary(Unary::Exp), &[])
    }

    /// `det A = det(U Vᵀ) det M₁₁ det(M₂₂ - M₂₁ M₁₁⁻¹ M₁₂)`, where `M = Uᵀ A V` for constant `U` and `V`.
    fn near_singular(&self, a: Matrix) -> Num<'_, 'a> {
        let (n, strong) = (a.rows(), a.rows() - WEAKEST);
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
        let sign = self.factored(self.product(u, vt)).determinant(self).apply(Prim::Sign, &[]);
        let sign = s.at(self.num(strong - 1), 0).equals(0.0).select(0.0, sign);
        sign * self.regular(leading) * self.polynomial(complement)
    }
}
