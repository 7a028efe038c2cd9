//! Stands in for `src/runtime/pool.rs`.

use std::sync::Arc;

use loom::sync::{Condvar, Mutex};

#[derive(Clone, Default)]
pub struct Pool(Arc<(Mutex<Queue>, Condvar)>);

#[derive(Default)]
struct Queue {
    jobs: Vec<Box<dyn FnOnce() + Send>>,
    closed: bool,
}

impl Pool {
    /// Lends a pool of `threads` to `user`, and then runs whatever is still queued.
    pub fn scope(threads: usize, user: impl FnOnce(Self)) {
        let pool = Self::default();
        let start = |pool: Self| loom::thread::spawn(move || pool.serve());
        let threads: Vec<_> = std::iter::repeat_n(pool.clone(), threads).map(start).collect();
        user(pool.clone());
        pool.update(|queue| queue.closed = true);
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        pool.serve();
    }

    pub fn spawn(&self, helper: impl FnOnce() + Send + 'static) {
        self.update(|queue| queue.jobs.push(Box::new(helper)));
    }

    fn update(&self, change: impl FnOnce(&mut Queue)) {
        let (queue, changed) = &*self.0;
        change(&mut queue.lock().unwrap());
        changed.notify_all();
    }

    fn serve(&self) {
        while let Some(job) = self.next_job() {
            job();
        }
    }

    fn next_job(&self) -> Option<Box<dyn FnOnce() + Send>> {
        let (queue, changed) = &*self.0;
        let mut queue = queue.lock().unwrap();
        while queue.jobs.is_empty() && !queue.closed {
            queue = changed.wait(queue).unwrap();
        }
        queue.jobs.pop()
    }
}
