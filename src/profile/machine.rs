//! The machine that a profile was taken on.

use super::units;
use std::fmt;
use std::time::Instant;

/// In bytes, where the system does not tell.
const ASSUMED_CACHES: [u64; 2] = [1 << 20, 16 << 20];
/// The copy that measures the bandwidth goes through this many times the shared cache, within these bounds.
const COPIED_CACHES: u64 = 4;
const COPIED_BYTES: [u64; 2] = [64 << 20, 1 << 30];
const COPIES: usize = 4;

#[derive(Clone, Debug)]
pub(crate) struct Machine {
    pub processor: String,
    /// Those that this process may use.
    pub cores: usize,
    /// In bytes: the largest cache that a core has to itself, and the last before memory.
    pub own_cache: u64,
    pub shared_cache: u64,
    pub are_caches_known: bool,
    /// In bytes per second, with the threads that it took. It is measured only for a run that outgrows the cache.
    pub measured_bandwidth: Option<(f64, usize)>,
    pub given_bandwidth: Option<f64>,
}

impl Machine {
    pub fn this() -> Self {
        let about = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model = about.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
        let caches = caches();
        let [own_cache, shared_cache] = caches.unwrap_or(ASSUMED_CACHES);
        Self {
            processor: model.map_or(std::env::consts::ARCH, |(_, name)| name.trim()).into(),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
            own_cache,
            shared_cache,
            are_caches_known: caches.is_some(),
            measured_bandwidth: None,
            given_bandwidth: None,
        }
    }

    /// Times a large copy on all the threads at once, and counts the bytes both read and written.
    pub fn measure_bandwidth(&mut self, threads: usize) {
        let threads = threads.clamp(1, self.cores);
        let bytes = (COPIED_CACHES * self.shared_cache).clamp(COPIED_BYTES[0], COPIED_BYTES[1]) as usize;
        let mut memory = Vec::new();
        if !crate::memory::reserve(&mut memory, bytes) {
            return;
        }
        memory.resize(bytes, 1u8);
        let copy = |part: &mut [u8]| {
            part.copy_within(..part.len() / 2, part.len() / 2);
            std::hint::black_box(part);
        };
        let mut copy_all = || {
            let start = Instant::now();
            crate::runtime::run(threads, |worker| for_each_part(worker, &mut memory, threads, &copy));
            bytes as f64 / start.elapsed().as_secs_f64()
        };
        self.measured_bandwidth = Some(((0..COPIES).map(|_| copy_all()).fold(0.0, f64::max), threads));
    }

    /// What caps a forecast, in bytes per second.
    pub fn bandwidth(&self) -> Option<f64> {
        self.given_bandwidth.or(self.measured_bandwidth.map(|(bandwidth, _)| bandwidth))
    }

    /// The bandwidth, and where the figure is from.
    pub fn describe_bandwidth(&self) -> Option<String> {
        let measured = |(bandwidth, threads)| {
            format!("{}, measured here on {}", units::rate(bandwidth), units::count(threads as u64, "thread"))
        };
        let given = self.given_bandwidth.map(|bandwidth| format!("{}, as given", units::rate(bandwidth)));
        given.or(self.measured_bandwidth.map(measured))
    }
}

fn for_each_part(worker: &crate::runtime::Worker, memory: &mut [u8], parts: usize, work: &(impl Fn(&mut [u8]) + Sync)) {
    if parts == 1 {
        return work(memory);
    }
    let (left, right) = memory.split_at_mut(memory.len() / parts * (parts / 2));
    worker.join(
        |worker| for_each_part(worker, left, parts / 2, work),
        |worker| for_each_part(worker, right, parts - parts / 2, work),
    );
}

/// The second level and the last, as Linux lists them for the first core.
fn caches() -> Option<[u64; 2]> {
    let level_and_size = |index: usize| {
        let read =
            |name| std::fs::read_to_string(format!("/sys/devices/system/cpu/cpu0/cache/index{index}/{name}")).ok();
        let kibibytes: u64 = read("size")?.trim().strip_suffix('K')?.parse().ok()?;
        Some((read("level")?.trim().parse::<u32>().ok()?, kibibytes << 10))
    };
    let all: Vec<(u32, u64)> = (0..).map_while(level_and_size).collect();
    Some([all.iter().find(|&&(level, _)| level == 2)?.1, all.iter().max()?.1])
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (cores, own, shared) =
            (units::count(self.cores as u64, "core"), units::bytes(self.own_cache), units::bytes(self.shared_cache));
        let doubt = if self.are_caches_known { "" } else { " (assumed)" };
        write!(f, "{}, {cores}, with a cache of {own} each and {shared} shared{doubt}", self.processor)?;
        self.describe_bandwidth().map_or(Ok(()), |bandwidth| write!(f, "; memory moves {bandwidth}"))
    }
}
