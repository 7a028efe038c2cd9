//! Whole arrays as a graph, before it is known where, if anywhere, their elements are kept.
//!
//! ```text
//! node ::= input | literal | constant | formula(index) | counter
//!        | view(base, access, starts…)      a slice, a transpose, a broadcast, a reshape or a gather
//!        | map(function, operands…)         element by element
//!        | select(condition, then, otherwise)
//!        | reduce(reduction, terms)         over the last axes
//!        | join(axis, pieces…)
//!        | routine(function, operands…)     on whole rows or matrices, for each position on the leading axes
//!        | ensemble(member, row)            the same for a row that takes loops
//!        | cell                             a variable: carried by a loop, left by a loop or a branch, or updated
//! ```
//!
//! Every node but a cell is a function of its indices that has no effect, so [`fuse`](super::fuse) may compute an
//! element wherever it is read, or never. A loop's body and a branch's arm are [`Region`]s of the one graph.

mod batch;
mod compute;
mod flow;
mod index;
mod sums;
mod views;

pub use compute::{Call, Factor};
pub use flow::{Iteration, Loop};
pub use index::{Index, Meaning, Position, reposition, variables};
pub use views::{Access, Start, replaced};

use super::{Pointwise, Reduction};
use crate::term::{Atom, Scalar};
use crate::tuning::Tuning;
use hashbrown::{HashMap, HashSet};
use std::fmt::Debug;
use std::sync::Arc;

#[derive(Debug)]
pub struct Graph {
    nodes: Vec<Node>,
    regions: usize,
    totals: HashMap<Id, sums::Total>,
    pub tuning: Tuning,
    /// Given to each new node.
    pub place: Place,
}

/// A node. An older one has a lower number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub usize);

/// The whole function, the body of a loop, or an arm of a branch. One within another has the higher number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Region(pub usize);

/// A position in the front end's list of places in the user's source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Place(pub usize);

#[derive(Clone, Debug)]
pub struct Node {
    pub dims: Vec<usize>,
    pub element: Scalar,
    pub op: Op,
    pub operands: Vec<Id>,
    /// The innermost of its operands' regions, so that what a loop does not change is outside it.
    pub region: Region,
    /// Roughly the operations for one element, given its operands.
    pub weight: f64,
    /// The same, all the way from stored arrays.
    pub cost: f64,
    pub place: Place,
}

/// Each comment starts with the node's operands.
#[derive(Clone, Debug)]
pub enum Op {
    /// An array or a scalar that the function is given.
    Input,
    Literal(Atom),
    /// A vector that the function is given too, but whose elements are known.
    Constant(Arc<dyn Table>),
    /// Ints that are affine in their position.
    Formula(Index),
    /// The number of the trip, or of the member, that its region is for. A `while` loop has no trips, nor such a number.
    Counter {
        trips: Option<usize>,
    },
    /// `(base, starts…)`. The starts have the view's own shape.
    View(Access),
    /// `(operands…)`, all of its own shape.
    Map(Function),
    /// `(condition, then, otherwise)`. Work that only one arm needs is done in that arm.
    Select,
    /// `(terms)`
    Reduce(Reduction),
    /// `(pieces…)`, each of which starts at its edge. A table is written out item by item; any other join branches.
    Join {
        axis: usize,
        edges: Vec<usize>,
        is_table: bool,
    },
    /// `(operands…)`, each of which shares a batch of leading axes with the result. Its last `whole` axes come at once.
    Routine {
        call: Call,
        batches: Vec<usize>,
        whole: usize,
    },
    /// `(what the row reads…)`: the vector `row` for each value of the counter `member`.
    Ensemble {
        member: Id,
        row: Id,
    },
    /// The state of a loop, within its body.
    Carried,
    /// `(loop or branch)`: one of its results.
    Outcome,
    /// `(base, values, starts…, guard)`: `base` with each of `values` combined into its place, if the guard holds.
    Update {
        operator: Option<Function>,
        access: Access,
        has_guard: bool,
    },
    /// `(initial…, what the body reads…)`
    Loop(Loop),
    /// `(index, what the arms read…)`
    Branch {
        arms: Vec<(Region, Vec<Id>)>,
        outcomes: Vec<Id>,
    },
}

/// What a map or a routine applies.
#[derive(Clone, Debug, PartialEq)]
pub enum Function {
    Pointwise(Pointwise),
    And,
    Or,
    /// `(condition, then, otherwise)`, of which both arms are computed.
    Choose,
    Matmul,
    /// One that the front end knows. The IR only passes it along, as it does the rest.
    Named(Arc<str>),
    /// From its indices, an element of the front end's array of this number.
    Element(usize),
    /// It has no particular value, and its derivative is the front end's linear map of this number.
    Linear(usize),
    /// It stands for what the front end could not translate, which is an error only if the function needs it.
    Missing(usize),
}

/// The elements of a constant.
pub trait Table: Debug + Send + Sync {
    fn element(&self, position: usize) -> Atom;
}

impl Graph {
    pub fn new(tuning: Tuning) -> Self {
        Self { nodes: Vec::new(), regions: 0, totals: HashMap::new(), tuning, place: Place::default() }
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// A region within all those that are still being built.
    pub fn region(&mut self) -> Region {
        self.regions += 1;
        Region(self.regions)
    }

    pub fn input(&mut self, dims: &[usize], element: Scalar) -> Id {
        self.push(Op::Input, dims, element, Vec::new(), 0.0)
    }

    pub fn literal(&mut self, value: Atom) -> Id {
        let element = match value {
            Atom::Real(_) => Scalar::Real,
            Atom::Int(_) => Scalar::Int,
            Atom::Bool(_) => Scalar::Bool,
            Atom::Var(_) => unreachable!("a variable is an input"),
        };
        self.push(Op::Literal(value), &[], element, Vec::new(), 0.0)
    }

    pub fn constant(&mut self, table: Arc<dyn Table>, len: usize, element: Scalar) -> Id {
        self.push(Op::Constant(table), &[len], element, Vec::new(), 0.0)
    }

    /// The ints `offset + Σ steps[k] * index[k]`.
    pub fn formula(&mut self, dims: &[usize], offset: i64, steps: &[i64]) -> Id {
        let terms = index::variables(dims.iter().copied()).into_iter().zip(steps);
        let form = terms.fold(offset.into(), |sum: Index, (index, &step)| sum + index * step);
        self.push(Op::Formula(form), dims, Scalar::Int, Vec::new(), 0.0)
    }

    /// The value of every element of a view of a literal.
    pub fn uniform(&self, mut id: Id) -> Option<Atom> {
        while let Op::View(_) = self[id].op {
            id = self[id].operands[0];
        }
        if let Op::Literal(value) = self[id].op { Some(value) } else { None }
    }

    /// The nodes of `region` that `results` need, and the outer nodes that those read, each oldest first.
    pub fn reach(&self, region: Region, results: &[Id]) -> (Vec<Id>, Vec<Id>) {
        let mut seen: HashSet<Id> = results.iter().copied().collect();
        let mut pending = results.to_vec();
        while let Some(id) = pending.pop() {
            if self[id].region == region {
                pending.extend(self[id].operands.iter().filter(|&&operand| seen.insert(operand)));
            }
        }
        let mut nodes: Vec<Id> = seen.into_iter().collect();
        nodes.sort_unstable();
        nodes.into_iter().partition(|&id| self[id].region == region)
    }

    fn push(&mut self, op: Op, dims: &[usize], element: Scalar, operands: Vec<Id>, weight: f64) -> Id {
        let region = operands.iter().map(|&id| self[id].region).max().unwrap_or_default();
        let mut node =
            Node { dims: dims.to_vec(), element, op, operands, region, weight, cost: 0.0, place: self.place };
        if !node.is_cell() {
            node.cost = weight + node.operands.iter().map(|&id| self[id].cost).sum::<f64>();
        }
        self.nodes.push(node);
        Id(self.nodes.len() - 1)
    }

    /// Moves a new node into a region, so that what is made of it runs only if that does.
    fn confine(&mut self, id: Id, region: Region) -> Id {
        self.nodes[id.0].region = region;
        id
    }
}

impl std::ops::Index<Id> for Graph {
    type Output = Node;

    fn index(&self, id: Id) -> &Node {
        &self.nodes[id.0]
    }
}

impl Node {
    pub fn rank(&self) -> usize {
        self.dims.len()
    }

    pub fn count(&self) -> usize {
        self.dims.iter().product()
    }

    /// How many of its last axes can only be computed all at once.
    pub fn whole(&self) -> usize {
        match self.op {
            Op::Routine { whole, .. } => whole,
            Op::Join { is_table: true, .. } | Op::Ensemble { .. } => 1,
            _ => 0,
        }
    }

    /// Whether it is a variable. The next update or loop takes one over, if nothing reads it afterwards.
    pub fn is_cell(&self) -> bool {
        matches!(self.op, Op::Carried | Op::Outcome | Op::Update { .. })
    }
}

impl From<Pointwise> for Function {
    fn from(operator: Pointwise) -> Self {
        Self::Pointwise(operator)
    }
}
