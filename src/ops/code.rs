//! Writes loops, branches and arrays of [`Num`]s, so that an expansion or a formula reads like its algorithm.

use super::num::{Num, Value};
use super::{Layout, Matrix, Operation, Part};
use crate::term::{Arena, Atom, Block, Check, Emitter, Function, Op, Origin, Prim, Reduce, Scalar, Type, Var, Write};
use smallvec::SmallVec;
use std::cell::RefCell;

/// An [`Emitter`] that any number of [`Num`]s can append to.
pub struct Code<'a> {
    emit: RefCell<Emitter<'a>>,
    /// Loops with constant bounds are written out. Every index is then a constant, and matrices become registers.
    pub(super) is_unrolled: bool,
    /// It is the body of a map, so the matrices that it makes are tangents.
    pub(super) is_linear: bool,
}

impl<'a> Code<'a> {
    /// Appends to `emit` what `write` writes.
    pub fn within<T>(emit: &mut Emitter<'a>, write: impl FnOnce(&Self) -> T) -> T {
        let code = Self::around(std::mem::replace(emit, Emitter::new(emit.arena)));
        let written = write(&code);
        *emit = code.emit.into_inner();
        written
    }

    /// Appends to `emit` what `write` does with some scalars.
    pub(super) fn on<T>(emit: &mut Emitter<'a>, operands: &[Atom], write: impl FnOnce(&[Num<'_, 'a>]) -> T) -> T {
        Self::within(emit, |code| write(&operands.iter().map(|&atom| code.num(atom)).collect::<SmallVec<[_; 4]>>()))
    }

    pub(super) fn new(arena: &'a Arena, origin: Origin) -> Self {
        let mut emit = Emitter::new(arena);
        emit.origin = origin;
        Self::around(emit)
    }

    fn around(emit: Emitter<'a>) -> Self {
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

    pub(super) fn prim(&self, prim: Prim, args: &[Atom]) -> Num<'_, 'a> {
        self.wrap(prim.fold(args).unwrap_or_else(|| self.emit.borrow_mut().prim(prim, args)))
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
    pub(super) fn branch<'c>(
        &'c self,
        condition: Num,
        yes: impl FnOnce() -> Num<'c, 'a>,
        no: impl FnOnce() -> Num<'c, 'a>,
    ) -> Num<'c, 'a> {
        let arms = [self.block(&[], || vec![yes().atom]), self.block(&[], || vec![no().atom])];
        self.wrap(self.emit.borrow_mut().bind_one(Type::REAL, Op::If, &[condition.atom], &arms))
    }
}
