//! The passes from term to term, in order.
//!
//! ```text
//! optimise → F → U, if unzipped → T → apply → optimise
//! ```
//!
//! Every derivative comes through here: a call's, a nested `grad`'s, and an implicit root's.

use crate::ad::{Application, Strategy, forward, marked_inputs, primal_half, splice_calls, transpose, unzip};
use crate::ops;
use crate::optimise::{
    Stage, collapse_nests, divide_loops, elide_copies_before_forward, elide_copies_before_plan, fuse_loops, hoist,
    interchange, pick_elements, promote, prune, raise_products, simplify, simplify_within_loops, split_loops, tabulate,
    tile_pairs, transfer_segments, update_in_place,
};
use crate::term::{Arena, Atom, Binding, Function, Type};
use crate::tuning::Rewrite;

/// `inputs → results`, with its loops in the shape that they have in a derivative.
pub fn value<'a>(arena: &'a Arena, function: Function<'a>, strategy: Strategy) -> Function<'a> {
    let (primal, mut has_loop) = (primal_half(arena, function), false);
    primal.walk(&mut |binding| has_loop |= binding.is_loop());
    if has_loop && !strategy.verbatim { optimise(arena, prune(arena, primal), Stage::BeforeForward) } else { primal }
}

/// `inputs, tangents of the marked inputs → results, tangents of the real results`, as a primal term.
///
/// The function may be open, and may be a mixed term: then `wrt` is ignored, and the tangents are its map's.
pub fn jvp<'a>(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Function<'a> {
    let Derivative { mixed, inputs, outputs } = Derivative::of(arena, function, wrt, strategy);
    let seeds = fresh(arena, &inputs);
    Application::new(arena, strategy).run(mixed, &seeds, &outputs, false)
}

/// `inputs, cotangents of the real results → results, cotangents of the marked inputs`; otherwise like [`jvp`].
pub fn vjp<'a>(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Function<'a> {
    let derivative = Derivative::of(arena, function, wrt, strategy);
    derivative.pull_back(arena, &fresh(arena, &derivative.outputs), strategy)
}

/// `inputs → result, gradients of the marked inputs`, for a function with one real result.
pub fn grad<'a>(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Function<'a> {
    Derivative::of(arena, function, wrt, strategy).pull_back(arena, &[Atom::ONE], strategy)
}

fn fresh(arena: &Arena, types: &[Type]) -> Vec<Atom> {
    types.iter().map(|&ty| arena.var(ty).into()).collect()
}

/// A mixed term, with the types of the tangents that go in and come out.
struct Derivative<'a> {
    mixed: Function<'a>,
    inputs: Vec<Type>,
    outputs: Vec<Type>,
}

impl<'a> Derivative<'a> {
    fn of(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Self {
        if let Some(&Atom::Var(map)) = function.results.last().filter(|&&last| arena.type_of(last) == Type::Map) {
            let body = splice_calls(arena, function);
            let map = body.results.last().and_then(|last| last.var()).unwrap_or(map);
            let lambda =
                body.bindings.iter().rfind(|binding| binding.outs == [map]).expect("a mixed term binds its map");
            let (inputs, outputs) = (lambda.body().params.len(), lambda.body().results.len());
            return Self { mixed: function, inputs: vec![Type::REAL; inputs], outputs: vec![Type::REAL; outputs] };
        }
        let inputs = marked_inputs(arena, function, wrt).into_iter().map(|input| arena.type_of(input)).collect();
        let outputs = function.results.iter().map(|&result| arena.type_of(result)).filter(|ty| ty.is_real()).collect();
        let primal = if strategy.verbatim { function } else { optimise(arena, function, Stage::BeforeForward) };
        Self { mixed: forward(arena, primal, wrt), inputs, outputs }
    }

    fn pull_back(&self, arena: &'a Arena, seeds: &[Atom], strategy: Strategy) -> Function<'a> {
        let mixed = if strategy.unzipped { unzip(arena, self.mixed) } else { self.mixed };
        Application::new(arena, strategy).run(transpose(arena, mixed), seeds, &self.inputs, true)
    }
}

/// A rewrite that gives nothing where it does not apply.
type Attempt = for<'a> fn(&'a Arena, Function<'a>) -> Option<Function<'a>>;

/// The rewrites of a primal term. Each is followed by simplifying and pruning.
pub fn optimise<'a>(arena: &'a Arena, function: Function<'a>, stage: Stage) -> Function<'a> {
    let tidy = |function| {
        let simplified = pass(arena, "simplify", || simplify(arena, function, stage));
        pass(arena, "prune", || prune(arena, simplified))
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
    let function = if stage == Stage::BeforeForward { regroup(arena, function) } else { function };
    let mut function = reshape(tidy(function), Rewrite::InPlace, update_in_place);
    let elide_copies = if stage == Stage::Final { elide_copies_before_plan } else { elide_copies_before_forward };
    function = attempt(function, Rewrite::ElideCopy, elide_copies).unwrap_or(function);
    function = reshape(function, Rewrite::HoistWork, hoist);
    function = reshape(function, Rewrite::Raise, raise_products);
    function = reshape(function, Rewrite::Interchange, interchange);
    function = reshape(function, Rewrite::Fusion, fuse_loops);
    // Unrolling makes indices constant, and promoting an array of ints makes more of them so.
    for _ in 0..2 {
        let Some(promoted) = attempt(function, Rewrite::Promote, promote) else { break };
        function = promoted;
    }
    function = reshape(function, Rewrite::TilePairs, tile_pairs);
    function = reshape(function, Rewrite::Fission, split_loops);
    if stage == Stage::Final {
        function = attempt(function, Rewrite::TransferSegments, transfer_segments).unwrap_or(function);
    }
    attempt(function, Rewrite::Tabulate, tabulate).unwrap_or(function)
}

/// Gives each nest the loops that its indices ask for. It comes before unrolling, which would hide the nests.
fn regroup<'a>(arena: &'a Arena, mut function: Function<'a>) -> Function<'a> {
    let tidy = |function| pass(arena, "simplify", || prune(arena, simplify_within_loops(arena, function)));
    let attempt = |function, name: Rewrite, rewrite: Attempt| {
        let rewritten = rewrite(arena, function)?;
        arena.fired(name);
        Some(pass(arena, &format!("{name:?}"), || rewritten))
    };
    let mut is_tidy = false;
    // Each round takes apart one more axis of a reshape.
    for _ in 0..4 {
        let Some(divided) = attempt(function, Rewrite::Divide, divide_loops) else { break };
        (function, is_tidy) = (tidy(divided), true);
    }
    let mut has_nest = false;
    let is_even = |binding: &Binding| binding.trips_from_zero().is_some();
    function.walk(&mut |outer| has_nest |= is_even(outer) && outer.body().bindings.iter().any(is_even));
    if has_nest && !is_tidy {
        function = tidy(function);
    }
    if let Some(picked) = attempt(function, Rewrite::Pick, pick_elements) {
        function = tidy(picked);
    }
    attempt(function, Rewrite::Collapse, collapse_nests).unwrap_or(function)
}

/// Runs one pass under a trace span and, in debug builds, checks what it gives.
pub fn pass<'a>(arena: &'a Arena, name: &str, run: impl FnOnce() -> Function<'a>) -> Function<'a> {
    let _span = tracing::debug_span!("pass", name).entered();
    crate::abandon::checkpoint();
    let function = run();
    if cfg!(debug_assertions)
        && let Err(cause) = crate::term::check(arena, function)
    {
        panic!("after {name}: {cause}\n{}", crate::term::print(arena, function));
    }
    function
}
