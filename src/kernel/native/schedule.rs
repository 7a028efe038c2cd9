//! Gathers statements into runs, each of which becomes one loop over the vectors of a block.
//!
//! Scalar statements and calls move out of that loop: before it if they can, and otherwise after it. A small `For`
//! moves into it, so that its lanes stay in registers from trip to trip.

use super::Target;
use super::facts::{Facts, Placed, RegForm, RegKind, changed, contiguous, is_math, written};
use crate::kernel::{LANES, Reg, Scalar, Stmt};
use hashbrown::{HashMap, HashSet};

/// The most lane operations in a `For` that joins a run, and in that run, which is unrolled.
const SMALL_LOOP: usize = 6;
const SMALL_RUN: usize = 14;

pub enum Step<'n> {
    Run(Run<'n>),
    /// A branch or a loop, with its bodies.
    Nest(&'n Placed<'n>, [Vec<Step<'n>>; 2]),
}

/// A fused statement is in `before` too, for its addresses and accumulators, and in `after` if it ends with scalars.
#[derive(Default)]
pub struct Run<'n> {
    pub before: Vec<&'n Placed<'n>>,
    /// A `For` comes with its body.
    pub fused: Vec<(&'n Placed<'n>, Option<Run<'n>>)>,
    pub after: Vec<&'n Placed<'n>>,
    /// The first and last position of its statements.
    pub span: (usize, usize),
    pub operations: usize,
    pub reductions: usize,
    /// The most lane registers that a `For` within it keeps from trip to trip.
    pub residents: usize,
    /// Whether a `For` within it may run only once, and so takes the whole block at a time.
    pub needs_whole_block: bool,
}

pub fn schedule<'n>(nodes: &'n [Placed<'n>], facts: &Facts, target: Target) -> Vec<Step<'n>> {
    let mut scheduler = Scheduler::new(facts, target);
    nodes.iter().for_each(|node| scheduler.node(node));
    scheduler.close();
    scheduler.steps
}

/// Whether a statement's work on lanes is done within its run's loop.
pub fn is_fused(stmt: &Stmt, facts: &Facts) -> bool {
    let is_stored = |dst: Reg| dst.is_lanes() && facts[dst].form == RegForm::Stored;
    match *stmt {
        Stmt::Compute { op, dst, .. } => is_stored(dst) && !is_math(op),
        Stmt::Blend { .. } | Stmt::Reduce { .. } => true,
        Stmt::Masked { condition, .. } => facts[Reg::Lanes(condition)].form != RegForm::Bits,
        Stmt::Load { dst, ref place } => is_stored(dst) && contiguous(place).is_some(),
        Stmt::Pop { dst, .. } => is_stored(dst),
        Stmt::Store { ref place, .. } => contiguous(place).is_some(),
        Stmt::Push { value, .. } => value.is_lanes(),
        Stmt::Check { a, b, .. } => (a.is_lanes() || b.is_lanes()) && facts.checked_ramp(stmt).is_none(),
        _ => false,
    }
}

pub fn lane_registers(stmt: &Stmt) -> Vec<Reg> {
    let mut regs = Vec::new();
    stmt.for_each_reg(|reg| regs.extend(reg.is_lanes().then_some(reg)));
    regs
}

/// The lane registers that a loop shares with the statements around it.
pub fn residents(node: &Placed, facts: &Facts) -> Vec<Reg> {
    let (mut regs, mut seen) = (Vec::new(), HashSet::new());
    for reg in node.bodies[0].iter().flat_map(|inner| lane_registers(inner.stmt)) {
        let (first, last) = facts.life(reg);
        let is_in_memory = matches!(facts[reg].form, RegForm::Stored | RegForm::View(_));
        regs.extend(((first < node.at || last > node.end) && is_in_memory && seen.insert(reg)).then_some(reg));
    }
    regs
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Resource {
    Register(Reg),
    Contents(Scalar),
    Top(Scalar),
    /// The first fault is the one to report.
    Fault,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Access {
    Read,
    /// A write that can share a loop with others of its sort, which are put in order outside the loop.
    Append,
    Write,
}

#[derive(Default)]
struct Effects(HashMap<Resource, Access>);

impl Effects {
    fn of(stmt: &Stmt, facts: &Facts) -> Self {
        let mut effects = Self::default();
        stmt.for_each_reg(|reg| {
            effects.note(Resource::Register(reg), Access::Read);
            if let RegForm::View(memory) = facts[reg].form {
                effects.note(Resource::Contents(memory), Access::Read);
            }
        });
        written(stmt).into_iter().for_each(|reg| effects.note(Resource::Register(reg), Access::Write));
        let is_appended = matches!(stmt, Stmt::Push { .. } | Stmt::Check { .. }) && is_fused(stmt, facts);
        let change = if is_appended { Access::Append } else { Access::Write };
        for &memory in
            changed(stmt).iter().filter(|&&reg| matches!(facts[reg.into()].kind, RegKind::Array | RegKind::Stack))
        {
            effects.note(Resource::Contents(memory), change);
        }
        match *stmt {
            // Finding a private view reads nothing; its users do.
            Stmt::Load { dst, ref place } if place.private && facts[dst].form != RegForm::Stored => {
                effects.0.remove(&Resource::Contents(place.array));
            }
            Stmt::Load { ref place, .. } => effects.note(Resource::Contents(place.array), Access::Read),
            Stmt::Pop { stack, .. } => {
                effects.note(Resource::Contents(stack), Access::Read);
                effects.note(Resource::Top(stack), Access::Write);
            }
            Stmt::Check { .. } | Stmt::Fork { .. } => effects.note(Resource::Fault, change),
            _ => {}
        }
        effects
    }

    fn note(&mut self, resource: Resource, access: Access) {
        let known = self.0.entry(resource).or_insert(access);
        if *known != access {
            *known = Access::Write;
        }
    }

    fn extend(&mut self, other: &Self) {
        other.0.iter().for_each(|(&resource, &access)| self.note(resource, access));
    }

    fn conflicts<'e>(&'e self, earlier: &'e Self) -> impl Iterator<Item = Resource> + 'e {
        let clashes = |resource, access| earlier.0.get(resource).is_some_and(|&a| a != access || a == Access::Write);
        self.0.iter().filter(move |&(resource, &access)| clashes(resource, access)).map(|(&resource, _)| resource)
    }

    fn must_follow(&self, earlier: &Self) -> bool {
        self.conflicts(earlier).next().is_some()
    }
}

struct Scheduler<'n, 'f> {
    facts: &'f Facts,
    target: Target,
    steps: Vec<Step<'n>>,
    run: Run<'n>,
    /// The effects of the open run's loop, and of what follows that.
    fused: Effects,
    after: Effects,
}

impl<'n, 'f> Scheduler<'n, 'f> {
    fn new(facts: &'f Facts, target: Target) -> Self {
        let (fused, after) = Default::default();
        Self { facts, target, steps: Vec::new(), run: Run::default(), fused, after }
    }

    fn close(&mut self) {
        (self.fused, self.after) = Default::default();
        let run = std::mem::take(&mut self.run);
        self.steps.extend((!run.before.is_empty() || !run.fused.is_empty()).then_some(Step::Run(run)));
    }

    fn cover(&mut self, first: usize, last: usize) {
        self.run.span = (if self.run.span.0 == 0 { first } else { self.run.span.0 }, last);
    }

    fn node(&mut self, node: &'n Placed<'n>) {
        match node.stmt {
            Stmt::If { .. } | Stmt::For { .. } | Stmt::While { .. } | Stmt::Blocks { .. } => self.nest(node),
            // One that only counts can wait for the end of the run.
            stmt @ Stmt::Masked { .. } if !stmt.only_counts() => self.nest(node),
            stmt if is_fused(stmt, self.facts) => self.fuse(node),
            stmt => {
                let effects = Effects::of(stmt, self.facts);
                if effects.must_follow(&self.fused) || effects.must_follow(&self.after) {
                    self.after.extend(&effects);
                    self.run.after.push(node);
                } else {
                    self.run.before.push(node);
                }
                self.cover(node.at, node.at);
            }
        }
    }

    fn nest(&mut self, node: &'n Placed<'n>) {
        let mut bodies = node.bodies.each_ref().map(|body| schedule(body, self.facts, self.target));
        if let [Step::Run(body)] = &mut bodies[0][..]
            && self.can_fuse_loop(node, body)
        {
            return self.fuse_loop(node, std::mem::take(body));
        }
        if is_fused(node.stmt, self.facts) && !node.is_packed {
            self.fuse(node);
        }
        self.close();
        self.steps.push(Step::Nest(node, bodies));
    }

    /// Makes sure that the open run can take work with these effects into its loop.
    fn admit(&mut self, effects: &Effects, has_room: bool) {
        // The loop keeps each lane's own work in order, and no more.
        let is_by_lane = |resource| match resource {
            Resource::Register(reg) => reg.is_lanes(),
            Resource::Contents(array) => self.facts[array.into()].is_private,
            _ => false,
        };
        if !has_room || effects.must_follow(&self.after) || !effects.conflicts(&self.fused).all(is_by_lane) {
            self.close();
        }
        self.fused.extend(effects);
    }

    fn fuse(&mut self, node: &'n Placed<'n>) {
        let (effects, is_reduction) = (Effects::of(node.stmt, self.facts), matches!(node.stmt, Stmt::Reduce { .. }));
        let is_full = (self.run.residents > 0 && self.run.operations >= SMALL_RUN)
            || (is_reduction && self.run.reductions >= self.target.registers / 2);
        self.admit(&effects, !is_full);
        self.run.before.push(node);
        self.run.fused.push((node, None));
        self.run.operations += 1;
        self.run.reductions += usize::from(is_reduction);
        self.cover(node.at, node.at);
        match node.stmt {
            Stmt::Store { place, .. } if place.private => {}
            Stmt::Store { .. } | Stmt::Reduce { .. } | Stmt::Check { .. } => {
                self.after.extend(&effects);
                self.run.after.push(node);
            }
            stmt if stmt.only_counts() => self.run.after.push(node),
            _ => {}
        }
    }

    /// Whether a loop can run once for each part of a block, with the effect of running once for the whole.
    fn is_repeatable(&self, node: &Placed) -> bool {
        node.bodies[0].iter().all(|inner| match *inner.stmt {
            Stmt::Compute { dst, .. } | Stmt::Load { dst, .. } => dst.is_lanes() || self.facts[dst].writes == 1,
            Stmt::Store { ref place, .. } => place.private,
            Stmt::Blend { .. } => true,
            _ => false,
        })
    }

    fn can_fuse_loop(&self, node: &Placed, body: &Run) -> bool {
        let stays_in_registers = |inner: &Placed| match *inner.stmt {
            Stmt::Check { a, b, .. } => !a.is_lanes() && !b.is_lanes(),
            Stmt::Compute { op, .. } if is_math(op) => false,
            Stmt::Compute { .. } | Stmt::Blend { .. } | Stmt::Reduce { .. } | Stmt::Push { .. } | Stmt::Pop { .. } => {
                true
            }
            Stmt::Load { dst: reg, ref place } | Stmt::Store { value: reg, ref place, .. } => {
                !reg.is_lanes() || contiguous(place).is_some()
            }
            _ => false,
        };
        let is_small = matches!(node.stmt, Stmt::For { .. }) && (1..=SMALL_LOOP).contains(&body.operations);
        if !is_small || !node.bodies[0].iter().all(stays_in_registers) {
            return false;
        }
        let residents = residents(node, self.facts).len();
        residents > 0 && (self.is_repeatable(node) || residents * LANES / self.target.width < self.target.registers)
    }

    fn fuse_loop(&mut self, node: &'n Placed<'n>, body: Run<'n>) {
        let mut effects = Effects::of(node.stmt, self.facts);
        node.bodies[0].iter().for_each(|inner| effects.extend(&Effects::of(inner.stmt, self.facts)));
        effects.0.values_mut().filter(|access| **access == Access::Append).for_each(|access| *access = Access::Write);
        self.admit(&effects, self.run.operations + body.operations <= SMALL_RUN);
        self.run.operations += body.operations;
        self.run.residents = self.run.residents.max(residents(node, self.facts).len());
        self.run.needs_whole_block |= !self.is_repeatable(node);
        self.run.fused.push((node, Some(body)));
        self.cover(node.at, node.end);
    }
}
