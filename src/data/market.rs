//! NIST's Matrix Market format, as a dense matrix.
//!
//! ```text
//! %%MatrixMarket matrix coordinate|array real|integer|pattern general|symmetric|skew-symmetric
//! % comments
//! ROWS COLUMNS [ENTRIES]
//! [ROW COLUMN] [VALUE]      counted from 1; an array goes down one column after another
//! ```

use super::memory::try_vec;
use super::numbers::Number;
use super::table::{Row, Rows, SPACES};
use super::text::{decode, excerpt};
use super::{Array, Result, Value};
use crate::error::Diagnostic;
use std::io::Read;

const BANNER: &[u8] = b"%%matrixmarket";

pub fn has_banner(text: &[u8]) -> bool {
    text.get(..BANNER.len()).is_some_and(|start| start.eq_ignore_ascii_case(BANNER))
}

pub fn read(reader: &mut dyn Read) -> Result<Value<'static>> {
    let mut lines = Rows::unquoted(reader, SPACES);
    let banner = Banner::read(&mut lines)?;
    if !banner.has_ints {
        let real = |number| match number {
            Number::Int(int) => Some(int as f64),
            Number::Real(real) => Some(real),
            Number::Bool(_) => None,
        };
        return Ok(banner.matrix(&mut lines, real, |sum, sign, x| Some(sum + f64::from(sign) * x))?.into());
    }
    let int = |number| if let Number::Int(int) = number { Some(int) } else { None };
    Ok(banner.matrix(&mut lines, int, |sum, sign, x| sum.checked_add(x.checked_mul(sign.into())?))?.into())
}

struct Banner {
    is_sparse: bool,
    has_ints: bool,
    /// A pattern has none, and each of its entries is 1.
    has_values: bool,
    /// The sign with which an entry also stands on the other side of the diagonal.
    mirror: Option<i8>,
}

impl Banner {
    fn read(lines: &mut Rows) -> Result<Self> {
        let mut words: Vec<String> = Vec::new();
        while words.is_empty()
            && let Some(row) = lines.next()?
        {
            words.extend(row.cells().filter(|cell| !cell.is_empty()).map(|cell| decode(cell).to_lowercase()));
        }
        match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            [_, "matrix", _, "complex", _] => Err(Diagnostic::new("the matrix holds complex numbers")),
            [
                "%%matrixmarket",
                "matrix",
                layout @ ("coordinate" | "array"),
                field @ ("real" | "double" | "integer" | "unsigned-integer" | "pattern"),
                symmetry @ ("general" | "symmetric" | "hermitian" | "skew-symmetric"),
            ] if (layout, field) != ("array", "pattern") => Ok(Self {
                is_sparse: layout == "coordinate",
                has_ints: !matches!(field, "real" | "double"),
                has_values: field != "pattern",
                mirror: (symmetry != "general").then_some(if symmetry == "skew-symmetric" { -1 } else { 1 }),
            }),
            _ => Err(Diagnostic::new(format!("`{}` is not a Matrix Market banner", excerpt(&words.join(" "))))
                .help("the first line is like `%%MatrixMarket matrix coordinate real general`")),
        }
    }

    /// Entries at one place are added up. `add` takes a sum, a sign and a value, and fails on overflow.
    fn matrix<T: Copy + Default>(
        &self,
        lines: &mut Rows,
        convert: impl Fn(Number) -> Option<T>,
        add: impl Fn(T, i8, T) -> Option<T>,
    ) -> Result<Array<'static, T>> {
        let counts = 2 + usize::from(self.is_sparse);
        let sizes = next(lines, counts, |row| (0..counts).map(|at| count(row, at)).collect::<Result<Vec<_>>>())?;
        let sizes = sizes.ok_or_else(|| Diagnostic::new("the file ends before the matrix's size"))?;
        let (height, width) = (sizes[0], sizes[1]);
        if self.mirror.is_some() && height != width {
            return Err(Diagnostic::new(format!("a symmetric matrix cannot be {height} by {width}")));
        }
        let mut elements = try_vec(height.saturating_mul(width))?;
        elements.resize(height * width, T::default());
        let top = |column: usize| self.mirror.map_or(0, |sign| column + usize::from(sign < 0));
        let mut in_order = (0..width.min(elements.len())).flat_map(|j| (top(j)..height).map(move |i| (i, j)));
        let entries = if self.is_sparse { sizes[2] } else { in_order.clone().count() };
        let (indices, mut side) = (if self.is_sparse { 2 } else { 0 }, None);
        for done in 0..entries {
            let entry = |row: Row| {
                let fault = |cause: String| Diagnostic::new(format!("row {}: {cause}", row.line));
                let (i, j) = match self.is_sparse {
                    true => (index(row, 0, height)?, index(row, 1, width)?),
                    false => in_order.next().expect("the places were counted"),
                };
                let number = if self.has_values { Number::parse(row.cell(indices)) } else { Some(Number::Int(1)) };
                let expected = if self.has_ints { "an int" } else { "a number" };
                let value = number.and_then(&convert).ok_or_else(|| bad_cell(row, indices, expected))?;
                let mirror = self.mirror.filter(|_| i != j);
                if mirror.is_some() && *side.get_or_insert(i > j) != (i > j) {
                    return Err(fault("a symmetric matrix has entries on both sides of its diagonal".into()));
                }
                for (at, sign) in std::iter::once((i * width + j, 1)).chain(mirror.map(|sign| (j * width + i, sign))) {
                    elements[at] = add(elements[at], sign, value).ok_or_else(|| fault("the int overflows".into()))?;
                }
                Ok(())
            };
            next(lines, indices + usize::from(self.has_values), entry)?
                .ok_or_else(|| Diagnostic::new(format!("the file ends after {done} of its {entries} entries")))?;
        }
        while let Some(row) = lines.next()? {
            if !is_skipped(row) {
                return Err(Diagnostic::new(format!("row {}: more follows the {entries} entries", row.line)));
            }
        }
        Ok(Array::shaped(&[height, width], elements))
    }
}

/// Reads the next line that is neither blank nor a comment, which must have `width` numbers.
fn next<T>(lines: &mut Rows, width: usize, read: impl FnOnce(Row) -> Result<T>) -> Result<Option<T>> {
    while let Some(row) = lines.next()? {
        match row.width() {
            _ if is_skipped(row) => {}
            found if found == width => return read(row).map(Some),
            found => return Err(Diagnostic::new(format!("row {} has {found} numbers, but needs {width}", row.line))),
        }
    }
    Ok(None)
}

fn is_skipped(row: Row) -> bool {
    row.is_blank() || row.cell(0).starts_with(b"%")
}

fn count(row: Row, column: usize) -> Result<usize> {
    decode(row.cell(column)).parse().map_err(|_| bad_cell(row, column, "a count"))
}

/// From 0, for a cell that counts from 1.
fn index(row: Row, column: usize, len: usize) -> Result<usize> {
    let index = count(row, column).ok().filter(|index| (1..=len).contains(index));
    Ok(index.ok_or_else(|| bad_cell(row, column, &format!("an index from 1 to {len}")))? - 1)
}

fn bad_cell(row: Row, column: usize, expected: &str) -> Diagnostic {
    let text = excerpt(&decode(row.cell(column)));
    Diagnostic::new(format!("row {}, column {}: `{text}` is not {expected}", row.line, column + 1))
}
