//! What the type rule of a built-in function is given.

use super::Operand;
use super::array::broadcast;
use super::types::{Size, Ty, join_sizes};
use crate::error::{Diagnostic, Span};
use crate::front::zg::Result;
use crate::front::zg::ast::{Element, Tree};
use crate::front::zg::limits::MAX_RANK;
use std::ops::RangeInclusive;

/// A call with as many arguments as its function takes.
pub struct Call<'c, 'm> {
    pub name: &'static str,
    pub args: &'c [Operand<'m>],
    pub(super) span: Span,
    pub(super) tree: &'c Tree,
    pub(super) strict: bool,
}

impl<'c, 'm> Call<'c, 'm> {
    pub fn ty(&self, position: usize) -> &'c Ty<'m> {
        &self.args[position].0
    }

    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self.span)
    }

    /// The error for an argument that is not `what` the function takes.
    pub fn refuse(&self, position: usize, what: &str) -> Diagnostic {
        let (ty, span) = &self.args[position];
        Diagnostic::new(format!("`{}` takes {what}, but this is {ty}", self.name)).at(*span)
    }

    /// The element and the sizes of an argument with one of these ranks.
    pub fn tensor(&self, position: usize, ranks: RangeInclusive<usize>, what: &str) -> Result<(Element, &'c [Size])> {
        match self.ty(position) {
            Ty::Tensor(element, sizes) if ranks.contains(&sizes.len()) => Ok((*element, sizes)),
            _ => Err(self.refuse(position, what)),
        }
    }

    /// The same, of ints, reals or complex numbers.
    pub fn numbers(&self, position: usize, ranks: RangeInclusive<usize>, what: &str) -> Result<(Element, &'c [Size])> {
        match self.tensor(position, ranks, what)? {
            (Element::Bool, _) => Err(self.refuse(position, "numbers").help("`int(c)` turns a bool into 0 or 1")),
            found => Ok(found),
        }
    }

    /// The sizes of an argument of ints or reals.
    pub fn reals(&self, position: usize, ranks: RangeInclusive<usize>, what: &str) -> Result<&'c [Size]> {
        match self.numbers(position, ranks, what)? {
            (Element::Complex, _) => Err(self.refuse(position, "reals")),
            (_, sizes) => Ok(sizes),
        }
    }

    /// The arguments from `first` on, which are the sizes of an array.
    pub fn sizes_from(&self, first: usize) -> Result<Vec<Size>> {
        if self.args.len() - first > MAX_RANK {
            return Err(self.error(format!("an array has {MAX_RANK} dimensions at most")));
        }
        let size = |position| match self.ty(position).scalar() {
            Some(Element::Int) => Ok(self.tree.text(self.args[position].1).parse().ok()),
            _ => Err(self.refuse(position, "each size as an int of its own")),
        };
        (first..self.args.len()).map(size).collect()
    }

    /// What is known of two lists of sizes that must be equal, unless they differ.
    pub fn join(&self, left: &[Size], right: &[Size]) -> Option<Vec<Size>> {
        join_sizes(left, right, self.strict)
    }

    /// The sizes that all the arguments broadcast to.
    pub fn broadcast(&self) -> Result<Vec<Size>> {
        broadcast(self.args, self.strict, self.span)
    }
}
