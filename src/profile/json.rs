//! A profile as JSON.

use super::lines::LineCost;
use super::loops::LoopReport;
use super::{Measurement, Profile, Share, gigaflops, overlap, seconds};
use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

impl Serialize for Profile {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut modes = self.modes().map(|(name, mode)| (name, self.figures(mode)));
        // Readers go through the outermost object and expect a mode at each key.
        modes[0].1["verdict"] = self.verdict_json();
        serializer.collect_map(modes)
    }
}

impl Profile {
    fn verdict_json(&self) -> Value {
        let verdict = self.verdict();
        json!({
            "faster": verdict.faster,
            "gain": verdict.gain,
            "noise": verdict.noise,
            "limit": verdict.limit.map(|span| self.listing.line(span).place()),
            "text": [verdict.headline, verdict.why, verdict.outlook],
        })
    }

    fn figures(&self, mode: &Measurement) -> Value {
        let recording = mode.runs.observed();
        let node = |(id, Share { node, kind, flops, seconds }): (usize, Share)| {
            json!({
                "id": id,
                "node": node,
                "kind": kind.name(),
                "source": self.place(&recording.nodes[node]),
                "flops": flops,
                "seconds": seconds,
                "gflops": gigaflops(flops, seconds),
            })
        };
        let line = |LineCost { line, flops, seconds, is_apportioned }| json!({ "source": line.place(), "flops": flops, "seconds": seconds, "apportioned": is_apportioned });
        let measured = mode.runs.series.iter().map(|(&threads, series)| (threads, series.fastest()));
        json!({
            "seconds": mode.seconds,
            "work": mode.work,
            "span": mode.span,
            "peak_tape_bytes": mode.peak_tape_bytes,
            "tasks": mode.tasks,
            "steals": mode.steals,
            "overlap_seconds": mode.overlap_seconds,
            "concurrent_seconds": seconds(overlap::at_once(recording)),
            "simulated": by_count(mode.simulated.iter().copied()),
            "simulated_uncapped": by_count(mode.forecast.uncapped.iter().copied()),
            "bytes_moved": mode.forecast.bytes.iter().sum::<u64>(),
            "bandwidth": self.machine.bandwidth(),
            "critical_path": mode.forecast.critical_path,
            "measured": by_count(measured),
            "pairs": by_count(mode.runs.series.iter().map(|(&threads, series)| (threads, &series.pairs))),
            "observed_seconds": seconds(recording.nanos),
            "threads": mode.threads(),
            "backend": mode.backend(),
            "nodes": mode.shares().into_iter().enumerate().map(node).collect::<Vec<_>>(),
            "lines": self.lines(mode).into_iter().map(line).collect::<Vec<_>>(),
            "loops": mode.loops.iter().map(|each| self.loop_json(each)).collect::<Vec<_>>(),
        })
    }

    fn loop_json(&self, each: &LoopReport) -> Value {
        json!({
            "source": self.listing.line(each.span).place(),
            "code": self.listing.excerpt(each.span),
            "flops": each.flops,
            "seconds": each.seconds,
            "pullback": each.pullback_names(),
            "in_order": each.is_in_order(),
            "lanes": each.has_lanes(),
            "chunks": each.chunks,
            "causes": each.causes(),
            "advice": each.advice(&self.listing),
        })
    }
}

fn by_count(seconds: impl Iterator<Item = (usize, impl Serialize)>) -> Map<String, Value> {
    seconds.map(|(count, seconds)| (count.to_string(), json!(seconds))).collect()
}
