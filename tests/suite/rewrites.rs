//! Each rewrite of the engine takes place where it should, and the numbers stay right.

use crate::fuzz::differential::assert_all_agree;
use crate::fuzz::nests::{arguments, program};
use crate::generator::Argument;
use crate::properties::bind;
use crate::support::assert_mentions;
use zipgrad::{Flops, Mode, Options, Outcome, Request, Stage};

struct Checked {
    text: String,
    arguments: Vec<Argument>,
    kernels: String,
}

/// `sizes` are `n`, `m` and `r`.
fn checked(sizes: [usize; 3], body: &str) -> Checked {
    let (text, arguments) = (program(body), arguments(&mut fastrand::Rng::with_seed(1), sizes));
    Checked { kernels: assert_all_agree(&text, &arguments, 0), text, arguments }
}

impl Checked {
    fn flops(&self, options: Options) -> Flops {
        let mut outcome = Outcome::default();
        bind(&self.text, &self.arguments, options).run(Request::Grad, &[], &mut outcome).unwrap();
        outcome.report.flops
    }

    fn kernels_with(&self, options: Options) -> String {
        bind(&self.text, &self.arguments, options).show(Stage::Kernels).unwrap()
    }
}

/// One full block of lanes and a partial one, each lane with a vector `z`. Smaller matrices are unrolled.
fn in_lanes(term: &str) -> String {
    checked([70, 19, 17], &format!("sum(({{ let z = [w[i, j] - v[j] for j in 0..m]; {term} }}) for i in 0..n)")).kernels
}

#[test]
fn a_full_matrix_by_rows_or_columns_becomes_products() {
    // An outer product goes along the rows of its matrix.
    for (entry, outer) in [("a[k, j]", "product Outer 17 x 19"), ("b[j, k]", "product Outer 19 x 17")] {
        let kernels = in_lanes(&format!("sum(sin(sum({entry} * z[j] for j in 0..m)) for k in 0..r)"));
        assert_mentions(kernels, &["product Apply 17 x 19", "product Apply 19 x 17", outer]);
    }
}

#[test]
fn a_packed_triangle_by_rows_or_columns_becomes_products() {
    for index in ["k * (k + 1) // 2 + j", "j * (2 * m - j - 1) // 2 + k"] {
        let kernels = in_lanes(&format!("sum(sin(sum(l[{index}] * z[j] for j in 0..k + 1)) for k in 0..m)"));
        assert_mentions(kernels, &["product Apply 19 x 19", "product Outer 19 x 19"]);
    }
}

#[test]
fn a_product_under_a_mask_ignores_the_lanes_that_are_off() {
    let product = "let y = z * sqrt(x[i, 0]); sum(sin(sum(a[k, j] * y[j] for j in 0..m)) for k in 0..r)";
    let kernels = in_lanes(&format!("if x[i, 0] > 0 {{ {product} }} else {{ s }}"));
    assert_mentions(kernels, &["where", "product Apply", "product Outer"]);
}

#[test]
fn a_row_that_is_visited_often_is_staged() {
    // A gradient whose every row is visited is stored, and needs no clearing.
    for (rows, back) in [("0..n", "store rows of 19"), ("1..n", "add rows of 19")] {
        let body = format!("sum(sin(w[i, j] * a[k, j]) for i in {rows} for k in 0..r for j in 0..m)");
        assert_mentions(checked([70, 19, 17], &body).kernels, &["load rows of 19", back]);
    }
}

#[test]
fn work_that_every_trip_repeats_is_tabulated() {
    let case = checked([100, 19, 1], "sum(exp(sin(cos(v[j]))) * x[i, j] for i in 0..n for j in 0..m)");
    // A product and a sum for each term, where the three functions would make five.
    assert!(case.flops(Options::new()).primal < 3 * 100 * 19);
}

#[test]
fn the_stacks_of_a_scalar_loop_are_merged() {
    let body = "var (p, q) = (s, s); for i in 0..n { p = sin(p * q + u[i]) / 2; q = cos(q - p) / 2; } p * q";
    let kernels = checked([100, 1, 1], body).kernels;
    let stacks: Vec<_> =
        kernels.lines().filter_map(|line| line.trim().strip_prefix("push ")?.split(',').next()).collect();
    assert!(stacks.len() > 1 && stacks.iter().all(|stack| *stack == stacks[0]), "{kernels}");
}

#[test]
fn an_array_is_not_cleared_if_each_element_is_added_to_once() {
    let clears = |start| {
        let kernels = checked([301, 1, 1], &format!("sum(sin(u[i]) for i in {start}..n)")).kernels;
        kernels.lines().filter(|line| line.trim().starts_with("zero")).count()
    };
    assert_eq!(clears(0) + 1, clears(1));
}

#[test]
fn the_chunks_of_a_stencil_take_turns() {
    let case = checked([20_001, 1, 1], "sum(sin(u[i - 2] * u[i + 1]) * exp(u[i]) for i in 2..n - 1)");
    assert_mentions(case.kernels, &["even and odd in turn"]);
}

#[test]
fn the_chunks_of_a_scatter_have_their_own_sums() {
    let body = "var y = [0.0 for c in 0..4]; for i in 0..n { y[count[i]] += sin(exp(u[i])); } sum(sin(y / n))";
    assert_mentions(checked([20_001, 1, 1], body).kernels, &["own sums of 4"]);
}

#[test]
fn forks_within_forks_have_their_own_stacks() {
    let body = "let y = [sin(sum(sin(exp(u[i] * v[j])) for i in 0..n) / n) for j in 0..m]; y[0] * y[1] * y[2]";
    let kernels = checked([20_001, 3, 1], body).kernels_with(Options::new().mode(Mode::Unzipped));
    assert!(kernels.matches("own stacks").count() >= 4, "{kernels}");
}

#[test]
fn early_pullback_needs_no_tape() {
    let case = checked([3_000, 1, 1], "sin(sum(sin(exp(s * x[i, 0])) for i in 0..n) / n)");
    assert!(!case.kernels.contains("push"), "{}", case.kernels);
    assert!(case.flops(Options::new()).overhead < 3_000, "the loop ran twice");
    assert_mentions(case.kernels_with(Options::new().mode(Mode::Unzipped)), &["push"]);
}

#[test]
fn a_parallel_loop_over_the_budget_is_replayed() {
    let body = "let y = [sin(exp(sin(u[i] * s))) for i in 0..n]; sum(y[i] * y[at[i]] for i in 0..n)";
    let (case, tight) = (checked([500, 1, 1], body), Options::new().tape_budget(64));
    assert!(case.kernels.contains("push") && !case.kernels_with(tight.clone()).contains("push"));
    assert!(case.flops(tight).overhead >= case.flops(Options::new()).overhead + 500);
}

#[test]
fn a_sequential_loop_over_the_budget_is_checkpointed() {
    let case = checked([500, 1, 1], "var p = s; for i in 0..n { p = sin(exp(p) * u[i]) / 2; } p");
    let [whole, tight] = [Options::new(), Options::new().tape_budget(64)].map(|options| case.flops(options));
    assert!(tight.overhead >= whole.overhead + 500 && tight.tangent == whole.tangent, "{whole:?}, {tight:?}");
}

#[test]
fn a_while_loop_is_checkpointed_once_its_tape_is_over_the_budget() {
    let body =
        "var (h, i) = (v, 0); while i < n - count[0] { h = sin(exp(h) * u[i]) / 2 + h[i % m] * s / 9; i += 1; } sum(h)";
    let case = checked([300, 20, 1], body);
    let [whole, half, tight] = [1 << 30, 100_000, 64].map(|bytes| case.flops(Options::new().tape_budget(bytes)));
    assert!(whole.overhead < half.overhead && half.overhead < tight.overhead, "{whole:?}, {half:?}, {tight:?}");
    assert_eq!(tight.tangent, whole.tangent);
}

#[test]
fn a_factorisation_in_place_tapes_what_it_overwrites() {
    let body = "var c = [[if i == j { 9.0 } else { w[i, j] / m } for j in 0..m] for i in 0..m];
        for j in 0..m {
            c[j, j] = sqrt(c[j, j] - sum(c[j, k] ^ 2 for k in 0..j));
            for i in j + 1..m { c[i, j] = (c[i, j] - sum(c[i, k] * c[j, k] for k in 0..j)) / c[j, j]; }
        }
        sum(log(c[i, i]) for i in 0..m)";
    let kernels = checked([40, 40, 1], body).kernels;
    let pushes_lanes = |line: &str| line.trim().starts_with("push") && line.contains(", v");
    assert!(kernels.contains("push") && !kernels.lines().any(pushes_lanes), "{kernels}");
}

#[test]
fn the_ends_of_a_stencil_are_peeled() {
    let ends = [
        "u[(i + 1) % n] * u[(i + n - 2) % n]",
        "u[max(i - 1, 0)] * u[min(i + 3, n - 1)]",
        "if i == 0 or i > n - 3 { s } else { u[i - 1] * u[i + 2] }",
    ];
    for term in ends {
        let kernels = checked([301, 1, 1], &format!("sum(sin({term}) for i in 0..n)")).kernels;
        assert!(["intm", "where", "check"].iter().all(|word| !kernels.contains(word)), "{kernels}");
    }
}

#[test]
fn a_matrix_is_transposed_once_for_a_time_loop() {
    let step = "let g = [tanh(dot(a[k], h) + u[i]) for k in 0..r]; h = [dot(b[j], g) / r for j in 0..m];";
    let kernels = checked([40, 40, 40], &format!("var h = v; for i in 0..n {{ {step} }} dot(h, h)")).kernels;
    let functions: Vec<&str> = kernels.lines().filter(|line| line.contains("tanh")).collect();
    assert!(!functions.is_empty() && functions.iter().all(|line| line.trim().starts_with('v')), "{kernels}");
}

#[test]
fn a_product_of_two_matrices_is_register_blocked() {
    let product = "[[sum(w[i, j] * b[j, k] for j in 0..m) for k in 0..r] for i in 0..n]";
    let kernels = checked([64, 24, 64], &format!("let c = {product}; sum(dot(c[i], c[at[i]]) for i in 0..n)")).kernels;
    assert_mentions(kernels, &["product Apply", "product Outer"]);
}

#[test]
fn a_matrix_whose_columns_lie_far_apart_gives_the_same_product() {
    let body = "sum(sin(sum(w[i, j] * b[j, k] for j in 0..m) / m) for i in 0..n for k in 0..r)";
    assert_mentions(checked([64, 33, 70], body).kernels, &["product Apply 70 x 33"]);
}

#[test]
fn rows_are_stored_whole_and_their_array_is_not_cleared() {
    let kernels = in_lanes("sum(sin(sum(a[k, j] * z[j] for j in 0..m)) for k in 0..r)");
    assert!(kernels.contains("store rows of 19") && !kernels.contains(&format!(", {}\n", 70 * 19)), "{kernels}");
}

/// The loops of the gradient that are outside all others.
fn passes(case: &Checked) -> usize {
    case.kernels.lines().filter(|line| line.starts_with("  lanes from") || line.starts_with("  for")).count()
}

#[test]
fn whole_array_steps_are_fused_and_zipped() {
    let body = "let y = [[sin(x[i, j] * v[j]) for j in 0..m] for i in 0..n]; let z = tanh(y) * s;
        let t = [logsumexp(z[i]) for i in 0..n]; sum(t[i] - z[i, count[i]] for i in 0..n) + sum(y * y)";
    assert_eq!(passes(&checked([300, 19, 1], body)), 1);
}

#[test]
fn an_array_that_outlives_a_fused_loop_is_still_filled() {
    let body = "let y = sin(u * s); let z = cos(y); let t = sum(y * z); sum(z[at[i]] * sin(t / n) for i in 0..n)";
    let unfused = body.replace("sum(y * z)", "sum(y[n - 1 - i] * z[n - 1 - i] for i in 0..n)");
    assert!(passes(&checked([300, 1, 1], body)) < passes(&checked([300, 1, 1], &unfused)));
}

#[test]
fn loops_stay_apart_where_one_needs_all_of_another() {
    for term in ["y[i] * y[at[i]]", "y[i] * y[max(i - 1, 0)]", "sin(y[i] - mean)"] {
        let body = format!("let y = sin(u * s); let mean = sum(y) / n; mean + sum({term} for i in 0..n)");
        assert!(passes(&checked([300, 1, 1], &body)) > 1, "{term}");
    }
}

#[test]
fn a_gram_matrix_is_register_blocked() {
    let body = "sum(sin(sum(w[i, j] * x[i, k] for i in 0..n) / n) for j in 0..m for k in 1..m)";
    assert_mentions(checked([300, 19, 1], body).kernels, &["product Outer 19 x 18", "product Apply"]);
}

#[test]
fn work_off_the_chain_of_a_long_loop_runs_in_lanes() {
    let body = "var (p, total) = (1.0, s);
        for i in 3..n { p = 0.5 * p + exp(u[i] * s); total += log(p) * x[i, 0]; total -= p / n; } total * p";
    let case = checked([1_500, 1, 1], body);
    for function in ["= exp", "= log"] {
        let lines: Vec<&str> = case.kernels.lines().filter(|line| line.contains(function)).collect();
        assert!(!lines.is_empty() && lines.iter().all(|line| line.trim().starts_with('v')), "{}", case.kernels);
    }
    let [whole, tight] = [Options::new(), Options::new().tape_budget(64)].map(|options| case.flops(options));
    assert!(tight.overhead > whole.overhead + 1_500, "it is not checkpointed");
}

#[test]
fn a_best_term_is_found_though_two_copies_of_its_code_round_differently() {
    let term =
        "dot(sin(u + sin(s) + (u + sin(u[3]))), if w[1, j // 2] > 0.3 { u * sin(w[1, j // 2]) } else { tanh(u) }) / n";
    let range = "for j in 0..count[0] + 1";
    for body in [
        format!("max({term} {range})"),
        format!("min({term} {range})"),
        format!("max({term} + v[k] for k in 0..m {range})"),
        format!("u[argmax({term} {range})]"),
    ] {
        let (text, sizes) = (program(&body), [700, 3, 1]);
        for seed in [1, 3, 5] {
            assert_all_agree(&text, &arguments(&mut fastrand::Rng::with_seed(seed), sizes), seed);
        }
    }
}
