//! Finds the variables on a differentiable path from a marked input to a result, which alone get tangents.

use crate::ops::Usage;
use crate::ops::scalar::is_flat;
use crate::term::{Arena, Atom, Binding, Block, Op, Reduce, Var, VarSet};

pub fn active_vars(arena: &Arena, function: Block, inputs: &[Var]) -> VarSet {
    let mut flows = Flows { arena, edges: Vec::new() };
    function.bindings.iter().for_each(|binding| flows.note(binding));
    let results = function.results.iter().filter_map(|result| result.var());
    let useful = reach(results, flows.edges.iter().rev().map(|&(from, to)| (to, from)));
    reach(inputs.iter().copied(), flows.edges.iter().copied().filter(|&(_, to)| useful.contains(to)))
}

fn reach(starts: impl Iterator<Item = Var>, edges: impl Iterator<Item = (Var, Var)> + Clone) -> VarSet {
    let mut reached = VarSet::default();
    starts.for_each(|start| reached.insert(start));
    // Loops and arrays lead back to earlier bindings, so go round until nothing changes.
    loop {
        let known = reached.len();
        for (from, to) in edges.clone() {
            if reached.contains(from) {
                reached.insert(to);
            }
        }
        if reached.len() == known {
            return reached;
        }
    }
}

/// Where tangents would go, in evaluation order.
struct Flows<'a> {
    arena: &'a Arena,
    edges: Vec<(Var, Var)>,
}

impl Flows<'_> {
    fn flow(&mut self, from: impl Into<Atom>, to: Var) {
        let is_real = |var: Var| self.arena.type_of(var).is_real();
        self.edges.extend(from.into().var().filter(|&from| is_real(from) && is_real(to)).map(|from| (from, to)));
    }

    fn flow_each<T: Copy + Into<Atom>>(&mut self, from: &[T], to: &[Var]) {
        from.iter().zip(to).for_each(|(&from, &to)| self.flow(from, to));
    }

    fn note(&mut self, binding: &Binding) {
        if binding.is_loop() {
            self.flow_each(binding.carried().inits, binding.carried().params);
        }
        if binding.op != Op::Opaque {
            binding.blocks.iter().flat_map(|block| block.bindings).for_each(|inner| self.note(inner));
        }
        match binding.op {
            Op::Prim(prim) => {
                let sloped = binding.args.iter().enumerate().filter(|&(k, _)| !is_flat(prim, k));
                sloped.for_each(|(_, &arg)| self.flow(arg, binding.out()));
            }
            Op::Partial(..) | Op::Load | Op::Pop => {
                binding.args.iter().for_each(|&arg| self.flow(arg, binding.out()));
            }
            Op::Store(_) | Op::Push => self.flow(binding.stored(), binding.subject()),
            Op::Operation(_) => {
                for (input, _) in binding.operands().filter(|(_, operand)| operand.usage == Usage::Reads) {
                    binding.operation_results().for_each(|result| self.flow(input, result));
                }
            }
            Op::Call(_) | Op::If => binding.blocks.iter().for_each(|block| self.flow_each(block.results, binding.outs)),
            Op::For { .. } | Op::While => {
                // A carried value has a tangent both in the loop and after it, or in neither place.
                let carried = binding.carried();
                self.flow_each(carried.nexts, carried.params);
                self.flow_each(carried.params, carried.outs);
                self.flow_each(carried.outs, carried.params);
            }
            Op::Parallel(parallel) => {
                for (k, _) in parallel.reductions.iter().enumerate().filter(|&(_, &reduce)| reduce == Reduce::Sum) {
                    self.flow(binding.blocks[0].results[k], binding.outs[k]);
                }
            }
            Op::Check(_) | Op::Alloc { .. } | Op::Stack | Op::Opaque | Op::Map(_) | Op::Apply => {}
        }
    }
}
