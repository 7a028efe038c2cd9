//! Keeps the elements around a scalar loop's index in registers.
//!
//! A recurrence such as `a[i] = f(a[i - 1])` would otherwise wait, on every trip, for its last store to be read back.
//! `w7_0` is the lowest element of array 7 that a trip touches, `w7_1` the next, and so on. Stores go to both.

use super::operation::cast;
use super::{Emitter, put};
use crate::kernel::native::facts::{Placed, RegKind};
use crate::kernel::native::schedule::lane_registers;
use crate::kernel::{Index, Place, Reg, Scalar, Stmt};
use crate::term::Prim;

const WIDEST: i64 = 4;

/// The offsets from `low` to `high`, both included.
#[derive(Clone, Copy)]
pub struct Window {
    array: Scalar,
    low: i32,
    high: i32,
}

impl Window {
    fn element(self, offset: i32) -> String {
        format!("w{}_{}", self.array.0, offset - self.low)
    }

    /// The offsets, from the one that leaves the window first to the one that has just entered.
    fn offsets(self, reversed: bool) -> Vec<i32> {
        if reversed { (self.low..=self.high).rev().collect() } else { (self.low..=self.high).collect() }
    }
}

fn place(stmt: &Stmt) -> Option<&Place> {
    if let Stmt::Load { place, .. } | Stmt::Store { place, .. } = stmt { Some(place) } else { None }
}

impl Emitter<'_> {
    /// Chooses and fills the windows of a loop, before it begins.
    pub(super) fn open_windows(&mut self, node: &Placed) {
        let Stmt::For { index, start, end, reversed, ref body } = *node.stmt else { return };
        let is_plain = |stmt: &Stmt| {
            let is_opaque =
                matches!(stmt, Stmt::Zero { .. } | Stmt::LocalArray { .. } | Stmt::Call { .. } | Stmt::Fork { .. });
            !is_opaque && stmt.bodies().iter().all(|inner| inner.is_empty()) && lane_registers(stmt).is_empty()
        };
        if !body.iter().all(is_plain) {
            return;
        }
        let mut stored: Vec<Scalar> = body
            .iter()
            .filter(|stmt| matches!(stmt, Stmt::Store { .. }))
            .filter_map(place)
            .map(|place| place.array)
            .collect();
        stored.sort_by_key(|array| array.0);
        stored.dedup();
        self.windows = stored.into_iter().filter_map(|array| self.window(array, index, body)).collect();
        let (start, end) = (self.word(start), self.word(end));
        let first = if reversed { format!("{end} - 1") } else { start.clone() };
        for window in self.windows.clone() {
            for offset in window.offsets(reversed) {
                let element = format!("((real *){})[{first} + {offset}]", window.array);
                put!(self, "real {} = {start} < {end} ? {element} : 0;", window.element(offset));
            }
        }
    }

    fn window(&self, array: Scalar, index: Scalar, body: &[Stmt]) -> Option<Window> {
        let mut window = Window { array, low: i32::MAX, high: i32::MIN };
        for place in body.iter().filter_map(place).filter(|place| place.array == array) {
            let is_at_index = matches!(place.index, Index::Uniform(own) if own == index);
            (is_at_index && self.facts.is_within(index, place.offset, place.len)).then_some(())?;
            (window.low, window.high) = (window.low.min(place.offset), window.high.max(place.offset));
        }
        (1..WIDEST).contains(&(i64::from(window.high) - i64::from(window.low))).then_some(window)
    }

    /// Begins a trip, by loading the element that enters each window.
    pub(super) fn enter_windows(&mut self, node: &Placed) {
        let Stmt::For { index, reversed, .. } = *node.stmt else { return };
        for window in self.windows.clone() {
            let offset = if reversed { window.low } else { window.high };
            put!(self, "{} = ((real *){})[{index} + {offset}];", window.element(offset), window.array);
        }
    }

    /// Ends a trip.
    pub(super) fn slide_windows(&mut self, node: &Placed) {
        let reversed = matches!(node.stmt, Stmt::For { reversed: true, .. });
        for window in std::mem::take(&mut self.windows) {
            for pair in window.offsets(reversed).windows(2) {
                put!(self, "{} = {};", window.element(pair[0]), window.element(pair[1]));
            }
        }
    }

    /// The variable that holds this element, if one does.
    pub(super) fn in_window(&self, place: &Place) -> Option<String> {
        self.windows.iter().find(|window| window.array == place.array).map(|window| window.element(place.offset))
    }

    pub(super) fn store_through(&mut self, variable: &str, place: &Place, value: Reg, add: Option<Prim>) {
        let new = match add {
            None => self.scalar(value, RegKind::Real),
            Some(Prim::Add) => format!("{variable} + {}", self.scalar(value, RegKind::Real)),
            Some(_) => cast(format!("as_word({variable}) + {}", self.word(value)), RegKind::Word, RegKind::Real),
        };
        put!(self, "{} = {variable} = {new};", self.element(place, RegKind::Real).1);
    }
}
