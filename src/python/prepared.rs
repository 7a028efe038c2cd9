//! A query whose constants stay in the Python objects that hold them.

#![allow(unsafe_code)]

use super::convert::Argument;
use super::interrupt::interruptible;
use crate::api::{Positional, Query};
use crate::{Function, Outcome, Value};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::sync::{Mutex, PoisonError};

pub struct Prepared {
    /// It borrows from `_owners`, and is dropped first.
    pub function: Positional<'static>,
    _owners: Vec<Py<PyAny>>,
    /// One for each call that has run at the same time as another, so that no call allocates its results.
    #[expect(clippy::vec_box, reason = "an outcome moves out and back for every call")]
    spare: Mutex<Vec<Box<Outcome>>>,
}

impl Prepared {
    /// The `arguments` that are not among the `parameters` are constants, and must never change.
    pub fn new(function: &Function, query: Query, parameters: &[String], arguments: &Bound<PyDict>) -> PyResult<Self> {
        let (mut constants, mut owners) = (Vec::new(), Vec::new());
        for (name, object) in arguments {
            let name: String = name.extract()?;
            if !parameters.contains(&name) {
                let misfit = || PyValueError::new_err(format!("the constant `{name}` cannot be read in place"));
                let argument = Argument::in_place(&object).ok_or_else(misfit)?;
                // SAFETY: the value borrows the elements of `object`, which is held for as long as the value.
                constants.push((name, unsafe { std::mem::transmute::<Value, Value<'static>>(argument.value()?) }));
                owners.push(object.unbind());
            }
        }
        // What does not compile is reported now, as an exception of ours.
        let function = interruptible(arguments.py(), || Positional::new(function, query, parameters, &constants))?;
        Ok(Self { function, _owners: owners, spare: Mutex::default() })
    }

    /// Lends an outcome for one call.
    pub fn with_outcome<T>(&self, call: impl FnOnce(&mut Outcome) -> T) -> T {
        let spare = || self.spare.lock().unwrap_or_else(PoisonError::into_inner);
        let mut outcome = spare().pop().unwrap_or_default();
        let answer = call(&mut outcome);
        spare().push(outcome);
        answer
    }
}
