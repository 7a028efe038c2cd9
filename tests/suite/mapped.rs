//! Calls that are mapped over a leading axis.

use crate::support::{assert_mentions, bind, json, numbers};
use zipgrad::{Arguments, Array, Mode, Options, Outcome, Program, Request, Value};

/// A tape, a shared product, a gather, a branch, and a trip count that differs from row to row.
const PROGRAM: &str = "fn main(w: real[d], s: real, data x: real[n, d], data pick: int[1]) -> real {
    var h = w;
    for t in 0..3 { h = [sin(h[j] * s) + w[j] for j in 0..d]; }
    var y = s;
    while y < 2 { y = y * 1.5 + 0.1; }
    y * h[pick[0]] + sum(if s > 0.5 { tanh(dot(x[i], h)) } else { dot(x[i], w) ^ 2 } for i in 0..n)
}";
const D: usize = 5;

fn results(outcome: &Outcome) -> Vec<Vec<f64>> {
    let second = outcome.hessian.iter().flat_map(|(_, band)| band.iter());
    let named = outcome
        .gradient
        .iter()
        .chain(second)
        .chain(outcome.hvp.iter())
        .chain(outcome.jacobian.iter())
        .map(|(_, value)| value);
    let values = named.chain([&outcome.value]).chain(&outcome.jvp);
    values.map(|value| numbers(&serde_json::to_value(value).unwrap())).collect()
}

fn requests<'r>(tangent: &'r [(&'r str, Value)], cotangent: &'r Value) -> [Request<'r>; 7] {
    [
        Request::Value,
        Request::Grad,
        Request::Jvp(tangent),
        Request::Vjp(cotangent),
        Request::Hvp(tangent),
        Request::Jacobian,
        Request::Hessian,
    ]
}

#[test]
fn each_row_is_what_one_call_gives_at_any_thread_count() {
    let mut random = fastrand::Rng::with_seed(3);
    for (len, n, mode) in [(0, 4, Mode::Zipped), (3, 700, Mode::Unzipped), (1100, 40, Mode::Zipped)] {
        let mut reals = |count: usize| (0..count).map(|_| random.f64()).collect::<Vec<_>>();
        let (s, v, c) = (reals(len), reals(len * D), reals(len));
        let pick: Vec<i64> = (0..len).map(|row| (row % D) as i64).collect();
        let [f, threaded] = [1, 3].map(|threads| {
            let arguments = Arguments::new().set("n", n).set("d", D as i64).random(1);
            Program::parse(PROGRAM).unwrap().bind(arguments, &Options::new().threads(threads).mode(mode)).unwrap()
        });
        let mapped = [&f, &threaded].map(|f| f.map(len, &["s", "pick"]).unwrap());
        let (tangent, cotangent) = ([("w", Array::new(&[len, D], &v[..]).unwrap().into())], Value::from(&c));
        for (kind, request) in requests(&tangent, &cotangent).into_iter().enumerate() {
            let mut outcome = Outcome::default();
            let [all, again, with_threads] = [0, 0, 1].map(|which| {
                mapped[which].run(request, &[("s", (&s).into()), ("pick", (&pick).into())], &mut outcome).unwrap();
                results(&outcome)
            });
            assert!(all == again && all == with_threads);
            assert_eq!(outcome.value.shape(), [len]);
            for row in (0..len).step_by(len / 20 + 1) {
                let (tangent, cotangent) = ([("w", v[row * D..][..D].into())], c[row].into());
                let at = [("s", s[row].into()), ("pick", pick[row..=row].into())];
                f.run(requests(&tangent, &cotangent)[kind], &at, &mut outcome).unwrap();
                for (one, all) in results(&outcome).iter().zip(&all) {
                    let close = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-11 * (1.0 + a.abs());
                    assert!(one.iter().zip(&all[row * one.len()..][..one.len()]).all(close), "{request:?}, row {row}");
                }
            }
        }
    }
}

#[test]
fn tuples_ints_and_bools_get_the_axis_in_each_part() {
    let text = "fn main(p: (real, real[2]), on: bool) -> (real[2], bool, int) { let (a, b) = p; (a * b, not on, 7) }";
    let (f, mut outcome) = (bind(text, &[]), Outcome::default());
    let at = [("p", json("[[1, 2], [[1, 2], [3, 4]]]")), ("on", json("[true, false]"))];
    f.map(2, &["p", "on"]).unwrap().run(Request::Value, &at, &mut outcome).unwrap();
    assert_eq!(outcome.value.to_string(), "([[1.0, 2.0], [6.0, 8.0]], [false, true], [7, 7])");
}

#[test]
fn a_jacobian_in_forward_mode_has_the_axis_first() {
    let f = bind("fn main(x: real[2]) -> real[40] { [x[0] * x[1] + i * x[0] for i in 0..40] }", &[]);
    let (mapped, mut outcome) = (f.map(2, &["x"]).unwrap(), Outcome::default());
    let at = [("x", json("[[1, 2], [3, 4]]"))];
    mapped.run(Request::Jacobian, &at, &mut outcome).unwrap();
    let want = [[1, 2], [3, 4]].into_iter().flat_map(|[a, b]| (0..40).flat_map(move |i| [b + i, a])).map(f64::from);
    assert_eq!(outcome.jacobian["x"], Array::new(&[2, 40, 2], want.collect::<Vec<_>>()).unwrap().into());
    assert_mentions(mapped.run(Request::SparseJacobian, &at, &mut outcome).unwrap_err(), &["cannot be mapped"]);
}

#[test]
fn zero_times_infinity_is_cured_in_its_row() {
    let f = bind("fn main(x: real, data k: real) -> real { k * sqrt(x) }", &[]);
    let (mapped, mut outcome) = (f.map(2, &["x", "k"]).unwrap(), Outcome::default());
    for warnings in [1, 0] {
        mapped.run(Request::Grad, &[("x", json("[4, 0]")), ("k", json("[1, 0]"))], &mut outcome).unwrap();
        assert_eq!((&outcome.gradient["x"], outcome.report.warnings.len()), (&json("[0.25, 0]"), warnings));
    }
}

#[test]
fn what_cannot_be_mapped_is_named() {
    let f = bind("fn main(x: real[2], k: int) -> real { k * sum(x) }", &[("x", "[1, 2]"), ("k", "2")]);
    assert_mentions(f.map(3, &["y"]).unwrap_err(), &["no parameter named `y`"]);
    assert_mentions(f.map(3, &["k"]).unwrap_err(), &["`k`", "static"]);
    assert_mentions(f.map(usize::MAX, &["x"]).unwrap_err(), &["at most"]);
    let run = |at: &[(&str, Value)]| f.map(3, &["x"]).unwrap().run(Request::Grad, at, &mut Outcome::default());
    assert_mentions(run(&[]).unwrap_err(), &["no value is given for `x`"]);
    assert_mentions(run(&[("x", json("[1, 2]"))]).unwrap_err(), &["`x` must be real[3, 2]"]);
}
