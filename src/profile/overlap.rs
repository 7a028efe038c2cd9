//! How far the forward and the backward work of one run overlap.

use crate::execute::{NodeKind, RecordedNode, Recording};

/// A node that only clears an array is no fragment of either sort, and a zipped node is one of both.
fn is_forward(node: &RecordedNode) -> bool {
    node.kind != NodeKind::Tangent && node.flops.primal > 0
}

fn is_backward(node: &RecordedNode) -> bool {
    node.kind != NodeKind::Primal && node.flops.tangent > 0
}

/// The nanoseconds from the start of the first backward fragment to the end of the last forward one.
pub(super) fn between_halves(Recording { nodes, .. }: &Recording) -> u64 {
    let end = nodes.iter().filter(|node| is_forward(node)).map(|node| node.end).max();
    let start = nodes.iter().filter(|node| is_backward(node)).map(|node| node.start).min();
    end.zip(start).map_or(0, |(end, start)| end.saturating_sub(start))
}

/// The nanoseconds for which one worker ran a forward fragment while another ran a backward one.
pub(super) fn at_once(Recording { nodes, timelines, .. }: &Recording) -> u64 {
    let slices = timelines.iter().flatten();
    let mut changes: Vec<(u64, i64, usize)> =
        slices.flat_map(|slice| [(slice.start, 1, slice.node), (slice.end, -1, slice.node)]).collect();
    changes.sort_unstable();
    // The workers in a forward fragment, in a backward one, and in either.
    let (mut workers, mut since, mut total) = ([0; 3], 0, 0);
    for (now, change, node) in changes {
        if workers[0] > 0 && workers[1] > 0 && workers[2] > 1 {
            total += now - since;
        }
        let (forward, backward) = (is_forward(&nodes[node]), is_backward(&nodes[node]));
        let sorts = [forward, backward, forward || backward];
        workers.iter_mut().zip(sorts).for_each(|(count, is_so)| *count += change * i64::from(is_so));
        since = now;
    }
    total
}
