//! The checked executor, which finds a race or a stale read on one thread, every time.
//!
//! It records the words that each task's kernels really touch, and compares those of tasks that may run at once: the
//! two halves of a fork, and nodes with no path between them. Every array is filled with [`POISON`] when its life
//! starts, so that reading what this call has not written shows. Stacks are the verifier's alone.

#![allow(unsafe_code)]

use super::Executable;
use super::workspace::Workspace;
use crate::error::Diagnostic;
use crate::kernel::Touch;
use crate::term::Type;
use hashbrown::HashMap;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard};

/// A signalling NaN, which no arithmetic gives.
const POISON: u64 = 0x7ff4_dead_beef_0bad;
/// The words that one pair of masks stands for.
const PAGE: usize = u64::BITS as usize;

/// The words that a task has touched and those that it has written, as bits by page.
#[derive(Default)]
struct Footprint(HashMap<usize, Page>);

#[derive(Clone, Copy, Default)]
struct Page {
    touched: u64,
    written: u64,
}

impl Footprint {
    fn races_with(&self, other: &Self) -> bool {
        let (small, large) = if self.0.len() < other.0.len() { (self, other) } else { (other, self) };
        let clash = |a: &Page, b: &Page| (a.written & b.touched) | (a.touched & b.written) != 0;
        small.0.iter().any(|(number, page)| large.0.get(number).is_some_and(|twin| clash(page, twin)))
    }

    fn absorb(&mut self, mut other: Self) {
        if other.0.len() > self.0.len() {
            std::mem::swap(self, &mut other);
        }
        for (number, more) in other.0 {
            let page = self.0.entry(number).or_default();
            *page = Page { touched: page.touched | more.touched, written: page.written | more.written };
        }
    }
}

/// The pages of some words, each with the mask of those words.
fn pages(start: *const u64, len: usize) -> impl Iterator<Item = (usize, u64)> {
    let first = start.addr() / size_of::<u64>();
    let words = first..first + len;
    (words.start / PAGE..words.end.div_ceil(PAGE)).filter(move |_| len > 0).map(move |page| {
        let (from, to) = (words.start.max(page * PAGE), words.end.min((page + 1) * PAGE));
        (page, u64::MAX >> (PAGE - (to - from)) << (from % PAGE))
    })
}

/// Watches one run, which is on one thread.
#[derive(Default)]
pub(super) struct Checker(Mutex<State>);

#[derive(Default)]
struct State {
    /// Of the running task, and of those that wait for it.
    open: Vec<Footprint>,
    /// Of the nodes that have ended, in order.
    nodes: Vec<Footprint>,
    /// The first thing that was wrong, and its node.
    finding: Option<(&'static str, usize)>,
}

impl State {
    fn report(&mut self, what: &'static str) {
        self.finding.get_or_insert((what, self.nodes.len()));
    }

    fn running(&mut self) -> &mut Footprint {
        self.open.last_mut().expect("kernels run within a node")
    }
}

impl Checker {
    /// Poisons the arrays that an earlier call may have filled. The workspace has been bound to this call's results.
    pub fn start(executable: &Executable, workspace: &Workspace) -> Self {
        for (start, len) in arrays(workspace, executable.temporaries.iter().copied().chain(executable.result_slots())) {
            // SAFETY: the workspace has the address of each of these arrays, and no kernel has started.
            unsafe { std::slice::from_raw_parts_mut(start, len) }.fill(POISON);
        }
        Self::default()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("nothing panics under this lock")
    }

    /// Notes what the running task is about to do.
    ///
    /// # Safety
    /// The words are within one array.
    pub unsafe fn touch(&self, touch: Touch, start: *mut u64, len: usize) {
        if len == 0 {
            return;
        }
        let mut state = self.state();
        // SAFETY: the caller's, and the run has no other thread.
        let words = unsafe { std::slice::from_raw_parts_mut(start, len) };
        match touch {
            Touch::Allocate => return words.fill(POISON),
            Touch::Read | Touch::Add if words.contains(&POISON) => {
                state.report("a read of a word that this call has not written")
            }
            Touch::Read | Touch::Add | Touch::Write => {}
        }
        for (number, mask) in pages(start, len) {
            let page = state.running().0.entry(number).or_default();
            page.touched |= mask;
            page.written |= if touch == Touch::Read { 0 } else { mask };
        }
    }

    /// The running task gives these words back, and another may have them next.
    pub fn release(&self, words: Range<*const u64>) {
        let mut state = self.state();
        for (number, mask) in pages(words.start, (words.end.addr() - words.start.addr()) / size_of::<u64>()) {
            if let Some(page) = state.running().0.get_mut(&number) {
                *page = Page { touched: page.touched & !mask, written: page.written & !mask };
            }
        }
    }

    fn task<T>(&self, work: impl FnOnce() -> T) -> (T, Footprint) {
        self.state().open.push(Footprint::default());
        let outcome = work();
        (outcome, self.state().open.pop().expect("it was just pushed"))
    }

    /// Runs in turn two tasks that may run at once.
    pub fn join<L, R>(&self, left: impl FnOnce() -> L, right: impl FnOnce() -> R) -> (L, R) {
        let ((left, first), (right, second)) = (self.task(left), self.task(right));
        let mut state = self.state();
        if first.races_with(&second) {
            state.report("a race between two chunks");
        }
        state.running().absorb(first);
        state.running().absorb(second);
        (left, right)
    }

    /// Runs the next node. A buffer is poisoned again when the node is the first to use an array that takes it over.
    pub fn node<T>(&self, executable: &Executable, workspace: &Workspace, work: impl FnOnce() -> T) -> T {
        let number = self.state().nodes.len();
        let is_first =
            |slot: &usize| executable.nodes.iter().position(|node| node.imports.contains(slot)) == Some(number);
        for buffer in executable.buffers.iter().filter(|buffer| buffer.slots[1..].iter().any(is_first)) {
            let start = workspace.words[buffer.slots[0]].load(Relaxed) as *mut u64;
            // SAFETY: the workspace has the buffer's address, and no kernel is running.
            unsafe { std::slice::from_raw_parts_mut(start, buffer.len) }.fill(POISON);
        }
        let (outcome, footprint) = self.task(work);
        self.state().nodes.push(footprint);
        outcome
    }

    /// Ends a run in which every node has ended.
    pub fn verdict(self, executable: &Executable, workspace: &Workspace) -> Result<(), Diagnostic> {
        let State { nodes, finding, .. } = self.0.into_inner().expect("nothing panics under this lock");
        let found = |what: &str| Diagnostic::new(format!("the checked executor found {what}"));
        if let Some((what, node)) = finding {
            return Err(found(what).at(executable.nodes[node].span));
        }
        let mut edges = executable.edges.clone();
        edges.sort_unstable_by_key(|&(_, to)| to);
        let mut waits_for = vec![vec![false; nodes.len()]; nodes.len()];
        for (from, to) in edges {
            (0..from).for_each(|earlier| waits_for[to][earlier] |= waits_for[from][earlier]);
            waits_for[to][from] = true;
        }
        for (later, footprint) in nodes.iter().enumerate() {
            if let Some(earlier) = (0..later).find(|&k| !waits_for[later][k] && footprint.races_with(&nodes[k])) {
                let error = found("a race between two nodes").at(executable.nodes[later].span);
                return Err(error.note(executable.nodes[earlier].span, "the other node"));
            }
        }
        // SAFETY: as for `start`, and every kernel has ended.
        let has_poison =
            |(start, len): (*mut u64, usize)| unsafe { std::slice::from_raw_parts(start, len) }.contains(&POISON);
        if arrays(workspace, executable.result_slots()).any(has_poison) {
            Err(found("a result that this call has not written"))
        } else {
            Ok(())
        }
    }
}

/// The start and the length of those that are arrays.
fn arrays(
    workspace: &Workspace,
    slots: impl Iterator<Item = (usize, Type)>,
) -> impl Iterator<Item = (*mut u64, usize)> {
    slots.filter_map(|(slot, ty)| match ty {
        Type::Array(_, len) => Some((workspace.words[slot].load(Relaxed) as *mut u64, len)),
        Type::Scalar(_) | Type::Stack(_) | Type::Map => None,
    })
}
