//! Programs with their answers, run by the reference evaluator.

mod arrays;
mod complex;
mod doubts;
mod errors;
mod files;
mod limits;
mod meaning;
mod named;
mod random;
mod terms;

use super::{Elaborated, Given, Module, Result};
use crate::front::Source;
use crate::term::{self, Arena, Scalar};

/// Elaborates `main` with these sizes and int parameters.
fn elaborate<'a>(arena: &'a Arena, text: &str, statics: &[(&str, i64)]) -> Result<Elaborated<'a>> {
    let module = Module::parse(text)?;
    let given = vec![Given::Missing; module.signature("main")?.parameters.len()];
    let statics: Vec<_> = statics.iter().map(|&(name, value)| (name.to_string(), value)).collect();
    let elaborated = module.elaborate(arena, "main", &module.resolve("main", &given, &statics)?, Default::default())?;
    assert_eq!(term::check(arena, elaborated.function), Ok(()), "{text}");
    Ok(elaborated)
}

/// The numbers that `main` gives where `n` is 3 and each input holds 1, 2, 3 and so on; or else the error as printed.
fn run(text: &str) -> std::result::Result<Vec<f64>, String> {
    let arena = Arena::default();
    let numbers = elaborate(&arena, text, &[("n", 3)]).and_then(|Elaborated { function, .. }| {
        let input = |&param| {
            let ty = arena.type_of(param);
            (1..=ty.size() as u64).map(|k| if ty.is_real() { (k as f64).to_bits() } else { k }).collect()
        };
        let results = term::evaluate(&arena, function, &function.params.iter().map(input).collect::<Vec<_>>())?;
        let number =
            |element, word| if element == Some(Scalar::Real) { f64::from_bits(word) } else { word as i64 as f64 };
        let elements = function.results.iter().map(|&result| arena.type_of(result).element());
        Ok(elements.zip(results).flat_map(|(ty, words)| words.into_iter().map(move |word| number(ty, word))).collect())
    });
    numbers.map_err(|error| Source::new("test.zg", text).render(&error))
}

/// A program around `body`, in which `s` is 1, `x` and `k` are `[1, 2, 3]`, and `m` is `[[1, 2], [3, 4], [5, 6]]`.
fn program(result: &str, body: &str) -> String {
    let (body, functions) = body.split_once(" WITH ").unwrap_or((body, ""));
    format!("fn main(s: real, x: real[n], m: real[n, 2], k: int[n]) -> {result} {{\n{body}\n}}\n{functions}")
}

#[track_caller]
fn gives(body: &str, expected: &[f64]) {
    let result = if expected.len() == 1 { "real".into() } else { format!("real[{}]", expected.len()) };
    let found = run(&program(&result, body)).unwrap_or_else(|error| panic!("{error}"));
    let is_close = |(a, b): (&f64, &f64)| a == b || (a - b).abs() < 1e-12;
    assert!(found.iter().zip(expected).all(is_close), "{body}\ngives {found:?}, not {expected:?}");
}

/// The words must be in what the error says, and not merely in the lines that it quotes.
#[track_caller]
fn refuses_text(text: &str, words: &[&str]) {
    let error = run(text).expect_err("the program should be refused");
    let said: String = error
        .lines()
        .filter(|line| !line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit()).starts_with('|'))
        .collect();
    assert!(words.iter().all(|word| said.contains(word)), "{words:?} are not all in:\n{error}");
}

#[track_caller]
fn refuses(body: &str, words: &[&str]) {
    refuses_text(&program("real", body), words);
}
