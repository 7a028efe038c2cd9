//! Cuts the inner range of a heavy sum over pairs, where the outer one alone has too few blocks of lanes for many cores.
//!
//! ```text
//! Σ_i Σ_j f(i, j)    ↦    Σ_t Σ_i Σ_{j in strip t} f(i, j)
//! ```
//!
//! The plan cuts both `t` and `i` into chunks, each of which is then a tile.
//!
//! Precondition: both loops are parallel, and the outer one's results are the inner one's, reduced alike. Neither writes. Before the
//! inner loop come only loads, primitives and checks, which each strip repeats, and after it nothing.

use crate::math::LANES;
use crate::term::{Arena, Atom, Binding, Block, Emitter, Function, Indexing, Interval, Op, Prim, Ranges};

/// The function with such sums cut, unless it has none.
pub fn tile_pairs<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let mut changed = false;
    let tiled = outside_lanes(arena, function, &mut changed);
    changed.then_some(tiled)
}

fn outside_lanes<'a>(arena: &'a Arena, block: Block<'a>, changed: &mut bool) -> Block<'a> {
    block.edit(arena, |binding, code| match binding.op {
        Op::Parallel(_) => code.push(tiled(arena, binding).inspect(|_| *changed = true).unwrap_or(binding)),
        _ => code.push(binding.map_blocks(arena, |inner| outside_lanes(arena, inner, changed))),
    })
}

fn tiled<'a>(arena: &'a Arena, outer: Binding<'a>) -> Option<Binding<'a>> {
    let (tuning, body) = (&arena.tuning, outer.body());
    let (inner, before) = body.bindings.split_last()?;
    let is_nest = matches!(inner.op, Op::Parallel(_))
        && inner.reductions() == outer.reductions()
        && inner.outs.iter().map(|&out| Atom::Var(out)).eq(body.results.iter().copied())
        && !outer.outs.is_empty()
        && before.iter().all(|binding| matches!(binding.op, Op::Load | Op::Prim(_) | Op::Check(_)));
    let rows =
        outer.static_trips().filter(|&rows| is_nest && rows >= tuning.fewest_rows && is_on_pairs(&outer, inner))?;
    let ranges = Ranges::of_block(arena.block(&[], &[outer], &[]));
    let [Interval { low, .. }, Interval { high, .. }] = inner.range().map(|bound| ranges.of(bound));
    let width = high.checked_sub(low).filter(|&width| width as f64 <= 4.0 * ranges.trips(inner))?;
    let wanted = tuning.most_chunks as i64 / (rows as u64).div_ceil(LANES as u64) as i64;
    let strips = wanted.min(width / tuning.narrowest_strip).min(tuning.most_strips);
    if strips < 2 || ranges.work(&outer) < tuning.tiled_work {
        return None;
    }

    let (mut emit, length) = (Emitter::new(arena), (width - 1) / strips + 1);
    emit.origin = outer.origin;
    let strip = emit.index(Atom::Int(0), Atom::Int(strips));
    let first = emit.linear(&[(strip, length)], low);
    let last = emit.prim(Prim::IntAdd, &[first, Atom::Int(length)]);
    emit.open();
    before.iter().for_each(|&binding| emit.push(binding));
    let range = [emit.prim(Prim::IntMax, &[inner.start(), first]), emit.prim(Prim::IntMin, &[inner.end(), last])];
    emit.push(Binding { args: arena.slice(&range), ..*inner });
    let rows = emit.close(body.params, body.results);
    let totals = emit.parallel(outer.start(), outer.end(), rows, outer.reductions());
    let strip = emit.close(&[strip], &totals);
    Some(arena.binding(outer.outs, outer.op, &[Atom::Int(0), Atom::Int(strips)], &[strip], outer.origin))
}

/// Whether the inner loop is plain arithmetic on what its own index picks. Strips would spoil a product of matrices, or
/// the staging of a table's rows.
fn is_on_pairs(outer: &Binding, inner: &Binding) -> bool {
    let (indexing, mut is_plain) = (Indexing::of(outer), true);
    inner.body().walk(&mut |binding| {
        is_plain &= match binding.op {
            Op::Load => {
                let form = indexing.form(binding.index());
                form.stride == 0 && form.inner.iter().all(|term| term.0 == inner.counter())
            }
            Op::Prim(_) | Op::Check(_) | Op::If | Op::Call(_) => true,
            _ => false,
        }
    });
    is_plain
}
