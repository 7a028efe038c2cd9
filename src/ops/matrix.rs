//! Strided views of arrays, and the small loops on them that several expansions share.

use super::code::Code;
use super::num::{Num, Value};
use crate::term::{Var, Write};
use std::ops::Range;

/// Entry `(i, j)` is element `offset + i * strides[0] + j * strides[1]` of an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    pub rows: usize,
    pub cols: usize,
    pub offset: i64,
    pub strides: [i64; 2],
}

/// The entries of a view that count. The others are neither read nor written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    All,
    Lower,
    StrictLower,
    Upper,
    StrictUpper,
}

/// A view of an array of the term. A vector is one column.
#[derive(Clone, Copy, Debug)]
pub struct Matrix {
    pub array: Var,
    pub layout: Layout,
    pub part: Part,
    /// It belongs to a map, and a product with it is linear in it.
    pub(super) is_tangent: bool,
}

impl Layout {
    pub fn by_rows(rows: usize, cols: usize) -> Self {
        Self { rows, cols, offset: 0, strides: [cols as i64, 1] }
    }

    pub fn transposed(self) -> Self {
        Self { rows: self.cols, cols: self.rows, strides: [self.strides[1], self.strides[0]], ..self }
    }

    pub(super) fn index(self, row: usize, col: usize) -> i64 {
        self.offset + row as i64 * self.strides[0] + col as i64 * self.strides[1]
    }

    pub(super) fn block(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        Self { rows: rows.len(), cols: cols.len(), offset: self.index(rows.start, cols.start), ..self }
    }

    /// With its rows in the opposite order.
    pub(super) fn upside_down(self) -> Self {
        Self {
            offset: self.index(self.rows.saturating_sub(1), 0),
            strides: [-self.strides[0], self.strides[1]],
            ..self
        }
    }

    /// Whether its entries are the first elements of the array, by rows or by columns.
    pub(super) fn is_dense(self) -> bool {
        self == Self::by_rows(self.rows, self.cols) || self.transposed() == Self::by_rows(self.cols, self.rows)
    }

    /// Whether it lies within an array of this length.
    pub fn fits(self, len: usize) -> bool {
        (0..=len as i64).contains(&self.offset) && self.span().start >= 0 && self.span().end <= len as i64
    }

    /// The elements from the first that it has to the last.
    pub(super) fn span(self) -> Range<i64> {
        span(self.offset, [(self.rows, self.strides[0]), (self.cols, self.strides[1])])
    }
}

/// The elements that a view lies within, from its offset and the length and the stride of each axis.
pub(super) fn span(offset: i64, axes: impl IntoIterator<Item = (usize, i64)>) -> Range<i64> {
    let widen = |span: Range<i64>, (len, stride): (usize, i64)| {
        let travel = (len.checked_sub(1)? as i64).saturating_mul(stride);
        Some(span.start.saturating_add(travel.min(0))..span.end.saturating_add(travel.max(0)))
    };
    axes.into_iter().try_fold(offset..offset.saturating_add(1), widen).unwrap_or(0..0)
}

impl Part {
    pub(super) fn transposed(self) -> Self {
        match self {
            Self::All => Self::All,
            Self::Lower => Self::Upper,
            Self::StrictLower => Self::StrictUpper,
            Self::Upper => Self::Lower,
            Self::StrictUpper => Self::StrictLower,
        }
    }

    pub(super) fn is_upper(self) -> bool {
        matches!(self, Self::Upper | Self::StrictUpper)
    }

    pub(super) fn is_strict(self) -> bool {
        matches!(self, Self::StrictLower | Self::StrictUpper)
    }
}

impl Matrix {
    /// An array that holds a matrix by rows.
    pub fn new(array: Var, rows: usize, cols: usize) -> Self {
        Self::view(array, Layout::by_rows(rows, cols))
    }

    pub fn view(array: Var, layout: Layout) -> Self {
        Self { array, layout, part: Part::All, is_tangent: false }
    }

    pub fn rows(self) -> usize {
        self.layout.rows
    }

    pub fn cols(self) -> usize {
        self.layout.cols
    }

    pub fn transposed(self) -> Self {
        Self { layout: self.layout.transposed(), part: self.part.transposed(), ..self }
    }

    pub fn only(self, part: Part) -> Self {
        Self { part, ..self }
    }

    pub(super) fn block(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        Self { layout: self.layout.block(rows, cols), ..self }
    }

    /// As a column.
    pub(super) fn diagonal(self) -> Self {
        let Layout { rows, cols, offset, strides: [down, across] } = self.layout;
        let layout = Layout { rows: rows.min(cols), cols: 1, offset, strides: [down + across, 0] };
        Self { layout, part: Part::All, ..self }
    }

    /// With its one row, or its one column, repeated to the shape of `like`.
    pub(super) fn spread(self, like: Self) -> Self {
        let Layout { rows, cols, offset, strides } = self.layout;
        let strides = [if rows == 1 { 0 } else { strides[0] }, if cols == 1 { 0 } else { strides[1] }];
        Self { layout: Layout { offset, strides, ..like.layout }, ..self }
    }

    fn index<'c, 'a>(self, row: Num<'c, 'a>, col: impl Value) -> Num<'c, 'a> {
        let [down, across] = self.layout.strides;
        let along = if across == 0 { row.code.num(0) } else { row.code.num(col) * across };
        row * down + along + self.layout.offset
    }

    pub(super) fn at<'c, 'a>(self, row: Num<'c, 'a>, col: impl Value) -> Num<'c, 'a> {
        row.code.load(self.array, self.index(row, col))
    }

    pub(super) fn set(self, row: Num, col: impl Value, value: impl Value) {
        row.code.store(Write::Replace, self.array, self.index(row, col), value);
    }

    pub(super) fn exchange_rows_if(self, condition: Num, first: Num, second: Num) {
        condition.code.steps(0, self.cols(), |col| {
            let (upper, lower) = (self.at(first, col), self.at(second, col));
            self.set(first, col, condition.select(lower, upper));
            self.set(second, col, condition.select(upper, lower));
        });
    }

    /// Exchanges a row with one that is not above it. Unrolled code tries each, so that its indices stay constant.
    pub(super) fn exchange_rows(self, row: Num, other: Num) {
        let code = row.code;
        if code.is_unrolled {
            code.steps(row + 1, self.rows(), |below| self.exchange_rows_if(other.equals(below), row, below));
        } else {
            self.exchange_rows_if(code.num(true), row, other);
        }
    }
}

impl<'a> Code<'a> {
    /// Zeros of the same shape, which lie by rows or by columns as `like` does.
    pub(super) fn zeros_like(&self, like: Matrix) -> Matrix {
        let Layout { rows, cols, strides: [down, across], .. } = like.layout;
        if down.abs() < across.abs() { self.zeros(cols, rows).transposed() } else { self.zeros(rows, cols) }
    }

    /// Sets each entry of a matrix that `entry` does not read.
    pub(super) fn fill<'c>(&'c self, matrix: Matrix, entry: impl Fn(Num<'c, 'a>, Num<'c, 'a>) -> Num<'c, 'a>) {
        self.each(0, matrix.rows(), |i| self.each(0, matrix.cols(), |j| matrix.set(i, j, entry(i, j))));
    }

    /// A new matrix with these entries.
    pub(super) fn table<'c>(
        &'c self,
        rows: usize,
        cols: usize,
        entry: impl Fn(Num<'c, 'a>, Num<'c, 'a>) -> Num<'c, 'a>,
    ) -> Matrix {
        let table = self.zeros(rows, cols);
        self.fill(table, entry);
        table
    }

    pub(super) fn identity(&self, order: usize) -> Matrix {
        let identity = self.zeros(order, order);
        self.fill(identity.diagonal(), |_, _| self.num(1.0));
        identity
    }
}
