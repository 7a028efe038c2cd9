//! A function from one vector of reals to another.

use crate::failure::{Failure, Status};
use zipgrad::{Array, ByName, Function, Value};

pub struct Flat {
    pub function: Function<'static>,
    /// Zeros in the shapes of the differentiated parameters, and of the result.
    domain: ByName,
    range: Value<'static>,
    pub input_size: usize,
    pub output_size: usize,
}

impl Flat {
    pub fn new(function: Function<'static>) -> Result<Self, Failure> {
        let (range, domain) = function.zeros()?;
        if let Some((name, _)) = domain.iter().find(|(_, zeros)| !is_real(zeros)) {
            let cause = format!("`{name}` holds ints or bools, so it cannot be part of `x`: leave it out of `wrt`");
            return Err(Failure(Status::BadArgument, cause));
        }
        let input_size = domain.iter().map(|(_, zeros)| size(zeros)).sum();
        Ok(Self { function, input_size, output_size: size(&range), domain, range })
    }

    /// The parameters that `x` holds.
    pub fn by_name<'x>(&'x self, mut x: &'x [f64]) -> Vec<(&'x str, Value<'x>)> {
        self.domain.iter().map(|(name, zeros)| (name, take(zeros, &mut x))).collect()
    }

    pub fn like_result<'y>(&self, mut y: &'y [f64]) -> Value<'y> {
        take(&self.range, &mut y)
    }
}

/// The first of `reals`, in the shape of `like`.
fn take<'r>(like: &Value, reals: &mut &'r [f64]) -> Value<'r> {
    if let Value::Tuple(parts) = like {
        return Value::Tuple(parts.iter().map(|part| take(part, reals)).collect());
    }
    let own = reals.split_off(..size(like)).expect("the vector is as long as its parts");
    Array::new(like.shape(), own).expect("the shape gave the length").into()
}

/// Writes the numbers of `value` over the first of `reals`.
pub fn put(value: &Value, reals: &mut &mut [f64]) {
    if let Value::Tuple(parts) = value {
        return parts.iter().for_each(|part| put(part, reals));
    }
    let own = reals.split_off_mut(..size(value)).expect("the vector is as long as its parts");
    match value {
        Value::Int(int) => own[0] = *int as f64,
        Value::Bool(bool) => own[0] = f64::from(*bool),
        Value::Ints(ints) => own.iter_mut().zip(ints.elements()).for_each(|(real, &int)| *real = int as f64),
        Value::Bools(bools) => own.iter_mut().zip(bools.elements()).for_each(|(real, &bool)| *real = bool.into()),
        _ => own.copy_from_slice(value.as_reals().expect("what is left is real")),
    }
}

fn size(value: &Value) -> usize {
    if let Value::Tuple(parts) = value { parts.iter().map(size).sum() } else { value.shape().iter().product() }
}

fn is_real(value: &Value) -> bool {
    if let Value::Tuple(parts) = value { parts.iter().all(is_real) } else { value.as_reals().is_some() }
}
