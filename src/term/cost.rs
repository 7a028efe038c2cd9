//! Estimates of work, from sizes alone.
//!
//! This is the one model of what a binding costs and how often it runs. The planner turns it into cycles, with and
//! without lanes, and the profile apportions a kernel's time by it, both at the rates in [`crate::tuning::cost`].

use super::{Atom, Binding, Block, Check, Interval, Op, Prim, Ranges};
use crate::ops::Binary;
use crate::tuning::cost::UNKNOWN_TRIPS;

impl Prim {
    /// Its time, in additions.
    pub fn cost(self) -> f64 {
        match self {
            Self::Binary(Binary::TanhSlope | Binary::SigmoidSlope) => 3.0,
            Self::Binary(_) => 40.0,
            Self::Unary(_) => 12.0,
            Self::Div | Self::Sqrt | Self::IntDiv | Self::IntMod => 5.0,
            _ => 1.0,
        }
    }
}

impl Binding<'_> {
    /// Its time without its blocks, in additions.
    pub fn cost(&self) -> f64 {
        match self.op {
            Op::Prim(prim) => prim.cost(),
            Op::Operation(operation) => operation.flops(),
            _ => 1.0,
        }
    }
}

impl Ranges {
    /// Bounds on every int that the block binds.
    pub fn of_block(block: Block) -> Self {
        let mut ranges = Self::default();
        ranges.note_block(&block, 1.0);
        ranges
    }

    /// Bounds on the ints of one loop, in a run that passes the checks that each of its trips makes.
    pub fn of_checked_loop(each: &Binding) -> Self {
        let mut ranges = Self::of_block(Block { bindings: std::slice::from_ref(each), ..Block::default() });
        for check in each.body().bindings.iter().filter(|check| check.op == Op::Check(Check::Index)) {
            if let &[Atom::Var(index), len] = check.args
                && ranges.of(index.into()) == Interval::ALL
            {
                ranges.note_index(index, Atom::Int(0), len);
            }
        }
        ranges
    }

    /// `runs` is how often the parallel loops around the block run it.
    fn note_block(&mut self, block: &Block, runs: f64) {
        for binding in block.bindings {
            match binding.op {
                Op::Prim(prim) => self.note_prim(binding.out(), prim, binding.args),
                Op::For { .. } | Op::Parallel(_) => {
                    let [start, end] = binding.range();
                    self.note_index(binding.counter(), start, end);
                }
                _ => {}
            }
            let mut runs = runs;
            if let Op::Parallel(parallel) = binding.op {
                // Ranges that are read from data tend to share out the array that they index.
                let len = binding.body().bindings.iter().find_map(|check| match (check.op, check.args) {
                    (Op::Check(Check::Index), &[index, len]) if index == binding.counter().into() => len.int(),
                    _ => None,
                });
                self.ragged_trips.extend(len.map(|len| (parallel.family, (len as f64 / runs).max(2.0))));
                runs *= self.trips(binding);
            }
            binding.blocks.iter().for_each(|inner| self.note_block(inner, runs));
        }
    }

    /// The mean number of times that a binding runs each of its blocks.
    pub fn trips(&self, binding: &Binding) -> f64 {
        let middle = |Interval { low, high }| {
            (low > i64::MIN / 4 && high < i64::MAX / 4).then_some((low as f64 + high as f64) / 2.0)
        };
        match binding.op {
            Op::For { .. } | Op::Parallel(_) => {
                let [start, end] = binding.range().map(|bound| middle(self.of(bound)));
                let guess = if let Op::Parallel(own) = binding.op { self.ragged_trips.get(&own.family) } else { None };
                start.zip(end).map_or(*guess.unwrap_or(&UNKNOWN_TRIPS), |(start, end)| (end - start).max(1.0))
            }
            Op::While => UNKNOWN_TRIPS,
            _ => 1.0,
        }
    }

    /// Adds up `weight` over the bindings that run, as often as each runs. Both arms of a branch count.
    pub fn total(&self, binding: &Binding, weight: &impl Fn(&Binding) -> f64) -> f64 {
        if binding.blocks.is_empty() || matches!(binding.op, Op::Map(_)) {
            return weight(binding);
        }
        let inner = binding.blocks.iter().flat_map(|block| block.bindings).map(|inner| self.total(inner, weight));
        weight(binding) + self.trips(binding) * inner.sum::<f64>()
    }

    /// The time that a binding takes, in additions.
    pub fn work(&self, binding: &Binding) -> f64 {
        self.total(binding, &|binding| binding.cost())
    }
}
