//! The `profile` command.

use crate::support::{Scratch, assert_mentions};
use serde_json::Value as Json;
use zipgrad::{Arguments, Backend, Options, Program, Stage};

const PROGRAM: &str =
    "# </script><!-- <b>\nfn main(w: real, data t: real[n]) -> real {\n    sum(sin(w * t[i]) ^ 2 for i in 0..n)\n}";

fn keys(object: &Json) -> Vec<&str> {
    object.as_object().unwrap().keys().map(String::as_str).collect()
}

#[test]
fn both_modes_have_every_key_and_the_files_are_written() {
    let scratch = Scratch::new();
    scratch.write("f.zg", PROGRAM);
    let flags = "f.zg --random 1 --set n=60000 --threads 2 --backend vector";
    let profile = scratch.json(&format!("profile {flags} --html p.html --trace t.json -o p.json"));
    let read = |name| std::fs::read_to_string(scratch.path(name)).unwrap();
    assert_eq!(serde_json::from_str::<Json>(&read("p.json")).unwrap(), profile);
    assert_eq!(keys(&profile), ["zipped", "unzipped"]);
    for (name, mode) in profile.as_object().unwrap() {
        let promised = ["seconds", "work", "span", "peak_tape_bytes", "tasks", "steals", "overlap_seconds"];
        assert!(promised.iter().all(|key| mode[key].is_number()), "{mode}");
        assert_eq!(keys(&mode["simulated"]), ["1", "2", "4", "8", "16", "32", "64", "128", "256"]);
        assert_eq!(keys(&mode["measured"]), ["1", "2"]);
        let plain = mode["pairs"]["2"].as_array().unwrap().iter().map(|pair| pair[0].as_f64().unwrap());
        assert_eq!(plain.reduce(f64::min), mode["seconds"].as_f64());
        let flops = &scratch.json(&format!("grad {flags} --mode {name}"))["flops"];
        assert_eq!(mode["work"], keys(flops).iter().map(|key| flops[key].as_u64().unwrap()).sum::<u64>());
        let heavy = mode["nodes"].as_array().unwrap().iter().filter(|node| node["flops"].as_u64() > Some(60_000));
        let heavy: Vec<_> = heavy.map(|node| [&node["kind"], &node["source"]]).collect();
        assert_eq!(heavy, [["primal", "f.zg:3"], ["tangent", "f.zg:3"]]);
    }
    let trace: Json = serde_json::from_str(&read("t.json")).unwrap();
    let slices = trace["traceEvents"].as_array().unwrap().iter().filter(|event| event["ph"] == "X");
    let end = |event: &Json| event["ts"].as_f64().unwrap() + event["dur"].as_f64().unwrap();
    let (forward, backward): (Vec<_>, Vec<_>) = slices.filter(|e| e["pid"] == 2).partition(|e| e["cat"] == "primal");
    let barrier = forward.into_iter().map(end).reduce(f64::max).unwrap();
    assert!(backward.len() > 1 && backward.iter().all(|event| end(event) > barrier));
    assert!(read("p.html").starts_with("<!doctype html>"));
    assert_mentions(scratch.run(&format!("profile {flags}")).stdout, &["peak tape", "simulated", "GFLOP/s", "f.zg:3"]);
}

#[test]
fn it_warns_once_and_refuses_what_it_cannot_do() {
    let scratch = Scratch::new();
    scratch.write("f.zg", "fn main(x: real) -> real { sqrt(x * x) }\nfn two(x: real) -> real[2] { [x, x] }");
    let ran = scratch.run("profile f.zg --set x=0");
    assert_eq!((ran.status, ran.stderr.matches("warning").count()), (Some(0), 1), "{}", ran.stderr);
    for (flags, cause) in [("--fn two", "one real"), ("-o p.npz", ".json"), ("--html no/p.html", "no/p.html")] {
        let ran = scratch.run(&format!("profile f.zg --set x=1 {flags}"));
        assert_eq!(ran.status, Some(1));
        assert_mentions(ran.stderr, &[cause]);
    }
}

#[test]
fn names_stay_text() {
    const NAME: &str = "</script><b>\"\\{data}.zg";
    let arguments = Arguments::new().random(1).set("n", 10);
    let function = Program::parse_named(NAME, PROGRAM).unwrap().bind(arguments, &Options::new()).unwrap();
    let profile = function.profile(&[], 1).unwrap();

    let page = profile.html();
    assert_eq!(
        [page.matches("</script").count(), page.matches("<b>").count(), page.matches("<!--").count()],
        [2, 0, 0]
    );
    let data = page.split_once("application/json\">").unwrap().1.split_once("</script>").unwrap().0;
    let data: Json = serde_json::from_str(data).unwrap();
    assert_eq!([&data["file"], &data["lines"][0]["text"]], [NAME, "# </script><!-- <b>"]);

    let trace: Json = serde_json::from_str(&profile.trace()).unwrap();
    let mut events = trace["traceEvents"].as_array().unwrap().iter();
    assert_mentions(events.find(|event| event["ph"] == "X").unwrap()["name"].as_str().unwrap(), &[NAME]);

    assert_mentions(function.show(Stage::Dag).unwrap(), &[r#"</script><b>\"\\{data}.zg:"#]);
}

#[test]
fn no_output_overwrites_an_input_or_another_output() {
    let scratch = Scratch::new();
    let files = [
        ("f.zg", "import \"g.zg\";\nfn main(x: real) -> real { g(x) }"),
        ("g.zg", "fn g(x: real) -> real { x * x }"),
        ("all.json", "{\"x\": 1}"),
        ("one.json", "1"),
    ];
    files.iter().for_each(|(name, text)| _ = scratch.write(name, text));
    std::fs::hard_link(scratch.path("f.zg"), scratch.path("linked.json")).unwrap();
    for (line, cause) in [
        ("profile f.zg --set x=1 --html f.zg", "would overwrite the program, f.zg"),
        ("profile f.zg --set x=1 --trace ./g.zg", "would overwrite an imported file"),
        ("profile f.zg --data all.json --trace all.json", "would overwrite the data"),
        ("profile f.zg --set x=1 --html new.json -o ./new.json", "the same file as `--html`"),
        ("workload f.zg --html f.zg", "would overwrite the program"),
        ("grad f.zg --set x=1 -o linked.json", "would overwrite the program"),
        ("eval f.zg --data x=one.json -o one.json", "would overwrite the data, one.json"),
        ("jvp f.zg --set x=1 --tangent all.json -o all.json", "would overwrite the tangent"),
        ("vjp f.zg --set x=1 --cotangent one.json -o one.json", "would overwrite the cotangent"),
    ] {
        let ran = scratch.run(line);
        assert_eq!(ran.status, Some(1), "{line}");
        assert_mentions(ran.stderr, &[cause]);
    }
    assert!(files.iter().all(|(name, text)| std::fs::read_to_string(scratch.path(name)).unwrap() == *text));
    assert!(!scratch.path("new.json").exists());
}

fn profile(name: &str, text: &str, sizes: &[(&str, i64)], options: Options) -> Json {
    let arguments = sizes.iter().fold(Arguments::new().random(1), |arguments, &(name, size)| arguments.set(name, size));
    let options = options.threads(1).backend(Backend::Vector);
    let function = Program::parse_named(name, text).unwrap().bind(arguments, &options).unwrap();
    serde_json::json!(function.profile(&[], 1).unwrap())
}

/// By `file:line`, heaviest first. They must add up to the work.
fn flops_by_line(mode: &Json) -> Vec<(&str, u64)> {
    let lines = mode["lines"].as_array().unwrap().iter();
    let mut lines: Vec<_> =
        lines.map(|line| (line["source"].as_str().unwrap(), line["flops"].as_u64().unwrap())).collect();
    lines.sort_by_key(|&(_, flops)| std::cmp::Reverse(flops));
    assert_eq!(lines.iter().map(|line| line.1).sum::<u64>(), mode["work"]);
    lines
}

/// A product of a weight and an input takes two flops forward, and two for each factor that has a gradient.
/// What the plan recomputes and merges is left out of these counts, so they are only near.
#[test]
fn the_heaviest_line_of_a_workload_is_what_a_count_by_hand_gives() {
    let check = |text: &str, sizes: &[(&str, i64)], code: &str, by_hand: i64| {
        let number = 1 + text.lines().position(|line| line.contains(code)).unwrap();
        for (_, mode) in profile("f.zg", text, sizes, Options::new()).as_object().unwrap() {
            let (source, flops) = flops_by_line(mode)[0];
            assert_eq!(source, format!("f.zg:{number}"), "{code}");
            assert!((flops as f64 / by_hand as f64 - 1.0).abs() < 0.15, "{code}: {flops} against {by_hand}");
        }
    };
    let (n, d, h, c) = (32, 16, 32, 10);
    let sizes = [("n", n), ("d", d), ("h", h), ("c", c)];
    let by_hand = n * (4 * h * d + 6 * (h * h + c * h) + 2 * (2 * h + c));
    check(include_str!("../../workloads/mlp.zg"), &sizes, "[dot(w[r], x) + b[r]", by_hand);
    // A row has a product with the diagonal, a square and two sums besides.
    let (n, d, k) = (16, 10, 25);
    let by_hand = n * k * (6 * d * (d - 1) / 2 + 10 * d);
    check(include_str!("../../workloads/gmm.zg"), &[("n", n), ("d", d), ("k", k)], "sum((diag[r]", by_hand);
    // A sum of `s` products has `s - 1` additions once it is unrolled.
    let (n, s) = (50, 4);
    check(include_str!("../../workloads/kalman.zg"), &[("n", n), ("s", s)], "let half", n * (6 * s - 2) * s * s);
    // Nine operations forward. Back, seven scalings, and an addition for each of the six uses of `u`.
    let (n, steps) = (200, 10);
    let sizes = [("n", n), ("steps", steps)];
    check(include_str!("../../workloads/stencil.zg"), &sizes, "0.25 * diffusion", (n - 2) * steps * (9 + 7 + 6));
}

#[test]
fn each_flop_counts_at_its_own_line_in_any_file_and_only_where_it_runs() {
    let scratch = Scratch::new();
    scratch.write("wave.zg", "# A wave.\nfn wave(t: real) -> real {\n    sin(t)\n}");
    let main = "import \"wave.zg\";\nfn main(w: real, data t: real[n], data on: int[n]) -> real {\n    w * sum(\n        \
                if on[i] > 0 {\n            wave(t[i])\n        } else {\n            exp(cos(t[i]))\n        }\n        \
                for i in 0..n\n    )\n}";
    scratch.write("f.zg", main);
    let on: Vec<u8> = (0..1000).map(|i| u8::from(i % 10 < 3)).collect();
    scratch.write("on.json", serde_json::json!({ "on": on }).to_string());
    for backend in ["vector", "native"] {
        let profile = scratch.json(&format!("profile f.zg --random 1 --data on.json --threads 1 --backend {backend}"));
        // The sum, and the product with `w`, whose gradient is the sum.
        assert_eq!(flops_by_line(&profile["zipped"])[..3], [("f.zg:7", 1400), ("f.zg:3", 1001), ("wave.zg:3", 300)]);
    }
}

#[test]
fn a_generated_program_is_profiled_at_the_lines_that_it_came_from() {
    let text = "fn main(x: real[n]) -> real {\n#line 12 \"my \\\"model\\\".py\" y = jnp.sin(x)\n\
                let y = [sin(x[i]) for i in 0..n];\n#line\nsum(y[i] * y[n - 1 - i] for i in 0..n)\n}";
    let profile = profile("made.zg", text, &[("n", 100)], Options::new());
    let lines = flops_by_line(&profile["zipped"]);
    assert_eq!([lines[0].0, lines[1].0], ["made.zg:5", "my \"model\".py:12"]);
    assert!(profile["zipped"]["loops"].as_array().unwrap().iter().any(|each| each["code"] == "y = jnp.sin(x)"));
}

#[test]
fn each_loop_has_its_plan_and_the_variable_that_is_the_cause() {
    let plan = |body: &str, n: i64, options: Options, code: &str| {
        let text = format!("fn main(w: real, x: real[n]) -> real {{ {body} }}");
        let profile = profile("f.zg", &text, &[("n", n)], options);
        let loops = profile["zipped"]["loops"].as_array().unwrap();
        let each = loops.iter().find(|each| each["code"].as_str().unwrap().contains(code)).expect(code);
        let shared = each["chunks"].as_u64() > Some(1);
        serde_json::json!([each["pullback"], each["in_order"], each["lanes"], shared, each["causes"]]).to_string()
    };
    let plain = "sum(sin(w * x[i]) for i in 0..n)";
    assert_eq!(plan(plain, 100, Options::new(), "sum"), r#"[["zipped"],false,true,false,[]]"#);
    assert_eq!(plan(plain, 20_000, Options::new(), "sum"), r#"[["zipped"],false,true,true,[]]"#);
    let early = "let s = sum(sin(w * i) for i in 0..n); log(2 * n + s)";
    assert_eq!(plan(early, 4000, Options::new(), "sum"), r#"[["pulled back early"],false,true,false,["s"]]"#);
    let stored = "let y = [sin(sin(w * x[i])) for i in 0..n]; sum(y[i] * y[n - 1 - i] for i in 0..n)";
    assert_eq!(plan(stored, 500, Options::new(), "sin"), r#"[["taped"],false,true,false,["y"]]"#);
    assert_eq!(plan(stored, 500, Options::new().tape_budget(100), "sin"), r#"[["replayed"],false,true,false,["y"]]"#);
    let chain = "var y = w; for t in 0..n { y = sin(y * w); } y";
    assert_eq!(plan(chain, 500, Options::new(), "for"), r#"[["taped"],true,false,false,["y"]]"#);
    assert_eq!(
        plan(chain, 500, Options::new().tape_budget(900), "for"),
        r#"[["checkpointed"],true,false,false,["y"]]"#
    );
    let scattered = "sum(sin(x[i * i % n]) for i in 0..n)";
    assert_eq!(plan(scattered, 20_000, Options::new(), "sum"), r#"[["zipped"],false,true,false,["x"]]"#);
}

#[test]
fn a_loop_that_the_verifier_put_in_order_is_named_with_its_array() {
    let scratch = Scratch::new();
    // Each trip of the inner loop owns a column, and reads the diagonal.
    let text = "fn main(a: real[n, n]) -> real {\n var b = a;\n for k in 0..n {\n for i in 0..n { b[k, i] += sin(b[i, i]) / n; }\n }\n sum(b * b) }";
    scratch.write("f.zg", text);
    let ran = scratch.run("profile f.zg --random 1 --set n=70 --backend vector -o p.json --html p.html");
    let read = |name| std::fs::read_to_string(scratch.path(name)).unwrap();
    let profile: Json = serde_json::from_str(&read("p.json")).unwrap();
    let inner = profile["zipped"]["loops"].as_array().unwrap().iter().find(|each| each["source"] == "f.zg:4").unwrap();
    let facts = [&inner["in_order"], &inner["lanes"], &inner["chunks"]];
    assert_eq!(serde_json::json!(facts), serde_json::json!([true, false, 1]));
    assert!(inner["causes"].as_array().unwrap().contains(&"b".into()), "{inner}");
    assert_mentions(&inner["advice"], &["verifier could not prove", "`b`"]);
    for report in [ran.stdout, read("p.html")] {
        assert_mentions(
            report.split_whitespace().collect::<Vec<_>>().join(" "),
            &["the verifier could not prove another plan", "f.zg:4"],
        );
    }
}
