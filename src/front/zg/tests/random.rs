//! The engine against the reference evaluator, on random programs.

#[path = "../../../../tests/suite/generator/mod.rs"]
mod generator;

use super::elaborate;
use crate::ad::Strategy;
use crate::pipeline;
use crate::term::{self, Arena};
use crate::{Arguments, Array, Options, Program, Value};
use generator::{Argument, Case};

/// The value of `main`, and then its gradient if that is asked for.
fn evaluated(text: &str, arguments: &[Argument], gradient: bool) -> Vec<f64> {
    let (arena, matrix) = (Arena::default(), &arguments[3].dims);
    let mut function = elaborate(&arena, text, &[("n", matrix[0] as i64), ("m", matrix[1] as i64)]).unwrap().function;
    if gradient {
        let wrt: Vec<bool> = arguments.iter().map(|argument| !argument.is_data).collect();
        function = pipeline::grad(&arena, function, &wrt, Strategy::default());
    }
    let words = |it: &Argument| it.numbers.iter().map(|&x| if it.is_int { x as u64 } else { x.to_bits() }).collect();
    let inputs: Vec<Vec<u64>> = arguments.iter().map(words).collect();
    term::evaluate(&arena, function, &inputs).unwrap().concat().into_iter().map(f64::from_bits).collect()
}

fn by_the_engine(text: &str, arguments: &[Argument]) -> Vec<f64> {
    let value = |it: &Argument| -> Value {
        match it.numbers[..] {
            [only] if it.dims.is_empty() => only.into(),
            _ if it.is_int => it.numbers.iter().map(|&x| x as i64).collect::<Vec<_>>().into(),
            _ => Array::new(&it.dims, it.numbers.clone()).unwrap().into(),
        }
    };
    let arguments: Arguments = arguments.iter().map(|it| (it.name, value(it))).collect();
    let function = Program::parse(text).unwrap().bind(arguments, &Options::new()).unwrap();
    let (value, gradient) = function.value_and_grad(&[]).unwrap();
    let numbers = |value: &Value| value.as_real().map_or_else(|| value.as_reals().unwrap().to_vec(), |x| vec![x]);
    [value].into_iter().chain(gradient.iter().flat_map(|(_, value)| numbers(value))).collect()
}

fn are_close(a: &[f64], b: &[f64]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() <= 1e-10 * (1.0 + b.abs()))
}

#[test]
fn a_program_means_the_same_with_nothing_fused_or_shared() {
    for seed in 0..100 {
        let Case { text, plain_text, arguments } = generator::case(seed, 3);
        let [fused, plain] = [&text, &plain_text].map(|text| evaluated(text, &arguments, false));
        assert!(are_close(&fused, &plain), "seed {seed}: {fused:?} is not {plain:?}\n{text}");
    }
}

#[test]
fn the_engine_agrees_with_the_evaluator() {
    for (seed, n) in (600..624).zip([2, 7, 65].into_iter().cycle()) {
        let Case { text, arguments, .. } = generator::case(seed, n);
        let found = by_the_engine(&text, &arguments);
        assert!(are_close(&found[..1], &evaluated(&text, &arguments, false)), "seed {seed}, the value of\n{text}");
        assert!(are_close(&found, &evaluated(&text, &arguments, true)), "seed {seed}, the gradient of\n{text}");
    }
}
