//! The operations on scalars, and the reductions.

use crate::ops::Binary;
use crate::ops::scalar::Composite;
use crate::term::{Comparison, Prim, Reduce, Scalar};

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
    Not,
    Compare(Comparison),
    /// One that gives a real, whatever its operands are.
    Real(Prim),
    Composite(&'static Composite),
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

impl Pointwise {
    pub const DIV: Self = Self::Real(Prim::Div);
    pub const POW: Self = Self::Real(Prim::Binary(Binary::Pow));

    pub fn arity(self) -> usize {
        match self {
            Self::Real(prim) => prim.arity(),
            Self::Composite(function) => function.operands.len(),
            Self::Neg | Self::Abs | Self::ToInt | Self::ToReal | Self::Not => 1,
            _ => 2,
        }
    }

    pub fn accepts(self, position: usize, operand: Scalar) -> bool {
        match self {
            Self::Composite(function) if function.operands[position] == Scalar::Int => operand == Scalar::Int,
            Self::ToInt | Self::Compare(_) => true,
            Self::Not => operand == Scalar::Bool,
            Self::FloorDiv | Self::Mod => operand == Scalar::Int,
            _ => operand != Scalar::Bool,
        }
    }

    /// The type of the result, for operands that it accepts.
    pub fn result(self, mut operands: impl Iterator<Item = Scalar>) -> Scalar {
        match self {
            Self::Composite(function) => function.result,
            Self::ToInt => Scalar::Int,
            Self::Not | Self::Compare(_) => Scalar::Bool,
            Self::ToReal | Self::Real(_) => Scalar::Real,
            _ => operands.find(|&operand| operand == Scalar::Real).unwrap_or(Scalar::Int),
        }
    }
}
