//! Numbers read from text.

use super::memory::try_push;
use super::{Result, Value};
use std::ops::Range;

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
    (int as f64 == x && !is_wide(int)).then_some(int)
}

/// A growing run of numbers, which are ints until the first real arrives.
#[derive(Debug)]
pub enum Numbers {
    Ints(Vec<i64>),
    /// With the place and the value of each int that [is wide](is_wide).
    Reals(Vec<f64>, Vec<(usize, i64)>),
}

/// Whether a real may not hold it exactly.
pub fn is_wide(int: i64) -> bool {
    int.unsigned_abs() >= 1 << f64::MANTISSA_DIGITS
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
            (Self::Reals(reals, _), Number::Real(x)) => try_push(reals, x),
            (Self::Reals(reals, wide), Number::Int(x)) => {
                if is_wide(x) {
                    try_push(wide, (reals.len(), x))?;
                }
                try_push(reals, x as f64)
            }
            (Self::Ints(ints), Number::Int(x)) => try_push(ints, x),
            (_, Number::Bool(x)) => self.push(Number::Int(x.into())),
            (Self::Ints(ints), Number::Real(_)) => {
                let wide = ints.iter().copied().enumerate().filter(|&(_, x)| is_wide(x)).collect();
                // Collecting reuses the buffer, since the two types have one size.
                *self = Self::Reals(std::mem::take(ints).into_iter().map(|x| x as f64).collect(), wide);
                self.push(number)
            }
        }
    }

    pub fn into_vector(self) -> Value<'static> {
        match self {
            Self::Ints(ints) => trimmed(ints).into(),
            Self::Reals(reals, _) => trimmed(reals).into(),
        }
    }

    /// A copy of some of them. With `as_ints`, each was pushed as an int, and comes back exactly.
    pub fn part(&self, range: Range<usize>, as_ints: bool) -> Value<'static> {
        match self {
            Self::Ints(ints) => ints[range].to_vec().into(),
            Self::Reals(reals, wide) if as_ints => {
                let exact =
                    |at| wide.binary_search_by_key(&at, |w| w.0).map_or(reals[at] as i64, |found| wide[found].1);
                range.map(exact).collect::<Vec<_>>().into()
            }
            Self::Reals(reals, _) => reals[range].to_vec().into(),
        }
    }
}

fn trimmed<T>(mut items: Vec<T>) -> Vec<T> {
    items.shrink_to_fit();
    items
}
