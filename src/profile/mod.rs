//! Turns observed runs into figures, and the figures into reports.
//!
//! - `replay` finds the span, and schedules the measured tasks on simulated cores;
//! - `tape` follows the tape's size over time;
//! - `summary`, `json`, `trace` and `page` write the reports.

mod json;
mod page;
mod replay;
mod summary;
mod tape;
#[cfg(test)]
mod tests;
mod trace;

use crate::error::Span;
use crate::execute::{Backend, Kind, RecordedNode, Recording};
use crate::front::Source;
use replay::Tasks;
use std::time::Duration;

const SIMULATED_CORES: [usize; 9] = [1, 2, 4, 8, 16, 32, 64, 128, 256];

/// A gradient in both modes, from [`Function::profile`](crate::Function::profile).
///
/// It prints as a table, and serialises to what `zipgrad profile --json` prints.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Profile {
    pub zipped: Measurement,
    pub unzipped: Measurement,
    /// As in a [`Report`](crate::Report).
    pub warnings: Vec<String>,
    pub(crate) source: Source,
    pub(crate) entry: String,
    /// The place of a node that has none of its own.
    pub(crate) entry_span: Span,
}

/// The figures of one mode.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// The fastest run that was not observed.
    pub seconds: f64,
    /// Flops in all.
    pub work: u64,
    /// Flops on the longest path through the tasks.
    pub span: u64,
    pub peak_tape_bytes: u64,
    /// Nodes and chunks.
    pub tasks: u64,
    pub steals: u64,
    /// The time from the start of the first backward fragment to the end of the last forward one.
    pub overlap_seconds: f64,
    /// Seconds by number of cores, from a replay of the measured tasks.
    pub simulated: Vec<(usize, f64)>,
    runs: Runs,
    /// Bytes by nanosecond, with straight lines between.
    tape: Vec<(u64, u64)>,
}

/// What was measured in one mode.
#[derive(Clone, Debug)]
pub(crate) struct Runs {
    /// The fastest run by number of threads, which rises to that of the observed run.
    pub fastest: Vec<(usize, Duration)>,
    pub recording: Recording,
    pub backend: Backend,
}

impl Runs {
    /// Takes over whatever another turn of the same runs did faster.
    pub fn keep_fastest(&mut self, other: Self) {
        self.fastest.iter_mut().zip(other.fastest).for_each(|(own, other)| own.1 = own.1.min(other.1));
        if other.recording.nanos < self.recording.nanos {
            self.recording = other.recording;
        }
    }
}

/// The primal or the tangent work of a node.
struct Share {
    node: usize,
    kind: Kind,
    flops: u64,
    /// On all the workers together.
    seconds: f64,
}

impl Measurement {
    pub(crate) fn new(runs: Runs) -> Self {
        let recording = &runs.recording;
        let (tasks, tape) = (Tasks::of(recording), tape::over_time(recording));
        let simulate = |cores| (cores, seconds(tasks.replay(if recording.is_parallel { cores } else { 1 })));
        Self {
            seconds: runs.fastest.last().map_or(0.0, |fastest| fastest.1.as_secs_f64()),
            work: recording.nodes.iter().map(flops).sum(),
            span: tasks.span(),
            peak_tape_bytes: tape.iter().map(|point| point.1).max().unwrap_or(0),
            tasks: recording.tasks,
            steals: recording.steals,
            overlap_seconds: seconds(overlap(&recording.nodes)),
            simulated: SIMULATED_CORES.map(simulate).into(),
            tape,
            runs,
        }
    }

    fn threads(&self) -> usize {
        self.runs.fastest.last().map_or(1, |fastest| fastest.0)
    }

    fn backend(&self) -> String {
        format!("{:?}", self.runs.backend).to_lowercase()
    }

    /// A zipped node has a share of each kind, and its time is split by their flops. Overhead counts as tangent work.
    fn shares(&self) -> Vec<Share> {
        let mut shares = Vec::new();
        for (number, node) in self.runs.recording.nodes.iter().enumerate() {
            let (all, time) = (flops(node), seconds(node.strand.nanos()));
            let primal = if node.kind == Kind::Primal { all } else { node.flops.primal };
            let share = |kind, flops: u64| {
                let part = if all == 0 { 1.0 } else { flops as f64 / all as f64 };
                Share { node: number, kind, flops, seconds: part * time }
            };
            shares.extend((primal > 0 || node.kind == Kind::Primal).then(|| share(Kind::Primal, primal)));
            let is_tangent = primal < all || (all == 0 && node.kind != Kind::Primal);
            shares.extend(is_tangent.then(|| share(Kind::Tangent, all - primal)));
        }
        shares
    }
}

impl Profile {
    fn modes(&self) -> [(&'static str, &Measurement); 2] {
        [("zipped", &self.zipped), ("unzipped", &self.unzipped)]
    }

    fn span_of(&self, node: &RecordedNode) -> Span {
        if node.span == Span::default() { self.entry_span } else { node.span }
    }

    /// `file:line`
    fn place(&self, node: &RecordedNode) -> String {
        self.source.place(self.span_of(node))
    }
}

fn flops(node: &RecordedNode) -> u64 {
    node.flops.primal + node.flops.tangent + node.flops.overhead
}

fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}

fn gigaflops(flops: u64, seconds: f64) -> f64 {
    if seconds > 0.0 { flops as f64 / seconds / 1e9 } else { 0.0 }
}

/// A node that only clears an array is no fragment of either sort.
fn overlap(nodes: &[RecordedNode]) -> u64 {
    let forward = nodes.iter().filter(|node| node.kind != Kind::Tangent && node.flops.primal > 0);
    let backward = nodes.iter().filter(|node| node.kind != Kind::Primal && node.flops.tangent > 0);
    let (end, start) = (forward.map(|node| node.end).max(), backward.map(|node| node.start).min());
    end.zip(start).map_or(0, |(end, start)| end.saturating_sub(start))
}
