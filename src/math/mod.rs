//! The transcendental functions, each defined once for scalars, lanes and compiled kernels alike.
//!
//! A function is a [`routine::Routine`]: scalar code made of IEEE operations and explicit FMAs, whose result therefore
//! has the same bits however it is compiled. `dispatch` compiles each one for each instruction set, both on its own and
//! as a loop over lanes that the compiler vectorises.
//!
//! `docs/functions.md` has the measured errors. Every NaN is `f64::NAN`.

pub mod arc;
pub mod area;
pub mod bessel;
mod dispatch;
pub mod exp;
mod float;
pub mod gamma;
pub mod log;
pub mod normal;
pub mod power;
pub mod rounding;
mod routine;
mod tables;
pub mod trig;

pub use dispatch::{BinaryRoutine, Isa, UnaryRoutine, vectorised};

/// Iterations that a lane kernel runs at once.
pub const LANES: usize = 64;

/// One real per lane.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);
