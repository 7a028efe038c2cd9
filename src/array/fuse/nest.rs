//! A graph's schedule: the loops that compute it, and what is named in each.

use crate::array::graph::{Function, Id, Index, Meaning, Position};
use crate::array::{Pointwise, Reduction};
use crate::term::Atom;
use std::ops;

/// The body of a function. Its parts are in tables, since each is settled after what refers to it.
#[derive(Clone, Debug, Default)]
pub struct Nest {
    pub results: Vec<Expr>,
    /// Those that it reads at a position that is not known, in the order of their first reads.
    pub constants: Vec<Id>,
    /// The functions of its routines.
    pub routines: Vec<Function>,
    pub variables: Vec<Variable>,
    pub(super) scopes: Vec<Scope>,
    /// With the node that each is for. One that turned out not to be needed is empty.
    pub(super) statements: Vec<(Id, Option<Statement>)>,
    pub(super) parts: Vec<Part>,
}

/// An input, a constant and a cell are named by their node's number. The numbers above the nodes' are for the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(pub usize);

/// What an [`Index`] is made of.
#[derive(Clone, Debug)]
pub enum Variable {
    /// Of a loop that is not one of the graph's.
    Counter,
    /// Of one that is.
    Trip,
    /// Computed wherever it is used.
    Value(Expr),
}

/// A named value, or one of its rows or elements.
#[derive(Clone, Debug)]
pub struct Part {
    pub name: Name,
    pub position: Position,
}

#[derive(Clone, Copy, Debug)]
pub struct PartId(pub(super) usize);

#[derive(Clone, Debug)]
pub enum Expr {
    Literal(Atom),
    Index(Index),
    /// Only [`Nest::spell`] gives one.
    Variable(usize),
    Part(PartId),
    Apply(Function, Vec<Expr>),
    /// The condition and the two arms.
    If(Box<[Expr; 3]>),
    /// The statements of a scope, and then a value.
    Block(ScopeId, Box<Expr>),
    /// The array of a value for each trip.
    Rows(Range, Box<Expr>),
    Reduce(Reduction, Vec<Range>, Box<Expr>),
    /// The vector of these scalars.
    Items(Vec<Expr>),
    /// It has two items at least.
    Tuple(Vec<Expr>),
}

/// `for variable in 0..len`
#[derive(Clone, Copy, Debug)]
pub struct Range {
    pub variable: usize,
    pub len: usize,
}

#[derive(Clone, Debug)]
pub enum Statement {
    /// Several names take the items of a tuple.
    Let(Vec<Name>, Expr),
    Var(Name, Expr),
    /// `part = operator(part, value)`, or else `part = value`.
    Assign(PartId, Option<Function>, Expr),
    For(Range, ScopeId),
    While(PartId, ScopeId),
    When(Expr, ScopeId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ScopeId(pub(super) usize);

#[derive(Clone, Debug)]
pub struct Scope {
    pub(super) parent: Option<ScopeId>,
    pub(super) runs_as: Runs,
    pub(super) depth: usize,
    /// An estimate of how often it runs in all.
    pub(super) runs: f64,
    /// Of the node whose statement holds it. Nodes take turns from last to first, so a later turn runs earlier.
    pub(super) turn: usize,
    /// Positions in the nest's table, last first.
    pub(super) statements: Vec<usize>,
}

/// How a scope runs within its parent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Runs {
    AtMostOnce,
    InParallel,
    InOrder,
}

impl Nest {
    /// The scope of the whole function.
    pub const BODY: ScopeId = ScopeId(0);

    /// In the order that they run, each with the node that it is for.
    pub fn statements(&self, scope: ScopeId) -> impl Iterator<Item = (Id, &Statement)> {
        let all = self[scope].statements.iter().rev().map(|&at| &self.statements[at]);
        all.filter_map(|(node, statement)| Some((*node, statement.as_ref()?)))
    }

    /// An index as arithmetic on counters and elements.
    pub fn spell(&self, index: &Index) -> Expr {
        let int = |value| Expr::Literal(Atom::Int(value));
        let apply = |operator: Pointwise, left, right| Expr::Apply(operator.into(), vec![left, right]);
        let times = |factor, value| if factor == 1 { value } else { apply(Pointwise::Mul, int(factor), value) };
        let sign = |number: i64| if number < 0 { Pointwise::Sub } else { Pointwise::Add };
        let mut terms = index.terms.iter().map(|(symbol, factor)| match &symbol.meaning {
            Meaning::Quotient(dividend, by) => (*factor, apply(Pointwise::FloorDiv, self.spell(dividend), int(*by))),
            &Meaning::Variable(variable) => match &self.variables[variable] {
                Variable::Value(value) => (*factor, value.clone()),
                _ => (*factor, Expr::Variable(variable)),
            },
        });
        let Some((factor, first)) = terms.next() else { return int(index.offset) };
        let sum = terms.fold(times(factor, first), |sum, (by, value)| apply(sign(by), sum, times(by.abs(), value)));
        if index.offset == 0 { sum } else { apply(sign(index.offset), sum, int(index.offset.abs())) }
    }

    /// The scopes below `ancestor`, down to `scope`.
    pub(super) fn path(&self, ancestor: ScopeId, scope: ScopeId) -> Vec<ScopeId> {
        let upwards = std::iter::successors(Some(scope), |&scope| self[scope].parent);
        let mut path: Vec<ScopeId> = upwards.take_while(|&scope| scope != ancestor).collect();
        path.reverse();
        path
    }

    /// The innermost scope that holds both.
    pub(super) fn common_scope(&self, mut first: ScopeId, mut second: ScopeId) -> ScopeId {
        while first != second {
            let deeper = if self[first].depth >= self[second].depth { &mut first } else { &mut second };
            *deeper = self[*deeper].parent.expect("the body holds every scope");
        }
        first
    }
}

impl From<Id> for Name {
    fn from(node: Id) -> Self {
        Self(node.0)
    }
}

impl ops::Index<ScopeId> for Nest {
    type Output = Scope;

    fn index(&self, scope: ScopeId) -> &Scope {
        &self.scopes[scope.0]
    }
}

impl ops::Index<PartId> for Nest {
    type Output = Part;

    fn index(&self, part: PartId) -> &Part {
        &self.parts[part.0]
    }
}
