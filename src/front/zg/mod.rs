//! The `.zg` language.
//!
//! ```text
//! files ─lexer, parser→ tree ─scope→ names ─check→ Module ─signature→ Resolved ─elaborate→ term
//! ```
//!
//! A [`Module`] needs no data. The shapes of the arguments come in with [`Resolved`], and their values never do.

pub(super) mod ast;
pub(crate) mod builtin;
mod check;
mod doubts;
mod elaborate;
mod files;
mod globals;
mod habits;
mod lexer;
pub(super) mod limits;
mod parser;
mod scope;
mod signature;
mod spelling;
#[cfg(test)]
mod tests;

pub use files::Reader;
pub(super) use lexer::is_name;
pub use signature::{Declared, Given, Parameter, Resolved, Signature};

use super::graph::{Fused, Listing};
use super::{Shape, Source};
use crate::ad::Derivatives;
use crate::array::limit_elements;
use crate::error::{Diagnostic, Span};
use crate::term::{Arena, Function};
use limits::Budget;
use std::ops::Range;
use std::sync::Arc;

type Result<T> = std::result::Result<T, Diagnostic>;

/// A program whose every function has been checked.
#[derive(Debug)]
pub struct Module {
    tree: ast::Tree,
    scopes: scope::Scopes,
    types: check::Types,
    /// The body of its first function, if a tracer has built that.
    fused: Option<Arc<Fused>>,
}

pub struct Elaborated<'a> {
    pub function: Function<'a>,
    /// For each parameter, its leaves among the function's inputs. A scalar `int` is static, and has none.
    pub inputs: Vec<Range<usize>>,
    pub result: Shape,
}

impl Module {
    /// Parses a program and the files that it imports, and checks their names, types, ranks and literal sizes.
    pub fn load(source: &mut Source, read: Reader) -> Result<Self> {
        Self::check(files::load(source, read)?)
    }

    /// The same, for the tree of the one file of `source`, with the quoted path of each of its imports.
    pub(super) fn link(source: &mut Source, tree: ast::Tree, imports: Vec<Span>, read: Reader) -> Result<Self> {
        Self::check(files::link(source, tree, imports, read)?)
    }

    /// The same, for a `source` that starts with the listing of `fused`. Of that, only the head of `main` is parsed.
    pub fn around(fused: Arc<Fused>, source: &Source) -> Result<Self> {
        let Listing { text, body, .. } = &fused.listing;
        let blank = " ".repeat(text.len() - body - "{}".len());
        let mut tree = ast::Tree::default();
        parser::parse(&mut tree, &[&text[..*body], "{}", &blank, &source.text()[text.len()..]].concat(), false)?;
        let block = tree.functions[0].body;
        let value = tree.push(ast::Kind::Fused, tree[block].span);
        tree.exprs[block.0 as usize].kind = ast::Kind::Block(Vec::new(), Some(value));
        Ok(Self { fused: Some(fused), ..Self::check(tree)? })
    }

    /// The same, for one text that imports only what comes with zipgrad.
    #[cfg(test)]
    pub fn parse(text: &str) -> Result<Self> {
        Self::load(&mut Source::new("test.zg", text), &mut |_| Err(Diagnostic::new("there is no such file")))
    }

    fn check(tree: ast::Tree) -> Result<Self> {
        let scopes = scope::Scopes::of(&tree).map_err(|error| habits::suspect_comment(&tree.text, error))?;
        let types = check::check(&tree, &scopes)?;
        Ok(Self { tree, scopes, types, fused: None })
    }

    /// Warnings of the places where the entry's derivative is likely not the one that is meant.
    pub fn doubts(&self, entry: &str) -> Result<Vec<Diagnostic>> {
        Ok(doubts::doubts(self, self.entry(entry)?))
    }

    /// The entry function as a closed primal term.
    pub fn elaborate<'a>(
        &self,
        arena: &'a Arena,
        entry: &str,
        resolved: &Resolved,
        derivatives: Derivatives,
    ) -> Result<Elaborated<'a>> {
        elaborate::elaborate(self, arena, self.entry(entry)?, resolved, derivatives)
    }
}
