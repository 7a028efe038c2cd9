//! A profile as one self-contained web page. The figures go in as JSON, and `page.js` draws them.

use super::{Measurement, Profile, flops};
use crate::execute::{RecordedNode, Slice};
use serde_json::{Value, json};
use std::collections::BTreeSet;

/// Slices narrower than this part of a timeline are joined.
const COLUMNS: u64 = 500;
/// Of a longer program only the lines with flops are shown.
const MOST_LINES: usize = 2000;
const LONGEST_LINE: usize = 240;

impl Profile {
    /// A page that loads nothing else: both timelines, the tape over time, the scaling curves, the graphs of nodes,
    /// and the source with its flops.
    pub fn html(&self) -> String {
        let data = json!({
            "file": self.source.name(),
            "heading": self.heading(),
            "rows": self.rows(),
            "modes": self.modes().map(|(name, mode)| self.drawing(name, mode)),
            "lines": self.lines(),
        });
        // JSON has `<` within strings alone, and without it no text can end the element or open a comment.
        let data = data.to_string().replace('<', "\\u003c");
        let (style, script) = (include_str!("page.css"), include_str!("page.js"));
        format!(include_str!("page.html"), style = style, data = data, script = script)
    }

    fn line(&self, node: &RecordedNode) -> usize {
        self.source.position(self.span_of(node)).map_or(0, |(line, _)| line)
    }

    fn drawing(&self, name: &str, mode: &Measurement) -> Value {
        let recording = &mode.runs.recording;
        let node = |node: &RecordedNode| {
            let (kind, line, busy) = (node.kind.name(), self.line(node), node.strand.nanos());
            json!({ "kind": kind, "line": line, "busy": busy, "flops": flops(node), "primal": node.flops.primal })
        };
        let timeline = |slices: &Vec<Slice>| {
            let mut slices = slices.clone();
            slices.dedup_by(|next, last| last.absorb(next, recording.nanos / COLUMNS));
            slices.iter().map(|slice| [slice.start, slice.end, slice.busy, slice.node as u64]).collect::<Vec<_>>()
        };
        json!({
            "name": name,
            "figures": self.figures(mode),
            "nanos": recording.nanos,
            "nodes": recording.nodes.iter().map(node).collect::<Vec<_>>(),
            "edges": recording.edges,
            "timelines": recording.timelines.iter().map(timeline).collect::<Vec<_>>(),
            "tape": mode.tape,
        })
    }

    /// Each with its number.
    fn lines(&self) -> Vec<(usize, String)> {
        let nodes = self.modes().into_iter().flat_map(|(_, mode)| &mode.runs.recording.nodes);
        let busy: BTreeSet<usize> = nodes.map(|node| self.line(node)).collect();
        let is_short = self.source.text().lines().nth(MOST_LINES).is_none();
        let shown = (1..).zip(self.source.text().lines()).filter(|(number, _)| is_short || busy.contains(number));
        shown.map(|(number, line)| (number, line.chars().take(LONGEST_LINE).collect())).collect()
    }
}
