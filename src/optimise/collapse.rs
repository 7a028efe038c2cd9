//! Makes one loop of two that go through their arrays in the order of memory.
//!
//! ```text
//! for i in 0..m { for j in 0..n { … a[i * n + j] … } }    ↦    for k in 0..m * n { … a[k] … }
//! ```
//!
//! Its lanes are then full and lie side by side, however short the rows, and a batch with two axes is one batch.
//!
//! Precondition: both loops are parallel, start at 0, have static ends and the same sums, and use no stack from outside.
//! The outer has nothing else but index arithmetic, and whatever uses `i` or `j` depends on `i * n + j` alone. So it is
//! enough to write 0 for `i` and `k` for `j`.

use crate::term::{Arena, Atom, Binding, Emitter, Function, Op, Prim, Var};
use hashbrown::HashMap;

/// The function with such nests collapsed, unless it has none.
pub fn collapse_nests<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let mut changed = false;
    let collapsed = function.rewrite(arena, &mut |binding, code| {
        let single = collapsed(arena, &binding);
        changed |= single.is_some();
        code.push(single.unwrap_or(binding));
    });
    changed.then_some(collapsed)
}

fn collapsed<'a>(arena: &'a Arena, outer: &Binding<'a>) -> Option<Binding<'a>> {
    let rows = outer.trips_from_zero()?;
    let (inner, arithmetic) = outer.body().bindings.split_last()?;
    let width = inner.trips_from_zero()?;
    let trips = rows.checked_mul(width)?;
    let fits = arithmetic.iter().all(Binding::is_affine)
        && outer.reductions() == inner.reductions()
        && outer.body().results.iter().copied().eq(inner.outs.iter().map(|&out| out.into()))
        && !is_better_unrolled(arena, outer, trips)
        && moves_as_one(outer, inner, width)
        && !outer.uses_stack(arena);
    if !fits {
        return None;
    }
    let (mut emit, range) = (Emitter::new(arena), [Atom::Int(0), Atom::Int(trips)]);
    let both = [outer.counter(), inner.counter()];
    let flat = arena.block(&both, &[arithmetic, inner.body().bindings].concat(), inner.body().results);
    let index = emit.index(range[0], range[1]);
    let results = emit.inline(flat, &[Atom::Int(0), index.into()]);
    let body = emit.close(&[index], &results);
    Some(arena.binding(outer.outs, inner.op, &range, &[body], inner.origin))
}

/// A small nest unrolls one loop at a time, and its small arrays then become scalars.
fn is_better_unrolled(arena: &Arena, nest: &Binding, trips: i64) -> bool {
    let (longest, effects) = (arena.tuning.promoted_length, nest.effects());
    let is_small = |&array: &Var| arena.type_of(array).size() <= longest;
    trips <= longest as i64 && effects.reads.iter().chain(&effects.writes).any(is_small)
}

/// Whether a step of the outer loop is `width` steps of the inner, to every use of their counters.
fn moves_as_one(outer: &Binding, inner: &Binding, width: i64) -> bool {
    let mut steps: HashMap<Var, [i64; 2]> = HashMap::from([(outer.counter(), [1, 0]), (inner.counter(), [0, 1])]);
    let of =
        |steps: &HashMap<Var, _>, atom: Atom| atom.var().and_then(|var| steps.get(&var)).copied().unwrap_or([0; 2]);
    let mut uses = Vec::new();
    outer.walk(&mut |binding| {
        if !binding.is_affine() {
            return uses.extend(binding.args.iter().chain(binding.blocks.iter().flat_map(|block| block.results)));
        }
        let [x, y] = binding.pair();
        let step = |k: usize| match (binding.op, of(&steps, x)[k], of(&steps, y)[k]) {
            (Op::Prim(Prim::IntAdd), a, b) => a.wrapping_add(b),
            (Op::Prim(Prim::IntSub), a, b) => a.wrapping_sub(b),
            (_, a, _) => a.wrapping_mul(y.int().expect("an affine product has a constant factor")),
        };
        let own = [step(0), step(1)];
        steps.insert(binding.out(), own);
    });
    uses.into_iter().map(|atom| of(&steps, atom)).all(|[down, across]| down == across.wrapping_mul(width))
}
