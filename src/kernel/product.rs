//! Register-blocked products of a shared matrix with the lanes' private vectors.
//!
//! With the lanes as a third dimension, a matrix-vector product in each lane is one matrix-matrix product. Both
//! backends call this code. Its order of additions is fixed, whatever the processor.

#![allow(unsafe_code)]

use super::simd::{Octet, prefetch};
use crate::math::{Isa, LANES, Lanes};
use std::ops::Range;

/// This many vectors of lanes stay in the first-level cache while the matrix streams past.
const PANEL: usize = 32;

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
    /// As for [`Routine::run`](super::Routine::run).
    pub(super) unsafe fn run(&self, args: &[u64; 6], mask: u64) {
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
        // SAFETY: the caller's, the ranges fit, and each variant runs on a processor that has its features.
        unsafe {
            match Isa::detect() {
                #[cfg(target_arch = "x86_64")]
                Isa::Avx512 => operands.run_avx512(),
                #[cfg(target_arch = "x86_64")]
                Isa::Avx2 => operands.run_avx2(),
                Isa::Baseline => operands.run::<[f64; 8], 3, 2>(),
            }
        }
    }
}

/// Its methods need every entry and vector to be within its array, and a processor with the features of `O`.
///
/// A tile is `ROWS` by `OCTETS`, and its sums fill three quarters of the processor's registers.
#[derive(Clone, Copy)]
struct Operands<'p> {
    product: &'p Product,
    matrix: *mut f64,
    by_row: *mut Lanes,
    by_column: *const Lanes,
    mask: u64,
}

fn overlap(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    let start = a.start.max(b.start);
    start..a.end.min(b.end).max(start)
}

/// `sums[r] += factor(r) * source`: one step of a tile.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "the indices are those of registers, once unrolled")]
unsafe fn step<O: Octet, const ROWS: usize, const OCTETS: usize>(
    sums: &mut [[O; OCTETS]; ROWS],
    source: *const u64,
    factor: impl Fn(usize) -> *const f64,
) {
    for r in 0..ROWS {
        for v in 0..OCTETS {
            // SAFETY: the caller's.
            sums[r][v] = unsafe { O::splat((*factor(r)).to_bits()).mul_add(O::load(source.add(8 * v)), sums[r][v]) };
        }
    }
}

/// `results[r] = Σ factors[r][lane] * source[lane]` over the live lanes, where each source is a [`PANEL`] long.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "the indices are those of registers, once unrolled")]
unsafe fn outer_tile<O: Octet, const ROWS: usize, const OCTETS: usize>(
    results: &mut [[f64; PANEL]; ROWS],
    factors: &[*const f64; ROWS],
    source: *const u64,
    mut live: u64,
) {
    // SAFETY: the caller's.
    unsafe {
        let mut sums = [[O::splat(0); OCTETS]; ROWS];
        while live != 0 {
            let lane = live.trailing_zeros() as usize;
            step(&mut sums, source.add(lane * PANEL), |r| factors[r].add(lane));
            live &= live - 1;
        }
        for r in 0..ROWS {
            for v in 0..OCTETS {
                // A plain store would become a copy of `sums`, which would then live in memory all along.
                sums[r][v]
                    .mul_add(O::splat(1f64.to_bits()), O::splat(0))
                    .store(results[r].as_mut_ptr().add(8 * v).cast());
            }
        }
    }
}

// SAFETY, for each block below: see the type.
impl Operands<'_> {
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx2,fma")]
    unsafe fn run_avx512(self) {
        unsafe { self.run::<std::arch::x86_64::__m512d, 6, 4>() }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma")]
    unsafe fn run_avx2(self) {
        unsafe { self.run::<[std::arch::x86_64::__m256d; 2], 3, 2>() }
    }

    #[inline(always)]
    unsafe fn run<O: Octet, const ROWS: usize, const OCTETS: usize>(self) {
        let width = self.product.columns.len();
        for first in (0..width).step_by(PANEL) {
            let panel = first..width.min(first + PANEL);
            match self.product.kind {
                ProductKind::Apply => unsafe { self.apply::<O, ROWS, OCTETS>(panel) },
                ProductKind::Outer => unsafe { self.outer::<O, ROWS, OCTETS>(panel) },
            }
        }
    }

    /// The columns that all of a tile's rows have go together, and the ragged rest row by row.
    #[inline(always)]
    unsafe fn apply<O: Octet, const ROWS: usize, const OCTETS: usize>(self, panel: Range<usize>) {
        for (tile, m) in self.product.rows.chunks(ROWS).zip((0..).step_by(ROWS)) {
            let shared = tile.iter().fold(panel.clone(), |shared, row| overlap(&shared, &row.columns));
            // A panel has a few lines of each row, too few for the processor to see what comes next.
            for row in self.product.rows.iter().skip(m + ROWS).take(ROWS) {
                for &column in self.product.columns[panel.clone()].iter().step_by(8) {
                    prefetch(self.matrix.wrapping_offset((row.offset + column) as isize));
                }
            }
            let shared = if tile.len() == ROWS && !shared.is_empty() { shared } else { 0..0 };
            for (row, m) in tile.iter().zip(m..) {
                unsafe { self.apply_tile::<O, 1, 8>(m, overlap(&row.columns, &(panel.start..shared.start))) };
            }
            unsafe { self.apply_tile::<O, ROWS, OCTETS>(m, shared.clone()) };
            for (row, m) in tile.iter().zip(m..) {
                unsafe {
                    self.apply_tile::<O, 1, 8>(m, overlap(&row.columns, &(shared.end.max(panel.start)..panel.end)))
                };
            }
        }
    }

    #[inline(always)]
    fn row_start(self, m: usize) -> *mut f64 {
        self.matrix.wrapping_offset(self.product.rows[m].offset as isize)
    }

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the indices are those of registers, once unrolled")]
    unsafe fn apply_tile<O: Octet, const ROWS: usize, const OCTETS: usize>(self, m: usize, columns: Range<usize>) {
        if columns.is_empty() {
            return;
        }
        let mut starts = [self.matrix; ROWS];
        (0..ROWS).for_each(|r| starts[r] = self.row_start(m + r));
        let all = u64::MAX >> (LANES - 8 * OCTETS);
        for lane in (0..LANES).step_by(8 * OCTETS).filter(|lane| self.mask >> lane & all != 0) {
            let live = self.mask >> lane & all;
            let target = |r: usize| self.by_row.wrapping_add(m + r).cast::<u64>().wrapping_add(lane);
            unsafe {
                let mut sums = [[O::splat(0); OCTETS]; ROWS];
                (0..ROWS).for_each(|r| sums[r] = target(r).cast::<[O; OCTETS]>().read_unaligned());
                for (k, &column) in columns.clone().zip(&self.product.columns[columns.clone()]) {
                    let source = self.by_column.add(k).cast::<u64>().add(lane);
                    step(&mut sums, source, |r| starts[r].wrapping_offset(column as isize));
                }
                for r in 0..ROWS {
                    if live == all {
                        target(r).cast::<[O; OCTETS]>().write_unaligned(sums[r]);
                    } else {
                        let row = sums[r];
                        let words = std::ptr::from_ref(&row).cast::<u64>();
                        (0..8 * OCTETS).filter(|l| live >> l & 1 != 0).for_each(|l| *target(r).add(l) = *words.add(l));
                    }
                }
            }
        }
    }

    /// With the panel transposed, this too is a sum of scaled vectors: over the live lanes, in rising order.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the indices are those of registers, once unrolled")]
    unsafe fn outer<O: Octet, const ROWS: usize, const OCTETS: usize>(self, panel: Range<usize>) {
        #[repr(align(64))]
        struct Transposed([[f64; PANEL]; LANES]);
        let mut transposed = Transposed([[0.0; PANEL]; LANES]);
        for (column, lane) in
            (0..panel.len()).step_by(8).flat_map(|column| (0..LANES).step_by(8).map(move |lane| (column, lane)))
        {
            unsafe {
                let mut tile = [O::splat(0); 8];
                for k in 0..8 {
                    let vector = self.by_column.add((panel.start + column + k).min(panel.end - 1));
                    tile[k] = O::load(vector.cast::<u64>().add(lane));
                }
                tile = O::transpose(tile);
                for k in 0..8 {
                    tile[k].store(transposed.0[lane + k].as_mut_ptr().add(column).cast());
                }
            }
        }
        let Product { rows, columns, .. } = self.product;
        let is_contiguous = columns[panel.clone()].windows(2).all(|pair| pair[1] == pair[0] + 1);
        for (tile, m) in rows.chunks(ROWS).zip((0..).step_by(ROWS)) {
            // A short tile repeats its last row.
            let mut factors = [std::ptr::null::<f64>(); ROWS];
            (0..ROWS).for_each(|r| factors[r] = self.by_row.wrapping_add(m + r.min(tile.len() - 1)).cast());
            for first in panel.clone().step_by(8 * OCTETS) {
                let group = first..panel.end.min(first + 8 * OCTETS);
                if tile.iter().all(|row| overlap(&row.columns, &group).is_empty()) {
                    continue;
                }
                for (m, v) in (m..m + tile.len()).flat_map(|m| (0..=OCTETS).map(move |v| (m, v))) {
                    prefetch(self.row_start(m).wrapping_offset(columns[first] as isize).wrapping_add(8 * v));
                }
                let source = transposed.0.as_ptr().cast::<u64>().wrapping_add(first - panel.start);
                let mut results = [[0.0; PANEL]; ROWS];
                unsafe { outer_tile::<O, ROWS, OCTETS>(&mut results, &factors, source, self.mask) };
                for ((row, sums), m) in tile.iter().zip(&results).zip(m..) {
                    let (own, entry) = (overlap(&row.columns, &group), |k: usize| {
                        self.row_start(m).wrapping_offset(columns[k] as isize)
                    });
                    if is_contiguous && own.len() == 8 * OCTETS {
                        let entries = unsafe { std::slice::from_raw_parts_mut(entry(first), 8 * OCTETS) };
                        entries.iter_mut().zip(sums).for_each(|(entry, sum)| *entry += sum);
                    } else {
                        own.for_each(|k| unsafe { *entry(k) += sums[k - first] });
                    }
                }
            }
        }
    }
}
