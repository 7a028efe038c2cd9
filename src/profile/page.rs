//! A profile as one web page. This gathers the figures, and `page.js` draws them.

use super::lines::LineCost;
use super::listing::Line;
use super::loops::LoopReport;
use super::summary::{NEGLIGIBLE, Row};
use super::verdict::{GLOSSARY, Verdict};
use super::{Measurement, Profile, flops, ratio};
use crate::error::Span;
use crate::execute::{NodeKind, RecordedNode, Slice};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

/// A gap or a bar narrower than this part of a timeline is not drawn by itself.
const COLUMNS: u64 = 150;
/// Of a longer file only so many of the slowest lines are shown.
const MOST_LINES: usize = 400;
const MOST_LOOPS: usize = 200;

impl Profile {
    /// A page that loads nothing else: the answer, the slowest lines, what the plan did with each loop, the forecast,
    /// both timelines, the tape over time, the graphs of nodes, and the source with its costs.
    pub fn html(&self) -> String {
        let Verdict { headline, why, outlook, limit, .. } = self.verdict();
        let page = Page::new(self, limit);
        let cells = |rows: Vec<Row>| rows.into_iter().map(|(label, [a, b])| [label, a, b]).collect::<Vec<_>>();
        let line = |line: &&Line| json!({ "file": *line.file, "number": line.number, "within": line.function, "text": line.text });
        let data = json!({
            "file": self.listing.name(),
            "heading": self.heading(),
            "machine": format!("{}.", self.machine),
            "bandwidth": self.machine.describe_bandwidth(),
            "caches": [("a core's cache", self.machine.own_cache), ("the shared cache", self.machine.shared_cache)],
            "verdict": { "headline": headline, "why": why, "outlook": outlook, "limit": limit.map(|s| page.line(s)) },
            "warnings": self.warnings,
            "refusals": self.refusals(),
            "glossary": GLOSSARY,
            "negligible": NEGLIGIBLE,
            "rows": cells(self.rows()),
            "observed": cells(self.observed_rows()),
            "forecast": cells([1, 2, 8, 64].map(|cores| self.forecast_row(cores)).into()),
            "loops": self.zipped.loops.iter().take(MOST_LOOPS).map(|each| page.each_loop(each)).collect::<Vec<_>>(),
            "modes": self.modes().map(|(name, mode)| page.mode(name, mode)),
            "lines": page.lines.iter().map(line).collect::<Vec<_>>(),
        });
        crate::page::document(include_str!("page.js"), &data)
    }
}

struct Page<'p> {
    profile: &'p Profile,
    /// Those that are shown, file by file, and the position of each.
    lines: Vec<&'p Line>,
    positions: BTreeMap<(&'p str, usize), usize>,
}

impl<'p> Page<'p> {
    /// Shows the slowest lines and those that anything refers to, and the rest of their files if they are short.
    fn new(profile: &'p Profile, limit: Option<Span>) -> Self {
        let listing = &profile.listing;
        let loops = profile.zipped.loops.iter().take(MOST_LOOPS).map(|each| each.span);
        let mut referred: Vec<&Line> = loops.chain(limit).chain([Span::default()]).map(|s| listing.line(s)).collect();
        for (_, mode) in profile.modes() {
            referred.extend(profile.lines(mode).iter().take(MOST_LINES).map(|cost| cost.line));
            referred
                .extend((0..mode.runs.observed().nodes.len()).map(|node| listing.line(profile.heart_of(mode, node))));
        }
        let mut shown: BTreeMap<_, &Line> = referred.into_iter().map(|line| (line.key(), line)).collect();
        let mut whole: BTreeSet<&str> = shown.keys().map(|&(file, _)| file).collect();
        listing.lines().filter(|line| line.number > MOST_LINES).for_each(|line| _ = whole.remove(&*line.file));
        if shown.values().any(|line| line.is_foreign) {
            whole.clear();
        }
        shown.extend(listing.lines().filter(|line| whole.contains(&*line.file)).map(|line| (line.key(), line)));
        let mut lines: Vec<&Line> = shown.into_values().collect();
        lines.sort_by_key(|line| (!line.is_foreign, *line.file != *listing.name()));
        let positions = lines.iter().enumerate().map(|(position, line)| (line.key(), position)).collect();
        Self { profile, lines, positions }
    }

    fn line(&self, span: Span) -> usize {
        self.positions[&self.profile.listing.line(span).key()]
    }

    fn each_loop(&self, each: &LoopReport) -> Value {
        let Profile { listing, zipped, .. } = self.profile;
        json!({
            "line": self.line(each.span),
            "code": listing.excerpt(each.span),
            "part": zipped.part_of_time(each.seconds),
            "plan": each.plan(),
            "advice": each.advice(listing),
        })
    }

    fn mode(&self, name: &str, mode: &Measurement) -> Value {
        let (recording, forecast) = (mode.runs.observed(), &mode.forecast);
        let node = |(number, node): (usize, &RecordedNode)| {
            let primal =
                if node.kind == NodeKind::Primal { 1.0 } else { node.flops.primal as f64 / flops(node).max(1) as f64 };
            json!({
                "kind": node.kind.name(),
                "line": self.line(self.profile.heart_of(mode, number)),
                "busy": node.strand.nanos(),
                "flops": flops(node),
                "primal": primal,
                "critical": forecast.critical_path.contains(&number),
            })
        };
        let cost = |LineCost { line, flops, seconds, is_apportioned }: LineCost<'p>| {
            let (line, part) = (self.positions.get(&line.key())?, mode.part_of_time(seconds));
            let nanos = 1e9 * seconds;
            Some(json!({ "line": line, "flops": flops, "nanos": nanos, "part": part, "apportioned": is_apportioned }))
        };
        let real: Vec<_> = mode.runs.series.iter().map(|(&threads, series)| (threads, series.fastest())).collect();
        json!({
            "name": name,
            "nanos": recording.nanos,
            "costs": self.profile.lines(mode).into_iter().filter_map(cost).collect::<Vec<_>>(),
            "speedUps": speed_ups(&forecast.times),
            "uncapped": speed_ups(&forecast.uncapped),
            "real": speed_ups(&real)[1..],
            "nodes": recording.nodes.iter().enumerate().map(node).collect::<Vec<_>>(),
            "edges": recording.edges,
            "path": forecast.critical_path,
            "timelines": recording.timelines.iter().map(|slices| bars(slices, recording.nanos)).collect::<Vec<_>>(),
            "tape": mode.tape,
        })
    }
}

/// Over the first time, which is on one core.
fn speed_ups(times: &[(usize, f64)]) -> Vec<(usize, f64)> {
    times.iter().map(|&(cores, time)| (cores, ratio(times[0].1, time))).collect()
}

/// One worker's timeline, with one bar for as long as it keeps to a node: start, end, busy time and node.
fn bars(slices: &[Slice], nanos: u64) -> Vec<[u64; 4]> {
    let (mut slices, narrow) = (slices.to_vec(), nanos / COLUMNS);
    slices
        .dedup_by(|next, last| next.node == last.node && next.start - last.end < narrow && last.absorb(next, u64::MAX));
    slices.dedup_by(|next, last| last.absorb(next, narrow));
    slices.iter().map(|slice| [slice.start, slice.end, slice.busy, slice.node as u64]).collect()
}
