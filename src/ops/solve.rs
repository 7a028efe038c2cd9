//! A general solve, `result = A⁻¹ given` or `A⁻ᵀ given`, with the factors of `A` at hand.
//!
//! Its derivative goes by `A` and not by the factors, so it costs one more solve, and no more factorising.

use super::code::Code;
use super::dense::{Outcome, Task, Triangle, exchange_rows};
use super::launch::Arrays;
use super::lu::{self, Factored};
use super::operation::{Definition, Operand, Trouble, Usage};
use super::rule::{Rule, Transposition};
use super::{Layout, Matrix};
use crate::term::Var;

const RESULT: usize = 0;
const GIVEN: usize = 1;
const MATRIX: usize = 2;
const FACTORS: usize = 3;
const PIVOTS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Solve {
    result: Layout,
    given: Layout,
    matrix: Layout,
    is_transposed: bool,
}

impl Code<'_> {
    /// `A⁻¹ given`, which lies as `given` does. With a zero pivot it is all NaN.
    pub fn solve(&self, a: Factored, given: Matrix) -> Matrix {
        let result = self.zeros_like(given);
        self.solve_into(result, a, false, given);
        result
    }

    pub fn inverse(&self, a: Factored) -> Matrix {
        self.solve(a, self.identity(a.matrix.rows()))
    }

    fn solve_into(&self, result: Matrix, a: Factored, is_transposed: bool, given: Matrix) {
        let solve = Solve { result: result.layout, given: given.layout, matrix: a.matrix.layout, is_transposed };
        self.operation(solve, &[result, given, a.matrix, a.factors, a.pivots].map(|matrix| matrix.array));
    }
}

impl Solve {
    fn factored(&self, array: impl Fn(usize) -> Var) -> Factored {
        Factored::new(Matrix::view(array(MATRIX), self.matrix), array(FACTORS), array(PIVOTS))
    }
}

impl Definition for Solve {
    fn name(&self) -> &'static str {
        if self.is_transposed { "solve_transposed" } else { "solve" }
    }

    fn operands(&self) -> Vec<Operand> {
        let n = self.matrix.rows;
        vec![
            Usage::Fills.on(self.result.span()),
            Usage::Reads.on(self.given.span()),
            Usage::Reads.on(self.matrix.span()),
            Usage::Consults.on_first(n * n),
            Usage::Consults.on_first(n),
        ]
    }

    fn flops(&self) -> f64 {
        2.0 * (self.given.rows as f64).powi(2) * self.given.cols as f64
    }

    fn size(&self) -> f64 {
        self.flops() + lu::flops(self.matrix.rows)
    }

    fn expand(&self, code: &Code, arrays: &[Var]) {
        let (x, given) = (Matrix::view(arrays[RESULT], self.result), Matrix::view(arrays[GIVEN], self.given));
        let a = self.factored(|operand| arrays[operand]);
        code.fill(x, |i, j| given.at(i, j));
        if self.is_transposed {
            code.substitute(a.upper().transposed(), x);
            code.substitute(a.lower().transposed(), x);
            a.permute_back(code, x);
        } else {
            a.permute(code, x);
            code.substitute(a.lower(), x);
            code.substitute(a.upper(), x);
        }
    }

    fn trouble(&self) -> Option<Trouble> {
        Some(Trouble::SINGULAR)
    }

    fn run(&self, task: Task, arrays: Arrays) -> Outcome {
        let ([result], [given, _, factors, pivots]) = arrays.split();
        let (mut x, matrix) = (self.result.of_mut(result), Layout::by_rows(pivots.len(), pivots.len()).of(factors));
        let [lower, upper] = [false, true].map(|is_upper| Triangle { matrix, is_upper, is_unit: !is_upper });
        let exchanges = pivots.iter().map(|pivot| pivot.to_bits() as usize).enumerate();
        x.copy_from(self.given.of(given));
        if self.is_transposed {
            task.substitute(upper.transposed(), x.as_mut())?;
            task.substitute(lower.transposed(), x.as_mut())?;
            exchange_rows(x, exchanges.rev());
            Ok(())
        } else {
            exchange_rows(x.as_mut(), exchanges);
            task.substitute(lower, x.as_mut())?;
            task.substitute(upper, x)
        }
    }

    /// `X' = A⁻¹ (B' - A' X)`
    fn forward(&self, rule: &Rule) {
        let Some(result) = rule.tangent(RESULT, self.result) else { return };
        let (code, mut given) = (&rule.linear, rule.tangent(GIVEN, self.given));
        if let Some(matrix) = rule.tangent(MATRIX, self.matrix) {
            let rest = given.map_or_else(|| code.zeros_like(result), |given| code.copy(given));
            let matrix = if self.is_transposed { matrix.transposed() } else { matrix };
            code.add_product(rest, -1.0, matrix, rule.value(RESULT, self.result));
            given = Some(rest);
        }
        let Some(given) = given else { return };
        code.solve_into(result, self.factored(|operand| rule.array(operand)), self.is_transposed, given);
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn transpose(&self, at: &Transposition) {
        let (a, seed) = (self.factored(|operand| at.factors[operand - MATRIX]), Matrix::view(at.seed, self.result));
        at.add(self.given, |sum| at.code.solve_into(sum, a, !self.is_transposed, seed));
    }
}
