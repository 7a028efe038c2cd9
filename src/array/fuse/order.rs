//! The order in which the nodes of a region run.
//!
//! A variable changes in place only after its last read. So changes come as late as they can, and the small slices of
//! a variable that will change are copied out before.

use crate::array::graph::{Graph, Id, Op};
use hashbrown::HashMap;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Each of `nodes` comes after its operands, and otherwise the older first.
pub fn order(graph: &Graph, nodes: &[Id]) -> Vec<Id> {
    let mut users: HashMap<Id, Vec<Id>> = nodes.iter().map(|&id| (id, Vec::new())).collect();
    let mut waiting: HashMap<Id, usize> = HashMap::new();
    for &id in nodes {
        for operand in &graph[id].operands {
            if let Some(users) = users.get_mut(operand) {
                users.push(id);
                *waiting.entry(id).or_default() += 1;
            }
        }
    }
    let entry = |id: Id| {
        let stage = match graph[id].op {
            Op::Carried => 0,
            Op::Update { .. } | Op::Loop(_) => 2,
            _ => 1,
        };
        Reverse((stage, id))
    };
    let mut ready: BinaryHeap<_> = nodes.iter().filter(|&id| !waiting.contains_key(id)).map(|&id| entry(id)).collect();
    let mut order = Vec::with_capacity(nodes.len());
    while let Some(Reverse((_, id))) = ready.pop() {
        order.push(id);
        for &user in &users[&id] {
            if *waiting.entry(user).and_modify(|count| *count -= 1).or_default() == 0 {
                ready.push(entry(user));
            }
        }
    }
    order
}

/// The views among `nodes`, which are in order, that take at most half of a variable that one of them changes.
pub fn slices_of_changing_cells(graph: &Graph, nodes: &[Id]) -> Vec<Id> {
    let changed = nodes.iter().flat_map(|&id| match &graph[id].op {
        Op::Update { .. } => &graph[id].operands[..1],
        Op::Loop(repeated) => &repeated.initial,
        _ => &[],
    });
    let mut cell_counts: HashMap<Id, usize> =
        changed.filter(|&&id| graph[id].is_cell()).map(|&id| (id, graph[id].count())).collect();
    let mut slices = Vec::new();
    for &view in nodes.iter().filter(|&&id| matches!(graph[id].op, Op::View(_))) {
        match cell_counts.get(&graph[view].operands[0]) {
            Some(&count) if 2 * graph[view].count() <= count => slices.push(view),
            Some(&count) => drop(cell_counts.insert(view, count)),
            None => {}
        }
    }
    slices
}
