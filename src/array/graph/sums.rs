//! Adds long sums up in one loop, so that `sum(f(z)) - sum(g(z))` computes each `z` once and stores none.
//!
//! ```text
//! (a·Σ f + r) ± (b·Σ g + s)    ↦    Σ (a·f ± b·g) + (r ± s)        for literal a and b, and sums of one length
//! ```
//!
//! The terms of a real sum may be added in any order, so this changes only the rounding.

use super::{Graph, Id, Op};
use crate::array::{Pointwise, Reduction};
use crate::term::Scalar;

/// A scalar as the sum of the vector `terms`, plus `rest`.
#[derive(Clone, Copy, Debug)]
pub struct Total {
    terms: Option<Id>,
    rest: Option<Id>,
}

impl Total {
    fn plain(scalar: Id) -> Self {
        Self { terms: None, rest: Some(scalar) }
    }
}

impl Graph {
    /// The operator's result, if it is linear in a long sum.
    pub(super) fn on_sums(&mut self, operator: Pointwise, operands: &[Id]) -> Option<Id> {
        if operands.iter().any(|&id| self[id].rank() > 0) {
            return None;
        }
        let is_literal = |id| self.uniform(id).is_some();
        match (operator, operands) {
            (Pointwise::Add | Pointwise::Sub, &[left, right]) => self.add_sums(operator, left, right),
            (Pointwise::Neg, _) => self.scale_sum(operator, operands, 0),
            (Pointwise::Mul | Pointwise::DIV, &[_, factor]) if is_literal(factor) => {
                self.scale_sum(operator, operands, 0)
            }
            (Pointwise::Mul, &[factor, _]) if is_literal(factor) => self.scale_sum(operator, operands, 1),
            _ => None,
        }
    }

    fn total(&self, scalar: Id) -> Total {
        let node = &self[scalar];
        match (&node.op, &node.operands[..]) {
            (Op::Reduce(Reduction::Sum), &[terms])
                if node.element == Scalar::Real && self[terms].count() >= self.tuning.merged_sum =>
            {
                Total { terms: Some(terms), rest: None }
            }
            _ => self.totals.get(&scalar).copied().unwrap_or(Total::plain(scalar)),
        }
    }

    fn add_sums(&mut self, sign: Pointwise, left: Id, right: Id) -> Option<Id> {
        let (mut first, mut second) = (self.total(left), self.total(right));
        // Of two sums of different lengths, the longer has more to gain from those that follow.
        match first.terms.zip(second.terms).map(|(a, b)| self[a].count().cmp(&self[b].count())) {
            Some(std::cmp::Ordering::Less) => first = Total::plain(left),
            Some(std::cmp::Ordering::Greater) => second = Total::plain(right),
            _ => {}
        }
        let terms = self.combine(sign, first.terms, second.terms)?;
        let rest = self.combine(sign, first.rest, second.rest);
        let sum = if first.terms.is_some() && second.terms.is_some() {
            let merged = self.reduce_last(Reduction::Sum, terms, 1);
            rest.map_or(merged, |rest| self.operate(Pointwise::Add, &[merged, rest]))
        } else {
            self.operate(sign, &[left, right])
        };
        self.totals.insert(sum, Total { terms: Some(terms), rest });
        Some(sum)
    }

    fn combine(&mut self, sign: Pointwise, left: Option<Id>, right: Option<Id>) -> Option<Id> {
        match (left, right) {
            (Some(left), Some(right)) => Some(self.operate(sign, &[left, right])),
            (None, Some(right)) if sign == Pointwise::Sub => Some(self.operate(Pointwise::Neg, &[right])),
            _ => left.or(right),
        }
    }

    /// The operator is linear in the operand at `position`.
    fn scale_sum(&mut self, operator: Pointwise, operands: &[Id], position: usize) -> Option<Id> {
        let Total { terms, rest } = self.total(operands[position]);
        let mut scale = |part| self.operate(operator, &super::replaced(operands, position, part));
        let total = Total { terms: Some(scale(terms?)), rest: rest.map(&mut scale) };
        let scaled = scale(operands[position]);
        self.totals.insert(scaled, total);
        Some(scaled)
    }
}
