//! CSV, TSV and columns split by spaces, as people and spreadsheets save them.
//!
//! The top of the file settles its [`layout`], by name or as a [`matrix`]. The rest streams through [`rows`] and [`cell`] into flat arrays.

mod cell;
mod layout;
mod matrix;
mod rows;

use super::numbers::Numbers;
use super::text::{decode, excerpt};
use super::{Result, Value, Wanted};
use crate::error::Diagnostic;
use layout::{Layout, Sample, filled_width};
pub(super) use rows::{Row, Rows, SPACES};
use std::io::Read;

type Column = (String, Value<'static>);

/// How much of a file is sampled.
const HEAD: u64 = 1 << 18;

/// Reads the columns that are named after wanted values.
pub fn read_named(reader: &mut dyn Read, wanted: &[Wanted], warnings: &mut Vec<String>) -> Result<Vec<Column>> {
    let head = read_head(reader)?;
    let samples = Sample::all(&head);
    let (sample, layout) = layout::by_name(&samples, wanted)?.ok_or_else(|| layout::no_names(&samples, wanted))?;
    read_columns(&mut head.chain(reader), sample, layout, wanted, warnings)
}

/// Reads a whole table as one array, or the column with a wanted vector's name if there is one.
pub fn read_one(reader: &mut dyn Read, wanted: Option<Wanted>, warnings: &mut Vec<String>) -> Result<Value<'static>> {
    let head = read_head(reader)?;
    let samples = Sample::all(&head);
    let (reader, rank) = (&mut head.chain(reader), wanted.and_then(|wanted| wanted.rank));
    if let (Some(wanted), Some(0 | 1)) = (wanted, rank)
        && let Some((sample, layout)) = layout::by_name(&samples, &[wanted])?
    {
        return Ok(read_columns(reader, sample, layout, &[wanted], warnings)?.remove(0).1);
    }
    let (sample, layout) = matrix::layout(&samples, warnings)?;
    let mut numbers = [Numbers::default()];
    let rows = read_body(reader, sample, &layout, &mut numbers, warnings)?;
    Ok(std::mem::take(&mut numbers[0]).into_vector().reshaped(&[rows, layout.columns.len()]).suited_to(rank))
}

/// The first bytes of a file, enough for several rows.
fn read_head(reader: &mut dyn Read) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    // A very wide table needs more than one helping to show a few whole rows.
    while head.len() < 16 * HEAD as usize && head.iter().filter(|&&byte| matches!(byte, b'\n' | b'\r')).count() < 8 {
        if reader.take(HEAD).read_to_end(&mut head)? == 0 {
            break;
        }
    }
    if head.iter().take(1024).filter(|&&byte| byte == 0).count() > 3 {
        return Err(Diagnostic::new("this is not a text file, nor `.npy` or `.npz`"));
    }
    Ok(head)
}

fn read_columns(
    reader: &mut dyn Read,
    sample: &Sample,
    mut layout: Layout,
    wanted: &[Wanted],
    warnings: &mut Vec<String>,
) -> Result<Vec<Column>> {
    layout.columns.retain(|&(_, name)| !wanted[name].given);
    let mut numbers: Vec<Numbers> = wanted.iter().map(|_| Numbers::default()).collect();
    let rows = read_body(reader, sample, &layout, &mut numbers, warnings)?;
    if rows == 0 {
        warnings.push(format!("the table has a header in row {}, but no rows below it", layout.first_line - 1));
    }
    let column = |&(_, at): &(usize, usize)| {
        let vector = std::mem::take(&mut numbers[at]).into_vector();
        (wanted[at].name.into(), if wanted[at].rank == Some(0) && rows == 1 { vector.reshaped(&[]) } else { vector })
    };
    Ok(layout.columns.iter().map(column).collect())
}

/// Appends the layout's columns to `numbers`, and counts the rows.
fn read_body(
    reader: &mut dyn Read,
    sample: &Sample,
    layout: &Layout,
    numbers: &mut [Numbers],
    warnings: &mut Vec<String>,
) -> Result<usize> {
    let sampled_cells = sample.rows.iter().flat_map(|row| &row.cells).map(String::as_bytes);
    let mut cells = cell::Reader::new(sample.separator, sampled_cells);
    let mut rows = Rows::new(reader, sample.separator);
    let (least, most) = (filled_width(&layout.labels), layout.labels.len());
    let (mut count, mut summaries, mut last_summary) = (0, 0, None);
    let mut gaps = Gaps::default();
    while let Some(row) = rows.next()? {
        let fits = row.width() >= least && (most..row.width()).all(|column| row.cell(column).is_empty());
        if row.line < layout.first_line {
            continue;
        }
        if row.is_blank() {
            gaps.note(row, count > 0 && most == 1);
            continue;
        }
        if is_comment(row, fits) {
            check_comment(row, fits && sample.separator != SPACES, layout)?;
            continue;
        }
        gaps.close()?;
        if !fits {
            let message = format!("row {} has {} cells, but the table has {most} columns", row.line, row.width());
            return Err(Diagnostic::new(message));
        }
        for &(column, target) in &layout.columns {
            let place = || match &*layout.labels[column] {
                "" => format!("row {}, column {}", row.line, column + 1),
                label => format!("row {}, column {} (`{}`)", row.line, column + 1, excerpt(label)),
            };
            numbers[target].push(cells.read(row.cell(column), place)?)?;
        }
        last_summary = summary_label(row).map(|label| (row.line, excerpt(&decode(label))));
        summaries += usize::from(last_summary.is_some());
        count += 1;
    }
    if let (Some((line, label)), 1) = (last_summary, summaries) {
        let message = format!("row {line} is marked `{label}`, so it seems to sum up the rows above it");
        return Err(Diagnostic::new(message).help("remove the row, or if it is data, mark it otherwise"));
    }
    warnings
        .extend(gaps.doubtful.map(|line| format!("row {line} is blank and is skipped, but may be a missing value")));
    cells.finish().map(|()| count)
}

/// The blank rows since the last row of data. They mean nothing at the end of a table, where spreadsheets leave them.
#[derive(Default)]
struct Gaps {
    /// The first with separators in it, which is how a row of missing values is written.
    of_cells: Option<usize>,
    /// The first in a table of one column, where it looks the same as an empty cell.
    in_column: Option<usize>,
    /// The first such that more data followed.
    doubtful: Option<usize>,
}

impl Gaps {
    fn note(&mut self, row: Row, is_in_column: bool) {
        self.of_cells = self.of_cells.or((row.width() > 1).then_some(row.line));
        self.in_column = self.in_column.or(is_in_column.then_some(row.line));
    }

    /// A row of data has come.
    #[inline]
    fn close(&mut self) -> Result<()> {
        self.doubtful = self.doubtful.or(self.in_column);
        let Some(line) = self.of_cells else { return Ok(()) };
        Err(Diagnostic::new(format!("row {line}: all the cells are empty")).help("fill the row in, or remove it"))
    }
}

/// Below the header, `# of beds,1` may be a label and its number as well as a row that is commented out.
fn check_comment(row: Row, fits: bool, layout: &Layout) -> Result<()> {
    let is_value = |cell: &[u8]| cell::parse(cell).is_some() || (!cell.is_empty() && cell::is_missing(cell));
    let mut read = layout.columns.iter().map(|&(column, _)| column);
    if !fits || read.clone().any(|column| column == 0) || !read.any(|column| is_value(row.cell(column))) {
        return Ok(());
    }
    let message = format!("row {} starts with `#` but has a cell for each column, so it may be data", row.line);
    Err(Diagnostic::new(message).help("if it is data, put its first cell in quotes; if it is a comment, remove it"))
}

/// A row that fits the table and starts with `#1` or `#N/A` is data.
fn is_comment(row: Row, fits: bool) -> bool {
    match row.cell(0) {
        _ if row.starts_quoted => false,
        [b'#'] | [b'#', b' ', ..] => true,
        first => first.starts_with(b"#") && !fits,
    }
}

/// The word with which a spreadsheet starts a row of totals.
fn summary_label(row: Row<'_>) -> Option<&[u8]> {
    const WORDS: [&str; 6] = ["total", "totals", "grand total", "sum", "mean", "average"];
    let first = row.cells().find(|cell| !cell.is_empty()).filter(|cell| cell[0].is_ascii_alphabetic())?;
    let word = first.strip_suffix(b":").unwrap_or(first);
    WORDS.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes())).then_some(first)
}
