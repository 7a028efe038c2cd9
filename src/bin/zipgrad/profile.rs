//! The command that measures a gradient in both modes.

use super::flags::{Flags, has_extension};
use super::output::{print, print_json, write_json};
use super::{Failure, save, tell};
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Command {
    /// Write a self-contained page with timelines, the tape, scaling curves, the graph and the source
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write a Chrome trace, which Perfetto opens
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let flags = &self.flags;
        if flags.output.as_ref().is_some_and(|path| !has_extension(path, "json")) {
            return Err("a profile is not a set of arrays: give `-o` a name that ends in .json".into());
        }
        let profile = flags.bind(&flags.open()?)?.profile(&[], flags.repeat)?;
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
