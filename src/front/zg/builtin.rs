//! The operators and the names that every program starts with.

use crate::math::{Binary, Unary};
use crate::term::{Atom, Prim, Reduce, Scalar};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Builtin {
    Pointwise(Pointwise),
    Reduction(Reduction),
    Dot,
    Len,
    StopGradient,
    Grad,
    Jvp,
}

/// An operation on scalars, which also applies to arrays element by element.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pointwise {
    Add,
    Sub,
    Mul,
    Neg,
    Abs,
    Min,
    Max,
    FloorDiv,
    Mod,
    ToInt,
    ToReal,
    /// One that gives a real, whatever its operands are.
    Real(Prim),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reduction {
    Sum,
    Prod,
    LogSumExp,
    /// `min` or `max`
    Best(Reduce),
    /// `argmin` or `argmax`
    BestIndex(Reduce),
}

pub const CONSTANTS: [(&str, Atom); 4] = [
    ("pi", Atom::Real(std::f64::consts::PI)),
    ("inf", Atom::Real(f64::INFINITY)),
    ("true", Atom::Bool(true)),
    ("false", Atom::Bool(false)),
];

pub const BUILTINS: &[(&str, Builtin)] = &[
    ("sin", unary(Unary::Sin)),
    ("cos", unary(Unary::Cos)),
    ("tan", unary(Unary::Tan)),
    ("asin", unary(Unary::Asin)),
    ("acos", unary(Unary::Acos)),
    ("atan", unary(Unary::Atan)),
    ("sinh", unary(Unary::Sinh)),
    ("cosh", unary(Unary::Cosh)),
    ("tanh", unary(Unary::Tanh)),
    ("exp", unary(Unary::Exp)),
    ("expm1", unary(Unary::Expm1)),
    ("log", unary(Unary::Log)),
    ("log1p", unary(Unary::Log1p)),
    ("erf", unary(Unary::Erf)),
    ("lgamma", unary(Unary::Lgamma)),
    ("sigmoid", unary(Unary::Sigmoid)),
    ("softplus", unary(Unary::Softplus)),
    ("sqrt", real(Prim::Sqrt)),
    ("sign", real(Prim::Sign)),
    ("floor", real(Prim::Floor)),
    ("ceil", real(Prim::Ceil)),
    ("atan2", real(Prim::Binary(Binary::Atan2))),
    ("hypot", real(Prim::Binary(Binary::Hypot))),
    ("pow", Builtin::Pointwise(Pointwise::POW)),
    ("abs", Builtin::Pointwise(Pointwise::Abs)),
    ("int", Builtin::Pointwise(Pointwise::ToInt)),
    ("real", Builtin::Pointwise(Pointwise::ToReal)),
    ("sum", Builtin::Reduction(Reduction::Sum)),
    ("prod", Builtin::Reduction(Reduction::Prod)),
    ("logsumexp", Builtin::Reduction(Reduction::LogSumExp)),
    ("min", Builtin::Reduction(Reduction::Best(Reduce::Min))),
    ("max", Builtin::Reduction(Reduction::Best(Reduce::Max))),
    ("argmin", Builtin::Reduction(Reduction::BestIndex(Reduce::Min))),
    ("argmax", Builtin::Reduction(Reduction::BestIndex(Reduce::Max))),
    ("dot", Builtin::Dot),
    ("len", Builtin::Len),
    ("stop_gradient", Builtin::StopGradient),
    ("grad", Builtin::Grad),
    ("jvp", Builtin::Jvp),
];

const fn unary(function: Unary) -> Builtin {
    real(Prim::Unary(function))
}

const fn real(prim: Prim) -> Builtin {
    Builtin::Pointwise(Pointwise::Real(prim))
}

impl Builtin {
    pub fn name(self) -> &'static str {
        BUILTINS.iter().find(|entry| entry.1 == self).map_or("", |entry| entry.0)
    }

    /// What it means with this many arguments: `min` and `max` of two are not reductions.
    pub fn with_arguments(self, count: usize) -> Self {
        match (self, count) {
            (Self::Reduction(Reduction::Best(Reduce::Min)), 2) => Self::Pointwise(Pointwise::Min),
            (Self::Reduction(Reduction::Best(Reduce::Max)), 2) => Self::Pointwise(Pointwise::Max),
            _ => self,
        }
    }

    pub fn arity(self) -> usize {
        use Pointwise::*;
        match self {
            Self::Pointwise(Real(prim)) => prim.arity(),
            Self::Pointwise(Neg | Abs | ToInt | ToReal) | Self::Reduction(_) | Self::Len | Self::StopGradient => 1,
            Self::Pointwise(_) | Self::Dot | Self::Grad => 2,
            Self::Jvp => 3,
        }
    }
}

impl Pointwise {
    pub const DIV: Self = Self::Real(Prim::Div);
    pub const POW: Self = Self::Real(Prim::Binary(Binary::Pow));

    pub fn accepts(self, operand: Scalar) -> bool {
        match self {
            Self::ToInt => true,
            Self::FloorDiv | Self::Mod => operand == Scalar::Int,
            _ => operand != Scalar::Bool,
        }
    }

    /// The type of the result, for operands that it accepts.
    pub fn result(self, mut operands: impl Iterator<Item = Scalar>) -> Scalar {
        match self {
            Self::ToInt => Scalar::Int,
            Self::ToReal | Self::Real(_) => Scalar::Real,
            _ => operands.find(|&operand| operand == Scalar::Real).unwrap_or(Scalar::Int),
        }
    }
}
