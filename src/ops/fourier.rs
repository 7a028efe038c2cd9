//! The discrete Fourier transform of each row of a complex matrix, forward or backward, and not normalised.
//!
//! An array holds all the real parts, and then all the imaginary ones. As a map on those reals, the transpose of either
//! direction is the other.

use super::code::Code;
use super::dense::{Outcome, Task};
use super::launch::Arrays;
use super::operation::{Definition, Operand, Usage};
use super::rule::{Rule, Transposition};
use super::{Layout, Matrix};
use crate::term::{Prim, Var};
use std::f64::consts::TAU;

const RESULT: usize = 0;
const SIGNAL: usize = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fourier {
    rows: usize,
    len: usize,
    is_backward: bool,
}

impl Code<'_> {
    /// `y[k] = Σ x[j] exp(∓2πi j k / len)` in each row. Gives the real parts and the imaginary ones.
    pub fn fourier(&self, signal: Var, rows: usize, len: usize, is_backward: bool) -> Var {
        let result = self.zeros(2 * rows, len).array;
        self.operation(Fourier { rows, len, is_backward }, &[result, signal]);
        result
    }
}

impl Fourier {
    fn planes(&self, array: Var) -> [Matrix; 2] {
        let Self { rows, len, .. } = *self;
        [0..rows, rows..2 * rows].map(|plane| Matrix::new(array, 2 * rows, len).block(plane, 0..len))
    }
}

impl Definition for Fourier {
    fn name(&self) -> &'static str {
        if self.is_backward { "ifft" } else { "fft" }
    }

    fn operands(&self) -> Vec<Operand> {
        [Usage::Fills, Usage::Reads].map(|usage| usage.on_first(2 * self.rows * self.len)).to_vec()
    }

    fn flops(&self) -> f64 {
        5.0 * (self.rows * self.len) as f64 * (self.len.max(1) as f64).log2()
    }

    fn size(&self) -> f64 {
        4.0 * self.rows.max(1) as f64 * (self.len as f64).powi(2)
    }

    /// The sum as it stands, with a table of the roots of unity.
    fn expand(&self, code: &Code, arrays: &[Var]) {
        let ([re, im], [x, y]) = (self.planes(arrays[RESULT]), self.planes(arrays[SIGNAL]));
        let (len, roots) = (self.len, code.zeros(self.len, 2));
        for power in 0..len {
            let (sin, cos) = root_of_unity(power, len);
            roots.set(code.num(power), 0, cos);
            roots.set(code.num(power), 1, if self.is_backward { sin } else { -sin });
        }
        code.each(0, self.rows, |row| {
            code.each(0, len, |k| {
                let [real, imaginary] = code.fold(0, len, [code.num(0.0); 2], |j, [real, imaginary]| {
                    let power = (j * k).join(Prim::IntMod, len);
                    let (cos, sin, x, y) = (roots.at(power, 0), roots.at(power, 1), x.at(row, j), y.at(row, j));
                    [real + cos * x - sin * y, imaginary + sin * x + cos * y]
                });
                re.set(row, k, real);
                im.set(row, k, imaginary);
            });
        });
    }

    fn run(&self, task: Task, arrays: Arrays) -> Outcome {
        let ([result], [signal]) = arrays.split();
        let half = self.rows * self.len;
        task.transform(self.len, self.is_backward, result.split_at_mut(half).into(), signal.split_at(half).into())
    }

    fn forward(&self, rule: &Rule) {
        if let (Some(result), Some(signal)) = (rule.tangent_array(RESULT), rule.tangent_array(SIGNAL)) {
            rule.linear.operation(*self, &[result, signal]);
        }
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn transpose(&self, at: &Transposition) {
        let (opposite, layout) =
            (Self { is_backward: !self.is_backward, ..*self }, Layout::by_rows(2 * self.rows, self.len));
        at.add(layout, |sum| at.code.operation(opposite, &[sum.array, at.seed]));
    }
}

/// The sine and the cosine of `power / len` of a turn, which are exact at each quarter.
fn root_of_unity(power: usize, len: usize) -> (f64, f64) {
    let (quarters, rest) = (4 * power / len, 4 * power % len);
    let (sin, cos) = (TAU / 4.0 * rest as f64 / len as f64).sin_cos();
    [(sin, cos), (cos, -sin), (-sin, -cos), (-cos, sin)][quarters]
}
