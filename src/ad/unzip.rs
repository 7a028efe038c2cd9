//! U (Fig 5.3): moves every primal binding before every map.
//!
//! ```text
//! let (x, $f) = (let y = M in (r, $g)) in N    ↦    let y = M in N[r/x, g/f],  the maps last
//! ```
//!
//! A loop or a branch means its unrolling, whose unzipped form is all the primal work and then a stack of maps. Here
//! it keeps its shape, and its map is marked [`unzipped`](Linear::unzipped).

use crate::pipeline::pass;
use crate::term::{Arena, Atom, Binding, Block, Function, Linear, Op, Type, Var};
use hashbrown::HashMap;

pub fn unzip<'a>(arena: &'a Arena, mixed: Function<'a>) -> Function<'a> {
    pass(arena, "U", || Unzip { arena, aliases: HashMap::new(), marks: true }.block(mixed))
}

/// The term with its mixed calls spliced, as by U, but with no map marked: each may still be zipped.
pub fn splice_calls<'a>(arena: &'a Arena, mixed: Function<'a>) -> Function<'a> {
    let mut has_calls = false;
    mixed.walk(&mut |binding| has_calls |= matches!(binding.op, Op::Call(_)));
    if has_calls { Unzip { arena, aliases: HashMap::new(), marks: false }.block(mixed) } else { mixed }
}

struct Unzip<'a> {
    arena: &'a Arena,
    /// The outputs of the calls that were spliced, and what they stood for.
    aliases: HashMap<Var, Atom>,
    marks: bool,
}

impl<'a> Unzip<'a> {
    fn resolve(&self, atoms: &[Atom]) -> Vec<Atom> {
        atoms.iter().map(|&atom| atom.var().and_then(|var| self.aliases.get(&var).copied()).unwrap_or(atom)).collect()
    }

    fn block(&mut self, block: Block<'a>) -> Block<'a> {
        let (mut primal, mut maps) = (Vec::new(), Vec::new());
        self.split(block, &mut primal, &mut maps);
        primal.append(&mut maps);
        self.arena.block(block.params, &primal, &self.resolve(block.results))
    }

    fn split(&mut self, block: Block<'a>, primal: &mut Vec<Binding<'a>>, maps: &mut Vec<Binding<'a>>) {
        for binding in block.bindings {
            let is_pair = binding.outs.last().is_some_and(|&out| self.arena.type_of(out) == Type::Map);
            if is_pair && matches!(binding.op, Op::Call(_)) {
                self.split(binding.body(), primal, maps);
                let results = self.resolve(binding.body().results);
                self.aliases.extend(binding.outs.iter().copied().zip(results));
                continue;
            }
            let blocks: Vec<Block> = binding.blocks.iter().map(|&inner| self.block(inner)).collect();
            let binding =
                self.arena.binding(binding.outs, binding.op, &self.resolve(binding.args), &blocks, binding.origin);
            match binding.op {
                Op::Map(linear) => maps.push(Binding {
                    op: Op::Map(Linear { unzipped: linear.unzipped || self.marks, ..linear }),
                    ..binding
                }),
                _ => primal.push(binding),
            }
        }
    }
}
