//! A binding's operands by name. Each is for the operations that have it: see [`Op`] for their forms.

use super::{Atom, Binding, Op, Var};

impl<'a> Binding<'a> {
    /// The array, stack or map that a load, store, push, pop or application acts on.
    pub fn subject(&self) -> Var {
        self.args[0].var().expect("a constant is not an array, a stack or a map")
    }

    /// Of a load or a store.
    pub fn index(&self) -> Atom {
        debug_assert!(matches!(self.op, Op::Load | Op::Store(_)), "{:?} has no index", self.op);
        self.args[1]
    }

    /// What a store or a push writes.
    pub fn stored(&self) -> Atom {
        debug_assert!(matches!(self.op, Op::Store(_) | Op::Push), "{:?} stores nothing", self.op);
        self.args[self.args.len() - 1]
    }

    /// That of a branch, or that of a `while` before its first trip.
    pub fn condition(&self) -> Atom {
        debug_assert!(matches!(self.op, Op::If | Op::While), "{:?} has no condition", self.op);
        self.args[0]
    }

    /// The start and the end of a counted loop.
    pub fn range(&self) -> [Atom; 2] {
        debug_assert!(self.is_counted(), "{:?} has no range", self.op);
        [self.args[0], self.args[1]]
    }

    /// The variable of a counted loop, or the number of a `while`'s trip.
    pub fn counter(&self) -> Var {
        debug_assert!(self.is_loop(), "{:?} has no counter", self.op);
        self.blocks[0].params[0]
    }

    /// What an application passes to its map.
    pub fn tangents(&self) -> &'a [Atom] {
        debug_assert!(self.op == Op::Apply, "{:?} applies no map", self.op);
        &self.args[1..]
    }

    pub fn is_counted(&self) -> bool {
        matches!(self.op, Op::For { .. } | Op::Parallel(_))
    }
}
