//! The lower factor `L` of `A = L Lᵀ`, from the lower triangle of `A`.

use super::code::Code;
use super::dense::{Outcome, Task};
use super::launch::Arrays;
use super::operation::{Definition, Operand, Trouble, Usage};
use super::rule::Rule;
use super::{Layout, Matrix, Part};
use crate::term::Var;

const FACTOR: usize = 0;
const MATRIX: usize = 1;

/// How often the rule halves a large matrix.
const HALVINGS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cholesky {
    matrix: Layout,
}

impl Code<'_> {
    /// Unless the matrix is positive definite, the whole triangle is NaN.
    pub fn cholesky(&self, matrix: Matrix) -> Matrix {
        let factor = self.zeros(matrix.rows(), matrix.rows());
        self.operation(Cholesky { matrix: matrix.layout }, &[factor.array, matrix.array]);
        factor
    }
}

impl Cholesky {
    fn factor(&self) -> Layout {
        Layout::by_rows(self.matrix.rows, self.matrix.rows)
    }
}

impl Definition for Cholesky {
    fn name(&self) -> &'static str {
        "cholesky"
    }

    fn operands(&self) -> Vec<Operand> {
        vec![Usage::Fills.on(self.factor().span()), Usage::Reads.on(self.matrix.span())]
    }

    fn flops(&self) -> f64 {
        (self.matrix.rows as f64).powi(3) / 3.0
    }

    fn expand(&self, code: &Code, arrays: &[Var]) {
        let (l, a) = (Matrix::view(arrays[FACTOR], self.factor()), Matrix::view(arrays[MATRIX], self.matrix));
        let n = a.rows();
        let [least] = code.fold(0, n, [code.num(1.0)], |j, [least]| {
            let rest = |i| code.fold(0, j, [a.at(i, j)], |k, [rest]| [rest - l.at(i, k) * l.at(j, k)])[0];
            let pivot = rest(j);
            let root = pivot.sqrt();
            l.set(j, j, root);
            code.steps(j + 1, n, |i| l.set(i, j, rest(i) / root));
            [least.min(root.frozen())]
        });
        // A NaN that is computed, and not a constant, keeps its cause for the warning.
        #[expect(clippy::eq_op, reason = "it is 1, unless a root is 0 or NaN")]
        let verdict = least / least;
        code.steps(0, n, |i| code.steps(0, i + 1, |j| l.set(i, j, l.at(i, j) * verdict)));
    }

    fn trouble(&self) -> Option<Trouble> {
        Some(Trouble::InValue("the matrix is not positive definite"))
    }

    fn run(&self, task: Task, arrays: Arrays) -> Outcome {
        let ([factor], [matrix]) = arrays.split();
        let (mut l, n) = (self.factor().of_mut(factor), self.matrix.rows);
        l.copy_from_triangular_lower(self.matrix.of(matrix));
        if !task.cholesky(l)? {
            (0..n).for_each(|row| factor[row * n..][..=row].fill(f64::NAN));
        }
        Ok(())
    }

    fn forward(&self, rule: &Rule) {
        let (Some(dl), Some(da)) = (rule.tangent(FACTOR, self.factor()), rule.tangent(MATRIX, self.matrix)) else {
            return;
        };
        add_tangent(&rule.linear, dl, rule.value(FACTOR, self.factor()), da, HALVINGS);
    }
}

/// Differentiates the factorisation by halves, which takes 2n³/3 flops in the limit, where the formula takes 7n³/3.
///
/// ```text
/// L₂₁' = (A₂₁' - L₂₁ L₁₁'ᵀ) L₁₁⁻ᵀ        (L₂₂ L₂₂ᵀ)' = A₂₂' - L₂₁' L₂₁ᵀ - L₂₁ L₂₁'ᵀ
/// ```
fn add_tangent(code: &Code, dl: Matrix, l: Matrix, da: Matrix, halvings: u32) {
    let n = l.rows();
    if halvings == 0 || n < code.arena().tuning.halved_cholesky {
        return add_tangent_by_formula(code, dl, l, da);
    }
    let half = n / 2;
    let quarters = |m: Matrix| [m.block(0..half, 0..half), m.block(half..n, 0..half), m.block(half..n, half..n)];
    let ([dl11, dl21, dl22], [l11, l21, l22], [da11, da21, da22]) = (quarters(dl), quarters(l), quarters(da));

    let first = code.zeros(half, half);
    add_tangent(code, first, l11, da11, halvings - 1);
    code.add(dl11, 1.0, first.only(Part::Lower));

    let rest = code.copy(da21);
    code.add_product(rest, -1.0, l21, first.only(Part::Lower).transposed());
    let below = code.divide_by_triangle(rest, l11.only(Part::Lower).transposed());
    code.add(dl21, 1.0, below);

    let complement = code.copy(da22.only(Part::Lower));
    code.add_product(complement.only(Part::Lower), -1.0, below, l21.transposed());
    code.add_product(complement.only(Part::Lower), -1.0, l21, below.transposed());
    add_tangent(code, dl22, l22, complement, halvings - 1);
}

/// `L' = L Φ(L⁻¹ A' L⁻ᵀ)`, where Φ keeps the lower triangle and halves the diagonal.
fn add_tangent_by_formula(code: &Code, dl: Matrix, l: Matrix, da: Matrix) {
    let (dl, l) = (dl.only(Part::Lower), l.only(Part::Lower));
    let symmetric = code.copy(da.only(Part::Lower));
    code.add(symmetric, 1.0, da.only(Part::StrictLower).transposed());
    let whitened = code.divide_by_triangle(code.solve_triangular(l, symmetric), l.transposed());
    code.add_product(dl, 1.0, l, whitened.only(Part::StrictLower));
    code.add_entrywise(dl, 0.5, l, whitened.diagonal().transposed().spread(l));
}
