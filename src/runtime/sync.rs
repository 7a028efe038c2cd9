//! All that the scheduler asks of the machine. `tests/model` swaps this file and `pool` for loom's versions.

pub use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicUsize, fence};
pub use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};

pub use crossbeam::deque::{Steal, Stealer, Worker as Deque};

/// How long an idle worker keeps looking before it sleeps.
#[derive(Default)]
pub struct Patience {
    idle_since: Option<Instant>,
}

impl Patience {
    /// Until then the worker keeps its core; afterwards it offers it to other threads between looks.
    const SPIN: Duration = Duration::from_micros(20);
    /// A few times what it costs to sleep and be woken, and enough to bridge the gap between an optimiser's calls.
    const LIMIT: Duration = Duration::from_micros(200);

    /// Pauses for a moment, or returns false if it is time to sleep.
    pub fn pause(&mut self) -> bool {
        let idle = self.idle_since.get_or_insert_with(Instant::now).elapsed();
        if idle < Self::SPIN {
            std::hint::spin_loop();
        } else if idle < Self::LIMIT {
            std::thread::yield_now();
        }
        idle < Self::LIMIT
    }
}
