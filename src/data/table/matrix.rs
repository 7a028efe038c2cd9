//! Finds the matrix in a table whose columns are not asked for by name.
//!
//! In doubt a row counts as data, since a bad row that is read is an error and one that is skipped is lost.

use super::cell::{is_formula_error, is_missing};
use super::layout::{Layout, Sample, SampleRow, best, filled_width, fold, is_number};
use crate::data::Result;
use crate::data::text::excerpt;
use crate::error::Diagnostic;

/// The layout of a table that is one matrix, below any titles and header, and without its columns of labels.
pub fn layout<'s>(samples: &'s [Sample], warnings: &mut Vec<String>) -> Result<(&'s Sample, Layout)> {
    let sample = best(samples);
    let sure = first_sure_row(sample)?;
    let above = header_row(sample, sure, warnings);
    let at = above.map_or_else(|| first_spoilt_row(&sample.rows, sure), |above| above + 1);
    let body: Vec<&SampleRow> = sample.rows[at..].iter().filter(|row| !row.is_comment()).collect();
    let header = above.map(|above| sample.labels(above));
    let width = header.as_ref().map_or_else(|| data_width(&sample.rows[sure..]), |labels| filled_width(labels));
    if header.is_none() {
        check_unambiguous(sample, at)?;
    }
    let is_index =
        |label: &str| label.is_empty() || (matches!(&*fold(label), "unnamed:_0" | "index") && sample.counts_up(at));
    // A digit in any cell may belong to a number with a unit, which must not vanish.
    let is_text = |column: usize| {
        let cells = || body.iter().filter_map(|row| row.cells.get(column)).filter(|cell| !is_missing(cell.as_bytes()));
        cells().next().is_some() && !cells().any(|cell| is_meant_as_number(cell) || cell.contains(char::is_numeric))
    };
    let holds_labels =
        |column: usize| header.as_ref().is_some_and(|labels| (column == 0 && is_index(&labels[0])) || is_text(column));
    let columns = (0..width).filter(|&column| width == 1 || !holds_labels(column)).map(|column| (column, 0)).collect();
    let mut labels = header.unwrap_or_default();
    labels.resize(width, String::new());
    let first_line = above.map_or(sample.rows[at].line, |above| sample.rows[above].line + 1);
    Ok((sample, Layout { first_line, labels, columns }))
}

/// The first row that is all numbers, or that has one and is like the next row.
fn first_sure_row(sample: &Sample) -> Result<usize> {
    let rows = &sample.rows;
    let is_plain = |row: &SampleRow| row.cells.iter().all(|cell| is_number(cell) || is_missing(cell.as_bytes()));
    let is_data = |&at: &usize| {
        let row = &rows[at];
        let like = |next: &SampleRow| has_number(next) && filled_width(&next.cells) == filled_width(&row.cells);
        let is_title = || row.is_comment() || is_pandas_header(sample, at);
        has_number(row) && !is_title() && (is_plain(row) || rows.get(at + 1).is_none_or(like))
    };
    let none = || Diagnostic::new(if rows.is_empty() { "the file is empty" } else { "no row holds numbers" });
    (0..rows.len()).find(is_data).ok_or_else(none)
}

/// The highest row of labels in the unbroken run above the data. All that lies under a header is data.
fn header_row(sample: &Sample, sure: usize, warnings: &mut Vec<String>) -> Option<usize> {
    let rows = &sample.rows;
    let widths = data_width(&rows[sure..])..=rows[sure].cells.len();
    let is_header = |&at: &usize| {
        // Excel may name its separator in a line of its own.
        let is_words =
            !rows[at].cells[0].starts_with("sep=") && !has_number(&rows[at]) && !is_spoilt(&rows[at], &rows[sure]);
        (is_words || is_pandas_header(sample, at)) && widths.contains(&filled_width(&sample.labels(at)))
    };
    // Some files have a blank line after every row.
    let spacing = rows.get(sure + 1).map_or(1, |next| next.line - rows[sure].line);
    let adjoins = |&at: &usize| rows[at + 1].line - rows[at].line <= spacing && filled_width(&rows[at].cells) > 0;
    let run = (0..sure).rev().take_while(|at| at + 1 == sure || adjoins(at));
    let mut headers = run.filter(|&at| !rows[at].is_comment()).filter(is_header);
    let Some(mut header) = headers.next() else { return sure.checked_sub(1).filter(is_header) };
    for at in headers {
        // In one column, only its spaces tell a title from a header.
        if *widths.end() == 1 && rows[at].cells[0].contains(' ') {
            let (line, text) = (rows[header].line, excerpt(&rows[header].cells[0]));
            warnings.push(format!("row {line}, `{text}`, is taken for a header under a title"));
            break;
        }
        header = at;
    }
    Some(header)
}

/// With no header, the data begins at the first of the rows just above `sure` that are shaped like it.
fn first_spoilt_row(rows: &[SampleRow], sure: usize) -> usize {
    let is_data = |&at: &usize| {
        let (row, adjoins) = (&rows[at], rows[at].line + 1 == rows[at + 1].line);
        (row.cells.len() == rows[sure].cells.len() && has_number(row)) || (adjoins && is_spoilt(row, &rows[sure]))
    };
    (0..sure).rev().filter(|&at| !rows[at].is_comment()).take_while(is_data).last().unwrap_or(sure)
}

/// Refuses a table with no header that reads well in two ways.
fn check_unambiguous(sample: &Sample, at: usize) -> Result<()> {
    let (first, rest) = (&sample.rows[at], &sample.rows[at + 1..]);
    let has_fractions = || rest.iter().flat_map(|row| &row.cells).any(|cell| cell.contains('.'));
    if at == 0 && first.cells.len() > 3 && first.counts_columns(0) && has_fractions() {
        let message = format!("row {} counts 0, 1, 2, …, so it may be numbers or a header from pandas", first.line);
        return Err(Diagnostic::new(message).help("remove the header, or write the first number as 0.0"));
    }
    let is_pair = |row: &SampleRow| {
        row.cells.len() > 1 && !row.is_parted() && !row.starts_quoted && row.cells.concat().contains(',')
    };
    if sample.separator != b',' && is_pair(first) && rest.iter().all(is_pair) {
        let (line, text) = (first.line, excerpt(&first.cells.concat()));
        return Err(Diagnostic::new(format!(
            "row {line}: `{text}` is ambiguous, since it may be one number or several"
        ))
        .help("remove the separator at the end of each row, or write decimal points"));
    }
    Ok(())
}

/// How many columns the first rows fill.
fn data_width(rows: &[SampleRow]) -> usize {
    let filled = rows.iter().filter(|row| !row.is_comment()).take(2).map(|row| filled_width(&row.cells));
    filled.max().unwrap_or(0).clamp(1, rows[0].cells.len())
}

fn has_number(row: &SampleRow) -> bool {
    row.cells.iter().any(|cell| is_number(cell))
}

fn is_pandas_header(sample: &Sample, at: usize) -> bool {
    let row = &sample.rows[at];
    row.cells[0].is_empty() && row.counts_columns(1) && sample.counts_up(at + 1)
}

/// Whether it is a row like `sure` in which every number has failed.
fn is_spoilt(row: &SampleRow, sure: &SampleRow) -> bool {
    row.cells.len() == sure.cells.len()
        && row.cells.iter().all(|cell| is_missing(cell.as_bytes()) || is_meant_as_number(cell))
}

/// Whether it is a number or a failed one: `#DIV/0!`, `2.5kg`, `about 2.5`. A label such as `Sensor 2` is neither.
fn is_meant_as_number(cell: &str) -> bool {
    is_number(cell)
        || is_formula_error(cell.as_bytes())
        || cell.trim_start_matches(|c: char| !c.is_alphanumeric()).starts_with(char::is_numeric)
        || cell.split_whitespace().any(|word| word.contains(['.', ',']) && is_number(word))
}
