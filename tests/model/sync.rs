//! Stands in for `src/runtime/sync.rs`.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub use crossbeam::deque::Steal;
pub use loom::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicUsize, fence};
pub use loom::sync::{Condvar, Mutex};

/// Spinning only repeats a look, so the model goes straight to sleep.
#[derive(Default)]
pub struct Patience {}

impl Patience {
    pub fn pause(&mut self) -> bool {
        false
    }
}

/// Orders no more than crossbeam's deque does: a task's taker sees what preceded its push, and a length may be stale.
///
/// Loom switches threads only at its own operations, so `tasks` changes in the same step as `len`.
pub struct Deque<T> {
    len: Arc<AtomicUsize>,
    tasks: Arc<std::sync::Mutex<VecDeque<T>>>,
}

pub type Stealer<T> = Deque<T>;

impl<T> Deque<T> {
    pub fn new_lifo() -> Self {
        Self { len: Arc::new(AtomicUsize::new(0)), tasks: Arc::default() }
    }

    pub fn stealer(&self) -> Self {
        Self { len: Arc::clone(&self.len), tasks: Arc::clone(&self.tasks) }
    }

    pub fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn push(&self, task: T) {
        self.len.fetch_add(1, Release);
        self.tasks.lock().unwrap().push_back(task);
    }

    pub fn pop(&self) -> Option<T> {
        self.take(VecDeque::pop_back)
    }

    pub fn steal(&self) -> Steal<T> {
        self.take(VecDeque::pop_front).map_or(Steal::Empty, Steal::Success)
    }

    fn take(&self, end: fn(&mut VecDeque<T>) -> Option<T>) -> Option<T> {
        self.len.fetch_update(Acquire, Relaxed, |len| len.checked_sub(1)).ok()?;
        end(&mut self.tasks.lock().unwrap())
    }
}
