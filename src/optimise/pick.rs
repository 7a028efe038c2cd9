//! Computes the one element of an array that is read, and not the array.
//!
//! ```text
//! a = [f(j) for j];  … a[k] …    ↦    … f(k) …
//! ```
//!
//! A likelihood that takes the log of every class's share and then picks the observed one has this shape.
//!
//! Precondition: one parallel loop fills the whole array, an element in each trip, and can have no other effect. The only
//! load is in the same block, or in branches of it, and nothing that the loop reads changes before it. A load out of range
//! gives 0 where `f` need not, but then a check has already ended the run.

use crate::term::{Arena, Atom, Binding, Block, Emitter, Footprint, Function, Op, Prim, Var, Write};
use hashbrown::HashMap;

/// The function with such elements picked, unless it has none.
pub fn pick_elements<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let mut fills = Vec::new();
    function.walk(&mut |binding| fills.extend(filled(arena, binding)));
    // Each array's allocation is not a use of it, and its fill is one.
    let mut uses: HashMap<Var, usize> = fills.into_iter().map(|array| (array, 0)).collect();
    let mut count = |atoms: &[Atom]| {
        atoms.iter().filter_map(|atom| atom.var()).for_each(|var| _ = uses.entry(var).and_modify(|count| *count += 1));
    };
    function.walk(&mut |binding| count(binding.args));
    count(function.results);
    uses.retain(|_, &mut count| count == 2);
    let mut changed = false;
    let picked = (!uses.is_empty()).then(|| block(arena, function, &uses, &mut changed))?;
    changed.then_some(picked)
}

/// The array, if this is a loop that only fills one.
fn filled(arena: &Arena, each: &Binding) -> Option<Var> {
    let trips = each.trips_from_zero().filter(|_| each.outs.is_empty())?;
    let (store, work) = each.body().bindings.split_last()?;
    let mut fits = store.op == Op::Store(Write::Init)
        && store.index() == each.counter().into()
        && arena.type_of(store.subject()).size() as i64 == trips;
    Block { bindings: work, ..Block::default() }.walk(&mut |inner| {
        fits &= matches!(inner.op, Op::Prim(_) | Op::Load | Op::If) || inner.trips_from_zero().is_some();
    });
    fits.then(|| store.subject())
}

fn block<'a>(arena: &'a Arena, code: Block<'a>, lonely: &HashMap<Var, usize>, changed: &mut bool) -> Block<'a> {
    let code = code.edit(arena, |binding, code| {
        code.push(binding.map_blocks(arena, |inner| block(arena, inner, lonely, changed)));
    });
    if code.bindings.len() > arena.tuning.hoisted_block {
        return code;
    }
    let mut bindings = code.bindings.to_vec();
    for at in 0..bindings.len() {
        let fill = bindings[at];
        let Some(array) = filled(arena, &fill).filter(|array| lonely.contains_key(array)) else { continue };
        let reads = fill.effects().reads;
        let is_in_the_way = |later: &Binding| {
            let footprint = Footprint::of(later);
            reads.iter().any(|&read| footprint.writes(read)) || later.has_opaque()
        };
        let Some(user) = (at + 1..bindings.len()).find(|&later| loads_once(&bindings[later], array)) else { continue };
        if !bindings[at + 1..=user].iter().any(is_in_the_way) {
            let alone = arena.block(&[], &bindings[user..=user], &[]);
            bindings.splice(user..=user, with_element(arena, alone, array, &fill).bindings.iter().copied());
            *changed = true;
        }
    }
    Block { bindings: arena.adopt(bindings), ..code }
}

/// Whether it loads from the array outside every loop.
fn loads_once(binding: &Binding, array: Var) -> bool {
    match binding.op {
        Op::Load => binding.subject() == array,
        Op::If => binding.blocks.iter().flat_map(|arm| arm.bindings).any(|inner| loads_once(inner, array)),
        _ => false,
    }
}

/// The code with a trip of `fill` in place of the load.
fn with_element<'a>(arena: &'a Arena, code: Block<'a>, array: Var, fill: &Binding<'a>) -> Block<'a> {
    let (store, work) = fill.body().bindings.split_last().expect("it ends with its store");
    let trip = arena.block(fill.body().params, work, &[store.stored()]);
    code.rewrite(arena, &mut |load, code| {
        if load.op != Op::Load || load.subject() != array {
            return code.push(load);
        }
        let mut emit = Emitter::new(arena);
        let element = emit.inline(trip, &[load.index()])[0];
        // Simplifying takes this away, and leaves the load's name to the element.
        emit.push(arena.binding(
            load.outs,
            Op::Prim(Prim::Select),
            &[Atom::Bool(true), element, element],
            &[],
            load.origin,
        ));
        code.extend(emit.close(&[], &[]).bindings);
    })
}
