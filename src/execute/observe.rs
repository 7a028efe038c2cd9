//! Records who ran what and when, for the one run that asks for it.
//!
//! A chunk may take a few microseconds, so a worker only appends events to a journal of its own. A journal is folded
//! into the worker's log when it is full, or the run has ended. A log's size is bounded however long the run: when a
//! fork runs again, its chunks add to the tallies of the first time, and a full timeline halves its resolution.

use crate::runtime::Worker;
use crossbeam::utils::CachePadded;
use hashbrown::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::MaybeUninit;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

/// The most slices in one worker's timeline.
const MOST_SLICES: usize = 8192;
const MOST_EVENTS: usize = 1 << 15;
const PAGE_BYTES: usize = 4096;

/// Where a fork was called from. The default stands for no fork.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Site {
    /// The [`Piece::name`] of the node or chunk that forked.
    pub caller: u64,
    pub fork: usize,
    /// Tells one wave of the fork from every other. In a log it is 0, so that they add up.
    pub turn: u64,
}

impl Site {
    /// That of the wave whose first chunk is 0 or 1.
    pub fn of_wave(self, first: u64) -> Self {
        Self { turn: 2 * self.turn + first, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Step {
    /// A node's own kernel, outside its forks.
    Node,
    Chunk(u64),
    /// Clearing and adding up the accumulators of the half that starts at this chunk.
    Merge(u64),
    /// Making the additions that chunks have posted to one part of an array.
    Owner(u64),
    /// Clearing and adding up one part of the copies of the arrays that have owners.
    Copy(u64),
    /// In a fork but in none of its tasks: scheduling, or waiting for other workers.
    Wait,
}

/// A task, with all its repetitions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Piece {
    pub node: usize,
    pub site: Site,
    pub step: Step,
}

impl Piece {
    pub fn name(self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.in_any_turn().hash(&mut hasher);
        hasher.finish()
    }

    fn in_any_turn(self) -> Self {
        Self { site: Site { turn: 0, ..self.site }, ..self }
    }

    /// Whether it is the chunk after `earlier` in one wave, which may have every other chunk. The time between the two
    /// on one worker is no wait, but the cost of scheduling it.
    fn follows(self, earlier: Self) -> bool {
        let (Step::Chunk(before), Step::Chunk(own)) = (earlier.step, self.step) else { return false };
        self.site == earlier.site && (before + 1..=before + 2).contains(&own)
    }
}

/// What a piece has taken, without the pieces within it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub runs: u64,
    pub nanos: u64,
    pub flops: u64,
}

/// A stretch of one worker's time, in nanoseconds from the start of the run.
#[derive(Clone, Copy, Debug)]
pub struct Slice {
    pub start: u64,
    pub end: u64,
    /// Less than the stretch where it stands for several.
    pub busy: u64,
    pub node: usize,
    /// `None` where it stands for several.
    pub step: Option<Step>,
}

#[derive(Default)]
pub(super) struct Log {
    pub tallies: HashMap<Piece, Tally>,
    pub slices: Vec<Slice>,
    /// Each node that this worker ran, with its start and end.
    pub nodes: Vec<(usize, u64, u64)>,
    /// The pieces under way, innermost last, each with its start.
    open: Vec<(Piece, Tally, u64)>,
    /// When the innermost one began or resumed.
    since: u64,
    /// Slices that fit in this many nanoseconds together become one.
    resolution: u64,
}

/// The start or the end of a piece.
#[derive(Clone, Copy)]
struct Event {
    piece: Piece,
    time: u64,
    /// At an end, the piece's own flops.
    flops: Option<i64>,
}

#[derive(Default)]
struct Journal {
    events: Vec<Event>,
    /// The pieces under way, innermost last, each with its flops so far.
    open: Vec<(Piece, i64)>,
    forks: u64,
    log: Log,
}

pub(super) struct Observer {
    start: Instant,
    journals: Vec<CachePadded<Mutex<Journal>>>,
}

/// Ends a piece when it is dropped.
pub(super) struct Scope<'o> {
    observer: &'o Observer,
    worker: &'o Worker,
}

impl Observer {
    pub fn start(threads: usize) -> Self {
        let journal = |_| Mutex::new(Journal::mapped()).into();
        Self { journals: (0..threads).map(journal).collect(), start: Instant::now() }
    }

    /// Suspends the worker's current piece, and begins another.
    pub fn enter<'o>(&'o self, worker: &'o Worker, piece: Piece) -> Scope<'o> {
        let mut journal = self.journal(worker);
        let previous = journal.events.last().filter(|last| piece.follows(last.piece));
        let time = previous.map_or_else(|| self.now(), |previous| previous.time);
        journal.open.push((piece, 0));
        journal.note(Event { piece, time, flops: None });
        Scope { observer: self, worker }
    }

    /// The site of a fork that the worker's current piece calls.
    pub fn site(&self, worker: &Worker, fork: usize) -> Site {
        let mut journal = self.journal(worker);
        journal.forks += 1;
        let turn = journal.forks * self.journals.len() as u64 + worker.index() as u64;
        Site { caller: journal.open.last().map_or(0, |open| open.0.name()), fork, turn }
    }

    /// Adds to the flops of the worker's current piece, or takes from them.
    pub fn count(&self, worker: &Worker, flops: i64) {
        self.journal(worker).open.last_mut().into_iter().for_each(|open| open.1 += flops);
    }

    /// The nanoseconds that the run took, and each worker's log.
    pub fn finish(self) -> (u64, Vec<Log>) {
        let into_log = |journal: CachePadded<Mutex<Journal>>| {
            let mut journal = journal.into_inner().into_inner().unwrap_or_default();
            journal.fold();
            journal.log
        };
        (self.now(), self.journals.into_iter().map(into_log).collect())
    }

    fn now(&self) -> u64 {
        self.start.elapsed().as_nanos() as u64
    }

    fn journal(&self, worker: &Worker) -> MutexGuard<'_, Journal> {
        self.journals[worker.index()].lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Scope<'_> {
    fn drop(&mut self) {
        let mut journal = self.observer.journal(self.worker);
        let Some((piece, flops)) = journal.open.pop() else { return };
        journal.note(Event { piece, time: self.observer.now(), flops: Some(flops) });
    }
}

impl Journal {
    /// With its pages in place, or the run would take a fault every few dozen chunks. One write to each evicts little.
    fn mapped() -> Self {
        let mut events = Vec::with_capacity(MOST_EVENTS);
        let one_in_each_page = events.spare_capacity_mut().iter_mut().step_by(PAGE_BYTES / size_of::<Event>());
        one_in_each_page.for_each(|event| *event = MaybeUninit::zeroed());
        Self { events: std::hint::black_box(events), ..Self::default() }
    }

    fn note(&mut self, event: Event) {
        if self.events.len() == MOST_EVENTS {
            self.fold();
        }
        self.events.push(event);
    }

    #[cold]
    fn fold(&mut self) {
        self.events.drain(..).for_each(|event| self.log.take(event));
    }
}

impl Log {
    fn take(&mut self, Event { piece, time, flops }: Event) {
        self.advance(time);
        let Some(flops) = flops else { return self.open.push((piece.in_any_turn(), Tally::default(), time)) };
        let Some((piece, tally, start)) = self.open.pop() else { return };
        if piece.step == Step::Node {
            self.nodes.push((piece.node, start, time));
        }
        *self.tallies.entry(piece).or_default() += Tally { runs: 1, flops: flops.max(0) as u64, ..tally };
    }

    /// Gives the time up to `end` to the innermost open piece.
    fn advance(&mut self, end: u64) {
        let start = std::mem::replace(&mut self.since, end);
        let is_busy = |open: &&mut (Piece, Tally, u64)| open.0.step != Step::Wait && start < end;
        let Some((piece, tally, _)) = self.open.last_mut().filter(is_busy) else { return };
        tally.nanos += end - start;
        let mut slice = Slice { start, end, busy: end - start, node: piece.node, step: Some(piece.step) };
        if self.slices.last_mut().is_some_and(|last| last.absorb(&mut slice, self.resolution)) {
            return;
        }
        if self.slices.len() == MOST_SLICES {
            // Any two neighbours that remain span more than the resolution, so at most half as many do.
            self.resolution = 4 * end / MOST_SLICES as u64 + 1;
            self.slices.dedup_by(|next, last| last.absorb(next, self.resolution));
        }
        self.slices.push(slice);
    }
}

impl Slice {
    /// Takes in the next slice if the two fit in `resolution`. The busier one names the node.
    pub fn absorb(&mut self, next: &mut Self, resolution: u64) -> bool {
        let fits = next.end - self.start < resolution;
        if fits {
            let node = if next.busy > self.busy { next.node } else { self.node };
            *self = Self { start: self.start, end: next.end, busy: self.busy + next.busy, node, step: None };
        }
        fits
    }
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.runs += other.runs;
        self.nanos += other.nanos;
        self.flops += other.flops;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_million_forks_leave_a_small_log_that_misses_nothing() {
        let observer = Observer::start(1);
        let piece = |site, step| Piece { node: 0, site, step };
        crate::runtime::run(1, |worker| {
            let _node = observer.enter(worker, piece(Site::default(), Step::Node));
            let site = observer.site(worker, 0);
            for _ in 0..1_000_000 {
                let _chunk = observer.enter(worker, piece(site, Step::Chunk(0)));
                observer.count(worker, 3);
            }
        });
        let log = observer.finish().1.remove(0);
        assert!(log.slices.len() <= MOST_SLICES && log.tallies.len() == 2);
        let mut total = Tally::default();
        log.tallies.values().for_each(|&tally| total += tally);
        assert_eq!((total.runs, total.flops), (1_000_001, 3_000_000));
        assert_eq!(log.slices.iter().map(|slice| slice.busy).sum::<u64>(), total.nanos);
        assert!(log.slices.is_sorted_by(|earlier, later| earlier.end <= later.start));
    }
}
