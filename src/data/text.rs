//! The one place where a text file's encoding is found.

use super::Result;
use crate::error::Diagnostic;
use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::borrow::Cow;
use std::io::{Cursor, Read};

/// Drops a byte-order mark and turns UTF-16 into UTF-8. Other bytes pass as they are, for [`decode`] to read.
pub fn transcoded<'r>(mut reader: impl Read + 'r) -> Result<Box<dyn Read + 'r>> {
    let mut head = Vec::new();
    reader.by_ref().take(4).read_to_end(&mut head)?;
    let (encoding, mark) = match head[..] {
        [0xFF, 0xFE, 0, 0] | [0, 0, 0xFE, 0xFF] => {
            return Err(Diagnostic::new("the file is in UTF-32").help("save it as UTF-8"));
        }
        [b'P', b'K', 3, 4] | [0xD0, 0xCF, 0x11, 0xE0] => {
            return Err(Diagnostic::new("this is a workbook or an archive, not text").help("save the sheet as CSV"));
        }
        [0x1F, 0x8B, ..] => return Err(Diagnostic::new("the file is compressed with gzip").help("unpack it first")),
        [0xEF, 0xBB, 0xBF, ..] => (None, 3),
        [0xFF, 0xFE, ..] => (Some(UTF_16LE), 2),
        [0xFE, 0xFF, ..] => (Some(UTF_16BE), 2),
        [1..=255, 0, ..] | [_, _, 1..=255, 0] => (Some(UTF_16LE), 0),
        [0, 1..=255, ..] | [_, _, 0, 1..=255] => (Some(UTF_16BE), 0),
        _ => (None, 0),
    };
    let bytes = Cursor::new(head.split_off(mark)).chain(reader);
    Ok(match encoding {
        Some(_) => Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(bytes)),
        None => Box::new(bytes),
    })
}

/// Reads UTF-8, or else Windows-1252. Only names depend on the guess, and a wrong one matches no parameter.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// A file's text as a message may show it: short, with nothing that a terminal would act on.
pub fn excerpt(text: &str) -> String {
    const LONGEST: usize = 40;
    let shown = text.chars().take(LONGEST).map(|c| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c });
    shown.chain(text.chars().nth(LONGEST).map(|_| '…')).collect()
}
