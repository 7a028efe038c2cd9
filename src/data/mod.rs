//! Values, and the files that hold them.
//!
//! Invariant: nothing here knows about programs. A reader is told which names are wanted, and gives what the file
//! holds; fitting that to a parameter's type is the caller's job.

mod file;
mod json;
mod market;
mod memory;
mod npy;
mod numbers;
mod print;
mod table;
mod text;
mod value;

pub(crate) use file::{Wanted, read_named, read_one, read_text};
pub(crate) use json::parse as parse_json;
pub(crate) use memory::try_vec;
pub(crate) use numbers::exact_int;
pub(crate) use value::Dims;
pub use value::{Array, Value};

use crate::error::Diagnostic;

type Result<T> = std::result::Result<T, Diagnostic>;

/// The most axes of an array, and the deepest nesting of lists.
const MAX_DEPTH: usize = 64;

impl From<std::io::Error> for Diagnostic {
    fn from(error: std::io::Error) -> Self {
        Self::new(error.to_string())
    }
}
