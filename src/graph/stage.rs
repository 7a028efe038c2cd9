//! Gives each lane a private copy of its own row of an array, where that costs less than its visits to the row.
//!
//! Rows lie far apart, so each access to them is a gather. The copy lies lane beside lane.

use super::access::{Accesses, Indexing, Row};
use crate::term::{Arena, Atom, Binding, Emitter, Op, Prim, Ranges, Role, Scalar, Var, Write};

const WIDEST_ROW: u64 = 4096;
/// Such rows are copied faster, by tiles, than they are gathered even once. Lanes had better go along wider ones.
const TILED_ROWS: std::ops::RangeInclusive<u64> = 17..=128;

/// The row to copy, if that pays.
pub fn staged_row(accesses: &Accesses, ranges: &Ranges) -> Option<Row> {
    // A copy is added back whole, so a row that is added to may not reach into another iteration's.
    let is_own = |row: &Row| accesses.are_all(Op::Store(Write::Add)) && row.width() <= row.stride.unsigned_abs();
    let least_visits =
        |row: &Row| if accesses.are_all(Op::Load) && TILED_ROWS.contains(&row.width()) { 1.0 } else { 1.5 };
    let pays = |row: &Row| {
        row.stride != 1 && row.width() <= WIDEST_ROW && accesses.count >= least_visits(row) * row.width() as f64
    };
    accesses.row(ranges).filter(|row| (accesses.are_all(Op::Load) || is_own(row)) && pays(row))
}

/// A loop that runs in lanes, with its rows staged.
pub fn stage_rows<'a>(arena: &'a Arena, parallel: Binding<'a>, ranges: &Ranges) -> Binding<'a> {
    let (indexing, mut body) = (Indexing::of(&parallel), parallel.blocks[0]);
    let mut emit = Emitter::new(arena);
    for accesses in indexing.accesses(&body, ranges) {
        let Some(row) = staged_row(&accesses, ranges) else { continue };
        let (array, width, is_read) = (accesses.array, row.width() as usize, accesses.are_all(Op::Load));
        emit.origin = parallel.origin;
        emit.origin.role = Role::Overhead;
        let copy = emit.alloc(arena.type_of(array).element().unwrap_or(Scalar::Real), width, !is_read);
        let terms = [&accesses.forms[0].invariant[..], &[(body.params[0], row.stride)]].concat();
        let first = linear(&mut emit, &terms, row.span.low);
        let transfer = |emit: &mut Emitter<'a>| {
            emit.each(width, |emit, column| {
                let index = emit.prim(Prim::IntAdd, &[first, column]);
                let value = if is_read { emit.load(array, index) } else { emit.load(copy, column) };
                if is_read {
                    emit.store(Write::Init, copy, column, value)
                } else {
                    emit.store(Write::Add, array, index, value)
                }
            });
        };
        if is_read {
            transfer(&mut emit);
        }
        let redirected = body.rewrite(arena, &mut |binding, code| {
            if binding.args.first() != Some(&array.into()) {
                return code.push(binding);
            }
            let (form, mut emit) = (indexing.form(binding.args[1]), Emitter::new(arena));
            let column = linear(&mut emit, &form.inner, form.constant - row.span.low);
            code.extend(emit.close(&[], &[]).bindings);
            code.push(Binding { args: arena.slice(&[&[copy.into(), column], &binding.args[2..]].concat()), ..binding });
        });
        redirected.bindings.iter().for_each(|&binding| emit.push(binding));
        if !is_read {
            transfer(&mut emit);
        }
        body = emit.close(body.params, body.results);
    }
    Binding { blocks: arena.slice(&[body]), ..parallel }
}

/// Emits `Σ coefficient * variable + constant`.
pub fn linear(emit: &mut Emitter, terms: &[(Var, i64)], constant: i64) -> Atom {
    let sum = terms.iter().fold(Atom::Int(0), |sum, &(var, scale)| {
        let term = emit.prim(Prim::IntMul, &[var.into(), Atom::Int(scale)]);
        emit.prim(Prim::IntAdd, &[sum, term])
    });
    emit.prim(Prim::IntAdd, &[sum, Atom::Int(constant)])
}
