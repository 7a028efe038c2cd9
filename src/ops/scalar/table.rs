//! The table of primitive functions.
//!
//! A row is `Variant "name" => routine, slopes;`. A slope is a formula in the operands and the result, or `flat`. It
//! must keep its relative accuracy, and so must its own derivatives: where a formula would cancel, the slope is a
//! primitive of its own, whose name starts with `_` so that no program can call it.

use super::slopes::{Slope, SlopeOf, minus, one_minus_square, slope_of};
use super::{Num, slopes};
use crate::math::{self, Isa, arc, area, bessel, exp, gamma, log, normal, power, rounding, trig};
use crate::term::Prim;
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

/// Defines an enum of functions, and the table behind it.
macro_rules! functions {
    (
        $(#[$doc:meta])* $kind:ident[$arity:literal]: $compiled:ident;
        $($(#[$note:meta])* $variant:ident $name:literal => $routine:ty, $operands:tt: $($slope:expr),+;)+
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $kind {
            $($(#[$note])* $variant),+
        }

        impl $kind {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn name(self) -> &'static str {
                [$($name),+][self as usize]
            }

            #[inline]
            pub fn routine(self) -> &'static math::$compiled {
                static ROUTINES: &[math::$compiled] = &[$(math::$compiled::of::<$routine>()),+];
                &ROUTINES[self as usize]
            }

            /// The partial derivative by each operand.
            #[allow(unused_variables)]
            pub(super) fn slopes(self) -> [Option<SlopeOf>; $arity] {
                match self {
                    $(Self::$variant => [$(functions!(@slope $operands $slope)),+]),+
                }
            }
        }
    };
    (@slope $operands:tt $slope:expr) => {
        (stringify!($slope) != "flat").then_some(slope_of!($operands => $slope))
    };
}

/// The derivative is 0 wherever there is one, or the operand is not a real quantity.
#[allow(non_upper_case_globals)]
const flat: Slope = Slope::ZERO;

/// 1 / √(2π)
const NORMAL_PEAK: f64 = FRAC_2_SQRT_PI * FRAC_1_SQRT_2 / 2.0;

use Binary::*;
use Unary::*;

functions! {
    /// A function `y` of one real `x`.
    Unary[1]: UnaryRoutine;
    Sin "sin" => trig::Sin, [x, y]: x.unary(Cos);
    Cos "cos" => trig::Cos, [x, y]: minus(x.unary(Sin));
    Tan "tan" => trig::Tan, [x, y]: 1.0 + y.square();
    Asin "asin" => arc::Asin, [x, y]: 1.0 / one_minus_square(x).sqrt();
    Acos "acos" => arc::Acos, [x, y]: minus(1.0 / one_minus_square(x).sqrt());
    Atan "atan" => arc::Atan, [x, y]: 1.0 / (1.0 + x.square());
    Sinh "sinh" => exp::Sinh, [x, y]: x.unary(Cosh);
    Cosh "cosh" => exp::Cosh, [x, y]: x.unary(Sinh);
    Tanh "tanh" => exp::Tanh, [x, y]: x.binary(TanhSlope, y);
    Asinh "asinh" => area::Asinh, [x, y]: 1.0 / x.binary(Hypot, 1.0);
    Acosh "acosh" => area::Acosh, [x, y]: 1.0 / ((x - 1.0).sqrt() * (x + 1.0).sqrt());
    Atanh "atanh" => area::Atanh, [x, y]: 1.0 / one_minus_square(x);
    Exp "exp" => exp::Exp, [x, y]: y;
    Expm1 "expm1" => exp::Expm1, [x, y]: x.exp();
    Log "log" => log::Log, [x, y]: 1.0 / x;
    Log1p "log1p" => log::Log1p, [x, y]: 1.0 / (1.0 + x);
    Sigmoid "sigmoid" => exp::Sigmoid, [x, y]: x.binary(SigmoidSlope, y);
    Softplus "softplus" => log::Softplus, [x, y]: x.unary(Sigmoid);
    Logit "logit" => area::Logit, [x, y]: 1.0 / (x * (1.0 - x));
    Erf "erf" => normal::Erf, [x, y]: FRAC_2_SQRT_PI * (-x.square()).exp();
    Erfc "erfc" => normal::Erfc, [x, y]: -FRAC_2_SQRT_PI * (-x.square()).exp();
    Erfinv "erfinv" => normal::Erfinv, [x, y]: y.square().exp() / FRAC_2_SQRT_PI;
    Ndtr "ndtr" => normal::Ndtr, [x, y]: NORMAL_PEAK * (-0.5 * x.square()).exp();
    Ndtri "ndtri" => normal::Ndtri, [x, y]: (0.5 * y.square()).exp() / NORMAL_PEAK;
    LogNdtr "log_ndtr" => normal::LogNdtr, [x, y]: x.unary(InverseMills);
    /// The normal density over its distribution function.
    InverseMills "_inverse_mills" => normal::InverseMills, [x, y]: minus(y * x.unary(MillsExcess));
    /// That plus `x`.
    MillsExcess "_mills_excess" => normal::MillsExcess, [x, y]: 1.0 - x.unary(InverseMills) * y;
    Lgamma "lgamma" => gamma::Lgamma, [x, y]: x.with(0.0).binary(Polygamma, x);
    I0e "i0e" => bessel::I0e, [x, y]: x.apply(Prim::Sign) * x.with(1.0).binary(I0eDerivative, x.abs());
    I1e "i1e" => bessel::I1e, [x, y]: slopes::of_i1e(x);
    Round "round" => rounding::Round, [x, y]: flat;
}

functions! {
    /// A function `z` of two reals `x` and `y`.
    Binary[2]: BinaryRoutine;
    Pow "pow" => power::Pow, [x, y, z]: slopes::of_power_by_base(x, y), slopes::of_power_by_exponent(x, z);
    Atan2 "atan2" => arc::Atan2, [x, y, z]: slopes::of_angle(x, y, y), minus(slopes::of_angle(x, y, x));
    Hypot "hypot" => power::Hypot, [x, y, z]: slopes::of_hypot(x, y, z), slopes::of_hypot(y, x, z);
    Xlogy "xlogy" => log::Xlogy, [x, y, z]: y.log(), x / (x.equals(0.0) & y.equals(0.0)).select(1.0, y);
    Logaddexp "logaddexp" => log::Logaddexp, [x, y, z]: slopes::share(x, y), slopes::share(y, x);
    Fmod "fmod" => rounding::Fmod, [x, y, z]: x.with(1.0), minus(((x - z) / y).unary(Round));
    Nextafter "nextafter" => rounding::Nextafter, [x, y, z]: x.with(1.0), flat;
    /// Derivative number `order + 1` of `lgamma`, for a whole order up to 100.
    Polygamma "_polygamma" => gamma::Polygamma, [order, x, z]: flat, (order + 1.0).binary(Polygamma, x);
    /// Derivative number `order` of `i0e`, from the right at 0, for a whole order from 1 to 64 and `x` ≥ 0.
    I0eDerivative "_i0e_derivative" => bessel::I0eDerivative, [order, x, z]:
        flat, (order + 1.0).binary(I0eDerivative, x);
    /// The slope of `tanh` at `x`. It is a function of `x` alone, and is told `y = tanh(x)` to save time.
    TanhSlope "_tanh_slope" => exp::TanhSlope, [x, y, z]: -2.0 * (y * z), flat;
    /// Likewise.
    SigmoidSlope "_sigmoid_slope" => exp::SigmoidSlope, [x, y, z]: minus(z * (0.5 * x).unary(Tanh)), flat;
}

impl Unary {
    pub fn scalar(self) -> extern "C" fn(f64) -> f64 {
        self.routine().entries(Isa::detect()).0
    }

    /// The same bits as [`Self::scalar`] in each lane of a mask. The result comes first, and the mask last.
    pub fn lanes(self) -> extern "C" fn(&mut math::Lanes, &math::Lanes, u64) {
        self.routine().entries(Isa::detect()).1
    }
}

impl Binary {
    pub fn scalar(self) -> extern "C" fn(f64, f64) -> f64 {
        self.routine().entries(Isa::detect()).0
    }

    /// The same bits as [`Self::scalar`] in each lane of a mask. The result comes first, and the mask last.
    pub fn lanes(self) -> extern "C" fn(&mut math::Lanes, &math::Lanes, &math::Lanes, u64) {
        self.routine().entries(Isa::detect()).1
    }
}

/// Those that a program may call, by name.
pub fn primitives() -> impl Iterator<Item = (&'static str, Prim)> {
    let unary = Unary::ALL.iter().map(|&function| (function.name(), Prim::Unary(function)));
    let binary = Binary::ALL.iter().map(|&function| (function.name(), Prim::Binary(function)));
    unary.chain(binary).filter(|(name, _)| !name.starts_with('_'))
}
