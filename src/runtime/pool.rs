//! Finds a rayon pool with enough threads: the host's if possible, else one of ours.

use std::error::Error;
use std::sync::{Arc, Mutex, OnceLock};

use super::fork::generation;
use rayon::{ThreadPool, ThreadPoolBuilder};

pub enum Pool {
    /// The pool that the caller runs in, else rayon's global one.
    Host,
    Own(Arc<ThreadPool>),
}

impl Pool {
    /// A pool that can lend `helpers` threads, or `None` if the system refuses to start them.
    pub fn with_helpers(helpers: usize) -> Option<Self> {
        if generation() == 0 && host_helpers() >= helpers { Some(Self::Host) } else { own_pool(helpers).map(Self::Own) }
    }

    pub fn spawn(&self, helper: impl FnOnce() + Send + 'static) {
        match self {
            Self::Host => rayon::spawn(helper),
            Self::Own(pool) => pool.spawn(helper),
        }
    }
}

fn host_helpers() -> usize {
    static GLOBAL_POOL_RUNS: OnceLock<bool> = OnceLock::new();
    if rayon::current_thread_index().is_some() {
        return rayon::current_num_threads() - 1;
    }
    // Left to start by itself, the global pool panics when it gets no threads. An error with no source says only that
    // the host has started it already.
    let start = || ThreadPoolBuilder::new().build_global().err().is_none_or(|error| error.source().is_none());
    if *GLOBAL_POOL_RUNS.get_or_init(start) { rayon::current_num_threads() } else { 0 }
}

/// One pool serves every caller, and is replaced when one of them needs a larger one.
fn own_pool(helpers: usize) -> Option<Arc<ThreadPool>> {
    static SHARED: Mutex<Option<(usize, Arc<ThreadPool>)>> = Mutex::new(None);
    let build = || {
        let builder = ThreadPoolBuilder::new().num_threads(helpers).thread_name(|index| format!("zipgrad-{index}"));
        builder.build().ok().map(Arc::new)
    };
    let generation = generation();
    // In a child, the lock's holder may be a thread that `fork` did not copy.
    let lock = if generation == 0 { SHARED.lock().ok() } else { SHARED.try_lock().ok() };
    let Some(mut shared) = lock else { return build() };
    // Dropping a parent's pool would signal threads that do not exist here.
    std::mem::forget(shared.take_if(|(born, _)| *born != generation));
    if shared.as_ref().is_none_or(|(_, pool)| pool.current_num_threads() < helpers) {
        *shared = Some((generation, build()?));
    }
    shared.as_ref().map(|(_, pool)| Arc::clone(pool))
}
