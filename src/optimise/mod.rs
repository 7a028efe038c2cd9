//! Optimises primal terms: before F, so that there is less to differentiate, and again before they are lowered.

mod algebra;
mod fission;
mod fusion;
mod hoist;
mod in_place;
mod interchange;
mod peel;
mod promote;
mod prune;
mod raise;
mod simplify;
mod tabulate;

use crate::ops;
use crate::pipeline::pass;
use crate::term::{Arena, Function};
use crate::tuning::Rewrite;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// The term will be differentiated. Work may not move out of a branch, or out of a loop that might not run: its
    /// cotangent would be 0 where its partial might not be finite. Only [`hoist`] risks that, to save a whole loop.
    BeforeForward,
    /// The term will only be run.
    Final,
}

/// A rewrite that gives nothing where it does not apply.
type Attempt = for<'a> fn(&'a Arena, Function<'a>) -> Option<Function<'a>>;

pub fn optimise<'a>(arena: &'a Arena, function: Function<'a>, stage: Stage) -> Function<'a> {
    let tidy = |function| {
        let simplified = pass(arena, "simplify", || simplify::simplify(arena, function, stage));
        pass(arena, "prune", || prune::prune(arena, simplified))
    };
    let attempt = |function, name: Rewrite, rewrite: Attempt| {
        let rewritten = rewrite(arena, function)?;
        arena.fired(name);
        Some(tidy(pass(arena, &format!("{name:?}"), || rewritten)))
    };
    // Reshaping a derivative's loops could join its two halves across the barrier of the unzipped mode.
    let reshape = |function, name, rewrite| match stage {
        Stage::BeforeForward => attempt(function, name, rewrite).unwrap_or(function),
        Stage::Final => function,
    };
    let function = pass(arena, "expand", || match stage {
        Stage::BeforeForward => ops::expand_before_forward(arena, function),
        Stage::Final => ops::expand_before_plan(arena, function),
    });
    if !arena.tuning.rewrites {
        return tidy(function);
    }
    let mut function = reshape(tidy(function), Rewrite::InPlace, in_place::update_in_place);
    function = reshape(function, Rewrite::HoistWork, hoist::hoist);
    function = reshape(function, Rewrite::Raise, raise::raise_products);
    function = reshape(function, Rewrite::Interchange, interchange::interchange);
    function = reshape(function, Rewrite::Fusion, fusion::fuse_loops);
    // Unrolling makes indices constant, and promoting an array of ints makes more of them so.
    for _ in 0..2 {
        let Some(promoted) = attempt(function, Rewrite::Promote, promote::promote) else { break };
        function = promoted;
    }
    function = reshape(function, Rewrite::Fission, fission::split_loops);
    attempt(function, Rewrite::Tabulate, tabulate::tabulate).unwrap_or(function)
}

/// Drops what no result depends on, maps included.
pub fn prune<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    prune::prune(arena, function)
}
