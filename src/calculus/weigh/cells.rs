//! Sets of the elements of arrays, which may move with the indices of the loops around them.

use crate::term::{Affine, Var};
use std::collections::BTreeMap;
use std::ops::Range;

/// Where a run of elements is repeated.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Pattern {
    array: Var,
    /// It is shifted by `coefficient * index` for each of these,
    terms: Vec<(Var, i64)>,
    /// and stands at each of so many multiples of each of these strides, the shortest first.
    repeats: Vec<(i64, i64)>,
}

/// For each pattern, the end of each run by its start. Runs neither meet nor touch.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Cells(BTreeMap<Pattern, BTreeMap<i64, i64>>);

impl Pattern {
    fn fixed(array: Var) -> Self {
        Self { array, terms: Vec::new(), repeats: Vec::new() }
    }
}

impl Cells {
    pub fn insert(&mut self, array: Var, Affine { constant, terms }: Affine, len: i64) {
        self.insert_run(
            Pattern { array, terms: terms.to_vec(), repeats: Vec::new() },
            constant..constant.saturating_add(len),
        );
    }

    /// A run that grows as long as a stride joins up with its repetitions.
    fn insert_run(&mut self, mut pattern: Pattern, mut run: Range<i64>) {
        let mut runs = self.0.remove(&pattern).unwrap_or_default();
        while let Some((&start, &end)) = runs.range(..=run.end).next_back().filter(|&(_, &end)| end >= run.start) {
            runs.remove(&start);
            run = run.start.min(start)..run.end.max(end);
        }
        let joined =
            pattern.repeats.first().copied().filter(|&(stride, _)| stride <= run.end.saturating_sub(run.start));
        runs.extend(joined.is_none().then_some((run.start, run.end)));
        self.0.extend((!runs.is_empty()).then(|| (pattern.clone(), runs)));
        if let Some((stride, count)) = joined {
            pattern.repeats.remove(0);
            self.insert_run(pattern, run.start..run.end.saturating_add(stride.saturating_mul(count - 1)));
        }
    }

    /// Whether it has all these elements, whatever the indices are.
    pub fn covers(&self, array: Var, wanted: Range<i64>) -> bool {
        let run = self.0.get(&Pattern::fixed(array)).and_then(|runs| runs.range(..=wanted.start).next_back());
        wanted.is_empty() || run.is_some_and(|(_, &end)| wanted.end <= end)
    }

    /// Takes out these elements, and all of the array's that move or repeat.
    pub fn remove(&mut self, array: Var, hole: Range<i64>) {
        let runs = self.0.remove(&Pattern::fixed(array)).unwrap_or_default();
        self.0.retain(|pattern, _| pattern.array != array);
        let parts = runs.into_iter().flat_map(|(start, end)| [start..end.min(hole.start), start.max(hole.end)..end]);
        parts.filter(|part| !part.is_empty()).for_each(|part| self.insert_run(Pattern::fixed(array), part));
    }

    /// Takes out and gives those that move with an index.
    pub fn take_moving(&mut self, index: Var) -> Self {
        let moves = |(pattern, _): &(Pattern, _)| pattern.terms.iter().any(|term| term.0 == index);
        let (moving, others) = std::mem::take(&mut self.0).into_iter().partition(moves);
        self.0 = others;
        Self(moving)
    }

    /// Adds what `moving` has at each value of the index, except in the arrays that are left out.
    pub fn sweep(&mut self, moving: Self, index: Var, range: Range<i64>, left_out: &[Var]) {
        for (mut pattern, runs) in moving.0.into_iter().filter(|(pattern, _)| !left_out.contains(&pattern.array)) {
            let position = pattern.terms.iter().position(|term| term.0 == index).expect("it moves with the index");
            let coefficient = pattern.terms.remove(position).1;
            let shift = coefficient.saturating_mul(if coefficient > 0 { range.start } else { range.end - 1 });
            pattern
                .repeats
                .extend((range.start + 1 < range.end).then(|| (coefficient.saturating_abs(), range.end - range.start)));
            pattern.repeats.sort_unstable();
            for (start, end) in runs {
                self.insert_run(pattern.clone(), start.saturating_add(shift)..end.saturating_add(shift));
            }
        }
    }
}
