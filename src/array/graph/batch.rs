//! Turns a loop whose state is a batch of independent members into a parallel loop of small loops.
//!
//! ```text
//! for t { for m { s[m] = f(s[m]) } }    ↦    [{ for t { s = f(s) } s } for m]
//! ```
//!
//! The members are independent if every node that depends on the batched state has an axis for them, and reads its
//! operands only at its own index on that axis. The body then stays as it is: it sees one member's state repeated
//! along the axis, and since only that member of what it gives is read, fusion computes no other.

use super::index::variables;
use super::views::{inserted, without};
use super::{Access, Graph, Id, Iteration, Node, Op};
use crate::array::Pointwise;
use crate::term::{Atom, Scalar};
use hashbrown::HashMap;

/// An int travels among reals as two halves, which are exact.
const HALF: i64 = 1 << 32;

pub struct Batch {
    members: usize,
    /// Where each item of the state, and then each output, has the members' axis.
    axes: Vec<Option<usize>>,
}

impl Graph {
    /// The longest axis along which the state's members never meet.
    pub(super) fn find_batch(&self, iteration: &Iteration, results: &[Id]) -> Option<Batch> {
        let lens = iteration.carried.iter().flat_map(|&cell| &self[cell].dims).copied();
        let mut lens: Vec<usize> = lens.filter(|&len| len >= self.tuning.smallest_batch).collect();
        if lens.is_empty() || results.iter().any(|&id| self[id].count() == 0) {
            return None;
        }
        lens.sort_unstable();
        lens.dedup();
        let body = self.reach(self[iteration.counter].region, results).0;
        lens.into_iter().rev().find_map(|members| self.batch_of(members, iteration, &body, results))
    }

    fn batch_of(&self, members: usize, iteration: &Iteration, body: &[Id], results: &[Id]) -> Option<Batch> {
        let (carried, test) = (&iteration.carried, &self[iteration.carried[0]].dims);
        if iteration.trips.is_none() && !test.is_empty() && *test != [members] {
            return None;
        }
        let own_axis = |&cell: &Id| Some((cell, self[cell].dims.iter().position(|&len| len == members)?));
        let mut axes: HashMap<Id, usize> = carried.iter().filter_map(own_axis).collect();
        for &id in body {
            let node = &self[id];
            let operands = node.operands.iter().enumerate();
            let mut found = operands.filter_map(|(at, operand)| Some(axis_through(node, at, *axes.get(operand)?)));
            match found.next() {
                Some(Some(axis)) if node.dims[axis] == members && found.all(|other| other == Some(axis)) => {
                    axes.insert(id, axis);
                }
                None if !self.needs_all(node, members) => {}
                _ => return None,
            }
        }
        let keeps_axis = |(old, new): (&Id, &Id)| axes.get(new).is_none_or(|axis| axes.get(old) == Some(axis));
        let all = carried.iter().chain(&results[carried.len()..]);
        let batch = Batch { members, axes: all.map(|id| axes.get(id).copied()).collect() };
        carried.iter().zip(results).all(keeps_axis).then_some(batch)
    }

    /// Whether the node works along a whole axis as long as the batch, which each member would do again.
    fn needs_all(&self, node: &Node, members: usize) -> bool {
        match node.op {
            Op::Reduce(_) => self[node.operands[0]].dims[node.rank()..].contains(&members),
            Op::Update { .. } | Op::Loop(_) | Op::Branch { .. } => {
                node.operands.iter().any(|&operand| self[operand].dims.contains(&members))
            }
            _ => node.dims[node.rank() - node.whole()..].contains(&members),
        }
    }

    pub(super) fn by_member(&mut self, mut iteration: Iteration, results: &[Id], batch: &Batch) -> Vec<Id> {
        let (member, state) = (self.counter(iteration.members, Some(batch.members)), iteration.carried.len());
        for (at, axis) in batch.axes[..state].iter().enumerate().filter_map(|(at, axis)| Some((at, (*axis)?))) {
            let all = iteration.carried[at];
            iteration.initial[at] = self.member_of(iteration.initial[at], axis, member);
            iteration.carried[at] = self.carry(self[all].region, iteration.initial[at]);
            let repeated = self.view(iteration.carried[at], &self[all].dims.clone(), |at| without(at, axis));
            self.nodes[all.0] = self[repeated].clone();
        }
        let own = |(&id, axis): (&Id, &Option<usize>)| axis.map_or(id, |axis| self.member_of(id, axis, member));
        let results: Vec<Id> = results.iter().zip(&batch.axes).map(own).collect();
        let ends = self.sequential(iteration, &results);

        // All that a member leaves is one vector of reals, so that the loop over them can fuse like any other node.
        let parts: Vec<Id> = ends.iter().map(|&end| self.packed(end)).collect();
        let row = self.concat(&parts, 0);
        let (dims, read) = ([batch.members, self[row].count()], self.reach(self[member].region, &[row]).1);
        let rows = self.push(Op::Ensemble { member, row }, &dims, Scalar::Real, read, f64::INFINITY);
        let mut start = 0;
        let unpack = |at: usize| {
            let columns = self.cut(rows, 1, start, self[parts[at]].count());
            start += self[parts[at]].count();
            let all = self.unpacked(columns, ends[at]);
            match batch.axes[at] {
                Some(axis) => self.move_axis(all, 0, axis + usize::from(at >= state)),
                None => self.pick(all, 0, 0),
            }
        };
        (0..ends.len()).map(unpack).collect()
    }

    fn member_of(&mut self, array: Id, axis: usize, member: Id) -> Id {
        let dims = without(&self[array].dims, axis);
        let starts = [self.start(member, &dims)];
        let access = Access::new(&dims, &starts, |at, number| inserted(at, axis, number[0].clone()));
        self.gather(array, &dims, access, &starts)
    }

    fn packed(&mut self, array: Id) -> Id {
        let reals = if self[array].element == Scalar::Int {
            let (half, column) = (self.literal(Atom::Int(HALF)), [&self[array].dims[..], &[1]].concat());
            let halves = [Pointwise::FloorDiv, Pointwise::Mod].map(|operator| {
                let ints = self.map(operator.into(), &[array, half], Scalar::Int, 0.5);
                let reals = self.convert(ints, Scalar::Real);
                self.reshape(reals, &column)
            });
            self.concat(&halves, column.len() - 1)
        } else {
            self.convert(array, Scalar::Real)
        };
        self.reshape(reals, &[self[reals].count()])
    }

    /// For each row of `columns`, the array like this one that it packs.
    fn unpacked(&mut self, columns: Id, like: Id) -> Id {
        let (dims, element) = (inserted(&self[like].dims, 0, self[columns].dims[0]), self[like].element);
        if element != Scalar::Int {
            let reals = self.reshape(columns, &dims);
            return self.convert(reals, element);
        }
        let (pairs, half) = (self.reshape(columns, &[&dims[..], &[2]].concat()), self.literal(Atom::Int(HALF)));
        let [high, low] = [0, 1].map(|at| {
            let reals = self.pick(pairs, dims.len(), at);
            self.map(Pointwise::ToInt.into(), &[reals], element, 0.0)
        });
        let high = self.map(Pointwise::Mul.into(), &[high, half], element, 0.0);
        self.operate(Pointwise::Add, &[high, low])
    }
}

/// The axis of `node` whose index is that on `axis` of its operand at `position`, whenever it reads that operand.
fn axis_through(node: &Node, position: usize, axis: usize) -> Option<usize> {
    match &node.op {
        Op::View(access) if position == 0 => {
            variables(node.dims.iter().copied()).iter().position(|own| *own == access.position[axis])
        }
        Op::View(_) | Op::Map(_) | Op::Select => Some(axis),
        Op::Reduce(_) if axis < node.rank() => Some(axis),
        Op::Join { axis: joined, .. } if axis != *joined => Some(axis),
        Op::Routine { batches, .. } if axis < batches[position] => Some(axis),
        _ => None,
    }
}
