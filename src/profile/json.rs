//! A profile as JSON.

use super::{Measurement, Profile, Share, gigaflops, seconds};
use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

impl Serialize for Profile {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.modes().map(|(name, mode)| (name, self.figures(mode))))
    }
}

impl Profile {
    pub(super) fn figures(&self, mode: &Measurement) -> Value {
        let entry = |(id, Share { node, kind, flops, seconds }): (usize, Share)| {
            json!({
                "id": id,
                "node": node,
                "kind": kind.name(),
                "source": self.place(&mode.runs.recording.nodes[node]),
                "flops": flops,
                "seconds": seconds,
                "gflops": gigaflops(flops, seconds),
            })
        };
        let measured = mode.runs.fastest.iter().map(|&(threads, time)| (threads, time.as_secs_f64()));
        json!({
            "seconds": mode.seconds,
            "work": mode.work,
            "span": mode.span,
            "peak_tape_bytes": mode.peak_tape_bytes,
            "tasks": mode.tasks,
            "steals": mode.steals,
            "overlap_seconds": mode.overlap_seconds,
            "simulated": by_count(mode.simulated.iter().copied()),
            "measured": by_count(measured),
            "observed_seconds": seconds(mode.runs.recording.nanos),
            "threads": mode.threads(),
            "backend": mode.backend(),
            "nodes": mode.shares().into_iter().enumerate().map(entry).collect::<Vec<_>>(),
        })
    }
}

fn by_count(seconds: impl Iterator<Item = (usize, f64)>) -> Map<String, Value> {
    seconds.map(|(count, seconds)| (count.to_string(), seconds.into())).collect()
}
