//! The `gradbench` command, on inputs small enough to have their answers in closed form.

use crate::support::{Scratch, assert_mentions, numbers};
use serde_json::{Value as Json, json};
use std::f64::consts::{LN_2, TAU};
use std::fs::File;
use std::process::Output;

fn serve(input: &str) -> Output {
    let scratch = Scratch::new();
    let input = File::open(scratch.write("messages", input)).unwrap();
    scratch.command("gradbench --backend vector").stdin(input).output().unwrap()
}

fn session(messages: &[Json]) -> Vec<Json> {
    let output = serve(&messages.iter().map(|message| format!("{message}\n")).collect::<String>());
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn evaluate(module: &str, function: &str, input: &Json) -> Json {
    session(&[json!({"id": 0, "kind": "evaluate", "module": module, "function": function, "input": input})]).remove(0)
}

/// The output must be laid out as `expected` is, with each number within 1e-9 of its own.
#[track_caller]
fn check(module: &str, function: &str, input: &Json, expected: Json) {
    let response = evaluate(module, function, input);
    assert_eq!(response["success"], true, "{response}");
    let layout = |json: &Json| json.to_string().replace(|c: char| c.is_ascii_digit() || "+-.e".contains(c), "");
    let found = &response["output"];
    let close = numbers(found).iter().zip(numbers(&expected)).all(|(a, b)| (a - b).abs() < 1e-9);
    assert!(close && layout(found) == layout(&expected), "{module} {function} gave {found}, not {expected}");
}

#[test]
fn every_message_is_answered_and_a_failure_does_not_end_the_session() {
    let responses = session(&[
        json!({"id": 0, "kind": "start", "eval": "hello"}),
        json!({"id": 1, "kind": "define", "module": "goodbye"}),
        json!({"id": 2, "kind": "define", "module": "hello"}),
        json!({"id": 3, "kind": "evaluate", "module": "hello", "function": "double", "input": 4}),
        json!({"id": 4, "kind": "analysis", "of": 3, "valid": true}),
    ]);
    assert_eq!(responses[0], json!({"id": 0, "tool": "zipgrad"}));
    assert_eq!(responses[1]["success"], false);
    assert_mentions(&responses[1]["error"], &["goodbye", "hello"]);
    assert_eq!(responses[2], json!({"id": 2, "success": true}));
    assert_eq!((&responses[3]["id"], &responses[3]["output"]), (&json!(3), &json!(8.0)));
    assert_eq!(responses[4], json!({"id": 4}));
}

#[test]
fn runs_last_for_min_runs_and_for_min_seconds() {
    let runs = |min_runs: u32, min_seconds: f64| -> Vec<f64> {
        let response = evaluate("lse", "primal", &json!({"x": [1], "min_runs": min_runs, "min_seconds": min_seconds}));
        let runs = response["timings"].as_array().unwrap().iter().filter(|timing| timing["name"] == "evaluate");
        runs.map(|timing| timing["nanoseconds"].as_f64().unwrap()).collect()
    };
    assert_eq!(runs(7, 0.0).len(), 7);
    assert!(runs(1, 0.01).iter().sum::<f64>() >= 1e7);
}

#[test]
fn bad_input_is_named() {
    for (module, function, input, words) in [
        ("lse", "hessian", json!({"x": [1]}), &["hessian", "gradient"][..]),
        ("lse", "primal", json!({}), &["`x`"]),
        ("lse", "primal", json!({"x": ["one"]}), &["`x`"]),
        ("lse", "primal", json!({"x": [1], "min_seconds": -1}), &["min_seconds"]),
        ("det", "primal", json!({"A": [1, 2, 3], "ell": 2}), &["`A`"]),
        ("ba", "jacobian", json!({"n": 0, "m": 1, "p": 1}), &["`n`"]),
    ] {
        let response = evaluate(module, function, &input);
        assert_eq!(response["success"], false);
        assert_mentions(&response["error"], words);
    }
    let output = serve("{\"id\": 0}\nnonsense\n");
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(String::from_utf8_lossy(&output.stderr), &["line 2"]);
}

#[test]
fn dense_gradients() {
    let input = json!({"x": [1, 2], "n": 3});
    check("llsq", "primal", &input, json!(2.5));
    check("llsq", "gradient", &input, json!([3, 2]));

    let input = json!({"x": [1000, 1000]});
    check("lse", "primal", &input, json!(1000.0 + LN_2));
    check("lse", "gradient", &input, json!([0.5, 0.5]));

    // The solution is (x₀ t, x₀ x₁ t² / 2), on which Runge-Kutta is exact.
    let input = json!({"x": [1, 3], "s": 2});
    check("ode", "primal", &input, json!([2, 6]));
    check("ode", "gradient", &input, json!([6, 2]));

    let input = json!({"A": [1, 2, 3, 4, 5, 6, 7, 8, 10], "ell": 3});
    check("det", "primal", &input, json!(-3));
    check("det", "gradient", &input, json!([2, 2, -3, 4, -11, 6, -3, 6, -3]));

    let input = json!({"x": [[1]], "alpha": [0], "mu": [[0]], "q": [[0]], "l": [[]], "m": 0, "gamma": 1});
    check("gmm", "objective", &input, json!(-1.0 - 0.5 * TAU.ln() - LN_2));
    check("gmm", "jacobian", &input, json!({"alpha": [0], "mu": [[1]], "q": [[-1]], "l": [[]]}));

    let input = json!({
        "main_params": [[0, 0, 0, 0], [0, 0, 0, 0]], "extra_params": [[0], [0], [0]],
        "state": [[0], [0]], "sequence": [[1], [1]],
    });
    check("lstm", "objective", &input, json!(3f64.ln()));
    check("lstm", "jacobian", &input, json!([0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -2.0 / 3.0]));
}

#[test]
fn newtons_step_leads_from_each_clusters_mean_to_its_centroid() {
    let input = json!({"points": [[0], [2], [10]], "centroids": [[0.5], [9]]});
    check("kmeans", "cost", &input, json!(3.5));
    check("kmeans", "dir", &input, json!([[-0.5], [-1]]));
}

#[test]
fn bundle_adjustment_with_a_camera_at_the_origin() {
    let camera = [0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 0];
    let input = json!({"n": 2, "m": 3, "p": 20, "cam": camera, "x": [1, 0, 1], "w": 1, "feat": [0, 0]});
    let errors = json!({"reproj_error": {"elements": [2, 0], "repeated": 20}, "w_err": {"element": 0, "repeated": 20}});
    check("ba", "objective", &input, errors);

    let rows: Vec<_> = (0..30).map(|row| 15 * row).chain([620]).collect();
    let cols: Vec<_> = (0..11).chain([22, 23, 24, 31]).cycle().take(30).chain([50]).collect();
    let across = [0, 4, 0, -2, 0, 2, 1, 1, 0, 2, 2, 2, 0, -2, 2];
    let down = [-2, 0, 2, 0, -2, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0];
    let vals = [&across[..], &down, &[-2]].concat();
    check("ba", "jacobian", &input, json!({"rows": rows, "cols": cols, "vals": vals}));
}

#[test]
fn hand_tracking_on_one_rigid_triangle() {
    let identity = [[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]];
    let model = json!({
        "parents": [-1], "base_relatives": identity, "inverse_base_absolutes": identity, "is_mirrored": false,
        "base_positions": [[4, 0, 0, 1], [0, 4, 0, 1], [0, 0, 4, 1]], "weights": [[1], [1], [1]],
        "triangles": [[0, 1, 2]],
    });
    let theta: Vec<_> = (0..26).map(|at| i32::from(at == 3)).collect();
    let data = json!({"model": model, "correspondences": [0], "points": [[0, 0, 0]]});
    let by_theta = |row: i32| (0..26).map(move |at| -i32::from(at == 3 + row));

    let input = json!({"theta": theta, "us": [[0.5, 0.25]], "data": data});
    check("ht", "objective", &input, json!([-3, -1, -1]));
    let rows = [[-4, 0], [0, -4], [4, 4]].into_iter().zip(0..);
    let rows = rows.map(|(by_us, row)| by_us.into_iter().chain(by_theta(row)).collect::<Json>());
    check("ht", "jacobian", &input, rows.collect());

    let input = json!({"theta": theta, "us": [], "data": data});
    check("ht", "objective", &input, json!([-5, 0, 0]));
    check("ht", "jacobian", &input, (0..3).map(|row| by_theta(row).collect::<Json>()).collect());
}

#[test]
fn nested_derivatives_agree_in_every_pair_of_modes() {
    for modes in ["ff", "fr", "rf", "rr"] {
        let saddle = numbers(&evaluate("saddle", modes, &json!({"start": [1, 1]}))["output"]);
        assert!(saddle.len() == 4 && saddle.iter().all(|x| x.abs() < 1e-4), "{modes}: {saddle:?}");
        let aim = numbers(&evaluate("particle", modes, &json!({"w": 0}))["output"]);
        assert!((aim[0] - 0.20719).abs() < 1e-5, "{modes}: {aim:?}");
    }
}
