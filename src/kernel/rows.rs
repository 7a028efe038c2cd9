//! Moves each lane's row of a shared array to or from its private array: a transposition.

#![allow(unsafe_code)]

use super::simd::{Octet, live_lanes, prefetch};
use super::{Touch, Watcher};
use crate::math::{Isa, LANES, Lanes};

/// The row of lane `l` is the `width` reals from `first + l * stride`.
#[derive(Debug)]
pub struct Rows {
    pub width: usize,
    pub stride: i64,
    /// The length of the shared array.
    pub len: usize,
    pub transfer: Transfer,
}

/// What is done to the rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transfer {
    Load,
    Store,
    Add,
}

impl Rows {
    /// `args` starts with the shared array, `first` and the private array. Like loads and stores it heeds the mask
    /// and the array's ends. Rows that it writes do not overlap.
    ///
    /// # Safety
    /// As for [`Routine::run`](super::Routine::run).
    pub(super) unsafe fn run(&self, args: &[u64; 6], mask: u64) {
        let [shared, first, private, ..] = *args;
        let (shared, private) = (shared as *mut f64, private as *mut Lanes);
        let lanes = i128::from(u64::BITS - mask.leading_zeros());
        let end = i128::from(first) + i128::from(self.stride) * (lanes - 1) + self.width as i128;
        let can_tile = self.width >= 8 && self.stride > 0 && end <= self.len as i128;
        // Each eight lanes that are all live go by tiles.
        let tiled =
            u64::from_le_bytes(mask.to_le_bytes().map(|eight| if can_tile && eight == u8::MAX { eight } else { 0 }));
        let rows = shared.wrapping_add(first as usize);
        // SAFETY: the caller's. The tiles' rows are in range, and each variant runs on a processor that has its features.
        unsafe {
            match Isa::detect() {
                #[cfg(target_arch = "x86_64")]
                Isa::Avx512 => self.by_tiles_avx512(rows, private, tiled),
                #[cfg(target_arch = "x86_64")]
                Isa::Avx2 => self.by_tiles_avx2(rows, private, tiled),
                Isa::Baseline => self.by_tiles::<[f64; 8]>(rows, private, tiled),
            }
            self.each_element(args, mask & !tiled, |element, own| match (self.transfer, element) {
                (Transfer::Load, _) => *own = element.map_or(0.0, |element| *element),
                (Transfer::Store, Some(element)) => *element = *own,
                (Transfer::Add, Some(element)) => *element += *own,
                (Transfer::Store | Transfer::Add, None) => {}
            });
        }
    }

    pub(super) fn announce(&self, args: &[u64; 6], mask: u64, watcher: Watcher) {
        let (shared, private) = match self.transfer {
            Transfer::Load => (Touch::Read, Touch::Write),
            Transfer::Store => (Touch::Write, Touch::Read),
            Transfer::Add => (Touch::Add, Touch::Read),
        };
        self.each_element(args, mask, |element, own| {
            element.into_iter().for_each(|element| watcher(shared, element.cast(), 1));
            watcher(private, own.cast(), 1);
        });
    }

    /// Visits each element of the live lanes' rows, unless it is out of range, with its private twin.
    #[inline(always)]
    fn each_element(&self, args: &[u64; 6], mask: u64, visit: impl Fn(Option<*mut f64>, *mut f64)) {
        let [shared, first, private, ..] = *args;
        for lane in live_lanes(mask) {
            let row = first.wrapping_add((self.stride as u64).wrapping_mul(lane as u64));
            for column in 0..self.width {
                let index = row.wrapping_add(column as u64);
                let element = (index < self.len as u64).then(|| (shared as *mut f64).wrapping_add(index as usize));
                visit(element, (private as *mut f64).wrapping_add(column * LANES + lane));
            }
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx2,fma")]
    unsafe fn by_tiles_avx512(&self, rows: *mut f64, private: *mut Lanes, mask: u64) {
        // SAFETY: the caller's.
        unsafe { self.by_tiles::<std::arch::x86_64::__m512d>(rows, private, mask) }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma")]
    unsafe fn by_tiles_avx2(&self, rows: *mut f64, private: *mut Lanes, mask: u64) {
        // SAFETY: the caller's.
        unsafe { self.by_tiles::<[std::arch::x86_64::__m256d; 2]>(rows, private, mask) }
    }

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the indices are those of registers, once unrolled")]
    unsafe fn by_tiles<O: Octet>(&self, rows: *mut f64, private: *mut Lanes, mask: u64) {
        let (stride, whole) = (self.stride as usize, self.width / 8 * 8);
        // Short rows are fetched a block ahead; along long ones the processor sees for itself what comes next.
        let ahead = if stride <= 256 { LANES * stride } else { 32 };
        for lane in (0..LANES).step_by(8).filter(|lane| mask >> lane & 1 == 1) {
            let row = |k: usize, column: usize| rows.wrapping_add((lane + k) * stride + column);
            let own = |column: usize| private.wrapping_add(column).cast::<f64>().wrapping_add(lane);
            // SAFETY: the caller's.
            unsafe {
                let mut tile = [O::splat(0); 8];
                if self.transfer == Transfer::Add {
                    for column in (0..whole).step_by(8) {
                        for k in 0..8 {
                            tile[k] = O::load(own(column + k).cast());
                        }
                        tile = O::transpose(tile);
                        for k in 0..8 {
                            prefetch(row(k, column + ahead));
                            let sums = row(k, column).cast();
                            tile[k].mul_add(O::splat(1f64.to_bits()), O::load(sums)).store(sums);
                        }
                    }
                    (whole..self.width).for_each(|column| (0..8).for_each(|k| *row(k, column) += *own(column).add(k)));
                    continue;
                }
                // The last tile overlaps the one before it.
                for column in (0..self.width).step_by(8).map(|column| column.min(self.width - 8)) {
                    let ends = |k: usize| match self.transfer {
                        Transfer::Load => (row(k, column), own(column + k)),
                        _ => (own(column + k), row(k, column)),
                    };
                    for k in 0..8 {
                        prefetch(row(k, column + ahead));
                        tile[k] = O::load(ends(k).0.cast());
                    }
                    tile = O::transpose(tile);
                    for k in 0..8 {
                        tile[k].store(ends(k).1.cast());
                    }
                }
            }
        }
    }
}
