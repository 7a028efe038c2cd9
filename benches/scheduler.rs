//! What the scheduler costs when tasks do nothing or little, beside rayon on the same pool.

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use runtime::{TaskGraph, Worker, default_threads, run};

#[allow(dead_code, unused_imports)]
#[path = "../src/runtime/mod.rs"]
mod runtime;

const TASKS: usize = 4096;

fn empty_tasks(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("empty_tasks");
    group.throughput(Throughput::Elements(TASKS as u64));
    let independent = TaskGraph::new(TASKS, []);
    let side = TASKS.isqrt();
    let rightwards = (1..TASKS).filter(|node| node % side > 0).map(|node| (node - 1, node));
    let wavefront = TaskGraph::new(TASKS, rightwards.chain((side..TASKS).map(|node| (node - side, node))));
    for threads in [1, default_threads().max(2)] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().expect("the pool starts");
        let mut bench = |name: &str, routine: &(dyn Fn() + Sync)| {
            group.bench_function(BenchmarkId::new(name, threads), |bencher| {
                bencher.iter_custom(|repeats| pool.install(|| time(repeats, routine)));
            });
        };
        let run_graph = |graph| run(threads, |worker| worker.run_graph(graph, black_box(&|_, _| true))).0;
        bench("graph", &|| run_graph(&independent));
        bench("wavefront", &|| run_graph(&wavefront));
        bench("rayon_scope", &|| rayon::scope(|scope| (0..TASKS).for_each(|_| scope.spawn(|_| black_box(())))));
        bench("join", &|| run(threads, |worker| join_tree(worker, TASKS, &|| ())).0);
        bench("rayon_join", &|| rayon_join_tree(TASKS, &|| ()));
    }
}

/// Repeated runs from outside any pool, each of four leaves that add up to the stated time.
fn short_runs(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("short_runs");
    let threads = default_threads();
    for micros in [0, 10, 20] {
        let leaf = || spin(Duration::from_micros(micros) / 4);
        let mut bench = |name: &str, routine: &dyn Fn()| {
            group.bench_function(BenchmarkId::new(name, format!("{micros}us")), |bencher| bencher.iter(routine));
        };
        bench("one_thread", &|| run(1, |worker| join_tree(worker, 4, &leaf)).0);
        bench("all_threads", &|| run(threads, |worker| join_tree(worker, 4, &leaf)).0);
        bench("rayon_join", &|| rayon_join_tree(4, &leaf));
    }
}

fn join_tree(worker: &Worker, leaves: usize, leaf: &(dyn Fn() + Sync)) {
    if leaves == 1 {
        return black_box(leaf)();
    }
    let half = |worker: &Worker| join_tree(worker, leaves / 2, leaf);
    worker.join(half, half);
}

fn rayon_join_tree(leaves: usize, leaf: &(dyn Fn() + Sync)) {
    if leaves == 1 {
        return black_box(leaf)();
    }
    let half = || rayon_join_tree(leaves / 2, leaf);
    rayon::join(half, half);
}

fn time(repeats: u64, routine: &dyn Fn()) -> Duration {
    let start = Instant::now();
    (0..repeats).for_each(|_| routine());
    start.elapsed()
}

fn spin(duration: Duration) {
    if !duration.is_zero() {
        let start = Instant::now();
        while start.elapsed() < duration {}
    }
}

criterion_group!(benches, empty_tasks, short_runs);
criterion_main!(benches);
