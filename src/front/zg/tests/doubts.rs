use crate::front::zg::Module;

/// Each warning's message, and the text that it points at.
#[track_caller]
fn warns(body: &str, expected: &[(&str, &str)]) {
    let (body, functions) = body.split_once(" WITH ").unwrap_or((body, ""));
    let text = format!("fn main(a: real, t: real, data x: real[n]) -> real {{ {body} }} {functions}");
    let found = Module::parse(&text).unwrap().doubts("main").unwrap();
    let place = |at: usize| &text[found[at].span.start as usize..found[at].span.end as usize];
    assert_eq!(found.len(), expected.len(), "{body}: {found:?}");
    for (at, (words, text)) in expected.iter().enumerate() {
        assert!(found[at].message.contains(words) && place(at) == *text, "{body}: {:?}", found[at]);
    }
}

const NEWTON: &str = "var r = 1.0; while abs(r * r - a) > 1e-9 { r = (r + a / r) / 2; }";

#[test]
fn a_parameter_that_is_only_compared() {
    let only = [("only through comparisons", "t")];
    warns("sum(where(x > t, a, 0))", &only);
    warns(
        "var c = 0.0; for i in 0..n { if above(x[i], t) { c += a; } } c WITH fn above(u: real, v: real) -> bool { u > v }",
        &only,
    );
    warns("let (p, q) = (a, t); let f = |v| floor(v * q); p * x[int(f(2))]", &only);
    warns("sum(max(x - t, 0)) + if a > 0 { a } else { 0 }", &[]);
    warns("a + int(stop_gradient(t) > 0)", &[]);
    warns(
        "a * snap(t) WITH fn snap(z: real) -> real { round(z) } derivative snap(z: real, dz: real) -> real { dz }",
        &[],
    );
}

#[test]
fn equality_on_a_differentiated_real() {
    let sinc = "fn f(v: real) -> real { if v == 0 { 1 } else { sin(v) / v } }";
    warns(&format!("f(x[0]) * f(a) WITH {sinc}"), &[("equality", "v == 0")]);
    warns(&format!("a * f(x[0]) + if f(x[1]) != 1 or argmax(a * x) == 0 {{ t }} else {{ 0 }} WITH {sinc}"), &[]);
}

#[test]
fn a_while_that_stops_on_one() {
    warns(&format!("{NEWTON} r"), &[("`while`", "abs(r * r - a) > 1e-9")]);
    warns("var (r, go) = (a, true); while go { r /= 2; if r < 1 { go = false; } } r", &[("`while`", "go")]);
    warns(&format!("{NEWTON} implicit(|v| v * v - a, r)"), &[]);
    warns(
        &format!("f(a) WITH fn f(a: real) -> real {{ {NEWTON} r }} derivative f(a: real, da: real) -> real {{ da }}"),
        &[],
    );
    warns("var r = a; if a > 0 { var i = 0; while i < n and x[i] > 0 { r *= a; i += 1; } } r", &[]);
}

#[test]
fn recursion_and_long_chains_end() {
    warns("f(a, n) WITH fn f(v: real, d: int) -> real { if d == 0 { v } else { f(v * v, d - 1) } }", &[]);
    warns(&format!("let f = |v| v * a; {} f(t)", "let f = |v| f(v) + f(v);".repeat(12)), &[]);
}
