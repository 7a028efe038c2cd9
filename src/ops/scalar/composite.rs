//! The table of composite functions: those that a program calls by name, and that are no routine of their own.

use super::{Binary, Formula, gamma, random, write};
use crate::term::Scalar::{self, Bool, Int, Real};
use crate::term::{Atom, Bitwise, Comparison, Emitter, Prim};

/// A function of scalars that cannot fail.
#[derive(Debug)]
pub struct Composite {
    pub name: &'static str,
    pub operands: &'static [Scalar],
    pub result: Scalar,
    formula: Body,
}

type Body = for<'w> fn(&[Formula<'w>]) -> Formula<'w>;

macro_rules! bitwise {
    ($name:literal, $operation:ident) => {
        row($name, &[Int; 2], Int, |x| x[0].join(Prim::Bits(Bitwise::$operation), x[1]))
    };
}

pub const COMPOSITES: &[Composite] = &[
    row("isnan", &[Real], Bool, |x| x[0].join(Prim::Compare(Comparison::Ne), x[0])),
    row("digamma", &[Real], Real, |x| x[0].with(0.0).binary(Binary::Polygamma, x[0])),
    row("polygamma", &[Int, Real], Real, |x| x[0].apply(Prim::ToReal).binary(Binary::Polygamma, x[1])),
    row("betaln", &[Real; 2], Real, |x| gamma::log_beta(x[0], x[1])),
    row("gammainc", &[Real; 2], Real, |x| gamma::incomplete_gamma(x[0], x[1], gamma::Tail::Lower)),
    row("gammaincc", &[Real; 2], Real, |x| gamma::incomplete_gamma(x[0], x[1], gamma::Tail::Upper)),
    row("betainc", &[Real; 3], Real, |x| gamma::incomplete_beta(x[0], x[1], x[2])),
    row("random_uniform", &[Int; 2], Real, |x| random::uniform(x[0], x[1])),
    row("random_normal", &[Int; 2], Real, |x| random::normal(x[0], x[1])),
    row("to_bits", &[Real], Int, |x| x[0].apply(Prim::ToBits)),
    row("from_bits", &[Int], Real, |x| x[0].apply(Prim::FromBits)),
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

const fn row(name: &'static str, operands: &'static [Scalar], result: Scalar, formula: Body) -> Composite {
    Composite { name, operands, result, formula }
}

impl Composite {
    /// Applies it to scalars of the types of its operands.
    pub fn emit(&self, emit: &mut Emitter, args: &[Atom]) -> Atom {
        write(emit, args, |args| (self.formula)(args).atom)
    }
}

impl PartialEq for Composite {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}
