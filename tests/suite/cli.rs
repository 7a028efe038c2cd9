//! The command line.

use crate::support::{Scratch, assert_mentions};
use serde_json::json;
use std::process::Stdio;

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.write(
        "f.zg",
        "fn main(w: real[n], b: real) -> real { b * dot(w, w) }\nfn twice(w: real[n]) -> real[n] { 2 * w }",
    );
    scratch.write("in.json", r#"{"w": [1, 2], "b": 3, "unused": "text"}"#);
    scratch
}

#[test]
fn each_command_gives_its_keys() {
    let scratch = scratch();
    scratch.write("t.json", r#"{"b": 1}"#);
    scratch.write("c.csv", "2\n");
    let run = |command: &str| scratch.json(&format!("{command} f.zg --data in.json --threads 3 --repeat 2"));
    let grad = run("grad");
    let keys: Vec<&String> = grad.as_object().unwrap().keys().collect();
    assert_eq!(keys, ["value", "gradient", "flops", "seconds", "threads", "backend"]);
    assert_eq!((&grad["gradient"], &grad["threads"]), (&json!({"w": [6.0, 12.0], "b": 5.0}), &json!(3)));
    assert!(grad["flops"]["tangent"].as_u64() > Some(0) && grad["seconds"]["run"].is_f64());
    assert_eq!(run("eval")["value"], 15.0);
    assert_eq!(run("jvp --tangent t.json")["jvp"], 5.0);
    assert_eq!(run("hvp --tangent t.json")["hvp"], json!({"w": [2.0, 4.0], "b": 0.0}));
    assert_eq!(run("vjp --cotangent c.csv --wrt b")["vjp"], json!({"b": 10.0}));
    assert_eq!(run("jacobian --fn twice")["jacobian"], json!({"w": [[2.0, 0.0], [0.0, 2.0]]}));
    let sparse = json!({"w": {"shape": [2, 2], "rows": [0, 1], "cols": [0, 1], "values": [2.0, 2.0]}});
    assert_eq!(run("jacobian --sparse --fn twice")["jacobian"], sparse);
    assert_eq!(run("grad --check")["check"]["passed"], true);
    assert_mentions(&scratch.json("check f.zg")["type"], &["real[n]", "-> real"]);
}

#[test]
fn later_data_wins_and_set_wins_over_all() {
    let scratch = scratch();
    scratch.write("a=b.json", r#"{"b": 10}"#);
    scratch.write("w.csv", "1\n1\n1\n");
    assert_eq!(scratch.json("eval f.zg --data in.json --data a=b.json")["value"], 50.0);
    assert_eq!(scratch.json("eval f.zg --set b=2 --data in.json --data w=w.csv")["value"], 6.0);
}

#[test]
fn show_needs_sizes_alone() {
    let scratch = scratch();
    for stage in ["primal", "forward", "unzipped", "transposed", "dag", "kernels"] {
        let ran = scratch.run(&format!("show f.zg --stage {stage} --set n=10000000"));
        assert!(ran.status == Some(0) && (10..20_000).contains(&ran.stdout.len()), "{stage}: {}", ran.stderr);
    }
}

#[test]
fn the_summary_elides_long_arrays() {
    let ran = scratch().run("grad f.zg --random 1 --set n=100000");
    assert!(ran.stdout.len() < 500);
    assert_mentions(ran.stdout, &["value = ", "w[100000] = [", ", ..., "]);
}

#[test]
fn failures_have_their_exit_status() {
    let scratch = scratch();
    scratch.write("loop.zg", "fn main(x: real) -> real { var y = x; while y > 0 { y += 1; } y }");
    scratch.write("cut.zg", "fn main(x: real) -> real { x * stop_gradient(x) }");
    for (line, status, word) in [
        ("grad", 2, "PROGRAM"),
        ("jvp f.zg", 2, "--tangent"),
        ("grad f.zg --threads 0", 2, "--threads"),
        ("grad f.zg --tape-budget lots", 2, "500MB"),
        ("grad f.zg -o out.txt", 2, ".npz"),
        ("grad none.zg", 1, "none.zg"),
        ("grad f.zg --data none.json", 1, "none.json"),
        ("grad f.zg --data in.json --set B=1", 1, "did you mean `b`"),
        ("grad f.zg --data in.json --set b=one", 1, "--set b"),
        ("grad f.zg --random 1 --set n=1000000000000", 1, "1000000000000"),
        ("grad f.zg --data in.json -o none/out.json", 1, "cannot write"),
        ("eval loop.zg --set x=1 --timeout 0.1", 1, "timed out"),
        ("grad cut.zg --set x=1 --check", 1, "finite differences"),
    ] {
        let ran = scratch.run(line);
        assert_eq!(ran.status, Some(status), "{line}: {}", ran.stderr);
        assert_mentions(ran.stderr, &["error: ", word]);
    }
}

#[test]
fn results_are_saved_whole_or_not_at_all() {
    let scratch = scratch();
    scratch.json("eval f.zg --fn twice --data in.json -o out.npz");
    scratch.write("back.zg", "fn main(value: real[n]) -> real[n] { value }");
    let printed = scratch.json("eval back.zg --data out.npz -o out.json");
    assert_eq!(printed["value"], json!([2.0, 4.0]));
    assert_eq!(scratch.run("eval f.zg -o out.json").status, Some(1));
    let saved: serde_json::Value = serde_json::from_slice(&std::fs::read(scratch.path("out.json")).unwrap()).unwrap();
    assert_eq!(saved, printed);
    assert_eq!(scratch.path("").read_dir().unwrap().count(), 5);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let scratch = scratch();
    let mut command = scratch.command("grad f.zg --random 1 --set n=100000 --json");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}

#[test]
fn the_log_names_the_passes() {
    let output = scratch().command("grad f.zg --data in.json").env("ZIPGRAD_LOG", "debug").output().unwrap();
    assert_mentions(String::from_utf8_lossy(&output.stderr), &["compile", "pass"]);
}

#[test]
fn a_doubtful_derivative_is_named_by_check_and_by_a_failed_gradient_check() {
    let scratch = Scratch::new();
    scratch.write("step.zg", "import \"lib.zg\"; fn main(x: real) -> real { f(x) }");
    scratch.write("lib.zg", "\nfn f(x: real) -> real { if x == 0 { 0 } else { expm1(x) } }");
    for (line, status) in [("check step.zg", 0), ("grad step.zg --set x=0 --check", 1)] {
        let output = scratch.command(line).output().unwrap();
        assert_eq!(output.status.code(), Some(status));
        assert_mentions(String::from_utf8_lossy(&output.stderr), &["warning", "equality", "lib.zg:2:28"]);
    }
}
