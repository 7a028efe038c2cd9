//! Trades a long tape for running the primal half again.

use super::saved::Saved;
use super::tape::Taped;
use super::{Code, Context, zip};
use crate::term::{Atom, Binding, Block, Emitter, Op, Origin, Prim, Pullback, Role, Type, Var};
use crate::tuning::Rewrite;

/// What takes the place of a pair, and the code that applies its map.
type Halves<'a> = (Vec<Binding<'a>>, Code<'a>);

impl<'a> Context<'a> {
    /// Whether running a pair again, in lanes, takes less time than a tape of this size takes to reach memory.
    fn is_light(&self, pair: &Binding, tape_bytes: f64) -> bool {
        self.ranges.work(pair) < self.arena.tuning.work_per_residual * tape_bytes / 8.0
    }

    /// Runs a parallel loop once with no tape, and again zipped when its cotangents are known, if that is cheaper.
    pub(super) fn replay(
        &self,
        pair: &Binding<'a>,
        taped: &Taped,
        args: &[Atom],
        origin: Origin,
    ) -> Option<Halves<'a>> {
        let (bytes, effects) = (taped.bytes, pair.effects());
        let pays = bytes > self.arena.tuning.cached_tape() && self.is_light(pair, bytes);
        let can_repeat = !effects.reads.iter().any(|array| self.unsettled.contains(array))
            && !effects.writes.iter().any(|&memory| self.is_stack(memory));
        if !(can_repeat && (pays || bytes > self.tape_budget as f64)) {
            return None;
        }
        self.arena.fired(Rewrite::Replay);
        self.arena.remark(pair, Pullback::Replayed);
        let (fused, results) = self.fuse(pair, args, origin, |block, args| zip::scope(self, block, args, false));
        let mut emit = Emitter::new(self.arena);
        let results = emit.inline(self.second_run(self.arena.block(&[], &[fused], &results), &effects.writes), &[]);
        Some((vec![self.plain(pair)?], (emit.close(&[], &[]).bindings.to_vec(), results)))
    }

    /// Code whose primal work has been done before: it counts as overhead, and neither checks nor writes `done` again.
    fn second_run(&self, block: Block<'a>, done: &[Var]) -> Block<'a> {
        block.rewrite(self.arena, &mut |binding, code| match binding.op {
            Op::Check(check) if check.is_advisory() && binding.origin.role == Role::Tangent => code.push(binding),
            Op::Check(_) => {}
            Op::Store(_) | Op::Operation(_) if done.contains(&binding.subject()) => {}
            _ if binding.origin.role == Role::Tangent => code.push(binding),
            _ => code.push(Binding { origin: Origin { role: Role::Overhead, ..binding.origin }, ..binding }),
        })
    }

    /// Cuts a sequential loop whose tape is over budget, or slower than its work, into segments, and saves only
    /// the state at the start of each.
    /// Going backwards, each segment runs again with a tape, and then its map: the same operations in the same order.
    pub(super) fn checkpoint(&self, pair: &Binding<'a>, taped: &Taped<'a>) -> Option<Halves<'a>> {
        let (arena, bytes, effects) = (self.arena, taped.bytes, pair.effects());
        let (Op::For { .. }, &[Atom::Int(start), Atom::Int(end), ..]) = (pair.op, pair.args) else { return None };
        let is_wide = |inner: &Binding| {
            matches!(inner.op, Op::Parallel(_)) && self.ranges.trips(inner) >= arena.tuning.wide_trips
        };
        let pays = bytes > 8.0 * self.arena.tuning.cached_tape()
            && pair.blocks[0].bindings.iter().any(is_wide)
            && self.is_light(pair, bytes);
        if !(pays || bytes > self.tape_budget as f64) || effects.writes.iter().any(|&memory| self.is_stack(memory)) {
            return None;
        }
        let (backward, results) = (taped.backward.0, taped.backward.1.clone());
        let fresh = |atoms: &[Atom]| atoms.iter().map(|&atom| arena.var_like(atom)).collect::<Vec<Var>>();
        let (state, cotangents) = (fresh(&pair.args[2..]), fresh(&backward.args[2..]));
        let arrays: Vec<Var> = effects.reads.iter().copied().filter(|array| self.unsettled.contains(array)).collect();
        let saved: Vec<Saved> = state.iter().chain(&arrays).map(|&var| Saved::new(self, var, pair.origin)).collect();
        let state_bytes = 8.0 * state.iter().chain(&arrays).map(|&var| arena.type_of(var).size() as f64).sum::<f64>();
        let segments =
            Segments::new(start, end, state_bytes, bytes, self.tape_budget as f64, arena.tuning.cached_tape());
        arena.fired(Rewrite::Checkpoint);
        arena.remark(pair, Pullback::Checkpointed);

        let plain = self.plain(pair)?;
        let forward = segments.around(self, &plain, &state, |emit, range| {
            saved.iter().for_each(|saved| emit.push(saved.save));
            emit.inline(Block { results: self.atoms(plain.outs), ..self.over(&[plain], range, &[&state]) }, &[])
        });
        let backward = segments.around(self, &backward, &cotangents, |emit, range| {
            saved.iter().flat_map(|saved| saved.restore.bindings).for_each(|&binding| emit.push(binding));
            let mut restored: Vec<Atom> = saved.iter().map(|saved| saved.restore.results[0]).collect();
            let mut params = [&state[..], &arrays].concat();
            // A restored array is a copy already, so its writes are undone in place.
            for &(array, copy) in &taped.copies {
                restored.extend(params.iter().position(|&param| param == array).map(|k| restored[k]));
                params.push(copy);
            }
            let done: Vec<Var> = effects.writes.iter().copied().filter(|array| !arrays.contains(array)).collect();
            let loops = self.over(&[taped.forward, backward], range, &[&state, &cotangents]);
            let bindings = [&taped.stacks[..], self.second_run(loops, &done).bindings].concat();
            emit.inline(arena.block(&params, &bindings, &results), &restored)
        });
        Some((saved.iter().map(|saved| saved.stack).chain([forward]).collect(), (vec![backward], results)))
    }

    fn atoms(&self, vars: &[Var]) -> &'a [Atom] {
        self.arena.slice(&vars.iter().map(|&var| var.into()).collect::<Vec<Atom>>())
    }

    /// A block of sequential loops, each over another range and from another state.
    fn over(&self, loops: &[Binding<'a>], range: [Atom; 2], states: &[&[Var]]) -> Block<'a> {
        let restart = |(each, state): (&Binding<'a>, &&[Var])| Binding {
            args: self.arena.slice(&[&range, self.atoms(state)].concat()),
            ..*each
        };
        self.arena.block(&[], &loops.iter().zip(states).map(restart).collect::<Vec<_>>(), &[])
    }
}

struct Segments {
    start: i64,
    end: i64,
    length: i64,
}

impl Segments {
    /// The length at which the saved states and one segment's tape take the least memory together; or shorter, where
    /// half the budget has room for the states, so that the tape stays in the cache.
    fn new(start: i64, end: i64, state: f64, tape: f64, budget: f64, cached_tape: f64) -> Self {
        let trips = end.saturating_sub(start).max(1);
        let (smallest, cached, affordable) = ((state / tape).sqrt(), cached_tape / 8.0 / tape, 2.0 * state / budget);
        let length = (trips as f64 * smallest.min(cached.max(affordable).max(8.0 * state / tape))).ceil() as i64;
        Self { start, end, length: length.clamp(1, trips) }
    }

    /// A loop over the segments, with the outputs, the direction and the first state of `inner`.
    fn around<'a>(
        &self,
        context: &Context<'a>,
        inner: &Binding<'a>,
        state: &[Var],
        body: impl FnOnce(&mut Emitter<'a>, [Atom; 2]) -> Vec<Atom>,
    ) -> Binding<'a> {
        let mut emit = Emitter::new(context.arena);
        emit.origin = inner.origin;
        let segment = context.arena.var(Type::INT);
        let offset = emit.prim(Prim::IntMul, &[segment.into(), Atom::Int(self.length)]);
        let first = emit.prim(Prim::IntAdd, &[offset, Atom::Int(self.start)]);
        let full = emit.prim(Prim::IntAdd, &[first, Atom::Int(self.length)]);
        let end = emit.prim(Prim::IntMin, &[full, Atom::Int(self.end)]);
        let results = body(&mut emit, [first, end]);
        let body = emit.close(&[&[segment], state].concat(), &results);
        let count = (self.end.saturating_sub(self.start) - 1) / self.length + 1;
        let args = [&[Atom::Int(0), Atom::Int(count)], &inner.args[2..]].concat();
        context.arena.binding(inner.outs, inner.op, &args, &[body], inner.origin)
    }
}
