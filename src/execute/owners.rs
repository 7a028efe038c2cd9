//! Runs a fork whose large sums have [owners](crate::plan::Owners).
//!
//! Its chunks fall into a few groups, each with a copy of the owned arrays. With few threads a group's chunks run in
//! turn, and add to that copy. With more they run in rounds: the chunks of a round post their additions at once, and
//! then the owners of the copy's parts make them at once. Either way each word gets the same terms in the same order,
//! so the choice, the rounds and the parts may all depend on the number of threads.

#![allow(unsafe_code)]

use super::observe::Step;
use super::run::Task;
use super::wave::{Stage, Wave, add_to};
use super::workspace::resize;
use crate::kernel::{Fault, Outbox, Owner, Partition, Watcher};
use crate::plan::lower::{Owned, Twin};
use crate::term::Prim;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// So many chunks, and so many owners, for each thread even out their times.
const TASKS_PER_THREAD: u64 = 4;
/// The most parts in which the copies are cleared and merged.
const MOST_COPY_PARTS: usize = 128;

/// What some chunks that run at once have posted.
pub(super) struct Round {
    first: u64,
    /// By array.
    partitions: Vec<Partition>,
    /// By member, and then by array.
    outboxes: Vec<Mutex<Outbox>>,
}

/// A right half's copies of the owned arrays, end to end, and the addresses that they stand in for.
pub(super) struct Copies {
    words: Vec<u64>,
    start: u64,
    originals: Vec<u64>,
}

impl Owned {
    /// Whether its chunks post in a run that is laid out for so many cores.
    pub(super) fn posts_on(&self, cores: usize) -> bool {
        self.twin.is_some() && cores >= self.fewest_threads
    }

    /// Each copy starts on a cache line.
    fn copied_words(&self) -> usize {
        self.arrays.iter().map(|array| array.len.next_multiple_of(8)).sum()
    }
}

impl Wave<'_> {
    fn owned(&self) -> &Owned {
        self.fork.owned.as_ref().expect("only a fork with owners has groups")
    }

    fn twin(&self) -> &Twin {
        self.owned().twin.as_ref().expect("only a fork with a twin posts")
    }

    pub fn posts(&self, task: Task) -> bool {
        self.owned().posts_on(task.run.cores)
    }

    pub fn group(&self, task: Task, members: Range<u64>, words: &mut Vec<u64>, group: u64) -> Result<(), Fault> {
        if !self.posts(task) {
            let _scope = task.observe(self.site, Step::Chunk(self.number(group)));
            return self.run(task, members, words, Stage::Adding { group });
        }
        let Owned { round, copies, .. } = *self.owned();
        let length = round.max(TASKS_PER_THREAD * task.run.threads as u64 / copies);
        self.run(task, members, words, Stage::Rounds { group, length })
    }

    pub fn round(&self, task: Task, members: Range<u64>, words: &mut Vec<u64>, group: u64) -> Result<(), Fault> {
        let Owned { arrays, copies, .. } = self.owned();
        let owners = (TASKS_PER_THREAD * task.run.cores as u64).div_ceil(*copies) as usize;
        let partitions = arrays.iter().map(|array| array.partition(owners)).collect();
        let addresses: Vec<u64> = arrays.iter().map(|array| words[array.position]).collect();
        let count = (members.end - members.start) as usize * arrays.len();
        let mut outboxes = task.run.workspace.local(task.worker).outboxes.pop().unwrap_or_default();
        outboxes.resize_with(outboxes.len().max(count), Mutex::default);

        let mut round = Round { first: members.start, partitions, outboxes };
        self.run(task, members, words, Stage::Posting(&round))?;
        let posted = round.outboxes[..count].iter_mut();
        let posted: Vec<&Outbox> =
            posted.map(|slot| &*slot.get_mut().unwrap_or_else(PoisonError::into_inner)).collect();
        self.deliver(task, &posted, &round.partitions, &addresses, group);
        task.run.workspace.local(task.worker).outboxes.push(round.outboxes);
        Ok(())
    }

    /// Runs a chunk's twin, and sorts what it has posted. The flops of its additions go with them to the owners.
    pub fn post(&self, task: Task, member: u64, words: &mut Vec<u64>, round: &Round) -> Result<(), Fault> {
        let (arrays, twin) = (&self.owned().arrays, self.twin());
        let mut stacks = std::mem::take(&mut task.run.workspace.local(task.worker).records);
        stacks.resize_with(stacks.len().max(arrays.len()), Default::default);
        for (array, stack) in arrays.iter().zip(&mut stacks) {
            stack.clear();
            words[array.position] = std::ptr::from_mut(stack) as u64;
        }
        task.kernel_in_place(twin.kernel, words)?;
        let outboxes = &round.outboxes[(member - round.first) as usize * arrays.len()..];
        for ((stack, &partition), outbox) in stacks.iter().zip(&round.partitions).zip(outboxes) {
            let flops = outbox.lock().unwrap_or_else(PoisonError::into_inner).sort(stack, &twin.forms, partition)?;
            task.run.observer.inspect(|observer| observer.count(task.worker, -(flops as i64)));
        }
        task.run.workspace.local(task.worker).records = stacks;
        Ok(())
    }

    fn deliver(&self, task: Task, posted: &[&Outbox], partitions: &[Partition], addresses: &[u64], group: u64) {
        let parts_of = |array: usize| (0..partitions[array].parts()).map(move |part| (array, part));
        let owners: Vec<(usize, usize)> = (0..partitions.len()).flat_map(parts_of).collect();
        task.for_each(0..owners.len(), &|task, number| {
            let (array, part) = owners[number];
            let _scope = task.observe(self.site, Step::Owner(group * owners.len() as u64 + number as u64));
            // SAFETY: the owner names only words of its part.
            let watcher =
                task.run.checker.map(|checker| move |touch, start, len| unsafe { checker.touch(touch, start, len) });
            let mut owner = Owner::new(addresses[array] as *mut f64, &self.twin().forms, partitions[array], part)
                .watched_by(watcher.as_ref().map(|watcher| watcher as Watcher));
            // SAFETY: these outboxes are that array's. The round's chunks have ended, and each part has one owner. The
            // verifier counts this as an addition to the whole array, so no other task touches it meanwhile.
            posted.iter().skip(array).step_by(partitions.len()).for_each(|outbox| unsafe { owner.receive(outbox) });
            task.run.observer.inspect(|observer| observer.count(task.worker, owner.flops as i64));
        });
    }

    /// Points the arguments at cleared copies of the owned arrays.
    pub fn copy_owned(&self, task: Task, arguments: &mut [u64]) -> Result<Copies, Fault> {
        let mut words = task.run.workspace.local(task.worker).copies.pop().unwrap_or_default();
        let len = words.len().max(self.owned().copied_words() + 7);
        resize(&mut words, len)?;
        let start = (words.as_mut_ptr() as u64).next_multiple_of(64);
        let (mut next, mut originals) = (start, Vec::new());
        for array in &self.owned().arrays {
            originals.push(std::mem::replace(&mut arguments[array.position], next));
            next += 8 * array.len.next_multiple_of(8) as u64;
        }
        let copies = Copies { words, start, originals };
        // SAFETY: these words of the copy are this task's alone.
        self.in_parts(task, &copies, &|_, _, copy, len| unsafe { copy.write_bytes(0, len) });
        Ok(copies)
    }

    pub fn merge_owned(&self, task: Task, copies: Copies) {
        self.in_parts(task, &copies, &|task, original, copy, len| {
            // SAFETY: both halves have ended, and these words are this task's alone, as for a delivery.
            unsafe { add_to(task, original, std::slice::from_raw_parts(copy, len), Prim::Add) };
            task.run.observer.inspect(|observer| observer.count(task.worker, len as i64));
        });
        task.run.checker.inspect(|checker| checker.release(copies.words.as_ptr_range()));
        let mut local = task.run.workspace.local(task.worker);
        local.flops[task.node].overhead += self.owned().arrays.iter().map(|array| array.len as u64).sum::<u64>();
        local.copies.push(copies.words);
    }

    /// Shares out the words of the copies. `work` takes the start of some in an original and in its copy, and their number.
    fn in_parts(&self, task: Task, copies: &Copies, work: &(impl Fn(Task, *mut u64, *mut u64, usize) + Sync)) {
        let owned = self.owned();
        let parts = (owned.copied_words() / owned.copy_part).clamp(1, MOST_COPY_PARTS);
        task.for_each(0..parts, &|task, part| {
            let _scope = task.observe(self.site, Step::Copy(part as u64));
            let mut copy = copies.start as *mut u64;
            for (array, &original) in owned.arrays.iter().zip(&copies.originals) {
                let [start, end] = [part, part + 1].map(|part| array.len * part / parts);
                work(task, (original as *mut u64).wrapping_add(start), copy.wrapping_add(start), end - start);
                copy = copy.wrapping_add(array.len.next_multiple_of(8));
            }
        });
    }
}
