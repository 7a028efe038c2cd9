//! The types of a builder's parameters and results.

use super::record::{Operand, Written};
use crate::front::zg::ast::Element;
use std::marker::PhantomData;

/// The type of a parameter or a result. [`Builder::array_of`](super::Builder::array_of) makes that of an array.
#[derive(Clone, Debug)]
pub struct Type<'b>(pub(super) Written, PhantomData<&'b ()>);

impl Type<'_> {
    pub const REAL: Self = Self::tensor(Element::Real, Vec::new());
    pub const INT: Self = Self::tensor(Element::Int, Vec::new());
    pub const BOOL: Self = Self::tensor(Element::Bool, Vec::new());
    /// The entry function takes and gives none.
    pub const COMPLEX: Self = Self::tensor(Element::Complex, Vec::new());

    pub fn tuple(items: impl IntoIterator<Item = Self>) -> Self {
        Self(Written::Tuple(items.into_iter().map(|item| item.0).collect()), PhantomData)
    }

    /// That of a parameter which takes a function or a closure.
    pub fn function(parameters: impl IntoIterator<Item = Self>, result: Self) -> Self {
        Self(Written::Function(parameters.into_iter().map(|each| each.0).collect(), Box::new(result.0)), PhantomData)
    }

    pub(super) const fn tensor(element: Element, dims: Vec<Operand>) -> Self {
        Self(Written::Tensor(element, dims), PhantomData)
    }
}
