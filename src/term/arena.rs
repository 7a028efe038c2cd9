//! The memory that terms live in, and the table of their variables.

use super::{Atom, Binding, Block, Op, Origin, Type, Var, VarMap};
use bumpalo::Bump;
use std::cell::{Cell, RefCell};

/// Holds every stage of one compilation. Terms never change, so a pass shares what it leaves alone.
#[derive(Default)]
pub struct Arena {
    bump: Bump,
    types: RefCell<Vec<Type>>,
    /// Each name is a range of `spelling`.
    names: RefCell<VarMap<(u32, u32)>>,
    spelling: RefCell<String>,
    families: Cell<u32>,
}

impl Arena {
    pub fn var(&self, ty: Type) -> Var {
        let mut types = self.types.borrow_mut();
        types.push(ty);
        Var(u32::try_from(types.len() - 1).expect("memory runs out before variables do"))
    }

    /// A fresh variable of the same type as `atom`.
    pub fn var_like(&self, atom: impl Into<Atom>) -> Var {
        self.var(self.type_of(atom))
    }

    /// One more than the largest index of a variable.
    pub fn var_count(&self) -> usize {
        self.types.borrow().len()
    }

    pub fn type_of(&self, atom: impl Into<Atom>) -> Type {
        match atom.into() {
            Atom::Var(var) => self.types.borrow()[var.index()],
            Atom::Real(_) => Type::REAL,
            Atom::Int(_) => Type::INT,
            Atom::Bool(_) => Type::BOOL,
        }
    }

    /// Suggests a name for printing, unless there is one already. Names need not be unique.
    pub fn suggest_name(&self, var: Var, name: &str) {
        let mut spelling = self.spelling.borrow_mut();
        let start = spelling.len();
        spelling.push_str(name);
        if let (Ok(start), Ok(end)) = (start.try_into(), spelling.len().try_into()) {
            self.name_once(var, (start, end));
        }
    }

    /// Suggests for `to` the name that `from` has, if any.
    pub fn share_name(&self, from: Var, to: Var) {
        let name = self.names.borrow().get(from);
        name.into_iter().for_each(|name| self.name_once(to, name));
    }

    fn name_once(&self, var: Var, name: (u32, u32)) {
        let mut names = self.names.borrow_mut();
        if names.get(var).is_none() {
            names.insert(var, name);
        }
    }

    pub fn name(&self, var: Var) -> Option<String> {
        self.names.borrow().get(var).map(|(start, end)| self.spelling.borrow()[start as usize..end as usize].to_owned())
    }

    /// A fresh [`Parallel::family`](super::Parallel::family).
    pub fn family(&self) -> u32 {
        self.families.replace(self.families.get() + 1)
    }

    pub fn slice<T: Copy>(&self, items: &[T]) -> &[T] {
        self.bump.alloc_slice_copy(items)
    }

    pub fn str(&self, text: &str) -> &str {
        self.bump.alloc_str(text)
    }

    pub fn block<'a>(&'a self, params: &[Var], bindings: &[Binding<'a>], results: &[Atom]) -> Block<'a> {
        Block { params: self.slice(params), bindings: self.slice(bindings), results: self.slice(results) }
    }

    pub fn binding<'a>(
        &'a self,
        outs: &[Var],
        op: Op<'a>,
        args: &[Atom],
        blocks: &[Block<'a>],
        origin: Origin,
    ) -> Binding<'a> {
        Binding { outs: self.slice(outs), op, args: self.slice(args), blocks: self.slice(blocks), origin }
    }
}
