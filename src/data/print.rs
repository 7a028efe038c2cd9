//! Values as text: JSON for programs, and a short form for people.

use super::Value;
use serde::{Serialize, Serializer};
use std::fmt;

/// Arrays and tuples are nested lists. JSON has no NaN or infinities, so they become the strings `"NaN"`,
/// `"Infinity"` and `"-Infinity"`.
impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Real(x) if x.is_nan() => serializer.serialize_str("NaN"),
            Self::Real(x) if x.is_infinite() => {
                serializer.serialize_str(if *x > 0.0 { "Infinity" } else { "-Infinity" })
            }
            Self::Real(x) => serializer.serialize_f64(*x),
            Self::Int(x) => serializer.serialize_i64(*x),
            Self::Bool(x) => serializer.serialize_bool(*x),
            Self::Reals(array) if array.dims.len() == 1 => {
                serializer.collect_seq(array.elements.iter().map(|&x| Value::Real(x)))
            }
            _ => serializer.collect_seq(self.items().into_iter().flatten()),
        }
    }
}

/// An array of more elements shows only the ends of each axis.
const SHOWN_WHOLE: usize = 24;

/// One line, with the middle of a long array left out.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let elements = self.shape().iter().fold(1usize, |count, &len| count.saturating_mul(len.max(1)));
        let ends = match self.shape().len() {
            _ if elements <= SHOWN_WHOLE => SHOWN_WHOLE,
            1 => 3,
            _ => 1,
        };
        write_ends(self, ends, f)
    }
}

/// Writes `ends` items from each end of every axis.
fn write_ends(value: &Value, ends: usize, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    match value {
        Value::Real(x) => write!(f, "{x:?}"),
        Value::Int(x) => write!(f, "{x}"),
        Value::Bool(x) => write!(f, "{x}"),
        Value::Tuple(items) => write!(f, "({})", items.iter().map(Value::to_string).collect::<Vec<_>>().join(", ")),
        _ => {
            let len = value.shape()[0];
            let (head, tail) = if len > 2 * ends + 1 { (ends, len - ends) } else { (len, len) };
            f.write_str("[")?;
            for index in (0..head).chain(tail..len) {
                f.write_str(if index == 0 {
                    ""
                } else if index == tail {
                    ", ..., "
                } else {
                    ", "
                })?;
                write_ends(&value.item(index), ends, f)?;
            }
            f.write_str("]")
        }
    }
}
