//! Chooses the arrays whose writes the backward half undoes.
//!
//! An element that is overwritten later cannot be loaded again, so each load of it goes on the tape: n³ of them in a
//! Cholesky factorisation. Taping what each store overwrites, and putting it back on the way, takes n².

use super::Context;
use crate::term::{Atom, Binding, Block, Op, Var, Write};
use hashbrown::HashMap;

/// The arrays that a pair loads far more often than it writes, in the order of their variables.
pub(super) fn undoable_arrays(context: &Context, pair: &Binding) -> Vec<Var> {
    let mut survey = Survey { context, arrays: HashMap::new(), parallel: Vec::new() };
    survey.pair(pair, 1.0);
    let pays = |array: Var, tally: &Tally| {
        let copied = tally.allocations.max(1.0) * context.arena.type_of(array).size() as f64;
        context.unsettled.contains(&array)
            && !tally.is_barred
            && tally.loads >= context.arena.tuning.least_undo_gain * (tally.stores + copied)
    };
    let mut arrays: Vec<Var> = survey.arrays.iter().filter(|&(&a, tally)| pays(a, tally)).map(|(&a, _)| a).collect();
    arrays.sort_unstable();
    arrays
}

/// The array whose element a binding overwrites. No load comes before a first write, so that needs no undoing.
pub(super) fn overwritten(binding: &Binding) -> Option<Var> {
    matches!(binding.op, Op::Store(Write::Replace | Write::Add)).then(|| binding.subject())
}

/// The arrays that change while a block runs. A load from any other gives the same wherever in the block it stands.
pub(super) fn changed_in(block: Block) -> Vec<Var> {
    block.bindings.iter().flat_map(|binding| binding.effects().writes).collect()
}

#[derive(Default)]
struct Tally {
    /// Those that could be repeated.
    loads: f64,
    stores: f64,
    allocations: f64,
    /// The number of parallel loops around its allocation.
    depth: usize,
    is_barred: bool,
}

struct Survey<'c, 'a> {
    context: &'c Context<'a>,
    arrays: HashMap<Var, Tally>,
    /// The indices of the open parallel loops.
    parallel: Vec<Atom>,
}

impl Survey<'_, '_> {
    fn pair(&mut self, pair: &Binding, runs: f64) {
        let depth = self.parallel.len();
        self.parallel.extend(matches!(pair.op, Op::Parallel(_)).then(|| Atom::Var(pair.counter())));
        pair.blocks.iter().for_each(|&block| self.block(block, runs * self.context.ranges.trips(pair)));
        self.parallel.truncate(depth);
    }

    fn block(&mut self, block: Block, runs: f64) {
        let changed = changed_in(block);
        for binding in block.bindings {
            match binding.op {
                Op::Map(_) | Op::Store(Write::Init) => {}
                Op::Alloc { .. } => {
                    let tally = Tally { allocations: runs, depth: self.parallel.len(), ..Tally::default() };
                    self.arrays.insert(binding.out(), tally);
                }
                Op::Load if !changed.contains(&binding.subject()) => {
                    self.arrays.entry(binding.subject()).or_default().loads += runs;
                }
                Op::Store(write) => {
                    let tally = self.arrays.entry(binding.subject()).or_default();
                    let around = &self.parallel[tally.depth..];
                    // Iterations that add to the same element do so in no order.
                    tally.is_barred |= write == Write::Add && !(around.is_empty() || around == [binding.index()]);
                    tally.stores += runs;
                }
                _ if self.context.is_pair(binding) => self.pair(binding, runs),
                // A loop with no map has no backward half to undo its writes.
                _ => binding.walk(&mut |inner| {
                    let written = overwritten(inner).into_iter().chain(inner.operation_results());
                    written.for_each(|array| self.arrays.entry(array).or_default().is_barred = true);
                }),
            }
        }
    }
}
