//! A profile as a table for a person.

use super::{Measurement, Profile, gigaflops};
use std::fmt;
use std::time::Duration;

const COSTLIEST_NODES: usize = 6;

/// A label, and the figure of each mode.
pub(super) type Row = (String, [String; 2]);

impl Profile {
    pub(super) fn heading(&self) -> String {
        let (threads, backend) = (count(self.zipped.threads(), "thread"), self.zipped.backend());
        format!("the gradient of `{}` on {threads} ({backend})", self.entry)
    }

    pub(super) fn rows(&self) -> Vec<Row> {
        let row = |label: &str, figure: fn(&Measurement) -> String| (label.into(), self.modes().map(|m| figure(m.1)));
        vec![
            row("time", |mode| time(mode.seconds)),
            row("peak tape", |mode| scaled(mode.peak_tape_bytes, "B")),
            row("work", |mode| scaled(mode.work, "flop")),
            row("span", |mode| scaled(mode.span, "flop")),
            row("work / span", |mode| format!("{:.1}", mode.work.max(1) as f64 / mode.span.max(1) as f64)),
            row("overlap", |mode| time(mode.overlap_seconds)),
            row("tasks", |mode| mode.tasks.to_string()),
            row("steals", |mode| mode.steals.to_string()),
        ]
    }

    /// Each simulated time, with the real one beside it where there is one.
    fn scaling_rows(&self) -> impl Iterator<Item = Row> {
        let figure = |mode: &Measurement, k: usize| {
            let (cores, simulated) = mode.simulated[k];
            let real = mode.runs.fastest.iter().find(|fastest| fastest.0 == cores);
            let real = real.map(|real| format!(" (real {})", time(real.1.as_secs_f64())));
            time(simulated) + &real.unwrap_or_default()
        };
        let cores = self.zipped.simulated.iter().enumerate();
        cores.map(move |(k, &(cores, _))| (count(cores, "core"), self.modes().map(|(_, mode)| figure(mode, k))))
    }

    fn write_nodes(&self, f: &mut fmt::Formatter<'_>, name: &str, mode: &Measurement) -> fmt::Result {
        write!(f, "\n\n{:<28}{:>12}{:>14}{:>9}", format!("costliest nodes, {name}"), "busy", "flops", "GFLOP/s")?;
        let mut shares = mode.shares();
        shares.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
        shares.iter().take(COSTLIEST_NODES).try_for_each(|share| {
            let place = self.place(&mode.runs.recording.nodes[share.node]).replace(char::is_control, " ");
            let (label, rate) =
                (format!("node {}, {}", share.node, share.kind.name()), gigaflops(share.flops, share.seconds));
            write!(f, "\n  {label:<26}{:>12}{:>14}{rate:>9.2}  {place}", time(share.seconds), share.flops)
        })
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let write_row = |f: &mut fmt::Formatter<'_>, (label, [zipped, unzipped]): Row| {
            write!(f, "\n  {label:<14}{zipped:<28}{unzipped}")
        };
        writeln!(f, "{}", self.heading())?;
        write_row(f, (String::new(), self.modes().map(|(name, _)| name.into())))?;
        self.rows().into_iter().try_for_each(|row| write_row(f, row))?;
        write!(f, "\n\nsimulated, by replaying the measured tasks")?;
        self.scaling_rows().try_for_each(|row| write_row(f, row))?;
        self.modes().into_iter().try_for_each(|(name, mode)| self.write_nodes(f, name, mode))
    }
}

fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn time(seconds: f64) -> String {
    if seconds == 0.0 { "0".into() } else { format!("{:.1?}", Duration::from_secs_f64(seconds)) }
}

/// With a decimal prefix.
fn scaled(amount: u64, unit: &str) -> String {
    match amount.max(1).ilog10() / 3 {
        0 => format!("{amount} {unit}"),
        power => {
            format!("{:.1} {}{unit}", amount as f64 / 1e3f64.powi(power as i32), char::from(b" kMGTPE"[power as usize]))
        }
    }
}
