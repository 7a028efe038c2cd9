//! A worker's loop: pop the newest task of its own, else steal the oldest of another, else pause, else sleep.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::graph::{ReadyNode, Tallies};
use super::join::Fork;
use super::pool::Pool;
use super::sync::{Patience, Steal, Stealer};
use super::team::{Deques, Grain, Seat, Team};

/// What the scheduler did in one run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// Graph nodes started, plus calls of [`Worker::join`].
    pub tasks: u64,
    /// Tasks that one worker took from another.
    pub steals: u64,
}

/// The handle through which a task makes more tasks.
pub struct Worker {
    /// `None` in a run on one thread, which needs no deque and no atomic operation.
    pub(super) member: Option<Member>,
    tasks_alone: Cell<u64>,
}

/// A worker's place in a team.
pub struct Member {
    pub team: Arc<Team>,
    pub deques: Deques,
    pub tallies: RefCell<Tallies>,
    last_victim: Cell<usize>,
}

/// Running totals that only their seat's worker writes, and only before it publishes the end of the task counted.
#[derive(Default)]
pub struct Counters {
    tasks: AtomicU64,
    steals: AtomicU64,
}

enum Task {
    Fork(Fork),
    Node(ReadyNode),
}

impl Worker {
    /// Less than the run's thread count, and held by one thread at a time. While a task waits in [`Self::join`], others
    /// may run under the same index.
    pub fn index(&self) -> usize {
        self.member.as_ref().map_or(0, |member| member.deques.seat)
    }

    #[inline]
    pub(super) fn alone() -> Self {
        Self { member: None, tasks_alone: Cell::new(0) }
    }

    pub(super) fn leading(workers: usize, pool: Pool) -> Self {
        let (team, deques) = Team::new(workers, pool);
        Self::seated(team, deques)
    }

    fn seated(team: Arc<Team>, deques: Deques) -> Self {
        let member = Member { team, last_victim: Cell::new(deques.seat), deques, tallies: RefCell::default() };
        Self { member: Some(member), tasks_alone: Cell::new(0) }
    }

    pub(super) fn measure<R>(&self, root: impl FnOnce(&Self) -> R) -> (R, Stats) {
        let before = self.totals();
        let result = root(self);
        let after = self.totals();
        (result, Stats { tasks: after.tasks - before.tasks, steals: after.steals - before.steals })
    }

    #[inline]
    fn totals(&self) -> Stats {
        let mut totals = Stats { tasks: self.tasks_alone.get(), steals: 0 };
        for seat in self.member.iter().flat_map(|member| &member.team.seats) {
            totals.tasks += seat.counters.tasks.load(Relaxed);
            totals.steals += seat.counters.steals.load(Relaxed);
        }
        totals
    }

    #[inline]
    pub(super) fn count_task(&self) {
        match &self.member {
            Some(member) => increment(&member.seat().counters.tasks),
            None => self.tasks_alone.set(self.tasks_alone.get() + 1),
        }
    }

    /// The life of a helper, from being recruited as a searcher until it runs out of patience.
    pub(super) fn help(team: Arc<Team>, deques: Deques) {
        let worker = Self::seated(team, deques);
        let Some(member) = &worker.member else { unreachable!("a seated worker is a member") };
        while let Some(first) = member.search(Grain::Node, || false) {
            member.team.stop_searching();
            worker.execute(member, first);
            while let Some(task) = member.find(Grain::Node) {
                worker.execute(member, task);
            }
            member.team.start_searching();
        }
        if let Some(Member { team, deques, .. }) = worker.member {
            team.vacate(deques);
        }
    }

    /// Runs other tasks until `done` holds. Whoever makes it hold must then call [`Team::notify`].
    pub(super) fn work_until(&self, member: &Member, accepts: Grain, done: impl Fn() -> bool) {
        while !done() {
            match member.search(accepts, &done) {
                Some(task) => self.execute(member, task),
                None if done() => return,
                None => member.team.sleep(member.deques.seat, accepts, &done),
            }
        }
    }

    fn execute(&self, member: &Member, task: Task) {
        match task {
            Task::Fork(fork) => fork.execute(self, &member.team),
            Task::Node(node) => node.execute(self, member),
        }
    }
}

impl Member {
    #[inline]
    fn seat(&self) -> &Seat {
        &self.team.seats[self.deques.seat]
    }

    /// Looks for a task until `done` holds or patience runs out.
    fn search(&self, accepts: Grain, done: impl Fn() -> bool) -> Option<Task> {
        let mut patience = Patience::default();
        loop {
            let task = self.find(accepts);
            if task.is_some() || !patience.pause() || done() {
                return task;
            }
        }
    }

    /// Nodes come before forks, since they are larger and so make the next steal come later.
    fn find(&self, accepts: Grain) -> Option<Task> {
        if accepts == Grain::Node
            && let Some(node) = self.deques.nodes.pop().or_else(|| self.steal(|seat| &seat.nodes))
        {
            return Some(Task::Node(node));
        }
        self.deques.forks.pop().or_else(|| self.steal(|seat| &seat.forks)).map(Task::Fork)
    }

    /// Tries every other seat, from the one that last had work to spare.
    fn steal<T>(&self, deque: impl Fn(&Seat) -> &Stealer<T>) -> Option<T> {
        let first = self.last_victim.get();
        for victim in (first..self.team.seats.len()).chain(0..first).filter(|&victim| victim != self.deques.seat) {
            let stealer = deque(&self.team.seats[victim]);
            while !stealer.is_empty() {
                if let Steal::Success(task) = stealer.steal() {
                    self.last_victim.set(victim);
                    increment(&self.seat().counters.steals);
                    return Some(task);
                }
            }
        }
        None
    }
}

/// With a single writer there is no need for a locked instruction.
#[inline]
fn increment(counter: &AtomicU64) {
    counter.store(counter.load(Relaxed) + 1, Relaxed);
}
