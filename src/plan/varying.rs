//! Finds the values that can differ between the lanes of a block.

use crate::term::{Atom, Binding, Op, VarSet};

/// Adds those of a loop that runs in lanes. A stack keeps its mark, for the loop that will pop it.
pub fn mark_varying(parallel: &Binding, varying: &mut VarSet) {
    let body = parallel.blocks[0];
    varying.insert(body.params[0]);
    loop {
        let known = varying.len();
        body.walk(&mut |binding| spread(binding, varying));
        if varying.len() == known {
            return;
        }
    }
}

fn spread(binding: &Binding, varying: &mut VarSet) {
    let mut flow = |from: &[Atom], to: Atom| {
        if from.iter().any(|&atom| varying.contains(atom)) {
            varying.insert(to);
        }
    };
    let control = match binding.op {
        Op::Alloc { .. } => return varying.insert(binding.outs[0]),
        Op::Push => return flow(&binding.args[1..], binding.args[0]),
        Op::While => vec![binding.args[0], binding.blocks[0].results[0]],
        Op::For { .. } | Op::Parallel(_) => {
            flow(&binding.args[..1], binding.blocks[0].params[0].into());
            binding.args[..2].to_vec()
        }
        _ => binding.args.to_vec(),
    };
    for (k, &out) in binding.outs.iter().enumerate() {
        flow(&control, out.into());
        binding.blocks.iter().for_each(|block| flow(&block.results[k..=k], out.into()));
    }
    if binding.is_loop() {
        let carried = binding.carried();
        for ((&param, &init), &out) in carried.params.iter().zip(carried.inits).zip(carried.outs) {
            flow(&[init], out.into());
            flow(&[out.into()], param.into());
        }
    }
}
