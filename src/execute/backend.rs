//! Chooses between the backends.
//!
//! `auto` starts on `vector`. When the time that runs have taken and are expected to take would repay it, it looks in
//! the cache, and later starts the compiler; every kernel call after the library has come uses that. No thread waits for
//! the compiler: the runs themselves take a look now and then.

use super::{Backend, RunOptions};
use crate::error::Diagnostic;
use crate::kernel::{Build, Fault, Kernel, Library, Source, Toolchain};
use crate::runtime::{Lazy, Lock};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

/// The rate of the cycles in which the plan estimates time on `vector`.
const CYCLES_PER_SECOND: f64 = 3e9;
/// Writing the C and loading it from the cache takes about this long, and this much more for each statement.
const LOOKUP_SECONDS: f64 = 5e-4;
const LOOKUP_SECONDS_PER_STATEMENT: f64 = 4e-6;
/// A step is taken when the work is this many times its cost, since `native` saves only a part of the work's time.
const REPAYS: f64 = 2.0;
/// A run of fewer statements, with no loop, is mostly call overhead on either backend.
const TRIVIAL_SIZE: usize = 64;
const BETWEEN_LOOKS: Duration = Duration::from_millis(2);

/// An executable's way from `vector` to `native`.
#[derive(Default)]
pub(super) struct Switch {
    outcome: Lazy<Result<Library, String>>,
    build: Lock<Option<Build>>,
    /// The estimated cycles of a run, and of the longest kernel call that no other call interrupts.
    cycles: f64,
    longest_call: f64,
    lookup_seconds: f64,
    is_trivial: bool,
    /// How many runs the caller has announced.
    pub expected_runs: u64,
    /// The number and the nanoseconds of the runs that have ended, while there is no outcome.
    runs: AtomicU64,
    spent: AtomicU64,
    /// The time spent at which to think again.
    next_look: AtomicU64,
}

/// The backend of one run.
pub(super) struct Choice<'c> {
    switch: &'c Switch,
    kernels: &'c [Kernel],
    backend: Backend,
    /// When the run began, if `auto` had yet to settle.
    began: Option<Instant>,
    has_run_native: AtomicBool,
}

impl Switch {
    pub fn new(kernels: &[Kernel], cycles: f64, longest_call: f64) -> Self {
        let size: usize = kernels.iter().map(Kernel::size).sum();
        let lookup_seconds = LOOKUP_SECONDS + LOOKUP_SECONDS_PER_STATEMENT * size as f64;
        let is_trivial = size < TRIVIAL_SIZE && !kernels.iter().any(Kernel::has_loop);
        Self { cycles, longest_call, lookup_seconds, is_trivial, ..Self::default() }
    }

    /// Begins a run. On `native` this waits for the library.
    pub fn begin<'c>(&'c self, kernels: &'c [Kernel], options: RunOptions) -> Result<Choice<'c>, Diagnostic> {
        let mut choice =
            Choice { switch: self, kernels, backend: options.backend, began: None, has_run_native: false.into() };
        match options.backend {
            Backend::Native => self.require(kernels, options.cancel)?,
            Backend::Auto if self.outcome.get().is_none() && !self.is_trivial => {
                choice.began = Some(Instant::now());
                choice.look();
                self.wait_for_long_call(kernels, options.cancel)?;
            }
            _ => {}
        }
        Ok(choice)
    }

    /// Waits for the library, or says why there is none.
    pub fn require(&self, kernels: &[Kernel], cancel: &AtomicBool) -> Result<(), Diagnostic> {
        self.wait(kernels, cancel, Duration::MAX)?;
        let Some(Err(why)) = self.outcome.get() else { return Ok(()) };
        Err(Diagnostic::new(format!("the `native` backend cannot run this: {why}"))
            .help("`--backend vector` gives the same results with no compiler; `CC` names the compiler to use"))
    }

    /// A call cannot change backend half way, so one that would far outlast the compiler does better to wait for it.
    fn wait_for_long_call(&self, kernels: &[Kernel], cancel: &AtomicBool) -> Result<(), Fault> {
        let patience = self.longest_call / CYCLES_PER_SECOND / REPAYS;
        let is_in_time = |build: &Build| build.has_started() && build.source().compile_seconds() < patience;
        if patience > self.lookup_seconds
            && self.build.try_lock().is_some_and(|build| build.as_ref().is_some_and(is_in_time))
        {
            self.wait(kernels, cancel, Duration::try_from_secs_f64(patience).unwrap_or(Duration::MAX))?;
        }
        Ok(())
    }

    fn wait(&self, kernels: &[Kernel], cancel: &AtomicBool, patience: Duration) -> Result<(), Fault> {
        let mut began = None;
        while self.outcome.get().is_none() && began.get_or_insert_with(Instant::now).elapsed() < patience {
            if cancel.load(Relaxed) {
                return Err(Fault::Cancelled);
            }
            self.advance(&mut self.build.lock(), kernels, f64::INFINITY);
            if self.outcome.get().is_none() {
                std::thread::sleep(BETWEEN_LOOKS);
            }
        }
        Ok(())
    }

    /// Takes the steps that so many seconds of work would repay.
    fn advance(&self, build: &mut Option<Build>, kernels: &[Kernel], work: f64) {
        if self.outcome.get().is_some() || work < REPAYS * self.lookup_seconds {
            return;
        }
        let mut step = || {
            let build = match build {
                Some(build) => build,
                None => {
                    let build = build.insert(Build::new(Source::new(kernels)?, Toolchain::from_environment())?);
                    if let Some(library) = build.cached() {
                        return Ok(Some(library));
                    }
                    build
                }
            };
            let is_due = build.has_started() || work >= REPAYS * build.source().compile_seconds();
            if is_due { build.advance() } else { Ok(None) }
        };
        if let Some(outcome) = step().transpose() {
            match &outcome {
                Ok(_) => tracing::debug!("the compiled kernels are loaded"),
                Err(why) => tracing::info!("no kernel is compiled: {why}"),
            }
            self.outcome.get_or_init(|| outcome);
            *build = None;
        }
    }
}

impl Choice<'_> {
    /// The library to call for this kernel, unless it is to be interpreted.
    #[inline]
    pub fn library(&self, kernel: usize) -> Option<&Library> {
        self.look();
        let outcome = self.switch.outcome.get().filter(|_| self.backend != Backend::Vector)?;
        let library = outcome.as_ref().ok().filter(|library| library.has(kernel))?;
        if !self.has_run_native.load(Relaxed) {
            self.has_run_native.store(true, Relaxed);
        }
        Some(library)
    }

    /// Lets `auto` think again, unless it has just done so or another thread is doing so.
    #[inline]
    fn look(&self) {
        let Some(began) = self.began.filter(|_| self.switch.outcome.get().is_none()) else { return };
        let Switch { runs, spent, next_look, build, cycles, .. } = self.switch;
        let (runs, before) = (runs.load(Relaxed), spent.load(Relaxed));
        let now = before + began.elapsed().as_nanos() as u64;
        if now < next_look.load(Relaxed) {
            return;
        }
        let Some(mut build) = build.try_lock() else { return };
        next_look.store(now + BETWEEN_LOOKS.as_nanos() as u64, Relaxed);
        let each_run = match runs {
            0 => cycles / CYCLES_PER_SECOND,
            _ => 1e-9 * before as f64 / runs as f64,
        };
        let expected = each_run * self.switch.expected_runs.saturating_sub(runs).max(1) as f64;
        // What has run for some time is likely to run for as long again.
        self.switch.advance(&mut build, self.kernels, expected.max(2e-9 * now as f64));
    }

    /// Ends the run, and says which backend it came to.
    pub fn end(self) -> Backend {
        if let Some(began) = self.began {
            self.switch.spent.fetch_add(began.elapsed().as_nanos() as u64, Relaxed);
            self.switch.runs.fetch_add(1, Relaxed);
        }
        let is_native = self.has_run_native.into_inner() || self.backend == Backend::Native;
        if is_native { Backend::Native } else { Backend::Vector }
    }
}

#[cfg(test)]
mod tests {
    use crate::{Arguments, Backend, Options, Outcome, Program, Request};

    /// The switch falls somewhere within a run, whose tape one backend has then pushed and the other pops.
    #[test]
    fn auto_reaches_native_and_no_bit_changes_on_the_way() {
        let text = "fn main(u: real[n]) -> real {
            var v = u;
            for t in 0..12 { v = [if i == 0 { v[i] } else { sin(v[i] * v[i - 1]) + 0.3 } for i in 0..n]; }
            dot(v, v)
        }";
        let (arguments, options) = (Arguments::new().set("n", 9000).random(1), Options::new().expected_calls(1 << 20));
        let function = Program::parse(text).unwrap().bind(arguments, &options.threads(2)).unwrap();
        let (mut outcome, began) = (Outcome::default(), std::time::Instant::now());
        let mut run = || {
            function.run(Request::Grad, &[], &mut outcome).unwrap();
            let bits: Vec<u64> = outcome.gradient["u"].as_reals().unwrap().iter().map(|x| x.to_bits()).collect();
            ((bits, outcome.report.flops), outcome.report.backend)
        };
        let (first, mut backend) = run();
        while backend == Backend::Vector {
            assert!(began.elapsed().as_secs() < 300, "the library never came");
            let next = run();
            assert!(next.0 == first);
            backend = next.1;
        }
        assert!(run() == (first, Backend::Native));
    }
}
