//! Picks the reader for a file, and puts the file's name on what goes wrong.

use super::text::{decode, excerpt, transcoded};
use super::{Result, Value, json, market, npy, table};
use crate::error::Diagnostic;
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;
use zip::ZipArchive;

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
pub fn read_named(path: &Path, wanted: &[Wanted], warnings: &mut Vec<String>) -> Result<Vec<(String, Value<'static>)>> {
    let names: hashbrown::HashSet<&str> = wanted.iter().filter(|w| !w.given).map(|w| w.name).collect();
    let nameless = |kind: &str| {
        let help = format!("say which parameter it is for: NAME={}", path.display());
        Err(Diagnostic::new(format!("a {kind} file holds one array, with no name")).help(help))
    };
    with_format(path, warnings, |format, warnings| match format {
        Format::Npy(..) => nameless("`.npy`"),
        Format::Market(_) => nameless("Matrix Market"),
        Format::Npz(archive) => npy::read_archive(archive, &|name, _| names.contains(name)),
        Format::Json(mut text) => json::read_named(&mut text, &|name| names.contains(name)),
        Format::Table(mut text) => table::read_named(&mut text, wanted, warnings),
    })
}

/// Reads a file that holds one value. Of several by name, it takes the wanted one.
pub fn read_one(path: &Path, wanted: Option<Wanted>, warnings: &mut Vec<String>) -> Result<Value<'static>> {
    let name = wanted.map(|wanted| wanted.name);
    with_format(path, warnings, |format, warnings| match format {
        Format::Npy(mut bytes, size) => npy::read(&mut bytes, size),
        Format::Npz(archive) => {
            let held = excerpt(&npy::files_of(&archive).collect::<Vec<_>>().join(", "));
            let mut found = npy::read_archive(archive, &|key, count| count == 1 || Some(key) == name)?;
            let named = name.map_or(String::new(), |name| format!(", or one named `{name}`"));
            let message = format!("the archive must hold one array{named}, but holds [{held}]");
            Ok(found.pop().ok_or_else(|| Diagnostic::new(message))?.1)
        }
        Format::Json(mut text) => json::read_one(&mut text, wanted),
        Format::Market(mut text) => Ok(market::read(&mut text)?.suited_to(wanted.and_then(|wanted| wanted.rank))),
        Format::Table(mut text) => table::read_one(&mut text, wanted, warnings),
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

type Bytes<'f> = Box<dyn Read + 'f>;
type Archive<'f> = ZipArchive<BufReader<&'f File>>;

enum Format<'f> {
    /// With its length, where that is known.
    Npy(Bytes<'f>, Option<u64>),
    Npz(Archive<'f>),
    Json(Bytes<'f>),
    Market(Bytes<'f>),
    Table(Bytes<'f>),
}

/// Unpacks the file if it is packed. It never seeks in any but a zip archive, so a pipe will do for the rest.
fn with_format<T>(
    path: &Path,
    warnings: &mut Vec<String>,
    read: impl FnOnce(Format, &mut Vec<String>) -> Result<T>,
) -> Result<T> {
    let mut remarks = Vec::new();
    let result = with_file(path, |file| {
        let (head, bytes) = peek(&file)?;
        if head.starts_with(b"\x1F\x8B") {
            let name = if extension(path) == "gz" { path.with_extension("") } else { path.into() };
            return read(recognise(&name, MultiGzDecoder::new(bytes), None)?, &mut remarks);
        }
        if !head.starts_with(b"PK\x03\x04") && (extension(path) != "npz" || head.starts_with(npy::MAGIC)) {
            let size = file.metadata().ok().filter(|data| data.is_file()).map(|data| data.len());
            return read(recognise(path, bytes, size)?, &mut remarks);
        }
        let mut archive = ZipArchive::new(BufReader::new(&file)).map_err(io::Error::from)?;
        let Some(name) = packed_file(&archive)? else { return read(Format::Npz(archive), &mut remarks) };
        let member = archive.by_name(&name).map_err(io::Error::from)?;
        read(recognise(Path::new(&name), member, None)?, &mut remarks)
    });
    warnings.extend(remarks.iter().map(|remark| format!("{}: {remark}", path.display())));
    result
}

/// The one file of an archive, unless it is NumPy's.
fn packed_file(archive: &Archive) -> Result<Option<String>> {
    match npy::files_of(archive).collect::<Vec<_>>()[..] {
        ref names if names.is_empty() || names.iter().any(|name| name.ends_with(".npy")) => Ok(None),
        [name] => Ok(Some(name.into())),
        ref names => Err(Diagnostic::new(format!("this archive holds {} files, and no `.npy` file", names.len()))
            .help("unpack the one to read; if it is a workbook, save the sheet as CSV")),
    }
}

/// Goes by the first bytes and then by the extension.
fn recognise<'f>(name: &Path, bytes: impl Read + 'f, size: Option<u64>) -> Result<Format<'f>> {
    let (extension, (head, bytes)) = (extension(name), peek(bytes)?);
    if head.starts_with(npy::MAGIC) || extension == "npy" {
        return Ok(Format::Npy(bytes, size));
    }
    if let Some((kind, help)) = foreign_format(&head) {
        return Err(Diagnostic::new(format!("this is {kind}, which cannot be read")).help(help));
    }
    let (head, text) = peek(transcoded(bytes)?)?;
    if let Some(kind) = r_format(&head) {
        return Err(Diagnostic::new(format!("this is {kind}, which cannot be read"))
            .help("in R, write the list with `cmdstanr::write_stan_json` or `jsonlite::write_json(digits = NA)`"));
    }
    let head = head.trim_ascii_start();
    Ok(match (&*extension, head.first()) {
        _ if extension == "mtx" || market::has_banner(head) => Format::Market(text),
        ("csv" | "tsv", _) => Format::Table(text),
        ("json", _) | (_, Some(b'{' | b'[')) => Format::Json(text),
        _ => Format::Table(text),
    })
}

/// Names the binary formats that data often comes in, with what to do about each.
fn foreign_format(head: &[u8]) -> Option<(&'static str, &'static str)> {
    const UNPACK: &str = "unpack it first; gzip and zip need no unpacking";
    const CONVERT: &str = "write its arrays with `numpy.savez`, or as CSV";
    Some(match head {
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] => ("compressed with bzip2", UNPACK),
        [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => ("compressed with xz", UNPACK),
        [0x28, 0xB5, 0x2F, 0xFD, ..] => ("compressed with Zstandard", UNPACK),
        _ if matches!(head.get(257..263), Some(b"ustar\0" | b"ustar ")) && head[..257].contains(&0) => {
            ("a tar archive", UNPACK)
        }
        [0x89, b'H', b'D', b'F', ..] => ("an HDF5 file", CONVERT),
        [b'P', b'A', b'R', b'1', 0x15, ..] => ("a Parquet file", CONVERT),
        _ if head.starts_with(b"MATLAB ") && head.get(10..19) == Some(b" MAT-file") => ("a MATLAB file", CONVERT),
        _ => return None,
    })
}

/// What `dump` and `stan_rdump` write starts with `name <-`. What `save` and `saveRDS` write has a magic number.
fn r_format(head: &[u8]) -> Option<&'static str> {
    let text = decode(head);
    let first = text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#'))?;
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "._\"`".contains(c));
    match head {
        [b'R', b'D', b'X', b'2' | b'3', b'\n', ..] | [b'X', b'\n', 0, 0, 0, ..] => Some("R's binary format"),
        _ => first.split_once("<-").filter(|(name, _)| is_name(name.trim())).map(|_| "an R dump"),
    }
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The first bytes, and a reader of all the bytes.
fn peek<'r>(mut reader: impl Read + 'r) -> Result<(Vec<u8>, Bytes<'r>)> {
    let mut head = Vec::new();
    reader.by_ref().take(4096).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(reader))))
}
