//! Compiles every routine for every instruction set, and picks the set that this processor runs.
//!
//! `pulp` dispatches a closure at each call. Generated C needs the address of an `extern "C"` function for one set.

#![allow(unsafe_code)]

use once_cell::race::OnceRef;

use super::Lanes;
use super::routine::{self, Routine};

/// An instruction set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isa {
    /// AVX-512 F, DQ, VL and BW, and all of [`Self::Avx2`].
    #[cfg(target_arch = "x86_64")]
    Avx512,
    /// AVX2 and FMA.
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// What the target always has: NEON on AArch64, and SSE2 with FMA emulated on x86-64.
    Baseline,
}

impl Isa {
    /// The widest set that this processor has.
    #[inline]
    pub fn detect() -> Self {
        // Threads may race to fill it, so a forked child never finds it locked.
        static WIDEST: OnceRef<Isa> = OnceRef::new();
        *WIDEST.get_or_init(|| &Isa::available()[0])
    }

    /// Widest first.
    pub(crate) fn available() -> &'static [Self] {
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::is_x86_feature_detected as has;
            if has!("avx2") && has!("fma") {
                let avx512 = has!("avx512f") && has!("avx512dq") && has!("avx512vl") && has!("avx512bw");
                return if avx512 {
                    &[Self::Avx512, Self::Avx2, Self::Baseline]
                } else {
                    &[Self::Avx2, Self::Baseline]
                };
            }
        }
        &[Self::Baseline]
    }
}

/// Runs a closure that is compiled for the widest set, as is all that it surely inlines: it must be marked
/// `#[inline(always)]`, and a `mul_add` belongs in a plain `for`. Rust reorders and fuses no arithmetic on reals, so the
/// bits are the same for every set.
#[inline]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx512dq,avx512vl,avx512bw,avx2,fma")]
    fn avx512<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma")]
    fn avx2<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    match Isa::detect() {
        // SAFETY, for both: the processor has the set.
        #[cfg(target_arch = "x86_64")]
        Isa::Avx512 => unsafe { avx512(work) },
        #[cfg(target_arch = "x86_64")]
        Isa::Avx2 => unsafe { avx2(work) },
        Isa::Baseline => work(),
    }
}

const ISAS: usize = Isa::Baseline as usize + 1;

/// Defines the type of a routine that has been compiled for each instruction set, on its own and for lanes.
macro_rules! compiled_routine {
    ($name:ident[$arity:literal]($($arg:ident: $real:ty | $block:ty),+)) => {
        pub struct $name(
            [(unsafe extern "C" fn($($real),+) -> f64, unsafe extern "C" fn(&mut Lanes, $($block),+, u64)); ISAS],
        );

        impl $name {
            pub const fn of<R: Routine<$arity>>() -> Self {
                macro_rules! compiled {
                    ($attribute:meta) => {{
                        #[$attribute]
                        extern "C" fn scalar<R: Routine<$arity>>($($arg: $real),+) -> f64 {
                            routine::scalar::<R, $arity>([$($arg),+])
                        }
                        #[$attribute]
                        extern "C" fn lanes<R: Routine<$arity>>(out: &mut Lanes, $($arg: $block),+, mask: u64) {
                            routine::lanes::<R, $arity>(out, [$($arg),+], mask)
                        }
                        (scalar::<R>, lanes::<R>)
                    }};
                }
                // In the order of `Isa`.
                Self([
                    #[cfg(target_arch = "x86_64")]
                    compiled!(target_feature(enable = "avx512f,avx512dq,avx512vl,avx512bw,avx2,fma")),
                    #[cfg(target_arch = "x86_64")]
                    compiled!(target_feature(enable = "avx2,fma")),
                    compiled!(inline(never)),
                ])
            }

            /// The scalar and the lane entry point. `isa` must be one of [`Isa::available`].
            #[inline]
            #[allow(clippy::missing_transmute_annotations)]
            pub fn entries(
                &self,
                isa: Isa,
            ) -> (extern "C" fn($($real),+) -> f64, extern "C" fn(&mut Lanes, $($block),+, u64)) {
                // SAFETY: these functions are unsafe only for needing `isa`, which this processor has.
                unsafe { std::mem::transmute(self.0[isa as usize]) }
            }
        }
    };
}

compiled_routine!(UnaryRoutine[1](x: f64 | &Lanes));
compiled_routine!(BinaryRoutine[2](x: f64 | &Lanes, y: f64 | &Lanes));
