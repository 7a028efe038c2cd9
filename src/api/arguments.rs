//! Gathers a function's arguments from values and files.

use super::error::unknown_name;
use super::leaves::{Leaf, as_vector, into_items};
use super::{Error, ErrorKind};
use crate::data::{self, Value, Wanted, try_vec};
use crate::error::Diagnostic;
use crate::front::Shape;
use crate::front::zg::Declared;
use crate::term::Type;
use hashbrown::HashMap;
use std::path::PathBuf;

/// Values for parameters and sizes, by name. Where a name is given twice, the later one wins.
///
/// Files are read when the arguments are bound, and only for the names that the function has.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Arguments<'a> {
    entries: Vec<Entry<'a>>,
    pub(super) seed: Option<u64>,
}

#[derive(Clone, Debug)]
enum Entry<'a> {
    Value(String, Value<'a>),
    File(PathBuf),
    FileAs(String, PathBuf),
}

impl<'a> Arguments<'a> {
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives one parameter or size. A borrowed array of the parameter's own type is read in place.
    pub fn set(self, name: impl Into<String>, value: impl Into<Value<'a>>) -> Self {
        self.with(Entry::Value(name.into(), value.into()))
    }

    /// Takes values by name from `.json`, `.npz`, or a table with a header. Other names in the file are ignored.
    pub fn file(self, path: impl Into<PathBuf>) -> Self {
        self.with(Entry::File(path.into()))
    }

    /// Takes one parameter from `.npy`, `.json`, Matrix Market, or a table of numbers.
    pub fn file_as(self, name: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.with(Entry::FileAs(name.into(), path.into()))
    }

    /// Fills the real parameters not given with numbers in (0, 1), which depend on the seed, name and index alone.
    pub fn random(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    fn with(mut self, entry: Entry<'a>) -> Self {
        self.entries.push(entry);
        self
    }

    /// The value of each of the `declared` names that has one.
    pub(super) fn gather(
        self,
        declared: &[(&str, &Declared)],
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Option<Value<'a>>>, Error> {
        let wanted: Vec<_> = declared.iter().map(|&(name, ty)| Wanted { name, rank: rank(ty), given: false }).collect();
        let positions: HashMap<&str, usize> = wanted.iter().map(|wanted| wanted.name).zip(0..).collect();
        let position = |name: &str| {
            let unknown = || unknown_name("parameter or size", name, wanted.iter().map(|wanted| wanted.name));
            positions.get(name).copied().ok_or_else(|| Error::plain(ErrorKind::Argument, &unknown()))
        };
        let mut values = vec![None; wanted.len()];
        // Last first, so that what would be overridden is never loaded.
        for entry in self.entries.into_iter().rev() {
            match entry {
                Entry::Value(name, value) => _ = values[position(&name)?].get_or_insert(value),
                Entry::FileAs(name, path) => {
                    let at = position(&name)?;
                    if values[at].is_none() {
                        let value = data::read_one(&path, Some(wanted[at]), warnings).map_err(Error::file)?;
                        values[at] = Some(as_declared(value, declared[at].1));
                    }
                }
                Entry::File(path) => {
                    let open: Vec<Wanted> = std::iter::zip(&wanted, &values)
                        .map(|(&wanted, value)| Wanted { given: value.is_some(), ..wanted })
                        .collect();
                    for (name, value) in data::read_named(&path, &open, warnings).map_err(Error::file)? {
                        let at = position(&name)?;
                        values[at] = Some(as_declared(value, declared[at].1));
                    }
                }
            }
        }
        Ok(values)
    }
}

fn rank(declared: &Declared) -> Option<usize> {
    match declared {
        Declared::Scalar(_) => Some(0),
        Declared::Array(_, rank) => Some(*rank),
        Declared::Tuple(_) => None,
    }
}

/// R has no scalars, so its files write a vector of one bare, or a scalar in brackets.
fn as_declared(value: Value<'static>, declared: &Declared) -> Value<'static> {
    match declared {
        Declared::Scalar(_) if value.shape() == [1] => value.reshaped(&[]),
        Declared::Array(_, 1) if value.items().is_none() => as_vector(value),
        Declared::Tuple(parts) => match into_items(value, parts.len()) {
            Ok(items) => Value::Tuple(items.into_iter().zip(parts).map(|(item, ty)| as_declared(item, ty)).collect()),
            Err(value) => value,
        },
        _ => value,
    }
}

impl<'a, N: Into<String>> FromIterator<(N, Value<'a>)> for Arguments<'a> {
    fn from_iter<I: IntoIterator<Item = (N, Value<'a>)>>(values: I) -> Self {
        values.into_iter().fold(Self::new(), |arguments, (name, value)| arguments.set(name, value))
    }
}

/// Random leaves for a parameter that is made of reals alone, and none for any other.
pub(super) fn random_leaves(seed: u64, name: &str, shape: &Shape) -> Result<Vec<Leaf<'static>>, Diagnostic> {
    let types = shape.types();
    if !types.iter().all(|ty| ty.is_real()) {
        return Ok(Vec::new());
    }
    let key = name.bytes().fold(mix(seed), |key, byte| mix(key ^ u64::from(byte)));
    // The midpoints of 2^52 equal steps are exact, and never 0 or 1.
    let unit = |index: u64| ((mix(key.wrapping_add(index.wrapping_mul(GOLDEN))) >> 12) as f64 + 0.5) * f64::EPSILON;
    let mut start = 0;
    let leaf = |ty: Type| {
        let mut reals = try_vec(ty.size())
            .map_err(|error| Diagnostic::new(format!("`{name}` is {shape}, and {}", error.message)))?;
        reals.extend((start..start + ty.size() as u64).map(unit));
        start += ty.size() as u64;
        Ok(if ty == Type::REAL { Leaf::Real(reals[0]) } else { Leaf::Reals(reals.into()) })
    };
    types.into_iter().map(leaf).collect()
}

const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;

/// One step of SplitMix64 (Steele, Lea and Flood).
fn mix(x: u64) -> u64 {
    let x = x.wrapping_add(GOLDEN);
    let x = (x ^ (x >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    x ^ (x >> 31)
}
