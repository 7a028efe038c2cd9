//! Between Python objects and values.

use super::exception;
use crate::front::zg::Declared;
use crate::{Array, ByName, Sparse, Value};
use numpy::{Element, PyArray, PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyFloat, PyInt, PyList, PyTuple};

/// An argument in a form that the engine reads in place. It keeps its arrays alive.
pub enum Argument<'py> {
    Scalar(Value<'static>),
    Reals(PyReadonlyArrayDyn<'py, f64>),
    Ints(PyReadonlyArrayDyn<'py, i64>),
    Tuple(Vec<Self>),
}

impl<'py> Argument<'py> {
    /// Reads a tuple where one is declared. With no declaration, a Python tuple is one and a list is an array.
    pub fn new(name: &str, object: &Bound<'py, PyAny>, declared: Option<&Declared>) -> PyResult<Self> {
        static NORMALISE: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        if let Some(argument) = Self::in_place(object) {
            return Ok(argument);
        }
        let is_tuple = object.is_instance_of::<PyTuple>();
        let parts = match declared {
            Some(Declared::Tuple(parts)) if is_tuple || object.is_instance_of::<PyList>() => &parts[..],
            None if is_tuple => &[],
            _ => {
                let normal = NORMALISE.import(object.py(), "zipgrad._arrays", "normalise")?.call1((name, object))?;
                return Self::in_place(&normal).ok_or_else(|| PyTypeError::new_err(format!("cannot read `{name}`")));
            }
        };
        let item = |(at, item): (usize, PyResult<Bound<'py, PyAny>>)| {
            stacker::maybe_grow(64 << 10, 1 << 20, || Self::new(name, &item?, parts.get(at)))
        };
        object.try_iter()?.enumerate().map(item).collect::<PyResult<_>>().map(Self::Tuple)
    }

    pub fn in_place(object: &Bound<'py, PyAny>) -> Option<Self> {
        if let Ok(real) = object.cast::<PyFloat>() {
            Some(Self::Scalar(real.value().into()))
        } else if let Ok(int) = object.cast::<PyInt>() {
            int.extract::<i64>().ok().map(|int| Self::Scalar(int.into()))
        } else {
            row_major(object).map(Self::Reals).or_else(|| row_major(object).map(Self::Ints))
        }
    }

    pub fn value(&self) -> PyResult<Value<'_>> {
        Ok(match self {
            Self::Scalar(scalar) => scalar.view(),
            Self::Reals(reals) => Array::new(reals.shape(), reals.as_slice()?).map_err(exception)?.into(),
            Self::Ints(ints) => Array::new(ints.shape(), ints.as_slice()?).map_err(exception)?.into(),
            Self::Tuple(items) => Value::Tuple(items.iter().map(Self::value).collect::<PyResult<_>>()?),
        })
    }
}

/// A subclass may give its elements another meaning, as a masked array does.
fn row_major<'py, T: Element>(object: &Bound<'py, PyAny>) -> Option<PyReadonlyArrayDyn<'py, T>> {
    let array = object.cast_exact::<PyArrayDyn<T>>().ok()?;
    (array.is_c_contiguous() && array.data().is_aligned()).then(|| array.try_readonly().ok())?
}

/// Hands the value's buffers over to NumPy.
pub fn to_python<'py>(py: Python<'py>, value: Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Real(real) => real.into_bound_py_any(py),
        Value::Int(int) => int.into_bound_py_any(py),
        Value::Bool(bool) => bool.into_bound_py_any(py),
        Value::Reals(array) => to_numpy(py, array),
        Value::Ints(array) => to_numpy(py, array),
        Value::Bools(array) => to_numpy(py, array),
        Value::Tuple(items) => {
            let items = items.into_iter().map(|item| to_python(py, item));
            PyTuple::new(py, items.collect::<PyResult<Vec<_>>>()?).map(Bound::into_any)
        }
    }
}

fn to_numpy<'py, T: Element + Clone>(py: Python<'py>, array: Array<T>) -> PyResult<Bound<'py, PyAny>> {
    let flat = PyArray::from_vec(py, array.elements.into_owned());
    if array.dims.len() == 1 { Ok(flat.into_any()) } else { flat.reshape(&array.dims[..]).map(Bound::into_any) }
}

/// The arguments of a SciPy sparse matrix: `((values, cols, row_starts), shape)`.
pub fn to_compressed_rows(py: Python<'_>, matrix: Sparse) -> PyResult<Bound<'_, PyAny>> {
    let (shape, is_small) = (matrix.shape(), matrix.cols().len().max(matrix.shape()[1]) <= i32::MAX as usize);
    let [cols, starts] = [matrix.cols(), matrix.row_starts()].map(|indices| match is_small {
        true => PyArray::from_iter(py, indices.iter().map(|&index| index as i32)).into_any(),
        false => PyArray::from_iter(py, indices.iter().map(|&index| index as i64)).into_any(),
    });
    ((PyArray::from_vec(py, matrix.into_values()), cols, starts), <(usize, usize)>::from(shape)).into_bound_py_any(py)
}

pub fn to_dict<'py, T>(
    py: Python<'py>,
    items: ByName<T>,
    convert: impl Fn(Python<'py>, T) -> PyResult<Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let dict = PyDict::new(py);
    for (name, item) in items {
        dict.set_item(name, convert(py, item)?)?;
    }
    Ok(dict.into_any())
}
