//! The answer: which mode is faster, why, and what more cores would do.

use super::forecast::{Bottleneck, MANY_CORES};
use super::loops::LoopReport;
use super::replay::Kernel;
use super::units::{bytes, factor, percent, time};
use super::{Measurement, Profile, ratio};
use crate::error::Span;
use crate::execute::Forked;

const SOME_CORES: usize = 8;
/// A difference in work or in idle time is worth a mention from this ratio on.
const NOTABLE: f64 = 1.1;
/// With more noise than this, a tie says nothing about the program.
const BUSY_NOISE: f64 = 0.25;
/// With less than this part of the flops in zipped loops, there was nothing to zip.
const LITTLE_ZIPPED: f64 = 0.1;
/// A speed-up of this part of the cores has no limit worth the name.
const NEARLY_IDEAL: f64 = 0.75;

pub(super) struct Verdict {
    /// `None` within noise.
    pub faster: Option<&'static str>,
    /// The unzipped time over the zipped one.
    pub gain: f64,
    /// The part of a time that may be chance.
    pub noise: f64,
    pub headline: String,
    pub why: String,
    pub outlook: String,
    /// The place that limits the zipped mode on many cores.
    pub limit: Option<Span>,
}

/// The words that a report uses, each with a sentence.
pub(super) const GLOSSARY: [(&str, &str); 8] = [
    ("Primal", "work computes the function's value, and the partial derivatives that its gradient will need."),
    ("Tangent", "work carries derivatives back from the result, by scaling and adding what the primal work left."),
    ("The tape", "is the primal values that are kept in memory until the tangent work reads them."),
    ("Zipped", "runs each block of a loop forward and then at once backward, while its tape is still in the cache."),
    ("Unzipped", "is the usual reverse mode: all the primal work, a barrier, and then all the tangent work."),
    ("Work", "is all the flops of a run, each primitive counting as one."),
    ("Span", "is the flops on the longest chain of tasks, so no number of cores gains more than work / span."),
    ("A chunk", "is a part of a parallel loop that one core takes; within it, lanes run 64 trips at once."),
];

impl Profile {
    pub(super) fn verdict(&self) -> Verdict {
        let (zipped, unzipped) = (&self.zipped, &self.unzipped);
        let gain = ratio(unzipped.seconds, zipped.seconds);
        let noise = zipped.runs.main().1.noise().max(unzipped.runs.main().1.noise());
        let is_clear = gain.max(1.0 / gain) > 1.0 + noise && !zipped.runs.observed().nodes.is_empty();
        let faster = is_clear.then_some(if gain > 1.0 { "zipped" } else { "unzipped" });
        let (own, other) = (time(zipped.seconds), time(unzipped.seconds));
        let headline = match faster {
            Some("zipped") => format!("Zipped is {} faster: {own} against {other} unzipped.", factor(gain)),
            Some(_) => format!("Unzipped is {} faster: {other} against {own} zipped.", factor(1.0 / gain)),
            None if noise > BUSY_NOISE => format!(
                "The machine was too busy to tell: {own} zipped and {other} unzipped is within the noise of {}.",
                percent(noise)
            ),
            None => format!(
                "Neither mode is faster: {own} zipped and {other} unzipped is within the noise of {}.",
                percent(noise)
            ),
        };
        let (outlook, limit) = self.outlook();
        Verdict { faster, gain, noise, headline, why: self.why(faster), outlook, limit }
    }

    fn why(&self, faster: Option<&str>) -> String {
        if self.zipped.runs.observed().nodes.is_empty() {
            return "Nothing runs: the value and the gradient follow from the program alone.".into();
        }
        let mut reasons = vec![self.nothing_to_zip().unwrap_or_else(|| self.tape_against_cache())];
        reasons.extend(self.barrier());
        let (zipped, unzipped) = (self.zipped.work as f64, self.unzipped.work as f64);
        if zipped > NOTABLE * unzipped {
            let more = percent(ratio(zipped, unzipped) - 1.0);
            reasons.push(format!("Zipped does {more} more flops, in running loops again or in scaling afterwards."));
        } else if unzipped > NOTABLE * zipped {
            let more = percent(ratio(unzipped, zipped) - 1.0);
            reasons.push(format!("Unzipped does {more} more flops, to recompute what it does not keep."));
        } else if faster == Some("unzipped") {
            reasons.push("The flops are about the same, so the loss is in how fast each mode's kernels run.".into());
        }
        reasons.join(" ")
    }

    fn nothing_to_zip(&self) -> Option<String> {
        let outermost = || self.zipped.loops.iter().filter(|each| each.outer.is_none());
        let zipped: u64 = outermost().filter(|each| each.is_zipped()).map(|each| each.flops).sum();
        if zipped as f64 > LITTLE_ZIPPED * self.zipped.work as f64 {
            return None;
        }
        let is_heavy = |each: &&LoopReport| self.zipped.part_of_time(each.seconds) > LITTLE_ZIPPED;
        let Some(slowest) = outermost().filter(is_heavy).find(|each| !each.is_zipped() && !each.pullbacks.is_empty())
        else {
            return Some("There is nothing to zip: the time does not go to loops that have a derivative.".into());
        };
        let why = slowest.why_not_zipped().unwrap_or_else(|| slowest.why_not_wider());
        let [own, other] = self.modes().map(|(_, mode)| bytes(mode.peak_tape_bytes));
        let tapes = if own == other { format!("Both modes keep {own}") } else { format!("Zipped keeps {own}") };
        Some(format!("There is nothing to zip: {} {why}. {tapes} of tape.", self.name_loop(slowest)))
    }

    fn tape_against_cache(&self) -> String {
        let (tape, machine) = (self.unzipped.peak_tape_bytes, &self.machine);
        let (own, other) = (bytes(self.zipped.peak_tape_bytes), bytes(tape));
        let own_caches = machine.own_cache * self.zipped.threads().min(machine.cores) as u64;
        if tape < 2 * self.zipped.peak_tape_bytes.max(1) {
            format!("Zipping saves little tape here: it keeps {own}, and unzipped {other}.")
        } else if tape > machine.shared_cache {
            let cache = bytes(machine.shared_cache);
            format!(
                "Unzipped writes {other} of tape to memory, past the {cache} cache, and reads it back; zipped keeps {own}."
            )
        } else if tape > own_caches {
            let cache = bytes(machine.own_cache);
            format!(
                "Unzipped writes {other} of tape, which outgrows the {cache} cache of each core; zipped keeps {own}."
            )
        } else {
            format!("Even unzipped, the {other} tape fits in the cores' own caches, so zipping has little to save.")
        }
    }

    /// Memory is left out, since its share is the tape's doing.
    fn barrier(&self) -> Option<String> {
        let loss = |cores| self.zipped.forecast.busy_cores(cores) / self.unzipped.forecast.busy_cores(cores);
        let cores = [self.zipped.threads(), SOME_CORES].into_iter().find(|&cores| loss(cores) > NOTABLE)?;
        let can_run_ahead = self.zipped.overlap_seconds > 0.0 && self.zipped.forecast.speed_up(cores) > NOTABLE;
        can_run_ahead.then(|| {
            let loss = factor(loss(cores));
            format!(
                "Unzipped, cores wait at the barrier for the last primal task, which costs {loss} on {cores} cores."
            )
        })
    }

    fn outlook(&self) -> (String, Option<Span>) {
        let (mode, forecast) = (&self.zipped, &self.zipped.forecast);
        let Some(limit) = forecast.limit else { return ("More cores cannot help.".into(), None) };
        let [some, many] = [SOME_CORES, MANY_CORES].map(|cores| factor(forecast.speed_up(cores)));
        let expectation = format!("Against one core, expect {some} on {SOME_CORES} cores and {many} on {MANY_CORES}.");
        let (cause, span) = match limit {
            Bottleneck::Memory(node) => {
                let span = self.heart_of(mode, node);
                let cause = format!(
                    "Memory is the limit ({}): a run moves {}, most of it for {}. With no such limit it would be {}.",
                    self.machine.describe_bandwidth().unwrap_or_default(),
                    bytes(forecast.bytes.iter().sum()),
                    self.listing.line(span).place(),
                    factor(forecast.uncapped_speed_up(MANY_CORES)),
                );
                (cause, span)
            }
            Bottleneck::Idle(kernel) => {
                let is_slight = forecast.speed_up(MANY_CORES) > NEARLY_IDEAL * MANY_CORES as f64;
                let lead = if is_slight { "The little that is lost is there because" } else { "The limit is that" };
                let (why, span) = self.why_idle(mode, kernel);
                (format!("{lead} {why}."), span)
            }
        };
        (format!("{expectation} {cause}"), Some(span))
    }

    fn why_idle(&self, mode: &Measurement, kernel: Kernel) -> (String, Span) {
        if let Kernel::Fork(fork) = kernel
            && let Forked { place, operation: Some(name), .. } = mode.runs.census.forks[fork]
        {
            let at = self.listing.line(place.span).place();
            return (format!("the `{name}` at {at} has too few tiles that can run at once"), place.span);
        }
        let Some(each) = mode.loop_of(kernel) else {
            let span = mode.slowest_place(&self.listing, |expense| expense.kernel == kernel);
            return (format!("the code at {} is too short to share", self.listing.line(span).place()), span);
        };
        (format!("{} {}", self.name_loop(each), each.why_not_wider()), each.span)
    }

    fn name_loop(&self, each: &LoopReport) -> String {
        format!("the loop at {}", self.listing.line(each.span).place())
    }
}
