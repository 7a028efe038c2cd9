//! A general contraction: `result[r] += weight * left[l] * right[s]`, summed over a box of indices.
//!
//! Each of the three positions is an affine function of the indices. Matrix products, batches, traces, products element
//! by element and convolutions differ in their strides alone, and the transpose only swaps the roles of two arrays.

use super::code::Code;
use super::dense::{Outcome, Task};
use super::launch::Arrays;
use super::matrix::span;
use super::num::Num;
use super::operation::{Definition, Operand, Usage};
use super::products::Products;
use super::rule::{Rule, Transposition};
use super::{Matrix, Part, is_large_product};
use crate::term::{Prim, Var, Write};
use crate::tuning::Tuning;

pub const MOST_AXES: usize = 8;

/// The operands, in order. Without a right one it adds a multiple of the left.
pub(super) const RESULT: usize = 0;
pub(super) const LEFT: usize = 1;
pub(super) const RIGHT: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Contraction {
    /// Those past the rank have length 1.
    pub(super) axes: [Axis; MOST_AXES],
    pub(super) offsets: [i64; 3],
    /// They cut the box down to triangles.
    pub(super) bounds: [Option<Bound>; 3],
    weight: u64,
    pub(super) has_right: bool,
    pub(super) product: Product,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Axis {
    pub len: usize,
    /// In the result, the left operand and the right one.
    pub strides: [i64; 3],
}

impl Axis {
    pub(super) const NONE: Self = Self { len: 1, strides: [0; 3] };
}

/// The index of axis `low` is at most that of axis `high`, less `gap`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Bound {
    pub low: usize,
    pub high: usize,
    pub gap: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Product {
    Plain,
    /// `*.`, of a tangent and a factor.
    Linear,
    /// The same, where zero times anything is 0.
    Careful,
}

impl Contraction {
    /// # Panics
    /// With more than [`MOST_AXES`] axes.
    pub fn new(axes: &[Axis], offsets: [i64; 3]) -> Self {
        let mut all = [Axis::NONE; MOST_AXES];
        all[..axes.len()].copy_from_slice(axes);
        Self { axes: all, offsets, bounds: [None; 3], weight: 1f64.to_bits(), has_right: true, product: Product::Plain }
    }

    pub(super) fn weight(&self) -> f64 {
        f64::from_bits(self.weight)
    }

    /// Whether it stays within arrays of these lengths.
    pub fn fits(&self, lens: [usize; 3]) -> bool {
        self.operands().iter().zip(lens).all(|(operand, len)| operand.fits(len))
    }

    /// Whether its kernel is so much faster than loops that it repays their fusion with what is around them.
    pub fn is_worth_raising(&self, tuning: &Tuning) -> bool {
        let sides = Products::of(self).map(|products| products.sides());
        sides.is_some_and(|sides| {
            sides.iter().all(|&side| side >= tuning.raised_side) && is_large_product(sides, tuning)
        })
    }

    /// With the roles of two operands exchanged.
    pub(super) fn swapped(mut self, first: usize, second: usize) -> Self {
        self.axes.iter_mut().for_each(|axis| axis.strides.swap(first, second));
        self.offsets.swap(first, second);
        self
    }

    fn linear(self) -> Self {
        if self.product == Product::Plain { Self { product: Product::Linear, ..self } } else { self }
    }

    /// The same, guarded as every `*.` is in a careful run.
    pub fn with_care(self) -> Self {
        if self.product == Product::Linear && self.has_right {
            Self { product: Product::Careful, ..self }
        } else {
            self
        }
    }

    /// The loops in `order`, from the outermost that is not open yet. `indices` has those of the open ones.
    fn nest<'c, 'a>(&self, code: &'c Code<'a>, arrays: &[Var], order: &[usize], indices: Indices<'c, 'a>) {
        match order.split_first() {
            Some((&axis, inner)) if self.axes[axis].strides[RESULT] != 0 => {
                let (start, end) = self.range(code, axis, indices);
                code.each(start, end, |index| self.nest(code, arrays, inner, opened(indices, axis, index)));
            }
            _ => {
                let total = self.total(code, arrays, order, indices);
                let weighted = match self.weight() {
                    1.0 => total,
                    -1.0 => -total,
                    weight => total * weight,
                };
                code.store(Write::Add, arrays[RESULT], self.position(code, RESULT, indices), weighted);
            }
        }
    }

    fn total<'c, 'a>(&self, code: &'c Code<'a>, arrays: &[Var], order: &[usize], at: Indices<'c, 'a>) -> Num<'c, 'a> {
        if let Some((&axis, inner)) = order.split_first() {
            let (start, end) = self.range(code, axis, at);
            return code.sum(start, end, |index| self.total(code, arrays, inner, opened(at, axis, index)));
        }
        let element = |operand: usize| code.load(arrays[operand], self.position(code, operand, at));
        if !self.has_right {
            return element(LEFT);
        }
        let (left, right) = (element(LEFT), element(RIGHT));
        let guarded = |operand: Num<'c, 'a>, other: Num| operand.join(Prim::Guard, other);
        match self.product {
            Product::Plain => left * right,
            Product::Linear => right.join(Prim::Scale, left),
            Product::Careful => guarded(right, left).join(Prim::Scale, guarded(left, right)),
        }
    }

    /// A bound narrows the inner of its two loops.
    fn range<'c, 'a>(&self, code: &'c Code<'a>, axis: usize, indices: Indices<'c, 'a>) -> (Num<'c, 'a>, Num<'c, 'a>) {
        let (mut start, mut end) = (code.num(0), code.num(self.axes[axis].len));
        for &Bound { low, high, gap } in self.bounds.iter().flatten() {
            match (indices[low], indices[high]) {
                (Some(index), None) if high == axis => start = start.max(index + gap),
                (None, Some(index)) if low == axis => end = end.min(index + (1 - gap)),
                _ => {}
            }
        }
        (start, end)
    }

    fn position<'c, 'a>(&self, code: &'c Code<'a>, operand: usize, indices: Indices<'c, 'a>) -> Num<'c, 'a> {
        let steps = self.axes.iter().zip(indices).filter(|(axis, _)| axis.strides[operand] != 0);
        let steps = steps.filter_map(|(axis, index)| Some(index? * axis.strides[operand]));
        steps.fold(code.num(0), |position, step| position + step) + self.offsets[operand]
    }
}

type Indices<'c, 'a> = [Option<Num<'c, 'a>>; MOST_AXES];

fn opened<'c, 'a>(mut indices: Indices<'c, 'a>, axis: usize, index: Num<'c, 'a>) -> Indices<'c, 'a> {
    indices[axis] = Some(index);
    indices
}

impl Definition for Contraction {
    fn name(&self) -> &'static str {
        if self.has_right { "contract" } else { "accumulate" }
    }

    fn operands(&self) -> Vec<Operand> {
        let elements = |k: usize| span(self.offsets[k], self.axes.iter().map(|axis| (axis.len, axis.strides[k])));
        let usages = [Usage::AddsTo, Usage::Reads, Usage::Reads];
        (0..2 + usize::from(self.has_right)).map(|k| usages[k].on(elements(k))).collect()
    }

    fn flops(&self) -> f64 {
        // One bound leaves half of the box. More leave a third where they share an end, and else a sixth.
        let bounds: Vec<&Bound> = self.bounds.iter().flatten().collect();
        let share = match bounds[..] {
            [] => 1.0,
            [_] => 2.0,
            [a, b] if a.low == b.low || a.high == b.high => 3.0,
            _ => 6.0,
        };
        let terms: f64 = self.axes.iter().map(|axis| axis.len as f64).product();
        terms / share * if self.has_right { 2.0 } else { 1.0 }
    }

    /// The result's axes are outermost, as they lie in memory.
    fn expand(&self, code: &Code, arrays: &[Var]) {
        let indices = self.axes.map(|axis| (axis.len == 1).then(|| code.num(0)));
        let is_broken = |bound: &Bound| bound.gap > 0 && indices[bound.low].and(indices[bound.high]).is_some();
        if self.bounds.iter().flatten().any(is_broken) {
            return;
        }
        let mut order: Vec<usize> = (0..MOST_AXES).filter(|&axis| indices[axis].is_none()).collect();
        order.sort_by_key(|&axis| self.axes[axis].strides.map(|stride| -stride.abs()));
        self.nest(code, arrays, &order, indices);
    }

    fn run(&self, task: Task, arrays: Arrays) -> Outcome {
        let ([result], inputs) = arrays.split();
        Products::of(self).expect("any other is expanded").run(task, result, inputs)
    }

    /// `result' += left' right + right' left`
    fn forward(&self, rule: &Rule) {
        let Some(result) = rule.tangent_array(RESULT) else { return };
        if let Some(left) = rule.tangent_array(LEFT) {
            let right = self.has_right.then(|| rule.array(RIGHT));
            rule.linear.operation(self.linear(), &[&[result, left], right.as_slice()].concat());
        }
        if let Some(right) = self.has_right.then(|| rule.tangent_array(RIGHT)).flatten() {
            rule.linear.operation(self.linear().swapped(LEFT, RIGHT), &[result, right, rule.array(LEFT)]);
        }
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn transpose(&self, at: &Transposition) {
        at.code.operation(self.swapped(RESULT, LEFT), &[&[at.sum, at.seed], at.factors].concat());
    }
}

impl Code<'_> {
    /// The arrays are the result, the left operand and the right one.
    pub fn contract(&self, contraction: Contraction, arrays: [Var; 3]) {
        self.operation(contraction, &arrays);
    }

    /// `left right`, by rows.
    pub fn product(&self, left: Matrix, right: Matrix) -> Matrix {
        let product = self.zeros(left.rows(), right.cols());
        self.add_product(product, 1.0, left, right);
        product
    }

    /// `into += weight * left right`
    pub fn add_product(&self, into: Matrix, weight: f64, left: Matrix, right: Matrix) {
        debug_assert_eq!([into.rows(), into.cols(), left.cols()], [left.rows(), right.cols(), right.rows()]);
        self.contract_matrices(weight, &[(into, [0, 1]), (left, [0, 2]), (right, [2, 1])]);
    }

    /// `into += weight * left ∘ right`, entry by entry.
    pub(super) fn add_entrywise(&self, into: Matrix, weight: f64, left: Matrix, right: Matrix) {
        self.contract_matrices(weight, &[into, left, right].map(|matrix| (matrix, [0, 1])));
    }

    /// `into += weight * from`
    pub(super) fn add(&self, into: Matrix, weight: f64, from: Matrix) {
        self.contract_matrices(weight, &[into, from].map(|matrix| (matrix, [0, 1])));
    }

    /// A new matrix, with zeros outside the part.
    pub(super) fn copy(&self, matrix: Matrix) -> Matrix {
        let copy = self.zeros_like(matrix);
        self.add(copy, 1.0, matrix);
        copy
    }

    /// Each matrix comes with the axes that its rows and its columns go along.
    fn contract_matrices(&self, weight: f64, matrices: &[(Matrix, [usize; 2])]) {
        let mut contraction = Contraction::new(&[], [0; 3]);
        (contraction.weight, contraction.has_right) = (weight.to_bits(), matrices.len() > RIGHT);
        for (operand, &(Matrix { layout, part, .. }, axes)) in matrices.iter().enumerate() {
            contraction.offsets[operand] = layout.offset;
            for ((axis, len), stride) in axes.into_iter().zip([layout.rows, layout.cols]).zip(layout.strides) {
                contraction.axes[axis].len = len;
                contraction.axes[axis].strides[operand] = stride;
            }
            let [low, high] = if part.is_upper() { axes } else { [axes[1], axes[0]] };
            let bound = Bound { low, high, gap: part.is_strict().into() };
            contraction.bounds[operand] = (part != Part::All).then_some(bound);
        }
        let mut arrays: Vec<Var> = matrices.iter().map(|(matrix, _)| matrix.array).collect();
        if matrices.get(RIGHT).is_some_and(|(right, _)| right.is_tangent) {
            contraction = contraction.swapped(LEFT, RIGHT);
            arrays.swap(LEFT, RIGHT);
        }
        self.operation(if self.is_linear { contraction.linear() } else { contraction }, &arrays);
    }
}
