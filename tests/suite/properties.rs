//! What must hold of every program, tried on random ones. `ZIPGRAD_SEEDS=100..5000` tries others.

use crate::fuzz::campaign;
use crate::generator::{self, Argument, Case};
use std::ops::Range;
use zipgrad::{Arguments, Array, ByName, Function, Mode, Options, Program, Value};

/// Lengths below, at and above a block of lanes.
const SMALL: &[usize] = &[1, 3, 7, 63, 64, 65, 130];
/// Lengths at which a loop is split among threads.
const LARGE: &[usize] = &[129, 1_000, 5_003];

type Point = Vec<(&'static str, Value<'static>)>;

pub fn seeds_or(usual: Range<u64>) -> Range<u64> {
    std::env::var("ZIPGRAD_SEEDS").map_or(usual, |range| {
        let (start, end) = range.split_once("..").expect("ZIPGRAD_SEEDS is a range");
        start.parse().unwrap()..end.parse().unwrap()
    })
}

fn for_each_case(seeds: Range<u64>, lengths: &[usize], check: impl Fn(&Case, &mut fastrand::Rng)) {
    let case = |seed: u64| generator::case(seed, lengths[seed as usize % lengths.len()]);
    let check = |seed| {
        check(&case(seed), &mut fastrand::Rng::with_seed(seed));
        Vec::<()>::new()
    };
    campaign(seeds, check, |seed| format!("[n, m] = {:?}\n{}", case(seed).arguments[3].dims, case(seed).text));
}

pub fn value(argument: &Argument, numbers: Vec<f64>) -> Value<'static> {
    match argument {
        Argument { dims, .. } if dims.is_empty() => numbers[0].into(),
        Argument { is_int: true, .. } => numbers.iter().map(|&number| number as i64).collect::<Vec<_>>().into(),
        Argument { dims, .. } => Array::new(dims, numbers).unwrap().into(),
    }
}

pub fn bind(text: &str, arguments: &[Argument], options: Options) -> Function<'static> {
    let arguments: Arguments = arguments.iter().map(|it| (it.name, value(it, it.numbers.clone()))).collect();
    Program::parse(text).unwrap().bind(arguments, &options).unwrap()
}

pub fn differentiated(arguments: &[Argument]) -> impl Iterator<Item = &Argument> {
    arguments.iter().filter(|argument| !argument.is_data)
}

fn random_numbers(count: usize, rng: &mut fastrand::Rng) -> Vec<f64> {
    (0..count).map(|_| 2.0 * rng.f64() - 1.0).collect()
}

pub fn direction(arguments: &[Argument], rng: &mut fastrand::Rng) -> Point {
    differentiated(arguments).map(|it| (it.name, value(it, random_numbers(it.numbers.len(), rng)))).collect()
}

fn moved(case: &Case, direction: &Point, step: f64) -> Point {
    let along = |(it, (_, by)): (&Argument, &(_, Value))| {
        (it.name, value(it, it.numbers.iter().zip(numbers(by)).map(|(x, by)| x + step * by).collect()))
    };
    differentiated(&case.arguments).zip(direction).map(along).collect()
}

pub fn numbers(value: &Value) -> Vec<f64> {
    value.as_real().map_or_else(|| value.as_reals().unwrap().to_vec(), |real| vec![real])
}

fn flat(by_name: &ByName) -> Vec<f64> {
    by_name.iter().flat_map(|(_, value)| numbers(value)).collect()
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn along(gradient: &ByName, direction: &Point) -> f64 {
    direction.iter().map(|(name, by)| dot(&numbers(&gradient[*name]), &numbers(by))).sum()
}

pub fn value_and_gradient(function: &Function) -> Vec<f64> {
    let (value, gradient) = function.value_and_grad(&[]).unwrap();
    [vec![value], flat(&gradient)].concat()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (position, (a, b)) in found.iter().zip(expected).enumerate() {
        assert!((a - b).abs() <= 1e-10 * (1.0 + b.abs()), "number {position} is {a}, not {b}");
    }
}

/// Some step must agree: a long one may cross a kink, and a short one drowns in rounding.
#[track_caller]
fn assert_slope(slope: f64, at: impl Fn(f64) -> f64) {
    let estimates = [1e-5, 1e-6, 1e-7, 1e-8].into_iter().map(|step| (at(step) - at(-step)) / (2.0 * step));
    let agrees = |estimate: f64| (estimate - slope).abs() <= 1e-6 * (1.0 + slope.abs());
    assert!(estimates.clone().any(agrees), "{slope} is none of {:?}", estimates.collect::<Vec<_>>());
}

#[test]
fn the_gradient_matches_finite_differences() {
    for_each_case(0..42, SMALL, |case, rng| {
        let (f, direction) = (bind(&case.text, &case.arguments, Options::new()), direction(&case.arguments, rng));
        let (value, gradient) = f.value_and_grad(&[]).unwrap();
        assert_close(&[value], &numbers(&f.value(&[]).unwrap()));
        assert_slope(along(&gradient, &direction), |step| {
            numbers(&f.value(&moved(case, &direction, step)).unwrap())[0]
        });
    });
}

#[test]
fn the_hessian_matches_finite_differences_of_the_gradient() {
    for_each_case(100..114, SMALL, |case, rng| {
        let (f, left, right) = (
            bind(&case.text, &case.arguments, Options::new()),
            direction(&case.arguments, rng),
            direction(&case.arguments, rng),
        );
        let (_, _, product) = f.hvp(&[], &right).unwrap();
        assert_slope(along(&product, &left), |step| {
            along(&f.value_and_grad(&moved(case, &right, step)).unwrap().1, &left)
        });
    });
}

#[test]
fn reverse_mode_is_the_transpose_of_forward_mode() {
    for_each_case(200..242, SMALL, |case, rng| {
        let (f, tangent) =
            (bind(&case.text, &case.arguments, Options::new().entry("vector")), direction(&case.arguments, rng));
        let pushed = numbers(&f.jvp(&[], &tangent).unwrap().1);
        let cotangent = random_numbers(pushed.len(), rng);
        let (_, pulled) = f.vjp(&[], &(&cotangent).into()).unwrap();
        assert_close(&[along(&pulled, &tangent)], &[dot(&cotangent, &pushed)]);
    });
}

#[test]
fn unzipping_and_checkpointing_change_no_result() {
    for_each_case(300..321, SMALL, |case, _| {
        let zipped = value_and_gradient(&bind(&case.text, &case.arguments, Options::new()));
        for options in [Options::new().mode(Mode::Unzipped), Options::new().tape_budget(256)] {
            assert_close(&value_and_gradient(&bind(&case.text, &case.arguments, options)), &zipped);
        }
    });
}

#[test]
fn fusing_and_sharing_arrays_change_no_result() {
    for_each_case(400..421, SMALL, |case, _| {
        let [fused, plain] = [&case.text, &case.plain_text].map(|text| bind(text, &case.arguments, Options::new()));
        assert_close(&value_and_gradient(&fused), &value_and_gradient(&plain));
    });
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    for_each_case(500..509, LARGE, |case, _| {
        let bits = |threads| -> Vec<u64> {
            let f = bind(&case.text, &case.arguments, Options::new().threads(threads));
            value_and_gradient(&f).into_iter().map(f64::to_bits).collect()
        };
        let alone = bits(1);
        for threads in [2, 3, 16] {
            assert!(bits(threads) == alone, "{threads} threads differ from one");
        }
    });
}
