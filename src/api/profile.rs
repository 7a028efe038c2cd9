//! Runs a gradient in both modes, with and without an observer.

use super::bind::CallInputs;
use super::job::{Job, Query};
use super::plan::{Plan, Purpose, Term};
use super::watch::Watch;
use super::{Error, ErrorKind, Function, Mode, Outcome, Request};
use crate::data::Value;
use crate::error::Diagnostic;
use crate::execute::{Backend, Executable, Input, Output, Recording, RunOptions};
use crate::profile::{Listing, MOST_CORES, Profile, Runs, Series, Subject};
use crate::term::Arena;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A machine's speed drifts, so the modes take turns. They take at least so many while less than so much has passed.
const TURNS: [(usize, Duration); 2] = [(3, Duration::from_secs(3)), (12, Duration::from_millis(600))];
/// Within a turn, each number of threads has up to this many rounds while less than this much has passed.
const ROUNDS: (usize, Duration) = (8, Duration::from_millis(10));
/// A run shorter than this would pay a noticeable part of its time for waking the workers and filling the cache.
const SHORT_RUN: f64 = 0.05;
/// The C compiler would take minutes over more statements than this.
const MOST_COMPILED: usize = 50_000;

impl Function<'_> {
    /// Measures the gradient zipped and unzipped, whichever mode the function has.
    ///
    /// Each time is the fastest of `runs` runs at least. Where runs are long, it takes some fifteen times as long as
    /// one gradient, and ten more for each further run.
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
        let argument_error = |error| self.plan.program.error(ErrorKind::Argument, &error);
        let mut inputs = CallInputs::new(&self.leaves);
        inputs.update(&self.plan, at).map_err(argument_error)?;
        let inputs = inputs.finish(&self.plan).map_err(argument_error)?;
        let functions =
            [self.variant(Mode::Zipped, Purpose::Profile)?, self.variant(Mode::Unzipped, Purpose::Profile)?];
        let mut zipped = Trial::begin(&functions[0], at, &inputs, watch, &mut outcome)?;
        let warnings = std::mem::take(&mut outcome.report.warnings);
        let mut unzipped = Trial::begin(&functions[1], at, &inputs, watch, &mut outcome)?;
        let start = Instant::now();
        for turn in 1.. {
            zipped.take_turn(&mut outcome.outputs)?;
            unzipped.take_turn(&mut outcome.outputs)?;
            let has_enough = [&zipped, &unzipped].iter().all(|trial| trial.runs.main().1.times.len() >= runs);
            if has_enough && TURNS.iter().all(|&(turns, time)| turn >= turns || start.elapsed() > time) {
                break;
            }
        }
        let Plan { program, signature, resolved, .. } = &*self.plan;
        let subject = Subject { entry: signature.name.clone(), sizes: resolved.statics.clone() };
        let listing = Listing::new(program.source().clone(), signature.result_span);
        Ok(Profile::new([zipped.runs, unzipped.runs], subject, listing, warnings))
    }
}

impl Plan {
    /// A remark may name a parameter, which has no name in a term.
    pub(super) fn start_remarks(&self, arena: &Arena, term: &Term) {
        for (parameter, leaves) in self.signature.parameters.iter().zip(&self.inputs) {
            let inputs = term.function.params.get(leaves.clone()).unwrap_or_default();
            inputs.iter().for_each(|&input| arena.suggest_name(input, &parameter.name));
        }
        arena.start_remarks(term.function);
    }
}

/// The measuring of one mode.
struct Trial<'t> {
    function: &'t Function<'t>,
    watch: Watch<'t>,
    fast: &'t Executable,
    /// It runs in place of the fast one, if these arguments need care.
    careful: Option<Arc<Executable>>,
    inputs: &'t [Input<'t>],
    runs: Runs,
}

impl<'t> Trial<'t> {
    fn begin(
        function: &'t Function<'t>,
        at: &[(&str, Value)],
        inputs: &'t [Input<'t>],
        watch: Watch<'t>,
        outcome: &mut Outcome,
    ) -> Result<Self, Error> {
        let (plan, fast) = (&function.plan, &function.compiled(Query::Grad, watch)?.executable);
        // The first run grows the stacks, and finds out whether care is needed.
        function.run(Request::Grad, at, outcome)?;
        let careful = plan.care.kept(Job::Query(Query::Grad));
        let (executable, threads) = (careful.as_deref().unwrap_or(fast), function.threads);
        let runs = watch.run(|cancel| {
            // `auto` would change backend between runs, so it gets the one that it would end on.
            let backend = match plan.options.backend {
                Backend::Auto if executable.statements() > MOST_COMPILED => Backend::Vector,
                Backend::Auto => executable.prepare_native(cancel).map_or(Backend::Vector, |()| Backend::Native),
                chosen => chosen,
            };
            let census = executable.census(inputs, &mut outcome.outputs, RunOptions { threads, backend, cancel })?;
            // Real runs on one thread and on two are what the forecast is held against.
            let series = [1, threads.min(2), threads].map(|threads| (threads, Series::default())).into();
            Ok(Runs { backend, census, series, wide: executable.posts_on(MOST_CORES).then(Series::default) })
        });
        let runs = runs.map_err(|error| function.run_error(watch, &error))?;
        Ok(Self { function, watch, fast, careful, inputs, runs })
    }

    fn take_turn(&mut self, outputs: &mut Vec<Output>) -> Result<(), Error> {
        let (executable, backend) = (self.careful.as_deref().unwrap_or(self.fast), self.runs.backend);
        let ran = self.watch.run(|cancel| {
            // The most threads go first, so that no frame of theirs has grown to hold another's share of a tape.
            self.runs.series.iter_mut().rev().try_for_each(|(&threads, series)| {
                let options = RunOptions { threads, backend, cancel };
                let run = |recording: Option<&mut Recording>| {
                    let start = Instant::now();
                    executable.run_and_record(self.inputs, outputs, options, recording)?;
                    Ok(start.elapsed().as_secs_f64())
                };
                add_rounds(series, run)
            })?;
            let (options, mut recording) =
                (RunOptions { threads: self.runs.main().0, backend, cancel }, Recording::default());
            if let Some(wide) = &mut self.runs.wide {
                executable.run_as_on(Some(MOST_CORES), self.inputs, outputs, options, Some(&mut recording))?;
                wide.add_recording(recording);
            }
            Ok(())
        });
        ran.map_err(|error| self.function.run_error(self.watch, &error))
    }
}

/// A round is a run without an observer and one with, which take turns to go first.
fn add_rounds(
    series: &mut Series,
    mut run: impl FnMut(Option<&mut Recording>) -> Result<f64, Diagnostic>,
) -> Result<(), Diagnostic> {
    let start = Instant::now();
    for _ in (0..ROUNDS.0).take_while(|&round| round == 0 || start.elapsed() < ROUNDS.1) {
        let (is_observed_first, mut recording) = (series.pairs.len() % 2 == 1, Recording::default());
        let is_short = series.times.first().is_none_or(|&fastest| fastest < SHORT_RUN);
        if is_observed_first {
            is_short.then(|| run(None)).transpose()?;
            run(Some(&mut recording))?;
        }
        // The workers have slept, and the cache has been lost, while the last recording was put together.
        is_short.then(|| run(None)).transpose()?;
        let seconds = run(None)?;
        if !is_observed_first {
            run(Some(&mut recording))?;
        }
        series.add_round(seconds, recording);
    }
    Ok(())
}
