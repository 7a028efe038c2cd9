//! Plans how a term runs, and proves the plan.
//!
//! - `schedule` chooses lanes and chunks for each parallel loop, by `timing` and `varying`;
//! - `sharing`, `window` and `owners` keep the chunks apart;
//! - `stage` and `gathered` copy rows for the lanes, and `tidy` spares memory traffic;
//! - `dag` groups the outermost bindings into nodes, and `buffers` lets their arrays take turns in memory;
//! - `verify` proves the result, or has it replaced by a plan that it can prove;
//! - `lower` writes the kernels, and `account` describes the plan for a profile.
//!
//! The decisions depend on sizes alone, never on the machine, because they fix the order of every sum.

pub mod account;
mod buffers;
pub mod dag;
mod gathered;
pub mod lower;
mod owners;
mod schedule;
mod sharing;
mod stage;
mod tidy;
pub mod timing;
mod varying;
mod verify;
mod window;

pub use owners::Owners;
pub use schedule::{Cut, Schedule};
pub use sharing::Sharing;
pub use verify::Unsound;

use crate::error::Span;
use crate::optimise::prune;
use crate::pipeline::pass;
use crate::term::{Arena, Binding, Function, Op, Ranges, Var};
use dag::Dag;
use hashbrown::{HashMap, HashSet};
use schedule::{Around, Barred, Scheduler};
use tidy::{merge_stacks, share_zeroing, skip_zeroing};
use timing::Timing;
use verify::{verify_buffers, verify_filling, verify_order, verify_ownership};

/// A loop that runs in order changes the plans within it. After this many refused plans, every loop does.
const MOST_ATTEMPTS: usize = 4;

/// The places whose `*.` takes zero times an infinity or a NaN as 0.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Care {
    #[default]
    Nowhere,
    At(HashSet<Span>),
    Everywhere,
}

impl Care {
    pub fn is_taken_at(&self, span: Span) -> bool {
        match self {
            Self::Nowhere => false,
            Self::At(places) => places.contains(&span),
            Self::Everywhere => true,
        }
    }
}

pub struct Plan<'a> {
    pub function: Function<'a>,
    pub ranges: Ranges,
    /// For each parallel loop outside all lanes, by its index variable.
    pub schedules: HashMap<Var, Schedule>,
    /// Likewise, for those that are cut.
    pub sharing: HashMap<Var, Sharing>,
    /// The arrays that take turns in each buffer that has more than one.
    pub buffers: Vec<Vec<Var>>,
    /// What the verifier could not prove of the plans that this one replaces.
    pub refusals: Vec<Unsound>,
    pub care: Care,
}

/// A proved plan, and its nodes. With `barrier`, every tangent node waits for every primal one.
pub fn plan<'a>(arena: &'a Arena, function: Function<'a>, barrier: bool) -> (Plan<'a>, Dag<'a>) {
    let group = |plan: &Plan<'a>| dag::group(plan.function, &Timing { arena, ranges: &plan.ranges }, barrier);
    let mut plan =
        if arena.tuning.rewrites { with_owners(arena, function) } else { propose(arena, function, &Barred::All) };
    if !arena.tuning.verifies {
        let dag = group(&plan);
        return (plan, dag);
    }
    clear_unfilled(arena, &mut plan);
    let mut dag = group(&plan);
    if let Err(refusal) = verified(|| verify_order(plan.function, &dag)) {
        plan.refusals.push(refusal);
        dag = dag::in_order(plan.function, &dag);
    }
    if arena.tuning.rewrites {
        let buffers = buffers::reuse_buffers(arena, plan.function, &dag);
        match verified(|| verify_buffers(plan.function, &dag, &buffers)) {
            Ok(()) => plan.buffers = buffers,
            Err(refusal) => plan.refusals.push(refusal),
        }
    }
    (plan, dag)
}

fn verified<T>(proof: impl FnOnce() -> T) -> T {
    tracing::debug_span!("pass", name = "verify").in_scope(proof)
}

/// Plans again, with the refused loops in order, until every loop is proved.
fn with_owners<'a>(arena: &'a Arena, function: Function<'a>) -> Plan<'a> {
    let mut refusals = Vec::new();
    for _ in 0..MOST_ATTEMPTS {
        let family = |refusal: &Unsound| match *refusal {
            Unsound::Overlap { family, .. } | Unsound::Mismatch { family, .. } => Some(family),
            Unsound::Unordered { .. } | Unsound::ReadBeforeWrite { .. } | Unsound::BufferInUse { .. } => None,
        };
        let plan = propose(arena, function, &Barred::Families(refusals.iter().filter_map(family).collect()));
        let refused = if arena.tuning.verifies { verified(|| verify_ownership(arena, &plan)) } else { Vec::new() };
        if refused.is_empty() {
            return Plan { refusals, ..plan };
        }
        refusals.extend(refused);
    }
    Plan { refusals, ..propose(arena, function, &Barred::All) }
}

fn propose<'a>(arena: &'a Arena, mut function: Function<'a>, barred: &Barred) -> Plan<'a> {
    let ranges = Ranges::of_block(function);
    let mut scheduler = Scheduler::new(arena, function, &ranges, barred);
    let has_blocks = function.bindings.iter().any(|binding| !binding.blocks.is_empty());
    if has_blocks {
        function = pass(arena, "schedule", || scheduler.block(function, &Around::nothing()));
    }
    if has_blocks && arena.tuning.rewrites {
        function = pass(arena, "skip zeroing", || skip_zeroing(arena, function, &scheduler.sharing));
        function = pass(arena, "share zeroing", || {
            share_zeroing(arena, function, |zeroing, code| scheduler.binding(zeroing, &Around::nothing(), code))
        });
        let index = |binding: &Binding| binding.blocks.first()?.params.first().copied();
        let in_lanes =
            |binding: &Binding| index(binding).and_then(|i| scheduler.schedules.get(&i)).is_some_and(|own| own.lanes);
        function = pass(arena, "merge stacks", || prune(arena, merge_stacks(arena, function, &in_lanes)));
    }
    let Scheduler { schedules, sharing, .. } = scheduler;
    Plan { function, ranges, schedules, sharing, buffers: Vec::new(), refusals: Vec::new(), care: Care::Nowhere }
}

/// Clears the arrays that are not proved to be written before they are read.
fn clear_unfilled<'a>(arena: &'a Arena, plan: &mut Plan<'a>) {
    let refusals = verified(|| verify_filling(arena, plan));
    let array =
        |refusal: &Unsound| if let Unsound::ReadBeforeWrite { array, .. } = *refusal { Some(array) } else { None };
    let unfilled: HashSet<Var> = refusals.iter().filter_map(array).collect();
    if !unfilled.is_empty() {
        plan.function = plan.function.rewrite(arena, &mut |binding, code| match binding.outs {
            [array] if unfilled.contains(array) => code.push(Binding { op: Op::Alloc { zeroed: true }, ..binding }),
            _ => code.push(binding),
        });
    }
    plan.refusals.extend(refusals);
}
