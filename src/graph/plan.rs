//! Decides how each parallel loop runs: in lanes or not, and in how many chunks.
//!
//! The decisions depend on sizes alone, never on the machine, because they fix the order of every sum.

use super::access::Indexing;
use super::stage::stage_rows;
use super::tidy::{merge_stacks, share_zeroing, skip_zeroing};
use super::timing::Timing;
use crate::kernel::LANES;
use crate::term::{Arena, Binding, Block, Function, Op, Ranges, Var};
use crate::transform::prune;
use hashbrown::HashMap;

/// In cycles: the least that repays waking another thread, and the least for one chunk.
pub const SHARED_TIME: f64 = 100_000.0;
const CHUNK_TIME: f64 = 25_000.0;
const MOST_CHUNKS: f64 = 512.0;
/// A loop within one of this many chunks is not cut again.
const ENOUGH_CHUNKS: f64 = 16.0;
/// A chunk works this many cycles for each element of an accumulator that it has to clear and merge.
const TIME_PER_MERGE: f64 = 256.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Schedule {
    pub lanes: bool,
    pub cut: Option<Cut>,
}

/// Chunks have at least `grain` iterations, in multiples of `multiple`, and there are at most `most` of them.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    pub grain: u64,
    pub multiple: u64,
    pub most: u64,
}

impl Cut {
    pub fn chunk_length(self, trips: u64) -> u64 {
        let chunks = (trips / self.grain).clamp(1, self.most);
        // A power of two divides evenly among most numbers of threads.
        trips.div_ceil(1 << chunks.ilog2()).next_multiple_of(self.multiple).max(1)
    }
}

/// What keeps the chunks of one loop from adding to the same element at once.
#[derive(Default)]
pub struct Sharing {
    /// Each chunk adds to its own copy of these arrays.
    pub private: Vec<Var>,
    /// Iterations up to this far apart meet in the other arrays, so that even and odd chunks take turns.
    pub reach: u64,
}

impl Sharing {
    pub fn of(parallel: &Binding, ranges: &Ranges) -> Self {
        let (mut sharing, body) = (Self::default(), parallel.blocks[0]);
        for accesses in Indexing::of(parallel).accesses(&body, ranges) {
            match accesses.reach(ranges.of(body.params[0].into()), ranges) {
                reach if reach as f64 <= ranges.trips(parallel) / ENOUGH_CHUNKS => {
                    sharing.reach = sharing.reach.max(reach)
                }
                _ => sharing.private.push(accesses.array),
            }
        }
        sharing
    }
}

pub struct Plan<'a> {
    pub function: Function<'a>,
    pub ranges: Ranges,
    /// By family. A loop within one that has lanes runs its trips in order, whatever this says.
    pub schedules: HashMap<u32, Schedule>,
    /// For each loop that is cut, by its index variable.
    pub sharing: HashMap<Var, Sharing>,
}

pub fn plan<'a>(arena: &'a Arena, function: Function<'a>) -> Plan<'a> {
    let _span = tracing::debug_span!("pass", name = "plan").entered();
    let has_blocks = function.bindings.iter().any(|binding| !binding.blocks.is_empty());
    let mut function = if has_blocks { share_zeroing(arena, skip_zeroing(arena, function)) } else { function };
    let ranges = Ranges::of_block(function);
    let mut families: HashMap<u32, Vec<Binding>> = HashMap::new();
    function.walk(&mut |binding| {
        if let Op::Parallel(parallel) = binding.op {
            families.entry(parallel.family).or_default().push(*binding);
        }
    });
    let timing = Timing { arena, ranges: &ranges };
    let mut planner = Planner { arena, timing, families, schedules: HashMap::new(), sharing: HashMap::new() };
    if has_blocks {
        function = planner.block(function, 1.0);
        let in_lanes =
            |binding: &Binding| matches!(binding.op, Op::Parallel(own) if planner.schedules[&own.family].lanes);
        function = prune(arena, merge_stacks(arena, function, &in_lanes));
    }
    let Planner { schedules, sharing, .. } = planner;
    Plan { function, ranges, schedules, sharing }
}

struct Planner<'p, 'a> {
    arena: &'a Arena,
    timing: Timing<'p>,
    families: HashMap<u32, Vec<Binding<'a>>>,
    schedules: HashMap<u32, Schedule>,
    sharing: HashMap<Var, Sharing>,
}

impl<'a> Planner<'_, 'a> {
    /// Plans a block outside all lanes, which runs in each of `chunks`.
    fn block(&mut self, block: Block<'a>, chunks: f64) -> Block<'a> {
        let bindings: Vec<Binding> = block.bindings.iter().map(|&binding| self.binding(binding, chunks)).collect();
        Block { bindings: self.arena.slice(&bindings), ..block }
    }

    fn binding(&mut self, binding: Binding<'a>, mut chunks: f64) -> Binding<'a> {
        let ranges = self.timing.ranges;
        if let Op::Parallel(parallel) = binding.op {
            let known = self.schedules.get(&parallel.family).copied();
            let schedule = known.unwrap_or_else(|| self.schedule(&self.families[&parallel.family], chunks));
            self.schedules.insert(parallel.family, schedule);
            if let Some(cut) = schedule.cut {
                self.sharing.insert(binding.blocks[0].params[0], Sharing::of(&binding, ranges));
                chunks *= ranges.trips(&binding) / cut.chunk_length(ranges.trips(&binding) as u64) as f64;
            }
            if schedule.lanes {
                return stage_rows(self.arena, binding, ranges);
            }
        }
        let blocks: Vec<Block> = binding.blocks.iter().map(|&block| self.block(block, chunks)).collect();
        Binding { blocks: self.arena.slice(&blocks), ..binding }
    }

    fn schedule(&self, family: &[Binding], outer_chunks: f64) -> Schedule {
        let ranges = self.timing.ranges;
        let with: f64 = family.iter().map(|member| self.timing.in_lanes(member)).sum();
        let without: f64 = family.iter().map(|member| self.timing.without_lanes(member)).sum();
        let (lanes, time) = (with < without, with.min(without) / family.len() as f64);
        let trips = family.iter().map(|member| ranges.trips(member)).fold(1.0, f64::max);
        let longest = |member: &Binding| ranges.of(member.args[1]).high as f64 - ranges.of(member.args[0]).low as f64;
        let time_per_trip = time / if lanes { trips.max(LANES as f64) } else { trips };
        let most_time = time_per_trip * family.iter().map(longest).fold(0.0, f64::max);
        if outer_chunks >= ENOUGH_CHUNKS || most_time < SHARED_TIME {
            return Schedule { lanes, cut: None };
        }
        let sharings: Vec<Sharing> = family.iter().map(|member| Sharing::of(member, ranges)).collect();
        let merged = |sharing: &Sharing| sharing.private.iter().map(|&a| self.arena.type_of(a).size() as f64).sum();
        let affordable =
            time * family.len() as f64 / (TIME_PER_MERGE * sharings.iter().map(merged).fold(1.0, f64::max));
        // A few chunks are worth a costlier merge.
        let most = affordable.max((40.0 * affordable).min(4.0)).min(MOST_CHUNKS) as u64;
        let multiple = if lanes { LANES as u64 } else { 1 };
        let reach = sharings.iter().map(|sharing| sharing.reach).max().unwrap_or(0);
        let grain = ((CHUNK_TIME / time_per_trip) as u64).max(reach).max(multiple / 2).max(1);
        Schedule { lanes, cut: (most > 1).then_some(Cut { grain, multiple, most }) }
    }
}
