//! Finds a term's itinerary from its sizes, with no run.
//!
//! It walks backwards, and knows of each real whether something later is sure to mention it, or might. One walk of a
//! body stands for as many trips of its loop as take the same path. It gives up where the path depends on data, or
//! where it cannot tell whether a real is mentioned.

use super::Itinerary;
use super::cells::Cells;
use super::ints::{Ints, Reals};
use crate::calculus::deeper;
use crate::calculus::primitive::Primitive;
use crate::term::{Affine, Arena, Atom, Binding, Block, Function, Indexing, Op, Parallel, Prim, Ranges, Var, Write};
use hashbrown::{HashMap, HashSet};
use std::ops::Range;

pub fn foresee<'a>(arena: &'a Arena, function: Function<'a>, reals: Reals) -> Option<Itinerary> {
    let (ints, ranges) = (Ints::new(arena, function, reals), Ranges::of_block(function));
    let mut walk = Walk { arena, ints, ranges, future: Future::default(), itinerary: Itinerary::default() };
    for result in function.results.iter().filter_map(|result| result.var()) {
        walk.future.cells.insert(result, Affine::default(), walk.len(result));
        walk.future.read_arrays.insert(result);
        walk.mention(result.into(), Fate::Mentioned);
    }
    walk.block(function, 1)?;
    for &input in function.params.iter().filter(|&&input| arena.type_of(input).is_real()) {
        let len = walk.len(input);
        let fate = if arena.type_of(input).is_memory() { walk.fate_of_cells(input, 0..len) } else { walk.take(input) };
        walk.define(fate, len as u64)?;
    }
    Some(walk.itinerary)
}

/// What becomes of a real that is held in several places is the greatest of what becomes of it in each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fate {
    Erased,
    Unknown,
    Mentioned,
}

/// What the rest of the run does with the reals that are held at one point of it.
#[derive(Clone, Default, PartialEq)]
struct Future {
    /// Those that are absent are erased.
    scalars: HashMap<Var, Fate>,
    /// The elements that are sure to be mentioned, and the arrays of which any might be.
    cells: Cells,
    read_arrays: HashSet<Var>,
}

struct Walk<'a> {
    arena: &'a Arena,
    ints: Ints<'a>,
    ranges: Ranges,
    future: Future,
    itinerary: Itinerary,
}

impl<'a> Walk<'a> {
    fn len(&self, var: Var) -> i64 {
        self.arena.type_of(var).size() as i64
    }

    fn mention(&mut self, atom: Atom, fate: Fate) {
        if let Some(var) = atom.var().filter(|&var| fate > Fate::Erased && self.arena.type_of(var).is_real()) {
            let known = self.future.scalars.entry(var).or_insert(fate);
            *known = fate.max(*known);
        }
    }

    /// At a variable's definition.
    fn take(&mut self, var: Var) -> Fate {
        self.future.scalars.remove(&var).unwrap_or(Fate::Erased)
    }

    /// At the definition of variables as the values of some atoms.
    fn assign(&mut self, vars: &[Var], atoms: &[Atom]) {
        let fates: Vec<Fate> = vars.iter().map(|&var| self.take(var)).collect();
        atoms.iter().zip(fates).for_each(|(&atom, fate)| self.mention(atom, fate));
    }

    /// Counts new reals.
    fn define(&mut self, fate: Fate, count: u64) -> Option<()> {
        self.itinerary.erased = self.itinerary.erased.checked_add(if fate == Fate::Erased { count } else { 0 })?;
        (fate != Fate::Unknown).then_some(())
    }

    fn fate_of_cells(&self, array: Var, cells: Range<i64>) -> Fate {
        match self.future.cells.covers(array, cells) {
            true => Fate::Mentioned,
            false if self.future.read_arrays.contains(&array) => Fate::Unknown,
            false => Fate::Erased,
        }
    }

    fn read(&mut self, access: &Binding, fate: Fate) {
        self.future.read_arrays.extend((fate > Fate::Erased).then(|| access.subject()));
        if let (Fate::Mentioned, Some(index)) = (fate, self.ints.affine(access.index())) {
            self.future.cells.insert(access.subject(), index, 1);
        }
    }

    fn block(&mut self, block: Block<'a>, runs: u64) -> Option<()> {
        self.ints.evaluate(block);
        block.bindings.iter().rev().try_for_each(|binding| self.binding(binding, runs))
    }

    fn binding(&mut self, binding: &Binding<'a>, runs: u64) -> Option<()> {
        let is_on_reals = || self.arena.type_of(binding.subject()).is_real();
        match binding.op {
            op if Primitive::of(op).is_some() => {
                let fate = self.take(binding.out());
                self.define(fate, runs)?;
                binding.args.iter().for_each(|&arg| self.mention(arg, Fate::Mentioned));
            }
            Op::Prim(Prim::Select) => {
                let &[condition, yes, no] = binding.args else { unreachable!("a selection has three operands") };
                match self.ints.constant(condition) {
                    Some(holds) => self.assign(binding.outs, &[if holds != 0 { yes } else { no }]),
                    None => {
                        let fate = self.take(binding.out()).min(Fate::Unknown);
                        [yes, no].into_iter().for_each(|arm| self.mention(arm, fate));
                    }
                }
            }
            Op::Prim(Prim::Guard) => return None,
            Op::Prim(_) => _ = self.take(binding.out()),
            Op::Load if is_on_reals() => {
                let fate = self.take(binding.out());
                self.read(binding, fate);
            }
            Op::Store(write) if is_on_reals() => self.store(write, binding, runs)?,
            Op::Alloc { .. } => {
                self.future.cells.remove(binding.out(), 0..i64::MAX);
                self.future.read_arrays.remove(&binding.out());
            }
            Op::Load | Op::Store(_) | Op::Check(_) => {}
            Op::Call(_) | Op::If => {
                let (arm, block) = self.ints.arm(binding)?;
                if binding.op == Op::If {
                    self.itinerary.add(binding, if arm == 0 { [runs, 0] } else { [0, runs] });
                }
                self.assign(binding.outs, block.results);
                deeper(|| self.block(block, runs))?;
            }
            Op::For { reversed: false } | Op::Parallel(Parallel { reversed: false, .. }) => {
                let range = self.ints.range(binding)?;
                let trips = range.end.checked_sub(range.start)?.max(0) as u64;
                self.itinerary.add(binding, [runs.checked_mul(trips)?, runs * trips.min(1)]);
                deeper(|| self.counted_loop(binding, range, runs))?;
            }
            _ => return None,
        }
        Some(())
    }

    fn store(&mut self, write: Write, store: &Binding, runs: u64) -> Option<()> {
        let array = store.subject();
        let targets = self.ints.hull(store.index()).unwrap_or(0..self.len(array));
        let fate = self.fate_of_cells(array, targets.clone());
        match write {
            Write::Add => {
                self.define(fate, runs)?;
                self.read(store, Fate::Mentioned);
            }
            Write::Replace => self.future.cells.remove(array, targets),
            Write::Init => {}
        }
        self.mention(store.stored(), if write == Write::Add { Fate::Mentioned } else { fate });
        Some(())
    }

    fn counted_loop(&mut self, each: &Binding<'a>, range: Range<i64>, runs: u64) -> Option<()> {
        let (body, carried, trips) = (each.body(), each.carried(), (range.end - range.start).max(0));
        // A reduction of one term is that term, and one of more is a primitive.
        let mut terms = Vec::new();
        for &total in &each.outs[..each.reductions().len()] {
            let (fate, has_steps) = (self.take(total), trips > 1 && self.arena.type_of(total).is_real());
            terms.push(if has_steps { self.define(fate, runs).map(|()| Fate::Mentioned)? } else { fate });
        }
        // The loop's parameters stand for its state between two trips.
        self.assign(carried.outs, &carried.params.iter().map(|&param| param.into()).collect::<Vec<_>>());
        let trip = |this: &mut Self, runs: u64| {
            this.assign(carried.params, carried.nexts);
            body.results.iter().zip(&terms).for_each(|(&term, &fate)| this.mention(term, fate));
            this.block(body, runs)
        };
        // Halving finds the few trips that differ, such as those at the ends of a stencil. The last part comes first.
        let mut parts = vec![range];
        while let Some(part) = parts.pop() {
            if part.end - part.start == 1 {
                self.ints.fix(body.counter(), part.start);
                trip(self, runs)?;
            } else if part.is_empty() {
                continue;
            } else if !self.ints.are_alike(body, part.clone()) {
                let middle = part.start.midpoint(part.end);
                parts.extend([part.start..middle, middle..part.end]);
            } else if let Op::Parallel(_) = each.op {
                self.all_trips_at_once(each, part, runs, trip)?;
            } else {
                self.last_trip_and_others(each, part, runs, trip)?;
            }
        }
        self.assign(carried.params, carried.inits);
        Some(())
    }

    /// The trips of a parallel loop meet only where they add to one element, and each of those mentions the last.
    fn all_trips_at_once(
        &mut self,
        each: &Binding<'a>,
        range: Range<i64>,
        runs: u64,
        trip: impl Fn(&mut Self, u64) -> Option<()>,
    ) -> Option<()> {
        let index = each.counter();
        for accesses in Indexing::of(each).accesses(&each.body(), &self.ranges) {
            let is_apart =
                accesses.row(&self.ranges).is_some_and(|row| row.spread.width() <= row.stride.unsigned_abs());
            self.future
                .read_arrays
                .extend((accesses.are_all(Op::Store(Write::Add)) && !is_apart).then_some(accesses.array));
        }
        self.ints.vary(index, range.clone());
        trip(self, runs * (range.end - range.start) as u64)?;
        let moving = self.future.cells.take_moving(index);
        self.future.cells.sweep(moving, index, range, &[]);
        Some(())
    }

    /// If the last two trips of a sequential loop have the same future, so have all before them.
    fn last_trip_and_others(
        &mut self,
        each: &Binding<'a>,
        range: Range<i64>,
        runs: u64,
        trip: impl Fn(&mut Self, u64) -> Option<()>,
    ) -> Option<()> {
        let index = each.counter();
        self.ints.vary(index, range.clone());
        trip(self, runs)?;
        let (moving, before_last) = (self.future.cells.take_moving(index), self.future.clone());
        trip(self, runs * (range.end - range.start - 1) as u64)?;
        let is_steady = self.future.cells.take_moving(index) == moving && self.future == before_last;
        self.future.cells.sweep(moving, index, range, &each.effects().writes);
        is_steady.then_some(())
    }
}
