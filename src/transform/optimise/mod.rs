//! Optimises primal terms: before F, so that there is less to differentiate, and again before they are lowered.

mod algebra;
mod peel;
mod promote;
mod prune;
mod simplify;
mod tabulate;

use super::pass;
use crate::term::{Arena, Function};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// The term will be differentiated. Work may not move out of a branch, or out of a loop that might not run: its
    /// cotangent would be 0 where its partial might not be finite.
    BeforeForward,
    /// The term will only be run.
    Final,
}

pub fn optimise<'a>(arena: &'a Arena, function: Function<'a>, stage: Stage) -> Function<'a> {
    let simplify = |function| pass(arena, "simplify", || simplify::simplify(arena, function, stage));
    let prune = |function| pass(arena, "prune", || prune::prune(arena, function));
    let mut function = prune(simplify(function));
    // Unrolling makes indices constant, and promoting an array of ints makes more of them so.
    for _ in 0..2 {
        let Some(promoted) = promote::promote(arena, function) else { break };
        function = prune(simplify(pass(arena, "promote", || promoted)));
    }
    match tabulate::tabulate(arena, function) {
        Some(tabulated) => prune(simplify(pass(arena, "tabulate", || tabulated))),
        None => function,
    }
}

/// Drops what no result depends on, maps included.
pub fn prune<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    prune::prune(arena, function)
}
