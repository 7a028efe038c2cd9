//! Cholesky's factorisation and LU, in place and by halves.

use super::{Band, Masked, Outcome, Task, Triangle, half};
use crate::kernel::Fault;
use crate::math::vectorised;
use crate::memory::reserve;
use faer::MatMut;
use faer::reborrow::{Reborrow, ReborrowMut};
use std::ops::Range;

/// So few columns are factorised one by one.
const PANEL: usize = 8;

impl Task<'_> {
    /// Works on the lower triangle, and says whether the matrix is positive definite.
    pub fn cholesky(self, a: MatMut<f64>) -> Result<bool, Fault> {
        let n = a.nrows();
        if n <= self.tiles.leaf.min(2 * PANEL) {
            return Ok(cholesky_leaf(a));
        }
        let (mut a11, _, mut a21, mut a22) = a.split_at_mut(half(n), half(n));
        if !self.cholesky(a11.rb_mut())? {
            return Ok(false);
        }
        self.substitute(Triangle { matrix: a11.rb(), is_upper: false, is_unit: false }, a21.rb_mut().transpose_mut())?;
        let (complement, below) = (Masked { matrix: a22.rb_mut(), band: Band::LOWER }, a21.rb());
        self.add_product(complement, -1.0, below.into(), below.transpose().into())?;
        self.cholesky(a22)
    }

    /// Gives the row that each step exchanged its own with.
    pub fn lu(self, a: MatMut<f64>) -> Result<Vec<usize>, Fault> {
        let (n, mut pivots) = (a.nrows(), Vec::new());
        self.eliminate(a, 0..n, &mut pivots)?;
        Ok(pivots)
    }

    /// Factorises some columns, from their diagonal down. Rows are exchanged whole.
    fn eliminate(self, mut a: MatMut<f64>, cols: Range<usize>, pivots: &mut Vec<usize>) -> Outcome {
        if cols.len() <= self.tiles.leaf.min(PANEL) {
            return eliminate_panel(a, cols, pivots);
        }
        let first = half(cols.len());
        self.eliminate(a.rb_mut(), cols.start..cols.start + first, pivots)?;
        let (a11, mut a12, a21, a22) = a.rb_mut().get_mut(cols.start.., cols.clone()).split_at_mut(first, first);
        self.substitute(Triangle { matrix: a11.rb(), is_upper: false, is_unit: true }, a12.rb_mut())?;
        self.add_product(a22.into(), -1.0, a21.rb().into(), a12.rb().into())?;
        self.eliminate(a, cols.start + first..cols.end, pivots)
    }
}

fn cholesky_leaf(mut a: MatMut<f64>) -> bool {
    for j in 0..a.nrows() {
        for i in j..a.nrows() {
            let rest = (0..j).fold(a[(i, j)], |rest, k| rest - a[(i, k)] * a[(j, k)]);
            a[(i, j)] = if i == j { rest.sqrt() } else { rest / a[(j, j)] };
        }
        if a[(j, j)] == 0.0 || a[(j, j)].is_nan() {
            return false;
        }
    }
    true
}

/// Works on a copy that lies by columns.
fn eliminate_panel(mut a: MatMut<f64>, cols: Range<usize>, pivots: &mut Vec<usize>) -> Outcome {
    let (first, rows, mut panel) = (cols.start, a.nrows() - cols.start, Vec::new());
    reserve(&mut panel, rows * cols.len()).then_some(()).ok_or(Fault::Memory)?;
    cols.clone().for_each(|col| panel.extend(a.rb().col(col).get(first..).iter()));
    for k in 0..cols.len() {
        let best = vectorised(
            #[inline(always)]
            || eliminate_column(&mut panel, rows, k),
        );
        pivots.push(first + best);
        faer::perm::swap_rows_idx(a.rb_mut(), first + k, first + best);
    }
    for (col, column) in cols.zip(panel.chunks_exact(rows)) {
        a.rb_mut().col_mut(col).get_mut(first..).iter_mut().zip(column).for_each(|(entry, &new)| *entry = new);
    }
    Ok(())
}

/// Step `k` on columns of this length. Gives the row of the pivot, which is the first of the largest.
#[inline(always)]
fn eliminate_column(panel: &mut [f64], rows: usize, k: usize) -> usize {
    // Magnitudes compare as their bits do, and the largest of some ints is found in lanes.
    let size = |entry: &f64| if entry.is_nan() { 0 } else { entry.abs().to_bits() };
    let candidates = &panel[k * rows..][k..rows];
    let largest = if candidates[0].is_nan() { 0 } else { candidates.iter().map(size).fold(0, u64::max) };
    let best = k + candidates.iter().position(|entry| size(entry) == largest).unwrap_or(0);
    panel.chunks_exact_mut(rows).for_each(|column| column.swap(k, best));
    let (done, rest) = panel.split_at_mut((k + 1) * rows);
    let (&mut pivot, multipliers) = done[k * rows + k..].split_first_mut().expect("it has the diagonal");
    if pivot != 0.0 {
        multipliers.iter_mut().for_each(|entry| *entry /= pivot);
    }
    for column in rest.chunks_exact_mut(rows) {
        let above = column[k];
        column[k + 1..].iter_mut().zip(&*multipliers).for_each(|(entry, multiplier)| *entry -= multiplier * above);
    }
    best
}
