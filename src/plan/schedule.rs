//! Decides how each parallel loop runs: in lanes or not, and in how many chunks.

use super::gathered::stage_gathered;
use super::owners::{Owners, Prospect};
use super::sharing::{Claims, Contended, Division, Sharing};
use super::stage::stage_rows;
use super::timing::Timing;
use super::window::{Window, Windowed};
use crate::kernel::LANES;
use crate::term::{Arena, Binding, Block, Function, Op, Ranges, Var};
use crate::tuning::Rewrite;
use hashbrown::{HashMap, HashSet};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Schedule {
    pub lanes: bool,
    pub cut: Option<Cut>,
}

impl Schedule {
    pub fn is_concurrent(&self) -> bool {
        self.lanes || self.cut.is_some()
    }
}

/// Chunks have at least `grain` iterations, in multiples of `multiple`, and there are at most `most` of them.
#[derive(Clone, Copy, Debug, PartialEq)]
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

/// The loops that must run in order.
pub enum Barred {
    Families(HashSet<u32>),
    All,
}

/// The loops around a block: how many chunks they make, how often they run it, and what they write in place.
#[derive(Clone)]
pub struct Around {
    chunks: f64,
    runs: f64,
    claims: Claims,
}

impl Around {
    pub fn nothing() -> Self {
        Self { chunks: 1.0, runs: 1.0, claims: Claims::default() }
    }
}

pub struct Scheduler<'p, 'a> {
    arena: &'a Arena,
    timing: Timing<'p>,
    barred: &'p Barred,
    families: HashMap<u32, Vec<Binding<'a>>>,
    by_family: HashMap<u32, Schedule>,
    /// By index variable, for the loops that have a schedule but no sharing yet.
    owners: HashMap<Var, Owners>,
    pub schedules: HashMap<Var, Schedule>,
    pub sharing: HashMap<Var, Sharing>,
}

/// The family of a parallel loop that pushes or pops outer stacks. Any other is free to run its own way.
fn family_by_stacks(arena: &Arena, binding: &Binding) -> Option<u32> {
    let Op::Parallel(parallel) = binding.op else { return None };
    binding.uses_stack(arena).then_some(parallel.family)
}

impl<'p, 'a: 'p> Scheduler<'p, 'a> {
    pub fn new(arena: &'a Arena, function: Function<'a>, ranges: &'p Ranges, barred: &'p Barred) -> Self {
        let mut families: HashMap<u32, Vec<Binding>> = HashMap::new();
        function.walk(&mut |binding| {
            if let Some(family) = family_by_stacks(arena, binding) {
                families.entry(family).or_default().push(*binding);
            }
        });
        let (by_family, owners, schedules, sharing) = Default::default();
        Self { arena, timing: Timing { arena, ranges }, barred, families, by_family, owners, schedules, sharing }
    }

    /// Plans a block outside all lanes.
    pub fn block(&mut self, block: Block<'a>, around: &Around) -> Block<'a> {
        block.edit(self.arena, |binding, code| self.binding(binding, around, code))
    }

    pub fn binding(&mut self, binding: Binding<'a>, around: &Around, code: &mut Vec<Binding<'a>>) {
        let Op::Parallel(parallel) = binding.op else { return code.push(self.within(binding, around)) };
        let schedule = match self.barred {
            Barred::Families(barred) if !barred.contains(&parallel.family) => {
                self.schedule_with_family(binding, around)
            }
            _ => Schedule::default(),
        };
        self.schedules.insert(binding.counter(), schedule);
        let Some(cut) = schedule.cut else { return code.push(self.body(binding, schedule, around)) };
        let (windowed, claims) = self.share(binding, around);
        let trips = self.timing.ranges.trips(&binding);
        let chunks = match self.sharing[&binding.counter()].owners {
            Some(_) => f64::INFINITY,
            None => around.chunks * trips / cut.chunk_length(trips as u64) as f64,
        };
        code.extend(windowed.allocations);
        code.push(self.body(windowed.each, schedule, &Around { chunks, claims, ..*around }));
        windowed.additions.into_iter().for_each(|addition| self.binding(addition, around, code));
    }

    fn body(&mut self, parallel: Binding<'a>, schedule: Schedule, around: &Around) -> Binding<'a> {
        if !schedule.lanes {
            return self.within(parallel, around);
        }
        self.arena.fired(Rewrite::Lanes);
        let parallel = stage_gathered(self.arena, parallel, self.timing.ranges, &around.claims);
        stage_rows(self.arena, parallel, self.timing.ranges, &around.claims)
    }

    fn within(&mut self, binding: Binding<'a>, around: &Around) -> Binding<'a> {
        if binding.blocks.is_empty() {
            return binding;
        }
        let around = Around { runs: around.runs * self.timing.ranges.trips(&binding), ..around.clone() };
        binding.map_blocks(self.arena, |block| self.block(block, &around))
    }

    /// Decides how the chunks of a loop share each array, and gives the claims that hold within it.
    fn share(&mut self, parallel: Binding<'a>, around: &Around) -> (Windowed<'a>, Claims) {
        let (arena, outer) = (self.arena, &around.claims);
        let Division { reach, in_place, contended } = Division::of(arena, &parallel, self.timing.ranges);
        let (mut windowed, mut sharing) = (Windowed::new(parallel), Sharing { reach, ..Sharing::default() });
        let cannot_merge = |Contended { array, windows }: &Contended| {
            outer.is_exact(*array) || (outer.is_claimed(*array) && windows.is_none())
        };
        if contended.iter().any(cannot_merge) {
            arena.fired(Rewrite::ChunksInOrder);
            self.sharing.insert(parallel.counter(), Sharing { is_in_order: true, ..Sharing::default() });
            return (windowed, outer.clone());
        }
        let (owners, mut owned) = (self.owners.remove(&parallel.counter()), Vec::new());
        for Contended { array, windows } in contended {
            let is_narrowed =
                |windows: &Vec<Window>| outer.is_claimed(array) || Window::are_worthwhile(arena, array, windows);
            let private = match windows.filter(is_narrowed) {
                Some(windows) => {
                    arena.fired(Rewrite::PrivateWindow);
                    windowed.narrow(arena, array, &windows)
                }
                None => {
                    arena.fired(Rewrite::PrivateSums);
                    vec![array]
                }
            };
            if owners.as_ref().is_some_and(|owners| owners.arrays.contains(&array)) {
                arena.fired(Rewrite::Owners);
                owned.extend(&private);
            }
            sharing.private.extend(private);
        }
        sharing.owners = owners.map(|owners| Owners { arrays: owned, ..owners });
        arena.fired(if around.chunks > 1.0 { Rewrite::NestedChunks } else { Rewrite::Chunks });
        if reach > 0 {
            arena.fired(Rewrite::ChunksInTurn);
        }
        self.sharing.insert(parallel.counter(), sharing);
        (windowed, outer.and(&in_place))
    }

    fn schedule_with_family(&mut self, parallel: Binding<'a>, around: &Around) -> Schedule {
        let Some(family) = family_by_stacks(self.arena, &parallel) else { return self.schedule(&[parallel], around) };
        let known = self.by_family.get(&family).copied();
        let schedule = known.unwrap_or_else(|| self.schedule(&self.families[&family].clone(), around));
        self.by_family.insert(family, schedule);
        schedule
    }

    fn schedule(&mut self, family: &[Binding], around: &Around) -> Schedule {
        let (ranges, tuning) = (self.timing.ranges, &self.arena.tuning);
        let with: f64 = family.iter().map(|member| self.timing.in_lanes(member)).sum();
        let without: f64 = family.iter().map(|member| self.timing.without_lanes(member)).sum();
        let misses: f64 = family.iter().map(|member| self.timing.misses(member)).sum();
        let lanes = with < tuning.lanes_must_take * without;
        let time = (with.min(without) + misses) / family.len() as f64;
        let trips = family.iter().map(|member| ranges.trips(member)).fold(1.0, f64::max);
        let longest = |member: &Binding| ranges.of(member.end()).high as f64 - ranges.of(member.start()).low as f64;
        let time_per_trip = time / if lanes { trips.max(LANES as f64) } else { trips };
        // A loop that runs once can afford to look at its range before it decides that it is too short to cut.
        let most_time =
            if around.runs > 1.0 { time } else { time_per_trip * family.iter().map(longest).fold(0.0, f64::max) };
        if around.chunks >= tuning.enough_chunks || most_time < tuning.shared_time {
            return Schedule { lanes, cut: None };
        }
        let divisions: Vec<Division> = family.iter().map(|member| Division::of(self.arena, member, ranges)).collect();
        let multiple = if lanes { tuning.chunk_multiple } else { 1 };
        let reach = divisions.iter().map(|division| division.reach).max().unwrap_or(0);
        let grain = ((tuning.chunk_time / time_per_trip) as u64).max(reach).max(multiple / 2).max(1);
        let chunks = (trips / grain.max(multiple) as f64).ceil().min(tuning.most_chunks);
        let prospect = Prospect { time: time * family.len() as f64, lanes, chunks, outer_chunks: around.chunks };
        let mut copied_words = 0f64;
        for (member, division) in family.iter().zip(&divisions) {
            let (owners, words) = Owners::of(&self.timing, member, division, prospect).unzip();
            self.owners.extend(owners.map(|owners| (member.counter(), owners)));
            copied_words = copied_words.max(words.unwrap_or_else(|| division.merged_words(self.arena)));
        }
        let most = prospect.affordable(&self.timing, copied_words) as u64;
        Schedule { lanes, cut: (most > 1).then_some(Cut { grain, multiple, most }) }
    }
}
