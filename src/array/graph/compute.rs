//! Nodes that compute: maps, selections, reductions and routines.

use super::{Function, Graph, Id, Op};
use crate::array::{Pointwise, Reduction, broadcast_dims};
use crate::ops::{Binary, Unary};
use crate::term::{Atom, Comparison, Prim, Scalar};

/// The weight of a transcendental function.
const COSTLY: f64 = 10.0;

/// What a routine does with its operands.
#[derive(Clone, Debug)]
pub enum Call {
    Plain(Function),
    /// The function gives a tuple of `items`. Each that is kept has its position there and its number of elements, and
    /// together they make one vector of reals.
    Packed {
        function: Function,
        items: usize,
        kept: Vec<(usize, usize)>,
    },
    /// The product of two matrices, with its elements in the routine's own shape.
    Product([Factor; 2]),
}

/// The elements of an operand as a matrix of `dims`, or as the transpose of that.
#[derive(Clone, Copy, Debug)]
pub struct Factor {
    pub dims: [usize; 2],
    pub is_transposed: bool,
}

impl Graph {
    /// An operator on operands that broadcast together.
    pub fn pointwise(&mut self, operator: Pointwise, operands: &[Id]) -> Id {
        self.on_sums(operator, operands).unwrap_or_else(|| self.operate(operator, operands))
    }

    /// The same, as it is written.
    pub(super) fn operate(&mut self, operator: Pointwise, operands: &[Id]) -> Id {
        let element = operator.result(operands.iter().map(|&id| self[id].element));
        self.map(operator.into(), operands, element, self.weight(operator, operands))
    }

    pub fn map(&mut self, function: Function, operands: &[Id], element: Scalar, weight: f64) -> Id {
        let (dims, operands) = self.aligned(operands);
        self.push(Op::Map(function), &dims, element, operands, weight)
    }

    pub fn select(&mut self, operands: [Id; 3]) -> Id {
        let (dims, operands) = self.aligned(&operands);
        match self.uniform(operands[0]) {
            Some(Atom::Bool(holds)) => operands[if holds { 1 } else { 2 }],
            _ => self.push(Op::Select, &dims, self[operands[1]].element, operands, 1.0),
        }
    }

    /// A number is true unless it is 0, and a real is cut to an int.
    pub fn convert(&mut self, array: Id, to: Scalar) -> Id {
        let from = self[array].element;
        let known = match self.uniform(array) {
            _ if from == to => return array,
            Some(Atom::Int(int)) => Some(int),
            Some(Atom::Bool(holds)) => Some(holds.into()),
            _ => None,
        };
        match (known, from, to) {
            (Some(int), ..) => self.fill(&self[array].dims.clone(), int, to),
            (_, _, Scalar::Bool) => {
                let zero = self.literal(Atom::Int(0));
                self.map(Pointwise::Compare(Comparison::Ne).into(), &[array, zero], to, 0.5)
            }
            (_, Scalar::Bool, Scalar::Real) => {
                let ints = self.operate(Pointwise::ToInt, &[array]);
                self.map(Pointwise::ToReal.into(), &[ints], to, 0.0)
            }
            (_, _, Scalar::Real) => self.operate(Pointwise::ToReal, &[array]),
            (_, _, Scalar::Int) => self.operate(Pointwise::ToInt, &[array]),
        }
    }

    /// An array whose every element is this whole number.
    pub(super) fn fill(&mut self, dims: &[usize], value: i64, element: Scalar) -> Id {
        let literal = self.literal(match element {
            Scalar::Real => Atom::Real(value as f64),
            Scalar::Int => Atom::Int(value),
            Scalar::Bool => Atom::Bool(value != 0),
        });
        self.expand(literal, dims)
    }

    pub fn reduce(&mut self, reduction: Reduction, terms: Id, axes: &[usize]) -> Id {
        let (dims, mut axes) = (self[terms].dims.clone(), axes.to_vec());
        axes.sort_unstable();
        let Some(&longest) = axes.iter().rev().max_by_key(|&&axis| dims[axis]) else { return terms };
        // The longest axis is most likely the batch, and rows are shared only within the loop over it.
        if dims[longest] >= (self.tuning.batch_ratio * dims[axes[0]]).max(self.tuning.fewest_rows as usize) {
            axes.sort_by_key(|&axis| axis != longest);
        }
        let order: Vec<usize> = (0..dims.len()).filter(|axis| !axes.contains(axis)).chain(axes.clone()).collect();
        let terms = self.transpose(terms, &order);
        match reduction {
            // Ties share a derivative equally only within one reduction.
            Reduction::Best(_) => self.reduce_last(reduction, terms, axes.len()),
            _ => axes.iter().fold(terms, |terms, _| self.reduce_last(reduction, terms, 1)),
        }
    }

    pub(super) fn reduce_last(&mut self, reduction: Reduction, terms: Id, axes: usize) -> Id {
        let dims = self[terms].dims.clone();
        let (kept, reduced) = dims.split_at(dims.len() - axes);
        let element = if let Reduction::BestIndex(_) = reduction { Scalar::Int } else { self[terms].element };
        self.push(Op::Reduce(reduction), kept, element, vec![terms], 4.0 + reduced.iter().product::<usize>() as f64)
    }

    /// Whether any of the bools along these axes holds.
    pub fn any(&mut self, tests: Id, axes: &[usize]) -> Id {
        let (ones, zero) = (self.convert(tests, Scalar::Int), self.literal(Atom::Int(0)));
        let count = self.reduce(Reduction::Sum, ones, axes);
        self.operate(Pointwise::Compare(Comparison::Lt), &[zero, count])
    }

    /// Each operand comes with the number of leading axes that it shares with the result.
    pub fn routine(
        &mut self,
        call: Call,
        operands: &[(Id, usize)],
        dims: &[usize],
        element: Scalar,
        whole: usize,
    ) -> Id {
        let (operands, batches) = operands.iter().copied().unzip();
        let weight = if let Call::Plain(Function::Linear(_)) = call { f64::INFINITY } else { 16.0 };
        self.push(Op::Routine { call, batches, whole }, dims, element, operands, weight)
    }

    /// The shape that the operands broadcast to, and each in that shape.
    fn aligned(&mut self, operands: &[Id]) -> (Vec<usize>, Vec<Id>) {
        let dims = operands.iter().try_fold(Vec::new(), |dims, &id| broadcast_dims(&dims, &self[id].dims));
        let dims = dims.expect("the front end has checked the shapes");
        let operands = operands.iter().map(|&id| self.expand(id, &dims)).collect();
        (dims, operands)
    }

    fn weight(&self, operator: Pointwise, operands: &[Id]) -> f64 {
        match operator {
            Pointwise::ToInt | Pointwise::ToReal => 0.5,
            Pointwise::FloorDiv | Pointwise::Mod | Pointwise::Real(Prim::Div) => 4.0,
            Pointwise::Real(Prim::Binary(Binary::Pow)) => match self.uniform(operands[1]) {
                Some(Atom::Int(2) | Atom::Real(2.0)) => 1.0,
                _ => 2.0 * COSTLY,
            },
            Pointwise::Real(Prim::Unary(Unary::Round)) => 2.0,
            Pointwise::Real(Prim::Unary(_) | Prim::Binary(_) | Prim::Sqrt) => COSTLY,
            Pointwise::Composite(function) if function.result == Scalar::Real && function.name != "from_bits" => COSTLY,
            _ => 1.0,
        }
    }
}
