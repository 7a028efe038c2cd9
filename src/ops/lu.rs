//! `P A = L U` for a square `A`, with partial pivoting. `L` has ones on its diagonal, and shares a matrix with `U`.

use super::code::Code;
use super::dense::{Outcome, Task};
use super::launch::Arrays;
use super::num::Num;
use super::operation::{Definition, Operand, Usage};
use super::rule::Rule;
use super::{Layout, Matrix, Part};
use crate::term::{Scalar, Var};

const FACTORS: usize = 0;
const PIVOTS: usize = 1;
const MATRIX: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Lu {
    matrix: Layout,
    /// The program sees the factors, which have no derivative at a zero pivot. The expansion would make one up.
    is_exposed: bool,
}

/// A matrix with its factors.
#[derive(Clone, Copy)]
pub struct Factored {
    pub matrix: Matrix,
    pub factors: Matrix,
    /// Step `k` exchanged row `k` with row `pivots[k]`.
    pub pivots: Matrix,
}

impl Code<'_> {
    /// The factors, and for each of their rows the row of the matrix that it came from.
    pub fn lu(&self, matrix: Matrix) -> (Factored, Matrix) {
        let factored = self.factorise(Lu { matrix: matrix.layout, is_exposed: true }, matrix);
        let order = self.zeros_of(Scalar::Int, matrix.rows(), 1);
        self.fill(order, |row, _| row);
        factored.permute(self, order);
        (factored, order)
    }

    /// The factors, for a solve or a determinant.
    pub fn factored(&self, matrix: Matrix) -> Factored {
        self.factorise(Lu { matrix: matrix.layout, is_exposed: false }, matrix)
    }

    fn factorise(&self, lu: Lu, matrix: Matrix) -> Factored {
        let n = matrix.rows();
        let (factors, pivots) = (self.zeros(n, n), self.zeros_of(Scalar::Int, n, 1));
        self.operation(lu, &[factors.array, pivots.array, matrix.array]);
        Factored { matrix, factors, pivots }
    }
}

impl Factored {
    pub(super) fn new(matrix: Matrix, factors: Var, pivots: Var) -> Self {
        let n = matrix.rows();
        Self { matrix, factors: Matrix::new(factors, n, n), pivots: Matrix::new(pivots, n, 1) }
    }

    pub(super) fn lower(self) -> Matrix {
        self.factors.only(Part::StrictLower)
    }

    pub(super) fn upper(self) -> Matrix {
        self.factors.only(Part::Upper)
    }

    /// `x := P x`
    pub(super) fn permute(self, code: &Code, x: Matrix) {
        code.steps(0, x.rows(), |k| x.exchange_rows(k, self.pivots.at(k, 0)));
    }

    /// `x := Pᵀ x`
    pub(super) fn permute_back(self, code: &Code, x: Matrix) {
        code.steps(0, x.rows(), |step| {
            let k = code.num(x.rows()) - step - 1;
            x.exchange_rows(k, self.pivots.at(k, 0));
        });
    }

    /// The product of the pivots, with the sign of `P`.
    pub(super) fn determinant<'c, 'a>(self, code: &'c Code<'a>) -> Num<'c, 'a> {
        code.fold(0, self.factors.rows(), [code.num(1.0)], |k, [product]| {
            let pivot = self.factors.at(k, k);
            [product * self.pivots.at(k, 0).equals(k).select(pivot, -pivot)]
        })[0]
    }
}

pub(super) fn flops(order: usize) -> f64 {
    2.0 * (order as f64).powi(3) / 3.0
}

impl Definition for Lu {
    fn name(&self) -> &'static str {
        "lu"
    }

    fn operands(&self) -> Vec<Operand> {
        let n = self.matrix.rows;
        vec![Usage::Fills.on_first(n * n), Usage::Fills.on_first(n), Usage::Reads.on(self.matrix.span())]
    }

    fn flops(&self) -> f64 {
        flops(self.matrix.rows)
    }

    fn expand(&self, code: &Code, arrays: &[Var]) {
        let Factored { matrix, factors: lu, pivots } =
            Factored::new(Matrix::view(arrays[MATRIX], self.matrix), arrays[FACTORS], arrays[PIVOTS]);
        let n = matrix.rows();
        code.fill(lu, |i, j| matrix.at(i, j));
        code.steps(0, n, |k| {
            let [best, _] = code.fold(k + 1, n, [k, lu.at(k, k).abs()], |i, [best, largest]| {
                let size = lu.at(i, k).abs();
                let is_larger = size.is_above(largest);
                [is_larger.select(i, best), is_larger.select(size, largest)]
            });
            pivots.set(k, 0, best);
            lu.exchange_rows(k, best);
            // Below a zero pivot there are only zeros.
            let pivot = lu.at(k, k).or_one();
            code.steps(k + 1, n, |i| {
                let multiplier = lu.at(i, k) / pivot;
                lu.set(i, k, multiplier);
                code.steps(k + 1, n, |j| lu.set(i, j, lu.at(i, j) - multiplier * lu.at(k, j)));
            });
        });
    }

    fn run(&self, task: Task, arrays: Arrays) -> Outcome {
        let ([factors, pivots], [matrix]) = arrays.split();
        let mut lu = Layout::by_rows(self.matrix.rows, self.matrix.rows).of_mut(factors);
        lu.copy_from(self.matrix.of(matrix));
        pivots.iter_mut().zip(task.lu(lu)?).for_each(|(pivot, row)| *pivot = f64::from_bits(row as u64));
        Ok(())
    }

    /// With `F = L⁻¹ P A' U⁻¹`: `L' = L strict_lower(F)` and `U' = upper(F) U`.
    fn forward(&self, rule: &Rule) {
        let (code, n) = (&rule.linear, self.matrix.rows);
        let (Some(dlu), Some(da)) = (rule.tangent(FACTORS, Layout::by_rows(n, n)), rule.tangent(MATRIX, self.matrix))
        else {
            return;
        };
        let lu = Factored::new(da, rule.array(FACTORS), rule.array(PIVOTS));
        let permutation = rule.primal.identity(n);
        lu.permute(&rule.primal, permutation);
        let f = code.divide_by_triangle(code.solve_triangular(lu.lower(), code.product(permutation, da)), lu.upper());
        code.add(dlu, 1.0, f.only(Part::StrictLower));
        code.add_product(dlu, 1.0, lu.lower(), f.only(Part::StrictLower));
        code.add_product(dlu, 1.0, f.only(Part::Upper), lu.upper());
    }

    fn has_smooth_expansion(&self) -> bool {
        !self.is_exposed
    }
}
