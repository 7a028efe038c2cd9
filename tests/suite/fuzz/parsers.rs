//! Each reader gets damaged samples. It may not panic, and what it accepts must hold up in the stages that follow.

use super::campaign;
use super::mutate::mutant;
use crate::files::{npy, npz};
use crate::support::{Scratch, numbers};
use fastrand::Rng;
use std::path::Path;
use std::time::Duration;
use zipgrad::{Arguments, Backend, Error, Function, Options, Program, Stage, Value};

fn fuzz(cases: u64, input: impl Fn(&mut Rng) -> Vec<u8>, read: impl Fn(&[u8]) -> Result<(), Error>) {
    let input = |seed| input(&mut Rng::with_seed(seed));
    let check = |seed| match read(&input(seed)) {
        Ok(()) => vec!["accepted"],
        Err(error) => {
            assert!(!error.to_string().is_empty());
            vec!["refused"]
        }
    };
    let labels = campaign(0..cases, check, |seed| input(seed).escape_ascii().to_string());
    assert!(labels.values().sum::<u64>() < cases || labels.len() == 2, "the samples are all {labels:?}");
}

fn samples(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|&text| text.into()).collect()
}

/// With random reals, and 3 for each size and each int.
fn bound(name: &str, text: &[u8]) -> Result<Function<'static>, Error> {
    let program = Program::parse_named(name, &String::from_utf8_lossy(text))?;
    let (signature, text) = (program.signature("main")?, String::from_utf8_lossy(text));
    let is_int = |name: &&str| [",", ")"].iter().any(|end| text.contains(&format!("{name}: int{end}")));
    let ints = signature.sizes().chain(signature.parameters().filter(is_int));
    let options = Options::new().backend(Backend::Vector).threads(1).timeout(Duration::from_secs(2));
    program.bind(ints.map(|name| (name, Value::Int(3))).collect::<Arguments>().random(1), &options)
}

#[test]
fn zg() {
    let folders = ["tests/cases/core", "tests/cases/edges", "tests/cases/full", "workloads"];
    let entries = |folder| Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).read_dir().unwrap();
    let mut paths: Vec<_> = folders.into_iter().flat_map(entries).map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "zg"));
    paths.sort();
    let code = |text: String| text.lines().filter(|line| !line.starts_with('#')).collect::<Vec<_>>().join("\n");
    let samples: Vec<Vec<u8>> = paths.iter().map(|path| code(std::fs::read_to_string(path).unwrap()).into()).collect();
    fuzz(
        400,
        |rng| mutant(&samples, rng),
        |text| {
            let function = bound("t.zg", text)?;
            function.show(Stage::Kernels)?;
            function.value_and_grad(&[]).map(drop)
        },
    );
}

/// A term that is accepted prints as one that is, keeps the workload theorems, and reduces.
fn term(name: &str, text: &[u8]) -> Result<(), Error> {
    let function = bound(name, text)?;
    for stage in [Stage::Primal, Stage::Forward, Stage::Unzipped, Stage::Transposed] {
        if let Ok(printed) = function.show(stage) {
            Program::parse_named("printed.lll", &printed).unwrap();
        }
        if let Ok(printed) = function.show_jax(stage) {
            Program::parse_named("printed.lina", &printed).unwrap();
        }
    }
    function.reduce(100_000)?;
    let theorems = function.workload()?.theorems;
    assert!(theorems.iter().all(|theorem| theorem.holds), "{theorems:?}");
    Ok(())
}

#[test]
fn lll() {
    let samples = samples(&[
        "input !x : !R, !y : !R; let !p = exp !y in let !q = div (!p, !x) in # a remark\nsub (!q, !p)",
        "input !z : !(!R * !R); let (!a, !b) = z in let !c = d2_pow (!a, !b) in !(tanh !c, !z)",
        "input !x : !ℝ; let (!y, §f) = (let !c = cos !x in (sin !x, §(λu : ℝ. c ∗̇ u))) in
         (!y, §(λ⟨a, b⟩ : ℝ & ℝ. f a ∔ y *̇ f b))",
        r"input !x : !R; let $g = $(+.) in (!(), $(\<a, t> : (R & R) & T. let& c = g a in <x *. c, <>, 0, c>))",
        r"let !f = !(\u : R. u) in let h = (*.) 2.5e-1 in <f 1, h (f 2)>",
        r"(\f : R & R -o R. \(p, q) : !R * !R. (f <1, 2>, mul (p, q))) (+.) (!3, !4)",
    ]);
    fuzz(1500, |rng| mutant(&samples, rng), |text| term("t.lll", text));
}

#[test]
fn lina() {
    let samples = samples(&[
        "input x : R, y : R; let p = exp(y) in let q = div(p, x) in # a remark\nlet r = mul(q, 2) in sub(r, p)",
        "input x : R, y : R; let p = exp(y) in let q = div(p, x) in let r = mul(q, q) in sub(r, p)",
        "input x : R, t' : R; let d' = dup(t') in let <a', b'> = d' in
         let (y; y') = (exp(x); let c = d1_exp(x) in c *. a') in (tanh(y); y' +. b')",
        "input x : R, a' : R, b' : R; let c' = x *. a' in <b', c'>",
        "input x : R, y : R, a' : R; let (;) = drop(a') in let p = (x, y) in let (b, c) = p in (c, b)",
    ]);
    fuzz(1500, |rng| mutant(&samples, rng), |text| term("t.lina", text));
}

/// Reads a file as one value, which must survive being saved, and as the arguments `x` and `k`.
fn file(name: &'static str) -> impl Fn(&[u8]) -> Result<(), Error> {
    let (scratch, program) = (Scratch::new(), Program::parse("fn main(x: real[n], k: int[n]) -> real { 0 }").unwrap());
    move |bytes| {
        let path = scratch.write(name, bytes);
        let whole = Value::open(&path).map(|value| {
            let mut saved = Vec::new();
            if value.write_npy(&mut saved).is_ok() {
                let again = Value::open(scratch.write("again.npy", saved)).unwrap();
                assert_eq!(format!("{again:?}"), format!("{value:?}"));
            }
        });
        program.bind(Arguments::new().file(&path), &Options::new()).map(drop).or(whole)
    }
}

/// A text, now and then in UTF-16.
fn text_mutant(samples: &[Vec<u8>], rng: &mut Rng) -> Vec<u8> {
    let bytes = mutant(samples, rng);
    let wide = || String::from_utf8_lossy(&bytes).encode_utf16().flat_map(u16::to_le_bytes).collect();
    if rng.u8(..16) == 0 { mutant(&[wide()], rng) } else { bytes }
}

#[test]
fn json() {
    let samples = samples(&[
        r#"{"x": [1.5, -2e-3, "NaN"], "k": [1, 2, 3], "note": {"a\"\u00e9": [null, "\ud83d\ude00"]}}"#,
        "[[1, 2.5, -0.0], [1e10, 0.1, 123456789012345678]]",
        "[[true, false], [], [[1], [2]], 3, -Infinity]",
    ]);
    let read = file("t.json");
    let check = |bytes: &[u8]| {
        let is_numeric = bytes.iter().all(|byte| b"[], \n0123456789.eE+-".contains(byte));
        let ours = Value::from_json(&String::from_utf8_lossy(bytes));
        if let (true, Ok(ours), Ok(theirs)) = (is_numeric, ours, serde_json::from_slice(bytes)) {
            assert_eq!(numbers(&serde_json::to_value(ours).unwrap()), numbers(&theirs));
        }
        read(bytes)
    };
    fuzz(2000, |rng| text_mutant(&samples, rng), check);
}

#[test]
fn csv() {
    let samples = samples(&[
        "x,k\n1.5,2\n-0.25,3000\n",
        "\u{feff}sep=;\r\nA title\r\n\r\nX;k;\r\n1,5;2;\r\n\u{2212}0,25;3 000;\r\n",
        ",k,note,x\n0,2,\"a, \"\"b\"\"\nc\",1.5\n1,3,5\" nail,-25e-2\n",
        "# x k\n  1.5    2 \n# a remark\n -0.25\t3000\n",
        "\"x\" \"k\"\r\"1\" 1.5 2\r\"2\" NA 3\r",
        "1\t2\t3\n4\t5\tinf\n",
    ]);
    fuzz(2000, |rng| text_mutant(&samples, rng), file("t.csv"));
}

#[test]
fn matrix_market() {
    let samples = samples(&[
        "%%MatrixMarket matrix coordinate real symmetric\n% a remark\n3 3 2\n1 1 1.5\n3 2 -2e-3\n",
        "%%MatrixMarket matrix array integer skew-symmetric\n3 3\n1\n2\n3\n",
        "%%MatrixMarket matrix coordinate pattern general\n2 1 1\n2 1\n",
    ]);
    fuzz(1000, |rng| text_mutant(&samples, rng), file("t.mtx"));
}

#[test]
fn npy_and_npz() {
    let data: Vec<u8> = (0..48).collect();
    let arrays = [
        npy(1, "'<f8'", "False", "(6,)", &data),
        npy(2, "'>i2'", "True", "(2, 3, 4)", &data),
        npy(3, "'<f2'", "True", "(2L, 0, 1)", &[]),
        npy(1, "'|b1'", "False", "()", &[1]),
        npy(1, "'<u8'", "False", "(6,)", &data),
    ];
    let archive = |x| npz(&[("x", x), ("k", arrays[4].clone())]);
    let input = |rng: &mut Rng| match rng.u8(..8) {
        0 => archive(mutant(&arrays, rng)),
        1 | 2 => mutant(&[archive(arrays[0].clone())], rng),
        // A header that changes its length, and says so.
        3..6 => {
            let mut field = |text: &str| match rng.bool() {
                true => String::from_utf8_lossy(&mutant(&[text.into()], rng)).into_owned(),
                false => text.into(),
            };
            npy(2, &field("'<i2'"), &field("True"), &field("(2, 1, 3, 4)"), &data)
        }
        _ => mutant(&arrays, rng),
    };
    fuzz(1000, input, file("t.npy"));
}
