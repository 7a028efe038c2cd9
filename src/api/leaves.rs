//! Between values and the flat inputs and outputs of a term.

use crate::data::{Array, Dims, Value, exact_int, try_vec};
use crate::error::Diagnostic;
use crate::execute::{Input, Output};
use crate::front::zg::Declared;
use crate::front::{Shape, element_count};
use crate::term::Scalar;
use std::borrow::Cow;

/// One input of a term, with bools as the ints 0 and 1.
#[derive(Clone, Debug)]
pub(super) enum Leaf<'a> {
    Missing,
    Real(f64),
    Int(i64),
    Reals(Cow<'a, [f64]>),
    Ints(Cow<'a, [i64]>),
}

impl Leaf<'_> {
    pub fn view(&self) -> Leaf<'_> {
        match self {
            Self::Reals(reals) => Leaf::Reals(reals[..].into()),
            Self::Ints(ints) => Leaf::Ints(ints[..].into()),
            scalar => scalar.clone(),
        }
    }

    #[inline]
    pub fn input(&self) -> Option<Input<'_>> {
        match self {
            Self::Missing => None,
            Self::Real(x) => Some(Input::Real(*x)),
            Self::Int(x) => Some(Input::Int(*x)),
            Self::Reals(reals) => Some(Input::Reals(reals)),
            Self::Ints(ints) => Some(Input::Ints(ints)),
        }
    }
}

/// The input that a value is as it stands, if it needs no conversion to have this shape.
#[inline]
pub(super) fn as_input<'v>(value: &'v Value, shape: &Shape) -> Option<Input<'v>> {
    match (value, shape) {
        (Value::Real(x), Shape::Scalar(Scalar::Real)) => Some(Input::Real(*x)),
        (Value::Reals(x), Shape::Array(Scalar::Real, dims)) if fits(x.shape(), dims) => {
            Some(Input::Reals(x.elements()))
        }
        (Value::Ints(x), Shape::Array(Scalar::Int, dims)) if fits(x.shape(), dims) => Some(Input::Ints(x.elements())),
        _ => None,
    }
}

/// A flat vector of the right length fits any array, `[]` any empty one, and a scalar a vector of one.
fn fits(found: &[usize], dims: &[usize]) -> bool {
    found.iter().eq(dims)
        || matches!(found, &[len] if element_count(dims) == Some(len))
        || (found.is_empty() && dims == [1])
        || (found.last() == Some(&0) && dims.starts_with(found))
}

/// The shape that a value has, if it has the declared rank and tuples.
pub(super) fn shape_of(name: &str, value: &Value, declared: &Declared) -> Result<Shape, Diagnostic> {
    let (element, rank) = match declared {
        Declared::Scalar(element) => (*element, 0),
        Declared::Array(element, rank) => (*element, *rank),
        Declared::Tuple(parts) => {
            let items = value.items().filter(|items| items.len() == parts.len());
            let items = items.ok_or_else(|| misfit(name, value, &format!("a tuple of {}", parts.len())))?;
            let shapes = items.zip(parts).map(|(item, part)| shape_of(name, &item, part));
            return shapes.collect::<Result<_, _>>().map(Shape::Tuple);
        }
    };
    let has_rank = |dims: &Dims| dims.len() == rank || (dims.len() < rank && dims.last() == Some(&0));
    if let Some(dims) = even_dims(value).filter(has_rank) {
        return Ok(Shape::new(element, &dims));
    }
    Err(match rank {
        0 => misfit(name, value, "one number"),
        1 => not_the_array(name, value, "a vector"),
        _ => not_the_array(name, value, &format!("an array with {rank} axes")),
    })
}

/// Appends the leaves of a value, converted to the types in `shape` where that loses nothing.
pub(super) fn flatten<'a>(
    name: &str,
    value: Value<'a>,
    shape: &Shape,
    leaves: &mut Vec<Leaf<'a>>,
) -> Result<(), Diagnostic> {
    let (element, dims) = match shape {
        Shape::Scalar(element) => (*element, &[][..]),
        Shape::Array(element, dims) => (*element, &dims[..]),
        Shape::Tuple(parts) => {
            let items = into_items(value, parts.len()).map_err(|value| misfit(name, &value, &shape.to_string()))?;
            return items.into_iter().zip(parts).try_for_each(|(item, part)| flatten(name, item, part, leaves));
        }
    };
    if !even_dims(&value).is_some_and(|found| fits(&found, dims)) {
        return Err(not_the_array(name, &value, &shape.to_string()));
    }
    leaves.push(match (element, dims) {
        (Scalar::Real, []) => Leaf::Real(reals(value)?[0]),
        (Scalar::Real, _) => Leaf::Reals(reals(value)?),
        (_, []) => Leaf::Int(ints(name, value, element, dims)?[0]),
        (_, _) => Leaf::Ints(ints(name, value, element, dims)?),
    });
    Ok(())
}

/// The axes of a value as an array. A tuple is one if its items have the same axes, whatever their elements are.
fn even_dims(value: &Value) -> Option<Dims> {
    let Value::Tuple(items) = value else { return Some(value.shape().into()) };
    let mut dims = even_dims(items.first()?)?;
    items[1..].iter().all(|item| even_dims(item).as_ref() == Some(&dims)).then(|| dims.insert(0, items.len()))?;
    Some(dims)
}

/// The `len` parts of a tuple, or rows of an array. Any other value is given back.
pub(super) fn into_items(value: Value<'_>, len: usize) -> Result<Vec<Value<'_>>, Value<'_>> {
    match value {
        Value::Tuple(items) if items.len() == len => Ok(items),
        _ if value.shape().first() == Some(&len) => Ok((0..len).map(|index| value.item(index).into_owned()).collect()),
        _ => Err(value),
    }
}

/// The int that a size or a static parameter is given as.
pub(super) fn int_of(name: &str, value: &Value) -> Result<i64, Diagnostic> {
    shape_of(name, value, &Declared::Scalar(Scalar::Int))?;
    Ok(ints(name, value.view(), Scalar::Int, &[])?[0])
}

fn reals(value: Value<'_>) -> Result<Cow<'_, [f64]>, Diagnostic> {
    Ok(match value {
        Value::Reals(array) => array.elements,
        Value::Ints(array) => convert(array.elements, |x| x as f64)?,
        Value::Bools(array) => convert(array.elements, f64::from)?,
        Value::Tuple(items) => items.into_iter().map(reals).collect::<Result<Vec<_>, _>>()?.concat().into(),
        scalar => reals(as_vector(scalar))?,
    })
}

fn ints<'a>(name: &str, value: Value<'a>, element: Scalar, dims: &[usize]) -> Result<Cow<'a, [i64]>, Diagnostic> {
    let wrong = |index: usize, found: Value| {
        let expected = if element == Scalar::Bool { "a bool" } else { "an int" };
        Diagnostic::new(format!("`{name}{}` must be {expected}, but is {found}", subscript(index, dims)))
    };
    let ints = match value {
        Value::Ints(array) => array.elements,
        Value::Bools(array) => convert(array.elements, i64::from)?,
        Value::Reals(array) => match array.elements.iter().position(|&x| exact_int(x).is_none()) {
            Some(index) => return Err(wrong(index, array.elements[index].into())),
            None => convert(array.elements, |x| x as i64)?,
        },
        Value::Tuple(items) => {
            let row = |(item, at): (Value<'a>, usize)| {
                let dims = even_dims(&item).unwrap_or_default();
                ints(&format!("{name}[{at}]"), item, element, &dims)
            };
            items.into_iter().zip(0..).map(row).collect::<Result<Vec<_>, _>>()?.concat().into()
        }
        scalar => return ints(name, as_vector(scalar), element, dims),
    };
    // A fold has no early exit, so it is vectorised.
    let is_wrong = element == Scalar::Bool && !matches!(ints.iter().fold(0, |bits, x| bits | x), 0 | 1);
    match is_wrong.then(|| ints.iter().position(|x| !matches!(x, 0 | 1))).flatten() {
        Some(index) => Err(wrong(index, ints[index].into())),
        None => Ok(ints),
    }
}

pub(super) fn as_vector(scalar: Value<'_>) -> Value<'_> {
    match scalar {
        Value::Real(x) => vec![x].into(),
        Value::Int(x) => vec![x].into(),
        Value::Bool(x) => vec![x].into(),
        _ => unreachable!("only a scalar is made a vector"),
    }
}

fn convert<A: Copy, B: Clone>(items: Cow<'_, [A]>, f: impl Fn(A) -> B) -> Result<Cow<'static, [B]>, Diagnostic> {
    Ok(Cow::Owned(match items {
        // Collecting reuses the buffer.
        Cow::Owned(items) if size_of::<A>() == size_of::<B>() => items.into_iter().map(f).collect(),
        _ => {
            let mut converted = try_vec(items.len())?;
            converted.extend(items.iter().copied().map(f));
            converted
        }
    }))
}

/// `[i, j]` for a row-major index, and nothing for a scalar.
fn subscript(mut index: usize, dims: &[usize]) -> String {
    let mut indices = dims.to_vec();
    for slot in indices.iter_mut().rev() {
        (*slot, index) = (index % *slot, index / *slot);
    }
    if dims.is_empty() { String::new() } else { format!("{indices:?}") }
}

fn misfit(name: &str, value: &Value, expected: &str) -> Diagnostic {
    Diagnostic::new(format!("`{name}` must be {expected}, but is {}", value.type_name()))
}

fn not_the_array(name: &str, value: &Value, expected: &str) -> Diagnostic {
    match unevenness(value, name) {
        Some(cause) => Diagnostic::new(format!("`{name}` must be {expected}, but its items differ: {cause}")),
        None => misfit(name, value, expected),
    }
}

/// Points at the first two items that keep a nested list from being an array.
fn unevenness(value: &Value, path: &str) -> Option<String> {
    let Value::Tuple(items) = value else { return None };
    let inner = items.iter().zip(0..).find_map(|(item, index)| unevenness(item, &format!("{path}[{index}]")));
    inner.or_else(|| {
        let first = items.first()?.type_name();
        let (other, index) = items.iter().map(Value::type_name).zip(0..).find(|(other, _)| *other != first)?;
        Some(format!("{path}[0] is {first} and {path}[{index}] is {other}"))
    })
}

/// Makes `value` of the next outputs, whose buffers it takes.
///
/// A term has no output for the tangent of an int or a bool, so with `tangent` those are zero.
pub(super) fn collect(shape: &Shape, tangent: bool, outputs: &mut std::slice::IterMut<Output>, value: &mut Value) {
    let (element, dims) = match shape {
        Shape::Scalar(element) => (*element, &[][..]),
        Shape::Array(element, dims) => (*element, &dims[..]),
        Shape::Tuple(parts) => {
            let mut items = if let Value::Tuple(items) = value { std::mem::take(items) } else { Vec::new() };
            items.resize(parts.len(), Value::Real(0.0));
            parts.iter().zip(&mut items).for_each(|(part, item)| collect(part, tangent, outputs, item));
            *value = Value::Tuple(items);
            return;
        }
    };
    if tangent && element != Scalar::Real {
        *value = Array::shaped(dims, vec![0.0; dims.iter().product()]).into();
        return;
    }
    *value = match outputs.next().expect("a term has an output for each leaf") {
        Output::Real(x) => Value::Real(*x),
        Output::Int(x) if element == Scalar::Bool => Value::Bool(*x != 0),
        Output::Int(x) => Value::Int(*x),
        Output::Ints(ints) if element == Scalar::Bool => {
            Array::shaped(dims, ints.iter().map(|&x| x != 0).collect::<Vec<_>>()).into()
        }
        Output::Reals(reals) => Array::shaped(dims, std::mem::take(reals)).into(),
        Output::Ints(ints) => Array::shaped(dims, std::mem::take(ints)).into(),
    }
}

/// Moves the buffers of a value to the next outputs, for a run to fill, and leaves zeros in their place.
pub(super) fn reclaim(value: &mut Value, outputs: &mut std::slice::IterMut<Output>) {
    if let Value::Tuple(items) = value {
        return items.iter_mut().for_each(|item| reclaim(item, outputs));
    }
    match (std::mem::replace(value, Value::Real(0.0)), outputs.next()) {
        (Value::Reals(array), Some(output)) => *output = Output::Reals(array.into_vec()),
        (Value::Ints(array), Some(output)) => *output = Output::Ints(array.into_vec()),
        _ => {}
    }
}
