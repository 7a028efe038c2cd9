//! The languages that a program may be written in, behind one interface.

use crate::error::Diagnostic;
use crate::syntax::zg::{Elaborated, Given, Module, Resolved, Signature};
use crate::term::Arena;

#[derive(Debug)]
pub(super) enum FrontEnd {
    Zg(Module),
}

impl FrontEnd {
    /// Parses and checks the text of the file `name`, whose extension tells the language.
    pub fn parse(_name: &str, text: &str) -> Result<Self, Diagnostic> {
        let module = Module::parse(text)?;
        Ok(Self::Zg(module))
    }

    pub fn signature(&self, entry: &str) -> Result<Signature, Diagnostic> {
        match self {
            Self::Zg(module) => module.signature(entry),
        }
    }

    pub fn resolve(&self, entry: &str, given: &[Given], sizes: &[(String, i64)]) -> Result<Resolved, Diagnostic> {
        match self {
            Self::Zg(module) => module.resolve(entry, given, sizes),
        }
    }

    pub fn elaborate<'a>(
        &self,
        arena: &'a Arena,
        entry: &str,
        resolved: &Resolved,
    ) -> Result<Elaborated<'a>, Diagnostic> {
        match self {
            Self::Zg(module) => module.elaborate(arena, entry, resolved),
        }
    }
}
