//! Rewrites that spare memory traffic and change no result.

use super::Sharing;
use crate::term::{Arena, Atom, Binding, Block, Emitter, Function, Indexing, Op, Type, Var, Write};
use crate::tuning::Rewrite;
use hashbrown::{HashMap, HashSet};

/// An array that is cleared and then added to once in each element is written once instead.
///
/// Precondition: no loop merges into the array, since a merge adds to every element.
pub fn skip_zeroing<'a>(arena: &'a Arena, function: Function<'a>, sharing: &HashMap<Var, Sharing>) -> Function<'a> {
    let merged: HashSet<Var> = sharing.values().flat_map(|sharing| &sharing.private).copied().collect();
    fill_arrays(arena, function, &merged)
}

fn fill_arrays<'a>(arena: &'a Arena, block: Block<'a>, merged: &HashSet<Var>) -> Block<'a> {
    let (mut untouched, mut filled) = (HashSet::new(), HashSet::new());
    let block = block.edit(arena, |binding, code| {
        let mut binding = binding.map_blocks(arena, |inner| fill_arrays(arena, inner, merged));
        let effects = binding.effects();
        for &array in effects.reads.iter().chain(&effects.writes) {
            if let Some(filling) = untouched.remove(&array).then(|| fill(arena, &binding, array)).flatten() {
                arena.fired(Rewrite::SkipZeroing);
                binding = filling;
                filled.insert(array);
            }
        }
        let cleared = (binding.op == Op::Alloc { zeroed: true }).then(|| binding.out());
        untouched.extend(cleared.filter(|array| !merged.contains(array)));
        code.push(binding);
    });
    block.edit(arena, |binding, code| match binding.op {
        Op::Alloc { .. } if filled.contains(&binding.out()) => {
            code.push(Binding { op: Op::Alloc { zeroed: false }, ..binding })
        }
        _ => code.push(binding),
    })
}

/// The loop with its additions to `array` as first writes, if each trip adds once to each element of its own row.
fn fill<'a>(arena: &'a Arena, parallel: &Binding<'a>, array: Var) -> Option<Binding<'a>> {
    let (Op::Parallel(_), &[Atom::Int(0), Atom::Int(trips)]) = (parallel.op, parallel.args) else { return None };
    let (body, indexing) = (parallel.body(), Indexing::of(parallel));
    let touches = |binding: &Binding| binding.args.first() == Some(&array.into());
    let size = i64::try_from(arena.type_of(array).size()).ok().filter(|size| trips > 0 && size % trips == 0)?;
    // The columns that a store adds to, by itself or in the loop `each`.
    let columns = |store: &Binding, each: Option<&Binding>| {
        let form = (store.op == Op::Store(Write::Add)).then(|| indexing.form(store.index()))?;
        let (first, count) = match (each, &form.inner[..]) {
            (None, []) => (0, 1),
            (Some(each), &[(column, 1)]) => {
                let count = each.static_trips().filter(|_| each.counter() == column)?;
                (each.start().int()?, count)
            }
            _ => return None,
        };
        (form.stride == size / trips && form.invariant.is_empty()).then_some((form.constant.checked_add(first)?, count))
    };
    let (mut runs, mut accesses) = (Vec::new(), 0);
    body.walk(&mut |binding| accesses += usize::from(touches(binding)));
    for binding in body.bindings {
        runs.extend(touches(binding).then(|| columns(binding, None)));
        let inner = binding.blocks.iter().flat_map(|block| block.bindings);
        runs.extend(inner.filter(|&store| touches(store)).map(|store| columns(store, Some(binding))));
    }
    let mut runs: Vec<(i64, i64)> = runs.into_iter().collect::<Option<_>>()?;
    runs.sort_unstable();
    let end = runs.iter().try_fold(0, |end, &(first, count)| (first == end).then(|| count.checked_add(end))?);
    let covers = runs.len() == accesses && end == Some(size / trips);
    let first_write = |binding: Binding<'a>| {
        if touches(&binding) { Binding { op: Op::Store(Write::Init), ..binding } } else { binding }
    };
    let body = covers.then(|| body.rewrite(arena, &mut |binding, code| code.push(first_write(binding))))?;
    Some(Binding { blocks: arena.slice(&[body]), ..*parallel })
}

/// Clearing a large array becomes a parallel loop, which goes through `plan`.
pub fn share_zeroing<'a>(
    arena: &'a Arena,
    function: Function<'a>,
    mut plan: impl FnMut(Binding<'a>, &mut Vec<Binding<'a>>),
) -> Function<'a> {
    function.edit(arena, |binding, code| match (binding.op, binding.outs.first().map(|&out| arena.type_of(out))) {
        (Op::Alloc { zeroed: true }, Some(Type::Array(element, len))) if len > arena.tuning.shared_clearing => {
            arena.fired(Rewrite::ShareZeroing);
            let mut emit = Emitter::new(arena);
            emit.origin = binding.origin;
            emit.push(Binding { op: Op::Alloc { zeroed: false }, ..binding });
            emit.each(len, |emit, index| emit.store(Write::Init, binding.out(), index, Atom::from_word(element, 0)));
            emit.close(&[], &[]).bindings.iter().for_each(|&binding| plan(binding, code));
        }
        _ => code.push(binding),
    })
}

/// Stacks that are created, pushed and popped in the same three blocks become one, so that a loop on many scalars
/// keeps one pointer and makes one stream. `in_lanes` picks the loops to leave alone: there a stack's slots differ.
pub fn merge_stacks<'a>(arena: &'a Arena, function: Function<'a>, in_lanes: &dyn Fn(&Binding) -> bool) -> Function<'a> {
    let mut sites = Sites::default();
    sites.visit(&function, in_lanes);
    let mut groups: HashMap<_, Vec<(usize, Binding)>> = HashMap::new();
    for (&stack, uses) in &sites.uses {
        if let [(made, _, create), (pushed, order, push), (popped, _, pop)] = uses[..]
            && [create.op, push.op, pop.op] == [Op::Stack, Op::Push, Op::Pop]
        {
            groups.entry((made, pushed, popped, arena.type_of(stack))).or_default().push((order, pop));
        }
    }
    // For each stack: the one that replaces it, which is created first, and the group's pops that are yet to come.
    let mut merged: HashMap<Var, (Var, usize)> = HashMap::new();
    let mut pending: Vec<Vec<Binding>> = Vec::new();
    for mut group in groups.into_values() {
        if group.len() > 1 {
            arena.fired(Rewrite::MergeStacks);
        }
        group.sort_unstable_by_key(|&(order, _)| order);
        let stacks = group.iter().map(|(_, pop)| pop.subject());
        let first = stacks.clone().min_by_key(|stack| sites.uses[stack][0].1).expect("a group has a member");
        merged.extend(stacks.map(|stack| (stack, (first, pending.len()))));
        pending.push(group.into_iter().map(|(_, pop)| pop).collect());
    }
    function.rewrite(arena, &mut |binding, code| {
        let Some(&(stack, group)) = binding.args.first().and_then(|arg| merged.get(&arg.var()?)) else {
            return code.push(binding);
        };
        let redirect = |binding: Binding<'a>| binding.with_leading(arena, &[stack.into()]);
        match pending[group].iter().rposition(|pop| pop.outs == binding.outs) {
            // What was pushed later comes off first, even if it is needed later.
            Some(position) => code.extend(pending[group].drain(position..).rev().map(redirect)),
            None if binding.op == Op::Push => code.push(redirect(binding)),
            None => {}
        }
    })
}

/// For each stack, the bindings that mention it, each with its block and its position in the whole term.
#[derive(Default)]
struct Sites<'a> {
    uses: HashMap<Var, Vec<(usize, usize, Binding<'a>)>>,
    position: usize,
}

impl<'a> Sites<'a> {
    fn visit(&mut self, block: &Block<'a>, in_lanes: &dyn Fn(&Binding) -> bool) {
        let start = self.position;
        for binding in block.bindings {
            self.position += 1;
            match binding.op {
                Op::Stack => self.uses.entry(binding.out()).or_default().push((start, self.position, *binding)),
                Op::Push | Op::Pop => {
                    self.uses.entry(binding.subject()).or_default().push((start, self.position, *binding))
                }
                _ if in_lanes(binding) => {}
                _ => binding.blocks.iter().for_each(|inner| self.visit(inner, in_lanes)),
            }
        }
    }
}
