//! Calls from code that XLA has compiled, with no Python on the way.
//!
//! One handler serves them all. The compiled code names a [`Target`] by its number, and holds the Python object that
//! keeps that number in [`TARGETS`].

#![allow(unsafe_code)]

mod subnormals;
mod xla;

use super::engine::Engine;
use super::exception;
use super::prepared::Prepared;
use crate::api::{Flat, Query};
use crate::execute::Output as Computed;
use crate::front::Shape;
use crate::{Error, ErrorKind, Outcome};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use smallvec::SmallVec;
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;
use xla::{Frame, Operand, Output};

static TARGETS: RwLock<BTreeMap<i64, Arc<Callee>>> = RwLock::new(BTreeMap::new());

const MISFIT: &str = "the buffers of a call to zipgrad do not fit its program";

/// One derivative of a program whose parameters are arrays of fixed sizes.
#[pyclass(frozen, module = "zipgrad._native")]
pub struct Target {
    #[pyo3(get)]
    number: i64,
}

#[derive(FromPyObject)]
struct Description {
    /// Random, so that code that was compiled in another process finds no target here.
    number: i64,
    request: String,
    /// The names of the first operands. The others are the tangents or the cotangents.
    parameters: Vec<String>,
    /// The length of the leading axis, and the parameters that have it.
    mapped: Option<(usize, Vec<String>)>,
    threads: Option<usize>,
    /// Takes the text of a warning.
    warn: Py<PyAny>,
    /// Takes the text of an error, and gives the one to show.
    explain: Py<PyAny>,
}

struct Callee {
    description: Description,
    prepared: Prepared,
}

#[pymethods]
impl Target {
    /// `arguments` has the program's constants, which must never change, and an example of each other parameter.
    #[new]
    fn new(engine: &Engine, arguments: &Bound<PyDict>, description: Description) -> PyResult<Self> {
        let query = match &*description.request {
            "value" => Query::Value,
            "grad" => Query::Grad,
            "jvp" => Query::Jvp,
            "vjp" => Query::Vjp,
            "hvp" => Query::Hvp,
            other => return Err(PyValueError::new_err(format!("there is no request named {other:?}"))),
        };
        let function = engine.with_function(arguments, None, |function, _| {
            let Some((len, names)) = &description.mapped else { return Ok(function.unbound(description.threads)) };
            let names: Vec<&str> = names.iter().map(String::as_str).collect();
            Ok(function.map(*len, &names).map_err(exception)?.0.unbound(description.threads))
        })?;
        let prepared = Prepared::new(&function, query, &description.parameters, arguments)?;
        let (number, callee) = (description.number, Callee { description, prepared });
        TARGETS.write().unwrap_or_else(PoisonError::into_inner).insert(number, Arc::new(callee));
        Ok(Self { number })
    }

    /// The address of the function to register with XLA.
    #[staticmethod]
    fn handler() -> usize {
        handle as *const () as usize
    }

    /// What a program gives for these arguments: `(element, dims)`, or a list of such for a tuple.
    #[staticmethod]
    fn result<'py>(engine: &Engine, arguments: &Bound<'py, PyDict>) -> PyResult<Bound<'py, PyAny>> {
        let shape = engine.with_function(arguments, None, |function, _| function.result_shape().map_err(exception))?;
        describe(arguments.py(), &shape)
    }
}

impl Drop for Target {
    fn drop(&mut self) {
        // Dropping the callee may free Python objects that hold other targets, so the lock must be free by then.
        let callee = TARGETS.write().unwrap_or_else(PoisonError::into_inner).remove(&self.number);
        drop(callee);
    }
}

fn describe<'py>(py: Python<'py>, shape: &Shape) -> PyResult<Bound<'py, PyAny>> {
    if let Shape::Tuple(parts) = shape {
        return parts.iter().map(|part| describe(py, part)).collect::<PyResult<Vec<_>>>()?.into_pyobject(py);
    }
    let (element, dims) = shape.leaves()[0];
    Ok((Shape::Scalar(element).to_string(), dims).into_pyobject(py)?.into_any())
}

extern "C" fn handle(frame: &mut Frame) -> *mut c_void {
    frame.serve(|frame| {
        let find = |number| TARGETS.read().unwrap_or_else(PoisonError::into_inner).get(&number).cloned();
        let callee = frame.attribute().and_then(find).ok_or("this code calls a zipgrad function of another process")?;
        subnormals::kept(|| catch_unwind(AssertUnwindSafe(|| callee.call(frame))))
            .unwrap_or_else(|_| Err("zipgrad panicked".into()))
    })
}

impl Callee {
    fn call(&self, frame: &mut Frame) -> Result<(), String> {
        self.prepared.with_outcome(|outcome| {
            self.run(frame, outcome)?;
            self.give(outcome, frame).ok_or(MISFIT)?;
            for warning in &outcome.report.warnings {
                // A filter may have turned the warning into an error.
                let warn =
                    |py: Python| self.description.warn.call1(py, (warning,)).map(drop).map_err(|e| e.to_string());
                Python::try_attach(warn).transpose()?;
            }
            Ok(())
        })
    }

    fn run(&self, frame: &Frame, outcome: &mut Outcome) -> Result<(), String> {
        let mut operands: SmallVec<[Flat; 8]> = SmallVec::new();
        for operand in frame.operands() {
            operands.push(flat(operand.ok_or(MISFIT)?));
        }
        loop {
            match self.prepared.function.run(&operands, outcome) {
                // Ctrl-C was meant for a call on Python's main thread, which shares the switch.
                Err(error) if error.kind() == ErrorKind::Cancelled => std::thread::sleep(Duration::from_millis(1)),
                result => return result.map_err(|error| self.explain(&error)),
            }
        }
    }

    #[cold]
    fn explain(&self, error: &Error) -> String {
        let explain = |py: Python| self.description.explain.call1(py, (error.to_string(),)).ok()?.extract(py).ok();
        Python::try_attach(explain).flatten().unwrap_or_else(|| error.to_string())
    }

    fn give(&self, outcome: &Outcome, frame: &mut Frame) -> Option<()> {
        let mut outputs = frame.outputs();
        self.prepared.function.results(outcome).try_for_each(|result| write(result, outputs.next()??))?;
        outputs.next().is_none().then_some(())
    }
}

/// In place if the elements have 64 bits.
fn flat(operand: Operand<'_>) -> Flat<'_> {
    fn widened<T: Copy + Into<U>, U: Clone>(elements: &[T]) -> Cow<'static, [U]> {
        elements.iter().map(|&element| element.into()).collect()
    }
    match operand {
        Operand::F64(reals) => Flat::Reals(reals.into()),
        Operand::I64(ints) => Flat::Ints(ints.into()),
        Operand::F32(reals) => Flat::Reals(widened(reals)),
        Operand::I32(ints) => Flat::Ints(widened(ints)),
        Operand::I16(ints) => Flat::Ints(widened(ints)),
        Operand::I8(ints) => Flat::Ints(widened(ints)),
        Operand::U32(ints) => Flat::Ints(widened(ints)),
        Operand::U16(ints) => Flat::Ints(widened(ints)),
        Operand::U8(ints) => Flat::Ints(widened(ints)),
    }
}

/// With no result, it writes zeros.
fn write(result: Option<&Computed>, output: Output) -> Option<()> {
    match result {
        Some(Computed::Real(real)) => write_reals(&[*real], output),
        Some(Computed::Reals(reals)) => write_reals(reals, output),
        Some(Computed::Int(int)) => write_ints(&[*int], output),
        Some(Computed::Ints(ints)) => write_ints(ints, output),
        None => write_zeros(output),
    }
}

fn write_reals(reals: &[f64], output: Output) -> Option<()> {
    match output {
        Output::F64(to) => fill(to, reals, |real| real),
        Output::F32(to) => fill(to, reals, |real| real as f32),
        _ => None,
    }
}

fn write_zeros(output: Output) -> Option<()> {
    match output {
        Output::F64(to) => to.fill(MaybeUninit::new(0.0)),
        Output::F32(to) => to.fill(MaybeUninit::new(0.0)),
        _ => return None,
    }
    Some(())
}

fn write_ints(ints: &[i64], output: Output) -> Option<()> {
    match output {
        Output::I64(to) => fill(to, ints, |int| int),
        Output::I32(to) => fill(to, ints, |int| int as i32),
        Output::I16(to) => fill(to, ints, |int| int as i16),
        Output::I8(to) => fill(to, ints, |int| int as i8),
        Output::U32(to) => fill(to, ints, |int| int as u32),
        Output::U16(to) => fill(to, ints, |int| int as u16),
        Output::U8(to) => fill(to, ints, |int| int as u8),
        Output::F32(_) | Output::F64(_) => None,
    }
}

fn fill<T: Copy, U>(to: &mut [MaybeUninit<U>], from: &[T], convert: impl Fn(T) -> U) -> Option<()> {
    (to.len() == from.len()).then(|| to.iter_mut().zip(from).for_each(|(slot, &item)| _ = slot.write(convert(item))))
}
