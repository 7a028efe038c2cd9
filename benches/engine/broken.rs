//! Calls whose result is not finite, beside ordinary ones, on a million rows of which the last is the bad one.

use crate::timing::{Group, random_reals};
use criterion::Criterion;
use std::time::Instant;
use zipgrad::{Arguments, Array, Function, Options, Outcome, Program, Request, Value};

const ROWS: usize = 1_000_000;
const COLUMNS: usize = 10;

/// A name, the term of a sum over the rows, and a `y[i]` that breaks it.
const CASES: [(&str, &str, f64); 4] = [
    ("light", "log(y[i] * s)", -1.0),
    ("nan", "(dot(w, x[i]) - log(y[i] * s)) ^ 2", -1.0),
    ("infinity", "softplus(dot(w, x[i])) + exp(y[i] * s)", 1e4),
    ("zero_times_infinity", "sqrt((y[i] * s) ^ 2) * tanh(dot(w, x[i]))", 0.0),
];

struct Case {
    function: Function<'static>,
    /// Values of `y`.
    ordinary: Vec<f64>,
    broken: Vec<f64>,
}

impl Case {
    /// The function has been called often enough for `auto` to compile it.
    fn new(term: &str, bad: f64) -> Self {
        let parameters = "w: real[d], s: real, data x: real[n, d], data y: real[n]";
        let program =
            Program::parse(&format!("fn main({parameters}) -> real {{ sum({term} for i in 0..n) }}")).unwrap();
        let x = Array::new(&[ROWS, COLUMNS], random_reals(1, ROWS * COLUMNS)).unwrap();
        let function = program.bind(Arguments::new().set("x", x).random(1), &Options::new()).unwrap();
        let (ordinary, mut broken) = (random_reals(2, ROWS), random_reals(2, ROWS));
        broken[ROWS - 1] = bad;
        let (case, start) = (Self { function, ordinary, broken }, Instant::now());
        while start.elapsed().as_millis() < 600 {
            case.call(&case.ordinary);
        }
        case
    }

    fn call(&self, y: &[f64]) -> Outcome {
        let mut outcome = Outcome::default();
        self.function.run(Request::Grad, &[("y", Value::from(y))], &mut outcome).unwrap();
        outcome
    }
}

pub fn bench(criterion: &mut Criterion) {
    let mut group = Group::new(criterion, "broken");
    for (name, term, bad) in CASES {
        let set_up = || Case::new(term, bad);
        group.time((name, "ordinary"), set_up, |case| case.call(&case.ordinary));
        group.time_once((name, "first"), set_up, |case| {
            assert!(case.call(&case.broken).report.warnings[0].contains("i = 999999"))
        });
        group.time((name, "again"), set_up, |case| case.call(&case.broken));
    }
}
