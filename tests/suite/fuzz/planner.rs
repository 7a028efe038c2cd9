//! Every plan must give the numbers of the reference evaluator, on every call, with no race and no stale read.
//!
//! Most programs are small and meet a shrunk table of thresholds. The rest are large enough for the real one.

use super::differential::{assert_agrees, describe};
use super::{campaign, nests, shapes};
use crate::generator::{self, Argument};
use crate::properties::{bind, direction, numbers, value_and_gradient};
use fastrand::Rng;
use zipgrad::{Backend, Function, Mode, Options, Outcome, Request, Rewrite, Tuning};

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Label {
    Fired(Rewrite),
    RealSize,
    Native,
    /// Zero times an infinite derivative was taken as 0.
    Cured,
    /// The verifier had the plan replaced by a slower one.
    Unproved,
}

struct Case {
    text: String,
    arguments: Vec<Argument>,
    options: Options,
    tuning: Tuning,
    is_real_size: bool,
}

impl Case {
    fn new(seed: u64) -> Self {
        let (mut rng, is_real_size) = (Rng::with_seed(!seed), seed % 25 == 24);
        let (text, arguments) = match (is_real_size, rng.u8(..8)) {
            (true, _) => shapes::case(seed, [rng.usize(2..=4), rng.usize(130..700), rng.usize(17..=24)]),
            (false, 0) => {
                let generator::Case { text, arguments, .. } = generator::case(seed, rng.usize(2..=12));
                (text, arguments)
            }
            (false, 1) => nests::case_of_size(seed, [rng.usize(9..=14), rng.usize(3..=6), rng.usize(3..=6)]),
            (false, 2) => shapes::case(seed, [rng.usize(1..=3), rng.usize(64..=70), rng.usize(2..=4)]),
            (false, _) => shapes::case(seed, [rng.usize(1..=4), rng.usize(4..=14), rng.usize(2..=7)]),
        };
        let tuning = if is_real_size { Tuning::default() } else { Tuning::shrunk(|choices| rng.usize(..choices)) };
        let options = Options::new().backend(Backend::Vector);
        let options = match rng.u8(..5) {
            0 => options.mode(Mode::Unzipped),
            1 => options.tape_budget(64),
            _ => options,
        };
        Self { text, arguments, options, tuning, is_real_size }
    }

    fn bind(&self, options: Options, tuning: Tuning) -> Function<'static> {
        bind(&self.text, &self.arguments, options.tuning(tuning))
    }

    fn checked(&self) -> Function<'static> {
        self.bind(self.options.clone(), Tuning { is_checked: true, ..self.tuning.clone() })
    }
}

fn bits(numbers: &[f64]) -> Vec<u64> {
    numbers.iter().map(|number| number.to_bits()).collect()
}

/// With kinks in place of some functions, at a point where half of the numbers are 0. Gives whether care was needed.
fn check_care(case: &Case, seed: u64) -> bool {
    let (text, mut rng) = (case.text.replace("atan(", "kink(").replace("tanh(sum(", "kink(sum("), Rng::with_seed(seed));
    let zeroed = |it: &Argument| Argument {
        numbers: it.numbers.iter().map(|&number| if !it.is_int && rng.bool() { 0.0 } else { number }).collect(),
        dims: it.dims.clone(),
        ..*it
    };
    let arguments: Vec<Argument> = case.arguments.iter().map(zeroed).collect();
    let function =
        bind(&text, &arguments, case.options.clone().tuning(Tuning { is_checked: true, ..case.tuning.clone() }));
    let mut outcome = Outcome::default();
    function.run(Request::Grad, &[], &mut outcome).unwrap();
    assert!(
        outcome.report.warnings.iter().all(|warning| warning.contains("taken as 0")),
        "{:?}",
        outcome.report.warnings
    );
    let difference = function.check_rewrites(&[]).unwrap();
    assert!(difference < 1e-9, "with care, the rewrites make a difference of {difference}");
    !outcome.report.warnings.is_empty()
}

fn check(seed: u64) -> Vec<Label> {
    let case = Case::new(seed);
    let (checked, elsewhere) = (case.checked(), direction(&case.arguments, &mut Rng::with_seed(seed)));
    let (first, expected) = (value_and_gradient(&checked), checked.reference_gradient().unwrap());
    assert_agrees("the gradient", &first, &expected);
    assert_agrees("the value", &numbers(&checked.value(&[]).unwrap()), &expected[..1]);
    checked.value_and_grad(&elsewhere).unwrap();
    assert!(bits(&value_and_gradient(&checked)) == bits(&first), "the third call differs from the first");

    let (fired, refusals) = checked.rewrites().unwrap();
    let is_native = seed % 128 == 49;
    if is_native || case.is_real_size || seed.is_multiple_of(4) || fired.contains(&Rewrite::Owners) {
        let options =
            case.options.clone().threads(3).backend(if is_native { Backend::Native } else { Backend::Vector });
        // Where the checked run has posted its additions this one makes them, and the other way round.
        let posting_threads = Some(if case.tuning.posting_threads == Some(1) { 4 } else { 1 });
        let threaded = case.bind(options, Tuning { posting_threads, ..case.tuning.clone() });
        for call in 1..=3 {
            assert!(bits(&value_and_gradient(&threaded)) == bits(&first), "call {call} on three threads differs");
        }
    }
    if seed % 8 == 1 && !case.is_real_size {
        let curvature = |function: &Function| -> Vec<f64> {
            let (value, _, product) = function.hvp(&[], &elsewhere).unwrap();
            [value].into_iter().chain(product.iter().flat_map(|(_, part)| numbers(part))).collect()
        };
        let plain = case.bind(Options::new().backend(Backend::Vector).mode(Mode::Unzipped), Tuning::plain());
        assert_agrees("the Hessian's product", &curvature(&checked), &curvature(&plain));
    }

    // Zeros make ties, and rounding would decide between the terms of a `max` that are equal but for it.
    let has_kinks = case.text.contains("fn kink") && !case.text.contains("(max(") && seed % 8 == 2;
    let is_cured = has_kinks && check_care(&case, seed);

    if std::env::var_os("ZIPGRAD_UNPROVED").is_some() {
        refusals.iter().for_each(|refusal| eprintln!("seed {seed}: {refusal}"));
    }
    let facts = [
        (case.is_real_size, Label::RealSize),
        (is_native, Label::Native),
        (is_cured, Label::Cured),
        (!refusals.is_empty(), Label::Unproved),
    ];
    fired.into_iter().map(Label::Fired).chain(facts.into_iter().filter(|fact| fact.0).map(|fact| fact.1)).collect()
}

const SEEDS: u64 = 500;

#[test]
fn every_plan_is_right_and_every_rewrite_is_reached() {
    let counts = campaign(0..SEEDS, check, |seed| {
        let Case { text, arguments, options, tuning, .. } = Case::new(seed);
        format!("{}\n{:?}", describe(&text, &arguments), options.tuning(tuning))
    });
    // A run of a few seeds repeats a failure.
    if crate::properties::seeds_or(0..SEEDS).count() as u64 >= SEEDS {
        let missed: Vec<_> = Rewrite::ALL.iter().filter(|&&it| !counts.contains_key(&Label::Fired(it))).collect();
        assert!(missed.is_empty(), "these never fired: {missed:?}");
        assert!([Label::RealSize, Label::Native, Label::Cured].iter().all(|label| counts.contains_key(label)));
    }
}
