//! Groups a function's outermost bindings into the nodes of a DAG.
//!
//! A heavy loop is a node of its own. Light bindings that wait for the same heavy nodes share one node for the primal
//! work and one for the tangent work, so grouping adds no wait that matters.

use super::plan::SHARED_TIME;
use super::timing::Timing;
use crate::error::Span;
use crate::term::{Binding, Function, Op, Role, Var};
use hashbrown::HashMap;
use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::BTreeSet;

/// Past this many heavy nodes there is parallelism enough.
const MOST_HEAVY_NODES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Primal,
    Tangent,
    /// Forward and backward fragments, zipped.
    Zipped,
}

pub struct Fragment<'a> {
    pub bindings: Vec<Binding<'a>>,
    pub kind: Kind,
    pub span: Span,
    /// Estimated, in cycles.
    pub time: f64,
    /// The heavy nodes that end before any user of this one starts, as a position in `Grouping::histories`.
    history: usize,
}

pub type Dag<'a> = DiGraph<Fragment<'a>, ()>;

/// With `barrier`, every tangent node waits for every primal one.
pub fn group<'a>(function: Function<'a>, timing: &Timing, barrier: bool) -> Dag<'a> {
    let mut grouping = Grouping { histories: vec![BTreeSet::new()], ..Grouping::default() };
    function.bindings.iter().for_each(|binding| grouping.add(binding, timing.best(binding)));
    let mut dag = grouping.dag;
    if barrier {
        let (primal, rest): (Vec<_>, Vec<_>) = dag.node_indices().partition(|&node| dag[node].kind == Kind::Primal);
        primal.iter().for_each(|&before| rest.iter().for_each(|&after| _ = dag.update_edge(before, after, ())));
    }
    dag
}

#[derive(Default)]
struct Grouping<'a> {
    dag: Dag<'a>,
    heavy: usize,
    histories: Vec<BTreeSet<NodeIndex>>,
    light: HashMap<(usize, Kind), NodeIndex>,
    /// The node that defines each scalar, or last wrote each array or stack.
    writers: HashMap<Var, NodeIndex>,
    /// The nodes that have read each array since.
    readers: HashMap<Var, Vec<NodeIndex>>,
}

impl<'a> Grouping<'a> {
    fn add(&mut self, binding: &Binding<'a>, time: f64) {
        let effects = binding.effects();
        let mut before: Vec<NodeIndex> =
            binding.free_vars().iter().filter_map(|var| self.writers.get(var).copied()).collect();
        before.extend(effects.writes.iter().filter_map(|memory| self.readers.remove(memory)).flatten());
        let after_tangent = before.iter().any(|&node| self.dag[node].kind != Kind::Primal);
        let kind = kind_of(binding, after_tangent);
        let mut history = self.joint_history(&before);
        let fragment = |history| Fragment { bindings: Vec::new(), kind, span: binding.origin.span, time: 0.0, history };
        let node = if binding.is_loop() && time > SHARED_TIME / 4.0 && self.heavy < MOST_HEAVY_NODES {
            let with_itself =
                self.histories[history].iter().copied().chain([NodeIndex::new(self.dag.node_count())]).collect();
            (history, self.heavy) = (self.intern(with_itself), self.heavy + 1);
            self.dag.add_node(fragment(history))
        } else {
            // Light zipped work goes with the tangent work, so that primal nodes never wait for the other sort.
            let phase = if kind == Kind::Primal { kind } else { Kind::Tangent };
            *self.light.entry((history, phase)).or_insert_with(|| self.dag.add_node(fragment(history)))
        };
        let group = &mut self.dag[node];
        if kind == Kind::Zipped {
            group.kind = kind;
        }
        if time > group.time || group.span == Span::default() {
            group.span = binding.origin.span;
        }
        group.time += time;
        group.bindings.push(*binding);
        before.iter().filter(|&&other| other != node).for_each(|&other| _ = self.dag.update_edge(other, node, ()));
        self.writers.extend(binding.outs.iter().chain(&effects.writes).map(|&var| (var, node)));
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

fn kind_of(binding: &Binding, after_tangent: bool) -> Kind {
    let (mut primal, mut tangent) = (false, false);
    binding.walk(&mut |inner| {
        let is_work = !matches!(inner.op, Op::Prim(prim) if !prim.is_flop()) && inner.op != Op::Load;
        primal |= is_work && inner.origin.role == Role::Primal;
        tangent |= inner.origin.role == Role::Tangent;
    });
    match (primal, tangent || after_tangent) {
        (_, false) => Kind::Primal,
        (true, true) if tangent => Kind::Zipped,
        _ => Kind::Tangent,
    }
}
