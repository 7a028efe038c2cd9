//! Picks the reader for a file, and puts the file's name on what goes wrong.

use super::text::{decode, transcoded};
use super::{Result, Value, json};
use crate::error::Diagnostic;
use std::fs::File;
use std::io::Read;
use std::path::Path;

/// A value to look for. A table has no shape but rows and columns, so it is read to suit the rank.
#[derive(Clone, Copy, Debug)]
pub struct Wanted<'n> {
    pub name: &'n str,
    /// `None` for what no column of a table can hold.
    pub rank: Option<usize>,
    /// It has a value already. It is not read, but its name still marks a table's header.
    pub given: bool,
}

/// Reads those of the wanted values that the file has.
pub fn read_named(path: &Path, wanted: &[Wanted]) -> Result<Vec<(String, Value<'static>)>> {
    let names: hashbrown::HashSet<&str> = wanted.iter().filter(|w| !w.given).map(|w| w.name).collect();
    with_file(path, |file| json::read_named(&mut transcoded(file)?, &|name| names.contains(name)))
}

/// Reads a file that holds one value.
pub fn read_one(path: &Path, wanted: Option<Wanted>) -> Result<Value<'static>> {
    with_file(path, |file| json::read_one(&mut transcoded(file)?, wanted.map(|wanted| wanted.name)))
}

fn with_file<T>(path: &Path, read: impl FnOnce(File) -> Result<T>) -> Result<T> {
    let result = File::open(path).map_err(Diagnostic::from).and_then(read);
    result.map_err(|error| Diagnostic { message: format!("{}: {}", path.display(), error.message), ..error })
}

/// Reads a program, in any encoding that a data file may have.
pub fn read_text(path: &Path) -> Result<String> {
    /// A place in a program is a `u32`, and a device such as `/dev/zero` has no end.
    const LONGEST: u64 = 1 << 28;
    with_file(path, |file| {
        let mut bytes = Vec::new();
        if transcoded(file)?.take(LONGEST + 1).read_to_end(&mut bytes)? as u64 > LONGEST {
            return Err(Diagnostic::new(format!("a program may have at most {} MiB of text", LONGEST >> 20)));
        }
        Ok(String::from_utf8(bytes).unwrap_or_else(|error| decode(error.as_bytes()).into_owned()))
    })
}
