//! T (Fig 5.4): transposes each map of a mixed term where it stands, and leaves the primal bindings alone.
//!
//! ```text
//! let& y = u +. v      u̅ += y̅, v̅ += y̅            let& y = a[i]     a̅[i] += y̅
//! let& y = w *. u      u̅ += w *. y̅                a[i] += u         u̅ += a̅[i]
//! let& y… = f u…       u̅… += fᵀ y̅…                a[i] := u         u̅ += a̅[i], a̅[i] := 0
//! let& y = pop s       push s̅ y̅                   push s u          u̅ += pop s̅
//! ```

use crate::pipeline::pass;
use crate::term::{Arena, Atom, Binding, Block, Emitter, Function, Linear, Op, Prim, Type, Var, VarSet, Write};
use hashbrown::HashMap;

/// T. A transposed map takes the cotangents of the same arrays and stacks, then those of the scalar results, and
/// gives those of the scalar parameters.
pub fn transpose<'a>(arena: &'a Arena, mixed: Function<'a>) -> Function<'a> {
    pass(arena, "T", || Transpose::new(arena, false).block(mixed))
}

/// T with no simplification: a map is applied even to a cotangent that is zero, as in the figure.
pub fn transpose_literal<'a>(arena: &'a Arena, mixed: Function<'a>) -> Function<'a> {
    pass(arena, "T", || Transpose::new(arena, true).block(mixed))
}

/// A term without its map, if it has one. T does this to any pair whose map goes unused.
pub fn primal_half<'a>(arena: &'a Arena, term: Function<'a>) -> Function<'a> {
    match term.results.split_last() {
        Some((&map, results)) if arena.type_of(map) == Type::Map => transpose(arena, Block { results, ..term }),
        _ => term,
    }
}

struct Transpose<'a> {
    arena: &'a Arena,
    emit: Emitter<'a>,
    /// The maps whose transposes are used. The walk goes backwards, so it meets uses before bindings.
    used: VarSet,
    literal: bool,
}

/// The cotangents of one map's variables so far. One that is absent is zero.
type Cotangents = HashMap<Var, Atom>;

impl<'a> Transpose<'a> {
    fn new(arena: &'a Arena, literal: bool) -> Self {
        Self { arena, emit: Emitter::new(arena), used: VarSet::default(), literal }
    }

    fn is_map(&self, atom: impl Into<Atom>) -> bool {
        self.arena.type_of(atom) == Type::Map
    }

    fn is_memory(&self, atom: impl Into<Atom>) -> bool {
        self.arena.type_of(atom).is_memory()
    }

    fn block(&mut self, block: Block<'a>) -> Block<'a> {
        block.results.iter().for_each(|&result| self.used.insert(result));
        let mut bindings: Vec<Binding> = block.bindings.iter().rev().filter_map(|b| self.binding(b)).collect();
        bindings.reverse();
        Block { bindings: self.arena.adopt(bindings), ..block }
    }

    fn binding(&mut self, binding: &Binding<'a>) -> Option<Binding<'a>> {
        let Some(&map) = binding.outs.last().filter(|&&out| self.is_map(out)) else { return Some(*binding) };
        let used = self.used.contains(map);
        if let Op::Map(linear) = binding.op {
            let op = Op::Map(Linear { transposed: !linear.transposed, ..linear });
            return used.then(|| Binding { op, blocks: self.arena.slice(&[self.map(binding.body())]), ..*binding });
        }
        // A pair whose map goes unused keeps its primal half alone (Fig 5.4c).
        let kept = binding.outs.len() - usize::from(!used);
        let halve = |block: &Block<'a>| self.block(Block { results: &block.results[..kept], ..*block });
        let blocks: Vec<Block> = binding.blocks.iter().map(halve).collect();
        Some(Binding { outs: &binding.outs[..kept], blocks: self.arena.slice(&blocks), ..*binding })
    }

    fn map(&mut self, body: Block<'a>) -> Block<'a> {
        let (mut params, scalars): (Vec<Var>, Vec<Var>) = body.params.iter().partition(|&&param| self.is_memory(param));
        let mut cotangents: Cotangents = params.iter().map(|&memory| (memory, memory.into())).collect();
        self.emit.open();
        if let Some(last) = body.bindings.last() {
            self.emit.origin = last.origin;
        }
        for &result in body.results {
            let seed = self.arena.var(Type::REAL);
            params.push(seed);
            self.add(&mut cotangents, result, seed.into());
        }
        body.bindings.iter().rev().for_each(|binding| self.linear(binding, &mut cotangents));
        let results: Vec<Atom> = scalars.iter().map(|u| cotangents.get(u).copied().unwrap_or(Atom::ZERO)).collect();
        self.emit.close(&params, &results)
    }

    fn add(&mut self, cotangents: &mut Cotangents, tangent: Atom, part: Atom) {
        let (Some(tangent), Some(fresh)) = (tangent.var(), part.var()) else { return };
        self.arena.share_name(tangent, fresh);
        let sum = cotangents.get(&tangent).map_or(part, |&sum| self.emit.prim(Prim::Plus, &[sum, part]));
        cotangents.insert(tangent, sum);
    }

    /// The cotangent of an array or a stack, which starts empty where the tangent was last used.
    fn memory(&mut self, cotangents: &mut Cotangents, tangent: Atom) -> Atom {
        let ty = self.arena.type_of(tangent);
        let create = if matches!(ty, Type::Stack(_)) { Op::Stack } else { Op::Alloc { zeroed: true } };
        let tangent = tangent.var().expect("memory is a variable");
        *cotangents.entry(tangent).or_insert_with(|| self.emit.bind_one(ty, create, &[], &[]).into())
    }

    fn linear(&mut self, binding: &Binding<'a>, cotangents: &mut Cotangents) {
        self.emit.origin = binding.origin;
        let seeds: Vec<Atom> = binding.outs.iter().map(|y| cotangents.get(y).copied().unwrap_or(Atom::ZERO)).collect();
        let silent = !self.literal && seeds.iter().all(|&seed| seed == Atom::ZERO);
        let (operands, parts): (&[Atom], Vec<Atom>) = match (binding.op, binding.args) {
            (Op::Alloc { .. } | Op::Stack, _) => return,
            (Op::Prim(_) | Op::Load, _) if silent => return,
            (Op::Apply, args) if silent && !args.iter().any(|&arg| self.is_memory(arg)) => return,
            (Op::Prim(Prim::Plus), terms) => (terms, vec![seeds[0]; 2]),
            (Op::Prim(Prim::Scale), &[factor, ref scaled @ ..]) => {
                (scaled, vec![self.emit.prim(Prim::Scale, &[factor, seeds[0]])])
            }
            (Op::Prim(Prim::Select), &[condition, ref choices @ ..]) => {
                let arms = [[condition, seeds[0], Atom::ZERO], [condition, Atom::ZERO, seeds[0]]];
                (choices, arms.iter().map(|arm| self.emit.prim(Prim::Select, arm)).collect())
            }
            (Op::Load, &[array, index]) => {
                let array = self.memory(cotangents, array);
                (&[], self.emit.bind(&[], Op::Store(Write::Add), &[array, index, seeds[0]], &[]))
            }
            (Op::Store(write), &[array, index, ref stored @ ..]) => {
                let array = self.memory(cotangents, array);
                let part = self.emit.bind(&[Atom::ZERO], Op::Load, &[array, index], &[]);
                if write == Write::Replace {
                    self.emit.bind(&[], Op::Store(write), &[array, index, Atom::ZERO], &[]);
                }
                (stored, part)
            }
            (Op::Operation(operation), &[Atom::Var(result), Atom::Var(operand), ..]) => {
                let Some(seed) = cotangents.get(&result).and_then(|seed| seed.var()) else { return };
                let is_first = !cotangents.contains_key(&operand);
                let sum = self.memory(cotangents, operand.into()).var().expect("memory is a variable");
                return crate::ops::transpose(operation, binding, &mut self.emit, [seed, sum], is_first);
            }
            (Op::Pop, &[stack]) => {
                let stack = self.memory(cotangents, stack);
                (&[], self.emit.bind(&[], Op::Push, &[stack, seeds[0]], &[]))
            }
            (Op::Push, &[stack, ref stored @ ..]) => {
                let stack = self.memory(cotangents, stack);
                (stored, self.emit.bind(&[Atom::ZERO], Op::Pop, &[stack], &[]))
            }
            (Op::Opaque, &[buffer]) => {
                let buffer = self.memory(cotangents, buffer);
                let [forward, backward] = binding.arms();
                (&[], self.emit.bind(&[], Op::Opaque, &[buffer], &[backward, forward]))
            }
            (Op::Apply, &[map, ref tangents @ ..]) => {
                self.used.insert(map);
                let (memories, scalars) =
                    tangents.split_at(tangents.iter().take_while(|&&arg| self.is_memory(arg)).count());
                let mut applied = vec![map];
                applied.extend(memories.iter().map(|&memory| self.memory(cotangents, memory)));
                applied.extend(seeds);
                (scalars, self.emit.bind(scalars, Op::Apply, &applied, &[]))
            }
            (op, _) => unreachable!("{op:?} is not linear"),
        };
        operands.iter().zip(parts).for_each(|(&operand, part)| self.add(cotangents, operand, part));
    }
}
