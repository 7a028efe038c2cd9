//! Stops a compilation that nobody waits for any more.
//!
//! A pass owns all that it has made, so it can be left by unwinding, and none has to pass an error up.

use std::cell::OnceCell;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

thread_local! {
    static FLAG: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() };
}

/// Makes this thread end at its first [`checkpoint`] after `flag` is set.
pub fn on(flag: Arc<AtomicBool>) {
    FLAG.with(|own| _ = own.set(flag));
}

/// Unwinds, with no message, if this thread's work is abandoned.
pub fn checkpoint() {
    if cfg!(panic = "unwind") && FLAG.try_with(|own| own.get().is_some_and(|flag| flag.load(Relaxed))) == Ok(true) {
        resume_unwind(Box::new("abandoned"));
    }
}
