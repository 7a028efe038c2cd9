//! Proves that each word of an array that is not cleared is written before anything needs its value.
//!
//! The walk keeps the words that are sure to have been written, as runs. A store adds a run of one word, at a place
//! that may depend on the open loops. The end of a loop with a static range repeats its body's runs along its index,
//! and runs that touch become one. What both arms of a branch write counts too.

use super::Unsound;
use super::affine::{Affine, Ints, Terms};
use crate::error::Span;
use crate::plan::Plan;
use crate::term::{Arena, Atom, Binding, Block, Op, Var, VarSet, Write};
use hashbrown::HashMap;
use smallvec::SmallVec;
use std::collections::BTreeMap;

/// The arrays that must be cleared after all.
pub fn verify_filling(arena: &Arena, plan: &Plan) -> Vec<Unsound> {
    let (ints, uncleared, refused, refusals) = Default::default();
    let mut walk = Walk { arena, plan, ints, uncleared, refused, refusals, layers: vec![Layer::new()] };
    walk.block(&plan.function);
    for array in plan.function.results.iter().filter_map(|result| result.var()) {
        walk.need(array, None, Span::default());
    }
    walk.refusals
}

/// Where a run lies: it is shifted by `base`, and repeats `count` times for each `(stride, count)`, in rising order.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Placement {
    base: Terms,
    repeats: SmallVec<[(i128, i128); 2]>,
}

/// Runs of words by their start, with their ends. No two touch.
type Runs = BTreeMap<i128, i128>;

/// The words of one array that are written.
#[derive(Default)]
struct Written(HashMap<Placement, Runs>);

impl Written {
    fn add(&mut self, mut placement: Placement, mut start: i128, mut end: i128) {
        let runs = self.0.entry(placement.clone()).or_default();
        while let Some((&first, &last)) = runs.range(..=end).next_back().filter(|&(_, &last)| last >= start) {
            runs.remove(&first);
            (start, end) = (start.min(first), end.max(last));
        }
        match placement.repeats.first() {
            Some(&(stride, count)) if stride <= end - start => {
                placement.repeats.remove(0);
                self.add(placement, start, end + stride * (count - 1));
            }
            _ => _ = runs.insert(start, end),
        }
    }

    fn runs(self) -> impl Iterator<Item = (Placement, i128, i128)> {
        self.0.into_iter().flat_map(|(at, runs)| runs.into_iter().map(move |(start, end)| (at.clone(), start, end)))
    }

    fn has(&self, placement: &Placement, start: i128, end: i128) -> bool {
        let run = self.0.get(placement).and_then(|runs| runs.range(..=start).next_back());
        run.is_some_and(|(_, &last)| last >= end)
    }
}

/// What one open block has written so far.
type Layer = HashMap<Var, Written>;

struct Walk<'w, 'a> {
    arena: &'w Arena,
    plan: &'w Plan<'a>,
    ints: Ints,
    layers: Vec<Layer>,
    uncleared: VarSet,
    refused: VarSet,
    refusals: Vec<Unsound>,
}

impl Walk<'_, '_> {
    fn block(&mut self, block: &Block) {
        for binding in block.bindings {
            let span = binding.origin.span;
            match binding.op {
                Op::Alloc { zeroed: false } => self.uncleared.insert(binding.out()),
                Op::Load | Op::Store(Write::Add) => self.need(binding.subject(), Some(binding.index()), span),
                Op::Store(Write::Init | Write::Replace) => self.store(binding.subject(), binding.index()),
                Op::Operation(_) => binding.operands().for_each(|(array, _)| self.need(array, None, span)),
                Op::If => self.branch(binding),
                Op::For { .. } | Op::While | Op::Parallel(_) => self.repeat(binding),
                Op::Prim(_) | Op::Check(_) | Op::Alloc { zeroed: true } | Op::Stack | Op::Push | Op::Pop => {}
                Op::Partial(..) | Op::Call(_) | Op::Opaque | Op::Map(_) | Op::Apply => {
                    unreachable!("a plan has no {:?}", binding.op)
                }
            }
            self.ints.pass(binding);
        }
    }

    fn written(&mut self, array: Var) -> &mut Written {
        self.layers.last_mut().expect("the function's own layer stays").entry(array).or_default()
    }

    fn store(&mut self, array: Var, index: Atom) {
        if self.uncleared.contains(array) && !self.is_full(array) {
            let Affine { terms, constant } = self.ints.affine(index);
            let placement = Placement { base: terms, ..Placement::default() };
            self.written(array).add(placement, constant.into(), i128::from(constant) + 1);
        }
    }

    fn is_full(&self, array: Var) -> bool {
        let len = self.arena.type_of(array).size() as i128;
        let mut known = self.layers.iter().filter_map(|layer| layer.get(&array));
        len == 0 || known.any(|written| written.has(&Placement::default(), 0, len))
    }

    /// Requires that one element has been written, or with no index all of them.
    fn need(&mut self, array: Var, index: Option<Atom>, read: Span) {
        let is_doubtful = self.uncleared.contains(array) && !self.refused.contains(array) && !self.is_full(array);
        if is_doubtful && !index.is_some_and(|index| self.has_element(array, self.ints.affine(index))) {
            self.refused.insert(array);
            self.refusals.push(Unsound::ReadBeforeWrite { array, read });
        }
    }

    fn has_element(&self, array: Var, index: Affine) -> bool {
        self.layers.iter().filter_map(|layer| layer.get(&array)).any(|written| {
            written.0.keys().filter(|placement| placement.repeats.is_empty()).any(|placement| {
                let base = Affine { terms: placement.base.clone(), constant: 0 };
                let within = index.clone().plus(-1, &base).map(|within| self.ints.bounds_of_sum(&within));
                within.is_some_and(|within| written.has(placement, within.low, within.high.saturating_add(1)))
            })
        })
    }

    /// What a block of `owner` writes to the arrays outside it.
    fn nested(&mut self, owner: &Binding, block: &Block) -> Layer {
        self.layers.push(Layer::new());
        self.ints.enter(owner, block.params);
        self.block(block);
        self.ints.leave();
        let mut layer = self.layers.pop().expect("it was just pushed");
        layer.retain(|&array, _| !self.ints.is_inner(array));
        layer
    }

    fn branch(&mut self, branch: &Binding) {
        let [yes, no] = [0, 1].map(|arm| self.nested(branch, &branch.blocks[arm]));
        for (array, written) in yes {
            let is_in_both = |(at, start, end): &_| no.get(&array).is_some_and(|other| other.has(at, *start, *end));
            written.runs().filter(is_in_both).for_each(|(at, start, end)| self.written(array).add(at, start, end));
        }
    }

    fn repeat(&mut self, each: &Binding) {
        let index = each.counter();
        let merged =
            self.plan.sharing.get(&index).into_iter().flat_map(|sharing| {
                sharing.private.iter().chain(sharing.owners.iter().flat_map(|owners| &owners.arrays))
            });
        merged.for_each(|&array| self.need(array, None, each.origin.span));
        let layer = self.nested(each, &each.body());
        let Some((trips, first)) = each.static_trips().and_then(|trips| Some((trips, each.start().int()?))) else {
            return;
        };
        let (trips, first) = (i128::from(trips), i128::from(first));
        for (array, written) in layer {
            for (mut at, start, end) in written.runs() {
                let stride = at.base.iter().find(|term| term.0 == index).map_or(0, |term| i128::from(term.1));
                at.base.retain(|term| term.0 != index);
                if at.base.iter().any(|term| self.ints.is_inner(term.0)) {
                    continue;
                }
                at.repeats.push((stride.abs(), trips));
                at.repeats.sort_unstable();
                let shift = (stride * first).min(stride * (first + trips - 1));
                self.written(array).add(at, start + shift, end + shift);
            }
        }
    }
}
