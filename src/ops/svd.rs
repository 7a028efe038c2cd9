//! The thin `A = U diag(s) Vᵀ`, with `s` falling. The operation's matrix is not wide.

use super::code::Code;
use super::dense::{self, Outcome, Task};
use super::launch::Arrays;
use super::operation::{Definition, Operand, Trouble, Usage};
use super::rule::Rule;
use super::{Layout, Matrix};
use crate::term::{Atom, Var};

const U: usize = 0;
const S: usize = 1;
const V: usize = 2;
const MATRIX: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Svd {
    matrix: Layout,
    /// The program's matrix is the transpose. That decides which of `U` and `V` lies by columns.
    is_turned: bool,
}

impl Code<'_> {
    /// `(U, s, Vᵀ)`, by rows. In each vector of the shorter sort, the entry of largest size is positive.
    pub fn svd(&self, a: Matrix) -> (Matrix, Matrix, Matrix) {
        let (rank, is_turned) = (a.rows().min(a.cols()), a.rows() < a.cols());
        let (u, s, vt) = (self.zeros(a.rows(), rank), self.zeros(rank, 1), self.zeros(rank, a.cols()));
        if is_turned {
            self.operation(Svd { matrix: a.layout.transposed(), is_turned }, &[vt.array, s.array, u.array, a.array]);
        } else {
            self.operation(Svd { matrix: a.layout, is_turned }, &[u.array, s.array, vt.array, a.array]);
        }
        (u, s, vt)
    }
}

impl Svd {
    fn results(&self) -> [Layout; 3] {
        let Layout { rows: m, cols: n, .. } = self.matrix;
        match self.is_turned {
            false => [Layout::by_rows(m, n), Layout::by_rows(n, 1), Layout::by_rows(n, n).transposed()],
            true => [Layout::by_rows(n, m).transposed(), Layout::by_rows(n, 1), Layout::by_rows(n, n)],
        }
    }
}

impl Definition for Svd {
    fn name(&self) -> &'static str {
        "svd"
    }

    fn operands(&self) -> Vec<Operand> {
        let [u, s, v] = self.results().map(|result| Usage::Fills.on(result.span()));
        vec![u, s, v, Usage::Reads.on(self.matrix.span())]
    }

    fn flops(&self) -> f64 {
        let (m, n) = (self.matrix.rows as f64, self.matrix.cols as f64);
        n * n * (6.0 * m + 5.0 * n)
    }

    /// Starting from `Q R` keeps `U` orthonormal even where a singular value is 0.
    fn expand(&self, code: &Code, arrays: &[Var]) {
        let [u, s, v] = [U, S, V].map(|result| Matrix::view(arrays[result], self.results()[result]));
        let (a, work) = (Matrix::view(arrays[MATRIX], self.matrix), code.zeros(v.rows(), v.rows()));
        code.reflect_to_triangle(a, u, work);
        code.fill(v.diagonal(), |_, _| code.num(1.0));
        code.diagonalise(Some(u), work, v);
        let verdict = code.verdict_on(a);
        code.steps(0, s.rows(), |j| {
            let (size, sign) = (work.at(j, j).abs(), work.at(j, j).is_below(0.0).select(-1.0, 1.0));
            s.set(j, 0, size * verdict);
            code.steps(0, u.rows(), |i| u.set(i, j, u.at(i, j) * sign));
        });
        code.sort_spectrum(s, &[u, v], false);
        code.fix_signs(&[v, u], verdict);
    }

    fn trouble(&self) -> Option<Trouble> {
        Some(Trouble::InDerivative("two singular values are equal, or one is 0"))
    }

    fn rule_divides_by_zero(&self, code: &Code, arrays: &[Var], has_tangent: &[bool]) -> Atom {
        let s = Matrix::view(arrays[S], self.results()[S]);
        let has_repeats = code.any(1, s.rows(), |i| s.at(i, 0).equals(s.at(i - 1, 0)));
        let has_zero = code.any(0, s.rows(), |i| s.at(i, 0).equals(0.0));
        ((has_repeats | (has_zero & (self.matrix.rows > s.rows()))) & (has_tangent[U] || has_tangent[V])).atom
    }

    fn run(&self, _: Task, arrays: Arrays) -> Outcome {
        let (([u, s, v], [matrix]), layouts) = (arrays.split(), self.results());
        dense::svd(self.matrix.of(matrix), layouts[U].of_mut(u), layouts[S].of_mut(s), layouts[V].of_mut(v))
    }

    /// With `P = Uᵀ A' V`, `S = diag s`, and `G[i, j] = 1 / (s[j]² - s[i]²)` off the diagonal:
    ///
    /// ```text
    /// s' = diag P      V' = V (G ∘ (S P + Pᵀ S))      U' = U (G ∘ (P S + S Pᵀ)) + (A' V - U P) S⁻¹
    /// ```
    fn forward(&self, rule: &Rule) {
        let (code, layouts, n) = (&rule.linear, self.results(), self.matrix.cols);
        let Some(da) = rule.tangent(MATRIX, self.matrix) else { return };
        let [ds, du, dv] = [S, U, V].map(|result| rule.tangent(result, layouts[result]));
        let [u, v] = [U, V].map(|result| rule.value(result, layouts[result]));
        let moved = code.product(da, v);
        if let Some(ds) = ds {
            code.add_entrywise(ds.transposed().spread(u), 1.0, moved, u);
        }
        if du.is_none() && dv.is_none() {
            return;
        }
        let (p, s) = (code.product(u.transposed(), moved), rule.value(S, layouts[S]));
        // `G[i, j] s[j]`. Its transpose is `-G[i, j] s[i]`.
        let weights = rule.primal.table(n, n, |i, j| {
            let (is_diagonal, si, sj) = (i.equals(j), s.at(i, 0), s.at(j, 0));
            is_diagonal.select(0.0, sj) / is_diagonal.select(1.0, sj + si) / is_diagonal.select(1.0, sj - si)
        });
        let add_turn = |into: Matrix, vectors: Matrix, p: Matrix| {
            let (half, turn) = (code.zeros(n, n), code.zeros(n, n));
            code.add_entrywise(half, 1.0, p, weights);
            code.add(turn, 1.0, half);
            code.add(turn, -1.0, half.transposed());
            code.add_product(into, 1.0, vectors, turn);
        };
        dv.into_iter().for_each(|dv| add_turn(dv, v, p.transposed()));
        du.into_iter().for_each(|du| add_turn(du, u, p));
        if let Some(du) = du.filter(|du| du.rows() > n) {
            let (outside, reciprocals) =
                (code.copy(moved), rule.primal.table(1, n, |_, j| j.code.num(1.0) / s.at(j, 0)));
            code.add_product(outside, -1.0, u, p);
            code.add_entrywise(du, 1.0, outside, reciprocals.spread(u));
        }
    }

    fn has_smooth_expansion(&self) -> bool {
        false
    }
}
