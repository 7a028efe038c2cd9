//! Writes a program from Rust.
//!
//! A builder records the calls made on it. Sizes are not known until the function is bound, so it hands the language's
//! checker and elaborator a syntax tree, and they build the array IR from that. Nothing is parsed; messages quote a
//! listing, each line of which ends with the place in the Rust source that made it.

mod expr;
mod items;
mod record;
mod tree;
mod types;

pub use expr::{Expr, IntoExpr, Variable};
pub use types::Type;

use super::Source;
use super::zg::{Module, Reader};
use crate::error::Diagnostic;
use record::{Construct, Effect, Operand, Phrase, Record};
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

macro_rules! reductions {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[track_caller]
        pub fn $name<'b, T: IntoExpr<'b>>(
            &'b self,
            start: impl IntoExpr<'b>,
            end: impl IntoExpr<'b>,
            term: impl FnOnce(Expr<'b>) -> T,
        ) -> Expr<'b> {
            self.call(stringify!($name), [self.over(start, end, term)])
        }
    )*};
}

impl Builder {
    pub fn new() -> Self {
        Self::default()
    }

    /// A number or a bool as an expression.
    pub fn constant<'b>(&'b self, value: impl IntoExpr<'b>) -> Expr<'b> {
        self.wrap(self.operand(value))
    }

    /// An array of these numbers or rows.
    #[track_caller]
    pub fn array<'b>(&'b self, items: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Expr<'b> {
        self.push(Effect::Pure, Construct::Array, self.operands(items))
    }

    /// A tuple of these values. [`Expr::unpack`] opens one.
    #[track_caller]
    pub fn tuple<'b>(&'b self, items: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Expr<'b> {
        self.push(Effect::Pure, Construct::Tuple, self.operands(items))
    }

    /// The subscript `start..end`, for [`Expr::at`], [`Expr::pick`] and the methods of a [`Variable`].
    pub fn slice<'b>(&'b self, start: impl IntoExpr<'b>, end: impl IntoExpr<'b>) -> Expr<'b> {
        self.part(Construct::Slice, vec![self.operand(start), self.operand(end)])
    }

    /// The subscript `..`, which takes all of an axis.
    pub fn all(&self) -> Expr<'_> {
        self.part(Construct::Slice, Vec::new())
    }

    /// Calls any function that is built into the language, or has been defined or imported.
    ///
    /// ```
    /// # use zipgrad::{Arguments, Builder, Options};
    /// let f = Builder::new();
    /// f.import("std/stats");
    /// let y = f.reals("y", [3]);
    /// let density = f.call("std_normal_lpdf", [f.call("norm", [y.at(f.slice(1, 3))])]);
    ///
    /// let density = f.build(density)?.bind(Arguments::new().set("y", &[9.0, 3.0, 4.0]), &Options::new())?;
    /// let (_, gradient) = density.value_and_grad(&[])?;
    /// assert!((gradient["y"].as_reals().unwrap()[2] + 4.0).abs() < 1e-12);
    /// # Ok::<(), zipgrad::Error>(())
    /// ```
    #[track_caller]
    pub fn call<'b>(&'b self, name: &str, args: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Expr<'b> {
        self.0.borrow_mut().check_name(name);
        self.push(Effect::Pure, Construct::Call(name.into()), self.operands(args))
    }

    /// A constant or a function that is built in, or has been defined or imported, as a value.
    #[track_caller]
    pub fn global(&self, name: &str) -> Expr<'_> {
        self.0.borrow_mut().check_name(name);
        self.push(Effect::Pure, Construct::Global(name.into()), Vec::new())
    }

    /// A function as a value, to pass to one such as `implicit`.
    #[track_caller]
    pub fn closure<'b>(&'b self, function: impl FnOnce(Expr<'b>) -> Expr<'b>) -> Expr<'b> {
        self.closure_of(|[x]| function(x))
    }

    /// The same, with any number of parameters. [`Expr::call`] calls one.
    #[track_caller]
    pub fn closure_of<'b, const N: usize>(&'b self, function: impl FnOnce([Expr<'b>; N]) -> Expr<'b>) -> Expr<'b> {
        let parameters = std::array::from_fn(|_| self.bound());
        let operands =
            parameters.iter().map(|parameter| parameter.operand).chain([self.block(|| function(parameters))]);
        self.push(Effect::Pure, Construct::Closure, operands.collect())
    }

    /// The terms of a reduction, to [`call`](Self::call) one on. If `term` does nothing but give another `over`, the
    /// two are one reduction, in which all equal winners have equal shares.
    pub fn over<'b, T: IntoExpr<'b>>(
        &'b self,
        start: impl IntoExpr<'b>,
        end: impl IntoExpr<'b>,
        term: impl FnOnce(Expr<'b>) -> T,
    ) -> Expr<'b> {
        self.part(Construct::Generator, self.over_range(start, end, |index| self.block(|| term(index))))
    }

    /// The array of `term(i)` for `i` in `start..end`, whose length must be static.
    #[track_caller]
    pub fn map<'b, T: IntoExpr<'b>>(
        &'b self,
        start: impl IntoExpr<'b>,
        end: impl IntoExpr<'b>,
        term: impl FnOnce(Expr<'b>) -> T,
    ) -> Expr<'b> {
        self.push(
            Effect::Pure,
            Construct::Comprehension,
            self.over_range(start, end, |index| self.block(|| term(index))),
        )
    }

    reductions! {
        /// The sum of `term(i)` for `i` in `start..end`. The terms may be arrays.
        sum;
        /// The product of `term(i)` for `i` in `start..end`.
        prod;
        /// The least `term(i)` for `i` in `start..end`.
        min;
        /// The greatest `term(i)` for `i` in `start..end`.
        max;
        /// The first `i` in `start..end` with the least `term(i)`.
        argmin;
        /// The first `i` in `start..end` with the greatest `term(i)`.
        argmax;
        /// The logarithm of the sum of `exp(term(i))` for `i` in `start..end`, without overflow.
        logsumexp;
    }

    /// The value of one of two arms. The other does not run.
    #[track_caller]
    pub fn if_else<'b, T: IntoExpr<'b>, U: IntoExpr<'b>>(
        &'b self,
        condition: Expr<'b>,
        then: impl FnOnce() -> T,
        otherwise: impl FnOnce() -> U,
    ) -> Expr<'b> {
        self.push(Effect::Pure, Construct::If, vec![self.operand(condition), self.block(then), self.block(otherwise)])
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
        let _ = self.push(Effect::Statement, Construct::Var, vec![name.operand, self.operand(initial)]);
        Variable(name)
    }

    /// A loop over `start..end`, whose body sets variables.
    #[track_caller]
    pub fn for_each<'b>(&'b self, start: impl IntoExpr<'b>, end: impl IntoExpr<'b>, body: impl FnOnce(Expr<'b>)) {
        let _ = self.push(
            Effect::Statement,
            Construct::For,
            self.over_range(start, end, |index| self.statements(|| body(index))),
        );
    }

    /// A loop that runs `body` for as long as `condition` holds.
    #[track_caller]
    pub fn while_true<'b>(&'b self, condition: impl FnOnce() -> Expr<'b>, body: impl FnOnce()) {
        let _ = self.push(Effect::Statement, Construct::While, vec![self.block(condition), self.statements(body)]);
    }

    /// Runs `body`, which sets variables, if `condition` holds.
    #[track_caller]
    pub fn when<'b>(&'b self, condition: Expr<'b>, body: impl FnOnce()) {
        let _ = self.push(Effect::Statement, Construct::If, vec![self.operand(condition), self.statements(body)]);
    }

    /// Runs one of two bodies, which set variables.
    #[track_caller]
    pub fn when_else<'b>(&'b self, condition: Expr<'b>, then: impl FnOnce(), otherwise: impl FnOnce()) {
        let operands = vec![self.operand(condition), self.statements(then), self.statements(otherwise)];
        let _ = self.push(Effect::Statement, Construct::If, operands);
    }

    /// The gradient of a real-valued `function` at `point`.
    #[track_caller]
    pub fn grad<'b>(&'b self, function: impl FnOnce(Expr<'b>) -> Expr<'b>, point: Expr<'b>) -> Expr<'b> {
        self.call("grad", [self.closure(function), point])
    }

    /// The derivative of `function` at `point` along `direction`.
    #[track_caller]
    pub fn jvp<'b>(
        &'b self,
        function: impl FnOnce(Expr<'b>) -> Expr<'b>,
        point: Expr<'b>,
        direction: impl IntoExpr<'b>,
    ) -> Expr<'b> {
        self.call("jvp", [self.closure(function), point, self.constant(direction)])
    }

    /// The listing of the program whose `main` gives `result`; and that program, checked.
    pub(crate) fn module<'b>(
        &'b self,
        result: Expr<'b>,
        ty: Type<'b>,
        read: Reader,
    ) -> (Source, Result<Module, Diagnostic>) {
        let result = self.operand(result);
        match tree::tree(&self.0.borrow(), result, &ty.0) {
            Ok((tree, imports)) => {
                let mut source = Source::new("<builder>", &tree.text);
                let module = Module::link(&mut source, tree, imports, read);
                (source, module)
            }
            Err(mistake) => (Source::default(), Err(mistake)),
        }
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

    fn part(&self, construct: Construct, operands: Vec<Operand>) -> Expr<'_> {
        self.wrap(self.0.borrow_mut().part(Phrase { construct, operands }))
    }

    /// The operands of a loop: its index, its start, its end and its body.
    fn over_range<'b>(
        &'b self,
        start: impl IntoExpr<'b>,
        end: impl IntoExpr<'b>,
        body: impl FnOnce(Expr<'b>) -> Operand,
    ) -> Vec<Operand> {
        let (start, end, index) = (self.operand(start), self.operand(end), self.bound());
        vec![index.operand, start, end, body(index)]
    }

    fn bound(&self) -> Expr<'_> {
        self.wrap(self.0.borrow_mut().bound())
    }

    #[track_caller]
    fn push(&self, effect: Effect, construct: Construct, operands: Vec<Operand>) -> Expr<'_> {
        self.wrap(self.0.borrow_mut().push(effect, Phrase { construct, operands }, std::panic::Location::caller()))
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
