//! Checkpoints a `while` loop, whose trips are not known until it ends.
//!
//! ```text
//! while c { B }    ↦    while c and the tape has room { B, taped };  while c { save;  while c, for a segment { B } }
//! ```
//!
//! A short loop never leaves the first part, and repeats nothing. Each segment of a long one is longer than the last by
//! as many trips as take a state's worth of tape, so states and tape both grow with the square root of the whole.

use super::Context;
use super::replay::Halves;
use super::snapshot::Snapshot;
use super::tape::Taped;
use crate::term::{Atom, Binding, Block, Comparison, Emitter, Op, Prim, Pullback, Type, Var};
use crate::tuning::Rewrite;

impl<'a> Context<'a> {
    /// This triples the loop's code, so one within another is left alone unless its trips are heavy.
    pub(super) fn checkpoint_while(
        &self,
        pair: &Binding<'a>,
        taped: &Taped<'a>,
        is_outermost: bool,
    ) -> Option<Halves<'a>> {
        let (arena, budget, cached) = (self.arena, self.tape_budget as f64, self.arena.tuning.cached_tape());
        let trip_bytes = taped.bytes / self.ranges.trips(pair);
        if pair.op != Op::While
            || trip_bytes == 0.0
            || !(is_outermost || trip_bytes * arena.tuning.inner_while_trips > budget)
        {
            return None;
        }
        let (plain, backward) = (self.plain(pair)?, taped.backward.0);
        let fresh = |atoms: &[Atom]| atoms.iter().map(|&atom| arena.var_like(atom)).collect::<Vec<Var>>();
        // How many trips have run, and then what the loop carries.
        let progress = [vec![arena.var(Type::INT)], fresh(pair.carried().inits)].concat();
        let snapshot = Snapshot::new(self, pair, &progress)?;
        arena.fired(Rewrite::CheckpointWhile);
        arena.remark(pair, Pullback::Checkpointed);

        let trips_in = |bytes: f64| Atom::Int(((bytes / trip_bytes) as i64).max(1));
        let room = if self.is_tape_slower(pair, taped.bytes) { (budget / 2.0).min(8.0 * cached) } else { budget / 2.0 };
        let length = |emit: &mut Emitter, segment: Var| {
            let growth = emit.prim(Prim::IntMul, &[segment.into(), trips_in(snapshot.bytes)]);
            emit.prim(Prim::IntAdd, &[growth, trips_in(room.min(cached) / 8.0)])
        };
        let mut emit = Emitter::new(arena);
        emit.origin = pair.origin;

        taped.stacks.iter().copied().chain(snapshot.stacks()).for_each(|stack| emit.push(stack));
        let start = [&[pair.condition(), Atom::Int(0)], pair.carried().inits].concat();
        let after_tape = stretch(&mut emit, &taped.forward, &start, trips_in(room));
        taped.copies.iter().for_each(|&(array, copy)| emit.copy_as(array, copy));
        let (segment, segments) = (arena.var(Type::INT), arena.var(Type::INT));
        let resumed = [&[Atom::Bool(true)], self.atoms(&progress)].concat();
        emit.open();
        snapshot.save(&mut emit);
        let trips = length(&mut emit, segment);
        let after_segment = stretch(&mut emit, &plain, &resumed, trips);
        let body = emit.close(&[&[segment], &progress[..]].concat(), &after_segment);
        emit.push(arena.binding(&[&[segments], plain.outs].concat(), Op::While, &after_tape, &[body], pair.origin));
        let forward = emit.close(&[], &[]).bindings.to_vec();

        let (segment, cotangents) = (arena.var(Type::INT), fresh(backward.carried().inits));
        let trips = length(&mut emit, segment);
        let end = stretch(&mut emit, &taped.forward, &resumed, trips)[1];
        let pulled = self.map_over(&mut emit, &backward, [progress[0].into(), end], self.atoms(&cotangents));
        let halves = emit.close(&[], &pulled);
        emit.origin = backward.origin;
        let pulled = snapshot.pull_back(self, &mut emit, taped, halves);
        let body = emit.close(&[&[segment], &cotangents[..]].concat(), &pulled);
        let args = [&[Atom::Int(0), segments.into()], backward.carried().inits].concat();
        let pulled = emit.bind(&pulled, backward.op, &args, &[body]);
        let results = self.map_over(&mut emit, &backward, [Atom::Int(0), after_tape[1]], &pulled);
        Some((forward, (emit.close(&[], &[]).bindings.to_vec(), results)))
    }

    /// A copy of a loop's backward half, over some of its trips.
    fn map_over(
        &self,
        emit: &mut Emitter<'a>,
        backward: &Binding<'a>,
        range: [Atom; 2],
        cotangents: &[Atom],
    ) -> Vec<Atom> {
        let part = Binding { args: self.arena.slice(&[&range, cotangents].concat()), ..*backward };
        emit.inline(Block { results: self.atoms(part.outs), ..self.arena.block(&[], &[part], &[]) }, &[])
    }
}

/// Runs a copy of `whole` for at most `most` more trips. `from` and the result are each the loop's condition, the
/// number of its trips so far, and what it carries.
fn stretch<'a>(emit: &mut Emitter<'a>, whole: &Binding<'a>, from: &[Atom], most: Atom) -> Vec<Atom> {
    let &[condition, done, ref carried @ ..] = from else { unreachable!("a condition and a count come first") };
    let inits = [&[condition], carried].concat();
    let params: Vec<Var> = [done].iter().chain(&inits).map(|&atom| emit.arena.var_like(atom)).collect();
    emit.open();
    let [counter, _condition, state @ ..] = &params[..] else { unreachable!("it has a counter and a condition") };
    let trip = emit.prim(Prim::IntAdd, &[done, (*counter).into()]);
    let args: Vec<Atom> = [trip].into_iter().chain(state.iter().map(|&param| param.into())).collect();
    let nexts = emit.inline(whole.body(), &args);
    let count = emit.prim(Prim::IntAdd, &[(*counter).into(), Atom::Int(1)]);
    let has_room = emit.prim(Prim::IntCompare(Comparison::Lt), &[count, most]);
    let goes_on = emit.prim(Prim::And, &[nexts[0], has_room]);
    let body = emit.close(&params, &[&[goes_on], &nexts[..]].concat());
    let outs = emit.bind(&[&[done], &inits[..]].concat(), Op::While, &[&[condition], &inits[..]].concat(), &[body]);
    let [trips, condition, carried @ ..] = &outs[..] else { unreachable!("it gives its trips and its condition") };
    [&[*condition, emit.prim(Prim::IntAdd, &[done, *trips])], carried].concat()
}
