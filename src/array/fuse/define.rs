//! The statements of the nodes that are functions of their indices.

use super::place::hoisted;
use super::read::pieces_at;
use super::{Expr, Fuser, Name, Part, ScopeId, Site, Statement, Variable};
use crate::array::Pointwise;
use crate::array::graph::{Call, Factor, Function, Id, Index, Node, Op, Position, replaced};
use crate::term::{Atom, Comparison};
use std::ops::Range;

impl Fuser<'_> {
    /// Names the part of a node that a site holds, and sends the site's reads there.
    pub(super) fn define(&mut self, id: Id, Site { scope, mut fixed, reads }: Site) {
        let (node, name) = (&self.graph[id], self.fresh_name());
        let leading = node.rank() - node.whole();
        for axis in (0..leading).filter(|&axis| node.dims[axis] == 1) {
            fixed[axis].get_or_insert_default();
        }
        let free: Vec<usize> = (0..leading).filter(|&axis| fixed[axis].is_none()).map(|axis| node.dims[axis]).collect();
        let element = &mut |this: &mut Self, indices: Position, scope| {
            let mut indices = indices.into_iter();
            let at = fixed[..leading].iter().filter_map(|index| index.clone().or_else(|| indices.next()));
            this.element(node, at.collect(), scope)
        };
        self.prepend(scope, |this| Statement::Let(vec![name], this.rows(&free, Vec::new(), scope, element)));
        for read in reads {
            let part = &mut self.nest.parts[read.part.0];
            let along = std::mem::take(&mut part.position).into_iter().zip(&fixed).filter(|pair| pair.1.is_none());
            *part = Part { name, position: along.map(|pair| pair.0).collect() };
        }
    }

    /// Computes the node at a position, which leaves out its whole axes.
    fn element(&mut self, node: &Node, at: Position, scope: ScopeId) -> Expr {
        let operands = &node.operands[..];
        match &node.op {
            Op::View(access) => {
                let position = self.locate(access, &operands[1..], &at, scope);
                self.read(operands[0], position, scope)
            }
            Op::Map(function) => {
                Expr::Apply(function.clone(), operands.iter().map(|&id| self.read(id, at.clone(), scope)).collect())
            }
            Op::Select => {
                let [then, otherwise] =
                    [1, 2].map(|side| self.arm(scope, 1.0, |this, arm| this.read(operands[side], at.clone(), arm)));
                Expr::If(Box::new([self.read(operands[0], at, scope), then, otherwise]))
            }
            Op::Reduce(reduction) => {
                let (body, ranges, indices) = self.open_loops(scope, &self.graph[operands[0]].dims[node.rank()..]);
                let term = self.read(operands[0], [at, indices].concat(), body);
                Expr::Reduce(*reduction, ranges, Box::new(Expr::Block(body, Box::new(term))))
            }
            Op::Join { axis, is_table: true, .. } => {
                let graph = self.graph;
                let items = operands.iter().flat_map(|&piece| (0..graph[piece].dims[*axis]).map(move |k| (piece, k)));
                let item = |(piece, k)| self.read(piece, [&at[..], &[(k as i64).into()]].concat(), scope);
                Expr::Items(items.map(item).collect())
            }
            Op::Join { axis, edges, .. } => self.choose_piece(node, pieces_at(edges, &at[*axis]), &at, scope),
            Op::Routine { call, batches, whole } => {
                let args = operands.iter().zip(batches).map(|(&id, &batch)| self.argument(id, &at[..batch], scope));
                let args = args.collect();
                self.call(call, args, &node.dims[node.rank() - whole..], scope)
            }
            Op::Ensemble { member, row } => {
                self.counters.insert(*member, at[0].clone());
                self.arm(scope, 1.0, |this, block| {
                    this.region(this.graph[*member].region, block, &[*row], &[]).remove(0)
                })
            }
            _ => unreachable!("any other node is read, and never computed"),
        }
    }

    /// The element of a join, which is among these pieces.
    fn choose_piece(&mut self, join: &Node, pieces: Range<usize>, at: &[Index], scope: ScopeId) -> Expr {
        let Op::Join { axis, edges, .. } = &join.op else { unreachable!("only a join has pieces") };
        let width = |pieces: &Range<usize>| edges[pieces.end] - edges[pieces.start];
        if pieces.len() == 1 {
            // A variable of the arm's own keeps the read in the arm, outside which it may be out of range.
            let offset = Variable::Value(Expr::Index(at[*axis].clone() + -(edges[pieces.start] as i64)));
            let (_, within) = self.range(offset, width(&pieces), scope);
            return self.read(join.operands[pieces.start], replaced(at, *axis, within), scope);
        }
        let middle = pieces.start + pieces.len() / 2;
        let [lower, upper] = [pieces.start..middle, middle..pieces.end].map(|half| {
            let share = width(&half) as f64 / width(&pieces) as f64;
            self.arm(scope, share, |this, arm| this.choose_piece(join, half, at, arm))
        });
        let sides = vec![Expr::Index(at[*axis].clone()), Expr::Literal(Atom::Int(edges[middle] as i64))];
        Expr::If(Box::new([Expr::Apply(Pointwise::Compare(Comparison::Lt).into(), sides), lower, upper]))
    }

    /// A routine's operand, which is named outside the loops that it does not depend on.
    fn argument(&mut self, id: Id, prefix: &[Index], scope: ScopeId) -> Expr {
        let (name, scope) = (self.fresh_name(), hoisted(&self.nest, prefix, scope, self.home(id)));
        self.prepend(scope, |this| Statement::Let(vec![name], this.array(id, prefix, scope)));
        Expr::Part(self.part(name, Vec::new()))
    }

    /// A routine's value, which has these dimensions.
    fn call(&mut self, call: &Call, args: Vec<Expr>, dims: &[usize], scope: ScopeId) -> Expr {
        match call {
            Call::Plain(function) => {
                self.nest.routines.push(function.clone());
                Expr::Apply(function.clone(), args)
            }
            Call::Packed { function, items, kept } => self.arm(scope, 1.0, |this, block| {
                let names: Vec<Name> = (0..*items).map(|_| this.fresh_name()).collect();
                let flat = |&(at, count): &(usize, usize)| {
                    let item = Expr::Part(this.part(names[at], Vec::new()));
                    reshaped(Expr::Apply(Pointwise::ToReal.into(), vec![item]), &[count])
                };
                let mut vectors: Vec<Expr> = kept.iter().map(flat).collect();
                this.prepend(block, |_| Statement::Let(names, Expr::Apply(function.clone(), args)));
                if vectors.len() == 1 { vectors.remove(0) } else { built_in("concat", vectors) }
            }),
            Call::Product(factors) => {
                let matrix = |(arg, factor): (Expr, &Factor)| match reshaped(arg, &factor.dims) {
                    matrix if factor.is_transposed => built_in("transpose", vec![matrix]),
                    matrix => matrix,
                };
                reshaped(Expr::Apply(Function::Matmul, args.into_iter().zip(factors).map(matrix).collect()), dims)
            }
        }
    }
}

fn built_in(name: &str, args: Vec<Expr>) -> Expr {
    Expr::Apply(Function::Named(name.into()), args)
}

fn reshaped(array: Expr, dims: &[usize]) -> Expr {
    let sizes = dims.iter().map(|&len| Expr::Literal(Atom::Int(len as i64)));
    built_in("reshape", [array].into_iter().chain(sizes).collect())
}
