//! Runs a gradient in both modes, with and without an observer.

use super::bind::CallInputs;
use super::care::Job;
use super::plan::Form;
use super::watch::Watch;
use super::{Error, ErrorKind, Function, Mode, Outcome, Request};
use crate::data::Value;
use crate::execute::{Backend, Recording, RunOptions};
use crate::profile::{Measurement, Profile, Runs};
use std::time::{Duration, Instant};

/// Short runs are noisy, so they are repeated until they have taken this long, or this many times.
const ENOUGH_TIME: Duration = Duration::from_millis(200);
const ENOUGH_RUNS: usize = 50;
/// A machine's speed drifts, so where runs are short the two modes take this many turns.
const TURNS: usize = 4;

impl Function<'_> {
    /// Measures the gradient zipped and unzipped, whichever mode the function has.
    ///
    /// Each time is the fastest of `runs` runs at least. It takes some seven times as long as that many gradients.
    ///
    /// ```
    /// # use zipgrad::{Arguments, Options, Program};
    /// let program = Program::parse("fn main(w: real, data t: real[n]) -> real { sum(sin(w * t[i]) for i in 0..n) }")?;
    /// let f = program.bind(Arguments::new().random(1).set("n", 10_000), &Options::new())?;
    /// let profile = f.profile(&[], 1)?;
    /// assert!(profile.zipped.peak_tape_bytes < profile.unzipped.peak_tape_bytes);
    /// println!("{profile}");
    /// # Ok::<(), zipgrad::Error>(())
    /// ```
    pub fn profile(&self, at: &[(&str, Value)], runs: usize) -> Result<Profile, Error> {
        let (watch, mut outcome) = (self.watch(), Outcome::default());
        let modes = [self.in_mode(Mode::Zipped)?, self.in_mode(Mode::Unzipped)?];
        let zipped = modes[0].measure(at, runs, watch, &mut outcome)?;
        let warnings = std::mem::take(&mut outcome.report.warnings);
        let mut best = [zipped, modes[1].measure(at, runs, watch, &mut outcome)?];
        let round: Duration = best.iter().flat_map(|runs| &runs.fastest).map(|&(_, time)| time).sum();
        if round.as_secs_f64() * (runs.max(TURNS) as f64) < ENOUGH_TIME.as_secs_f64() {
            for mode in (0..modes.len()).cycle().take(modes.len() * (TURNS - 1)) {
                best[mode].keep_fastest(modes[mode].measure(at, runs, watch, &mut outcome)?);
            }
        }
        let [zipped, unzipped] = best.map(Measurement::new);
        let (source, signature) = (self.plan.program.source().clone(), &self.plan.signature);
        Ok(Profile {
            zipped,
            unzipped,
            warnings,
            source,
            entry: signature.name.clone(),
            entry_span: signature.result_span,
        })
    }

    fn measure(&self, at: &[(&str, Value)], runs: usize, watch: Watch, outcome: &mut Outcome) -> Result<Runs, Error> {
        let fast = &self.compiled(Form::Grad, false, watch)?.executable;
        // The first run grows the stacks, and finds out whether care is needed.
        self.run(Request::Grad, at, outcome)?;
        let careful = self.plan.care.kept(Job::Form(Form::Grad));
        let executable = careful.as_deref().unwrap_or(fast);
        let argument_error = |error| self.plan.program.error(ErrorKind::Argument, &error);
        let mut inputs = CallInputs::new(&self.leaves);
        inputs.update(&self.plan, at).map_err(argument_error)?;
        let inputs = inputs.finish(&self.plan).map_err(argument_error)?;

        let measured = watch.run(|cancel| {
            // `auto` would change backend between runs, so it gets the one that it would end on.
            let backend = match self.plan.options.backend {
                Backend::Auto => executable.prepare_native(cancel).map_or(Backend::Vector, |()| Backend::Native),
                chosen => chosen,
            };
            let mut run = |threads, recording: Option<&mut Recording>| {
                let (options, start) = (RunOptions { threads, backend, cancel }, Instant::now());
                executable.run_and_record(&inputs, &mut outcome.outputs, options, recording).map(|_| start.elapsed())
            };
            let (mut plain, mut recording) = (Duration::MAX, Recording { nanos: u64::MAX, ..Recording::default() });
            for _ in rounds(runs) {
                plain = plain.min(run(self.threads, None)?);
                let mut next = Recording::default();
                run(self.threads, Some(&mut next))?;
                recording = std::cmp::min_by_key(recording, next, |recording| recording.nanos);
            }
            // Real runs to hold the replay against.
            let mut fastest = Vec::new();
            for threads in (1..=2).filter(|&threads| threads < self.threads) {
                let best =
                    rounds(runs).try_fold(Duration::MAX, |best, ()| run(threads, None).map(|time| time.min(best)));
                fastest.push((threads, best?));
            }
            fastest.push((self.threads, plain));
            Ok(Runs { fastest, recording, backend })
        });
        measured.map_err(|error| self.run_error(watch, &error))
    }
}

fn rounds(least: usize) -> impl Iterator<Item = ()> {
    let start = Instant::now();
    (0..)
        .take_while(move |&done| done < least.max(1) || (done < ENOUGH_RUNS && start.elapsed() < ENOUGH_TIME))
        .map(drop)
}
