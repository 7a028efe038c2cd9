//! A program that has been parsed and checked.

use super::front_end::FrontEnd;
use super::{Arguments, Error, ErrorKind, Function, Options, on_large_stack};
use crate::data;
use crate::error::Diagnostic;
use crate::front::{Source, zg};
use std::fmt;
use std::path::Path;
use std::sync::Arc;

/// A program that has been parsed and checked. It is cheap to clone.
#[derive(Clone)]
pub struct Program(Arc<Parsed>);

struct Parsed {
    source: Source,
    front_end: FrontEnd,
}

impl Program {
    /// Reads `.zg` text.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Self::parse_named("<program>", text)
    }

    /// Reads text as if from the file `name`, which errors mention and whose extension tells the language.
    ///
    /// The files that it imports are read now, by their paths from the folder of `name`.
    pub fn parse_named(name: &str, text: &str) -> Result<Self, Error> {
        Self::parse_with(name, text, &mut data::read_text)
    }

    /// The same, with `read` for the text of each imported file.
    pub(crate) fn parse_with(name: &str, text: &str, read: zg::Reader) -> Result<Self, Error> {
        let mut source = Source::new(name, text);
        let front_end = on_large_stack(|| FrontEnd::parse(&mut source, read));
        Self::new(source, front_end)
    }

    pub(super) fn new(source: Source, front_end: Result<FrontEnd, Diagnostic>) -> Result<Self, Error> {
        match front_end {
            Ok(front_end) => Ok(Self(Arc::new(Parsed { source, front_end }))),
            Err(diagnostic) => Err(Error::new(ErrorKind::Program, &source, &diagnostic)),
        }
    }

    /// Reads a file, whose extension tells the language.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::parse_named(&path.display().to_string(), &data::read_text(path).map_err(Error::file)?)
    }

    /// The parameters and the type of the function `entry`.
    pub fn signature(&self, entry: &str) -> Result<Signature, Error> {
        self.front_end().signature(entry).map(Signature).map_err(|error| self.error(ErrorKind::Program, &error))
    }

    /// The places where the derivative of `entry` is likely not the one that is meant, as `zipgrad check` prints them.
    pub fn warnings(&self, entry: &str) -> Result<Vec<String>, Error> {
        let FrontEnd::Zg(module) = self.front_end() else { return Ok(Vec::new()) };
        let doubts = module.doubts(entry).map_err(|error| self.error(ErrorKind::Program, &error))?;
        Ok(doubts.iter().map(|doubt| self.source().render(doubt)).collect())
    }

    /// Fixes every size from the arguments' shapes, and keeps the arguments for all the calls to come.
    ///
    /// A parameter may be left out if its shape follows from the others; each call must then give it.
    pub fn bind<'a>(&self, arguments: Arguments<'a>, options: &Options) -> Result<Function<'a>, Error> {
        Function::bind(self, arguments, options)
    }

    /// The names of its own file, and of those that it imports.
    #[doc(hidden)]
    pub fn files(&self) -> impl Iterator<Item = &str> {
        self.source().files().iter().map(|file| file.name())
    }

    pub(super) fn source(&self) -> &Source {
        &self.0.source
    }

    pub(super) fn front_end(&self) -> &FrontEnd {
        &self.0.front_end
    }

    pub(super) fn error(&self, kind: ErrorKind, diagnostic: &Diagnostic) -> Error {
        Error::new(kind, self.source(), diagnostic)
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Program").field(&self.source().name()).finish()
    }
}

/// What a caller must know of an entry function. It prints as the function's type.
#[derive(Clone, Debug)]
pub struct Signature(pub(crate) zg::Signature);

impl Signature {
    /// The parameters' names, in order.
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.0.parameters.iter().map(|parameter| parameter.name.as_str())
    }

    /// The names that the arguments' shapes bind.
    pub fn sizes(&self) -> impl Iterator<Item = &str> {
        self.0.sizes.iter().map(String::as_str)
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text)
    }
}
