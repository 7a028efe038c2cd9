//! Proves that the iterations of a loop that run at once keep out of each other's way.

use super::Unsound;
use super::affine::{Bounds, Ints};
use super::meeting::{Sum, gcd};
use crate::error::Span;
use crate::ops::Usage;
use crate::plan::{Plan, Schedule};
use crate::term::{Arena, Binding, Block, Op, Var, Write};
use hashbrown::HashMap;
use smallvec::SmallVec;
use std::collections::{BTreeMap, BTreeSet};

/// The most pairs of accesses that are compared one by one, where their groups could not be told apart.
const MOST_PAIRS: usize = 1 << 16;

/// The loops whose schedules cannot be proved.
pub fn verify_ownership(arena: &Arena, plan: &Plan) -> Vec<Unsound> {
    let (ints, open, stacks, refusals) = Default::default();
    let mut walk = Walk { arena, plan, ints, open, stacks, refusals };
    if plan.schedules.values().any(Schedule::is_concurrent) {
        walk.block(&plan.function, &mut Touched::new());
    }
    walk.refusals
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Touch {
    Read,
    Add,
    Write,
}

/// One term of an index. With no variable, it takes every value within its bounds.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Term {
    var: Option<Var>,
    coefficient: i128,
    bounds: Bounds,
}

/// Accesses to one array whose indices differ by constants alone.
struct Group {
    touch: Touch,
    terms: SmallVec<[Term; 4]>,
    constants: BTreeSet<i128>,
    span: Span,
}

/// What the loops that are open have done to each array so far.
type Touched = BTreeMap<Var, Vec<Group>>;

fn note(touched: &mut Touched, array: Var, group: Group) {
    let groups = touched.entry(array).or_default();
    match groups.iter_mut().find(|known| known.touch == group.touch && known.terms == group.terms) {
        Some(known) => known.constants.extend(group.constants),
        None => groups.push(group),
    }
}

/// A loop whose iterations run at once.
#[derive(Clone, Copy)]
struct Concurrent {
    family: u32,
    span: Span,
    schedule: Schedule,
    depth: u32,
}

struct Walk<'w, 'a> {
    arena: &'w Arena,
    plan: &'w Plan<'a>,
    ints: Ints,
    open: Vec<Concurrent>,
    /// The loops around the first use of each stack, within its scope.
    stacks: HashMap<Var, Vec<Concurrent>>,
    refusals: Vec<Unsound>,
}

impl Walk<'_, '_> {
    fn block(&mut self, block: &Block, touched: &mut Touched) {
        for binding in block.bindings {
            match binding.op {
                Op::Load => self.access(binding, Touch::Read, touched),
                Op::Store(Write::Add) => self.access(binding, Touch::Add, touched),
                Op::Store(Write::Init | Write::Replace) => self.access(binding, Touch::Write, touched),
                Op::Operation(_) => self.operation(binding, touched),
                Op::Push | Op::Pop => self.use_stack(binding.subject()),
                Op::Parallel(parallel) => self.parallel(binding, parallel.family, touched),
                Op::If | Op::For { .. } | Op::While => self.blocks(binding, touched),
                Op::Prim(_) | Op::Check(_) | Op::Alloc { .. } | Op::Stack => {}
                Op::Partial(..) | Op::Call(_) | Op::Opaque | Op::Map(_) | Op::Apply => {
                    unreachable!("a plan has no {:?}", binding.op)
                }
            }
            self.ints.pass(binding);
        }
    }

    fn blocks(&mut self, binding: &Binding, touched: &mut Touched) {
        for block in binding.blocks {
            self.ints.enter(binding, block.params);
            self.block(block, touched);
            self.ints.leave();
        }
    }

    fn access(&mut self, access: &Binding, touch: Touch, touched: &mut Touched) {
        let array = access.subject();
        if self.open.last().is_none_or(|innermost| self.ints.depth_of(array) > innermost.depth) {
            return;
        }
        let index = self.ints.affine(access.index());
        let term = |&(var, coefficient): &(Var, i64)| Term {
            var: Some(var),
            coefficient: coefficient.into(),
            bounds: self.ints.bounds_of_unknown(var),
        };
        let (terms, constants) = (index.terms.iter().map(term).collect(), [index.constant.into()].into());
        note(touched, array, Group { touch, terms, constants, span: access.origin.span });
    }

    fn operation(&self, operation: &Binding, touched: &mut Touched) {
        for (array, operand) in operation.operands().filter(|_| !self.open.is_empty()) {
            let touch = match operand.usage {
                Usage::Reads | Usage::Consults => Touch::Read,
                Usage::AddsTo => Touch::Add,
                Usage::Fills => Touch::Write,
            };
            note(touched, array, self.whole(array, touch, operation.origin.span));
        }
    }

    fn whole(&self, array: Var, touch: Touch, span: Span) -> Group {
        let bounds = Bounds { low: 0, high: self.arena.type_of(array).size() as i128 - 1 };
        let terms = [Term { var: None, coefficient: 1, bounds }].into_iter().collect();
        Group { touch, terms, constants: [0].into(), span }
    }

    fn use_stack(&mut self, stack: Var) {
        let around: Vec<Concurrent> =
            self.open.iter().copied().filter(|each| each.depth >= self.ints.depth_of(stack)).collect();
        let first = self.stacks.entry(stack).or_insert_with(|| around.clone());
        if !first.iter().map(|each| each.schedule).eq(around.iter().map(|each| each.schedule)) {
            let mismatch = |each: &Concurrent| Unsound::Mismatch { family: each.family, each: each.span };
            self.refusals.extend(first.iter().chain(&around).map(mismatch));
        }
    }

    fn parallel(&mut self, each: &Binding, family: u32, touched: &mut Touched) {
        let (index, span) = (each.counter(), each.origin.span);
        let Some(&schedule) = self.plan.schedules.get(&index).filter(|schedule| schedule.is_concurrent()) else {
            return self.blocks(each, touched);
        };
        let mut own = Touched::new();
        self.open.push(Concurrent { family, span, schedule, depth: self.ints.depth() });
        self.blocks(each, &mut own);
        self.open.pop();
        own.retain(|&array, _| !self.ints.is_inner(array));

        let sharing = self.plan.sharing.get(&index).filter(|sharing| !sharing.is_in_order);
        let owned = sharing.and_then(|sharing| sharing.owners.as_ref()).map_or(&[][..], |owners| &owners.arrays);
        if let Some(other) = (!owned.is_empty()).then(|| self.bypass(each, owned)).flatten() {
            self.refusals.push(Unsound::Overlap { family, each: span, first: span, second: other });
        }
        for (array, mut groups) in own {
            let is_private = sharing.is_some_and(|sharing| sharing.private.contains(&array)) || owned.contains(&array);
            let only_adds = groups.iter().all(|group| group.touch == Touch::Add);
            // Lanes add one after another, so additions can clash only between chunks that share the array.
            let distance = match (schedule.cut, sharing) {
                _ if !only_adds => Some(1),
                (Some(cut), Some(sharing)) if !is_private => Some(if sharing.reach > 0 { cut.grain + 1 } else { 1 }),
                _ => None,
            };
            let clash = match distance {
                Some(_) if is_private => groups.iter().find(|group| group.touch != Touch::Add).map(|group| [group; 2]),
                Some(distance) => self.clash(&groups, index, distance),
                None => None,
            };
            if let Some([first, second]) = clash {
                self.refusals.push(Unsound::Overlap { family, each: span, first: first.span, second: second.span });
            }
            if is_private {
                groups = vec![self.whole(array, Touch::Add, span)];
            }
            groups.into_iter().filter(|_| !self.open.is_empty()).for_each(|group| note(touched, array, group));
        }
    }

    /// A place in a loop that could reach an array with owners by another way than a store that its chunk can post.
    fn bypass(&self, each: &Binding, owned: &[Var]) -> Option<Span> {
        let mut found = None;
        each.body().walk(&mut |inner| {
            let is_cut = || self.plan.schedules.get(&inner.counter()).is_some_and(|schedule| schedule.cut.is_some());
            let bypasses = match inner.op {
                Op::Parallel(_) => is_cut(),
                Op::Store(Write::Add) => {
                    owned.contains(&inner.subject()) && !self.arena.type_of(inner.subject()).is_real()
                }
                _ => owned.iter().any(|&array| inner.args.contains(&array.into())),
            };
            found = found.or(bypasses.then_some(inner.origin.span));
        });
        found
    }

    /// A write and another access that may be to the same word, in iterations that are `distance` or more apart.
    fn clash<'g>(&self, groups: &'g [Group], index: Var, distance: u64) -> Option<[&'g Group; 2]> {
        let writes = groups.iter().filter(|group| group.touch != Touch::Read);
        let mut pairs = writes.flat_map(|write| groups.iter().map(move |other| [write, other]));
        pairs.find(|&[write, other]| {
            self.differences(write, other, index, distance).iter().any(|difference| may_meet(difference, write, other))
        })
    }

    /// The first group's index less the second's, without their constants: once for each order of the two iterations.
    fn differences(&self, first: &Group, second: &Group, index: Var, distance: u64) -> Vec<Sum> {
        let find = |group: &Group, var: Var| group.terms.iter().copied().find(|term| term.var == Some(var));
        let strides = [first, second].map(|group| find(group, index).map_or(0, |term| term.coefficient));
        let is_in_step = strides[0] == strides[1];
        let mut difference = Sum::default();
        for (sign, group, other) in [(1, first, second), (-1, second, first)] {
            for term in group.terms.iter().filter(|term| !(is_in_step && term.var == Some(index))) {
                // A variable from outside the loop is the same in both iterations.
                let twin = term.var.filter(|&var| !self.ints.is_inner(var)).and_then(|var| find(other, var));
                match twin {
                    Some(twin) if sign == 1 => difference.add(term.coefficient - twin.coefficient, term.bounds),
                    Some(_) => {}
                    None => difference.add(sign * term.coefficient, term.bounds),
                }
            }
        }
        if !is_in_step {
            return vec![difference];
        }
        let indices = self.ints.bounds_of_unknown(index);
        let apart = Bounds { low: distance.into(), high: indices.high - indices.low };
        let in_order = |sign: i128| {
            let mut difference = difference.clone();
            difference.add(sign * strides[0], apart);
            difference
        };
        if apart.low > apart.high { Vec::new() } else { vec![in_order(1), in_order(-1)] }
    }
}

/// Whether `difference` can make up for the constants of some access of each group.
fn may_meet(difference: &Sum, first: &Group, second: &Group) -> bool {
    // At first each group's constants are taken as an evenly spaced run, which is nearly always enough.
    let (mut relaxed, mut target) = (difference.clone(), 0);
    for (sign, constants) in [(1, &first.constants), (-1, &second.constants)] {
        let (Some(&least), Some(&most)) = (constants.first(), constants.last()) else { return false };
        let step = constants.iter().map(|constant| constant - least).fold(0, gcd);
        relaxed.add(sign * step, Bounds { low: 0, high: (most - least) / step.max(1) });
        target -= sign * least;
    }
    if !relaxed.may_equal(target) {
        return false;
    }
    if first.constants.len() * second.constants.len() > MOST_PAIRS {
        return true;
    }
    let gaps: BTreeSet<i128> =
        first.constants.iter().flat_map(|a| second.constants.iter().map(move |b| b - a)).collect();
    gaps.into_iter().any(|gap| difference.may_equal(gap))
}
