//! The table of composite functions: those that a program calls by name, and that are no routine of their own.

use super::{Binary, Code, Num, gamma, random};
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

type Body = for<'c, 'a> fn(&[Num<'c, 'a>]) -> Num<'c, 'a>;

/// `"name" (operand: Type, …) -> Type = formula`
macro_rules! row {
    ($name:literal ($($operand:ident: $ty:ident),+) -> $result:ident = $formula:expr) => {
        Composite {
            name: $name,
            operands: &[$($ty),+],
            result: $result,
            formula: |all| {
                let [$($operand),+] = *all else { unreachable!("the checker has counted the operands") };
                $formula
            },
        }
    };
}

macro_rules! bitwise {
    ($name:literal, $operation:ident) => {
        row!($name (a: Int, b: Int) -> Int = a.join(Prim::Bits(Bitwise::$operation), b))
    };
}

pub const COMPOSITES: &[Composite] = &[
    row!("isnan" (x: Real) -> Bool = x.join(Prim::Compare(Comparison::Ne), x)),
    row!("digamma" (x: Real) -> Real = x.with(0.0).binary(Binary::Polygamma, x)),
    row!("polygamma" (order: Int, x: Real) -> Real = order.apply(Prim::ToReal).binary(Binary::Polygamma, x)),
    row!("betaln" (a: Real, b: Real) -> Real = gamma::log_beta(a, b)),
    row!("gammainc" (a: Real, x: Real) -> Real = gamma::incomplete_gamma(a, x, gamma::Tail::Lower)),
    row!("gammaincc" (a: Real, x: Real) -> Real = gamma::incomplete_gamma(a, x, gamma::Tail::Upper)),
    row!("betainc" (a: Real, b: Real, x: Real) -> Real = gamma::incomplete_beta(a, b, x)),
    row!("random_uniform" (seed: Int, counter: Int) -> Real = random::uniform(seed, counter)),
    row!("random_normal" (seed: Int, counter: Int) -> Real = random::normal(seed, counter)),
    row!("to_bits" (x: Real) -> Int = x.apply(Prim::ToBits)),
    row!("from_bits" (bits: Int) -> Real = bits.apply(Prim::FromBits)),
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

impl Composite {
    /// Applies it to scalars of the types of its operands.
    pub fn emit(&self, emit: &mut Emitter, args: &[Atom]) -> Atom {
        Code::on(emit, args, |args| (self.formula)(args).atom)
    }
}

impl PartialEq for Composite {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}
