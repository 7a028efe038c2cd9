//! Gives owners to the large arrays that the chunks of a loop add to, so that it can have more chunks than copies.
//!
//! The chunks fall into `copies` groups, and each group has one copy of these arrays. Its additions reach that copy in
//! the order of its chunks. One thread can keep that order by running the chunks in turn. Many keep it by posting the
//! additions to the owners of the copy's parts, which costs more and gives the same bits.
//!
//! Precondition: the loop only adds reals to an owned array, by stores of its own, and no loop within it is cut.

use super::sharing::{Contended, Division};
use super::timing::Timing;
use crate::term::{Binding, Op, Var};
use crate::tuning::cost::COPIED_WORD;

#[derive(Clone, Debug)]
pub struct Owners {
    pub arrays: Vec<Var>,
    /// A power of two.
    pub copies: u64,
    /// From this many on, posting takes less time than leaving each group to one thread.
    pub fewest_threads: usize,
    /// The chunks that post before the owners begin, unless the threads need more.
    pub round: u64,
}

/// What is known of a loop before it is cut.
#[derive(Clone, Copy)]
pub struct Prospect {
    /// In cycles.
    pub time: f64,
    pub lanes: bool,
    /// The chunks that its trips and its time would allow, and those of the loops around it.
    pub chunks: f64,
    pub outer_chunks: f64,
}

impl Prospect {
    /// The chunks that can each afford a copy of so many words.
    pub fn affordable(self, timing: &Timing, words: f64) -> f64 {
        let tuning = &timing.arena.tuning;
        let at = |time_per_merge: f64| self.time / (time_per_merge * words);
        at(tuning.time_per_merge).max(at(tuning.least_time_per_merge).min(tuning.few_chunks)).min(tuning.most_chunks)
    }
}

impl Owners {
    /// The owners for a loop whose copies would leave it few chunks, and the words that each chunk still has a copy of.
    pub fn of(timing: &Timing, each: &Binding, division: &Division, prospect: Prospect) -> Option<(Self, f64)> {
        let (arena, tuning) = (timing.arena, &timing.arena.tuning);
        let affordable = |words: f64| prospect.affordable(timing, words);
        let (all_words, wanted) = (division.merged_words(arena), prospect.chunks.min(tuning.ample_chunks));
        let copies = 1u64 << (affordable(all_words) as u64).max(1).ilog2();
        if prospect.time < tuning.owned_time || copies as f64 >= wanted || !is_innermost_cut(timing, each, prospect) {
            return None;
        }
        let fits = |each: &&Contended| arena.type_of(each.array).is_real() && each.words(arena) <= u32::MAX.into();
        let mut candidates: Vec<&Contended> = division.contended.iter().filter(fits).collect();
        candidates.sort_by(|a, b| a.words(arena).total_cmp(&b.words(arena)));
        let (mut arrays, mut kept_words) = (Vec::new(), all_words);
        while let Some(largest) = candidates.pop_if(|_| affordable(kept_words) < wanted) {
            arrays.push(largest.array);
            kept_words -= largest.words(arena);
        }
        let (chunks, posts) =
            (prospect.chunks.min(affordable(kept_words)), timing.posts(each, &arrays, prospect.lanes));
        if arrays.is_empty() || chunks < 2.0 * copies as f64 || posts.words / chunks > tuning.most_posted_words {
            return None;
        }
        let posts_cheaply = posts.time < COPIED_WORD * (all_words - kept_words) * (copies - 1) as f64;
        let copies = if posts_cheaply { 1 } else { copies };
        let busy_threads = prospect.outer_chunks * copies as f64 * (1.0 + posts.time / prospect.time);
        let fewest_threads = tuning.posting_threads.unwrap_or(busy_threads as usize + 1);
        let round = (tuning.round_words * chunks / (copies as f64 * posts.words.max(1.0))).clamp(1.0, chunks) as u64;
        Some((Self { arrays, copies, fewest_threads, round }, kept_words))
    }
}

/// Whether nothing within the loop would be shared among threads by itself.
fn is_innermost_cut(timing: &Timing, each: &Binding, prospect: Prospect) -> bool {
    let mut is_innermost = true;
    each.body().walk(&mut |inner| {
        is_innermost &= match inner.op {
            Op::Operation(_) => false,
            Op::Parallel(_) => prospect.lanes || timing.best(inner) < timing.arena.tuning.shared_time,
            _ => true,
        }
    });
    is_innermost
}
