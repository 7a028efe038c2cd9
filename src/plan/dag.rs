//! Groups a function's outermost bindings into the nodes of a DAG.
//!
//! A heavy loop is a node of its own. Light bindings that wait for the same heavy nodes share one node for the primal
//! work and one for the tangent work, so grouping adds no wait that matters.
//!
//! A long run of light bindings is also cut into slices. Within a slice, what needs nothing from the slices before it
//! is apart from what does, so that the terms of a long sum run at once and only the additions form a chain.

use super::timing::Timing;
use crate::error::Span;
use crate::term::{Binding, Function, Role, Var};
use crate::tuning::{Rewrite, Tuning};
use hashbrown::{HashMap, HashSet};
use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NodeKind {
    Primal,
    Tangent,
    /// Forward and backward fragments, zipped.
    Zipped,
}

pub struct Fragment<'a> {
    pub bindings: Vec<&'a Binding<'a>>,
    pub kind: NodeKind,
    pub span: Span,
    /// Estimated, in cycles.
    pub time: f64,
    /// The heavy nodes that end before any user of this one starts, as a position in `Grouping::histories`.
    history: usize,
    slice: usize,
    /// How often a path to it has gone from one slice to another.
    depth: usize,
}

pub type Dag<'a> = DiGraph<Fragment<'a>, ()>;

/// With `barrier`, every tangent node waits for every primal one.
pub fn group<'a>(function: Function<'a>, timing: &Timing, barrier: bool) -> Dag<'a> {
    let tuning = &timing.arena.tuning;
    let group = |slice_length: usize| {
        let writers = vec![None; timing.arena.var_count()];
        let mut grouping = Grouping { histories: vec![BTreeSet::new()], writers, ..Grouping::default() };
        for (position, binding) in function.bindings.iter().enumerate() {
            grouping.add(tuning, binding, timing.best(binding), position / slice_length);
        }
        grouping
    };
    let size = function.bindings.len();
    let pays = |sliced: &Grouping| {
        let (work, span) = work_and_span(&sliced.dag);
        sliced.crossings * tuning.bindings_per_crossing < size && work > tuning.sliced_parallelism * span
    };
    let sliced = (size > 4 * tuning.slice).then(|| group(tuning.slice.max(size / tuning.most_slices))).filter(pays);
    let mut dag = sliced.inspect(|_| timing.arena.fired(Rewrite::Slices)).unwrap_or_else(|| group(usize::MAX)).dag;
    if barrier {
        let (primal, rest): (Vec<_>, Vec<_>) = dag.node_indices().partition(|&node| dag[node].kind == NodeKind::Primal);
        primal.iter().for_each(|&before| rest.iter().for_each(|&after| _ = dag.update_edge(before, after, ())));
    }
    dag
}

/// One node that does all that the nodes of `dag` do, in the order of the term.
pub fn in_order<'a>(function: Function<'a>, dag: &Dag<'a>) -> Dag<'a> {
    let (bindings, time) = (function.bindings.iter().collect(), work_and_span(dag).0);
    let mut whole = Dag::new();
    whole.add_node(Fragment {
        bindings,
        kind: NodeKind::Zipped,
        span: Span::default(),
        time,
        history: 0,
        slice: 0,
        depth: 0,
    });
    whole
}

/// The estimated time of all the nodes, and of the longest path.
pub fn work_and_span(dag: &Dag) -> (f64, f64) {
    let mut ends = vec![0.0; dag.node_count()];
    for node in toposort(dag, None).expect("a node depends on earlier bindings alone") {
        let before = dag.neighbors_directed(node, petgraph::Incoming).map(|before| ends[before.index()]);
        ends[node.index()] = before.fold(0.0, f64::max) + dag[node].time;
    }
    (dag.node_weights().map(|fragment| fragment.time).sum(), ends.into_iter().fold(0.0, f64::max))
}

#[derive(Default)]
struct Grouping<'a> {
    dag: Dag<'a>,
    edges: HashSet<(NodeIndex, NodeIndex)>,
    heavy: usize,
    histories: Vec<BTreeSet<NodeIndex>>,
    light: HashMap<(usize, NodeKind, usize, usize), NodeIndex>,
    /// The node that defines each scalar, or last wrote each array or stack.
    writers: Vec<Option<NodeIndex>>,
    /// The uses of a value from another node.
    crossings: usize,
    /// The nodes that have read each array since.
    readers: HashMap<Var, Vec<NodeIndex>>,
}

impl<'a> Grouping<'a> {
    fn add(&mut self, tuning: &Tuning, binding: &'a Binding<'a>, time: f64, slice: usize) {
        let effects = binding.effects();
        let mut before: Vec<NodeIndex> =
            binding.free_vars().iter().filter_map(|var| self.writers[var.index()]).collect();
        before.extend(effects.writes.iter().filter_map(|memory| self.readers.remove(memory)).flatten());
        let after_tangent = before.iter().any(|&node| self.dag[node].kind != NodeKind::Primal);
        let kind = kind_of(binding, after_tangent);
        let mut history = self.joint_history(&before);
        let depth_after = |&node: &NodeIndex| self.dag[node].depth + usize::from(self.dag[node].slice != slice);
        let depth = before.iter().map(depth_after).max().unwrap_or(0).min(tuning.slice_depths - 1);
        let span = binding.origin.span;
        let fragment = |history| Fragment { bindings: Vec::new(), kind, span, time: 0.0, history, slice, depth };
        let node = if (binding.is_loop() || binding.is_operation())
            && time > tuning.heavy_time
            && self.heavy < tuning.most_heavy_nodes
        {
            let with_itself =
                self.histories[history].iter().copied().chain([NodeIndex::new(self.dag.node_count())]).collect();
            (history, self.heavy) = (self.intern(with_itself), self.heavy + 1);
            self.dag.add_node(fragment(history))
        } else {
            // Light zipped work goes with the tangent work, so that primal nodes never wait for the other sort.
            let phase = if kind == NodeKind::Primal { kind } else { NodeKind::Tangent };
            *self.light.entry((history, phase, slice, depth)).or_insert_with(|| self.dag.add_node(fragment(history)))
        };
        let group = &mut self.dag[node];
        if kind == NodeKind::Zipped {
            group.kind = kind;
        }
        if time > group.time || group.span == Span::default() {
            group.span = binding.origin.span;
        }
        group.time += time;
        group.bindings.push(binding);
        for other in before.into_iter().filter(|&other| other != node) {
            self.crossings += 1;
            if self.edges.insert((other, node)) {
                self.dag.add_edge(other, node, ());
            }
        }
        binding.outs.iter().chain(&effects.writes).for_each(|var| self.writers[var.index()] = Some(node));
        for array in effects.reads {
            let readers = self.readers.entry(array).or_default();
            readers.extend((readers.last() != Some(&node)).then_some(node));
        }
    }

    fn joint_history(&mut self, nodes: &[NodeIndex]) -> usize {
        nodes.iter().fold(0, |joint, &node| match self.dag[node].history {
            history if joint == 0 || history == joint => history,
            0 => joint,
            history => self.intern(&self.histories[joint] | &self.histories[history]),
        })
    }

    fn intern(&mut self, history: BTreeSet<NodeIndex>) -> usize {
        self.histories.iter().position(|known| *known == history).unwrap_or_else(|| {
            self.histories.push(history);
            self.histories.len() - 1
        })
    }
}

fn kind_of(binding: &Binding, after_tangent: bool) -> NodeKind {
    let (mut primal, mut tangent) = (false, false);
    binding.walk(&mut |inner| {
        primal |= !inner.is_free() && inner.origin.role == Role::Primal;
        tangent |= inner.origin.role == Role::Tangent;
    });
    match (primal, tangent || after_tangent) {
        (_, false) => NodeKind::Primal,
        (true, true) if tangent => NodeKind::Zipped,
        _ => NodeKind::Tangent,
    }
}
