//! Cost by source line.

use super::costs::Expense;
use super::listing::{Line, Listing};
use super::replay::Kernel;
use std::collections::BTreeMap;

pub(super) struct LineCost<'l> {
    pub line: &'l Line,
    pub flops: u64,
    pub seconds: f64,
    /// Some of its time is a share of a kernel that has other lines too.
    pub is_apportioned: bool,
}

/// Slowest first.
pub(super) fn by_line<'l, 'e>(listing: &'l Listing, expenses: impl Iterator<Item = &'e Expense>) -> Vec<LineCost<'l>> {
    let (mut lines, mut sharers) = (BTreeMap::new(), BTreeMap::<Kernel, Vec<_>>::new());
    for expense in expenses {
        let line = listing.line(expense.place.span);
        let cost = lines.entry(line.key()).or_insert(LineCost { line, flops: 0, seconds: 0.0, is_apportioned: false });
        cost.flops += expense.flops;
        cost.seconds += expense.seconds;
        sharers.entry(expense.kernel).or_default().extend((expense.seconds > 0.0).then(|| line.key()));
    }
    for key in sharers.values().filter(|keys| keys.iter().any(|key| *key != keys[0])).flatten() {
        lines.entry(*key).and_modify(|cost| cost.is_apportioned = true);
    }
    let mut lines: Vec<LineCost> = lines.into_values().collect();
    lines.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
    lines
}
