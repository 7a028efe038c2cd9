//! What the benchmarks share. Each sets up on first use, so that one which is filtered out costs nothing.

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, BenchmarkId, Criterion, SamplingMode};
use std::cell::LazyCell;
use std::fmt::Display;
use std::time::Instant;
use zipgrad::{Arguments, Function, Options, Outcome, Program, Request};

pub struct Group<'c>(BenchmarkGroup<'c, WallTime>);

impl<'c> Group<'c> {
    pub fn new(criterion: &'c mut Criterion, name: &str) -> Self {
        let mut group = criterion.benchmark_group(name);
        group.sampling_mode(SamplingMode::Flat);
        Self(group)
    }

    pub fn time<S, T>(
        &mut self,
        (name, size): (&str, impl Display),
        set_up: impl FnOnce() -> S,
        mut routine: impl FnMut(&S) -> T,
    ) {
        let state = LazyCell::new(set_up);
        self.0.bench_function(BenchmarkId::new(name, size), |bencher| {
            let state = &*state;
            bencher.iter(|| routine(state));
        });
    }

    /// Times what happens only the first time, so each run has a state of its own.
    pub fn time_once<S>(&mut self, (name, size): (&str, impl Display), set_up: impl Fn() -> S, routine: impl Fn(&S)) {
        self.0.bench_function(BenchmarkId::new(name, size), |bencher| {
            // A set-up may take a hundred times as long as its run, so one run stands for all of a sample's.
            bencher.iter_custom(|runs| {
                let (state, start) = (set_up(), Instant::now());
                routine(&state);
                start.elapsed().mul_f64(runs as f64)
            });
        });
    }

    /// Times calls on arguments that are bound once.
    pub fn call(&mut self, id: (&str, impl Display), request: Request, bind: impl FnOnce() -> Function<'static>) {
        let set_up = || {
            let function = bind();
            function.prepare(request).unwrap();
            function
        };
        let mut outcome = Outcome::default();
        self.time(id, set_up, |function| function.run(request, &[], &mut outcome).unwrap());
    }
}

pub fn workload(name: &str) -> Program {
    Program::open(format!("{}/workloads/{name}.zg", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// These sizes, and random values for the reals that are not set afterwards.
pub fn sized(sizes: &[(&str, usize)]) -> Arguments<'static> {
    sizes.iter().map(|&(name, size)| (name, (size as i64).into())).collect::<Arguments>().random(1)
}

/// Zero threads are as many as there are cores.
pub fn bind(program: &Program, arguments: Arguments<'static>, threads: usize) -> Function<'static> {
    program.bind(arguments, &Options::new().threads(threads)).unwrap()
}

pub fn random_reals(seed: u64, len: usize) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| rng.f64()).collect()
}

/// Indices below `len`.
pub fn random_indices(seed: u64, count: usize, len: usize) -> Vec<i64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| rng.i64(0..len as i64)).collect()
}

/// A baseline must compute what the engine does.
pub fn assert_same_gradient(function: &Function, expected: &[f64]) {
    let (_, gradient) = function.value_and_grad(&[]).unwrap();
    let found: Vec<_> = gradient.iter().flat_map(|(_, value)| value.as_reals().unwrap()).collect();
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.into_iter().zip(expected) {
        assert!((found - expected).abs() <= 1e-8 * (1.0 + expected.abs()), "{found} against {expected}");
    }
}
