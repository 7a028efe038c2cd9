//! Orders the bindings of a map that applies another map more than once.
//!
//! A `let&` splits the maps in scope between its value and its body, and only the halves of a pair may share one.
//! Flattening forgets those pairs, and T rearranges them, so they are found again here. Link each binding to its
//! users, and the applications of one map to each other: no `let&` can cut a cycle of that graph, so each strongly
//! connected component is one stage. Its pieces that pass no tangent to each other are the halves.

use crate::term::{Binding, Op, Var};
use hashbrown::{HashMap, HashSet};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::unionfind::UnionFind;

/// The runs of bindings that stand side by side in the value of one `let&`.
pub type Stage<'f> = Vec<Vec<Binding<'f>>>;

/// The stages in order, unless each binding can be one.
pub fn stages<'f>(bindings: &[Binding<'f>]) -> Option<Vec<Stage<'f>>> {
    let applications = || bindings.iter().enumerate().filter(|(_, binding)| binding.op == Op::Apply);
    let mut applied = HashSet::new();
    if applications().all(|(_, binding)| applied.insert(binding.subject())) {
        return None;
    }
    let mut definitions: HashMap<Var, usize> = HashMap::new();
    let mut flows = Vec::new();
    for (user, binding) in bindings.iter().enumerate() {
        flows.extend(binding.args.iter().filter_map(|arg| Some((*definitions.get(&arg.var()?)?, user))));
        definitions.extend(binding.outs.iter().map(|&out| (out, user)));
    }
    let mut graph: DiGraph<(), ()> = DiGraph::new();
    bindings.iter().for_each(|_| _ = graph.add_node(()));
    let mut link = |from, to| _ = graph.add_edge(NodeIndex::new(from), NodeIndex::new(to), ());
    flows.iter().for_each(|&(definition, user)| link(definition, user));
    let mut first_uses = HashMap::new();
    for (k, binding) in applications() {
        let first = *first_uses.entry(binding.subject()).or_insert(k);
        link(first, k);
        link(k, first);
    }
    let mut stage_of = vec![0; bindings.len()];
    let components = kosaraju_scc(&graph);
    for (stage, component) in components.iter().rev().enumerate() {
        component.iter().for_each(|node| stage_of[node.index()] = stage);
    }
    let mut halves = UnionFind::new(bindings.len());
    flows.iter().filter(|&&(a, b)| stage_of[a] == stage_of[b]).for_each(|&(a, b)| _ = halves.union(a, b));
    let (mut stages, mut positions) = (vec![Stage::new(); components.len()], HashMap::new());
    for (k, &binding) in bindings.iter().enumerate() {
        let stage = &mut stages[stage_of[k]];
        let position = *positions.entry(halves.find_mut(k)).or_insert(stage.len());
        stage.resize_with(stage.len().max(position + 1), Vec::new);
        stage[position].push(binding);
    }
    assert!(stages.len() > 1 || stages[0].len() > 1, "a well-typed map never feeds a map to itself");
    Some(stages)
}
