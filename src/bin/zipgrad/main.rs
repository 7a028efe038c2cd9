//! The `zipgrad` command. It uses the library's public API alone.

pub mod calculus;
mod clobber;
mod derive;
mod flags;
mod gradbench;
mod inspect;
mod output;
mod profile;
mod progress;
mod save;
mod timeout;

use clap::{Parser, Subcommand};
use std::io::{self, Write};
use std::process::ExitCode;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::fmt::format::FmtSpan;

/// Gradients of large programs on every core.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done, 1 a bad program or bad input, 2 a wrong call.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Derive(derive::Command),
    /// Measure the gradient zipped and unzipped, side by side
    Profile(profile::Command),
    #[command(flatten)]
    Inspect(inspect::Command),
    #[command(flatten)]
    Calculus(calculus::Command),
    /// Speak GradBench's protocol on stdin and stdout
    Gradbench(flags::Engine),
}

/// Whatever ends a command with exit status 1.
type Failure = Box<dyn std::error::Error>;

// With `python`, the library has set it already.
#[cfg(not(feature = "python"))]
#[global_allocator]
static ALLOCATOR: zipgrad::HugePages = zipgrad::HugePages;

fn main() -> ExitCode {
    run(std::env::args_os())
}

/// The Python package includes this file as a module and starts here, so the other files say `super`, not `crate`.
pub fn run(arguments: impl IntoIterator<Item = std::ffi::OsString>) -> ExitCode {
    let command = Cli::parse_from(arguments).command;
    start_log();
    let result = match command {
        Command::Derive(command) => command.run(),
        Command::Profile(command) => command.run(),
        Command::Inspect(command) => command.run(),
        Command::Calculus(command) => command.run(),
        Command::Gradbench(engine) => gradbench::serve(&engine),
    };
    progress::stop();
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            tell("error", &failure);
            ExitCode::FAILURE
        }
    }
}

/// Writes to stderr. If that is closed too, there is nobody left to tell.
fn tell(level: &str, message: &dyn std::fmt::Display) {
    let _ = progress::suspend(|| writeln!(io::stderr(), "{level}: {message}"));
}

/// `ZIPGRAD_LOG` names a level; any other word, such as `1`, means `debug`.
fn start_log() {
    let Some(setting) = std::env::var("ZIPGRAD_LOG").ok().filter(|setting| !matches!(&**setting, "" | "0")) else {
        return;
    };
    let level = setting.parse().ok().filter(|_| setting.parse::<u8>().is_err()).unwrap_or(LevelFilter::DEBUG);
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_span_events(FmtSpan::CLOSE)
        .with_writer(io::stderr)
        .log_internal_errors(false)
        .init();
}
