//! What the plan did with each loop of the source, why, and what would help.
//!
//! One loop of the source may be several of the plan: a forward and a backward half, or a copy for each call of its
//! function. They share a span, and are reported as one.

use super::costs::Expense;
use super::listing::Listing;
use super::runs::Runs;
use super::units::{bytes, count, names};
use crate::error::Span;
use crate::plan::account::{Course, Limit, Loop};
use crate::term::{Pullback, Var};
use hashbrown::HashMap;

/// With fewer chunks than this, a loop is worth advice.
const AMPLE_CHUNKS: u64 = 64;

#[derive(Clone, Debug)]
pub(super) struct LoopReport {
    pub span: Span,
    /// With all that is inside it.
    pub flops: u64,
    pub seconds: f64,
    /// These two are of the copy that takes longest.
    pub course: Course,
    pub chunks: u64,
    /// The loop around that copy.
    pub outer: Option<Span>,
    /// Whether a loop inside it has lanes, and whether one has chunks.
    pub has_inner_lanes: bool,
    pub has_inner_chunks: bool,
    /// Each way that a copy of it is pulled back. A loop with no derivative has none.
    pub pullbacks: Vec<Pullback>,
    /// They are those of a loop around it, which leaves it no choice.
    pub follows_outer: bool,
    /// A loop around it is zipped, so a tape of its own lasts for one block of that loop's trips.
    pub is_within_zipped: bool,
    /// The names of what it carries or makes.
    pub products: Vec<String>,
}

/// Slowest first, and the position there of each loop of the plan, by its index variable.
pub(super) fn reports(runs: &Runs, expenses: &[Expense]) -> (Vec<LoopReport>, HashMap<Var, usize>) {
    let nest = Nest::of(runs, expenses);
    let mut copies: HashMap<Span, Vec<usize>> = HashMap::new();
    for (position, each) in nest.loops.iter().enumerate().filter(|(_, each)| each.span != Span::default()) {
        // Fission and checkpoints put parts of a loop inside a loop over its segments.
        if nest.outward(position).skip(1).all(|outer| nest.loops[outer].span != each.span) {
            copies.entry(each.span).or_default().push(position);
        }
    }
    let mut reports: Vec<LoopReport> = copies.values().map(|copies| nest.report(runs, copies)).collect();
    reports.sort_by(|a, b| b.seconds.total_cmp(&a.seconds).then(a.span.cmp(&b.span)));
    let positions: HashMap<Span, usize> = reports.iter().enumerate().map(|(k, report)| (report.span, k)).collect();
    (reports, nest.loops.iter().filter_map(|each| Some((each.index, *positions.get(&each.span)?))).collect())
}

/// The loops of the plan, with what each one and those inside it took.
struct Nest<'r> {
    loops: &'r [Loop],
    totals: Vec<Total>,
}

#[derive(Clone, Copy, Default)]
struct Total {
    flops: u64,
    seconds: f64,
    chunks: u64,
    has_inner_lanes: bool,
    has_inner_chunks: bool,
}

impl<'r> Nest<'r> {
    fn of(runs: &'r Runs, expenses: &[Expense]) -> Self {
        let loops = &runs.census.account.loops[..];
        let positions: HashMap<Var, usize> = loops.iter().enumerate().map(|(k, each)| (each.index, k)).collect();
        let position = |within: Option<Var>| positions.get(&within?).copied();
        let mut totals = vec![Total::default(); loops.len()];
        for (own, expense) in expenses.iter().filter_map(|expense| Some((position(expense.place.within)?, expense))) {
            totals[own].flops += expense.flops;
            totals[own].seconds += expense.seconds;
        }
        for (fork, chunks) in chunks_by_fork(runs) {
            let fork = &runs.census.forks[fork];
            match (position(fork.place.within), fork.operation) {
                (Some(own), None) => totals[own].chunks = chunks,
                (Some(own), Some(_)) => totals[own].has_inner_chunks |= chunks > 1,
                (None, _) => {}
            }
        }
        for (own, each) in loops.iter().enumerate().rev() {
            let (inner, Some(parent)) = (totals[own], each.parent) else { continue };
            let outer = &mut totals[parent];
            outer.flops += inner.flops;
            outer.seconds += inner.seconds;
            outer.has_inner_lanes |=
                inner.has_inner_lanes || matches!(each.course, Course::Parallel { lanes: true, .. });
            outer.has_inner_chunks |= inner.has_inner_chunks || inner.chunks > 1;
        }
        Self { loops, totals }
    }

    /// A loop and those around it.
    fn outward(&self, position: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(position), |&inner| self.loops[inner].parent)
    }

    fn report(&self, runs: &Runs, copies: &[usize]) -> LoopReport {
        let slower = |a: &usize, b: &usize| self.totals[*a].seconds.total_cmp(&self.totals[*b].seconds);
        let slowest = copies.iter().copied().max_by(slower).expect("a span has a loop");
        let (each, total, remarks) = (&self.loops[slowest], self.totals[slowest], &runs.census.remarks);
        let pullbacks_of = |position: usize| remarks.pullbacks.get(&self.loops[position].span);
        let keeps_tape = |outer: &&Vec<Pullback>| outer.iter().any(|&how| how >= Pullback::Checkpointed);
        let imposed = self.outward(slowest).skip(1).filter_map(pullbacks_of).find(keeps_tape);
        let mut outer_ways = self.outward(slowest).skip(1).filter_map(pullbacks_of).flatten();
        let is_within_zipped = outer_ways.any(|how| matches!(how, Pullback::Zipped | Pullback::Replayed));
        let mut pullbacks = imposed.or(pullbacks_of(slowest)).cloned().unwrap_or_default();
        pullbacks.sort_unstable();
        pullbacks.dedup();
        LoopReport {
            span: each.span,
            flops: copies.iter().map(|&copy| self.totals[copy].flops).sum(),
            seconds: copies.iter().map(|&copy| self.totals[copy].seconds).sum(),
            course: each.course.clone(),
            chunks: total.chunks.max(1),
            outer: each.parent.map(|parent| self.loops[parent].span),
            has_inner_lanes: total.has_inner_lanes,
            has_inner_chunks: total.has_inner_chunks,
            pullbacks,
            follows_outer: imposed.is_some(),
            is_within_zipped,
            products: remarks.products.get(&each.span).cloned().unwrap_or_default(),
        }
    }
}

/// The most chunks that each fork had for one caller. Even and odd chunks may be two waves.
fn chunks_by_fork(runs: &Runs) -> HashMap<usize, u64> {
    fn note(strand: &crate::execute::Strand, most: &mut HashMap<usize, u64>) {
        for waves in strand.waves.chunk_by(|a, b| a.fork == b.fork) {
            let of_chunks = waves.iter().filter(|wave| wave.kind == crate::execute::WaveKind::Chunks);
            let chunks = of_chunks.flat_map(|wave| &wave.members).inspect(|(chunk, _)| note(chunk, most)).count();
            most.entry(waves[0].fork).and_modify(|most| *most = (chunks as u64).max(*most)).or_insert(chunks as u64);
        }
    }
    let mut most = HashMap::new();
    runs.widest().least.iter().for_each(|strand| note(strand, &mut most));
    most
}

impl LoopReport {
    pub fn is_zipped(&self) -> bool {
        self.pullbacks.iter().any(|&how| how <= Pullback::Replayed)
    }

    pub fn is_in_order(&self) -> bool {
        matches!(self.course, Course::Sequential | Course::Unproven(_))
    }

    pub fn has_lanes(&self) -> bool {
        matches!(self.course, Course::WithinLanes | Course::Parallel { lanes: true, .. })
    }

    pub fn pullback_names(&self) -> Vec<&'static str> {
        let is_early = self.pullbacks.contains(&Pullback::Early);
        let name = |how: &Pullback| match how {
            Pullback::Early => Some("pulled back early"),
            Pullback::Zipped => (!is_early).then_some("zipped"),
            Pullback::Replayed => Some("replayed"),
            Pullback::Checkpointed => Some("checkpointed"),
            Pullback::Taped => Some("taped"),
        };
        self.pullbacks.iter().filter_map(name).collect()
    }

    /// Such as `zipped, in lanes, 64 chunks`.
    pub fn plan(&self) -> String {
        let pullback = match self.pullback_names().join(" and ") {
            none if none.is_empty() => "no derivative".into(),
            taped if taped == "taped" && self.is_within_zipped => "taped for one block of a zipped loop".into(),
            own => own,
        };
        let course = match self.course {
            Course::Sequential if self.has_inner_lanes => "in order, with lanes inside".into(),
            Course::Sequential => "in order".into(),
            Course::Unproven(_) => "in order, since the verifier could not prove another plan".into(),
            Course::WithinLanes => "within an outer loop's lanes".into(),
            Course::Parallel { lanes, .. } => {
                let lanes = match (lanes, self.has_inner_lanes) {
                    (true, _) => "in lanes",
                    (false, true) => "with lanes inside",
                    (false, false) => "not in lanes",
                };
                format!("{lanes}, {}", count(self.chunks, "chunk"))
            }
        };
        format!("{pullback}, {course}")
    }

    /// The variables that keep it in order, from zipping, or in few chunks.
    pub fn causes(&self) -> Vec<String> {
        let waits = self.why_not_zipped().is_some();
        let mut causes = if waits || self.course == Course::Sequential { self.products.clone() } else { Vec::new() };
        if let Course::Parallel { limit: Limit::Copies { name: Some(name), .. }, .. } | Course::Unproven(Some(name)) =
            &self.course
        {
            causes.push(name.clone());
        }
        causes
    }

    /// Why it uses no more cores, as the rest of a sentence that starts with the loop.
    pub fn why_not_wider(&self) -> String {
        let chunks = count(self.chunks, "chunk");
        match &self.course {
            Course::Sequential if self.products.is_empty() => {
                "runs in order, since each trip needs the one before".into()
            }
            Course::Sequential => {
                format!("runs in order, since each trip needs {} from the one before", names(&self.products))
            }
            Course::Unproven(array) => {
                let shared = array.as_ref().map_or("memory".into(), |name| format!("`{name}` or its gradient"));
                format!("runs in order, since the verifier could not prove that its trips keep apart in {shared}")
            }
            Course::WithinLanes | Course::Parallel { limit: Limit::Outer, .. } => {
                "runs within a chunk of an outer loop".into()
            }
            Course::Parallel { limit: Limit::Work | Limit::Trips, .. } if self.chunks == 1 => {
                "is too short to share".into()
            }
            Course::Parallel { limit: Limit::Work, .. } => format!("has work enough for only {chunks}"),
            Course::Parallel { limit: Limit::Trips, .. } => format!("has trips enough for only {chunks}"),
            Course::Parallel { limit: Limit::Ceiling, .. } => format!("has {chunks}, as many as any loop gets"),
            Course::Parallel { limit: Limit::Copies { name, bytes: size }, .. } => {
                let array = name.as_ref().map_or("an array".into(), |name| format!("`{name}` or its gradient"));
                format!("has only {chunks}, since each adds to a copy of its own of {array} ({} in all)", bytes(*size))
            }
        }
    }

    /// Why it keeps a tape or does more work, as the rest of a sentence that starts with the loop.
    pub fn why_not_zipped(&self) -> Option<String> {
        let results = if self.products.is_empty() { "its result".into() } else { names(&self.products) };
        match self.pullbacks.last().filter(|_| !self.follows_outer && !self.is_within_zipped)? {
            _ if self.course == Course::Sequential => None,
            Pullback::Zipped if self.pullbacks.contains(&Pullback::Early) => Some(format!(
                "runs backward on 1 and is scaled later, since the cotangent of {results} needs its value"
            )),
            Pullback::Zipped => None,
            _ => Some(format!("is not zipped, since the cotangent of {results} is known only when it has ended")),
        }
    }

    /// The causes and the remedies, in sentences. A loop that is as good as it can be has none.
    pub fn advice(&self, listing: &Listing) -> String {
        let mut sentences = Vec::new();
        if let Some(outer) = self.outer.filter(|_| self.follows_outer && !self.is_within_zipped) {
            sentences.push(format!("It shares the tape of the loop at {}.", listing.line(outer).place()));
        }
        sentences.extend(self.why_not_zipped().map(|why| format!("It {why}.")));
        if self.why_not_zipped().is_some() && self.pullbacks.last() != Some(&Pullback::Zipped) {
            sentences.push("It would zip if each element were used in the trip that makes it.".into());
        }
        if let Some(remedy) = self.remedy() {
            sentences.extend([format!("It {}.", self.why_not_wider()), remedy.into()]);
        }
        sentences.join(" ")
    }

    fn remedy(&self) -> Option<&'static str> {
        match &self.course {
            Course::Sequential if self.has_inner_chunks => Some("Only what is inside it is shared among cores."),
            Course::Sequential if self.outer.is_some() => Some("Lanes and cores must come from the loops around it."),
            Course::Sequential => Some("Several independent runs of it in one `sum` would fill lanes and cores."),
            Course::Unproven(_) => Some("It can follow indices that are sums of multiples of loop indices."),
            Course::Parallel { .. } if self.chunks >= AMPLE_CHUNKS || self.has_inner_chunks => None,
            Course::Parallel { limit: Limit::Work | Limit::Trips, .. } => Some("At larger sizes it gets more chunks."),
            Course::Parallel { limit: Limit::Copies { .. }, .. } => {
                Some("More trips, or a smaller array to add to, would give it more.")
            }
            _ => None,
        }
    }
}
