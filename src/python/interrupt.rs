//! Lets Ctrl-C end a call.
//!
//! Python's handler of SIGINT only leaves a note for the interpreter, which is not running during a call. Ours goes in
//! front of it, and cancels the run if the main thread is in one.

#![allow(unsafe_code)]

use super::exception;
use crate::runtime::generation;
use crate::{Cancel, Error, ErrorKind};
use pyo3::prelude::*;
use std::cell::Cell;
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
            CANCEL.reset();
            MAIN_THREAD_RUNS.store(true, SeqCst);
        }
        // A signal that comes after this look finds the flag set.
        let result = py.check_signals().map(|()| py.detach(&mut call));
        if is_main {
            MAIN_THREAD_RUNS.store(false, SeqCst);
        }
        // The switch stays on until the main thread has seen it.
        if !MAIN_THREAD_RUNS.load(SeqCst) {
            CANCEL.reset();
        }
        match result? {
            Err(error) if error.kind() == ErrorKind::Cancelled => {
                py.detach(|| std::thread::sleep(Duration::from_millis(1)));
            }
            result => return result.map_err(exception),
        }
    }
}

fn is_main_thread(py: Python) -> PyResult<bool> {
    thread_local! {
        /// The answer, and the generation that it holds in: a thread that forks is the child's main one.
        static KNOWN: Cell<Option<(bool, usize)>> = const { Cell::new(None) };
    }
    if let Some((is_main, _)) = KNOWN.get().filter(|&(_, when)| when == generation()) {
        return Ok(is_main);
    }
    let threading = py.import("threading")?;
    let is_main = threading.call_method0("main_thread")?.getattr("ident")?.eq(threading.call_method0("get_ident")?)?;
    KNOWN.set(Some((is_main, generation())));
    Ok(is_main)
}

/// Other libraries put handlers in front of ours and call it in turn, so we may be in the chain more than once. Each
/// handler that we have covered therefore has a relay of its own, which always calls that one. No chain can loop.
#[cfg(unix)]
mod handler {
    use super::{CANCEL, MAIN_THREAD_RUNS};
    use libc::{SA_SIGINFO, SIG_DFL, SIG_IGN, SIGINT, c_int, c_void, sigaction, siginfo_t};
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    type Plain = extern "C" fn(c_int);
    type Informed = extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

    macro_rules! relays {
        ($($slot:literal)*) => { [$((plain::<$slot>, informed::<$slot>)),*] };
    }

    /// A static, so that each has one address.
    static RELAYS: [(Plain, Informed); 16] = relays!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    /// The handler that each relay calls, or 0. It is written once, by the main thread.
    static COVERED: [AtomicUsize; 16] = [const { AtomicUsize::new(0) }; 16];

    /// Checked at every call, since `signal.signal` removes our handler and a notebook does that for each cell.
    pub fn install() {
        // SAFETY: zeros are a valid `sigaction`, and a null pointer asks for the current one alone.
        let mut action = unsafe {
            let mut action: sigaction = std::mem::zeroed();
            sigaction(SIGINT, std::ptr::null(), &mut action);
            action
        };
        let (current, is_informed) = (action.sa_sigaction, action.sa_flags & SA_SIGINFO != 0);
        let is_ours = RELAYS.iter().any(|&(plain, informed)| [plain as usize, informed as usize].contains(&current));
        if is_ours || [SIG_DFL, SIG_IGN].contains(&current) {
            return;
        }
        let Some(slot) = COVERED.iter().position(|covered| [0, current].contains(&covered.load(SeqCst))) else {
            return;
        };
        COVERED[slot].store(current, SeqCst);
        action.sa_sigaction = if is_informed { RELAYS[slot].1 as usize } else { RELAYS[slot].0 as usize };
        // SAFETY: a relay is async-signal-safe. It touches `CANCEL` only during a call, after its first use.
        unsafe { sigaction(SIGINT, &action, std::ptr::null_mut()) };
    }

    extern "C" fn plain<const SLOT: usize>(signal: c_int) {
        // SAFETY: before `install` put us in place, it stored a handler of this type.
        unsafe { std::mem::transmute::<usize, Plain>(COVERED[SLOT].load(SeqCst))(signal) };
        cancel();
    }

    extern "C" fn informed<const SLOT: usize>(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
        // SAFETY: as in `plain`.
        unsafe { std::mem::transmute::<usize, Informed>(COVERED[SLOT].load(SeqCst))(signal, info, context) };
        cancel();
    }

    fn cancel() {
        if MAIN_THREAD_RUNS.load(SeqCst) {
            CANCEL.cancel();
        }
    }
}

#[cfg(not(unix))]
mod handler {
    pub fn install() {}
}
