//! Drops the bindings, loop variables, arrays and stacks that no result depends on. Checks stay.

use crate::term::{Arena, Binding, Block, Function, Op, Parallel, Var, VarSet};

/// Maps are dropped too.
pub fn prune<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    let mut live = Liveness::default();
    function.results.iter().for_each(|&result| live.vars.insert(result));
    // A loop makes earlier bindings live, so go round until nothing changes.
    loop {
        let known = live.vars.len();
        live.mark_block(&function);
        if live.vars.len() == known {
            return live.sweep_block(arena, &function);
        }
    }
}

#[derive(Default)]
struct Liveness {
    vars: VarSet,
}

fn select<T: Copy>(items: &[T], keep: impl Fn(usize) -> bool) -> Vec<T> {
    items.iter().enumerate().filter(|&(k, _)| keep(k)).map(|(_, &item)| item).collect()
}

impl Liveness {
    fn any(&self, vars: &[Var]) -> bool {
        vars.iter().any(|&var| self.vars.contains(var))
    }

    /// Whether a binding with no blocks is needed. Once a stack is, every pop of it is too.
    fn needs(&self, binding: &Binding) -> bool {
        match binding.op {
            Op::Check(_) => true,
            Op::Store(_) | Op::Push => self.vars.contains(binding.subject()),
            Op::Operation(_) => binding.operation_results().any(|result| self.vars.contains(result)),
            Op::Pop => self.any(binding.outs) || self.vars.contains(binding.subject()),
            _ => self.any(binding.outs),
        }
    }

    /// Whether its blocks never run, checks and all.
    fn is_idle(&self, binding: &Binding) -> bool {
        matches!(binding.op, Op::Map(_)) || (binding.op == Op::Opaque && !self.vars.contains(binding.subject()))
    }

    /// Gives whether anything in the block is needed.
    fn mark_block(&mut self, block: &Block) -> bool {
        block.bindings.iter().rev().fold(false, |needed, binding| self.mark(binding) | needed)
    }

    fn mark(&mut self, binding: &Binding) -> bool {
        if binding.blocks.is_empty() {
            let needed = self.needs(binding);
            binding.args.iter().filter(|_| needed).for_each(|&arg| self.vars.insert(arg));
            return needed;
        }
        if self.is_idle(binding) {
            return false;
        }
        let mut control = binding.args;
        if binding.is_loop() {
            let carried = binding.carried();
            control = &control[..control.len() - carried.inits.len()];
            for k in (0..carried.params.len())
                .filter(|&k| self.any(&[carried.params[k], carried.outs[k]]))
                .collect::<Vec<_>>()
            {
                [carried.params[k].into(), carried.inits[k], carried.nexts[k]]
                    .into_iter()
                    .for_each(|a| self.vars.insert(a));
            }
        }
        let mut needed = self.any(binding.outs);
        for block in binding.blocks {
            for (&out, &result) in binding.outs.iter().zip(block.results) {
                if self.vars.contains(out) {
                    self.vars.insert(result);
                }
            }
            needed |= self.mark_block(block);
        }
        if needed {
            control.iter().for_each(|&arg| self.vars.insert(arg));
            if binding.op == Op::While {
                self.vars.insert(binding.trip_count());
            }
        }
        needed
    }

    fn sweep_block<'a>(&self, arena: &'a Arena, block: &Block<'a>) -> Block<'a> {
        block.edit(arena, |binding, code| code.extend(self.sweep(arena, &binding)))
    }

    fn sweep<'a>(&self, arena: &'a Arena, binding: &Binding<'a>) -> Option<Binding<'a>> {
        if binding.blocks.is_empty() || self.is_idle(binding) {
            return (binding.blocks.is_empty() && self.needs(binding)).then_some(*binding);
        }
        let bodies: Vec<Block> = binding.blocks.iter().map(|block| self.sweep_block(arena, block)).collect();
        if !self.any(binding.outs) && bodies.iter().all(|body| body.bindings.is_empty()) {
            return None;
        }
        let carried = if binding.is_loop() { binding.carried().params } else { &[] };
        if binding.outs.iter().all(|&out| self.vars.contains(out)) {
            return Some(binding.with_blocks(arena, &bodies));
        }
        // Whether to keep entry `k` of a list in which the carried values start at `first`.
        let is_carried =
            |k: usize, first: usize| k.checked_sub(first).and_then(|k| carried.get(k)).map(|&p| self.any(&[p]));
        let first_out = usize::from(binding.op == Op::While);
        let keep_out = |k: usize| is_carried(k, first_out).unwrap_or_else(|| self.vars.contains(binding.outs[k]));
        let args = select(binding.args, |k| is_carried(k, binding.args.len() - carried.len()).unwrap_or(true));
        let sweep_block = |body: &Block<'a>| {
            let params = select(body.params, |k| is_carried(k, 1).unwrap_or(true));
            Block { bindings: body.bindings, ..arena.block(&params, &[], &select(body.results, keep_out)) }
        };
        let blocks: Vec<Block> = bodies.iter().map(sweep_block).collect();
        let op = match binding.op {
            Op::Parallel(old) => {
                Op::Parallel(Parallel { reductions: arena.slice(&select(old.reductions, keep_out)), ..old })
            }
            op => op,
        };
        Some(arena.binding(&select(binding.outs, keep_out), op, &args, &blocks, binding.origin))
    }
}
