//! The `native` backend: kernels written as C, compiled by the system's compiler, and loaded.
//!
//! - `units` chooses the kernels that are worth compiling, and groups them;
//! - `survey` finds the `facts` of a kernel, `schedule` gathers its statements into fused loops, and `emit` writes those as C that
//!   follows `prelude.h`;
//! - `build` turns that [`Source`] into a [`Library`], from the `cache` or by way of the `compiler`;
//! - `library` calls the result, and serves its calls back.
//!
//! Invariant: the C holds numbers and generated names alone, and gives the bits that the `vector` backend gives.

mod build;
mod cache;
mod compiler;
mod emit;
mod facts;
mod library;
mod schedule;
mod survey;
#[cfg(test)]
mod tests;
mod units;

pub use build::{Build, Toolchain};
pub use library::Library;
pub use units::units;

use super::{Kernel, Routine, Stmt};
use crate::error::Span;
use crate::math::Isa;
use crate::term::{Check, Prim};
use std::sync::Arc;

/// Measured with GCC 12.
const COMPILER_SECONDS: f64 = 0.06;
const COMPILER_SECONDS_PER_LINE: f64 = 2.5e-4;

/// The vector registers that the C is written for.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    /// The lanes in each, and their number.
    width: usize,
    registers: usize,
    flags: &'static [&'static str],
}

impl Target {
    #[cfg(target_arch = "x86_64")]
    const AVX512: Self = Self {
        width: 8,
        registers: 32,
        flags: &["-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw", "-mfma", "-mpopcnt", "-mbmi", "-mbmi2"],
    };
    #[cfg(target_arch = "x86_64")]
    const AVX2: Self = Self { width: 4, registers: 16, flags: &["-mavx2", "-mfma", "-mpopcnt"] };
    const NEON: Self = Self { width: 2, registers: 32, flags: &[] };

    /// Without an FMA instruction, the C would need the C library's.
    fn detect() -> Option<Self> {
        match Isa::detect() {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 if is_x86_feature_detected!("bmi2") => Some(Self::AVX512),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 | Isa::Avx2 => Some(Self::AVX2),
            Isa::Baseline => cfg!(target_arch = "aarch64").then_some(Self::NEON),
        }
    }

    fn has_mask_registers(self) -> bool {
        self.width == 8
    }
}

/// What the C asks of Rust, at one of its calls of `call`.
#[derive(Clone)]
enum Site {
    /// The check has failed, on these two words.
    Check(Check, Span),
    Cancelled,
    Fork {
        fork: super::Job,
        args: usize,
        results: usize,
    },
    Routine(Arc<Routine>),
}

/// What the numbers in the C stand for.
#[derive(Clone, Default)]
struct Links {
    sites: Vec<Site>,
    /// The addresses of math routines.
    math: Vec<usize>,
    routines: Vec<(Prim, bool)>,
}

impl Links {
    /// The place of a routine in the context's `math`.
    fn routine(&mut self, prim: Prim, lanes: bool) -> usize {
        self.routines.iter().position(|&known| known == (prim, lanes)).unwrap_or_else(|| {
            self.routines.push((prim, lanes));
            self.math.push(match (prim, lanes) {
                (Prim::Unary(function), false) => function.scalar() as usize,
                (Prim::Unary(function), true) => function.lanes() as usize,
                (Prim::Binary(function), false) => function.scalar() as usize,
                (Prim::Binary(function), true) => function.lanes() as usize,
                _ => unreachable!("{prim:?} is not a math routine"),
            });
            self.math.len() - 1
        })
    }
}

/// The C of some kernels.
pub struct Source {
    text: String,
    target: Target,
    links: Links,
    compile_seconds: f64,
    /// For each kernel that is in the text, the blocks and the words that it needs of a frame.
    needs: Vec<Option<(usize, usize)>>,
}

impl Source {
    /// Writes the kernels with these numbers, or says why it cannot.
    pub fn new(kernels: &[Kernel], unit: &[usize]) -> Result<Self, String> {
        let target = Target::detect().ok_or("it needs x86-64 with AVX2 and FMA, or AArch64")?;
        Ok(Self::for_target(kernels, unit, target))
    }

    fn for_target(kernels: &[Kernel], unit: &[usize], target: Target) -> Self {
        let _span = tracing::debug_span!("pass", name = "write C").entered();
        let mut text = String::new();
        let (mut links, mut needs) = (Links::default(), vec![None; kernels.len()]);
        for &number in unit {
            let homes = emit::emit(&kernels[number], number, target, &mut links, &mut text);
            needs[number] = Some((homes, kernels[number].results.len()));
        }
        let compile_seconds = COMPILER_SECONDS + COMPILER_SECONDS_PER_LINE * text.lines().count() as f64;
        let text = format!("#define WIDTH {}\n{}{text}", target.width, include_str!("prelude.h"));
        Self { text, target, links, compile_seconds, needs }
    }

    /// About how long the compiler will take over it.
    pub fn compile_seconds(&self) -> f64 {
        self.compile_seconds
    }
}

impl Kernel {
    /// The number of its statements, those within others included.
    pub fn size(&self) -> usize {
        count(&self.body, |_| true)
    }

    pub fn has_loop(&self) -> bool {
        count(&self.body, |stmt| matches!(stmt, Stmt::For { .. } | Stmt::While { .. } | Stmt::Blocks { .. })) > 0
    }
}

fn count(body: &[Stmt], counts: fn(&Stmt) -> bool) -> usize {
    let within = |stmt: &Stmt| stmt.bodies().into_iter().map(|inner| count(inner, counts)).sum::<usize>();
    body.iter().map(|stmt| usize::from(counts(stmt)) + within(stmt)).sum()
}
