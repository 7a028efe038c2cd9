//! The commands that put the theorems to the test.

use super::flags::{Flags, has_extension};
use super::output::{Item, Results, print, print_json, write_json};
use super::{Failure, save, tell};
use serde_json::json;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use zipgrad::{Flops, Program, Reduction, Theorem, Value, Workload};

/// How often a sweep halves a size.
const HALVINGS: u32 = 5;

#[derive(clap::Subcommand)]
pub enum Command {
    /// The workload theorems, beside the flops that really ran
    Workload {
        /// Write a self-contained page with each bound against what it bounds, over a sweep of each size
        #[arg(long, value_name = "FILE")]
        html: Option<PathBuf>,
        #[command(flatten)]
        flags: Flags,
    },
    /// Safe reduction of a .lll or .lina term to normal form
    Reduce {
        /// Give up after this many steps, numeric or not
        #[arg(long, value_name = "N", default_value_t = Reduction::STEP_LIMIT)]
        max_steps: u64,
        #[command(flatten)]
        flags: Flags,
    },
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        match self {
            Self::Workload { html, flags } => workload(&flags, html.as_deref()),
            Self::Reduce { max_steps, flags } => reduce(&flags, max_steps),
        }
    }
}

fn reduce(flags: &Flags, max_steps: u64) -> Result<(), Failure> {
    let Reduction { term, numeric_steps, value, .. } = flags.bind(&flags.open()?)?.reduce(max_steps)?;
    let mut results = Results::default().with("term", Item::Text(&term)).with("numeric_steps", count(numeric_steps));
    results.0.extend(value.map(|value| ("value", value.into())));
    if let Some(path) = &flags.output {
        save::results(path, &results)?;
    }
    // The count is a comment, so the summary is a term's file too.
    let plural = if numeric_steps == 1 { "" } else { "s" };
    if flags.json {
        print_json(&results)
    } else {
        print(|out| writeln!(out, "{term}\n# {numeric_steps} numeric step{plural}"))
    }
}

fn workload(flags: &Flags, html: Option<&Path>) -> Result<(), Failure> {
    let program = flags.open_with(&[("--html", html)], &[])?;
    let report = flags.bind(&program)?.workload()?;
    report.warnings.iter().for_each(|warning| tell("warning", warning));
    let json = to_json(&report);
    let sweeps = if html.is_some() { sweeps(flags, &program, &report) } else { Vec::new() };
    if let Some(path) = html {
        let page = report.html(&flags.program.display().to_string(), &sweeps);
        save::atomically(path, |out| out.write_all(page.as_bytes()))?;
    }
    match &flags.output {
        Some(path) if has_extension(path, "npz") => {
            let sides = |row: &Theorem| (row.name, group([("left", row.left), ("right", row.right)]).into());
            save::results(
                path,
                &numbers(&report).with("theorems", Results(report.theorems.iter().map(sides).collect())),
            )?;
        }
        Some(path) => save::atomically(path, |out| write_json(out, &json))?,
        None => {}
    }
    if flags.json { print_json(&json) } else { print(|out| summarise(out, &report)) }?;
    let reports = sweeps.iter().flat_map(|(_, reports)| reports).chain([&report]);
    match reports.flat_map(|report| &report.theorems).find(|theorem| !theorem.holds) {
        Some(broken) => Err(format!("{} does not hold, which is a bug in zipgrad", broken.name).into()),
        None => Ok(()),
    }
}

/// For each size, largest first, the reports at ever smaller values of it, in rising order. A sweep ends at a value that
/// the data or the program does not allow.
fn sweeps(flags: &Flags, program: &Program, report: &Workload) -> Vec<(String, Vec<Workload>)> {
    let sweep = |(name, size): &(String, i64)| {
        let at =
            |value: i64| program.bind(flags.arguments().ok()?.set(name, value), &flags.options()).ok()?.workload().ok();
        let values = (1..=HALVINGS).map(|halvings| size >> halvings).take_while(|&value| value > 0);
        let mut reports: Vec<Workload> = values.map_while(at).collect();
        reports.reverse();
        (!reports.is_empty()).then(|| (name.clone(), reports))
    };
    let mut sizes = report.sizes.clone();
    sizes.sort_by_key(|&(_, size)| std::cmp::Reverse(size));
    sizes.iter().filter_map(sweep).collect()
}

pub fn to_json(report: &Workload) -> serde_json::Value {
    let row = |row: &Theorem| json!({ "name": row.name, "left": row.left, "right": row.right, "holds": row.holds });
    let mut results = json!(numbers(report));
    results["theorems"] = report.theorems.iter().map(row).collect();
    results
}

fn count(count: u64) -> Value<'static> {
    Value::Int(count.try_into().unwrap_or(i64::MAX))
}

fn group(counts: impl IntoIterator<Item = (&'static str, u64)>) -> Results<'static> {
    Results(counts.into_iter().map(|(name, n)| (name, count(n).into())).collect())
}

/// All of the report but its theorems.
fn numbers(report: &Workload) -> Results<'static> {
    let results = Results::default()
        .with("workload", group(report.stages.iter().map(|&(name, w, _)| (name, w))))
        .with("quantitative", group(report.stages.iter().filter_map(|&(name, _, m)| Some((name, m?)))));
    let results =
        if report.by_rules.is_empty() { results } else { results.with("by_rules", group(report.by_rules.clone())) };
    let Some(Flops { primal, tangent, overhead, .. }) = report.measured else { return results };
    results.with("measured", group([("primal", primal), ("tangent", tangent), ("overhead", overhead)]))
}

fn summarise(out: &mut impl Write, report: &Workload) -> io::Result<()> {
    let heading = if report.by_rules.is_empty() { "" } else { "    W by rules" };
    writeln!(out, "{:<12}{:>14}{:>14}{heading}", "stage", "W", "m")?;
    for (stage, (name, w, m)) in report.stages.iter().enumerate() {
        let by_rules = report.by_rules.get(stage).map_or(String::new(), |(_, w)| format!("{w:>14}"));
        writeln!(out, "{name:<12}{w:>14}{:>14}{by_rules}", m.map_or("-".into(), |m| m.to_string()))?;
    }
    match report.measured {
        Some(flops) => writeln!(
            out,
            "\nmeasured: {} primal, {} tangent, {} overhead",
            flops.primal, flops.tangent, flops.overhead
        )?,
        None => writeln!(out, "\nnothing was run, since an argument has no value")?,
    }
    if !report.theorems.is_empty() {
        writeln!(out, "\n{:<47}{:>14}{:>14}  room", "theorem", "left", "right")?;
    }
    for row in &report.theorems {
        let room = match row.right.saturating_sub(row.left) {
            _ if !row.holds => "DOES NOT HOLD".into(),
            0 => "none".into(),
            room => format!("{room} ({:.0}%)", 100.0 * room as f64 / row.right as f64),
        };
        writeln!(out, "{:<16}{:<31}{:>14}{:>14}  {room}", row.name, row.claim, row.left, row.right)?;
    }
    Ok(())
}
