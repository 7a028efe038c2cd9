//! The ways to make a [`Value`] that can fail.

use super::{Error, ErrorKind};
use crate::data::{self, Array, Value};
use crate::error::Diagnostic;
use crate::front::element_count;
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
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        data::read_one(path.as_ref(), None, &mut Vec::new()).map_err(Error::file)
    }
}
