//! Gives each lane a private copy of its own row of an array, where that costs less than its visits to the row.
//!
//! Rows lie far apart, so each access to them is a gather. The copy lies lane beside lane.

use crate::term::{Accesses, Arena, Binding, Emitter, Indexing, Op, Prim, Ranges, Role, Row, Scalar, Write};
use crate::tuning::Tuning;

/// The row to copy, if that pays.
pub fn staged_row(tuning: &Tuning, accesses: &Accesses, ranges: &Ranges) -> Option<Row> {
    let row = accesses.row(ranges).filter(|row| row.stride != 1 && row.width() <= tuning.staged_width)?;
    let visits = accesses.count / row.width() as f64;
    // A copy goes back whole, so its row may not reach into another iteration's, nor have gaps unless it is added.
    let is_filled = accesses.are_all(Op::Store(Write::Init)) && accesses.is_certain && visits == 1.0;
    let can_go_back =
        row.width() <= row.stride.unsigned_abs() && (accesses.are_all(Op::Store(Write::Add)) || is_filled);
    let pays = visits
        >= if (tuning.narrowest_tiled_row..=tuning.widest_tiled_row).contains(&row.width()) {
            1.0
        } else {
            tuning.staged_visits
        };
    ((accesses.are_all(Op::Load) || can_go_back) && pays).then_some(row)
}

/// A loop that runs in lanes, with its rows staged.
pub fn stage_rows<'a>(arena: &'a Arena, parallel: Binding<'a>, ranges: &Ranges) -> Binding<'a> {
    let (indexing, mut body) = (Indexing::of(&parallel), parallel.blocks[0]);
    let mut emit = Emitter::new(arena);
    for accesses in indexing.accesses(&body, ranges) {
        let Some(row) = staged_row(&arena.tuning, &accesses, ranges) else { continue };
        let (array, width, is_read) = (accesses.array, row.width() as usize, accesses.are_all(Op::Load));
        let write = if accesses.are_all(Op::Store(Write::Add)) { Write::Add } else { Write::Init };
        emit.origin = parallel.origin;
        emit.origin.role = Role::Overhead;
        let copy = emit.alloc(arena.type_of(array).element().unwrap_or(Scalar::Real), width, write == Write::Add);
        let terms = [&accesses.forms[0].invariant[..], &[(body.params[0], row.stride)]].concat();
        let first = emit.linear(&terms, row.span.low);
        let transfer = |emit: &mut Emitter<'a>| {
            emit.each(width, |emit, column| {
                let index = emit.prim(Prim::IntAdd, &[first, column]);
                let [from, to] =
                    if is_read { [(array, index), (copy, column)] } else { [(copy, column), (array, index)] };
                let value = emit.load(from.0, from.1);
                emit.store(write, to.0, to.1, value);
            });
        };
        if is_read {
            transfer(&mut emit);
        }
        let redirected = indexing.redirect(arena, body, array, copy, row.span.low);
        redirected.bindings.iter().for_each(|&binding| emit.push(binding));
        if !is_read {
            transfer(&mut emit);
        }
        body = emit.close(body.params, body.results);
    }
    Binding { blocks: arena.slice(&[body]), ..parallel }
}
