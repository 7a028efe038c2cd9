//! Dense Jacobians against `jvp`, and sparse ones against dense.

use crate::fuzz::campaign;
use crate::support::{assert_mentions, bind, json};
use crate::{generator, properties};
use zipgrad::{Arguments, Function, Options, Outcome, Program, Request, Value};

const N: usize = 40;

/// A function of `x: real[40]`, at a random point, where `to` is a permutation.
fn function(result: &str, body: &str) -> Function<'static> {
    let text = format!("fn main(x: real[n], data to: int[n]) -> real[{result}] {{ {body} }}");
    let to: Vec<i64> = (0..N as i64).map(|i| (7 * i + 3) % N as i64).collect();
    Program::parse(&text).unwrap().bind(Arguments::new().set("to", to).random(1), &Options::new()).unwrap()
}

/// Checks both Jacobians, and counts the sparse one's entries.
#[track_caller]
fn entries(result: &str, body: &str) -> usize {
    let f = function(result, body);
    let (dense, sparse) = (f.jacobian(&[]).unwrap().1, f.sparse_jacobian(&[]).unwrap().1);
    let (dense, sparse) = (dense["x"].as_reals().unwrap(), &sparse["x"]);
    assert_eq!(sparse.shape(), [dense.len() / N, N]);
    let mut scattered = vec![0.0; dense.len()];
    (0..sparse.values().len()).for_each(|k| scattered[sparse.rows()[k] * N + sparse.cols()[k]] = sparse.values()[k]);
    for column in 0..N {
        let unit: Vec<f64> = (0..N).map(|at| f64::from(at == column)).collect();
        for (row, want) in f.jvp(&[], &[("x", unit.into())]).unwrap().1.as_reals().unwrap().iter().enumerate() {
            for got in [dense[row * N + column], scattered[row * N + column]] {
                assert!((got - want).abs() <= 1e-12 * (1.0 + want.abs()), "[{row}, {column}] is {got}, not {want}");
            }
        }
    }
    sparse.values().len()
}

#[test]
fn indices_from_data_give_the_exact_pattern() {
    assert_eq!(entries("n - 2", "[x[i] - 2 * sin(x[i + 1]) + x[i + 2] for i in 0..n - 2]"), 3 * (N - 2));
    assert_eq!(entries("n", "[x[i] * x[to[i]] for i in 0..n]"), 2 * N);
    assert_eq!(entries("4", "[sum(x[10 * g + i] ^ 2 for i in 0..10) for g in 0..4]"), N);
    assert_eq!(entries("n", "var y = x; for i in 0..n { y[to[i]] = exp(x[i]); } y"), N);
    assert_eq!(entries("n", "var y = x; for i in 1..n { y[i] += y[i - 1] / 2; } y"), N * (N + 1) / 2);
    assert_eq!(entries("n", "[x[i] * stop_gradient(x[0]) + floor(x[1]) for i in 0..n]"), N);
    assert_eq!(entries("n", "[if i == 0 { sum(x * x) } else { x[0] * x[i] } for i in 0..n]"), 3 * N - 2);
    assert_eq!(entries("2", "[1.0, 2.0]"), 0);
    assert_eq!(entries("0", "[x[i] for i in 0..0]"), 0);
}

#[test]
fn the_pattern_covers_whatever_a_real_decides() {
    assert_eq!(entries("n", "[if x[i] > 0.5 { x[i] } else { x[to[i]] } for i in 0..n]"), 2 * N);
    assert_eq!(entries("n", "var y = x; for i in 0..n { if x[i] > 0.5 { y[i] = x[to[i]]; } } y"), 2 * N);
    assert_eq!(entries("2", "[x[argmax(x)], x[0]]"), N + 1);
    assert_eq!(entries("n - 3", "[max(x[i + a + b] for a in 0..2 for b in 0..2) for i in 0..n - 3]"), 3 * (N - 3));
    assert_eq!(entries("n", "var y = [0.0 for i in 0..n]; y[argmax(x)] += x[0]; y"), N);
    let newton = "[{ var r = 1.0; while abs(r * r - x[i]) > 1e-12 { r = (r + x[i] / r) / 2; } r } for i in 0..n]";
    assert_eq!(entries("n", newton), N);
    let relay = "var y = [x[0], x[1], x[2]]; var t = x[3]; while t < 9 { y[0] = y[1]; y[1] = y[2]; t += 5; } y";
    assert_eq!(entries("3", relay), 6);
}

#[test]
fn the_hessian_of_a_chain_is_a_band() {
    let body = "grad(|y| sum((y[i + 1] - y[i] ^ 2) ^ 2 for i in 0..n - 1), x)";
    assert_eq!(entries("n", body), 3 * N - 2);
}

#[test]
fn the_pattern_follows_new_indices() {
    let f = bind("fn main(x: real[3], data at: int[1]) -> real { 2 * x[at[0]] }", &[("x", "[1, 2, 3]"), ("at", "[0]")]);
    let columns = |at: &[(&str, Value)]| f.sparse_jacobian(at).unwrap().1["x"].cols().to_vec();
    assert_eq!([columns(&[]), columns(&[("at", json("[2]"))]), columns(&[])], [[0], [2], [0]]);
}

#[test]
fn a_bundle_adjustment_takes_flops_in_proportion_to_its_observations() {
    let text = "fn main(cameras: real[c, 4], points: real[p, 3], data camera: int[n], data point: int[n]) -> real[n] {
        [sum(cameras[camera[i], k] * points[point[i], k] for k in 0..3) / cameras[camera[i], 3] for i in 0..n]
    }";
    let flops = |n: i64| {
        let indices = |count: i64, step: i64| (0..n).map(|i| i / step % count).collect::<Vec<_>>();
        let sizes = Arguments::new().random(0).set("c", n / 20).set("p", n / 4);
        let arguments = sizes.set("camera", indices(n / 20, 1)).set("point", indices(n / 4, 4));
        let (f, mut outcome) = (Program::parse(text).unwrap().bind(arguments, &Options::new()), Outcome::default());
        f.unwrap().run(Request::SparseJacobian, &[], &mut outcome).unwrap();
        assert_eq!(outcome.sparse_jacobian["points"].values().len() as i64, 3 * n);
        outcome.report.flops.tangent
    };
    assert!((1..=11 * flops(200)).contains(&flops(2000)));
}

/// The flops of the sparse Jacobian's primal work, in evaluations. Its entries are checked against the dense one's.
fn evaluations(body: &str) -> u64 {
    let f = function("n - 4", body);
    entries("n - 4", body);
    let flops = |request| {
        let mut outcome = Outcome::default();
        f.run(request, &[], &mut outcome).unwrap();
        outcome.report.flops.primal
    };
    flops(Request::SparseJacobian).div_ceil(flops(Request::Value))
}

#[test]
fn a_few_directions_share_their_primal_work() {
    let window = "(x[i] + x[i + 1] * x[i + 2] + x[i + 3] * x[i + 4])";
    for row in [
        "exp(exp(W))",
        "if x[i] > 0.5 { exp(exp(W)) * x[i] } else { exp(exp(exp(-W))) }",
        "{ var a = W; var b = 1.0; for t in 0..30 { let c = exp(-a); a = b; b = c; } b }",
        "{ var a = W; while a < 50 { a = exp(a / 9) + a; } a }",
        "sum(exp(W / k) for k in 1..30)",
    ] {
        assert!(evaluations(&format!("[{} for i in 0..n - 4]", row.replace('W', window))) <= 3, "{row}");
    }
}

/// A few columns run abreast forward, and a few rows in reverse.
#[test]
fn the_jacobian_of_a_random_program_times_a_tangent_is_its_jvp() {
    const TWO: &str = "fn two(s: real, u: real[n], v: real[m], w: real[n, m], data x: real[n], data at: int[n],
        data count: int[n]) -> real[3] { let y = vector(s, u, v, w, x, at, count); [y[0], sum(y * x), y[n - 1]] }";
    let check = |seed: u64| {
        let (case, entry) = (generator::case(seed, 70), ["vector", "two"][seed as usize % 2]);
        let options = Options::new().entry(entry).wrt(["s", if entry == "two" { "u" } else { "v" }]);
        let f = properties::bind(&(case.text + TWO), &case.arguments, options);
        let (mut dense, mut along) = (Outcome::default(), Outcome::default());
        f.run(Request::Jacobian, &[], &mut dense).unwrap();
        let mut tangent = properties::direction(&case.arguments, &mut fastrand::Rng::with_seed(seed));
        tangent.retain(|(name, _)| dense.jacobian.get(name).is_some());
        f.run(Request::Jvp(&tangent), &[], &mut along).unwrap();
        for (row, want) in along.jvp.unwrap().as_reals().unwrap().iter().enumerate() {
            let terms = tangent.iter().flat_map(|(name, tangent)| {
                let tangent = tangent.as_reals().unwrap();
                dense.jacobian[name].as_reals().unwrap()[row * tangent.len()..].iter().zip(tangent).map(|(a, b)| a * b)
            });
            assert!((terms.sum::<f64>() - want).abs() <= 1e-9 * (1.0 + want.abs()), "row {row}");
        }
        // Apart, three directions and the value would do the primal work four times.
        let has_shared = dense.report.flops.primal < 3 * along.report.flops.primal;
        vec![(entry, has_shared && tangent.iter().map(|(_, it)| it.as_reals().unwrap().len()).sum::<usize>() > 2)]
    };
    let labels = campaign(properties::seeds_or(0..24), check, |seed| generator::case(seed, 70).text);
    assert!(labels.contains_key(&("vector", true)) && labels.contains_key(&("two", true)), "{labels:?}");
}

#[test]
fn one_matrix_has_the_parameters_side_by_side() {
    let f = bind("fn main(a: real[2], b: real) -> real[2] { [a[1] * b, 3 * a[0]] }", &[("a", "[1, 2]"), ("b", "5")]);
    let mut outcome = Outcome::default();
    f.run(Request::SparseMatrix, &[], &mut outcome).unwrap();
    let matrix = &outcome.sparse_jacobian[""];
    assert_eq!((matrix.shape(), matrix.row_starts(), matrix.cols()), ([2, 3], &[0, 2, 3][..], &[1, 2, 0][..]));
    assert_eq!(matrix.values(), [5.0, 2.0, 3.0]);
}

#[test]
fn tuples_nest_with_the_result_outermost() {
    let text = "fn main(p: (real, real[2]), s: real) -> (real[2], int, real) { let (a, v) = p; (a * v, 1, s * a) }";
    let jacobian = bind(text, &[("p", "[2, [3, 4]]"), ("s", "5")]).jacobian(&[]).unwrap().1;
    let by_p = "(([3.0, 4.0], [[2.0, 0.0], [0.0, 2.0]]), (0.0, [0.0, 0.0]), (5.0, [0.0, 0.0]))";
    assert_eq!(jacobian["p"].to_string(), by_p);
    assert_eq!(jacobian["s"].to_string(), "([0.0, 0.0], 0.0, 2.0)");
}

#[test]
fn an_infinite_entry_does_not_spoil_its_neighbours() {
    let f = bind("fn main(x: real[2]) -> real[2] { sqrt(x) }", &[("x", "[0, 4]")]);
    assert_eq!(f.jacobian(&[]).unwrap().1["x"].as_reals().unwrap(), [f64::INFINITY, 0.0, 0.0, 0.25]);
    let abreast = bind("fn main(x: real[2]) -> real[99] { [sqrt(x[i % 2]) for i in 0..99] }", &[("x", "[0, 4]")]);
    assert_eq!(abreast.jacobian(&[]).unwrap().1["x"].as_reals().unwrap()[..4], [f64::INFINITY, 0.0, 0.0, 0.25]);
}

#[test]
fn a_dense_jacobian_beyond_memory_is_refused() {
    let f = bind("fn main(x: real[n]) -> real[n] { 2 * x }", &[("n", "100000000")]);
    assert_mentions(f.prepare(Request::Jacobian).unwrap_err(), &["100000000 by 100000000", "sparse"]);
}
