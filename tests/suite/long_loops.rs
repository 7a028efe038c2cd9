//! The backward half of a long loop with a narrow state, at sizes where it runs by segments.

use crate::fuzz::differential::assert_agrees;
use crate::generator::Argument;
use crate::properties::{bind, value_and_gradient};
use zipgrad::{Backend, Mode, Options, Rewrite, Tuning};

/// Past one stretch, and no multiple of a segment.
const STEPS: usize = 20_011;

fn arguments() -> [Argument; 2] {
    let mut rng = fastrand::Rng::with_seed(1);
    [Argument::random(&mut rng, "p", &[3], None), Argument::random(&mut rng, "u", &[STEPS], None)]
}

fn program(body: &str) -> String {
    format!("fn main(p: real[3], u: real[n]) -> real {{ var a = p[0]; var w = 0.5; var total = 0.0; {body} }}")
}

/// A pendulum, whose every step depends on the one before through several products.
const SWING: &str =
    "w -= 0.001 * (sin(a) * (2 + p[1] * cos(a * w)) + 0.1 * w * w * w); a += 0.001 * w * (1 + 0.1 * a * a);";

#[test]
fn segments_give_the_gradient_of_the_whole_loop() {
    let driven =
        format!("for t in 0..n {{ {SWING} w += 0.001 * u[t]; total += exp(p[2] * a) * log(2 + u[t]); }} total + a");
    for body in [format!("for t in 3..n {{ {SWING} }} a * w"), driven] {
        let (text, arguments, vector) = (program(&body), arguments(), Options::new().backend(Backend::Vector));
        let expected = value_and_gradient(&bind(&text, &arguments, vector.clone().tuning(Tuning::plain())));
        let strict = vector.tuning(Tuning { is_strict: true, ..Tuning::default() });
        let function = bind(&text, &arguments, strict.clone().threads(1));
        let first = value_and_gradient(&function);
        assert!(function.rewrites().unwrap().0.contains(&Rewrite::TransferSegments));
        assert_agrees("the gradient", &first, &expected);
        let compiled = bind(&text, &arguments, strict.clone().threads(3).backend(Backend::Native));
        assert!((0..2).all(|_| value_and_gradient(&compiled) == first));
        for options in [strict.clone().mode(Mode::Unzipped), strict.tape_budget(100_000)] {
            assert_agrees("the gradient", &value_and_gradient(&bind(&text, &arguments, options)), &expected);
        }
    }
}

#[test]
fn a_matrix_that_overflows_or_underflows_leaves_the_gradient_right() {
    // The state grows or shrinks by 10^20 in each of twenty steps, and the result makes up for that.
    for (start, rate, scale) in [("1e-250", "1e20", "1e-150"), ("1e250", "1e-20", "1e150")] {
        let step = format!("a *= if t >= 40 and t < 60 {{ {rate} }} else {{ 1.0 }};");
        let text = program(&format!("a = {start} * p[0]; for t in 0..n {{ {step} }} {scale} * a"));
        let tuning = Tuning { transfer_must_take: f64::INFINITY, split_trips: i64::MAX, ..Tuning::default() };
        let function = bind(&text, &arguments(), Options::new().backend(Backend::Vector).tuning(tuning));
        assert!(function.rewrites().unwrap().0.contains(&Rewrite::TransferSegments));
        assert_agrees("the slope", &value_and_gradient(&function)[1..2], &[1.0]);
    }
}
