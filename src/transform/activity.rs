//! Finds the variables that depend on a differentiated input, which alone get tangents.

use crate::term::{Arena, Atom, Binding, Block, Op, Prim, Reduce, Var, VarSet};

pub fn active_vars(arena: &Arena, function: Block, inputs: &[Var]) -> VarSet {
    let mut activity = Activity { arena, active: VarSet::default() };
    inputs.iter().for_each(|&input| activity.active.insert(input));
    // Loops and arrays carry activity to earlier bindings, so go round until nothing changes.
    loop {
        let known = activity.active.len();
        function.bindings.iter().for_each(|binding| activity.spread(binding));
        if activity.active.len() == known {
            return activity.active;
        }
    }
}

struct Activity<'a> {
    arena: &'a Arena,
    active: VarSet,
}

impl Activity<'_> {
    fn flow(&mut self, from: impl Into<Atom>, to: Var) {
        if self.active.contains(from) && self.arena.type_of(to).is_real() {
            self.active.insert(to);
        }
    }

    fn flow_each<T: Copy + Into<Atom>>(&mut self, from: &[T], to: &[Var]) {
        from.iter().zip(to).for_each(|(&from, &to)| self.flow(from, to));
    }

    fn spread(&mut self, binding: &Binding) {
        if binding.is_loop() {
            self.flow_each(binding.carried().inits, binding.carried().params);
        }
        binding.blocks.iter().flat_map(|block| block.bindings).for_each(|inner| self.spread(inner));
        match binding.op {
            Op::Prim(Prim::StopGradient | Prim::Sign | Prim::Floor | Prim::Ceil) => {}
            Op::Prim(Prim::Graft) => self.flow(binding.args[1], binding.outs[0]),
            Op::Prim(_) | Op::Partial(..) | Op::Load | Op::Pop => {
                binding.args.iter().for_each(|&arg| self.flow(arg, binding.outs[0]));
            }
            Op::Store(_) | Op::Push => self.flow(binding.args[binding.args.len() - 1], binding.subject()),
            Op::Call(_) | Op::If => binding.blocks.iter().for_each(|block| self.flow_each(block.results, binding.outs)),
            Op::For { .. } | Op::While => {
                let carried = binding.carried();
                self.flow_each(carried.nexts, carried.params);
                self.flow_each(carried.params, carried.outs);
            }
            Op::Parallel(parallel) => {
                for (k, _) in parallel.reductions.iter().enumerate().filter(|&(_, &reduce)| reduce == Reduce::Sum) {
                    self.flow(binding.blocks[0].results[k], binding.outs[k]);
                }
            }
            Op::Check(_) | Op::Alloc { .. } | Op::Stack | Op::Map(_) | Op::Apply => {}
        }
    }
}
