//! Register-blocked products of a shared matrix with the lanes' private vectors.
//!
//! With the lanes as a third dimension, a matrix-vector product in each lane is one matrix-matrix product. Both
//! backends call this code. Its order of additions is fixed, whatever the processor.

#![allow(unsafe_code)]

use crate::math::{LANES, Lanes};
use std::ops::Range;

/// This many vectors of lanes stay in the first-level cache while the matrix streams past.
const PANEL: usize = 40;
/// The rows of a tile. With four vectors to a row, its sums fill twelve of AVX2's sixteen registers.
const TILE: usize = 3;
const WIDTH: usize = 4;

type Vector = [f64; WIDTH];

/// Entry `(m, k)` of the matrix is at `base + rows[m].offset + columns[k]`, for `k` in `rows[m].columns`.
#[derive(Debug)]
pub struct Product {
    pub kind: ProductKind,
    pub rows: Vec<ProductRow>,
    pub columns: Vec<i64>,
    /// The least and the greatest of those places, less `base`.
    pub extent: [i64; 2],
    /// The lengths of the matrix, and of the arrays of vectors by row and by column.
    pub lens: [usize; 3],
}

#[derive(Debug)]
pub struct ProductRow {
    pub offset: i64,
    pub columns: Range<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProductKind {
    /// `by_row[m] += Σ matrix(m, k) * by_column[k]`, in each live lane.
    Apply,
    /// `matrix(m, k) += by_row[m] * by_column[k]`, summed over the live lanes.
    Outer,
}

impl Product {
    pub fn entries(&self) -> usize {
        self.rows.iter().map(|row| row.columns.len()).sum()
    }

    /// `args` has the address and the first index of the matrix, of `by_row`, and of `by_column`. Like a store, a
    /// product that reaches out of range does nothing.
    ///
    /// # Safety
    /// The addresses lead to three different arrays of the stated lengths, which no other thread writes meanwhile;
    /// nor does one read what this writes.
    pub unsafe extern "C" fn run(&self, args: &[u64; 6], mask: u64) {
        let [matrix, base, by_row, first_row, by_column, first_column] = *args;
        let fits = |first: u64, [low, high]: [i64; 2], len: usize| {
            [low, high].iter().all(|&end| (first as i64).checked_add(end).is_some_and(|at| (at as u64) < len as u64))
        };
        let (rows, columns) = (self.rows.len(), self.columns.len());
        if !(fits(base, self.extent, self.lens[0])
            && fits(first_row, [0, rows as i64 - 1], self.lens[1])
            && fits(first_column, [0, columns as i64 - 1], self.lens[2]))
        {
            return;
        }
        let operands = Operands {
            product: self,
            matrix: (matrix as *mut f64).wrapping_offset(base as isize),
            by_row: (by_row as *mut Lanes).wrapping_add(first_row as usize),
            by_column: (by_column as *const Lanes).wrapping_add(first_column as usize),
            mask,
        };
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            #[target_feature(enable = "avx2,fma")]
            fn with_avx2(operands: Operands) {
                operands.run();
            }
            // SAFETY: the processor has these features.
            return unsafe { with_avx2(operands) };
        }
        operands.run();
    }
}

/// Made only by [`Product::run`], which has checked that every entry and vector is within its array.
#[derive(Clone, Copy)]
struct Operands<'p> {
    product: &'p Product,
    matrix: *mut f64,
    by_row: *mut Lanes,
    by_column: *const Lanes,
    mask: u64,
}

#[inline(always)]
fn mul_add(a: Vector, b: Vector, c: Vector) -> Vector {
    [a[0].mul_add(b[0], c[0]), a[1].mul_add(b[1], c[1]), a[2].mul_add(b[2], c[2]), a[3].mul_add(b[3], c[3])]
}

fn overlap(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    let start = a.start.max(b.start);
    start..a.end.min(b.end).max(start)
}

impl Operands<'_> {
    #[inline(always)]
    fn run(self) {
        let Product { rows, columns, .. } = self.product;
        for first in (0..columns.len()).step_by(PANEL) {
            let panel = first..first + PANEL;
            for (tile, m) in rows.chunks(TILE).zip((0..).step_by(TILE)) {
                // The columns that all of a tile's rows have go together, and the ragged rest row by row.
                let shared = tile.iter().fold(panel.clone(), |shared, row| overlap(&shared, &row.columns));
                let shared = if tile.len() == TILE && !shared.is_empty() { shared } else { 0..0 };
                for (row, m) in tile.iter().zip(m..) {
                    self.strip::<1>(m, overlap(&overlap(&row.columns, &panel), &(0..shared.start)));
                }
                self.strip::<TILE>(m, shared.clone());
                for (row, m) in tile.iter().zip(m..) {
                    self.strip::<1>(m, overlap(&overlap(&row.columns, &panel), &(shared.end..usize::MAX)));
                }
            }
        }
    }

    #[inline(always)]
    fn strip<const ROWS: usize>(self, m: usize, mut columns: Range<usize>) {
        match self.product.kind {
            _ if columns.is_empty() => {}
            ProductKind::Apply => self.apply::<ROWS>(m, columns),
            ProductKind::Outer if self.mask == u64::MAX => {
                while columns.len() >= 4 {
                    self.outer::<ROWS, 4, false>(m, columns.start);
                    columns.start += 4;
                }
                for k in columns {
                    self.outer::<ROWS, 1, false>(m, k);
                }
            }
            ProductKind::Outer => {
                for k in columns {
                    self.outer::<ROWS, 1, true>(m, k);
                }
            }
        }
    }

    #[inline(always)]
    fn row_start(self, m: usize) -> *mut f64 {
        self.matrix.wrapping_offset(self.product.rows[m].offset as isize)
    }

    /// The vector, with `other` in the lanes that are not live. It starts at lane `WIDTH * position`.
    #[inline(always)]
    fn live_or(self, position: usize, vector: Vector, other: Vector) -> Vector {
        let pick = |l: usize| if self.mask >> (WIDTH * position + l) & 1 != 0 { vector[l] } else { other[l] };
        [pick(0), pick(1), pick(2), pick(3)]
    }

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the indices are those of registers, once unrolled")]
    fn apply<const ROWS: usize>(self, m: usize, columns: Range<usize>) {
        let starts: [*mut f64; ROWS] = std::array::from_fn(|r| self.row_start(m + r));
        for group in (0..LANES / WIDTH).step_by(4).filter(|group| self.mask >> (WIDTH * group) & 0xffff != 0) {
            // SAFETY: see the type.
            unsafe {
                let target = |r: usize| self.by_row.add(m + r).cast::<Vector>().add(group).cast::<[Vector; 4]>();
                let mut sums: [[Vector; 4]; ROWS] = std::array::from_fn(|r| *target(r));
                for (k, &column) in columns.clone().zip(&self.product.columns[columns.clone()]) {
                    let source = self.by_column.add(k).cast::<Vector>().add(group);
                    for r in 0..ROWS {
                        let entry = [*starts[r].wrapping_offset(column as isize); WIDTH];
                        for v in 0..4 {
                            sums[r][v] = mul_add(entry, *source.add(v), sums[r][v]);
                        }
                    }
                }
                for r in 0..ROWS {
                    for v in 0..4 {
                        let old = &mut (*target(r))[v];
                        *old =
                            if self.mask == u64::MAX { sums[r][v] } else { self.live_or(group + v, sums[r][v], *old) };
                    }
                }
            }
        }
    }

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the indices are those of registers, once unrolled")]
    fn outer<const ROWS: usize, const COLUMNS: usize, const MASKED: bool>(self, m: usize, k: usize) {
        let mut sums = [[[0.0; WIDTH]; COLUMNS]; ROWS];
        // SAFETY: see the type.
        unsafe {
            for position in 0..if MASKED { (self.mask.ilog2() as usize) / WIDTH + 1 } else { LANES / WIDTH } {
                let read = |lanes: *const Lanes| {
                    let vector = *lanes.cast::<Vector>().add(position);
                    if MASKED { self.live_or(position, vector, [0.0; WIDTH]) } else { vector }
                };
                for c in 0..COLUMNS {
                    let right = read(self.by_column.add(k + c));
                    for r in 0..ROWS {
                        sums[r][c] = mul_add(read(self.by_row.add(m + r)), right, sums[r][c]);
                    }
                }
            }
            // Keeps the compiler from vectorising across the tile instead of across the lanes.
            let sums = std::hint::black_box(&sums);
            for r in 0..ROWS {
                for c in 0..COLUMNS {
                    let [a, b, y, z] = sums[r][c];
                    *self.row_start(m + r).wrapping_offset(self.product.columns[k + c] as isize) += (a + y) + (b + z);
                }
            }
        }
    }
}
