//! Programs of matrix operations and derivative rules, in loops, branches and nested derivatives.
//!
//! The reference evaluator runs expansions, so it judges the kernels. Finite differences judge the rules.

use super::campaign;
use super::differential::describe;
use crate::generator::Argument;
use crate::properties::{bind, differentiated, direction, dot, numbers, seeds_or, value, value_and_gradient};
use fastrand::Rng;
use zipgrad::{Backend, ByName, Function, Mode, Options, Stage, Tuning, Value};

/// Each takes a square matrix `m` of entries within 1, and is smooth and well conditioned there.
const MATRICES: &[&str] = &[
    "m @ a",
    "transpose(m) @ m / n",
    "(m @ b) @ transpose(b)",
    "re(complex(m, a) @ complex(a, m))",
    "[[sum(m[i, l] * a[l, j] for l in 0..n) for j in 0..n] for i in 0..n]",
    "{ var p = a; for i in 1..n { for l in 0..n { for j in 0..n { p[i, j] += m[l, i - 1] * m[l, j]; } } } p }",
    "cholesky(dominant(m))",
    "cholesky(transpose(dominant(m)))",
    "solve_lower(dominant(m), a)",
    "solve_upper(dominant(m), transpose(a))",
    "outer(solve_upper(transpose(dominant(m)), v), v)",
    "solve(shuffled(m), b) @ transpose(b)",
    "outer(v, solve(shuffled(m), m[0]))",
    "solve(shuffled(a), m + zeros(n, n)) + solve(shuffled(m), v + zeros(n, n))",
    "inverse(shuffled(m))",
    "m * logdet(shuffled(m))",
    "m + det(shuffled(m) / (n + 1))",
    "expm(m * 5 / n)",
    "{ let (factors, pivots, order) = lu(shuffled(m)); factors[order] }",
    "{ let (w, u) = eigh(spread(m)); u * sin(w) }",
    "{ let (w, u) = eigh(m); m + sum(sin(w)) }",
    "{ let (q, r) = qr(dominant(m)); q + r }",
    "{ let (q, r) = qr(concat(dominant(m), transpose(b))); q[..n] @ r + q[1..n + 1] }",
    "{ let (q, r) = qr(transpose(concat(dominant(m), transpose(b)))); q + r[.., k..] }",
    "{ let (u, s, vt) = svd(spread(m)); u + vt * s }",
    "{ let (u, s, vt) = svd(concat(spread(m), transpose(b))); u[k..] @ vt }",
    "{ let (u, s, vt) = svd(transpose(concat(spread(m), transpose(b)))); u + vt[.., k..] }",
    "{ let (u, s, vt) = svd(dominant(m)); m + sum(log(s)) }",
    "im(fft(m))",
    "re(ifft(complex(m, a) * fft(v)))",
    "by_rule(m, a)",
    "outer(v, by_transpose(dominant(m), v))",
    "outer(v, implicit(|y| dominant(m) @ y - v, stop_gradient(solve(dominant(m), v))))",
    "[[implicit(|y| log(y) - m[i, j], stop_gradient(exp(m[i, j]))) for j in 0..n] for i in 0..n]",
    "gammainc(2 + m, 3 + a)",
];

const HELPERS: &str = "
fn dominant(m: real[n, n]) -> real[n, n] { m + (n + 1) * eye(n) }
fn shuffled(m: real[n, n]) -> real[n, n] { dominant(m)[[(i + 2) % n for i in 0..n]] }
fn spread(m: real[n, n]) -> real[n, n] { m + diag([4.0 * (i + 2) for i in 0..n]) }
fn by_rule(m: real[n, n], a: real[n, n]) -> real[n, n] { stop_gradient(exp(m @ a / n)) }
derivative by_rule(m: real[n, n], a: real[n, n], dm: real[n, n], da: real[n, n]) -> real[n, n] {
    by_rule(m, a) * (dm @ a + m @ da) / n
}
fn by_transpose(m: real[n, n], v: real[n]) -> real[n] { stop_gradient(solve(m, v)) }
derivative by_transpose(m: real[n, n], v: real[n], dm: real[n, n], dv: real[n]) -> real[n] {
    linear(|t| by_transpose(m, t), |t| by_transpose(transpose(m), t), dv - dm @ by_transpose(m, v))
}
";

/// `F(e)` is a function of the matrix `e`.
const SETTINGS: &[&str] = &[
    "sum(F(a) * x)",
    "sum(F(F(a)) * x)",
    "sum(sum(F(a * t[i]) * x) for i in 0..len(t))",
    "sin(sum(sum(F(x * t[i]) * a) for i in 0..len(t)))",
    "sum(sin([sum(F(a * t[i])) for i in 0..len(t)]) * t)",
    "var s = a; for i in 0..3 { s = F(s); } sum(s * x)",
    "var s = a; let before = F(s); s[0, 0] = v[0]; sum(before * F(s))",
    "var s = a; var i = 0; while i < 2 { s[i] = F(s)[0]; i += 1; } sum(s * x)",
    "sum(if t[i] > 0 { sum(F(a * t[i])) } else { t[i] } for i in 0..len(t))",
    "sum(x * grad(|y| sum(F(y) * x), a))",
    "sum(jvp(|y| F(y), a, x))",
];

struct Case {
    text: String,
    arguments: Vec<Argument>,
    options: Options,
    tuning: Tuning,
}

impl Case {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (matrix, setting) = (MATRICES[seed as usize % MATRICES.len()], SETTINGS[rng.usize(..SETTINGS.len())]);
        let text = format!(
            "fn main(a: real[n, n], b: real[n, k], v: real[n], t: real[c], data x: real[n, n]) -> real {{
                let F = |m| sin({matrix});
                {setting}
            }}{HELPERS}"
        );
        let (n, k, c) = (rng.usize(2..=7), rng.usize(1..=3), rng.usize(1..=4));
        let shapes: [(_, &[usize]); 5] = [("a", &[n, n]), ("b", &[n, k]), ("v", &[n]), ("t", &[c]), ("x", &[n, n])];
        let arguments = shapes.map(|(name, dims)| Argument::random(&mut rng, name, dims, None)).into();
        let options = Options::new().backend(Backend::Vector);
        let options = match rng.u8(..5) {
            0 => options.mode(Mode::Unzipped),
            1 => options.tape_budget(64),
            _ => options,
        };
        Self { text, arguments, options, tuning: Tuning::shrunk(|choices| rng.usize(..choices)) }
    }

    fn bind(&self, options: Options, is_checked: bool) -> Function<'static> {
        bind(&self.text, &self.arguments, options.tuning(Tuning { is_checked, ..self.tuning.clone() }))
    }
}

fn flat<'v>(values: impl Iterator<Item = &'v Value<'static>>) -> Vec<f64> {
    values.flat_map(numbers).collect()
}

fn entries(by_name: &ByName) -> Vec<f64> {
    flat(by_name.iter().map(|(_, value)| value))
}

#[track_caller]
fn assert_near(what: &str, found: &[f64], expected: &[f64], tolerance: f64) {
    let largest = expected.iter().fold(1.0, |largest: f64, x| largest.max(x.abs()));
    assert_eq!(found.len(), expected.len());
    for (position, (a, b)) in found.iter().zip(expected).enumerate() {
        assert!((a - b).abs() <= tolerance * largest, "{what}: number {position} is {a}, not {b}");
    }
}

/// Gives the names of the operations that ran as kernels.
fn check(seed: u64) -> Vec<String> {
    const STEP: f64 = 1e-6;
    let case = Case::new(seed);
    let (checked, along) =
        (case.bind(case.options.clone(), true), direction(&case.arguments, &mut Rng::with_seed(seed)));
    let found = value_and_gradient(&checked);
    assert_near("the gradient", &found, &checked.reference_gradient().unwrap(), 1e-10);

    let [ahead, behind] = [STEP, -STEP].map(|step| {
        let moved = |(it, (_, by)): (&Argument, &(_, Value))| {
            (it.name, value(it, it.numbers.iter().zip(numbers(by)).map(|(x, by)| x + step * by).collect()))
        };
        checked.value_and_grad(&differentiated(&case.arguments).zip(&along).map(moved).collect::<Vec<_>>()).unwrap()
    });
    let slope = dot(&found[1..], &flat(along.iter().map(|(_, by)| by)));
    assert_near("the slope", &[slope], &[(ahead.0 - behind.0) / (2.0 * STEP)], 1e-5);
    match seed / MATRICES.len() as u64 % 3 {
        0 => {
            let change = entries(&ahead.1).into_iter().zip(entries(&behind.1)).map(|(a, b)| (a - b) / (2.0 * STEP));
            let product = entries(&checked.hvp(&[], &along).unwrap().2);
            assert_near("the Hessian's product", &product, &change.collect::<Vec<_>>(), 1e-5);
        }
        1 => assert_near("the tangent", &numbers(&checked.jvp(&[], &along).unwrap().1), &[slope], 1e-10),
        _ => {
            let backend = if seed.is_multiple_of(9) { Backend::Native } else { Backend::Vector };
            let threaded = case.bind(case.options.clone().threads(3).backend(backend), false);
            (1..=2).for_each(|call| assert!(value_and_gradient(&threaded) == found, "call {call} on three threads"));
        }
    }
    let kernels = checked.show(Stage::Kernels).unwrap();
    let name = |line: &str| Some(line.strip_prefix("operation ")?.split_once(": ")?.1.split_once(',')?.0.to_owned());
    kernels.lines().filter_map(name).collect()
}

#[test]
fn kernels_agree_with_expansions_and_rules_with_differences() {
    const SEEDS: u64 = 3 * MATRICES.len() as u64;
    let counts = campaign(0..SEEDS, check, |seed| {
        let Case { text, arguments, options, tuning } = Case::new(seed);
        format!("{}\n{:?}", describe(&text, &arguments), options.tuning(tuning))
    });
    if seeds_or(0..SEEDS).count() as u64 >= SEEDS {
        let all = "contract solve_lower solve_upper solve solve_transposed cholesky lu logdet eigh qr svd fft ifft";
        all.split(' ').for_each(|name| assert!(counts.contains_key(name), "no kernel of `{name}` ran"));
    }
}
