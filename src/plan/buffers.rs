//! Lets an array take over the buffer of one that is no longer needed.
//!
//! Precondition: every node that touches the earlier array ends before any that touches the later one starts. The graph
//! gets no edge for it, so nothing waits for a buffer. The later array is written before it is read, as any is.

use super::dag::Dag;
use crate::term::{Arena, Function, Op, Var};
use crate::tuning::Rewrite;
use hashbrown::HashMap;
use petgraph::algo::toposort;

/// The arrays that take turns in each buffer that has more than one, in order.
pub fn reuse_buffers(arena: &Arena, function: Function, dag: &Dag) -> Vec<Vec<Var>> {
    let len = |array: Var| arena.type_of(array).size();
    let allocations = function.bindings.iter().filter(|binding| matches!(binding.op, Op::Alloc { .. }));
    let is_worthwhile =
        |&array: &Var| len(array) >= arena.tuning.reused_words && !function.results.contains(&array.into());
    let mut users: HashMap<Var, Vec<usize>> =
        allocations.map(|binding| binding.out()).filter(is_worthwhile).map(|array| (array, Vec::new())).collect();
    if users.len() < 2 || dag.node_count() < 2 {
        return Vec::new();
    }
    // By node: whether each other one has ended when it starts.
    let (mut has_ended, mut arrays) = (vec![Vec::new(); dag.node_count()], Vec::new());
    for node in toposort(dag, None).expect("a node depends on earlier bindings alone") {
        let mut own = vec![false; dag.node_count()];
        for before in dag.neighbors_directed(node, petgraph::Incoming).map(|before| before.index()) {
            own.iter_mut().zip(&has_ended[before]).for_each(|(own, inherited)| *own |= inherited);
            own[before] = true;
        }
        has_ended[node.index()] = own;
        for binding in &dag[node].bindings {
            let cleared = (binding.op == Op::Alloc { zeroed: true }).then(|| binding.out());
            for array in binding.free_vars().into_iter().chain(cleared) {
                let Some(nodes) = users.get_mut(&array) else { continue };
                arrays.extend(nodes.is_empty().then_some(array));
                nodes.extend((nodes.last() != Some(&node.index())).then_some(node.index()));
            }
        }
    }

    let mut buffers: Vec<(usize, Vec<Var>)> = Vec::new();
    for array in arrays {
        let follows =
            |last: &Var| users[&array].iter().all(|&node| users[last].iter().all(|&other| has_ended[node][other]));
        let free = buffers.iter_mut().filter(|(_, tenants)| tenants.last().is_some_and(follows));
        match free.min_by_key(|(words, _)| words.abs_diff(len(array))) {
            Some((words, tenants)) => {
                arena.fired(Rewrite::ReuseBuffers);
                *words = len(array).max(*words);
                tenants.push(array);
            }
            None => buffers.push((len(array), vec![array])),
        }
    }
    buffers.into_iter().map(|(_, tenants)| tenants).filter(|tenants| tenants.len() > 1).collect()
}
