//! Loops that add to large arrays, at sizes where the usual thresholds give those owners.

use crate::fuzz::differential::assert_agrees;
use crate::generator::Argument;
use crate::properties::{bind, value_and_gradient};
use zipgrad::{Backend, Options, Rewrite, Tuning};

/// Each argument is its name, its shape, and the bound on its elements if they are ints.
fn assert_owned(text: &str, shapes: &[(&'static str, &[usize], Option<usize>)], rewrites: &[Rewrite]) {
    let mut rng = fastrand::Rng::with_seed(1);
    let arguments: Vec<_> =
        shapes.iter().map(|&(name, dims, below)| Argument::random(&mut rng, name, dims, below)).collect();
    let on = |threads, backend, posting_threads| {
        let tuning = Tuning { is_strict: true, posting_threads, ..Tuning::default() };
        bind(text, &arguments, Options::new().threads(threads).backend(backend).tuning(tuning))
    };
    let bits = |numbers: Vec<f64>| numbers.into_iter().map(f64::to_bits).collect::<Vec<_>>();

    let alone = on(1, Backend::Native, None);
    let (first, fired) = (value_and_gradient(&alone), alone.rewrites().unwrap().0);
    assert!(
        rewrites.iter().chain(&[Rewrite::Owners]).all(|rewrite| fired.contains(rewrite)),
        "only these fired: {fired:?}"
    );
    let plain = bind(text, &arguments, Options::new().backend(Backend::Native).tuning(Tuning::plain()));
    assert_agrees("the gradient", &first, &value_and_gradient(&plain));
    let first = bits(first);
    for posting in [on(3, Backend::Native, Some(2)), on(2, Backend::Vector, Some(2))] {
        assert!((0..2).all(|_| bits(value_and_gradient(&posting)) == first), "posting changes some bits");
    }
}

#[test]
fn weights() {
    let text = "fn main(w: real[h, h], b: real[h], data x: real[n, h]) -> real {
        sum({ let z = [tanh(dot(w[r], x[i]) / 8 + b[r]) for r in 0..h]; sum(sin(dot(w[r], z)) for r in 0..h) } for i in 0..n)
    }";
    assert_owned(
        text,
        &[("w", &[40, 40], None), ("b", &[40], None), ("x", &[1100, 40], None)],
        &[Rewrite::ProductOuter],
    );
}

#[test]
fn gathered_elements() {
    let text = "fn main(a: real[m], data at: int[n]) -> real { sum(sin(a[at[i]] * a[at[n - 1 - i]]) for i in 0..n) }";
    assert_owned(text, &[("a", &[20_000], None), ("at", &[100_001], Some(20_000))], &[]);
}

#[test]
fn gathered_rows() {
    let text = "fn main(u: real[m, k], data at: int[n], data other: int[n]) -> real {
        sum(sin(dot(u[at[i]], u[other[i]])) for i in 0..n)
    }";
    let shapes = [("u", &[900, 11][..], None), ("at", &[30_001], Some(900)), ("other", &[30_001], Some(900))];
    assert_owned(text, &shapes, &[Rewrite::StageGathered, Rewrite::StageScattered, Rewrite::GatherRows]);
}

#[test]
fn ragged_rows() {
    let text = "fn main(a: real[m], data at: int[n], data count: int[n]) -> real {
        sum(sum(a[at[j]] for j in i..min(i + count[i], n)) ^ 2 for i in 0..n)
    }";
    assert_owned(text, &[("a", &[9000], None), ("at", &[20_000], Some(9000)), ("count", &[20_000], Some(9))], &[]);
}

#[test]
fn the_profile_gives_the_span_that_many_cores_would_have() {
    let text = "fn main(a: real[m], data at: int[n]) -> real { sum(sin(a[at[i]]) for i in 0..n) }";
    let mut rng = fastrand::Rng::with_seed(1);
    let arguments = [
        Argument::random(&mut rng, "a", &[100_000], None),
        Argument::random(&mut rng, "at", &[200_000], Some(100_000)),
    ];
    let profile = bind(text, &arguments, Options::new().threads(1)).profile(&[], 1).unwrap();
    assert!(profile.zipped.work > 20 * profile.zipped.span, "{profile}");
    let json = serde_json::to_value(&profile).unwrap();
    let by_line: u64 =
        json["zipped"]["lines"].as_array().unwrap().iter().map(|line| line["flops"].as_u64().unwrap()).sum();
    assert_eq!(by_line, profile.zipped.work);
}
