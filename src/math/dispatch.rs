//! Compiles every routine for every instruction set, and picks the set that this processor runs.

#![allow(unsafe_code)]

use std::sync::LazyLock;

use super::routine::{self, Routine};
use super::{Binary, Lanes, Unary, arc, erf, exp, gamma, log, power, trig};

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
        static WIDEST: LazyLock<Isa> = LazyLock::new(|| Isa::available()[0]);
        *WIDEST
    }

    /// Widest first.
    pub(super) fn available() -> &'static [Self] {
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

type UnaryEntries = (extern "C" fn(f64) -> f64, extern "C" fn(&mut Lanes, &Lanes, u64));
type BinaryEntries = (extern "C" fn(f64, f64) -> f64, extern "C" fn(&mut Lanes, &Lanes, &Lanes, u64));

/// Defines `$function::entries`, which gives the scalar and the lane entry point of each variant's routine.
macro_rules! entry_points {
    (
        $function:ident[$arity:literal]($($arg:ident: $real:ty | $block:ty),+) -> $entries:ty;
        $($variant:ident => $routine:ty,)+
    ) => {
        impl $function {
            /// `isa` must be one of [`Isa::available`].
            #[inline]
            pub(super) fn entries(self, isa: Isa) -> $entries {
                type Unchecked =
                    (unsafe extern "C" fn($($real),+) -> f64, unsafe extern "C" fn(&mut Lanes, $($block),+, u64));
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
                        static TABLE: &[Unchecked] = &[$((scalar::<$routine>, lanes::<$routine>)),+];
                        TABLE
                    }};
                }
                let table = match isa {
                    #[cfg(target_arch = "x86_64")]
                    Isa::Avx512 => compiled!(target_feature(enable = "avx512f,avx512dq,avx512vl,avx512bw,avx2,fma")),
                    #[cfg(target_arch = "x86_64")]
                    Isa::Avx2 => compiled!(target_feature(enable = "avx2,fma")),
                    Isa::Baseline => compiled!(inline(never)),
                };
                const {
                    let (order, mut row) = ([$(Self::$variant),+], 0);
                    while row < order.len() {
                        assert!(order[row] as usize == row, "rows follow the order of the enum");
                        row += 1;
                    }
                }
                // Fails to compile if a variant has no row.
                let ($(Self::$variant)|+) = self;
                // SAFETY: these functions are unsafe only for needing `isa`, which this processor has.
                unsafe { std::mem::transmute::<Unchecked, $entries>(table[self as usize]) }
            }
        }
    };
}

entry_points! {
    Unary[1](x: f64 | &Lanes) -> UnaryEntries;
    Sin => trig::Sin,
    Cos => trig::Cos,
    Tan => trig::Tan,
    Asin => arc::Asin,
    Acos => arc::Acos,
    Atan => arc::Atan,
    Sinh => exp::Sinh,
    Cosh => exp::Cosh,
    Tanh => exp::Tanh,
    Exp => exp::Exp,
    Expm1 => exp::Expm1,
    Log => log::Log,
    Log1p => log::Log1p,
    Erf => erf::Erf,
    Lgamma => gamma::Lgamma,
    Sigmoid => exp::Sigmoid,
    Softplus => log::Softplus,
}

entry_points! {
    Binary[2](x: f64 | &Lanes, y: f64 | &Lanes) -> BinaryEntries;
    Pow => power::Pow,
    Atan2 => arc::Atan2,
    Hypot => power::Hypot,
    Polygamma => gamma::Polygamma,
}
