//! An account of a finished plan, for a profile: how each loop runs, and how much memory each node goes through.

use super::sharing::Division;
use super::timing::Timing;
use super::{Plan, Unsound};
use crate::error::Span;
use crate::term::{Arena, Binding, Block, Indexing, Op, Var, Write};

#[derive(Clone, Debug, Default)]
pub struct Account {
    /// A loop comes after those around it.
    pub loops: Vec<Loop>,
    /// By node.
    pub traffic: Vec<Traffic>,
}

#[derive(Clone, Debug)]
pub struct Loop {
    pub index: Var,
    pub span: Span,
    /// As a position in [`Account::loops`].
    pub parent: Option<usize>,
    pub course: Course,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Course {
    /// Each trip needs the one before.
    Sequential,
    /// The verifier could not prove that its trips are apart, in the array of this name or on the tape.
    Unproven(Option<String>),
    /// Each lane of a loop around it runs the whole of it.
    WithinLanes,
    Parallel {
        lanes: bool,
        limit: Limit,
    },
}

/// Why a parallel loop has no more chunks than it has.
#[derive(Clone, Debug, PartialEq)]
pub enum Limit {
    /// More would be too short to repay their scheduling.
    Work,
    Trips,
    /// It has as many as any loop gets.
    Ceiling,
    /// A loop around it is cut already, and leaves it one chunk, or chunks that take turns.
    Outer,
    /// Each chunk clears and merges a copy of some arrays. The name is that of the largest.
    Copies {
        name: Option<String>,
        bytes: u64,
    },
}

/// In bytes, from the sizes of the arrays and the trips of the loops. A word that is added to counts twice.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// If each word stays in the cache once it is there.
    pub once: f64,
    /// If each run of a parallel loop fetches its words anew.
    pub each_pass: f64,
    /// The most that one such run goes through.
    pub widest_pass: f64,
}

impl Account {
    pub fn add_node(&mut self, arena: &Arena, plan: &Plan, bindings: &[&Binding]) {
        let (auditor, mut traffic) = (Auditor { arena, plan }, Traffic::default());
        for binding in bindings {
            auditor.list_loops(binding, None, &mut self.loops);
            traffic.once += auditor.footprint(binding);
            auditor.add_passes(binding, 1.0, &mut traffic);
        }
        self.traffic.push(traffic);
    }

    pub fn outermost_around(&self, index: Var) -> Option<&Loop> {
        let own = self.loops.iter().find(|each| each.index == index);
        std::iter::successors(own, |inner| self.loops.get(inner.parent?)).last()
    }
}

struct Auditor<'p, 'a> {
    arena: &'p Arena,
    plan: &'p Plan<'a>,
}

impl Auditor<'_, '_> {
    fn list_loops(&self, binding: &Binding, mut parent: Option<usize>, loops: &mut Vec<Loop>) {
        if binding.is_loop() {
            let around = std::iter::successors(parent, |&outer| loops[outer].parent);
            let is_in_chunk = around.map(|outer| &loops[outer]).any(|outer| self.is_cut(outer.index));
            let (index, course) = (binding.counter(), self.course(binding, is_in_chunk));
            loops.push(Loop { index, span: binding.origin.span, parent, course });
            parent = Some(loops.len() - 1);
        }
        binding.blocks.iter().flat_map(|block| block.bindings).for_each(|inner| self.list_loops(inner, parent, loops));
    }

    fn is_cut(&self, index: Var) -> bool {
        self.plan.schedules.get(&index).is_some_and(|schedule| schedule.cut.is_some())
    }

    fn course(&self, each: &Binding, is_in_chunk: bool) -> Course {
        let (Op::Parallel(parallel), ranges, tuning) = (each.op, &self.plan.ranges, &self.arena.tuning) else {
            return Course::Sequential;
        };
        let Some(schedule) = self.plan.schedules.get(&each.counter()) else { return Course::WithinLanes };
        let refused = self.plan.refusals.iter().find_map(|&refusal| match refusal {
            Unsound::Overlap { family, first, .. } if family == parallel.family => {
                Some(self.array_written_at(each, first))
            }
            Unsound::Mismatch { family, .. } if family == parallel.family => Some(None),
            _ => None,
        });
        if let Some(array) = refused {
            return Course::Unproven(array);
        }
        let takes_turns = self.plan.sharing.get(&each.counter()).is_some_and(|sharing| sharing.is_in_order);
        let limit = match schedule.cut {
            Some(_) if takes_turns => Limit::Outer,
            None if is_in_chunk => Limit::Outer,
            None if (Timing { arena: self.arena, ranges }).best(each) < tuning.shared_time => Limit::Work,
            None => self.copies(each).unwrap_or(Limit::Work),
            Some(cut) if ranges.trips(each) as u64 / cut.grain < cut.most => {
                if cut.grain <= cut.multiple {
                    Limit::Trips
                } else {
                    Limit::Work
                }
            }
            Some(cut) if cut.most as f64 >= tuning.most_chunks => Limit::Ceiling,
            Some(_) => self.copies(each).unwrap_or(Limit::Work),
        };
        Course::Parallel { lanes: schedule.lanes, limit }
    }

    fn copies(&self, each: &Binding) -> Option<Limit> {
        let owners = self.plan.sharing.get(&each.counter()).and_then(|sharing| sharing.owners.as_ref());
        let mut division = Division::of(self.arena, each, &self.plan.ranges);
        division.contended.retain(|each| owners.is_none_or(|owners| !owners.arrays.contains(&each.array)));
        let arrays = division.contended.iter().map(|each| each.array);
        let name = self.arena.name(arrays.max_by_key(|&array| self.arena.type_of(array).size())?);
        Some(Limit::Copies { name, bytes: 8 * division.merged_words(self.arena) as u64 })
    }

    fn array_written_at(&self, each: &Binding, span: Span) -> Option<String> {
        let mut name = None;
        each.walk(&mut |store| {
            if matches!(store.op, Op::Store(_)) && store.origin.span == span && name.is_none() {
                name = self.arena.name(store.subject());
            }
        });
        name
    }

    /// The bytes outside it that one run of a binding reads, and those that it writes.
    fn footprint(&self, binding: &Binding) -> f64 {
        let (ranges, size) = (&self.plan.ranges, |array: Var| self.arena.type_of(array).size() as f64);
        if !binding.is_loop() {
            return match binding.op {
                Op::Alloc { zeroed: true } => 8.0 * size(binding.out()),
                Op::Load | Op::Store(_) | Op::Push | Op::Pop => 8.0,
                Op::If => binding.blocks.iter().flat_map(|arm| arm.bindings).map(|inner| self.footprint(inner)).sum(),
                _ => {
                    let effects = binding.effects();
                    8.0 * effects.reads.into_iter().chain(effects.writes).map(size).sum::<f64>()
                }
            };
        }
        let (indexing, whole) = (Indexing::of(binding), Block { bindings: &[*binding], ..Block::default() });
        let arrays = indexing.accesses(&whole, ranges).into_iter().map(|accesses| {
            let is_one_way = accesses.are_all(Op::Load) || accesses.are_all(Op::Store(Write::Init));
            accesses.count.min(size(accesses.array)) * if is_one_way { 1.0 } else { 2.0 }
        });
        let is_tape = |inner: &Binding| matches!(inner.op, Op::Push | Op::Pop) && indexing.is_outer(inner.subject());
        8.0 * (arrays.sum::<f64>() + ranges.total(binding, &|inner| f64::from(is_tape(inner))))
    }

    fn add_passes(&self, binding: &Binding, runs: f64, traffic: &mut Traffic) {
        if let Op::For { .. } | Op::While | Op::If = binding.op {
            let inner = binding.blocks.iter().flat_map(|block| block.bindings);
            return inner.for_each(|inner| self.add_passes(inner, runs * self.plan.ranges.trips(binding), traffic));
        }
        let bytes = self.footprint(binding);
        traffic.each_pass += runs * bytes;
        traffic.widest_pass = traffic.widest_pass.max(bytes);
    }
}
