//! A profile as a Chrome trace.

use super::Profile;
use crate::execute::{Slice, Step};
use serde_json::json;

impl Profile {
    /// Both observed runs in Chrome's trace format, which Perfetto opens: a process for each mode, a thread for each
    /// worker, and a counter for the tape.
    pub fn trace(&self) -> String {
        let micros = |nanos: u64| nanos as f64 / 1e3;
        let mut events = Vec::new();
        for (pid, (name, mode)) in (1..).zip(self.modes()) {
            let recording = mode.runs.observed();
            let label = format!("{name}: {}", self.subject.entry);
            events.push(json!({ "ph": "M", "pid": pid, "name": "process_name", "args": { "name": label } }));
            for (worker, slices) in recording.timelines.iter().enumerate() {
                // Perfetto takes thread 0 for the kernel's idle task.
                let (tid, args) = (worker + 1, json!({ "name": format!("worker {worker}") }));
                events.push(json!({ "ph": "M", "pid": pid, "tid": tid, "name": "thread_name", "args": args }));
                events.extend(slices.iter().map(|&Slice { start, end, busy, node: number, step }| {
                    let node = &recording.nodes[number];
                    json!({
                        "ph": "X",
                        "pid": pid,
                        "tid": tid,
                        "ts": micros(start),
                        "dur": micros(end - start),
                        "name": format!("{} {}", node.kind.name(), self.place(node)),
                        "cat": node.kind.name().replace(" + ", ","),
                        "args": { "node": number, "task": describe(step), "busy_us": micros(busy) },
                    })
                }));
            }
            events.extend(mode.tape.iter().map(|&(time, bytes)| {
                json!({ "ph": "C", "pid": pid, "ts": micros(time), "name": "tape", "args": { "bytes": bytes } })
            }));
        }
        json!({ "traceEvents": events, "displayTimeUnit": "ns" }).to_string()
    }
}

fn describe(step: Option<Step>) -> String {
    match step {
        Some(Step::Chunk(chunk)) => format!("chunk {chunk}"),
        Some(Step::Merge(chunk)) => format!("merge at chunk {chunk}"),
        Some(Step::Owner(owner)) => format!("owner {owner}"),
        Some(Step::Copy(part)) => format!("merge of part {part}"),
        Some(Step::Node | Step::Wait) => "node".into(),
        None => "several".into(),
    }
}
