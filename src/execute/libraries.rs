//! The compiled kernels of an executable: which are ready, and which to compile next.

use crate::kernel::{Build, Kernel, Library, Source, Toolchain, units};
use crate::runtime::{self, Lazy, Lock};
use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

/// Compilers that run at once, if there are as many cores.
const MOST_COMPILERS: usize = 8;

#[derive(Default)]
pub(super) struct Libraries {
    units: Vec<Unit>,
    /// By kernel.
    unit_of: Vec<Option<usize>>,
    /// Why there is no unit.
    refusal: Option<String>,
    progress: Lock<Progress>,
    are_settled: AtomicBool,
}

#[derive(Default)]
struct Unit {
    kernels: Vec<usize>,
    outcome: Lazy<Result<Library, String>>,
    /// The nanoseconds that its kernels have run.
    heat: AtomicU64,
}

#[derive(Default)]
struct Progress {
    /// How many may run at once. It is 0 until the cache has been searched.
    compilers: usize,
    /// For each unit that is still to come, its number and its build.
    builds: Vec<(usize, Build)>,
    /// The estimated seconds of the builds that have been started.
    committed: f64,
}

impl Libraries {
    pub fn of(kernels: &[Kernel]) -> Self {
        let mut libraries = Self { unit_of: vec![None; kernels.len()], ..Self::default() };
        match units(kernels) {
            Ok(units) => {
                for (number, kernels) in units.into_iter().enumerate() {
                    kernels.iter().for_each(|&kernel| libraries.unit_of[kernel] = Some(number));
                    libraries.units.push(Unit { kernels, ..Unit::default() });
                }
            }
            Err(why) => libraries.refusal = Some(why),
        }
        libraries
    }

    /// Whether each is loaded, or never will be.
    #[inline]
    pub fn are_settled(&self) -> bool {
        self.are_settled.load(Acquire)
    }

    #[inline]
    pub fn with(&self, kernel: usize) -> Option<&Library> {
        self.units[self.unit_of[kernel]?].outcome.get()?.as_ref().ok()
    }

    pub fn failure(&self) -> Option<&String> {
        self.refusal.as_ref().or_else(|| self.units.iter().find_map(|unit| unit.outcome.get()?.as_ref().err()))
    }

    /// About how long until all are settled, once the compiler has been started.
    pub fn seconds_left(&self) -> Option<f64> {
        let progress = self.progress.try_lock().filter(|progress| progress.committed > 0.0)?;
        let seconds = || progress.builds.iter().map(|(_, build)| build.source().compile_seconds());
        Some(seconds().fold(seconds().sum::<f64>() / progress.compilers as f64, f64::max))
    }

    /// Looks in the cache, collects what is ready, and starts what fits in so many seconds of the compiler's time in all.
    /// It never waits, and does nothing if another thread is at it.
    pub fn advance(&self, kernels: &[Kernel], affordable: f64) {
        let Some(mut progress) = self.progress.try_lock().filter(|_| !self.are_settled()) else { return };
        if progress.compilers == 0 {
            progress.compilers = runtime::default_threads().min(MOST_COMPILERS);
            progress.builds = self.search_cache(kernels);
        }
        let Progress { builds, committed, compilers } = &mut *progress;
        builds.retain_mut(|(unit, build)| !build.has_started() || self.stays_pending(*unit, build.advance()));
        // The most time spared for a second of compiling comes first. Among equals, the longest should not end last.
        builds.sort_by_cached_key(|(unit, build)| {
            let seconds = build.source().compile_seconds();
            let worth = self.units[*unit].heat.load(Relaxed) as f64 / seconds;
            (!build.has_started(), std::cmp::Reverse([worth, seconds].map(f64::to_bits)))
        });
        let (mut seats, mut is_affordable) = (0..*compilers, true);
        builds.retain_mut(|(unit, build)| {
            if seats.next().is_none() || build.has_started() {
                return true;
            }
            let total = *committed + build.source().compile_seconds();
            is_affordable &= total <= affordable;
            *committed = if is_affordable { total } else { *committed };
            !is_affordable || self.stays_pending(*unit, build.advance())
        });
        if builds.is_empty() {
            match self.failure() {
                None => tracing::debug!("the compiled kernels are loaded"),
                Some(why) => tracing::info!("a kernel is not compiled: {why}"),
            }
            self.are_settled.store(true, Release);
        }
    }

    /// Gives a build for each unit that is neither there nor beyond hope.
    fn search_cache(&self, kernels: &[Kernel]) -> Vec<(usize, Build)> {
        let toolchain = Toolchain::from_environment();
        let pending = |(number, unit): (usize, &Unit)| {
            let build = Source::new(kernels, &unit.kernels).and_then(|source| Build::new(source, toolchain.clone()));
            let found = build.as_ref().map(Build::cached).map_err(String::clone);
            self.stays_pending(number, found).then_some((number, build.ok()?))
        };
        self.units.iter().enumerate().filter_map(pending).collect()
    }

    /// Records how a unit has ended, if it has.
    fn stays_pending(&self, unit: usize, step: Result<Option<Library>, String>) -> bool {
        step.transpose().map(|outcome| self.units[unit].outcome.get_or_init(|| outcome)).is_none()
    }

    /// With one unit there is no order to decide.
    #[inline]
    pub fn stopwatch(&self, kernel: usize) -> Option<Stopwatch<'_>> {
        let heat = &self.units[self.unit_of[kernel].filter(|_| self.units.len() > 1)?].heat;
        Some(Stopwatch { heat, began: Instant::now(), before: TIMED.get() })
    }
}

thread_local! {
    /// The nanoseconds that this thread's stopwatches have charged.
    static TIMED: Cell<u64> = const { Cell::new(0) };
}

/// Charges a kernel's unit with the time until it is dropped, less that of the kernels that it forks.
pub(super) struct Stopwatch<'s> {
    heat: &'s AtomicU64,
    began: Instant,
    before: u64,
}

impl Drop for Stopwatch<'_> {
    fn drop(&mut self) {
        let own = (self.began.elapsed().as_nanos() as u64).saturating_sub(TIMED.get() - self.before);
        self.heat.fetch_add(own, Relaxed);
        TIMED.set(TIMED.get() + own);
    }
}
