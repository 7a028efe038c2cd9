//! Ends a call early, on request or at a deadline.

use super::Options;
use crate::abandon;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

/// A switch that ends calls from another thread. Its clones are the same switch.
///
/// ```
/// use zipgrad::{Arguments, Cancel, ErrorKind, Options, Program};
///
/// let endless = Program::parse("fn main(x: real) -> real { var y = x; while y > 0 { y += 1; } y }")?;
/// let cancel = Cancel::new();
/// let f = endless.bind(Arguments::new().set("x", 1.0), &Options::new().cancel(&cancel))?;
/// std::thread::spawn(move || cancel.cancel());
/// assert_eq!(f.value(&[]).unwrap_err().kind(), ErrorKind::Cancelled);
/// # Ok::<(), zipgrad::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

// Relaxed suffices throughout: the flags publish no other data.
impl Cancel {
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends the calls that are compiling or running, and refuses new ones until [`reset`](Self::reset).
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn reset(&self) {
        self.0.store(false, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// What may end one call.
#[derive(Clone, Copy)]
pub(super) struct Watch<'c> {
    cancel: &'c Cancel,
    /// Whether anyone else has the switch.
    is_cancellable: bool,
    deadline: Option<Instant>,
}

/// How often a waiting thread looks at the switch.
const POLL: Duration = Duration::from_millis(5);

impl<'c> Watch<'c> {
    pub fn start(options: &'c Options) -> Self {
        let deadline = options.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        Self { cancel: &options.cancel, is_cancellable: options.is_cancellable, deadline }
    }

    pub fn has_ended(self) -> bool {
        self.cancel.is_cancelled() || self.is_overdue()
    }

    pub fn is_overdue(self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Runs `work` here, with a flag that is set when the call must end.
    pub fn run<T>(self, work: impl FnOnce(&AtomicBool) -> T) -> T {
        if self.deadline.is_none() {
            return work(&self.cancel.0);
        }
        // The switch is shared with other calls, so a deadline needs a flag of its own.
        let flag = &AtomicBool::new(false);
        std::thread::scope(|scope| {
            let (_running, finished) = mpsc::channel();
            scope.spawn(move || flag.store(!self.wait(&finished), Ordering::Relaxed));
            work(flag)
        })
    }

    /// Waits for `work`, which compiles, unless the call ends first. A cancelled compilation then stops. One that has
    /// only timed out goes on in the background, for the next call to use.
    pub fn wait_for(self, work: impl FnOnce() + Send + 'static) -> bool {
        if self.deadline.is_none() && !self.is_cancellable {
            work();
            return true;
        }
        let ((give, take), (running, finished)) = (mpsc::channel(), mpsc::channel());
        let is_abandoned = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&is_abandoned);
        let thread = std::thread::Builder::new().name("zipgrad-compile".into()).spawn(move || {
            let _running = running;
            abandon::on(flag);
            take.iter().for_each(|work: Box<dyn FnOnce() + Send>| work());
        });
        let sent = give.send(Box::new(work));
        drop(give);
        // The system may have no thread to spare.
        let (Ok(thread), Ok(())) = (thread, sent.map_err(|unsent| unsent.0())) else { return true };
        if !self.wait(&finished) {
            is_abandoned.store(self.cancel.is_cancelled() || !self.is_overdue(), Ordering::Relaxed);
            return false;
        }
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        true
    }

    /// Whether the channel's sender is dropped before the call must end.
    fn wait(self, finished: &Receiver<()>) -> bool {
        while !self.has_ended() {
            if finished.recv_timeout(POLL) != Err(RecvTimeoutError::Timeout) {
                return true;
            }
        }
        false
    }
}
