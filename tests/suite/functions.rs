//! The scalar functions, through the whole engine.

use crate::support::{assert_mentions, bind, numbers};
use serde_json::json;
use zipgrad::{Arguments, Backend, Options, Outcome, Program, Request};

/// From mpmath: a function, a point, and its value, its slope by each operand and its curvature by the first.
const KNOWN: &[(&str, &[f64], &[f64])] = &[
    ("tanh", &[2.9], &[0.9939631673506, 0.0120372219504, -0.02392911051184]),
    ("tanh", &[20.0], &[1.0, 1.699341702117e-17, -3.398683404233e-17]),
    ("tanh", &[-300.0], &[-1.0, 1.060158621202e-260, 2.120317242403e-260]),
    ("sigmoid", &[1e-12], &[0.5000000000003, 0.25, -1.25e-13]),
    ("sigmoid", &[38.0], &[1.0, 3.139132792048e-17, -3.139132792048e-17]),
    ("sigmoid", &[-500.0], &[7.124576406741e-218, 7.124576406741e-218, 7.124576406741e-218]),
    ("softplus", &[40.0], &[40.0, 1.0, 4.248354255292e-18]),
    ("asin", &[1e-20], &[1e-20, 1.0, 1e-20]),
    ("hypot", &[1.0, 1e-09], &[1.0, 1.0, 1e-09, 1e-18]),
    ("pow", &[1e-14, -12.0], &[1e168, -1.2e183, -3.223619130192e169, 1.56e198]),
    ("asinh", &[-0.5], &[-0.4812118250596, 0.8944271909999, 0.3577708764]),
    ("asinh", &[1000000000000.0], &[28.32416829649, 1e-12, -1e-24]),
    ("acosh", &[1.0000001], &[0.0004472135919037, 2236.067920945, -11180340157.22]),
    ("acosh", &[1000000000000.0], &[28.32416829649, 1e-12, -1e-24]),
    ("atanh", &[1e-10], &[1e-10, 1.0, 2e-10]),
    ("atanh", &[0.999999], &[7.254328619248, 500000.2499857, 499999999971.1]),
    ("logit", &[1e-30], &[-69.07755278982, 1e30, -1e60]),
    ("logit", &[0.5001], &[0.0004000000053333, 4.00000016, 0.003200000256]),
    ("erfc", &[-1.0], &[1.84270079295, -0.4151074974206, -0.8302149948412]),
    ("erfc", &[25.0], &[8.300172571197e-274, -4.15340106364e-272, 2.07670053182e-270]),
    ("erfinv", &[0.3], &[0.2724627147268, 0.9545203588405, 0.4964865260107]),
    ("erfinv", &[-0.9999], &[-2.751063905712, 1715.689596176, -16196012.75346]),
    ("erfinv", &[0.999999999999999], &[5.675915739745, 86852921546860.0, 8.563174592419e28]),
    ("ndtr", &[1.0], &[0.8413447460685, 0.2419707245191, -0.2419707245191]),
    ("ndtr", &[-37.0], &[5.725571222525e-300, 2.120006551525e-298, 7.844024240641e-297]),
    ("log_ndtr", &[-100000.0], &[-5000000012.432, 100000.00001, -0.9999999999]),
    ("log_ndtr", &[-3.0], &[-6.60772622151, 3.28309865493, -0.9294408132147]),
    ("log_ndtr", &[30.0], &[-4.906713927148e-198, 1.473646134879e-196, -4.420938404636e-195]),
    ("ndtri", &[0.6], &[0.2533471031358, 2.588376669141, 1.697348011402]),
    ("ndtri", &[1e-05], &[-4.264890793923, 22327.7432302, -2126167979.919]),
    ("ndtri", &[1e-100], &[-21.27345356097, 4.690375414838e98, -4.680079270222e198]),
    ("digamma", &[0.01], &[-100.5608854579, 10001.62121353, -2000002.340399]),
    ("i0e", &[-0.5], &[0.6450352704492, 0.4886144672643, 0.6643873281588]),
    ("i0e", &[1000000.0], &[0.0003989423302692, -1.994712150025e-10, 2.992068973055e-16]),
    ("i1e", &[1e-08], &[4.99999995e-09, 0.49999999, -0.99999998125]),
    ("i1e", &[-9.0], &[-0.1272249839359, -0.006401568680378, -0.0009489922575008]),
    ("i1e", &[40.0], &[0.06248222907444, -0.0007660049260678, 2.815564159773e-05]),
    ("xlogy", &[2.0, 1e-09], &[-41.44653167389, -20.72326583695, 2000000000.0, 0.0]),
    ("logaddexp", &[41.0, 1.0], &[41.0, 1.0, 4.248354255292e-18, 4.248354255292e-18]),
    ("betaln", &[0.5, 3.0], &[0.06453852113757, -3.066666666667, -0.1803723055468, 4.604444444444]),
    ("betaln", &[12.0, 12.0], &[-16.60205987602, -0.7144141662095, -0.7144141662095, 0.04435509850343]),
    ("betaln", &[2.5, 1000000000000.0], &[-68.79286991935, -26.92786447529, -2.499999999998e-12, 0.4903577560992]),
    ("gammainc", &[0.5, 1e-08], &[0.0001128379163334, -0.002082668685723, 5641.895779059, 0.03833469035871]),
    ("gammainc", &[3.0, 7.0], &[0.9703638361195, -0.0349964158522, 0.02234110815609, -0.03016921901327]),
    ("gammainc", &[400.0, 300.0], &[2.206652014288e-08, -6.529747507007e-09, 7.562787117882e-09, 1.878885621845e-09]),
    ("gammaincc", &[1.0, 2.5], &[0.0820849986239, 0.1475093883944, -0.0820849986239, 0.1349928023585]),
    ("gammaincc", &[4.0, 200.0], &[1.873151462719e-81, 7.581111447423e-81, -1.845195368982e-81, 3.015105392765e-80]),
    ("gammaincc", &[50.0, 45.0], &[0.7531979655998, 0.04554329214012, -0.04786924978621, -0.00480800332417]),
    ("betainc", &[2.0, 3.0, 0.3], &[0.3483, -0.2460937277467, 0.1295450609649, 1.764, 0.1318018671728]),
    (
        "betainc",
        &[0.5, 40.0, 0.2],
        &[0.9999747065667, -0.0001044471371038, 5.93350073651e-06, 0.001321576840032, -0.0003072772991644],
    ),
    (
        "betainc",
        &[300.0, 200.0, 0.4],
        &[1.061919172641e-19, -4.361140732623e-20, 4.362934994496e-20, 4.476456110223e-17, 1.777220309087e-20],
    ),
];

/// The value, the gradient, and the curvature by the first operand, none of which may warn.
fn derivatives(body: &str, point: &[f64]) -> Vec<f64> {
    let names = &["a", "b", "c"][..point.len()];
    let text = format!("fn main({}: real) -> real {{ {body} }}", names.join(": real, "));
    let arguments: Arguments = names.iter().zip(point).map(|(&name, &x)| (name, x.into())).collect();
    let (f, mut outcome) =
        (Program::parse(&text).unwrap().bind(arguments, &Options::new()).unwrap(), Outcome::default());
    f.run(Request::Hvp(&[("a", 1.0.into())]), &[], &mut outcome).unwrap();
    assert_eq!(outcome.report.warnings, [""; 0], "{body}");
    numbers(&json!([outcome.value, outcome.gradient, outcome.hvp["a"]]))
}

#[track_caller]
fn assert_relatively_close(found: &[f64], expected: &[f64], what: &str) {
    let is_close = |(found, expected): (&f64, &f64)| (found - expected).abs() <= 2e-12 * expected.abs();
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_close),
        "{what}: {found:?}, not {expected:?}"
    );
}

#[test]
fn values_slopes_and_curvatures_keep_their_relative_accuracy() {
    for &(name, point, expected) in KNOWN {
        let call = format!("{name}({})", ["a", "b", "c"][..point.len()].join(", "));
        assert_relatively_close(&derivatives(&call, point), expected, &format!("{name}{point:?}"));
    }
}

#[test]
fn a_constant_power_has_a_slope_wherever_that_is_finite() {
    assert_relatively_close(&derivatives("a ^ -12", &[1e-14]), &[1e168, -1.2e183, 1.56e198], "^ -12");
    assert_relatively_close(&derivatives("a ^ -1.5", &[1e-80]), &[1e120, -1.5e200, 3.75e280], "^ -1.5");
}

#[test]
fn a_leading_term_keeps_its_curvature() {
    let share = (-40f64).exp();
    for sum in ["logsumexp([a, 0.0])", "logsumexp(a * i for i in 0..int(a) // 20)"] {
        assert_relatively_close(&derivatives(sum, &[40.0]), &[40.0, 1.0, share], sum);
    }
    let nested = derivatives("grad(|x| grad(|y| logsumexp([y, 0.0]), x), a)", &[40.0]);
    assert_relatively_close(&nested[..1], &[share], "nested");
    assert_relatively_close(&derivatives("softmax([a, 0.0])[0]", &[40.0]), &[1.0, share, -share], "softmax");
}

#[test]
fn the_ends_of_a_domain_have_their_limits() {
    assert_eq!(derivatives("gammainc(1, a)", &[0.0])[..2], [0.0, 1.0]);
    assert_eq!(derivatives("gammainc(30, a) + gammaincc(a + 2, inf)", &[0.0]), [0.0; 3]);
    assert_relatively_close(&derivatives("betainc(2, 1, a)", &[1.0])[..2], &[1.0, 2.0], "betainc");
    let limits = "[gammainc(0, x), gammaincc(0, x), gammainc(inf, x), gammaincc(inf, x), betainc(0, 2, x), \
                   betainc(2, inf, x), betainc(2, 0, x), betainc(inf, 2, x), betainc(0, 2, 0), betainc(2, 0, 1)]";
    let f = bind(&format!("fn main(x: real) -> real[10] {{ {limits} }}"), &[("x", "0.3")]);
    assert_eq!(f.value(&[]).unwrap().as_reals().unwrap(), [1.0, 0.0, 0.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 1.0]);
    assert_eq!(derivatives("xlogy(0, a) + logaddexp(a, -inf)", &[0.0]), [0.0, 1.0, 0.0]);
    assert_eq!(derivatives("i1e(a)", &[0.0])[..2], [0.0, 0.5]);
    let outside = "[gammainc(-1, 1), betainc(1, 1, 2), ndtri(2), erfinv(2), acosh(0), logit(-1), fmod(1, 0)]";
    let f = bind(&format!("fn main() -> int {{ sum(int(isnan({outside}))) }}"), &[]);
    assert_eq!(f.value(&[]).unwrap().to_string(), "7");
}

#[test]
fn bits_are_exact_on_both_backends() {
    let text = "fn main(data a: int[n], x: real) -> (int[n], real[4]) {
        (bit_xor(wrapping_mul(a, a), shift_left(a, 62)) + shift_right(a, 64) + shift_right_logical(-1, 62 + abs(a) % 3),
         [from_bits(to_bits(x) + 1), nextafter(x, 9), fmod(-7.5, x), round(x + 0.5)])
    }";
    let a: Vec<i64> = (0..70).map(|i| (i - 35) * 3_000_000_019).collect();
    let one = |a: i64| (a.wrapping_mul(a) ^ a << 62) + (a >> 63) + [3, 1, 0][a.unsigned_abs() as usize % 3];
    let expected = json!([a.iter().copied().map(one).collect::<Vec<_>>(), [2f64.next_up(), 2f64.next_up(), -1.5, 2.0]]);
    for backend in [Backend::Vector, Backend::Native] {
        let arguments = Arguments::new().set("a", a.clone()).set("x", 2.0);
        let f = Program::parse(text).unwrap().bind(arguments, &Options::new().backend(backend)).unwrap();
        assert_eq!(json!(f.value(&[]).unwrap()), expected);
    }
    assert_mentions(Program::parse("fn main(x: real) -> int { bit_and(x, 1) }").unwrap_err(), &["expected int"]);
}

#[test]
fn random_numbers_have_their_moments_and_no_correlation() {
    let text = "fn u(seed: int, i: int) -> real { (random_uniform(seed, i) - 0.5) * sqrt(12) }
        fn main(n: int) -> real[7] {
            sum({
                let z = random_normal(1, i);
                [u(1, i), u(1, i) ^ 2 - 1, z, z * z - 1, u(1, i) * u(1, i + 1), u(1, i) * u(2, i), u(1, i) * z]
            } for i in 0..n) / sqrt(n)
        }";
    let scores = numbers(&json!(bind(text, &[("n", "100000")]).value(&[]).unwrap()));
    assert!(scores.iter().all(|score| score.abs() < 4.0), "{scores:?}");
}

#[test]
fn each_counter_is_uniform_over_the_seeds() {
    let text = "fn main(n: int) -> real[20] {
        [sum(random_uniform(seed, i) - 0.5 for seed in 0..n) * sqrt(12 / n) for i in -4..16]
    }";
    let scores = numbers(&json!(bind(text, &[("n", "2000")]).value(&[]).unwrap()));
    assert!(scores.iter().all(|score| score.abs() < 4.0), "{scores:?}");
}
