//! Fork-join. The second half of a join waits in its caller's stack frame, and the deque holds a pointer to it.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{Acquire, Release};

use super::sync::AtomicBool;
use super::team::{Grain, Team};
use super::worker::Worker;

impl Worker {
    /// Runs `a` here, and `b` on another worker if one is idle.
    ///
    /// While it waits for `b`, this worker helps with other joins but starts no graph node, which could hold it up for
    /// long. A panic in either half reaches the caller once neither is running.
    pub fn join<A: Send, B: Send>(
        &self,
        a: impl FnOnce(&Worker) -> A + Send,
        b: impl FnOnce(&Worker) -> B + Send,
    ) -> (A, B) {
        self.count_task();
        let Some(member) = &self.member else { return (a(self), b(self)) };
        let frame = Frame { half: Cell::new(Some(b)), result: Cell::new(None), done: AtomicBool::new(false) };
        let fork = frame.fork(member.deques.seat);
        let address = fork.frame;
        member.deques.forks.push(fork);
        // Nothing may unwind past `frame` while a deque or a thief points at it.
        let first = catch_unwind(AssertUnwindSafe(|| {
            member.team.announce(Grain::Fork, member.deques.forks.len());
            a(self)
        }));

        // Acquire pairs with the Release in `Frame::run`, and makes all that `b` wrote visible.
        let done = || frame.done.load(Acquire);
        // A graph inside `a` may have run `b` while it waited. If not, the joins inside `a` have ended and thieves take
        // the oldest first, so the deque ends in our fork or is empty.
        if !done()
            && let Some(fork) = member.deques.forks.pop()
        {
            debug_assert_eq!(fork.frame, address);
            let first = first.unwrap_or_else(|panic| resume_unwind(panic));
            return (first, frame.take_half()(self));
        }
        self.work_until(member, Grain::Fork, done);
        match (first, frame.result.take().expect("a finished half leaves a result")) {
            (Ok(first), Ok(second)) => (first, second),
            (Err(panic), _) | (_, Err(panic)) => resume_unwind(panic),
        }
    }
}

/// The right to run the second half of a join, once.
pub struct Fork {
    frame: *const (),
    run: unsafe fn(*const (), &Worker),
    owner: usize,
}

// SAFETY: `Frame::fork` demands that the closure and its result are `Send`, and only the fork's holder touches them.
unsafe impl Send for Fork {}

impl Fork {
    pub fn execute(self, worker: &Worker, team: &Team) {
        // SAFETY: `run` was made for this frame, which `join` leaves alone until it has the fork back or `done` is set.
        unsafe { (self.run)(self.frame, worker) };
        team.notify(self.owner);
    }
}

struct Frame<F, R> {
    half: Cell<Option<F>>,
    result: Cell<Option<std::thread::Result<R>>>,
    done: AtomicBool,
}

impl<F: FnOnce(&Worker) -> R + Send, R: Send> Frame<F, R> {
    fn fork(&self, owner: usize) -> Fork {
        Fork { frame: std::ptr::from_ref(self).cast(), run: Self::run, owner }
    }

    fn take_half(&self) -> F {
        self.half.take().expect("a half runs once")
    }

    /// # Safety
    /// `frame` points to a `Self` that stays alive, and whose cells nobody else uses, until `done` is set.
    unsafe fn run(frame: *const (), worker: &Worker) {
        // SAFETY: the caller's promise. Setting `done` is the last use.
        let frame = unsafe { &*frame.cast::<Self>() };
        frame.result.set(Some(catch_unwind(AssertUnwindSafe(|| frame.take_half()(worker)))));
        frame.done.store(true, Release);
    }
}
