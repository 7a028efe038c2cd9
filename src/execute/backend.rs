//! Chooses between the backends.
//!
//! `auto` starts on `vector`. When the time that runs have taken and are expected to take would repay it, it looks in
//! the cache, and later starts the compiler; every kernel call after its library has come uses that. No thread waits for
//! the compiler: the runs themselves take a look now and then.

use super::libraries::{Libraries, Stopwatch};
use super::{Backend, RunOptions};
use crate::error::Diagnostic;
use crate::kernel::{Fault, Kernel, Library};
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
/// What has run for some time is expected to run for this many times as long in all.
const STAYING_POWER: f64 = 4.0;
/// A run of fewer statements, with no loop, is mostly call overhead on either backend.
const TRIVIAL_SIZE: usize = 64;
const BETWEEN_LOOKS: Duration = Duration::from_millis(2);

/// An executable's way from `vector` to `native`.
#[derive(Default)]
pub(super) struct Switch {
    libraries: Libraries,
    /// The estimated cycles of a run, and of the longest kernel call that no other call interrupts.
    cycles: f64,
    longest_call: f64,
    lookup_seconds: f64,
    is_trivial: bool,
    /// How many runs the caller has announced.
    pub expected_runs: u64,
    /// The number and the nanoseconds of the runs that have ended, until the libraries are settled.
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
        Self { libraries: Libraries::of(kernels), cycles, longest_call, lookup_seconds, is_trivial, ..Self::default() }
    }

    /// Begins a run. On `native` this waits for the libraries.
    pub fn begin<'c>(&'c self, kernels: &'c [Kernel], options: RunOptions) -> Result<Choice<'c>, Diagnostic> {
        let mut choice =
            Choice { switch: self, kernels, backend: options.backend, began: None, has_run_native: false.into() };
        match options.backend {
            Backend::Native => self.require(kernels, options.cancel)?,
            Backend::Auto if !self.libraries.are_settled() && !self.is_trivial => {
                choice.began = Some(Instant::now());
                choice.look();
                self.wait_for_long_call(kernels, options.cancel)?;
            }
            _ => {}
        }
        Ok(choice)
    }

    /// Waits for the libraries, or says why one is missing.
    pub fn require(&self, kernels: &[Kernel], cancel: &AtomicBool) -> Result<(), Diagnostic> {
        self.wait(kernels, cancel, Duration::MAX)?;
        let Some(why) = self.libraries.failure() else { return Ok(()) };
        Err(Diagnostic::new(format!("the `native` backend cannot run this: {why}"))
            .help("`--backend vector` gives the same results with no compiler; `CC` names the compiler to use"))
    }

    /// A call cannot change backend half way, so one that would far outlast the compiler does better to wait for it.
    fn wait_for_long_call(&self, kernels: &[Kernel], cancel: &AtomicBool) -> Result<(), Fault> {
        let patience = self.longest_call / CYCLES_PER_SECOND / REPAYS;
        if patience > self.lookup_seconds && self.libraries.seconds_left().is_some_and(|left| left < patience) {
            self.wait(kernels, cancel, Duration::try_from_secs_f64(patience).unwrap_or(Duration::MAX))?;
        }
        Ok(())
    }

    fn wait(&self, kernels: &[Kernel], cancel: &AtomicBool, patience: Duration) -> Result<(), Fault> {
        let mut began = None;
        while !self.libraries.are_settled() && began.get_or_insert_with(Instant::now).elapsed() < patience {
            if cancel.load(Relaxed) {
                return Err(Fault::Cancelled);
            }
            self.libraries.advance(kernels, f64::INFINITY);
            if !self.libraries.are_settled() {
                std::thread::sleep(BETWEEN_LOOKS);
            }
        }
        Ok(())
    }
}

impl Choice<'_> {
    /// The library to call for this kernel, unless it is to be interpreted.
    #[inline]
    pub fn library(&self, kernel: usize) -> Option<&Library> {
        self.look();
        let library = self.switch.libraries.with(kernel).filter(|_| self.backend != Backend::Vector)?;
        if !self.has_run_native.load(Relaxed) {
            self.has_run_native.store(true, Relaxed);
        }
        Some(library)
    }

    /// Times a call of the kernel, while that may still decide what is compiled next.
    #[inline]
    pub fn stopwatch(&self, kernel: usize) -> Option<Stopwatch<'_>> {
        self.began.and_then(|_| self.switch.libraries.stopwatch(kernel))
    }

    /// Lets `auto` think again, unless some thread has just done so.
    #[inline]
    fn look(&self) {
        let Switch { libraries, runs, spent, next_look, cycles, .. } = self.switch;
        let Some(began) = self.began.filter(|_| !libraries.are_settled()) else { return };
        let (runs, before) = (runs.load(Relaxed), spent.load(Relaxed));
        let now = before + began.elapsed().as_nanos() as u64;
        if now < next_look.load(Relaxed) {
            return;
        }
        next_look.store(now + BETWEEN_LOOKS.as_nanos() as u64, Relaxed);
        let each_run = match runs {
            0 => cycles / CYCLES_PER_SECOND,
            _ => 1e-9 * before as f64 / runs as f64,
        };
        let announced = each_run * self.switch.expected_runs.saturating_sub(runs).max(1) as f64;
        let affordable = announced.max(STAYING_POWER * 1e-9 * now as f64) / REPAYS;
        if affordable >= self.switch.lookup_seconds {
            libraries.advance(self.kernels, affordable);
        }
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
