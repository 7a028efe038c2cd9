//! An executable as text.

use super::{Executable, NodeKind};
use crate::error::Span;

impl NodeKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Primal => "primal",
            Self::Tangent => "tangent",
            Self::Zipped => "primal + tangent",
        }
    }
}

impl Executable {
    /// The graph in Graphviz DOT. `place` turns a node's span into text such as `file:line`.
    pub fn dot(&self, place: &dyn Fn(Span) -> String) -> String {
        let mut dot = String::from("digraph zipgrad {\n  node [shape=box, style=filled];\n");
        for (number, node) in self.nodes.iter().enumerate() {
            let colour = match node.kind {
                NodeKind::Primal => "lightblue",
                NodeKind::Tangent => "moccasin",
                NodeKind::Zipped => "lightblue:moccasin",
            };
            let label = format!("{}, kernel {}\\n{}", node.kind.name(), node.kernel, escape(&place(node.span)));
            dot += &format!("  n{number} [label=\"{label}\", fillcolor=\"{colour}\"];\n");
        }
        for &(from, to) in &self.edges {
            let is_tape = self.nodes[from].kind == NodeKind::Primal && self.nodes[to].kind != NodeKind::Primal;
            dot += &format!("  n{from} -> n{to}{};\n", if is_tape { " [style=dashed]" } else { "" });
        }
        dot + "}\n"
    }

    pub fn kernels_text(&self) -> String {
        let forks = self.forks.iter().enumerate().map(|(number, fork)| {
            let (kernel, most, grain) = (fork.kernel, fork.cut.most, fork.cut.grain);
            let turns = match (fork.is_in_order, fork.alternates) {
                (true, _) => ", one after another",
                (false, true) => ", even and odd in turn",
                (false, false) => "",
            };
            let copies: String = fork.accumulators.iter().map(|(_, len, _)| format!(", own sums of {len}")).collect();
            let owned = fork.owned.as_ref().map_or(String::new(), |owned| {
                let lens: Vec<String> = owned.arrays.iter().map(|array| array.len.to_string()).collect();
                let posts = owned.twin.as_ref().map(|_| format!(", with owners from {} threads on", owned.fewest_threads));
                format!(", sums of {} in {} groups{}", lens.join(" and "), owned.copies, posts.unwrap_or_default())
            });
            let stacks = if fork.stacks.is_empty() { "" } else { ", own stacks" };
            format!(
                "fork {number}: kernel {kernel}, in at most {most} chunks of at least {grain}{turns}{copies}{owned}{stacks}\n"
            )
        });
        let kernels = self.kernels[..self.first_twin]
            .iter()
            .enumerate()
            .map(|(number, kernel)| format!("kernel {number} {kernel}\n"));
        let refusals = self.refusals.iter().map(|refusal| format!("unproved: {refusal}\n"));
        let launches = self.launches.iter().enumerate().map(|(number, launch)| {
            format!("operation {number}: {}, of {:.0} flops\n", launch.operation.name(), launch.operation.flops())
        });
        kernels.chain(forks).chain(launches).chain(refusals).collect()
    }
}

/// Text that stays text within a quoted DOT label, where `&` starts an entity.
fn escape(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace(char::is_control, " ")
}
