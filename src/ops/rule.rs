//! What F and T hand to an operation.

use super::code::Code;
use super::{Layout, Matrix, Operation};
use crate::term::{Binding, Emitter, Var};
use std::cell::OnceCell;

/// An operation that has just run, with the tangents of its arrays. Operands are numbered as it lists them.
pub struct Rule<'a> {
    /// For the factors that the map needs.
    pub(super) primal: Code<'a>,
    pub(super) linear: Code<'a>,
    arrays: Vec<Differentiated>,
}

struct Differentiated {
    array: Var,
    tangent: Option<Var>,
    /// It may change before the map is applied, so the map reads a copy.
    is_unsettled: bool,
    copy: OnceCell<Var>,
}

/// F of an operation: appends it and its rule's factors to `primal`, and its derivative to `linear`.
pub fn forward<'a>(
    operation: &Operation,
    binding: &Binding<'a>,
    [primal, linear]: [&mut Emitter<'a>; 2],
    tangent_of: impl Fn(Var) -> Option<Var>,
    is_unsettled: impl Fn(Var) -> bool,
) {
    primal.push(*binding);
    if !binding.operands().any(|(array, operand)| !operand.usage.writes() && tangent_of(array).is_some()) {
        return;
    }
    let differentiated = |(array, _)| Differentiated {
        array,
        tangent: tangent_of(array),
        is_unsettled: is_unsettled(array),
        copy: OnceCell::new(),
    };
    let mut rule = Rule {
        primal: Code::new(primal.arena, primal.origin),
        linear: Code::new(linear.arena, linear.origin),
        arrays: binding.operands().map(differentiated).collect(),
    };
    rule.linear.is_linear = true;
    operation.forward(&rule);
    rule.primal.finish().bindings.iter().for_each(|&binding| primal.push(binding));
    rule.linear.finish().bindings.iter().for_each(|&binding| linear.push(binding));
}

impl Rule<'_> {
    /// An array as the operation left it.
    pub(super) fn array(&self, operand: usize) -> Var {
        let Differentiated { array, is_unsettled, ref copy, .. } = self.arrays[operand];
        if is_unsettled { *copy.get_or_init(|| self.primal.copy_array(array)) } else { array }
    }

    pub(super) fn value(&self, operand: usize, layout: Layout) -> Matrix {
        Matrix::view(self.array(operand), layout)
    }

    /// `None` if it is zero, or if nothing needs it. That of a result is zero so far.
    pub(super) fn tangent_array(&self, operand: usize) -> Option<Var> {
        self.arrays[operand].tangent
    }

    pub(super) fn tangent(&self, operand: usize, layout: Layout) -> Option<Matrix> {
        self.tangent_array(operand).map(|array| Matrix { is_tangent: true, ..Matrix::view(array, layout) })
    }
}

/// A linear operation that is being transposed.
pub struct Transposition<'t, 'a> {
    pub(super) code: Code<'a>,
    /// The cotangent of its result, and that of its linear operand, which it adds to.
    pub(super) seed: Var,
    pub(super) sum: Var,
    /// `sum` has just been allocated.
    is_first: bool,
    pub(super) factors: &'t [Var],
}

/// T of a linear operation, from the cotangents of its result and of its linear operand.
pub fn transpose<'a>(
    operation: &Operation,
    binding: &Binding,
    emit: &mut Emitter<'a>,
    [seed, sum]: [Var; 2],
    is_first: bool,
) {
    let factors: Vec<Var> = binding.operands().skip(2).map(|(array, _)| array).collect();
    let mut code = Code::new(emit.arena, emit.origin);
    code.is_linear = true;
    let transposition = Transposition { code, seed, sum, is_first, factors: &factors };
    operation.transpose(&transposition);
    transposition.code.finish().bindings.iter().for_each(|&binding| emit.push(binding));
}

impl Transposition<'_, '_> {
    /// Adds to a view of `sum` what `fill` writes into a dense matrix of zeros.
    pub(super) fn add(&self, layout: Layout, fill: impl FnOnce(Matrix)) {
        let sum = Matrix { is_tangent: true, ..Matrix::view(self.sum, layout) };
        if self.is_first && layout.is_dense() {
            return fill(sum);
        }
        let part = self.code.zeros_like(sum);
        fill(part);
        self.code.add(sum, 1.0, part);
    }
}
