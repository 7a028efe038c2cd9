//! Weighs a term with loops and arrays as its unrolling would weigh.
//!
//! Each primitive, `+.` and `*.` weighs 1 each time that it runs, and so does each step of a reduction. Two things
//! that an unrolling has are not bindings here:
//!
//! - In the unrolling a step of a reduction is a primitive, whose map scales each operand by a partial. The map of a
//!   loop only adds, so it is charged for the two partials and the two scalings.
//! - A transposed loop starts each cotangent as a zero and adds every part to it, where the unrolling starts from the
//!   first part. So each zero that a transposed map makes takes back 1. A zero that is never added to stands for a
//!   real that P never mentions, and E(P) makes up for those.
//!
//! An operation weighs the flops that its kernel counts. In a map that is not transposed, one that fills its result
//! weighs 1 more for each entry, as if it added to zeros: its transpose may have to add that many to a cotangent.

use super::Itinerary;
use crate::calculus::deeper;
use crate::calculus::primitive::Primitive;
use crate::error::Span;
use crate::ops::{Operand, Usage};
use crate::term::{Arena, Atom, Binding, Block, Emitter, Function, Linear, Op, Origin, Prim, Type, Write};

/// W, by what it is spent on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Weight {
    /// Primitives and their partial derivatives.
    pub primal: i128,
    /// The `+.` and `*.` of the maps.
    pub linear: i128,
    /// The tangents or cotangents that are thrown away.
    pub erased: i128,
}

impl Weight {
    pub fn total(self) -> u64 {
        (self.primal + self.linear + self.erased).clamp(0, u64::MAX.into()) as u64
    }
}

pub(super) struct Scale<'a> {
    arena: &'a Arena,
    /// The passages of each loop and branch. Every pass keeps a binding's span, so that holds its position here.
    passages: Vec<[u64; 2]>,
    erased: i128,
}

pub(super) fn reals(arena: &Arena, atoms: impl Iterator<Item = Atom>) -> u64 {
    atoms.map(|atom| arena.type_of(atom)).filter(|ty| ty.is_real()).map(|ty| ty.size() as u64).sum()
}

impl<'a> Scale<'a> {
    /// A scale for the stages of a term, and the form of that term to apply the passes to.
    pub fn new(arena: &'a Arena, function: Function<'a>, itinerary: &Itinerary) -> (Self, Function<'a>) {
        let mut scale = Self { arena, passages: Vec::new(), erased: itinerary.erased.into() };
        let prepared = scale.prepare(function, itinerary);
        (scale, prepared)
    }

    /// Marks each loop and branch, and leaves one way to write to an array of reals: to replace an element.
    fn prepare(&mut self, block: Block<'a>, itinerary: &Itinerary) -> Block<'a> {
        let (arena, mut emit) = (self.arena, Emitter::new(self.arena));
        for binding in block.bindings {
            emit.origin = binding.origin;
            match (binding.op, binding.args) {
                (Op::Alloc { .. }, _) => emit.push(Binding { op: Op::Alloc { zeroed: true }, ..*binding }),
                (Op::Store(write), &[Atom::Var(array), index, mut value]) if arena.type_of(array).is_real() => {
                    if write == Write::Add {
                        let old = emit.load(array, index);
                        value = emit.prim(Prim::Add, &[old, value]);
                    }
                    emit.store(Write::Replace, array, index, value);
                }
                _ if binding.blocks.is_empty() => emit.push(*binding),
                _ => {
                    self.passages.push(itinerary.of(binding));
                    let origin = Origin { span: Span { start: self.passages.len() as u32, end: 0 }, ..binding.origin };
                    let marked = Binding { origin, ..*binding };
                    emit.push(marked.map_blocks(arena, |inner| deeper(|| self.prepare(inner, itinerary))));
                }
            }
        }
        emit.close(block.params, block.results)
    }

    pub fn weigh(&self, function: Function) -> Weight {
        let mut weight = Weight::default();
        self.block(function, 1, &mut weight);
        let Some((linear, _)) = map_of(function) else { return weight };
        if linear.transposed {
            // The cotangents of the input arrays come in as zeros, and those of the result arrays are left behind.
            let is_array = |&atom: &Atom| self.arena.type_of(atom).is_memory();
            let inputs = reals(self.arena, function.params.iter().map(|&param| param.into()).filter(is_array));
            let outputs = reals(self.arena, function.results.iter().copied().filter(is_array));
            weight.linear += i128::from(outputs) - i128::from(inputs) + self.erased;
        } else {
            weight.erased += self.erased;
        }
        weight
    }

    fn block(&self, block: Block, runs: i128, weight: &mut Weight) {
        for binding in block.bindings {
            match binding.op {
                Op::Map(linear) => self.map(binding.body(), linear, runs, weight),
                Op::Call(_) => deeper(|| self.block(binding.body(), runs, weight)),
                Op::If => {
                    let arms = binding.blocks.iter().zip(self.passages(binding, runs));
                    arms.for_each(|(&arm, taken)| deeper(|| self.block(arm, taken, weight)));
                }
                Op::Operation(operation) => weight.primal += runs * operation.flops() as i128,
                _ if binding.is_loop() => deeper(|| self.each_trip(binding, runs, weight)),
                _ => weight.primal += runs * i128::from(self.is_arithmetic(binding)),
            }
        }
    }

    fn is_arithmetic(&self, binding: &Binding) -> bool {
        let adds = binding.op == Op::Store(Write::Add) && self.arena.type_of(binding.subject()).is_real();
        adds || Primitive::of(binding.op).is_some()
    }

    /// A loop or a branch that a pass has added has no mark, and is taken to run all of its blocks.
    fn passages(&self, compound: &Binding, runs: i128) -> [i128; 2] {
        match compound.origin.span {
            Span { start: mark @ 1.., end: 0 } => self.passages[mark as usize - 1].map(i128::from),
            _ => [runs.saturating_mul(compound.static_trips().unwrap_or(1).into()), runs],
        }
    }

    fn each_trip(&self, each: &Binding, runs: i128, weight: &mut Weight) {
        let (body, [trips, entered]) = (each.body(), self.passages(each, runs));
        self.block(body, trips, weight);
        let reductions = each.outs[..each.reductions().len()].iter().filter(|&&out| self.arena.type_of(out).is_real());
        let steps = reductions.count() as i128 * (trips - entered);
        weight.primal += steps;
        let Some((Linear { carried, transposed, .. }, map)) = map_of(body) else { return };
        weight.primal += 2 * steps;
        weight.linear += 2 * steps;
        // The results of the trips' maps are added up, and their other arguments go to each trip, if there is one.
        let summed = map.results.len() as i128 - i128::from(carried);
        weight.linear += summed * (trips - if transposed { runs } else { entered });
        if transposed {
            let shared = map.params.iter().filter(|&&param| self.arena.type_of(param) == Type::REAL).count();
            weight.erased += (shared as i128 - i128::from(carried)) * (runs - entered);
        }
    }

    fn map(&self, body: Block, linear: Linear, runs: i128, weight: &mut Weight) {
        weight.linear += runs * body.bindings.iter().filter(|binding| self.is_arithmetic(binding)).count() as i128;
        weight.linear += runs * body.bindings.iter().map(|binding| linear_operation(binding, linear)).sum::<i128>();
        if linear.transposed {
            weight.linear -= runs * zeros(body) as i128;
            weight.erased += runs * self.unused(body) as i128;
        }
    }

    /// The scalars that a map binds and never mentions.
    fn unused(&self, body: Block) -> usize {
        let operands = body.bindings.iter().flat_map(|binding| binding.args).chain(body.results);
        let mentioned: hashbrown::HashSet<Atom> = operands.copied().collect();
        let bound = body.params.iter().chain(body.bindings.iter().flat_map(|binding| binding.outs));
        bound.filter(|&&var| self.arena.type_of(var) == Type::REAL && !mentioned.contains(&Atom::Var(var))).count()
    }
}

/// The weight of a binding of a map, if it is an operation.
fn linear_operation(binding: &Binding, linear: Linear) -> i128 {
    let Op::Operation(operation) = binding.op else { return 0 };
    let filled = binding.operands().filter(|(_, operand)| operand.usage == Usage::Fills && !linear.transposed);
    let entries: i64 = filled.map(|(_, Operand { elements, .. })| elements.end - elements.start).sum();
    operation.flops() as i128 + i128::from(entries)
}

/// The zeros that a transposed map hands on. One that it scales or adds on the spot is no start of a sum.
///
/// An array of its own is left out: it starts as zeros, and as many words are thrown away with it.
fn zeros(body: Block) -> usize {
    let handed_on = body.bindings.iter().flat_map(|binding| match (binding.op, binding.args) {
        // A selection transposes to two, of which one gives the zero.
        (Op::Prim(Prim::Select), [_, _, otherwise]) => std::slice::from_ref(otherwise),
        (Op::Prim(_), _) => &[],
        (_, args) => args,
    });
    handed_on.chain(body.results).filter(|&&atom| atom == Atom::ZERO).count()
}

/// The map of a mixed block that binds it itself, as a function or the body of a loop does.
fn map_of(mixed: Block<'_>) -> Option<(Linear, Block<'_>)> {
    let map = mixed.results.last()?.var()?;
    let definition = mixed.bindings.iter().rfind(|binding| binding.outs == [map])?;
    if let Op::Map(linear) = definition.op { Some((linear, definition.body())) } else { None }
}
