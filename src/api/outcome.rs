//! What a call gives back.

use super::Sparse;
use crate::data::Value;
use crate::execute::{Backend, Flops, Output};
use serde::{Serialize, Serializer};

/// Everything that [`Function::run`](crate::Function::run) computes. What the request did not ask for is empty.
///
/// Handing the same one to the next call reuses its buffers.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub value: Value<'static>,
    /// The gradient, or the product of a cotangent and the Jacobian.
    pub gradient: ByName,
    pub jvp: Option<Value<'static>>,
    pub hvp: ByName,
    pub jacobian: ByName,
    pub sparse_jacobian: ByName<Sparse>,
    pub hessian: ByName<ByName>,
    pub sparse_hessian: ByName<ByName<Sparse>>,
    pub report: Report,
    pub(super) outputs: Vec<Output>,
}

impl Default for Outcome {
    fn default() -> Self {
        Self {
            value: Value::Real(0.0),
            gradient: ByName::default(),
            jvp: None,
            hvp: ByName::default(),
            jacobian: ByName::default(),
            sparse_jacobian: ByName::default(),
            hessian: ByName::default(),
            sparse_hessian: ByName::default(),
            report: Report::default(),
            outputs: Vec::new(),
        }
    }
}

/// How a call went.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// Counted from what ran.
    pub flops: Flops,
    /// How many the call was allowed.
    pub threads: usize,
    /// The one that ran.
    pub backend: Backend,
    /// Each is given once in a function's life, by the call that met its cause.
    pub warnings: Vec<String>,
}

/// One item for each differentiated parameter, in the parameters' order. Index it by name.
#[derive(Clone, Debug, PartialEq)]
pub struct ByName<T = Value<'static>>(pub(super) Vec<(String, T)>);

impl<T> ByName<T> {
    pub fn get(&self, name: &str) -> Option<&T> {
        self.iter().find(|item| item.0 == name).map(|item| item.1)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &T)> {
        self.0.iter().map(|(name, item)| (name.as_str(), item))
    }
}

impl ByName {
    /// Borrows the values in the form that a call takes them.
    pub fn views(&self) -> Vec<(&str, Value<'_>)> {
        self.iter().map(|(name, value)| (name, value.view())).collect()
    }
}

impl<T> Default for ByName<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> std::ops::Index<&str> for ByName<T> {
    type Output = T;

    fn index(&self, name: &str) -> &T {
        self.get(name).unwrap_or_else(|| panic!("`{name}` is not a differentiated parameter"))
    }
}

impl<T> IntoIterator for ByName<T> {
    type Item = (String, T);
    type IntoIter = std::vec::IntoIter<(String, T)>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<T: Serialize> Serialize for ByName<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}
