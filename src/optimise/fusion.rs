//! Fuses the loops that make and use an array row by row, so that only one row of it ever exists.
//!
//! ```text
//! a = [f(i) for i];  Σ_i g(a[i])    ↦    Σ_i { r = f(i); g(r) }
//! ```
//!
//! Code that is written one whole array at a time then zips like code that is written one row at a time. A loop over
//! all the elements of a matrix is split into rows to take part.

use crate::term::{
    Arena, Atom, Binding, Block, Emitter, Footprint, Function, IndexForm, Indexing, Op, Origin, Prim, Ranges, Scalar,
    Var, Write,
};

/// The function with such loops fused, unless it has none.
pub fn fuse_loops<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let mut fusion = Fusion { arena, changed: false };
    let fused = fusion.block(function);
    fusion.changed.then_some(fused)
}

struct Fusion<'a> {
    arena: &'a Arena,
    changed: bool,
}

/// A binding of the block at hand.
struct Step<'a> {
    binding: Binding<'a>,
    footprint: Footprint,
    place: Place,
}

/// Where a step goes, in relation to the loop that is being fused.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Before,
    Within,
    After,
}

impl<'a> Step<'a> {
    fn new(binding: Binding<'a>, place: Place) -> Self {
        Self { binding, footprint: Footprint::of(&binding), place }
    }
}

/// An array that passes from one part of the fused loop to another.
struct Passed<'a> {
    alloc: Binding<'a>,
    width: usize,
    /// Something after the loop reads it too.
    escapes: bool,
}

impl<'a> Fusion<'a> {
    fn block(&mut self, mut block: Block<'a>) -> Block<'a> {
        let arena = self.arena;
        let allocs = block.bindings.iter().filter(|binding| matches!(binding.op, Op::Alloc { .. }));
        let is_temporary = |&array: &Var| {
            arena.type_of(array).size() >= self.arena.tuning.fewest_rows as usize
                && !block.results.contains(&array.into())
        };
        let temporaries: Vec<Var> = allocs.map(|alloc| alloc.out()).filter(is_temporary).collect();
        if !temporaries.is_empty() && block.bindings.len() <= arena.tuning.fused_block {
            let mut steps: Vec<Step> = block.bindings.iter().map(|&each| Step::new(each, Place::Before)).collect();
            for array in temporaries {
                place_around(&mut steps, array);
                let Some(fused) = self.fused(&steps, block.results) else { continue };
                steps.retain(|step| step.place != Place::Within);
                steps.push(Step::new(fused, Place::Within));
                steps.sort_by_key(|step| step.place);
                self.changed = true;
            }
            block.bindings = arena.adopt(steps.iter().map(|step| step.binding).collect());
        }
        block.edit(arena, |binding, code| {
            code.push(binding.map_blocks(arena, |inner| self.block(inner)));
        })
    }

    /// The steps that are placed within as one loop, if that keeps their meaning.
    fn fused(&self, steps: &[Step<'a>], results: &[Atom]) -> Option<Binding<'a>> {
        let members: Vec<&Step> = steps.iter().filter(|step| step.place == Place::Within).collect();
        let loops: Vec<Binding> = members.iter().map(|member| member.binding).collect();
        let lengths: Vec<i64> = members.iter().map(|member| self.length(member)).collect::<Option<_>>()?;
        let rows = *lengths.iter().min()?;
        let needs_another =
            |member: &&Step| loops.iter().flat_map(|each| each.outs).any(|&out| member.footprint.uses(out));
        let fits = loops.len() > 1
            && rows >= self.arena.tuning.fewest_rows
            && lengths.iter().all(|length| length % rows == 0)
            && loops.iter().map(Binding::size).sum::<usize>() <= self.arena.tuning.fused_size
            && !members.iter().any(needs_another);
        let joined = fits.then(|| self.join(&loops, &lengths, rows))?;

        let (indexing, ranges, body) = (Indexing::of(&joined), Ranges::of_checked_loop(&joined), joined.body());
        let mut passed = Vec::new();
        for accesses in indexing.accesses(&body, &ranges) {
            let array = accesses.array;
            let is_own = members.iter().filter(|member| member.footprint.uses(array)).count() == 1;
            if is_own || accesses.are_all(Op::Load) || accesses.are_all(Op::Store(Write::Add)) {
                continue;
            }
            let (row, len) = (accesses.row(&ranges)?, self.arena.type_of(array).size());
            let mut others = steps.iter().filter(|step| step.place != Place::Within && step.footprint.uses(array));
            let escapes = others.clone().next().is_some() || results.contains(&array.into());
            let is_by_rows = accesses.forms[0].invariant.is_empty()
                && row.stride.checked_mul(rows) == Some(len as i64)
                && (row.spread.span.low >= 0
                    && row.spread.span.high < row.stride
                    && row.stride as usize <= self.arena.tuning.fused_row)
                && others.all(|step| step.place == Place::After && !step.footprint.writes(array));
            let alloc = steps.iter().find(|step| step.binding.outs == [array]).filter(|_| is_by_rows)?.binding;
            passed.push(Passed { alloc, width: row.stride as usize, escapes });
        }
        let body = passed.iter().fold(body, |body, array| self.with_own_row(body, array));
        (!passed.is_empty()).then(|| joined.with_blocks(self.arena, &[body]))
    }

    /// The trips of a parallel loop from 0 that is free to change its shape.
    fn length(&self, step: &Step) -> Option<i64> {
        match (step.binding.op, step.binding.args) {
            (Op::Parallel(_), &[Atom::Int(0), Atom::Int(end)]) if !step.binding.uses_stack(self.arena) => Some(end),
            _ => None,
        }
    }

    /// One loop whose every trip runs a row of each of `loops`. It stands where the costliest of them did.
    fn join(&self, loops: &[Binding<'a>], lengths: &[i64], rows: i64) -> Binding<'a> {
        let mut emit = Emitter::new(self.arena);
        let row = emit.index(Atom::Int(0), Atom::Int(rows));
        let results: Vec<Atom> =
            loops.iter().zip(lengths).flat_map(|(each, length)| emit.row_of(each, row, length / rows)).collect();
        let body = emit.close(&[row], &results);
        let work = |each: &&Binding| Ranges::of_checked_loop(each).work(each) as u64;
        let weightless = loops.iter().all(|each| each.origin.weightless);
        emit.origin = Origin { weightless, ..loops.iter().max_by_key(work).map_or(emit.origin, |each| each.origin) };
        let reductions: Vec<_> = loops.iter().flat_map(Binding::reductions).copied().collect();
        emit.parallel(Atom::Int(0), Atom::Int(rows), body, &reductions);
        let outs: Vec<Var> = loops.iter().flat_map(|each| each.outs).copied().collect();
        Binding { outs: self.arena.slice(&outs), ..emit.close(&[], &[]).bindings[0] }
    }

    /// The body of a loop, with a local array in place of its row of an outer one.
    fn with_own_row(&self, body: Block<'a>, &Passed { alloc, width, escapes }: &Passed<'a>) -> Block<'a> {
        let (arena, array) = (self.arena, alloc.out());
        let mut emit = Emitter::new(arena);
        emit.origin = alloc.origin;
        let element = arena.type_of(array).element().unwrap_or(Scalar::Real);
        let own = emit.alloc(element, width, alloc.op == Op::Alloc { zeroed: true });
        let column = |emit: &mut Emitter, form: IndexForm| (own, emit.linear(&form.inner, form.constant));
        Indexing::of_body(body).redirect(arena, body, array, column).bindings.iter().for_each(|&each| emit.push(each));
        if escapes {
            let first = emit.prim(Prim::IntMul, &[body.counter().into(), Atom::Int(width as i64)]);
            emit.each(width, |emit, column| {
                let (value, index) = (emit.load(own, column), emit.prim(Prim::IntAdd, &[first, column]));
                emit.store(Write::Init, array, index, value);
            });
        }
        emit.close(body.params, body.results)
    }
}

/// Places within the loop the steps that use `array`, and those on a path from one of them to another.
fn place_around(steps: &mut [Step], array: Var) {
    let mut earlier = Footprint::default();
    for step in steps.iter_mut() {
        step.place = Place::Before;
        if step.footprint.uses(array) || step.footprint.conflicts_with(&earlier) {
            step.place = Place::After;
            earlier.add(&step.footprint);
        }
    }
    let mut later = Footprint::default();
    for step in steps.iter_mut().rev().filter(|step| step.place == Place::After) {
        if step.footprint.uses(array) || step.footprint.conflicts_with(&later) {
            step.place = Place::Within;
            later.add(&step.footprint);
        }
    }
}
