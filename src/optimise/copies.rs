//! Makes one array of two, where a loop copies the one to the other.
//!
//! ```text
//! c = copy(a);  … c[i] …                 ↦    … a[i] …
//! t = [f(v[i]) for i];  …;  v = t        ↦    v[i] = f(v[i]) for i;  …
//! ```
//!
//! Precondition, for the first: only the copy writes `c`, and nothing writes `a` while `c` is in use. For the second: one
//! loop fills `t`, and nothing uses `t` after the copy. From that loop to the copy nothing uses `v`, except that each trip
//! may read the element whose new value it goes on to store.
//!
//! Before F there is one more condition, for speed alone: no load may come to read an array that changes later, since
//! its value would have to be taped.

use crate::term::{Arena, Atom, Binding, Block, Footprint, Function, Op, Var, Write};
use crate::tuning::Rewrite;
use hashbrown::{HashMap, HashSet};

/// The function without such copies, unless it has none.
pub fn elide_copies_before_forward<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    elide(arena, function, || Some(function.unsettled_arrays()))
}

/// Likewise, for a term that will only be run.
pub fn elide_copies_before_plan<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    elide(arena, function, || None)
}

fn elide<'a>(
    arena: &'a Arena,
    function: Function<'a>,
    unsettled: impl FnOnce() -> Option<HashSet<Var>>,
) -> Option<Function<'a>> {
    let mut has_copies = false;
    function.walk(&mut |binding| has_copies |= Copy::of(arena, binding).is_some());
    let mut elision = has_copies.then(|| Elision { arena, unsettled: unsettled(), changed: false })?;
    let elided = elision.block(function);
    elision.changed.then_some(elided)
}

/// A loop that copies all of one array over all of another.
pub(super) struct Copy {
    pub from: Var,
    pub to: Var,
    pub write: Write,
}

impl Copy {
    pub fn of(arena: &Arena, binding: &Binding) -> Option<Self> {
        let (Op::Parallel(_), [body]) = (binding.op, binding.blocks) else { return None };
        let ([load, store], index) = (body.bindings, Atom::Var(body.counter())) else { return None };
        let (Op::Load, Op::Store(write @ (Write::Init | Write::Replace))) = (load.op, store.op) else { return None };
        let (from, to) = (load.subject(), store.subject());
        let is_whole = binding.args == [Atom::Int(0), Atom::Int(arena.type_of(from).size() as i64)]
            && arena.type_of(from) == arena.type_of(to);
        let is_plain = load.index() == index && store.index() == index && store.stored() == load.out().into();
        (is_whole && is_plain && from != to && binding.outs.is_empty()).then_some(Self { from, to, write })
    }
}

struct Elision<'a> {
    arena: &'a Arena,
    /// Before F, the arrays that change after they have been read.
    unsettled: Option<HashSet<Var>>,
    changed: bool,
}

/// The bindings of one block, with what each uses.
struct Survey<'a> {
    code: Block<'a>,
    footprints: Vec<Footprint>,
}

impl<'a> Elision<'a> {
    fn block(&mut self, code: Block<'a>) -> Block<'a> {
        let arena = self.arena;
        let mut code =
            code.edit(arena, |binding, code| code.push(binding.map_blocks(arena, |inner| self.block(inner))));
        while let Some(shorter) = self.round(code) {
            (code, self.changed) = (shorter, true);
        }
        code
    }

    /// Drops copies that have no array in common, since each was judged as if the others stayed.
    fn round(&self, code: Block<'a>) -> Option<Block<'a>> {
        let arena = self.arena;
        let copies = code.bindings.iter().enumerate().filter_map(|(at, binding)| Some((at, Copy::of(arena, binding)?)));
        let copies: Vec<(usize, Copy)> = copies.collect();
        if copies.is_empty() || code.bindings.len() > arena.tuning.hoisted_block {
            return None;
        }
        let survey = Survey { code, footprints: code.bindings.iter().map(Footprint::of).collect() };
        let (mut renamed, mut involved, mut dropped) = (HashMap::new(), HashSet::new(), HashSet::new());
        for (at, copy) in copies {
            let Copy { from, to, .. } = copy;
            if [from, to].iter().any(|array| involved.contains(array) || survey.is_opaque(*array)) {
                continue;
            }
            let (gone, kept) = match copy.write {
                Write::Init if self.can_read_source(&survey, at, &copy).is_some() => (to, from),
                Write::Replace if self.can_fill_target(&survey, at, &copy).is_some() => {
                    arena.fired(Rewrite::FillInPlace);
                    (from, to)
                }
                _ => continue,
            };
            renamed.insert(gone, kept);
            involved.extend([from, to]);
            dropped.extend([at].into_iter().chain(survey.allocation(gone)));
        }
        let rest = code.bindings.iter().enumerate().filter(|(at, _)| !dropped.contains(at));
        let rest = Block { bindings: arena.adopt(rest.map(|(_, &binding)| binding).collect()), ..code };
        (!renamed.is_empty()).then(|| with_arrays(arena, rest, &renamed))
    }

    fn can_read_source(&self, survey: &Survey, at: usize, &Copy { from, to, .. }: &Copy) -> Option<()> {
        survey.allocation(to)?;
        let users = survey.users(to);
        let meanwhile = survey.footprints.get(at + 1..=*users.last()?).unwrap_or_default();
        let is_steady = users[0] == at && !meanwhile.iter().any(|each| each.writes(from) || each.writes(to));
        (is_steady && !self.unsettled.as_ref().is_some_and(|unsettled| unsettled.contains(&from))).then_some(())
    }

    fn can_fill_target(&self, survey: &Survey, at: usize, &Copy { from, to, .. }: &Copy) -> Option<()> {
        let allocation = survey.code.bindings[survey.allocation(from)?];
        let &[filling, ref readers @ .., last] = &survey.users(from)[..] else { return None };
        let fits = allocation.op == Op::Alloc { zeroed: false }
            && last == at
            && (readers.is_empty() || self.unsettled.is_none())
            && !survey.footprints[filling + 1..at].iter().any(|each| each.uses(to) || each.writes(from))
            && !survey.footprints[filling..at].iter().any(|each| each.defines(to))
            && (!survey.footprints[filling].uses(to) || reads_own_element(&survey.code.bindings[filling], from, to));
        let mut is_stored = true;
        survey.code.bindings[filling].walk(&mut |inner| {
            is_stored &= !inner.args.contains(&from.into()) || inner.op == Op::Store(Write::Init);
        });
        (fits && is_stored).then_some(())
    }
}

impl Survey<'_> {
    /// Where the block makes an array that it keeps to itself.
    fn allocation(&self, array: Var) -> Option<usize> {
        self.footprints
            .iter()
            .position(|each| each.defines(array))
            .filter(|_| !self.code.results.contains(&array.into()))
    }

    fn users(&self, array: Var) -> Vec<usize> {
        (0..self.footprints.len()).filter(|&at| self.footprints[at].uses(array)).collect()
    }

    /// An opaque map changes the array's tangent, though not the array.
    fn is_opaque(&self, array: Var) -> bool {
        self.users(array).into_iter().any(|at| self.code.bindings[at].has_opaque())
    }
}

/// Whether each trip of a parallel loop touches the two arrays at its counter alone, and ends by storing to `new`.
fn reads_own_element(each: &Binding, new: Var, old: Var) -> bool {
    let Some((store, before)) = each.trips_from_zero().and_then(|_| each.body().bindings.split_last()) else {
        return false;
    };
    let is_own = |access: &Binding, op: Op| access.op == op && access.index() == each.counter().into();
    let mut holds = is_own(store, Op::Store(Write::Init)) && store.subject() == new;
    Block { bindings: before, ..Block::default() }.walk(&mut |inner| {
        holds &= !inner.args.contains(&new.into()) && (!inner.args.contains(&old.into()) || is_own(inner, Op::Load));
    });
    holds
}

/// The code with other arrays for some. What was the first write of an element is so no longer.
fn with_arrays<'a>(arena: &'a Arena, code: Block<'a>, renamed: &HashMap<Var, Var>) -> Block<'a> {
    code.rewrite(arena, &mut |binding, code| {
        let new = |arg: &Atom| arg.var().and_then(|array| renamed.get(&array)).map(|&array| Atom::Var(array));
        if !binding.args.iter().any(|arg| new(arg).is_some()) {
            return code.push(binding);
        }
        let args: Vec<Atom> = binding.args.iter().map(|arg| new(arg).unwrap_or(*arg)).collect();
        let op = if binding.op == Op::Store(Write::Init) { Op::Store(Write::Replace) } else { binding.op };
        code.push(Binding { op, args: arena.slice(&args), ..binding });
    })
}
