//! Finds which inputs each result can depend on, by one abstract run of the term.
//!
//! The run knows the int and bool inputs but no real one, so its pattern holds wherever the function is evaluated.
//! Where a real decides, it covers every outcome: both arms of a branch, any element of an array, any number of trips.
//! That is why it is no domain of the evaluator, which follows one path and never joins two.

use super::index_set::IndexSet;
use super::{Pattern, primal_results};
use crate::ad::Strategy;
use crate::error::Diagnostic;
use crate::ops::scalar::is_flat;
use crate::pipeline::jvp;
use crate::term::{Arena, Atom, Binding, Block, Function, Op, Prim, Reduce, Scalar, Var, Write};
use std::sync::atomic::{AtomicBool, Ordering};

/// The pattern of the Jacobian, with a row for each real among the results and a column for each marked input.
///
/// `ints` has the elements of each int or bool input, and anything for a real one.
pub fn pattern<'a>(
    arena: &'a Arena,
    function: Function<'a>,
    wrt: &[bool],
    ints: &[Vec<i64>],
    cancel: &AtomicBool,
) -> Result<Pattern, Diagnostic> {
    let (values, function) = (primal_results(arena, function), crate::ops::expand_all(arena, function));
    if values == function.results.len() {
        return Machine::new(arena, cancel).pattern(function, wrt, ints, 0);
    }
    // The Jacobian of a mixed term is that of its map.
    let derivative = jvp(arena, function, wrt, Strategy::default());
    let tangents: Vec<bool> = (0..derivative.params.len()).map(|at| at >= function.params.len()).collect();
    Machine::new(arena, cancel).pattern(derivative, &tangents, ints, values)
}

/// What is known of a scalar.
#[derive(Clone, Debug, Default)]
enum Cell {
    /// No run has written it.
    #[default]
    Unset,
    /// The same machine word in every run.
    Known(u64),
    /// It varies, and has a derivative by these columns at most.
    Varies(IndexSet),
}

impl Cell {
    fn opaque() -> Self {
        Self::Varies(IndexSet::default())
    }

    fn known(&self) -> Option<u64> {
        if let Self::Known(word) = self { Some(*word) } else { None }
    }

    /// What holds of both.
    fn join(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Varies(a), Self::Varies(b)) => Self::Varies(a.union(b)),
            (Self::Unset, cell) | (cell, Self::Unset) | (cell @ Self::Varies(_), _) | (_, cell @ Self::Varies(_)) => {
                cell.clone()
            }
            (Self::Known(a), Self::Known(b)) => {
                if a == b {
                    self.clone()
                } else {
                    Self::opaque()
                }
            }
        }
    }

    /// Joins `other` in, and tells whether that changed anything.
    fn absorb(&mut self, other: &Self) -> bool {
        let height = |cell: &Self| match cell {
            Self::Unset => 0,
            Self::Known(_) => 1,
            Self::Varies(columns) => 2 + columns.len(),
        };
        let before = height(self);
        *self = self.join(other);
        height(self) > before
    }
}

/// An array or a stack.
#[derive(Clone, Default)]
struct Memory {
    cells: Vec<Cell>,
    /// What was written at places that are not known, and so may be in any cell.
    anywhere: Cell,
    /// The join of `cells`, while it is up to date.
    summary: Option<Cell>,
    /// [`Machine::doubt`] where it was allocated.
    doubt: usize,
    /// It is a stack whose height is not known, so all that it holds is in `anywhere`.
    blurred: bool,
}

impl Memory {
    fn any(&mut self) -> Cell {
        let summary = self.summary.get_or_insert_with(|| self.cells.iter().fold(Cell::Unset, |all, one| all.join(one)));
        summary.join(&self.anywhere)
    }
}

struct Machine<'a> {
    arena: &'a Arena,
    cancel: &'a AtomicBool,
    cells: Vec<Cell>,
    memory: Vec<Memory>,
    /// How many of the enclosing blocks may or may not run. A write from such a block cannot erase what was there.
    doubt: usize,
    /// The least `doubt` of any memory that a doubtful write has changed.
    changed: usize,
}

type Cells = Result<Vec<Cell>, Diagnostic>;

impl<'a> Machine<'a> {
    fn new(arena: &'a Arena, cancel: &'a AtomicBool) -> Self {
        let (cells, memory) = (vec![Cell::Unset; arena.var_count()], vec![Memory::default(); arena.var_count()]);
        Self { arena, cancel, cells, memory, doubt: 0, changed: usize::MAX }
    }

    /// The first `skipped` results get no rows.
    fn pattern(
        mut self,
        function: Function,
        wrt: &[bool],
        ints: &[Vec<i64>],
        skipped: usize,
    ) -> Result<Pattern, Diagnostic> {
        let mut columns = 0;
        for (at, &param) in function.params.iter().enumerate() {
            let ty = self.arena.type_of(param);
            let first = columns;
            columns += if wrt[at] { ty.size() } else { 0 };
            u32::try_from(columns).map_err(|_| too_large())?;
            self.allocate(param, |index| match (wrt[at], ty.is_real()) {
                (true, _) => Cell::Varies(IndexSet::one((first + index) as u32)),
                (false, true) => Cell::opaque(),
                (false, false) => Cell::Known(ints[at][index] as u64),
            })?;
            self.cells[param.index()] = self.memory[param.index()].cells.first().cloned().unwrap_or_default();
        }
        self.block(&function)?;
        let mut pattern = Pattern::new(columns);
        for &result in function.results[skipped..].iter().filter(|&&result| self.arena.type_of(result).is_real()) {
            let ty = self.arena.type_of(result);
            for index in 0..ty.size() {
                let cell = match result {
                    Atom::Var(array) if ty.is_memory() => self.load(array, &Cell::Known(index as u64)),
                    _ => self.cell(result),
                };
                let row = if let Cell::Varies(columns) = cell { columns } else { IndexSet::default() };
                pattern.try_push_row(row.len(), row.iter()).map_err(|_| too_large())?;
            }
        }
        Ok(pattern)
    }

    fn cell(&self, atom: Atom) -> Cell {
        atom.var().map_or_else(|| Cell::Known(atom.word().unwrap_or_default()), |var| self.cells[var.index()].clone())
    }

    fn assign(&mut self, vars: &[Var], cells: impl IntoIterator<Item = Cell>) {
        vars.iter().zip(cells).for_each(|(var, cell)| self.cells[var.index()] = cell);
    }

    fn block(&mut self, block: &Block) -> Cells {
        block.bindings.iter().try_for_each(|binding| self.binding(binding))?;
        Ok(block.results.iter().map(|&atom| self.cell(atom)).collect())
    }

    fn binding(&mut self, binding: &Binding) -> Result<(), Diagnostic> {
        let args: [Cell; 3] =
            std::array::from_fn(|k| binding.args.get(k).map_or(Cell::Known(0), |&arg| self.cell(arg)));
        let [a, b, c] = &args;
        let result = match binding.op {
            Op::Prim(prim) => apply(prim, &args),
            Op::Partial(..) => a.join(b).join(&Cell::opaque()),
            Op::Check(_) => return Ok(()),
            Op::Alloc { zeroed } => {
                return self.allocate(binding.out(), |_| if zeroed { Cell::Known(0) } else { Cell::Unset });
            }
            Op::Stack => return self.allocate(binding.out(), |_| Cell::Unset),
            Op::Load => self.load(binding.subject(), b),
            Op::Store(write) => {
                self.store(write, binding.subject(), b, c);
                return Ok(());
            }
            Op::Opaque => {
                let all = self.load(binding.subject(), &Cell::opaque()).join(&Cell::opaque());
                self.store(Write::Add, binding.subject(), &Cell::opaque(), &all);
                return Ok(());
            }
            Op::Push => return self.push(binding.subject(), b),
            Op::Pop => self.pop(binding.subject()),
            _ => {
                let results = self.compound(binding, a.known(), b.known())?;
                self.assign(binding.outs, results);
                return Ok(());
            }
        };
        self.cells[binding.out().index()] = result;
        Ok(())
    }

    /// Runs a binding with blocks, given its first two arguments where they are known.
    fn compound(&mut self, binding: &Binding, first: Option<u64>, second: Option<u64>) -> Cells {
        let body = &binding.blocks[0];
        let args = |skipped: usize| binding.args[skipped..].iter().map(|&arg| self.cell(arg)).collect::<Vec<_>>();
        let range = first.zip(second).map(|(start, end)| start as i64..end as i64);
        match (binding.op, first) {
            (Op::Call(_), _) => self.block(body),
            (Op::If, Some(condition)) => self.block(&binding.blocks[usize::from(condition == 0)]),
            (Op::If, None) => {
                self.doubt += 1;
                let (yes, no) = (self.block(body)?, self.block(&binding.blocks[1])?);
                self.doubt -= 1;
                Ok(yes.iter().zip(&no).map(|(yes, no)| yes.join(no)).collect())
            }
            (Op::For { reversed }, _) => {
                self.repeat(range, reversed, args(2), |machine, index, carried| machine.iteration(body, index, carried))
            }
            (Op::Parallel(parallel), _) => {
                let monoid = |(reduce, &out): (&Reduce, &Var)| reduce.monoid(self.scalar(out));
                let (prims, units): (Vec<_>, Vec<_>) = parallel.reductions.iter().zip(binding.outs).map(monoid).unzip();
                let totals = units.into_iter().map(|unit| self.cell(unit)).collect();
                self.repeat(range, parallel.reversed, totals, |machine, index, totals| {
                    let terms = machine.iteration(body, index, &[])?.into_iter().zip(totals).zip(&prims);
                    Ok(terms
                        .map(|((term, total), &prim)| apply(prim, &[total.clone(), term, Cell::Known(0)]))
                        .collect())
                })
            }
            (Op::While, _) => {
                let (mut state, mut trips) = (args(0), 0);
                while state[0].known().is_some_and(|condition| condition != 0) {
                    state = self.iteration(body, Cell::Known(trips), &state[1..])?;
                    trips += 1;
                }
                if state[0].known().is_some() {
                    state[0] = Cell::Known(trips);
                    return Ok(state);
                }
                self.repeat(None, false, state, |machine, trip, state| machine.iteration(body, trip, &state[1..]))
            }
            _ => unreachable!("a primal term binds no map"),
        }
    }

    fn iteration(&mut self, body: &Block, index: Cell, carried: &[Cell]) -> Cells {
        if self.cancel.load(Ordering::Relaxed) {
            return Err(Diagnostic::new("the call was cancelled"));
        }
        self.assign(body.params, std::iter::once(index).chain(carried.iter().cloned()));
        self.block(body)
    }

    /// Takes a step for each index of the range. With no range, it steps until one more step would add nothing.
    fn repeat(
        &mut self,
        range: Option<std::ops::Range<i64>>,
        reversed: bool,
        mut state: Vec<Cell>,
        step: impl Fn(&mut Self, Cell, &[Cell]) -> Cells,
    ) -> Cells {
        if let Some(mut range) = range {
            while let Some(index) = if reversed { range.next_back() } else { range.next() } {
                state = step(self, Cell::Known(index as u64), &state)?;
            }
            return Ok(state);
        }
        self.doubt += 1;
        loop {
            let earlier = std::mem::replace(&mut self.changed, usize::MAX);
            let next = step(self, Cell::opaque(), &state)?;
            let grew = state.iter_mut().zip(&next).fold(false, |grew, (cell, next)| cell.absorb(next) | grew);
            let settled = !grew && self.changed >= self.doubt;
            self.changed = self.changed.min(earlier);
            if settled {
                self.doubt -= 1;
                return Ok(state);
            }
        }
    }

    fn allocate(&mut self, var: Var, cell: impl FnMut(usize) -> Cell) -> Result<(), Diagnostic> {
        let (mut cells, len) = (std::mem::take(&mut self.memory[var.index()].cells), self.arena.type_of(var).size());
        cells.clear();
        cells.try_reserve_exact(len).map_err(|_| too_large())?;
        cells.extend((0..len).map(cell));
        self.memory[var.index()] = Memory { cells, doubt: self.doubt, ..Memory::default() };
        Ok(())
    }

    fn load(&mut self, array: Var, index: &Cell) -> Cell {
        let memory = &mut self.memory[array.index()];
        match index.known() {
            Some(index) => memory.cells.get(index as usize).map_or(Cell::Known(0), |cell| cell.join(&memory.anywhere)),
            None => memory.any(),
        }
    }

    fn store(&mut self, write: Write, array: Var, index: &Cell, value: &Cell) {
        let (add, _) = Reduce::Sum.monoid(self.scalar(array));
        let memory = &mut self.memory[array.index()];
        let certain = memory.doubt == self.doubt && index.known().is_some();
        let cell = match index.known() {
            Some(index) => memory.cells.get_mut(index as usize),
            None => Some(&mut memory.anywhere),
        };
        let Some(cell) = cell else { return };
        match (certain, write) {
            (true, Write::Add) => *cell = apply(add, &[cell.clone(), value.clone(), Cell::Known(0)]),
            (true, _) => *cell = value.clone(),
            (false, _) => {
                let summed = write == Write::Add && cell.absorb(&Cell::opaque());
                if cell.absorb(value) || summed {
                    self.changed = self.changed.min(memory.doubt);
                }
            }
        }
        if index.known().is_some() {
            memory.summary = None;
        }
    }

    fn push(&mut self, stack: Var, value: &Cell) -> Result<(), Diagnostic> {
        let memory = &mut self.memory[stack.index()];
        memory.blurred |= memory.doubt != self.doubt;
        if !memory.blurred {
            memory.cells.try_reserve(1).map_err(|_| too_large())?;
            memory.cells.push(value.clone());
        } else if memory.anywhere.absorb(value) {
            self.changed = self.changed.min(memory.doubt);
        }
        Ok(())
    }

    fn pop(&mut self, stack: Var) -> Cell {
        let memory = &mut self.memory[stack.index()];
        memory.blurred |= memory.doubt != self.doubt;
        if memory.blurred { memory.any() } else { memory.cells.pop().unwrap_or_default() }
    }

    fn scalar(&self, var: Var) -> Scalar {
        self.arena.type_of(var).element().expect("a primal term binds no map")
    }
}

fn apply(prim: Prim, [a, b, c]: &[Cell; 3]) -> Cell {
    // Other real arithmetic may be fused or reordered by the engine, so its last bit is not known here.
    let exact = !prim.is_flop() || matches!(prim, Prim::Div | Prim::Floor | Prim::Ceil);
    match (prim, a.known(), b.known(), c.known()) {
        (_, Some(a), Some(b), Some(c)) if exact => Cell::Known(prim.apply([a, b, c])),
        (Prim::Select, Some(condition), ..) => {
            if condition != 0 {
                b.clone()
            } else {
                c.clone()
            }
        }
        (Prim::Select, ..) => b.join(c),
        _ => [a, b]
            .into_iter()
            .enumerate()
            .filter(|&(k, _)| !is_flat(prim, k))
            .fold(Cell::opaque(), |all, (_, one)| all.join(one)),
    }
}

fn too_large() -> Diagnostic {
    Diagnostic::new("there is not enough memory to find the Jacobian's pattern")
}
