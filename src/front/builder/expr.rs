//! The handles that a builder gives out, and their operators.

use super::Builder;
use super::record::{Kind, Operand};
use std::ops;

/// A scalar or an array in a function that is being built.
///
/// `+ - * /`, negation and the real functions apply element by element; `%` takes ints and `!` a bool. An expression
/// that is made inside a closure exists only there.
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
    ($($name:ident $form:literal)*) => {$(
        #[doc = concat!("`", $form, "`, with `self` for `$`.")]
        #[track_caller]
        pub fn $name(self) -> Self {
            self.builder.push(Kind::Pure, $form, vec![self.operand])
        }
    )*};
}

macro_rules! binary {
    ($($name:ident $form:literal)*) => {$(
        #[doc = concat!("`", $form, "`, with `self` and then `other` for `$`.")]
        #[track_caller]
        pub fn $name(self, other: impl IntoExpr<'b>) -> Self {
            self.join($form, other)
        }
    )*};
}

impl<'b> Expr<'b> {
    unary! {
        sin "sin($)" cos "cos($)" tan "tan($)" asin "asin($)" acos "acos($)" atan "atan($)"
        sinh "sinh($)" cosh "cosh($)" tanh "tanh($)" exp "exp($)" expm1 "expm1($)" log "log($)" log1p "log1p($)"
        sqrt "sqrt($)" abs "abs($)" sign "sign($)" floor "floor($)" ceil "ceil($)" erf "erf($)" lgamma "lgamma($)"
        sigmoid "sigmoid($)" softplus "softplus($)" stop_gradient "stop_gradient($)" to_int "int($)" to_real "real($)"
        len "len($)" sum "sum($)" prod "prod($)" min_element "min($)" max_element "max($)"
        argmin "argmin($)" argmax "argmax($)" logsumexp "logsumexp($)"
    }

    binary! {
        at "$[$]" dot "dot($, $)" pow "pow($, $)" atan2 "atan2($, $)" hypot "hypot($, $)" min "min($, $)" max "max($, $)"
        div_floor "($ // $)" eq "($ == $)" ne "($ != $)" lt "($ < $)" le "($ <= $)" gt "($ > $)" ge "($ >= $)"
    }

    /// Whether both hold. `other` does not run unless `self` holds.
    #[track_caller]
    pub fn and(self, other: impl FnOnce() -> Self) -> Self {
        self.builder.push(Kind::Pure, "($ and $)", vec![self.operand, self.builder.block(other)])
    }

    /// Whether either holds. `other` does not run if `self` holds.
    #[track_caller]
    pub fn or(self, other: impl FnOnce() -> Self) -> Self {
        self.builder.push(Kind::Pure, "($ or $)", vec![self.operand, self.builder.block(other)])
    }

    /// Marks a parameter as one that is not differentiated.
    pub fn data(self) -> Self {
        self.builder.0.borrow_mut().mark_data(self.operand);
        self
    }

    #[track_caller]
    fn join(self, form: &'static str, other: impl IntoExpr<'b>) -> Self {
        self.builder.push(Kind::Pure, form, vec![self.operand, self.builder.operand(other)])
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident $form:literal)*) => {$(
        impl<'b, T: IntoExpr<'b>> ops::$operator<T> for Expr<'b> {
            type Output = Self;

            #[track_caller]
            fn $method(self, other: T) -> Self {
                self.join($form, other)
            }
        }

        operators!(f64: $operator $method $form);
        operators!(i64: $operator $method $form);
    )*};
    ($number:ty: $operator:ident $method:ident $form:literal) => {
        impl<'b> ops::$operator<Expr<'b>> for $number {
            type Output = Expr<'b>;

            #[track_caller]
            fn $method(self, other: Expr<'b>) -> Expr<'b> {
                other.builder.constant(self).join($form, other)
            }
        }
    };
}

operators! { Add add "($ + $)" Sub sub "($ - $)" Mul mul "($ * $)" Div div "($ / $)" Rem rem "($ % $)" }

impl ops::Neg for Expr<'_> {
    type Output = Self;

    #[track_caller]
    fn neg(self) -> Self {
        self.builder.push(Kind::Pure, "(-$)", vec![self.operand])
    }
}

impl ops::Not for Expr<'_> {
    type Output = Self;

    #[track_caller]
    fn not(self) -> Self {
        self.builder.push(Kind::Pure, "(not $)", vec![self.operand])
    }
}

/// A scalar or an array that changes, and keeps its type and shape. See [`Builder::var`].
#[derive(Clone, Copy, Debug)]
pub struct Variable<'b>(pub(super) Expr<'b>);

impl<'b> Variable<'b> {
    /// The value that it has now.
    #[track_caller]
    pub fn get(self) -> Expr<'b> {
        self.0.builder.push(Kind::Read, "$", vec![self.0.operand])
    }

    /// The element or the row that it has now at these indices. The rest of it is not copied.
    #[track_caller]
    pub fn get_at(self, indices: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Expr<'b> {
        self.0.builder.push(Kind::Read, "$[$]", vec![self.0.operand, self.indices(indices)])
    }

    #[track_caller]
    pub fn set(self, value: impl IntoExpr<'b>) {
        self.assign("$ = $", None, value);
    }

    #[track_caller]
    pub fn set_at(self, indices: impl IntoIterator<Item = impl IntoExpr<'b>>, value: impl IntoExpr<'b>) {
        self.assign("$[$] = $", Some(self.indices(indices)), value);
    }

    /// Adds to it. A loop that does nothing else to its variables runs in parallel.
    #[track_caller]
    pub fn increase(self, value: impl IntoExpr<'b>) {
        self.assign("$ += $", None, value);
    }

    #[track_caller]
    pub fn increase_at(self, indices: impl IntoIterator<Item = impl IntoExpr<'b>>, value: impl IntoExpr<'b>) {
        self.assign("$[$] += $", Some(self.indices(indices)), value);
    }

    fn indices(self, indices: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Operand {
        self.0.builder.list(self.0.builder.operands(indices))
    }

    #[track_caller]
    fn assign(self, form: &'static str, indices: Option<Operand>, value: impl IntoExpr<'b>) {
        let operands = [self.0.operand].into_iter().chain(indices).chain([self.0.builder.operand(value)]);
        let _ = self.0.builder.push(Kind::Statement, form, operands.collect());
    }
}
