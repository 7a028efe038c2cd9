//! Builds the loop or branch that applies a pair's map, alone or fused with its primal half.

use super::{Code, Context, map_of, values_of};
use crate::term::{Atom, Binding, Block, Op, Origin, Parallel, Prim, Reduce, Type, Var};

/// A loop or a branch, and those of its outputs that are the map's results.
pub(super) type Applied<'a> = (Binding<'a>, Vec<Atom>);

impl<'a> Context<'a> {
    /// The pair with the map of each block applied within that block, by `body`.
    pub(super) fn fuse(
        &self,
        pair: &Binding<'a>,
        args: &[Atom],
        origin: Origin,
        mut body: impl FnMut(Block<'a>, &[Atom]) -> Code<'a>,
    ) -> Applied<'a> {
        let head = Binding { outs: &pair.outs[..pair.outs.len() - 1], ..*pair };
        self.extend(head, args, origin, |block, args| {
            let (bindings, results) = body(block, args);
            (Block { bindings: &[], results: values_of(block), ..block }, (bindings, results))
        })
    }

    /// The pair's map alone, with a loop running the other way. `control` is the condition or the range, and `body`
    /// is told the new index.
    pub(super) fn reverse(
        &self,
        pair: &Binding<'a>,
        control: &[Atom],
        args: &[Atom],
        origin: Origin,
        mut body: impl FnMut(Block<'a>, Option<Var>, &[Atom]) -> Code<'a>,
    ) -> Applied<'a> {
        let op = match pair.op {
            Op::For { reversed } => Op::For { reversed: !reversed },
            Op::While => Op::For { reversed: true },
            Op::Parallel(old) => Op::Parallel(Parallel { reductions: &[], reversed: !old.reversed, ..old }),
            op => op,
        };
        let head = Binding { outs: &[], op, args: self.arena.slice(control), blocks: pair.blocks, origin };
        self.extend(head, args, origin, |block, args| {
            let index = pair.is_loop().then(|| self.arena.var(Type::INT));
            (self.arena.block(index.as_slice(), &[], &[]), body(block, index, args))
        })
    }

    /// Adds the map's values to `head`. For each block, `body` gives the parameters and results that are there
    /// without the map, and the code.
    fn extend(
        &self,
        head: Binding<'a>,
        args: &[Atom],
        origin: Origin,
        mut body: impl FnMut(Block<'a>, &[Atom]) -> (Block<'a>, Code<'a>),
    ) -> Applied<'a> {
        let arena = self.arena;
        let reals = |count: usize| (0..count).map(|_| arena.var(Type::REAL)).collect::<Vec<Var>>();
        let map = map_of(head.blocks[0]);
        let (carried, count) = (self.linear(map).carried as usize, self.lambdas(map)[0].body().results.len());
        // A sequential loop carries its sums too.
        let is_sequential = matches!(head.op, Op::For { .. } | Op::While);
        let state = reals(if is_sequential { count } else { 0 });
        let (mut args, mut inits) = (args.to_vec(), vec![Atom::ZERO; state.len()]);
        let first = self.split_args(&args).0.len();
        for k in 0..carried {
            inits[k] = std::mem::replace(&mut args[first + k], state[k].into());
        }
        let extend_block = |&block: &Block<'a>| {
            let (frame, (mut bindings, mut results)) = body(block, &args);
            for (result, &sum) in results.iter_mut().zip(&state).skip(carried) {
                let next = reals(1);
                bindings.push(arena.binding(&next, Op::Prim(Prim::Plus), &[sum.into(), *result], &[], origin));
                *result = next[0].into();
            }
            arena.block(&[frame.params, &state].concat(), &bindings, &[frame.results, &results].concat())
        };
        let blocks: Vec<Block> = head.blocks.iter().map(extend_block).collect();
        let op = match head.op {
            Op::Parallel(old) => {
                let reductions = [old.reductions, &vec![Reduce::Sum; count]].concat();
                Op::Parallel(Parallel { reductions: arena.slice(&reductions), ..old })
            }
            op => op,
        };
        let outs = reals(count);
        let binding =
            arena.binding(&[head.outs, &outs].concat(), op, &[head.args, &inits].concat(), &blocks, head.origin);
        (binding, outs.into_iter().map(Atom::Var).collect())
    }
}
