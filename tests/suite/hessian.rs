//! Dense Hessians against `hvp`, and sparse ones against dense.

use crate::fuzz::differential::assert_agrees;
use crate::properties::numbers;
use crate::support::{Scratch, assert_mentions, bind};
use serde_json::json;
use zipgrad::{Arguments, Backend, Options, Outcome, Program, Request, Tuning};

const N: usize = 30;

/// Checks both Hessians of a function of `x: real[30]` and `s: real`, and counts the sparse one's entries by `x` twice.
#[track_caller]
fn entries(body: &str) -> usize {
    let text = format!("fn main(x: real[n], s: real, data to: int[n]) -> real {{ {body} }}");
    let to: Vec<i64> = (0..N as i64).map(|i| (7 * i + 3) % N as i64).collect();
    let f = Program::parse(&text).unwrap().bind(Arguments::new().set("to", to).random(1), &Options::new()).unwrap();
    let ((_, gradient, dense), (_, _, sparse)) = (f.hessian(&[]).unwrap(), f.sparse_hessian(&[]).unwrap());
    assert_eq!(gradient, f.value_and_grad(&[]).unwrap().1);
    let reals =
        |value: &zipgrad::Value| value.as_reals().map_or_else(|| vec![value.as_real().unwrap()], <[f64]>::to_vec);
    for (by, width) in [("x", N), ("s", 1)] {
        for column in 0..width {
            let unit: Vec<f64> = (0..width).map(|at| f64::from(at == column)).collect();
            let product = f.hvp(&[], &[(by, if by == "s" { 1.0.into() } else { unit.into() })]).unwrap().2;
            for (of, height) in [("x", N), ("s", 1)] {
                let (block, mirror, packed) = (reals(&dense[of][by]), reals(&dense[by][of]), &sparse[of][by]);
                for (row, want) in reals(&product[of]).into_iter().enumerate() {
                    let at =
                        (0..packed.values().len()).find(|&k| (packed.rows()[k], packed.cols()[k]) == (row, column));
                    assert_eq!(block[row * width + column], mirror[column * height + row]);
                    for got in [block[row * width + column], at.map_or(0.0, |k| packed.values()[k])] {
                        assert!(
                            (got - want).abs() <= 1e-11 * (1.0 + want.abs()),
                            "{of}[{row}], {by}[{column}]: {got}, not {want}"
                        );
                    }
                }
            }
        }
    }
    sparse["x"]["x"].values().len()
}

#[test]
fn the_pattern_is_that_of_the_terms() {
    assert_eq!(entries("sum((x[i + 1] - s * x[i] ^ 2) ^ 2 for i in 0..n - 1)"), 3 * N - 2);
    assert_eq!(entries("sum(sin(x[i] * x[0]) for i in 0..n) + s ^ 3"), 3 * N - 2);
    assert_eq!(entries("sum(x) + 2 * s"), 0);
    assert_eq!(entries("logsumexp(s * x)"), N * N);
    assert!(entries("sum(exp(x[i] * x[to[i]]) for i in 0..n)") <= 3 * N);
}

#[test]
fn loops_branches_and_rules_have_second_derivatives() {
    entries("var y = s; for i in 0..n { y = tanh(y * x[i]) + x[to[i]]; } y");
    entries("var y = s; while y < 20 { y += x[0] * x[1] + exp(x[2]); } if y > x[3] { y * x[4] } else { x[5] ^ 2 }");
    assert_eq!(entries("sum(implicit(|r| r * r - x[i] * s, sqrt(x[i] * s)) for i in 0..n)"), N);
}

#[test]
fn only_a_real_has_a_hessian() {
    let f = bind("fn main(x: real[2]) -> real[2] { x }", &[("x", "[1, 2]")]);
    assert_mentions(f.hessian(&[]).unwrap_err(), &["needs one real"]);
}

#[test]
fn the_command_nests_blocks_by_name() {
    let scratch = Scratch::new();
    scratch.write("f.zg", "fn main(x: real[2], s: real) -> real { s * x[0] ^ 2 + x[1] }");
    let dense = scratch.json("hessian f.zg --set x=[2,3] --set s=5");
    let expected = json!({"x": {"x": [[10.0, 0.0], [0.0, 0.0]], "s": [4.0, 0.0]}, "s": {"x": [4.0, 0.0], "s": 0.0}});
    assert_eq!((&dense["hessian"], &dense["gradient"]["s"]), (&expected, &json!(4.0)));
    let sparse = scratch.json("hessian f.zg --sparse --set x=[2,3] --set s=5");
    assert_eq!(sparse["hessian"]["s"]["x"], json!({"shape": [1, 2], "rows": [0], "cols": [0], "values": [4.0]}));
}

/// Compares a Hessian with the one that is not cut into bands, and gives its flops as a part of that one's.
#[track_caller]
fn part_of_the_work(text: &str, sizes: &[(&str, i64)]) -> f64 {
    let [(banded, work), (whole, all_work)] = [Tuning::default().bands_must_take, 0.0].map(|bands_must_take| {
        let options = Options::new().backend(Backend::Vector).tuning(Tuning { bands_must_take, ..Tuning::default() });
        let arguments = sizes.iter().fold(Arguments::new().random(1), |all, &(name, size)| all.set(name, size));
        let (f, mut outcome) = (Program::parse(text).unwrap().bind(arguments, &options).unwrap(), Outcome::default());
        (0..2).for_each(|_| f.run(Request::Hessian, &[], &mut outcome).unwrap());
        let blocks = outcome.hessian.iter().flat_map(|(_, band)| band.iter());
        let flops = outcome.report.flops;
        (
            blocks.flat_map(|(_, block)| numbers(block)).collect::<Vec<_>>(),
            flops.primal + flops.tangent + flops.overhead,
        )
    });
    assert_agrees("the Hessian", &banded, &whole);
    work as f64 / all_work as f64
}

#[test]
fn a_dense_hessian_computes_little_more_than_a_triangle() {
    let regression = "fn main(w: real[p], data x: real[n, p]) -> real { sum(softplus(dot(x[r], w)) for r in 0..n) }";
    let layers = "fn main(a: real[p], s: real, b: real[p], c: real[n], data x: real[n, p]) -> real {
        sum(c[r] * tanh(s * sum(a[j] * x[r, j] + sin(b[j] * x[r, j]) for j in 0..p) / p) for r in 0..n)
    }";
    let parts = [
        part_of_the_work(regression, &[("p", 256), ("n", 10)]),
        part_of_the_work(layers, &[("p", 120), ("n", 10)]),
        // Its rows are too many for the directions to take the lanes.
        part_of_the_work(layers, &[("p", 3), ("n", 130)]),
    ];
    assert!(parts[0] < 0.85 && parts[1] < 0.9 && parts[2] < 0.5, "{parts:?}");
}
