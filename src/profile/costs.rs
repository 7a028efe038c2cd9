//! The flops and the time of each place in the source.
//!
//! Flops are counted. Time is measured for each kernel, and apportioned within it by what its operations should cost.

use super::replay::Kernel;
use super::runs::Runs;
use super::seconds;
use crate::execute::{Charge, Cost, WaveKind};
use crate::plan::lower::Place;

#[derive(Clone, Copy, Debug)]
pub(super) struct Expense {
    pub place: Place,
    pub node: usize,
    pub kernel: Kernel,
    pub flops: u64,
    /// On all the workers together.
    pub seconds: f64,
}

/// What the tasks of one fork took together.
#[derive(Clone, Copy, Default)]
struct ForkCost {
    node: usize,
    chunk_nanos: u64,
    merges: Cost,
}

/// They add up to the run's flops, and to the least times of its tasks.
pub(super) fn expenses(runs: &Runs) -> Vec<Expense> {
    let (census, mut expenses) = (&runs.census, Vec::new());
    let mut forks = vec![ForkCost::default(); census.forks.len()];
    for (node, (strand, recorded)) in runs.main().1.least.iter().zip(&runs.observed().nodes).enumerate() {
        strand.walk(&mut |wave| {
            let fork = &mut forks[wave.fork];
            fork.node = node;
            for (chunk, merge) in &wave.members {
                match wave.kind {
                    WaveKind::Chunks | WaveKind::Owners => fork.chunk_nanos += chunk.cost.nanos,
                    WaveKind::Copies => fork.merges += chunk.cost,
                }
                fork.merges += *merge;
            }
        });
        let (place, kernel) = (Place { span: recorded.span, within: None }, Kernel::Node(node));
        let whole = Expense { place, node, kernel, flops: 0, seconds: seconds(strand.cost.nanos) };
        expenses.extend(apportion(whole, &census.nodes[node]));
    }
    for (number, (&ForkCost { node, chunk_nanos, merges }, fork)) in forks.iter().zip(&census.forks).enumerate() {
        let (place, kernel) = (fork.place, Kernel::Fork(number));
        let whole = Expense { place, node, kernel, flops: 0, seconds: seconds(chunk_nanos) };
        expenses.extend(apportion(whole, &fork.charges));
        expenses.push(Expense { flops: merges.flops, seconds: seconds(merges.nanos), ..whole });
    }
    expenses.retain(|expense| expense.flops > 0 || expense.seconds > 0.0);
    expenses
}

/// Shares a kernel's time among its charges. If none of them takes any, it stays at the kernel's own place.
fn apportion(whole: Expense, charges: &[Charge]) -> impl Iterator<Item = Expense> {
    let all: f64 = charges.iter().map(|charge| charge.cycles).sum();
    let share = move |&Charge { place, flops, cycles }: &Charge| Expense {
        place,
        flops,
        seconds: if all > 0.0 { whole.seconds * cycles / all } else { 0.0 },
        ..whole
    };
    charges.iter().map(share).chain((all == 0.0).then_some(whole))
}
