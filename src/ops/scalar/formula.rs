//! Scalar code written as Rust expressions.

use super::{Binary, Unary};
use crate::term::{Atom, Comparison, Emitter, Op, Prim, Type};
use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Neg, Sub};

/// A scalar of the term that is being written. Each operation on it appends a binding, unless it folds.
#[derive(Clone, Copy)]
pub struct Formula<'w> {
    writer: &'w dyn Writer,
    pub atom: Atom,
}

/// Appends what `body` does with `operands`.
pub fn write<T>(emit: &mut Emitter, operands: &[Atom], body: impl FnOnce(&[Formula]) -> T) -> T {
    let writer = RefCell::new(emit);
    let operands: smallvec::SmallVec<[Formula; 4]> =
        operands.iter().map(|&atom| Formula { writer: &writer, atom }).collect();
    body(&operands)
}

/// An [`Emitter`] that formulas can share, without its arena's lifetime.
trait Writer {
    fn prim(&self, prim: Prim, args: &[Atom]) -> Atom;
    fn branch(&self, condition: Atom, arms: [&dyn Fn() -> Atom; 2]) -> Atom;
    fn count_down(&self, count: Atom, first: Atom, step: &dyn Fn(Atom, Atom) -> Atom) -> Atom;
}

impl Writer for RefCell<&mut Emitter<'_>> {
    fn prim(&self, prim: Prim, args: &[Atom]) -> Atom {
        prim.fold(args).unwrap_or_else(|| self.borrow_mut().prim(prim, args))
    }

    fn branch(&self, condition: Atom, arms: [&dyn Fn() -> Atom; 2]) -> Atom {
        if let Atom::Bool(holds) = condition {
            return arms[usize::from(!holds)]();
        }
        let blocks = arms.map(|arm| {
            self.borrow_mut().open();
            let result = arm();
            self.borrow_mut().close(&[], &[result])
        });
        self.borrow_mut().bind(blocks[0].results, Op::If, &[condition], &blocks)[0]
    }

    fn count_down(&self, count: Atom, first: Atom, step: &dyn Fn(Atom, Atom) -> Atom) -> Atom {
        let (index, state) = {
            let mut emit = self.borrow_mut();
            emit.open();
            (emit.index(Atom::Int(0), count), emit.arena.var(Type::REAL))
        };
        let next = step(self.prim(Prim::IntSub, &[count, index.into()]), state.into());
        let mut emit = self.borrow_mut();
        let body = emit.close(&[index, state], &[next]);
        emit.bind(&[first], Op::For { reversed: false }, &[Atom::Int(0), count, first], &[body])[0]
    }
}

impl From<Formula<'_>> for Atom {
    fn from(formula: Formula) -> Self {
        formula.atom
    }
}

impl From<f64> for Atom {
    fn from(real: f64) -> Self {
        Self::Real(real)
    }
}

impl Formula<'_> {
    /// Another value in the same term.
    pub fn with(self, other: impl Into<Atom>) -> Self {
        Self { atom: other.into(), ..self }
    }

    pub fn apply(self, prim: Prim) -> Self {
        self.with(self.writer.prim(prim, &[self.atom]))
    }

    pub fn join(self, prim: Prim, other: impl Into<Atom>) -> Self {
        self.with(self.writer.prim(prim, &[self.atom, other.into()]))
    }

    pub fn unary(self, function: Unary) -> Self {
        self.apply(Prim::Unary(function))
    }

    pub fn binary(self, function: Binary, other: impl Into<Atom>) -> Self {
        self.join(Prim::Binary(function), other)
    }

    pub fn square(self) -> Self {
        self.apply(Prim::Square)
    }

    pub fn sqrt(self) -> Self {
        self.apply(Prim::Sqrt)
    }

    pub fn abs(self) -> Self {
        self.apply(Prim::Abs)
    }

    pub fn exp(self) -> Self {
        self.unary(Unary::Exp)
    }

    pub fn log(self) -> Self {
        self.unary(Unary::Log)
    }

    pub fn pow(self, exponent: impl Into<Atom>) -> Self {
        self.binary(Binary::Pow, exponent)
    }

    pub fn min(self, other: impl Into<Atom>) -> Self {
        self.join(Prim::Min, other)
    }

    pub fn max(self, other: impl Into<Atom>) -> Self {
        self.join(Prim::Max, other)
    }

    pub fn equals(self, other: impl Into<Atom>) -> Self {
        self.join(Prim::Compare(Comparison::Eq), other)
    }

    pub fn is_below(self, other: impl Into<Atom>) -> Self {
        self.join(Prim::Compare(Comparison::Lt), other)
    }

    pub fn is_at_least(self, other: impl Into<Atom>) -> Self {
        self.with(other).join(Prim::Compare(Comparison::Le), self)
    }

    pub fn and(self, other: Self) -> Self {
        self.join(Prim::And, other)
    }

    pub fn or(self, other: Self) -> Self {
        self.join(Prim::Or, other)
    }

    /// One of two values that have both been computed, by this condition.
    pub fn select(self, yes: impl Into<Atom>, no: impl Into<Atom>) -> Self {
        self.with(self.writer.prim(Prim::Select, &[self.atom, yes.into(), no.into()]))
    }

    /// Like [`Self::select`], but only the arm taken is computed and differentiated.
    pub fn branch(self, yes: impl Fn() -> Self, no: impl Fn() -> Self) -> Self {
        self.with(self.writer.branch(self.atom, [&|| yes().atom, &|| no().atom]))
    }

    /// `step(1, step(2, … step(n, innermost)))`, where `n` is this real, truncated.
    pub fn nest(self, innermost: impl Into<Atom>, step: impl Fn(Self, Self) -> Self) -> Self {
        let step = |n: Atom, inner: Atom| step(self.with(n).apply(Prim::ToReal), self.with(inner)).atom;
        self.with(self.writer.count_down(self.apply(Prim::ToInt).atom, innermost.into(), &step))
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl<T: Into<Atom>> $operator<T> for Formula<'_> {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                self.join(Prim::$operator, other)
            }
        }

        impl<'w> $operator<Formula<'w>> for f64 {
            type Output = Formula<'w>;

            fn $method(self, other: Formula<'w>) -> Formula<'w> {
                other.with(self).join(Prim::$operator, other)
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl Neg for Formula<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.apply(Prim::Neg)
    }
}
