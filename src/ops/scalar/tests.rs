use std::f64::consts::{FRAC_PI_2, PI};

use super::{Binary, Unary};
use crate::math::{Isa, LANES, Lanes};

type Reference = fn(f64) -> f64;

const INFINITY: f64 = f64::INFINITY;
/// Our 2 ulp, and 1 for the reference's own error.
const ULPS: u64 = 3;

fn two_to(exponent: i64) -> f64 {
    2f64.powi(exponent as i32)
}

const AGAINST_STD: [(Unary, Reference); 16] = [
    (Unary::Sin, f64::sin),
    (Unary::Cos, f64::cos),
    (Unary::Tan, f64::tan),
    (Unary::Asin, f64::asin),
    (Unary::Acos, f64::acos),
    (Unary::Atan, f64::atan),
    (Unary::Sinh, f64::sinh),
    (Unary::Cosh, f64::cosh),
    (Unary::Tanh, f64::tanh),
    (Unary::Round, f64::round_ties_even),
    (Unary::Exp, f64::exp),
    (Unary::Expm1, f64::exp_m1),
    (Unary::Log, f64::ln),
    (Unary::Log1p, f64::ln_1p),
    (Unary::Sigmoid, |x| if x < 0.0 { x.exp() / (1.0 + x.exp()) } else { 1.0 / (1.0 + (-x).exp()) }),
    (Unary::Softplus, |x| x.max(0.0) + (-x.abs()).exp().ln_1p()),
];

/// Special values, and both sides of each place where a routine changes its method.
fn edges() -> Vec<f64> {
    let specials = [0.0, 5e-324, f64::MIN_POSITIVE, f64::MAX, INFINITY, f64::NAN, FRAC_PI_2, PI, 1e22];
    let seams = [0.5, 0.55, 1.0, 2.0, 3.0, 6.0, 8.0, 20.0, 40.0, 600.0, 709.78, 710.47, 745.13, 750.0];
    let powers = [-1000, -450, -54, -27, 36, 52, 53, 64, 500, 1000].map(two_to);
    let around = |x: f64| [x.next_down(), x, x.next_up()];
    specials.into_iter().chain(seams).chain(powers).flat_map(around).flat_map(|x| [x, -x]).collect()
}

fn random(rng: &mut fastrand::Rng) -> f64 {
    let unit = 2.0 * rng.f64() - 1.0;
    match rng.u8(..8) {
        0 => f64::from_bits(rng.u64(..)),
        1 => unit * two_to(rng.i64(-60..60)),
        2 => (unit * 1e6).round() * FRAC_PI_2,
        3 => (unit * 20.0).round(),
        kind => unit * [1.0, 4.0, 40.0, 760.0][usize::from(kind - 4)],
    }
}

fn arguments(count: usize) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(1);
    edges().into_iter().chain((0..count).map(|_| random(&mut rng))).collect()
}

fn argument_pairs(count: usize) -> Vec<(f64, f64)> {
    let (edges, mut rng) = (edges(), fastrand::Rng::with_seed(2));
    let grid = edges.iter().flat_map(|&x| edges.iter().map(move |&y| (x, y)));
    grid.chain((0..count).map(|_| (random(&mut rng), random(&mut rng)))).collect()
}

/// The sign counts, even that of a zero, and an infinity must be met exactly.
#[track_caller]
fn assert_close(got: f64, want: f64, ulps: u64, context: impl std::fmt::Debug) {
    let allowed = if want.is_finite() && got.is_finite() { ulps } else { 0 };
    let close = if want.is_nan() { got.is_nan() } else { got.to_bits().abs_diff(want.to_bits()) <= allowed };
    assert!(close, "{context:?}: got {got:e}, want {want:e}");
}

#[test]
fn unary_functions_agree_with_std() {
    for x in arguments(10_000) {
        for (function, reference) in AGAINST_STD {
            assert_close(function.scalar()(x), reference(x), ULPS, (function, x));
        }
    }
}

#[test]
fn binary_functions_agree_with_std() {
    for (x, y) in argument_pairs(20_000) {
        // A signalling NaN spoils some of the C library's special cases.
        let [x, y] = [x, y].map(|value| if value.is_nan() { f64::NAN } else { value });
        for (function, want) in [(Binary::Pow, x.powf(y)), (Binary::Atan2, x.atan2(y)), (Binary::Hypot, x.hypot(y))] {
            assert_close(function.scalar()(x, y), want, 2, (function, x, y));
        }
        assert_close(Binary::Fmod.scalar()(x, y), x % y, 0, (x, y));
    }
}

#[test]
fn pow_keeps_its_accuracy_up_to_overflow() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..10_000 {
        let x = 0.5 + 1.5 * rng.f64();
        let y = (1400.0 * rng.f64() - 700.0) / x.ln();
        assert_close(Binary::Pow.scalar()(x, y), x.powf(y), 1, (x, y));
    }
}

#[test]
fn whole_powers_that_fit_are_exact() {
    for base in -40i64..=40 {
        for exponent in 0..10 {
            assert_eq!(Binary::Pow.scalar()(base as f64, exponent.into()), base.pow(exponent) as f64);
        }
    }
}

#[test]
fn the_double_nearest_a_multiple_of_half_pi_is_reduced_exactly() {
    let x = 6_381_956_970_095_103.0 * two_to(797);
    assert_close(Unary::Cos.scalar()(x), -4.687165924254628e-19, 1, x);
}

#[test]
fn erf_and_lgamma_agree_with_mpmath() {
    let erf = [
        (1e-310, 1.1283791670955e-310),
        (1e-09, 1.1283791670955127e-09),
        (0.3, 0.3286267594591274),
        (0.99, 0.8385080695553698),
        (1.0, 0.8427007929497149),
        (1.7, 0.9837904585907745),
        (2.9, 0.9999589021219005),
        (4.2, 0.9999999971445058),
        (5.8, 0.9999999999999998),
        (30.0, 1.0),
    ];
    for (x, want) in erf.into_iter().chain([(0.0, 0.0), (INFINITY, 1.0), (f64::NAN, f64::NAN)]) {
        assert_close(Unary::Erf.scalar()(x), want, 2, x);
        assert_close(Unary::Erf.scalar()(-x), -want, 2, -x);
    }
    let lgamma = [
        (5e-324, 744.4400719213812),
        (0.3, 1.0957979948180756),
        (0.5, 0.5723649429247001),
        (1.0000001, -5.772155829918507e-08),
        (1.46, -0.12148500100400743),
        (1.9999999, -4.2278430309861296e-08),
        (3.3, 0.9870985778947344),
        (7.9, 8.32426586800881),
        (8.0, 8.525161361065415),
        (123.4, 469.3360974421906),
        (1e+300, 6.897755278982137e+302),
        (-1e-300, 690.7755278982137),
        (-0.5, 1.2655121234846454),
        (-7.25, -7.54188344347575),
        (-1000.1, -5910.499920113594),
    ];
    let poles = [0.0, -0.0, -1.0, -1e300, f64::MAX, INFINITY, -INFINITY].map(|x| (x, INFINITY));
    for (x, want) in lgamma.into_iter().chain(poles).chain([(1.0, 0.0), (2.0, 0.0), (f64::NAN, f64::NAN)]) {
        assert_close(Unary::Lgamma.scalar()(x), want, 8, x);
    }
}

#[test]
fn polygamma_agrees_with_mpmath() {
    let values = [
        (0.0, 1e-08, -100000000.57721564),
        (0.0, 0.7, -1.2200235536979347),
        (0.0, 1.4616321449683622, -9.241265521729427e-17),
        (0.0, 2.2, 0.5442934367411452),
        (0.0, 7.9, 2.002238487563571),
        (0.0, 8.0, 2.01564147795561),
        (0.0, 1000000000.0, 20.723265836446412),
        (0.0, -2.3, 3.3173231575618227),
        (1.0, 0.01, 10001.621213528313),
        (1.0, 3.0, 0.39493406684822646),
        (1.0, 1000000.0, 1.0000005000001667e-06),
        (1.0, -4.6, 10.716107835423417),
        (2.0, 0.5, -16.82879664423432),
        (2.0, -0.2, 245.56988429157832),
        (7.0, 12.5, 1.977407971032112e-05),
        (40.0, 3.0, -2.2370562304678765e+28),
    ];
    let poles = [(0.0, 0.0, -INFINITY), (0.0, -0.0, INFINITY), (1.0, -3.0, INFINITY), (0.0, -3.0, f64::NAN)];
    let limits = [(0.0, INFINITY, INFINITY), (1.0, INFINITY, 0.0), (1.0, 1e-200, INFINITY)];
    let bad_orders = [-1.0, 0.5, 1e18, f64::NAN].map(|order| (order, 1.0, f64::NAN));
    for (order, x, want) in values.into_iter().chain(poles).chain(limits).chain(bad_orders) {
        assert_close(Binary::Polygamma.scalar()(order, x), want, 8 + order.min(100.0) as u64, (order, x));
    }
}

fn block(values: impl Iterator<Item = f64>) -> Lanes {
    let mut lanes = Lanes([0.5; LANES]);
    lanes.0.iter_mut().zip(values).for_each(|(lane, value)| *lane = value);
    lanes
}

#[test]
fn unary_scalars_and_lanes_have_the_same_bits_on_every_isa() {
    let functions = Unary::ALL.iter().copied();
    let arguments = arguments(1000);
    for (function, &isa) in functions.flat_map(|function| Isa::available().iter().map(move |isa| (function, isa))) {
        let (scalar, lanes) = function.routine().entries(isa);
        let masks = [u64::MAX, 0xf_ffff, 0x8000_0100_0000_00a1].into_iter().cycle();
        for (chunk, mask) in arguments.chunks(LANES).chain([&[0.25][..]]).zip(masks) {
            let (input, mut out) = (block(chunk.iter().copied()), Lanes([0.0; LANES]));
            lanes(&mut out, &input, mask);
            for (x, got) in (0..LANES).filter(|lane| mask >> lane & 1 == 1).map(|lane| (input.0[lane], out.0[lane])) {
                let want = function.scalar()(x).to_bits();
                assert_eq!([got.to_bits(), scalar(x).to_bits()], [want; 2], "{function:?}({x:e}) on {isa:?}");
            }
        }
    }
}

#[test]
fn binary_scalars_and_lanes_have_the_same_bits_on_every_isa() {
    let pairs = argument_pairs(1000);
    for &function in Binary::ALL {
        for (chunk, &isa) in pairs.chunks(LANES).flat_map(|chunk| Isa::available().iter().map(move |isa| (chunk, isa)))
        {
            let (scalar, lanes) = function.routine().entries(isa);
            let mut out = Lanes([0.0; LANES]);
            lanes(&mut out, &block(chunk.iter().map(|pair| pair.0)), &block(chunk.iter().map(|pair| pair.1)), u64::MAX);
            for (&(x, y), got) in chunk.iter().zip(out.0) {
                let want = function.scalar()(x, y).to_bits();
                assert_eq!([got.to_bits(), scalar(x, y).to_bits()], [want; 2], "{function:?}({x:e}, {y:e}) on {isa:?}");
            }
        }
    }
}
