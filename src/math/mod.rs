//! The transcendental functions, each defined once for scalars, lanes and compiled kernels alike.
//!
//! A function is a [`routine::Routine`]: scalar code made of IEEE operations and explicit FMAs, whose result therefore
//! has the same bits however it is compiled. `dispatch` compiles each one for each instruction set, both on its own and
//! as a loop over lanes that the compiler vectorises.
//!
//! Results are within 2 ulp, except those of `gamma`, which states its own bounds. Every NaN is `f64::NAN`.

mod arc;
mod dispatch;
mod erf;
mod exp;
mod float;
mod gamma;
mod log;
mod power;
mod routine;
mod tables;
#[cfg(test)]
mod tests;
mod trig;

pub use dispatch::Isa;

/// Iterations that a lane kernel runs at once.
pub const LANES: usize = 64;

/// One real per lane.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Expm1,
    Log,
    Log1p,
    Erf,
    Lgamma,
    Sigmoid,
    Softplus,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Pow,
    Atan2,
    Hypot,
    /// `polygamma(order, x)`: derivative number `order + 1` of `lgamma`. The order is a whole number up to 100.
    Polygamma,
}

impl Unary {
    pub fn scalar(self) -> extern "C" fn(f64) -> f64 {
        self.entries(Isa::detect()).0
    }

    /// The same bits as [`Self::scalar`] in each lane of a mask. The result comes first, and the mask last.
    pub fn lanes(self) -> extern "C" fn(&mut Lanes, &Lanes, u64) {
        self.entries(Isa::detect()).1
    }
}

impl Binary {
    pub fn scalar(self) -> extern "C" fn(f64, f64) -> f64 {
        self.entries(Isa::detect()).0
    }

    /// The same bits as [`Self::scalar`] in each lane of a mask. The result comes first, and the mask last.
    pub fn lanes(self) -> extern "C" fn(&mut Lanes, &Lanes, &Lanes, u64) {
        self.entries(Isa::detect()).1
    }
}
