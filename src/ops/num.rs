//! Scalars of the term that is being written, with the notation of ordinary arithmetic.

use super::Code;
use super::scalar::{Binary, Unary};
use crate::term::{Atom, Comparison, Prim, Type};

/// A real, an int or a bool. Each operation on it appends a binding to its [`Code`], unless it folds.
#[derive(Clone, Copy)]
pub struct Num<'c, 'a> {
    pub atom: Atom,
    pub(super) code: &'c Code<'a>,
}

/// A [`Num`] or a constant.
pub trait Value: Copy {
    fn atom(self) -> Atom;
}

macro_rules! values {
    ($($ty:ty => $atom:expr),*) => {
        $(impl Value for $ty {
            fn atom(self) -> Atom {
                $atom(self)
            }
        })*
    };
}

values!(
    Num<'_, '_> => |num: Num| num.atom,
    Atom => std::convert::identity,
    f64 => Atom::Real,
    bool => Atom::Bool,
    i64 => Atom::Int,
    i32 => |int: i32| Atom::Int(int.into()),
    usize => |int| Atom::Int(int as i64)
);

impl Num<'_, '_> {
    /// Another value in the same term.
    pub(super) fn with(self, other: impl Value) -> Self {
        self.code.num(other)
    }

    pub(super) fn apply(self, prim: Prim) -> Self {
        self.code.prim(prim, &[self.atom])
    }

    pub(super) fn join(self, prim: Prim, other: impl Value) -> Self {
        self.code.prim(prim, &[self.atom, other.atom()])
    }

    pub(super) fn unary(self, function: Unary) -> Self {
        self.apply(Prim::Unary(function))
    }

    pub(super) fn binary(self, function: Binary, other: impl Value) -> Self {
        self.join(Prim::Binary(function), other)
    }

    fn by_type(self, on_reals: Prim, on_ints: Prim, other: impl Value) -> Self {
        self.join(if self.code.arena().type_of(self.atom) == Type::REAL { on_reals } else { on_ints }, other)
    }

    fn compare(self, comparison: Comparison, other: impl Value) -> Self {
        self.by_type(Prim::Compare(comparison), Prim::IntCompare(comparison), other)
    }

    pub(super) fn equals(self, other: impl Value) -> Self {
        self.compare(Comparison::Eq, other)
    }

    pub(super) fn is_below(self, other: impl Value) -> Self {
        self.compare(Comparison::Lt, other)
    }

    pub(super) fn is_above(self, other: impl Value) -> Self {
        self.with(other).is_below(self)
    }

    pub(super) fn is_at_least(self, other: impl Value) -> Self {
        self.with(other).compare(Comparison::Le, self)
    }

    /// One of two values that have both been computed, by this condition.
    pub(super) fn select(self, yes: impl Value, no: impl Value) -> Self {
        self.code.prim(Prim::Select, &[self.atom, yes.atom(), no.atom()])
    }

    /// Like [`Self::select`], but only the arm taken is computed and differentiated.
    pub(super) fn branch(self, yes: impl FnOnce() -> Self, no: impl FnOnce() -> Self) -> Self {
        match self.atom {
            Atom::Bool(true) => yes(),
            Atom::Bool(false) => no(),
            _ => self.code.branch(self, yes, no),
        }
    }

    /// `step(1, step(2, … step(n, innermost)))`, where `n` is this real, truncated.
    pub(super) fn nest(self, innermost: impl Value, step: impl Fn(Self, Self) -> Self) -> Self {
        let count = self.apply(Prim::ToInt);
        let outwards = |done: Self, [inner]: [Self; 1]| [step((count - done).apply(Prim::ToReal), inner)];
        let [outermost] = self.code.fold(0, count, [self.with(innermost)], outwards);
        outermost
    }

    pub(super) fn min(self, other: impl Value) -> Self {
        self.by_type(Prim::Min, Prim::IntMin, other)
    }

    pub(super) fn max(self, other: impl Value) -> Self {
        self.by_type(Prim::Max, Prim::IntMax, other)
    }

    pub(super) fn abs(self) -> Self {
        self.apply(Prim::Abs)
    }

    pub(super) fn sqrt(self) -> Self {
        self.apply(Prim::Sqrt)
    }

    pub(super) fn square(self) -> Self {
        self.apply(Prim::Square)
    }

    pub(super) fn exp(self) -> Self {
        self.unary(Unary::Exp)
    }

    pub(super) fn log(self) -> Self {
        self.unary(Unary::Log)
    }

    pub(super) fn pow(self, exponent: impl Value) -> Self {
        self.binary(Binary::Pow, exponent)
    }

    /// Its value, with no derivative.
    pub(super) fn frozen(self) -> Self {
        self.apply(Prim::StopGradient)
    }

    /// Itself, but 1 in place of 0: a divisor for a quotient that is not used then.
    pub(super) fn or_one(self) -> Self {
        self.equals(0.0).select(1.0, self)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $on_reals:ident $on_ints:ident),*) => {
        $(impl<T: Value> std::ops::$name<T> for Num<'_, '_> {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                self.by_type(Prim::$on_reals, Prim::$on_ints, other)
            }
        })*
    };
}

operators!(Add add Add IntAdd, Sub sub Sub IntSub, Mul mul Mul IntMul, Div div Div IntDiv);
operators!(BitAnd bitand And And, BitOr bitor Or Or);

macro_rules! operators_on_constants {
    ($($name:ident $method:ident),*) => {
        $(impl<'c, 'a> std::ops::$name<Num<'c, 'a>> for f64 {
            type Output = Num<'c, 'a>;

            fn $method(self, other: Num<'c, 'a>) -> Num<'c, 'a> {
                other.with(self).join(Prim::$name, other)
            }
        })*
    };
}

operators_on_constants!(Add add, Sub sub, Mul mul, Div div);

impl std::ops::Neg for Num<'_, '_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.apply(Prim::Neg)
    }
}
