//! Numbers read from text, and buffers for them that fail politely when memory runs out.

use super::{Result, Value};
use crate::error::Diagnostic;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Int(i64),
    Real(f64),
    Bool(bool),
}

impl Number {
    /// Reads an int, a real (`inf` and `nan` too) or a bool, in any letter case.
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let real: Option<f64> = fast_float2::parse(text).ok();
        match real {
            // `-0` keeps its sign only as a real.
            Some(x) if is_whole(text) && x.to_bits() != (-0f64).to_bits() => Some(match exact_int(x) {
                Some(int) => Self::Int(int),
                None => str::from_utf8(text).ok()?.parse().map_or(Self::Real(x), Self::Int),
            }),
            Some(x) => Some(Self::Real(x)),
            None if text.eq_ignore_ascii_case(b"true") => Some(Self::Bool(true)),
            None => text.eq_ignore_ascii_case(b"false").then_some(Self::Bool(false)),
        }
    }
}

fn is_whole(text: &[u8]) -> bool {
    text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'+'))
}

/// The int that a real stands for, if it is whole and too small to have been rounded.
pub fn exact_int(x: f64) -> Option<i64> {
    let int = x as i64;
    (int as f64 == x && int.unsigned_abs() < 1 << f64::MANTISSA_DIGITS).then_some(int)
}

/// A growing run of numbers, which are ints until the first real arrives.
#[derive(Debug)]
pub enum Numbers {
    Ints(Vec<i64>),
    Reals(Vec<f64>),
}

impl Default for Numbers {
    fn default() -> Self {
        Self::Ints(Vec::new())
    }
}

impl Numbers {
    #[inline]
    pub fn push(&mut self, number: Number) -> Result<()> {
        match (&mut *self, number) {
            (Self::Reals(reals), Number::Real(x)) => try_push(reals, x),
            (Self::Reals(reals), Number::Int(x)) => try_push(reals, x as f64),
            (Self::Ints(ints), Number::Int(x)) => try_push(ints, x),
            (_, Number::Bool(x)) => self.push(Number::Int(x.into())),
            (Self::Ints(ints), Number::Real(_)) => {
                // Collecting reuses the buffer, since the two types have one size.
                *self = Self::Reals(std::mem::take(ints).into_iter().map(|x| x as f64).collect());
                self.push(number)
            }
        }
    }

    pub fn into_vector(self) -> Value<'static> {
        match self {
            Self::Ints(ints) => trimmed(ints).into(),
            Self::Reals(reals) => trimmed(reals).into(),
        }
    }
}

fn trimmed<T>(mut items: Vec<T>) -> Vec<T> {
    items.shrink_to_fit();
    items
}

#[inline]
pub fn try_push<T>(items: &mut Vec<T>, item: T) -> Result<()> {
    if items.len() == items.capacity() {
        // Growing by half keeps the buffer within twice the size of its numbers.
        let more = items.len() / 2 + 16;
        items.try_reserve_exact(more).map_err(|_| out_of_memory::<T>(items.len() + more))?;
    }
    items.push(item);
    Ok(())
}

/// An empty vector with room for `len` items.
pub fn try_vec<T>(len: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    items.try_reserve_exact(len).map_err(|_| out_of_memory::<T>(len))?;
    Ok(items)
}

#[cold]
fn out_of_memory<T>(len: usize) -> Diagnostic {
    let gigabytes = len as f64 * size_of::<T>() as f64 / 1e9;
    Diagnostic::new(format!("there is not enough memory for {len} numbers ({gigabytes:.1} GB)"))
}
