//! Writes terms in the notation of ordinary arithmetic, so that an expansion reads like its algorithm.

use super::{Layout, Matrix, Operation, Part};
use crate::term::{
    Arena, Atom, Block, Check, Comparison, Emitter, Function, Op, Origin, Prim, Reduce, Scalar, Type, Var, Write,
};
use std::cell::RefCell;

/// An [`Emitter`] that any number of [`Num`]s can append to.
pub struct Code<'a> {
    emit: RefCell<Emitter<'a>>,
    /// Loops with constant bounds are written out. Every index is then a constant, and matrices become registers.
    pub(super) is_unrolled: bool,
    /// It is the body of a map, so the matrices that it makes are tangents.
    pub(super) is_linear: bool,
}

/// A real, an int or a bool of the term that is being written.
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
    f64 => Atom::Real,
    bool => Atom::Bool,
    i64 => Atom::Int,
    i32 => |int: i32| Atom::Int(int.into()),
    usize => |int| Atom::Int(int as i64)
);

impl<'a> Code<'a> {
    /// Appends to `emit` what `write` writes.
    pub fn within<T>(emit: &mut Emitter<'a>, write: impl FnOnce(&Self) -> T) -> T {
        let code = Self::new(emit.arena, emit.origin);
        let written = write(&code);
        code.finish().bindings.iter().for_each(|&binding| emit.push(binding));
        written
    }

    pub(super) fn new(arena: &'a Arena, origin: Origin) -> Self {
        let mut emit = Emitter::new(arena);
        emit.origin = origin;
        Self { emit: RefCell::new(emit), is_unrolled: false, is_linear: false }
    }

    pub(super) fn finish(self) -> Block<'a> {
        self.emit.into_inner().close(&[], &[])
    }

    pub(super) fn arena(&self) -> &'a Arena {
        self.emit.borrow().arena
    }

    pub(super) fn num(&self, value: impl Value) -> Num<'_, 'a> {
        self.wrap(value.atom())
    }

    fn wrap(&self, atom: impl Into<Atom>) -> Num<'_, 'a> {
        Num { atom: atom.into(), code: self }
    }

    /// A new matrix of reals, by rows.
    pub fn zeros(&self, rows: usize, cols: usize) -> Matrix {
        self.zeros_of(Scalar::Real, rows, cols)
    }

    pub(super) fn zeros_of(&self, element: Scalar, rows: usize, cols: usize) -> Matrix {
        let array = self.emit.borrow_mut().alloc(element, rows * cols, true);
        Matrix { array, layout: Layout::by_rows(rows, cols), part: Part::All, is_tangent: self.is_linear }
    }

    pub(super) fn copy_array(&self, array: Var) -> Var {
        self.emit.borrow_mut().copy(array)
    }

    pub(super) fn load(&self, array: Var, index: Num) -> Num<'_, 'a> {
        self.wrap(self.emit.borrow_mut().load(array, index.atom))
    }

    pub(super) fn store(&self, write: Write, array: Var, index: Num, value: impl Value) {
        self.emit.borrow_mut().store(write, array, index.atom, value.atom());
    }

    /// Applies a function from one array to another of the same shape.
    pub(super) fn call(&self, function: Function<'a>, operand: Matrix) -> Matrix {
        let result = self.emit.borrow_mut().inline(function, &[operand.array.into()])[0];
        Matrix { array: result.var().expect("an array is a variable"), ..operand }
    }

    pub(super) fn check(&self, check: Check, a: Num, b: Num) {
        self.emit.borrow_mut().check(check, a.atom, b.atom);
    }

    pub(super) fn operation(&self, operation: impl Into<Operation>, arrays: &[Var]) {
        let operation = &self.arena().slice(&[operation.into()])[0];
        let args: Vec<Atom> = arrays.iter().map(|&array| array.into()).collect();
        self.emit.borrow_mut().bind(&[], Op::Operation(operation), &args, &[]);
    }

    fn block(&self, params: &[Var], body: impl FnOnce() -> Vec<Atom>) -> Block<'a> {
        self.emit.borrow_mut().open();
        let results = body();
        self.emit.borrow_mut().close(params, &results)
    }

    /// The trips of a loop that is to be written out.
    fn unrolled(&self, start: impl Value, end: impl Value) -> Option<std::ops::Range<i64>> {
        self.is_unrolled.then(|| Some(start.atom().int()?..end.atom().int()?))?
    }

    /// A parallel loop.
    pub(super) fn each<'c>(&'c self, start: impl Value, end: impl Value, body: impl Fn(Num<'c, 'a>)) {
        if let Some(trips) = self.unrolled(start, end) {
            return trips.for_each(|index| body(self.num(index)));
        }
        let index = self.emit.borrow_mut().index(start.atom(), end.atom());
        let body = self.block(&[index], || {
            body(self.wrap(index));
            Vec::new()
        });
        self.emit.borrow_mut().parallel(start.atom(), end.atom(), body, &[]);
    }

    /// A parallel sum of reals.
    pub(super) fn sum<'c>(
        &'c self,
        start: impl Value,
        end: impl Value,
        term: impl Fn(Num<'c, 'a>) -> Num<'c, 'a>,
    ) -> Num<'c, 'a> {
        if let Some(trips) = self.unrolled(start, end) {
            return trips.map(|index| term(self.num(index))).reduce(|sum, term| sum + term).unwrap_or(self.num(0.0));
        }
        let index = self.emit.borrow_mut().index(start.atom(), end.atom());
        let body = self.block(&[index], || vec![term(self.wrap(index)).atom]);
        self.wrap(self.emit.borrow_mut().parallel(start.atom(), end.atom(), body, &[Reduce::Sum])[0])
    }

    /// A sequential loop.
    pub(super) fn steps<'c>(&'c self, start: impl Value, end: impl Value, body: impl Fn(Num<'c, 'a>)) {
        self.fold(start, end, [], |index, []| {
            body(index);
            []
        });
    }

    /// A sequential loop that carries a state.
    pub(super) fn fold<'c, const N: usize>(
        &'c self,
        start: impl Value,
        end: impl Value,
        first: [Num<'c, 'a>; N],
        step: impl Fn(Num<'c, 'a>, [Num<'c, 'a>; N]) -> [Num<'c, 'a>; N],
    ) -> [Num<'c, 'a>; N] {
        if let Some(trips) = self.unrolled(start, end) {
            return trips.fold(first, |state, index| step(self.num(index), state));
        }
        let (index, first) = (self.emit.borrow_mut().index(start.atom(), end.atom()), first.map(Value::atom));
        let state = first.map(|atom| self.arena().var_like(atom));
        let body = self.block(&[&[index], &state[..]].concat(), || {
            step(self.wrap(index), state.map(|var| self.wrap(var))).map(Value::atom).to_vec()
        });
        let args = [&[start.atom(), end.atom()], &first[..]].concat();
        let last = self.emit.borrow_mut().bind(&first, Op::For { reversed: false }, &args, &[body]);
        std::array::from_fn(|k| self.wrap(last[k]))
    }

    /// Whether `test` holds at any index. It runs at each of them, in order.
    pub(super) fn any<'c>(
        &'c self,
        start: impl Value,
        end: impl Value,
        test: impl Fn(Num<'c, 'a>) -> Num<'c, 'a>,
    ) -> Num<'c, 'a> {
        self.fold(start, end, [self.num(false)], |index, [found]| [found | test(index)])[0]
    }

    /// The largest of 0 and some reals, or NaN if one of them is.
    pub(super) fn largest<'c>(
        &'c self,
        start: impl Value,
        end: impl Value,
        term: impl Fn(Num<'c, 'a>) -> Num<'c, 'a>,
    ) -> Num<'c, 'a> {
        self.fold(start, end, [self.num(0.0)], |index, [largest]| [largest.max(term(index))])[0]
    }

    /// Runs `body`, which is told the number of its trip, until it gives false.
    pub(super) fn repeat<'c>(&'c self, body: impl FnOnce(Num<'c, 'a>) -> Num<'c, 'a>) {
        let trip = self.arena().var(Type::INT);
        let body = self.block(&[trip], || vec![body(self.wrap(trip)).atom]);
        self.emit.borrow_mut().bind_one(Type::INT, Op::While, &[Atom::Bool(true)], &[body]);
    }

    /// A branch that gives a real.
    pub(super) fn either<'c>(
        &'c self,
        condition: Num,
        yes: impl FnOnce() -> Num<'c, 'a>,
        no: impl FnOnce() -> Num<'c, 'a>,
    ) -> Num<'c, 'a> {
        let arms = [self.block(&[], || vec![yes().atom]), self.block(&[], || vec![no().atom])];
        self.wrap(self.emit.borrow_mut().bind_one(Type::REAL, Op::If, &[condition.atom], &arms))
    }
}

impl Num<'_, '_> {
    /// The primitive of this and the other operands.
    pub(super) fn apply(self, prim: Prim, others: &[Atom]) -> Self {
        self.code.wrap(self.code.emit.borrow_mut().prim(prim, &[&[self.atom], others].concat()))
    }

    fn binary(self, on_reals: Prim, on_ints: Prim, other: impl Value) -> Self {
        let is_real = self.code.arena().type_of(self.atom) == Type::REAL;
        self.apply(if is_real { on_reals } else { on_ints }, &[other.atom()])
    }

    fn compare(self, comparison: Comparison, other: impl Value) -> Self {
        self.binary(Prim::Compare(comparison), Prim::IntCompare(comparison), other)
    }

    pub(super) fn equals(self, other: impl Value) -> Self {
        self.compare(Comparison::Eq, other)
    }

    pub(super) fn is_below(self, other: impl Value) -> Self {
        self.compare(Comparison::Lt, other)
    }

    pub(super) fn is_above(self, other: impl Value) -> Self {
        self.code.num(other).is_below(self)
    }

    pub(super) fn select(self, yes: impl Value, no: impl Value) -> Self {
        self.apply(Prim::Select, &[yes.atom(), no.atom()])
    }

    pub(super) fn min(self, other: impl Value) -> Self {
        self.binary(Prim::Min, Prim::IntMin, other)
    }

    pub(super) fn max(self, other: impl Value) -> Self {
        self.binary(Prim::Max, Prim::IntMax, other)
    }

    pub(super) fn abs(self) -> Self {
        self.apply(Prim::Abs, &[])
    }

    pub(super) fn sqrt(self) -> Self {
        self.apply(Prim::Sqrt, &[])
    }

    pub(super) fn square(self) -> Self {
        self.apply(Prim::Square, &[])
    }

    /// Its value, with no derivative.
    pub(super) fn frozen(self) -> Self {
        self.apply(Prim::StopGradient, &[])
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
                self.binary(Prim::$on_reals, Prim::$on_ints, other)
            }
        })*
    };
}

operators!(Add add Add IntAdd, Sub sub Sub IntSub, Mul mul Mul IntMul, Div div Div IntDiv);
operators!(BitAnd bitand And And, BitOr bitor Or Or);

impl std::ops::Neg for Num<'_, '_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.apply(Prim::Neg, &[])
    }
}
