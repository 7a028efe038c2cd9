//! Finds the causes of one call's NaNs and infinities.
//!
//! The probes of the careful run name each operation that made one from finite operands. In a small program the
//! interpreter then follows each to the results, so that what is harmless, such as `-inf` under `exp`, is not blamed.
//! That takes hundreds of calls' time, so a large program goes by the probes alone.

use super::care::{Remedied, all_finite, are_finite, reals};
use super::job::Job;
use super::plan::Term;
use super::warning::{Sort, Wording};
use super::watch::Watch;
use super::{Error, Function, Outcome};
use crate::ad::{Blame, Cause, Maker, Reach, Strategy, blame, with_named_partials};
use crate::error::Diagnostic;
use crate::execute::{Input, Output};
use crate::kernel::Notes;
use crate::term::Arena;
use std::rc::Rc;
use std::time::{Duration, Instant};

/// The most flops, and the most words of input, in a program that is interpreted.
const SMALL_PROGRAM: u64 = 4096;
/// Such a program may still loop for long on ints.
const LONGEST_INTERPRETATION: Duration = Duration::from_millis(250);

/// What tells one call's trouble from another's, so that each is explained once.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Finding {
    job: Job,
    sites: Vec<u32>,
    broken_input: Option<usize>,
    cured_places: usize,
    is_finite: bool,
}

pub(super) struct Search<'s> {
    pub function: &'s Function<'s>,
    pub job: Job,
    /// The primal flops of the call.
    pub work: u64,
    pub inputs: &'s [Input<'s>],
    pub watch: Watch<'s>,
    /// Whether zero times something was taken as 0, and that has helped.
    pub is_cured: bool,
}

type Warnings = Vec<(Sort, Diagnostic)>;

/// The causes of what was cured, and that of what was returned with its rivals behind it.
#[derive(Default)]
struct Causes {
    cured: Vec<Rc<Cause>>,
    returned: Vec<Rc<Cause>>,
}

impl Search<'_> {
    /// `outputs` are those of the careful run, here and below.
    pub fn finding(&self, notes: &Notes, outputs: &[Output], cured_places: usize) -> Finding {
        let broken_input =
            self.is_small().then(|| self.inputs.iter().position(|input| !are_finite(input_reals(input))));
        let sites = notes.least.keys().copied().collect();
        Finding {
            job: self.job,
            sites,
            broken_input: broken_input.flatten(),
            cured_places,
            is_finite: all_finite(outputs),
        }
    }

    pub fn without_places(&self, outputs: &[Output]) -> Warnings {
        let cured = self.is_cured.then(|| (Sort::Cured, Wording::cured_somewhere()));
        cured
            .into_iter()
            .chain((!all_finite(outputs)).then(|| (Sort::Returned, Wording::returned_somewhere())))
            .collect()
    }

    pub fn explain(&self, careful: &Remedied, notes: &Notes, outputs: &[Output]) -> Result<Warnings, Error> {
        let plan = &self.function.plan;
        let interpreted = match self.is_small() {
            true => plan.with_term(|arena, term| Ok(self.interpret(arena, term, outputs))),
            false => Ok(None),
        };
        let causes = match interpreted.map_err(|error| self.function.run_error(self.watch, &error))? {
            Some(causes) => causes,
            None => self.by_probes(careful, notes, outputs)?,
        };
        let (wording, mut warnings) = (Wording { plan }, Vec::new());
        if self.is_cured {
            warnings.extend(wording.cured(&causes.cured).into_iter().map(|warning| (Sort::Cured, warning)));
        }
        if !all_finite(outputs) {
            let returned = wording.returned(&causes.returned);
            // That it was also cured here and there would only distract.
            warnings.retain(|(_, cured)| cured.span != returned.span);
            warnings.push((Sort::Returned, returned));
        }
        Ok(warnings)
    }

    fn is_small(&self) -> bool {
        let words: usize = self.inputs.iter().map(|input| words(input).size_hint().0).sum();
        self.work.max(words as u64) <= SMALL_PROGRAM
    }

    /// Runs the program as it was written, unless that takes too long.
    fn interpret<'a>(&self, arena: &'a Arena, term: Term<'a>, outputs: &[Output]) -> Option<Causes> {
        let (primal, start) = (with_named_partials(arena, term.function), Instant::now());
        let must_stop = || self.watch.has_ended() || start.elapsed() > LONGEST_INTERPRETATION;
        let strategy = Strategy { careful: true, verbatim: true, ..Strategy::default() };
        let search = |job: Job| -> Option<Blame> {
            let function = self.function.plan.over_rows(arena, job.term(arena, primal, &term.layout.wrt, strategy));
            Some(blame(arena, function, self.inputs.iter().map(words), &must_stop)).filter(|blame| !blame.is_partial)
        };
        let mut causes = Causes::default();
        // A broken value is the first thing to know of, and the quicker to explain.
        let values = if let Job::Query(_) = self.job { term.layout.value.leaves().len() } else { 0 };
        let is_value_broken = !all_finite(&outputs[..values]);
        if self.is_cured || !is_value_broken {
            let Blame { cause, cures, .. } = search(self.job)?;
            causes = Causes { cured: cures.into_values().collect(), returned: cause.into_iter().collect() };
        }
        if is_value_broken {
            causes.returned = search(Job::VALUE)?.cause.into_iter().collect();
        }
        Some(causes)
    }

    fn by_probes(&self, careful: &Remedied, notes: &Notes, outputs: &[Output]) -> Result<Causes, Error> {
        let cured = reported(careful, notes);
        let first_broken = outputs.iter().position(|output| !are_finite(reals(output)));
        let Some(first_broken) = first_broken else { return Ok(Causes { cured, returned: Vec::new() }) };
        let is_value_broken = first_broken == 0 && matches!(self.job, Job::Query(_));
        let has_nan = reals(&outputs[first_broken]).iter().any(|x| x.is_nan());
        // A value is not broken by a derivative, nor is an infinity made by a NaN.
        let could_be =
            |cause: &Rc<Cause>| !(is_value_broken && cause.is_derivative()) && (has_nan || !cause.value.is_nan());
        let mut returned: Vec<Rc<Cause>> = cured.iter().filter(|cause| could_be(cause)).cloned().collect();
        if !returned.iter().any(|cause| cause.value.is_nan() == has_nan) {
            returned.splice(..0, self.broken_input().filter(could_be));
        }
        if returned.is_empty() {
            let (thorough, mut scratch) =
                (self.function.careful(Job::VALUE, Reach::Arithmetic, self.watch)?, Outcome::default());
            let own = &self.inputs[..self.function.plan.inputs.last().map_or(0, |last| last.end)];
            returned = reported(&thorough, &self.function.run_again(&thorough, true, own, self.watch, &mut scratch)?);
        }
        returned.sort_by_key(|cause| (cause.value.is_nan() != has_nan, cause.is_derivative() == is_value_broken));
        Ok(Causes { cured, returned })
    }

    fn broken_input(&self) -> Option<Rc<Cause>> {
        let (input, reals) = self.inputs.iter().map(input_reals).enumerate().find(|(_, reals)| !are_finite(reals))?;
        let element = reals.iter().position(|x| !x.is_finite())?;
        Some(Rc::new(Cause { value: reals[element], maker: Maker::Input { input, element }, order: 0 }))
    }
}

/// In the order of the program's text.
fn reported(probed: &Remedied, notes: &Notes) -> Vec<Rc<Cause>> {
    notes.least.iter().map(|(&site, note)| Rc::new(probed.sites[site as usize].cause(note, site.into()))).collect()
}

fn input_reals<'i>(input: &'i Input) -> &'i [f64] {
    match input {
        Input::Real(real) => std::slice::from_ref(real),
        Input::Reals(reals) => reals,
        Input::Int(_) | Input::Ints(_) => &[],
    }
}

fn words<'i>(input: &'i Input) -> impl Iterator<Item = u64> + 'i {
    let ints: &[i64] = match input {
        Input::Int(int) => std::slice::from_ref(int),
        Input::Ints(ints) => ints,
        Input::Real(_) | Input::Reals(_) => &[],
    };
    input_reals(input).iter().map(|real| real.to_bits()).chain(ints.iter().map(|&int| int as u64))
}
