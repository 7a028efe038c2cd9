//! Moves numbers between the evals' JSON and the programs' arguments and results.

use super::Failure;
use serde_json::{Value as Json, json};
use zipgrad::{Array, Outcome, Signature, Value};

pub type Named = Vec<(String, Value<'static>)>;

pub fn arguments_by_name(input: &Json, signature: &Signature) -> Result<Named, Failure> {
    fields(&[input], signature)
}

/// The input is the one argument itself.
pub fn bare_argument(input: &Json, signature: &Signature) -> Result<Named, Failure> {
    signature.parameters().map(|name| Ok((name.into(), parse(name, input)?))).collect()
}

pub fn ht_arguments(input: &Json, signature: &Signature) -> Result<Named, Failure> {
    let has_us = input["us"].as_array().is_some_and(|us| !us.is_empty());
    let shift = json!({"shift": vec![0.0; if has_us { 2 } else { 0 }]});
    fields(&[&shift, input, &input["data"], &input["data"]["model"]], signature)
}

/// The eval sends one camera, point, weight and feature, for the tool to copy. The program sees only the copies.
pub fn ba_arguments(input: &Json, _: &Signature) -> Result<Named, Failure> {
    let count = |name: &str| {
        let count = input[name].as_u64().and_then(|count| u32::try_from(count).ok()).filter(|&count| count > 0);
        count.map(|count| count as usize).ok_or_else(|| format!("`{name}` must be a whole number from 1 to 2^32 - 1"))
    };
    let (n, m, p) = (count("n")?, count("m")?, count("p")?);
    let copies = |name: &str, count: usize| -> Result<Value<'static>, Failure> {
        let one: Vec<f64> = match field(&[input], name)? {
            Json::Array(items) => items.iter().map(Json::as_f64).collect(),
            number => number.as_f64().map(|number| vec![number]),
        }
        .ok_or_else(|| format!("`{name}` must hold numbers only"))?;
        let shape = if input[name].is_array() { &[count, one.len()][..] } else { &[count] };
        Ok(Array::new(shape, filled(count * one.len(), |at| one[at % one.len()])?)?.into())
    };
    let seen = filled(2 * p, |at| (at / 2 % [n, m][at % 2]) as i64)?;
    Ok(vec![
        ("cameras".into(), copies("cam", n)?),
        ("points".into(), copies("x", m)?),
        ("weights".into(), copies("w", p)?),
        ("seen".into(), Array::new(&[p, 2], seen)?.into()),
        ("features".into(), copies("feat", p)?),
    ])
}

fn filled<T>(len: usize, element: impl Fn(usize) -> T) -> Result<Vec<T>, Failure> {
    let mut elements = Vec::new();
    elements.try_reserve_exact(len).map_err(|_| format!("there is no memory for {len} numbers"))?;
    elements.extend((0..len).map(element));
    Ok(elements)
}

fn fields(objects: &[&Json], signature: &Signature) -> Result<Named, Failure> {
    signature.parameters().map(|name| Ok((name.into(), parse(name, field(objects, name)?)?))).collect()
}

fn field<'j>(objects: &[&'j Json], name: &str) -> Result<&'j Json, String> {
    objects.iter().find_map(|object| object.get(name)).ok_or_else(|| format!("the input has no `{name}`"))
}

fn parse(name: &str, json: &Json) -> Result<Value<'static>, String> {
    Value::from_json(&json.to_string()).map_err(|error| format!("`{name}`: {error}"))
}

pub fn value(outcome: &Outcome) -> Json {
    json!(outcome.value)
}

pub fn flat_value(outcome: &Outcome) -> Json {
    flat(reals(&outcome.value).to_vec())
}

pub fn only_gradient(outcome: &Outcome) -> Json {
    json!(outcome.gradient.iter().next().map(|(_, gradient)| gradient))
}

pub fn gradient_by_name(outcome: &Outcome) -> Json {
    json!(outcome.gradient)
}

pub fn flat_gradient(outcome: &Outcome) -> Json {
    flat(outcome.gradient.iter().flat_map(|(_, gradient)| reals(gradient)).copied().collect())
}

/// Every observation has the same errors, so the eval wants the first one's and a count.
pub fn ba_objective(outcome: &Outcome) -> Json {
    let [reprojections, penalties] = parts(&outcome.value).map(reals);
    json!({
        "reproj_error": {"elements": flat(reprojections[..2].to_vec()), "repeated": penalties.len()},
        "w_err": {"element": Value::Real(penalties[0]), "repeated": penalties.len()},
    })
}

/// The eval wants the first 30 entries of each list, and the last.
pub fn ba_jacobian(outcome: &Outcome) -> Json {
    fn ends<T: Copy>(first: &[T], last: &[T]) -> Vec<T> {
        first.iter().take(30).chain(last.last()).copied().collect()
    }
    let [starts, columns, values, penalty_columns, penalty_values] = parts(&outcome.value);
    json!({
        "rows": ends(ints(starts), ints(starts)),
        "cols": ends(ints(columns), ints(penalty_columns)),
        "vals": flat(ends(reals(values), reals(penalty_values))),
    })
}

/// A row for each element of the result, with the parameters' columns side by side.
pub fn jacobian_rows(outcome: &Outcome) -> Json {
    let rows = reals(&outcome.value).len();
    let row = |row: usize| {
        let blocks = outcome.jacobian.iter().map(|(_, block)| (reals(block), reals(block).len() / rows));
        flat(blocks.flat_map(|(block, width)| &block[row * width..][..width]).copied().collect())
    };
    (0..rows).map(row).collect()
}

/// Through [`Value`], which spells out the numbers that JSON lacks.
fn flat(reals: Vec<f64>) -> Json {
    json!(Value::from(reals))
}

fn parts<'v, 'a, const N: usize>(value: &'v Value<'a>) -> [&'v Value<'a>; N] {
    let Value::Tuple(items) = value else { unreachable!("the program returns a tuple") };
    std::array::from_fn(|at| &items[at])
}

pub fn reals<'v>(value: &'v Value) -> &'v [f64] {
    value.as_reals().expect("the program returns reals here")
}

fn ints<'v>(value: &'v Value) -> &'v [i64] {
    let Value::Ints(array) = value else { unreachable!("the program returns ints here") };
    array.elements()
}
