//! What happens when a result is not finite.
//!
//! The derivative runs again with every `*.` guarded, so that zero times an infinite or NaN partial is 0. A slow run
//! then finds the places to warn about, and later calls use a form that is guarded at those places alone: another
//! place still shows as a NaN, and gets its own warning.

use super::plan::{Form, Plan, Term};
use super::warning::{Sort, Wording};
use super::watch::Watch;
use super::{Error, Function, Mode, Outcome};
use crate::ad::jacobian::{self, Sweep};
use crate::ad::{Blame, Strategy, blame, with_care, with_named_partials};
use crate::error::{Diagnostic, Span};
use crate::execute::{Executable, Flops, Input, Output};
use crate::runtime::Lock;
use crate::term::{self, Arena};
use hashbrown::{HashMap, HashSet};
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, MutexGuard};
use std::time::{Duration, Instant};

/// The longest that one call searches for causes.
const SEARCH_LIMIT: Duration = Duration::from_secs(10);
/// An optimiser may meet the same NaN in call after call. Searches that find nothing new may take this long in all,
/// and then one part in so many of the time.
const WASTE_ALLOWED: Duration = Duration::from_millis(250);
const WASTE_DIVISOR: u32 = 50;

/// One of the terms that a function compiles.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Job {
    Form(Form),
    Sweep(Sweep),
}

const VALUE: Job = Job::Form(Form::Value);

/// What a function remembers of the care that it has needed.
#[derive(Default)]
pub(super) struct Care {
    /// Keeps ordinary calls off the lock. It publishes nothing.
    is_needed: AtomicBool,
    memory: Lock<Memory>,
}

#[derive(Default)]
struct Memory {
    kept: HashMap<Job, (Arc<Executable>, Places)>,
    warned: HashSet<(Sort, Span)>,
    first_search: Option<Instant>,
    wasted: Duration,
}

/// Those of the guarded `*.`s. `None` is all.
type Places = Option<HashSet<Span>>;

impl Care {
    /// The form to run in place of the fast one.
    #[inline]
    pub fn kept(&self, job: Job) -> Option<Arc<Executable>> {
        self.is_needed.load(Relaxed).then(|| self.memory().kept.get(&job).map(|kept| Arc::clone(&kept.0))).flatten()
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock()
    }

    fn may_search(&self) -> bool {
        let mut memory = self.memory();
        let age = memory.first_search.get_or_insert_with(Instant::now).elapsed();
        memory.wasted < WASTE_ALLOWED + age / WASTE_DIVISOR
    }
}

impl Function<'_> {
    /// Runs into `outcome.outputs`, with care if they need it.
    #[inline]
    pub(super) fn execute_with_care<E: Deref<Target = Executable>>(
        &self,
        job: Job,
        compiled: impl Fn(bool) -> Result<E, Error>,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let before = outcome.report.flops;
        match self.plan.care.kept(job) {
            Some(kept) => self.execute(&kept, inputs, watch, outcome)?,
            None => self.execute(&*compiled(false)?, inputs, watch, outcome)?,
        }
        if all_finite(&outcome.outputs) {
            return Ok(());
        }
        let broken = count_broken(&outcome.outputs);
        if job != VALUE {
            let Flops { primal, tangent, overhead } = outcome.report.flops;
            let overhead = overhead + (primal - before.primal) + (tangent - before.tangent);
            outcome.report.flops = Flops { overhead, ..before };
            self.execute(&*compiled(true)?, inputs, watch, outcome)?;
        }
        self.explain_and_keep(job, count_broken(&outcome.outputs) < broken, inputs, watch, outcome)
    }

    #[cold]
    fn explain_and_keep(
        &self,
        job: Job,
        has_helped: bool,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let (plan, start, mut places) = (&self.plan, Instant::now(), None);
        if plan.care.may_search() {
            let must_stop = || watch.has_ended() || start.elapsed() > SEARCH_LIMIT;
            let search = Search { plan, inputs, outputs: &outcome.outputs, must_stop: &must_stop };
            let found = plan.with_term(|arena, term| Ok(search.run(arena, term, job, has_helped)));
            let found = found.map_err(|error| self.run_error(watch, &error))?;
            if watch.has_ended() {
                return Err(self.ended_early(watch));
            }
            let (mut memory, warnings) = (plan.care.memory(), &mut outcome.report.warnings);
            let (known, source) = (warnings.len(), plan.program.source());
            let new = found.warnings.iter().filter(|(sort, warning)| memory.warned.insert((*sort, warning.span)));
            warnings.extend(new.map(|(_, warning)| source.render(warning)));
            memory.wasted += if warnings.len() == known { start.elapsed() } else { Duration::ZERO };
            places = found.places;
        }
        let plan = Arc::clone(plan);
        if has_helped && !watch.wait_for(move || keep(&plan, job, places)) {
            Err(self.ended_early(watch))
        } else {
            Ok(())
        }
    }
}

/// Compiles the form that later calls run. If the places are not known, or were not enough, it guards them all.
fn keep(plan: &Plan, job: Job, found: Places) {
    let known = plan.care.memory().kept.get(&job).map_or(Some(HashSet::new()), |kept| kept.1.clone());
    let places =
        known.zip(found).filter(|(known, found)| !found.is_subset(known)).map(|(known, found)| &known | &found);
    let compiled = plan.with_term(|arena, term| {
        let mut function = job.term(arena, term.function, &term.layout.wrt, plan.strategy(places.is_none()));
        if let Some(places) = &places {
            function = with_care(arena, function, |span| places.contains(&span));
        }
        function = plan.over_rows(arena, function);
        let barrier = plan.options.mode == Mode::Unzipped && matches!(job, Job::Form(_));
        Ok(Executable::compile(arena, function, barrier)?.expecting(plan.options.expected_calls))
    });
    // Without it the next call takes two runs again, and is just as right.
    let Ok(executable) = compiled else { return };
    plan.care.memory().kept.insert(job, (Arc::new(executable), places));
    plan.care.is_needed.store(true, Relaxed);
}

impl Job {
    fn term<'a>(self, arena: &'a Arena, primal: term::Function<'a>, wrt: &[bool], how: Strategy) -> term::Function<'a> {
        match self {
            Self::Form(form) => form.derive(arena, primal, wrt, how),
            Self::Sweep(sweep) => jacobian::sweep(arena, primal, wrt, how, sweep),
        }
    }
}

/// A search for the causes of one call's NaNs and infinities, on the program as it was written.
struct Search<'s> {
    plan: &'s Plan,
    inputs: &'s [Input<'s>],
    /// Those of the careful run.
    outputs: &'s [Output],
    must_stop: &'s dyn Fn() -> bool,
}

struct Found {
    warnings: Vec<(Sort, Diagnostic)>,
    places: Places,
}

impl Search<'_> {
    fn run<'a>(&self, arena: &'a Arena, term: Term<'a>, job: Job, has_helped: bool) -> Found {
        let values = if let Job::Form(_) = job { term.layout.value.leaves().len() } else { 0 };
        let (primal, wording) = (with_named_partials(arena, term.function), Wording { plan: self.plan, arena });
        let strategy = Strategy { careful: true, verbatim: true, ..Strategy::default() };
        let search = |job: Job| -> Blame {
            let function = self.plan.over_rows(arena, job.term(arena, primal, &term.layout.wrt, strategy));
            blame(arena, function, self.inputs.iter().map(words), self.must_stop)
        };
        // A broken value is the first thing to know of, and the quicker to explain.
        let of_value = (!all_finite(&self.outputs[..values])).then(|| search(VALUE));
        let of_job = (has_helped || of_value.is_none()).then(|| search(job));
        let mut found = Found { warnings: Vec::new(), places: None };
        if let Some(blame) = of_job.as_ref().filter(|_| has_helped) {
            found.warnings.extend(wording.cured(blame).into_iter().map(|warning| (Sort::Cured, warning)));
            found.places = (!blame.is_partial).then(|| blame.cures.keys().map(|&(guard, _)| guard).collect());
        }
        if let Some(blame) = of_value.or(of_job).filter(|_| !all_finite(self.outputs)) {
            let returned = wording.returned(&blame);
            // That it was also cured here and there would only distract.
            found.warnings.retain(|(_, cured)| cured.span != returned.span);
            found.warnings.push((Sort::Returned, returned));
        }
        found
    }
}

fn words<'i>(input: &'i Input) -> impl Iterator<Item = u64> + 'i {
    let (reals, ints): (&[f64], &[i64]) = match input {
        Input::Real(real) => (std::slice::from_ref(real), &[]),
        Input::Int(int) => (&[], std::slice::from_ref(int)),
        Input::Reals(reals) => (reals, &[]),
        Input::Ints(ints) => (&[], ints),
    };
    reals.iter().map(|real| real.to_bits()).chain(ints.iter().map(|&int| int as u64))
}

fn reals(output: &Output) -> &[f64] {
    match output {
        Output::Real(real) => std::slice::from_ref(real),
        Output::Reals(reals) => reals,
        Output::Int(_) | Output::Ints(_) => &[],
    }
}

/// A fold has no early exit, so it is vectorised.
fn all_finite(outputs: &[Output]) -> bool {
    outputs.iter().all(|output| reals(output).iter().fold(true, |finite, x| finite & x.is_finite()))
}

/// Care may turn a NaN into the infinity that it hid, so a NaN counts twice.
fn count_broken(outputs: &[Output]) -> usize {
    outputs.iter().flat_map(reals).map(|x| usize::from(!x.is_finite()) + usize::from(x.is_nan())).sum()
}
