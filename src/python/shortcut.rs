//! The gradient at one set of shapes, by position: what a loop of small `zipgrad.jax` calls comes down to.

use super::convert::Argument;
use super::engine::Engine;
use super::interrupt::interruptible;
use super::prepared::Prepared;
use crate::Value;
use crate::api::{Flat, Query};
use crate::execute::Output;
use numpy::{PyArray, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyList, PyType};
use smallvec::SmallVec;

/// A longer gradient is handed over, and a shorter one is quicker to copy.
const LONGEST_COPIED: usize = 2048;

/// An argument as it was in the first call. The program takes every array flat, and a real with no axes as a scalar.
struct Slot {
    class: Py<PyType>,
    has_ints: bool,
    dims: Vec<usize>,
}

impl Slot {
    /// Unless the object would need converting.
    fn new(object: &Bound<PyAny>) -> Option<Self> {
        let argument = Argument::in_place(object)?;
        let (has_ints, dims) = layout(&argument)?;
        Some(Self { class: object.get_type().unbind(), has_ints, dims: dims.to_vec() })
    }

    fn read<'py>(&self, object: &Bound<'py, PyAny>) -> Option<Argument<'py>> {
        let argument = object.get_type().is(&self.class).then(|| Argument::in_place(object))??;
        let (has_ints, dims) = layout(&argument)?;
        // `==` would call `memcmp`, which some processors take 100 ns over when a slice is empty and points nowhere.
        (has_ints == self.has_ints && dims.iter().eq(&self.dims)).then_some(argument)
    }
}

fn layout<'a>(argument: &'a Argument) -> Option<(bool, &'a [usize])> {
    match argument {
        Argument::Scalar(Value::Real(_)) => Some((false, &[])),
        Argument::Reals(reals) => Some((false, reals.shape())),
        Argument::Ints(ints) => Some((true, ints.shape())),
        _ => None,
    }
}

fn flat<'a>(argument: &'a Argument) -> PyResult<Flat<'a>> {
    Ok(match argument {
        Argument::Scalar(Value::Real(real)) => Flat::Reals(std::slice::from_ref(real).into()),
        Argument::Reals(reals) => Flat::Reals(reals.as_slice()?.into()),
        Argument::Ints(ints) => Flat::Ints(ints.as_slice()?.into()),
        _ => unreachable!("it has no layout"),
    })
}

fn shaped<'py>(py: Python<'py>, output: Option<&mut Output>, dims: &[usize]) -> PyResult<Bound<'py, PyAny>> {
    static FLOAT64: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let flat = match output {
        Some(Output::Real(real)) => return FLOAT64.import(py, "numpy", "float64")?.call1((*real,)),
        Some(Output::Reals(reals)) if reals.len() > LONGEST_COPIED => PyArray::from_vec(py, std::mem::take(reals)),
        Some(Output::Reals(reals)) => PyArray::from_slice(py, reals),
        _ => unreachable!("a value and its gradient are real"),
    };
    if dims.len() == 1 { Ok(flat.into_any()) } else { flat.reshape(dims).map(Bound::into_any) }
}

/// The value and the gradients in one list, and the warnings.
type Answer<'py> = (Vec<Bound<'py, PyAny>>, Vec<String>);

#[pyclass(frozen, module = "zipgrad._native")]
pub struct Shortcut {
    prepared: Prepared,
    slots: Vec<Slot>,
    /// For each gradient in the order in which they are given back: its slot, and its place among the results.
    gradients: Vec<(usize, usize)>,
}

#[pymethods]
impl Shortcut {
    /// `objects` are the parameters by name, as a caller passes them, and `wrt` has the places of some. `arguments` has them
    /// as the engine takes them, and the constants. Gives `None` if any needs converting, or is differentiated twice.
    #[staticmethod]
    fn of(
        engine: &Engine,
        arguments: &Bound<PyDict>,
        objects: Vec<(String, Bound<PyAny>)>,
        wrt: Vec<usize>,
        threads: Option<usize>,
    ) -> PyResult<Option<Self>> {
        let (parameters, slots): (Vec<_>, Vec<_>) =
            objects.into_iter().map(|(name, it)| (name, Slot::new(&it))).unzip();
        let is_repeated = (0..wrt.len()).any(|at| wrt[..at].contains(&wrt[at]));
        let Some(slots) = slots.into_iter().collect::<Option<_>>().filter(|_| !is_repeated) else { return Ok(None) };
        let function = engine.with_function(arguments, None, |function, _| Ok(function.unbound(threads)))?;
        let gradients = wrt.iter().map(|&slot| (slot, 1 + wrt.iter().filter(|&&other| other < slot).count())).collect();
        Ok(Some(Self { prepared: Prepared::new(&function, Query::Grad, &parameters, arguments)?, slots, gradients }))
    }

    /// Gives `None` if an argument is unlike its slot.
    fn run<'py>(&self, objects: &Bound<'py, PyList>) -> PyResult<Option<Answer<'py>>> {
        let (py, function) = (objects.py(), &self.prepared.function);
        let arguments = self.slots.iter().zip(objects).map(|(slot, object)| slot.read(&object));
        let Some(arguments) = arguments.collect::<Option<SmallVec<[_; 8]>>>() else { return Ok(None) };
        let operands = arguments.iter().map(flat).collect::<PyResult<SmallVec<[_; 8]>>>()?;
        self.prepared.with_outcome(|outcome| {
            interruptible(py, || function.run(&operands, outcome))?;
            let gradients = self.gradients.iter().map(|&(slot, place)| (place, &self.slots[slot].dims[..]));
            let places = [(0, &[][..])].into_iter().chain(gradients);
            let results = places.map(|(place, dims)| shaped(py, function.result_mut(outcome, place), dims));
            Ok(Some((results.collect::<PyResult<_>>()?, std::mem::take(&mut outcome.report.warnings))))
        })
    }
}
