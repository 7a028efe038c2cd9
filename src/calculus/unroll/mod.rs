//! The unrolling of a term with arrays, loops and branches: the scalar primitives that one run of it applies.
//!
//! Ints, bools and indices are resolved by the run, and so is the choice of every branch and selection. The evaluator
//! makes the run on `symbols`, for a sink that either `write`s the scalar term or `follow`s its path.

mod follow;
mod symbols;
mod write;

pub use follow::follow;
pub use write::unroll;

use crate::term::{Arena, Binding, Function, Op, Prim};

/// The term with nothing in it but loops, arrays and scalar primitives. An operation becomes its expansion, and a rule
/// of the first derivative is grafted on its function's value.
pub fn in_primitives<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    with_rules_grafted(arena, crate::ops::expand_all(arena, function))
}

pub fn with_rules_grafted<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    function.rewrite(arena, &mut |binding, code| match binding.op {
        Op::Prim(Prim::GraftAt(0)) => code.push(Binding { op: Op::Prim(Prim::Graft), ..binding }),
        _ => code.push(binding),
    })
}
