//! The memory that terms live in, and the table of their variables.

#![allow(unsafe_code)]

use super::{Atom, Binding, Block, Op, Origin, Type, Var, VarMap};
use crate::tuning::{Fired, Rewrite, Tuning};
use bumpalo::Bump;
use std::alloc::{Layout, dealloc};
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;

/// A vector of more bytes is adopted where it lies. A copy would spend most of its time on page faults.
const COPIED_BYTES: usize = 1 << 16;

/// Holds every stage of one compilation. Terms never change, so a pass shares what it leaves alone.
#[derive(Default)]
pub struct Arena {
    pub tuning: Tuning,
    pub remarks: RefCell<Option<super::Remarks>>,
    fired: Cell<Fired>,
    bump: Bump,
    adopted: RefCell<Vec<Allocation>>,
    types: RefCell<Vec<Type>>,
    /// Each name is a range of `spelling`.
    names: RefCell<VarMap<(u32, u32)>>,
    spelling: RefCell<String>,
    families: Cell<u32>,
}

/// The buffer of a vector whose items need no dropping.
struct Allocation(*mut u8, Layout);

impl Drop for Allocation {
    fn drop(&mut self) {
        // SAFETY: `Arena::adopt` took both from a vector that was not empty, and that it did not drop.
        unsafe { dealloc(self.0, self.1) }
    }
}

impl Arena {
    pub fn tuned(tuning: Tuning) -> Self {
        Self { tuning, ..Self::default() }
    }

    /// Notes that a rewrite has taken place.
    pub fn fired(&self, rewrite: Rewrite) {
        tracing::trace!(?rewrite);
        self.fired.set(self.fired.get().with(rewrite));
    }

    pub fn all_fired(&self) -> Fired {
        self.fired.get()
    }

    pub fn var(&self, ty: Type) -> Var {
        let mut types = self.types.borrow_mut();
        types.push(ty);
        // Whatever makes a term large comes through here.
        if types.len().is_multiple_of(4096) {
            crate::abandon::checkpoint();
        }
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

    /// Like [`Self::slice`], for a list that may be long.
    pub fn adopt<T: Copy>(&self, items: Vec<T>) -> &[T] {
        if size_of_val(&items[..]) <= COPIED_BYTES {
            return self.slice(&items);
        }
        let mut items = ManuallyDrop::new(items);
        let (start, layout) = (items.as_mut_ptr(), Layout::array::<T>(items.capacity()).expect("it is allocated"));
        self.adopted.borrow_mut().push(Allocation(start.cast(), layout));
        // SAFETY: nothing else leads to the items, and they are freed only with the arena.
        unsafe { std::slice::from_raw_parts(start, items.len()) }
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
