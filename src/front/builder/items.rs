//! What a builder declares: parameters, imports, and the functions, rules and constants beside `main`.

use super::record::{Item, Keyword, Written};
use super::{Builder, Expr, IntoExpr, Type};
use crate::front::zg::ast::Element;

impl Builder {
    /// A size that the arguments' shapes bind. It must be a dimension of some parameter.
    pub fn size(&self, name: &str) -> Expr<'_> {
        self.wrap(self.0.borrow_mut().size(name))
    }

    /// A real parameter.
    pub fn real(&self, name: &str) -> Expr<'_> {
        self.reals(name, [0; 0])
    }

    /// An int parameter. The program is compiled for its value.
    pub fn int(&self, name: &str) -> Expr<'_> {
        self.ints(name, [0; 0])
    }

    /// A parameter that is an array of reals. Each dimension is a size, an int parameter, a number or a formula in them.
    pub fn reals<'b>(&'b self, name: &str, dims: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Expr<'b> {
        self.parameter(name, Type::tensor(Element::Real, self.operands(dims)))
    }

    /// A parameter that is an array of ints.
    pub fn ints<'b>(&'b self, name: &str, dims: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Expr<'b> {
        self.parameter(name, Type::tensor(Element::Int, self.operands(dims)))
    }

    /// A parameter that is an array of bools, or with no dimensions one bool.
    pub fn bools<'b>(&'b self, name: &str, dims: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Expr<'b> {
        self.parameter(name, Type::tensor(Element::Bool, self.operands(dims)))
    }

    /// A parameter of any type. Like the others, it belongs to the function that is being built.
    pub fn parameter<'b>(&'b self, name: &str, ty: Type<'b>) -> Expr<'b> {
        self.wrap(self.0.borrow_mut().parameter(name, ty.0))
    }

    /// The type of an array of these dimensions, whose elements or rows have the type `row`.
    pub fn array_of<'b>(&'b self, row: Type<'b>, dims: impl IntoIterator<Item = impl IntoExpr<'b>>) -> Type<'b> {
        let dims = self.operands(dims);
        let Written::Tensor(element, inner) = row.0 else {
            self.0.borrow_mut().refuse("an array holds numbers or bools, and no tuples or functions".into());
            return Type::REAL;
        };
        Type::tensor(element, [dims, inner].concat())
    }

    /// Brings in the functions, derivatives and constants of `"std/stats"`, or of a file by its path.
    pub fn import(&self, path: &str) {
        self.0.borrow_mut().imports.push(path.into());
    }

    /// Defines a function, which [`call`](Self::call) reaches by its name from any other and from itself.
    ///
    /// `body` declares the parameters, and gives the result with its type. It sees no expression of another function.
    ///
    /// ```
    /// # use zipgrad::{Arguments, Builder, Options, Type};
    /// let f = Builder::new();
    /// // Rounding that passes its tangent straight through.
    /// f.function("snap", || (f.real("x").floor(), Type::REAL));
    /// f.derivative("snap", || {
    ///     let (_, dx) = (f.real("x"), f.real("dx"));
    ///     (dx, Type::REAL)
    /// });
    ///
    /// let square = f.build(f.call("snap", [f.real("a")]).pow(2))?;
    /// let (value, gradient) = square.bind(Arguments::new().set("a", 3.5), &Options::new())?.value_and_grad(&[])?;
    /// assert_eq!((value, gradient["a"].as_real()), (9.0, Some(6.0)));
    /// # Ok::<(), zipgrad::Error>(())
    /// ```
    pub fn function<'b>(&'b self, name: &str, body: impl FnOnce() -> (Expr<'b>, Type<'b>)) {
        self.item(Keyword::Function, name, || Self::typed(body()));
    }

    /// Gives a function its own derivative. `body` is as for [`function`](Self::function): it declares the function's
    /// parameters, and then a tangent for each that holds reals and is not data. It gives the result's tangent.
    pub fn derivative<'b>(&'b self, name: &str, body: impl FnOnce() -> (Expr<'b>, Type<'b>)) {
        self.item(Keyword::Derivative, name, || Self::typed(body()));
    }

    /// Defines a constant, which [`global`](Self::global) reaches by its name from every function.
    pub fn define<'b, T: IntoExpr<'b>>(&'b self, name: &str, value: impl FnOnce() -> T) {
        self.item(Keyword::Constant, name, || (self.constant(value()), None));
    }

    fn typed<'b>((result, ty): (Expr<'b>, Type<'b>)) -> (Expr<'b>, Option<Written>) {
        (result, Some(ty.0))
    }

    fn item<'b>(&'b self, keyword: Keyword, name: &str, body: impl FnOnce() -> (Expr<'b>, Option<Written>)) {
        let outer = self.0.borrow_mut().enter(Item::new(keyword, name));
        let (result, ty) = body();
        let result = self.operand(result);
        self.0.borrow_mut().leave(outer, result, ty);
    }
}
