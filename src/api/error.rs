//! The one error type of the API.

use crate::error::Diagnostic;
use crate::front::Source;
use std::fmt;

/// Why a call failed. It prints as rustc's errors do, less the leading `error: `: the cause, the line of the program,
/// and what to try.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    text: Box<str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The program does not parse, check or compile.
    Program,
    /// A value is missing or does not fit its parameter, or an option is wrong.
    Argument,
    /// A file cannot be read or written, or is malformed.
    File,
    /// The run failed, as it does on an index out of range.
    Run,
    Cancelled,
    TimedOut,
}

impl Error {
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, source: &Source, diagnostic: &Diagnostic) -> Self {
        Self { kind, text: source.render(diagnostic).into() }
    }

    /// An error with no place in a program.
    pub(crate) fn plain(kind: ErrorKind, diagnostic: &Diagnostic) -> Self {
        Self::new(kind, &Source::default(), diagnostic)
    }

    pub(crate) fn file(diagnostic: Diagnostic) -> Self {
        Self::plain(ErrorKind::File, &diagnostic)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// The same text, so that `unwrap` and a failing `main` show the program's line.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Error {}

/// Says that `name` is none of the `known` ones, each of which is a `what`.
pub(super) fn unknown_name<'n>(what: &str, name: &str, known: impl Iterator<Item = &'n str>) -> Diagnostic {
    let known: Vec<&str> = known.collect();
    let distance = |other: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
    let nearest = known.iter().min_by_key(|other| distance(other)).filter(|other| distance(other) <= name.len() / 3);
    let error = Diagnostic::new(format!("there is no {what} named `{name}`"));
    match nearest {
        Some(nearest) => error.help(format!("did you mean `{nearest}`?")),
        None if (1..=20).contains(&known.len()) => error.help(format!("the choices are `{}`", known.join("`, `"))),
        None => error,
    }
}
