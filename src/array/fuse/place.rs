//! Decides where a node is computed and how much of it is kept, once all its reads are known.
//!
//! In order of preference: an element is a scalar in the loop that reads it; a row is kept within the loop over the
//! batch that its reads share; the node is computed again in each of a few loops; it is stored whole.

use super::nest::{Nest, PartId, Runs, ScopeId};
use crate::array::graph::{Index, Node};
use crate::term::Scalar;
use crate::tuning::Tuning;
use hashbrown::HashMap;
use std::hash::Hash;

/// Scopes within one another, well short of the language's limit.
const DEEPEST: usize = 48;

/// A use of one element.
#[derive(Clone, Copy)]
pub struct Read {
    pub part: PartId,
    pub scope: ScopeId,
}

/// A statement in `scope` that serves `reads`: the node at the `fixed` indices, and all along its other axes.
pub struct Site {
    pub scope: ScopeId,
    /// One for each axis.
    pub fixed: Vec<Option<Index>>,
    pub reads: Vec<Read>,
}

/// `home` is the scope of the node's region.
pub fn place(nest: &Nest, tuning: &Tuning, node: &Node, home: ScopeId, reads: &[Read]) -> Vec<Site> {
    let mut placer = Placer { nest, tuning, node, home, budget: 0.0 };
    // Within one member of an ensemble, the other members' elements are never needed.
    let is_outer = |index: &Index| (1..=nest[home].depth).contains(&index.depth());
    let outer: Vec<_> = placer.shared(reads).into_iter().map(|index| index.filter(is_outer)).collect();
    placer.budget = nest[home].runs * placer.count(&outer);
    placer.as_scalars(reads).unwrap_or_else(|| {
        let site = placer.as_rows(reads);
        placer.in_passes(&site).unwrap_or_else(|| vec![site])
    })
}

/// `scope`, or the one outside the loops around it that `position` does not depend on.
pub fn hoisted(nest: &Nest, position: &[Index], scope: ScopeId, home: ScopeId) -> ScopeId {
    let depth = position.iter().map(Index::depth).max().unwrap_or(0);
    let is_needed = |&inner: &ScopeId| {
        nest[inner].depth <= depth || (nest[inner].runs_as == Runs::AtMostOnce && nest[inner].depth <= DEEPEST)
    };
    nest.path(home, scope).into_iter().take_while(is_needed).last().unwrap_or(home)
}

struct Placer<'p> {
    nest: &'p Nest,
    tuning: &'p Tuning,
    node: &'p Node,
    home: ScopeId,
    /// The elements that are computed in all if the node is stored whole.
    budget: f64,
}

impl Placer<'_> {
    /// One scalar for each position that is read, unless that would repeat too much work.
    fn as_scalars(&self, reads: &[Read]) -> Option<Vec<Site>> {
        let Self { nest, tuning, node, home, .. } = *self;
        let by_position = grouped(reads, |read| &nest[read.part].position);
        let is_computed = by_position.iter().any(|(position, _)| position.iter().any(Index::is_computed));
        if node.whole() > 0 || by_position.len() > tuning.most_copies || is_computed {
            return None;
        }
        let site = |(position, reads): (&Vec<Index>, Vec<Read>)| Site {
            scope: hoisted(nest, position, self.around(&reads), home),
            fixed: position.iter().cloned().map(Some).collect(),
            reads,
        };
        let sites: Vec<Site> = by_position.into_iter().map(site).collect();
        if sites.iter().any(|site| nest[site.scope].depth > DEEPEST.max(nest[home].depth)) {
            return None;
        }
        if node.element != Scalar::Real && node.cost <= tuning.free_cost {
            return Some(sites);
        }
        let is_cheap = node.cost <= tuning.cheap_cost;
        let mut entered = sites.iter().flat_map(|site| nest.path(home, site.scope));
        if !is_cheap && entered.any(|scope| nest[scope].runs_as == Runs::InOrder) {
            return None;
        }
        let repeats = if is_cheap { tuning.cheap_repeats } else { tuning.repeats };
        (sites.iter().map(|site| nest[site.scope].runs).sum::<f64>() <= repeats * self.budget).then_some(sites)
    }

    /// The innermost statement that serves all the reads and computes no element twice.
    fn as_rows(&self, reads: &[Read]) -> Site {
        let (nest, shared) = (self.nest, self.shared(reads));
        let fixed_in = |scope: ScopeId| -> Vec<_> {
            shared.iter().map(|index| index.clone().filter(|index| index.depth() <= nest[scope].depth)).collect()
        };
        let work = |scope: ScopeId| nest[scope].runs * self.count(&fixed_in(scope));
        let may_hold = |&scope: &ScopeId| nest[scope].runs_as != Runs::InOrder && nest[scope].depth <= DEEPEST;
        let mut best = self.home;
        for scope in nest.path(self.home, self.around(reads)).into_iter().take_while(may_hold) {
            if work(scope) <= self.tuning.repeats * self.budget.min(work(best)) {
                best = scope;
            }
        }
        Site { scope: best, fixed: fixed_in(best), reads: reads.to_vec() }
    }

    /// Rather than store a large array at `whole`, each of a few loops computes it again, unless an element is heavy.
    fn in_passes(&self, whole: &Site) -> Option<Vec<Site>> {
        let (tuning, stored) = (self.tuning, self.count(&whole.fixed));
        if stored < tuning.recomputed_array || self.node.weight > tuning.recomputed_weight {
            return None;
        }
        let loops = grouped(&whole.reads, |read| self.nest.path(whole.scope, read.scope).first().copied());
        if !(2..=tuning.most_passes).contains(&loops.len()) {
            return None;
        }
        let pass = |reads: &[Read]| self.as_scalars(reads).unwrap_or_else(|| vec![self.as_rows(reads)]);
        let sites: Vec<Site> = loops.iter().flat_map(|(_, reads)| pass(reads)).collect();
        (sites.len() <= tuning.most_copies && sites.iter().all(|site| self.count(&site.fixed) < stored))
            .then_some(sites)
    }

    /// For each axis, the index that all the reads have in common.
    fn shared(&self, reads: &[Read]) -> Vec<Option<Index>> {
        let leading = self.node.rank() - self.node.whole();
        let common = |(axis, index): (usize, &Index)| {
            let is_shared = reads.iter().all(|read| self.nest[read.part].position[axis] == *index);
            (axis < leading && !index.is_computed() && is_shared).then(|| index.clone())
        };
        self.nest[reads[0].part].position.iter().enumerate().map(common).collect()
    }

    /// The elements along the axes that are not fixed.
    fn count(&self, fixed: &[Option<Index>]) -> f64 {
        self.node.dims.iter().zip(fixed).filter(|(_, index)| index.is_none()).map(|(&len, _)| len as f64).product()
    }

    fn around(&self, reads: &[Read]) -> ScopeId {
        reads.iter().fold(reads[0].scope, |scope, read| self.nest.common_scope(scope, read.scope))
    }
}

/// The reads of each key, in the order that the keys first come.
fn grouped<K: Copy + Eq + Hash>(reads: &[Read], key: impl Fn(&Read) -> K) -> Vec<(K, Vec<Read>)> {
    let (mut groups, mut positions) = (Vec::new(), HashMap::new());
    for read in reads {
        let at = *positions.entry(key(read)).or_insert_with_key(|&key| {
            groups.push((key, Vec::new()));
            groups.len() - 1
        });
        groups[at].1.push(*read);
    }
    groups
}
