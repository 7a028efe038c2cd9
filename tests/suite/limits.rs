//! Input that is too large for a gigabyte of memory is refused in words, and with no signal.

#![cfg(target_os = "linux")]

use crate::files::{npy, npz};
use crate::support::{Scratch, assert_mentions};
use std::process::Command;

const SUM: &str = "fn main(x: real[n]) -> real { sum(x) }";
const ENDLESS: &str = "fn main(x: real) -> real { var p = x; while true { p = sin(p) * x; } p }";

/// `line` is for the shell, and `megabytes` caps the address space.
#[track_caller]
fn refused(scratch: &Scratch, megabytes: u32, line: &str, words: &[&str]) {
    let script = format!("ulimit -v {}; exec \"$0\" {line}", megabytes << 10);
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_zipgrad")]).current_dir(scratch.path(""));
    let output = shell.env("ZIPGRAD_THREADS", "2").output().unwrap();
    assert_mentions(String::from_utf8_lossy(&output.stderr), words);
    assert_eq!(output.status.code(), Some(1), "{line}");
}

fn with(name: &str, content: impl AsRef<[u8]>) -> Scratch {
    let scratch = Scratch::new();
    scratch.write(name, content);
    scratch
}

#[test]
fn a_million_nested_brackets() {
    let nest = |core| format!("{}{core}{}", "(".repeat(1_000_000), ")".repeat(1_000_000));
    for (name, text) in [
        ("t.zg", format!("fn main(x: real) -> real {{ {} }}", nest("x"))),
        ("t.lll", nest("!1")),
        ("t.lll", format!("input !x : !{}; !x", nest("R"))),
        ("t.lll", format!("let {} = !1 in !x", nest("!x"))),
        ("t.lina", format!("input x : R; {}", nest("x"))),
        ("t.lina", format!("input x : {}; x", nest("R"))),
    ] {
        refused(&with(name, text), 1024, &format!("check {name}"), &["nested too deeply"]);
    }
}

#[test]
fn a_trillion_elements() {
    refused(&with("t.zg", SUM), 1024, "grad t.zg --random 1 --set n=1000000000000", &["too large"]);
}

#[test]
fn arrays_that_fit_one_by_one_but_not_together() {
    let text = "fn main(s: real, n: int) -> real {
        let a = [sin(s * i) for i in 0..n]; let b = [a[i] * a[n - 1 - i] for i in 0..n]; b[0] * sum(b)
    }";
    refused(&with("t.zg", text), 1024, "eval t.zg --set s=1 --set n=75000000", &["memory", "1.2 GB"]);
}

#[test]
fn recursion_that_never_ends_or_doubles() {
    let text = "fn main(x: real) -> real { main(sin(x)) }
        fn doubling(x: real, k: int) -> real { if k == 0 { sin(x) } else { doubling(doubling(x, k - 1), k - 1) } }";
    refused(&with("t.zg", text), 1024, "grad t.zg --set x=1", &["recursion", "limit"]);
    refused(&with("t.zg", text), 1024, "grad t.zg --fn doubling --set x=1 --set k=60", &["too large", "limit"]);
}

#[test]
fn files_that_claim_or_inflate_to_more() {
    let scratch = with("t.zg", SUM);
    scratch.write("x.npy", npy(1, "'<f8'", "False", "(137438953472,)", &[0; 8]));
    refused(&scratch, 1024, "grad t.zg --data x=x.npy", &["claims"]);
    // Each byte becomes an int of 8.
    scratch.write("x.npz", npz(&[("x", npy(1, "'|i1'", "False", "(40000000,)", &vec![0; 40_000_000]))]));
    refused(&scratch, 256, "grad t.zg --data x.npz", &["not enough memory"]);
}

#[test]
fn a_loop_that_never_ends_meets_the_timeout_or_the_end_of_memory() {
    let scratch = with("t.zg", ENDLESS);
    for backend in ["vector", "native"] {
        refused(&scratch, 1024, &format!("eval t.zg --set x=1 --backend {backend} --timeout 1"), &["timed out"]);
        // Within its budget the loop is checkpointed, and would take years to fill the memory.
        let grad = format!("grad t.zg --set x=1 --backend {backend}");
        refused(&scratch, 1024, &format!("{grad} --timeout 1"), &["timed out"]);
        refused(&scratch, 256, &format!("{grad} --tape-budget 64GB"), &["more memory"]);
    }
}

#[test]
fn a_reduction_that_outgrows_the_memory() {
    let text = format!(r"let !f = !(\u : R. 1 *. u) in {} f 1", r"let !f = !(\u : R. f (f u)) in ".repeat(80));
    refused(&with("t.lll", text), 200, "reduce t.lll", &["memory"]);
}

#[test]
fn a_full_disk() {
    refused(&with("t.zg", SUM), 1024, "grad t.zg --random 1 --set n=9 > /dev/full", &["cannot write", "No space"]);
}
