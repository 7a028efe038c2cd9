//! Lets Ctrl-C end a call.
//!
//! Python's handler of SIGINT only leaves a note for the interpreter, which is not running during a call. Ours goes in
//! front of it, and cancels the run if the main thread is in one.

#![allow(unsafe_code)]

use super::exception;
use crate::{Cancel, Error, ErrorKind};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

/// The switch of every function that Python calls.
pub static CANCEL: LazyLock<Cancel> = LazyLock::new(Cancel::new);
static MAIN_THREAD_RUNS: AtomicBool = AtomicBool::new(false);

/// Runs `call` with the GIL released. If a signal ends it and no handler raises an exception, it starts again.
pub fn interruptible<T: Send>(py: Python, mut call: impl FnMut() -> Result<T, Error> + Send) -> PyResult<T> {
    let is_main = is_main_thread(py)?;
    loop {
        if is_main {
            handler::install();
            py.check_signals()?;
            CANCEL.reset();
            MAIN_THREAD_RUNS.store(true, SeqCst);
        }
        let result = py.detach(&mut call);
        if is_main {
            MAIN_THREAD_RUNS.store(false, SeqCst);
        }
        // The switch stays on until the main thread has seen it.
        if !MAIN_THREAD_RUNS.load(SeqCst) {
            CANCEL.reset();
        }
        match result {
            Err(error) if error.kind() == ErrorKind::Cancelled => {
                py.detach(|| std::thread::sleep(Duration::from_millis(1)));
            }
            result => return result.map_err(exception),
        }
    }
}

fn is_main_thread(py: Python) -> PyResult<bool> {
    static MAIN_THREAD: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    static GET_IDENT: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let main = MAIN_THREAD.import(py, "threading", "main_thread")?.call0()?.getattr(intern!(py, "ident"))?;
    main.eq(GET_IDENT.import(py, "threading", "get_ident")?.call0()?)
}

#[cfg(unix)]
mod handler {
    use super::{CANCEL, MAIN_THREAD_RUNS};
    use libc::{SA_SIGINFO, SIG_DFL, SIG_IGN, SIGINT, c_int, sigaction};
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    type Handler = extern "C" fn(c_int);

    static PREVIOUS: AtomicUsize = AtomicUsize::new(0);

    /// Checked at every call, since `signal.signal` removes our handler and a notebook does that for each cell.
    pub fn install() {
        let ours = on_interrupt as Handler as usize;
        // SAFETY: zeros are a valid `sigaction`, and a null pointer asks for the current one alone.
        let mut action = unsafe {
            let mut action: sigaction = std::mem::zeroed();
            sigaction(SIGINT, std::ptr::null(), &mut action);
            action
        };
        if [SIG_DFL, SIG_IGN, ours].contains(&action.sa_sigaction) || action.sa_flags & SA_SIGINFO != 0 {
            return;
        }
        PREVIOUS.store(std::mem::replace(&mut action.sa_sigaction, ours), SeqCst);
        // SAFETY: `on_interrupt` is async-signal-safe. It touches `CANCEL` only during a call, after its first use.
        unsafe { sigaction(SIGINT, &action, std::ptr::null_mut()) };
    }

    extern "C" fn on_interrupt(signal: c_int) {
        // SAFETY: before `install` put us in place, it stored a handler that takes the signal's number alone.
        unsafe { std::mem::transmute::<usize, Handler>(PREVIOUS.load(SeqCst))(signal) };
        if MAIN_THREAD_RUNS.load(SeqCst) {
            CANCEL.cancel();
        }
    }
}

#[cfg(not(unix))]
mod handler {
    pub fn install() {}
}
