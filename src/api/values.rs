//! The ways to make a [`Value`] that can fail.

use super::{ByName, Error, ErrorKind, Function};
use crate::ad::rule::Orders;
use crate::data::{self, Array, Value, Wanted, try_vec};
use crate::error::Diagnostic;
use crate::front::{Shape, element_count};
use crate::term::Scalar;
use std::borrow::Cow;
use std::path::Path;

impl<'a, T: Clone> Array<'a, T> {
    /// Wraps a slice or a vector of row-major elements, without a copy.
    pub fn new(shape: &[usize], elements: impl Into<Cow<'a, [T]>>) -> Result<Self, Error> {
        let elements = elements.into();
        if element_count(shape) != Some(elements.len()) {
            let cause = format!("an array of shape {shape:?} cannot hold {} elements", elements.len());
            return Err(Error::plain(ErrorKind::Argument, &Diagnostic::new(cause)));
        }
        Ok(Self::shaped(shape, elements))
    }
}

impl Value<'static> {
    /// Reads a number, a bool or a nested list. A list whose items differ in shape is a tuple.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        data::parse_json(text).map_err(|error| Error::plain(ErrorKind::Argument, &error))
    }

    /// Reads a file that holds one value: `.json`, `.npy`, Matrix Market, or a table of numbers.
    ///
    /// What was doubtful in it is logged with `tracing`, as a warning.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open_with_warnings(path).map(log_warnings)
    }

    /// Likewise, but it gives the warnings to the caller.
    pub fn open_with_warnings(path: impl AsRef<Path>) -> Result<(Self, Vec<String>), Error> {
        let mut warnings = Vec::new();
        Ok((data::read_one(path.as_ref(), None, &mut warnings).map_err(Error::file)?, warnings))
    }
}

impl Function<'_> {
    /// Reads a tangent by parameter from `.json`, `.npz` or a table. Other names in the file are ignored.
    ///
    /// What was doubtful in it is logged with `tracing`, as a warning.
    pub fn open_tangent(&self, path: impl AsRef<Path>) -> Result<ByName, Error> {
        self.open_tangent_with_warnings(path).map(log_warnings)
    }

    /// Likewise, but it gives the warnings to the caller.
    pub fn open_tangent_with_warnings(&self, path: impl AsRef<Path>) -> Result<(ByName, Vec<String>), Error> {
        let layout = self.plan.with_term_for(Orders::NONE, |_, term| Ok(term.layout));
        let tangents = layout.map_err(|error| self.plan.program.error(ErrorKind::Program, &error))?.tangents;
        let rank = |shape: &Shape| (!matches!(shape, Shape::Tuple(_))).then(|| shape.leaves()[0].1.len());
        let wanted: Vec<_> = tangents.iter().map(|(name, s)| Wanted { name, rank: rank(s), given: false }).collect();
        let mut warnings = Vec::new();
        Ok((ByName(data::read_named(path.as_ref(), &wanted, &mut warnings).map_err(Error::file)?), warnings))
    }

    /// Zeros with the types and shapes of the result, and of each differentiated parameter. Nothing runs.
    pub fn zeros(&self) -> Result<(Value<'static>, ByName), Error> {
        let made = self.plan.with_term(|_, term| {
            let named = term.layout.tangents.iter().map(|(name, shape)| Ok((name.clone(), zeros(shape)?)));
            Ok((zeros(&term.layout.value)?, ByName(named.collect::<Result<_, Diagnostic>>()?)))
        });
        made.map_err(|error| self.plan.program.error(ErrorKind::Program, &error))
    }
}

fn log_warnings<T>((read, warnings): (T, Vec<String>)) -> T {
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    read
}

fn zeros(shape: &Shape) -> Result<Value<'static>, Diagnostic> {
    fn array<T: Clone + Default>(dims: &[usize]) -> Result<Array<'static, T>, Diagnostic> {
        let len = element_count(dims).unwrap_or(usize::MAX);
        let mut elements = try_vec(len)?;
        elements.resize(len, T::default());
        Ok(Array::shaped(dims, elements))
    }
    if let Shape::Tuple(parts) = shape {
        return parts.iter().map(zeros).collect::<Result<_, _>>().map(Value::Tuple);
    }
    Ok(match shape.leaves()[0] {
        (Scalar::Real, dims) => array::<f64>(dims)?.into(),
        (Scalar::Int, dims) => array::<i64>(dims)?.into(),
        (Scalar::Bool, dims) => array::<bool>(dims)?.into(),
    })
}
