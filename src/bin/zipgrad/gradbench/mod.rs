//! GradBench's protocol: a JSON message on each line of stdin, and a response to each on stdout.

mod evals;
mod layout;
mod measure;

use super::Failure;
use super::flags::Engine;
use evals::Eval;
use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};
use serde_json::{Value as Json, json};
use std::io::{self, BufRead, Write};
use std::time::Duration;
use zipgrad::Options;

/// Answers messages until stdin ends. A task that fails is reported in its response, and the session goes on.
pub fn serve(engine: &Engine) -> Result<(), Failure> {
    let options = engine.options();
    let mut out = io::BufWriter::new(io::stdout().lock());
    for (line, number) in io::stdin().lock().lines().zip(1u64..) {
        let at_line = |cause: &dyn std::fmt::Display| format!("line {number} of the input: {cause}");
        let line = line.map_err(|error| at_line(&error))?;
        if line.trim().is_empty() {
            continue;
        }
        let message: Json = serde_json::from_str(&line).map_err(|error| at_line(&error))?;
        let id = message.get("id").ok_or_else(|| at_line(&"a message must have an `id`"))?;
        let answer = answer(&message, &options).unwrap_or_else(|failure| Answer::Failed(failure.to_string()));
        serde_json::to_writer(&mut out, &Response { id, answer })?;
        writeln!(out)?;
        out.flush()?;
    }
    Ok(())
}

fn answer(message: &Json, options: &Options) -> Result<Answer, Failure> {
    let text = |key: &str| message[key].as_str().ok_or_else(|| format!("the message must have a `{key}` string"));
    match message["kind"].as_str() {
        Some("start") => Ok(Answer::Started),
        Some("define") => Eval::named(text("module")?)?.program().map(|_| Answer::Defined),
        Some("evaluate") => {
            let eval = Eval::named(text("module")?)?;
            measure::measure(eval, eval.task(text("function")?)?, &message["input"], options).map(Answer::Evaluated)
        }
        _ => Ok(Answer::Noted),
    }
}

struct Response<'m> {
    id: &'m Json,
    answer: Answer,
}

enum Answer {
    Started,
    Defined,
    Evaluated(measure::Measured),
    Failed(String),
    Noted,
}

impl Serialize for Response<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("id", self.id)?;
        match &self.answer {
            Answer::Started => map.serialize_entry("tool", "zipgrad")?,
            Answer::Defined => map.serialize_entry("success", &true)?,
            Answer::Evaluated(measured) => {
                map.serialize_entry("success", &true)?;
                map.serialize_entry("output", &measured.output)?;
                map.serialize_entry("timings", &Timings(measured))?;
            }
            Answer::Failed(error) => {
                map.serialize_entry("success", &false)?;
                map.serialize_entry("error", error)?;
            }
            Answer::Noted => {}
        }
        map.end()
    }
}

/// Written one at a time, since a small function runs a million times in a second.
struct Timings<'m>(&'m measure::Measured);

impl Serialize for Timings<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let timing = |name: &str, time: &Duration| json!({"name": name, "nanoseconds": time.as_nanos() as u64});
        let runs = self.0.runs.iter().map(|time| timing("evaluate", time));
        serializer.collect_seq(std::iter::once(timing("prepare", &self.0.prepare)).chain(runs))
    }
}
