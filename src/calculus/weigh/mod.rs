//! The workloads of a term with loops: those of its unrolling and of each stage of that, with nothing unrolled.
//!
//! F, U and T are applied to the term as it is, and `scale` weighs each binding of what they give by the times that it
//! runs. Those times, and E(P), come from `foresee` where sizes settle them, and from a run of the term where not.
//!
//! The theorems are about the term in primitives. One with operations is weighed again with them in place, so that F and
//! T give their rules.

mod cells;
mod foresee;
mod ints;
mod scale;

use super::measure::Measure;
use super::theorems::{Stages, Workloads};
use super::unroll::{follow, in_primitives, with_rules_grafted};
use crate::ad;
use crate::error::Diagnostic;
use crate::term::{Arena, Binding, Function};
use hashbrown::HashMap;
use scale::Scale;

pub use foresee::foresee;
pub use ints::Reals;
pub use scale::Weight;

/// What one run of a term does, as far as the workloads of its stages depend on it.
#[derive(Debug, Default, PartialEq)]
pub struct Itinerary {
    /// For a branch, how often each arm is taken. For a loop, its trips in all, and how many of its runs have any.
    /// A binding is known by the address of its operands, which an expansion within it leaves alone, and is absent if both are 0.
    passages: HashMap<usize, [u64; 2]>,
    /// E(P): the reals among the inputs and the results of primitives that nothing mentions.
    pub erased: u64,
}

impl Itinerary {
    pub fn add(&mut self, compound: &Binding, more: [u64; 2]) {
        if more != [0; 2] {
            let counts = self.passages.entry(compound.args.as_ptr().addr()).or_default();
            *counts = [0, 1].map(|k| counts[k].saturating_add(more[k]));
        }
    }

    fn of(&self, compound: &Binding) -> [u64; 2] {
        self.passages.get(&compound.args.as_ptr().addr()).copied().unwrap_or_default()
    }
}

type Pass = for<'a> fn(&'a Arena, Function<'a>) -> Function<'a>;

/// The passes whose results are weighed. A test puts a wasteful one in.
#[derive(Clone, Copy)]
pub struct Transformations {
    pub forward: Pass,
    pub unzip: Pass,
    pub transpose: Pass,
}

impl Transformations {
    pub const LITERAL: Self = Self { forward: ad::forward_literal, unzip: ad::unzip, transpose: ad::transpose_literal };

    /// The workloads of a closed primal term, and the parts of W(T R). The arguments are asked for only if it has to run.
    pub fn weigh<'a>(
        self,
        arena: &'a Arena,
        function: Function<'a>,
        reals: Reals,
        arguments: impl FnOnce() -> Vec<Option<Vec<u64>>>,
    ) -> Result<(Workloads, Weight), Diagnostic> {
        let expanded = in_primitives(arena, function);
        let itinerary = foresee(arena, expanded, reals).map_or_else(|| follow(arena, expanded, &arguments()), Ok)?;
        let (source, stages, transposed) = self.stages(arena, expanded, &itinerary);
        let mut has_operations = false;
        function.walk(&mut |binding| has_operations |= binding.is_operation());
        let by_rules = has_operations.then(|| self.stages(arena, with_rules_grafted(arena, function), &itinerary).1);
        Ok((Workloads { source, stages: Some(stages), by_rules }, transposed))
    }

    /// The measure of a term, those of its stages, and the parts of W(T R).
    fn stages<'a>(self, arena: &'a Arena, function: Function<'a>, itinerary: &Itinerary) -> (Measure, Stages, Weight) {
        let (scale, primal) = Scale::new(arena, function, itinerary);
        let mixed = (self.forward)(arena, primal);
        let unzipped = (self.unzip)(arena, mixed);
        let [transposed, unzipped_transposed] =
            [mixed, unzipped].map(|term| scale.weigh((self.transpose)(arena, term)));
        // A term of this fragment has no work under a `!`, and copies no map.
        let measure = |weight: Weight| {
            let workload = weight.total();
            Measure { workload, quantitative: Some(workload), safe: true, q_safe: true }
        };
        let source = measure(scale.weigh(primal));
        let stages = Stages {
            primal: Some((source, itinerary.erased)),
            mixed: measure(scale.weigh(mixed)),
            unzipped: measure(scale.weigh(unzipped)),
            transposed: measure(transposed),
            unzipped_transposed: measure(unzipped_transposed),
            domain: scale::reals(arena, function.params.iter().map(|&param| param.into())),
            codomain: scale::reals(arena, function.results.iter().copied()),
        };
        (source, stages, transposed)
    }
}
