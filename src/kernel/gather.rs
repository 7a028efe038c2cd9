//! Loads, or adds to, a row of a shared array for each lane, wherever the rows lie.
//!
//! A row is read or written by whole vectors, which are transposed to and from the lanes' private array.

#![allow(unsafe_code)]

use super::simd::{Octet, live_lanes, prefetch};
use super::{Touch, Watcher};
use crate::math::{Isa, LANES, Lanes};
use std::mem::MaybeUninit;

#[derive(Clone, Copy, Debug)]
pub struct Gather {
    pub width: usize,
    /// The length of the shared array.
    pub len: usize,
    /// Whether it adds the private array to the rows, lane after lane, or else loads them into it.
    pub adds: bool,
}

/// The rows of eight lanes.
#[derive(Clone, Copy)]
struct Picked<'p> {
    shared: *mut f64,
    firsts: &'p [u64; 8],
}

impl Picked<'_> {
    #[inline(always)]
    fn row(self, lane: usize) -> *mut f64 {
        self.shared.wrapping_add(self.firsts[lane] as usize)
    }
}

impl Gather {
    /// Eight rows of this width are on the stack while they are added.
    pub const WIDEST: usize = 256;

    /// `args` starts with the shared array, a private array that has each row's first index, and the private array of
    /// the rows. Like loads and stores it heeds the mask and the array's ends.
    ///
    /// # Safety
    /// As for [`Routine::run`](super::Routine::run).
    pub(super) unsafe fn run(&self, args: &[u64; 6], mask: u64) {
        // SAFETY: the caller's, and each variant runs on a processor that has its features.
        unsafe {
            match Isa::detect() {
                #[cfg(target_arch = "x86_64")]
                Isa::Avx512 => self.run_avx512(args, mask),
                #[cfg(target_arch = "x86_64")]
                Isa::Avx2 => self.run_avx2(args, mask),
                Isa::Baseline => self.by_octets::<[f64; 8]>(args, mask),
            }
        }
    }

    /// # Safety
    /// As for [`Self::run`].
    pub(super) unsafe fn announce(&self, args: &[u64; 6], mask: u64, watcher: Watcher) {
        let (shared, private) = if self.adds { (Touch::Add, Touch::Read) } else { (Touch::Read, Touch::Write) };
        live_lanes(mask).for_each(|lane| watcher(Touch::Read, (args[1] as *mut u64).wrapping_add(lane), 1));
        let visit = |element: Option<*mut f64>, own: *mut f64| {
            element.into_iter().for_each(|element| watcher(shared, element.cast(), 1));
            watcher(private, own.cast(), 1);
        };
        // SAFETY: the caller's.
        unsafe { self.each_element(args, mask, visit) }
    }

    /// Visits each element of the live lanes' rows, unless it is out of range, with its private twin.
    #[inline(always)]
    unsafe fn each_element(&self, args: &[u64; 6], mask: u64, visit: impl Fn(Option<*mut f64>, *mut f64)) {
        let [shared, firsts, private, ..] = *args;
        for lane in live_lanes(mask) {
            // SAFETY: the caller's.
            let first = unsafe { *(firsts as *const u64).add(lane) };
            for column in 0..self.width {
                let index = first.wrapping_add(column as u64);
                let element = (index < self.len as u64).then(|| (shared as *mut f64).wrapping_add(index as usize));
                visit(element, (private as *mut f64).wrapping_add(column * LANES + lane));
            }
        }
    }

    #[inline(never)]
    unsafe fn by_elements(self, args: &[u64; 6], mask: u64) {
        // SAFETY: the caller's.
        unsafe {
            self.each_element(args, mask, |element, own| match element {
                Some(element) if self.adds => *element += *own,
                None if self.adds => {}
                _ => *own = element.map_or(0.0, |element| *element),
            });
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx2,fma")]
    unsafe fn run_avx512(&self, args: &[u64; 6], mask: u64) {
        // SAFETY: the caller's.
        unsafe { self.by_octets::<std::arch::x86_64::__m512d>(args, mask) }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma")]
    unsafe fn run_avx2(&self, args: &[u64; 6], mask: u64) {
        // SAFETY: the caller's.
        unsafe { self.by_octets::<[std::arch::x86_64::__m256d; 2]>(args, mask) }
    }

    #[inline(always)]
    unsafe fn by_octets<O: Octet>(&self, args: &[u64; 6], mask: u64) {
        // With a width that is known, the loops over a row's vectors are written out.
        // SAFETY: the caller's.
        unsafe {
            match self.width {
                4 => Self { width: 4, ..*self }.block::<O>(args, mask),
                8 => Self { width: 8, ..*self }.block::<O>(args, mask),
                16 => Self { width: 16, ..*self }.block::<O>(args, mask),
                _ => self.block::<O>(args, mask),
            }
        }
    }

    #[inline(always)]
    unsafe fn block<O: Octet>(self, args: &[u64; 6], mask: u64) {
        /// The rows of this many lanes are on their way while eight are moved, unless the array has so few words.
        const AHEAD: usize = 16;
        const CACHED: usize = 1 << 15;
        let (shared, private) = (args[0] as *mut f64, args[2] as *mut u64);
        // SAFETY: the caller's.
        let firsts = unsafe { &*(args[1] as *const [u64; LANES]) };
        let starts = (self.len + 1).saturating_sub(self.width) as u64;
        let are_in_range = |firsts: &[u64]| firsts.iter().fold(true, |all, &first| all & (first < starts));
        let is_whole = mask == u64::MAX && are_in_range(firsts);
        let mut fetched = if self.len > CACHED { 0 } else { LANES };
        for (octet, lane) in firsts.as_chunks::<8>().0.iter().zip((0..).step_by(8)) {
            while fetched < LANES.min(lane + 8 + AHEAD) {
                self.fetch(shared.wrapping_add(firsts[fetched] as usize));
                fetched += 1;
            }
            let (rows, own) = (Picked { shared, firsts: octet }, private.wrapping_add(lane));
            // SAFETY: the caller's. Whole rows are moved only where all eight are live and in range.
            unsafe {
                match (is_whole || ((mask >> lane) as u8 == u8::MAX && are_in_range(octet)), self.adds) {
                    (false, _) => self.by_elements(args, mask & 0xff << lane),
                    (true, false) => self.load::<O>(rows, own),
                    (true, true) => self.add::<O>(rows, own),
                }
            }
        }
    }

    #[inline(always)]
    fn fetch(self, row: *mut f64) {
        for line in 0..self.width.div_ceil(8) {
            prefetch(row.wrapping_add(8 * line));
        }
        prefetch(row.wrapping_add(self.width - 1));
    }

    /// The columns in whole vectors, and a bit for each of the rest.
    fn split(self) -> (usize, u8) {
        (self.width / 8 * 8, (1 << (self.width % 8)) - 1)
    }

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the indices are those of registers, once unrolled")]
    unsafe fn load<O: Octet>(self, rows: Picked, own: *mut u64) {
        let (whole, rest) = self.split();
        // SAFETY: the caller's.
        unsafe {
            let mut tile = [O::splat(0); 8];
            for column in (0..whole / 8).map(|vector| 8 * vector) {
                for k in 0..8 {
                    tile[k] = O::load(rows.row(k).add(column).cast());
                }
                tile = O::transpose(tile);
                for k in 0..8 {
                    tile[k].store(own.add((column + k) * LANES));
                }
            }
            if rest != 0 {
                for k in 0..8 {
                    tile[k] = O::load_some(rows.row(k).add(whole).cast(), rest);
                }
                tile = O::transpose(tile);
                for k in 0..8 {
                    if rest >> k & 1 == 1 {
                        tile[k].store(own.add((whole + k) * LANES));
                    }
                }
            }
        }
    }

    /// Rows may overlap, so each is added whole before the next.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the indices are those of registers, once unrolled")]
    unsafe fn add<O: Octet>(self, rows: Picked, own: *const u64) {
        let ((whole, rest), mut storage) = (self.split(), MaybeUninit::<[Lanes; Self::WIDEST / 8]>::uninit());
        let terms = storage.as_mut_ptr().cast::<u64>();
        assert!(self.width <= Self::WIDEST);
        // SAFETY: the caller's, and `terms` has a tile for every eight columns.
        unsafe {
            let (one, mut tile) = (O::splat(1f64.to_bits()), [O::splat(0); 8]);
            for column in (0..self.width.div_ceil(8)).map(|vector| 8 * vector) {
                for k in 0..8 {
                    tile[k] = O::load(own.add((column + k).min(self.width - 1) * LANES));
                }
                tile = O::transpose(tile);
                for k in 0..8 {
                    tile[k].store(terms.add(8 * (column + k)));
                }
            }
            for k in 0..8 {
                let row = rows.row(k);
                for column in (0..whole / 8).map(|vector| 8 * vector) {
                    let sums = row.add(column).cast();
                    O::load(terms.add(8 * (column + k))).mul_add(one, O::load(sums)).store(sums);
                }
                if rest != 0 {
                    let sums = row.add(whole).cast();
                    O::load(terms.add(8 * (whole + k))).mul_add(one, O::load_some(sums, rest)).store_some(sums, rest);
                }
            }
        }
    }
}
