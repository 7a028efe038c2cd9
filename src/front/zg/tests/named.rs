//! Named arrays that are fused, against the same programs with every name stored.

use super::{elaborate, program};
use crate::term::{self, Arena, Op};
use crate::tuning::Tuning;

/// The numbers or the error that `main` gives, the elements that it allocates, and the flops in its text.
fn outcome(body: &str, is_fused: bool) -> (Result<Vec<f64>, String>, usize, usize) {
    let arena = Arena::tuned(Tuning { fewest_rows: if is_fused { 2 } else { i64::MAX }, ..Tuning::default() });
    let function = elaborate(&arena, &program("real", body), &[("n", 6)]).expect(body).function;
    let input = |&param| {
        let ty = arena.type_of(param);
        (1..=ty.size() as u64).map(|k| if ty.is_real() { (k as f64).sin().to_bits() } else { k }).collect()
    };
    let results = term::evaluate(&arena, function, &function.params.iter().map(input).collect::<Vec<_>>());
    let (mut stored, mut flops) = (0, 0);
    function.walk(&mut |binding| match binding.op {
        Op::Alloc { .. } => stored += arena.type_of(binding.out()).size(),
        Op::Prim(prim) => flops += usize::from(prim.is_flop()),
        _ => {}
    });
    let numbers = results.map(|results| results.concat().into_iter().map(f64::from_bits).collect());
    (numbers.map_err(|error| error.message), stored, flops)
}

/// Gives the elements that the program stores with fusion, and without.
#[track_caller]
fn agree(body: &str) -> [usize; 2] {
    let (fused, plain) = (outcome(body, true), outcome(body, false));
    match (&fused.0, &plain.0) {
        (Ok(a), Ok(b)) => assert!((a[0] - b[0]).abs() <= 1e-12 * b[0].abs().max(1.0), "{body}\n{a:?} is not {b:?}"),
        (a, b) => assert_eq!(a, b, "{body}"),
    }
    [fused.1, plain.1]
}

#[test]
fn a_name_that_is_read_once_in_any_order_is_not_stored() {
    for body in [
        "let z = x * s; let e = exp(z); sum(e * z)",
        "let e = exp(x); sum(e[1..] - x[..n - 1])",
        "let e = exp(x); sum(e[.. by -1] * x)",
        "let e = exp(x); sum(e[..3] * e[3..])",
        "let e = exp(m); sum(transpose(e) * x)",
        "let e = transpose(m) * x; let f = e * e; sum(f)",
        "let z = m @ m[0] + s; let is_high = z > 0; sum(where(is_high, z, 0))",
        "let z = x * s; let c = cos(s); sum(z * c)",
        "sum({ let z = x * x[i]; sum(z * z) } for i in 0..n)",
    ] {
        let [fused, plain] = agree(body);
        assert!(fused == 0 && plain > 0, "{body} stores {fused}, and without fusion {plain}");
    }
}

#[test]
fn no_element_is_computed_twice() {
    for body in [
        "let e = x * s; sum(e[1..] - e[..n - 1])",
        "let e = x * s; sum((e - sum(e)) ^ 2)",
        "let e = m[0] * x[..2] + m; sum(e) / sum(e * m)",
    ] {
        let [fused, plain] = agree(body);
        assert_eq!(fused, plain, "{body}");
        assert_eq!(outcome(body, true).2, outcome(body, false).2, "{body}");
    }
}

#[test]
fn a_name_that_other_code_reads_is_kept() {
    for body in [
        "let z = x * s; let e = exp(z); e[2] + sum(e)",
        "let z = x * s; let e = exp(z); sum(e[i] * i for i in 0..n)",
        "let z = x * s; let e = exp(z); sum(e[k - 1] * x)",
        "let z = x * s; let e = exp(z); sum(e[k[0]..k[0] + 2])",
        "let z = x * s; let e = exp(z); let f = |i| e[i]; f(1)",
        "sum(twice(x)) WITH fn twice(a: real[n]) -> real[n] { let b = a * 2; let c = b * b; c + 1 }",
    ] {
        let [fused, plain] = agree(body);
        assert!(0 < fused && fused < plain, "{body} stores {fused}, and without fusion {plain}");
    }
}

#[test]
fn a_name_keeps_its_errors_and_the_values_that_variables_had() {
    for body in [
        "let e = x[k] * s; sum(e[..2])",
        "let e = [x[k[i]] for i in 0..n] * s; s",
        "let e = s * (k * 4611686018427387904); s",
        "var v = x; let e = v * s; v[0] = 9; sum(e)",
        "var v = x; let e = x * s; let t = sum(e * v); v[0] = 9; t + sum(e)",
        "var v = x; let e = half(v); v[0] = 9; sum(e) WITH fn half(a: real[n]) -> real[n] { let b = a / 2; b }",
        "let e = exp(x); sum(where(x > 0, e * 2, x))",
    ] {
        let [fused, plain] = agree(body);
        assert_eq!(fused, plain, "{body}");
    }
}

#[test]
fn random_blocks_keep_their_values() {
    let (mut random, mut fused) = (fastrand::Rng::with_seed(12), 0);
    for _ in 0..300 {
        // Every name is a matrix like `m`.
        let (mut body, mut totals) = (String::from("var v = m; let a0 = m * s;"), Vec::new());
        for next in 1..random.usize(2..7) {
            let mut operand = || {
                let (a, b) = (random.usize(next.max(2) - 2..next), random.usize(..next));
                let forms = [
                    format!("a{a}"),
                    format!("a{a}[.. by -1]"),
                    format!("a{a}[.., .. by -1]"),
                    format!("a{a}[1]"),
                    format!("a{a}[.., ..1]"),
                    format!("reshape(transpose(a{a}), n, 2)"),
                    format!("transpose(reshape(a{a}, 2, n))"),
                    format!("a{a}[k - 1]"),
                    format!("sin(sum(a{a} * a{b}))"),
                    format!("where(a{a} > 0, a{b}, s)"),
                    "v".into(),
                ];
                forms[random.usize(..forms.len() + 4).saturating_sub(4)].clone()
            };
            body += &format!(" let a{next} = sin(m + {}) * {};", operand(), operand());
            if random.u8(..4) == 0 {
                body += &format!(" let t{next} = sum(a{next}[1..] * v[1..]); v[1, 1] = t{next};");
            }
            totals.retain(|_| random.u8(..4) == 0);
            totals.push(format!("sum(a{next} * m)"));
        }
        let [with, without] = agree(&format!("{body} {} + sum(v)", totals.join(" + ")));
        fused += usize::from(with < without);
    }
    assert!(fused > 100, "only {fused} programs were fused");
}
