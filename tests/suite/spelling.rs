//! A program costs what its plain twin does, and gives the same numbers, however it is spelt.

use crate::fuzz::differential::assert_agrees;
use crate::fuzz::nests::{arguments, program};
use crate::properties::{bind, value_and_gradient};
use zipgrad::{Backend, Function, Options, Outcome, Report, Request, Rewrite, Tuning};

const HELPERS: &str = "fn set(a: real[k], i: int, e: real) -> real[k] { var c = a; c[i] = e; c }";

fn function(body: &str, tuning: Tuning) -> Function<'static> {
    let arguments = arguments(&mut fastrand::Rng::with_seed(1), [300, 19, 17]);
    bind(&(program(body) + HELPERS), &arguments, Options::new().backend(Backend::Vector).tuning(tuning))
}

fn report(function: &Function) -> Report {
    let mut outcome = Outcome::default();
    function.run(Request::Grad, &[], &mut outcome).unwrap();
    outcome.report
}

fn fires(function: &Function, rewrite: Rewrite) -> bool {
    function.rewrites().unwrap().0.contains(&rewrite)
}

/// Gives the function of the second spelling.
#[track_caller]
fn twins(plain: &str, other: &str) -> Function<'static> {
    let functions = [plain, other].map(|body| function(body, Tuning::default()));
    assert_agrees(other, &value_and_gradient(&functions[1]), &value_and_gradient(&functions[0]));
    let [least, found] =
        functions.each_ref().map(|each| report(each).flops).map(|it| it.primal + it.tangent + it.overhead);
    assert!(2 * found <= 3 * least, "{other} takes {found} flops, and its twin {least}");
    let [_, other] = functions;
    other
}

#[test]
fn invariant_work_runs_once() {
    for (work, user) in [
        ("logsumexp(s * u[j] for j in 0..n)", "sum(sin(u[i] - $) for i in 0..n)"),
        ("softmax(u)", "sum(sin($[i]) for i in 0..count[0] + n - 19)"),
        ("cholesky(a @ transpose(a) + eye(r))", "sum($[i % r, 0] * u[i] for i in 0..n)"),
        ("dot(u, u)", "sum(if x[i, 0] > 0 { sin($ * u[i]) } else { s } for i in 0..n)"),
        ("max(u)", "sum(if sin(u[i] * s) > 0 { s } else { sin($ * u[i]) } for i in 0..n)"),
        ("norm(u)", "sum(if i < 9 { s } else if u[i] > 0 { sin($ * u[i]) } else { 0 } for i in 0..n)"),
        ("dot(u, u)", "var t = s; for i in 0..n { if t < 0.9 { t = 0.5 * sin(t + $); } else { t = u[i]; } } t"),
    ] {
        let hoisted = twins(&format!("let once = {work}; {}", user.replace('$', "once")), &user.replace('$', work));
        assert!(fires(&hoisted, Rewrite::HoistWork), "{user}");
    }
    let (work, user) = ("logsumexp(u[j] for j in 0..n)", "sum(sin(u[i] - $) for i in 0..n)");
    twins(&format!("let once = {work}; {}", user.replace('$', "once")), &user.replace('$', work));
    twins("sum(exp(u[i]) for i in 0..n)", "sum(exp(u)[i] for i in 0..n)");
}

#[test]
fn work_that_no_trip_asks_for_causes_no_error_and_no_nan() {
    let (failing, undefined) = ("sum(u[at[j] + n] for j in 0..n)", "sum(sqrt(u - 2))");
    for (work, user, is_silent) in [
        (failing, "s + sum(if u[i] > 1 { $ } else { 0 } for i in 0..n)", true),
        (undefined, "s + sum(if u[i] * s > 1 { $ } else { 0 } for i in 0..n)", true),
        (undefined, "s + sum(u[i] * $ for i in n..at[0])", true),
        (failing, "var t = s; for i in 0..n { if t > 1 { t = $; } } t", true),
        (undefined, "var t = s; for i in 0..n { if t > 1 { t = $; } } t", false),
    ] {
        let [found, expected] = [&user.replace('$', work), "s"].map(|body| function(body, Tuning::default()));
        assert!(report(&found).warnings.is_empty() || !is_silent, "{user}");
        assert_eq!(value_and_gradient(&found), value_and_gradient(&expected), "{user}");
    }
}

#[test]
fn a_helper_changes_an_array_in_place() {
    let looped = |step: &str| format!("var c = u; for i in 0..n {{ {step} }} dot(c, sin(c))");
    for (plain, other) in [
        ("c[i] = sin(c[i] * s);", "c = set(c, i, sin(c[i] * s));"),
        ("c[at[i]] = sin(c[i]);", "c = set(c, at[i], sin(c[i]));"),
        ("c[i] = sin(c[0]); c[0] = s;", "c = set(set(c, i, sin(c[0])), 0, s);"),
    ] {
        assert!(fires(&twins(&looped(plain), &looped(other)), Rewrite::InPlace), "{other}");
    }
    // The old array is read after the copy has changed, or the copy after it has gone back.
    for step in
        ["let e = set(c, i, s); c = set(e, 0, sin(c[i]));", "var e = c; e[i] = s; c = e; c[0] = sin(e[0] + e[1]);"]
    {
        let [found, expected] = [Tuning::default(), Tuning::plain()].map(|tuning| function(&looped(step), tuning));
        assert!(!fires(&found, Rewrite::InPlace), "{step}");
        assert_agrees(step, &value_and_gradient(&found), &value_and_gradient(&expected));
    }
}
