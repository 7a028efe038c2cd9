//! A triangular solve: `result = triangle⁻¹ given`. A strict triangle has ones on its diagonal.

use super::code::Code;
use super::dense::{Outcome, Task, Triangle};
use super::launch::Arrays;
use super::operation::{Definition, Operand, Trouble, Usage};
use super::rule::{Rule, Transposition};
use super::{Layout, Matrix, Part};
use crate::term::Var;

const RESULT: usize = 0;
const GIVEN: usize = 1;
const TRIANGLE: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TriangularSolve {
    result: Layout,
    given: Layout,
    triangle: Layout,
    part: Part,
}

impl Code<'_> {
    /// `triangle⁻¹ given`, which lies as `given` does. With a zero on the diagonal it is all NaN.
    pub fn solve_triangular(&self, triangle: Matrix, given: Matrix) -> Matrix {
        let result = self.zeros_like(given);
        self.solve_triangular_into(result, triangle, given);
        result
    }

    /// `given triangle⁻¹`
    pub(super) fn divide_by_triangle(&self, given: Matrix, triangle: Matrix) -> Matrix {
        self.solve_triangular(triangle.transposed(), given.transposed()).transposed()
    }

    fn solve_triangular_into(&self, result: Matrix, triangle: Matrix, given: Matrix) {
        debug_assert!(triangle.part != Part::All && given.part == Part::All);
        let solve = TriangularSolve {
            result: result.layout,
            given: given.layout,
            triangle: triangle.layout,
            part: triangle.part,
        };
        self.operation(solve, &[result.array, given.array, triangle.array]);
    }

    /// Solves in place, by loops. An upper triangle is a lower one, read from its far corner.
    pub(super) fn substitute(&self, mut triangle: Matrix, mut x: Matrix) {
        if triangle.part.is_upper() {
            triangle.layout = triangle.layout.upside_down().transposed().upside_down().transposed();
            x.layout = x.layout.upside_down();
        }
        let is_singular =
            (!triangle.part.is_strict()).then(|| self.any(0, x.rows(), |i| triangle.at(i, i).equals(0.0)));
        self.steps(0, x.rows(), |i| {
            let divisor = is_singular.map(|is_singular| is_singular.select(f64::NAN, triangle.at(i, i)));
            self.steps(0, x.cols(), |j| {
                let [rest] = self.fold(0, i, [x.at(i, j)], |k, [rest]| [rest - triangle.at(i, k) * x.at(k, j)]);
                x.set(i, j, divisor.map_or(rest, |divisor| rest / divisor));
            });
        });
    }
}

impl Definition for TriangularSolve {
    fn name(&self) -> &'static str {
        if self.part.is_upper() { "solve_upper" } else { "solve_lower" }
    }

    fn operands(&self) -> Vec<Operand> {
        let Self { result, given, triangle, .. } = self;
        vec![Usage::Fills.on(result.span()), Usage::Reads.on(given.span()), Usage::Reads.on(triangle.span())]
    }

    fn flops(&self) -> f64 {
        (self.given.rows as f64).powi(2) * self.given.cols as f64
    }

    fn expand(&self, code: &Code, arrays: &[Var]) {
        let (result, given) = (Matrix::view(arrays[RESULT], self.result), Matrix::view(arrays[GIVEN], self.given));
        code.fill(result, |i, j| given.at(i, j));
        code.substitute(Matrix::view(arrays[TRIANGLE], self.triangle).only(self.part), result);
    }

    fn trouble(&self) -> Option<Trouble> {
        Some(Trouble::SINGULAR)
    }

    fn run(&self, task: Task, arrays: Arrays) -> Outcome {
        let ([result], [given, triangle]) = arrays.split();
        let mut x = self.result.of_mut(result);
        x.copy_from(self.given.of(given));
        let (is_upper, is_unit) = (self.part.is_upper(), self.part.is_strict());
        task.substitute(Triangle { matrix: self.triangle.of(triangle), is_upper, is_unit }, x)
    }

    /// `X' = T⁻¹ (B' - T' X)`
    fn forward(&self, rule: &Rule) {
        let Some(result) = rule.tangent(RESULT, self.result) else { return };
        let (code, mut given) = (&rule.linear, rule.tangent(GIVEN, self.given));
        if let Some(triangle) = rule.tangent(TRIANGLE, self.triangle) {
            let rest = given.map_or_else(|| code.zeros_like(result), |given| code.copy(given));
            code.add_product(rest, -1.0, triangle.only(self.part), rule.value(RESULT, self.result));
            given = Some(rest);
        }
        let Some(given) = given else { return };
        code.solve_triangular_into(result, rule.value(TRIANGLE, self.triangle).only(self.part), given);
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn transpose(&self, at: &Transposition) {
        let triangle = Matrix::view(at.factors[0], self.triangle).only(self.part).transposed();
        at.add(self.given, |sum| at.code.solve_triangular_into(sum, triangle, Matrix::view(at.seed, self.result)));
    }
}
