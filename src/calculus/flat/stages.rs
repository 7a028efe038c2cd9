//! Orders the bindings of a map that mentions another map more than once.
//!
//! A `let&` splits the maps in scope between its value and its body, and only the halves of a pair may share one.
//! Flattening forgets those pairs, and T rearranges them, so they are found again here. Link each binding to its
//! users, and the mentions of one map to each other: no `let&` can cut a cycle of that graph, so each strongly
//! connected component is one stage. Its pieces that pass nothing to each other are the halves.
//!
//! The bindings may include definitions of maps, ahead of the rest. `maps_of` gives the maps that a binding mentions.

use crate::term::{Binding, Op, Var};
use hashbrown::{HashMap, HashSet};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::unionfind::UnionFind;

/// The runs of bindings that stand side by side in the value of one `let&`.
pub type Stage<'f> = Vec<Vec<Binding<'f>>>;

pub fn is_definition(binding: &Binding) -> bool {
    matches!(binding.op, Op::Map(_))
}

/// Parts the definitions that can come before all else, since they share no map, from the other bindings.
pub fn leading<'f>(
    bindings: &[Binding<'f>],
    maps_of: impl Fn(&Binding) -> Vec<Var>,
) -> (Vec<Binding<'f>>, Vec<Binding<'f>>) {
    let (mut mentions, mut waiting): (HashMap<Var, usize>, HashSet<Var>) = (HashMap::new(), HashSet::new());
    if bindings.first().is_some_and(is_definition) {
        bindings.iter().flat_map(&maps_of).for_each(|map| *mentions.entry(map).or_default() += 1);
    }
    bindings.iter().partition(|&binding| {
        is_definition(binding) && {
            let leads = maps_of(binding).iter().all(|map| mentions[map] == 1 && !waiting.contains(map));
            waiting.extend(binding.outs.iter().filter(|_| !leads));
            leads
        }
    })
}

/// The stages in order, unless each binding can be one. None of the bindings is [`leading`].
pub fn stages<'f>(bindings: &[Binding<'f>], maps_of: impl Fn(&Binding) -> Vec<Var>) -> Option<Vec<Stage<'f>>> {
    let (mut first_mentions, mut shares) = (HashMap::new(), Vec::new());
    for (k, binding) in bindings.iter().enumerate() {
        // A half cannot hand a map on, so a definition stays with its users.
        for map in maps_of(binding).into_iter().chain(is_definition(binding).then(|| binding.out())) {
            shares.extend(Some((*first_mentions.entry(map).or_insert(k), k)).filter(|&(first, _)| first != k));
        }
    }
    if shares.is_empty() {
        return None;
    }
    let (mut definitions, mut flows): (HashMap<Var, usize>, _) = (HashMap::new(), Vec::new());
    for (user, binding) in bindings.iter().enumerate() {
        let used = binding.args.iter().filter_map(|arg| arg.var()).chain(maps_of(binding));
        flows.extend(used.filter_map(|var| Some((*definitions.get(&var)?, user))));
        definitions.extend(binding.outs.iter().map(|&out| (out, user)));
    }
    let mut graph: DiGraph<(), ()> = DiGraph::new();
    bindings.iter().for_each(|_| _ = graph.add_node(()));
    let links = flows.iter().copied().chain(shares.iter().flat_map(|&(a, b)| [(a, b), (b, a)]));
    links.for_each(|(from, to)| _ = graph.add_edge(NodeIndex::new(from), NodeIndex::new(to), ()));

    let (components, mut stage_of) = (kosaraju_scc(&graph), vec![0; bindings.len()]);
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
