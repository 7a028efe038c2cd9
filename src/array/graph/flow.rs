//! Variables, and the updates, loops and branches that change them.

use super::views::inserted;
use super::{Access, Function, Graph, Id, Index, Op, Position, Region, Start};
use crate::term::Scalar;

/// Turns `carried` into `following`: as often as its counter says, or else while the first of them is true.
#[derive(Clone, Debug)]
pub struct Loop {
    pub counter: Id,
    pub initial: Vec<Id>,
    pub carried: Vec<Id>,
    pub following: Vec<Id>,
    pub outcomes: Vec<Id>,
}

/// A loop whose body is being built.
#[derive(Clone, Debug)]
pub struct Iteration {
    pub counter: Id,
    pub carried: Vec<Id>,
    pub(super) initial: Vec<Id>,
    /// With none, it runs while the first item of its state is true.
    pub(super) trips: Option<usize>,
    /// Whether the first trip takes and gives the last rows.
    pub(super) is_reversed: bool,
    /// Around the body, for the loop over the members if it turns out to be a batch.
    pub(super) members: Region,
}

impl Graph {
    /// `base` after `operator`, or else an assignment, has put each of `values` in its place wherever `guard` holds.
    pub fn update(
        &mut self,
        [base, values]: [Id; 2],
        operator: Option<Function>,
        (access, starts): (Access, &[Start]),
        guard: Option<Id>,
    ) -> Id {
        let operands = [base, values].into_iter().chain(starts.iter().map(|start| start.ints)).chain(guard).collect();
        self.cell(Op::Update { operator, access, has_guard: guard.is_some() }, base, operands)
    }

    /// The results of the arm that the int `index` chooses.
    pub fn branch(&mut self, index: Id, arms: Vec<(Region, Vec<Id>)>) -> Vec<Id> {
        let read = arms.iter().flat_map(|(region, results)| self.reach(*region, results).1);
        let (operands, like) = ([index].into_iter().chain(read).collect(), arms[0].1.clone());
        self.with_outcomes(&like, operands, |outcomes| Op::Branch { arms, outcomes })
    }

    pub fn open_loop(&mut self, initial: &[Id], trips: Option<usize>, is_reversed: bool) -> Iteration {
        let (members, body) = (self.region(), self.region());
        let counter = self.counter(body, trips);
        let carried = initial.iter().map(|&like| self.carry(body, like)).collect();
        Iteration { counter, carried, initial: initial.to_vec(), trips, is_reversed, members }
    }

    /// The row of `stack` that the trip at hand takes.
    pub fn row(&mut self, iteration: &Iteration, stack: Id) -> Id {
        let dims = self[stack].dims[1..].to_vec();
        let (access, trip) = self.in_row(iteration, &dims);
        self.gather(stack, &dims, access, &[trip])
    }

    /// From the next state and then a trip's outputs: the last state, and then the stack of each output.
    pub fn close_loop(&mut self, iteration: Iteration, results: &[Id]) -> Vec<Id> {
        if let Some(batch) = self.find_batch(&iteration, results) {
            self.by_member(iteration, results, &batch)
        } else if iteration.trips.is_none() && self[iteration.carried[0]].rank() > 0 {
            self.until_all_end(iteration, results)
        } else {
            self.sequential(iteration, results)
        }
    }

    pub(super) fn sequential(&mut self, mut iteration: Iteration, results: &[Id]) -> Vec<Id> {
        let (body, mut following) = (self[iteration.counter].region, results.to_vec());
        for output in &mut following[iteration.carried.len()..] {
            let dims = self[*output].dims.clone();
            let blank = self.fill(&inserted(&dims, 0, iteration.trips.unwrap_or(0)), 0, self[*output].element);
            let (stack, (access, trip)) = (self.carry(body, blank), self.in_row(&iteration, &dims));
            *output = self.update([stack, *output], None, (access, &[trip]), None);
            iteration.initial.push(blank);
            iteration.carried.push(stack);
        }
        let Iteration { counter, initial, carried, .. } = iteration;
        let operands = [initial.clone(), self.reach(body, &following).1].concat();
        self.with_outcomes(&carried.clone(), operands, |outcomes| {
            Op::Loop(Loop { counter, initial, carried, following, outcomes })
        })
    }

    /// With a test for each member of a batch, the loop runs while any holds. A member that has ended keeps its state.
    fn until_all_end(&mut self, mut iteration: Iteration, results: &[Id]) -> Vec<Id> {
        let going = iteration.carried[0];
        let axes = Vec::from_iter(0..self[going].rank());
        let next = |(&old, &new): (&Id, &Id)| {
            let going = self.broadcast(going, &self[old].dims.clone(), &axes);
            self.select([going, new, old])
        };
        let following: Vec<Id> = iteration.carried.iter().zip(results).map(next).collect();
        let [first, again] = [iteration.initial[0], following[0]].map(|tests| self.any(tests, &axes));
        iteration.initial.insert(0, first);
        iteration.carried.insert(0, self.carry(self[going].region, first));
        self.sequential(iteration, &inserted(&following, 0, again)).split_off(1)
    }

    /// Where a row of these dimensions lies in its stack.
    fn in_row(&mut self, iteration: &Iteration, dims: &[usize]) -> (Access, Start) {
        let trip = self.start(iteration.counter, dims);
        let locate = |at: &[Index], starts: &[Index]| -> Position {
            let count = starts[0].clone();
            inserted(at, 0, if iteration.is_reversed { count * -1 + (trip.len as i64 - 1) } else { count })
        };
        (Access::new(dims, &[trip], locate), trip)
    }

    pub(super) fn counter(&mut self, region: Region, trips: Option<usize>) -> Id {
        let counter = self.push(Op::Counter { trips }, &[], Scalar::Int, Vec::new(), 0.0);
        self.confine(counter, region)
    }

    /// A counter as a start of a node with these dimensions.
    pub(super) fn start(&mut self, counter: Id, dims: &[usize]) -> Start {
        let Op::Counter { trips } = self[counter].op else { unreachable!("it is a counter") };
        Start { ints: self.expand(counter, dims), len: trips.unwrap_or(0) }
    }

    pub(super) fn carry(&mut self, body: Region, like: Id) -> Id {
        let cell = self.cell(Op::Carried, like, Vec::new());
        self.confine(cell, body)
    }

    fn cell(&mut self, op: Op, like: Id, operands: Vec<Id>) -> Id {
        self.push(op, &self[like].dims.clone(), self[like].element, operands, 0.0)
    }

    /// Adds a loop or a branch, and after it an outcome like each of these.
    fn with_outcomes(&mut self, like: &[Id], operands: Vec<Id>, op: impl FnOnce(Vec<Id>) -> Op) -> Vec<Id> {
        let first = self.nodes.len() + 1;
        let whole = self.push(op((first..first + like.len()).map(Id).collect()), &[], Scalar::Int, operands, 0.0);
        like.iter().map(|&like| self.cell(Op::Outcome, like, vec![whole])).collect()
    }
}
