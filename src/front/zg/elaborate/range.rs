//! The ranges of loops and slices.

use super::{Elaborator, Value};
use crate::error::Diagnostic;
use crate::front::zg::Result;
use crate::front::zg::ast::{Clause, Id, Kind, Operator};
use crate::front::zg::builtin::Pointwise;
use crate::term::{Atom, Prim};
use hashbrown::HashMap;

/// A loop's counter runs over `start..end`.
#[derive(Clone, Copy)]
pub(super) struct Range {
    pub start: Atom,
    pub end: Atom,
    /// With `by`, the counter starts at 0, and the variable is the first of these plus the second for each count.
    stepped: Option<(Atom, i64)>,
}

impl Range {
    pub fn below(len: usize) -> Self {
        Self { start: Atom::Int(0), end: Atom::Int(len as i64), stepped: None }
    }
}

/// What the two ends of a range have computed so far.
#[derive(Default)]
struct Shared<'m> {
    by_text: HashMap<&'m str, Atom>,
    by_operands: Vec<((Pointwise, [Atom; 2]), Atom)>,
}

/// The most links of a chain that are searched for what the other end has too.
const MAX_SHARED_LINKS: usize = 16;

impl<'m> Elaborator<'m, '_> {
    pub(super) fn range(&mut self, clause: &Clause) -> Result<Range> {
        let [start, end] = self.bounds([Some(clause.start), Some(clause.end)])?.map(|end| end.expect("it is written"));
        let step = self.step(clause.step)?;
        if step == 1 {
            return Ok(Range { start, end, stepped: None });
        }
        let trips = match self.static_count(start, end, step) {
            Some(trips) => Atom::Int(i64::try_from(trips).unwrap_or(i64::MAX)),
            None => {
                // Dividing rounds down, so dividing the negated distance rounds the count up.
                let shortfall = self.arithmetic(Pointwise::Sub, &[start, end])?;
                let negated = self.arithmetic(Pointwise::FloorDiv, &[shortfall, Atom::Int(step)])?;
                self.arithmetic(Pointwise::Neg, &[negated])?
            }
        };
        Ok(Range { start: Atom::Int(0), end: trips, stepped: Some((start, step)) })
    }

    pub(super) fn trips(&self, range: Range) -> Option<usize> {
        self.static_count(range.start, range.end, 1)
    }

    /// The loop's variable, from its counter.
    pub(super) fn variable(&mut self, range: Range, counter: Atom) -> Atom {
        let Some((first, step)) = range.stepped else { return counter };
        let distance = self.prim(Prim::IntMul, &[counter, Atom::Int(step)]);
        self.prim(Prim::IntAdd, &[first, distance])
    }

    pub(super) fn bind_index(&mut self, clause: &Clause, range: Range, counter: Atom) {
        let variable = self.variable(range, counter);
        if let (Some(index), Some(start), Some(end), None) =
            (variable.var(), range.start.int(), range.end.int(), range.stepped)
            && start < end
        {
            self.statics.loops.insert(index, start..end);
        }
        self.define(clause.name, Value::Scalar(variable));
    }

    pub(super) fn step(&mut self, step: Option<Id>) -> Result<i64> {
        let Some(step) = step else { return Ok(1) };
        let problem = match self.scalar(step)?.int() {
            Some(0) => "is 0, so the range would not end",
            Some(step) => return Ok(step),
            None => "must be static, but is not",
        };
        let span = self.tree[step].span;
        Err(Diagnostic::new(format!("the step `{}` {problem}", self.tree.excerpt(span))).at(span))
    }

    /// What the two ends have in common is computed once, so that `at[i]..at[i] + 3` has a static length.
    pub(super) fn bounds(&mut self, ends: [Option<Id>; 2]) -> Result<[Option<Atom>; 2]> {
        let (mut shared, is_pure) = (Shared::default(), !ends.iter().flatten().any(|&end| self.scopes.assigns(end)));
        let mut evaluate = |end| if is_pure { self.bound(end, &mut shared, 0) } else { self.scalar(end) };
        Ok([ends[0].map(&mut evaluate).transpose()?, ends[1].map(&mut evaluate).transpose()?])
    }

    fn bound(&mut self, id: Id, shared: &mut Shared<'m>, depth: usize) -> Result<Atom> {
        let (tree, outer) = (self.tree, self.span());
        let (first, links) = match &tree[id].kind {
            Kind::Chain(first, links)
                if depth + links.len() <= MAX_SHARED_LINKS
                    && links.iter().all(|link| link.operator != Operator::Matmul) =>
            {
                (*first, links)
            }
            _ => {
                let text = tree.text(tree[id].span);
                let value = shared.by_text.get(text).copied().map_or_else(|| self.scalar(id), Ok)?;
                return Ok(*shared.by_text.entry(text).or_insert(value));
            }
        };
        let mut left = self.bound(first, shared, depth + 1)?;
        for link in links {
            let Operator::Pointwise(operator) = link.operator else { unreachable!("a product is evaluated whole") };
            let key = (operator, [left, self.bound(link.operand, shared, depth + 1)?]);
            self.at(link.span);
            let known = shared.by_operands.iter().find(|entry| entry.0 == key).map(|entry| entry.1);
            left = known.map_or_else(|| self.arithmetic(operator, &key.1), Ok)?;
            shared.by_operands.push((key, left));
        }
        self.at(outer);
        Ok(left)
    }
}
