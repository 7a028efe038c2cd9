//! F, U and T on random terms: types, safety, workloads, and the engine against the reducer.

use super::random::Random;
use super::{assert_close, flatten, for_seeds, normal_form, parse, random_reals, run_mixed};
use crate::calculus::fragment::Fragment;
use crate::calculus::measure::measure;
use crate::calculus::print::print;
use crate::calculus::tree::{OpenTerm, TermKind, Trees};
use crate::calculus::types::Type;
use crate::calculus::{Language, Passes, TermFile};
use crate::{Arguments, Mode, Options, Program, Value};
use fastrand::Rng;

fn value_of(ty: Type, reals: &mut &[f64]) -> Value<'static> {
    match ty.unbanged().sides() {
        Some((a, b)) => Value::Tuple(vec![value_of(a, reals), value_of(b, reals)]),
        None if ty.reals == 0 => Value::Tuple(Vec::new()),
        None => Value::Real(*reals.split_off_first().unwrap()),
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Checks all that holds of primal and mixed terms alike.
fn check_passes<'a>(trees: &Trees<'a>, rng: &mut Rng, term: OpenTerm<'a>, fragment: Fragment) {
    let text = print(term);
    let (file, term) = (TermFile::parse(Language::Lll, &text).expect(&text), parse(trees, &text));
    assert_eq!(file.fragment, fragment, "{text}");
    let stage = |unzip, transpose| parse(trees, &file.show(Passes { forward: true, unzip, transpose }).unwrap());
    let [mixed, unzipped, transposed, both] =
        [stage(false, false), stage(true, false), stage(false, true), stage(true, true)];

    // Thms 6 and 11, Prop 13.
    let (value, affine) = mixed.body.ty.sides().unwrap();
    let (from, to) = affine.sides().unwrap().1.sides().unwrap();
    let reversed = trees.types.tensor(value, trees.types.affine(trees.types.arrow(to, from)));
    let source = measure(trees, mixed.body);
    assert!(source.safe || fragment == Fragment::Mixed, "{text}");
    for (stage, ty) in [(unzipped, mixed.body.ty), (transposed, reversed), (both, reversed)] {
        let cost = measure(trees, stage.body);
        assert!(stage.body.ty == ty && Fragment::of(stage.body) == Fragment::Mixed, "{text}");
        assert!(cost.safe >= source.safe && cost.q_safe >= source.q_safe, "{text}");
    }

    // Prop 13, Cor 5, and that T transposes.
    let reals = random_reals(rng, term.inputs.iter().map(|input| input.ty.reals).sum());
    let (tangent, cotangent) = (random_reals(rng, from.reals), random_reals(rng, to.reals));
    let (pushed, pulled) =
        (run_mixed(trees, mixed, &reals, &tangent), run_mixed(trees, transposed, &reals, &cotangent));
    assert_close(&run_mixed(trees, unzipped, &reals, &tangent), &pushed, &text);
    assert_close(&run_mixed(trees, both, &reals, &cotangent), &pulled, &text);
    assert_close(&[dot(&pushed[value.reals..], &cotangent)], &[dot(&pulled[value.reals..], &tangent)], &text);

    let mut rest = &reals[..];
    let arguments: Arguments = term.inputs.iter().map(|input| (input.name, value_of(input.ty, &mut rest))).collect();
    let options = Options::new().mode(if rng.bool() { Mode::Zipped } else { Mode::Unzipped });
    let function = Program::parse_named("random.lll", &text).unwrap().bind(arguments, &options).unwrap();
    let mut rest = &tangent[..];
    let direction: Vec<_> = match fragment {
        Fragment::Primal => term.inputs.iter().map(|input| (input.name, value_of(input.ty, &mut rest))).collect(),
        _ => vec![("linear", value_of(from, &mut rest))],
    };
    let (result, jvp) = function.jvp(&[], &direction).unwrap();
    assert_close(&[flatten(&result), flatten(&jvp)].concat(), &pushed, &text);
    let (_, vjp) = function.vjp(&[], &value_of(to, &mut &cotangent[..])).unwrap();
    let engine =
        flatten(&function.value(&[]).unwrap()).into_iter().chain(vjp.iter().flat_map(|(_, part)| flatten(part)));
    assert_close(&engine.collect::<Vec<_>>(), &pulled, &text);

    let theorems = function.workload().unwrap().theorems;
    assert!(theorems.iter().all(|theorem| theorem.holds), "{theorems:#?}\n{text}");
    assert!(
        !source.safe || theorems.len() == if fragment == Fragment::Primal { 9 } else { 7 },
        "{theorems:#?}\n{text}"
    );
}

#[test]
fn the_theorems_hold_of_primal_terms() {
    for_seeds(150, |trees, rng| {
        let term = Random::new(trees, rng).primal_term();
        check_passes(trees, rng, term, Fragment::Primal);
    });
}

#[test]
fn the_theorems_hold_of_mixed_terms() {
    for_seeds(300, |trees, rng| {
        let term = Random::new(trees, rng).mixed_term();
        check_passes(trees, rng, term, Fragment::Mixed);
    });
}

#[test]
fn forward_weighs_exactly_and_matches_finite_differences() {
    for_seeds(300, |trees, rng| {
        let term = Random::new(trees, rng).primal_term();
        let (text, mut weight, mut unmentioned) = (print(term), 0, term.inputs.to_vec());
        term.body.walk(&mut |term| {
            match term.kind {
                TermKind::Primitive(primitive) => weight += 3 * primitive.arity(),
                TermKind::Lets(lets, _) => {
                    lets.iter().for_each(|binding| binding.pattern.each_var(&mut |var| unmentioned.push(var)))
                }
                TermKind::Var(var) => unmentioned.retain(|other| other.id != var.id),
                _ => {}
            }
            true
        });
        let file = TermFile::parse(Language::Lll, &text).unwrap();
        let forward = parse(trees, &file.show(Passes { forward: true, ..Passes::default() }).unwrap());
        let erased: usize = unmentioned.iter().map(|var| var.ty.reals).sum();
        assert_eq!(measure(trees, forward.body).workload, (weight + erased) as u64, "{text}");

        const STEP: f64 = 1e-6;
        let count = term.inputs.iter().map(|input| input.ty.reals).sum();
        let (reals, tangent) = (random_reals(rng, count), random_reals(rng, count));
        let at = |step: f64| {
            let moved: Vec<f64> = reals.iter().zip(&tangent).map(|(x, dx)| x + step * dx).collect();
            normal_form(trees, term, &moved).term.reals()
        };
        let slopes = &run_mixed(trees, forward, &reals, &tangent)[term.body.ty.reals..];
        for ((above, below), slope) in at(STEP).into_iter().zip(at(-STEP)).zip(slopes) {
            assert!(((above - below) / (2.0 * STEP) - slope).abs() < 1e-5 * (1.0 + slope.abs()), "{text}");
        }
    });
}
