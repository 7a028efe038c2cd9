//! Every way to a gradient must give the numbers of the reference evaluator, which optimises nothing.

use super::{campaign, nests};
use crate::generator::{self, Argument};
use crate::properties::{bind, differentiated, direction, dot, numbers, value_and_gradient};
use crate::support;
use zipgrad::{Arguments, Backend, Mode, Options, Program, Reduction, Stage, Value};

/// What the text of the kernels says where a rewrite took place.
const REWRITES: &[&str] = &[
    "product Apply",
    "product Outer",
    "load rows",
    "add rows",
    "store rows",
    "where",
    "in turn",
    "own sums",
    "own stacks",
];

#[track_caller]
pub fn assert_agrees(way: &str, found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len(), "{way}");
    // The gradient of a mean is small, so the allowance for cancellation goes by its largest entry.
    let largest = expected[1..].iter().fold(1e-3, |largest: f64, x| largest.max(x.abs()));
    for (position, (a, b)) in found.iter().zip(expected).enumerate() {
        assert!((a - b).abs() <= 1e-9 * b.abs() + 1e-11 * largest, "{way}: number {position} is {a}, not {b}");
    }
}

/// Checks each mode on `vector`, and for an even seed one of them on `native`, whose compiler takes most of the time.
/// Gives the kernels of the zipped mode.
pub fn assert_all_agree(text: &str, arguments: &[Argument], seed: u64) -> String {
    let mut rng = fastrand::Rng::with_seed(seed);
    let vector = Options::new().backend(Backend::Vector).threads(3);
    let zipped = bind(text, arguments, vector.clone());
    let expected = zipped.reference_gradient().unwrap();
    assert_agrees("the value", &numbers(&zipped.value(&[]).unwrap()), &expected[..1]);

    let tangent = direction(arguments, &mut rng);
    let along: Vec<f64> = tangent.iter().flat_map(|(_, value)| numbers(value)).collect();
    let (slope, pushed) = (dot(&expected[1..], &along), numbers(&zipped.jvp(&[], &tangent).unwrap().1)[0]);
    assert!((slope - pushed).abs() <= 1e-9 * (1.0 + slope.abs()), "forward mode gives {pushed}, not {slope}");

    let ways = [
        ("zipped", vector.clone()),
        ("unzipped", vector.clone().mode(Mode::Unzipped)),
        ("with no room for a tape", vector.tape_budget(64)),
    ];
    let native = ways[[0, 0, 1, 2][seed as usize / 2 % 4]].1.clone().backend(Backend::Native);
    for (way, options) in ways.into_iter().chain(seed.is_multiple_of(2).then_some(("native", native))) {
        let function = bind(text, arguments, options);
        // A call at another point leaves other numbers in every buffer.
        function.value_and_grad(&tangent).unwrap();
        assert_agrees(way, &value_and_gradient(&function), &expected);
    }
    zipped.show(Stage::Kernels).unwrap()
}

fn rewrites(kernels: &str) -> Vec<&'static str> {
    REWRITES.iter().copied().filter(|mark| kernels.contains(mark)).collect()
}

pub fn describe(text: &str, arguments: &[Argument]) -> String {
    format!("{:?}\n{text}", arguments.iter().map(|it| (it.name, &it.dims)).collect::<Vec<_>>())
}

#[test]
fn loop_nests() {
    let check = |seed| {
        let (text, arguments) = nests::case(seed);
        rewrites(&assert_all_agree(&text, &arguments, seed))
    };
    campaign(0..3, check, |seed| {
        let (text, arguments) = nests::case(seed);
        describe(&text, &arguments)
    });
}

/// An array as a term takes it: its rows in pairs, nested to the right.
fn pairs(dims: &[usize], numbers: &[f64]) -> Value<'static> {
    let Some((rows, dims)) = dims.split_first() else { return numbers[0].into() };
    let rows = numbers.chunks(numbers.len() / rows).map(|row| pairs(dims, row));
    rows.rev().reduce(|rest, row| Value::Tuple(vec![row, rest])).unwrap()
}

/// Unrolls `T(F P)` into a λLL term, applies its map to 1, and reduces that.
fn by_the_reducer(text: &str, arguments: &[Argument]) -> Vec<f64> {
    let term = bind(text, arguments, Options::new()).show_unrolled(Stage::Transposed).unwrap();
    let (inputs, pair) = term.split_once(';').unwrap();
    let applied = format!("{inputs}; let (!value, $back) = ({pair}) in (!value, back 1)");
    let reals = arguments.iter().filter(|it| !it.is_int).map(|it| (it.name, pairs(&it.dims, &it.numbers)));
    let program = Program::parse_named("unrolled.lll", &applied).unwrap();
    let normal = program.bind(reals.collect::<Arguments>(), &Options::new()).unwrap().reduce(Reduction::STEP_LIMIT);
    let mut numbers = support::numbers(&serde_json::to_value(normal.unwrap().value.unwrap()).unwrap());
    // A term is differentiated by its data too, which come last.
    numbers.truncate(1 + differentiated(arguments).map(|it| it.numbers.len()).sum::<usize>());
    numbers
}

#[test]
fn whole_language() {
    let case = |seed: u64| generator::case(seed, [2, 65, 3, 130, 700][seed as usize % 5]);
    let check = |seed| {
        let generator::Case { text, arguments, .. } = case(seed);
        let mut labels = rewrites(&assert_all_agree(&text, &arguments, seed));
        if arguments[1].numbers.len() <= 3 {
            let expected = bind(&text, &arguments, Options::new()).reference_gradient().unwrap();
            assert_agrees("the reducer", &by_the_reducer(&text, &arguments), &expected);
            labels.push("reduced");
        }
        labels
    };
    campaign(700..704, check, |seed| describe(&case(seed).text, &case(seed).arguments));
}
