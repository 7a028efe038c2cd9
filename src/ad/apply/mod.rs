//! Applies the map of a mixed term, which leaves a primal term.
//!
//! Each map is inlined where it is applied. What it reads from its closure is the tape, and this pass decides where
//! that lives: in place if the map runs beside its primal half ([`zip`]), on stacks if not ([`tape`]), or nowhere if
//! the primal half runs again ([`replay`], [`unbounded`]).

mod fuse;
mod interleave;
mod remark;
mod replay;
mod saved;
mod snapshot;
mod tape;
mod unbounded;
mod undo;
mod zip;

pub use zip::unless_large;

use super::rule::with_captures;
use super::unzip::splice_calls;
use crate::term::{Arena, Atom, Binding, Block, Function, Linear, Op, Origin, Ranges, Type, Var, VarMap};
use hashbrown::{HashMap, HashSet};

/// The primal bindings of `mixed` and its map on `args`. The results are the primal ones, then the map's.
pub fn apply<'a>(arena: &'a Arena, mixed: Function<'a>, args: &[Atom], tape_budget: u64, may_scale: bool) -> Code<'a> {
    let mixed = splice_calls(arena, mixed);
    let mut definitions = VarMap::default();
    index_definitions(mixed, &mut definitions);
    let ranges = Ranges::of_block(mixed);
    let has_pairs = mixed.bindings.iter().any(|binding| binding.is_loop() || binding.op == Op::If);
    let context =
        Context { arena, definitions, ranges, unsettled: mixed.unsettled_arrays(), has_pairs, may_scale, tape_budget };
    let (bindings, results) = match context.linear(map_of(mixed)).transposed {
        true => zip::scope(&context, mixed, args, true),
        false => interleave::scope(&context, mixed, args),
    };
    (bindings, [values_of(mixed), &results].concat())
}

fn index_definitions<'a>(block: Block<'a>, definitions: &mut VarMap<&'a Binding<'a>>) {
    for binding in block.bindings {
        definitions.extend(binding.outs.iter().map(|&out| (out, binding)));
        if !matches!(binding.op, Op::Map(_)) {
            binding.blocks.iter().for_each(|&inner| index_definitions(inner, definitions));
        }
    }
}

fn map_of(mixed: Block) -> Var {
    mixed.results.last().and_then(|map| map.var()).expect("a mixed block ends in a map")
}

fn values_of(mixed: Block<'_>) -> &[Atom] {
    &mixed.results[..mixed.results.len() - 1]
}

/// Bindings, and the results of the map that was applied in them.
pub type Code<'a> = (Vec<Binding<'a>>, Vec<Atom>);

/// Facts about the mixed term.
struct Context<'a> {
    arena: &'a Arena,
    definitions: VarMap<&'a Binding<'a>>,
    ranges: Ranges,
    unsettled: HashSet<Var>,
    /// Whether it has a loop or a branch: without one there is no subroutine to weigh.
    has_pairs: bool,
    /// Whether early pullback is allowed. It needs a caller that runs again without it if a result is not finite.
    may_scale: bool,
    tape_budget: u64,
}

impl<'a> Context<'a> {
    fn is_pair(&self, binding: &Binding) -> bool {
        binding.outs.last().is_some_and(|&out| self.arena.type_of(out) == Type::Map)
    }

    fn is_stack(&self, atom: impl Into<Atom>) -> bool {
        matches!(self.arena.type_of(atom), Type::Stack(_))
    }

    /// The arguments of a map, as its arrays and stacks, and its scalars.
    fn split_args<'s>(&self, args: &'s [Atom]) -> (&'s [Atom], &'s [Atom]) {
        args.split_at(args.iter().take_while(|&&arg| self.arena.type_of(arg).is_memory()).count())
    }

    /// The `Map` bindings behind a map: its own, that of a loop's body, or those of a branch's arms.
    fn lambdas(&self, map: Var) -> Vec<&'a Binding<'a>> {
        let definition = self.definitions[map];
        match definition.op {
            Op::Map(_) => vec![definition],
            _ => definition.blocks.iter().flat_map(|&block| self.lambdas(map_of(block))).collect(),
        }
    }

    fn linear(&self, map: Var) -> Linear {
        let Op::Map(linear) = self.lambdas(map)[0].op else { unreachable!("a lambda is a map") };
        linear
    }

    /// The primal half of a pair, with some bindings added.
    fn primal_half(&self, pair: &Binding<'a>, extra: &impl Extra<'a>) -> Binding<'a> {
        let halve = |&block: &Block<'a>| {
            let mut bindings = Vec::new();
            block.params.iter().for_each(|&param| extra.after(param, &mut bindings));
            for binding in block.bindings.iter().filter(|binding| !matches!(binding.op, Op::Map(_))) {
                extra.before(binding, &mut bindings);
                bindings.push(if self.is_pair(binding) { self.primal_half(binding, extra) } else { *binding });
                binding.outs.iter().for_each(|&out| extra.after(out, &mut bindings));
            }
            block.bindings.iter().flat_map(|binding| binding.outs).for_each(|&out| extra.at_end(out, &mut bindings));
            self.arena.block(block.params, &bindings, values_of(block))
        };
        let blocks: Vec<Block> = pair.blocks.iter().map(halve).collect();
        Binding { outs: &pair.outs[..pair.outs.len() - 1], blocks: self.arena.slice(&blocks), ..*pair }
    }

    /// A binding with no map in it, unless it is a map.
    fn plain(&self, binding: &Binding<'a>) -> Option<Binding<'a>> {
        match binding.op {
            Op::Map(_) => None,
            _ if self.is_pair(binding) => Some(self.primal_half(binding, &())),
            _ => Some(*binding),
        }
    }
}

/// Bindings to add to the primal half of a pair: before one of its own, behind a variable's definition, and at the end
/// of a variable's block.
trait Extra<'a> {
    fn before(&self, _binding: &Binding<'a>, _bindings: &mut Vec<Binding<'a>>) {}
    fn after(&self, _var: Var, _bindings: &mut Vec<Binding<'a>>) {}
    fn at_end(&self, _var: Var, _bindings: &mut Vec<Binding<'a>>) {}
}

impl Extra<'_> for () {}

/// A place where maps are inlined.
trait Site<'a> {
    fn context(&self) -> &Context<'a>;

    /// The value, here, of a primal variable in a map's closure.
    fn capture(&mut self, var: Var) -> Atom {
        var.into()
    }

    fn push(&mut self, binding: Binding<'a>);

    /// Applies the map of a loop or a branch.
    fn apply_pair(&mut self, pair: &'a Binding<'a>, args: &[Atom], origin: Origin) -> Vec<Atom>;

    fn apply(&mut self, map: Var, args: &[Atom], origin: Origin) -> Vec<Atom> {
        let definition = self.context().definitions[map];
        match definition.op {
            Op::Map(_) => self.inline(definition.body(), args),
            _ => self.apply_pair(definition, args, origin),
        }
    }

    fn inline(&mut self, body: Block<'a>, args: &[Atom]) -> Vec<Atom> {
        let arena = self.context().arena;
        let mut tangents = HashMap::with_capacity(body.params.len() + body.bindings.len());
        tangents.extend(body.params.iter().copied().zip(args.iter().copied()));
        self.context().name_cotangents(body, args);
        for binding in body.bindings {
            let operands = &binding.args[usize::from(binding.op == Op::Apply)..];
            let resolve = |&atom: &Atom| match atom {
                Atom::Var(var) => tangents.get(&var).copied().unwrap_or_else(|| self.capture(var)),
                constant => constant,
            };
            let args: Vec<Atom> = operands.iter().map(resolve).collect();
            if binding.op == Op::Apply {
                let results = super::deeper(|| self.apply(binding.subject(), &args, binding.origin));
                tangents.extend(binding.outs.iter().copied().zip(results));
            } else if let (Op::Opaque, &[buffer]) = (binding.op, &args[..]) {
                let code = with_captures(arena, binding, buffer, |var| self.capture(var));
                code.iter().for_each(|&binding| self.push(binding));
            } else {
                let out = binding.outs.first().map(|&out| arena.var_like(out));
                self.push(arena.binding(out.as_slice(), binding.op, &args, &[], binding.origin));
                tangents.extend(binding.outs.iter().copied().zip(out.map(Atom::Var)));
            }
        }
        body.results.iter().map(|&result| result.var().map_or(result, |var| tangents[&var])).collect()
    }
}
