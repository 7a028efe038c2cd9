//! The flops and the time of each place in the source.
//!
//! Flops are counted. Time is measured for each kernel, and apportioned within it by what its operations should cost.

use super::replay::Kernel;
use super::runs::Runs;
use super::seconds;
use crate::execute::{Charge, Cost};
use crate::plan::lower::Place;

/// The guess for a flop that no charge accounts for.
const ROUTINE_CYCLES: f64 = 0.1;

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
    chunks: Cost,
    merges: Cost,
}

/// They add up to the run's flops, and to the least times of its tasks.
pub(super) fn expenses(runs: &Runs) -> Vec<Expense> {
    let (census, mut expenses) = (&runs.census, Vec::new());
    let mut forks = vec![ForkCost::default(); census.forks.len()];
    for (node, (strand, recorded)) in runs.main().1.least.iter().zip(&runs.observed().nodes).enumerate() {
        let mut own = Cost { nanos: strand.cost.nanos, flops: super::flops(recorded) };
        strand.walk(&mut |wave| {
            let fork = &mut forks[wave.fork];
            fork.node = node;
            for (chunk, merge) in &wave.members {
                fork.chunks += chunk.cost;
                fork.merges += *merge;
                own.flops = own.flops.saturating_sub(chunk.cost.flops + merge.flops);
            }
        });
        let place = Place { span: recorded.span, within: None };
        apportion(own, &census.nodes[node], (place, node, Kernel::Node(node)), &mut expenses);
    }
    for (number, (fork, (place, charges))) in forks.iter().zip(&census.forks).enumerate() {
        let owner = (*place, fork.node, Kernel::Fork(number));
        apportion(fork.chunks, charges, owner, &mut expenses);
        apportion(fork.merges, &[], owner, &mut expenses);
    }
    expenses.retain(|expense| expense.flops > 0 || expense.seconds > 0.0);
    expenses
}

/// What no charge accounts for, such as the flops of a library's routine, is at the kernel's own place.
fn apportion(cost: Cost, charges: &[Charge], (place, node, kernel): (Place, usize, Kernel), all: &mut Vec<Expense>) {
    let (cycles, time) = (charges.iter().map(|charge| charge.cycles).sum::<f64>(), seconds(cost.nanos));
    let unexplained = cost.flops.saturating_sub(charges.iter().map(|charge| charge.flops).sum());
    let rest = Charge {
        place,
        flops: unexplained,
        cycles: if cycles == 0.0 { 1.0 } else { unexplained as f64 * ROUTINE_CYCLES },
    };
    let whole = cycles + rest.cycles;
    all.extend(charges.iter().chain([&rest]).map(|&Charge { place, flops, cycles }| Expense {
        place,
        node,
        kernel,
        flops,
        seconds: time * cycles / whole,
    }));
}
