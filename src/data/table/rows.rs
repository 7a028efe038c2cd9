//! Cuts text into rows and cells.
//!
//! `csv-core` would not do this job. It cannot split at runs of spaces, see a quote behind padding, or tell whether a
//! cell was quoted, and it has no errors: an unclosed quote swallows the rows that follow it.

use crate::data::Result;
use crate::error::Diagnostic;
use std::io::Read;
use std::ops::Range;

const WINDOW: usize = 1 << 16;
const LONGEST_ROW: usize = 1 << 26;

/// As a separator, it stands for any run of spaces and tabs.
pub const SPACES: u8 = b' ';

pub struct Rows<'r> {
    reader: &'r mut dyn Read,
    separator: u8,
    has_quotes: bool,
    window: Vec<u8>,
    /// Where the next row starts in `window`.
    at: usize,
    ended: bool,
    /// The line where the next row starts.
    line: usize,
    cells: Vec<Range<usize>>,
}

/// A row's cells, without their quotes and the spaces around them.
#[derive(Clone, Copy)]
pub struct Row<'r> {
    /// Counted from 1.
    pub line: usize,
    /// Whether the first cell is in quotes.
    pub starts_quoted: bool,
    text: &'r [u8],
    cells: &'r [Range<usize>],
}

impl<'r> Row<'r> {
    pub fn width(self) -> usize {
        self.cells.len()
    }

    /// A cell past the end is empty.
    #[inline]
    pub fn cell(self, column: usize) -> &'r [u8] {
        self.cells.get(column).map_or(&[], |range| self.text[range.clone()].trim_ascii())
    }

    pub fn cells(self) -> impl Iterator<Item = &'r [u8]> {
        (0..self.width()).map(move |column| self.cell(column))
    }

    /// A lone `""` is not blank: it is how a table of one column marks a missing cell.
    pub fn is_blank(self) -> bool {
        self.cells().all(|cell| matches!(cell, [] | [0x1A])) && !(self.starts_quoted && self.width() == 1)
    }
}

/// What lies ahead in the window.
enum Scan {
    Row { end: usize, lines: usize },
    Partial,
    UnclosedQuote,
}

impl<'r> Rows<'r> {
    pub fn new(reader: &'r mut dyn Read, separator: u8) -> Self {
        Self { has_quotes: true, ..Self::unquoted(reader, separator) }
    }

    /// For text in which a quote is a character like any other.
    pub fn unquoted(reader: &'r mut dyn Read, separator: u8) -> Self {
        let (window, cells) = (Vec::new(), Vec::new());
        Self { reader, separator, has_quotes: false, window, at: 0, ended: false, line: 1, cells }
    }

    pub fn next(&mut self) -> Result<Option<Row<'_>>> {
        loop {
            if self.ended && self.at == self.window.len() {
                return Ok(None);
            }
            match self.scan() {
                Scan::Row { end, lines } => {
                    let starts_quoted = self.window[self.at..self.cells[0].start].contains(&b'"');
                    let line = self.line;
                    (self.at, self.line) = (end, line + lines);
                    return Ok(Some(Row { line, starts_quoted, text: &self.window, cells: &self.cells }));
                }
                Scan::Partial if !self.ended => self.refill()?,
                _ => {
                    return Err(Diagnostic::new(format!(
                        "row {}: a quote is not closed at the end of its cell",
                        self.line
                    )));
                }
            }
        }
    }

    /// Finds the cells of the next row.
    fn scan(&mut self) -> Scan {
        let (text, separator) = (&self.window[..], self.separator);
        let is_padding = |byte: u8| byte == b' ' || (byte == b'\t' && separator != b'\t');
        let second_separator = if separator == SPACES { b'\t' } else { separator };
        let ends_cell = |byte: u8| byte == separator || byte == second_separator || byte == b'\n' || byte == b'\r';
        let skip_padding = |at: usize| Some(at + text[at..].iter().position(|&byte| !is_padding(byte))?);
        let (mut at, mut lines) = (self.at, 1);
        self.cells.clear();
        loop {
            let Some(start) = skip_padding(at) else { return Scan::Partial };
            let quoted =
                if text[start] == b'"' && self.has_quotes { closing_quote(text, start + 1) } else { Some(start) };
            let Some(close) = quoted else { return Scan::Partial };
            let Some(len) = text[close..].iter().position(|&byte| ends_cell(byte)) else { return Scan::Partial };
            at = close + len;
            let breaks = text[start..close].iter().filter(|&&byte| byte == b'\n').count();
            lines += breaks;
            if close > start && text[close + 1..at].trim_ascii().is_empty() {
                self.cells.push(start + 1..close);
            } else if breaks > 0 {
                return Scan::UnclosedQuote;
            } else if separator != SPACES || at > start || self.cells.is_empty() {
                self.cells.push(start..at);
            }
            match text[at..] {
                [b'\r'] => return Scan::Partial,
                [b'\r', b'\n', ..] => return Scan::Row { end: at + 2, lines },
                [b'\r' | b'\n', ..] => return Scan::Row { end: at + 1, lines },
                _ => at += 1,
            }
        }
    }

    #[cold]
    fn refill(&mut self) -> Result<()> {
        self.window.drain(..std::mem::take(&mut self.at));
        if self.window.len() > LONGEST_ROW || self.cells.len() > LONGEST_ROW / 16 {
            let message = format!("row {} is too long, or a quote in it is not closed", self.line);
            return Err(Diagnostic::new(message));
        }
        // Doubling keeps the rescans of a long row linear in all.
        let more = WINDOW.max(self.window.len());
        if (&mut self.reader).take(more as u64).read_to_end(&mut self.window)? == 0 {
            self.window.push(b'\n');
            self.ended = true;
        }
        Ok(())
    }
}

/// The quote that ends a cell whose text starts at `at`. A doubled quote is part of the text.
fn closing_quote(text: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += text[at..].iter().position(|&byte| byte == b'"')?;
        if *text.get(at + 1)? != b'"' {
            return Some(at);
        }
        at += 2;
    }
}
