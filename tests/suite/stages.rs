//! What the stages of compilation look like.

use crate::support::Scratch;

const SUBROUTINES: &str = "
    fn main(x: real, data t: real[n]) -> real { first(x, t) * second(x, t) }
    fn first(x: real, t: real[n]) -> real { sum(sin(x * t[i]) for i in 0..n) }
    fn second(x: real, t: real[n]) -> real { sum(exp(x * t[i]) for i in 0..n) }";

fn show(scratch: &Scratch, line: &str) -> String {
    let ran = scratch.run(&format!("show {line}"));
    assert_eq!(ran.status, Some(0), "{}", ran.stderr);
    ran.stdout
}

#[test]
fn each_subroutine_is_bound_with_its_own_transposed_map() {
    let scratch = Scratch::new();
    scratch.write("f.zg", SUBROUTINES);
    let pairs = |mode: &str| {
        let text = show(&scratch, &format!("f.zg --stage transposed --set n=10 --mode {mode}"));
        ["first", "second"].map(|name| text.contains(&format!(", $d_{name}) = call {name} (")))
    };
    assert_eq!(pairs("zipped"), [true, true]);
    assert_eq!(pairs("unzipped"), [false, false]);
}

#[test]
fn no_stage_grows_with_the_data() {
    let scratch = Scratch::new();
    scratch.write("f.zg", SUBROUTINES);
    let lines = |stage: &str, n: u64| show(&scratch, &format!("f.zg --stage {stage} --set n={n}")).lines().count();
    for stage in ["primal", "forward", "unzipped", "transposed"] {
        assert_eq!(lines(stage, 10), lines(stage, 10_000_000), "{stage}");
    }
    for stage in ["dag", "kernels"] {
        assert_eq!(lines(stage, 1_000_000), lines(stage, 1_000_000_000), "{stage}");
    }
}

#[test]
fn a_scalar_program_is_shown_as_a_term_that_reads_back() {
    let scratch = Scratch::new();
    let program = "fn main(x: real) -> real { f(x) * g(x) }
                   fn f(x: real) -> real { sin(x) ^ 2 }
                   fn g(x: real) -> real { exp(x) }";
    scratch.write("f.zg", program);
    scratch.write("t.lll", show(&scratch, "f.zg --stage transposed"));
    scratch.write("seed.json", r#"{"linear": 1}"#);
    let result = |line: &str| serde_json::from_str::<serde_json::Value>(&scratch.run(line).stdout).unwrap();
    let pulled_back = result("jvp t.lll --set x=0.5 --tangent seed.json --json")["jvp"].as_f64().unwrap();
    let expected = (1f64.sin() + 0.5f64.sin().powi(2)) * 0.5f64.exp();
    assert!((pulled_back - expected).abs() < 1e-14, "{pulled_back}");
}

#[test]
fn what_only_picks_an_index_gets_no_tangent() {
    let scratch = Scratch::new();
    scratch.write("f.zg", "fn main(x: real[n]) -> real { x[argmin(sqrt(x[i]) for i in 0..n)] }");
    let ran = scratch.run("grad f.zg --random 1 --set n=1000 --json");
    let flops = &serde_json::from_str::<serde_json::Value>(&ran.stdout).unwrap()["flops"];
    assert!(flops["tangent"].as_u64().unwrap() <= 1, "{flops}");
}
