//! The size of the tape over time.

use crate::execute::{RecordedNode, Recording, Tape};

/// The bytes held just before, at and just after each start and end of a node.
pub(super) fn over_time(recording: &Recording) -> Vec<(u64, u64)> {
    let Recording { nodes, tapes, .. } = recording;
    let around = |node: &RecordedNode| [node.start.saturating_sub(1), node.start, node.end, node.end + 1];
    let mut times: Vec<u64> = nodes.iter().flat_map(around).collect();
    times.sort_unstable();
    times.dedup();
    times.into_iter().map(|time| (time, tapes.iter().map(|tape| held(tape, nodes, time)).sum())).collect()
}

/// A stack between two nodes is taken to fill and to empty at an even pace.
fn held(tape: &Tape, nodes: &[RecordedNode], time: u64) -> u64 {
    let (first, last) = (&nodes[tape.first], &nodes[tape.last]);
    let part =
        |node: &RecordedNode, nanos: u64| (tape.bytes as f64 * nanos as f64 / (node.end - node.start) as f64) as u64;
    match time {
        _ if time < first.start || time > last.end => 0,
        _ if !tape.is_stack || tape.first == tape.last => tape.bytes,
        _ if time < first.end => part(first, time - first.start),
        _ if time > last.start => part(last, last.end - time),
        _ => tape.bytes,
    }
}
