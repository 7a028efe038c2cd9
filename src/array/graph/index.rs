//! Indices as affine forms, whose symbols may be quotients of such forms.

use std::ops::{Add, Mul, RangeInclusive};
use std::sync::Arc;

/// `offset + Σ factor * symbol`. The terms are in order, those of outer scopes first, and no factor is 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Index {
    pub offset: i64,
    pub terms: Vec<(Symbol, i64)>,
}

/// An index for each axis.
pub type Position = Vec<Index>;

/// An int from `low` to `high` inclusive.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Symbol {
    /// That of the outermost scope in which it has a value.
    depth: usize,
    pub meaning: Meaning,
    low: i64,
    high: i64,
    /// It depends on an element of an array, which may be computed after the array that it indexes.
    is_computed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Meaning {
    /// In a graph, an axis or a start of the node at hand. In a nest, one of its variables.
    Variable(usize),
    /// Rounded down.
    Quotient(Arc<Index>, i64),
}

impl Index {
    /// A variable over `0..len`, which has a value in the scopes of this depth and within them.
    pub fn variable(number: usize, len: usize, depth: usize) -> Self {
        Self::symbol(Meaning::Variable(number), 0..=len.saturating_sub(1) as i64, depth, false)
    }

    /// The same, for one whose value is an element of an array.
    pub fn computed(number: usize, len: usize, depth: usize) -> Self {
        Self::symbol(Meaning::Variable(number), 0..=len.saturating_sub(1) as i64, depth, true)
    }

    fn symbol(meaning: Meaning, range: RangeInclusive<i64>, depth: usize, is_computed: bool) -> Self {
        let (low, high) = range.into_inner();
        if low == high {
            return low.into();
        }
        Self { offset: 0, terms: vec![(Symbol { depth, meaning, low, high, is_computed }, 1)] }
    }

    pub fn constant(&self) -> Option<i64> {
        self.terms.is_empty().then_some(self.offset)
    }

    /// It holds every value of the index, and may hold more.
    pub fn range(&self) -> RangeInclusive<i64> {
        let (mut low, mut high) = (self.offset, self.offset);
        for (symbol, factor) in &self.terms {
            let [first, last] = [symbol.low, symbol.high].map(|end| end.saturating_mul(*factor));
            (low, high) = (low.saturating_add(first.min(last)), high.saturating_add(first.max(last)));
        }
        low..=high
    }

    pub fn is_computed(&self) -> bool {
        self.terms.iter().any(|(symbol, _)| symbol.is_computed)
    }

    /// That of the outermost scope in which it has a value.
    pub fn depth(&self) -> usize {
        self.terms.last().map_or(0, |(symbol, _)| symbol.depth)
    }

    /// Whether it is this variable and nothing more.
    pub fn is_variable(&self, number: usize) -> bool {
        matches!(&self.terms[..], [(symbol, 1)] if self.offset == 0 && symbol.meaning == Meaning::Variable(number))
    }

    /// The quotient and the remainder by a positive divisor.
    ///
    /// The remainder is written with the quotient, so that flattening the two again cancels the division.
    pub fn div_mod(&self, divisor: i64) -> (Self, Self) {
        let (multiples, others): (Vec<_>, _) = self.terms.iter().cloned().partition(|term| term.1 % divisor == 0);
        let terms = multiples.into_iter().map(|(symbol, factor)| (symbol, factor / divisor)).collect();
        let whole = Self { offset: self.offset.div_euclid(divisor), terms };
        let rest = Self { offset: self.offset.rem_euclid(divisor), terms: others };
        let (range, dividend) = (rest.range(), Meaning::Quotient(Arc::new(rest.clone()), divisor));
        let range = range.start().div_euclid(divisor)..=range.end().div_euclid(divisor);
        let quotient = Self::symbol(dividend, range, rest.depth(), rest.is_computed());
        (whole + quotient.clone(), rest + quotient * -divisor)
    }

    /// The index with `values[k]` for each variable `k`.
    pub fn substitute(&self, values: &[Self]) -> Self {
        self.terms.iter().fold(self.offset.into(), |sum: Self, (symbol, factor)| {
            let value = match &symbol.meaning {
                Meaning::Variable(number) => values[*number].clone(),
                Meaning::Quotient(dividend, divisor) => dividend.substitute(values).div_mod(*divisor).0,
            };
            sum + value * *factor
        })
    }
}

impl From<i64> for Index {
    fn from(offset: i64) -> Self {
        Self { offset, terms: Vec::new() }
    }
}

impl Add for Index {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        for (symbol, factor) in other.terms {
            match self.terms.binary_search_by(|term| term.0.cmp(&symbol)) {
                Ok(at) => self.terms[at].1 = self.terms[at].1.wrapping_add(factor),
                Err(at) => self.terms.insert(at, (symbol, factor)),
            }
        }
        self.terms.retain(|term| term.1 != 0);
        self + other.offset
    }
}

impl Add<i64> for Index {
    type Output = Self;

    fn add(self, offset: i64) -> Self {
        Self { offset: self.offset.wrapping_add(offset), ..self }
    }
}

impl Mul<i64> for Index {
    type Output = Self;

    fn mul(mut self, scale: i64) -> Self {
        self.terms.iter_mut().for_each(|term| term.1 = term.1.wrapping_mul(scale));
        self.terms.retain(|term| term.1 != 0);
        Self { offset: self.offset.wrapping_mul(scale), ..self }
    }
}

/// The variables from 0 on, one over each of these lengths.
pub fn variables(lens: impl IntoIterator<Item = usize>) -> Position {
    lens.into_iter().enumerate().map(|(number, len)| Index::variable(number, len, 0)).collect()
}

/// The same element's position in an array of the shape `to`. Axes that both shapes have stay apart.
pub fn reposition(position: &[Index], from: &[usize], to: &[usize]) -> Position {
    if from.contains(&0) {
        return vec![Index::default(); to.len()];
    }
    let count = |dims: &[usize]| dims.iter().product::<usize>();
    let (mut result, mut start) = (Position::new(), 0);
    while result.len() < to.len() {
        // The shortest runs of axes, one in each shape, that hold the same elements.
        let (first, mut end, mut to_end) = (result.len(), start, result.len() + 1);
        while let (have, need) = (count(&from[start..end]), count(&to[first..to_end]))
            && have != need
        {
            *(if have < need { &mut end } else { &mut to_end }) += 1;
        }
        let mut flat = (start..end).fold(Index::default(), |flat, k| flat * from[k] as i64 + position[k].clone());
        for &len in to[first + 1..to_end].iter().rev() {
            let (quotient, remainder) = flat.div_mod(len as i64);
            result.insert(first, remainder);
            flat = quotient;
        }
        result.insert(first, flat);
        start = end;
    }
    result
}
