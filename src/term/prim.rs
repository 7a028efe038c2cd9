//! Scalar primitives, reductions and checks, with the one meaning that every evaluator gives them.

use super::{Arena, Atom, Scalar, Type};
use crate::ops::{Binary, Unary};
use std::cmp::Ordering;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Prim {
    Add,
    Sub,
    Mul,
    Div,
    Neg,
    Square,
    Sqrt,
    Abs,
    Sign,
    Floor,
    Ceil,
    /// NaN if either operand is; so is `Max`.
    Min,
    Max,
    Unary(Unary),
    Binary(Binary),
    /// `u +. v`, on tangents.
    Plus,
    /// `w *. u`: a primal factor times a tangent. Apart from `Mul`, since a careful run takes 0 × ∞ here as 0.
    Scale,
    /// `guard(a, b)` is `a`, but 0 where `b` is 0 and `a` is not finite: the care in a careful `*.`.
    Guard,
    /// Its operand's value, with no derivative.
    StopGradient,
    /// `graft(a, b)` has the value of `a` and the derivative of `b`.
    Graft,
    /// The same in one derivative alone, which is taken after so many others. In those it is `a`.
    GraftAt(u8),
    /// Int arithmetic wraps; see [`Check`].
    IntAdd,
    IntSub,
    IntMul,
    /// Rounds down. Dividing by 0 gives 0; so does `IntMod`.
    IntDiv,
    IntMod,
    IntMin,
    IntMax,
    /// On the 64 bits of two ints. Analyses of indices know nothing of its result.
    Bits(Bitwise),
    Compare(Comparison),
    /// On two ints or two bools.
    IntCompare(Comparison),
    And,
    Or,
    Not,
    /// `select(c, a, b)`, at any scalar type. Both operands are computed, unlike the arms of an `if`.
    Select,
    ToReal,
    /// Truncates and saturates.
    ToInt,
    /// The same 64 bits as an int, and as a real.
    ToBits,
    FromBits,
}

/// A shift by a count outside `0..64` moves every bit out. Arithmetic wraps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Bitwise {
    And,
    Or,
    Xor,
    ShiftLeft,
    /// Copies the sign.
    ShiftRight,
    ShiftRightLogical,
    Add,
    Sub,
    Mul,
}

impl Bitwise {
    #[inline(always)]
    fn apply(self, a: u64, b: u64) -> u64 {
        let shifted = |word: u64| if b < 64 { word } else { 0 };
        match self {
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::ShiftLeft => shifted(a << (b & 63)),
            Self::ShiftRight => (a as i64 >> b.min(63)) as u64,
            Self::ShiftRightLogical => shifted(a >> (b & 63)),
            Self::Add => a.wrapping_add(b),
            Self::Sub => a.wrapping_sub(b),
            Self::Mul => a.wrapping_mul(b),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Eq,
    Ne,
    Lt,
    Le,
}

impl Comparison {
    #[inline(always)]
    pub fn holds<T: PartialOrd>(self, a: T, b: T) -> bool {
        match self {
            Self::Eq => a == b,
            Self::Ne => a != b,
            Self::Lt => a < b,
            Self::Le => a <= b,
        }
    }
}

impl Prim {
    pub fn arity(self) -> usize {
        use Prim::*;
        match self {
            Neg | Square | Sqrt | Abs | Sign | Floor | Ceil | Unary(_) | StopGradient | Not | ToReal | ToInt => 1,
            ToBits | FromBits => 1,
            Select => 3,
            _ => 2,
        }
    }

    /// The type of the result. That of `Select` is its operands'.
    pub fn result(self) -> Option<Scalar> {
        use Prim::*;
        match self {
            Select => None,
            IntAdd | IntSub | IntMul | IntDiv | IntMod | IntMin | IntMax | Bits(_) | ToInt | ToBits => {
                Some(Scalar::Int)
            }
            Compare(_) | IntCompare(_) | And | Or | Not => Some(Scalar::Bool),
            _ => Some(Scalar::Real),
        }
    }

    pub(crate) fn result_type(self, arena: &Arena, args: &[Atom]) -> Type {
        match (self.result(), args) {
            (Some(scalar), _) => Type::Scalar(scalar),
            (None, &[_, yes, _]) => arena.type_of(yes),
            (None, _) => unreachable!("a selection has three operands"),
        }
    }

    /// Whether it weighs one flop. Indexing, comparing, selecting and converting weigh none.
    pub fn is_flop(self) -> bool {
        self.result() == Some(Scalar::Real)
            && !matches!(
                self,
                Self::Guard | Self::StopGradient | Self::Graft | Self::GraftAt(_) | Self::ToReal | Self::FromBits
            )
    }

    /// Whether the scalar fragment has it. There, even what only steers a derivative is a primitive like any other.
    pub fn is_primitive(self) -> bool {
        self.is_flop() || matches!(self, Self::StopGradient | Self::Graft)
    }

    /// The result on machine words (see [`Atom::word`]). Operands past the arity are ignored.
    #[inline(always)]
    pub fn apply(self, [a, b, c]: [u64; 3]) -> u64 {
        let (x, y) = (f64::from_bits(a), f64::from_bits(b));
        let (i, j) = (a as i64, b as i64);
        let choose = |condition: bool, yes: u64, no: u64| if condition { yes } else { no };
        match self {
            Self::Add | Self::Plus => (x + y).to_bits(),
            Self::Sub => (x - y).to_bits(),
            Self::Mul | Self::Scale => (x * y).to_bits(),
            Self::Div => (x / y).to_bits(),
            Self::Neg => (-x).to_bits(),
            Self::Square => (x * x).to_bits(),
            Self::Sqrt => x.sqrt().to_bits(),
            Self::Abs => x.abs().to_bits(),
            Self::Sign => choose(x.abs() > 0.0, 1f64.copysign(x).to_bits(), a),
            Self::Floor => x.floor().to_bits(),
            Self::Ceil => x.ceil().to_bits(),
            Self::Min => choose((x < y) | x.is_nan(), a, b),
            Self::Max => choose((x > y) | x.is_nan(), a, b),
            Self::Unary(function) => function.scalar()(x).to_bits(),
            Self::Binary(function) => function.scalar()(x, y).to_bits(),
            Self::Guard => choose((y == 0.0) & !x.is_finite(), 0, a),
            Self::StopGradient | Self::Graft | Self::GraftAt(_) | Self::ToBits | Self::FromBits => a,
            Self::IntAdd => a.wrapping_add(b),
            Self::IntSub => a.wrapping_sub(b),
            Self::IntMul => a.wrapping_mul(b),
            Self::IntDiv => floor_div_mod(i, j).0 as u64,
            Self::IntMod => floor_div_mod(i, j).1 as u64,
            Self::IntMin => i.min(j) as u64,
            Self::IntMax => i.max(j) as u64,
            Self::Bits(operation) => operation.apply(a, b),
            Self::Compare(comparison) => comparison.holds(x, y).into(),
            Self::IntCompare(comparison) => comparison.holds(i, j).into(),
            Self::And => a & b,
            Self::Or => a | b,
            Self::Not => a ^ 1,
            Self::Select => choose(a != 0, b, c),
            Self::ToReal => (i as f64).to_bits(),
            Self::ToInt => x as i64 as u64,
        }
    }

    /// The result, if the operands are all constants.
    pub fn fold(self, args: &[Atom]) -> Option<Atom> {
        if let (Self::Select, &[condition, yes, no]) = (self, args) {
            return condition.word().map(|holds| if holds != 0 { yes } else { no });
        }
        Some(Atom::from_word(self.result()?, self.apply(words(args)?)))
    }
}

fn words(args: &[Atom]) -> Option<[u64; 3]> {
    let mut words = [0; 3];
    for (word, arg) in words.iter_mut().zip(args) {
        *word = arg.word()?;
    }
    Some(words)
}

#[inline(always)]
fn floor_div_mod(a: i64, b: i64) -> (i64, i64) {
    if b == 0 {
        return (0, 0);
    }
    let (quotient, remainder) = (a.wrapping_div(b), a.wrapping_rem(b));
    if remainder != 0 && (remainder < 0) != (b < 0) { (quotient - 1, remainder + b) } else { (quotient, remainder) }
}

/// How a parallel loop combines its iterations' results, which are reals or ints.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reduce {
    Sum,
    Min,
    Max,
}

impl Reduce {
    /// The primitive that combines two results, and the result of no iterations.
    pub fn monoid(self, scalar: Scalar) -> (Prim, Atom) {
        match (self, scalar) {
            (Self::Sum, Scalar::Real) => (Prim::Add, Atom::ZERO),
            (Self::Min, Scalar::Real) => (Prim::Min, Atom::Real(f64::INFINITY)),
            (Self::Max, Scalar::Real) => (Prim::Max, Atom::Real(f64::NEG_INFINITY)),
            (Self::Sum, _) => (Prim::IntAdd, Atom::Int(0)),
            (Self::Min, _) => (Prim::IntMin, Atom::Int(i64::MAX)),
            (Self::Max, _) => (Prim::IntMax, Atom::Int(i64::MIN)),
        }
    }
}

/// A condition on two operands that a run must meet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Check {
    /// `(index, length)`: the index is in range.
    Index,
    /// `(a, b)`: the int operation does not overflow.
    Add,
    Sub,
    Mul,
    /// `(a, b)`: `b` is not 0, and the quotient does not overflow.
    Div,
    /// `(x, _)`: the real truncates to an int.
    ToInt,
    /// `(start, end)`: the range of a reduction with no neutral element is not empty.
    NonEmpty,
    /// `(error, allowed)`, two reals: the point that `implicit` is given solves its equation.
    Root,
    /// Likewise: so does the solution that its iteration has found.
    Solved,
    /// `(a, b)`: it ends no run, but hands two words of a probe's report to whoever is listening.
    Note {
        site: u32,
        parts_left: u8,
    },
}

impl Check {
    /// Whether a run that fails it goes on, with a warning.
    pub fn is_advisory(self) -> bool {
        matches!(self, Self::Root | Self::Solved)
    }

    #[inline(always)]
    pub fn holds(self, a: u64, b: u64) -> bool {
        let (i, j) = (a as i64, b as i64);
        match self {
            Self::Index => a < b,
            Self::Add => i.checked_add(j).is_some(),
            Self::Sub => i.checked_sub(j).is_some(),
            Self::Mul => i.checked_mul(j).is_some(),
            Self::Div => i.checked_div(j).is_some(),
            Self::ToInt => (i64::MIN as f64..i64::MAX as f64).contains(&f64::from_bits(a)),
            Self::NonEmpty => i < j,
            // A NaN has a warning of its own.
            Self::Root | Self::Solved => f64::from_bits(a).partial_cmp(&f64::from_bits(b)) != Some(Ordering::Greater),
            Self::Note { .. } => true,
        }
    }

    /// Says why the check failed on these operands.
    pub fn explain(self, a: u64, b: u64) -> String {
        let (i, j) = (a as i64, b as i64);
        match self {
            Self::Index if i == j && j > 0 => format!("index {i} is out of range for length {j}: indices count from 0"),
            Self::Index => format!("index {i} is out of range for length {j}"),
            Self::Add => format!("{i} + {j} overflows an int"),
            Self::Sub => format!("{i} - {j} overflows an int"),
            Self::Mul => format!("{i} * {j} overflows an int"),
            Self::Div if j == 0 => format!("the int {i} is divided by zero"),
            Self::Div => format!("{i} // {j} overflows an int"),
            Self::ToInt => format!("{:?} does not fit in an int", f64::from_bits(a)),
            Self::Note { .. } => unreachable!("a note always holds"),
            Self::NonEmpty => format!("this reduction has no value over the empty range {i}..{j}"),
            Self::Root => "`implicit` is given a point where its function is far from 0, so its derivative is not \
                           that of a root"
                .into(),
            Self::Solved => "the linear solve within `implicit` did not converge, so its derivative is wrong: the \
                             function's Jacobian is singular, or badly scaled"
                .into(),
        }
    }
}
