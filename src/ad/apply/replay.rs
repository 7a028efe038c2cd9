//! Trades a long tape for running the primal half again.

use super::snapshot::Snapshot;
use super::tape::Taped;
use super::{Code, Context, zip};
use crate::term::{Atom, Binding, Block, Emitter, Op, Origin, Prim, Pullback, Role, Type, Var};
use crate::tuning::Rewrite;

/// What takes the place of a pair, and the code that applies its map.
pub(super) type Halves<'a> = (Vec<Binding<'a>>, Code<'a>);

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
    pub(super) fn second_run(&self, block: Block<'a>, done: &[Var]) -> Block<'a> {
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
        let (arena, bytes) = (self.arena, taped.bytes);
        let (Op::For { .. }, &[Atom::Int(start), Atom::Int(end), ..]) = (pair.op, pair.args) else { return None };
        let pays = bytes > 8.0 * arena.tuning.cached_tape() && self.is_tape_slower(pair, bytes);
        if !(pays || bytes > self.tape_budget as f64) {
            return None;
        }
        let (backward, results) = (taped.backward.0, taped.backward.1.clone());
        let fresh = |atoms: &[Atom]| atoms.iter().map(|&atom| arena.var_like(atom)).collect::<Vec<Var>>();
        let (state, cotangents) = (fresh(pair.carried().inits), fresh(backward.carried().inits));
        let snapshot = Snapshot::new(self, pair, &state)?;
        let segments =
            Segments::new(start, end, snapshot.bytes, bytes, self.tape_budget as f64, arena.tuning.cached_tape());
        arena.fired(Rewrite::Checkpoint);
        arena.remark(pair, Pullback::Checkpointed);

        let plain = self.plain(pair)?;
        let forward = segments.around(self, &plain, &state, |emit, range| {
            snapshot.save(emit);
            emit.inline(Block { results: self.atoms(plain.outs), ..self.over(&[plain], range, &[&state]) }, &[])
        });
        let backward = segments.around(self, &backward, &cotangents, |emit, range| {
            let halves = self.over(&[taped.forward, backward], range, &[&state, &cotangents]);
            snapshot.pull_back(self, emit, taped, Block { results: arena.slice(&results), ..halves })
        });
        Some((snapshot.stacks().chain([forward]).collect(), (vec![backward], results)))
    }

    /// Whether a sequential loop's tape, once it has left the cache, takes longer than running the loop again.
    pub(super) fn is_tape_slower(&self, pair: &Binding, tape_bytes: f64) -> bool {
        let is_wide = |inner: &Binding| {
            matches!(inner.op, Op::Parallel(_)) && self.ranges.trips(inner) >= self.arena.tuning.wide_trips
        };
        pair.body().bindings.iter().any(is_wide) && self.is_light(pair, tape_bytes)
    }

    pub(super) fn atoms(&self, vars: &[Var]) -> &'a [Atom] {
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
        let args = [&[Atom::Int(0), Atom::Int(count)], inner.carried().inits].concat();
        context.arena.binding(inner.outs, inner.op, &args, &[body], inner.origin)
    }
}
