//! Ints as sums of multiples of other ints. Every pass that looks through index arithmetic does it here, except the
//! verifier, which must not share the planner's mistakes.

use super::{Atom, Prim, Var};
use smallvec::{SmallVec, smallvec};

/// `constant + Σ coefficient * variable`. No number in it has wrapped: an int for which one would is a variable of its own.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Affine {
    pub constant: i64,
    /// In order of their variables. No coefficient is 0.
    pub terms: SmallVec<[(Var, i64); 4]>,
}

impl From<i64> for Affine {
    fn from(constant: i64) -> Self {
        Self { constant, terms: SmallVec::new() }
    }
}

impl From<Var> for Affine {
    fn from(var: Var) -> Self {
        Self { constant: 0, terms: smallvec![(var, 1)] }
    }
}

impl Affine {
    /// An int, with at most `steps` of the primitives that it is made by looked through.
    pub fn of(atom: Atom, mut steps: usize, definition: impl Fn(Var) -> Option<(Prim, [Atom; 2])>) -> Self {
        Self::expand(atom, &mut steps, &definition)
    }

    fn expand(atom: Atom, steps: &mut usize, definition: &impl Fn(Var) -> Option<(Prim, [Atom; 2])>) -> Self {
        let Atom::Var(var) = atom else { return atom.int().unwrap_or(0).into() };
        let Some((prim, operands)) = definition(var).filter(|_| *steps > 0) else { return var.into() };
        *steps -= 1;
        let [left, right] = operands.map(|operand| Self::expand(operand, steps, definition));
        Self::image(prim, left, right).unwrap_or_else(|| var.into())
    }

    /// The result of a primitive, if it is affine too.
    pub fn image(prim: Prim, left: Self, right: Self) -> Option<Self> {
        match (prim, left.as_constant(), right.as_constant()) {
            (Prim::IntAdd, ..) => left.plus(&right, 1),
            (Prim::IntSub, ..) => left.plus(&right, -1),
            (Prim::IntMul, _, Some(factor)) => Self::default().plus(&left, factor),
            (Prim::IntMul, Some(factor), _) => Self::default().plus(&right, factor),
            _ => None,
        }
    }

    /// `self + factor * other`
    pub fn plus(mut self, other: &Self, factor: i64) -> Option<Self> {
        self.constant = self.constant.checked_add(other.constant.checked_mul(factor)?)?;
        for &(var, coefficient) in &other.terms {
            let more = coefficient.checked_mul(factor)?;
            match self.terms.binary_search_by_key(&var, |&(own, _)| own) {
                Ok(position) => self.terms[position].1 = self.terms[position].1.checked_add(more)?,
                Err(position) => self.terms.insert(position, (var, more)),
            }
        }
        self.terms.retain(|&mut (_, coefficient)| coefficient != 0);
        Some(self)
    }

    pub fn as_constant(&self) -> Option<i64> {
        self.terms.is_empty().then_some(self.constant)
    }
}
