//! What was measured in one mode, over all of its runs.

use crate::execute::{Backend, Census, Recording, Strand};
use std::collections::BTreeMap;

/// No difference below this part of a time is believed.
const LEAST_NOISE: f64 = 0.03;
/// A run that exceeds its tasks' least times by more than this was held up by another process.
const MOST_JITTER: f64 = 1.2;

#[derive(Clone, Debug)]
pub(crate) struct Runs {
    pub backend: Backend,
    pub census: Census,
    /// By number of threads. The last is the number that was asked for.
    pub series: BTreeMap<usize, Series>,
    /// Observed runs on all the threads with the tasks that many cores would get, if chunks would post there.
    pub wide: Option<Series>,
}

/// The runs on one number of threads.
#[derive(Clone, Debug, Default)]
pub(crate) struct Series {
    /// Those with no observer, in seconds, fastest first.
    pub times: Vec<f64>,
    /// Each of those with the time of the observed run next to it, in the order in which they ran.
    pub pairs: Vec<[f64; 2]>,
    /// The fastest with an observer.
    pub observed: Option<Recording>,
    /// By node, each task's least time in any observed run. Another process rarely holds up the same task twice.
    pub least: Vec<Strand>,
}

impl Series {
    /// A run with no observer, and its neighbour with one.
    pub fn add_round(&mut self, seconds: f64, recording: Recording) {
        self.times.insert(self.times.partition_point(|&time| time < seconds), seconds);
        self.pairs.push([seconds, super::seconds(recording.nanos)]);
        self.add_recording(recording);
    }

    pub fn add_recording(&mut self, recording: Recording) {
        let strands = recording.nodes.iter().map(|node| &node.strand);
        match self.observed {
            None => self.least = strands.cloned().collect(),
            Some(_) => self.least.iter_mut().zip(strands).for_each(|(least, strand)| least.keep_least(strand)),
        }
        if self.observed.as_ref().is_none_or(|fastest| recording.nanos < fastest.nanos) {
            self.observed = Some(recording);
        }
    }

    /// How much longer the tasks took in the fastest observed run than at their least. No run has them all at that.
    pub fn jitter(&self) -> f64 {
        let nodes = self.observed.iter().flat_map(|recording| &recording.nodes);
        let busy: u64 = nodes.map(|node| node.strand.nanos()).sum();
        let least: u64 = self.least.iter().map(Strand::nanos).sum();
        super::ratio(busy as f64, least as f64).min(MOST_JITTER)
    }

    pub fn fastest(&self) -> f64 {
        self.times[0]
    }

    /// How far the fastest time can be trusted, as a part of it: the way to the first quartile of the others.
    pub fn noise(&self) -> f64 {
        let observed = self.observed.as_ref().map(|recording| super::seconds(recording.nanos));
        let other = self.times.get(self.times.len().div_ceil(4)).copied().or(observed).unwrap_or(self.fastest());
        (other / self.fastest() - 1.0).abs().max(LEAST_NOISE)
    }
}

impl Runs {
    /// The number of threads that was asked for, and the runs on them.
    pub fn main(&self) -> (usize, &Series) {
        self.series.last_key_value().map(|(&threads, series)| (threads, series)).expect("something has run")
    }

    /// The runs that have the most tasks to offer.
    pub fn widest(&self) -> &Series {
        self.wide.as_ref().unwrap_or(self.main().1)
    }

    pub fn observed(&self) -> &Recording {
        self.main().1.observed.as_ref().expect("a run on all the threads was observed")
    }

    /// The bytes that the tape and all the arrays take together.
    pub fn bytes_held(&self) -> u64 {
        let stacks = self.observed().tapes.iter().filter(|tape| tape.is_stack);
        self.census.array_bytes + stacks.map(|tape| tape.bytes).sum::<u64>()
    }
}
