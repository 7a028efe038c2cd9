//! `std/stats` against SciPy. `scripts/stats_table.py` writes the table.

use crate::support::bind;
use std::collections::BTreeMap;

struct Row {
    is_smooth: bool,
    call: &'static str,
    expected: f64,
}

fn rows() -> impl Iterator<Item = Row> {
    include_str!("../stats.txt").lines().map(|line| {
        let [kind, call, value] = line.split("; ").collect::<Vec<_>>()[..] else { panic!("{line}") };
        Row { is_smooth: kind == "smooth", call, expected: value.parse().unwrap() }
    })
}

/// The calls of one function, as one call in a loop over its points, whose reals are scaled by the parameters `p`.
fn looped(rows: &[Row]) -> String {
    let (name, _) = rows[0].call.split_once('(').unwrap();
    if rows[0].call.contains('[') {
        let calls: Vec<String> = rows.iter().map(|row| row.call.replace("], [0.1", "] * p[0], [0.1")).collect();
        return format!("[{}]", calls.join(", "));
    }
    let arguments: Vec<Vec<&str>> =
        rows.iter().map(|row| row.call[name.len() + 1..row.call.len() - 1].split(", ").collect()).collect();
    let column = |at: usize| {
        let values: Vec<&str> = arguments.iter().map(|row| row[at]).collect();
        let scale = if values[0].parse::<i64>().is_ok() { String::new() } else { format!(" * p[{at}]") };
        format!("[{}][i]{scale}", values.join(", "))
    };
    let columns: Vec<String> = (0..arguments[0].len()).map(column).collect();
    format!("[{name}({}) for i in 0..{}]", columns.join(", "), rows.len())
}

fn by_function(rows: impl Iterator<Item = Row>) -> BTreeMap<&'static str, Vec<Row>> {
    let mut groups = BTreeMap::<_, Vec<Row>>::new();
    rows.for_each(|row| groups.entry(row.call.split('(').next().unwrap()).or_default().push(row));
    groups
}

fn function(result: &str, body: &str) -> zipgrad::Function<'static> {
    bind(&format!("import \"std/stats\"; fn main(p: real[4]) -> {result} {{ {body} }}"), &[("p", "[1, 1, 1, 1]")])
}

#[test]
fn every_density_and_log_cdf_has_the_value_of_scipy() {
    let groups = by_function(rows());
    let declared =
        include_str!("../../std/stats.zg").lines().filter_map(|line| line.strip_prefix("fn ")?.split('(').next());
    for name in declared.filter(|name| !name.starts_with('_') && !name.starts_with("to_")) {
        assert!(groups.contains_key(name), "the table lacks {name}");
    }
    let mut wrong = Vec::new();
    for rows in groups.values() {
        let found = function(&format!("real[{}]", rows.len()), &looped(rows)).value(&[]).unwrap();
        for (&found, Row { call, expected, .. }) in found.as_reals().unwrap().iter().zip(rows) {
            // A density's terms may cancel, but a log-CDF near 0 keeps its digits.
            let scale = expected.abs() + if call.contains("cdf") { 0.0 } else { 1.0 };
            if !(found == *expected || (expected.is_finite() && (found - expected).abs() <= 1e-11 * scale)) {
                wrong.push(format!("{call} is {found}, not {expected}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn every_gradient_matches_finite_differences() {
    for (name, rows) in by_function(rows().filter(|row| row.is_smooth)) {
        let error = function("real", &format!("sum({})", looped(&rows))).check_gradient(&[]).unwrap();
        assert!(error < 1e-6, "{name}: {error}");
    }
}

#[test]
fn each_transform_meets_its_constraint_and_gives_its_log_jacobian() {
    // The transform of `u`, the free coordinates of its value `x`, and what is 0 where `x` meets its constraint.
    for (transform, free, violation) in [
        ("to_positive(u[0])", "concat([x], u[1..])", "int(x <= 0)"),
        ("to_bounded(u[1], -2, 5)", "concat(u[..1], [x], u[2..])", "int(x <= -2 or x >= 5)"),
        ("to_ordered(u)", "x", "sum(int(x[1..] <= x[..5]))"),
        ("to_simplex(u)", "x[..6]", "abs(sum(x) - 1) + sum(int(x <= 0))"),
        ("to_corr_cholesky(u, 4)", "x[[1, 2, 2, 3, 3, 3], [0, 0, 1, 0, 1, 2]]", "norm(diag(x @ transpose(x)) - 1)"),
    ] {
        let body = format!(
            "let u = p[0] * [0.3, -1.2, 0.8, 2.1, -0.4, 0.05];
             let (x, log_jacobian) = {transform};
             let columns = [jvp(|u| {{ let (x, _) = {transform}; {free} }}, u, eye(6)[i]) for i in 0..6];
             abs(logdet(columns) - log_jacobian) + {violation}"
        );
        let error = function("real", &body).value(&[]).unwrap().as_real().unwrap();
        assert!(error < 1e-12, "{transform}: {error}");
    }
}
