//! Turns observed runs into figures, the figures into an answer, and that into reports.
//!
//! - `runs` and `machine` hold what was measured, and `listing` the user's lines;
//! - `costs` puts flops and time at places, which `lines` and `loops` add up;
//! - `replay` schedules the measured tasks on simulated cores, for the `forecast`;
//! - `tape` and `overlap` follow one run over time;
//! - `verdict` says what it all means;
//! - `summary`, `json`, `trace` and `page` write the reports.

mod costs;
mod forecast;
mod json;
mod lines;
mod listing;
mod loops;
mod machine;
mod overlap;
mod page;
mod replay;
mod runs;
mod summary;
mod tape;
#[cfg(test)]
mod tests;
mod trace;
mod units;
mod verdict;

pub(crate) use forecast::MOST_CORES;
pub(crate) use listing::Listing;
pub(crate) use runs::{Runs, Series};

use crate::error::Span;
use crate::execute::{NodeKind, RecordedNode};
use crate::term::Var;
use costs::Expense;
use forecast::Forecast;
use hashbrown::HashMap;
use lines::LineCost;
use loops::LoopReport;
use machine::Machine;
use replay::Kernel;

/// A gradient in both modes, from [`Function::profile`](crate::Function::profile).
///
/// It prints as a report that starts with the answer, and serialises to what `zipgrad profile --json` prints.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Profile {
    pub zipped: Measurement,
    pub unzipped: Measurement,
    /// As in a [`Report`](crate::Report).
    pub warnings: Vec<String>,
    listing: Listing,
    subject: Subject,
    machine: Machine,
}

/// What was profiled.
#[derive(Clone, Debug)]
pub(crate) struct Subject {
    pub entry: String,
    pub sizes: Vec<(String, i64)>,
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
    forecast: Forecast,
    expenses: Vec<Expense>,
    busy_seconds: f64,
    /// Slowest first, and the position there of each loop of the plan.
    loops: Vec<LoopReport>,
    loop_positions: HashMap<Var, usize>,
    /// Bytes by nanosecond, with straight lines between.
    tape: Vec<(u64, u64)>,
}

/// The primal or the tangent work of a node.
struct Share {
    node: usize,
    kind: NodeKind,
    flops: u64,
    /// On all the workers together.
    seconds: f64,
}

impl Profile {
    pub(crate) fn new(modes: [Runs; 2], subject: Subject, listing: Listing, warnings: Vec<String>) -> Self {
        let mut machine = Machine::this();
        if modes.iter().any(|runs| runs.bytes_held() > machine.shared_cache) {
            machine.measure_bandwidth(modes[0].main().0);
        }
        let [zipped, unzipped] = modes.map(|runs| Measurement::new(runs, &machine));
        Self { zipped, unzipped, warnings, listing, subject, machine }
    }

    /// The profile with its forecast made for a machine whose memory moves this many bytes a second.
    ///
    /// A number that is not positive is ignored.
    #[must_use]
    pub fn with_bandwidth(mut self, bytes_per_second: f64) -> Self {
        self.machine.given_bandwidth = Some(bytes_per_second).filter(|&given| given > 0.0).map(|given| given.max(1e3));
        let [zipped, unzipped] = [self.zipped, self.unzipped].map(|mode| Measurement::new(mode.runs, &self.machine));
        Self { zipped, unzipped, ..self }
    }

    fn modes(&self) -> [(&'static str, &Measurement); 2] {
        [("zipped", &self.zipped), ("unzipped", &self.unzipped)]
    }

    /// Slowest first.
    fn lines(&self, mode: &Measurement) -> Vec<LineCost<'_>> {
        lines::by_line(&self.listing, mode.expenses.iter())
    }

    /// A place on a node's slowest line.
    fn heart_of(&self, mode: &Measurement, node: usize) -> Span {
        mode.slowest_place(&self.listing, |expense| expense.node == node)
    }

    /// What the verifier could not prove in either mode, and what was done about it.
    fn refusals(&self) -> Vec<String> {
        let all = self.modes().into_iter().flat_map(|(_, mode)| &mode.runs.census.refusals);
        let distinct: std::collections::BTreeSet<String> = all.map(|refusal| self.listing.render(refusal)).collect();
        distinct.into_iter().collect()
    }

    /// `file:line`
    fn place(&self, node: &RecordedNode) -> String {
        self.listing.line(node.span).place()
    }
}

impl Measurement {
    fn new(runs: Runs, machine: &Machine) -> Self {
        let (recording, forecast, expenses) = (runs.observed(), Forecast::new(&runs, machine), costs::expenses(&runs));
        let (tape, (loops, loop_positions)) = (tape::over_time(recording), loops::reports(&runs, &expenses));
        Self {
            seconds: runs.main().1.fastest(),
            work: recording.nodes.iter().map(flops).sum(),
            span: forecast.span,
            peak_tape_bytes: tape.iter().map(|point| point.1).max().unwrap_or(0),
            tasks: recording.tasks,
            steals: recording.steals,
            overlap_seconds: seconds(overlap::between_halves(recording)),
            simulated: forecast.times.clone(),
            busy_seconds: expenses.iter().map(|expense| expense.seconds).sum(),
            runs,
            forecast,
            expenses,
            loops,
            loop_positions,
            tape,
        }
    }

    fn threads(&self) -> usize {
        self.runs.main().0
    }

    fn backend(&self) -> String {
        format!("{:?}", self.runs.backend).to_lowercase()
    }

    /// As a part of the least times of all the tasks together.
    fn part_of_time(&self, seconds: f64) -> f64 {
        if seconds > 0.0 { seconds / self.busy_seconds } else { 0.0 }
    }

    /// A place on the slowest line among some of the expenses.
    fn slowest_place(&self, listing: &Listing, is_chosen: impl Fn(&Expense) -> bool) -> Span {
        let chosen = || self.expenses.iter().filter(|expense| is_chosen(expense));
        let slowest = lines::by_line(listing, chosen()).first().map(|cost| cost.line.key());
        let mut spans = chosen().map(|expense| expense.place.span);
        spans.find(|&span| Some(listing.line(span).key()) == slowest).unwrap_or_default()
    }

    /// The loop that a fork cuts up, or the outermost one around the slowest part of a node's own kernel.
    fn loop_of(&self, kernel: Kernel) -> Option<&LoopReport> {
        let index = match kernel {
            Kernel::Fork(fork) => self.runs.census.forks[fork].place.within?,
            Kernel::Node(_) => {
                let own = self.expenses.iter().filter(|expense| expense.kernel == kernel);
                let within = own.max_by(|a, b| a.seconds.total_cmp(&b.seconds))?.place.within?;
                self.runs.census.account.outermost_around(within)?.index
            }
        };
        self.loop_positions.get(&index).map(|&position| &self.loops[position])
    }

    /// A zipped node has a share of each kind, and its time is split by their flops. Overhead counts as tangent work.
    fn shares(&self) -> Vec<Share> {
        let mut shares = Vec::new();
        for (number, node) in self.runs.observed().nodes.iter().enumerate() {
            let (all, time) = (flops(node), seconds(node.strand.nanos()));
            let primal = if node.kind == NodeKind::Primal { all } else { node.flops.primal };
            let share = |kind, flops: u64| {
                let part = if all == 0 { 1.0 } else { flops as f64 / all as f64 };
                Share { node: number, kind, flops, seconds: part * time }
            };
            shares.extend((primal > 0 || node.kind == NodeKind::Primal).then(|| share(NodeKind::Primal, primal)));
            let is_tangent = primal < all || (all == 0 && node.kind != NodeKind::Primal);
            shares.extend(is_tangent.then(|| share(NodeKind::Tangent, all - primal)));
        }
        shares
    }
}

fn flops(node: &RecordedNode) -> u64 {
    node.flops.primal + node.flops.tangent + node.flops.overhead
}

fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}

/// 1 where there is nothing to compare.
fn ratio(a: f64, b: f64) -> f64 {
    if a > 0.0 && b > 0.0 { a / b } else { 1.0 }
}

fn gigaflops(flops: u64, seconds: f64) -> f64 {
    if seconds > 0.0 { flops as f64 / seconds / 1e9 } else { 0.0 }
}
