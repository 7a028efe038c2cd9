//! Register-blocked products of a shared matrix with the lanes' private vectors.
//!
//! With the lanes as a third dimension, a matrix-vector product in each lane is one matrix-matrix product. Both
//! backends call this code. Its order of additions is fixed, whatever the processor.

#![allow(unsafe_code)]

use super::simd::{Octet, live_lanes, prefetch};
use super::{Cure, Touch, Watcher};
use crate::math::{Isa, LANES, Lanes};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::Arc;

/// This many vectors of lanes stay in the first-level cache while the matrix streams past.
const PANEL: usize = 32;
/// A panel's columns are scattered if they span this many reals.
const SCATTERED: u64 = 2048;

/// Entry `(m, k)` of the matrix is at `base + rows[m].offset + columns[k]`, for `k` in `rows[m].columns`.
#[derive(Clone, Debug)]
pub struct Product {
    pub kind: ProductKind,
    pub rows: Vec<ProductRow>,
    pub columns: Vec<i64>,
    /// The least and the greatest of those places, less `base`.
    pub extent: [i64; 2],
    /// The lengths of the matrix, and of the arrays of vectors by row and by column.
    pub lens: [usize; 3],
    /// Where the terms take care.
    pub cure: Option<Arc<Cure>>,
}

#[derive(Clone, Debug)]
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

    /// `args` has the address and the first index of the matrix, of `by_row`, and of `by_column`. As for loads and
    /// stores, a word out of range is 0 and stays so.
    ///
    /// # Safety
    /// As for [`Routine::run`](super::Routine::run).
    pub(super) unsafe fn run(&self, args: &[u64; 6], mask: u64) {
        let [matrix, base, by_row, first_row, by_column, first_column] = *args;
        let fits = |first: u64, [low, high]: [i64; 2], len: usize| {
            [low, high].iter().all(|&end| (first as i64).checked_add(end).is_some_and(|at| (at as u64) < len as u64))
        };
        let (rows, columns) = (self.rows.len(), self.columns.len());
        let is_in_range = fits(base, self.extent, self.lens[0])
            && fits(first_row, [0, rows as i64 - 1], self.lens[1])
            && fits(first_column, [0, columns as i64 - 1], self.lens[2]);
        let operands = Operands {
            product: self,
            matrix: (matrix as *mut f64).wrapping_offset(base as isize),
            by_row: (by_row as *mut Lanes).wrapping_add(first_row as usize),
            by_column: (by_column as *const Lanes).wrapping_add(first_column as usize),
            mask,
        };
        // SAFETY: the caller's. The operands are used only if the ranges fit, and each variant runs on a processor that
        // has its features.
        unsafe {
            if !is_in_range || (self.cure.is_some() && operands.may_need_care()) {
                return self.run_by_terms(args, mask);
            }
            match Isa::detect() {
                #[cfg(target_arch = "x86_64")]
                Isa::Avx512 => operands.run_avx512(),
                #[cfg(target_arch = "x86_64")]
                Isa::Avx2 => operands.run_avx2(),
                Isa::Baseline => operands.run::<[f64; 8], 6, 1>(),
            }
        }
    }

    /// # Safety
    /// As for [`Self::run`].
    #[cold]
    unsafe fn run_by_terms(&self, args: &[u64; 6], mask: u64) {
        self.each_term(args, mask, |sum, factors| {
            // SAFETY: the caller's, and each word is within its array.
            unsafe {
                let [a, b] = factors.map(|factor| factor.map_or(0.0, |factor| *factor));
                if !self.cure.as_ref().is_some_and(|cure| cure.acts_on(a, b)) {
                    sum.into_iter().for_each(|sum| *sum = a.mul_add(b, *sum));
                }
            }
        });
    }

    pub(super) fn announce(&self, args: &[u64; 6], mask: u64, watcher: Watcher) {
        self.each_term(args, mask, |sum, factors| {
            factors.into_iter().flatten().for_each(|factor| watcher(Touch::Read, factor.cast(), 1));
            sum.into_iter().for_each(|sum| watcher(Touch::Add, sum.cast(), 1));
        });
    }

    /// The product's meaning: visits each sum with the factors of a term of it. A word out of range is `None`.
    fn each_term(&self, args: &[u64; 6], mask: u64, visit: impl Fn(Option<*mut f64>, [Option<*mut f64>; 2])) {
        // Element `at` of one of the three operands, whose elements are `width` words apart.
        let element = |operand: usize, at: i64, width: usize| {
            let (array, index) = (args[2 * operand] as *mut f64, args[2 * operand + 1].wrapping_add(at as u64));
            (index < self.lens[operand] as u64).then(|| array.wrapping_add(index as usize * width))
        };
        for (m, row) in self.rows.iter().enumerate() {
            for (k, lane) in row.columns.clone().flat_map(|k| live_lanes(mask).map(move |lane| (k, lane))) {
                let entry = element(0, row.offset + self.columns[k], 1);
                let [by_row, by_column] = [(1, m), (2, k)]
                    .map(|(operand, at)| element(operand, at as i64, LANES).map(|lanes| lanes.wrapping_add(lane)));
                match self.kind {
                    ProductKind::Apply => visit(by_row, [entry, by_column]),
                    ProductKind::Outer => visit(entry, [by_row, by_column]),
                }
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

/// Writes out a loop of at most eight trips. An array stays in registers only if its indices are constants from the
/// start, and unrolling comes too late for that.
macro_rules! unrolled {
    ($index:ident < $count:expr => $body:expr) => {
        unrolled!($index, $count, $body, 0 1 2 3 4 5 6 7)
    };
    ($index:ident, $count:expr, $body:expr, $($value:literal)*) => {{
        $(if $value < $count {
            let $index: usize = $value % $count;
            $body;
        })*
    }};
}

/// One tile: `to[r] = from[r] + Σ rows[r][offset] * source`, over the `(offset, source)` of `steps`.
#[inline(always)]
unsafe fn tile<O: Octet, const ROWS: usize, const OCTETS: usize>(
    to: impl Fn(usize) -> *mut u64,
    from: impl Fn(usize) -> *const u64,
    rows: [*const f64; ROWS],
    steps: impl Iterator<Item = (isize, *const u64)>,
) {
    // SAFETY: the caller's.
    unsafe {
        let mut sums = [[O::splat(0); OCTETS]; ROWS];
        unrolled!(r < ROWS => unrolled!(v < OCTETS => sums[r][v] = O::load(from(r).add(8 * v))));
        for (offset, source) in steps {
            unrolled!(r < ROWS => {
                let factor = O::splat((*rows[r].wrapping_offset(offset)).to_bits());
                unrolled!(v < OCTETS => sums[r][v] = factor.mul_add(O::load(source.add(8 * v)), sums[r][v]));
            });
        }
        unrolled!(r < ROWS => unrolled!(v < OCTETS => sums[r][v].store(to(r).add(8 * v))));
    }
}

// SAFETY, for each block below: see the type.
impl Operands<'_> {
    /// Whether one factor has a zero and the other a real that is not finite.
    unsafe fn may_need_care(self) -> bool {
        let Product { rows, columns, kind, .. } = self.product;
        let survey = |[has_zero, is_broken]: [bool; 2], x: &f64| [has_zero | (*x == 0.0), is_broken | !x.is_finite()];
        let vectors = |first: *const Lanes, count: usize| {
            let vectors = unsafe { std::slice::from_raw_parts(first, count) }.iter();
            match self.mask {
                u64::MAX => vectors.fold([false; 2], |found, vector| vector.0.iter().fold(found, survey)),
                mask => {
                    vectors.flat_map(|vector| live_lanes(mask).map(|lane| &vector.0[lane])).fold([false; 2], survey)
                }
            }
        };
        let entries = |(m, row): (usize, &ProductRow)| {
            columns[row.columns.clone()]
                .iter()
                .map(move |&column| unsafe { &*self.row_start(m).wrapping_offset(column as isize) })
        };
        let [has_zero, is_broken] = vectors(self.by_column, columns.len());
        let [other_has_zero, other_is_broken] = match kind {
            ProductKind::Outer => vectors(self.by_row, rows.len()),
            ProductKind::Apply if has_zero || is_broken => {
                rows.iter().enumerate().flat_map(entries).fold([false; 2], survey)
            }
            ProductKind::Apply => return false,
        };
        (has_zero && other_is_broken) || (is_broken && other_has_zero)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx2,fma")]
    unsafe fn run_avx512(self) {
        unsafe { self.run::<std::arch::x86_64::__m512d, 6, 4>() }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma")]
    unsafe fn run_avx2(self) {
        unsafe { self.run::<[std::arch::x86_64::__m256d; 2], 6, 1>() }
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
        let columns = &self.product.columns[panel.clone()];
        // Columns this far apart may all fall in one set of the cache, where a tile would not last from lane to lane.
        let is_scattered = columns[0].abs_diff(columns[columns.len() - 1]) >= SCATTERED;
        for (tile, m) in self.product.rows.chunks(ROWS).zip((0..).step_by(ROWS)) {
            let shared = tile.iter().fold(panel.clone(), |shared, row| overlap(&shared, &row.columns));
            // A panel has a few lines of each row, too few for the processor to see what comes next.
            let fetch = |row: &ProductRow, step: usize| {
                let entries = columns.iter().step_by(step).map(|column| (row.offset + column) as isize);
                entries.for_each(|entry| prefetch(self.matrix.wrapping_offset(entry)));
            };
            if is_scattered {
                self.product.rows.get(m + 2 * ROWS).into_iter().for_each(|row| fetch(row, 1));
            } else {
                self.product.rows.iter().skip(m + ROWS).take(ROWS).for_each(|row| fetch(row, 8));
            }
            let shared = if tile.len() == ROWS && !shared.is_empty() { shared } else { 0..0 };
            for (row, m) in tile.iter().zip(m..) {
                unsafe { self.apply_tile::<O, 1, 4>(m, overlap(&row.columns, &(panel.start..shared.start))) };
            }
            if is_scattered {
                unsafe { self.apply_packed::<O, ROWS, OCTETS>(m, shared.clone()) };
            } else {
                unsafe { self.apply_tile::<O, ROWS, OCTETS>(m, shared.clone()) };
            }
            for (row, m) in tile.iter().zip(m..) {
                unsafe {
                    self.apply_tile::<O, 1, 4>(m, overlap(&row.columns, &(shared.end.max(panel.start)..panel.end)))
                };
            }
        }
    }

    #[inline(always)]
    fn row_start(self, m: usize) -> *mut f64 {
        self.matrix.wrapping_offset(self.product.rows[m].offset as isize)
    }

    #[inline(always)]
    unsafe fn apply_tile<O: Octet, const ROWS: usize, const OCTETS: usize>(self, m: usize, columns: Range<usize>) {
        if columns.is_empty() {
            return;
        }
        let mut rows = [std::ptr::null(); ROWS];
        unrolled!(r < ROWS => rows[r] = self.row_start(m + r).cast_const());
        let offsets = self.product.columns[columns.clone()].iter().map(|&offset| offset as isize);
        unsafe { self.across_lanes::<O, ROWS, OCTETS>(m, rows, offsets.zip(columns.start..)) }
    }

    /// Like [`Self::apply_tile`], on a copy of the tile's entries that has them side by side.
    #[inline(always)]
    unsafe fn apply_packed<O: Octet, const ROWS: usize, const OCTETS: usize>(self, m: usize, columns: Range<usize>) {
        if columns.is_empty() {
            return;
        }
        let mut storage = MaybeUninit::<[[f64; ROWS]; PANEL]>::uninit();
        let (packed, mut rows) = (storage.as_mut_ptr().cast::<f64>(), [std::ptr::null(); ROWS]);
        unrolled!(r < ROWS => rows[r] = self.row_start(m + r).cast_const());
        for (k, &offset) in self.product.columns[columns.clone()].iter().enumerate() {
            unrolled!(r < ROWS => unsafe { *packed.add(k * ROWS + r) = *rows[r].wrapping_offset(offset as isize) });
        }
        unrolled!(r < ROWS => rows[r] = packed.wrapping_add(r).cast_const());
        let steps = columns.clone().map(|k| (((k - columns.start) * ROWS) as isize, k));
        unsafe { self.across_lanes::<O, ROWS, OCTETS>(m, rows, steps) }
    }

    /// Adds to the vectors from `by_row[m]` on. `steps` gives each column's offset in the rows, and its number.
    #[inline(always)]
    unsafe fn across_lanes<O: Octet, const ROWS: usize, const OCTETS: usize>(
        self,
        m: usize,
        rows: [*const f64; ROWS],
        steps: impl Iterator<Item = (isize, usize)> + Clone,
    ) {
        let all = u64::MAX >> (LANES - 8 * OCTETS);
        let mut spare = MaybeUninit::<[Lanes; ROWS]>::uninit();
        for lane in (0..LANES).step_by(8 * OCTETS).filter(|lane| self.mask >> lane & all != 0) {
            let live = self.mask >> lane & all;
            let (own, spare) = (self.by_row.wrapping_add(m), spare.as_mut_ptr().cast::<Lanes>());
            let at =
                |vectors: *const Lanes, k: usize| vectors.wrapping_add(k).cast::<u64>().wrapping_add(lane).cast_mut();
            let steps = steps.clone().map(|(offset, k)| (offset, at(self.by_column, k).cast_const()));
            let target = if live == all { own } else { spare };
            unsafe { tile::<O, ROWS, OCTETS>(|r| at(target, r), |r| at(own, r), rows, steps) };
            for r in 0..if live == all { 0 } else { ROWS } {
                live_lanes(live).for_each(|l| unsafe { *at(own, r).add(l) = *at(spare, r).add(l) });
            }
        }
    }

    /// With the panel transposed, this too is a sum of scaled vectors: over the live lanes, in rising order.
    #[inline(always)]
    unsafe fn outer<O: Octet, const ROWS: usize, const OCTETS: usize>(self, panel: Range<usize>) {
        let mut storage = MaybeUninit::<[Lanes; PANEL]>::uninit();
        let transposed = storage.as_mut_ptr().cast::<u64>();
        let octets = (0..panel.len().next_multiple_of(8 * OCTETS)).step_by(8);
        for (column, lane) in octets.flat_map(|column| (0..LANES).step_by(8).map(move |lane| (column, lane))) {
            // A short panel repeats its last vector, and a short tile its last row.
            let vector = |k: usize| self.by_column.wrapping_add((panel.start + column + k).min(panel.end - 1));
            unsafe {
                let mut square = [O::splat(0); 8];
                unrolled!(k < 8 => square[k] = O::load(vector(k).cast::<u64>().add(lane)));
                square = O::transpose(square);
                unrolled!(k < 8 => square[k].store(transposed.add((lane + k) * PANEL + column)));
            }
        }
        let Product { rows, columns, .. } = self.product;
        let is_contiguous = columns[panel.clone()].windows(2).all(|pair| pair[1] == pair[0] + 1);
        let (zeros, mut sums) = (Lanes([0.0; LANES]), [[0.0; PANEL]; ROWS]);
        for (rows, m) in rows.chunks(ROWS).zip((0..).step_by(ROWS)) {
            let mut factors = [std::ptr::null(); ROWS];
            unrolled!(r < ROWS => factors[r] = self.by_row.wrapping_add(m + r.min(rows.len() - 1)).cast_const().cast());
            for first in panel.clone().step_by(8 * OCTETS) {
                let group = first..panel.end.min(first + 8 * OCTETS);
                if rows.iter().all(|row| overlap(&row.columns, &group).is_empty()) {
                    continue;
                }
                let entry = |r: usize, k: usize| self.row_start(m + r).wrapping_offset(columns[k] as isize);
                (0..rows.len()).for_each(|r| (0..=OCTETS).for_each(|v| prefetch(entry(r, first).wrapping_add(8 * v))));
                let (source, to) = (transposed.wrapping_add(first - panel.start).cast_const(), sums.as_mut_ptr());
                let steps = live_lanes(self.mask).map(|lane| (lane as isize, source.wrapping_add(lane * PANEL)));
                unsafe {
                    tile::<O, ROWS, OCTETS>(|r| to.wrapping_add(r).cast(), |_| zeros.0.as_ptr().cast(), factors, steps)
                };
                for (r, (row, sums)) in rows.iter().zip(&sums).enumerate() {
                    let own = overlap(&row.columns, &group);
                    if is_contiguous && own.len() == 8 * OCTETS {
                        let entries = unsafe { std::slice::from_raw_parts_mut(entry(r, first), 8 * OCTETS) };
                        entries.iter_mut().zip(sums).for_each(|(entry, sum)| *entry += sum);
                    } else {
                        own.for_each(|k| unsafe { *entry(r, k) += sums[k - first] });
                    }
                }
            }
        }
    }
}
