//! Proves that the graph orders any two nodes of which one needs the other, or writes what the other touches.

use super::Unsound;
use crate::error::Span;
use crate::plan::dag::Dag;
use crate::term::{Atom, Binding, Function, Op, Var, VarMap};
use hashbrown::HashMap;
use petgraph::algo::toposort;

pub fn verify_order(function: Function, dag: &Dag) -> Result<(), Unsound> {
    if dag.node_count() < 2 {
        return Ok(());
    }
    let mut nodes = vec![usize::MAX; function.bindings.len()];
    for (node, fragment) in dag.node_weights().enumerate() {
        let positions = fragment.bindings.iter().filter_map(|&binding| position(function, binding));
        assert!(positions.clone().is_sorted(), "a node keeps its bindings in order");
        positions.for_each(|position| nodes[position] = node);
    }
    let ancestors = ancestors(dag);
    // By position: the binding that defined or last wrote each variable, and those that have read each array since.
    let (mut writers, mut readers): (VarMap<u32>, HashMap<Var, Vec<u32>>) = Default::default();
    let (mut earlier, mut written) = (Vec::new(), Vec::new());
    for (position, binding) in (0..).zip(function.bindings) {
        binding.walk(&mut |inner| {
            let results = inner.blocks.iter().flat_map(|block| block.results);
            earlier.extend(inner.args.iter().chain(results).filter_map(|&atom: &Atom| writers.get(atom)));
            let mut read = |array: Var| {
                let known = readers.entry(array).or_default();
                let is_new = known.last().is_none_or(|&last| nodes[last as usize] != nodes[position as usize]);
                known.extend(is_new.then_some(position));
            };
            match inner.op {
                Op::Load => read(inner.subject()),
                Op::Operation(_) => {
                    inner.operands().for_each(
                        |(array, operand)| if operand.usage.writes() { written.push(array) } else { read(array) },
                    )
                }
                Op::Store(_) | Op::Push | Op::Pop => written.push(inner.subject()),
                Op::Prim(_) | Op::Check(_) | Op::Alloc { .. } | Op::Stack => {}
                Op::If | Op::For { .. } | Op::While | Op::Parallel(_) => {}
                Op::Partial(..) | Op::Call(_) | Op::Opaque | Op::Map(_) | Op::Apply => {
                    unreachable!("a plan has no {:?}", inner.op)
                }
            }
        });
        earlier.extend(written.iter().filter_map(|memory| readers.remove(memory)).flatten());
        let before = &ancestors[nodes[position as usize]];
        if let Some(first) = earlier.drain(..).find(|&first| !before[nodes[first as usize]]) {
            let first = function.bindings[first as usize].origin.span;
            return Err(Unsound::Unordered { first, second: binding.origin.span });
        }
        writers.extend(written.drain(..).chain(binding.outs.iter().copied()).map(|var| (var, position)));
    }
    Ok(())
}

/// Proves that the arrays of each buffer are touched in turn, by different nodes, and that none is a result.
pub fn verify_buffers(function: Function, dag: &Dag, buffers: &[Vec<Var>]) -> Result<(), Unsound> {
    if buffers.is_empty() {
        return Ok(());
    }
    let mut touches: HashMap<Var, Vec<(usize, Span)>> =
        buffers.iter().flatten().map(|&array| (array, Vec::new())).collect();
    for (node, fragment) in dag.node_weights().enumerate() {
        let mut note = |binding: &Binding| {
            let cleared = binding.outs.iter().copied().filter(|_| binding.op == Op::Alloc { zeroed: true });
            for var in binding.args.iter().filter_map(|arg| arg.var()).chain(cleared) {
                let known = touches.get_mut(&var).filter(|known| known.last().is_none_or(|last| last.0 != node));
                known.into_iter().for_each(|known| known.push((node, binding.origin.span)));
            }
        };
        fragment.bindings.iter().for_each(|binding| binding.walk(&mut note));
    }
    let ancestors = ancestors(dag);
    for tenants in buffers {
        let mut earlier: &[(usize, Span)] = &[];
        for &array in tenants.iter().filter(|array| !touches[*array].is_empty()) {
            let is_outside = function.results.contains(&array.into()) || function.params.contains(&array);
            for &(node, second) in &touches[&array] {
                let unordered = earlier.iter().find(|&&(other, _)| other == node || !ancestors[node][other]);
                if let Some(first) = unordered.map(|touch| touch.1).or(is_outside.then_some(second)) {
                    return Err(Unsound::BufferInUse { first, second });
                }
            }
            earlier = &touches[&array];
        }
    }
    Ok(())
}

fn position(function: Function, binding: &Binding) -> Option<usize> {
    let distance = std::ptr::from_ref(binding).addr().checked_sub(function.bindings.as_ptr().addr())?;
    Some(distance / size_of::<Binding>())
}

/// For each node, whether each node is itself or ends before it starts.
fn ancestors(dag: &Dag) -> Vec<Vec<bool>> {
    let mut ancestors = vec![Vec::new(); dag.node_count()];
    for node in toposort(dag, None).expect("a node depends on earlier bindings alone") {
        let mut own = vec![false; dag.node_count()];
        own[node.index()] = true;
        for before in dag.neighbors_directed(node, petgraph::Incoming) {
            own.iter_mut().zip(&ancestors[before.index()]).for_each(|(own, inherited)| *own |= inherited);
        }
        ancestors[node.index()] = own;
    }
    ancestors
}
