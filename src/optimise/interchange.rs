//! Moves a long sum down the columns of matrices to the outside of its nest.
//!
//! ```text
//! for a { for b { … Σ_i x[i, a] * y[i, b] … } }
//!     ↦    for i { for a { for b { t[a, b] += x[i, a] * y[i, b] } } };  for a { for b { … t[a, b] … } }
//! ```
//!
//! Each row is then read once, the rows fill the lanes and the cores, and `xᵀ y` becomes a register-blocked product.

use crate::term::{
    Arena, Atom, Binding, Block, Emitter, Function, IndexForm, Indexing, Op, Ranges, Reduce, Scalar, Type, Var, Write,
    needed_for,
};

/// The function with such sums moved, unless it has none.
pub fn interchange<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let mut has_nest = false;
    function.walk(&mut |outer| {
        has_nest |= trips(outer).is_some() && outer.body().bindings.iter().any(|inner| is_long(arena, inner))
    });
    let ranges = has_nest.then(|| Ranges::of_block(function))?;
    let (loops, scope, moved) = Default::default();
    let mut nest = Nest { arena, ranges, loops, scope, moved, changed: false };
    let interchanged = nest.outside(function);
    nest.changed.then_some(interchanged)
}

fn trips(binding: &Binding) -> Option<i64> {
    binding.static_trips().filter(|_| matches!(binding.op, Op::Parallel(_)))
}

fn is_long(arena: &Arena, binding: &Binding) -> bool {
    trips(binding).is_some_and(|trips| trips >= arena.tuning.fewest_rows)
}

struct Nest<'a> {
    arena: &'a Arena,
    ranges: Ranges,
    /// The open loops, and the bindings in scope within them.
    loops: Vec<Binding<'a>>,
    scope: Vec<Binding<'a>>,
    /// What goes before the nest.
    moved: Vec<Binding<'a>>,
    changed: bool,
}

impl<'a> Nest<'a> {
    /// A block outside every parallel loop.
    fn outside(&mut self, block: Block<'a>) -> Block<'a> {
        block.edit(self.arena, |binding, code| {
            let binding = if let Op::Parallel(_) = binding.op {
                self.within(binding)
            } else {
                binding.map_blocks(self.arena, |inner| self.outside(inner))
            };
            self.changed |= !self.moved.is_empty();
            code.extend(self.moved.drain(..).chain([binding]));
        })
    }

    fn within(&mut self, each: Binding<'a>) -> Binding<'a> {
        if trips(&each).is_none() {
            return each;
        }
        let in_scope = self.scope.len();
        self.loops.push(each);
        let body = each.body().edit(self.arena, |binding, code| {
            match self.operands(&binding) {
                Some(operands) => code.extend(self.move_out(&binding, &operands)),
                None => code.push(self.within(binding)),
            }
            self.scope.push(binding);
        });
        self.loops.pop();
        self.scope.truncate(in_scope);
        each.with_blocks(self.arena, &[body])
    }

    fn table_size(&self) -> i64 {
        self.loops.iter().filter_map(trips).fold(1, i64::saturating_mul)
    }

    /// What the nest computes for a sum, if the sum should move and can take that along.
    fn operands(&self, sum: &Binding<'a>) -> Option<Vec<Binding<'a>>> {
        let (rows, size) = (trips(sum).filter(|_| is_long(self.arena, sum))?, self.table_size());
        let pays =
            size <= if self.loops.len() > 1 {
                self.arena.tuning.interchanged_sums
            } else {
                rows / self.arena.tuning.rows_per_column
            } && sum.reductions().iter().all(|&reduce| reduce == Reduce::Sum)
                && sum.outs.iter().all(|&out| self.arena.type_of(out) == Type::REAL)
                && self.goes_down_columns(sum);
        let operands = pays.then(|| needed_for(sum.free_vars(), &self.scope))?;
        let written = self.loops[0].effects().writes;
        let is_settled = |each: &Binding| each.effects().reads.iter().all(|array| !written.contains(array));
        // The sum may count on a check that comes before it.
        let can_move = operands.iter().all(Binding::is_free)
            && operands.iter().chain([sum]).all(is_settled)
            && sum.effects().writes.is_empty()
            && !self.scope.iter().any(|each| matches!(each.op, Op::Check(_)));
        can_move.then_some(operands)
    }

    /// Whether the sum's index picks the row wherever it is used, and the nest picks a column somewhere.
    fn goes_down_columns(&self, sum: &Binding<'a>) -> bool {
        let accesses = Indexing::of(sum).accesses(&sum.body(), &self.ranges);
        let mut forms = accesses.iter().flat_map(|each| &each.forms).filter(|form| form.stride != 0);
        let travel = |&(var, scale): &(Var, i64)| {
            let values = self.ranges.of(var.into());
            (values.high as f64 - values.low as f64) * (scale as f64).abs()
        };
        let is_within_row =
            |form: &IndexForm| form.invariant.iter().map(travel).sum::<f64>() < (form.stride as f64).abs();
        forms.clone().all(is_within_row) && forms.any(|form| !form.invariant.is_empty())
    }

    /// Fills a table for each of the sum's results before the nest, and gives the code that reads them.
    fn move_out(&mut self, sum: &Binding<'a>, operands: &[Binding<'a>]) -> &'a [Binding<'a>] {
        let (arena, body) = (self.arena, sum.body());
        let mut emit = Emitter::new(arena);
        emit.origin = sum.origin;
        let size = self.table_size() as usize;
        let tables: Vec<Var> = sum.outs.iter().map(|_| emit.alloc(Scalar::Real, size, true)).collect();
        emit.open();
        operands.iter().chain(body.bindings).for_each(|&binding| emit.push(binding));
        let position = emit.position(&self.loops);
        tables.iter().zip(body.results).for_each(|(&table, &term)| emit.store(Write::Add, table, position, term));
        let additions = emit.close(&[], &[]);
        emit.nest([sum].into_iter().chain(&self.loops), additions);
        self.moved.extend(emit.close(&[], &[]).bindings);

        let position: Atom = emit.position(&self.loops);
        for (&out, table) in sum.outs.iter().zip(tables) {
            emit.push(arena.binding(&[out], Op::Load, &[table.into(), position], &[], sum.origin));
        }
        emit.close(&[], &[]).bindings
    }
}
