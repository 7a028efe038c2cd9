//! Runs the chunks of a fork, and merges their results in a tree that depends on their number alone.

#![allow(unsafe_code)]

use super::observe::{Scope, Site, Step};
use super::owners::Round;
use super::run::Task;
use super::workspace::Part;
use crate::kernel::{Fault, Stack, Touch};
use crate::plan::lower::Fork;
use crate::runtime::Worker;
use crate::term::Prim;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// In additions.
const SMALL_MERGE: u64 = 512;

/// The chunks `first`, `first + step`, … of a fork, which may all run at once.
pub(super) struct Wave<'w> {
    pub fork: &'w Fork,
    pub site: Site,
    pub start: i64,
    pub trips: u64,
    pub length: u64,
    pub first: u64,
    pub step: u64,
    /// The lowest member that has failed. Those above it are skipped and those below are not, so the error is the
    /// one that a single thread would meet.
    pub failed: AtomicU64,
}

/// How some members of a wave run. The last four are for a fork with [owners](super::owners).
#[derive(Clone, Copy)]
pub(super) enum Stage<'s> {
    AtOnce,
    InOrder,
    /// As a power of two of groups, each with its own copy of the owned arrays.
    Groups {
        first: u64,
        count: u64,
    },
    /// One after another, adding to their group's copy.
    Adding {
        group: u64,
    },
    /// In one round after another, of at most `length` members.
    Rounds {
        group: u64,
        length: u64,
    },
    /// At once, posting their additions.
    Posting(&'s Round),
}

impl Stage<'_> {
    fn halves(self) -> [Self; 2] {
        let Self::Groups { first, count } = self else { return [self; 2] };
        [first, first + count / 2].map(|first| Self::Groups { first, count: count / 2 })
    }

    fn is_concurrent(self) -> bool {
        matches!(self, Self::AtOnce | Self::Groups { .. } | Self::Posting(_))
    }
}

impl Wave<'_> {
    /// Runs so many members on the arguments in `words`, and leaves their results there.
    pub fn run_all(&self, task: Task, members: u64, words: &mut Vec<u64>) -> Result<(), Fault> {
        let stage = match &self.fork.owned {
            Some(owned) => Stage::Groups { first: 0, count: 1 << owned.copies.min(members).ilog2() },
            None if self.fork.is_in_order => Stage::InOrder,
            None => Stage::AtOnce,
        };
        self.run(task, 0..members, words, stage)
    }

    pub fn run(&self, task: Task, members: Range<u64>, words: &mut Vec<u64>, stage: Stage) -> Result<(), Fault> {
        if self.failed.load(Relaxed) < members.start {
            return Err(Fault::Cancelled);
        }
        let (first, count) = (members.start, members.end - members.start);
        match stage {
            Stage::Groups { first: group, count: 1 } => self.group(task, members, words, group),
            Stage::Rounds { group, length } if count <= length => self.round(task, members, words, group),
            _ if count == 1 => {
                self.chunk(task, first, words, stage).inspect_err(|_| _ = self.failed.fetch_min(first, Relaxed))
            }
            _ => task.with_part(words, |words, right| self.halves(task, members, words, right, stage)),
        }
    }

    fn halves(
        &self,
        task: Task,
        members: Range<u64>,
        words: &mut Vec<u64>,
        right: &mut Part,
        stage: Stage,
    ) -> Result<(), Fault> {
        let (middle, Task { run, node, .. }) = (members.start.midpoint(members.end), task);
        let ([left_stage, right_stage], mut copies) = (stage.halves(), None);
        let label = match right_stage {
            Stage::Groups { first, .. } if !self.posts(task) => first,
            _ => middle,
        };
        let mut run_left =
            |worker: &Worker| self.run(Task { run, worker, node }, members.start..middle, words, left_stage);
        let mut run_right = |worker: &Worker| {
            let task = Task { run, worker, node };
            let scope = self.observe_merge(task, label, stage);
            right.redirect(&self.fork.accumulators)?;
            drop(scope);
            if let Stage::Groups { .. } = stage {
                copies = Some(self.copy_owned(task, &mut right.words)?);
            }
            self.run(task, middle..members.end, &mut right.words, right_stage)
        };
        if stage.is_concurrent() {
            let (left_outcome, right_outcome) = task.join(run_left, run_right);
            left_outcome.and(right_outcome)?;
        } else {
            run_left(task.worker)?;
            run_right(task.worker)?;
        }
        let scope = self.observe_merge(task, label, stage);
        self.fork.combine(words, &right.words);
        if !matches!(stage, Stage::InOrder) {
            self.merge(task, right);
        }
        if let (Stage::Adding { .. }, Some(observer)) = (stage, run.observer) {
            observer.count(task.worker, self.fork.merge_flops() as i64);
        }
        drop(scope);
        copies.into_iter().for_each(|copies| self.merge_owned(task, copies));
        Ok(())
    }

    /// A member's number among the chunks of its fork.
    pub fn number(&self, member: u64) -> u64 {
        self.first + member * self.step
    }

    /// A small merge takes less time than observing it would. Those within a group that the observer sees as one
    /// chunk cannot be told from the number of chunks, so they count their own flops.
    fn observe_merge<'t>(&self, task: Task<'t>, member: u64, stage: Stage) -> Option<Scope<'t>> {
        task.run.observer?;
        match stage {
            Stage::Adding { group } => task.observe(self.site, Step::Merge(self.number(group))),
            _ if self.fork.merge_flops() > SMALL_MERGE => task.observe(self.site, Step::Merge(self.number(member))),
            _ => None,
        }
    }

    fn chunk(&self, task: Task, member: u64, words: &mut Vec<u64>, stage: Stage) -> Result<(), Fault> {
        let chunk = self.number(member);
        let _span = tracing::trace_span!("chunk", node = task.node, chunk).entered();
        let is_seen = !matches!(stage, Stage::Adding { .. });
        let _scope = is_seen.then(|| task.observe(self.site, Step::Chunk(chunk)));
        let bound =
            |chunk: u64| self.start.wrapping_add_unsigned(self.trips.min(chunk.saturating_mul(self.length))) as u64;
        (words[0], words[1]) = (bound(chunk), bound(chunk + 1));
        self.fork.stacks.iter().for_each(|&position| words[position] += chunk * size_of::<Stack>() as u64);
        match stage {
            Stage::Posting(round) => self.post(task, member, words, round),
            _ => task.kernel_in_place(self.fork.kernel, words),
        }
    }

    /// Adds the right half's accumulators to the left half's.
    fn merge(&self, task: Task, right: &Part) {
        let mut copies = &right.sums[..];
        for (&(_, len, add), &address) in self.fork.accumulators.iter().zip(&right.originals) {
            // SAFETY: both halves have ended. The verifier counts this as an addition to the whole array, so no task
            // that runs meanwhile touches any of it.
            unsafe { add_to(task, address as *mut u64, copies.split_off(..len).unwrap_or_default(), add) };
        }
        task.run.checker.inspect(|checker| checker.release(right.sums.as_ptr_range()));
        task.run.workspace.local(task.worker).flops[task.node].overhead += self.fork.merge_flops();
    }
}

/// # Safety
/// `sums` leads to as many words as there are terms, which no other task touches meanwhile.
pub(super) unsafe fn add_to(task: Task, sums: *mut u64, terms: &[u64], add: Prim) {
    if let Some(checker) = task.run.checker {
        // SAFETY: the caller's.
        unsafe { checker.touch(Touch::Add, sums, terms.len()) };
    }
    // SAFETY: the caller's.
    let pairs = unsafe { std::slice::from_raw_parts_mut(sums, terms.len()) }.iter_mut().zip(terms);
    match add {
        Prim::Add => pairs.for_each(|(sum, &term)| *sum = Prim::Add.apply([*sum, term, 0])),
        _ => pairs.for_each(|(sum, &term)| *sum = sum.wrapping_add(term)),
    }
}
