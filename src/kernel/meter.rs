//! Counts the runs of one body of a kernel, so that a profile can put its flops at their lines.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// Only the `vector` backend heeds it, and only while it is on, since all the workers share it.
///
/// Whoever switches it also starts and awaits the run, which orders every access.
#[derive(Debug, Default)]
pub struct Meter {
    /// Its position among the meters of an executable.
    pub number: usize,
    is_on: AtomicBool,
    runs: AtomicU64,
    lanes: AtomicU64,
}

impl Meter {
    pub fn new(number: usize) -> Self {
        Self { number, ..Self::default() }
    }

    pub fn start(&self) {
        self.is_on.store(true, Relaxed);
    }

    #[inline]
    pub(super) fn note(&self, runs: u64, live_lanes: u32) {
        if self.is_on.load(Relaxed) {
            self.runs.fetch_add(runs, Relaxed);
            self.lanes.fetch_add(runs * u64::from(live_lanes), Relaxed);
        }
    }

    /// The runs since it was started, and the live lanes of all of them together.
    pub fn stop(&self) -> [u64; 2] {
        self.is_on.store(false, Relaxed);
        [&self.runs, &self.lanes].map(|count| count.swap(0, Relaxed))
    }
}
