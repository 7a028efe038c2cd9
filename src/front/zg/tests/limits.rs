//! These run on a test thread's small stack.

use super::{elaborate, gives, refuses, refuses_text};
use crate::term::Arena;

#[test]
fn deep_nesting_is_refused() {
    for opener in ["(", "[", "{", "-", "not ", "sin(", "s ^ ", "|v| ", "if s > 0 { 1 } else ", "while true { "] {
        refuses(&opener.repeat(20_000), &["nested too deeply"]);
    }
    refuses(&format!("x{}", "[0]".repeat(20_000)), &["nested too deeply"]);
    refuses(&format!("let {}", "(".repeat(20_000)), &["nested too deeply"]);
    refuses_text(&format!("fn main(x: {}", "(".repeat(20_000)), &["nested too deeply"]);
    refuses(&format!("sum(s {})", "for i in 0..2 ".repeat(20_000)), &["nested too deeply"]);
    gives(&format!("{}s{}", "-(".repeat(490), ")".repeat(490)), &[1.0]);
}

#[test]
fn long_chains_are_not_deep() {
    gives(&format!("s{}", " + s".repeat(50_000)), &[50_001.0]);
    gives(&format!("(x{})[0]", " + x".repeat(5_000)), &[5_001.0]);
    gives(&format!("int(s > 0{})", " and x[0] > 0".repeat(10_000)), &[1.0]);
    gives(&format!("let f = |v| v; {} f(s)", "let f = |v| f(v) + 1;".repeat(3_000)), &[3_001.0]);
    gives("f(s, 5000) WITH fn f(v: real, d: int) -> real { if d == 0 { v } else { f(v, d - 1) + 1 } }", &[5_001.0]);
}

#[test]
fn endless_recursion_is_refused() {
    refuses("f(s) WITH fn f(v: real) -> real { f(v) }", &["does not end"]);
    refuses("f(s) WITH fn f(v: real) -> real { if v > 0 { f(v - 1) } else { v } }", &["static ints"]);
    refuses(&format!("f(s) WITH fn f(v: real) -> real {{ {}f(v) }}", "-".repeat(900)), &["too deep"]);
}

#[test]
fn growth_by_doubling_is_refused() {
    let sum = "v + ".repeat(500);
    refuses(
        &format!(
            "f(s, 60) WITH fn f(v: real, d: int) -> real {{ if d == 0 {{ {sum} v }} else {{ f(f(v, d - 1), d - 1) }} }}"
        ),
        &["too large", "inlined"],
    );
    refuses(&format!("grad(|v| v{}, s)", " * v".repeat(60_000)), &["too large to differentiate"]);
    refuses(&format!("let t = s; {} s", "let t = (t, t);".repeat(60)), &["tuple is too large"]);
    refuses(&format!("let t = s; {} s", "let t = [t, t];".repeat(60)), &["dimensions"]);
}

#[test]
fn huge_arrays_are_refused() {
    refuses("sum([[s for i in 0..4000000000] for j in 0..4000000000])", &["too large"]);
    refuses("sum([s for i in -9000000000000000000..9000000000000000000])", &["too large"]);
    let arena = Arena::default();
    let error = elaborate(&arena, "fn main(x: real[n]) -> real { 1 }", &[("n", 1_000_000_000_000)]).err().unwrap();
    assert!(error.message.contains("[1000000000000] is too large"), "{error}");
}
