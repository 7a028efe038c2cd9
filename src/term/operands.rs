//! A binding's operands by name. Each is for the operations that have it: see [`Op`] for their forms.

use super::{Arena, Atom, Binding, Block, Op, Role, Var};

impl<'a> Binding<'a> {
    /// The output of a binding that has just one.
    pub fn out(&self) -> Var {
        debug_assert!(self.outs.len() == 1, "{:?} has {} outputs", self.op, self.outs.len());
        self.outs[0]
    }

    /// That of a loop, a call or a map.
    pub fn body(&self) -> Block<'a> {
        debug_assert!(self.blocks.len() == 1, "{:?} has {} blocks", self.op, self.blocks.len());
        self.blocks[0]
    }

    /// The two blocks of a branch or of an opaque map.
    pub fn arms(&self) -> [Block<'a>; 2] {
        self.blocks.try_into().expect("only a branch and an opaque map have arms")
    }

    /// The two operands of a check or of a binary primitive.
    pub fn pair(&self) -> [Atom; 2] {
        self.args.try_into().expect("it has two operands")
    }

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

    /// What the body of a `while` gives as the condition for the next trip.
    pub fn next_condition(&self) -> Atom {
        debug_assert!(self.op == Op::While, "{:?} has no next condition", self.op);
        self.body().results[0]
    }

    /// The output of a `while` that says how often it ran.
    pub fn trip_count(&self) -> Var {
        debug_assert!(self.op == Op::While, "{:?} counts no trips", self.op);
        self.outs[0]
    }

    /// The start and the end of a counted loop.
    pub fn range(&self) -> [Atom; 2] {
        debug_assert!(self.is_counted(), "{:?} has no range", self.op);
        [self.args[0], self.args[1]]
    }

    pub fn start(&self) -> Atom {
        self.range()[0]
    }

    pub fn end(&self) -> Atom {
        self.range()[1]
    }

    /// The variable of a counted loop, or the number of a `while`'s trip.
    pub fn counter(&self) -> Var {
        debug_assert!(self.is_loop(), "{:?} has no counter", self.op);
        self.body().counter()
    }

    /// What an application passes to its map.
    pub fn tangents(&self) -> &'a [Atom] {
        debug_assert!(self.op == Op::Apply, "{:?} applies no map", self.op);
        &self.args[1..]
    }

    /// What the steps of a parallel loop's reduction count as. A zipped loop has sums of both sorts.
    pub fn role_of_total(&self, reduction: usize) -> Role {
        let Block { bindings, results, .. } = self.body();
        let definition =
            results[reduction].var().and_then(|term| bindings.iter().rfind(|each| each.outs.contains(&term)));
        if definition.is_some_and(|term| term.origin.role == Role::Tangent) { Role::Tangent } else { self.origin.role }
    }

    /// The binding with others in place of its first operands: another subject, say, or another subject and index.
    pub fn with_leading(self, arena: &'a Arena, leading: &[Atom]) -> Self {
        Self { args: arena.slice(&[leading, &self.args[leading.len()..]].concat()), ..self }
    }

    pub fn is_counted(&self) -> bool {
        matches!(self.op, Op::For { .. } | Op::Parallel(_))
    }
}

impl Block<'_> {
    /// The counter of the loop whose body this is.
    pub fn counter(&self) -> Var {
        self.params[0]
    }
}
