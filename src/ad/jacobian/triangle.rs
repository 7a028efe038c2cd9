//! A dense Hessian from one of its triangles.
//!
//! Row `d` is needed only from its diagonal on. The rows are cut into a few *bands*, and each gets a derivative of its
//! own: by the inputs that the band's rows lie in, of the gradient from the band's first row on.
//!
//! ```text
//! ┌────────────┐
//! │████████████│
//! │    ████████│
//! │        ████│
//! └────────────┘
//! ```

use super::abreast::{is_seeded, seeded_vars};
use super::{Strategy, colours_for, emit_seeds};
use crate::ad::marked_inputs;
use crate::math::LANES;
use crate::optimise::{Stage, prune};
use crate::pipeline::{jvp, optimise};
use crate::term::{
    Arena, Atom, Binding, Emitter, Function, IndexForm, Indexing, Op, Prim, Ranges, Scalar, Spread, Var, is_wide,
};
use std::ops::Range;

/// Each has its own copy of the code. Four leave five eighths of the matrix, and any number a half.
const MOST_BANDS: usize = 4;

/// `inputs, colours → rows`, where a row is right from its diagonal on, unless that would save too little.
///
/// `whole` is the derivative of `gradient` by all the marked inputs, with its products for its only results.
pub fn upper_triangle<'a>(
    arena: &'a Arena,
    gradient: Function<'a>,
    wrt: &[bool],
    strategy: Strategy,
    whole: Function<'a>,
) -> Option<Function<'a>> {
    let inputs = marked_inputs(arena, gradient, wrt);
    let spans: Vec<Range<usize>> = inputs
        .iter()
        .scan(0, |end, &input| Some(std::mem::replace(end, *end + arena.type_of(input).size())..*end))
        .collect();
    let (order, tuning) = (spans.last()?.end, &arena.tuning);
    let in_lanes = is_wide(order, whole);
    let grain = if in_lanes { LANES } else { 1 };
    let cuts = cuts(&spans, grain);
    let size: usize = whole.bindings.iter().map(Binding::size).sum();
    if !tuning.rewrites || cuts.len() < 3 || size > tuning.banded_size {
        return None;
    }
    let work = |rows: usize, derivative: Function<'a>| {
        let (ranges, seeded) =
            (Ranges::of_block(derivative), seeded_vars(derivative, &derivative.params[gradient.params.len()..]));
        // In lanes, what no seed reaches is done once for a whole block of rows.
        let cost = |each: &Binding| each.cost() * if is_seeded(each.args, &seeded) { grain as f64 } else { 1.0 };
        rows.div_ceil(grain) as f64 * derivative.bindings.iter().map(|each| ranges.total(each, &cost)).sum::<f64>()
    };
    let usual = work(order, optimise(arena, prune(arena, whole), Stage::Final));
    if usual < tuning.banded_work {
        return None;
    }
    let columns = Columns { arena, inputs, spans };
    let bands: Vec<Band> = cuts.windows(2).map(|ends| columns.band(gradient, ends[0]..ends[1], strategy)).collect();
    let banded: f64 = bands.iter().map(|band| work(band.rows.len(), band.derivative)).sum();
    (banded <= tuning.bands_must_take * usual).then(|| columns.write(gradient.params, &bands, in_lanes))
}

/// Where each band starts, and where the last one ends: evenly, at a multiple of `grain` or at the nearby end of an input.
fn cuts(spans: &[Range<usize>], grain: usize) -> Vec<usize> {
    let order = spans.last().map_or(0, |last| last.end);
    let cut = |band: usize| {
        let even = order * band / MOST_BANDS;
        let nearest = spans.iter().map(|span| span.end).min_by_key(|end| end.abs_diff(even));
        nearest.filter(|end| 2 * MOST_BANDS * end.abs_diff(even) <= order).unwrap_or((even + grain / 2) / grain * grain)
    };
    let mut cuts: Vec<usize> = [0].into_iter().chain((1..MOST_BANDS).map(cut)).filter(|&cut| cut < order).collect();
    cuts.push(order);
    cuts.sort_unstable();
    cuts.dedup();
    cuts
}

/// The marked inputs, and the columns of each.
struct Columns<'a> {
    arena: &'a Arena,
    inputs: Vec<Var>,
    spans: Vec<Range<usize>>,
}

struct Band<'a> {
    rows: Range<usize>,
    /// The input that its first row lies in. Its seeds and its products both start with that input's.
    first: usize,
    derivative: Function<'a>,
}

impl<'a> Columns<'a> {
    fn band(&self, gradient: Function<'a>, rows: Range<usize>, strategy: Strategy) -> Band<'a> {
        let first = self.spans.partition_point(|span| span.end <= rows.start);
        let seeded = &self.inputs[first..self.spans.partition_point(|span| span.start < rows.end)];
        let wrt: Vec<bool> = gradient.params.iter().map(|param| seeded.contains(param)).collect();
        let later = Function { results: &gradient.results[first..], ..gradient };
        let derivative = jvp(self.arena, prune(self.arena, later), &wrt, strategy);
        let products = Function { results: &derivative.results[later.results.len()..], ..derivative };
        let products = optimise(self.arena, prune(self.arena, products), Stage::Final);
        let derivative = match (products.results[0], rows.start - self.spans[first].start) {
            (Atom::Var(array), skipped @ 1..) => needed_from(self.arena, products, array, skipped as i64),
            _ => products,
        };
        Band { rows, first, derivative }
    }

    fn write(&self, params: &[Var], bands: &[Band<'a>], in_lanes: bool) -> Function<'a> {
        let (arena, mut emit, order) = (self.arena, Emitter::new(self.arena), self.spans[self.spans.len() - 1].end);
        let params: Vec<Var> = params.iter().map(|&param| arena.var_like(param)).collect();
        let (colours, matrix) = (colours_for(arena, &self.inputs), emit.alloc(Scalar::Real, order * order, true));
        for &Band { ref rows, first, derivative } in bands {
            emit.repeat_in(in_lanes, rows.len(), |emit, trip| {
                let row = emit.prim(Prim::IntAdd, &[trip, Atom::Int(rows.start as i64)]);
                let seeds = emit_seeds(emit, &derivative.params[params.len()..], colours, self.spans[first].start, row);
                let args: Vec<Atom> = params.iter().map(|&param| param.into()).chain(seeds).collect();
                let row_start = emit.prim(Prim::IntMul, &[row, Atom::Int(order as i64)]);
                for (product, span) in emit.inline(derivative, &args).into_iter().zip(&self.spans[first..]) {
                    let skipped = rows.start.saturating_sub(span.start);
                    let start = emit.prim(Prim::IntAdd, &[row_start, Atom::Int((span.start + skipped) as i64)]);
                    emit.write_from(matrix, start, product, skipped);
                }
            });
        }
        emit.close(&[&params[..], &[colours]].concat(), &[matrix.into()])
    }
}

/// Drops trips that only serve the elements of a result before `first`, which are then left wrong.
///
/// Precondition: nothing reads the array, and the loop has no other effect and no result.
fn needed_from<'a>(arena: &'a Arena, function: Function<'a>, array: Var, first: i64) -> Function<'a> {
    if function.bindings.iter().any(|binding| binding.effects().reads.contains(&array)) {
        return function;
    }
    let ranges = Ranges::of_block(function);
    let first_trip = |each: &Binding<'a>| {
        if !matches!(each.op, Op::Parallel(_)) || !each.outs.is_empty() || each.effects().writes != [array] {
            return None;
        }
        let accesses = Indexing::of(each).accesses(&each.body(), &ranges);
        let first_to_reach = |form: &IndexForm| {
            let others = IndexForm { inner: [&form.inner[..], &form.invariant].concat(), ..form.clone() };
            let short = first.checked_sub(Spread::of(&[others], &ranges)?.span.high)?;
            (form.stride > 0).then(|| (short - 1).div_euclid(form.stride) + 1)
        };
        let stores = &accesses.iter().find(|accesses| accesses.array == array)?.forms;
        let trip = stores.iter().map(first_to_reach).min()??;
        Some(trip.min(each.end().int()?).max(each.start().int()?))
    };
    function.rewrite(arena, &mut |binding, code| {
        code.push(first_trip(&binding).map_or(binding, |trip| binding.with_leading(arena, &[Atom::Int(trip)])));
    })
}
