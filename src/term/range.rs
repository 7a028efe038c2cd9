//! Bounds on the values of ints, which drop checks and estimate trip counts.

use super::{Atom, Check, Comparison, Prim, Var};
use hashbrown::HashMap;

/// The ints from `low` to `high`, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub low: i64,
    pub high: i64,
}

impl Interval {
    pub const ALL: Self = Self { low: i64::MIN, high: i64::MAX };

    pub fn point(value: i64) -> Self {
        Self { low: value, high: value }
    }

    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// Bounds on a primitive's result, from those on its operands.
    pub fn image(prim: Prim, operand: impl Fn(usize) -> Self) -> Option<Self> {
        let combine = |op| operand(0).combine(operand(1), op);
        let positive_divisor = || operand(1).low > 0;
        match prim {
            Prim::IntAdd => combine(i64::checked_add),
            Prim::IntSub => combine(i64::checked_sub),
            Prim::IntMul => combine(i64::checked_mul),
            Prim::IntMin => combine(|a, b| Some(a.min(b))),
            Prim::IntMax => combine(|a, b| Some(a.max(b))),
            Prim::IntDiv if positive_divisor() => combine(i64::checked_div_euclid),
            Prim::IntMod if positive_divisor() => Some(Self { low: 0, high: operand(1).high - 1 }),
            Prim::Select => Some(operand(1).hull(operand(2))),
            _ => None,
        }
    }

    /// The image under an operation that is monotone in each operand, unless it can overflow.
    pub fn combine(self, other: Self, op: fn(i64, i64) -> Option<i64>) -> Option<Self> {
        let corner = |a, b| op(a, b).map(Self::point);
        let lows = corner(self.low, other.low)?.hull(corner(self.low, other.high)?);
        Some(lows.hull(corner(self.high, other.low)?).hull(corner(self.high, other.high)?))
    }
}

/// What is known of the int variables met so far.
#[derive(Default)]
pub struct Ranges {
    intervals: HashMap<Var, Interval>,
    /// By family, a guess at the trips of a parallel loop whose range depends on data.
    pub(super) ragged_trips: HashMap<u32, f64>,
}

impl Ranges {
    pub fn of(&self, atom: Atom) -> Interval {
        match atom {
            Atom::Int(value) => Interval::point(value),
            Atom::Var(var) => self.intervals.get(&var).copied().unwrap_or(Interval::ALL),
            _ => Interval::ALL,
        }
    }

    /// Records that `index` runs over `start..end`.
    pub fn note_index(&mut self, index: Var, start: Atom, end: Atom) {
        let low = self.of(start).low;
        self.intervals.insert(index, Interval { low, high: self.of(end).high.saturating_sub(1).max(low) });
    }

    /// Records that `out = prim(args)`.
    pub fn note_prim(&mut self, out: Var, prim: Prim, args: &[Atom]) {
        let image = Interval::image(prim, |k| self.of(args[k]));
        if let Some(interval) = image.filter(|&interval| interval != Interval::ALL) {
            self.intervals.insert(out, interval);
        }
    }

    /// Whether the check can go, because it is sure to hold.
    pub fn proves(&self, check: Check, a: Atom, b: Atom) -> bool {
        if let (Some(a), Some(b)) = (a.word(), b.word()) {
            return check.holds(a, b) && !matches!(check, Check::Note { .. });
        }
        let (a, b) = (self.of(a), self.of(b));
        match check {
            Check::Index => a.low >= 0 && a.high < b.low,
            Check::Add => a.combine(b, i64::checked_add).is_some(),
            Check::Sub => a.combine(b, i64::checked_sub).is_some(),
            Check::Mul => a.combine(b, i64::checked_mul).is_some(),
            Check::Div => b.low > 0 || b.high < -1,
            Check::ToInt | Check::Root | Check::Solved | Check::Note { .. } => false,
            Check::NonEmpty => a.high < b.low,
        }
    }

    /// The outcome of comparing two ints, if it is always the same.
    pub fn decide(&self, comparison: Comparison, a: Atom, b: Atom) -> Option<bool> {
        let (a, b) = (self.of(a), self.of(b));
        let apart = a.high < b.low || b.high < a.low;
        match comparison {
            Comparison::Eq => apart.then_some(false),
            Comparison::Ne => apart.then_some(true),
            _ if comparison.holds(a.high, b.low) => Some(true),
            _ => (!comparison.holds(a.low, b.high)).then_some(false),
        }
    }
}
