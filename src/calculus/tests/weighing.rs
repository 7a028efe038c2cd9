//! The workloads of programs with loops, which are weighed and not unrolled.

use super::for_seeds;
use crate::ad::{forward_literal, transpose_literal, unzip};
use crate::calculus::unroll::{follow, in_primitives};
use crate::calculus::weigh::foresee;
use crate::calculus::{Reals, Transformations};
use crate::front::zg::{Given, Module};
use crate::term::{Arena, Atom, Binding, Function, Op, Prim, Role};
use crate::{Arguments, Options, Program, Stage};
use fastrand::Rng;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

fn elaborate<'a>(arena: &'a Arena, text: &str, n: i64) -> Function<'a> {
    let module = Module::parse(text).unwrap_or_else(|error| panic!("{error}\n{text}"));
    let given: Vec<Given> = module.signature("main").unwrap().parameters.iter().map(|_| Given::Missing).collect();
    let resolved = module.resolve("main", &given, &[("n".into(), n)]).unwrap();
    module.elaborate(arena, "main", &resolved, Default::default()).unwrap().function
}

/// The rows of W that fail when these passes stand in for the real ones.
fn broken_rows(passes: Transformations) -> Vec<&'static str> {
    let text = "fn main(w: real, x: real[n]) -> real {
        var y = w;
        for t in 0..n { y = y * sum(x[i] * y for i in 0..n) - x[t]; }
        y
    }";
    let arena = Arena::default();
    let (workloads, _) = passes.weigh(&arena, elaborate(&arena, text, 1000), Reals::Any, || unreachable!()).unwrap();
    let rows = workloads.theorems(None).into_iter().take(4);
    rows.filter(|row| !row.holds).map(|row| row.name).collect()
}

/// The term with its first `*.`, which is within both loops, followed by another operation that changes nothing.
fn waste<'a>(arena: &'a Arena, term: Function<'a>, prim: Prim, neutral: Atom) -> Function<'a> {
    let mut is_planted = false;
    term.rewrite(arena, &mut |binding, code| {
        if binding.op != Op::Prim(Prim::Scale) || std::mem::replace(&mut is_planted, true) {
            return code.push(binding);
        }
        let scaled = arena.var_like(binding.out());
        code.push(Binding { outs: arena.slice(&[scaled]), ..binding });
        code.push(arena.binding(binding.outs, Op::Prim(prim), &[neutral, scaled.into()], &[], binding.origin));
    })
}

#[test]
fn one_wasteful_operation_in_a_pass_breaks_its_row() {
    let real = Transformations::LITERAL;
    assert_eq!(broken_rows(real), [""; 0]);
    let forward = Transformations { forward: |a, p| waste(a, forward_literal(a, p), Prim::Scale, Atom::ONE), ..real };
    assert_eq!(broken_rows(forward), ["Thm 8"]);
    let unzip = Transformations { unzip: |a, r| waste(a, unzip(a, r), Prim::Scale, Atom::ONE), ..real };
    assert_eq!(broken_rows(unzip), ["Thm 10", "Cor 5"]);
    let scaling =
        Transformations { transpose: |a, r| waste(a, transpose_literal(a, r), Prim::Scale, Atom::ONE), ..real };
    assert_eq!(broken_rows(scaling), ["Cor 4"]);
    let adding =
        Transformations { transpose: |a, r| waste(a, transpose_literal(a, r), Prim::Plus, Atom::ZERO), ..real };
    assert_eq!(broken_rows(adding), ["Cor 4"]);
}

/// Statements whose path follows from `n`, over the arrays `a`, `b` and `m`, the real `s` and the indices in scope.
fn statement(rng: &mut Rng, depth: usize, levels: usize) -> String {
    let index = |rng: &mut Rng| match (rng.u8(..6), depth) {
        (0, _) | (_, 0) => rng.choice(["0", "n - 1"]).unwrap().to_string(),
        (1, _) => format!("n - 1 - i{}", rng.usize(..depth)),
        _ => format!("i{}", rng.usize(..depth)),
    };
    let place = |rng: &mut Rng| match rng.u8(..4) {
        0 => "s".to_string(),
        1 => format!("m[{}, {}]", index(rng), index(rng)),
        _ => format!("{}[{}]", rng.choice(["a", "b"]).unwrap(), index(rng)),
    };
    let mut inner = |depth| (0..2).map(|_| statement(rng, depth, levels - 1)).collect::<Vec<_>>();
    let (same, deeper) = if levels > 0 { (inner(depth), inner(depth + 1)) } else { Default::default() };
    match rng.u8(..if levels > 0 { 14 } else { 7 }) {
        0 => format!("{} = {};", place(rng), place(rng)),
        1 | 2 => format!("{} {} sin({}) * {};", place(rng), rng.choice(["=", "+="]).unwrap(), place(rng), place(rng)),
        3 => format!("{} += {};", place(rng), place(rng)),
        4 => rng.choice(["a = sin(b);", "b += a * s;", "a = m @ b;", "b = transpose(m) @ a;"]).unwrap().into(),
        5 => format!("s += sum({});", rng.choice(["a", "b", "m", "a[1..]"]).unwrap()),
        6 => format!("{} = 2.0;", place(rng)),
        7 => format!(
            "if {} {} {{ {} }} else {{ {} }}",
            index(rng),
            rng.choice(["== 0", "< 2", "!= 3"]).unwrap(),
            same[0],
            same[1]
        ),
        8 => format!("for i{depth} in 0..{} {{ {} }}", index(rng), deeper[0]),
        _ => format!("for i{depth} in 0..n {{ {} }}", deeper[..rng.usize(1..3)].concat()),
    }
}

#[test]
fn what_is_foreseen_is_what_a_run_finds_and_the_weights_are_those_of_the_unrolling() {
    static FORESEEN: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];
    for_seeds(300, |_, rng| {
        let body: String = (0..rng.usize(1..4)).map(|_| statement(rng, 0, 2)).collect();
        let result = rng.choice(["s", "sum(a)", "s + sum(a * b) + sum(m)", "s + sum(a * b) + sum(m)"]).unwrap();
        let start = "var a = x; var b = cos(x); var m = y; var s = w;";
        let text = format!("fn main(w: real, x: real[n], y: real[n, n]) -> real {{ {start} {body} {result} }}");
        let (arena, n) = (Arena::default(), rng.i64(1..8));
        let function = in_primitives(&arena, elaborate(&arena, &text, n));
        if let Some(foreseen) = foresee(&arena, function, Reals::Any) {
            assert_eq!(foreseen, follow(&arena, function, &[None, None, None]).unwrap(), "n = {n}: {text}");
            FORESEEN[usize::from(foreseen.erased > 0)].fetch_add(1, Relaxed);
        }
        if n < 3 {
            assert_weighs_as_unrolled(&text, Arguments::new().set("n", n));
        }
    });
    assert!(FORESEEN.iter().all(|count| count.load(Relaxed) > 20), "{FORESEEN:?}");
}

fn assert_weighs_as_unrolled(text: &str, arguments: Arguments) {
    let function = Program::parse(text).unwrap().bind(arguments, &Options::new()).unwrap();
    let unrolled = Program::parse_named("unrolled.lll", &function.show_unrolled(Stage::Primal).unwrap()).unwrap();
    let (weighed, written) = (function.workload().unwrap(), unrolled.bind(Arguments::new(), &Options::new()).unwrap());
    assert_eq!(weighed.stages, written.workload().unwrap().stages, "{text}");
    assert!(weighed.theorems.iter().all(|theorem| theorem.holds), "{:#?}\n{text}", weighed.theorems);
}

#[test]
fn operations_and_rules_are_weighed_too() {
    let rule = "fn snap(z: real) -> real { floor(z) }\nderivative snap(z: real, dz: real) -> real { cos(z) * dz }";
    for body in ["sum(snap(x[i, i]) for i in 0..n)", "sum(cholesky(x + n * eye(n)))", "logdet(x + n * eye(n))"] {
        let text = format!("{rule}\nfn main(x: real[n, n]) -> real {{ {body} }}");
        assert_weighs_as_unrolled(&text, Arguments::new().random(1).set("n", 3));
    }
}

/// The rule of a large factorisation takes more flops than its expansion's transpose is allowed.
#[test]
fn the_steps_of_an_operation_are_those_of_its_expansion() {
    let program = Program::parse("fn main(x: real[n, n]) -> real { sum(cholesky(x + n * eye(n))) }").unwrap();
    let report = program.bind(Arguments::new().random(1).set("n", 48), &Options::new()).unwrap().workload().unwrap();
    assert!(report.theorems.len() == 12 && report.theorems.iter().all(|row| row.holds), "{report:?}");
}

#[test]
fn operations_are_weighed_by_their_own_rules_too() {
    const N: u64 = 16;
    let weighed = |body: &str| {
        let program = Program::parse(&format!("fn main(x: real[n, n], y: real[n, n]) -> real {{ {body} }}")).unwrap();
        let function = program.bind(Arguments::new().random(1).set("n", N as i64), &Options::new()).unwrap();
        let report = function.workload().unwrap();
        assert!(report.theorems.iter().all(|row| row.holds), "{body}: {report:?}");
        report.by_rules.iter().map(|&(_, workload)| workload).collect::<Vec<_>>()
    };
    assert_eq!(weighed("sum(x * y)"), [0; 0]);
    // The rule of a triangular solve is a product with a triangle and another solve, each of n³ flops.
    let [source, forward, unzipped, transposed] = weighed("sum(solve_lower(x, y))")[..] else { panic!() };
    assert_eq!((source, unzipped), (N.pow(3) + N * N - 1, forward));
    assert!([forward, transposed].iter().all(|workload| (3 * N.pow(3)..3 * N.pow(3) + 10 * N * N).contains(workload)));
}

#[test]
fn a_product_that_t_makes_twice_breaks_the_row_by_rules_alone() {
    fn twice<'a>(arena: &'a Arena, term: Function<'a>) -> Function<'a> {
        transpose_literal(arena, term).rewrite(arena, &mut |binding, code| {
            let is_planted = binding.is_operation() && binding.origin.role == Role::Tangent;
            code.extend(std::iter::repeat_n(binding, 1 + usize::from(is_planted)));
        })
    }
    let (arena, passes) = (Arena::default(), Transformations { transpose: twice, ..Transformations::LITERAL });
    let function = elaborate(&arena, "fn main(x: real[n, n]) -> real { sum(cholesky(x)) }", 12);
    let rows = passes.weigh(&arena, function, Reals::Any, || vec![None]).unwrap().0.theorems(None);
    assert_eq!(rows.iter().filter(|row| !row.holds).map(|row| row.name).collect::<Vec<_>>(), ["Cor 4 by rules"]);
}

/// The path of `logsumexp` is foreseen for finite terms, so a run must tell whether they are.
#[test]
fn an_infinite_term_is_weighed_on_its_own_path() {
    let text = "fn main(x: real[n]) -> real { logsumexp(x) }";
    for x in [[1.0, 2.0, 3.0], [1.0, f64::INFINITY, 3.0], [f64::NEG_INFINITY; 3]] {
        assert_weighs_as_unrolled(text, Arguments::new().set("x", x.to_vec()));
    }
}

/// A run of any of these would not end.
#[test]
fn static_trips_are_multiplied_and_not_run() {
    const HUGE: i64 = 1 << 26;
    let source = |text: &str, sizes: &[(&str, i64)]| {
        let arguments = sizes.iter().fold(Arguments::new(), |arguments, &(name, size)| arguments.set(name, size));
        let report = Program::parse(text).unwrap().bind(arguments, &Options::new()).unwrap().workload().unwrap();
        assert!(report.theorems.len() == 7 && report.theorems.iter().all(|row| row.holds), "{report:?}");
        report.stages[0].1 as i64
    };
    let stencil = source(include_str!("../../../workloads/stencil.zg"), &[("n", HUGE), ("steps", HUGE)]);
    assert_eq!(stencil, 11 * (HUGE - 2) * HUGE + 3 * HUGE - 1);
    assert!(source(include_str!("../../../workloads/gmm.zg"), &[("d", 5), ("k", 9), ("n", HUGE)]) > HUGE);
    assert!(source(include_str!("../../../workloads/mlp.zg"), &[("d", 9), ("h", 9), ("c", 9), ("n", HUGE)]) > HUGE);
    assert!(source(include_str!("../../../workloads/kalman.zg"), &[("s", 4), ("n", HUGE)]) > HUGE);
}
