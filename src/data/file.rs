//! Picks the reader for a file, and puts the file's name on what goes wrong.

use super::text::{decode, transcoded};
use super::{Result, Value, json, npy, table};
use crate::error::Diagnostic;
use std::fs::File;
use std::io::{BufReader, Cursor, Read};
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
    with_file(path, |file| match recognise(path, &file)? {
        Format::Npy(_) => Err(Diagnostic::new("a `.npy` file holds one array, with no name")
            .help(format!("say which parameter it is for: NAME={}", path.display()))),
        Format::Npz => npy::read_archive(BufReader::new(&file), &|name, _| names.contains(name)),
        Format::Json(mut text) => json::read_named(&mut text, &|name| names.contains(name)),
        Format::Table(mut text) => table::read_named(&mut text, wanted),
    })
}

/// Reads a file that holds one value. Of several by name, it takes the wanted one.
pub fn read_one(path: &Path, wanted: Option<Wanted>) -> Result<Value<'static>> {
    let name = wanted.map(|wanted| wanted.name);
    with_file(path, |file| match recognise(path, &file)? {
        Format::Npy(mut bytes) => npy::read(&mut bytes, file.metadata().ok().filter(|m| m.is_file()).map(|m| m.len())),
        Format::Npz => {
            let mut found = npy::read_archive(BufReader::new(&file), &|key, count| count == 1 || Some(key) == name)?;
            let named = name.map_or(String::new(), |name| format!(", or one named `{name}`"));
            Ok(found.pop().ok_or_else(|| Diagnostic::new(format!("the archive must hold one array{named}")))?.1)
        }
        Format::Json(mut text) => json::read_one(&mut text, name),
        Format::Table(mut text) => table::read_one(&mut text, wanted),
    })
}

/// Reads a program, in any encoding that a data file may have.
pub fn read_text(path: &Path) -> Result<String> {
    /// A place in a program is a `u32`, and a device may have no end.
    const LONGEST: u64 = 1 << 28;
    with_file(path, |file| {
        let mut bytes = Vec::new();
        if transcoded(file)?.take(LONGEST + 1).read_to_end(&mut bytes)? as u64 > LONGEST {
            return Err(Diagnostic::new(format!("a program may have at most {} MiB of text", LONGEST >> 20)));
        }
        Ok(String::from_utf8(bytes).unwrap_or_else(|error| decode(error.as_bytes()).into_owned()))
    })
}

fn with_file<T>(path: &Path, read: impl FnOnce(File) -> Result<T>) -> Result<T> {
    let result = File::open(path).map_err(Diagnostic::from).and_then(read);
    result.map_err(|error| Diagnostic { message: format!("{}: {}", path.display(), error.message), ..error })
}

enum Format<'f> {
    Npy(Box<dyn Read + 'f>),
    Npz,
    Json(Box<dyn Read + 'f>),
    Table(Box<dyn Read + 'f>),
}

/// Goes by the first bytes and then by the extension. It never seeks, so a pipe will do for all but an archive.
fn recognise<'f>(path: &Path, file: &'f File) -> Result<Format<'f>> {
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let (head, bytes) = peek(file)?;
    if head.starts_with(b"PK\x03\x04") || (extension == "npz" && !head.starts_with(npy::MAGIC)) {
        return Ok(Format::Npz);
    }
    if head.starts_with(npy::MAGIC) || extension == "npy" {
        return Ok(Format::Npy(bytes));
    }
    let (head, text) = peek(transcoded(bytes)?)?;
    Ok(match (&*extension, head.trim_ascii_start().first()) {
        ("csv" | "tsv", _) => Format::Table(text),
        ("json", _) | (_, Some(b'{' | b'[')) => Format::Json(text),
        _ => Format::Table(text),
    })
}

/// The first bytes, and a reader of all the bytes.
fn peek<'r>(mut reader: impl Read + 'r) -> Result<(Vec<u8>, Box<dyn Read + 'r>)> {
    let mut head = Vec::new();
    reader.by_ref().take(256).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(reader))))
}
