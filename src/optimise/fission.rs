//! Takes out of a long sequential loop the work that is not on its chain, to run in lanes.
//!
//! ```text
//! for t { s = f(s, g(t)); total += h(s) }
//!     ↦    for segment { a = [g(t) for t];  for t { s = f(s, a[t]); b[t] = s };  total += Σ_t h(b[t]) }
//! ```
//!
//! Segments keep the tables in the cache, and leave a sequential loop on the outside that can be checkpointed.

use crate::math::LANES;
use crate::term::{Arena, Atom, Binding, Block, Emitter, Function, Op, Prim, Ranges, Reduce, Scalar, Var, Write};
use hashbrown::HashMap;

/// The function with such loops split, unless it has none.
pub fn split_loops<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let mut changed = false;
    let split = outside_lanes(arena, function, &mut changed);
    changed.then_some(split)
}

fn outside_lanes<'a>(arena: &'a Arena, block: Block<'a>, changed: &mut bool) -> Block<'a> {
    block.edit(arena, |binding, code| {
        if let Op::Parallel(_) = binding.op {
            code.push(binding);
        } else if let Some(split) = Split::best(arena, binding) {
            *changed = true;
            code.push(split.segmented(arena));
        } else {
            code.push(binding.map_blocks(arena, |inner| outside_lanes(arena, inner, changed)));
        }
    })
}

/// Which of a segment's three loops a binding goes to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    /// It takes no flop and does not depend on the state, so each loop repeats it.
    Any,
    Before,
    Chain,
    After,
}

struct Split<'a> {
    whole: Binding<'a>,
    /// For each binding of the body, and for each variable that the body binds.
    phases: Vec<Phase>,
    homes: HashMap<Var, Phase>,
}

impl<'a> Split<'a> {
    fn best(arena: &Arena, whole: Binding<'a>) -> Option<Self> {
        let is_long = whole.op == Op::For { reversed: false } && whole.static_trips()? >= arena.tuning.split_trips;
        let ranges = (is_long && !whole.uses_stack(arena)).then(|| Ranges::of_checked_loop(&whole))?;
        let work: Vec<f64> = whole.body().bindings.iter().map(|binding| ranges.work(binding)).collect();
        let total = Some(work.iter().sum::<f64>()).filter(|&total| total <= arena.tuning.heaviest_split_trip)?;
        let saving = |split: &Self| {
            let moved =
                work.iter().zip(&split.phases).filter(|(_, phase)| matches!(phase, Phase::Before | Phase::After));
            moved.map(|(work, _)| work).sum::<f64>() - arena.tuning.segment_table_work * split.crossing().len() as f64
        };
        let splits =
            [[true, true], [true, false], [false, true]].map(|[before, after]| Self::new(whole, before, after));
        splits
            .into_iter()
            .max_by(|a, b| saving(a).total_cmp(&saving(b)))
            .filter(|best| saving(best) > arena.tuning.least_split_saving * total)
    }

    /// Moves all that it can to the phases that are allowed.
    fn new(whole: Binding<'a>, has_before: bool, has_after: bool) -> Self {
        let (body, written) = (whole.body(), whole.effects().writes);
        let mut homes = HashMap::from([(body.counter(), Phase::Any)]);
        homes.extend(body.params[1..].iter().map(|&param| (param, Phase::Chain)));
        let (mut phases, mut movable) = (Vec::new(), Vec::new());
        for binding in body.bindings {
            let operands = binding.free_vars().into_iter().filter_map(|var| homes.get(&var).copied()).max();
            let can_move = is_pure(binding, |array| written.contains(&array) || homes.contains_key(&array));
            let phase = match operands.unwrap_or(Phase::Any) {
                Phase::Any if can_move && binding.is_free() => Phase::Any,
                Phase::Any | Phase::Before if can_move && has_before => Phase::Before,
                _ => Phase::Chain,
            };
            homes.extend(binding.outs.iter().map(|&out| (out, phase)));
            phases.push(phase);
            movable.push(can_move);
        }
        let mut split = Self { whole, phases, homes };
        if has_after {
            split.defer_totals(&movable);
        }
        split
    }

    /// Moves the variables that are only added to, with all that only they need, behind the chain.
    fn defer_totals(&mut self, movable: &[bool]) {
        let (body, carried) = (self.whole.body(), self.whole.carried());
        let mut needed = Vec::new();
        for (&param, &next) in carried.params.iter().zip(carried.nexts) {
            if is_total(body, param, next) {
                self.homes.insert(param, Phase::After);
            } else {
                needed.extend(next.var());
            }
        }
        for (k, binding) in body.bindings.iter().enumerate().rev() {
            if !movable[k] || binding.outs.iter().any(|out| needed.contains(out)) {
                needed.extend(binding.free_vars());
            } else if self.phases[k] != Phase::Any {
                self.phases[k] = Phase::After;
                self.homes.extend(binding.outs.iter().map(|&out| (out, Phase::After)));
            }
        }
    }

    fn bindings(&self, phase: Phase) -> impl Iterator<Item = Binding<'a>> {
        let placed = self.whole.body().bindings.iter().zip(&self.phases);
        placed.filter(move |&(_, &own)| own == phase).map(|(&binding, _)| binding)
    }

    /// The positions of the carried variables that live in this phase.
    fn carried_in(&self, phase: Phase) -> Vec<usize> {
        let params = self.whole.carried().params;
        (0..params.len()).filter(|&k| self.homes[&params[k]] == phase).collect()
    }

    /// The values that a phase takes from an earlier one.
    fn incoming(&self, phase: Phase) -> Vec<Var> {
        let nexts = self.carried_in(phase).into_iter().filter_map(|k| self.whole.carried().nexts[k].var());
        let used = self.bindings(phase).flat_map(|binding| binding.free_vars()).chain(nexts);
        distinct(used.filter(|var| self.homes.get(var).is_some_and(|&home| home != Phase::Any && home != phase)))
    }

    fn crossing(&self) -> Vec<Var> {
        distinct([Phase::Chain, Phase::After].into_iter().flat_map(|phase| self.incoming(phase)))
    }

    /// A checkpoint is at least a segment long, so segments grow with the square root of the whole, as checkpoints do.
    fn segmented(&self, arena: &'a Arena) -> Binding<'a> {
        let (whole, trips) = (self.whole, self.whole.static_trips().unwrap_or(1));
        let length =
            (16 * trips.isqrt() / LANES as i64 * LANES as i64).max(LANES as i64).min(arena.tuning.longest_segment);
        let (zero, count) = (Atom::Int(0), Atom::Int((trips - 1) / length + 1));
        let mut emit = Emitter::new(arena);
        emit.origin = whole.origin;
        let segment = emit.index(zero, count);
        let done = emit.prim(Prim::IntMul, &[segment.into(), Atom::Int(length)]);
        let left = emit.prim(Prim::IntSub, &[Atom::Int(trips), done]);
        let (first, end) =
            (emit.prim(Prim::IntAdd, &[done, whole.start()]), emit.prim(Prim::IntMin, &[left, Atom::Int(length)]));
        // The last segment may be short, and a tape that saves a table saves all of it.
        let mut table = |var: Var| {
            emit.alloc(arena.type_of(var).element().unwrap_or(Scalar::Real), length as usize, trips % length != 0)
        };
        let tables: Vec<(Var, Var)> = self.crossing().into_iter().map(|var| (var, table(var))).collect();

        let params: Vec<Var> = whole.carried().params.iter().map(|&param| arena.var_like(param)).collect();
        let mut state: Vec<Atom> = params.iter().map(|&param| param.into()).collect();
        emit.parallel(zero, end, self.body(arena, Phase::Before, first, &tables), &[]);
        let chained = self.carried_in(Phase::Chain);
        let inits: Vec<Atom> = chained.iter().map(|&k| state[k]).collect();
        let chain = self.body(arena, Phase::Chain, first, &tables);
        let ends = emit.bind(&inits, whole.op, &[&[zero, end], &inits[..]].concat(), &[chain]);
        chained.into_iter().zip(ends).for_each(|(k, end)| state[k] = end);
        let totals = self.carried_in(Phase::After);
        let terms = self.body(arena, Phase::After, first, &tables);
        let sums = emit.parallel(zero, end, terms, &vec![Reduce::Sum; totals.len()]);
        totals.into_iter().zip(sums).for_each(|(k, sum)| state[k] = emit.prim(Prim::Add, &[state[k], sum]));
        let body = emit.close(&[&[segment], &params[..]].concat(), &state);
        arena.binding(whole.outs, whole.op, &[&[zero, count], whole.carried().inits].concat(), &[body], whole.origin)
    }

    /// The body of one phase's loop over a segment that starts at trip `first`. A total starts from 0 in each trip.
    fn body(&self, arena: &'a Arena, phase: Phase, first: Atom, tables: &[(Var, Var)]) -> Block<'a> {
        let (old, carried, own) = (self.whole.body(), self.whole.carried(), self.carried_in(phase));
        let mut emit = Emitter::new(arena);
        emit.origin = self.whole.origin;
        let (place, incoming) = (arena.var_like(first), self.incoming(phase));
        for &(var, table) in tables.iter().filter(|(var, _)| incoming.contains(var)) {
            emit.push(arena.binding(&[var], Op::Load, &[table.into(), place.into()], &[], emit.origin));
        }
        self.bindings(Phase::Any).chain(self.bindings(phase)).for_each(|binding| emit.push(binding));
        for &(var, table) in tables.iter().filter(|(var, _)| self.homes[var] == phase) {
            emit.store(Write::Init, table, place.into(), var.into());
        }
        let inputs: Vec<Var> = [old.counter()].into_iter().chain(own.iter().map(|&k| carried.params[k])).collect();
        let trip = emit.close(&inputs, &own.iter().map(|&k| carried.nexts[k]).collect::<Vec<_>>());

        let fresh = inputs[1..].iter().filter(|_| phase == Phase::Chain).map(|&param| arena.var_like(param));
        let params: Vec<Var> = [place].into_iter().chain(fresh).collect();
        let mut args: Vec<Atom> = params.iter().map(|&param| param.into()).collect();
        args[0] = emit.prim(Prim::IntAdd, &[first, place.into()]);
        args.resize(inputs.len(), Atom::ZERO);
        let results = emit.inline(trip, &args);
        emit.close(&params, &results)
    }
}

/// Whether a binding has no effect, cannot fail or hang, and reads no array that changes.
fn is_pure(binding: &Binding, changes: impl Fn(Var) -> bool) -> bool {
    let (effects, mut returns) = (binding.effects(), true);
    binding.walk(&mut |inner| returns &= !matches!(inner.op, Op::Check(_) | Op::While));
    let is_memory = matches!(binding.op, Op::Alloc { .. } | Op::Stack);
    returns && !is_memory && effects.writes.is_empty() && !effects.reads.into_iter().any(changes)
}

/// Whether `next` is `total` with some terms added or taken away, and nothing else looks at it meanwhile.
fn is_total(body: Block, mut total: Var, next: Atom) -> bool {
    loop {
        let returns = body.results.iter().filter(|&&result| result == total.into()).count();
        let mut users = body.bindings.iter().filter(|binding| binding.free_vars().contains(&total));
        let (user, None) = (users.next(), users.next()) else { return false };
        let Some(user) = user else { return next == total.into() && returns == 1 && !body.params.contains(&total) };
        let adds = match (user.op, user.args) {
            (Op::Prim(Prim::Add), &[a, b]) => a != b,
            (Op::Prim(Prim::Sub), &[_, b]) => b != total.into(),
            _ => false,
        };
        if !adds || returns > 0 {
            return false;
        }
        total = user.outs[0];
    }
}

fn distinct(vars: impl Iterator<Item = Var>) -> Vec<Var> {
    let mut vars: Vec<Var> = vars.collect();
    vars.sort_unstable();
    vars.dedup();
    vars
}
