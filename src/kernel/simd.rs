//! Eight reals in vector registers, for the loops whose speed should not be left to the vectoriser.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

/// # Safety
/// Every method needs a processor with the features of its type, and a pointer must lead to eight words.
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
