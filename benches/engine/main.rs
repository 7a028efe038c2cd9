//! The engine on the workloads, and beside plain Rust. `scripts/compare.py` times it against other tools.
//!
//! ```sh
//! cargo bench --bench engine -- mixture
//! cargo bench --bench engine --features flamegraph -- --profile-time 5 mixture/gradient/2
//! ```
//!
//! The second command writes `target/criterion/mixture/gradient/2/profile/flamegraph.svg`.

mod broken;
#[cfg(feature = "flamegraph")]
mod flame_graph;
mod higher;
mod indexing;
mod mixture;
mod scalar;
mod sequential;
mod timing;

use criterion::Criterion;
use std::time::Duration;

fn main() {
    // The warm-up is long enough for the `auto` backend to switch to compiled kernels.
    let criterion = Criterion::default().sample_size(10).warm_up_time(Duration::from_secs(2));
    let criterion = criterion.measurement_time(Duration::from_secs(1));
    #[cfg(feature = "flamegraph")]
    let criterion = criterion.with_profiler(flame_graph::FlameGraph::default());
    let mut criterion = criterion.configure_from_args();
    for bench in [mixture::bench, scalar::bench, sequential::bench, indexing::bench, higher::bench, broken::bench] {
        bench(&mut criterion);
    }
    criterion.final_summary();
}
