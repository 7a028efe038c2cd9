//! The state of a sequential loop between two of its segments, and the way back through a segment from it.

use super::Context;
use super::saved::Saved;
use super::tape::Taped;
use crate::term::{Atom, Binding, Block, Emitter, Var};

pub(super) struct Snapshot<'a> {
    /// The scalars that it is given, and then the arrays that the loop reads and that may change.
    vars: Vec<Var>,
    saved: Vec<Saved<'a>>,
    /// The arrays that the loop only writes, which a second run leaves alone.
    done: Vec<Var>,
    pub bytes: f64,
}

impl<'a> Snapshot<'a> {
    /// That of a loop that uses no stack from outside, since one cannot be wound back.
    pub fn new(context: &Context<'a>, pair: &Binding<'a>, scalars: &[Var]) -> Option<Self> {
        let effects = pair.effects();
        if effects.writes.iter().any(|&memory| context.is_stack(memory)) {
            return None;
        }
        let arrays = effects.reads.iter().filter(|&array| context.unsettled.contains(array));
        let vars: Vec<Var> = scalars.iter().chain(arrays).copied().collect();
        Some(Self {
            saved: vars.iter().map(|&var| Saved::new(context, var, pair.origin)).collect(),
            done: effects.writes.into_iter().filter(|array| !vars.contains(array)).collect(),
            bytes: 8.0 * vars.iter().map(|&var| context.arena.type_of(var).size() as f64).sum::<f64>(),
            vars,
        })
    }

    pub fn stacks(&self) -> impl Iterator<Item = Binding<'a>> {
        self.saved.iter().map(|saved| saved.stack)
    }

    pub fn save(&self, emit: &mut Emitter<'a>) {
        self.saved.iter().for_each(|saved| emit.push(saved.save));
    }

    /// Takes the last state off the stacks, and from it runs `halves`: one segment with its tape, and then its map.
    pub fn pull_back(
        &self,
        context: &Context<'a>,
        emit: &mut Emitter<'a>,
        taped: &Taped<'a>,
        halves: Block<'a>,
    ) -> Vec<Atom> {
        self.saved.iter().flat_map(|saved| saved.restore.bindings).for_each(|&binding| emit.push(binding));
        let mut restored: Vec<Atom> = self.saved.iter().map(|saved| saved.restore.results[0]).collect();
        let mut params = self.vars.clone();
        // A restored array is a copy already, so its writes are undone in place.
        for &(array, copy) in &taped.copies {
            restored.extend(params.iter().position(|&param| param == array).map(|k| restored[k]));
            params.push(copy);
        }
        let bindings = [&taped.stacks[..], context.second_run(halves, &self.done).bindings].concat();
        emit.inline(context.arena.block(&params, &bindings, halves.results), &restored)
    }
}
