//! Runs a pair's transposed map after the whole of its primal half, with a stack for each residual.

use super::fuse::Applied;
use super::{Context, Extra, Site, map_of};
use crate::term::{Atom, Binding, Block, Emitter, Op, Origin, Parallel, Role, Scalar, Type, Var, Write};
use crate::transform::deeper;
use hashbrown::{HashMap, HashSet};

/// A residual is recomputed from the others when that takes at most this many additions: few while the tape stays in
/// the cache, and more once it does not.
const RECOMPUTED_FLOPS: [f64; 2] = [2.0, 10.0];
/// A tape of more bytes has left the cache.
pub(super) const CACHED_TAPE: f64 = 4e6;
/// How far back a recomputation may reach.
const RECOMPUTED_DEPTH: usize = 12;

pub(super) struct Taped<'a> {
    /// Creates the stacks.
    pub stacks: Vec<Binding<'a>>,
    pub forward: Binding<'a>,
    pub backward: Applied<'a>,
    /// Estimated.
    pub bytes: f64,
}

/// A first attempt shows which residuals are wanted, and a second recomputes those that follow from the rest. For a
/// long tape, a third counts a loop's state among the rest, since all else follows from that.
pub(super) fn tape<'a>(context: &Context<'a>, pair: &'a Binding<'a>, args: &[Atom], origin: Origin) -> Taped<'a> {
    let attempt = |kept: &HashSet<Var>, budget| {
        let (frames, owners, stacks, saves) = Default::default();
        let mut tape = Tape { context, kept, budget, frames, owners, stacks, saves };
        let backward = tape.backward(pair, args, origin);
        let forward = context.primal_half(pair, &tape);
        let bytes = context.ranges.total(&forward, &|binding| if binding.op == Op::Push { 8.0 } else { 0.0 });
        (Taped { forward, stacks: tape.stacks, backward, bytes }, tape.saves.into_keys().collect::<HashSet<Var>>())
    };
    let (first, mut kept) = attempt(&HashSet::new(), RECOMPUTED_FLOPS[0]);
    if first.bytes <= CACHED_TAPE {
        return if kept.len() > 1 { attempt(&kept, RECOMPUTED_FLOPS[0]).0 } else { first };
    }
    let second = attempt(&kept, RECOMPUTED_FLOPS[1]).0;
    pair.walk(&mut |inner| kept.extend(if inner.is_loop() { inner.carried().params } else { &[] }));
    let third = attempt(&kept, RECOMPUTED_FLOPS[1]).0;
    if third.bytes < second.bytes { third } else { second }
}

/// The backward half of one block.
struct Frame<'a> {
    code: Vec<Binding<'a>>,
    /// The block's primal variables that are at hand.
    restored: HashMap<Var, Atom>,
    trips: f64,
    origin: Origin,
}

struct Tape<'c, 'a> {
    context: &'c Context<'a>,
    /// The residuals that a recomputation may count on, and what it may cost.
    kept: &'c HashSet<Var>,
    budget: f64,
    frames: Vec<Frame<'a>>,
    /// The frame of the block that binds each variable. The others are still in scope.
    owners: HashMap<Var, usize>,
    stacks: Vec<Binding<'a>>,
    /// What the forward half does to save each residual.
    saves: HashMap<Var, Binding<'a>>,
}

impl<'a> Tape<'_, 'a> {
    fn backward(&mut self, pair: &'a Binding<'a>, args: &[Atom], origin: Origin) -> Applied<'a> {
        let control = match pair.op {
            Op::While => vec![Atom::Int(0), pair.outs[0].into()],
            Op::If => pair.args.to_vec(),
            _ => pair.args[..2].to_vec(),
        };
        let control: Vec<Atom> = control.into_iter().map(|atom| self.restore(atom, 0)).collect();
        let context = self.context;
        context.reverse(pair, &control, args, origin, |block: Block<'a>, index, args| {
            let bound = block.bindings.iter().flat_map(|binding| binding.outs).chain(block.params);
            self.owners.extend(bound.map(|&var| (var, self.frames.len())));
            let restored = block.params.iter().copied().zip(index.map(Atom::Var)).collect();
            self.frames.push(Frame { code: Vec::new(), restored, trips: context.ranges.trips(pair), origin });
            let results = self.apply(map_of(block), args, origin);
            (self.frames.pop().expect("it was just pushed").code, results)
        })
    }

    /// The frame that has yet to restore this atom, if any does.
    fn missing(&self, atom: Atom) -> Option<(Var, usize)> {
        let (var, &owner) = atom.var().and_then(|var| Some((var, self.owners.get(&var)?)))?;
        (!self.frames[owner].restored.contains_key(&var)).then_some((var, owner))
    }

    fn restore(&mut self, atom: Atom, depth: usize) -> Atom {
        let Some((var, owner)) = self.missing(atom) else {
            return atom
                .var()
                .and_then(|var| self.frames[*self.owners.get(&var)?].restored.get(&var).copied())
                .unwrap_or(atom);
        };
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
        matches!(definition.op, Op::Prim(_)) && definition.args.iter().all(is_int) && depth < RECOMPUTED_DEPTH
    }

    /// Whether the atom can be had with no new residual. `spent` adds up the cost.
    fn is_cheap(&self, atom: Atom, depth: usize, spent: &mut f64) -> bool {
        let Some((var, owner)) = self.missing(atom) else { return true };
        let Some(definition) = self.context.definitions.get(var).filter(|_| depth < RECOMPUTED_DEPTH) else {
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
                self.can_reload(definition.subject(), owner) && self.is_cheap(definition.args[1], depth + 1, spent)
            }
            _ => false,
        }
    }

    /// Whether an array keeps its elements, and is at hand or has fewer of them than the loads in frame `reader`.
    fn can_reload(&self, array: Var, reader: usize) -> bool {
        let worth_saving = |(_, owner): (Var, usize)| {
            let loads: f64 = self.frames[owner + 1..=reader].iter().map(|frame| frame.trips).product();
            loads >= 2.0 * self.context.arena.type_of(array).size() as f64
        };
        !self.context.unsettled.contains(&array) && self.missing(array.into()).is_none_or(worth_saving)
    }

    fn recompute(&mut self, definition: &Binding<'a>, owner: usize, depth: usize) -> Atom {
        let arena = self.context.arena;
        let args: Vec<Atom> = deeper(|| definition.args.iter().map(|&arg| self.restore(arg, depth + 1)).collect());
        let copy = arena.var_like(definition.outs[0]);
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

/// How one scalar or array goes on a stack of its own, and comes back.
pub(super) struct Saved<'a> {
    pub stack: Binding<'a>,
    pub save: Binding<'a>,
    /// Its one result is the copy.
    pub restore: Block<'a>,
}

impl<'a> Saved<'a> {
    pub fn new(context: &Context<'a>, var: Var, origin: Origin) -> Self {
        let ty = context.arena.type_of(var);
        let element = ty.element().unwrap_or(Scalar::Real);
        let mut emit = Emitter::new(context.arena);
        // Saving belongs to the forward half, which would otherwise count as a node with tangent work.
        emit.origin = Origin { role: Role::Primal, ..origin };
        let stack = Atom::Var(emit.bind_one(Type::Stack(element), Op::Stack, &[], &[]));
        let push = |emit: &mut Emitter, value| _ = emit.bind(&[], Op::Push, &[stack, value], &[]);
        let pop = |emit: &mut Emitter| emit.bind_one(Type::Scalar(element), Op::Pop, &[stack], &[]).into();
        let Type::Array(_, len) = ty else {
            push(&mut emit, var.into());
            let forward = emit.close(&[], &[]).bindings;
            emit.origin = origin;
            let copy = pop(&mut emit);
            return Self { stack: forward[0], save: forward[1], restore: emit.close(&[], &[copy]) };
        };
        emit.each(len, |emit, index| {
            let value = emit.load(var, index);
            push(emit, value);
        });
        let forward = emit.close(&[], &[]).bindings;
        emit.origin = origin;
        let copy = emit.alloc(element, len, false);
        let index = context.arena.var(Type::INT);
        emit.open();
        let value = pop(&mut emit);
        emit.store(Write::Init, copy, index.into(), value);
        let body = emit.close(&[index], &[]);
        let Op::Parallel(saving) = forward[1].op else { unreachable!("`each` is a parallel loop") };
        emit.bind(&[], Op::Parallel(Parallel { reversed: true, ..saving }), forward[1].args, &[body]);
        Self { stack: forward[0], save: forward[1], restore: emit.close(&[], &[copy.into()]) }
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
        let (backward, results) = self.backward(pair, args, origin);
        self.push(backward);
        results
    }
}

/// A scalar is saved at once, which frees its register; an array when it has been filled.
impl<'a> Extra<'a> for Tape<'_, 'a> {
    fn after(&self, var: Var, bindings: &mut Vec<Binding<'a>>) {
        bindings.extend(self.saves.get(&var).filter(|save| save.op == Op::Push));
    }

    fn at_end(&self, var: Var, bindings: &mut Vec<Binding<'a>>) {
        bindings.extend(self.saves.get(&var).filter(|save| save.op != Op::Push));
    }
}
