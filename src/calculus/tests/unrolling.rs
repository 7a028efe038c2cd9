//! Programs with arrays, loops and branches, against their unrollings.

use super::{assert_close, flatten, for_seeds, parse, random_reals, run_mixed};
use crate::ad::Strategy;
use crate::calculus::{Observed, Reals, Transformations, move_to_overhead, zero_additions};
use crate::execute::{Backend, Executable, Input, Output, RunOptions};
use crate::front::zg::{Given, Module};
use crate::pipeline::grad;
use crate::term::{Arena, Binding, Op, Prim, Type};
use crate::{Arguments, Mode, Options, Program, Stage};
use fastrand::Rng;
use std::sync::atomic::AtomicBool;

/// A real expression over `x: real[n]`, the reals `r0…` and the indices `i0…` that are in scope.
fn real(rng: &mut Rng, reals: usize, indices: usize, depth: u32) -> String {
    let mut part = |more_reals, more_indices| real(rng, reals + more_reals, indices + more_indices, depth - 1);
    if depth == 0 {
        return match rng.u8(..8) {
            0 => format!("{:.2}", rng.f64()),
            1..4 => format!("r{}", rng.usize(..reals)),
            _ if indices == 0 => "x[0]".into(),
            4 => format!("x[at[i{}]]", rng.usize(..indices)),
            _ => format!("x[i{}]", rng.usize(..indices)),
        };
    }
    let (a, b, in_loop, with_real, with_both) = (part(0, 0), part(0, 0), part(0, 1), part(1, 0), part(1, 1));
    let (r, i) = (format!("r{reals}"), format!("i{indices}"));
    let end = if indices > 0 && rng.bool() { "i0" } else { "n" };
    match rng.u8(..16) {
        0 => format!(
            "{}({a})",
            rng.choice(["sin", "tanh", "sigmoid", "softplus", "atan", "-", "stop_gradient"]).unwrap()
        ),
        1 | 2 => format!("({a} {} {b})", rng.choice(["+", "-", "*"]).unwrap()),
        3 => format!("({a} / (2 + ({b}) ^ 2))"),
        4 => format!("(if {a} < 0.123 {{ {b} }} else {{ cos({a}) }})"),
        5 => format!("{{ let {r} = {a}; {with_real} }}"),
        6 | 7 => format!("sum({in_loop} for {i} in 0..{end})"),
        8 => format!("{}({in_loop} for {i} in 0..n)", rng.choice(["max", "min", "prod", "logsumexp"]).unwrap()),
        9 => format!("{{ var {r} = {a}; for {i} in 0..{end} {{ {r} = sin({with_both}); }} {r} }}"),
        10 => format!(
            "{{ var {r} = {a}; var t = 0.0; while t < 1 {{ t += 0.4 + sigmoid({r}); {r} = cos({with_real}); }} {r} }}"
        ),
        11 => format!("dot(x, [{in_loop} for {i} in 0..n])"),
        12 => format!("{{ var y = x; for {i} in 0..n {{ y[at[{i}]] += {in_loop}; }} y[0] = {a}; sum(y * x) }}"),
        13 => format!("max({a}, {b})"),
        14 => format!("grad(|{r}| {r} * {with_real}, {a})"),
        _ => a,
    }
}

#[test]
fn an_unrolled_program_is_typed_and_has_the_counted_workload_and_the_gradient() {
    for_seeds(120, |trees, rng| {
        let (n, depth) = (rng.usize(1..4), rng.u32(1..4));
        let (result, body) = match rng.u8(..4) {
            0 => ("real[n]", format!("[{} for i0 in 0..n]", real(rng, 1, 1, depth - 1))),
            _ => ("real", real(rng, 1, 0, depth)),
        };
        let text = format!("fn main(x: real[n], r0: real, at: int[n]) -> {result} {{ {body} }}");
        let (reals, at) =
            (random_reals(rng, n + 1), (0..n).map(|_| rng.i64(..).rem_euclid(n as i64)).collect::<Vec<_>>());
        let arguments = Arguments::new().set("x", &reals[..n]).set("r0", reals[n]).set("at", at);
        let options = Options::new().mode(if rng.bool() { Mode::Zipped } else { Mode::Unzipped });
        let function = Program::parse(&text).unwrap().bind(arguments, &options).unwrap();

        let unrolled = Program::parse_named("unrolled.lll", &function.show_unrolled(Stage::Primal).unwrap()).unwrap();
        let (counted, written) =
            (function.workload().unwrap(), unrolled.bind(Arguments::new(), &options).unwrap().workload().unwrap());
        assert_eq!(counted.stages, written.stages, "{text}");
        assert!(written.theorems.iter().all(|theorem| counted.theorems.contains(theorem)), "{text}");
        assert!(counted.theorems.iter().all(|theorem| theorem.holds), "{:#?}\n{text}", counted.theorems);

        let seeds = random_reals(rng, if result == "real" { 1 } else { n });
        let (value, vjp) =
            function.vjp(&[], &if result == "real" { seeds[0].into() } else { seeds.clone().into() }).unwrap();
        let transposed = parse(trees, &function.show_unrolled(Stage::Transposed).unwrap());
        let engine = [flatten(&value), flatten(&vjp["x"]), flatten(&vjp["r0"])].concat();
        assert_close(&run_mixed(trees, transposed, &reals, &seeds), &engine, &text);
    });
}

#[test]
fn sizes_are_enough_unless_the_path_needs_values() {
    let source = |body: &str| {
        let program = Program::parse(&format!("fn main(x: real[n]) -> real {{ {body} }}")).unwrap();
        program
            .bind(Arguments::new().set("n", 1000), &Options::new())
            .unwrap()
            .workload()
            .map(|report| report.stages[0].1)
    };
    assert_eq!(source("sum(sin(x[i]) * i for i in 0..n)"), Ok(2999));
    assert!(source("if x[0] > 0 { 1 } else { x[1] }").unwrap_err().to_string().contains("was not given"));
}

#[test]
fn an_addition_into_an_initial_zero_is_overhead() {
    let measured = |body: &str| {
        let program =
            Program::parse(&format!("fn main(x: real[n], at: int[m]) -> real[m] {{ [{body} for i in 0..m] }}"));
        let arguments = Arguments::new().set("x", &[1.0; 3]).set("at", vec![2i64, 0, 2, 2, 1]);
        let flops = program.unwrap().bind(arguments, &Options::new()).unwrap().workload().unwrap().measured.unwrap();
        (flops.primal, flops.tangent)
    };
    assert_eq!(measured("x[at[i]]"), (0, 2));
    // It is so whether or not the bound has room for them.
    assert_eq!(measured("3 * x[at[i]]"), (5, 7));
    assert_eq!(measured("sin(x[at[i]])"), (10, 7));
    assert_eq!(measured("if at[i] > 0 { x[0] } else { x[1] }"), (0, 3));
    assert_eq!(measured("{ let (a, b) = (x[0], x[1]); if i == 4 { a } else { b } }"), (0, 3));
}

#[test]
fn work_planted_in_a_kernel_breaks_prop_4() {
    let module = Module::parse("fn main(x: real[n]) -> real { sum(sin(x[i]) for i in 0..n) }").unwrap();
    let (arena, resolved) =
        (Arena::default(), module.resolve("main", &[Given::Missing], &[("n".into(), 100)]).unwrap());
    let primal = module.elaborate(&arena, "main", &resolved, Default::default()).unwrap().function;
    let holds = |planted: usize| {
        let gradient = grad(&arena, primal, &[true], Strategy::default()).rewrite(&arena, &mut |mut binding, code| {
            for _ in 0..if matches!(binding.op, Op::Prim(Prim::Unary(_))) { planted } else { 0 } {
                let out = arena.var(Type::REAL);
                code.push(Binding { outs: arena.slice(&[out]), ..binding });
                binding.args = arena.slice(&[out.into()]);
            }
            code.push(binding);
        });
        let options = RunOptions { threads: 1, backend: Backend::Vector, cancel: &AtomicBool::new(false) };
        let mut outputs = Vec::new();
        let [flops, _] = [gradient, zero_additions(&arena, gradient)].map(|term| {
            let executable = Executable::compile(&arena, term, false).unwrap();
            executable.run(&[Input::Reals(&[0.5; 100])], &mut outputs, options).unwrap().flops
        });
        let [Output::Ints(zeros)] = &outputs[..] else { panic!("the counts are one array of ints") };
        let flops = move_to_overhead(flops, [0, 1].map(|role| zeros[role] as u64));
        let observed = Observed { steps: flops.primal + flops.tangent, modes_agree: true };
        let theorems = Transformations::LITERAL
            .weigh(&arena, primal, Reals::Any, || vec![None])
            .unwrap()
            .0
            .theorems(Some(observed));
        theorems.iter().find(|theorem| theorem.name == "Prop 4").unwrap().holds
    };
    assert!(holds(0) && !holds(4));
}
