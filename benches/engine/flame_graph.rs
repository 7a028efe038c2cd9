//! Samples a benchmark that runs under `--profile-time`.

use criterion::profiler::Profiler;
use pprof::{ProfilerGuard, ProfilerGuardBuilder};
use std::fs::{self, File};
use std::path::Path;

#[derive(Default)]
pub struct FlameGraph(Option<ProfilerGuard<'static>>);

impl Profiler for FlameGraph {
    fn start_profiling(&mut self, _: &str, _: &Path) {
        // Unwinding from a signal inside these libraries can deadlock.
        let sampler = ProfilerGuardBuilder::default().frequency(997).blocklist(&["libc", "libgcc", "pthread", "vdso"]);
        self.0 = Some(sampler.build().expect("the sampler starts"));
    }

    fn stop_profiling(&mut self, _: &str, folder: &Path) {
        let report = self.0.take().expect("profiling has started").report().build().expect("the samples resolve");
        fs::create_dir_all(folder).expect("the folder can be made");
        let path = folder.join("flamegraph.svg");
        report.flamegraph(File::create(&path).expect("the file can be made")).expect("the graph can be written");
        eprintln!("\nWrote {}", path.display());
    }
}
