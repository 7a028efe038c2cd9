//! The handles that a builder gives out, and their operators.

use super::Builder;
use super::record::{Construct, Effect, Operand};
use crate::array::Pointwise;
use crate::front::zg::ast::Operator;
use crate::term::Comparison;
use std::ops;

/// A scalar or an array in a function that is being built.
///
/// Operators and scalar functions apply element by element, and broadcast; `%` takes ints and `!` bools. An expression
/// that is made inside a closure exists only there. [`Builder::call`] reaches the functions that have no method.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Expr<'b> {
    pub(super) builder: &'b Builder,
    pub(super) operand: Operand,
}

/// An [`Expr`], or a number or a bool that stands for a constant.
pub trait IntoExpr<'b> {
    fn into_expr(self, builder: &'b Builder) -> Expr<'b>;
}

impl<'b> IntoExpr<'b> for Expr<'b> {
    fn into_expr(self, _: &'b Builder) -> Self {
        self
    }
}

macro_rules! constants {
    ($($ty:ty => $variant:ident,)*) => {$(
        impl<'b> IntoExpr<'b> for $ty {
            fn into_expr(self, builder: &'b Builder) -> Expr<'b> {
                builder.wrap(Operand::$variant(self.into()))
            }
        }
    )*};
}

constants! { f64 => Real, i32 => Int, i64 => Int, bool => Bool, }

impl<'b> IntoExpr<'b> for usize {
    fn into_expr(self, builder: &'b Builder) -> Expr<'b> {
        builder.wrap(Operand::Int(i64::try_from(self).unwrap_or_else(|_| {
            builder.0.borrow_mut().refuse(format!("{self} is too large for an int"));
            0
        })))
    }
}

macro_rules! unary {
    ($($name:ident)*) => { unary! { $($name = stringify!($name),)* } };
    ($($name:ident = $function:expr,)*) => {$(
        #[doc = concat!("`", $function, "(self)`")]
        #[track_caller]
        pub fn $name(self) -> Self {
            self.builder.call($function, [self])
        }
    )*};
}

macro_rules! binary {
    ($($name:ident)*) => {$(
        #[doc = concat!("`", stringify!($name), "(self, other)`")]
        #[track_caller]
        pub fn $name(self, other: impl IntoExpr<'b>) -> Self {
            self.join(Construct::Call(stringify!($name).into()), other)
        }
    )*};
}

macro_rules! infix {
    ($($name:ident = $construct:ident($symbol:literal, $($rest:expr),*),)*) => {$(
        #[doc = concat!("`self ", $symbol, " other`")]
        #[track_caller]
        pub fn $name(self, other: impl IntoExpr<'b>) -> Self {
            self.join(Construct::$construct($symbol, $($rest),*), other)
        }
    )*};
}

impl<'b> Expr<'b> {
    unary! {
        sin cos tan asin acos atan sinh cosh tanh exp expm1 log log1p sqrt abs sign floor ceil erf lgamma sigmoid
        softplus stop_gradient len sum prod argmin argmax logsumexp transpose
    }

    unary! { to_int = "int", to_real = "real", min_element = "min", max_element = "max", }

    binary! { dot pow atan2 hypot min max }

    infix! {
        matmul = Arithmetic("@", Operator::Matmul),
        div_floor = Arithmetic("//", Operator::Pointwise(Pointwise::FloorDiv)),
        eq = Compare("==", Comparison::Eq, false),
        ne = Compare("!=", Comparison::Ne, false),
        lt = Compare("<", Comparison::Lt, false),
        le = Compare("<=", Comparison::Le, false),
        gt = Compare(">", Comparison::Lt, true),
        ge = Compare(">=", Comparison::Le, true),
    }

    /// `self[other]`, for an int, an array of ints or a [slice](Builder::slice).
    #[track_caller]
    pub fn at(self, other: impl IntoExpr<'b>) -> Self {
        self.join(Construct::Index, other)
    }

    /// `self[a, b, …]`, with a subscript for each of the first axes.
    #[track_caller]
    pub fn pick(self, subscripts: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Self {
        self.builder.push(
            Effect::Pure,
            Construct::Index,
            [vec![self.operand], self.builder.operands(subscripts)].concat(),
        )
    }

    /// Calls a closure, or a parameter that is a function.
    #[track_caller]
    pub fn call(self, args: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Self {
        self.builder.push(Effect::Pure, Construct::Apply, [vec![self.operand], self.builder.operands(args)].concat())
    }

    /// Gives a step to a slice, or to the range that ends here: `f.sum(0, n.by(2), …)` is over `0..n by 2`.
    pub fn by(self, step: impl IntoExpr<'b>) -> Self {
        self.builder.part(Construct::Step, vec![self.operand, self.builder.operand(step)])
    }

    /// The items of a tuple.
    #[track_caller]
    pub fn unpack<const N: usize>(self) -> [Self; N] {
        let items = std::array::from_fn(|_| self.builder.bound());
        let operands = items.iter().chain([&self]).map(|item: &Self| item.operand).collect();
        let _ = self.builder.push(Effect::Statement, Construct::Unpack, operands);
        items
    }

    /// Whether both hold. `other` does not run unless `self` holds.
    #[track_caller]
    pub fn and(self, other: impl FnOnce() -> Self) -> Self {
        self.builder.push(Effect::Pure, Construct::Logic("and", false), vec![self.operand, self.builder.block(other)])
    }

    /// Whether either holds. `other` does not run if `self` holds.
    #[track_caller]
    pub fn or(self, other: impl FnOnce() -> Self) -> Self {
        self.builder.push(Effect::Pure, Construct::Logic("or", true), vec![self.operand, self.builder.block(other)])
    }

    /// Marks a parameter as one that is not differentiated.
    pub fn data(self) -> Self {
        self.builder.0.borrow_mut().mark_data(self.operand);
        self
    }

    #[track_caller]
    fn join(self, construct: Construct, other: impl IntoExpr<'b>) -> Self {
        self.builder.push(Effect::Pure, construct, vec![self.operand, self.builder.operand(other)])
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident $symbol:literal $pointwise:ident)*) => {$(
        impl<'b, T: IntoExpr<'b>> ops::$operator<T> for Expr<'b> {
            type Output = Self;

            #[track_caller]
            fn $method(self, other: T) -> Self {
                self.join(arithmetic($symbol, Pointwise::$pointwise), other)
            }
        }

        operators!(f64: $operator $method $symbol $pointwise);
        operators!(i64: $operator $method $symbol $pointwise);
    )*};
    ($number:ty: $operator:ident $method:ident $symbol:literal $pointwise:ident) => {
        impl<'b> ops::$operator<Expr<'b>> for $number {
            type Output = Expr<'b>;

            #[track_caller]
            fn $method(self, other: Expr<'b>) -> Expr<'b> {
                other.builder.constant(self).join(arithmetic($symbol, Pointwise::$pointwise), other)
            }
        }
    };
}

operators! { Add add "+" Add Sub sub "-" Sub Mul mul "*" Mul Div div "/" DIV Rem rem "%" Mod }

fn arithmetic(symbol: &'static str, operator: Pointwise) -> Construct {
    Construct::Arithmetic(symbol, Operator::Pointwise(operator))
}

impl ops::Neg for Expr<'_> {
    type Output = Self;

    #[track_caller]
    fn neg(self) -> Self {
        self.builder.push(Effect::Pure, Construct::Neg, vec![self.operand])
    }
}

impl ops::Not for Expr<'_> {
    type Output = Self;

    #[track_caller]
    fn not(self) -> Self {
        self.builder.push(Effect::Pure, Construct::Not, vec![self.operand])
    }
}

macro_rules! assignments {
    ($($(#[$doc:meta])* $whole:ident $part:ident $symbol:literal $operator:expr;)*) => {$(
        #[doc = concat!("`self ", $symbol, " value`")]
        ///
        $(#[$doc])*
        #[track_caller]
        pub fn $whole(self, value: impl IntoExpr<'b>) {
            self.assign(Construct::Assign($symbol, $operator), vec![self.0.operand], value);
        }

        #[doc = concat!("`self[indices] ", $symbol, " value`")]
        #[track_caller]
        pub fn $part(self, indices: impl IntoIterator<Item = impl IntoExpr<'b>>, value: impl IntoExpr<'b>) {
            self.assign(Construct::Assign($symbol, $operator), self.place(indices), value);
        }
    )*};
}

/// A scalar or an array that changes, and keeps its type and shape. See [`Builder::var`].
#[derive(Clone, Copy, Debug)]
pub struct Variable<'b>(pub(super) Expr<'b>);

impl<'b> Variable<'b> {
    /// The value that it has now.
    #[track_caller]
    pub fn get(self) -> Expr<'b> {
        self.0.builder.push(Effect::Read, Construct::Get, vec![self.0.operand])
    }

    /// The part that it has now at these indices. The rest of it is not copied.
    #[track_caller]
    pub fn get_at(self, indices: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Expr<'b> {
        self.0.builder.push(Effect::Read, Construct::Index, self.place(indices))
    }

    assignments! {
        set set_at "=" None;
        /// Adds to it. A loop that does nothing to its variables but this and `decrease` runs in parallel.
        increase increase_at "+=" Some(Pointwise::Add);
        decrease decrease_at "-=" Some(Pointwise::Sub);
        multiply multiply_at "*=" Some(Pointwise::Mul);
        divide divide_at "/=" Some(Pointwise::DIV);
    }

    fn place(self, indices: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Vec<Operand> {
        [vec![self.0.operand], self.0.builder.operands(indices)].concat()
    }

    #[track_caller]
    fn assign(self, assignment: Construct, mut place: Vec<Operand>, value: impl IntoExpr<'b>) {
        place.push(self.0.builder.operand(value));
        let _ = self.0.builder.push(Effect::Statement, assignment, place);
    }
}
