//! Reductions, running totals and sorts mean the same by blocks as in order.

use crate::fuzz::differential::assert_agrees;
use crate::generator::Argument;
use crate::properties::{bind, value_and_gradient};
use crate::support::assert_mentions;
use zipgrad::{Arguments, Backend, Options, Program, Tuning, Value};

const PARAMETERS: &str = "u: real[n], data at: int[n], data count: int[n]";

/// Rounding makes ties, and `count[0]` a range that depends on data.
const BODIES: &[&str] = &[
    "prod(1 + u[i] / n for i in 0..n)",
    "prod(1 + u / n) + prod(if i == n // 2 { u[i] - stop_gradient(u[i]) } else { 1 + u[i] / n } for i in 0..n)",
    "prod(1 + u[i] * u[j] / n for i in count[0]..n by 2 for j in 0..count[i])",
    "u[0] * sum(at) + u[1] * sum(at[j] - i for i in count[0]..n for j in 0..count[i])",
    "dot(sin(cumsum(u)), u) + sum(u * cumsum(count)) / n",
    "sum(sort(u)[i] * i for i in 0..3) + { let s = sort(round(4 * u) + u - stop_gradient(u)); sum(s[i] * sin(i) for i in 0..n) }",
    "{ let order = argsort(count); sum(u[order[i]] * sin(i) for i in 0..n) }",
    "max(round(2 * u[i]) + u[i] - stop_gradient(u[i]) for i in count[0]..n) + min(sin(u[i]) for i in count[0]..n - 1)",
    "u[argmax(round(2 * u[i]) for i in count[0]..n)] * u[argmin(u[i] for i in n - 1..count[0] by -1)]",
    "u[0] + max(u[1], max(u[i] for i in n..count[0])) + prod(u[i] for i in n..count[0]) + sum(i for i in n..count[0])",
];

fn assert_same_by_blocks(n: usize, tuning: &Tuning) {
    let mut rng = fastrand::Rng::with_seed(n as u64);
    let arguments = [("u", None), ("at", Some(n)), ("count", Some(4))];
    let arguments = arguments.map(|(name, below)| Argument::random(&mut rng, name, &[n], below));
    for body in BODIES {
        let text = format!("fn main({PARAMETERS}) -> real {{ {body} }}");
        let run = |tuning: Tuning| {
            value_and_gradient(&bind(
                &text,
                &arguments,
                Options::new().backend(Backend::Vector).threads(2).tuning(tuning),
            ))
        };
        let in_order = run(Tuning { blocked_trips: usize::MAX, block_trips: 1 << 40, ..Tuning::default() });
        assert_agrees(body, &run(Tuning { is_strict: true, ..tuning.clone() }), &in_order);
    }
}

#[test]
fn short_blocks_end_anywhere() {
    for (n, block_trips) in [(7, 1), (12, 3), (67, 2), (200, 3)] {
        assert_same_by_blocks(n, &Tuning { blocked_trips: 4, block_trips, is_checked: true, ..Tuning::default() });
    }
}

#[test]
fn long_vectors_take_the_usual_blocks() {
    assert_same_by_blocks(33_001, &Tuning::default());
}

fn by_blocks(text: &str, a: impl Into<Value<'static>>) -> Result<Value<'static>, zipgrad::Error> {
    let options = Options::new().tuning(Tuning { blocked_trips: 4, block_trips: 2, ..Tuning::default() });
    Program::parse(text).unwrap().bind(Arguments::new().set("a", a), &options)?.value(&[])
}

#[test]
fn ints_overflow_just_where_they_would_in_order() {
    for body in ["sum(a)", "cumsum(a)[n - 1]"] {
        let text = format!("fn main(data a: int[n]) -> int {{ {body} }}");
        let total = by_blocks(&text, vec![-i64::MAX, 0, i64::MAX, i64::MAX, -5, 1]).unwrap();
        assert_eq!(total, Value::from(i64::MAX - 4));
        assert_mentions(by_blocks(&text, vec![0, i64::MAX, 1, -2, 0, 0]).unwrap_err(), &["+ 1 overflows"]);
    }
}

#[test]
fn a_sort_by_blocks_is_stable_and_puts_nan_last() {
    let keys = vec![2.0, f64::NAN, 1.0, 2.0, -0.0, f64::NAN, 0.0, 1.0, f64::INFINITY, 2.0, 0.0];
    let order = by_blocks("fn main(a: real[n]) -> int[n] { argsort(a) }", keys).unwrap();
    assert_eq!(order, Value::from(vec![4i64, 6, 10, 2, 7, 0, 3, 9, 8, 1, 5]));
}
