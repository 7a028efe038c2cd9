//! The reads of a node, which go through views and joins to the array that has the element.

use super::{Expr, Fuser, Read, ScopeId, Variable};
use crate::array::graph::{Access, Id, Index, Op, Position, replaced};
use crate::term::Atom;
use std::ops::Range;

impl Fuser<'_> {
    /// One element, as an operand in `scope`.
    pub(super) fn read(&mut self, id: Id, position: Position, scope: ScopeId) -> Expr {
        let (id, position) = self.look_through(id, position, scope);
        let node = &self.graph[id];
        match &node.op {
            Op::Literal(value) => return Expr::Literal(*value),
            Op::Formula(form) => return Expr::Index(form.substitute(&position)),
            Op::Counter { .. } => return Expr::Index(self.counters[&id].clone()),
            Op::Constant(table) => match position[0].constant() {
                Some(at) if (0..node.count() as i64).contains(&at) => return Expr::Literal(table.element(at as usize)),
                _ if self.nest.constants.contains(&id) => {}
                _ => self.nest.constants.push(id),
            },
            _ => {}
        }
        let part = self.part(id, position);
        match node.op {
            Op::Input | Op::Constant(_) => {}
            _ if node.is_cell() => self.note_read(id, scope),
            _ => self.reads.entry(id).or_default().push(Read { part, scope }),
        }
        Expr::Part(part)
    }

    /// All the elements whose position starts with `prefix`.
    pub(super) fn array(&mut self, id: Id, prefix: &[Index], scope: ScopeId) -> Expr {
        if self.graph[id].is_cell() {
            self.note_read(id, scope);
            return Expr::Part(self.part(id, prefix.to_vec()));
        }
        let dims = &self.graph[id].dims[prefix.len()..];
        self.rows(dims, prefix.to_vec(), scope, &mut |this, position, scope| this.read(id, position, scope))
    }

    /// The array of `dims` whose elements `element` gives, from their indices after those of `at`.
    pub(super) fn rows(
        &mut self,
        dims: &[usize],
        at: Position,
        scope: ScopeId,
        element: &mut dyn FnMut(&mut Self, Position, ScopeId) -> Expr,
    ) -> Expr {
        if dims.is_empty() {
            return element(self, at, scope);
        }
        let (body, ranges, index) = self.open_loops(scope, &dims[..1]);
        let row = self.rows(&dims[1..], [at, index].concat(), body, element);
        Expr::Rows(ranges[0], Box::new(Expr::Block(body, Box::new(row))))
    }

    fn look_through(&mut self, mut id: Id, mut position: Position, scope: ScopeId) -> (Id, Position) {
        loop {
            let node = &self.graph[id];
            (id, position) = match &node.op {
                Op::View(access) if !self.kept.contains(&id) => {
                    (node.operands[0], self.locate(access, &node.operands[1..], &position, scope))
                }
                Op::Join { axis, edges, .. } => {
                    let pieces = pieces_at(edges, &position[*axis]);
                    if pieces.len() > 1 {
                        return (id, position);
                    }
                    let within = position[*axis].clone() + -(edges[pieces.start] as i64);
                    (node.operands[pieces.start], replaced(&position, *axis, within))
                }
                _ => return (id, position),
            };
        }
    }

    /// Where an access leads from a position. A start that is affine stays so.
    pub(super) fn locate(&mut self, access: &Access, starts: &[Id], at: &[Index], scope: ScopeId) -> Position {
        let value = |(&start, &len): (&Id, &usize)| match self.read(start, at.to_vec(), scope) {
            Expr::Index(index) => index,
            Expr::Literal(Atom::Int(int)) => int.into(),
            element => Index::computed(self.variable(Variable::Value(element)), len, self.nest[scope].depth),
        };
        let starts: Position = starts.iter().zip(&access.start_lens).map(value).collect();
        access.locate(at, &starts)
    }
}

/// The pieces of a join in which an index may lie.
pub fn pieces_at(edges: &[usize], index: &Index) -> Range<usize> {
    let piece = |at: i64| edges[1..edges.len() - 1].partition_point(|&edge| edge as i64 <= at);
    let range = index.range();
    piece(*range.start())..piece(*range.end()) + 1
}
