//! Runs a pair's transposed map after the whole of its primal half, with a stack for each residual.

use super::fuse::Applied;
use super::saved::Saved;
use super::undo::{changed_in, overwritten, undoable_arrays};
use super::{Context, Extra, Site, map_of};
use crate::ad::deeper;
use crate::term::{Atom, Binding, Block, Emitter, Op, Origin, Role, Type, Var, Write};
use crate::tuning::Rewrite;
use hashbrown::{HashMap, HashSet};

pub(super) struct Taped<'a> {
    /// Creates the stacks.
    pub stacks: Vec<Binding<'a>>,
    pub forward: Binding<'a>,
    /// The outer arrays whose writes are undone, each with the copy that the backward half does that to.
    pub copies: Vec<(Var, Var)>,
    pub backward: Applied<'a>,
    /// Estimated.
    pub bytes: f64,
}

impl<'a> Taped<'a> {
    /// All that takes the place of the pair.
    pub fn forward_half(&self, context: &Context<'a>) -> Vec<Binding<'a>> {
        let mut emit = Emitter::new(context.arena);
        emit.origin = self.forward.origin;
        self.stacks.iter().chain([&self.forward]).for_each(|&binding| emit.push(binding));
        self.copies.iter().for_each(|&(array, copy)| emit.copy_as(array, copy));
        emit.close(&[], &[]).bindings.to_vec()
    }
}

/// Undoes the writes to arrays if that makes the tape shorter.
pub(super) fn tape<'a>(context: &Context<'a>, pair: &'a Binding<'a>, args: &[Atom], origin: Origin) -> Taped<'a> {
    let undoing = |undone: &[Var]| shortest(context, pair, args, origin, undone);
    let (plain, candidates) = (undoing(&[]).taped, undoable_arrays(context, pair));
    if candidates.is_empty() {
        return plain;
    }
    let Attempt { taped, reloaded, .. } = undoing(&candidates);
    let useful: Vec<Var> = candidates.iter().copied().filter(|array| reloaded.contains(array)).collect();
    let undone = if useful == candidates { taped } else { undoing(&useful).taped };
    if undone.bytes >= plain.bytes {
        return plain;
    }
    context.arena.fired(Rewrite::Undo);
    undone
}

struct Attempt<'a> {
    taped: Taped<'a>,
    residuals: HashSet<Var>,
    /// The arrays that the backward half loads from.
    reloaded: HashSet<Var>,
}

/// A first attempt shows which residuals are wanted, and a second recomputes those that follow from the rest. For a
/// long tape, a third counts a loop's state among the rest, since all else follows from that.
fn shortest<'a>(
    context: &Context<'a>,
    pair: &'a Binding<'a>,
    args: &[Atom],
    origin: Origin,
    undone: &[Var],
) -> Attempt<'a> {
    let attempt = |kept: &HashSet<Var>, budget| {
        let (frames, owners, stacks, saves, overwrites, copies, reloaded) = Default::default();
        let mut tape =
            Tape { context, kept, budget, undone, frames, owners, stacks, saves, overwrites, copies, reloaded };
        let backward = tape.backward(pair, args, origin);
        let forward = context.primal_half(pair, &tape);
        let Tape { stacks, saves, copies, reloaded, .. } = tape;
        let copied: f64 = copies.iter().map(|&(array, _)| context.arena.type_of(array).size() as f64).sum();
        let pushed = context.ranges.total(&forward, &|binding| f64::from(binding.op == Op::Push));
        let taped = Taped { forward, stacks, copies, backward, bytes: 8.0 * (pushed + copied) };
        Attempt { taped, residuals: saves.into_keys().collect(), reloaded }
    };
    let tuning = &context.arena.tuning;
    let first = attempt(&HashSet::new(), tuning.recomputed_work);
    if first.taped.bytes <= tuning.cached_tape() {
        return if first.residuals.len() > 1 { attempt(&first.residuals, tuning.recomputed_work) } else { first };
    }
    let mut kept = first.residuals;
    let second = attempt(&kept, tuning.recomputed_work_uncached);
    pair.walk(&mut |inner| kept.extend(if inner.is_loop() { inner.carried().params } else { &[] }));
    let third = attempt(&kept, tuning.recomputed_work_uncached);
    if third.taped.bytes < second.taped.bytes { third } else { second }
}

/// The backward half of one block.
struct Frame<'a> {
    code: Vec<Binding<'a>>,
    /// The block's primal variables that are at hand.
    restored: HashMap<Var, Atom>,
    /// The primal bindings whose writes are still to be undone, and the arrays that the block writes at all.
    ahead: &'a [Binding<'a>],
    changed: Vec<Var>,
    trips: f64,
    origin: Origin,
}

struct Tape<'c, 'a> {
    context: &'c Context<'a>,
    /// The residuals that a recomputation may count on, and what it may cost.
    kept: &'c HashSet<Var>,
    budget: f64,
    /// The arrays whose writes are undone.
    undone: &'c [Var],
    frames: Vec<Frame<'a>>,
    /// The frame of the block that binds each variable. The others are still in scope.
    owners: HashMap<Var, usize>,
    stacks: Vec<Binding<'a>>,
    /// What the forward half does to save each residual.
    saves: HashMap<Var, Binding<'a>>,
    /// By store, what the forward half does to save the element before it.
    overwrites: HashMap<*const Binding<'a>, [Binding<'a>; 2]>,
    copies: Vec<(Var, Var)>,
    reloaded: HashSet<Var>,
}

impl<'a> Tape<'_, 'a> {
    fn backward(&mut self, pair: &'a Binding<'a>, args: &[Atom], origin: Origin) -> Applied<'a> {
        let control = match pair.op {
            Op::While => vec![Atom::Int(0), pair.trip_count().into()],
            Op::If => vec![pair.condition()],
            _ => pair.range().to_vec(),
        };
        let control: Vec<Atom> = control.into_iter().map(|atom| self.restore(atom, 0)).collect();
        let context = self.context;
        context.reverse(pair, &control, args, origin, |block: Block<'a>, index, args| {
            let bound = block.bindings.iter().flat_map(|binding| binding.outs).chain(block.params);
            self.owners.extend(bound.map(|&var| (var, self.frames.len())));
            let restored = block.params.iter().copied().zip(index.map(Atom::Var)).collect();
            let (ahead, trips) = (block.bindings, context.ranges.trips(pair));
            let changed = if self.undone.is_empty() { Vec::new() } else { changed_in(block) };
            self.frames.push(Frame { code: Vec::new(), restored, ahead, changed, trips, origin });
            let results = self.apply(map_of(block), args, origin);
            self.undo_back_to(None);
            (self.frames.pop().expect("it was just pushed").code, results)
        })
    }

    /// Undoes the stores of the innermost block that come after one of its pairs, or all that are left.
    fn undo_back_to(&mut self, pair: Option<&Binding>) {
        let (arena, innermost) = (self.context.arena, self.frames.len() - 1);
        while let Some(store) = self.frames[innermost].ahead.split_off_last() {
            if pair.is_some_and(|pair| pair.outs == store.outs) {
                return;
            }
            let Some(array) = overwritten(store).filter(|array| self.undone.contains(array)) else { continue };
            let (old, origin) = (arena.var_like(store.stored()), self.frames[innermost].origin);
            let saved = Saved::new(self.context, old, origin);
            let load = arena.binding(&[old], Op::Load, &[array.into(), store.index()], &[], saved.save.origin);
            self.stacks.push(saved.stack);
            self.overwrites.insert(store, [load, saved.save]);
            let args = [self.restore(array.into(), 0), self.restore(store.index(), 0), saved.restore.results[0]];
            let undo = arena.binding(&[], Op::Store(Write::Replace), &args, &[], origin);
            self.frames[innermost].code.extend(saved.restore.bindings.iter().chain([&undo]));
        }
    }

    /// What stands in the backward half for a variable from outside the pair.
    fn outer(&mut self, var: Var) -> Var {
        if !self.undone.contains(&var) {
            return var;
        }
        self.copies.iter().find(|copy| copy.0 == var).map(|copy| copy.1).unwrap_or_else(|| {
            let copy = self.context.arena.var_like(var);
            self.copies.push((var, copy));
            copy
        })
    }

    /// The frame that has yet to restore this atom, if any does.
    fn missing(&self, atom: Atom) -> Option<(Var, usize)> {
        let (var, &owner) = atom.var().and_then(|var| Some((var, self.owners.get(&var)?)))?;
        (!self.frames[owner].restored.contains_key(&var)).then_some((var, owner))
    }

    fn restore(&mut self, atom: Atom, depth: usize) -> Atom {
        let Atom::Var(var) = atom else { return atom };
        let Some(&owner) = self.owners.get(&var) else { return self.outer(var).into() };
        if let Some(&copy) = self.frames[owner].restored.get(&var) {
            return copy;
        }
        let depth = if self.kept.contains(&var) { 0 } else { depth };
        let copy = match self.context.definitions.get(var) {
            Some(definition) if self.is_index_arithmetic(definition, depth) || self.is_cheap(atom, depth, &mut 0.0) => {
                self.recompute(definition, owner, depth)
            }
            _ => self.save(var, owner),
        };
        self.frames[owner].restored.insert(var, copy);
        copy
    }

    /// Indices are worth recomputing even from a residual: it is likely shared, and their pattern stays visible.
    fn is_index_arithmetic(&self, definition: &Binding, depth: usize) -> bool {
        let is_int = |&atom: &Atom| self.context.arena.type_of(atom) == Type::INT;
        matches!(definition.op, Op::Prim(_))
            && definition.args.iter().all(is_int)
            && depth < self.context.arena.tuning.recomputed_depth
    }

    /// Whether the atom can be had with no new residual. `spent` adds up the cost.
    fn is_cheap(&self, atom: Atom, depth: usize, spent: &mut f64) -> bool {
        let Some((var, owner)) = self.missing(atom) else { return true };
        let Some(definition) =
            self.context.definitions.get(var).filter(|_| depth < self.context.arena.tuning.recomputed_depth)
        else {
            return false;
        };
        let is_outer = |arg: &Atom| arg.var().and_then(|var| self.owners.get(&var)).is_none_or(|&other| other < owner);
        match definition.op {
            // It will move out of the loop, and its operands are saved less often than it would be.
            Op::Prim(_) if definition.args.iter().all(is_outer) && self.frames[owner].trips > 1.0 => true,
            Op::Prim(prim) => {
                *spent += if prim.is_flop() { prim.cost() } else { 0.125 };
                let is_kept = |arg: Atom| arg.var().is_some_and(|var| self.kept.contains(&var));
                *spent <= self.budget
                    && definition.args.iter().all(|&arg| is_kept(arg) || self.is_cheap(arg, depth + 1, spent))
            }
            Op::Load => {
                self.can_reload(definition.subject(), owner) && self.is_cheap(definition.index(), depth + 1, spent)
            }
            _ => false,
        }
    }

    /// Whether an array has its elements back, or keeps them and is at hand or has fewer of them than the loads in
    /// frame `reader`.
    fn can_reload(&self, array: Var, reader: usize) -> bool {
        if self.undone.contains(&array) {
            return !self.frames[reader].changed.contains(&array);
        }
        let worth_saving = |(_, owner): (Var, usize)| {
            let loads: f64 = self.frames[owner + 1..=reader].iter().map(|frame| frame.trips).product();
            loads >= 2.0 * self.context.arena.type_of(array).size() as f64
        };
        !self.context.unsettled.contains(&array) && self.missing(array.into()).is_none_or(worth_saving)
    }

    fn recompute(&mut self, definition: &Binding<'a>, owner: usize, depth: usize) -> Atom {
        let arena = self.context.arena;
        let args: Vec<Atom> = deeper(|| definition.args.iter().map(|&arg| self.restore(arg, depth + 1)).collect());
        arena.fired(Rewrite::Recompute);
        self.reloaded.extend((definition.op == Op::Load).then(|| definition.subject()));
        let copy = arena.var_like(definition.out());
        let origin = Origin { role: Role::Overhead, ..definition.origin };
        self.frames[owner].code.push(arena.binding(&[copy], definition.op, &args, &[], origin));
        copy.into()
    }

    fn save(&mut self, var: Var, owner: usize) -> Atom {
        let frame = &mut self.frames[owner];
        let saved = Saved::new(self.context, var, frame.origin);
        self.stacks.push(saved.stack);
        self.saves.insert(var, saved.save);
        frame.code.extend(saved.restore.bindings);
        saved.restore.results[0]
    }
}

impl<'a> Site<'a> for Tape<'_, 'a> {
    fn context(&self) -> &Context<'a> {
        self.context
    }

    fn capture(&mut self, var: Var) -> Atom {
        self.restore(var.into(), 0)
    }

    fn push(&mut self, binding: Binding<'a>) {
        self.frames.last_mut().expect("maps apply within a frame").code.push(binding);
    }

    fn apply_pair(&mut self, pair: &'a Binding<'a>, args: &[Atom], origin: Origin) -> Vec<Atom> {
        self.undo_back_to(Some(pair));
        let (backward, results) = self.backward(pair, args, origin);
        self.push(backward);
        results
    }
}

/// A scalar is saved at once, which frees its register; an array when it has been filled.
impl<'a> Extra<'a> for Tape<'_, 'a> {
    fn before(&self, binding: &Binding<'a>, bindings: &mut Vec<Binding<'a>>) {
        bindings.extend(self.overwrites.get(&std::ptr::from_ref(binding)).into_iter().flatten());
    }

    fn after(&self, var: Var, bindings: &mut Vec<Binding<'a>>) {
        bindings.extend(self.saves.get(&var).filter(|save| save.op == Op::Push));
    }

    fn at_end(&self, var: Var, bindings: &mut Vec<Binding<'a>>) {
        bindings.extend(self.saves.get(&var).filter(|save| save.op != Op::Push));
    }
}
