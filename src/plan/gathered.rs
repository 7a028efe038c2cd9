//! Gives each lane a private copy of a row that it picks by an index from data.
//!
//! ```text
//! k = user[i];  for c { … u[k, c] … }    ↦    k = user[i];  for c { t[c] = u[k, c] };  for c { … t[c] … }
//! ```
//!
//! Each access to such a row is a gather. The copying loop becomes one routine, which moves whole vectors. Additions
//! collect in the copy, which is added to the row at the end of the block that picked it.
//!
//! Precondition: as for [`stage`](super::stage), the loop only reads the array or only adds to it, and no outer loop's
//! claim on it is exact.

use super::sharing::Claims;
use super::varying::mark_varying;
use crate::kernel::Gather;
use crate::term::{
    Arena, Atom, Binding, Block, Emitter, IndexForm, Indexing, Op, Prim, Ranges, Role, Scalar, Spread, Var, VarSet,
    Write,
};
use crate::tuning::Rewrite;
use hashbrown::{HashMap, HashSet};

/// The accesses to one row.
pub struct Gathered {
    pub array: Var,
    /// The counter of the loop whose body picks the row.
    pub picker: Var,
    /// How often that body runs in one trip of the loop in lanes.
    pub runs: f64,
    /// Where the row starts, but for a constant.
    base: Vec<(Var, i64)>,
    pub spread: Spread,
    /// By index, the part of it that is not the base.
    columns: HashMap<Atom, IndexForm>,
    adds: bool,
}

impl Gathered {
    pub fn has(&self, access: &Binding) -> bool {
        is_access(access) && access.subject() == self.array && self.columns.contains_key(&access.index())
    }
}

fn is_access(binding: &Binding) -> bool {
    matches!(binding.op, Op::Load | Op::Store(_))
}

/// The rows that are worth copying, in a loop that runs in lanes.
pub fn gathered_rows(arena: &Arena, parallel: &Binding, ranges: &Ranges, varying: &VarSet) -> Vec<Gathered> {
    let accesses = Indexing::of(parallel).accesses(&parallel.body(), ranges);
    let one_way = accesses.iter().filter(|each| each.are_all(Op::Load) || each.are_all(Op::Store(Write::Add)));
    let has_rows =
        |forms: &[IndexForm]| forms.iter().flat_map(|form| &form.inner).any(|term| term.1.unsigned_abs() > 1);
    let arrays: HashSet<Var> = one_way
        .filter(|each| arena.type_of(each.array).is_real() && has_rows(&each.forms))
        .filter(|each| super::stage::staged_row(&arena.tuning, each, ranges).is_none())
        .map(|each| each.array)
        .collect();
    let mut rows = Vec::new();
    if !arrays.is_empty() {
        let search = Search { arena, ranges, varying, arrays };
        search.within(parallel, 1.0, &mut rows);
    }
    rows
}

struct Search<'s> {
    arena: &'s Arena,
    ranges: &'s Ranges,
    varying: &'s VarSet,
    arrays: HashSet<Var>,
}

/// The accesses that may make up a [`Gathered`], and how many of them one trip runs.
struct Group {
    array: Var,
    base: Vec<(Var, i64)>,
    adds: bool,
    columns: Vec<(Atom, IndexForm)>,
    visits: f64,
}

impl Search<'_> {
    /// Each block of the binding runs `runs` times.
    fn within(&self, binding: &Binding, runs: f64, rows: &mut Vec<Gathered>) {
        if binding.is_loop() {
            self.rows_picked_by(binding, runs, rows);
        }
        let nested = binding.blocks.iter().flat_map(|block| block.bindings).filter(|inner| !inner.blocks.is_empty());
        nested.for_each(|inner| self.within(inner, runs * self.ranges.trips(inner), rows));
    }

    fn rows_picked_by(&self, each: &Binding, runs: f64, rows: &mut Vec<Gathered>) {
        let (body, indexing, tuning) = (each.body(), Indexing::of(each), &self.arena.tuning);
        let picked: HashSet<Var> = body.bindings.iter().flat_map(|binding| binding.outs).copied().collect();
        let mut groups: Vec<Group> = Vec::new();
        self.each_access(&body, 1.0, &mut |access, runs| {
            let IndexForm { stride, invariant, inner, constant } = indexing.form(access.index());
            let (mut base, inner): (Vec<_>, Vec<_>) = inner.into_iter().partition(|term| picked.contains(&term.0));
            let varies = |terms: &[(Var, i64)]| terms.iter().any(|term| self.varying.contains(term.0));
            if !varies(&base) || varies(&inner) || rows.iter().any(|row| row.has(access)) {
                return;
            }
            base.extend(invariant.into_iter().chain((stride != 0).then_some((each.counter(), stride))));
            base.sort_unstable();
            let (array, adds) = (access.subject(), access.op != Op::Load);
            let known = groups.iter().position(|group| group.array == array && group.base == base);
            let at = known.unwrap_or(groups.len());
            groups.extend(known.is_none().then(|| Group { array, base, adds, columns: Vec::new(), visits: 0.0 }));
            groups[at].columns.push((access.index(), IndexForm { inner, constant, ..IndexForm::default() }));
            groups[at].visits += runs;
        });
        for Group { array, base, adds, columns, visits } in groups {
            let forms: Vec<IndexForm> = columns.iter().map(|(_, form)| form.clone()).collect();
            let pays = |spread: &Spread| {
                (tuning.narrowest_gathered_row..=Gather::WIDEST as u64).contains(&spread.width())
                    && spread.words() == spread.width()
                    && visits >= spread.width() as f64
            };
            let Some(spread) = Spread::of(&forms, self.ranges).filter(pays) else { continue };
            let columns = columns.into_iter().collect();
            rows.push(Gathered { array, picker: each.counter(), runs, base, spread, columns, adds });
        }
    }

    fn each_access<'a>(&self, block: &Block<'a>, runs: f64, visit: &mut impl FnMut(&Binding<'a>, f64)) {
        for binding in block.bindings {
            if is_access(binding) && self.arrays.contains(&binding.subject()) {
                visit(binding, runs);
            }
            binding.blocks.iter().for_each(|inner| self.each_access(inner, runs * self.ranges.trips(binding), visit));
        }
    }
}

/// A loop that runs in lanes, with its gathered rows staged.
pub fn stage_gathered<'a>(arena: &'a Arena, parallel: Binding<'a>, ranges: &Ranges, claims: &Claims) -> Binding<'a> {
    let mut varying = VarSet::default();
    mark_varying(&parallel, &mut varying);
    let mut rows = gathered_rows(arena, &parallel, ranges, &varying);
    rows.retain(|row| !claims.is_exact(row.array));
    if rows.is_empty() {
        return parallel;
    }
    let stage = |each: Binding<'a>| {
        let own = rows.iter().filter(|row| each.is_loop() && row.picker == each.counter());
        own.fold(each, |each, row| each.with_blocks(arena, &[row.staged(arena, &each)]))
    };
    stage(parallel.map_blocks(arena, |body| body.rewrite(arena, &mut |inner, code| code.push(stage(inner)))))
}

impl Gathered {
    /// Whether these bindings themselves reach each column once, and nothing within them does. The copy of the row
    /// then needs no clearing.
    fn is_filled_by(&self, bindings: &[Binding]) -> bool {
        let mut accesses = 0;
        bindings.iter().for_each(|binding| binding.walk(&mut |inner| accesses += u64::from(self.has(inner))));
        let own = bindings.iter().filter(|binding| self.has(binding));
        let columns: HashSet<i64> = own.map(|access| self.columns[&access.index()].constant).collect();
        accesses == self.spread.width() && columns.len() as u64 == accesses
    }

    /// The body of the loop that picks the row.
    fn staged<'a>(&self, arena: &'a Arena, each: &Binding<'a>) -> Block<'a> {
        arena.fired(if self.adds { Rewrite::StageScattered } else { Rewrite::StageGathered });
        let (body, width, mut emit) = (each.body(), self.spread.width() as usize, Emitter::new(arena));
        emit.origin = each.origin;
        emit.origin.role = Role::Overhead;
        let uses_row = |binding: &Binding| {
            let mut is_found = false;
            binding.walk(&mut |inner| is_found |= self.has(inner));
            is_found
        };
        let (before, rest) = body.bindings.split_at(body.bindings.iter().position(uses_row).unwrap_or(0));
        let is_filled = self.adds && self.is_filled_by(rest);
        before.iter().for_each(|&binding| emit.push(binding));
        let (copy, first) =
            (emit.alloc(Scalar::Real, width, self.adds && !is_filled), emit.linear(&self.base, self.spread.span.low));
        let transfer = |emit: &mut Emitter<'a>| {
            emit.each(width, |emit, column| {
                let (own, shared) = ((copy, column), (self.array, emit.prim(Prim::IntAdd, &[first, column])));
                let (from, to, write) = if self.adds { (own, shared, Write::Add) } else { (shared, own, Write::Init) };
                let value = emit.load(from.0, from.1);
                emit.store(write, to.0, to.1, value);
            });
        };
        if !self.adds {
            transfer(&mut emit);
        }
        let redirected = Block { bindings: rest, ..body }.rewrite(arena, &mut |access, code| {
            if !self.has(&access) {
                return code.push(access);
            }
            let mut emit = Emitter::new(arena);
            let column = self.spread.place(&mut emit, &self.columns[&access.index()]);
            code.extend(emit.close(&[], &[]).bindings);
            let op = if is_filled { Op::Store(Write::Init) } else { access.op };
            code.push(Binding { op, ..access.with_leading(arena, &[copy.into(), column]) });
        });
        redirected.bindings.iter().for_each(|&binding| emit.push(binding));
        if self.adds {
            transfer(&mut emit);
        }
        emit.close(body.params, body.results)
    }
}
