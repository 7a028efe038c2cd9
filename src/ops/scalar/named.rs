//! The scalar functions that a program calls by name.

use super::{Binary, Formula, Unary, gamma, random, write};
use crate::term::Scalar::{self, Bool, Int, Real};
use crate::term::{Atom, Bitwise, Comparison, Emitter, Prim};

/// A function of scalars that cannot fail.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Named {
    Unary(Unary),
    Binary(Binary),
    /// A row of [`COMPOSITES`].
    Composite(usize),
}

/// Its name, its operands, its result and its formula.
struct Composite(&'static str, &'static [Scalar], Scalar, for<'w> fn(&[Formula<'w>]) -> Formula<'w>);

macro_rules! bitwise {
    ($name:literal, $operation:ident) => {
        Composite($name, &[Int; 2], Int, |x| x[0].join(Prim::Bits(Bitwise::$operation), x[1]))
    };
}

const COMPOSITES: &[Composite] = &[
    Composite("isnan", &[Real], Bool, |x| x[0].join(Prim::Compare(Comparison::Ne), x[0])),
    Composite("digamma", &[Real], Real, |x| x[0].with(0.0).binary(Binary::Polygamma, x[0])),
    Composite("polygamma", &[Int, Real], Real, |x| x[0].apply(Prim::ToReal).binary(Binary::Polygamma, x[1])),
    Composite("betaln", &[Real; 2], Real, |x| gamma::log_beta(x[0], x[1])),
    Composite("gammainc", &[Real; 2], Real, |x| gamma::incomplete_gamma(x[0], x[1], gamma::Tail::Lower)),
    Composite("gammaincc", &[Real; 2], Real, |x| gamma::incomplete_gamma(x[0], x[1], gamma::Tail::Upper)),
    Composite("betainc", &[Real; 3], Real, |x| gamma::incomplete_beta(x[0], x[1], x[2])),
    Composite("random_uniform", &[Int; 2], Real, |x| random::uniform(x[0], x[1])),
    Composite("random_normal", &[Int; 2], Real, |x| random::normal(x[0], x[1])),
    Composite("to_bits", &[Real], Int, |x| x[0].apply(Prim::ToBits)),
    Composite("from_bits", &[Int], Real, |x| x[0].apply(Prim::FromBits)),
    bitwise!("bit_and", And),
    bitwise!("bit_or", Or),
    bitwise!("bit_xor", Xor),
    bitwise!("shift_left", ShiftLeft),
    bitwise!("shift_right", ShiftRight),
    bitwise!("shift_right_logical", ShiftRightLogical),
    bitwise!("wrapping_add", Add),
    bitwise!("wrapping_sub", Sub),
    bitwise!("wrapping_mul", Mul),
];

impl Named {
    pub fn all() -> impl Iterator<Item = Self> {
        let unary = Unary::ALL.iter().copied().map(Self::Unary);
        let primitives = unary.chain(Binary::ALL.iter().copied().map(Self::Binary));
        primitives.filter(|named| !named.name().starts_with('_')).chain((0..COMPOSITES.len()).map(Self::Composite))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Unary(function) => function.name(),
            Self::Binary(function) => function.name(),
            Self::Composite(row) => COMPOSITES[row].0,
        }
    }

    pub fn operands(self) -> &'static [Scalar] {
        match self {
            Self::Unary(_) => &[Real],
            Self::Binary(_) => &[Real; 2],
            Self::Composite(row) => COMPOSITES[row].1,
        }
    }

    pub fn result(self) -> Scalar {
        if let Self::Composite(row) = self { COMPOSITES[row].2 } else { Real }
    }

    /// The primitive that it is, unless it is composite.
    pub fn prim(self) -> Option<Prim> {
        match self {
            Self::Unary(function) => Some(Prim::Unary(function)),
            Self::Binary(function) => Some(Prim::Binary(function)),
            Self::Composite(_) => None,
        }
    }

    /// Applies it to scalars of the types of its operands.
    pub fn emit(self, emit: &mut Emitter, args: &[Atom]) -> Atom {
        match self {
            Self::Unary(function) => emit.prim(Prim::Unary(function), args),
            Self::Binary(function) => emit.prim(Prim::Binary(function), args),
            Self::Composite(row) => write(emit, args, |args| COMPOSITES[row].3(args).atom),
        }
    }
}
