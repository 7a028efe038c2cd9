//! Runs every case in `tests/cases/GROUP/`, in both modes and at several thread counts.
//!
//! A case is `NAME.zg`, `NAME.lll` or `NAME.lina` beside `NAME.json`, whose keys are all optional:
//!
//! | key | |
//! |---|---|
//! | `inputs` | the arguments, by name |
//! | `value`, `gradient`, `jacobian` | what those must be |
//! | `tangent`; `jvp`, `hvp` | a direction, and the derivatives along it |
//! | `cotangent`; `vjp` | a cotangent, and its pullback |
//! | `error` | `true`, or words that the gradient's error must contain |
//! | `warning` | words that the gradient's warnings must contain |
//! | `workload`, `safe`, `numeric_steps` | of a term; the `calculus` module checks these |
//! | `tolerance` | relative; 1e-9 by default |

use serde_json::{Value as Json, json};
use std::error::Error;
use std::path::{Path, PathBuf};
use zipgrad::{Arguments, Function, Mode, Options, Outcome, Program, Request, Value};

type Verdict<T = ()> = Result<T, Box<dyn Error>>;

#[test]
fn zipped() {
    check_all(Mode::Zipped);
}

#[test]
fn unzipped() {
    check_all(Mode::Unzipped);
}

fn check_all(mode: Mode) {
    let list = |folder: &Path| folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect::<Vec<_>>();
    let files = list(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases")).into_iter().flat_map(|g| list(&g));
    let programs: Vec<PathBuf> = files.filter(|path| path.extension().is_some_and(|kind| kind != "json")).collect();
    assert!(!programs.is_empty());
    let failure = |path: &PathBuf| {
        let verdict = std::panic::catch_unwind(|| check(path, mode).map_err(|error| error.to_string()));
        verdict.unwrap_or(Err("it panicked".into())).err().map(|cause| format!("{}: {cause}", path.display()))
    };
    let failures: Vec<String> = programs.iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "{} of {} cases fail:\n{}", failures.len(), programs.len(), failures.join("\n"));
}

fn check(path: &Path, mode: Mode) -> Verdict {
    let case: Json = serde_json::from_str(&std::fs::read_to_string(path.with_extension("json"))?)?;
    let bind = |threads: usize| -> Verdict<Function> {
        let arguments: Arguments = by_name(&case["inputs"])?.into_iter().collect();
        Ok(Program::open(path)?.bind(arguments, &Options::new().mode(mode).threads(threads))?)
    };
    if let Some(words) = case.get("error") {
        let error = bind(2).and_then(|function| Ok(function.value_and_grad(&[])?)).err().ok_or("there is no error")?;
        return mentions(&error.to_string(), words);
    }
    let alone = results(&bind(1)?, &case)?;
    for threads in [2, 5] {
        if results(&bind(threads)?, &case)? != alone {
            return Err(format!("{threads} threads give other bits than one").into());
        }
    }
    let tolerance = case["tolerance"].as_f64().unwrap_or(1e-9);
    alone.iter().try_for_each(|(key, got)| compare(key, got, &case[key], tolerance))
}

/// All that the case has an answer for, by key. The value comes with every derivative.
fn results(function: &Function, case: &Json) -> Verdict<Vec<(&'static str, Json)>> {
    let tangent = by_name(&case["tangent"])?;
    let cotangent = case.get("cotangent").map_or(Ok(Value::Real(0.0)), value)?;
    let requests = [
        ("value", Request::Value),
        ("gradient", Request::Grad),
        ("jvp", Request::Jvp(&tangent)),
        ("vjp", Request::Vjp(&cotangent)),
        ("hvp", Request::Hvp(&tangent)),
        ("jacobian", Request::Jacobian),
    ];
    let (mut results, mut outcome, mut warnings) = (Vec::new(), Outcome::default(), String::new());
    for (key, request) in requests.into_iter().filter(|(key, _)| case.get(key).is_some()) {
        function.run(request, &[], &mut outcome)?;
        warnings.extend(outcome.report.warnings.drain(..));
        results.push(("value", json!(outcome.value)));
        results.extend(match request {
            Request::Grad | Request::Vjp(_) => Some((key, json!(outcome.gradient))),
            Request::Jvp(_) => Some((key, json!(outcome.jvp))),
            Request::Hvp(_) => Some((key, json!(outcome.hvp))),
            Request::Jacobian => Some((key, json!(outcome.jacobian))),
            _ => None,
        });
    }
    mentions(&warnings, &case["warning"])?;
    results.retain(|(key, _)| case.get(key).is_some());
    Ok(results)
}

fn value(json: &Json) -> Verdict<Value<'static>> {
    Ok(Value::from_json(&json.to_string())?)
}

fn by_name(object: &Json) -> Verdict<Vec<(&str, Value<'static>)>> {
    object.as_object().into_iter().flatten().map(|(name, json)| Ok((name.as_str(), value(json)?))).collect()
}

fn mentions(message: &str, words: &Json) -> Verdict {
    match words.as_array().into_iter().flatten().filter_map(Json::as_str).find(|word| !message.contains(word)) {
        Some(word) => Err(format!("`{word}` is not in: {message}").into()),
        None => Ok(()),
    }
}

/// Each number may be off by `tolerance` times itself plus a thousandth of the largest beside it.
fn compare(what: &str, got: &Json, want: &Json, tolerance: f64) -> Verdict {
    if let (Some(got), Some(want)) = (got.as_object(), want.as_object())
        && got.len() == want.len()
    {
        let member = |name: &str| got.get(name).unwrap_or(&Json::Null);
        return want
            .iter()
            .try_for_each(|(name, want)| compare(&format!("{what}.{name}"), member(name), want, tolerance));
    }
    let mut pairs = Vec::new();
    pair_up(got, want, &mut pairs).ok_or_else(|| format!("{what}: expected {want}, got {got}"))?;
    let largest = pairs.iter().map(|pair| pair.1.abs()).filter(|x| x.is_finite()).fold(0.0, f64::max);
    let floor = 1e-3 * if largest > 0.0 { largest } else { 1.0 };
    let close = |&(a, b): &(f64, f64)| {
        a == b || (a.is_nan() && b.is_nan()) || (b.is_finite() && (a - b).abs() <= tolerance * (b.abs() + floor))
    };
    match pairs.iter().position(|pair| !close(pair)) {
        Some(at) => Err(format!("{what}, number {at}: expected {}, got {}", pairs[at].1, pairs[at].0).into()),
        None => Ok(()),
    }
}

/// Pairs the numbers of two nested lists, if they have one shape.
fn pair_up(got: &Json, want: &Json, pairs: &mut Vec<(f64, f64)>) -> Option<()> {
    if let (Some(got), Some(want)) = (got.as_array(), want.as_array()) {
        return (got.len() == want.len()).then(|| got.iter().zip(want).try_for_each(|(a, b)| pair_up(a, b, pairs)))?;
    }
    let number = |json: &Json| json.as_f64().or(json.as_bool().map(f64::from)).or_else(|| json.as_str()?.parse().ok());
    pairs.push((number(got)?, number(want)?));
    Some(())
}
