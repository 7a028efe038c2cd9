//! `check`, `reduce`, `workload` and `show` on terms, and the theorems on every workload.

use crate::support::{Scratch, assert_mentions};
use serde_json::{Value as Json, json};
use std::path::{Path, PathBuf};

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let paths =
        Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<PathBuf> = paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect();
    assert!(!files.is_empty());
    files
}

/// Copies a program into the scratch folder, and gives its name and text.
fn copy(scratch: &Scratch, path: &Path) -> (String, String) {
    let (name, text) = (path.file_name().unwrap().to_str().unwrap(), std::fs::read_to_string(path).unwrap());
    scratch.write(name, &text);
    (name.into(), text)
}

#[test]
fn the_cases_have_their_workloads_safety_and_steps() {
    let scratch = Scratch::new();
    for path in [files("tests/cases/calculus", "lll"), files("tests/cases/calculus", "lina")].concat() {
        let case: Json = serde_json::from_slice(&std::fs::read(path.with_extension("json")).unwrap()).unwrap();
        let (name, _) = copy(&scratch, &path);
        if case.get("error").is_some() {
            assert_eq!(scratch.run(&format!("check {name}")).status, Some(1), "{name}");
            continue;
        }
        scratch.write("inputs.json", case.get("inputs").unwrap_or(&json!({})).to_string());
        assert_eq!(scratch.json(&format!("check {name}"))["safe"], case["safe"], "{name}");
        assert_eq!(
            scratch.json(&format!("workload {name} --data inputs.json"))["workload"]["source"],
            case["workload"],
            "{name}"
        );
        if let Some(steps) = case.get("numeric_steps") {
            assert_eq!(&scratch.json(&format!("reduce {name} --data inputs.json"))["numeric_steps"], steps, "{name}");
        }
    }
}

#[test]
fn every_workload_runs_within_its_bound() {
    let scratch = Scratch::new();
    for path in files("workloads", "zg") {
        let (name, text) = copy(&scratch, &path);
        let (_, call) = text.split_once(&format!("zipgrad grad workloads/{name}")).unwrap();
        let flags = call.lines().next().unwrap().replace('\'', "");
        let report = scratch.json(&format!("workload {name} {flags}"));
        let steps = report["measured"]["primal"].as_u64().unwrap() + report["measured"]["tangent"].as_u64().unwrap();
        assert!(0 < steps && steps <= report["workload"]["transposed"].as_u64().unwrap(), "{name}: {report}");
        // A program with operations has three more rows, for their rules.
        let (rows, more) = (report["theorems"].as_array().unwrap(), usize::from(report.get("by_rules").is_some()));
        assert_eq!(rows.len(), 9 + 3 * more, "{name}: {report}");
        assert!(rows.iter().all(|row| row["holds"] == true), "{name}: {report}");
    }
}

#[test]
fn a_key_that_does_not_apply_is_left_out() {
    let scratch = Scratch::new();
    scratch.write("sum.lll", "input !x : !R; x +. 2");
    let expected = json!({ "workload": { "source": 1 }, "quantitative": { "source": 1 }, "theorems": [] });
    assert_eq!(scratch.json("workload sum.lll -o report.json"), expected);
    assert_eq!(serde_json::from_slice::<Json>(&std::fs::read(scratch.path("report.json")).unwrap()).unwrap(), expected);
    assert_eq!(
        scratch.json("workload sum.lll --set x=1")["theorems"][0],
        json!({ "name": "Prop 4", "left": 1, "right": 1, "holds": true })
    );
    assert_eq!(scratch.json("reduce sum.lll"), json!({ "term": "input !x : !R;\nx +. 2", "numeric_steps": 0 }));
    assert_eq!(scratch.json("reduce sum.lll --set x=1"), json!({ "term": "3", "numeric_steps": 1, "value": 3.0 }));
    assert_eq!(scratch.json("check sum.lll"), json!({ "type": "R", "fragment": "general", "safe": true }));
}

#[test]
fn each_fragment_has_its_commands() {
    let scratch = Scratch::new();
    scratch.write("primal.lll", "input !x : !R; mul (!x, !x)");
    scratch.write("mixed.lll", r"input !x : !R; (!x, $((*.) x))");
    scratch.write("general.lll", "input !x : !R; x *. x");
    scratch.write("tangent.json", r#"{"x": 1, "linear": 1}"#);
    for (command, takes) in [
        ("eval", 3),
        ("jvp --tangent tangent.json", 2),
        ("show --stage transposed", 2),
        ("show --stage dag", 2),
        ("grad", 1),
        ("hvp --tangent tangent.json", 1),
        ("jacobian", 2),
        ("jacobian --sparse", 2),
    ] {
        for (k, fragment) in ["primal", "mixed", "general"].into_iter().enumerate() {
            let ran = scratch.run(&format!("{command} {fragment}.lll --set x=3"));
            assert_eq!(ran.status, Some(i32::from(k >= takes)), "{command} {fragment}: {}", ran.stderr);
            assert!(k < takes || ran.stderr.contains(fragment), "{}", ran.stderr);
        }
    }
}

#[test]
fn an_unrolled_program_is_a_term_with_the_same_gradient() {
    let scratch = Scratch::new();
    scratch.write("f.zg", "fn main(x: real[n], α: real) -> real { sum(α * x[i] * i for i in 0..n) }");
    scratch.write("f.lll", scratch.run("show f.zg --unroll --set n=3").stdout);
    let gradient = &scratch.json("grad f.lll --set x=[1,[2,3]] --set _=2")["gradient"];
    assert_eq!(gradient, &json!({ "x": [0.0, [2.0, 4.0]], "_": 8.0 }));
    assert_mentions(scratch.run("reduce f.zg --set n=3").stderr, &["--unroll"]);
    assert_mentions(scratch.run("show f.lll --jax --stage forward").stderr, &[".lina"]);
}
