//! Finds the values that can differ between the lanes of a block.

use crate::term::{Atom, Binding, Op, VarSet};

/// Adds those of a loop that runs in lanes. A stack keeps its mark, for the loop that will pop it.
pub fn mark_varying(parallel: &Binding, varying: &mut VarSet) {
    let body = parallel.body();
    varying.insert(body.counter());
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
        Op::Alloc { .. } => return varying.insert(binding.out()),
        Op::Push => return flow(&[binding.stored()], binding.subject().into()),
        Op::While => vec![binding.condition(), binding.next_condition()],
        Op::For { .. } | Op::Parallel(_) => {
            flow(&[binding.start()], binding.counter().into());
            binding.range().to_vec()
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
