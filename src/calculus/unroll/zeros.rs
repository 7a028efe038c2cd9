//! Finds the additions into an initial zero, which a compiled gradient makes and its unrolling does not.
//!
//! A kernel cannot tell the first addition into an accumulator from a later one without paying for it, so it counts
//! each as primal or tangent work. Replaying the term tells them apart.

use super::machine::{Arguments, Sink, Value, run};
use crate::calculus::primitive::Primitive;
use crate::error::Diagnostic;
use crate::execute::Flops;
use crate::term::{Arena, Function, Origin, Prim, Role};

/// The flops that a run of the function counted, with those additions moved to the overhead.
pub fn without_zero_additions<'a>(
    arena: &'a Arena,
    function: Function<'a>,
    arguments: Arguments,
    counted: Flops,
) -> Result<Flops, Diagnostic> {
    let mut zeros = Zeros(counted);
    run(arena, super::in_primitives(arena, function), arguments, &mut zeros).map(|_| zeros.0)
}

/// It has two symbols, for the results of primal work and of any other.
struct Zeros(Flops);

const PRIMAL: u64 = 1;
const TANGENT: u64 = 2;

impl Zeros {
    fn reclassify(&mut self, is_tangent: bool, origin: Origin) {
        let Flops { primal, tangent, overhead } = &mut self.0;
        // A sum of tangents that are only read has no role of its own, and counts as its loop does.
        let counts = if is_tangent { [tangent, primal] } else { [primal, tangent] };
        let weighs = !origin.weightless && origin.role != Role::Overhead;
        if let Some(count) = counts.into_iter().find(|count| weighs && **count > 0) {
            *count -= 1;
            *overhead += 1;
        }
    }
}

impl Sink for Zeros {
    fn input(&mut self) -> Result<u64, Diagnostic> {
        Ok(PRIMAL)
    }

    fn primitive(&mut self, primitive: Primitive, operands: &[Value], origin: Origin) -> Result<u64, Diagnostic> {
        let is_tangent = origin.role != Role::Primal || operands.iter().any(|operand| operand.symbol == TANGENT);
        let is_zero = |operand: &Value| operand.symbol == 0 && operand.word == 0;
        if matches!(primitive.prim, Prim::Add | Prim::Sub) && operands.iter().any(is_zero) {
            self.reclassify(is_tangent, origin);
            // An arm that is not taken gives zero, and adding that leaves an accumulator as it was.
            if operands.iter().all(is_zero) {
                return Ok(0);
            }
        }
        Ok(if is_tangent { TANGENT } else { PRIMAL })
    }

    fn first_term(&mut self, term: Value, origin: Origin) {
        self.reclassify(origin.role == Role::Tangent || term.symbol == TANGENT, origin);
    }
}
