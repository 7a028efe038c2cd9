//! Each job on a chain of `let`s, at two lengths. The time is linear if the throughput is the same at both.

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use std::fmt::Write;
use zipgrad::{Arguments, Options, Program, Reduction, Stage};

/// Every third binding reaches back to the input, whose tangent is therefore live throughout.
fn chain(length: u64) -> String {
    let mut text = "input !v0 : !R;\n".to_owned();
    for k in 0..length {
        let value = if k % 3 == 0 { format!("mul (!v{k}, !v0)") } else { format!("sin !v{k}") };
        writeln!(text, "let !v{} = {value} in", k + 1).unwrap();
    }
    format!("{text}!v{length}")
}

fn let_chain(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("let_chain");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    for length in [100_000, 1_000_000] {
        let (text, id) = (chain(length), |job| BenchmarkId::new(job, length));
        let parse = || Program::parse_named("chain.lll", &text).unwrap();
        let function = parse().bind(Arguments::new().set("v0", 0.5), &Options::new()).unwrap();
        group.throughput(Throughput::Elements(length));
        group.bench_function(id("parse and check"), |bencher| bencher.iter(parse));
        group
            .bench_function(id("F, T and print"), |bencher| bencher.iter(|| function.show(Stage::Transposed).unwrap()));
        group.bench_function(id("reduce"), |bencher| bencher.iter(|| function.reduce(Reduction::STEP_LIMIT).unwrap()));
    }
    group.finish();
}

criterion_group!(benches, let_chain);
criterion_main!(benches);
