//! The Rust API.

use crate::support::{assert_mentions, bind, json};
use std::time::Duration;
use zipgrad::{Arguments, Array, Cancel, ErrorKind, Options, Outcome, Program, Request, Stage, Value};

const SCALED: &str = "fn main(w: real[n], s: real, data x: real[n]) -> real { s * dot(w, x) }";
const ENDLESS: &str = "fn main(x: real) -> real { var y = x; while y > 0 { y += 1; } y }";

#[test]
fn new_values_hold_for_one_call_alone() {
    let f = bind(SCALED, &[("w", "[1, 2]"), ("s", "2"), ("x", "[3, 4]")]);
    assert_eq!(f.value(&[("x", json("[1, 0]")), ("s", 5.into())]).unwrap(), Value::Real(5.0));
    assert_eq!(f.value(&[]).unwrap(), Value::Real(22.0));
}

#[test]
fn a_parameter_that_was_not_bound_must_come_with_the_call() {
    let f = bind(SCALED, &[("x", "[3, 4]"), ("s", "1")]);
    assert_eq!(f.value(&[("w", (&[1.0, 1.0]).into())]).unwrap(), Value::Real(7.0));
    let error = f.value(&[]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Argument);
    assert_mentions(error, &["no value is given for `w`", "<program>:1:9"]);
    assert_mentions(f.show(Stage::Dag).unwrap(), &["digraph"]);
}

#[test]
fn values_that_do_not_fit_are_refused() {
    let text = "fn main(w: real[n, 2], k: int, at: int[2], on: bool) -> real { w[at[0], k] }";
    let f = bind(text, &[("w", "[[1, 2]]"), ("k", "1"), ("at", "[0.0, 0]"), ("on", "1")]);
    let error = |name, value| f.value(&[(name, json(value))]).unwrap_err();
    assert_mentions(error("w", "[[1], [2]]"), &["real[1, 2]", "[2, 1]"]);
    assert_mentions(error("w", "[[1, 2], [3]]"), &["w[0] is int[2] and w[1] is int[1]"]);
    assert_mentions(error("at", "[0, 0.5]"), &["`at[1]` must be an int", "0.5"]);
    assert_mentions(error("on", "2"), &["must be a bool"]);
    assert_mentions(error("k", "0"), &["compiled for `k` = 1", "bind the program again"]);
    assert_mentions(error("W", "0"), &["did you mean `w`"]);
    assert_eq!(error("at", "[7, 0]").kind(), ErrorKind::Run);
    assert_eq!(f.value(&[("w", json("[5, 6]")), ("k", 1.into())]).unwrap(), Value::Real(6.0));
    assert!(Array::new(&[2, 2], vec![0.0; 3]).is_err());
}

#[test]
fn tuples_ints_and_bools_go_in_and_come_out() {
    let text = "fn main(p: (real, int, real[2])) -> (real, int, bool[2]) {
        let (a, k, v) = p;
        (a * v[k], k + 1, [v[0] > 3, v[1] > 3])
    }";
    let f = bind(text, &[("p", "[2, 1, [3, 4]]")]);
    assert_eq!(f.value(&[]).unwrap().to_string(), "(8.0, 2, [false, true])");
    assert_eq!(f.jvp(&[], &[("p", json("[1, 0, [0, 1]]"))]).unwrap().1.to_string(), "(6.0, 0.0, [0.0, 0.0])");
    assert_eq!(f.vjp(&[], &json("[1, 9, [9, 9]]")).unwrap().1["p"].to_string(), "(4.0, 0.0, [0.0, 2.0])");
}

#[test]
fn wrt_chooses_among_all_real_parameters() {
    let program = Program::parse(SCALED).unwrap();
    let arguments = Arguments::new().set("w", &[1.0, 2.0]).set("s", 2.0).set("x", &[3.0, 4.0]);
    let f = program.bind(arguments.clone(), &Options::new().wrt(["x"])).unwrap();
    assert_eq!(serde_json::to_string(&f.value_and_grad(&[]).unwrap().1).unwrap(), r#"{"x":[2.0,4.0]}"#);
    assert_mentions(f.jvp(&[], &[("s", 1.0.into())]).unwrap_err(), &["no differentiated parameter named `s`"]);
    assert_mentions(program.bind(arguments, &Options::new().wrt(["y"])).unwrap_err(), &["`y`", "`w`, `s`, `x`"]);
}

#[test]
fn an_outcome_keeps_its_buffers() {
    let f = bind(SCALED, &[("w", "[1, 2]"), ("x", "[3, 4]")]);
    let (mut outcome, mut buffers) = (Outcome::default(), std::collections::HashSet::new());
    for s in (1..20).map(f64::from) {
        f.run(Request::Grad, &[("s", s.into())], &mut outcome).unwrap();
        let gradient = outcome.gradient["w"].as_reals().unwrap();
        assert_eq!(gradient, [3.0 * s, 4.0 * s]);
        buffers.insert(gradient.as_ptr());
    }
    assert_eq!(buffers.len(), 1);
    f.run(Request::Value, &[("s", 1.0.into())], &mut outcome).unwrap();
    assert!(outcome.gradient.get("w").is_none());
}

#[test]
fn threads_share_a_function_from_its_first_call() {
    let x: Vec<f64> = (0..5000).map(f64::from).collect();
    let arguments = Arguments::new().set("x", &x).set("w", vec![1.0; x.len()]);
    let f = &Program::parse(SCALED).unwrap().bind(arguments, &Options::new()).unwrap();
    std::thread::scope(|scope| {
        for s in (0..6).map(f64::from) {
            scope.spawn(move || {
                for _ in 0..20 {
                    let (value, gradient) = f.value_and_grad(&[("s", s.into())]).unwrap();
                    assert_eq!((value, gradient["w"].as_reals().unwrap()[4999]), (s * 12_497_500.0, s * 4999.0));
                }
            });
        }
    });
}

#[test]
fn a_call_ends_at_its_timeout_and_the_next_one_works() {
    let options = Options::new().timeout(Duration::from_secs(1));
    let f = Program::parse(ENDLESS).unwrap().bind(Arguments::new(), &options).unwrap();
    assert_eq!(f.value(&[("x", 1.0.into())]).unwrap_err().kind(), ErrorKind::TimedOut);
    assert_eq!(f.value(&[("x", (-1.0).into())]).unwrap(), Value::Real(-1.0));
}

#[test]
fn another_thread_cancels_a_running_call() {
    let cancel = Cancel::new();
    let f = Program::parse(ENDLESS).unwrap().bind(Arguments::new(), &Options::new().cancel(&cancel)).unwrap();
    f.prepare(Request::Value).unwrap();
    std::thread::scope(|scope| {
        let call = scope.spawn(|| f.value(&[("x", 1.0.into())]));
        std::thread::sleep(Duration::from_millis(20));
        cancel.cancel();
        assert_eq!(call.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
    });
    cancel.reset();
    assert!(f.value(&[("x", 0.0.into())]).is_ok());
}

#[test]
fn random_values_depend_on_the_seed_the_name_and_the_index_alone() {
    let program = Program::parse("fn main(a: real[n], b: real[n]) -> (real[n], real[n]) { (a, b) }").unwrap();
    let draw = |seed: u64, n: i64| {
        let f = program.bind(Arguments::new().random(seed).set("n", n), &Options::new()).unwrap();
        let Value::Tuple(arrays) = f.value(&[]).unwrap() else { panic!("not a tuple") };
        [0, 1].map(|at| arrays[at].as_reals().unwrap().to_vec())
    };
    let [a, b] = draw(1, 2000);
    assert_eq!(draw(1, 3), [&a[..3], &b[..3]]);
    assert!(a[0] != b[0] && a[0] != draw(2, 1)[0][0]);
    assert!(a.iter().all(|&x| 0.0 < x && x < 1.0) && (a.iter().sum::<f64>() - 1000.0).abs() < 50.0);
}

#[test]
fn the_gradient_check_tells_right_from_wrong() {
    let error = |body: &str, x: &str| {
        bind(&format!("fn main(x: real[n]) -> real {{ {body} }}"), &[("x", x)]).check_gradient(&[]).unwrap()
    };
    assert!(error("sum(sin(x) * exp(x))", "[0.3, -2, 0, 5]") < 1e-8);
    assert!(error("1e6 + log(x[0]) * x[1]", "[1e-9, 1e9]") < 1e-8);
    assert!(error("1 + sum((x - 2) ^ 4)", "[2, 2]") < 1e-5);
    assert!(error("sum(x * x) + 0.001 * stop_gradient(x[0])", "[1, 2]") > 1e-5);
    assert!(error("sqrt(x[0])", "[-1]").is_nan());
}
