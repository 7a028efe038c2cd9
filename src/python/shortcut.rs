//! The gradient at one set of shapes, by position: what a loop of small `zipgrad.jax` calls comes down to.

use super::convert::{Argument, to_python};
use super::interrupt::interruptible;
use crate::{Array, Function, Outcome, Request, Value};
use numpy::PyUntypedArrayMethods;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyList, PyType};
use smallvec::SmallVec;

/// An argument as it was in the first call. The program takes every array flat, and a real with no axes as a scalar.
pub struct Slot {
    name: String,
    class: Py<PyType>,
    has_ints: bool,
    dims: Vec<usize>,
}

impl Slot {
    /// Unless the object would need converting.
    pub fn new(name: String, object: &Bound<PyAny>) -> Option<Self> {
        let argument = Argument::in_place(object)?;
        let (has_ints, dims) = layout(&argument)?;
        Some(Self { name, class: object.get_type().unbind(), has_ints, dims: dims.to_vec() })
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

fn flat<'a>(argument: &'a Argument) -> PyResult<Value<'a>> {
    Ok(match argument {
        Argument::Reals(real) if real.ndim() == 0 => real.as_slice()?[0].into(),
        Argument::Reals(reals) => reals.as_slice()?.into(),
        Argument::Ints(ints) => ints.as_slice()?.into(),
        _ => argument.value()?,
    })
}

/// The value and the gradients in one list, and the warnings.
type Answer<'py> = (Vec<Bound<'py, PyAny>>, Vec<String>);

#[pyclass(frozen, module = "zipgrad._native")]
pub struct Shortcut {
    pub function: Function<'static>,
    pub slots: Vec<Slot>,
    /// The slot of each gradient, in the order in which they are given back.
    pub wrt: Vec<usize>,
}

#[pymethods]
impl Shortcut {
    /// Gives `None` if an argument is unlike its slot.
    fn run<'py>(&self, objects: &Bound<'py, PyList>) -> PyResult<Option<Answer<'py>>> {
        static FLOAT64: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        let py = objects.py();
        let arguments = self.slots.iter().zip(objects).map(|(slot, object)| slot.read(&object));
        let Some(arguments) = arguments.collect::<Option<SmallVec<[_; 8]>>>() else { return Ok(None) };
        let named = self.slots.iter().zip(&arguments).map(|(slot, argument)| Ok((&*slot.name, flat(argument)?)));
        let at = named.collect::<PyResult<Vec<_>>>()?;
        let mut outcome = Outcome::default();
        interruptible(py, || self.function.run(Request::Grad, &at, &mut outcome))?;

        let shaped = |value, dims: &[usize]| match value {
            Value::Reals(reals) => to_python(py, Array::shaped(dims, reals.elements).into()),
            scalar => FLOAT64.import(py, "numpy", "float64")?.call1((scalar.as_real(),)),
        };
        let mut gradients: Vec<_> = outcome.gradient.into_iter().collect();
        let mut results = vec![shaped(outcome.value, &[])?];
        for slot in self.wrt.iter().map(|&at| &self.slots[at]) {
            let Some(found) = gradients.iter().position(|(name, _)| *name == slot.name) else { return Ok(None) };
            results.push(shaped(gradients.remove(found).1, &slot.dims)?);
        }
        Ok(Some((results, outcome.report.warnings)))
    }
}
