//! Sets of column indices that are cheap to copy and to extend.

use std::rc::Rc;

/// A list of disjoint sorted runs, each less than half as long as the next.
///
/// Sets share their tails, so adding one index to a large set, as a running sum does, costs O(log n) on average.
#[derive(Clone, Debug, Default)]
pub struct IndexSet(Option<Rc<Run>>);

#[derive(Debug)]
struct Run {
    indices: Vec<u32>,
    rest: IndexSet,
}

/// Shorter runs are always merged.
const SHORT: usize = 16;

impl IndexSet {
    pub fn one(index: u32) -> Self {
        Self(Some(Rc::new(Run { indices: vec![index], rest: Self::default() })))
    }

    pub fn len(&self) -> usize {
        self.runs().map(|run| run.indices.len()).sum()
    }

    /// In no particular order.
    pub fn iter(&self) -> impl Iterator<Item = u32> {
        self.runs().flat_map(|run| run.indices.iter().copied())
    }

    pub fn union(&self, other: &Self) -> Self {
        let (small, mut large) = if self.len() < other.len() { (self, other) } else { (other, self) };
        let unshared = small.runs().take_while(|run| !large.runs().any(|other| std::ptr::eq(*run, other)));
        let mut indices: Vec<u32> =
            unshared.flat_map(|run| &run.indices).copied().filter(|index| !large.contains(index)).collect();
        if indices.is_empty() {
            return large.clone();
        }
        while let Some(run) = large.0.as_deref().filter(|run| run.indices.len() <= SHORT.max(2 * indices.len())) {
            indices.extend(&run.indices);
            large = &run.rest;
        }
        // The stable sort merges sorted runs in linear time.
        indices.sort();
        Self(Some(Rc::new(Run { indices, rest: large.clone() })))
    }

    fn contains(&self, index: &u32) -> bool {
        self.runs().any(|run| run.indices.binary_search(index).is_ok())
    }

    fn runs(&self) -> impl Iterator<Item = &Run> {
        std::iter::successors(self.0.as_deref(), |run| run.rest.0.as_deref())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    #[test]
    fn unions_agree_with_a_plain_set() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut sets: Vec<_> = (0..300).map(|index| (IndexSet::one(index), BTreeSet::from([index]))).collect();
        for _ in 0..2000 {
            let (a, b) = (&sets[sets.len() - random.usize(1..40)], &sets[random.usize(..sets.len())]);
            let (set, plain) = (a.0.union(&b.0), &a.1 | &b.1);
            assert_eq!(set.len(), plain.len());
            assert_eq!(set.iter().collect::<BTreeSet<_>>(), plain);
            sets.push((set, plain));
        }
    }
}
