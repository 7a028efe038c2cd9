//! NaNs and infinities: the careful rerun, and the warnings.

use crate::support::assert_mentions;
use zipgrad::{Arguments, Array, Backend, Function, Mode, Options, Outcome, Program, Request, Value};

fn bind(text: &str, x: &[f64], mode: Mode) -> Function<'static> {
    let arguments = Arguments::new().set("x", x.to_vec());
    Program::parse_named("f.zg", text).unwrap().bind(arguments, &Options::new().mode(mode)).unwrap()
}

fn run(function: &Function, request: Request, at: &[(&str, Value)]) -> Outcome {
    let mut outcome = Outcome::default();
    function.run(request, at, &mut outcome).unwrap();
    outcome
}

/// In both modes, the gradient of `body` at `x` has one warning, with these words. Gives the gradient.
#[track_caller]
fn check(body: &str, x: &[f64], words: &[&str]) -> Vec<f64> {
    let [zipped, _] = [Mode::Zipped, Mode::Unzipped].map(|mode| {
        let function = bind(&format!("fn main(x: real[n]) -> real {{\n{body}\n}}"), x, mode);
        let outcome = run(&function, Request::Grad, &[]);
        let [warning] = &outcome.report.warnings[..] else { panic!("{:#?}", outcome.report.warnings) };
        assert_mentions(warning, words);
        let again = run(&function, Request::Grad, &[]);
        assert_eq!(again.report.warnings, [""; 0]);
        assert_eq!(again.gradient["x"].to_string(), outcome.gradient["x"].to_string());
        outcome.gradient["x"].as_reals().unwrap().to_vec()
    });
    zipped
}

fn ones_but(changes: &[(usize, f64)]) -> Vec<f64> {
    let mut x = vec![1.0; 200];
    changes.iter().for_each(|&(at, value)| x[at] = value);
    x
}

#[test]
fn zero_times_an_infinite_partial_is_zero_in_either_order() {
    let words = ["the derivative of `sqrt(0.0)` is inf", "taken as 0", "f.zg:2:"];
    assert_eq!(check("sqrt(dot(x, x))", &[0.0, 0.0], &words), [0.0, 0.0]);
    assert_eq!(check("x[1] * sqrt(x[0])", &[0.0, 0.0], &words), [0.0, 0.0]);
    let gradient = check("sum(sqrt(x[i] ^ 2) for i in 0..n)", &ones_but(&[(150, 0.0)]), &["`sqrt(0.0)`", "i = 150"]);
    assert_eq!(gradient, ones_but(&[(150, 0.0)]));
}

#[test]
fn the_first_operation_is_named_with_its_operands_and_indices() {
    let x = ones_but(&[(77, -4.0), (90, -9.0)]);
    check("sum(exp(sqrt(x[i])) for i in 0..n)", &x, &["`sqrt(-4.0)` is NaN, at i = 77", "f.zg:2:9"]);
    check(
        "sum(1 / (x[i] - j) for i in 0..3 for j in 0..2)",
        &[3.0, 1.0, 3.0],
        &["`1.0 / 0.0` is inf, at i = 1, j = 1"],
    );
    check("let y = [log(x[k]) for k in 70..n]; y[7] + y[0]", &x, &["`log(-4.0)`", "k = 77"]);
    check("var y = x[0]; for t in 0..99 { y = y * y; } y - y", &[10.0], &["is inf, at t = 8"]);
    check("var y = x[0]; while y > -1 { y = log(y); } y", &[0.9], &["`log(-0.10", "index 1"]);
}

#[test]
fn an_infinite_derivative_is_returned_and_explained() {
    let gradient = check("sum(sqrt(x[i]) for i in 0..n)", &[1.0, 0.0], &["derivative of `sqrt(0.0)` is inf, at i = 1"]);
    assert_eq!(gradient, [0.5, f64::INFINITY]);
}

#[test]
fn an_input_is_named_as_one() {
    check("sum(x)", &ones_but(&[(5, f64::NAN)]), &["the input `x[5]` is NaN", "f.zg:1:9"]);
    let program = Program::parse("fn main(a: real[2, 2]) -> real { sum(a) }").unwrap();
    let a = Array::new(&[2, 2], vec![0.0, 0.0, f64::INFINITY, 0.0]).unwrap();
    let function = program.bind(Arguments::new().set("a", a), &Options::new()).unwrap();
    assert_mentions(&run(&function, Request::Value, &[]).report.warnings[0], &["the input `a[1, 0]` is inf"]);
}

#[test]
fn what_never_reaches_a_result_is_not_blamed() {
    let x = ones_but(&[(3, f64::NEG_INFINITY), (9, -2.0)]);
    check("logsumexp(x) + max(x) + sqrt(x[9])", &x, &["`sqrt(-2.0)`"]);
    check("let c = sqrt(-x[0]); if c > 0 { 0.0 } else { log(x[9]) }", &x, &["`log(-2.0)`"]);
    let function = bind("fn main(x: real[n]) -> real { logsumexp(x) }", &x, Mode::Zipped);
    assert_eq!(run(&function, Request::Grad, &[]).report.warnings, [""; 0]);
    check("if x[0] > 0 { inf } else { x[0] }", &x, &["not finite", "constant"]);
}

#[test]
fn care_is_kept_where_it_was_needed_and_each_place_warns_once() {
    let text = "fn main(x: real[2]) -> real {\nsqrt(x[0] * x[0])\n+ (x[1] * x[1]) ^ 0.25\n}";
    let function = bind(text, &[1.0, 1.0], Mode::Zipped);
    let at = |x: [f64; 2]| run(&function, Request::Grad, &[("x", (&x).into())]);
    let ordinary = at([1.0, 1.0]).report;
    let first = at([0.0, 1.0]).report;
    assert!(first.flops.overhead > ordinary.flops.overhead && first.flops.primal == ordinary.flops.primal);
    assert_mentions(first.warnings.concat(), &["sqrt", "f.zg:2:"]);
    let second = at([0.0, 1.0]).report;
    assert_eq!((second.flops.overhead, second.warnings.len()), (ordinary.flops.overhead, 0));
    let both = at([0.0, 0.0]);
    assert_eq!((both.gradient["x"].as_reals(), both.report.warnings.len()), (Some(&[0.0, 0.0][..]), 1));
    assert_mentions(&both.report.warnings[0], &["0.0 ^ 0.25", "f.zg:3:"]);
    assert_eq!(at([0.0, 0.0]).report.flops.overhead, ordinary.flops.overhead);
}

/// Too many for the interpreter, so the probes alone find the cause.
fn many_but(changes: &[(usize, f64)]) -> Vec<f64> {
    let mut x = vec![1.0; 50_000];
    changes.iter().for_each(|&(at, value)| x[at] = value);
    x
}

#[test]
fn the_probes_of_a_large_program_name_the_first_cause() {
    let x = many_but(&[(31_000, -4.0), (49_999, -9.0)]);
    check("sum(exp(sqrt(x[i])) for i in 0..n)", &x, &["`sqrt(-4.0)` is NaN, at i = 31000", "f.zg:2:9"]);
    check("let y = [log(x[k]) for k in 70..n]; y[7] + sum(y)", &x, &["`log(-4.0)`", "k = 31000"]);
    check("sum(x[i] / (x[i] + j) for i in 0..n for j in 0..5)", &x, &["`(-4.0) / 0.0` is -inf, at i = 31000, j = 4"]);
    check("var y = 0.0; for t in 0..n { y = 0.5 * y + log(x[t]); } y", &x, &["`log(-4.0)` is NaN, at t = 31000"]);
    check("var y = 1.5; for t in 0..n { y = y * y * x[0]; } y", &x, &["is inf, at t = 10"]);
    check("sum(sqrt(x[i] + 9) for i in 0..n)", &x, &["derivative of `sqrt(0.0)` is inf, at i = 49999"]);
    check("sum(sin(x))", &many_but(&[(40_000, f64::NAN)]), &["the input `x[40000]` is NaN"]);
    check(
        "logsumexp(log(stop_gradient(x) + 9)) + sqrt(x[31000])",
        &x,
        &["finite: `sqrt(-4.0)` is NaN", "also, `log(0.0)` is -inf"],
    );
}

#[test]
fn a_large_program_is_cured_in_lanes_and_in_products() {
    let x = many_but(&[(49_999, 0.0)]);
    assert_eq!(check("sum(sqrt(x[i] ^ 2) for i in 0..n)", &x, &["`sqrt(0.0)`", "i = 49999", "limit may differ"]), x);
    // The first 400 numbers are a matrix, and the last row is zero.
    let x = many_but(&(49_980..50_000).map(|at| (at, 0.0)).collect::<Vec<_>>());
    let body = "sum({ let z = [sin(x[20 * i + j]) for j in 0..20];
        sum(sqrt(sum(x[20 * k + j] * z[j] for j in 0..20)) for k in 0..20) } for i in 2400..2500)";
    let gradient = check(&format!("{body} + x[49999]"), &x, &["derivative of `sqrt(0.0)` is inf, at i = 2499"]);
    assert!(gradient[..400].iter().all(|slope| (slope - 99.0 * (1f64.sin() / 80.0).sqrt()).abs() < 1e-10));
}

#[test]
fn early_pullback_gives_way_where_the_seed_would_overflow_or_underflow() {
    for (w, x, shift) in [(0.0695, 1e4, 0.0), (1.0, 1e-25, -700.0), (1.0, 1e-280, -80.0)] {
        let text = "fn main(w: real, data x: real[n], data shift: real) -> real { log(sum(exp(w * x + shift))) }";
        let arguments = Arguments::new().set("w", w).set("x", vec![x; 3000]).set("shift", shift);
        let function = Program::parse(text).unwrap().bind(arguments, &Options::new()).unwrap();
        let [first, second] = [0; 2].map(|_| run(&function, Request::Grad, &[]));
        for outcome in [&first, &second] {
            assert!((outcome.gradient["w"].as_real().unwrap() / x - 1.0).abs() < 1e-12, "{:?}", outcome.gradient);
            assert_eq!(outcome.report.warnings, [""; 0]);
        }
        assert!(second.report.flops.overhead < first.report.flops.overhead);
    }
}

#[test]
fn compiled_kernels_take_the_care_that_is_kept() {
    let program = Program::parse("fn main(x: real[n]) -> real { sum(sqrt(x ^ 2)) + sqrt(x[0] * x[0]) }").unwrap();
    let x = ones_but(&[(0, 0.0), (150, 0.0)]);
    let function =
        program.bind(Arguments::new().set("x", x.clone()), &Options::new().backend(Backend::Native)).unwrap();
    let [first, second] = [0; 2].map(|_| run(&function, Request::Grad, &[]));
    assert!(second.report.flops.overhead < first.report.flops.overhead && second.report.backend == Backend::Native);
    assert_eq!([first, second].map(|outcome| outcome.gradient["x"].as_reals() == Some(&x)), [true; 2]);
}

#[test]
fn the_search_can_be_switched_off_and_the_care_stays() {
    let program = Program::parse("fn main(x: real[n]) -> real { sqrt(dot(x, x)) + log(x[0] + 1) }").unwrap();
    let function = program.bind(Arguments::new().set("n", 2), &Options::new().explain_nans(false)).unwrap();
    let cured = run(&function, Request::Grad, &[("x", (&[0.0, 0.0]).into())]);
    assert_eq!(cured.gradient["x"].as_reals(), Some(&[1.0, 0.0][..]));
    assert_mentions(&cured.report.warnings[0], &["zero times an infinite or NaN derivative"]);
    assert_eq!(
        run(&function, Request::Value, &[("x", (&[-2.0, 0.0]).into())]).report.warnings,
        ["a result is not finite"]
    );
}

#[test]
fn every_request_takes_care() {
    let text = "fn main(x: real[n]) -> real { sqrt(dot(x, x)) }";
    let (tangent, cotangent) = ([("x", Value::from(vec![1.0, 2.0]))], Value::Real(2.0));
    let (jvp, vjp, hvp) = (Request::Jvp(&tangent), Request::Vjp(&cotangent), Request::Hvp(&tangent));
    for request in [Request::Value, jvp, vjp, hvp, Request::Jacobian, Request::SparseJacobian] {
        let warnings = run(&bind(text, &[f64::NAN, 0.0], Mode::Zipped), request, &[]).report.warnings;
        assert_eq!(warnings.len(), 1, "{request:?}: {warnings:#?}");
        assert_mentions(&warnings[0], &["`x[0]` is NaN"]);
        if !matches!(request, Request::Value) {
            let outcome = run(&bind(text, &[0.0, 0.0], Mode::Zipped), request, &[]);
            assert_mentions(outcome.report.warnings.concat(), &["derivative of `sqrt(0.0)`", "taken as 0"]);
            let Outcome { gradient, jvp, jacobian, sparse_jacobian, .. } = outcome;
            assert!(!format!("{gradient:?}{jvp:?}{jacobian:?}{sparse_jacobian:?}").contains("NaN"), "{request:?}");
        }
    }
}
