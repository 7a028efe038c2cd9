//! `zipgrad._native`, the extension module under the Python package.
//!
//! - `engine` keeps an entry function's `recent` compiled forms, by shape, and calls them;
//! - `shortcut` calls one of them again with less ado, once it is `prepared`;
//! - `ffi` lets XLA call one of them;
//! - `graph` lets `zipgrad.jax` build a function in the array IR;
//! - `convert` goes between Python objects and values;
//! - `interrupt` lets Ctrl-C end a call.
//!
//! Whatever is not on the path of a call is written in Python, under `python/zipgrad`.

#[path = "../bin/zipgrad/main.rs"]
#[allow(dead_code, reason = "only the binary calls `main`")]
mod command;
mod convert;
mod engine;
mod ffi;
mod graph;
mod interrupt;
mod prepared;
mod recent;
mod shortcut;

use crate::{Error, ErrorKind};
use pyo3::prelude::*;
use std::ffi::OsString;
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: crate::HugePages = crate::HugePages;

mod exceptions {
    pyo3::import_exception!(zipgrad._errors, ProgramError);
    pyo3::import_exception!(zipgrad._errors, ArgumentError);
    pyo3::import_exception!(zipgrad._errors, RunError);
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<engine::Engine>()?;
    module.add_class::<ffi::Target>()?;
    module.add_class::<graph::Fused>()?;
    module.add_class::<graph::Graph>()?;
    module.add_class::<graph::Index>()?;
    module.add_class::<graph::Iteration>()?;
    module.add_class::<shortcut::Shortcut>()?;
    module.add_function(wrap_pyfunction!(run_command, module)?)
}

/// Runs the `zipgrad` command, and gives its exit status.
#[pyfunction]
fn run_command(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| u8::from(command::run(arguments) != ExitCode::SUCCESS))
}

fn exception(error: Error) -> PyErr {
    let text = error.to_string();
    match error.kind() {
        ErrorKind::Program => exceptions::ProgramError::new_err(text),
        ErrorKind::Argument | ErrorKind::File => exceptions::ArgumentError::new_err(text),
        ErrorKind::Run | ErrorKind::Cancelled | ErrorKind::TimedOut => exceptions::RunError::new_err(text),
    }
}
