//! Products of matrices and of their triangles.

use super::tile::multiply;
use super::{LEAF, Outcome, Task, half, lies_by_rows, scratch};
use faer::reborrow::ReborrowMut;
use faer::{MatMut, MatRef};
use std::ops::Range;

/// The entries `(i, j)` with `j - i` from `low` to `high`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Band {
    pub low: i64,
    pub high: i64,
}

impl Band {
    /// Wider than any matrix, with room to be shifted.
    pub const ALL: Self = Self { low: i64::MIN / 2, high: i64::MAX / 2 };
    pub const LOWER: Self = Self { high: 0, ..Self::ALL };

    fn transposed(self) -> Self {
        Self { low: -self.high, high: -self.low }
    }

    /// As a block that starts at this row and column sees it.
    fn from(self, row: usize, col: usize) -> Self {
        let shift = row as i64 - col as i64;
        Self { low: self.low + shift, high: self.high + shift }
    }

    /// Those of a row's `cols` entries that it has.
    fn columns(self, row: usize, cols: usize) -> Range<usize> {
        let clamp = |col: i64| col.clamp(0, cols as i64) as usize;
        clamp(row as i64 + self.low)..clamp(row as i64 + self.high + 1)
    }

    fn covers(self, (rows, cols): (usize, usize)) -> bool {
        self.low <= 1 - rows as i64 && self.high >= cols as i64 - 1
    }

    fn misses(self, (rows, cols): (usize, usize)) -> bool {
        rows == 0 || cols == 0 || self.high < 1 - rows as i64 || self.low >= cols as i64 || self.low > self.high
    }
}

/// A matrix, of which only a band is read or written.
#[derive(Clone, Copy)]
pub struct Masked<M> {
    pub matrix: M,
    pub band: Band,
}

impl<M> From<M> for Masked<M> {
    fn from(matrix: M) -> Self {
        Self { matrix, band: Band::ALL }
    }
}

type Factor<'m> = Masked<MatRef<'m, f64>>;
type Sum<'m> = Masked<MatMut<'m, f64>>;

impl<'m> Factor<'m> {
    fn transposed(self) -> Self {
        Self { matrix: self.matrix.transpose(), band: self.band.transposed() }
    }

    fn split_at_row(self, row: usize) -> [Self; 2] {
        let (top, bottom) = self.matrix.split_at_row(row);
        [Self { matrix: top, ..self }, Self { matrix: bottom, band: self.band.from(row, 0) }]
    }

    fn is_cut(self) -> bool {
        !self.band.covers(self.matrix.shape())
    }

    /// A copy of a small one, with zeros outside its band.
    fn filled_out(self, room: &mut [f64]) -> MatRef<'_, f64> {
        let (rows, cols) = self.matrix.shape();
        for i in 0..rows {
            self.band.columns(i, cols).for_each(|j| room[i * cols + j] = self.matrix[(i, j)]);
        }
        MatRef::from_row_major_slice(&room[..rows * cols], rows, cols)
    }

    fn is_finite(self) -> bool {
        let Self { matrix, band } = if lies_by_rows(self.matrix) { self } else { self.transposed() };
        (0..matrix.nrows()).all(|i| band.columns(i, matrix.ncols()).all(|j| matrix[(i, j)].is_finite()))
    }
}

impl Sum<'_> {
    fn transposed(self) -> Self {
        Self { matrix: self.matrix.transpose_mut(), band: self.band.transposed() }
    }

    fn borrowed(&mut self) -> Sum<'_> {
        Masked { matrix: self.matrix.rb_mut(), band: self.band }
    }

    fn add(mut self, term: impl Fn(usize, usize) -> f64) {
        let (rows, cols) = self.matrix.shape();
        (0..rows).for_each(|i| self.band.columns(i, cols).for_each(|j| self.matrix[(i, j)] += term(i, j)));
    }
}

impl Task<'_> {
    /// `sum += weight * left right`
    ///
    /// A side along which a band ends is halved until the blocks are whole, empty or small.
    pub fn add_product(self, mut sum: Sum, weight: f64, left: Factor, right: Factor) -> Outcome {
        let ((rows, cols), depth) = (sum.matrix.shape(), left.matrix.ncols());
        if sum.band.misses((rows, cols)) || left.band.misses((rows, depth)) || right.band.misses((depth, cols)) {
            return Ok(());
        }
        let is_sum_cut = !sum.band.covers((rows, cols));
        let if_cut = |side: usize, is_cut: bool| if is_cut { side } else { 0 };
        let [cut_rows, cut_cols, cut_depth] = [
            if_cut(rows, is_sum_cut || left.is_cut()),
            if_cut(cols, is_sum_cut || right.is_cut()),
            if_cut(depth, left.is_cut() || right.is_cut()),
        ];
        let (longest_cut, flops) = (cut_rows.max(cut_cols).max(cut_depth), 2.0 * (rows * cols) as f64 * depth as f64);
        let halves_rows = match longest_cut {
            0 if self.should_halve(rows.max(cols), flops) => rows >= cols,
            0 => {
                multiply(sum.matrix, weight, left.matrix, right.matrix);
                return Ok(());
            }
            _ if longest_cut <= self.tiles.leaf => return self.add_small_product(sum, weight, left, right),
            _ if longest_cut > cut_rows.max(cut_cols) => {
                let (lefts, rights) = (left.transposed().split_at_row(half(depth)), right.split_at_row(half(depth)));
                return (0..2)
                    .try_for_each(|k| self.add_product(sum.borrowed(), weight, lefts[k].transposed(), rights[k]));
            }
            _ => longest_cut == cut_rows,
        };
        let (Masked { matrix, band }, left, right) =
            if halves_rows { (sum, left, right) } else { (sum.transposed(), right.transposed(), left.transposed()) };
        let middle = half(matrix.nrows());
        let ((top, bottom), [upper, lower]) = (matrix.split_at_row_mut(middle), left.split_at_row(middle));
        self.both(
            flops,
            |task| task.add_product(Masked { matrix: top, band }, weight, upper, right),
            |task| task.add_product(Masked { matrix: bottom, band: band.from(middle, 0) }, weight, lower, right),
        )
    }

    /// Whatever is cut is at most a leaf, and is replaced by a whole block.
    #[inline(never)]
    fn add_small_product(self, sum: Sum, weight: f64, left: Factor, right: Factor) -> Outcome {
        let (mut room, (rows, cols)) = ([0.0; LEAF * LEAF], sum.matrix.shape());
        if left.is_cut() {
            return self.add_product(sum, weight, left.filled_out(&mut room).into(), right);
        }
        if right.is_cut() {
            return self.add_product(sum, weight, left, right.filled_out(&mut room).into());
        }
        let mut whole = MatMut::from_row_major_slice_mut(&mut room[..rows * cols], rows, cols);
        self.add_product(whole.rb_mut().into(), weight, left, right)?;
        sum.add(|i, j| whole[(i, j)]);
        Ok(())
    }

    /// The same, where zero times anything is 0. Only the entries that come out NaN are worked out again.
    pub fn add_product_with_care(self, sum: Sum, weight: f64, left: Factor, right: Factor) -> Outcome {
        if left.is_finite() && right.is_finite() {
            return self.add_product(sum, weight, left, right);
        }
        let (mut plain, depth) = (scratch(sum.matrix.nrows(), sum.matrix.ncols(), |_, _| 0.0)?, left.matrix.ncols());
        self.add_product(Masked { matrix: plain.as_mut(), band: sum.band }, weight, left, right)?;
        let careful = |i: usize, j: usize| {
            let (across, down) = (left.band.columns(i, depth), right.band.transposed().columns(j, depth));
            let pairs = (across.start.max(down.start)..across.end.min(down.end))
                .map(|k| (left.matrix[(i, k)], right.matrix[(k, j)]))
                .filter(|&(a, b)| a != 0.0 && b != 0.0);
            { pairs }.try_fold(0.0, |total, (a, b)| Some(total + a * b).filter(|total| !total.is_nan()))
        };
        sum.add(|i, j| if plain[(i, j)].is_nan() { weight * careful(i, j).unwrap_or(f64::NAN) } else { plain[(i, j)] });
        Ok(())
    }
}
