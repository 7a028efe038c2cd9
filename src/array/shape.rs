//! The structure that a term forgets: tuples and dimensions.

use crate::term::{Scalar, Type};
use std::fmt;

/// A type with all its sizes known. A value flattens to one input or result of a term for each leaf, in order.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    Scalar(Scalar),
    /// Row-major, with one dimension at least.
    Array(Scalar, Vec<usize>),
    Tuple(Vec<Shape>),
}

impl Shape {
    pub const REAL: Self = Self::Scalar(Scalar::Real);

    /// An array, or a scalar if there are no dimensions.
    pub fn new(element: Scalar, dims: &[usize]) -> Self {
        if dims.is_empty() { Self::Scalar(element) } else { Self::Array(element, dims.to_vec()) }
    }

    /// The element and the dimensions of each scalar and array in it.
    pub fn leaves(&self) -> Vec<(Scalar, &[usize])> {
        match self {
            Self::Scalar(element) => vec![(*element, &[])],
            Self::Array(element, dims) => vec![(*element, dims)],
            Self::Tuple(items) => items.iter().flat_map(Self::leaves).collect(),
        }
    }

    /// The type that each leaf has in a term.
    pub fn types(&self) -> Vec<Type> {
        let flat = |(element, dims): (Scalar, &[usize])| match dims {
            [] => Type::Scalar(element),
            _ => Type::Array(element, element_count(dims).unwrap_or(usize::MAX)),
        };
        self.leaves().into_iter().map(flat).collect()
    }
}

/// The product of the dimensions, unless it overflows.
pub fn element_count(dims: &[usize]) -> Option<usize> {
    if dims.contains(&0) { Some(0) } else { dims.iter().try_fold(1usize, |count, &dim| count.checked_mul(dim)) }
}

pub fn scalar_name(scalar: Scalar) -> &'static str {
    match scalar {
        Scalar::Real => "real",
        Scalar::Int => "int",
        Scalar::Bool => "bool",
    }
}

/// The items with commas between them.
pub fn list<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar(element) => f.write_str(scalar_name(*element)),
            Self::Array(element, dims) => write!(f, "{}[{}]", scalar_name(*element), list(dims)),
            Self::Tuple(items) => write!(f, "({})", list(items)),
        }
    }
}
