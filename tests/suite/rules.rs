//! A program with rules has the derivatives of a twin that needs none.

use crate::support::{assert_mentions, bind, numbers};
use serde_json::json;
use zipgrad::{Arguments, Backend, Function, Mode, Options, Outcome, Program, Request, Stage};

fn random(text: &str, n: i64, options: &Options) -> Function<'static> {
    Program::parse(text).unwrap().bind(Arguments::new().set("n", n).random(3), options).unwrap()
}

/// The gradient, a `jvp` and an `hvp`, none of which may warn.
fn derivatives(f: &Function) -> Vec<f64> {
    let (direction, mut outcome) = (f.value_and_grad(&[]).unwrap().1, Outcome::default());
    let direction = direction.views();
    let results = [Request::Grad, Request::Jvp(&direction), Request::Hvp(&direction)].map(|request| {
        f.run(request, &[], &mut outcome).unwrap();
        assert_eq!(outcome.report.warnings, [""; 0]);
        json!([outcome.gradient, outcome.jvp.iter().collect::<Vec<_>>(), outcome.hvp])
    });
    numbers(&json!(results))
}

#[track_caller]
fn assert_twins(n: i64, shared: &str, ruled: &str, plain: &str) {
    let vector = Options::new().backend(Backend::Vector);
    let expected = derivatives(&random(&format!("{shared}\n{plain}"), n, &vector));
    for options in [vector.clone(), vector.clone().mode(Mode::Unzipped), vector.tape_budget(64)] {
        let found = derivatives(&random(&format!("{shared}\n{ruled}"), n, &options));
        assert_eq!(found.len(), expected.len());
        for (at, (found, expected)) in found.iter().zip(&expected).enumerate() {
            assert!((found - expected).abs() <= 1e-9 * (1.0 + expected.abs()), "number {at}: {found}, not {expected}");
        }
    }
}

fn warnings(f: &Function, request: Request) -> Vec<String> {
    let mut outcome = Outcome::default();
    f.run(request, &[], &mut outcome).unwrap();
    outcome.report.warnings
}

#[test]
fn rules_that_call_each_other_serve_the_fourth_derivative() {
    assert_twins(
        70,
        "fn main(x: real[n]) -> real { sum(grad(|y| y * grad(|z| s(z * x[i]) * z, y), x[i]) for i in 0..n) }",
        "fn s(x: real) -> real { stop_gradient(sin(x)) }
         fn c(x: real) -> real { stop_gradient(cos(x)) }
         derivative s(x: real, dx: real) -> real { c(x) * dx }
         derivative c(x: real, dx: real) -> real { -dx * s(x) }",
        "fn s(x: real) -> real { sin(x) }",
    );
}

#[test]
fn a_rule_takes_arrays_tuples_ints_and_data_in_a_time_loop() {
    let head = "(p: (real[n], real, int), k: int, data by: real";
    let body = "(exp(p * by * w) / k, sum(p) * w, j + 1)";
    assert_twins(
        20,
        "fn main(x: real[n], w: real) -> real {
             var u = x;
             var t = w;
             for step in 0..30 { let (v, s, j) = f((u, t, step), 3, 0.5); u = v; t = s / (n + j); }
             sum(u * x) + t
         }",
        &format!(
            "fn f{head}) -> (real[n], real, int) {{ let (p, w, j) = stop_gradient(p); {body} }}
             derivative f{head}, dp: (real[n], real, int)) -> (real[n], real, int) {{
                 let (y, s, i) = f(p, k, by);
                 let ((p, w, j), (dp, dw, dj)) = (p, dp);
                 var total = 0.0;
                 for at in 0..n {{ if p[at] < 1e9 {{ total += dp[at] * w + p[at] * dw; }} }}
                 (y * by * (dp * w + p * dw), total, 0)
             }}"
        ),
        &format!("fn f{head}) -> (real[n], real, int) {{ let (p, w, j) = p; {body} }}"),
    );
}

#[test]
fn a_rule_may_call_its_function_on_tangents_and_use_jvp() {
    assert_twins(
        5,
        "fn main(x: real[n]) -> real { sum(sin(f(x[i], g(x[0]))) for i in 0..n) }",
        "fn f(a: real, b: real) -> real { a * b }
         derivative f(a: real, b: real, da: real, db: real) -> real { f(da, b) + f(a, db) }
         fn g(a: real) -> real { stop_gradient(tanh(a)) }
         derivative g(a: real, da: real) -> real { jvp(tanh, a, da) }",
        "fn f(a: real, b: real) -> real { a * b }  fn g(a: real) -> real { tanh(a) }",
    );
}

const SYSTEMS: &str = "fn main(m: real[n, n], b: real[n]) -> real {
    var y = b;
    var a = m + 6 * eye(n);
    for step in 0..20 { y = sin(s(a, y)) + b; a[0, 1] += y[0] / 50; }
    dot(y, y)
}";
const FACTORISED: &str = "fn s(a: real[n, n], b: real[n]) -> real[n] { solve(a, b) }";
const ITERATED: &str = "var x = zeros(n); while norm(a @ x - b) > 1e-14 * norm(b) { x += (b - a @ x) / 7; }";

#[test]
fn a_solver_is_given_with_its_transpose() {
    let ruled = format!(
        "fn s(a: real[n, n], b: real[n]) -> real[n] {{ {ITERATED} x }}
         derivative s(a: real[n, n], b: real[n], da: real[n, n], db: real[n]) -> real[n] {{
             linear(|v| s(a, v), |w| s(transpose(a), w), db - da @ s(a, b))
         }}"
    );
    assert_twins(3, SYSTEMS, &ruled, FACTORISED);
}

#[test]
fn a_small_implicit_system_is_factorised() {
    let ruled = format!("fn s(a: real[n, n], b: real[n]) -> real[n] {{ {ITERATED} implicit(|y| a @ y - b, x) }}");
    assert_twins(3, SYSTEMS, &ruled, FACTORISED);
}

#[test]
fn a_large_implicit_system_is_iterated() {
    let shared = "fn main(p: real[n], c: real) -> real { sum(sin(root(p, c)) * p) }
        fn f(u: real[n], p: real[n], c: real) -> real[n] {
            [4 * u[i] + c * sin(u[(i + 1) % n]) - 0.5 * u[(i + n - 1) % n] - p[i] for i in 0..n]
        }";
    let root = |last| {
        format!(
            "fn root(p: real[n], c: real) -> real[n] {{ var x = p; for t in 0..40 {{ x -= f(x, p, c) / 4; }} {last} }}"
        )
    };
    assert_twins(210, shared, &root("implicit(|u| f(u, p, c), x)"), &root("x"));
}

#[test]
fn the_iteration_recovers_from_a_breakdown() {
    // The matrix is skew, so the first step of the first round divides by 0.
    let shared = "fn main(p: real[n]) -> real { sum(sin(root(p)) * p) }
        fn turn(u: real[n]) -> real[n] { [if i % 2 == 0 { u[i + 1] } else { -u[i - 1] } for i in 0..n] }";
    let root = |body| format!("fn root(p: real[n]) -> real[n] {{ {body} }}");
    assert_twins(202, shared, &root("implicit(|u| turn(u) - p, -turn(p))"), &root("-turn(p)"));
}

#[test]
fn a_transpose_that_clips_gets_each_cotangent_as_it_is() {
    // Early pullback would clip 1 and scale afterwards. Hoisting the inner sum would clip the total of its cotangents.
    let text = "fn main(x: real[n], c: real) -> real {
            exp(sum(clip(x[i]) for i in 0..n) / n) + 2 * n * sum(sum(clip(c) for j in 0..20) for i in 0..n)
        }
        fn clip(x: real) -> real { x }
        derivative clip(x: real, dx: real) -> real { linear(|v| v, |w| min(w, 0.5), dx) }";
    let n = 30_000;
    let arguments = Arguments::new().set("x", vec![0.0; n]).set("c", 1.0);
    let (_, gradient) =
        Program::parse(text).unwrap().bind(arguments, &Options::new()).unwrap().value_and_grad(&[]).unwrap();
    assert_eq!(gradient["x"].as_reals().unwrap()[7], 1.0 / n as f64);
    assert_eq!(gradient["c"].as_real(), Some(10.0 * n as f64));
}

#[test]
fn a_rule_sets_the_pattern_of_a_sparse_jacobian() {
    let text = "fn main(x: real[3]) -> real[3] { [snap(x[(i + 1) % 3]) for i in 0..3] }
        fn snap(z: real) -> real { round(z) }
        derivative snap(z: real, dz: real) -> real { linear(|v| 2 * v, |w| 2 * w, dz) }";
    let (_, sparse) = bind(text, &[("x", "[0.2, 1.4, 2.5]")]).sparse_jacobian(&[]).unwrap();
    assert_eq!((sparse["x"].cols(), sparse["x"].values()), (&[1, 2, 0][..], &[2.0; 3][..]));
}

#[test]
fn implicit_warns_once_of_a_point_that_is_no_root() {
    let text = "fn main(a: real[n]) -> real { sum(implicit(|x| x * x - a[i], 1.0) for i in 0..n) }";
    for backend in [Backend::Vector, Backend::Native] {
        let mut a = vec![1.0; 100];
        a[77] = 1.1;
        let f =
            Program::parse(text).unwrap().bind(Arguments::new().set("a", a), &Options::new().backend(backend)).unwrap();
        assert_mentions(warnings(&f, Request::Grad).concat(), &["far from 0", ":1:35"]);
        assert_eq!(warnings(&f, Request::Grad), [""; 0]);
        assert_eq!(f.value_and_grad(&[]).unwrap().1["a"].as_reals().unwrap(), [0.5; 100]);
    }
}

#[test]
fn implicit_warns_of_a_solve_that_fails() {
    let text = "fn main(p: real[n]) -> real { sum(implicit(|u| [(u[i] - p[i]) * min(i, 1) for i in 0..n], p)) }";
    let f = random(text, 201, &Options::new());
    assert_eq!(warnings(&f, Request::Value), [""; 0]);
    assert_mentions(warnings(&f, Request::Grad).concat(), &["did not converge"]);
}

#[test]
fn what_is_not_linear_is_refused_at_its_place() {
    let refusals = [
        ("z * (dz * dz)", "multiplies", ":2:6"),
        ("z / dz", "divides", ":2:1"),
        ("2 * sin(dz)", "not linear", ":2:5"),
        ("if dz > 0 { dz } else { 0 }", "compares", ":2:4"),
        ("dz + z", "joins", ":2:1"),
        ("max([dz, 2 * dz])", "linear", ":2:1"),
        ("cos(z)", "not 0", ":1:"),
        ("linear(|v| v, |w| w, z)", "not a tangent", ":2:1"),
        ("linear(|v| v * dz, |w| w, dz)", "captures", ":2:1"),
    ];
    for (body, cause, place) in refusals {
        let text = format!("fn main(z: real) -> real {{ z }} derivative main(z: real, dz: real) -> real {{\n{body} }}");
        assert_mentions(bind(&text, &[("z", "1.0")]).value_and_grad(&[]).unwrap_err(), &["linear", cause, place]);
    }
}

#[test]
fn a_rule_must_fit_its_function() {
    let f = "fn main(x: real[n], data c: real) -> real { c }";
    let rule = "derivative main(x: real[n], c: real, dx: real[n]) -> real { 0 }";
    let errors = [
        (format!("{f} derivative main(x: real[n], c: real) -> real {{ 0 }}"), "main(x: real[n], c: real, dx: real[n])"),
        (format!("{f} derivative main(x: real[n], c: real, dx: real) -> real {{ 0 }}"), "must be real[n]"),
        (format!("{f} {rule} {rule}"), "declared twice"),
        (format!("{f} derivative sin(x: real, dx: real) -> real {{ dx }}"), "no `fn`"),
        (
            "fn f(g: fn(real) -> real) -> real { 1 } derivative f(g: fn(real) -> real) -> real { 0 }".into(),
            "no tangent",
        ),
        ("fn main(x: real[2]) -> real[2] { implicit(|y| sum(y), x) }".into(), "one equation for each unknown"),
    ];
    for (text, words) in errors {
        assert_mentions(Program::parse(&text).unwrap_err(), &[words]);
    }
    let outside = bind("fn main(x: real) -> real { linear(|v| v, |w| w, x) }", &[("x", "1.0")]);
    assert_mentions(outside.value(&[]).unwrap_err(), &["from a `derivative`"]);
}

#[test]
fn a_nested_grad_has_the_mode_and_the_budget_of_the_call() {
    let run = |function: &str, options: Options| {
        let text = format!("fn main(w: real, data x: real[n]) -> real {{ grad(|v| {function}, w) }}");
        let (f, mut outcome) = (random(&text, 2000, &options), Outcome::default());
        f.run(Request::Value, &[], &mut outcome).unwrap();
        let slope = f.value_and_grad(&[]).unwrap().1["w"].as_real().unwrap();
        ([outcome.value.as_real().unwrap(), slope], f.show(Stage::Primal).unwrap(), outcome.report.flops.overhead)
    };
    let agree = |a: [f64; 2], b: [f64; 2]| (0..2).all(|k| (a[k] - b[k]).abs() <= 1e-10 * a[k].abs() && a[k] != 0.0);

    let rows = "sum(sin(v * x[i]) ^ 2 for i in 0..n)";
    let [zipped, unzipped] = [Mode::Zipped, Mode::Unzipped].map(|mode| run(rows, Options::new().mode(mode)));
    assert!(agree(zipped.0, unzipped.0));
    assert!(!zipped.1.contains("push") && unzipped.1.contains("push"), "only the unzipped one has a tape");

    let chain = "{ var y = v; for i in 0..n { y = sin(y * v + x[i]); } y }";
    let [roomy, tight] = [1 << 30, 2000].map(|budget| run(chain, Options::new().tape_budget(budget)));
    assert!(agree(roomy.0, tight.0));
    assert!(tight.2 >= roomy.2 + 2000, "the checkpointed loop runs again: {} against {}", tight.2, roomy.2);
}
