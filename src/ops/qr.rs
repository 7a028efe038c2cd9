//! The thin `A = Q R`, by Householder reflections, with LAPACK's signs. The operation's matrix is not wide.

use super::code::Code;
use super::dense::{self, Outcome, Task};
use super::launch::Arrays;
use super::operation::{Definition, Operand, Trouble, Usage};
use super::rule::Rule;
use super::{Layout, Matrix, Part};
use crate::term::{Atom, Var};

const Q: usize = 0;
const R: usize = 1;
const MATRIX: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Qr {
    matrix: Layout,
}

impl Code<'_> {
    /// `(Q, R)`, by rows. A wide matrix has the `Q` of its first columns.
    pub fn qr(&self, a: Matrix) -> (Matrix, Matrix) {
        let (m, n) = (a.rows(), a.cols());
        if m < n {
            let ((q, square), r) = (self.qr(a.block(0..m, 0..m)), self.zeros(m, n));
            self.add(r.block(0..m, 0..m), 1.0, square.only(Part::Upper));
            self.add_product(r.block(0..m, m..n), 1.0, q.transposed(), a.block(0..m, m..n));
            return (q, r);
        }
        let (q, r) = (self.zeros(m, n), self.zeros(n, n));
        self.operation(Qr { matrix: a.layout }, &[q.array, r.array, a.array]);
        (q, r)
    }

    /// Fills two matrices of zeros, by loops.
    pub(super) fn reflect_to_triangle(&self, a: Matrix, q: Matrix, r: Matrix) {
        let (m, n) = (a.rows(), a.cols());
        // Reflection `k` is `I - weights[k] v vᵀ`, where `v` is 1 and then column `k` of `work` below the diagonal.
        let (work, weights) = (self.table(m, n, |i, j| a.at(i, j)), self.zeros(n, 1));
        let reflect = |k, target: Matrix, first_column| {
            self.steps(first_column, n, |j| {
                let [along] =
                    self.fold(k + 1, m, [target.at(k, j)], |i, [sum]| [sum + work.at(i, k) * target.at(i, j)]);
                let along = along * weights.at(k, 0);
                target.set(k, j, target.at(k, j) - along);
                self.steps(k + 1, m, |i| target.set(i, j, target.at(i, j) - along * work.at(i, k)));
            });
        };
        self.steps(0, n, |k| {
            let (head, largest) = (work.at(k, k), self.largest(k + 1, m, |i| work.at(i, k).abs()));
            let (is_done, scale) = (largest.equals(0.0), largest.max(head.abs()).or_one());
            let norm = self.sum(k, m, |i| (work.at(i, k) / scale).square()).sqrt() * scale;
            let diagonal = is_done.select(head, head.is_below(0.0).select(norm, -norm));
            weights.set(k, 0, (diagonal - head) / diagonal.or_one());
            self.steps(k + 1, m, |i| work.set(i, k, work.at(i, k) / (head - diagonal).or_one()));
            reflect(k, work, k + 1);
            r.set(k, k, diagonal);
            self.steps(k + 1, n, |j| r.set(k, j, work.at(k, j)));
        });
        self.fill(q.diagonal(), |_, _| self.num(1.0));
        self.steps(0, n, |step| {
            let k = self.num(n) - step - 1;
            reflect(k, q, k);
        });
    }
}

impl Qr {
    fn results(&self) -> [Layout; 2] {
        let Layout { rows, cols, .. } = self.matrix;
        [Layout::by_rows(rows, cols), Layout::by_rows(cols, cols)]
    }
}

impl Definition for Qr {
    fn name(&self) -> &'static str {
        "qr"
    }

    fn operands(&self) -> Vec<Operand> {
        let [q, r] = self.results().map(|result| Usage::Fills.on(result.span()));
        vec![q, r, Usage::Reads.on(self.matrix.span())]
    }

    fn flops(&self) -> f64 {
        let (m, n) = (self.matrix.rows as f64, self.matrix.cols as f64);
        4.0 * n * n * (m - n / 3.0)
    }

    fn expand(&self, code: &Code, arrays: &[Var]) {
        let [q, r] = [Q, R].map(|result| Matrix::view(arrays[result], self.results()[result]));
        code.reflect_to_triangle(Matrix::view(arrays[MATRIX], self.matrix), q, r);
    }

    fn trouble(&self) -> Option<Trouble> {
        Some(Trouble::InDerivative("the columns are not independent"))
    }

    fn rule_divides_by_zero(&self, code: &Code, arrays: &[Var], _: &[bool]) -> Atom {
        let r = Matrix::view(arrays[R], self.results()[R]);
        code.any(0, r.rows(), |i| r.at(i, i).equals(0.0)).atom
    }

    fn run(&self, task: Task, arrays: Arrays) -> Outcome {
        let (([q, r], [matrix]), layouts) = (arrays.split(), self.results());
        dense::qr(task, self.matrix.of(matrix), layouts[Q].of_mut(q), layouts[R].of_mut(r))
    }

    /// With `X = A' R⁻¹`, and `T` the upper triangle for which `Qᵀ X - T` is skew: `R' = T R` and `Q' = X - Q T`.
    fn forward(&self, rule: &Rule) {
        let (code, layouts) = (&rule.linear, self.results());
        let Some(da) = rule.tangent(MATRIX, self.matrix) else { return };
        let (q, r) = (rule.value(Q, layouts[Q]), rule.value(R, layouts[R]).only(Part::Upper));
        let x = code.divide_by_triangle(da, r);
        let projected = code.product(q.transposed(), x);
        let t = code.copy(projected.only(Part::Upper)).only(Part::Upper);
        code.add(t.only(Part::All), 1.0, projected.only(Part::StrictLower).transposed());
        if let Some(dr) = rule.tangent(R, layouts[R]) {
            code.add_product(dr, 1.0, t, r);
        }
        if let Some(dq) = rule.tangent(Q, layouts[Q]) {
            code.add(dq, 1.0, x);
            code.add_product(dq, -1.0, q, t);
        }
    }

    /// It skips a column that is zero below the diagonal, though the column's tangent is not.
    fn has_smooth_expansion(&self) -> bool {
        false
    }
}
