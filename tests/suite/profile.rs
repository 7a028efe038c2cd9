//! The `profile` command.

use crate::support::{Scratch, assert_mentions};
use serde_json::Value as Json;
use zipgrad::{Arguments, Options, Program, Stage};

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
    assert_eq!([&data["file"], &data["lines"][0][1]], [NAME, "# </script><!-- <b>"]);

    let trace: Json = serde_json::from_str(&profile.trace()).unwrap();
    let mut events = trace["traceEvents"].as_array().unwrap().iter();
    assert_mentions(events.find(|event| event["ph"] == "X").unwrap()["name"].as_str().unwrap(), &[NAME]);

    assert_mentions(function.show(Stage::Dag).unwrap(), &[r#"</script><b>\"\\{data}.zg:"#]);
}
