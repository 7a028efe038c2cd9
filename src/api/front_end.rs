//! The languages that a program may be written in, behind one interface.

use super::{Error, Program, on_large_stack};
use crate::ad::Derivatives;
use crate::calculus::{Language, MapShapes, TermFile};
use crate::error::Diagnostic;
use crate::front::Source;
use crate::front::graph::Fused;
use crate::front::zg::{Elaborated, Given, Module, Reader, Resolved, Signature};
use crate::term::Arena;
use std::sync::Arc;

#[derive(Debug)]
pub(super) enum FrontEnd {
    Zg(Box<Module>),
    /// A `.lll` or `.lina` file. It has one entry, whatever that is called.
    Term(TermFile),
}

#[cfg_attr(not(feature = "python"), allow(dead_code, reason = "the only tracer is in the Python package"))]
impl Program {
    /// The program whose `main` a tracer has built. `rest` is the text of its other functions.
    pub(crate) fn around(name: &str, fused: &Arc<Fused>, rest: &str) -> Result<Self, Error> {
        let source = Source::new(name, fused.listing.text.clone() + rest);
        let module = on_large_stack(|| Module::around(Arc::clone(fused), &source));
        Self::new(source, module.map(Box::new).map(FrontEnd::Zg))
    }
}

impl FrontEnd {
    /// Parses and checks the file of `source`, whose extension tells the language, and adds to it what that imports.
    pub fn parse(source: &mut Source, read: Reader) -> Result<Self, Diagnostic> {
        match Language::of(source.name()) {
            Some(language) => TermFile::parse(language, source.text()).map(Self::Term),
            None => Module::load(source, read).map(Box::new).map(Self::Zg),
        }
    }

    pub fn term(&self) -> Option<&TermFile> {
        if let Self::Term(file) = self { Some(file) } else { None }
    }

    pub fn signature(&self, entry: &str) -> Result<Signature, Diagnostic> {
        match self {
            Self::Zg(module) => module.signature(entry),
            Self::Term(file) => file.signature(),
        }
    }

    pub fn resolve(&self, entry: &str, given: &[Given], sizes: &[(String, i64)]) -> Result<Resolved, Diagnostic> {
        match self {
            Self::Zg(module) => module.resolve(entry, given, sizes),
            Self::Term(file) => file.resolve(),
        }
    }

    /// A mixed term comes with the shapes of its map.
    pub fn elaborate<'a>(
        &self,
        arena: &'a Arena,
        entry: &str,
        resolved: &Resolved,
        derivatives: Derivatives,
    ) -> Result<(Elaborated<'a>, Option<MapShapes>), Diagnostic> {
        match self {
            Self::Zg(module) => Ok((module.elaborate(arena, entry, resolved, derivatives)?, None)),
            Self::Term(file) => file.elaborate(arena),
        }
    }
}
