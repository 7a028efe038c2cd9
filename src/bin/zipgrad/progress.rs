//! A progress bar on stderr, if that is a terminal and the work lasts over a second.

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use std::io::{self, IsTerminal};
use std::sync::OnceLock;
use std::time::Duration;

const DELAY: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(100);
const WIDTH: usize = 24;

static BAR: OnceLock<ProgressBar> = OnceLock::new();

/// How far a run has got is not known, so the bar sweeps to and fro until there are whole runs to count.
pub fn start() {
    if !io::stderr().is_terminal() {
        return;
    }
    let frame = |at: usize| format!("{:at$}===={:rest$}", "", "", rest = WIDTH - 4 - at);
    let frames: Vec<String> = (0..WIDTH - 4).chain((0..=WIDTH - 4).rev()).map(frame).collect();
    let sweep = style("[{spinner}] {elapsed}").tick_strings(&frames.iter().map(String::as_str).collect::<Vec<_>>());
    let bar = BAR.get_or_init(|| ProgressBar::hidden().with_style(sweep));
    std::thread::spawn(move || {
        std::thread::sleep(DELAY);
        bar.set_draw_target(ProgressDrawTarget::stderr());
        while !bar.is_finished() {
            bar.tick();
            std::thread::sleep(TICK);
        }
    });
}

/// Says that `done` of `all` runs have ended.
pub fn count(done: usize, all: usize) {
    let Some(bar) = BAR.get().filter(|_| all > 1) else { return };
    if done == 1 {
        bar.set_length(all as u64);
        bar.set_style(style(&format!("[{{bar:{WIDTH}}}] {{elapsed}}, run {{pos}} of {{len}}")).progress_chars("=> "));
    }
    bar.set_position(done as u64);
}

/// Takes the bar off the terminal while something else is written.
pub fn suspend<T>(write: impl FnOnce() -> T) -> T {
    match BAR.get() {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

pub fn stop() {
    BAR.get().inspect(|bar| bar.finish_and_clear());
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are constants")
}
