//! Examples from the thesis, and its theorems as properties of random terms.

mod examples;
mod large;
mod linear_a;
mod passes;
mod random;
mod rules;
mod unrolling;
mod weighing;

use super::reduce::{Numerals, Reduced, STEP_LIMIT, reduce};
use super::tree::{OpenTerm, Term, Trees};
use crate::term::Arena;
use bumpalo::Bump;
use fastrand::Rng;

/// Runs a property once for each seed, in a fresh arena. `ZIPGRAD_TERMS` sets how many seeds there are.
fn for_seeds(quick: u64, property: impl for<'a> Fn(&Trees<'a>, &mut Rng)) {
    struct Blame(u64);
    impl Drop for Blame {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("the seed was {}", self.0);
            }
        }
    }
    for seed in 0..std::env::var("ZIPGRAD_TERMS").map_or(quick, |count| count.parse().expect("a number of terms")) {
        let (_blame, bump) = (Blame(seed), Bump::new());
        property(&Trees::new(&bump), &mut Rng::with_seed(seed));
    }
}

fn parse<'a>(trees: &Trees<'a>, text: &str) -> OpenTerm<'a> {
    super::parser::parse(trees, trees.bump.alloc_str(text)).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn random_reals(rng: &mut Rng, count: usize) -> Vec<f64> {
    (0..count).map(|_| 2.0 * rng.f64() - 1.0).collect()
}

/// The normal form, with `reals` dealt out to the inputs.
fn normal_form<'a>(trees: &Trees<'a>, term: OpenTerm<'a>, mut reals: &[f64]) -> Reduced<'a> {
    let values: Vec<Option<Term>> = (term.inputs.iter())
        .map(|input| Some(trees.numerals(input.ty, reals.split_off(..input.ty.reals).unwrap())))
        .collect();
    reduce(trees, term, &values, &mut Numerals::new(&Arena::default()), STEP_LIMIT).unwrap()
}

/// The value of a mixed term, and its map's result on `seeds`, by reduction.
fn run_mixed<'a>(trees: &Trees<'a>, term: OpenTerm<'a>, reals: &[f64], seeds: &[f64]) -> Vec<f64> {
    let (value, map) = normal_form(trees, term, reals).term.tensor_halves().unwrap();
    let map = map.affine_part().unwrap();
    let applied = trees.apply(map, trees.numerals(map.ty.sides().unwrap().0, seeds));
    [value.reals(), normal_form(trees, trees.open(&[], applied), &[]).term.reals()].concat()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], context: &str) {
    let scale = expected.iter().fold(1.0, |scale: f64, x| scale.max(x.abs()));
    let close = found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-9 * scale);
    assert!(close, "found {found:?}, expected {expected:?}\n{context}");
}

/// The reals of a value, from left to right.
fn flatten(value: &crate::Value) -> Vec<f64> {
    match value {
        crate::Value::Tuple(items) => items.iter().flat_map(flatten).collect(),
        _ => value.as_real().map_or_else(|| value.as_reals().unwrap().to_vec(), |x| vec![x]),
    }
}
