//! The `.zg` language.
//!
//! ```text
//! text ─lexer, parser→ tree ─scope→ names ─check→ Module ─signature→ Resolved ─elaborate→ term
//! ```
//!
//! A [`Module`] needs no data. The shapes of the arguments come in with [`Resolved`], and their values never do.

mod ast;
mod builtin;
mod check;
mod elaborate;
mod habits;
mod lexer;
mod limits;
mod parser;
mod scope;
mod signature;
#[cfg(test)]
mod tests;

pub use signature::{Declared, Given, Parameter, Resolved, Signature};

use super::Shape;
use crate::array::limit_elements;
use crate::error::Diagnostic;
use crate::term::{Arena, Function};
use limits::Budget;
use std::ops::Range;

type Result<T> = std::result::Result<T, Diagnostic>;

/// A file whose every function has been checked.
#[derive(Debug)]
pub struct Module {
    tree: ast::Tree,
    scopes: scope::Scopes,
    types: check::Types,
}

pub struct Elaborated<'a> {
    pub function: Function<'a>,
    /// For each parameter, its leaves among the function's inputs. A scalar `int` is static, and has none.
    pub inputs: Vec<Range<usize>>,
    pub result: Shape,
}

/// Whether `text` is a name that hides nothing built in.
pub fn is_free_name(text: &str) -> bool {
    let mut taken = builtin::BUILTINS.iter().map(|entry| entry.0).chain(builtin::CONSTANTS.map(|entry| entry.0));
    lexer::is_name(text) && taken.all(|name| name != text)
}

impl Module {
    /// Parses the text, and checks its names, types, ranks and literal sizes.
    pub fn parse(text: &str) -> Result<Self> {
        let tree = parser::parse(text).map_err(|error| habits::suspect_comment(text, error))?;
        let scopes = scope::Scopes::of(&tree).map_err(|error| habits::suspect_comment(text, error))?;
        let types = check::check(&tree, &scopes)?;
        Ok(Self { tree, scopes, types })
    }

    /// The entry function as a closed primal term.
    pub fn elaborate<'a>(&self, arena: &'a Arena, entry: &str, resolved: &Resolved) -> Result<Elaborated<'a>> {
        elaborate::elaborate(self, arena, self.entry(entry)?, resolved)
    }
}
