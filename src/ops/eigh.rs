//! `A = V diag(w) Vᵀ`, from the lower triangle of a symmetric `A`, with `w` rising.

use super::code::Code;
use super::dense::{self, Outcome, Task};
use super::launch::Arrays;
use super::operation::{Definition, Operand, Trouble, Usage};
use super::rule::Rule;
use super::{Layout, Matrix, Part};
use crate::term::{Atom, Var};

const VALUES: usize = 0;
const VECTORS: usize = 1;
const MATRIX: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Eigh {
    matrix: Layout,
}

impl Code<'_> {
    /// `(w, V)`, by rows. The entry of largest size in each vector is positive.
    pub fn eigh(&self, a: Matrix) -> (Matrix, Matrix) {
        let (values, vectors) = (self.zeros(a.rows(), 1), self.zeros(a.rows(), a.rows()));
        self.operation(Eigh { matrix: a.layout }, &[values.array, vectors.array, a.array]);
        (values, vectors)
    }
}

impl Eigh {
    fn results(&self) -> [Layout; 2] {
        [1, self.matrix.rows].map(|cols| Layout::by_rows(self.matrix.rows, cols))
    }
}

impl Definition for Eigh {
    fn name(&self) -> &'static str {
        "eigh"
    }

    fn operands(&self) -> Vec<Operand> {
        let [values, vectors] = self.results().map(|result| Usage::Fills.on(result.span()));
        vec![values, vectors, Usage::Reads.on(self.matrix.span())]
    }

    fn flops(&self) -> f64 {
        5.0 * (self.matrix.rows as f64).powi(3)
    }

    fn expand(&self, code: &Code, arrays: &[Var]) {
        let [values, vectors] = [VALUES, VECTORS].map(|result| Matrix::view(arrays[result], self.results()[result]));
        let (a, n) = (Matrix::view(arrays[MATRIX], self.matrix), self.matrix.rows);
        let work = code.table(n, n, |i, j| a.at(i.max(j), i.min(j)));
        let verdict = code.verdict_on(work);
        code.fill(vectors.diagonal(), |_, _| code.num(1.0));
        code.diagonalise(None, work, vectors);
        code.fill(values, |i, _| work.at(i, i) * verdict);
        code.sort_spectrum(values, &[vectors], true);
        code.fix_signs(&[vectors], verdict);
    }

    fn trouble(&self) -> Option<Trouble> {
        Some(Trouble::InDerivative("two eigenvalues are equal"))
    }

    fn rule_divides_by_zero(&self, code: &Code, arrays: &[Var], has_tangent: &[bool]) -> Atom {
        let w = Matrix::view(arrays[VALUES], self.results()[VALUES]);
        (code.any(1, w.rows(), |i| w.at(i, 0).equals(w.at(i - 1, 0))) & has_tangent[VECTORS]).atom
    }

    fn run(&self, task: Task, arrays: Arrays) -> Outcome {
        let (([values, vectors], [matrix]), layouts) = (arrays.split(), self.results());
        dense::eigh(task, self.matrix.of(matrix), layouts[VALUES].of_mut(values), layouts[VECTORS].of_mut(vectors))
    }

    /// With `M = Vᵀ A' V`: `w' = diag M` and `V' = V (G ∘ M)`, where `G[i, j] = 1 / (w[j] - w[i])` off the diagonal.
    ///
    /// Only `V'` divides by the gaps, so a function of the values alone does not.
    fn forward(&self, rule: &Rule) {
        let (code, layouts, n) = (&rule.linear, self.results(), self.matrix.rows);
        let Some(da) = rule.tangent(MATRIX, self.matrix) else { return };
        let v = rule.value(VECTORS, layouts[VECTORS]);
        // `A'` is `H + Hᵀ`, where `H` is its lower triangle with half of its diagonal.
        let half = code.product(da.only(Part::StrictLower), v);
        code.add_entrywise(half, 0.5, da.diagonal().spread(v), v);
        if let Some(dw) = rule.tangent(VALUES, layouts[VALUES]) {
            code.add_entrywise(dw.transposed().spread(v), 2.0, half, v);
        }
        if let Some(dv) = rule.tangent(VECTORS, layouts[VECTORS]) {
            let w = rule.value(VALUES, layouts[VALUES]);
            let gaps = rule.primal.table(n, n, |i, j| {
                let is_diagonal = i.equals(j);
                is_diagonal.select(0.0, 1.0) / is_diagonal.select(1.0, w.at(j, 0) - w.at(i, 0))
            });
            let projected = code.product(v.transposed(), half);
            let (symmetric, turn) = (code.copy(projected), code.zeros(n, n));
            code.add(symmetric, 1.0, projected.transposed());
            code.add_entrywise(turn, 1.0, symmetric, gaps);
            code.add_product(dv, 1.0, v, turn);
        }
    }

    /// A diagonal matrix takes no rotation, though its tangent does.
    fn has_smooth_expansion(&self) -> bool {
        false
    }
}
