//! Writes a function from Rust.
//!
//! A builder records the calls made on it and prints them as a `.zg` function, so that what it builds has the
//! language's checks and meaning. Each printed line ends with the place in the Rust source that made it.

mod expr;
mod record;

pub use expr::{Expr, IntoExpr, Variable};

use crate::error::Diagnostic;
use record::{Kind, Operand, Record};
use std::cell::RefCell;
use std::fmt;

/// Builds a [`Program`](crate::Program) from Rust expressions.
///
/// Its methods take `&self`, so that they nest. Mistakes are reported by [`build`](Self::build).
///
/// ```
/// use zipgrad::{Arguments, Array, Builder, Options};
///
/// let f = Builder::new();
/// let (n, d) = (f.size("n"), f.size("d"));
/// let w = f.reals("w", [d]);
/// let (x, y) = (f.reals("x", [n, d]).data(), f.reals("y", [n]).data());
/// let program = f.build(f.sum(0, n, |i| (w.dot(x.at(i)) - y.at(i)).pow(2)))?;
///
/// let data = Arguments::new().set("x", Array::new(&[2, 2], vec![1.0, 0.0, 1.0, 1.0])?).set("y", &[2.0, 4.0]);
/// let (value, gradient) = program.bind(data, &Options::new())?.value_and_grad(&[("w", (&[1.0, 1.0]).into())])?;
/// assert_eq!((value, gradient["w"].as_reals()), (5.0, Some(&[-6.0, -4.0][..])));
/// # Ok::<(), zipgrad::Error>(())
/// ```
///
/// A Rust loop repeats its operations in the program. [`sum`](Self::sum), [`map`](Self::map) and
/// [`for_each`](Self::for_each) call their closure once and make a loop, which compiles faster and runs in parallel.
#[derive(Default)]
pub struct Builder(RefCell<Record>);

macro_rules! over_ranges {
    ($($(#[$doc:meta])* $name:ident $form:literal;)*) => {$(
        $(#[$doc])*
        #[track_caller]
        pub fn $name<'b, T: IntoExpr<'b>>(
            &'b self,
            start: impl IntoExpr<'b>,
            end: impl IntoExpr<'b>,
            term: impl FnOnce(Expr<'b>) -> T,
        ) -> Expr<'b> {
            let (start, end, index) = (self.operand(start), self.operand(end), self.bound());
            self.push(Kind::Pure, $form, vec![self.block(|| term(index)), index.operand, start, end])
        }
    )*};
}

impl Builder {
    pub fn new() -> Self {
        Self::default()
    }

    /// A size that the arguments' shapes bind. It must be a dimension of some parameter.
    pub fn size(&self, name: &str) -> Expr<'_> {
        self.wrap(self.0.borrow_mut().name(name))
    }

    /// A real parameter.
    pub fn real(&self, name: &str) -> Expr<'_> {
        self.reals(name, [0; 0])
    }

    /// An int parameter. The program is compiled for its value.
    pub fn int(&self, name: &str) -> Expr<'_> {
        self.ints(name, [0; 0])
    }

    /// A parameter that is an array of reals. Each dimension is a size, an int parameter or a number.
    pub fn reals<'b>(&'b self, name: &str, dims: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Expr<'b> {
        let dims = self.operands(dims);
        self.wrap(self.0.borrow_mut().parameter(name, "real", &dims))
    }

    /// A parameter that is an array of ints.
    pub fn ints<'b>(&'b self, name: &str, dims: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Expr<'b> {
        let dims = self.operands(dims);
        self.wrap(self.0.borrow_mut().parameter(name, "int", &dims))
    }

    /// A number or a bool as an expression.
    pub fn constant<'b>(&'b self, value: impl IntoExpr<'b>) -> Expr<'b> {
        self.wrap(self.operand(value))
    }

    /// An array of these numbers or rows.
    #[track_caller]
    pub fn array<'b>(&'b self, items: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Expr<'b> {
        let items = self.operands(items);
        self.push(Kind::Pure, "[$]", vec![self.list(items)])
    }

    over_ranges! {
        /// The array of `term(i)` for `i` in `start..end`, whose length must be static.
        map "[$ for $ in $..$]";
        /// The sum of `term(i)` for `i` in `start..end`. The terms may be arrays.
        sum "sum($ for $ in $..$)";
        /// The product of `term(i)` for `i` in `start..end`.
        prod "prod($ for $ in $..$)";
        /// The least `term(i)` for `i` in `start..end`.
        min "min($ for $ in $..$)";
        /// The greatest `term(i)` for `i` in `start..end`.
        max "max($ for $ in $..$)";
        /// The first `i` in `start..end` with the least `term(i)`.
        argmin "argmin($ for $ in $..$)";
        /// The first `i` in `start..end` with the greatest `term(i)`.
        argmax "argmax($ for $ in $..$)";
        /// The logarithm of the sum of `exp(term(i))` for `i` in `start..end`, without overflow.
        logsumexp "logsumexp($ for $ in $..$)";
    }

    /// The value of one of two arms. The other does not run.
    #[track_caller]
    pub fn if_else<'b, T: IntoExpr<'b>, U: IntoExpr<'b>>(
        &'b self,
        condition: Expr<'b>,
        then: impl FnOnce() -> T,
        otherwise: impl FnOnce() -> U,
    ) -> Expr<'b> {
        self.push(Kind::Pure, "(if $ $ else $)", vec![self.operand(condition), self.block(then), self.block(otherwise)])
    }

    /// A variable, for the state of a loop.
    ///
    /// ```
    /// # use zipgrad::{Arguments, Builder, Options};
    /// let f = Builder::new();
    /// let a = f.real("a");
    /// let root = f.var(a);
    /// f.while_true(|| (root.get().pow(2) - a).abs().gt(1e-12), || root.set(0.5 * (root.get() + a / root.get())));
    ///
    /// let sqrt = f.build(root.get())?.bind(Arguments::new().set("a", 4.0), &Options::new())?;
    /// let (value, gradient) = sqrt.value_and_grad(&[])?;
    /// assert!((value - 2.0).abs() < 1e-9 && (gradient["a"].as_real().unwrap() - 0.25).abs() < 1e-9);
    /// # Ok::<(), zipgrad::Error>(())
    /// ```
    #[track_caller]
    pub fn var<'b>(&'b self, initial: impl IntoExpr<'b>) -> Variable<'b> {
        let name = self.bound();
        let _ = self.push(Kind::Statement, "var $ = $", vec![name.operand, self.operand(initial)]);
        Variable(name)
    }

    /// A loop over `start..end`, whose body sets variables.
    #[track_caller]
    pub fn for_each<'b>(&'b self, start: impl IntoExpr<'b>, end: impl IntoExpr<'b>, body: impl FnOnce(Expr<'b>)) {
        let (start, end, index) = (self.operand(start), self.operand(end), self.bound());
        let _ = self.push(
            Kind::Statement,
            "for $ in $..$ $",
            vec![index.operand, start, end, self.statements(|| body(index))],
        );
    }

    /// A loop that runs `body` for as long as `condition` holds.
    #[track_caller]
    pub fn while_true<'b>(&'b self, condition: impl FnOnce() -> Expr<'b>, body: impl FnOnce()) {
        let _ = self.push(Kind::Statement, "while $ $", vec![self.block(condition), self.statements(body)]);
    }

    /// Runs `body`, which sets variables, if `condition` holds.
    #[track_caller]
    pub fn when<'b>(&'b self, condition: Expr<'b>, body: impl FnOnce()) {
        let _ = self.push(Kind::Statement, "if $ $", vec![self.operand(condition), self.statements(body)]);
    }

    /// The gradient of a real-valued `function` at `point`.
    #[track_caller]
    pub fn grad<'b>(&'b self, function: impl FnOnce(Expr<'b>) -> Expr<'b>, point: Expr<'b>) -> Expr<'b> {
        let x = self.bound();
        self.push(Kind::Pure, "grad(|$| $, $)", vec![x.operand, self.block(|| function(x)), self.operand(point)])
    }

    /// The derivative of `function` at `point` along `direction`.
    #[track_caller]
    pub fn jvp<'b>(
        &'b self,
        function: impl FnOnce(Expr<'b>) -> Expr<'b>,
        point: Expr<'b>,
        direction: impl IntoExpr<'b>,
    ) -> Expr<'b> {
        let x = self.bound();
        let operands = vec![x.operand, self.block(|| function(x)), self.operand(point), self.operand(direction)];
        self.push(Kind::Pure, "jvp(|$| $, $, $)", operands)
    }

    /// The text of the function whose result is `result`, a real or an array of reals.
    pub(crate) fn text<'b>(
        &'b self,
        result: Expr<'b>,
        dims: impl IntoIterator<Item = impl IntoExpr<'b>>,
    ) -> Result<String, Diagnostic> {
        let (result, dims) = (self.operand(result), self.operands(dims));
        self.0.borrow().text(result, &dims)
    }

    fn wrap(&self, operand: Operand) -> Expr<'_> {
        Expr { builder: self, operand }
    }

    fn operand<'b>(&'b self, value: impl IntoExpr<'b>) -> Operand {
        let expr = value.into_expr(self);
        if std::ptr::eq(expr.builder, self) {
            return expr.operand;
        }
        self.0.borrow_mut().refuse("an expression from another builder is used in this one".into());
        Operand::Int(0)
    }

    fn operands<'b>(&'b self, values: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Vec<Operand> {
        values.into_iter().map(|value| self.operand(value)).collect()
    }

    fn list(&self, items: Vec<Operand>) -> Operand {
        self.0.borrow_mut().list(items)
    }

    fn bound(&self) -> Expr<'_> {
        self.wrap(self.0.borrow_mut().bound())
    }

    /// Records `form` with an operand for each `$`.
    #[track_caller]
    fn push(&self, kind: Kind, form: &'static str, operands: Vec<Operand>) -> Expr<'_> {
        self.wrap(self.0.borrow_mut().push(kind, form, operands, std::panic::Location::caller()))
    }

    fn block<'b, T: IntoExpr<'b>>(&'b self, body: impl FnOnce() -> T) -> Operand {
        let outer = self.0.borrow_mut().open();
        let result = self.operand(body());
        self.0.borrow_mut().close(outer, Some(result))
    }

    fn statements(&self, body: impl FnOnce()) -> Operand {
        let outer = self.0.borrow_mut().open();
        body();
        self.0.borrow_mut().close(outer, None)
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").finish_non_exhaustive()
    }
}
