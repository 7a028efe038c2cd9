//! How long a run would take on more cores, and what would hold it back.

use super::machine::Machine;
use super::replay::{Kernel, Tasks};
use super::runs::Runs;
use super::seconds;
use crate::execute::Strand;

const CORES: [usize; 9] = [1, 2, 4, 8, 16, 32, 64, 128, MOST_CORES];
pub(crate) const MOST_CORES: usize = 256;
/// The limit is sought on this many.
pub(super) const MANY_CORES: usize = 64;
/// With this much of the time on one path, a run keeps to one core whatever it is given.
const CHAIN: f64 = 0.98;
/// A team has more cache than one core, and may gain by that. A greater gain means that the lone runs were held up.
const MOST_CACHE_GAIN: f64 = 1.15;
/// Memory is the limit when waiting for it makes a run this much longer.
const MEMORY_BOUND: f64 = 1.2;

#[derive(Clone, Debug)]
pub(super) struct Forecast {
    /// Seconds by number of cores.
    pub times: Vec<(usize, f64)>,
    /// The same if no task waited for memory.
    pub uncapped: Vec<(usize, f64)>,
    /// The seconds of all the tasks together.
    busy: f64,
    /// By node, the bytes to and from memory.
    pub bytes: Vec<u64>,
    /// The flops on the longest path.
    pub span: u64,
    /// The nodes of the path that takes longest, in order.
    pub critical_path: Vec<usize>,
    /// There is none in a run with no node.
    pub limit: Option<Bottleneck>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Bottleneck {
    /// This node moves the most.
    Memory(usize),
    /// Cores are idle mostly while this runs.
    Idle(Kernel),
}

impl Forecast {
    pub fn new(runs: &Runs, machine: &Machine) -> Self {
        let (recording, series) = (runs.observed(), runs.main().1);
        let least = &series.least;
        // Tasks are slower on a team, where some of their data is in another core's cache.
        let [alone, shared, wide] =
            [&runs.series[&1], series, runs.widest()].map(|series| Tasks::of(&series.least, &recording.edges));
        let (longest, critical_path) = wide.longest_path(|cost| cost.nanos);
        let busy: u64 = least.iter().map(Strand::nanos).sum();
        let is_parallel = recording.is_parallel && (longest as f64) < CHAIN * busy as f64;
        let (bytes, jitter) = (bytes_moved(runs, machine), series.jitter());
        let served = |&bytes: &u64| machine.bandwidth().map_or(0.0, |bandwidth| bytes as f64 / bandwidth);
        let part_served = |(bytes, node): (&u64, &Strand)| served(bytes) / (jitter * seconds(node.nanos().max(1)));
        let memory_use: Vec<f64> = bytes.iter().zip(least).map(part_served).collect();
        let on_one = runs.series[&1].jitter() * seconds(alone.replay(1, |_| 0.0).nanos);
        let on_one = on_one.min(MOST_CACHE_GAIN * jitter * seconds(busy));
        let curve = |memory_use: &[f64]| {
            let replay =
                |tasks: &Tasks, cores| tasks.replay(cores, |node| memory_use.get(node).copied().unwrap_or(0.0)).nanos;
            // Chunks post from about the number of cores on which that is faster.
            let on_many = |cores| match runs.wide.is_some() && cores > runs.main().0 {
                true => replay(&shared, cores).min(replay(&wide, cores)),
                false => replay(&shared, cores),
            };
            let time = |cores| if cores > 1 && is_parallel { jitter * seconds(on_many(cores)) } else { on_one };
            CORES.map(|cores| (cores, time(cores))).to_vec()
        };
        let (times, uncapped) = (curve(&memory_use), curve(&[]));
        let limit = if time_on(&times, MANY_CORES) > MEMORY_BOUND * time_on(&uncapped, MANY_CORES) {
            (0..bytes.len()).max_by_key(|&node| bytes[node]).map(Bottleneck::Memory)
        } else {
            let idle = wide.replay(MANY_CORES, |_| 0.0).idle.into_iter().filter(|_| !least.is_empty());
            idle.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(kernel, _)| Bottleneck::Idle(kernel))
        };
        let span = wide.longest_path(|cost| cost.flops).0;
        Self { times, uncapped, busy: jitter * seconds(busy), bytes, span, critical_path, limit }
    }

    pub fn time_on(&self, cores: usize) -> f64 {
        time_on(&self.times, cores)
    }

    /// Over one core.
    pub fn speed_up(&self, cores: usize) -> f64 {
        super::ratio(self.time_on(1), self.time_on(cores))
    }

    /// How many of so many cores the graph alone would keep busy.
    pub fn busy_cores(&self, cores: usize) -> f64 {
        super::ratio(self.busy, time_on(&self.uncapped, cores))
    }

    pub fn uncapped_speed_up(&self, cores: usize) -> f64 {
        super::ratio(self.time_on(1), time_on(&self.uncapped, cores))
    }
}

/// The time on the most cores that were simulated and are not more than these.
fn time_on(times: &[(usize, f64)], cores: usize) -> f64 {
    times.iter().rfind(|&&(simulated, _)| simulated <= cores).map_or(0.0, |&(_, time)| time)
}

/// What fits in the cache stays there from run to run. The sizes give an upper bound for the rest, and so does what
/// memory can have moved while the node ran.
fn bytes_moved(runs: &Runs, machine: &Machine) -> Vec<u64> {
    let cache = machine.shared_cache;
    let nodes = runs.census.account.traffic.iter().zip(&runs.observed().nodes);
    let moved = nodes.map(|(traffic, node)| {
        let by_size = if traffic.widest_pass > cache as f64 { traffic.each_pass } else { traffic.once };
        let by_time = machine.measured_bandwidth.map(|(bandwidth, _)| bandwidth * seconds(node.end - node.start));
        by_size.min(by_time.unwrap_or(by_size)) as u64
    });
    if runs.bytes_held() > cache { moved.collect() } else { vec![0; runs.observed().nodes.len()] }
}
