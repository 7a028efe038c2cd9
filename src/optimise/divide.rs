//! Cuts a loop whose indices divide its counter into a loop over the quotient and one over the remainder.
//!
//! ```text
//! for i in 0..m * n { … a[i // n, i % n] … }    ↦    for q in 0..m { for r in 0..n { … a[q, r] … } }
//! ```
//!
//! A reshape leaves such indices, at which lanes could only gather. This pass writes `q * n + r` for `i`, and
//! simplifying does the rest.
//!
//! Precondition: the loop is parallel, starts at 0, has a multiple of `n` trips, and uses no stack from outside.

use crate::term::{Arena, Atom, Binding, Emitter, Function, Indexing, Op, Prim};

/// The function with such loops cut once, unless it has none.
pub fn divide_loops<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let mut changed = false;
    let divided = function.rewrite(arena, &mut |binding, code| match divisor(arena, &binding) {
        Some(width) => {
            changed = true;
            code.push(by_rows(arena, &binding, width));
        }
        None => code.push(binding),
    });
    changed.then_some(divided)
}

/// The largest that fits. A smaller one that divides it comes up again in the inner loop.
fn divisor(arena: &Arena, each: &Binding) -> Option<i64> {
    let trips = each.trips_from_zero()?;
    let mut divisions = Vec::new();
    each.walk(&mut |inner| {
        if let (Op::Prim(Prim::IntDiv | Prim::IntMod), &[dividend, Atom::Int(width)]) = (inner.op, inner.args) {
            divisions.extend(((2..trips).contains(&width) && trips % width == 0).then_some((dividend, width)));
        }
    });
    let indexing = (!divisions.is_empty() && !each.uses_stack(arena)).then(|| Indexing::of(each))?;
    let is_aligned = |&(dividend, width): &(Atom, i64)| {
        let form = indexing.form(dividend);
        let mut others = form.invariant.iter().chain(&form.inner).map(|&(_, scale)| scale).chain([form.constant]);
        form.stride == 1 && others.all(|scale| scale % width == 0)
    };
    divisions.into_iter().filter(is_aligned).map(|(_, width)| width).max()
}

fn by_rows<'a>(arena: &'a Arena, each: &Binding<'a>, width: i64) -> Binding<'a> {
    let (mut emit, rows) = (Emitter::new(arena), Atom::Int(each.static_trips().unwrap_or(0) / width));
    let row = emit.index(Atom::Int(0), rows);
    let results = emit.row_of(each, row, width);
    let body = emit.close(&[row], &results);
    // The inner sums have already counted an addition for each term.
    emit.origin.weightless = true;
    emit.parallel(Atom::Int(0), rows, body, each.reductions());
    Binding { outs: each.outs, ..emit.close(&[], &[]).bindings[0] }
}
