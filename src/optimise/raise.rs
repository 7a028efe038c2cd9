//! Raises loops that spell out a large matrix product to a contraction.
//!
//! ```text
//! for i { for j { … Σ_k a[i, k] * b[k, j] … } }            ↦    t = contract(a, b);  for i { for j { … t[i, j] … } }
//! for i { for k { for j { c[i, j] += a[i, k] * b[k, j] } } }    ↦    c += contract(a, b)
//! ```
//!
//! Precondition: the loops are parallel, with static ranges and no branch between them, so every term is one that the
//! program computes. Each position is affine in their indices alone, and stays within its array. The nest does not write
//! `a` or `b`, and does nothing to `c` but add.

use crate::ops::{Axis, Code, Contraction, MOST_AXES};
use crate::term::{
    Accesses, Arena, Atom, Binding, Block, Emitter, Function, Indexing, Op, Prim, Ranges, Reduce, Scalar, Var, Write,
};
use hashbrown::HashMap;

/// The function with such products raised, unless it has none.
pub fn raise_products<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let mut changed = false;
    let raised = search(arena, function, &mut changed);
    changed.then_some(raised)
}

/// Tries each loop as the outermost of a nest, from the outside in.
fn search<'a>(arena: &'a Arena, block: Block<'a>, changed: &mut bool) -> Block<'a> {
    block.edit(arena, |mut binding, code| {
        if depth(&binding) >= 3 {
            let mut nest = Nest::new(arena, &binding);
            binding = nest.within(binding);
            *changed |= !nest.raised.is_empty();
            code.extend(nest.raised);
        }
        code.push(binding.map_blocks(arena, |inner| search(arena, inner, changed)));
    })
}

fn trips(binding: &Binding) -> Option<usize> {
    binding.static_trips().filter(|_| matches!(binding.op, Op::Parallel(_))).map(|trips| trips as usize)
}

/// Of the deepest nest of static parallel loops that starts here.
fn depth(binding: &Binding) -> usize {
    trips(binding).map_or(0, |_| 1 + binding.body().bindings.iter().map(depth).max().unwrap_or(0))
}

/// An array, and a position in it.
type Element = (Var, Atom);

struct Nest<'a> {
    arena: &'a Arena,
    indexing: Indexing,
    outer_arrays: Vec<Accesses>,
    definitions: HashMap<Var, Binding<'a>>,
    /// The open loops.
    loops: Vec<Binding<'a>>,
    /// What goes before the nest.
    raised: Vec<Binding<'a>>,
}

impl<'a> Nest<'a> {
    fn new(arena: &'a Arena, outermost: &Binding<'a>) -> Self {
        let (indexing, mut definitions) = (Indexing::of(outermost), HashMap::new());
        let outer_arrays = indexing.accesses(&outermost.body(), &Ranges::default());
        outermost.walk(&mut |binding| definitions.extend(binding.outs.iter().map(|&out| (out, *binding))));
        Self { arena, indexing, outer_arrays, definitions, loops: Vec::new(), raised: Vec::new() }
    }

    fn within(&mut self, each: Binding<'a>) -> Binding<'a> {
        self.loops.push(each);
        let body = each.body().edit(self.arena, |binding, code| {
            let replacement = match binding.op {
                Op::Store(Write::Add) => self.raise_addition(&binding).map(|()| &[][..]),
                _ => self.raise_sum(&binding),
            };
            match replacement {
                Some(bindings) => code.extend(bindings),
                None => code.push(if trips(&binding).is_some() { self.within(binding) } else { binding }),
            }
        });
        self.loops.pop();
        each.with_blocks(self.arena, &[body])
    }

    fn only(&self, array: Var, op: Op) -> bool {
        self.outer_arrays.iter().any(|accesses| accesses.array == array && accesses.are_all(op))
    }

    /// The two elements that a term is the product of.
    fn factors(&self, term: Atom) -> Option<[Element; 2]> {
        let definition = |atom: Atom, op: Op| self.definitions.get(&atom.var()?).filter(|binding| binding.op == op);
        let element = |factor: Atom| {
            let load = definition(factor, Op::Load).filter(|load| self.only(load.subject(), Op::Load))?;
            Some((load.subject(), load.index()))
        };
        let &[left, right] = definition(term, Op::Prim(Prim::Mul))?.args else { return None };
        Some([element(left)?, element(right)?])
    }

    /// The first position that an element takes over these loops, and its stride in each.
    fn strides(&self, (_, position): Element, loops: &[Binding]) -> Option<(i64, Vec<i64>)> {
        let form = Some(self.indexing.form(position)).filter(|form| form.invariant.is_empty())?;
        let (mut first, mut strides) = (form.constant, vec![0i64; loops.len()]);
        for (index, stride) in form.inner.into_iter().chain([(self.indexing.index, form.stride)]) {
            let axis = loops.iter().position(|each| each.counter() == index)?;
            strides[axis] = strides[axis].checked_add(stride)?;
            first = first.checked_add(loops[axis].start().int()?.checked_mul(stride)?)?;
        }
        Some((first, strides))
    }

    /// The contraction over these loops, if it is worth a kernel and stays within its arrays.
    fn contraction(
        &self,
        loops: &[Binding],
        result: (i64, Vec<i64>),
        result_len: usize,
        [left, right]: [Element; 2],
    ) -> Option<Contraction> {
        let operands = [result, self.strides(left, loops)?, self.strides(right, loops)?];
        let axis = |k: usize| Some(Axis { len: trips(&loops[k])?, strides: operands.each_ref().map(|each| each.1[k]) });
        let axes: Vec<Axis> = (0..loops.len()).map(axis).collect::<Option<_>>().filter(|_| loops.len() <= MOST_AXES)?;
        let contraction = Contraction::new(&axes, operands.map(|each| each.0));
        let lens = [result_len, self.len(left), self.len(right)];
        (contraction.fits(lens) && contraction.is_worth_raising(&self.arena.tuning)).then_some(contraction)
    }

    fn len(&self, (array, _): Element) -> usize {
        self.arena.type_of(array).size()
    }

    fn raise_addition(&mut self, store: &Binding<'a>) -> Option<()> {
        let &[Atom::Var(array), position, term] = store.args else { return None };
        let factors = self.factors(term).filter(|_| self.only(array, store.op))?;
        let result = self.strides((array, position), &self.loops)?;
        let contraction = self.contraction(&self.loops, result, self.len((array, position)), factors)?;
        let mut emit = Emitter::new(self.arena);
        emit.origin = store.origin;
        Code::within(&mut emit, |code| code.contract(contraction, [array, factors[0].0, factors[1].0]));
        self.raised.extend(emit.close(&[], &[]).bindings);
        Some(())
    }

    /// Fills a table before the nest, and gives the code that reads it.
    fn raise_sum(&mut self, sum: &Binding<'a>) -> Option<&'a [Binding<'a>]> {
        let is_sum = |binding: &&Binding| trips(binding).is_some() && binding.reductions() == [Reduce::Sum];
        let (mut loops, mut term) = (self.loops.clone(), Atom::Var(Some(sum).filter(is_sum)?.outs[0]));
        let mut body = std::slice::from_ref(sum);
        while let Some(inner) = body.iter().filter(is_sum).find(|inner| term == inner.outs[0].into()) {
            loops.push(*inner);
            (term, body) = (inner.body().results[0], inner.body().bindings);
        }
        let (factors, mut is_pure) = (self.factors(term)?, true);
        sum.walk(&mut |inner| is_pure &= matches!(inner.op, Op::Prim(_) | Op::Load | Op::Parallel(_)));

        let (mut strides, mut entries) = (vec![0; loops.len()], 1usize);
        for (stride, each) in strides.iter_mut().zip(&self.loops).rev() {
            (*stride, entries) = (entries as i64, entries.checked_mul(trips(each)?)?);
        }
        let is_affordable = entries <= self.arena.tuning.raised_table * (self.len(factors[0]) + self.len(factors[1]));
        let contraction =
            (is_pure && is_affordable).then(|| self.contraction(&loops, (0, strides), entries, factors))??;

        let mut emit = Emitter::new(self.arena);
        emit.origin = sum.origin;
        let table = emit.alloc(Scalar::Real, entries, true);
        Code::within(&mut emit, |code| code.contract(contraction, [table, factors[0].0, factors[1].0]));
        self.raised.extend(emit.close(&[], &[]).bindings);
        let position = emit.position(&self.loops);
        emit.push(self.arena.binding(sum.outs, Op::Load, &[table.into(), position], &[], sum.origin));
        Some(emit.close(&[], &[]).bindings)
    }
}
