//! Finds the trips at the ends of a loop that the rest would be simpler without.
//!
//! ```text
//! for i in 0..n { … a[(i + 1) % n] … }    ↦    for i in 0..n - 1 { … a[i + 1] … };  … a[0] …
//! ```
//!
//! Boundary conditions compare, clamp or wrap the index. Between the ends their outcome is known, so the loop needs no
//! mask and no check, and its loads lie side by side.

use crate::term::{Affine, Atom, Binding, Comparison, Op, Prim, Var};
use crate::tuning::Tuning;
use hashbrown::HashMap;
use std::ops::Range;

/// The trips that stay in the loop, unless all do. `constant` gives the ints that are known outside it.
pub fn interior(
    tuning: &Tuning,
    each: &Binding,
    range: Range<i64>,
    constant: impl Fn(Atom) -> Option<i64>,
) -> Option<Range<i64>> {
    let is_long = range.end.checked_sub(range.start).is_some_and(|trips| trips > 4 * tuning.peeled_trips);
    if !is_long || each.size() > tuning.peeled_size || levels(each) > tuning.peeled_depth {
        return None;
    }
    let (counter, mut interior) = (each.counter(), range.clone());
    let mut ints: HashMap<Var, Affine> = HashMap::from([(counter, counter.into())]);
    each.walk(&mut |binding| {
        let (Op::Prim(prim), &[a, b]) = (binding.op, binding.args) else { return };
        let affine = |atom: Atom| {
            atom.var().and_then(|var| ints.get(&var).cloned()).or_else(|| constant(atom).map(Affine::from))
        };
        let Some((a, b)) = affine(a).zip(affine(b)) else { return };
        let shifted = |index: &Affine, other: &Affine| {
            (index.terms[..] == [(counter, 1)]).then_some(index.constant).zip(other.as_constant())
        };
        let is_first = shifted(&a, &b).is_some();
        if let Some((offset, other)) = shifted(&a, &b).or_else(|| shifted(&b, &a)) {
            for cut in cuts(prim, is_first, offset, other, &range, tuning.peeled_trips).into_iter().flatten() {
                if cut > interior.start && cut <= range.start + tuning.peeled_trips {
                    interior.start = cut;
                } else if cut < interior.end && cut >= range.end - tuning.peeled_trips {
                    interior.end = cut;
                }
            }
        }
        ints.extend(Affine::image(prim, a, b).map(|int| (binding.out(), int)));
    });
    (interior != range).then_some(interior)
}

fn levels(binding: &Binding) -> usize {
    let inner = binding.blocks.iter().flat_map(|block| block.bindings).map(levels);
    usize::from(binding.is_loop()) + inner.max().unwrap_or(0)
}

/// The indices at which a primitive of `index + offset` and `other` starts to act differently.
fn cuts(prim: Prim, is_first: bool, offset: i64, other: i64, range: &Range<i64>, peeled: i64) -> [Option<i64>; 2] {
    let meeting = other.checked_sub(offset);
    let past = meeting.and_then(|index| index.checked_add(1));
    match prim {
        Prim::IntCompare(Comparison::Eq | Comparison::Ne) => [meeting, past],
        Prim::IntCompare(strictness) if (strictness == Comparison::Lt) == is_first => [meeting, None],
        Prim::IntCompare(_) | Prim::IntMin => [past, None],
        Prim::IntMax => [meeting, None],
        // A shorter period would wrap in the middle too.
        Prim::IntMod if is_first && other >= range.end - range.start - 2 * peeled => {
            let phase = range.start.checked_add(offset).map(|first| first.rem_euclid(other));
            let wrap = phase.and_then(|phase| range.start.checked_add(other - phase));
            [wrap, wrap.and_then(|wrap| wrap.checked_add(other))]
        }
        _ => [None; 2],
    }
}
