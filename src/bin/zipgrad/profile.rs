//! The command that measures a gradient in both modes.

use super::flags::{Flags, bytes, has_extension};
use super::output::{print, print_json, write_json};
use super::{Failure, save, tell};
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Command {
    /// Write a self-contained page with the answer, the cost of each line, the forecast and the timelines
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write a Chrome trace, which Perfetto opens
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Forecast for a machine whose memory moves this much in a second, such as 200GB [default: measured]
    #[arg(long, value_name = "SIZE", value_parser = bandwidth)]
    bandwidth: Option<u64>,
    #[command(flatten)]
    flags: Flags,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let flags = &self.flags;
        if flags.output.as_ref().is_some_and(|path| !has_extension(path, "json")) {
            return Err("a profile is not a set of arrays: give `-o` a name that ends in .json".into());
        }
        let program = flags.open_with(&[("--html", self.html.as_deref()), ("--trace", self.trace.as_deref())], &[])?;
        let mut profile = flags.bind(&program)?.profile(&[], flags.repeat)?;
        if let Some(bandwidth) = self.bandwidth {
            profile = profile.with_bandwidth(bandwidth as f64);
        }
        profile.warnings.iter().for_each(|warning| tell("warning", warning));
        if let Some(path) = &self.html {
            save::atomically(path, |out| out.write_all(profile.html().as_bytes()))?;
        }
        if let Some(path) = &self.trace {
            save::atomically(path, |out| out.write_all(profile.trace().as_bytes()))?;
        }
        if let Some(path) = &flags.output {
            save::atomically(path, |out| write_json(out, &profile))?;
        }
        if flags.json { print_json(&profile) } else { print(|out| writeln!(out, "{profile}")) }
    }
}

fn bandwidth(text: &str) -> Result<u64, &'static str> {
    let size = bytes(text.strip_suffix("/s").unwrap_or(text)).ok();
    size.filter(|&size| size >= 1_000_000).ok_or("write a rate of 1MB/s or more, such as 200GB/s")
}
