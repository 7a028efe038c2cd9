//! Jacobi's rotations, which are the expansions of `eigh` and `svd`. They need no branch, so they suit lanes.

use super::Matrix;
use super::code::Code;
use super::dense::LEAD;
use super::num::Num;
use super::scalar::Binary;

/// Convergence is quadratic, and takes about ten.
const MOST_SWEEPS: i32 = 60;

#[derive(Clone, Copy)]
struct Rotation<'c, 'a> {
    cos: Num<'c, 'a>,
    sin: Num<'c, 'a>,
    /// The two rows or columns that it mixes.
    p: Num<'c, 'a>,
    q: Num<'c, 'a>,
}

impl<'c, 'a> Rotation<'c, 'a> {
    /// The one that, from the left, makes the block at `p` and `q` symmetric.
    fn symmetrising(work: Matrix, p: Num<'c, 'a>, q: Num<'c, 'a>) -> Self {
        let (trace, skew) = (work.at(p, p) + work.at(q, q), work.at(p, q) - work.at(q, p));
        let length = trace.binary(Binary::Hypot, skew).or_one();
        Self { cos: skew.equals(0.0).select(1.0, trace / length), sin: skew / length, p, q }
    }

    /// The smaller one that, from both sides, makes that symmetric block diagonal.
    fn diagonalising(work: Matrix, p: Num<'c, 'a>, q: Num<'c, 'a>) -> Self {
        let (one, off) = (p.code.num(1.0), work.at(p, q));
        let cotangent = (work.at(q, q) - work.at(p, p)) / (off * 2.0).or_one();
        let tangent = cotangent.is_below(0.0).select(-1.0, 1.0) / (cotangent.abs() + (cotangent.square() + 1.0).sqrt());
        let tangent = off.equals(0.0).select(0.0, tangent);
        let cos = one / (tangent.square() + 1.0).sqrt();
        Self { cos, sin: tangent * cos, p, q }
    }

    fn mix_rows(self, matrix: Matrix) {
        let Self { cos, sin, p, q } = self;
        p.code.steps(0, matrix.cols(), |j| {
            let (upper, lower) = (matrix.at(p, j), matrix.at(q, j));
            matrix.set(p, j, cos * upper - sin * lower);
            matrix.set(q, j, sin * upper + cos * lower);
        });
    }
}

impl<'a> Code<'a> {
    /// Makes `work` diagonal, and keeps `left work rightᵀ` as it was. With no `left`, `work` is symmetric and `right`
    /// stands on both sides.
    pub(super) fn diagonalise(&self, left: Option<Matrix>, work: Matrix, right: Matrix) {
        let n = work.rows();
        let negligible = self.largest_entry(work) * (f64::EPSILON * f64::EPSILON);
        let rotate = |p, q| {
            let beside = work.at(p, p).abs().sqrt() * work.at(q, q).abs().sqrt();
            let was_large =
                work.at(p, q).abs().max(work.at(q, p).abs()).is_above(negligible.max(beside * f64::EPSILON));
            if let Some(left) = left {
                let rotation = Rotation::symmetrising(work, p, q);
                [work, left.transposed()].into_iter().for_each(|matrix| rotation.mix_rows(matrix));
            }
            let rotation = Rotation::diagonalising(work, p, q);
            rotation.mix_rows(work);
            [work, right].into_iter().chain(left).for_each(|matrix| rotation.mix_rows(matrix.transposed()));
            work.set(p, q, 0.0);
            work.set(q, p, 0.0);
            was_large
        };
        self.repeat(|sweep| self.any(0, n, |p| self.any(p + 1, n, |q| rotate(p, q))) & sweep.is_below(MOST_SWEEPS));
    }

    fn largest_entry(&self, matrix: Matrix) -> Num<'_, 'a> {
        self.largest(0, matrix.rows(), |i| self.largest(0, matrix.cols(), |j| matrix.at(i, j).abs()))
    }

    /// 1 if every entry is finite, and else NaN.
    pub(super) fn verdict_on(&self, matrix: Matrix) -> Num<'_, 'a> {
        self.largest_entry(matrix) * 0.0 + 1.0
    }

    /// Sorts a column of values, and the columns of `vectors` with them.
    pub(super) fn sort_spectrum(&self, values: Matrix, vectors: &[Matrix], is_rising: bool) {
        let n = values.rows();
        self.steps(1, n, |pass| {
            self.steps(0, self.num(n) - pass, |i| {
                let (first, second) = (values.at(i, 0), values.at(i + 1, 0));
                let is_wrong = if is_rising { second.is_below(first) } else { first.is_below(second) };
                values.exchange_rows_if(is_wrong, i, i + 1);
                vectors.iter().for_each(|matrix| matrix.transposed().exchange_rows_if(is_wrong, i, i + 1));
            });
        });
    }

    /// Makes the entry of largest size in each column of the first matrix positive. The columns of the others change
    /// sign with it, and all are multiplied by `verdict`.
    pub(super) fn fix_signs(&self, vectors: &[Matrix], verdict: Num<'_, 'a>) {
        self.steps(0, vectors[0].cols(), |j| {
            let [leader] = self.fold(0, vectors[0].rows(), [self.num(0.0)], |i, [leader]| {
                let entry = vectors[0].at(i, j);
                [entry.abs().is_above(leader.abs() * LEAD).select(entry, leader)]
            });
            let sign = leader.is_below(0.0).select(-verdict, verdict);
            for matrix in vectors {
                self.steps(0, matrix.rows(), |i| matrix.set(i, j, matrix.at(i, j) * sign));
            }
        });
    }
}
