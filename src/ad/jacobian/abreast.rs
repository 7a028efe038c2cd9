//! Several directions in one pass through a derivative, which share its primal work and its partials.
//!
//! Each binding that depends on a seed is written once for each direction, and the others stay as they are. No
//! direction's arithmetic changes. That needs the same control flow in all: no condition or range may depend on a seed.

use crate::term::{
    Arena, Atom, Binding, Comparison, Emitter, Function, Op, Parallel, Prim, Scalar, Var, VarSet, Write,
};
use hashbrown::HashMap;

/// `inputs, colours → one row of products for each direction`, unless the precondition fails or it would be too large.
///
/// The parameters of `derivative` past the first `inputs` are its seeds, and its results are the products alone.
pub fn abreast<'a>(
    arena: &'a Arena,
    derivative: Function<'a>,
    inputs: usize,
    directions: usize,
) -> Option<Function<'a>> {
    let (params, seeds) = derivative.params.split_at(inputs);
    let size: usize = derivative.bindings.iter().map(Binding::size).sum();
    if !arena.tuning.rewrites || directions < 2 || size.saturating_mul(directions) > arena.tuning.abreast_size {
        return None;
    }
    let seeded = seeded_vars(derivative, seeds);
    let (mut is_possible, mut words) = (true, 0usize);
    derivative.walk(&mut |binding| {
        is_possible &= can_repeat(binding, &seeded);
        let repeated = binding.outs.iter().filter(|&&out| seeded.contains(out));
        words = repeated.fold(words, |words, &out| words.saturating_add(arena.type_of(out).size()));
    });
    if !is_possible || words.saturating_mul(directions) > arena.tuning.abreast_words {
        return None;
    }
    let (emit, copies, marks) = (Emitter::new(arena), HashMap::new(), HashMap::new());
    let mut writer = Writer { emit, directions, seeded, copies, marks };
    let colours = writer.mark_seeds(seeds);
    derivative.bindings.iter().for_each(|binding| writer.binding(binding));
    let rows: Vec<Atom> = (0..directions).map(|direction| writer.row(derivative.results, direction).into()).collect();
    Some(writer.emit.close(&[params, &[colours]].concat(), &rows))
}

/// The seeds, and every scalar, array and stack that they can reach.
pub(super) fn seeded_vars(derivative: Function, seeds: &[Var]) -> VarSet {
    let (mut seeded, mut has_grown) = (VarSet::default(), true);
    seeds.iter().for_each(|&seed| seeded.insert(seed));
    while std::mem::take(&mut has_grown) {
        let mut flow = |from: &[Atom], to: Var| {
            if !seeded.contains(to) && is_seeded(from, &seeded) {
                seeded.insert(to);
                has_grown = true;
            }
        };
        derivative.walk(&mut |binding| {
            match binding.op {
                Op::Store(_) | Op::Push => flow(binding.args, binding.subject()),
                Op::For { .. } | Op::While => {
                    let carried = binding.carried();
                    for (at, &param) in carried.params.iter().enumerate() {
                        flow(&[carried.inits[at], carried.nexts[at]], param);
                        flow(&[param.into()], carried.outs[at]);
                    }
                }
                Op::Call(_) | Op::If | Op::Parallel(_) => {
                    let results = binding.blocks.iter().flat_map(|block| block.results.iter().zip(binding.outs));
                    results.for_each(|(&result, &out)| flow(&[result], out));
                }
                _ => binding.outs.iter().for_each(|&out| flow(binding.args, out)),
            };
        });
    }
    seeded
}

pub(super) fn is_seeded(atoms: &[Atom], seeded: &VarSet) -> bool {
    atoms.iter().filter_map(|atom| atom.var()).any(|var| seeded.contains(var))
}

fn can_repeat(binding: &Binding, seeded: &VarSet) -> bool {
    match binding.op {
        Op::Prim(_) | Op::Partial(..) | Op::Check(_) | Op::Call(_) => true,
        Op::Alloc { .. } | Op::Load | Op::Store(_) | Op::Stack | Op::Push | Op::Pop => true,
        Op::If | Op::Parallel(_) => !is_seeded(binding.args, seeded),
        Op::For { .. } => !is_seeded(&binding.range(), seeded),
        Op::While => !is_seeded(&[binding.condition(), binding.next_condition()], seeded),
        _ => !binding.free_vars().iter().any(|&var| seeded.contains(var)),
    }
}

struct Writer<'a> {
    emit: Emitter<'a>,
    directions: usize,
    seeded: VarSet,
    /// What each seeded variable is in each direction.
    copies: HashMap<(Var, usize), Atom>,
    /// No array of seeds is made. In its place are the colours plus 1, so that a load out of range still gives 0.
    marks: HashMap<Var, Var>,
}

impl<'a> Writer<'a> {
    /// Gives the new parameter that holds the colours.
    fn mark_seeds(&mut self, seeds: &[Var]) -> Var {
        let arena = self.emit.arena;
        let colours = super::colours_for(arena, seeds);
        let mut first = 0;
        for &seed in seeds {
            let ty = arena.type_of(seed);
            let marks = self.emit.alloc(Scalar::Int, ty.size(), false);
            self.emit.each(ty.size(), |emit, index| {
                let place = emit.prim(Prim::IntAdd, &[Atom::Int(first), index]);
                let colour = emit.load(colours, place);
                let mark = emit.prim(Prim::IntAdd, &[colour, Atom::Int(1)]);
                emit.store(Write::Init, marks, index, mark);
            });
            first += ty.size() as i64;
            if ty.is_memory() { _ = self.marks.insert(seed, marks) } else { self.seed(seed, marks, Atom::Int(0)) }
        }
        colours
    }

    /// Makes `var` 1 in the direction that an element is marked with, and 0 in the others.
    fn seed(&mut self, var: Var, marks: Var, index: Atom) {
        let mark = self.emit.load(marks, index);
        for direction in 0..self.directions {
            let chosen = self.emit.prim(Prim::IntCompare(Comparison::Eq), &[mark, Atom::Int(direction as i64 + 1)]);
            self.copies.insert((var, direction), self.emit.prim(Prim::Select, &[chosen, Atom::ONE, Atom::ZERO]));
        }
    }

    fn binding(&mut self, binding: &Binding<'a>) {
        let arena = self.emit.arena;
        self.emit.origin = binding.origin;
        let outs: Vec<Atom> = binding.outs.iter().map(|&out| out.into()).collect();
        if binding.op == Op::Load
            && let Some(&marks) = self.marks.get(&binding.subject())
        {
            self.seed(binding.out(), marks, binding.index());
        } else if matches!(binding.op, Op::Call(_) | Op::If) || binding.is_loop() {
            self.control(binding);
        } else if is_seeded(binding.args, &self.seeded) || is_seeded(&outs, &self.seeded) {
            for direction in 0..self.directions {
                let args: Vec<Atom> = binding.args.iter().map(|&arg| self.atom(arg, direction)).collect();
                let outs: Vec<Var> = binding.outs.iter().map(|&out| self.fresh(out, direction)).collect();
                self.emit.push(arena.binding(&outs, binding.op, &args, &[], binding.origin));
            }
        } else {
            self.emit.push(*binding);
        }
    }

    /// A call, a branch or a loop runs once, and passes each seeded value on for every direction.
    fn control(&mut self, binding: &Binding<'a>) {
        let arena = self.emit.arena;
        let carried = if matches!(binding.op, Op::For { .. } | Op::While) { binding.carried().outs } else { &[] };
        let (header, inits) = binding.args.split_at(binding.args.len() - carried.len());
        let args = [header, &self.spread(inits, carried)].concat();
        let mut blocks = Vec::new();
        for block in binding.blocks {
            let params = self.bind(block.params);
            self.emit.open();
            block.bindings.iter().for_each(|inner| self.binding(inner));
            let results = self.spread(block.results, binding.outs);
            blocks.push(self.emit.close(&params, &results));
        }
        let op = if let Op::Parallel(parallel) = binding.op {
            let each = |(&reduce, &out)| std::iter::repeat_n(reduce, self.count(out));
            let reductions: Vec<_> = parallel.reductions.iter().zip(binding.outs).flat_map(each).collect();
            Op::Parallel(Parallel { reductions: arena.slice(&reductions), ..parallel })
        } else {
            binding.op
        };
        let outs = self.bind(binding.outs);
        self.emit.push(arena.binding(&outs, op, &args, &blocks, binding.origin));
    }

    /// The products of one direction, as one array.
    fn row(&mut self, results: &[Atom], direction: usize) -> Var {
        let arena = self.emit.arena;
        if let &[Atom::Var(array)] = results
            && arena.type_of(array).is_memory()
            && self.seeded.contains(array)
        {
            return self.atom(array.into(), direction).var().expect("an array's copy is a variable");
        }
        let results: Vec<Atom> = results.iter().map(|&result| self.atom(result, direction)).collect();
        let row =
            self.emit.alloc(Scalar::Real, results.iter().map(|&result| arena.type_of(result).size()).sum(), false);
        super::emit_row(&mut self.emit, &results, row, Atom::Int(0));
        row
    }

    fn count(&self, var: Var) -> usize {
        if self.seeded.contains(var) { self.directions } else { 1 }
    }

    fn atom(&self, atom: Atom, direction: usize) -> Atom {
        atom.var().and_then(|var| self.copies.get(&(var, direction)).copied()).unwrap_or(atom)
    }

    fn fresh(&mut self, var: Var, direction: usize) -> Var {
        let copy = self.emit.arena.var_like(var);
        self.copies.insert((var, direction), copy.into());
        copy
    }

    /// Binders, with one for each direction in place of each that is seeded.
    fn bind(&mut self, vars: &[Var]) -> Vec<Var> {
        let each = |&var: &Var| match self.count(var) {
            1 => vec![var],
            count => (0..count).map(|direction| self.fresh(var, direction)).collect(),
        };
        vars.iter().flat_map(each).collect()
    }

    /// The values for what [`bind`](Self::bind) makes of `targets`.
    fn spread(&self, atoms: &[Atom], targets: &[Var]) -> Vec<Atom> {
        let each = |(&atom, &target)| (0..self.count(target)).map(move |direction| self.atom(atom, direction));
        atoms.iter().zip(targets).flat_map(each).collect()
    }
}
