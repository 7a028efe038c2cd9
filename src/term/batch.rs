//! Maps a function over a leading axis.
//!
//! ```text
//! batch(\x, y. f) = \X, y. parallel b in 0..len { R[b] = f(X[b], y) } in R
//! ```

use super::{Arena, Atom, Block, Emitter, Function, Op, Prim, Type, Var, Write};

/// A loop of this many trips fills the lanes of several threads, whatever the loops within it.
const WIDE_ENOUGH: usize = 512;

/// Calls a primal function `len` times. The inputs that are `mapped`, and all the results, hold a row for each call.
pub fn batch<'a>(arena: &'a Arena, function: Function<'a>, len: usize, mapped: impl Fn(usize) -> bool) -> Function<'a> {
    let mut emit = Emitter::new(arena);
    let rows = |ty: Type| Type::Array(ty.element().expect("a primal term has no map"), ty.size().saturating_mul(len));
    let types = function.params.iter().map(|&param| arena.type_of(param));
    let params: Vec<Var> =
        types.enumerate().map(|(at, ty)| arena.var(if mapped(at) { rows(ty) } else { ty })).collect();
    let table = |&result: &Atom| emit.bind_one(rows(arena.type_of(result)), Op::Alloc { zeroed: false }, &[], &[]);
    let tables: Vec<Var> = function.results.iter().map(table).collect();

    emit.repeat(len, function, |emit, row| {
        let arg = |(at, (&whole, &like)): (usize, (&Var, &Var))| {
            if mapped(at) { emit.read_row(whole, row, arena.type_of(like)) } else { whole.into() }
        };
        let args: Vec<Atom> = params.iter().zip(function.params).enumerate().map(arg).collect();
        for (result, &table) in emit.inline(function, &args).into_iter().zip(&tables) {
            let start = emit.prim(Prim::IntMul, &[row, Atom::Int(arena.type_of(result).size() as i64)]);
            emit.write_at(table, start, result);
        }
    });
    emit.close(&params, &tables.into_iter().map(Atom::Var).collect::<Vec<_>>())
}

impl<'a> Emitter<'a> {
    /// Appends a loop of `len` independent trips, in each of which `body` calls `inner`.
    pub fn repeat(&mut self, len: usize, inner: Block, body: impl FnOnce(&mut Self, Atom)) {
        self.repeat_in(is_wide(len, inner), len, body);
    }

    /// Likewise, in a parallel loop or in a sequential one.
    pub fn repeat_in(&mut self, parallel: bool, len: usize, body: impl FnOnce(&mut Self, Atom)) {
        if parallel {
            return self.each(len, body);
        }
        let (start, end) = (Atom::Int(0), Atom::Int(len as i64));
        let index = self.index(start, end);
        self.open();
        body(self, index.into());
        let body = self.close(&[index], &[]);
        self.bind(&[], Op::For { reversed: false }, &[start, end], &[body]);
    }

    /// Gives `table` its first values from `start` on: a scalar, or the elements of an array.
    pub fn write_at(&mut self, table: Var, start: Atom, value: Atom) {
        self.write_from(table, start, value, 0);
    }

    /// Likewise, without the first elements of an array.
    pub fn write_from(&mut self, table: Var, start: Atom, value: Atom, skipped: usize) {
        match (value, self.arena.type_of(value)) {
            (Atom::Var(array), Type::Array(_, len)) => self.each(len - skipped, |emit, index| {
                let source = emit.prim(Prim::IntAdd, &[index, Atom::Int(skipped as i64)]);
                let (element, place) = (emit.load(array, source), emit.prim(Prim::IntAdd, &[start, index]));
                emit.store(Write::Init, table, place, element);
            }),
            _ => self.store(Write::Init, table, start, value),
        }
    }

    /// A copy of one row of a table whose rows have the type `ty`.
    fn read_row(&mut self, table: Var, row: Atom, ty: Type) -> Atom {
        let Type::Array(element, len) = ty else { return self.load(table, row) };
        let (copy, start) = (self.alloc(element, len, false), self.prim(Prim::IntMul, &[row, Atom::Int(len as i64)]));
        self.each(len, |emit, index| {
            let place = emit.prim(Prim::IntAdd, &[start, index]);
            let element = emit.load(table, place);
            emit.store(Write::Init, copy, index, element);
        });
        copy.into()
    }
}

/// Whether lanes and threads should go across `len` calls of `block`, and not across the loops within it.
pub fn is_wide(len: usize, block: Block) -> bool {
    let mut widest = 0;
    block.walk(&mut |binding| {
        if let Op::Parallel(_) = binding.op {
            widest = widest.max(binding.static_trips().unwrap_or(0));
        }
    });
    len >= WIDE_ENOUGH.min(widest as usize)
}
