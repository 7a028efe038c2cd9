//! What happens when a result is not finite.
//!
//! The call runs again in a careful form, where zero times an infinite or NaN partial is 0, nothing is pulled back
//! early, and probes report what made a NaN or an infinity; `search` puts that into words. If care has helped, later
//! calls use a form that takes it only where it did: another place still shows as a NaN, and gets its own warning.

use super::job::Job;
use super::plan::Plan;
use super::search::{Finding, Search};
use super::warning::Sort;
use super::watch::Watch;
use super::{Error, Function, Outcome};
use crate::ad::{Reach, Site, with_probes};
use crate::error::{Diagnostic, Span};
use crate::execute::{Backend, Executable, Flops, Input, Output};
use crate::kernel::Notes;
use crate::plan::Care;
use crate::runtime::Lock;
use hashbrown::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, MutexGuard};
use std::time::{Duration, Instant};

/// Only `vector` hears the probes, and a sampler may meet the same NaN in call after call. Careful runs that tell
/// nothing new may stay there this long in all, and then for one part in so many of the time.
const WASTE_ALLOWED: Duration = Duration::from_millis(50);
const WASTE_DIVISOR: u32 = 50;

/// How a job is compiled, beyond the ordinary.
#[derive(Clone, Default, PartialEq)]
struct Remedy {
    care: Care,
    /// Nothing is pulled back early, since the seed 1 may overflow or underflow where the true cotangent does not.
    is_late: bool,
    probes: Option<Reach>,
}

/// A job compiled with a remedy.
pub(super) struct Remedied {
    executable: Arc<Executable>,
    pub sites: Vec<Site>,
    remedy: Remedy,
}

/// What a function remembers of the care that it has needed.
#[derive(Default)]
pub(super) struct History {
    /// Keeps ordinary calls off the lock. It publishes nothing.
    has_kept: AtomicBool,
    memory: Lock<Memory>,
}

#[derive(Default)]
struct Memory {
    careful: HashMap<(Job, Reach), Arc<Remedied>>,
    kept: HashMap<Job, Arc<Remedied>>,
    explained: HashSet<Finding>,
    warned: HashSet<(Sort, Span)>,
    first_search: Option<Instant>,
    wasted: Duration,
}

impl History {
    /// The form to run in place of the fast one.
    #[inline]
    pub fn kept(&self, job: Job) -> Option<Arc<Executable>> {
        let kept = || self.memory().kept.get(&job).map(|kept| Arc::clone(&kept.executable));
        self.has_kept.load(Relaxed).then(kept).flatten()
    }

    #[cfg(feature = "python")]
    pub fn executables(&self) -> Vec<Arc<Executable>> {
        let memory = self.memory();
        memory.careful.values().chain(memory.kept.values()).map(|form| Arc::clone(&form.executable)).collect()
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
    pub(super) fn execute_with_care(
        &self,
        job: Job,
        fast: &Executable,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let before = outcome.report.flops.primal;
        self.execute(self.plan.care.kept(job).as_deref().unwrap_or(fast), inputs, watch, outcome)?;
        if all_finite(&outcome.outputs) {
            return Ok(());
        }
        self.take_care(job, outcome.report.flops.primal - before, inputs, watch, outcome)
    }

    #[cold]
    fn take_care(
        &self,
        job: Job,
        work: u64,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let (history, explains) = (&self.plan.care, self.plan.options.explains_nans);
        let searches = explains && history.may_search();
        let (broken, mut notes, mut careful) = (count_broken(&outcome.outputs), Notes::default(), None);
        let mut spent = Duration::ZERO;
        if searches || job != Job::VALUE {
            let reach = Reach::Functions { order: job.orders().count() as u8 };
            let remedied = careful.insert(self.careful(job, reach, watch)?);
            let start = Instant::now();
            notes = self.run_again(remedied, searches, inputs, watch, outcome)?;
            spent = start.elapsed();
        }
        let has_helped = count_broken(&outcome.outputs) < broken;
        let cured: HashSet<Span> = careful.iter().flat_map(|careful| careful.executable.cured_places()).collect();
        let search = Search { function: self, job, work, inputs, watch, is_cured: has_helped && !cured.is_empty() };
        if let Some(careful) = careful.filter(|_| searches) {
            let finding = search.finding(&notes, &outcome.outputs, cured.len());
            if history.memory().explained.insert(finding) {
                let warnings = search.explain(&careful, &notes, &outcome.outputs)?;
                self.warn(warnings, outcome);
            } else {
                history.memory().wasted += spent;
            }
        } else if !explains {
            self.warn(search.without_places(&outcome.outputs), outcome);
        }
        // With nobody listening to the cures, it is not known whether they were what helped.
        if has_helped && (searches || !cured.is_empty()) { self.keep(job, cured, watch) } else { Ok(()) }
    }

    /// Runs a remedied form into `outcome.outputs`, as overhead.
    pub(super) fn run_again(
        &self,
        remedied: &Remedied,
        listens: bool,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<Notes, Error> {
        // The backends give the same bits, so not even `native` is a reason to wait for the compiler here.
        let backend =
            if listens || self.plan.options.backend == Backend::Vector { Backend::Vector } else { Backend::Auto };
        let ran = self.execute_on(backend, &remedied.executable, inputs, watch, &mut outcome.outputs)?;
        let Flops { primal, tangent, overhead } = ran.flops;
        outcome.report.flops.overhead += primal + tangent + overhead;
        Ok(ran.notes)
    }

    pub(super) fn careful(&self, job: Job, reach: Reach, watch: Watch) -> Result<Arc<Remedied>, Error> {
        if let Some(known) = self.plan.care.memory().careful.get(&(job, reach)) {
            return Ok(Arc::clone(known));
        }
        let careful =
            self.remedied(job, Remedy { care: Care::Everywhere, is_late: true, probes: Some(reach) }, watch)?;
        self.plan.care.memory().careful.insert((job, reach), Arc::clone(&careful));
        Ok(careful)
    }

    /// Compiles the form that later calls run. If care helped at no new place, it was by pulling back late.
    fn keep(&self, job: Job, cured: HashSet<Span>, watch: Watch) -> Result<(), Error> {
        let known = self.plan.care.memory().kept.get(&job).map(|kept| kept.remedy.clone()).unwrap_or_default();
        let care = if cured.is_empty() { Care::Nowhere } else { Care::At(cured) };
        let remedy = Remedy { is_late: known.is_late || care == known.care, care, probes: None };
        if remedy != known {
            let kept = self.remedied(job, remedy, watch)?;
            self.plan.care.memory().kept.insert(job, kept);
            self.plan.care.has_kept.store(true, Relaxed);
        }
        Ok(())
    }

    fn remedied(&self, job: Job, remedy: Remedy, watch: Watch) -> Result<Arc<Remedied>, Error> {
        let (plan, (give, take)) = (Arc::clone(&self.plan), std::sync::mpsc::channel());
        watch.wait_for(move || _ = give.send(compile(&plan, job, remedy)));
        let compiled = take.try_recv().map_err(|_| self.ended_early(watch))?;
        compiled.map(Arc::new).map_err(|error| self.run_error(watch, &error))
    }

    fn warn(&self, warnings: Vec<(Sort, Diagnostic)>, outcome: &mut Outcome) {
        let (mut memory, source) = (self.plan.care.memory(), self.plan.program.source());
        let new = warnings.iter().filter(|(sort, warning)| memory.warned.insert((*sort, warning.span)));
        outcome.report.warnings.extend(new.map(|(_, warning)| source.render(warning)));
    }
}

fn compile(plan: &Plan, job: Job, remedy: Remedy) -> Result<Remedied, Diagnostic> {
    let _span = tracing::info_span!("compile", careful = true).entered();
    let mut tuning = plan.options.tuning.clone();
    if remedy.is_late {
        (tuning.early_work, tuning.transferred_trips) = (f64::INFINITY, f64::INFINITY);
    }
    plan.with_tuned_term(job.orders(), tuning, |arena, term| {
        let wrt = &term.layout.wrt;
        let (primal, sites) = match remedy.probes {
            Some(reach) => with_probes(arena, term.function, wrt, reach),
            None => (term.function, Vec::new()),
        };
        let executable = plan.executable(arena, job, primal, wrt, remedy.care.clone())?;
        let executable = if remedy.probes.is_some() { executable.expecting(1) } else { executable };
        Ok(Remedied { executable: Arc::new(executable), sites, remedy })
    })
}

pub(super) fn reals(output: &Output) -> &[f64] {
    match output {
        Output::Real(real) => std::slice::from_ref(real),
        Output::Reals(reals) => reals,
        Output::Int(_) | Output::Ints(_) => &[],
    }
}

/// The largest magnitude among the finite reals, or 0.
pub(super) fn largest_finite(outputs: &[Output]) -> f64 {
    outputs.iter().flat_map(reals).filter(|x| x.is_finite()).fold(0.0, |most, x| x.abs().max(most))
}

/// A fold has no early exit, so it is vectorised.
pub(super) fn are_finite(reals: &[f64]) -> bool {
    reals.iter().fold(true, |finite, x| finite & x.is_finite())
}

pub(super) fn all_finite(outputs: &[Output]) -> bool {
    outputs.iter().map(reals).all(are_finite)
}

/// Care may turn a NaN into the infinity that it hid, so a NaN counts twice.
fn count_broken(outputs: &[Output]) -> usize {
    let count =
        |reals: &[f64]| reals.iter().map(|x| usize::from(!x.is_finite()) + usize::from(x.is_nan())).sum::<usize>();
    outputs.iter().map(reals).map(count).sum()
}
