//! Calls from code that XLA has compiled, with no Python on the way.
//!
//! One handler serves them all. The compiled code names a [`Target`] by its number, and holds the Python object that
//! keeps that number in [`TARGETS`].

#![allow(unsafe_code)]

mod subnormals;
mod xla;

use super::convert::Argument;
use super::engine::Engine;
use super::exception;
use crate::front::Shape;
use crate::{Error, ErrorKind, Function, Outcome, Request, Value};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError, RwLock};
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
    /// The names of the first operands. The others are the tangents of `wrt`, or the cotangents of the results.
    parameters: Vec<String>,
    wrt: Vec<String>,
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
    query: Query,
    function: Function<'static>,
    /// They borrow from `_owners`, and are dropped first.
    constants: Vec<(String, Value<'static>)>,
    _owners: Vec<Py<PyAny>>,
    /// One for each call that has run at the same time as another, so that no call allocates its results.
    spare: Mutex<Vec<Outcome>>,
}

#[derive(Clone, Copy)]
enum Query {
    Value,
    Grad,
    Jvp,
    Vjp,
    Hvp,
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
        // What does not compile is reported now, as an exception of ours.
        let prepare = || function.prepare(query.request(&[], &Value::Real(0.0)));
        super::interrupt::interruptible(arguments.py(), prepare)?;

        let (mut constants, mut owners) = (Vec::new(), Vec::new());
        for (name, object) in arguments {
            let name: String = name.extract()?;
            if !description.parameters.contains(&name) {
                let argument = Argument::in_place(&object).ok_or_else(|| PyValueError::new_err(MISFIT))?;
                // SAFETY: the value borrows the elements of `object`, which the callee holds for as long as the value.
                constants.push((name, unsafe { std::mem::transmute::<Value, Value<'static>>(argument.value()?) }));
                owners.push(object.unbind());
            }
        }
        let number = description.number;
        let callee = Callee { description, query, function, constants, _owners: owners, spare: Mutex::default() };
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

impl Query {
    fn request<'r>(self, tangent: &'r [(&'r str, Value<'r>)], cotangent: &'r Value<'r>) -> Request<'r> {
        match self {
            Self::Value => Request::Value,
            Self::Grad => Request::Grad,
            Self::Jvp => Request::Jvp(tangent),
            Self::Vjp => Request::Vjp(cotangent),
            Self::Hvp => Request::Hvp(tangent),
        }
    }
}

impl Callee {
    fn call(&self, frame: &mut Frame) -> Result<(), String> {
        let spare = || self.spare.lock().unwrap_or_else(PoisonError::into_inner);
        let mut outcome = spare().pop().unwrap_or_default();
        self.run(frame, &mut outcome)?;
        self.give(&outcome, frame).ok_or(MISFIT)?;
        for warning in &outcome.report.warnings {
            // A filter may have turned the warning into an error.
            let warn = |py: Python| self.description.warn.call1(py, (warning,)).map(drop).map_err(|e| e.to_string());
            Python::try_attach(warn).transpose()?;
        }
        spare().push(outcome);
        Ok(())
    }

    fn run(&self, frame: &Frame, outcome: &mut Outcome) -> Result<(), String> {
        let Description { parameters, wrt, .. } = &self.description;
        let mut operands = frame.operands().map(|operand| operand.map(to_value).ok_or(MISFIT));
        let mut at: SmallVec<[(&str, Value); 16]> = SmallVec::new();
        at.extend(self.constants.iter().map(|(name, value)| (&**name, value.view())));
        for (name, operand) in parameters.iter().zip(&mut operands) {
            at.push((name, operand?));
        }
        let mut seeds = operands.collect::<Result<Vec<_>, _>>()?;
        let (tangent, cotangent) = match self.query {
            Query::Vjp if seeds.len() == 1 => (Vec::new(), seeds.remove(0)),
            Query::Vjp => (Vec::new(), Value::Tuple(seeds)),
            _ => (wrt.iter().map(String::as_str).zip(seeds).collect(), Value::Real(0.0)),
        };
        loop {
            match self.function.run(self.query.request(&tangent, &cotangent), &at, outcome) {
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

    /// Writes the value and then the gradient, or else the one derivative along the tangent.
    fn give(&self, outcome: &Outcome, frame: &mut Frame) -> Option<()> {
        let (value, by_name) = match self.query {
            Query::Value | Query::Grad | Query::Vjp => (Some(&outcome.value), &outcome.gradient),
            Query::Jvp => (outcome.jvp.as_ref(), &outcome.hvp),
            Query::Hvp => (None, &outcome.hvp),
        };
        let leaves = match value {
            Some(Value::Tuple(items)) => &items[..],
            value => value.map_or(&[][..], std::slice::from_ref),
        };
        let mut outputs = frame.outputs();
        leaves.iter().chain(by_name.iter().map(|item| item.1)).try_for_each(|leaf| write(leaf, outputs.next()??))?;
        outputs.next().is_none().then_some(())
    }
}

/// Flat, and in place if the elements have 64 bits.
fn to_value((operand, is_scalar): (Operand<'_>, bool)) -> Value<'_> {
    fn widened<T: Copy + Into<U>, U>(elements: &[T]) -> Vec<U> {
        elements.iter().map(|&element| element.into()).collect()
    }
    match operand {
        Operand::F64(&[real]) if is_scalar => Value::Real(real),
        Operand::F32(&[real]) if is_scalar => Value::Real(real.into()),
        Operand::F64(reals) => reals.into(),
        Operand::I64(ints) => ints.into(),
        Operand::F32(reals) => widened::<_, f64>(reals).into(),
        Operand::I32(ints) => widened::<_, i64>(ints).into(),
        Operand::I16(ints) => widened::<_, i64>(ints).into(),
        Operand::I8(ints) => widened::<_, i64>(ints).into(),
        Operand::U32(ints) => widened::<_, i64>(ints).into(),
        Operand::U16(ints) => widened::<_, i64>(ints).into(),
        Operand::U8(ints) => widened::<_, i64>(ints).into(),
    }
}

fn write(value: &Value, output: Output) -> Option<()> {
    match (value, output) {
        (Value::Int(int), output) => write_ints(&[*int], output),
        (Value::Bool(bool), output) => write_ints(&[*bool], output),
        (Value::Ints(ints), output) => write_ints(ints.elements(), output),
        (Value::Bools(bools), output) => write_ints(bools.elements(), output),
        (reals, Output::F64(to)) => fill(to, reals.as_reals()?, |real| real),
        (reals, Output::F32(to)) => fill(to, reals.as_reals()?, |real| real as f32),
        _ => None,
    }
}

fn write_ints<T: Copy + Into<i64>>(ints: &[T], output: Output) -> Option<()> {
    match output {
        Output::I64(to) => fill(to, ints, T::into),
        Output::I32(to) => fill(to, ints, |int| int.into() as i32),
        Output::I16(to) => fill(to, ints, |int| int.into() as i16),
        Output::I8(to) => fill(to, ints, |int| int.into() as i8),
        Output::U32(to) => fill(to, ints, |int| int.into() as u32),
        Output::U16(to) => fill(to, ints, |int| int.into() as u16),
        Output::U8(to) => fill(to, ints, |int| int.into() as u8),
        Output::F32(_) | Output::F64(_) => None,
    }
}

fn fill<T: Copy, U>(to: &mut [MaybeUninit<U>], from: &[T], convert: impl Fn(T) -> U) -> Option<()> {
    (to.len() == from.len()).then(|| to.iter_mut().zip(from).for_each(|(slot, &item)| _ = slot.write(convert(item))))
}
