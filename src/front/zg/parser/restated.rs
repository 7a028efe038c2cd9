//! Reads `c[i] = c[i] + e` as `c[i] += e`, which the iterations of a loop may do in any order.

use super::Parser;
use crate::error::Span;
use crate::front::zg::ast::{Assignment, Id, Kind, Link, Operator};
use crate::front::zg::builtin::Pointwise;

impl Parser<'_> {
    /// The statement for an assignment that holds no other. The arithmetic and its order stay as they are written.
    pub(super) fn restate(&mut self, assignment: Assignment, start: Span) -> Kind {
        let Some(terms) = self.added_terms(&assignment) else { return Kind::Assign(Box::new(assignment)) };
        let mut steps: Vec<Kind> = (terms.into_iter())
            .map(|(operator, value)| Assignment {
                operator: Some(operator),
                value,
                is_restated: true,
                ..assignment.clone()
            })
            .map(|step| Kind::Assign(Box::new(step)))
            .collect();
        match steps.len() {
            1 => steps.remove(0),
            _ => Kind::Block(steps.into_iter().map(|step| self.push(step, start)).collect(), None),
        }
    }

    /// What the value adds to the place or takes from it, if that is all that it does.
    fn added_terms(&mut self, assignment: &Assignment) -> Option<Vec<(Pointwise, Id)>> {
        let (Kind::Chain(first, links), None) = (&self.tree[assignment.value].kind, assignment.operator) else {
            return None;
        };
        let term = |link: &Link| match link.operator {
            Operator::Pointwise(sign @ (Pointwise::Add | Pointwise::Sub)) => Some((sign, link.operand)),
            _ => None,
        };
        let terms: Vec<(Pointwise, Id)> = links.iter().map(term).collect::<Option<_>>()?;
        let is_place = |id: Id| self.words(self.tree[id].span).eq(self.words(assignment.place));
        if is_place(*first) {
            // A later step would see what an earlier one has added.
            let name = self.tree.text(self.tree[assignment.variable].span);
            let mut later = terms[1..].iter().map(|term| &term.1).chain(assignment.subscripts.iter().flatten());
            let sees_itself =
                terms.len() > 1 && later.any(|&id| self.words(self.tree[id].span).any(|word| word == name));
            return (!sees_itself).then_some(terms);
        }
        let (&(sign, last), first) = (terms.last()?, *first);
        if sign != Pointwise::Add || !is_place(last) {
            return None;
        }
        let rest = links[..links.len() - 1].to_vec();
        let Some(span) = rest.last().map(|link| link.span) else { return Some(vec![(sign, first)]) };
        Some(vec![(sign, self.tree.push(Kind::Chain(first, rest), span))])
    }

    /// The text of each token in a span.
    fn words(&self, span: Span) -> impl Iterator<Item = &str> {
        let [first, end] = [span.start, span.end].map(|at| self.tokens.partition_point(|token| token.span.start < at));
        (first..end).map(|index| self.text_of(index))
    }
}
