//! Reverse mode: runs each transposed map beside its own primal half wherever the dependencies allow.
//!
//! A loop or a branch is *zipped* when the cotangent that reaches it does not depend on its results. When one scalar
//! cotangent does, *early pullback* runs the map on the seed 1 and scales afterwards, by `f (c *. u) = c *. f u`.
//!
//! That holds of reals only while `f 1` neither overflows nor underflows. An overflow reaches a result. An underflow
//! matters only if `c` is large, so a large `c` is made NaN. Either way the caller runs again, with no early pullback.

use super::tape::tape;
use super::{Code, Context, Site, map_of};
use crate::ops::Usage;
use crate::term::{Atom, Binding, Block, Comparison, Emitter, Footprint, Op, Origin, Prim, Pullback, Role, Var, Write};
use crate::tuning::Rewrite;

pub(super) fn scope<'a>(context: &Context<'a>, block: Block<'a>, args: &[Atom], is_outermost: bool) -> Code<'a> {
    let code = block.bindings.iter().filter(|binding| !matches!(binding.op, Op::Map(_))).copied().collect();
    let mut scope = Scope { context, code, searched: 0, is_outermost };
    let results = scope.inline(context.definitions[map_of(block)].body(), args);
    scope.code.retain_mut(|binding| context.plain(binding).map(|plain| *binding = plain).is_some());
    (scope.code, results)
}

/// One block's primal bindings, followed by its transposed map so far.
struct Scope<'c, 'a> {
    context: &'c Context<'a>,
    code: Vec<Binding<'a>>,
    searched: usize,
    is_outermost: bool,
}

impl<'a> Scope<'_, 'a> {
    /// Fuses the pair at `position` with its map, and moves what needs its results behind it.
    fn zip(&mut self, position: usize, args: &[Atom], origin: Origin) -> Option<Vec<Atom>> {
        let (context, pair) = (self.context, self.code[position]);
        self.searched += self.code[position..].iter().map(|binding| binding.size()).sum::<usize>();
        let mut waiting = Footprint::of(&pair);
        let (later, sooner): (Vec<Binding>, Vec<Binding>) =
            self.code[position + 1..].iter().partition(|binding| waiting.absorb(&Footprint::of(binding)));
        let loaded = context.loaded_params(pair.outs[pair.outs.len() - 1]);
        // Additions commute, so an array that the map only adds to can take them early.
        let must_wait = |(k, arg): (usize, &Atom)| {
            arg.var()
                .is_some_and(|var| waiting.defines(var) || waiting.reads(var) || (loaded[k] && waiting.writes(var)))
        };
        if args.iter().enumerate().any(must_wait) {
            return None;
        }
        let (fused, results) = context.fuse(&pair, args, origin, |block, args| scope(context, block, args, false));
        context.arena.fired(Rewrite::Zip);
        context.arena.remark(&pair, Pullback::Zipped);
        self.code.truncate(position);
        self.code.extend(sooner.iter().chain([&fused]).chain(&later));
        Some(results)
    }

    /// The position of the one cotangent that early pullback would factor out, if that pays.
    fn early_seed(&self, map: Var, args: &[Atom]) -> Option<usize> {
        let context = self.context;
        let (arrays, scalars) = context.split_args(args);
        let mut seeds = (0..scalars.len()).filter(|&k| scalars[k] != Atom::ZERO);
        let seed = seeds.next().filter(|&k| scalars[k].var().is_some() && seeds.next().is_none())?;
        let reals = arrays.iter().map(|&array| context.arena.type_of(array).size() as f64).sum::<f64>();
        let pays = context.may_scale
            && !context.linear(map).unzipped
            && context.pair_work(map)
                > context.arena.tuning.early_work.max(context.arena.tuning.early_work_per_real * reals)
            && !context.loaded_params(map).contains(&true)
            && !context.has_opaque(map);
        pays.then_some(arrays.len() + seed)
    }

    fn pull_back_early(&mut self, map: Var, args: &[Atom], seed: usize, origin: Origin) -> Vec<Atom> {
        let arena = self.context.arena;
        let mut emit = Emitter::new(arena);
        emit.origin = origin;
        arena.fired(Rewrite::EarlyPullback);
        self.context.remark(map, Pullback::Early);
        let mut unit = args.to_vec();
        let factor = std::mem::replace(&mut unit[seed], Atom::ONE);
        let arrays = self.context.split_args(args).0;
        for (scratch, &array) in unit.iter_mut().zip(arrays) {
            *scratch = emit.bind(&[array], Op::Alloc { zeroed: true }, &[], &[])[0];
        }
        self.code.extend(emit.close(&[], &[]).bindings);
        let results = self.apply(map, &unit, origin);
        emit.origin.role = Role::Overhead;
        let factor = unless_large(&mut emit, factor);
        for (scratch, array) in unit.iter().zip(arrays).filter_map(|(scratch, array)| scratch.var().zip(array.var())) {
            emit.each(arena.type_of(array).size(), |emit, index| {
                let part = emit.load(scratch, index);
                let scaled = emit.prim(Prim::Scale, &[factor, part]);
                emit.store(Write::Add, array, index, scaled);
            });
        }
        let results = results.into_iter().map(|part| emit.prim(Prim::Scale, &[factor, part])).collect();
        self.code.extend(emit.close(&[], &[]).bindings);
        results
    }
}

/// The factor, but NaN if it is so large that what underflowed before it might have counted. An infinite one stays.
pub fn unless_large(emit: &mut Emitter, factor: Atom) -> Atom {
    const LARGEST: f64 = (1u128 << 64) as f64;
    let outer = std::mem::replace(&mut emit.origin.weightless, true);
    let size = emit.prim(Prim::Abs, &[factor]);
    let [is_large, is_finite] = [[Atom::Real(LARGEST), size], [size, Atom::Real(f64::INFINITY)]]
        .map(|operands| emit.prim(Prim::Compare(Comparison::Lt), &operands));
    let is_doubtful = emit.prim(Prim::And, &[is_large, is_finite]);
    emit.origin.weightless = outer;
    emit.prim(Prim::Select, &[is_doubtful, Atom::Real(f64::NAN), factor])
}

impl<'a> Site<'a> for Scope<'_, 'a> {
    fn context(&self) -> &Context<'a> {
        self.context
    }

    fn push(&mut self, binding: Binding<'a>) {
        self.code.push(binding);
    }

    /// A subroutine that pulls back early needs nothing from the others, so it can run beside them from end to end.
    fn apply(&mut self, map: Var, args: &[Atom], origin: Origin) -> Vec<Atom> {
        let definition = self.context.definitions[map];
        if !matches!(definition.op, Op::Map(_)) {
            return self.apply_pair(definition, args, origin);
        }
        match (self.is_outermost && self.context.has_pairs).then(|| self.early_seed(map, args)).flatten() {
            Some(seed) => self.pull_back_early(map, args, seed, origin),
            None => self.inline(definition.body(), args),
        }
    }

    fn apply_pair(&mut self, pair: &'a Binding<'a>, args: &[Atom], origin: Origin) -> Vec<Atom> {
        let (context, map) = (self.context, pair.outs[pair.outs.len() - 1]);
        let position = self.code.iter().rposition(|binding| binding.outs.last() == Some(&map));
        let position = position.expect("the map of a loop or a branch is applied once");
        let is_parallel = matches!(pair.op, Op::Parallel(_));
        let may_move = !context.linear(map).unzipped && !args.iter().any(|&arg| context.is_stack(arg));
        if may_move && (is_parallel || pair.op == Op::If) && self.searched < context.arena.tuning.zip_search {
            if let Some(results) = self.zip(position, args, origin) {
                return results;
            }
            if let Some(seed) = self.early_seed(map, args) {
                return self.pull_back_early(map, args, seed, origin);
            }
        }
        let taped = tape(context, pair, args, origin);
        let replayed = (may_move && is_parallel).then(|| context.replay(pair, &taped, args, origin)).flatten();
        let (forward, (backward, results)) = replayed
            .or_else(|| context.checkpoint(pair, &taped))
            .or_else(|| context.checkpoint_while(pair, &taped, self.is_outermost))
            .unwrap_or_else(|| {
                context.arena.fired(Rewrite::Tape);
                context.arena.remark(pair, Pullback::Taped);
                (taped.forward_half(context), (vec![taped.backward.0], taped.backward.1))
            });
        self.code.splice(position..=position, forward);
        self.code.extend(backward);
        results
    }
}

impl Context<'_> {
    /// For each parameter of a map, whether it is an array or a stack that the map does more to than add.
    fn loaded_params(&self, map: Var) -> Vec<bool> {
        let lambdas = self.lambdas(map);
        let mut loaded = vec![false; lambdas[0].body().params.len()];
        for body in lambdas.iter().map(|lambda| lambda.body()) {
            let mut mark = |atom: Atom| body.params.iter().position(|&p| atom == p.into()).map(|k| loaded[k] = true);
            for binding in body.bindings {
                match binding.op {
                    Op::Load | Op::Push | Op::Pop | Op::Opaque => _ = mark(binding.subject().into()),
                    Op::Operation(_) => {
                        let loaded = binding.operands().filter(|(_, operand)| operand.usage != Usage::AddsTo);
                        loaded.for_each(|(array, _)| _ = mark(array.into()));
                    }
                    Op::Apply if !self.split_args(binding.tangents()).0.is_empty() => {
                        let inner = binding.tangents().iter().zip(self.loaded_params(binding.subject()));
                        inner.filter(|&(_, is_loaded)| is_loaded).for_each(|(&arg, _)| _ = mark(arg));
                    }
                    _ => {}
                }
            }
        }
        loaded
    }

    /// Whether a map has a part that may not be linear.
    fn has_opaque(&self, map: Var) -> bool {
        let mut bindings = self.lambdas(map).into_iter().flat_map(|lambda| lambda.body().bindings);
        bindings.any(|inner| inner.op == Op::Opaque || (inner.op == Op::Apply && self.has_opaque(inner.subject())))
    }

    /// The primal work of the loops and branches behind a map.
    fn pair_work(&self, map: Var) -> f64 {
        let definition = self.definitions[map];
        if !matches!(definition.op, Op::Map(_)) {
            return self.ranges.work(definition);
        }
        let applications = definition.body().bindings.iter().filter(|binding| binding.op == Op::Apply);
        applications.map(|application| self.pair_work(application.subject())).sum()
    }
}
