//! The statements of updates, loops and branches. Each cell is the variable that it starts from, if it can be.

use super::{Expr, Fuser, Name, Runs, ScopeId, Statement, Variable};
use crate::array::Pointwise;
use crate::array::graph::{Id, Index, Loop, Op, Position, Region};
use crate::term::{Atom, Comparison};
use hashbrown::HashMap;

/// Of a `while` loop.
const GUESSED_TRIPS: usize = 100;

#[derive(Default)]
pub struct Cells {
    /// The earliest turn, and so the latest time, at which each is read.
    last_read: HashMap<Id, usize>,
    /// For each, those that start from it, last first.
    claims: HashMap<Id, Vec<Claim>>,
    /// Those that are another's variable, each with that other.
    merged: HashMap<Id, Id>,
}

/// A wish to take a cell over. Unless it is granted, `statement` makes a copy.
struct Claim {
    claimant: Id,
    turn: usize,
    statement: usize,
}

impl Cells {
    /// The cell that has this one's variable to its name.
    fn owner(&mut self, cell: Id) -> Id {
        let chain: Vec<Id> = std::iter::successors(Some(cell), |cell| self.merged.get(cell).copied()).collect();
        let (&owner, others) = chain.split_last().expect("it starts with the cell");
        self.merged.extend(others.iter().map(|&other| (other, owner)));
        owner
    }
}

impl Fuser<'_> {
    pub(super) fn note_read(&mut self, cell: Id, scope: ScopeId) {
        let outermost = self.nest.path(self.home(cell), scope).first().copied();
        let turn = outermost.map_or(self.turn, |scope| self.nest[scope].turn);
        self.cells.last_read.entry(cell).and_modify(|last| *last = turn.min(*last)).or_insert(turn);
    }

    /// Gives the cell to the last of its claimants, if every other use comes before that one.
    pub(super) fn settle_claims(&mut self, cell: Id) {
        let Some(claims) = self.cells.claims.remove(&cell) else { return };
        let mut others = claims[1..].iter().map(|claim| &claim.turn).chain(self.cells.last_read.get(&cell));
        if others.all(|&turn| claims[0].turn < turn) {
            self.cells.merged.insert(claims[0].claimant, cell);
            self.nest.statements[claims[0].statement].1 = None;
        }
    }

    /// Once every claim is settled, gives each part of a cell the name of its variable.
    pub(super) fn name_cells(&mut self) {
        for part in &mut self.nest.parts {
            part.name = self.cells.owner(Id(part.name.0)).into();
        }
    }

    /// Declares the variable of `cell`, which starts as `initial`.
    fn declare(&mut self, cell: Id, initial: Id, scope: ScopeId) {
        let (graph, node) = (self.graph, &self.graph[initial]);
        let is_branchs = node.operands.iter().any(|&id| matches!(graph[id].op, Op::Branch { .. }));
        if node.is_cell() && !is_branchs && node.rank() > 0 && self.home(initial) == scope {
            let copy = Statement::Var(cell.into(), Expr::Part(self.part(initial, Vec::new())));
            let claim = Claim { claimant: cell, turn: self.turn, statement: self.prepend(scope, |_| copy) };
            self.cells.claims.entry(initial).or_default().push(claim);
        } else {
            self.prepend(scope, |this| Statement::Var(cell.into(), this.array(initial, &[], scope)));
        }
    }

    pub(super) fn update(&mut self, cell: Id, scope: ScopeId) {
        self.prepend(scope, |this| {
            this.declare(cell, this.graph[cell].operands[0], scope);
            this.store_each(cell, Vec::new(), scope)
        });
    }

    /// The loops of an update, over its values whose position starts with `at`.
    fn store_each(&mut self, cell: Id, at: Position, scope: ScopeId) -> Statement {
        let operands = &self.graph[cell].operands;
        let Op::Update { operator, access, has_guard } = &self.graph[cell].op else { unreachable!("it is an update") };
        let store = |this: &mut Self, scope| {
            let position = this.locate(access, &operands[2..], &at, scope);
            Statement::Assign(this.part(cell, position), operator.clone(), this.read(operands[1], at.clone(), scope))
        };
        match self.graph[operands[1]].dims.get(at.len()) {
            Some(1) => self.store_each(cell, [at, vec![Index::default()]].concat(), scope),
            Some(&len) => {
                let (body, ranges, index) = self.open_loops(scope, &[len]);
                self.prepend(body, |this| this.store_each(cell, [at, index].concat(), body));
                Statement::For(ranges[0], body)
            }
            None if *has_guard => {
                let guard = self.read(operands[operands.len() - 1], at.clone(), scope);
                let arm = self.open(scope, Runs::AtMostOnce, 1.0);
                self.prepend(arm, |this| store(this, arm));
                Statement::When(guard, arm)
            }
            None => store(self, scope),
        }
    }

    pub(super) fn repeat(&mut self, repeated: &Loop, scope: ScopeId) {
        let Loop { counter, initial, carried, outcomes, .. } = repeated;
        let Op::Counter { trips } = self.graph[*counter].op else { unreachable!("a loop has a counter") };
        self.prepend(scope, |this| {
            for at in 0..outcomes.len() {
                this.declare(outcomes[at], initial[at], scope);
                this.cells.merged.insert(carried[at], outcomes[at]);
            }
            let body = this.open(scope, Runs::InOrder, trips.unwrap_or(GUESSED_TRIPS).max(2) as f64);
            let (range, trip) = this.range(Variable::Trip, trips.unwrap_or(0), body);
            this.counters.insert(*counter, trip);
            this.trip(repeated, body);
            match trips {
                Some(_) => Statement::For(range, body),
                None => Statement::While(this.part(outcomes[0], Vec::new()), body),
            }
        });
    }

    /// A loop's body. All the new values are computed before any variable changes.
    fn trip(&mut self, Loop { counter, following, outcomes, .. }: &Loop, body: ScopeId) {
        let mut reserve_all = || -> Vec<usize> { outcomes.iter().map(|_| self.reserve(body)).collect() };
        let (mut assignments, mut lets) = (reserve_all(), reserve_all());
        let values = self.region(self.graph[*counter].region, body, following, &[]);
        for ((&cell, &next), value) in outcomes.iter().zip(following).zip(values) {
            // One that changed in place needs no copy.
            if self.cells.owner(next) == self.cells.owner(cell) {
                continue;
            }
            let name = self.fresh_name();
            let (target, named) = (self.part(cell, Vec::new()), Expr::Part(self.part(name, Vec::new())));
            let statements = [Statement::Let(vec![name], value), Statement::Assign(target, None, named)];
            for (at, statement) in [lets.pop(), assignments.pop()].into_iter().flatten().zip(statements) {
                self.nest.statements[at].1 = Some(statement);
            }
        }
    }

    pub(super) fn branch(&mut self, index: Id, arms: &[(Region, Vec<Id>)], outcomes: &[Id], scope: ScopeId) {
        self.prepend(scope, |this| {
            let index = this.read(index, Vec::new(), scope);
            let scopes: Vec<ScopeId> = arms.iter().map(|_| this.open(scope, Runs::AtMostOnce, 1.0)).collect();
            let block = |((region, results), arm): (&(Region, Vec<Id>), ScopeId)| {
                let mut values = this.region(*region, arm, results, &[]);
                Expr::Block(arm, Box::new(if values.len() == 1 { values.remove(0) } else { Expr::Tuple(values) }))
            };
            let mut blocks: Vec<Expr> = arms.iter().zip(scopes).map(block).collect();
            let last = blocks.pop().expect("a branch has an arm");
            let chain = blocks.into_iter().enumerate().rfold(last, |otherwise, (number, then)| {
                let sides = vec![index.clone(), Expr::Literal(Atom::Int(number as i64))];
                Expr::If(Box::new([Expr::Apply(Pointwise::Compare(Comparison::Eq).into(), sides), then, otherwise]))
            });
            Statement::Let(outcomes.iter().map(|&id| Name::from(id)).collect(), chain)
        });
    }
}
