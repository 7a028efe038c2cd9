//! What a binding uses from outside itself.

use super::{Arena, Atom, Binding, Block, Op, Origin, Type, Var};
use crate::ops::Usage;
use hashbrown::HashSet;
use smallvec::SmallVec;

/// The arrays and stacks from outside that a binding touches. A stack counts as written by pushes and pops alike.
#[derive(Debug, Default)]
pub struct Effects {
    pub reads: Vec<Var>,
    pub writes: Vec<Var>,
}

/// What some bindings define, use and touch: enough to tell whether others may swap places with them.
#[derive(Default)]
pub struct Footprint {
    defined: HashSet<Var>,
    used: HashSet<Var>,
    read: HashSet<Var>,
    written: HashSet<Var>,
}

impl Footprint {
    pub fn of(binding: &Binding) -> Self {
        let Effects { reads, writes } = binding.effects();
        Self {
            defined: binding.outs.iter().copied().collect(),
            used: binding.free_vars().into_iter().collect(),
            read: reads.into_iter().collect(),
            written: writes.into_iter().collect(),
        }
    }

    pub fn defines(&self, var: Var) -> bool {
        self.defined.contains(&var)
    }

    pub fn reads(&self, array: Var) -> bool {
        self.read.contains(&array)
    }

    pub fn uses(&self, var: Var) -> bool {
        self.used.contains(&var)
    }

    pub fn writes(&self, memory: Var) -> bool {
        self.written.contains(&memory)
    }

    /// Adds the other if the two may not swap places, and says whether it did.
    pub fn absorb(&mut self, other: &Self) -> bool {
        self.conflicts_with(other).then(|| self.add(other)).is_some()
    }

    pub fn conflicts_with(&self, other: &Self) -> bool {
        let feeds = |a: &Self, b: &Self| !a.defined.is_disjoint(&b.used) || !a.written.is_disjoint(&b.read);
        feeds(self, other) || feeds(other, self) || !self.written.is_disjoint(&other.written)
    }

    pub fn add(&mut self, other: &Self) {
        self.defined.extend(&other.defined);
        self.used.extend(&other.used);
        self.read.extend(&other.read);
        self.written.extend(&other.written);
    }
}

/// The bindings of `scope` that these variables depend on, in order.
pub fn needed_for<'a>(vars: impl IntoIterator<Item = Var>, scope: &[Binding<'a>]) -> Vec<Binding<'a>> {
    let (mut wanted, mut needed): (HashSet<Var>, _) = (vars.into_iter().collect(), Vec::new());
    for earlier in scope.iter().rev() {
        if earlier.outs.iter().any(|out| wanted.contains(out)) {
            wanted.extend(earlier.free_vars());
            needed.push(*earlier);
        }
    }
    needed.reverse();
    needed
}

/// The values that a sequential loop hands from one iteration to the next, as four lists of one length.
pub struct Carried<'a> {
    pub inits: &'a [Atom],
    pub params: &'a [Var],
    pub nexts: &'a [Atom],
    pub outs: &'a [Var],
}

impl<'a> Binding<'a> {
    /// What this loop carries; nothing if it is parallel.
    pub fn carried(&self) -> Carried<'a> {
        let body = self.body();
        let params = &body.params[1..];
        let skipped = usize::from(self.op == Op::While);
        let kept = skipped..skipped + params.len();
        Carried { inits: &self.args[2 - skipped..], params, nexts: &body.results[kept.clone()], outs: &self.outs[kept] }
    }

    /// The variables that it uses and does not bind, in order of first use.
    pub fn free_vars(&self) -> SmallVec<[Var; 4]> {
        if self.blocks.is_empty() {
            return self.args.iter().filter_map(|arg| arg.var()).collect();
        }
        let (mut free, mut seen) = (SmallVec::new(), HashSet::new());
        self.walk(&mut |binding| {
            seen.extend(binding.outs.iter().chain(binding.blocks.iter().flat_map(|block| block.params)).copied());
        });
        self.walk(&mut |binding| {
            let used = binding.args.iter().chain(binding.blocks.iter().flat_map(|block| block.results));
            free.extend(used.filter_map(|atom| atom.var()).filter(|&var| seen.insert(var)));
        });
        free
    }

    /// The effects of running it. Those of a map happen when the map is applied, and are left out.
    pub fn effects(&self) -> Effects {
        let mut effects = Effects::default();
        if !matches!(self.op, Op::Prim(_)) {
            self.note_effects(&mut effects, &mut HashSet::new());
        }
        effects
    }

    /// Whether it pushes or pops an outer stack. Such a loop must keep the shape of its partner.
    pub fn uses_stack(&self, arena: &Arena) -> bool {
        self.effects().writes.iter().any(|&memory| matches!(arena.type_of(memory), Type::Stack(_)))
    }

    /// `known` holds each (memory, is written) that is listed already, or local.
    fn note_effects(&self, effects: &mut Effects, known: &mut HashSet<(Var, bool)>) {
        match self.op {
            Op::Alloc { .. } | Op::Stack => known.extend([(self.out(), false), (self.out(), true)]),
            Op::Load if known.insert((self.subject(), false)) => effects.reads.push(self.subject()),
            Op::Store(_) | Op::Push | Op::Pop if known.insert((self.subject(), true)) => {
                effects.writes.push(self.subject());
            }
            Op::Operation(_) => {
                for (array, operand) in self.operands() {
                    let list = if operand.usage.writes() { &mut effects.writes } else { &mut effects.reads };
                    list.extend(known.insert((array, operand.usage.writes())).then_some(array));
                }
            }
            Op::Map(_) => {}
            _ => self.blocks.iter().flat_map(|block| block.bindings).for_each(|b| b.note_effects(effects, known)),
        }
    }
}

impl<'a> Block<'a> {
    /// The variables that it uses and does not bind, in order of first use.
    pub fn free_vars(&self, arena: &'a Arena) -> SmallVec<[Var; 4]> {
        arena.binding(&[], Op::Call(""), &[], &[*self], Origin::default()).free_vars()
    }

    /// The arrays that may be written after they have been read. A load from any other can move or be repeated.
    pub fn unsettled_arrays(&self) -> HashSet<Var> {
        let mut unsettled = HashSet::new();
        self.note_unsettled(&mut unsettled);
        unsettled
    }

    fn note_unsettled(&self, unsettled: &mut HashSet<Var>) {
        let (mut local, mut read) = (HashSet::new(), HashSet::new());
        for binding in self.bindings {
            match binding.op {
                Op::Alloc { .. } => _ = local.insert(binding.out()),
                Op::Prim(_) | Op::Map(_) => {}
                _ => {
                    let effects = binding.effects();
                    read.extend(effects.reads);
                    unsettled.extend(effects.writes.iter().filter(|&a| local.contains(a) && read.contains(a)));
                    // An operation's derivative reads the results that it fills.
                    read.extend(binding.operands().filter(|each| each.1.usage == Usage::Fills).map(|each| each.0));
                    binding.blocks.iter().for_each(|block| block.note_unsettled(unsettled));
                }
            }
        }
    }
}
