//! Hoists work that an outer loop repeats though it varies in the inner ones, as a table by the inner indices.
//!
//! ```text
//! for i { for c { … exp(q[c]) … } }    ↦    t = [exp(q[c]) for c];  for i { for c { … t[c] … } }
//! ```
//!
//! Where the outer loop is a time step and the lanes will go across an inner one, a table has that index last. A matrix
//! that the lanes would read by rows is worth a table for this alone: it is transposed once, for all the steps.
//!
//! Only loops with constant ranges, under no branch, take part, so every entry is one that the program computed.

use crate::term::{
    Arena, Atom, Binding, Block, Emitter, Function, Op, Prim, Ranges, Scalar, Type, Var, Write, needed_for,
};
use hashbrown::{HashMap, HashSet};

/// The function with such tables, unless it has no use for one.
pub fn tabulate<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let has_nest = |outer: &Binding| outer.static_trips().is_some_and(|trips| trips >= arena.tuning.tabulated_repeats);
    let has_inner = |outer: &Binding| outer.body().bindings.iter().any(|inner| inner.static_trips().is_some());
    let mut is_nested = false;
    function.walk(&mut |outer| is_nested |= has_nest(outer) && has_inner(outer));
    if !is_nested {
        return None;
    }
    let (mut changed, mut time_steps) = (false, HashSet::new());
    find_time_steps(function, &mut time_steps);
    let ranges = Ranges::of_block(function);
    let tabulated = function.rewrite(arena, &mut |outer, code| {
        if !has_nest(&outer) || !has_inner(&outer) {
            return code.push(outer);
        }
        let mut nest = Nest::new(arena, &outer, &ranges, time_steps.contains(&outer.counter()));
        let body = nest.block(outer.body());
        changed |= !nest.tables.is_empty();
        code.extend(nest.tables);
        code.push(Binding { blocks: arena.slice(&[body]), ..outer });
    });
    changed.then_some(tabulated)
}

/// Adds the indices of the sequential loops that are outside every parallel one.
fn find_time_steps(block: Block, indices: &mut HashSet<Var>) {
    for binding in block.bindings.iter().filter(|binding| !matches!(binding.op, Op::Parallel(_))) {
        indices.extend(binding.is_loop().then(|| binding.counter()));
        binding.blocks.iter().for_each(|&inner| find_time_steps(inner, indices));
    }
}

/// A value that does not depend on the outer loop.
#[derive(Clone, Copy, Default)]
struct Steady {
    /// The inner loops that it does depend on, as bits by depth.
    loops: u64,
    /// An upper bound on what it takes to compute.
    work: f64,
    /// Whether it comes of a multiple of the first inner loop's index, as a row of a matrix does.
    is_strided: bool,
}

struct Nest<'n, 'a> {
    arena: &'a Arena,
    ranges: &'n Ranges,
    is_time_step: bool,
    /// What the outer loop binds or writes.
    changing: HashSet<Var>,
    steady: HashMap<Var, Steady>,
    /// The steady values that something unsteady uses.
    needed: HashSet<Var>,
    /// The open inner loops, and the steady bindings in scope.
    loops: Vec<Binding<'a>>,
    scope: Vec<Binding<'a>>,
    tables: Vec<Binding<'a>>,
}

impl<'n, 'a> Nest<'n, 'a> {
    fn new(arena: &'a Arena, outer: &Binding<'a>, ranges: &'n Ranges, is_time_step: bool) -> Self {
        let mut changing: HashSet<Var> = outer.effects().writes.into_iter().collect();
        outer.walk(&mut |b| changing.extend(b.outs.iter().chain(b.blocks.iter().flat_map(|block| block.params))));
        let (steady, needed, loops, scope, tables) = Default::default();
        let mut nest = Self { arena, ranges, is_time_step, changing, steady, needed, loops, scope, tables };
        nest.classify(&outer.body(), 0);
        nest
    }

    fn steadiness(&self, binding: &Binding) -> Option<Steady> {
        let is_pure = match binding.op {
            Op::Prim(_) | Op::Load => true,
            Op::Parallel(_) | Op::For { .. } => binding.effects().writes.is_empty() && !binding.has_opaque(),
            _ => false,
        };
        let work = if binding.op == Op::Load { 0.0 } else { self.ranges.work(binding) };
        let (own, scales) = (Steady { work, ..Steady::default() }, binding.op == Op::Prim(Prim::IntMul));
        let mut operands = is_pure.then(|| binding.free_vars())?.into_iter().filter(|var| self.changing.contains(var));
        operands.try_fold(own, |total, var| {
            let operand = self.steady.get(&var)?;
            let work = if self.arena.type_of(var) == Type::REAL { operand.work } else { 0.0 };
            let is_strided = total.is_strided || operand.is_strided || (scales && operand.loops & 1 == 1);
            Some(Steady { loops: total.loops | operand.loops, work: total.work + work, is_strided })
        })
    }

    fn classify(&mut self, block: &Block<'a>, depth: u32) {
        for binding in block.bindings {
            if let Some(steady) = self.steadiness(binding) {
                self.steady.extend(binding.outs.iter().map(|&out| (out, steady)));
            } else if binding.static_trips().is_some() && depth < u64::BITS {
                self.needed.extend(binding.args.iter().filter_map(|arg| arg.var()));
                self.steady.insert(binding.counter(), Steady { loops: 1 << depth, ..Steady::default() });
                self.classify(&binding.body(), depth + 1);
            } else {
                self.needed.extend(binding.free_vars());
            }
        }
        self.needed.extend(block.results.iter().filter_map(|result| result.var()));
    }

    fn block(&mut self, block: Block<'a>) -> Block<'a> {
        let (mut emit, in_scope) = (Emitter::new(self.arena), self.scope.len());
        for &binding in block.bindings {
            emit.origin = binding.origin;
            let steady = binding.outs.first().and_then(|out| self.steady.get(out)).copied();
            self.scope.extend(steady.map(|_| binding));
            match (steady, binding.outs) {
                (Some(steady), &[out]) if self.pays(out, steady) => {
                    let table = self.table(out, steady.loops, &binding);
                    let index = self.position(&mut emit, steady.loops);
                    emit.push(self.arena.binding(&[out], Op::Load, &[table.into(), index], &[], binding.origin));
                }
                (None, _) if binding.is_loop() && self.steady.contains_key(&binding.counter()) => {
                    self.loops.push(binding);
                    let body = self.block(binding.body());
                    self.loops.pop();
                    emit.push(Binding { blocks: self.arena.slice(&[body]), ..binding });
                }
                _ => emit.push(binding),
            }
        }
        self.scope.truncate(in_scope);
        emit.close(block.params, block.results)
    }

    fn chosen(&self, loops: u64) -> impl DoubleEndedIterator<Item = &Binding<'a>> {
        self.loops.iter().enumerate().filter(move |(depth, _)| loops >> depth & 1 == 1).map(|(_, inner)| inner)
    }

    fn size(&self, loops: u64) -> i64 {
        self.chosen(loops).filter_map(Binding::static_trips).fold(1, i64::saturating_mul)
    }

    fn pays(&self, out: Var, Steady { loops, work, is_strided }: Steady) -> bool {
        let is_wanted = self.needed.contains(&out) && self.arena.type_of(out) == Type::REAL;
        let saves_work = loops != 0
            && work >= self.arena.tuning.tabulated_work
            && self.size(loops) <= self.arena.tuning.largest_table;
        is_wanted && (saves_work || (is_strided && self.has_lanes(loops)))
    }

    /// Whether lanes are to go across the first of these loops.
    fn has_lanes(&self, loops: u64) -> bool {
        self.is_time_step
            && loops & 1 == 1
            && matches!(self.loops[0].op, Op::Parallel(_))
            && !self.loops[1..].iter().any(|inner| self.fills_row(inner))
            && self.size(1) >= self.arena.tuning.fewest_transposed_rows
            && self.size(loops) <= self.arena.tuning.largest_transposed
    }

    /// Such a loop has lanes of its own, which read the rows as they lie.
    fn fills_row(&self, each: &Binding) -> bool {
        let is_long = each.static_trips().is_some_and(|trips| trips >= self.arena.tuning.shortest_row);
        is_long && matches!(each.op, Op::Parallel(_)) && each.outs.is_empty()
    }

    fn position(&self, emit: &mut Emitter<'a>, loops: u64) -> Atom {
        let last = u64::from(self.has_lanes(loops));
        emit.position(self.chosen(loops & !last).chain(self.chosen(last)))
    }

    /// Emits the table before the outer loop.
    fn table(&mut self, out: Var, loops: u64, binding: &Binding) -> Var {
        let mut emit = Emitter::new(self.arena);
        emit.origin = binding.origin;
        let table = emit.alloc(Scalar::Real, self.size(loops) as usize, false);
        emit.open();
        needed_for([out], &self.scope).into_iter().for_each(|earlier| emit.push(earlier));
        let index = self.position(&mut emit, loops);
        emit.store(Write::Init, table, index, out.into());
        let entry = emit.close(&[], &[]);
        emit.nest(self.chosen(loops), entry);
        self.tables.extend(emit.close(&[], &[]).bindings);
        table
    }
}
