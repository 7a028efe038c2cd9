use super::{gives, program, run};

const INF: f64 = f64::INFINITY;

#[test]
fn numbers_and_operators() {
    gives("[1., .5, 2e-3, 1.e1, 1E+2]", &[1.0, 0.5, 0.002, 10.0, 100.0]);
    gives("[-2 ^ 2, 2 ^ -1, 2 ** 3 ^ 2, 7 / 2, 8 / 2 / 2, 1 - 2 - 3, --s]", &[-4.0, 0.5, 512.0, 3.5, 2.0, -4.0, 1.0]);
    gives(
        "[-7 // k[1], -7 % k[2], 7 % -k[2], abs(-k[1]), int(-s * 2.9), int(s > 0)]",
        &[-4.0, 2.0, -2.0, 2.0, -2.0, 1.0],
    );
    gives("[int(not s > 2 and s > 3), int(true or false and false), int((s > 0) == true)]", &[0.0, 1.0, 1.0]);
    gives("let θ_1 = s; # a comment\r\n sum(θ_1 for i in 1 + 1..n + 1,)", &[2.0]);
}

#[test]
fn a_block_or_an_if_may_start_an_expression_or_be_a_statement() {
    gives("if s > 0 { 2 } else { 3 } * 5", &[10.0]);
    gives("var t = 0.0; if s > 0 { t = 2; } -t", &[-2.0]);
    gives("var t = 0.0; for i in 0..n { t += 1 } { t *= 2; } [t, s]", &[6.0, 1.0]);
}

#[test]
fn only_the_arm_taken_counts() {
    gives("sum(if i + 1 < n and x[i + 1] > 2 { 1 } else { 0.5 } for i in 0..n)", &[2.0]);
    gives("if s > 5 { x[7] + 1 // 0 } else if s > 0 or x[-1] > 0 { 4 } else { 5 }", &[4.0]);
    gives("if n == 2 { dot([1, 2], [1, 2, 3]) } else { sum(if n == 3 { [1, 2, 3] } else { [1] }) }", &[6.0]);
    gives("var c = 0; let b = s > 2 and { c += 1; true }; let d = s > 0 and { c += 10; true }; c", &[10.0]);
}

#[test]
fn ints_become_reals() {
    gives("var t = if n == 3 { 1 } else { 0.5 }; t += 0.5; t", &[1.5]);
    gives("let f = |v| { var t = if n == 3 { 1 } else { v }; t += v; t }; x[f(1)] + f(0.5)", &[4.5]);
    gives("let (a, b): (real, real[n]) = (1, k); var c = b; c[0] = a / 2; c", &[0.5, 2.0, 3.0]);
    gives("let (a, b) = if s > 0 { (1, k) } else { (s, x) }; a + b / 2", &[1.5, 2.0, 2.5]);
    gives("f(|i| 2) WITH fn f(g: fn(real) -> real) -> real { var t = g(1); t /= 4; t }", &[0.5]);
}

#[test]
fn arrays_are_values() {
    gives("var a = x; let b = a; let c = a * 2; a[0] = 9; a + b + c + x", &[13.0, 10.0, 15.0]);
    gives("var a = m; let row = a[0]; a[0] = a[2]; a[1][1] = 0; row + a[0] + a[1]", &[9.0, 8.0]);
    gives("var a = x; a = [a[n - 1 - i] for i in 0..n]; a", &[3.0, 2.0, 1.0]);
    gives("var a = x; a += [sum(a) for i in 0..n]; a -= 1; a /= 2; a", &[3.0, 3.5, 4.0]);
    gives("var a = m; a = [a[2], a[0], a[1]]; a[1] = [a[1, 1 - j] for j in 0..2]; a[1] + a[2]", &[5.0, 5.0]);
    gives("var a = x; a + { a[0] = 10; a }", &[11.0, 4.0, 6.0]);
    gives("var a = x; let f = |i| a[i]; a[0] = 10; f(0)", &[1.0]);
    gives("var a = x; let b = id(a); a[0] = 10; b WITH fn id(v: real[n]) -> real[n] { v }", &[1.0, 2.0, 3.0]);
    let swap = "fn swap(t: (real[n], real[n])) -> (real[n], real[n]) { let (a, b) = t; (b, a) }";
    gives(&format!("var t = (x, 2 * x); t = swap(t); let (a, b) = t; a - b WITH {swap}"), &[1.0, 2.0, 3.0]);
    assert_eq!(
        run(&program("(real[n], real[n], real[2])", "let y = -x; (y, y, m[1])")).unwrap()[3..],
        [-1., -2., -3., 3., 4.]
    );
}

#[test]
fn loops() {
    gives("var t = 10.0; for i in 0..n { if x[i] > 1 { t -= x[i]; } t += 1; } t", &[8.0]);
    gives("var a = x; for i in 1..n { a[i] += a[i - 1]; } a", &[1.0, 3.0, 6.0]);
    gives("var c = [0, 0]; for i in 0..n { c[k[i] % 2] += 1; } c", &[1.0, 2.0]);
    gives("var (a, b) = (s, 0); while a < 20 { a *= 3; b += 1; } [a, b]", &[27.0, 3.0]);
    gives("var t = 0.0; for i in 5..k[0] { t = 1; } while false { t = 2; } t", &[0.0]);
}

#[test]
fn ties_and_nans_among_terms_that_are_not_stored() {
    gives("grad(|v| min(v[i] for i in 0..k[2]), [2, s, s])", &[0.0, 0.5, 0.5]);
    // Two winners in one row and one in each of the others.
    for rows in ["0..n", "0..k[2]"] {
        let best = format!("grad(|v| max(v[j] for i in {rows} for j in 0..i + 1), [s, 0, s])");
        gives(&best, &[0.75, 0.0, 0.25]);
    }
    gives("grad(|v| max(v[i] * j for i in 1..n for j in 1..i), [9.0, 8, 7])", &[0.0, 0.0, 1.0]);
    let first = |name: &str, terms: &str| format!("let v = {terms}; {name}(v[i] for i in k[0]..k[2] + 1)");
    gives(&first("argmax", "[9, s, 2, 2]"), &[2.0]);
    gives(&first("argmax", "[9, -inf, -inf, -inf]"), &[1.0]);
    gives(&first("argmin", "[0, s, log(-s), log(-s)]"), &[2.0]);
}

#[test]
fn reductions() {
    gives(
        "[sum(m), prod(m), max(m), min(k), sum(i * j for i in 0..n for j in 0..k[i])]",
        &[21.0, 720.0, 6.0, 1.0, 7.0],
    );
    gives("sum(m[i] * i for i in 0..n) + sum([i, k[j]] for i in 0..n for j in 0..i)", &[18.0, 20.0]);
    gives(
        "[argmax(min(x[i], 2) for i in 1..n), argmin(-x[i] for i in k[0]..k[2]), argmin([2, 1, 1])]",
        &[1.0, 2.0, 1.0],
    );
    gives("[max(x[j] for i in 0..n for j in 0..i), max(k[j] for i in 0..n for j in 0..i)]", &[2.0, 2.0]);
    gives("[logsumexp(log(x)), logsumexp([1000, 1000]) - 1000, logsumexp([inf, s])]", &[6f64.ln(), 2f64.ln(), INF]);
    for range in ["0..0", "k[1]..k[0]"] {
        let all = ["sum", "prod", "max", "min", "logsumexp"].map(|name| format!("{name}(s for i in {range})"));
        gives(&format!("[{}]", all.join(", ")), &[0.0, 1.0, -INF, INF, -INF]);
    }
}

#[test]
fn ints_computed_from_static_ints_are_static() {
    let length = |size: &str, functions: &str| format!("len([s for i in 0..{size}]) WITH {functions}");
    gives(&length("f(n)", "fn f(n: int) -> int { if n == 0 { 1 } else { n * f(n - 1) } }"), &[6.0]);
    gives(&length("int(2 ^ n / 2)", ""), &[4.0]);
    gives(&length("sum(j for j in 0..n + 1) + max([1, n])", ""), &[9.0]);
    gives(&length("{ var p = 1; while p < n { p *= 2; } p }", ""), &[4.0]);
    gives(&length("{ let widths = [[4, 5], [6, n]]; widths[1, 0] }", ""), &[6.0]);
    gives("sum([x[j] for j in i..i + 2] for i in 0..n - 1)", &[3.0, 5.0]);
    gives("var w = [1, 2]; w[0] = 2; x[w[0]]", &[3.0]);
    gives("f(n) WITH fn f(n: int) -> real { 1 + sum(f(n - 1) for i in 0..n) }", &[16.0]);
}

#[test]
fn functions_and_closures() {
    gives(
        "twice(sqrt, 16) + twice(|v| v * s + 1, 0) WITH fn twice(f: fn(real) -> real, v: real) -> real { f(f(v)) }",
        &[4.0],
    );
    gives("both(|v| sum(v), x) WITH fn both(f: fn(real[d]) -> real, v: real[n]) -> real { f(v) + f([1, 1]) }", &[8.0]);
    gives("let pi = 3; let data = 1; sin(pi) + data WITH fn sin(v: real) -> real { v }", &[4.0]);
}

#[test]
fn derivatives_inside_a_program() {
    gives("grad(|v| dot(v, v), m[1])", &[6.0, 8.0]);
    gives("jvp(|v| v * x, x, k)", &[1.0, 4.0, 9.0]);
    gives("jvp(|v| v, x, 2 * x) + jvp(|v| x, x, x)", &[2.0, 4.0, 6.0]);
    gives("let (a, b) = grad(|(p, q)| p * sum(q), (2, x)); a + b", &[8.0, 8.0, 8.0]);
    gives("[grad(|a| a * grad(|b| a + b, s), s), grad(|a| grad(|b| b ^ 3, a), 2), grad(|a| 1, s)]", &[1.0, 12.0, 0.0]);
    gives("grad(max, [s, 0, s]) + grad(prod, [0, 2, 3])", &[6.5, 0.0, 0.5]);
    gives("grad(|v| max(v[i] for i in 0..k[2]), [s, 0, s]) + grad(logsumexp, [0, -inf, 0])", &[1.0, 0.0, 1.0]);
}

#[test]
fn the_examples_in_the_manual_compile() {
    let examples: Vec<_> = include_str!("../../../../docs/language.md").split("```zg\n").skip(1).collect();
    assert!(!examples.is_empty());
    for (text, _) in examples.iter().filter_map(|example| example.split_once("```")) {
        super::elaborate(&Default::default(), text, &[("n", 3), ("d", 3), ("steps", 2)]).unwrap();
    }
}
