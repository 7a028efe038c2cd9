//! `log |det A|`, with the factors of `A` at hand. Like a solve, it has its derivative by `A`.

use super::code::Code;
use super::dense::{Outcome, Task};
use super::launch::Arrays;
use super::lu::{self, Factored};
use super::num::Num;
use super::operation::{Definition, Operand, Trouble, Usage};
use super::rule::Rule;
use super::{Layout, Matrix, Unary};
use crate::term::Var;

const RESULT: usize = 0;
const MATRIX: usize = 1;
const FACTORS: usize = 2;
const PIVOTS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LogDet {
    matrix: Layout,
}

impl<'a> Code<'a> {
    pub fn logdet(&self, a: Factored) -> Num<'_, 'a> {
        let result = self.zeros(1, 1);
        let arrays = [result, a.matrix, a.factors, a.pivots].map(|matrix| matrix.array);
        self.operation(LogDet { matrix: a.matrix.layout }, &arrays);
        result.at(self.num(0), 0)
    }
}

impl Definition for LogDet {
    fn name(&self) -> &'static str {
        "logdet"
    }

    fn operands(&self) -> Vec<Operand> {
        let n = self.matrix.rows;
        vec![
            Usage::Fills.on_first(1),
            Usage::Reads.on(self.matrix.span()),
            Usage::Consults.on_first(n * n),
            Usage::Consults.on_first(n),
        ]
    }

    fn flops(&self) -> f64 {
        3.0 * self.matrix.rows as f64
    }

    fn size(&self) -> f64 {
        self.flops() + lu::flops(self.matrix.rows)
    }

    fn expand(&self, code: &Code, arrays: &[Var]) {
        let n = self.matrix.rows;
        let factors = Matrix::new(arrays[FACTORS], n, n);
        let sum = code.sum(0, n, |k| factors.at(k, k).abs().log());
        Matrix::new(arrays[RESULT], 1, 1).set(code.num(0), 0, sum);
    }

    fn trouble(&self) -> Option<Trouble> {
        Some(Trouble::SINGULAR)
    }

    fn run(&self, _: Task, arrays: Arrays) -> Outcome {
        let ([result], [_, factors, _]) = arrays.split();
        let pivots = factors.iter().step_by(self.matrix.rows + 1);
        result[0] = pivots.fold(0.0, |sum, pivot| sum + Unary::Log.scalar()(pivot.abs()));
        Ok(())
    }

    /// `y' = Σ A⁻ᵀ ∘ A'`
    fn forward(&self, rule: &Rule) {
        let (Some(dy), Some(da)) = (rule.tangent(RESULT, Layout::by_rows(1, 1)), rule.tangent(MATRIX, self.matrix))
        else {
            return;
        };
        let a = Factored::new(rule.value(MATRIX, self.matrix), rule.array(FACTORS), rule.array(PIVOTS));
        // By columns, so that its transpose lies as `A'` does.
        let inverse = rule.primal.solve(a, rule.primal.identity(da.rows()).transposed());
        rule.linear.add_entrywise(dy.spread(da), 1.0, da, inverse.transposed());
    }
}
