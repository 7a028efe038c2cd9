//! How errors, panics and warnings reach C.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread::LocalKey;
use zipgrad::{Error, ErrorKind};

#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Ok,
    BadProgram,
    BadArgument,
    RunFailed,
    Bug,
}

pub struct Failure(pub Status, pub String);

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Program => Status::BadProgram,
            ErrorKind::Argument | ErrorKind::File => Status::BadArgument,
            _ => Status::RunFailed,
        };
        Self(status, error.to_string())
    }
}

/// Text that a thread keeps for C to read.
type Message = LocalKey<RefCell<CString>>;

thread_local! {
    pub static ERROR: RefCell<CString> = RefCell::default();
    pub static WARNINGS: RefCell<CString> = RefCell::default();
}

// A thread that is exiting has lost its messages, and may still call us.
pub fn set(message: &'static Message, text: &str) {
    let _ = message.try_with(|kept| kept.replace(CString::new(text.replace('\0', " ")).unwrap_or_default()));
}

pub fn get(message: &'static Message) -> *const c_char {
    message.try_with(|kept| kept.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// Runs the body of an exported function. No panic gets past it.
pub fn guard(body: impl FnOnce() -> Result<(), Failure>) -> Status {
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Failure(Status::Bug, format!("a fault in zipgrad: {}", cause.unwrap_or("it panicked"))))
    });
    let Err(Failure(status, text)) = outcome else { return Status::Ok };
    set(&ERROR, &text);
    status
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status_and_a_text() {
        assert_eq!(guard(|| panic!("out of\0cheese")), Status::Bug);
        assert_eq!(ERROR.take().to_str(), Ok("a fault in zipgrad: out of cheese"));
    }
}
