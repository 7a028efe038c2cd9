//! `--timeout` covers reading, compiling and running alike, so it ends the whole process.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

static ARMED: Mutex<bool> = Mutex::new(false);

fn armed() -> MutexGuard<'static, bool> {
    ARMED.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn arm(limit: Duration) {
    *armed() = true;
    std::thread::spawn(move || {
        std::thread::sleep(limit);
        // The lock is held to the end, so that no output starts meanwhile.
        let armed = armed();
        if *armed {
            super::progress::stop();
            super::tell("error", &format_args!("timed out after {limit:?}"));
            std::process::exit(1);
        }
    });
}

/// Comes before any output, which is thus never cut short.
pub fn disarm() {
    *armed() = false;
}
