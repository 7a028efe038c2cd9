//! What each operation means, at its edges and at the sizes of its kernels. `fuzz::operations` covers the derivatives.

use crate::generator::Argument;
use crate::properties::{self, numbers, value_and_gradient};
use crate::support::{assert_mentions, bind};
use fastrand::Rng;
use zipgrad::{Arguments, Array, Backend, Function, Options, Outcome, Program, Request, Stage};

fn random(text: &str, shapes: &[(&'static str, &[usize])], options: Options) -> Function<'static> {
    let mut rng = Rng::with_seed(7);
    let arguments: Vec<_> = shapes.iter().map(|(name, dims)| Argument::random(&mut rng, name, dims, None)).collect();
    properties::bind(text, &arguments, options)
}

fn on_matrix(body: &str, rows: &[Vec<f64>]) -> Function<'static> {
    let text = format!("fn main(a: real[m, n]) -> real {{\n{body}\n}}");
    let matrix = Array::new(&[rows.len(), rows.first().map_or(0, Vec::len)], rows.concat()).unwrap();
    Program::parse_named("f.zg", &text).unwrap().bind(Arguments::new().set("a", matrix), &Options::new()).unwrap()
}

fn table(m: usize, n: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<Vec<f64>> {
    (0..m).map(|i| (0..n).map(|j| entry(i, j)).collect()).collect()
}

fn scattered(i: usize, j: usize) -> f64 {
    Rng::with_seed((1000 * i + j) as u64).f64() - 0.5
}

fn diagonal(entries: &[f64]) -> Vec<Vec<f64>> {
    table(entries.len(), entries.len(), |i, j| if i == j { entries[i] } else { 0.0 })
}

fn value(function: &Function) -> f64 {
    numbers(&function.value(&[]).unwrap())[0]
}

fn gradient(function: &Function) -> Outcome {
    let mut outcome = Outcome::default();
    function.run(Request::Grad, &[], &mut outcome).unwrap();
    outcome
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64]) {
    let largest = expected.iter().fold(1.0, |largest: f64, x| largest.max(x.abs()));
    assert!(found.len() == expected.len(), "{found:?} is not {expected:?}");
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-11 * largest), "{found:?} is not {expected:?}");
}

/// Unrolled, and by a kernel with several leaves.
const ORDERS: [usize; 2] = [3, 37];

#[test]
fn each_result_meets_its_definition() {
    const RESIDUALS: &str = "
        let s = a @ transpose(a) + eye(n);
        let l = cholesky(s);
        let (factors, pivots, order) = lu(a);
        let lower = [[if j < i { factors[i, j] } else { 0.0 } for j in 0..n] for i in 0..n];
        let (w, v) = eigh(s);
        let y = fft(a[0]);
        let angles = [[-2 * pi * (j * k % n) / n for j in 0..n] for k in 0..n];
        max([
            max(abs(l @ transpose(l) - s)),
            max(abs(l @ solve_lower(l, a) - a)),
            max(abs(transpose(l) @ solve_upper(transpose(l), a[0]) - a[0])),
            max(abs((lower + eye(n)) @ (factors - lower) - a[order])),
            max(abs(a @ solve(a, s) - s)),
            max(abs(inverse(a) @ a - eye(n))),
            abs(logdet(s) - 2 * sum(log(diag(l)))),
            abs(det(s) / prod(diag(l)) ^ 2 - 1) + abs(det(-a) / det(transpose(a)) + 1),
            max(abs((v * w) @ transpose(v) - s)) + max(max(w[..n - 1] - w[1..]), 0),
            max(abs(expm(-s) - (v * exp(-w)) @ transpose(v))),
            max(abs(y - exp(complex(0, angles)) @ a[0])) + max(abs(ifft(y) - a[0])),
        ])";
    for n in ORDERS {
        let residual = value(&on_matrix(RESIDUALS, &table(n, n, scattered)));
        assert!(residual < 1e-10, "{residual} at order {n}");
    }
}

#[test]
fn qr_and_svd_are_orthonormal_at_any_shape_rank_and_scale() {
    const RESIDUALS: &str = "
        let (k, size) = (min(m, n), max(max(abs(a)), 1e-300));
        let (q, r) = qr(a);
        let (u, s, vt) = svd(a);
        max(abs(q @ r - a)) / size + sum(abs(r[i, j]) for i in 0..k for j in 0..i)
            + max(abs((u * s) @ vt - a)) / size + max(max(s[1..] - s[..k - 1]), 0) / size + max(-min(s), 0)
            + max(abs(transpose(q) @ q - eye(k)) + abs(transpose(u) @ u - eye(k)) + abs(vt @ transpose(vt) - eye(k)))";
    for (m, n) in [(3, 2), (2, 3), (21, 9), (9, 14)] {
        let function = on_matrix(RESIDUALS, &table(m, n, scattered));
        let kinds: [&dyn Fn(usize, usize) -> f64; 6] = [
            &scattered,
            &|i, j| 1e200 * scattered(i, j),
            &|i, j| 1e-200 * scattered(i, j),
            &|i, j| ((i + 1) * j) as f64,
            &|i, j| scattered(i, j / 2),
            &|_, _| 0.0,
        ];
        for (kind, entry) in kinds.into_iter().enumerate() {
            let at = [("a", Array::new(&[m, n], table(m, n, entry).concat()).unwrap().into())];
            let residual = numbers(&function.value(&at).unwrap())[0];
            assert!(residual < 1e-13, "{residual} for kind {kind} at {m} by {n}");
        }
    }
}

#[test]
fn a_deep_product_is_right_however_its_factors_lie() {
    const TEXT: &str = "fn main(a: real[m, k], b: real[k, n], c: real[k, m], d: real[n, k], v: real[n]) -> real {
        let error = |x, y| max(abs((x @ y) @ v - x @ (y @ v)));
        max([error(a, b), error(transpose(c), b), error(a, transpose(d)), error(transpose(c), transpose(d))])
    }";
    let (m, k, n) = (150, 531, 301);
    let shapes: [(_, &[usize]); 5] = [("a", &[m, k]), ("b", &[k, n]), ("c", &[k, m]), ("d", &[n, k]), ("v", &[n])];
    let error = value(&random(TEXT, &shapes, Options::new().backend(Backend::Vector)));
    assert!(error < 1e-11, "{error}");
}

#[test]
fn a_spectrum_is_found_however_its_values_crowd() {
    const RESIDUALS: &str = "let (w, v) = eigh(a);
        max(abs(a @ v - v * w)) / (max(abs(a)) + 1e-300) + max(abs(transpose(v) @ v - eye(n)))
            + sum(max(w[..n - 1] - w[1..], 0))";
    let entries: [fn(usize, usize) -> f64; 6] = [
        |_, _| 0.0,
        |_, _| 1e-200,
        |i, j| f64::from(i == j) + 1e-9 * scattered(i.max(j), i.min(j)),
        |i, j| 0.01f64.powi((i + j) as i32),
        // Wilkinson's, whose values come in pairs that all but agree.
        |i, j| if i == j { i.abs_diff(20) as f64 } else { f64::from(i.abs_diff(j) == 1) },
        |i, j| f64::from(i / 2 == j / 2 && i != j),
    ];
    for (number, entry) in entries.into_iter().enumerate() {
        let error = value(&on_matrix(RESIDUALS, &table(41, 41, entry)));
        assert!(error < 1e-12, "matrix {number} is off by {error}");
    }
}

#[test]
fn the_other_triangle_is_not_read() {
    const BODY: &str = "let (w, v) = eigh(a);
        sum(cholesky(a)) + sum(solve_lower(a, eye(n))) + sum(solve_upper(transpose(a), a[.., 0])) + w[0] + v[0, 0]";
    for n in ORDERS {
        let [clean, dirty] = [0.0, f64::NAN].map(|above| {
            let entry = |i, j| if i < j { above } else { scattered(i, j) + if i == j { 9.0 } else { 0.0 } };
            value_and_gradient(&on_matrix(BODY, &table(n, n, entry)))
        });
        assert_eq!(clean, dirty);
        assert_eq!(clean[2], 0.0, "the gradient at [0, 1]");
    }
}

#[test]
fn empty_matrices_and_single_entries_work() {
    const BODY: &str = "let (w, v) = eigh(a); let (q, r) = qr(a); let (u, s, vt) = svd(a);
        det(a) + logdet(a) + sum(cholesky(a) + inverse(a) + expm(a - 4) + v + q + r + u + vt + re(fft(a))) + sum(w + s)";
    assert_eq!(value_and_gradient(&on_matrix(BODY, &[])), [1.0]);
    let (value, slope) = (4.0 + 4f64.ln() + 2.0 + 0.25 + 1.0 + 4.0 + 4.0 * 4.0, 1.0 + 0.25 + 0.25 - 0.0625 + 1.0 + 4.0);
    assert_near(&value_and_gradient(&on_matrix(BODY, &[vec![4.0]])), &[value, slope]);
}

/// The minor without these rows and columns, with its sign: a derivative of the determinant, by the definition.
fn cofactor(a: &[Vec<f64>], entries: &[(usize, usize)]) -> f64 {
    fn determinant(a: &[Vec<f64>]) -> f64 {
        let minor = |j: usize| a[1..].iter().map(|row| [&row[..j], &row[j + 1..]].concat()).collect::<Vec<_>>();
        let term = |j: usize| (-1f64).powi(j as i32) * a[0][j] * determinant(&minor(j));
        if a.is_empty() { 1.0 } else { (0..a.len()).filter(|&j| a[0][j] != 0.0).map(term).sum() }
    }
    if matches!(entries, [first, second] if first.0 == second.0) {
        return 0.0;
    }
    let unit = |i: usize, j: usize| entries.iter().find(|entry| entry.0 == i).map(|entry| f64::from(entry.1 == j));
    determinant(&table(a.len(), a.len(), |i, j| unit(i, j).unwrap_or(a[i][j])))
}

#[test]
fn the_determinant_has_two_right_derivatives_at_a_singular_matrix() {
    for n in [3, 4, 6] {
        let function = on_matrix("det(a)", &table(n, n, scattered));
        let matrices = [
            table(n, n, scattered),
            table(n, n, |i, j| scattered(i, j.max(1))),
            table(n, n, |i, j| scattered(i.max(2), j)),
            table(n, n, |i, j| if j == 2 { 0.3 * scattered(i, 0) + 0.7 * scattered(i, 1) } else { scattered(i, j) }),
            table(n, n, |i, j| f64::from(j == i + 1)),
            table(n, n, |i, j| (n * i + j) as f64),
            table(n, n, |_, _| 0.0),
        ];
        for a in matrices {
            let named = |rows: &[Vec<f64>]| [("a", Array::new(&[n, n], rows.concat()).unwrap().into())];
            let along = table(n, n, |i, j| f64::from((i, j) == (1, 2)));
            let (value, first, second) = function.hvp(&named(&a), &named(&along)).unwrap();
            let scale = a.concat().iter().fold(1.0, |largest: f64, x| largest.max(x.abs()));
            let near = |found: Vec<f64>, expected: Vec<f64>| {
                let scaled = |all: Vec<f64>| all.iter().map(|x| x / scale).collect::<Vec<_>>();
                assert_near(&scaled(found), &scaled(expected));
            };
            near(vec![value], vec![cofactor(&a, &[])]);
            near(numbers(&first["a"]), table(n, n, |i, j| cofactor(&a, &[(i, j)])).concat());
            near(numbers(&second["a"]), table(n, n, |i, j| cofactor(&a, &[(i, j), (1, 2)])).concat());
        }
    }
}

#[test]
fn a_function_of_repeated_values_has_a_finite_derivative() {
    for n in [3, 12] {
        let twice = diagonal(&vec![2.0; n]);
        for body in ["let (w, v) = eigh(a); sum(w ^ 3)", "let (u, s, vt) = svd(a); sum(s ^ 3)"] {
            let outcome = gradient(&on_matrix(body, &twice));
            assert_near(&numbers(&outcome.gradient["a"]), &diagonal(&vec![12.0; n]).concat());
            assert_eq!(outcome.report.warnings, [""; 0]);
        }
    }
}

#[test]
fn a_vector_whose_own_value_stands_apart_has_its_derivative() {
    for n in [3, 12] {
        let a = diagonal(&[vec![1.0], vec![3.0; n - 1]].concat());
        let outcome = gradient(&on_matrix("let (w, v) = eigh(a); v[1, 0]", &a));
        assert_near(&numbers(&outcome.gradient["a"]), &table(n, n, |i, j| -0.5 * f64::from((i, j) == (1, 0))).concat());
        // In unrolled code the zero cotangents are constants, and nothing multiplies them.
        assert_eq!(outcome.report.warnings.concat().contains("taken as 0"), n > 3);
    }
}

#[test]
fn a_matrix_that_cannot_be_taken_gives_nan_and_says_why() {
    for n in ORDERS {
        let ending = |last: f64| diagonal(&[vec![1.0; n - 1], vec![last]].concat());
        for (body, last, why) in [
            ("cholesky(a)[0, 0]", -1.0, "not positive definite"),
            ("cholesky(a)[0, 0]", 0.0, "not positive definite"),
            ("solve(a, a[0])[0]", 0.0, "singular"),
            ("solve_lower(a, a[0])[0]", 0.0, "singular"),
            ("inverse(a)[0, 0]", 0.0, "singular"),
            ("let (w, v) = eigh(a); w[0]", f64::NAN, "the input"),
            ("let (u, s, vt) = svd(a); s[0]", f64::NAN, "the input"),
        ] {
            let function = on_matrix(body, &ending(last));
            assert!(value(&function).is_nan(), "{body} at order {n}");
            assert_mentions(gradient(&on_matrix(body, &ending(last))).report.warnings.concat(), &[why]);
            let at = [("a", Array::new(&[n, n], ending(1.0).concat()).unwrap().into())];
            assert_eq!(function.value_and_grad(&at).unwrap().0, 1.0, "{body}, after a step back");
        }
    }
}

#[test]
fn a_derivative_that_divides_by_zero_says_why() {
    for n in ORDERS {
        for (body, entry, why) in [
            ("let (w, v) = eigh(a); sum(v)", 1.0, "two eigenvalues are equal"),
            ("let (u, s, vt) = svd(a); sum(u)", 1.0, "two singular values are equal"),
            ("let (q, r) = qr(a); sum(q)", 0.0, "the columns are not independent"),
        ] {
            let warnings = gradient(&on_matrix(body, &diagonal(&vec![entry; n]))).report.warnings;
            assert_mentions(warnings.concat(), &["f.zg:2", "the derivative of", why]);
        }
    }
}

#[test]
fn zero_times_an_infinite_cotangent_is_zero_in_a_large_product() {
    let outcome = gradient(&on_matrix("sqrt((a @ stop_gradient(a))[0, 1])", &diagonal(&[2.0; 12])));
    let expected = table(12, 12, |i, j| if (i, j) == (0, 1) { f64::INFINITY } else { 0.0 });
    assert_eq!(numbers(&outcome.gradient["a"]), expected.concat());
}

#[test]
fn the_bits_depend_on_neither_threads_nor_alignment() {
    const TEXT: &str = "fn main(a: real[n, n], v: real[n]) -> real {
        let l = cholesky(a @ transpose(a) + eye(n));
        let (w, e) = eigh(a[..40, ..40]);
        let (q, r) = qr(a[.., ..20]);
        let (u, s, vt) = svd(a[..20, ..30]);
        sum(solve_lower(l, v) ^ 2) + sum(sin(solve_lower(a + n * eye(n), a))) + sum(solve_upper(a, v)[n - 3..])
            + sum(solve(a, v)) + logdet(a) + sum(e * w) + sum(q) + sum(r) + sum(u * s) + sum(vt) + sum(abs(fft(a)))
    }";
    const N: usize = 101;
    let (program, entries) = (Program::parse(TEXT).unwrap(), table(N + 1, N, scattered).concat());
    let run = |function: &Function, shift: usize| {
        let shifted = [&vec![0.0; shift][..], &entries].concat();
        let (a, v) = shifted[shift..].split_at(N * N);
        let at = [("a", Array::new(&[N, N], a).unwrap().into()), ("v", v.into())];
        let (value, gradient) = function.value_and_grad(&at).unwrap();
        [vec![value], numbers(&gradient["a"]), numbers(&gradient["v"])].concat()
    };
    let [one, three] = [1, 3].map(|threads| {
        let options = Options::new().threads(threads).backend(Backend::Vector);
        program.bind(Arguments::new().set("n", N as i64), &options).unwrap()
    });
    let expected = run(&one, 0);
    assert!(expected.iter().all(|x| x.is_finite()));
    for (function, shift) in [(&one, 1), (&three, 0), (&three, 3), (&three, 6)] {
        assert!(run(function, shift) == expected, "shifted by {shift}");
    }
}

#[test]
fn small_solves_zip_in_lanes_with_no_tape() {
    const TEXT: &str = "fn main(a: real[n, d, d], b: real[n, d]) -> real {
        sum(sum(solve(a[i], b[i]) ^ 2) for i in 0..n)
    }";
    for d in [4, 10] {
        let function = random(TEXT, &[("a", &[130, d, d]), ("b", &[130, d])], Options::new());
        let kernels = function.show(Stage::Kernels).unwrap();
        assert!(kernels.contains("lane") && !kernels.contains("push") && !kernels.contains("operation"), "{kernels}");
        assert_near(&value_and_gradient(&function), &function.reference_gradient().unwrap());
    }
}

#[test]
fn loops_that_spell_a_large_product_run_as_one() {
    let shapes: [(_, &[usize]); 2] = [("a", &[50, 60]), ("b", &[60, 70])];
    let function = |body: &str| {
        let text = format!("fn main(a: real[m, k], b: real[k, n]) -> real {{ {body} }}");
        random(&text, &shapes, Options::new())
    };
    let expected = value_and_gradient(&function("sum(sin(a @ b))"));
    for body in [
        "sum(sin(sum(a[i, l] * b[l, j] for l in 0..k)) for i in 0..m for j in 0..n)",
        "sum(sin([[dot(b[.., j], a[i]) for i in 0..m] for j in 0..n]))",
        "var c = zeros(m, n); for i in 0..m { for l in 0..k { for j in 0..n { c[i, j] += a[i, l] * b[l, j]; } } } sum(sin(c))",
    ] {
        let function = function(body);
        assert_eq!(function.show(Stage::Kernels).unwrap().matches(": contract").count(), 3, "{body}");
        assert_near(&value_and_gradient(&function), &expected);
    }
}

#[test]
fn sparsity_and_workloads_see_through_operations() {
    let blocks = "fn main(a: real[2, 3, 3], data b: real[3]) -> real[2, 3] { [solve_lower(a[i], b) for i in 0..2] }";
    let function = random(blocks, &[("a", &[2, 3, 3]), ("b", &[3])], Options::new());
    let (sparse, dense) = (function.sparse_jacobian(&[]).unwrap().1, numbers(&function.jacobian(&[]).unwrap().1["a"]));
    let (sparse, nonzeros) = (&sparse["a"], dense.into_iter().filter(|&entry| entry != 0.0).collect::<Vec<_>>());
    assert_eq!(sparse.values().len(), 2 * (1 + 3 + 6));
    assert_near(sparse.values(), &nonzeros);

    let text = "fn main(a: real[n, n]) -> real { let (w, v) = eigh(a); logdet(a @ a) + w[0] + sum(re(fft(v[0]))) }";
    for n in [3, 12] {
        let workload = random(text, &[("a", &[n, n])], Options::new()).workload().unwrap();
        assert!(workload.theorems.iter().all(|theorem| theorem.holds), "{:?}", workload.theorems);
    }
}

#[test]
fn a_rule_may_solve_with_a_tangent_but_not_factorise_one() {
    let program = |rule: &str| {
        format!(
            "fn root(a: real[n, n]) -> real[n, n] {{ a }}
            derivative root(a: real[n, n], da: real[n, n]) -> real[n, n] {{ {rule} }}
            fn main(a: real[n, n]) -> real {{ sum(root(a)) }}"
        )
    };
    let twice = [("a", "[[2, 0], [0, 4]]")];
    let (_, gradient) = bind(&program("solve(a, da)"), &twice).value_and_grad(&[]).unwrap();
    assert_eq!(numbers(&gradient["a"]), [0.5, 0.5, 0.25, 0.25]);
    let arguments = Arguments::new().set("a", Array::new(&[2, 2], vec![1.0; 4]).unwrap());
    let refused = Program::parse(&program("solve(da, a)")).and_then(|it| it.bind(arguments, &Options::new()));
    assert_mentions(refused.and_then(|it| it.value_and_grad(&[])).unwrap_err(), &["linear"]);
}

#[test]
fn wrong_shapes_are_refused_by_name() {
    for (call, words) in [
        ("cholesky(a)", ["`cholesky`", "square", "real[2, 3]"]),
        ("inverse(a[0])", ["`inverse`", "square", "real[_]"]),
        ("solve(a[.., 1..], a[0])", ["`solve`", "real[2, 2]", "real[3]"]),
        ("re(fft(a[0, 0]))", ["`fft`", "an array", "real"]),
    ] {
        let arguments = Arguments::new().set("a", Array::new(&[2, 3], vec![1.0; 6]).unwrap());
        let program = Program::parse(&format!("fn main(a: real[m, n]) -> real {{ sum({call}) }}"));
        let outcome = program.and_then(|it| it.bind(arguments, &Options::new())).and_then(|it| it.value(&[]));
        assert_mentions(outcome.unwrap_err(), &words);
    }
}

/// `det(a + t I)` is `(t + trace a) t⁵` where `a` has order 6 and rank 1.
#[test]
fn the_determinant_has_as_many_derivatives_as_are_taken_at_any_rank() {
    let program = |n: usize, nested: usize| {
        let derivatives: String = (0..nested)
            .map(|k| format!("fn f{}(t: real, a: real[n, n]) -> real {{ jvp(|s| f{k}(s, a), t, 1.0) }}\n", k + 1))
            .collect();
        let text = format!(
            "fn f0(t: real, a: real[n, n]) -> real {{ det(a + t * eye(n)) }}\n{derivatives}
            fn main(t: real, data a: real[n, n]) -> real {{ f{nested}(t, a) }}"
        );
        let a = Array::new(&[n, n], table(n, n, |i, j| f64::from(i == 0) * (j + 2) as f64).concat()).unwrap();
        let arguments = Arguments::new().set("t", 0.0).set("a", a);
        Program::parse(&text)?.bind(arguments, &Options::new().backend(Backend::Vector))?.hvp(&[], &[("t", 1.0.into())])
    };
    assert_near(&numbers(&program(6, 3).unwrap().2["t"]), &[2.0 * 120.0]);
    assert_mentions(program(9, 7).unwrap_err(), &["`det`", "8 derivatives at most"]);
}
