//! What the workers of a run share, and the protocol by which they sleep and wake.
//!
//! An idle worker is in one of three states:
//! - *searching*: a helper with nothing on its stack, which spins or has been asked of the pool and not yet started;
//! - *vacant*: a helper that searched in vain and gave its thread back to the pool, where that thread sleeps;
//! - *asleep*: a worker that waits for stolen tasks of its own, and so cannot leave.
//!
//! No wake-up is lost, because both sides write, pass a `SeqCst` fence, then read. One side publishes a task or a
//! result and then looks for idle workers; the other declares itself idle and then looks once more for tasks and
//! results. Whichever fence comes second sees the other side's write.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, PoisonError};

use crossbeam::utils::CachePadded;

use super::graph::ReadyNode;
use super::join::Fork;
use super::pool::Pool;
use super::sync::{AtomicU8, AtomicUsize, Condvar, Deque, Mutex, Stealer, fence};
use super::worker::{Counters, Worker};

/// The two sizes of task. A worker that accepts nodes accepts forks too.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Grain {
    Fork = 1,
    Node = 2,
}

const AWAKE: u8 = 0;

/// The owner's ends of a seat's deques. Forks have their own, so that a worker can steal one and no node.
pub struct Deques {
    pub seat: usize,
    pub forks: Deque<Fork>,
    pub nodes: Deque<ReadyNode>,
}

/// The side of a worker that the others see.
pub struct Seat {
    pub forks: Stealer<Fork>,
    pub nodes: Stealer<ReadyNode>,
    pub counters: CachePadded<Counters>,
    /// `AWAKE`, or the largest [`Grain`] that the sleeper wants to be woken for.
    state: AtomicU8,
    bed: Mutex<()>,
    alarm: Condvar,
}

pub struct Team {
    pub seats: Box<[Seat]>,
    pool: Pool,
    vacancies: Mutex<Vec<Deques>>,
    idle: CachePadded<Idle>,
}

/// How many workers are in each idle state.
struct Idle {
    searching: AtomicUsize,
    vacant: AtomicUsize,
    asleep: AtomicUsize,
}

impl Team {
    /// A team whose helpers are all vacant, and the deques of worker 0.
    pub fn new(workers: usize, pool: Pool) -> (Arc<Self>, Deques) {
        let deques = |seat| Deques { seat, forks: Deque::new_lifo(), nodes: Deque::new_lifo() };
        let leader = deques(0);
        let vacancies: Vec<_> = (1..workers).rev().map(deques).collect();
        let seats = [&leader].into_iter().chain(vacancies.iter().rev()).map(Seat::new).collect();
        let [searching, vacant, asleep] = [0, vacancies.len(), 0].map(AtomicUsize::new);
        let idle = CachePadded::new(Idle { searching, vacant, asleep });
        (Arc::new(Self { seats, pool, vacancies: Mutex::new(vacancies), idle }), leader)
    }

    /// Finds takers for the `queued` tasks that a deque holds after a push.
    #[inline]
    pub fn announce(self: &Arc<Self>, grain: Grain, queued: usize) {
        fence(SeqCst);
        if self.idle.asleep.load(Relaxed) > 0 {
            self.wake_for(grain);
        }
        if self.idle.vacant.load(Relaxed) > 0 {
            self.recruit(queued);
        }
    }

    /// Tells the worker in `seat` that what it waits for is done.
    pub fn notify(&self, seat: usize) {
        fence(SeqCst);
        self.seats[seat].wake(Grain::Fork);
    }

    /// Blocks the worker in `seat` until there may be a task that it accepts, or `done` may hold.
    pub fn sleep(&self, seat: usize, accepts: Grain, done: impl Fn() -> bool) {
        let seat = &self.seats[seat];
        seat.state.store(accepts as u8, Relaxed);
        self.idle.asleep.fetch_add(1, SeqCst);
        fence(SeqCst);
        if !done() && !self.has_task(accepts) {
            let mut bed = seat.bed.lock().unwrap_or_else(PoisonError::into_inner);
            while seat.state.load(SeqCst) != AWAKE {
                bed = seat.alarm.wait(bed).unwrap_or_else(PoisonError::into_inner);
            }
        }
        seat.state.swap(AWAKE, SeqCst);
        self.idle.asleep.fetch_sub(1, Relaxed);
    }

    pub fn start_searching(&self) {
        self.idle.searching.fetch_add(1, Relaxed);
    }

    /// Others may have counted on this searcher for a task that it did not take, so the last one finds a successor.
    pub fn stop_searching(self: &Arc<Self>) {
        if self.idle.searching.fetch_sub(1, SeqCst) == 1 {
            fence(SeqCst);
            if self.idle.vacant.load(Relaxed) > 0 && self.has_task(Grain::Node) {
                self.recruit(1);
            }
        }
    }

    /// Takes back the empty deques of a searcher that gives up.
    pub fn vacate(self: &Arc<Self>, deques: Deques) {
        self.vacancies.lock().unwrap_or_else(PoisonError::into_inner).push(deques);
        self.idle.vacant.fetch_add(1, SeqCst);
        self.stop_searching();
    }

    fn has_task(&self, accepts: Grain) -> bool {
        self.seats.iter().any(|seat| !seat.forks.is_empty() || (accepts == Grain::Node && !seat.nodes.is_empty()))
    }

    /// A fork needs one taker at most. A node wakes all who wait for a graph: it may be one that only they can reach.
    #[cold]
    fn wake_for(&self, grain: Grain) {
        for seat in &self.seats {
            if seat.wake(grain) && grain == Grain::Fork {
                break;
            }
        }
    }

    /// Asks the pool for helpers until `wanted` are searching or no seat is vacant.
    fn recruit(self: &Arc<Self>, wanted: usize) {
        while self.idle.searching.load(SeqCst) < wanted
            && self.idle.vacant.fetch_update(SeqCst, SeqCst, |vacant| vacant.checked_sub(1)).is_ok()
        {
            self.start_searching();
            let team = Arc::clone(self);
            self.pool.spawn(move || {
                let deques = team.vacancies.lock().unwrap_or_else(PoisonError::into_inner).pop();
                Worker::help(team, deques.expect("the recruiter reserved a seat"));
            });
        }
    }
}

impl Seat {
    fn new(deques: &Deques) -> Self {
        Self {
            forks: deques.forks.stealer(),
            nodes: deques.nodes.stealer(),
            counters: CachePadded::default(),
            state: AtomicU8::new(AWAKE),
            bed: Mutex::new(()),
            alarm: Condvar::new(),
        }
    }

    /// Wakes this seat's worker if it sleeps and accepts `grain`, and says whether it did.
    fn wake(&self, grain: Grain) -> bool {
        let woken = self.state.load(Relaxed) >= grain as u8 && self.state.swap(AWAKE, SeqCst) != AWAKE;
        if woken {
            // The sleeper holds the lock from its last look at `state` until it waits, so it cannot miss the alarm.
            drop(self.bed.lock());
            self.alarm.notify_one();
        }
        woken
    }
}
