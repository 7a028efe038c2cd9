//! A profile as text for a person.

use super::units::{bytes, count, factor, flops, percent, time};
use super::verdict::GLOSSARY;
use super::{Measurement, Profile, gigaflops, overlap, ratio, seconds};
use std::fmt::{self, Write};

const WIDTH: usize = 100;
const SHOWN_LINES: usize = 6;
const SHOWN_LOOPS: usize = 5;
const SHOWN_CORES: [usize; 6] = [1, 2, 4, 8, 16, 64];
/// A line or a loop with less of the time is not worth reading about.
pub(super) const NEGLIGIBLE: f64 = 0.01;

/// A label, and the figure of each mode.
pub(super) type Row = (String, [String; 2]);

impl Profile {
    pub(super) fn heading(&self) -> String {
        let sizes: Vec<String> = self.subject.sizes.iter().map(|(name, value)| format!("{name} = {value}")).collect();
        let sizes = if sizes.is_empty() { String::new() } else { format!(" with {},", sizes.join(", ")) };
        let (threads, backend) = (count(self.zipped.threads() as u64, "thread"), self.zipped.backend());
        format!("The gradient of `{}`{sizes} on {threads} ({backend}).", self.subject.entry)
    }

    pub(super) fn rows(&self) -> Vec<Row> {
        let row = |label: &str, figure: fn(&Measurement) -> String| (label.into(), self.modes().map(|m| figure(m.1)));
        vec![
            row("fastest run", |mode| time(mode.seconds)),
            row("peak tape", |mode| bytes(mode.peak_tape_bytes)),
            row("to and from memory", |mode| match mode.forecast.bytes.iter().sum() {
                0 => "all in cache".into(),
                moved => bytes(moved),
            }),
            row("work", |mode| flops(mode.work)),
            row("span", |mode| flops(mode.span)),
            row("work / span", |mode| format!("{:.1}", ratio(mode.work as f64, mode.span as f64))),
        ]
    }

    /// The figures of the fastest run that had an observer, which is another than the fastest of all.
    pub(super) fn observed_rows(&self) -> Vec<Row> {
        let row = |label: &str, figure: fn(&Measurement) -> String| (label.into(), self.modes().map(|m| figure(m.1)));
        vec![
            row("time", |mode| time(seconds(mode.runs.observed().nanos))),
            row("both ways at once", |mode| time(seconds(overlap::at_once(mode.runs.observed())))),
            row("tasks", |mode| mode.tasks.to_string()),
            row("steals", |mode| mode.steals.to_string()),
        ]
    }

    /// Each simulated time, with the real one beside it where there is one.
    pub(super) fn forecast_row(&self, cores: usize) -> Row {
        let figure = |mode: &Measurement| {
            let real = mode.runs.series.get(&cores).map(|real| format!(" (real {})", time(real.fastest())));
            let (speed_up, simulated) = (factor(mode.forecast.speed_up(cores)), time(mode.forecast.time_on(cores)));
            format!("{speed_up}, {simulated}{}", real.unwrap_or_default())
        };
        (count(cores as u64, "core"), self.modes().map(|(_, mode)| figure(mode)))
    }

    fn write_lines(&self, out: &mut String) -> fmt::Result {
        let (mode, mut lines) = (&self.zipped, self.lines(&self.zipped));
        lines.retain(|cost| mode.part_of_time(cost.seconds) >= NEGLIGIBLE);
        lines.truncate(SHOWN_LINES);
        writeln!(out, "\nSlowest lines, zipped\n  {:>5}{:>11}{:>12}{:>9}", "", "busy", "work", "GFLOP/s")?;
        for cost in &lines {
            let busy_time = format!("{}{}", if cost.is_apportioned { "~" } else { "" }, time(cost.seconds));
            let (part, rate) = (percent(mode.part_of_time(cost.seconds)), gigaflops(cost.flops, cost.seconds));
            let row = format!("{part:>5}{busy_time:>11}{:>12}{rate:>9.1}  {}", flops(cost.flops), cost.line.place());
            let room = WIDTH.saturating_sub(row.chars().count() + 4).max(24);
            writeln!(out, "  {row}  {}", super::listing::cut(cost.line.text.trim(), room))?;
        }
        if lines.iter().any(|cost| cost.is_apportioned) {
            writeln!(
                out,
                "  ~ apportioned: a kernel is timed whole, and its lines share that time by their operations"
            )?;
        }
        Ok(())
    }

    fn write_loops(&self, out: &mut String) -> fmt::Result {
        let loops = self.zipped.loops.iter().map(|each| (each, self.zipped.part_of_time(each.seconds)));
        for (rank, (each, part)) in loops.filter(|&(_, part)| part >= NEGLIGIBLE).take(SHOWN_LOOPS).enumerate() {
            if rank == 0 {
                writeln!(out, "\nSlowest loops, with what is inside them")?;
            }
            let (place, code) = (self.listing.line(each.span).place(), self.listing.excerpt(each.span));
            writeln!(out, "  {:>5}  {place}  {code}\n{:9}{}", percent(part), "", each.plan())?;
            write_wrapped(out, 9, &each.advice(&self.listing))?;
        }
        Ok(())
    }

    fn write_all(&self, out: &mut String) -> fmt::Result {
        let verdict = self.verdict();
        [verdict.headline, verdict.why, verdict.outlook].iter().try_for_each(|text| write_wrapped(out, 0, text))?;
        writeln!(out)?;
        write_wrapped(out, 0, &format!("{} Machine: {}.", self.heading(), self.machine))?;
        write_table(out, "", self.rows())?;
        if !self.zipped.runs.observed().nodes.is_empty() {
            self.write_lines(out)?;
            self.write_loops(out)?;
            self.refusals().iter().try_for_each(|refusal| writeln!(out, "\nunproved: {refusal}"))?;
            write_table(out, "Speed-up, simulated", SHOWN_CORES.map(|cores| self.forecast_row(cores)))?;
            write_table(out, "The observed run", self.observed_rows())?;
        }
        writeln!(out)?;
        GLOSSARY.iter().try_for_each(|(word, meaning)| write_wrapped(out, 0, &format!("{word} {meaning}")))
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.write_all(&mut text)?;
        // A file's name may hold what a terminal would act on.
        f.write_str(&text.trim_end().replace(|c: char| c.is_control() && c != '\n', " "))
    }
}

fn write_table(out: &mut String, title: &str, rows: impl IntoIterator<Item = Row>) -> fmt::Result {
    writeln!(out, "\n{title:<23}{:<33}unzipped", "zipped")?;
    rows.into_iter().try_for_each(|(label, [zipped, unzipped])| writeln!(out, "  {label:<21}{zipped:<33}{unzipped}"))
}

fn write_wrapped(out: &mut String, indent: usize, text: &str) -> fmt::Result {
    let mut words = text.split_whitespace().peekable();
    while let Some(first) = words.next() {
        let mut line = format!("{:indent$}{first}", "");
        while let Some(word) = words.next_if(|word| line.chars().count() + word.chars().count() < WIDTH) {
            write!(line, " {word}")?;
        }
        writeln!(out, "{line}")?;
    }
    Ok(())
}
