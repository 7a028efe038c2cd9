//! Finds matrix products in a nest of two loops within lanes, and takes them out of it.
//!
//! ```text
//! for r { … s = Σ_j m[r, j] * x[j] … }    ↦    t = m · x;  for r { … s = t[r] … }
//! for r { … for j { x[j] += m[r, j] * s } }    ↦    for r { … t[r] = s };  x += mᵀ · t
//! for r { … for j { m[r, j] += x[j] * s } }    ↦    for r { … t[r] = s };  m += t ⊗ x
//! ```
//!
//! `m` is shared and `x` private. Its index may be any function of `r` plus any monotone function of `j`, and the range
//! of `j` any function of `r`, as in a packed triangle: they are tabulated here.
//!
//! Precondition: both loops are parallel, and their ranges are the same in every lane. The inner one has nothing but
//! these terms, the loads and indices that they need, and checks that hold. The nest only reads, or only adds to, each
//! array of a product, so the product may run before or after the rest of it.

use super::value::Value;
use super::{Builder, Place};
use crate::kernel::{Product, ProductKind, ProductRow, Routine, Stmt};
use crate::term::{Atom, Binding, Block, Check, Effects, Emitter, Indexing, Op, Prim, Reduce, Scalar, Var, Write};
use crate::tuning::Rewrite;
use hashbrown::HashMap;
use std::ops::Range;

/// An array at `Σ base + offsets[r] + steps[j]`. The steps start at 0, and only rise or only fall.
#[derive(Clone)]
struct Operand {
    array: Var,
    base: Vec<(Var, i64)>,
    offsets: Vec<i64>,
    steps: Vec<i64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Use {
    /// A term of this output of the inner loop.
    Sum(Var),
    /// Added to the vector, or to the matrix, times this value of the outer loop.
    Transposed(Atom),
    Outer(Atom),
}

struct Found<'a> {
    usage: Use,
    matrix: Operand,
    vector: Operand,
    /// The inner loop's range in each row.
    columns: Vec<Range<usize>>,
    /// The multiplication in the inner loop.
    term: Binding<'a>,
    place: Place,
}

/// The outer loop.
struct Nest<'n, 'b, 'l, 'a> {
    builder: &'n Builder<'b, 'l, 'a>,
    indexing: Indexing,
    effects: Effects,
    /// The arrays that it stores to by other means than adding.
    overwritten: Vec<Var>,
    rows: Tables,
}

/// The value at each trip of a loop, of every int in it that depends on its index alone.
struct Tables {
    trips: usize,
    values: HashMap<Var, Vec<i64>>,
}

impl Tables {
    fn of(body: Block, indices: Range<i64>) -> Self {
        let mut tables =
            Self { trips: indices.clone().count(), values: HashMap::from([(body.counter(), indices.collect())]) };
        body.walk(&mut |binding| {
            if let (Op::Prim(prim), &[a, b]) = (binding.op, binding.args)
                && let (Some(a), Some(b)) = (tables.get(a), tables.get(b))
            {
                let values = a.into_iter().zip(b).map(|(a, b)| prim.apply([a as u64, b as u64, 0]) as i64);
                tables.values.insert(binding.out(), values.collect());
            }
        });
        tables
    }

    fn get(&self, atom: Atom) -> Option<Vec<i64>> {
        atom.int().map(|value| vec![value; self.trips]).or_else(|| self.values.get(&atom.var()?).cloned())
    }
}

impl<'a> Builder<'_, '_, 'a> {
    /// Lowers a parallel loop within lanes.
    pub(super) fn with_products(&mut self, outer: &Binding<'a>) {
        let (arena, body) = (self.lowering.arena, outer.body());
        let range = outer.range().map(|bound| self.value(bound));
        let Some(nest) = Nest::of(self, outer) else { return self.sequential(outer, range) };
        let (rows, found): (_, Vec<_>) =
            (nest.rows.trips, body.bindings.iter().map(|inner| nest.products(inner)).collect());
        let (mut emit, mut afterwards) = (Emitter::new(arena), Vec::new());
        for (&inner, products) in body.bindings.iter().zip(found) {
            let Some(products) = products else {
                emit.push(inner);
                continue;
            };
            let row = emit.prim(Prim::IntSub, &[body.counter().into(), outer.start()]);
            let mut by_rows: HashMap<Atom, Var> = HashMap::new();
            for product in products {
                let key = match product.usage {
                    Use::Sum(out) => out.into(),
                    Use::Transposed(factor) | Use::Outer(factor) => factor,
                };
                let by_row = *by_rows.entry(key).or_insert_with(|| {
                    let by_row = arena.var(crate::term::Type::Array(Scalar::Real, rows));
                    self.allocate(by_row, matches!(product.usage, Use::Sum(_)));
                    match product.usage {
                        Use::Sum(out) => {
                            emit.push(arena.binding(&[out], Op::Load, &[by_row.into(), row], &[], inner.origin))
                        }
                        _ => emit.store(Write::Init, by_row, row, key),
                    }
                    by_row
                });
                if let Use::Sum(_) = product.usage {
                    self.product(&product, by_row)
                } else {
                    afterwards.push((product, by_row))
                }
            }
        }
        let rest = Binding { blocks: arena.slice(&[emit.close(body.params, body.results)]), ..*outer };
        self.sequential(&rest, range);
        afterwards.iter().for_each(|(product, by_row)| self.product(product, *by_row));
    }

    fn product(&mut self, found: &Found, by_row: Var) {
        let (arena, Found { matrix, vector, columns, .. }) = (self.lowering.arena, found);
        let mut emit = Emitter::new(arena);
        let firsts = [emit.linear(&matrix.base, 0), emit.linear(&vector.base, vector.offsets[0])];
        self.block(&emit.close(&[], &[]));
        let mut operands = [(matrix.array, firsts[0]), (by_row, Atom::Int(0)), (vector.array, firsts[1])];
        arena.fired(match found.usage {
            Use::Sum(_) => Rewrite::ProductSum,
            Use::Transposed(_) => Rewrite::ProductTransposed,
            Use::Outer(_) => Rewrite::ProductOuter,
        });
        let (steps, width) = (&matrix.steps, matrix.steps.len());
        let is_flipped = match found.usage {
            Use::Sum(_) => false,
            Use::Transposed(_) => true,
            // An outer product is the same either way round, and faster along entries that lie side by side.
            Use::Outer(_) => matrix.offsets.windows(2).all(|pair| pair[1] == pair[0] + 1),
        };
        let (offsets, ranges, inner) = match is_flipped.then(|| transposed(columns, width)).flatten() {
            Some(rows) => {
                operands.swap(1, 2);
                (steps, rows, matrix.offsets.clone())
            }
            None => (&matrix.offsets, columns.clone(), steps.clone()),
        };
        let ends = columns.iter().zip(&matrix.offsets).filter(|(range, _)| !range.is_empty());
        let ends = ends.flat_map(|(range, offset)| [offset + steps[range.start], offset + steps[range.end - 1]]);
        let product = Product {
            kind: if let Use::Outer(_) = found.usage { ProductKind::Outer } else { ProductKind::Apply },
            rows: offsets.iter().zip(ranges).map(|(&offset, columns)| ProductRow { offset, columns }).collect(),
            columns: inner,
            extent: [ends.clone().min().unwrap_or(0), ends.max().unwrap_or(0)],
            cure: self.cure(&found.term),
            lens: operands.map(|(array, _)| arena.type_of(array).size()),
        };
        self.body.flops[1][found.term.origin.role as usize] += 2 * product.entries() as u64;
        self.itemise(found.place);
        let args = operands.map(|(array, first)| [self.scalar_of(array.into()), self.scalar_of(first)]);
        self.emit(Stmt::Call {
            routine: Routine::Product(product).into(),
            args: std::array::from_fn(|k| args[k / 2][k % 2]),
        });
    }
}

/// The rows that have each column, if they are consecutive.
fn transposed(columns: &[Range<usize>], width: usize) -> Option<Vec<Range<usize>>> {
    let mut rows = vec![0..0; width];
    for (row, range) in columns.iter().enumerate() {
        for rows in &mut rows[range.clone()] {
            *rows =
                if rows.start == rows.end { row..row + 1 } else { (rows.end == row).then_some(rows.start..row + 1)? };
        }
    }
    Some(rows)
}

impl<'n, 'b, 'l, 'a> Nest<'n, 'b, 'l, 'a> {
    fn of(builder: &'n Builder<'b, 'l, 'a>, outer: &Binding<'a>) -> Option<Self> {
        let (&[Atom::Int(start), Atom::Int(end)], &[body]) = (outer.args, outer.blocks) else { return None };
        let has_inner = body.bindings.iter().any(|inner| matches!(inner.op, Op::Parallel(_)));
        if !has_inner || !(2..=builder.lowering.arena.tuning.product_lines).contains(&end.saturating_sub(start)) {
            return None;
        }
        let mut overwritten = Vec::new();
        body.walk(&mut |store| {
            overwritten.extend(matches!(store.op, Op::Store(Write::Init | Write::Replace)).then(|| store.subject()));
        });
        let (indexing, effects, rows) = (Indexing::of(outer), outer.effects(), Tables::of(body, start..end));
        Some(Self { builder, indexing, effects, overwritten, rows })
    }

    /// The first index of the inner loop in any row, and its range in each, counted from that. An empty one is `0..0`.
    fn columns(&self, inner: &Binding) -> Option<(i64, Vec<Range<usize>>)> {
        let &[start, end] = inner.args else { return None };
        let ranges: Vec<Range<i64>> =
            std::iter::zip(self.rows.get(start)?, self.rows.get(end)?).map(|(start, end)| start..end).collect();
        let filled = || ranges.iter().filter(|range| !range.is_empty());
        let (first, last) = (filled().map(|range| range.start).min()?, filled().map(|range| range.end).max()?);
        if last.saturating_sub(first) > self.builder.lowering.arena.tuning.product_lines {
            return None;
        }
        let from_first = |range: &Range<i64>| match range.is_empty() {
            true => 0..0,
            false => (range.start - first) as usize..(range.end - first) as usize,
        };
        Some((first, ranges.iter().map(from_first).collect()))
    }

    /// The products that make up the whole of an inner loop.
    fn products(&self, inner: &Binding<'a>) -> Option<Vec<Found<'a>>> {
        let Op::Parallel(parallel) = inner.op else { return None };
        let (first, columns) = self.columns(inner)?;
        let entries: usize = columns.iter().map(Range::len).sum();
        let only_sums = parallel.reductions.iter().all(|&reduce| reduce == Reduce::Sum);
        if !only_sums || entries < self.builder.lowering.arena.tuning.product_entries {
            return None;
        }
        let width = columns.iter().map(|range| range.end).max()?;
        let steps = Tables::of(inner.body(), first..first + width as i64);
        let body = Inner { nest: self, block: inner.body(), columns, steps };
        let mut found = Vec::new();
        for (&out, &term) in inner.outs.iter().zip(body.block.results) {
            body.sum(out, term, &mut found)?;
        }
        for binding in body.block.bindings {
            match binding.op {
                Op::Prim(_) | Op::Load => {}
                Op::Check(Check::Index) if body.is_in_range(binding) == Some(true) => {}
                Op::Store(Write::Add) => found.push(body.accumulation(binding)?),
                _ => return None,
            }
        }
        Some(found)
    }
}

/// The inner loop.
struct Inner<'i, 'n, 'b, 'l, 'a> {
    nest: &'i Nest<'n, 'b, 'l, 'a>,
    block: Block<'a>,
    columns: Vec<Range<usize>>,
    steps: Tables,
}

impl<'a> Inner<'_, '_, '_, '_, 'a> {
    fn definition(&self, atom: Atom) -> Option<&'a Binding<'a>> {
        self.block.bindings.iter().find(|binding| binding.outs.first().is_some_and(|&out| atom == out.into()))
    }

    fn operand(&self, array: Var, index: Atom) -> Option<Operand> {
        let (nest, form) = (self.nest, self.nest.indexing.form(index));
        let (mut offsets, mut steps) = (vec![form.constant; nest.rows.trips], vec![0; self.steps.trips]);
        for (var, scale) in form.inner.into_iter().chain([(nest.indexing.index, form.stride)]) {
            let (sums, values) = match nest.rows.values.get(&var) {
                Some(values) => (&mut offsets, values),
                None => (&mut steps, self.steps.values.get(&var)?),
            };
            for (sum, value) in sums.iter_mut().zip(values) {
                *sum = sum.checked_add(value.checked_mul(scale)?).filter(|sum| sum.unsigned_abs() < 1 << 60)?;
            }
        }
        let first = steps[0];
        steps.iter_mut().for_each(|step| *step -= first);
        offsets.iter_mut().try_for_each(|offset| offset.checked_add(first).map(|sum| *offset = sum))?;
        let is_uniform = form.invariant.iter().all(|&(var, _)| !nest.builder.is_varying(var));
        let is_monotone = steps.is_sorted() || steps.iter().rev().is_sorted();
        (is_uniform && is_monotone).then_some(Operand { array, base: form.invariant, offsets, steps })
    }

    fn is_in_range(&self, check: &Binding) -> Option<bool> {
        let [index, len] = check.pair();
        let (Operand { base, offsets, steps, .. }, len) = (self.operand(self.block.counter(), index)?, len.int()?);
        let fits = |(range, offset): (&Range<usize>, i64)| {
            range.is_empty() || [range.start, range.end - 1].iter().all(|&j| (0..len).contains(&(offset + steps[j])))
        };
        Some(base.is_empty() && self.columns.iter().zip(offsets).all(fits))
    }

    /// The place of a load or a store, if the nest does nothing to its array that the product could overtake.
    fn place(&self, access: &Binding) -> Option<Operand> {
        let (Nest { effects, overwritten, builder, .. }, &[Atom::Var(array), index, ..]) = (self.nest, access.args)
        else {
            return None;
        };
        let is_one_way = effects.reads.contains(&array) != effects.writes.contains(&array);
        if !is_one_way || overwritten.contains(&array) || !builder.lowering.arena.type_of(array).is_real() {
            return None;
        }
        self.operand(array, index)
    }

    fn loaded(&self, atom: Atom) -> Option<Operand> {
        self.place(self.definition(atom).filter(|definition| definition.op == Op::Load)?)
    }

    /// The operands of a product in both orders, and its binding.
    fn factors(&self, atom: Atom) -> Option<([[Atom; 2]; 2], Binding<'a>)> {
        let product = self.definition(atom)?;
        let (Op::Prim(Prim::Mul | Prim::Scale), &[a, b]) = (product.op, product.args) else { return None };
        Some(([[a, b], [b, a]], *product))
    }

    fn found(&self, usage: Use, matrix: Operand, vector: Operand, term: Binding<'a>) -> Option<Found<'a>> {
        let is_private = |array: Var| matches!(self.nest.builder.values.get(array), Some(Value::Private(_)));
        let is_same_for_all_rows = vector.offsets.iter().all(|&offset| offset == vector.offsets[0]);
        let fits = !is_private(matrix.array)
            && is_private(vector.array)
            && vector.steps.iter().copied().eq(0..vector.steps.len() as i64)
            && is_same_for_all_rows;
        let place = Place { span: term.origin.span, within: Some(self.block.counter()) };
        (fits && vector.offsets[0] >= 0).then(|| Found {
            usage,
            matrix,
            vector,
            columns: self.columns.clone(),
            term,
            place,
        })
    }

    fn sum(&self, out: Var, term: Atom, found: &mut Vec<Found<'a>>) -> Option<()> {
        if let Some(sum) = self.definition(term).filter(|sum| matches!(sum.op, Op::Prim(Prim::Add | Prim::Plus))) {
            return sum.args.iter().try_for_each(|&term| self.sum(out, term, found));
        }
        let (orders, multiplication) = self.factors(term)?;
        let product = |[a, b]: [Atom; 2]| self.found(Use::Sum(out), self.loaded(a)?, self.loaded(b)?, multiplication);
        orders.into_iter().find_map(product).map(|product| found.push(product))
    }

    /// The product behind `target += loaded * factor`, where the factor is the same throughout the inner loop.
    fn accumulation(&self, store: &Binding) -> Option<Found<'a>> {
        let &[_, _, term] = store.args else { return None };
        let (target, (orders, multiplication)) = (self.place(store)?, self.factors(term)?);
        let [element, factor] = orders.into_iter().find(|&[_, factor]| self.definition(factor).is_none())?;
        let loaded = self.loaded(element)?;
        if let Some(outer) = self.found(Use::Outer(factor), target.clone(), loaded.clone(), multiplication) {
            return Some(outer);
        }
        // The kernel goes along the matrix's columns, so the rows that have each must be consecutive.
        transposed(&self.columns, self.steps.trips)?;
        self.found(Use::Transposed(factor), loaded, target, multiplication)
    }
}
