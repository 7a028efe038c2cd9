//! The form of the term, on which speed depends.

use super::{elaborate, program};
use crate::term::{Arena, Op};

/// How many bindings of the term are of the kind that `is_counted` picks.
fn count(body: &str, n: i64, is_counted: fn(Op) -> bool) -> usize {
    let (arena, mut count) = (Arena::default(), 0);
    let elaborated = elaborate(&arena, &program("real", body), &[("n", n)]).unwrap();
    elaborated.function.walk(&mut |binding| count += usize::from(is_counted(binding.op)));
    count
}

#[test]
fn its_size_does_not_depend_on_a_length() {
    let body = "var a = x; for i in 0..n { a[k[i]] *= max(m[i] * s); } logsumexp([a[i] + prod(x) for i in 0..n])";
    // A product is one loop, or from some length on three.
    for (short, long) in [(10, 30_000), (40_000, 10_000_000)] {
        assert_eq!(count(body, short, |_| true), count(body, long, |_| true));
    }
}

#[test]
fn temporaries_and_reads_allocate_nothing() {
    let buffers = |body| count(body, 10, |op| matches!(op, Op::Alloc { .. }));
    assert_eq!(buffers("sum(exp(x - s) * [m[i, 0] for i in 0..n])"), 0);
    assert_eq!(buffers("let a = [[[i, j] for j in 0..n] for i in 0..n]; a[0, 0, 0]"), 1);
    assert_eq!(buffers("var a = x; a = a * 2 + x; a = [a[i] + 1 for i in 0..n]; sum(a)"), 1);
    let first = "fn f(v: real[d]) -> real { let w = v; w[0] }";
    assert_eq!(buffers(&format!("var a = m; for i in 0..n {{ a[i, 0] = f(a[i]) + sum(a[0]); }} s WITH {first}")), 1);
}

#[test]
fn a_loop_is_parallel_where_its_iterations_are_independent() {
    let sequential = |body: &str| {
        let body = format!("var (a, b, t) = (x, m, s); for i in 0..n {{ {body} }} t");
        count(&body, 10, |op| matches!(op, Op::For { .. }))
    };
    for body in ["t += x[i]; a[k[i]] -= s;", "a[i] = a[i] * s;", "for j in 0..2 { b[i, j] = s; }", "a += x;"] {
        assert_eq!(sequential(body), 0, "{body}");
    }
    for body in ["t += t;", "t *= s;", "a[k[i]] = s;", "a[i] = a[0];", "b[i, 0] = b[0, 1];", "a[i] += sum(a);"] {
        assert_eq!(sequential(body), 1, "{body}");
    }
}

#[test]
fn spelling_does_not_make_a_loop_sequential() {
    let sequential = |body: &str| {
        let body = format!("var (a, b, t) = (x, m, s); for i in 0..n {{ {body} }} t");
        count(&body, 10, |op| matches!(op, Op::For { .. }))
    };
    for body in [
        "a[k[i]] = a[k[i]] + s;",
        "t = t + x[i] - s;",
        "t = s - x[i] + t;",
        "a[i] = len(a) + len(b[0]); b[i, 1..] = 0;",
        "let f = |v| a[i] * v + len(a); a[i] = f(2);",
    ] {
        assert_eq!(sequential(body), 0, "{body}");
    }
    for body in
        ["t = t + s + t;", "t = s - t;", "a[.. by -1][i] = s; a[i] = t;", "a[i] = sum(a[1..]);", "a[i] = sum(a[k]);"]
    {
        assert_eq!(sequential(body), 1, "{body}");
    }
}

#[test]
fn a_closure_copies_only_the_row_that_it_can_read() {
    let body = "var a = m; for i in 0..n { let f = |j| a[i, j]; a[i, 0] = 9; a[i, 1] = f(0); } a[.., 1]";
    super::gives(body, &[1.0, 3.0, 5.0]);
    let arena = Arena::default();
    let elaborated = elaborate(&arena, &program("real[n]", body), &[("n", 10)]).unwrap();
    let mut sizes = Vec::new();
    elaborated.function.walk(&mut |binding| {
        sizes.extend(matches!(binding.op, Op::Alloc { .. }).then(|| arena.type_of(binding.outs[0]).size()));
    });
    assert_eq!(sizes, [20, 2, 10]);
}

#[test]
fn a_call_stays_a_subroutine_and_a_term_is_computed_once() {
    let body = "max(f(x[i]) for i in 0..n) + logsumexp([f(s) for i in 0..n]) WITH fn f(v: real) -> real { sin(v) }";
    assert_eq!(count(body, 10, |op| op == Op::Call("f")), 2);
}

#[test]
fn an_index_that_is_sure_to_be_in_range_is_not_checked() {
    let checks = |body| count(body, 10, |op| matches!(op, Op::Check(_)));
    assert_eq!(checks("sum(x[i + 1] * m[i, j] for i in 0..n - 1 for j in 0..2)"), 0);
    assert_eq!(checks("sum(x[k[i]] for i in 0..n)"), 1);
}
