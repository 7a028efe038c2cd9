//! Works out from the top of a table what separates its cells, where its header is, and which columns to read.

use super::cell::{is_formula_error, parse};
use super::rows::{Rows, SPACES};
use crate::data::text::{decode, excerpt};
use crate::data::{Result, Wanted};
use crate::error::Diagnostic;
use std::cmp::Reverse;

/// In order of preference. Commas come late, since they also appear in numbers.
const SEPARATORS: [u8; 5] = [b'\t', b';', b'|', b',', SPACES];

/// The header must be among this many rows that are not blank.
const SAMPLED_ROWS: usize = 200;

/// The top of a table, as one separator cuts it.
pub struct Sample {
    pub separator: u8,
    pub rows: Vec<SampleRow>,
}

pub struct SampleRow {
    pub line: usize,
    pub starts_quoted: bool,
    pub cells: Vec<String>,
}

#[derive(Clone)]
pub struct Layout {
    /// Rows that start on earlier lines are titles and the header.
    pub first_line: usize,
    /// A name for each cell of a row, empty where there is none.
    pub labels: Vec<String>,
    /// Each column to read, with the place of its name among the wanted ones. Those of a matrix all have 0.
    pub columns: Vec<(usize, usize)>,
}

impl Sample {
    pub fn all(head: &[u8]) -> [Self; SEPARATORS.len()] {
        SEPARATORS.map(|separator| {
            let mut text = head;
            let (mut reader, mut rows) = (Rows::new(&mut text, separator), Vec::new());
            // A fault is reported when the whole table is read, if this separator is the right one.
            while let (true, Ok(Some(row))) = (rows.len() < SAMPLED_ROWS, reader.next()) {
                if !row.is_blank() {
                    let cells = row.cells().map(|cell| decode(cell).trim().to_owned()).collect();
                    rows.push(SampleRow { line: row.line, starts_quoted: row.starts_quoted, cells });
                }
            }
            Self { separator, rows }
        })
    }

    /// How much the separator makes of the text: the digits that end up in numbers, whether most rows have it, and
    /// whether it parts any.
    fn merit(&self) -> (usize, bool, bool) {
        let numbers = self.rows.iter().flat_map(|row| &row.cells).filter(|cell| is_number(cell));
        let digits = numbers.flat_map(|cell| cell.bytes()).filter(u8::is_ascii_digit).count();
        let common = 2 * self.rows.iter().filter(|row| row.cells.len() > 1).count() > self.rows.len();
        // Spaces in a few rows at the top are those between words.
        let prose = self.separator == SPACES && !common && self.rows.last().is_some_and(|row| row.cells.len() == 1);
        (if prose { 0 } else { digits }, common, self.rows.iter().any(SampleRow::is_parted))
    }

    /// The row `at` as a header, with a label for each cell of the rows below.
    pub fn labels(&self, at: usize) -> Vec<String> {
        let mut labels = self.rows[at].cells.clone();
        // NumPy writes a header as a comment.
        if labels[0] == "#" && self.separator == SPACES {
            labels.remove(0);
        } else if let Some(name) = labels[0].strip_prefix('#') {
            labels[0] = name.trim().into();
        }
        // R leaves out the label of its row names, which it quotes or counts from 1.
        if let Some(next) = self.rows.get(at + 1)
            && next.cells.len() == labels.len() + 1
            && next.cells.last().is_some_and(|cell| !cell.is_empty())
            && (next.starts_quoted || (self.separator != b',' && self.counts_up(at + 1)))
        {
            labels.insert(0, String::new());
        }
        labels
    }

    /// Whether the first cells count up from 0 or 1, from row `at` on.
    pub fn counts_up(&self, at: usize) -> bool {
        [0, 1].iter().any(|&first| self.rows[at..].iter().zip(first..).all(|(row, n)| row.cells[0] == n.to_string()))
    }
}

impl SampleRow {
    /// A separator at either end of a row parts nothing.
    pub fn is_parted(&self) -> bool {
        self.cells.iter().filter(|cell| !cell.is_empty()).count() > 1
    }

    pub fn is_comment(&self) -> bool {
        !self.starts_quoted && self.cells[0].starts_with('#') && !is_formula_error(self.cells[0].as_bytes())
    }

    /// Whether it is how pandas labels columns that have no names.
    pub fn counts_columns(&self, from: usize) -> bool {
        self.cells.len() > from && self.cells[from..].iter().zip(0..).all(|(cell, n)| *cell == n.to_string())
    }
}

pub fn is_number(cell: &str) -> bool {
    parse(cell.as_bytes()).is_some()
}

/// The cells up to the last one that is not empty.
pub fn filled_width(cells: &[String]) -> usize {
    cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

/// The layout whose header names the most of the wanted columns, if any does.
pub fn by_name<'s>(samples: &'s [Sample], wanted: &[Wanted]) -> Result<Option<(&'s Sample, Layout)>> {
    let names = Names::new(wanted);
    let mut candidates = Vec::new();
    for (preference, sample) in samples.iter().enumerate() {
        let merit = sample.merit();
        for (at, row) in sample.rows.iter().enumerate() {
            let labels = sample.labels(at);
            let columns = names.columns(&labels);
            let next = sample.rows.get(at + 1).map_or(&[][..], |next| &next.cells);
            let fits = (filled_width(&labels)..=labels.len().max(next.len())).contains(&next.len())
                && filled_width(next) <= labels.len();
            let numbers = columns.iter().filter(|(column, _)| next.get(*column).is_some_and(|c| is_number(c))).count();
            let is_header = !columns.is_empty() && !columns.iter().any(|(column, _)| labels[*column].is_empty());
            if is_header && (at == 0 || numbers > 0 || !row.cells.iter().any(|cell| is_number(cell))) {
                let rank = (fits && numbers > 0, columns.len(), fits, Reverse(row.line), merit, Reverse(preference));
                candidates.push((rank, sample, Layout { first_line: row.line + 1, labels, columns }));
            }
        }
    }
    let Some((_, sample, layout)) = candidates.into_iter().max_by_key(|candidate| candidate.0) else { return Ok(None) };
    let mut first = vec![None; wanted.len()];
    for &(column, name) in layout.columns.iter().filter(|(_, name)| !wanted[*name].given) {
        if let Some(other) = first[name].replace(column + 1) {
            let (row, name) = (layout.first_line - 1, wanted[name].name);
            return Err(Diagnostic::new(format!(
                "row {row}: columns {other} and {} are both named `{name}`",
                column + 1
            )));
        }
    }
    Ok(Some((sample, layout)))
}

/// The wanted names, as they are and with case and punctuation folded.
struct Names<'w> {
    exact: hashbrown::HashMap<&'w str, usize>,
    /// `None` where two names fold alike.
    folded: hashbrown::HashMap<String, Option<usize>>,
}

impl<'w> Names<'w> {
    fn new(wanted: &[Wanted<'w>]) -> Self {
        let mut names = Self { exact: Default::default(), folded: Default::default() };
        for (at, wanted) in wanted.iter().enumerate().filter(|(_, wanted)| wanted.rank.is_some()) {
            names.exact.insert(wanted.name, at);
            names.folded.entry(fold(wanted.name)).and_modify(|other| *other = None).or_insert(Some(at));
        }
        names
    }

    /// A label matches loosely only where none matches exactly.
    fn columns(&self, labels: &[String]) -> Vec<(usize, usize)> {
        let exact: hashbrown::HashSet<usize> = labels.iter().filter_map(|l| self.exact.get(&**l).copied()).collect();
        let loose = |label: &str| self.folded.get(&fold(label)).copied().flatten().filter(|at| !exact.contains(at));
        let name = |label: &str| self.exact.get(label).copied().or_else(|| loose(label));
        labels.iter().enumerate().filter_map(|(column, label)| Some((column, name(label)?))).collect()
    }
}

pub fn fold(name: &str) -> String {
    name.to_lowercase().replace([' ', '\u{a0}', '-', '.'], "_")
}

pub fn best(samples: &[Sample]) -> &Sample {
    samples.iter().min_by_key(|sample| Reverse(sample.merit())).expect("there are separators")
}

/// The error for a table that names none of the wanted columns.
pub fn no_names(samples: &[Sample], wanted: &[Wanted]) -> Diagnostic {
    let Some(row) = best(samples).rows.first() else { return Diagnostic::new("the file is empty") };
    let names: Vec<&str> = wanted.iter().filter(|w| w.rank.is_some()).map(|w| w.name).take(20).collect();
    let (names, found) = (names.join("`, `"), excerpt(&row.cells.join(", ")));
    Diagnostic::new(format!("no column is named after a parameter (`{names}`); row {} is `{found}`", row.line))
        .help("add a header, or give the whole table to one parameter as NAME=FILE")
}
