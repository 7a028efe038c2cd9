//! Narrows what the chunks of a loop copy and merge to the part of an array that the loop adds to.
//!
//! ```text
//! for j { w[k, l] += … }    ↦    t = zeros;  for j { t[l] += … };  for l { w[k, l] += t[l] }
//! ```
//!
//! A merge of all of `w` would cost more, and would cross the rows that other chunks of an outer loop are writing.
//!
//! Precondition: the loop only adds to the array. The last loop then touches no word outside the evenly spaced ones
//! that span the additions, which is what a [`Claim::Span`](super::sharing::Claim) allows.

use crate::term::{
    Accesses, Arena, Binding, Emitter, IndexForm, Indexing, Prim, Ranges, Role, Scalar, Spread, Var, Write,
};

/// The words that some additions reach over all the trips of a loop, from a sum of variables bound outside it.
pub struct Window {
    base: Vec<(Var, i64)>,
    spread: Spread,
}

impl Window {
    /// One window for each base among the accesses, unless an index has no bounds.
    pub fn around(accesses: &Accesses, index: Var, ranges: &Ranges) -> Option<Vec<Self>> {
        let mut forms: Vec<IndexForm> = accesses.forms.iter().map(|form| over_all_trips(form.clone(), index)).collect();
        forms.sort_by(|a, b| a.invariant.cmp(&b.invariant));
        let window =
            |alike: &[IndexForm]| Some(Self { base: alike[0].invariant.clone(), spread: Spread::of(alike, ranges)? });
        forms.chunk_by(|a, b| a.invariant == b.invariant).map(window).collect()
    }

    pub fn total_words(windows: &[Self]) -> f64 {
        windows.iter().map(|window| window.spread.words() as f64).sum()
    }

    pub fn are_worthwhile(arena: &Arena, array: Var, windows: &[Self]) -> bool {
        2.0 * Self::total_words(windows) <= arena.type_of(array).size() as f64
    }
}

fn over_all_trips(mut form: IndexForm, index: Var) -> IndexForm {
    form.inner.push((index, std::mem::take(&mut form.stride)));
    form
}

/// A loop that adds to local arrays in place of windows of outer ones.
pub struct Windowed<'a> {
    pub allocations: Vec<Binding<'a>>,
    pub each: Binding<'a>,
    pub additions: Vec<Binding<'a>>,
}

impl<'a> Windowed<'a> {
    pub fn new(each: Binding<'a>) -> Self {
        Self { allocations: Vec::new(), each, additions: Vec::new() }
    }

    /// Gives the local arrays.
    pub fn narrow(&mut self, arena: &'a Arena, array: Var, windows: &[Window]) -> Vec<Var> {
        let mut emit = Emitter::new(arena);
        emit.origin = self.each.origin;
        emit.origin.role = Role::Overhead;
        let element = arena.type_of(array).element().unwrap_or(Scalar::Real);
        let locals: Vec<Var> =
            windows.iter().map(|window| emit.alloc(element, window.spread.words() as usize, true)).collect();
        locals.iter().for_each(|&local| arena.pass_on_name(array, local));
        self.allocations.extend(emit.close(&[], &[]).bindings);

        let indexing = Indexing::of(&self.each);
        let body = indexing.redirect(arena, self.each.body(), array, |emit, form| {
            let at = windows.iter().position(|window| window.base == form.invariant).expect("each base has a window");
            (locals[at], windows[at].spread.place(emit, &over_all_trips(form, indexing.index)))
        });
        self.each = self.each.with_blocks(arena, &[body]);

        for (Window { base, spread }, &local) in windows.iter().zip(&locals) {
            let first = emit.linear(base, spread.span.low);
            emit.each(spread.words() as usize, |emit, place| {
                let distance = emit.prim(Prim::IntMul, &[place, spread.step()]);
                let (index, sum) = (emit.prim(Prim::IntAdd, &[first, distance]), emit.load(local, place));
                emit.store(Write::Add, array, index, sum);
            });
        }
        self.additions.extend(emit.close(&[], &[]).bindings);
        locals
    }
}
