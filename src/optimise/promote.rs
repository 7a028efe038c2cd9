//! Turns small arrays whose indices are all constant into scalars, which live in registers.

use crate::term::{Arena, Atom, Binding, Block, Emitter, Function, Op, Parallel, Reduce, Var, Write};
use hashbrown::{HashMap, HashSet};

/// The function with such arrays promoted, unless it has none.
pub fn promote<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let arrays = promotable(arena, function);
    if arrays.is_empty() {
        return None;
    }
    let mut promoter = Promoter { emit: Emitter::new(arena), arrays, cells: HashMap::new(), loaded: HashMap::new() };
    Some(promoter.block(function, &[], &[]))
}

fn promotable(arena: &Arena, function: Function) -> HashSet<Var> {
    let mut arrays = HashSet::new();
    function.walk(&mut |binding| match binding.op {
        Op::Alloc { .. } if arena.type_of(binding.out()).size() <= arena.tuning.promoted_length => {
            _ = arrays.insert(binding.out())
        }
        Op::Load | Op::Store(_) if binding.index().int().is_none() => _ = arrays.remove(&binding.subject()),
        Op::Opaque => _ = arrays.remove(&binding.subject()),
        Op::Operation(_) => binding.operands().for_each(|(array, _)| _ = arrays.remove(&array)),
        // Across iterations only additions combine. Arrays allocated inside are not in the set yet.
        Op::Parallel(_) => binding.walk(&mut |inner| {
            if matches!(inner.op, Op::Store(Write::Init | Write::Replace)) {
                arrays.remove(&inner.subject());
            }
        }),
        _ => {}
    });
    function.results.iter().filter_map(|result| result.var()).for_each(|result| _ = arrays.remove(&result));
    arrays
}

/// An element of a promoted array.
type Cell = (Var, i64);

struct Promoter<'a> {
    emit: Emitter<'a>,
    arrays: HashSet<Var>,
    /// The value of each cell at this point; zero if it has not been written.
    cells: HashMap<Cell, Atom>,
    /// What each load of a cell gave.
    loaded: HashMap<Var, Atom>,
}

impl<'a> Promoter<'a> {
    fn resolve(&self, atoms: &[Atom]) -> Vec<Atom> {
        atoms.iter().map(|&atom| atom.var().and_then(|var| self.loaded.get(&var).copied()).unwrap_or(atom)).collect()
    }

    fn zero(&self, (array, _): Cell) -> Atom {
        Atom::from_word(self.emit.arena.type_of(array).element().expect("it is an array"), 0)
    }

    fn value(&self, cell: Cell) -> Atom {
        self.cells.get(&cell).copied().unwrap_or_else(|| self.zero(cell))
    }

    fn cell(&self, access: &Binding) -> Option<Cell> {
        let is_promoted = matches!(access.op, Op::Load | Op::Store(_)) && self.arrays.contains(&access.subject());
        is_promoted.then(|| Some((access.subject(), access.index().int()?)))?
    }

    fn add(&mut self, cell: Cell, term: Atom) {
        let (add, _) = Reduce::Sum.monoid(self.emit.arena.type_of(term).element().expect("it is a scalar"));
        let sum = self.emit.prim(add, &[self.value(cell), term]);
        self.cells.insert(cell, sum);
    }

    /// The block with more parameters, and with the last values of `cells` as more results.
    fn block(&mut self, block: Block<'a>, more_params: &[Var], cells: &[Cell]) -> Block<'a> {
        self.emit.open();
        block.bindings.iter().for_each(|binding| self.binding(binding));
        let mut results = self.resolve(block.results);
        results.extend(cells.iter().map(|&cell| self.value(cell)));
        self.emit.close(&[block.params, more_params].concat(), &results)
    }

    fn binding(&mut self, binding: &Binding<'a>) {
        self.emit.origin = binding.origin;
        let args = self.resolve(binding.args);
        let stored = || Binding { args: &args, ..*binding }.stored();
        let in_range = |(array, index): Cell| (index as usize) < self.emit.arena.type_of(array).size();
        match (binding.op, self.cell(binding)) {
            (Op::Alloc { .. }, _) if self.arrays.contains(&binding.out()) => {}
            (Op::Load, Some(cell)) => _ = self.loaded.insert(binding.out(), self.value(cell)),
            (_, Some(cell)) if !in_range(cell) => {}
            (Op::Store(Write::Add), Some(cell)) => self.add(cell, stored()),
            (_, Some(cell)) => _ = self.cells.insert(cell, stored()),
            _ if binding.blocks.is_empty() => {
                self.emit.push(Binding { args: self.emit.arena.slice(&args), ..*binding })
            }
            _ => self.compound(binding, args),
        }
    }

    /// The cells that a branch or a loop writes become its results: carried by a sequential loop, summed by a parallel.
    fn compound(&mut self, binding: &Binding<'a>, mut args: Vec<Atom>) {
        let arena = self.emit.arena;
        let outer = binding.effects().writes;
        let (mut cells, mut seen) = (Vec::new(), HashSet::new());
        binding.walk(&mut |inner| {
            let written = self.cell(inner).filter(|cell| inner.op != Op::Load && outer.contains(&cell.0));
            cells.extend(written.filter(|&cell| seen.insert(cell)));
        });
        let before: Vec<Atom> = cells.iter().map(|&cell| self.value(cell)).collect();
        let fresh = || before.iter().map(|&value| arena.var_like(value)).collect::<Vec<Var>>();
        let (mut op, mut params, mut entry) = (binding.op, Vec::new(), before.clone());
        match binding.op {
            Op::Parallel(old) => {
                let reductions = [old.reductions, &vec![Reduce::Sum; cells.len()]].concat();
                op = Op::Parallel(Parallel { reductions: arena.slice(&reductions), ..old });
                entry = cells.iter().map(|&cell| self.zero(cell)).collect();
            }
            Op::For { .. } | Op::While => {
                args.extend(&before);
                params = fresh();
                entry = params.iter().map(|&param| param.into()).collect();
            }
            _ => {}
        }
        let mut blocks = Vec::new();
        for &block in binding.blocks {
            self.cells.extend(cells.iter().copied().zip(entry.iter().copied()));
            blocks.push(self.block(block, &params, &cells));
        }
        let outs = fresh();
        self.emit.origin = binding.origin;
        self.emit.push(arena.binding(&[binding.outs, &outs].concat(), op, &args, &blocks, binding.origin));
        for ((&cell, &before), out) in cells.iter().zip(&before).zip(outs) {
            match op {
                Op::Parallel(_) => {
                    self.cells.insert(cell, before);
                    self.add(cell, out.into());
                }
                _ => _ = self.cells.insert(cell, out.into()),
            }
        }
    }
}
