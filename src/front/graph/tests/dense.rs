//! The meaning of a graph: every node is computed whole, one element at a time. Ints and bools are held as reals.

use crate::array::graph::{Access, Call, Function, Graph, Id, Index, Loop, Op};
use crate::array::{Pointwise, Reduction};
use crate::ops::Unary;
use crate::term::{Atom, Comparison, Prim};
use hashbrown::HashMap;

#[derive(Clone)]
pub struct Dense<'g> {
    pub graph: &'g Graph,
    pub values: HashMap<Id, Vec<f64>>,
}

impl Dense<'_> {
    pub fn value(&mut self, id: Id) -> Vec<f64> {
        if let Some(known) = self.values.get(&id) {
            return known.clone();
        }
        let node = &self.graph[id];
        let operands: Vec<Vec<f64>> = node.operands.iter().map(|&operand| self.value(operand)).collect();
        let value = match &node.op {
            Op::Outcome => return self.values[&id].clone(),
            Op::Loop(repeated) => self.repeat(repeated),
            Op::Branch { arms, outcomes } => {
                let results: Vec<_> = arms[operands[0][0] as usize].1.iter().map(|&id| self.value(id)).collect();
                self.values.extend(outcomes.iter().copied().zip(results));
                Vec::new()
            }
            Op::Update { operator, access, has_guard } => {
                let (mut array, [base, values]) =
                    (operands[0].clone(), [0, 1].map(|at| &self.graph[node.operands[at]]));
                for at in (0..values.count()).filter(|&at| !has_guard || operands[operands.len() - 1][at] != 0.0) {
                    let old = &mut array[locate(access, &values.dims, at, &operands[2..], &base.dims)];
                    *old = operator.as_ref().map_or(operands[1][at], |each| apply(each, &[*old, operands[1][at]]));
                }
                array
            }
            _ => (0..node.count()).map(|at| self.element(id, at, &operands)).collect(),
        };
        self.values.entry(id).or_insert(value).clone()
    }

    fn element(&self, id: Id, at: usize, operands: &[Vec<f64>]) -> f64 {
        let node = &self.graph[id];
        match &node.op {
            Op::Literal(value) => number(*value),
            Op::Constant(table) => number(table.element(at)),
            Op::Formula(form) => form.substitute(&position(at, &node.dims)).offset as f64,
            Op::View(access) => {
                operands[0][locate(access, &node.dims, at, &operands[1..], &self.graph[node.operands[0]].dims)]
            }
            Op::Map(function) => apply(function, &operands.iter().map(|operand| operand[at]).collect::<Vec<_>>()),
            Op::Select => operands[if operands[0][at] != 0.0 { 1 } else { 2 }][at],
            Op::Reduce(reduction) => {
                let terms = operands[0].chunks(operands[0].len() / node.count()).nth(at).unwrap().iter().copied();
                if *reduction == Reduction::Sum { terms.sum() } else { terms.fold(f64::NEG_INFINITY, f64::max) }
            }
            Op::Join { axis, edges, .. } => {
                let mut index = position(at, &node.dims);
                let piece = edges.iter().rposition(|&edge| edge as i64 <= index[*axis].offset).unwrap();
                index[*axis].offset -= edges[piece] as i64;
                operands[piece][flat(&index, &self.graph[node.operands[piece]].dims)]
            }
            Op::Routine { call: Call::Plain(Function::Named(name)), .. } if &**name == "cumsum" => {
                operands[0][at - at % node.dims[node.rank() - 1]..=at].iter().sum()
            }
            other => unreachable!("the tests make no {other:?}"),
        }
    }

    fn repeat(&mut self, Loop { counter, initial, carried, following, outcomes }: &Loop) -> Vec<f64> {
        let Op::Counter { trips } = self.graph[*counter].op else { unreachable!() };
        let (mut state, mut trip): (Vec<_>, _) = (initial.iter().map(|&id| self.value(id)).collect(), 0);
        while trips.map_or(state[0][0] != 0.0, |trips| trip < trips) {
            let mut body = self.clone();
            body.values.extend(carried.iter().copied().zip(state).chain([(*counter, vec![trip as f64])]));
            (state, trip) = (following.iter().map(|&id| body.value(id)).collect(), trip + 1);
        }
        self.values.extend(outcomes.iter().copied().zip(state));
        Vec::new()
    }
}

fn apply(function: &Function, x: &[f64]) -> f64 {
    match function {
        Function::Pointwise(Pointwise::Add) => x[0] + x[1],
        Function::Pointwise(Pointwise::Sub) => x[0] - x[1],
        Function::Pointwise(Pointwise::Mul) => x[0] * x[1],
        Function::Pointwise(Pointwise::ToInt | Pointwise::ToReal) => x[0],
        Function::Pointwise(Pointwise::Compare(Comparison::Lt)) => f64::from(x[0] < x[1]),
        Function::Pointwise(Pointwise::Real(Prim::Unary(Unary::Sin))) => x[0].sin(),
        other => unreachable!("the tests apply no {other:?}"),
    }
}

fn number(value: Atom) -> f64 {
    if let Atom::Real(real) = value { real } else { value.word().unwrap() as i64 as f64 }
}

/// The element of an array of `target` that an access leads to, from element `at` of one of `dims`.
fn locate(access: &Access, dims: &[usize], at: usize, starts: &[Vec<f64>], target: &[usize]) -> usize {
    let starts: Vec<Index> = starts.iter().map(|start| (start[at] as i64).into()).collect();
    flat(&access.locate(&position(at, dims), &starts), target)
}

pub fn position(at: usize, dims: &[usize]) -> Vec<Index> {
    let index = |axis: usize| at / dims[axis + 1..].iter().product::<usize>() % dims[axis];
    (0..dims.len()).map(|axis| (index(axis) as i64).into()).collect()
}

fn flat(position: &[Index], dims: &[usize]) -> usize {
    position.iter().zip(dims).fold(0, |flat, (index, len)| flat * len + index.offset as usize)
}
