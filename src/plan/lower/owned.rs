//! What a fork needs to know of its arrays that have [owners](crate::plan::Owners).

use super::Fork;
use crate::kernel::{Kernel, Partition, Record, posting_twin};
use crate::plan::Owners;
use crate::term::{Arena, Var};
use crate::tuning::Tuning;

#[derive(Debug)]
pub struct Owned {
    pub arrays: Vec<OwnedArray>,
    /// These three are the plan's.
    pub copies: u64,
    pub fewest_threads: usize,
    pub round: u64,
    /// The fewest words of the copies that one task clears or merges.
    pub copy_part: usize,
    /// Without one the chunks of a group always run in turn.
    pub twin: Option<Twin>,
}

/// The kernel that posts, and the records that it may push.
#[derive(Debug)]
pub struct Twin {
    pub kernel: usize,
    pub forms: Vec<Record>,
}

#[derive(Debug)]
pub struct OwnedArray {
    /// Among the kernel's arguments.
    pub position: usize,
    pub len: usize,
    /// The words of one owner: the most that stay in its cache, unless they are fewer than the least.
    least_part: usize,
    cached_part: usize,
}

impl OwnedArray {
    /// Into about so many parts.
    pub fn partition(&self, owners: usize) -> Partition {
        let words = self.len.div_ceil(owners).min(self.cached_part).max(self.least_part);
        Partition { len: self.len as u32, shift: words.next_power_of_two().ilog2() }
    }
}

impl Owned {
    /// `arguments` are the variables that the fork's kernel takes, each with its position.
    pub(super) fn new(arena: &Arena, owners: &Owners, arguments: impl Iterator<Item = (usize, Var)>) -> Self {
        let (tuning, &Owners { copies, fewest_threads, round, .. }) = (&arena.tuning, owners);
        let array = |(position, array)| {
            let len = arena.type_of(array).size();
            let least_part = tuning.least_owned_words.max(len.div_ceil(tuning.most_owners));
            OwnedArray { position, len, least_part, cached_part: tuning.most_owned_words }
        };
        let arrays = arguments.filter(|(_, var)| owners.arrays.contains(var)).map(array).collect();
        Self { arrays, copies, fewest_threads, round, copy_part: tuning.least_copied_words, twin: None }
    }
}

/// Appends the twin of each fork's kernel that needs one.
pub fn add_twins(tuning: &Tuning, forks: &mut [Fork], kernels: &mut Vec<Kernel>) {
    for fork in forks {
        let Some(owned) = &mut fork.owned else { continue };
        let positions: Vec<usize> = owned.arrays.iter().map(|array| array.position).collect();
        let Some((kernel, forms)) = posting_twin(&kernels[fork.kernel], &positions) else { continue };
        for form in &forms {
            let Record::Outer { product, array } = form else { continue };
            let row = product.extent[1].abs_diff(product.extent[0]) as usize / product.rows.len();
            let least_part = &mut owned.arrays[*array].least_part;
            *least_part = (*least_part).max(tuning.least_owned_rows * row);
        }
        owned.twin = Some(Twin { kernel: kernels.len(), forms });
        kernels.push(kernel);
    }
}
