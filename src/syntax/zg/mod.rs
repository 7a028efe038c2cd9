//! The `.zg` language: text → [`Module`] → [`Signature`] → [`Resolved`] → [`Elaborated`].

use super::Shape;
use crate::error::{Diagnostic, Span};
use crate::term::{Arena, Function, Scalar};
use std::ops::Range;

/// A parsed file.
#[derive(Debug)]
pub struct Module {}

/// What a caller must know of an entry function.
#[derive(Clone, Debug)]
pub struct Signature {
    pub name: String,
    pub parameters: Vec<Parameter>,
    /// The names that the arguments' shapes bind.
    pub sizes: Vec<String>,
    /// Such as `fn(w: real[d], data x: real[n, d]) -> real`.
    pub text: String,
    /// Of the result's type, or of the name where none is written.
    pub result_span: Span,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    pub data: bool,
    pub declared: Declared,
    /// The type as written, such as `real[n, d]`.
    pub text: String,
    pub span: Span,
}

/// A parameter's type without its sizes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Declared {
    Scalar(Scalar),
    /// With its rank.
    Array(Scalar, usize),
    Tuple(Vec<Declared>),
}

/// What the caller has for one parameter.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Given {
    Missing,
    /// The value of a scalar `int` parameter.
    Int(i64),
    /// Its elements' type is ignored. Dimensions may be left out after a 0, as an empty JSON list leaves them.
    Shape(Shape),
}

/// All that is static about a call. Equal values elaborate to the same term.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Resolved {
    /// Of every parameter, given or not.
    pub shapes: Vec<Shape>,
    /// The value of each size name and scalar `int` parameter.
    pub statics: Vec<(String, i64)>,
}

pub struct Elaborated<'a> {
    pub function: Function<'a>,
    /// For each parameter, its leaves among the function's inputs. A scalar `int` is static, and has none.
    pub inputs: Vec<Range<usize>>,
    pub result: Shape,
}

impl Module {
    pub fn parse(text: &str) -> Result<Self, Diagnostic> {
        unimplemented!()
    }

    /// Checks the names, types, ranks and literal sizes of every function. It needs no data.
    pub fn check(&self) -> Result<(), Diagnostic> {
        unimplemented!()
    }

    pub fn signature(&self, entry: &str) -> Result<Signature, Diagnostic> {
        unimplemented!()
    }

    /// Finds every size from `given`, which has one item for each parameter, and from the sizes that are `set` by name.
    pub fn resolve(&self, entry: &str, given: &[Given], set: &[(String, i64)]) -> Result<Resolved, Diagnostic> {
        unimplemented!()
    }

    /// The entry function as a closed primal term. The module has passed [`Self::check`].
    pub fn elaborate<'a>(
        &self,
        arena: &'a Arena,
        entry: &str,
        resolved: &Resolved,
    ) -> Result<Elaborated<'a>, Diagnostic> {
        unimplemented!()
    }
}
