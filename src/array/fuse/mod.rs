//! Fusion: from a [`Graph`] to the [`Nest`] of loops that computes it and stores little.
//!
//! The nodes take their turns from last to first. A node's statements read parts of its operands, so when an operand's
//! turn comes all its reads are known, and [`place`] can put it in the loops that need it. Views and joins take no turn
//! where they can help it: a read goes through them to the array that has the element.

mod define;
mod effects;
mod lower;
mod named;
mod nest;
mod order;
mod place;
mod read;
mod variables;

pub use lower::{Host, lower};
pub use named::Deferred;
pub use nest::{Expr, Name, Nest, Part, PartId, Range, ScopeId, Statement, Variable};

use super::graph::{Graph, Id, Index, Op, Position, Region};
use hashbrown::{HashMap, HashSet};
use nest::{Runs, Scope};
use place::{Read, Site};

/// The nest that gives `results`.
pub fn fuse(graph: &Graph, results: &[Id]) -> Nest {
    fuse_with(graph, results, &[])
}

/// The nest that names each of `kept` whole, in its body and in order, leaving out any axis of length 1.
fn fuse_keeping(graph: &Graph, kept: &[Id]) -> Nest {
    fuse_with(graph, &[], kept)
}

fn fuse_with(graph: &Graph, results: &[Id], kept: &[Id]) -> Nest {
    let mut fuser = Fuser {
        graph,
        nest: Nest::default(),
        node: Id(0),
        turn: 0,
        next_name: graph.node_count(),
        homes: HashMap::new(),
        reads: HashMap::new(),
        kept: kept.iter().copied().collect(),
        counters: HashMap::new(),
        cells: variables::Cells::default(),
    };
    let body = Scope { parent: None, runs_as: Runs::AtMostOnce, depth: 0, runs: 1.0, turn: 0, statements: Vec::new() };
    fuser.nest.scopes.push(body);
    fuser.nest.results = fuser.region(Region::default(), Nest::BODY, results, kept);
    fuser.name_cells();
    fuser.nest
}

struct Fuser<'g> {
    graph: &'g Graph,
    nest: Nest,
    /// Whose turn it is.
    node: Id,
    turn: usize,
    next_name: usize,
    /// The scope of each region that has been entered.
    homes: HashMap<Region, ScopeId>,
    /// Of the nodes whose turns are to come.
    reads: HashMap<Id, Vec<Read>>,
    /// The nodes that are stored whole, and where they stand, however they are read.
    kept: HashSet<Id>,
    counters: HashMap<Id, Index>,
    cells: variables::Cells,
}

impl Fuser<'_> {
    /// Fills `scope` with the statements of a region, which computes `also`, and gives the whole value of each result.
    fn region(&mut self, region: Region, scope: ScopeId, results: &[Id], also: &[Id]) -> Vec<Expr> {
        self.homes.insert(region, scope);
        let nodes = order::order(self.graph, &self.graph.reach(region, &[results, also].concat()).0);
        self.kept.extend(order::slices_of_changing_cells(self.graph, &nodes));
        let values = results.iter().map(|&result| self.array(result, &[], scope)).collect();
        let outer = self.node;
        nodes.into_iter().rev().for_each(|node| self.take_turn(node, scope));
        self.node = outer;
        values
    }

    fn take_turn(&mut self, id: Id, home: ScopeId) {
        let node = &self.graph[id];
        (self.node, self.turn) = (id, self.turn + 1);
        if node.is_cell() {
            self.settle_claims(id);
        }
        match &node.op {
            Op::Update { .. } => self.update(id, home),
            Op::Loop(repeated) => self.repeat(repeated, home),
            Op::Branch { arms, outcomes } => self.branch(node.operands[0], arms, outcomes, home),
            _ => {
                let reads = self.reads.remove(&id).unwrap_or_default();
                let sites = match &node.op {
                    Op::View(_) if reads.is_empty() => Vec::new(),
                    _ if self.kept.contains(&id) => vec![Site { scope: home, fixed: vec![None; node.rank()], reads }],
                    _ if reads.is_empty() => Vec::new(),
                    _ => place::place(&self.nest, &self.graph.tuning, node, home, &reads),
                };
                sites.into_iter().for_each(|site| self.define(id, site));
            }
        }
    }

    fn home(&self, node: Id) -> ScopeId {
        self.homes[&self.graph[node].region]
    }

    /// A scope that runs `trips` times, on average, whenever its parent does.
    fn open(&mut self, parent: ScopeId, runs_as: Runs, trips: f64) -> ScopeId {
        let (depth, runs) = (self.nest[parent].depth + 1, self.nest[parent].runs * trips);
        let scope = Scope { parent: Some(parent), runs_as, depth, runs, turn: self.turn, statements: Vec::new() };
        self.nest.scopes.push(scope);
        ScopeId(self.nest.scopes.len() - 1)
    }

    /// The body of a parallel loop over each of `lens`, the loops' ranges, and their indices.
    fn open_loops(&mut self, parent: ScopeId, lens: &[usize]) -> (ScopeId, Vec<Range>, Position) {
        let body = self.open(parent, Runs::InParallel, lens.iter().map(|&len| len as f64).product());
        let (ranges, indices) = lens.iter().map(|&len| self.range(Variable::Counter, len, body)).unzip();
        (body, ranges, indices)
    }

    /// A new variable over `0..len`, which has a value within `scope`.
    fn range(&mut self, variable: Variable, len: usize, scope: ScopeId) -> (Range, Index) {
        let variable = self.variable(variable);
        (Range { variable, len }, Index::variable(variable, len, self.nest[scope].depth))
    }

    fn variable(&mut self, variable: Variable) -> usize {
        self.nest.variables.push(variable);
        self.nest.variables.len() - 1
    }

    /// A block within `parent` that runs for this share of its runs.
    fn arm(&mut self, parent: ScopeId, share: f64, value: impl FnOnce(&mut Self, ScopeId) -> Expr) -> Expr {
        let scope = self.open(parent, Runs::AtMostOnce, share);
        Expr::Block(scope, Box::new(value(self, scope)))
    }

    /// Room for a statement before all that `scope` has so far.
    fn reserve(&mut self, scope: ScopeId) -> usize {
        self.nest.scopes[scope.0].statements.push(self.nest.statements.len());
        self.nest.statements.push((self.node, None));
        self.nest.statements.len() - 1
    }

    /// Adds a statement before all that `scope` has so far, and after any that `build` adds to it.
    fn prepend(&mut self, scope: ScopeId, build: impl FnOnce(&mut Self) -> Statement) -> usize {
        let at = self.reserve(scope);
        self.nest.statements[at].1 = Some(build(self));
        at
    }

    fn fresh_name(&mut self) -> Name {
        self.next_name += 1;
        Name(self.next_name - 1)
    }

    fn part(&mut self, name: impl Into<Name>, position: Position) -> PartId {
        self.nest.parts.push(Part { name: name.into(), position });
        PartId(self.nest.parts.len() - 1)
    }
}
