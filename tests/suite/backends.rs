//! `native` against `vector`, and the way that `auto` takes from one to the other.

#![cfg(unix)]

use crate::generator;
use crate::support::{Scratch, assert_mentions};
use serde_json::{Value as Json, json};
use std::path::Path;
use std::process::{Command, Stdio};

/// Tape and accumulators pass between many kernel calls.
const STENCIL: &str = "fn main(u: real[n], steps: int) -> real {
    var v = u;
    for t in 0..steps { v = [if i == 0 { v[i] } else { 0.5 * v[i] * v[i - 1] + 0.3 } for i in 0..n]; }
    dot(v, v)
}";
const SMALL: &str = "grad p.zg --random 1 --set n=70 --set steps=2";
const MEDIUM: &str = "grad p.zg --random 1 --set n=2000 --set steps=20";

fn with_stencil() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("p.zg", STENCIL);
    scratch
}

/// The exit status, what is printed but for the times and the backend, and the backend.
fn outcome(command: &mut Command) -> ((Option<i32>, Json, String), Json) {
    let output = command.arg("--json").output().unwrap();
    let mut printed: Json = serde_json::from_slice(&output.stdout).unwrap_or(json!({}));
    let [_, backend] = ["seconds", "backend"].map(|key| printed.as_object_mut().unwrap().remove(key));
    ((output.status.code(), printed, String::from_utf8(output.stderr).unwrap()), backend.unwrap_or_default())
}

/// Reals are printed with every digit, so equal text means equal bits.
#[track_caller]
fn assert_backends_agree(scratch: &Scratch, line: &str, name: &str) {
    let [vector, native] =
        ["vector", "native"].map(|b| outcome(&mut scratch.command(&format!("{line} --backend {b}"))));
    assert_eq!(native.0.0, vector.0.0, "{name}: {}", native.0.2);
    assert!(format!("{:?}", native.0) == format!("{:?}", vector.0), "the backends differ on {name}");
    assert!(native.0.0 != Some(0) || (vector.1, native.1) == (json!("vector"), json!("native")));
}

#[test]
fn the_cases_give_the_same_bits_flops_and_errors_on_both() {
    let (scratch, cases) = (Scratch::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases"));
    let files = ["core", "edges", "errors"].into_iter().flat_map(|group| cases.join(group).read_dir().unwrap());
    for path in files.map(|file| file.unwrap().path()).filter(|path| path.extension().is_some_and(|kind| kind == "zg"))
    {
        let case: Json = serde_json::from_slice(&std::fs::read(path.with_extension("json")).unwrap()).unwrap();
        scratch.write("p.zg", std::fs::read(&path).unwrap());
        scratch.write("in.json", case.get("inputs").unwrap_or(&json!({})).to_string());
        let command = if case.get("gradient").is_some() { "grad" } else { "eval" };
        assert_backends_agree(&scratch, &format!("{command} p.zg --data in.json"), &path.to_string_lossy());
    }
}

#[test]
fn fast_math_among_the_flags_of_cc_changes_no_bit() {
    let scratch = Scratch::new();
    let text = "fn main(u: real[n]) -> real { sum((u[i] + 1e9) - 1e9 + u[i] / 3 for i in 0..n) }";
    scratch.write("p.zg", text);
    let run = |backend: &str, compiler: &str| {
        outcome(scratch.command(&format!("grad p.zg --random 1 --set n=99 --backend {backend}")).env("CC", compiler)).0
    };
    let compiler = std::env::var("CC").unwrap_or_else(|_| "cc".into());
    for flags in ["-ffast-math", "-Ofast -fassociative-math -freciprocal-math -fno-signed-zeros -ffinite-math-only"] {
        assert_eq!(run("native", &format!("{compiler} {flags}")), run("vector", &compiler), "{flags}");
    }
}

#[test]
fn random_programs_give_the_same_bits_on_both() {
    let scratch = Scratch::new();
    for seed in crate::properties::seeds_or(600..608) {
        let case = generator::case(seed, [7, 65, 130, 1_000][seed as usize % 4]);
        let nested = |argument: &generator::Argument| {
            let number = |&x: &f64| if argument.is_int { json!(x as i64) } else { json!(x) };
            let group = |items: Vec<Json>, &len: &usize| items.chunks(len).map(Json::from).collect();
            argument.dims.iter().rev().fold(argument.numbers.iter().map(number).collect(), group).remove(0)
        };
        scratch.write("p.zg", &case.text);
        scratch.write("in.json", Json::from_iter(case.arguments.iter().map(|it| (it.name, nested(it)))).to_string());
        let line = format!("grad p.zg --data in.json --mode {}", if seed % 3 == 0 { "unzipped" } else { "zipped" });
        assert_eq!(scratch.run(&format!("{line} --backend vector")).status, Some(0));
        assert_backends_agree(&scratch, &line, &format!("seed {seed}:\n{}", case.text));
    }
}

#[test]
fn without_a_working_compiler_native_says_why_and_auto_carries_on() {
    let scratch = with_stencil();
    let expected = outcome(&mut scratch.command(&format!("{MEDIUM} --backend vector")));
    for (compiler, why) in [("no-such-cc", "there is no C compiler `no-such-cc`"), ("false", "`false` failed")] {
        let ((status, _, error), _) =
            outcome(scratch.command(&format!("{SMALL} --backend native")).env("CC", compiler));
        assert_eq!(status, Some(1));
        assert_mentions(error, &[why, "--backend vector"]);
        assert_eq!(outcome(scratch.command(&format!("{MEDIUM} --repeat 3")).env("CC", compiler)), expected);
    }
}

#[test]
fn auto_compiles_nothing_for_a_small_job_but_takes_what_is_cached() {
    let scratch = with_stencil();
    assert_eq!(scratch.json(SMALL)["backend"], "vector");
    assert!(!scratch.path("cache").exists());
    let native = outcome(&mut scratch.command(&format!("{MEDIUM} --backend native")));
    assert_eq!(outcome(&mut scratch.command(&format!("{MEDIUM} --repeat 100"))), native);
}

#[test]
fn a_killed_process_leaves_no_compiler_running() {
    let scratch = with_stencil();
    assert!(Command::new("mkfifo").arg(scratch.path("pipe")).status().unwrap().success());
    scratch.write("cc.sh", "(sleep 50; echo survived) > pipe & wait");
    let mut command = scratch.command(&format!("{MEDIUM} --repeat 1000000000"));
    let mut process = command.env("CC", "sh cc.sh").stdout(Stdio::null()).spawn().unwrap();
    // The pipe opens when `auto` has started the compiler, and ends when the compiler's child has gone.
    let pipe = std::fs::File::open(scratch.path("pipe")).unwrap();
    process.kill().and_then(|()| process.wait()).unwrap();
    assert_eq!(std::io::read_to_string(pipe).unwrap(), "");
}
