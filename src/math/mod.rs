//! The transcendental functions, each defined once for scalars, lanes and compiled kernels alike.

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
    /// `polygamma(order, x)`: derivative number `order + 1` of `lgamma`. The order is a whole number.
    Polygamma,
}

impl Unary {
    pub fn scalar(self) -> extern "C" fn(f64) -> f64 {
        unimplemented!()
    }

    /// The same bits as [`Self::scalar`] in each lane. The result comes first.
    pub fn lanes(self) -> extern "C" fn(&mut Lanes, &Lanes) {
        unimplemented!()
    }
}

impl Binary {
    pub fn scalar(self) -> extern "C" fn(f64, f64) -> f64 {
        unimplemented!()
    }

    /// The same bits as [`Self::scalar`] in each lane. The result comes first.
    pub fn lanes(self) -> extern "C" fn(&mut Lanes, &Lanes, &Lanes) {
        unimplemented!()
    }
}
