//! Runs the C compiler in the background, with no thread, and never for longer than this process lives.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// Leads the compiler's process group. It ends the group when its input has a line or closes, as that does however
/// this process dies, or when the time is up. Its arguments are the scratch directory and the seconds allowed.
const WATCHDOG: &str = r#"
    (command -p sleep "$2" && kill -s KILL 0) &
    read line
    trap '' TERM
    kill -s TERM 0
    [ "$line" = keep ] || command -p rm -rf "$1"
    kill -s KILL 0
"#;

/// The most lines of the compiler's output that an error repeats.
const QUOTED_LINES: usize = 5;

pub struct Compiler {
    process: Child,
    watchdog: Child,
    log: PathBuf,
    started: Instant,
    limit: Duration,
}

impl Compiler {
    /// Starts a command that works in `scratch`.
    pub fn start(mut command: Command, scratch: &Path, limit: Duration) -> io::Result<Self> {
        let (log, started) = (scratch.join("log"), Instant::now());
        let output = File::create(&log)?;
        command.env("TMPDIR", scratch).stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output);
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", WATCHDOG, "zipgrad"]).arg(scratch).arg((limit.as_secs() + 1).to_string());
        let mut watchdog = spawn_in_group(shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()), 0)?;
        let process = spawn_in_group(&mut command, watchdog.id()).inspect_err(|_| dismiss(&mut watchdog))?;
        Ok(Self { process, watchdog, log, started, limit })
    }

    /// Whether it has succeeded, or how it has failed.
    pub fn poll(&mut self) -> Result<bool, String> {
        match self.process.try_wait().map_err(|error| format!("was lost: {error}"))? {
            Some(status) if status.success() => Ok(true),
            status if self.started.elapsed() > self.limit && status.is_none_or(|status| status.code().is_none()) => {
                Err(format!("took more than {:?}", self.limit))
            }
            Some(status) => {
                let log = fs::read(&self.log).unwrap_or_default();
                let quoted: String = String::from_utf8_lossy(&log)
                    .lines()
                    .take(QUOTED_LINES)
                    .map(|line| format!("\n  {line:.200}"))
                    .collect();
                Err(format!("failed ({status}){quoted}"))
            }
            None => Ok(false),
        }
    }
}

impl Drop for Compiler {
    fn drop(&mut self) {
        dismiss(&mut self.watchdog);
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

/// A line, since a forked copy of this process may hold the pipe open. Whatever fails, the watchdog has already gone.
fn dismiss(watchdog: &mut Child) {
    let _ = watchdog.stdin.take().map(|mut input| input.write_all(b"keep\n"));
    let _ = watchdog.wait();
}

/// Group 0 is a new one.
#[cfg(unix)]
fn spawn_in_group(command: &mut Command, group: u32) -> io::Result<Child> {
    std::os::unix::process::CommandExt::process_group(command, group as i32).spawn()
}

#[cfg(not(unix))]
fn spawn_in_group(_: &mut Command, _: u32) -> io::Result<Child> {
    Err(io::ErrorKind::Unsupported.into())
}
