//! The commands that put the theorems to the test.

use super::flags::Flags;
use super::output::{print, print_json};
use super::{Failure, tell};
use serde_json::{Map, json};
use std::io::{self, Write};
use zipgrad::{Reduction, Workload};

#[derive(clap::Subcommand)]
pub enum Command {
    /// The workload theorems, beside the flops that really ran
    Workload(Flags),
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
            Self::Workload(flags) => workload(&flags),
            Self::Reduce { max_steps, flags } => reduce(&flags, max_steps),
        }
    }
}

fn reduce(flags: &Flags, max_steps: u64) -> Result<(), Failure> {
    let Reduction { term, numeric_steps, value, .. } = flags.bind(&flags.open()?)?.reduce(max_steps)?;
    if !flags.json {
        // The count is a comment, so the output is a term's file too.
        return print(|out| {
            writeln!(out, "{term}\n# {numeric_steps} numeric step{}", if numeric_steps == 1 { "" } else { "s" })
        });
    }
    let mut results = json!({ "term": term, "numeric_steps": numeric_steps });
    if let Some(value) = value {
        results["value"] = serde_json::to_value(value)?;
    }
    print_json(&results)
}

fn workload(flags: &Flags) -> Result<(), Failure> {
    let report = flags.bind(&flags.open()?)?.workload()?;
    report.warnings.iter().for_each(|warning| tell("warning", warning));
    if flags.json { print_json(&to_json(&report)) } else { print(|out| summarise(out, &report)) }?;
    match report.theorems.iter().find(|theorem| !theorem.holds) {
        Some(broken) => Err(format!("{} does not hold, which is a bug in zipgrad", broken.name).into()),
        None => Ok(()),
    }
}

pub fn to_json(report: &Workload) -> serde_json::Value {
    let plain: Map<_, _> = report.stages.iter().map(|&(name, w, _)| (name.into(), w.into())).collect();
    let quantitative: Map<_, _> =
        report.stages.iter().filter_map(|&(name, _, m)| Some((name.into(), m?.into()))).collect();
    let mut results = json!({ "workload": plain, "quantitative": quantitative });
    if let Some(flops) = report.measured {
        results["measured"] = json!({ "primal": flops.primal, "tangent": flops.tangent, "overhead": flops.overhead });
    }
    let rows = report
        .theorems
        .iter()
        .map(|row| json!({ "name": row.name, "left": row.left, "right": row.right, "holds": row.holds }));
    results["theorems"] = rows.collect();
    results
}

fn summarise(out: &mut impl Write, report: &Workload) -> io::Result<()> {
    writeln!(out, "{:<12}{:>14}{:>14}", "stage", "W", "m")?;
    for (name, w, m) in &report.stages {
        writeln!(out, "{name:<12}{w:>14}{:>14}", m.map_or("-".into(), |m| m.to_string()))?;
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
        writeln!(out, "\n{:<40}{:>14}{:>14}  room", "theorem", "left", "right")?;
    }
    for row in &report.theorems {
        let room = match row.right.saturating_sub(row.left) {
            _ if !row.holds => "DOES NOT HOLD".into(),
            0 => "none".into(),
            room => format!("{room} ({:.0}%)", 100.0 * room as f64 / row.right as f64),
        };
        writeln!(out, "{:<9}{:<31}{:>14}{:>14}  {room}", row.name, row.claim, row.left, row.right)?;
    }
    Ok(())
}
