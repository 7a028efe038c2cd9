//! Runs an operation's kernel on the arrays of a running term.

#![allow(unsafe_code)]

use super::dense::{Outcome, Splitter, Task, Tiles};
use super::operation::Operand;
use super::{Layout, Operation};
use crate::runtime::Worker;
use crate::term::{Arena, Binding};
use faer::{MatMut, MatRef};
use smallvec::SmallVec;
use std::sync::atomic::AtomicBool;

/// An operation of a compiled function.
#[derive(Debug)]
pub struct Launch {
    pub operation: Operation,
    pub operands: Vec<Operand>,
    tiles: Tiles,
}

impl Launch {
    /// # Panics
    /// Unless the binding [is in bounds](Binding::is_in_bounds).
    pub fn new(arena: &Arena, operation: &Operation, binding: &Binding) -> Self {
        assert!(binding.is_in_bounds(arena), "`{}` does not fit its arrays", operation.name());
        Self { operation: *operation, operands: operation.operands(), tiles: Tiles::of(&arena.tuning) }
    }

    /// Whether a second worker might help.
    pub fn is_shared(&self) -> bool {
        self.operation.flops() >= self.tiles.task_flops
    }

    /// # Safety
    /// The addresses are those of the binding's arrays. Nothing else writes them meanwhile, or reads its results.
    pub unsafe fn run(
        &self,
        addresses: &[u64],
        worker: &Worker,
        cancel: &AtomicBool,
        splitter: Option<&dyn Splitter>,
    ) -> Outcome {
        let mut arrays = Arrays::default();
        for (&address, operand) in addresses.iter().zip(&self.operands) {
            let len = operand.elements.end as usize;
            let start = if len == 0 { std::ptr::dangling_mut() } else { address as *mut f64 };
            // SAFETY: the caller's. `new` saw that the array is that long, and that a result is no other operand.
            match operand.usage.writes() {
                true => arrays.results.push(unsafe { std::slice::from_raw_parts_mut(start, len) }),
                false => arrays.inputs.push(unsafe { std::slice::from_raw_parts(start, len) }),
            }
        }
        self.operation.run(Task::new(worker, cancel, self.tiles, splitter), arrays)
    }
}

/// An operation's operands, as words. An int is the real with its bits.
#[derive(Default)]
pub struct Arrays<'r> {
    pub results: SmallVec<[&'r mut [f64]; 4]>,
    pub inputs: SmallVec<[&'r [f64]; 4]>,
}

impl<'r> Arrays<'r> {
    pub(super) fn split<const RESULTS: usize, const INPUTS: usize>(
        self,
    ) -> ([&'r mut [f64]; RESULTS], [&'r [f64]; INPUTS]) {
        let mut results = self.results.into_iter();
        (std::array::from_fn(|_| results.next().expect("it was declared")), std::array::from_fn(|k| self.inputs[k]))
    }
}

impl Layout {
    /// Whether no two entries are the same element.
    pub(super) fn is_one_to_one(self) -> bool {
        let [down, across] = self.strides.map(i64::unsigned_abs);
        let clears = |stride: u64, len: usize, inner: u64| len <= 1 || stride > inner;
        let travel = |stride: u64, len: usize| stride * len.saturating_sub(1) as u64;
        self.span().is_empty()
            || (clears(across, self.cols, 0) && clears(down, self.rows, travel(across, self.cols)))
            || (clears(down, self.rows, 0) && clears(across, self.cols, travel(down, self.rows)))
    }

    /// Its offset, once it is seen to lie within an array of this length.
    fn start(self, len: usize) -> usize {
        let span = self.span();
        assert!(span.start >= 0 && span.end <= len as i64, "{self:?} reaches outside {len} elements");
        if span.is_empty() { 0 } else { self.offset as usize }
    }

    pub(super) fn of(self, array: &[f64]) -> MatRef<'_, f64> {
        let (start, [down, across]) = (self.start(array.len()), self.strides.map(|stride| stride as isize));
        // SAFETY: every entry is an element of the array.
        unsafe { MatRef::from_raw_parts(array.as_ptr().add(start), self.rows, self.cols, down, across) }
    }

    pub(super) fn of_mut(self, array: &mut [f64]) -> MatMut<'_, f64> {
        assert!(self.is_one_to_one(), "{self:?} overlaps itself");
        let (start, [down, across]) = (self.start(array.len()), self.strides.map(|stride| stride as isize));
        // SAFETY: every entry is an element of the array, and a different one.
        unsafe { MatMut::from_raw_parts_mut(array.as_mut_ptr().add(start), self.rows, self.cols, down, across) }
    }
}
