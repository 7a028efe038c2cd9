//! Sets and maps of variables that index where a hash table would hash, for passes over a whole term.

use super::{Atom, Var};

/// A set of variables.
#[derive(Clone, Default)]
pub struct VarSet {
    flags: VarMap<()>,
    len: usize,
}

impl VarSet {
    pub fn contains(&self, atom: impl Into<Atom>) -> bool {
        self.flags.get(atom).is_some()
    }

    /// Adds a variable, and ignores a constant.
    pub fn insert(&mut self, atom: impl Into<Atom>) {
        if let Some(var) = atom.into().var() {
            self.len += usize::from(self.flags.insert(var, ()).is_none());
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }
}

const PAGE: usize = 256;

/// A map from variables. Those of one term have neighbouring numbers, so it takes memory a page at a time.
#[derive(Clone)]
pub struct VarMap<T> {
    /// Where each page starts in `entries`, counting from 1.
    pages: Vec<u32>,
    entries: Vec<Option<T>>,
}

impl<T> Default for VarMap<T> {
    fn default() -> Self {
        Self { pages: Vec::new(), entries: Vec::new() }
    }
}

impl<T: Copy> VarMap<T> {
    /// A constant has no entry.
    pub fn get(&self, atom: impl Into<Atom>) -> Option<T> {
        let index = atom.into().var()?.index();
        let page = self.pages.get(index / PAGE)?.checked_sub(1)?;
        self.entries[page as usize * PAGE + index % PAGE]
    }

    /// Gives the entry that it replaces.
    pub fn insert(&mut self, var: Var, value: T) -> Option<T> {
        let page = var.index() / PAGE;
        if self.pages.len() <= page {
            self.pages.resize(page + 1, 0);
        }
        if self.pages[page] == 0 {
            self.entries.resize(self.entries.len() + PAGE, None);
            self.pages[page] = (self.entries.len() / PAGE) as u32;
        }
        self.entries[(self.pages[page] as usize - 1) * PAGE + var.index() % PAGE].replace(value)
    }
}

impl<T: Copy> Extend<(Var, T)> for VarMap<T> {
    fn extend<I: IntoIterator<Item = (Var, T)>>(&mut self, entries: I) {
        entries.into_iter().for_each(|(var, value)| _ = self.insert(var, value));
    }
}

impl<T: Copy> std::ops::Index<Var> for VarMap<T> {
    type Output = T;

    fn index(&self, var: Var) -> &T {
        let page = self.pages[var.index() / PAGE] as usize - 1;
        self.entries[page * PAGE + var.index() % PAGE].as_ref().expect("the variable has an entry")
    }
}
