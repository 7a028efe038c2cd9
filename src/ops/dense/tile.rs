//! The product of one tile, in the shapes that `faer` is fastest on.

use super::lies_by_rows;
use faer::linalg::matmul::matmul;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};
use std::cell::RefCell;

/// The library packs its left operand. A block of these rows and this depth stays in the second-level cache.
const ROWS: usize = 144;
const DEPTH: usize = 512;
/// It reads the right one where it lies, which by rows is slow once that has this many entries.
const PACKED_ENTRIES: usize = 1 << 15;
/// The reals in a cache line.
const LINE: usize = 8;

thread_local! {
    static PACKED: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

/// `sum += weight * left right`
pub fn multiply(sum: MatMut<f64>, weight: f64, left: MatRef<f64>, right: MatRef<f64>) {
    if sum.nrows().min(sum.ncols()).min(left.ncols()) == 1 {
        return matmul(sum, Accum::Add, left, right, weight, Par::Seq);
    }
    let (mut sum, left, right) = match lies_by_rows(sum.rb()) {
        true => (sum.transpose_mut(), right.transpose(), left.transpose()),
        false => (sum, left, right),
    };
    for first in (0..left.ncols()).step_by(DEPTH) {
        let depth = DEPTH.min(left.ncols() - first);
        let (left, right) = (left.subcols(first, depth), right.subrows(first, depth));
        if right.col_stride() == 1 && depth * right.ncols() >= PACKED_ENTRIES && sum.nrows() >= ROWS / 2 {
            PACKED.with_borrow_mut(|room| multiply_by_blocks(sum.rb_mut(), weight, left, by_columns(right, room)));
        } else {
            multiply_by_blocks(sum.rb_mut(), weight, left, right);
        }
    }
}

fn multiply_by_blocks(mut sum: MatMut<f64>, weight: f64, left: MatRef<f64>, right: MatRef<f64>) {
    // A shallower block may be taller.
    let step = ROWS * (DEPTH / left.ncols()).min(4);
    for first in (0..sum.nrows()).step_by(step) {
        let rows = step.min(sum.nrows() - first);
        matmul(sum.rb_mut().subrows_mut(first, rows), Accum::Add, left.subrows(first, rows), right, weight, Par::Seq);
    }
}

/// Copies a matrix whose rows are contiguous. Its columns become an odd number of lines apart, to share the cache.
fn by_columns<'r>(matrix: MatRef<f64>, room: &'r mut Vec<f64>) -> MatRef<'r, f64> {
    let ((rows, cols), matrix) = (matrix.shape(), matrix.try_as_row_major().expect("its rows are contiguous"));
    let stride = LINE * (rows.div_ceil(LINE) | 1);
    room.resize(room.len().max(stride * cols), 0.0);
    for first in (0..rows).step_by(LINE) {
        let band: [&[f64]; LINE] = std::array::from_fn(|k| &matrix.row((first + k).min(rows - 1)).as_slice()[..cols]);
        for (col, column) in (0..cols).zip(room.chunks_exact_mut(stride)) {
            column[first..first + LINE].copy_from_slice(&band.map(|row| row[col]));
        }
    }
    MatRef::from_column_major_slice_with_stride(room, rows, cols, stride)
}
