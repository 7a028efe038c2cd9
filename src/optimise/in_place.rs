//! Changes an array where it lies, when a program copies it, changes the copy, and copies that back.
//!
//! ```text
//! c = copy(b);  c[i] = v;  b = c    ↦    b[i] = v
//! ```
//!
//! That is what `b = set(b, i, v)` is once its helper is inlined. The copy may itself be copied on the way.
//!
//! Precondition: both copies are whole and in one block. Between them nothing writes `b`, and nothing reads it once
//! `c` has changed. Nothing uses `c` before the first copy or after the second.

use super::copies::Copy;
use crate::term::{Arena, Atom, Binding, Block, Footprint, Function, Indexing, Op, Parallel, Ranges, Var, Write};

/// The function without such copies, unless it has none.
pub fn update_in_place<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let mut elided = 0;
    let updated = block(arena, function, &mut elided);
    (elided > 0).then_some(updated)
}

fn block<'a>(arena: &'a Arena, code: Block<'a>, elided: &mut usize) -> Block<'a> {
    let mut code = code.edit(arena, |binding, code| {
        let before = *elided;
        let binding = binding.map_blocks(arena, |inner| block(arena, inner, elided));
        code.push(if *elided > before { parallel_if_independent(arena, binding) } else { binding });
    });
    if code.bindings.len() > arena.tuning.hoisted_block {
        return code;
    }
    while let Some(trip) = (0..code.bindings.len()).find_map(|last| RoundTrip::ending_at(arena, code, last)) {
        code = trip.elide(arena, code);
        *elided += 1;
    }
    code
}

/// The contents of `home` pass through each of `stops`, and come back.
struct RoundTrip {
    home: Var,
    stops: Vec<Var>,
    /// The positions of the copies in their block.
    copies: Vec<usize>,
}

impl RoundTrip {
    fn ending_at(arena: &Arena, code: Block, last: usize) -> Option<Self> {
        let back = Copy::of(arena, &code.bindings[last]).filter(|copy| copy.write == Write::Replace)?;
        let footprints: Vec<Footprint> = code.bindings.iter().map(Footprint::of).collect();
        let mut trip = Self { home: back.to, stops: Vec::new(), copies: vec![last] };
        let (mut stop, mut left_at) = (back.from, last);
        while stop != trip.home {
            let is_local = footprints.iter().any(|each| each.defines(stop)) && !code.results.contains(&stop.into());
            let first_use = footprints.iter().position(|each| each.uses(stop))?;
            let copy = Copy::of(arena, &code.bindings[first_use]).filter(|copy| copy.to == stop)?;
            if !is_local || first_use >= left_at || footprints[left_at + 1..].iter().any(|each| each.uses(stop)) {
                return None;
            }
            trip.stops.push(stop);
            trip.copies.push(first_use);
            (stop, left_at) = (copy.from, first_use);
        }
        let mut has_changed = false;
        for position in (left_at..last).filter(|position| !trip.copies.contains(position)) {
            let footprint = &footprints[position];
            has_changed |= trip.stops.iter().any(|&stop| footprint.writes(stop));
            if footprint.writes(trip.home) || (has_changed && footprint.uses(trip.home)) {
                return None;
            }
        }
        (!code.bindings[left_at..last].iter().any(Binding::has_opaque)).then_some(trip)
    }

    fn elide<'a>(&self, arena: &'a Arena, code: Block<'a>) -> Block<'a> {
        let is_stop = |atom: &Atom| atom.var().is_some_and(|var| self.stops.contains(&var));
        let kept = code.bindings.iter().enumerate().filter(|(position, binding)| {
            !self.copies.contains(position) && !binding.outs.iter().any(|out| self.stops.contains(out))
        });
        let code = Block { bindings: arena.adopt(kept.map(|(_, &binding)| binding).collect()), ..code };
        code.rewrite(arena, &mut |binding, code| {
            let args: Vec<Atom> =
                binding.args.iter().map(|arg| if is_stop(arg) { self.home.into() } else { *arg }).collect();
            code.push(if args == binding.args { binding } else { Binding { args: arena.slice(&args), ..binding } });
        })
    }
}

/// A loop was sequential because it assigned whole arrays. It need not be if each trip now keeps to rows of its own.
fn parallel_if_independent<'a>(arena: &'a Arena, each: Binding<'a>) -> Binding<'a> {
    let mut is_plain = each.op == Op::For { reversed: false } && each.outs.is_empty();
    each.walk(&mut |inner| {
        let takes_memory = inner.args.iter().any(|&arg| arena.type_of(arg).is_memory());
        is_plain &= !takes_memory || matches!(inner.op, Op::Load | Op::Store(_));
    });
    if !is_plain {
        return each;
    }
    let ranges = Ranges::of_checked_loop(&each);
    let is_independent = Indexing::of(&each).accesses(&each.body(), &ranges).iter().all(|accesses| {
        accesses.are_all(Op::Load)
            || (accesses.are_all(Op::Store(Write::Add)) && arena.type_of(accesses.array).is_real())
            || accesses.row(&ranges).is_some_and(|row| row.spread.width() <= row.stride.unsigned_abs())
    });
    let parallel = || Op::Parallel(Parallel { reductions: &[], family: arena.family(), reversed: false });
    if is_independent { Binding { op: parallel(), ..each } } else { each }
}
