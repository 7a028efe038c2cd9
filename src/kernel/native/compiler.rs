//! Runs the C compiler in the background, with no thread, and never for longer than this process lives.
//!
//! It asks nothing of the host's signals. The compiler's status comes in a file, since a host that ignores SIGCHLD
//! or reaps every child would take it first, and no write can raise SIGPIPE.

use std::fs::{self, File};
use std::io::{self, PipeReader, PipeWriter, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// Starts the compiler, and leads its process group. It ends the group when its input has a line or closes, as that
/// does however this process dies, or when the time is up. Its arguments are the seconds allowed and the command.
const WATCHDOG: &str = r#"
    (command -p sleep "$1" && kill -s KILL 0) &
    shift
    ("$@" </dev/null; echo $? >"$TMPDIR/status") &
    read line
    trap '' TERM
    kill -s TERM 0
    [ "$line" = keep ] || command -p rm -rf "$TMPDIR"
    kill -s KILL 0
"#;

/// The most lines of the compiler's output that an error repeats.
const QUOTED_LINES: usize = 5;

pub struct Compiler {
    watchdog: Child,
    /// The watchdog's input. With the reading end held here too, a write is safe after it has gone.
    pipe: (PipeReader, PipeWriter),
    scratch: PathBuf,
    started: Instant,
    limit: Duration,
}

impl Compiler {
    /// Starts a command that works in `scratch`.
    pub fn start(command: &Command, scratch: &Path, limit: Duration) -> io::Result<Self> {
        let (log, pipe, started) = (File::create(scratch.join("log"))?, io::pipe()?, Instant::now());
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", WATCHDOG, "zipgrad", &(limit.as_secs() + 1).to_string()]);
        shell.arg(command.get_program()).args(command.get_args()).env("TMPDIR", scratch);
        shell.stdin(Stdio::from(pipe.0.try_clone()?)).stdout(log.try_clone()?).stderr(log);
        Ok(Self { watchdog: spawn_as_leader(&mut shell)?, pipe, scratch: scratch.into(), started, limit })
    }

    /// Whether it has succeeded, or how it has failed.
    pub fn poll(&mut self) -> Result<bool, String> {
        // In this order, a status that was written before the watchdog went is seen.
        let is_watched = matches!(self.watchdog.try_wait(), Ok(None));
        match fs::read_to_string(self.scratch.join("status")).unwrap_or_default().strip_suffix('\n') {
            Some("0") => Ok(true),
            Some(status) => {
                let log = fs::read(self.scratch.join("log")).unwrap_or_default();
                let quoted: String = String::from_utf8_lossy(&log)
                    .lines()
                    .take(QUOTED_LINES)
                    .map(|line| format!("\n  {line:.200}"))
                    .collect();
                Err(format!("failed (exit status: {status}){quoted}"))
            }
            None if self.started.elapsed() > self.limit => Err(format!("took more than {:?}", self.limit)),
            None if is_watched => Ok(false),
            None => Err("was killed".into()),
        }
    }
}

impl Drop for Compiler {
    /// A line, since a forked copy of this process may hold the pipe open.
    fn drop(&mut self) {
        let _ = self.pipe.1.write_all(b"keep\n");
        let _ = self.watchdog.wait();
    }
}

#[cfg(unix)]
fn spawn_as_leader(command: &mut Command) -> io::Result<Child> {
    std::os::unix::process::CommandExt::process_group(command, 0).spawn()
}

#[cfg(not(unix))]
fn spawn_as_leader(_: &mut Command) -> io::Result<Child> {
    Err(io::ErrorKind::Unsupported.into())
}
