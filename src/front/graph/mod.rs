//! A function that a tracer has built in the array IR, whole and with every size known. JAX's come this way.
//!
//! ```text
//! graph ─fuse→ nests ─lower→ term
//!                └─────────→ listing
//! ```
//!
//! The function is the `main` of a [`Module`](super::zg::Module), so it can call `.zg` functions and be called by them.
//! Its listing is a `.zg` program with the same meaning, which messages quote and nothing parses.

mod listing;
#[cfg(test)]
mod tests;

use super::Shape;
use crate::array::fuse::{Nest, fuse};
use crate::array::graph::{Function, Graph, Id, Place};
use crate::error::Span;
use hashbrown::{HashMap, HashSet};
use std::collections::BTreeMap;

/// The ends of a function in a graph.
#[derive(Clone, Debug)]
pub struct Ends {
    pub inputs: Vec<Id>,
    pub results: Vec<Id>,
}

#[derive(Debug)]
pub struct Fused {
    /// It takes its inputs and then the constants, and gives its one result or a tuple of several.
    pub main: Body,
    /// Each linear map that is used, and its transpose. Both take a vector, and then what else they read.
    pub maps: BTreeMap<usize, [Body; 2]>,
    pub constants: Vec<Id>,
    /// The number of each [`Function::Missing`] that is needed, in order. With any, this is no program.
    pub missing: Vec<usize>,
    pub listing: Listing,
}

#[derive(Debug)]
pub struct Body {
    pub inputs: Vec<Id>,
    pub results: Vec<Shape>,
    pub nest: Nest,
}

#[derive(Debug, Default)]
pub struct Listing {
    pub text: String,
    /// Where the body of `main` starts.
    pub body: usize,
    /// The first statement that is for each node.
    pub spans: HashMap<Id, Span>,
    /// The number of each line that starts a statement, with that statement's place in the user's source.
    pub places: Vec<(usize, Place)>,
}

impl Fused {
    /// `maps` has the map and the transpose that each [`Function::Linear`] stands for.
    pub fn new(graph: &Graph, main: &Ends, maps: &[[Ends; 2]]) -> Self {
        let (mut routines, mut constants) = (Vec::new(), Vec::new());
        let mut body = |ends: &Ends, routines: &mut Vec<Function>| {
            let nest = fuse(graph, &ends.results);
            routines.extend_from_slice(&nest.routines);
            constants.extend_from_slice(&nest.constants);
            let results = ends.results.iter().map(|&id| Shape::new(graph[id].element, &graph[id].dims));
            Body { inputs: ends.inputs.clone(), results: results.collect(), nest }
        };
        let (main, mut used, mut missing) = (body(main, &mut routines), BTreeMap::new(), Vec::new());
        while let Some(function) = routines.pop() {
            match function {
                Function::Linear(map) if !used.contains_key(&map) => {
                    used.insert(map, maps[map].each_ref().map(|side| body(side, &mut routines)));
                }
                Function::Missing(number) => missing.push(number),
                _ => {}
            }
        }
        let mut seen = HashSet::new();
        constants.retain(|&constant| seen.insert(constant));
        missing.sort_unstable();
        missing.dedup();
        let mut fused = Self { main, maps: used, constants, missing, listing: Listing::default() };
        fused.listing = listing::list(graph, &fused);
        fused
    }
}
