//! Gives each lane a private copy of its own row of an array, where that costs less than its visits to the row.
//!
//! Rows lie far apart, so each access to them is a gather. The copy lies lane beside lane.
//!
//! Precondition: the loop only reads the array, only adds to it, or writes each word of the row once. A copy comes and
//! goes whole, so it has only the evenly spaced words that span the accesses, and no outer loop's claim on the array
//! may be exact: the words between could be another chunk's.

use super::sharing::Claims;
use crate::term::{Accesses, Arena, Binding, Emitter, Indexing, Op, Prim, Ranges, Role, Row, Scalar, Write};
use crate::tuning::{Rewrite, Tuning};

/// The row to copy, if that pays.
pub fn staged_row(tuning: &Tuning, accesses: &Accesses, ranges: &Ranges) -> Option<Row> {
    let row = accesses.row(ranges).filter(|row| row.stride != 1 && row.spread.width() <= tuning.staged_width)?;
    let (width, words) = (row.spread.width(), row.spread.words());
    let visits = accesses.count / words as f64;
    let is_filled = accesses.are_all(Op::Store(Write::Init)) && accesses.is_certain && visits == 1.0;
    let can_go_back = width <= row.stride.unsigned_abs() && (accesses.are_all(Op::Store(Write::Add)) || is_filled);
    let is_tiled = words == width && (tuning.narrowest_tiled_row..=tuning.widest_tiled_row).contains(&width);
    let pays = visits >= if is_tiled { tuning.staged_visits.min(1.0) } else { tuning.staged_visits };
    ((accesses.are_all(Op::Load) || can_go_back) && pays).then_some(row)
}

/// A loop that runs in lanes, with its rows staged.
pub fn stage_rows<'a>(arena: &'a Arena, parallel: Binding<'a>, ranges: &Ranges, claims: &Claims) -> Binding<'a> {
    let (indexing, mut body) = (Indexing::of(&parallel), parallel.body());
    let mut emit = Emitter::new(arena);
    for accesses in indexing.accesses(&body, ranges).into_iter().filter(|each| !claims.is_exact(each.array)) {
        let Some(Row { stride, spread }) = staged_row(&arena.tuning, &accesses, ranges) else { continue };
        let (array, words, is_read) = (accesses.array, spread.words() as usize, accesses.are_all(Op::Load));
        let (write, rewrite) = match accesses.ops[0] {
            Op::Load => (Write::Init, Rewrite::StageLoads),
            Op::Store(Write::Add) => (Write::Add, Rewrite::StageSums),
            _ => (Write::Init, Rewrite::StageStores),
        };
        arena.fired(rewrite);
        emit.origin = parallel.origin;
        emit.origin.role = Role::Overhead;
        let copy = emit.alloc(arena.type_of(array).element().unwrap_or(Scalar::Real), words, write == Write::Add);
        let terms = [&accesses.forms[0].invariant[..], &[(body.counter(), stride)]].concat();
        let first = emit.linear(&terms, spread.span.low);
        let transfer = |emit: &mut Emitter<'a>| {
            emit.each(words, |emit, column| {
                let distance = emit.prim(Prim::IntMul, &[column, spread.step()]);
                let index = emit.prim(Prim::IntAdd, &[first, distance]);
                let [from, to] =
                    if is_read { [(array, index), (copy, column)] } else { [(copy, column), (array, index)] };
                let value = emit.load(from.0, from.1);
                emit.store(write, to.0, to.1, value);
            });
        };
        if is_read {
            transfer(&mut emit);
        }
        let redirected = indexing.redirect(arena, body, array, |emit, form| (copy, spread.place(emit, &form)));
        redirected.bindings.iter().for_each(|&binding| emit.push(binding));
        if !is_read {
            transfer(&mut emit);
        }
        body = emit.close(body.params, body.results);
    }
    Binding { blocks: arena.slice(&[body]), ..parallel }
}
