//! Eight reals in vector registers, for the loops whose speed should not be left to the vectoriser.
//!
//! `pulp`'s vectors are as wide as the machine's, so its sums would not have the one order that the generated C shares.
//! It has no transpose of 8 by 8 either, and what it could replace here is a line for each method.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

/// # Safety
/// Every method needs a processor with the features of its type, and a pointer must lead to a word for each live lane.
pub trait Octet: Copy {
    /// How many fit in registers with room to spare.
    const IN_REGISTERS: usize;

    unsafe fn splat(word: u64) -> Self;

    /// `self * factor + addend`, rounded once.
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self;

    /// `minuend - self * factor`, rounded once.
    unsafe fn sub_mul(self, factor: Self, minuend: Self) -> Self;

    /// Lane `k` takes in lane `k + 4`, then `k + 2`, then `k + 1`.
    unsafe fn total(self) -> f64;

    /// Rows become columns.
    unsafe fn transpose(rows: [Self; 8]) -> [Self; 8];

    #[inline(always)]
    unsafe fn load(words: *const u64) -> Self {
        // SAFETY: the caller's.
        unsafe { words.cast::<Self>().read_unaligned() }
    }

    #[inline(always)]
    unsafe fn store(self, words: *mut u64) {
        // SAFETY: the caller's.
        unsafe { words.cast::<Self>().write_unaligned(self) }
    }

    /// Touches the words of the live lanes alone, and has zeros in the others.
    #[inline(always)]
    unsafe fn load_some(words: *const u64, live: u8) -> Self {
        let mut all = [0; 8];
        // SAFETY: the caller's.
        live_lanes(live.into()).for_each(|lane| all[lane] = unsafe { *words.wrapping_add(lane) });
        // SAFETY: the caller's.
        unsafe { Self::load(all.as_ptr()) }
    }

    /// Touches the words of the live lanes alone.
    #[inline(always)]
    unsafe fn store_some(self, words: *mut u64, live: u8) {
        let mut all = [0; 8];
        // SAFETY: the caller's.
        unsafe {
            self.store(all.as_mut_ptr());
            live_lanes(live.into()).for_each(|lane| *words.wrapping_add(lane) = all[lane]);
        }
    }
}

impl Octet for [f64; 8] {
    const IN_REGISTERS: usize = 4;

    #[inline(always)]
    unsafe fn splat(word: u64) -> Self {
        [f64::from_bits(word); 8]
    }

    #[inline(always)]
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self {
        std::array::from_fn(|l| self[l].mul_add(factor[l], addend[l]))
    }

    #[inline(always)]
    unsafe fn sub_mul(self, factor: Self, minuend: Self) -> Self {
        std::array::from_fn(|l| (-self[l]).mul_add(factor[l], minuend[l]))
    }

    #[inline(always)]
    unsafe fn total(self) -> f64 {
        ((self[0] + self[4]) + (self[2] + self[6])) + ((self[1] + self[5]) + (self[3] + self[7]))
    }

    #[inline(always)]
    unsafe fn transpose(rows: [Self; 8]) -> [Self; 8] {
        std::array::from_fn(|column| std::array::from_fn(|row| rows[row][column]))
    }
}

// SAFETY, for each block below: the caller's.
#[cfg(target_arch = "x86_64")]
impl Octet for [__m256d; 2] {
    const IN_REGISTERS: usize = 4;

    #[inline(always)]
    unsafe fn splat(word: u64) -> Self {
        [unsafe { _mm256_set1_pd(f64::from_bits(word)) }; 2]
    }

    #[inline(always)]
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self {
        unsafe { [_mm256_fmadd_pd(self[0], factor[0], addend[0]), _mm256_fmadd_pd(self[1], factor[1], addend[1])] }
    }

    #[inline(always)]
    unsafe fn sub_mul(self, factor: Self, minuend: Self) -> Self {
        unsafe { [_mm256_fnmadd_pd(self[0], factor[0], minuend[0]), _mm256_fnmadd_pd(self[1], factor[1], minuend[1])] }
    }

    #[inline(always)]
    unsafe fn total(self) -> f64 {
        unsafe {
            let four = _mm256_add_pd(self[0], self[1]);
            let two = _mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd::<1>(four));
            _mm_cvtsd_f64(two) + _mm_cvtsd_f64(_mm_unpackhi_pd(two, two))
        }
    }

    #[inline(always)]
    unsafe fn load_some(words: *const u64, live: u8) -> Self {
        let (low, high) = (words.cast(), words.wrapping_add(4).cast());
        unsafe { [_mm256_maskload_pd(low, signs(live)), _mm256_maskload_pd(high, signs(live >> 4))] }
    }

    #[inline(always)]
    unsafe fn transpose(rows: [Self; 8]) -> [Self; 8] {
        let mut columns = rows;
        for (down, across) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let (r, c) = (4 * down, 4 * across);
            unsafe {
                let (a, b, y, z) = (rows[r][across], rows[r + 1][across], rows[r + 2][across], rows[r + 3][across]);
                let evens = (_mm256_unpacklo_pd(a, b), _mm256_unpacklo_pd(y, z));
                let odds = (_mm256_unpackhi_pd(a, b), _mm256_unpackhi_pd(y, z));
                columns[c][down] = _mm256_permute2f128_pd::<0x20>(evens.0, evens.1);
                columns[c + 1][down] = _mm256_permute2f128_pd::<0x20>(odds.0, odds.1);
                columns[c + 2][down] = _mm256_permute2f128_pd::<0x31>(evens.0, evens.1);
                columns[c + 3][down] = _mm256_permute2f128_pd::<0x31>(odds.0, odds.1);
            }
        }
        columns
    }
}

/// The low four bits, as the sign bits of four lanes.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn signs(bits: u8) -> __m256i {
    _mm256_sllv_epi64(_mm256_set1_epi64x(bits.into()), _mm256_setr_epi64x(63, 62, 61, 60))
}

// SAFETY, for each block below: the caller's.
#[cfg(target_arch = "x86_64")]
impl Octet for __m512d {
    const IN_REGISTERS: usize = 8;

    #[inline(always)]
    unsafe fn splat(word: u64) -> Self {
        unsafe { _mm512_set1_pd(f64::from_bits(word)) }
    }

    #[inline(always)]
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self {
        unsafe { _mm512_fmadd_pd(self, factor, addend) }
    }

    #[inline(always)]
    unsafe fn sub_mul(self, factor: Self, minuend: Self) -> Self {
        unsafe { _mm512_fnmadd_pd(self, factor, minuend) }
    }

    #[inline(always)]
    unsafe fn total(self) -> f64 {
        unsafe { [_mm512_castpd512_pd256(self), _mm512_extractf64x4_pd::<1>(self)].total() }
    }

    #[inline(always)]
    unsafe fn load_some(words: *const u64, live: u8) -> Self {
        unsafe { _mm512_maskz_loadu_pd(live, words.cast()) }
    }

    #[inline(always)]
    unsafe fn store_some(self, words: *mut u64, live: u8) {
        unsafe { _mm512_mask_storeu_pd(words.cast(), live, self) }
    }

    /// Three perfect shuffles of the 64 reals.
    #[inline(always)]
    unsafe fn transpose(mut rows: [Self; 8]) -> [Self; 8] {
        unsafe {
            let low = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
            let high = _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15);
            for _ in 0..3 {
                let old = rows;
                for k in 0..4 {
                    rows[2 * k] = _mm512_permutex2var_pd(old[k], low, old[k + 4]);
                    rows[2 * k + 1] = _mm512_permutex2var_pd(old[k], high, old[k + 4]);
                }
            }
        }
        rows
    }
}

/// Starts to bring an address into the cache. It need not be valid.
#[inline(always)]
pub fn prefetch(_address: *const f64) {
    // SAFETY: a prefetch never faults, and every x86-64 processor has the instruction.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}

/// The lanes of a mask, in rising order.
#[inline(always)]
pub fn live_lanes(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then_some(mask.trailing_zeros() as usize % crate::math::LANES);
        mask &= mask.wrapping_sub(1);
        lane
    })
}
