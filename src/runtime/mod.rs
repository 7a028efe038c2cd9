//! Runs task graphs and fork-join trees on a set of workers.
//!
//! - `worker`: the loop that pops, steals and waits.
//! - `join` and `graph`: the two ways to make tasks.
//! - `team`: what workers share, and who is woken when.
//! - `pool`: where the threads come from.
//! - `fork`: what a forked child may still use.
//!
//! Invariant: nothing here knows about terms or derivatives.

mod fork;
mod graph;
mod join;
mod pool;
mod sync;
mod team;
#[cfg(test)]
mod tests;
mod worker;

use std::cell::RefCell;
use std::num::NonZero;

#[cfg(feature = "python")]
pub use fork::generation;
pub use fork::{Lazy, Lock};
pub use graph::TaskGraph;
use pool::Pool;
pub use worker::{Stats, Worker};

/// `ZIPGRAD_THREADS` if it is a positive number, else the cores that affinity and the cgroup quota allow.
pub fn default_threads() -> usize {
    let asked = std::env::var("ZIPGRAD_THREADS").ok().and_then(|text| text.trim().parse().ok());
    asked.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZero::get)
}

/// Runs `root` on the calling thread as worker 0, with up to `threads - 1` more workers borrowed from rayon.
///
/// The caller never waits for a helper that has not started, so a busy pool costs speed and nothing else.
pub fn run<R>(threads: usize, root: impl FnOnce(&Worker) -> R) -> (R, Stats) {
    if threads <= 1 {
        return Worker::alone().measure(root);
    }
    let leader = Leader::take(threads);
    let outcome = leader.worker.measure(root);
    leader.keep();
    outcome
}

/// Worker 0 of a team. A thread keeps its last few, so that its next run finds the helpers still spinning, and so that
/// runs on several numbers of threads do not each leave a team in the queue of a busy pool.
struct Leader {
    worker: Worker,
    threads: usize,
    generation: usize,
}

const KEPT_LEADERS: usize = 8;

thread_local! {
    /// The latest is last.
    static LEADERS: RefCell<Vec<Leader>> = const { RefCell::new(Vec::new()) };
}

impl Leader {
    fn take(threads: usize) -> Self {
        let generation = fork::generation();
        let kept = LEADERS.try_with(|leaders| {
            let mut leaders = leaders.borrow_mut();
            // The teams' locks may be held by threads that `fork` did not copy.
            leaders.extract_if(.., |leader| leader.generation != generation).for_each(std::mem::forget);
            leaders.iter().rposition(|leader| leader.threads == threads).map(|at| leaders.remove(at))
        });
        kept.ok().flatten().unwrap_or_else(|| {
            let pool = Pool::with_helpers(threads - 1);
            Self { worker: pool.map_or_else(Worker::alone, |pool| Worker::leading(threads, pool)), threads, generation }
        })
    }

    fn keep(self) {
        // Fails only while the thread is exiting, when there is no next run to speed up.
        let _ = LEADERS.try_with(|leaders| {
            let mut leaders = leaders.borrow_mut();
            if leaders.len() == KEPT_LEADERS {
                leaders.remove(0);
            }
            leaders.push(self);
        });
    }
}
