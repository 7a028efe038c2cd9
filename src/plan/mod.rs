//! Decides how each parallel loop runs: in lanes or not, and in how many chunks.
//!
//! The decisions depend on sizes alone, never on the machine, because they fix the order of every sum.

pub mod dag;
pub mod lower;
mod stage;
mod tidy;
pub mod timing;
mod varying;

use crate::kernel::LANES;
use crate::optimise::prune;
use crate::term::{Arena, Binding, Block, Function, Indexing, Op, Ranges, Var};
use hashbrown::HashMap;
use stage::stage_rows;
use tidy::{merge_stacks, share_zeroing, skip_zeroing};
use timing::Timing;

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
    pub fn of(tuning: &crate::tuning::Tuning, parallel: &Binding, ranges: &Ranges) -> Self {
        let (mut sharing, body) = (Self::default(), parallel.blocks[0]);
        for accesses in Indexing::of(parallel).accesses(&body, ranges) {
            match accesses.reach(ranges.of(body.params[0].into()), ranges) {
                reach if reach as f64 <= ranges.trips(parallel) * tuning.neighbourly_part => {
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
    /// For each parallel loop outside all lanes, by its index variable.
    pub schedules: HashMap<Var, Schedule>,
    /// Likewise, for those that are cut.
    pub sharing: HashMap<Var, Sharing>,
}

pub fn plan<'a>(arena: &'a Arena, mut function: Function<'a>) -> Plan<'a> {
    let _span = tracing::debug_span!("pass", name = "plan").entered();
    let has_blocks = function.bindings.iter().any(|binding| !binding.blocks.is_empty());
    let ranges = Ranges::of_block(function);
    let mut families: HashMap<u32, Vec<Binding>> = HashMap::new();
    function.walk(&mut |binding| {
        if let Some(family) = family_by_stacks(arena, binding) {
            families.entry(family).or_default().push(*binding);
        }
    });
    let timing = Timing { arena, ranges: &ranges };
    let mut planner = Planner {
        arena,
        timing,
        families,
        by_family: HashMap::new(),
        schedules: HashMap::new(),
        sharing: HashMap::new(),
    };
    if has_blocks {
        let once = Around { chunks: 1.0, runs: 1.0 };
        function = skip_zeroing(arena, planner.block(function, once));
        function = share_zeroing(arena, function, |zeroing| planner.binding(zeroing, once));
        let index = |binding: &Binding| binding.blocks.first()?.params.first().copied();
        let in_lanes =
            |binding: &Binding| index(binding).and_then(|i| planner.schedules.get(&i)).is_some_and(|own| own.lanes);
        function = prune(arena, merge_stacks(arena, function, &in_lanes));
    }
    let Planner { schedules, sharing, .. } = planner;
    Plan { function, ranges, schedules, sharing }
}

/// The family of a parallel loop that pushes or pops outer stacks. Any other is free to run its own way.
fn family_by_stacks(arena: &Arena, binding: &Binding) -> Option<u32> {
    let Op::Parallel(parallel) = binding.op else { return None };
    binding.uses_stack(arena).then_some(parallel.family)
}

/// The loops around a block: how many chunks they make, and how often they run it.
#[derive(Clone, Copy)]
struct Around {
    chunks: f64,
    runs: f64,
}

struct Planner<'p, 'a> {
    arena: &'a Arena,
    timing: Timing<'p>,
    families: HashMap<u32, Vec<Binding<'a>>>,
    by_family: HashMap<u32, Schedule>,
    schedules: HashMap<Var, Schedule>,
    sharing: HashMap<Var, Sharing>,
}

impl<'a> Planner<'_, 'a> {
    /// Plans a block outside all lanes.
    fn block(&mut self, block: Block<'a>, around: Around) -> Block<'a> {
        block.edit(self.arena, |binding, code| code.push(self.binding(binding, around)))
    }

    fn binding(&mut self, binding: Binding<'a>, mut around: Around) -> Binding<'a> {
        let ranges = self.timing.ranges;
        if let Op::Parallel(_) = binding.op {
            let family = family_by_stacks(self.arena, &binding);
            let known = family.and_then(|family| self.by_family.get(&family).copied());
            let members = family.map_or(std::slice::from_ref(&binding), |family| &self.families[&family]);
            let schedule = known.unwrap_or_else(|| self.schedule(members, around));
            self.by_family.extend(family.map(|family| (family, schedule)));
            self.schedules.insert(binding.blocks[0].params[0], schedule);
            if let Some(cut) = schedule.cut {
                self.sharing.insert(binding.blocks[0].params[0], Sharing::of(&self.arena.tuning, &binding, ranges));
                around.chunks *= ranges.trips(&binding) / cut.chunk_length(ranges.trips(&binding) as u64) as f64;
            }
            if schedule.lanes {
                return stage_rows(self.arena, binding, ranges);
            }
        }
        around.runs *= ranges.trips(&binding);
        binding.map_blocks(self.arena, |block| self.block(block, around))
    }

    fn schedule(&self, family: &[Binding], around: Around) -> Schedule {
        let ranges = self.timing.ranges;
        let tuning = &self.arena.tuning;
        let with: f64 = family.iter().map(|member| self.timing.in_lanes(member)).sum();
        let without: f64 = family.iter().map(|member| self.timing.without_lanes(member)).sum();
        let misses: f64 = family.iter().map(|member| self.timing.misses(member)).sum();
        let (lanes, time) = (with < without, (with.min(without) + misses) / family.len() as f64);
        let trips = family.iter().map(|member| ranges.trips(member)).fold(1.0, f64::max);
        let longest = |member: &Binding| ranges.of(member.args[1]).high as f64 - ranges.of(member.args[0]).low as f64;
        let time_per_trip = time / if lanes { trips.max(LANES as f64) } else { trips };
        // A loop that runs once can afford to look at its range before it decides that it is too short to cut.
        let most_time =
            if around.runs > 1.0 { time } else { time_per_trip * family.iter().map(longest).fold(0.0, f64::max) };
        if around.chunks >= tuning.enough_chunks || most_time < tuning.shared_time {
            return Schedule { lanes, cut: None };
        }
        let sharings: Vec<Sharing> =
            family.iter().map(|member| Sharing::of(&self.arena.tuning, member, ranges)).collect();
        let merged = |sharing: &Sharing| sharing.private.iter().map(|&a| self.arena.type_of(a).size() as f64).sum();
        let affordable =
            time * family.len() as f64 / (tuning.time_per_merge * sharings.iter().map(merged).fold(1.0, f64::max));
        // A few chunks are worth a costlier merge.
        let most = affordable.max((40.0 * affordable).min(4.0)).min(tuning.most_chunks) as u64;
        let multiple = if lanes { LANES as u64 } else { 1 };
        let reach = sharings.iter().map(|sharing| sharing.reach).max().unwrap_or(0);
        let grain = ((tuning.chunk_time / time_per_trip) as u64).max(reach).max(multiple / 2).max(1);
        Schedule { lanes, cut: (most > 1).then_some(Cut { grain, multiple, most }) }
    }
}
