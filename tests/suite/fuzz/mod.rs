//! Seeded fuzzers. Each tries a few seeds unless the environment says otherwise, as `scripts/fuzz` does:
//! `ZIPGRAD_SEEDS=100..5000` picks the seeds, and `ZIPGRAD_SECONDS` stops after so long.

pub mod differential;
mod mutate;
pub mod nests;
mod operations;
mod parsers;
mod planner;
mod shapes;

use crate::properties::seeds_or;
use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

/// Checks each seed, and counts the labels that the checks give. `describe` prints the input of one that fails.
pub fn campaign<Label: Ord + Debug>(
    quick: Range<u64>,
    check: impl Fn(u64) -> Vec<Label>,
    describe: impl Fn(u64) -> String,
) -> BTreeMap<Label, u64> {
    const MOST_FAILURES: usize = 20;
    let seconds = std::env::var("ZIPGRAD_SECONDS").map_or(u64::MAX, |seconds| seconds.parse().unwrap());
    let (start, mut cases, mut labels, mut failures) = (Instant::now(), 0, BTreeMap::new(), Vec::new());
    for seed in seeds_or(quick).take_while(|_| start.elapsed().as_secs() < seconds) {
        cases += 1;
        match catch_unwind(AssertUnwindSafe(|| check(seed))) {
            Ok(found) => found.into_iter().for_each(|label| *labels.entry(label).or_default() += 1),
            Err(_) => {
                eprintln!("seed {seed} fails:\n{}", describe(seed));
                failures.push(seed);
            }
        }
        if failures.len() == MOST_FAILURES {
            break;
        }
    }
    let thread = std::thread::current();
    eprintln!("{}: {cases} cases in {:.0?}, {labels:?}", thread.name().unwrap_or_default(), start.elapsed());
    assert!(failures.is_empty(), "these seeds fail: {failures:?}");
    labels
}
