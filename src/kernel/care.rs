//! What a careful kernel tells of the NaNs and infinities that it meets.

use crate::error::Span;
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A place where zero times an infinity or a NaN is 0.
#[derive(Debug)]
pub struct Cure {
    pub span: Span,
    /// It is read after the run has been joined, and publishes nothing.
    has_acted: AtomicBool,
}

impl Cure {
    pub fn at(span: Span) -> Self {
        Self { span, has_acted: false.into() }
    }

    /// Whether it has made a difference in any run so far.
    pub fn has_acted(&self) -> bool {
        self.has_acted.load(Relaxed)
    }

    /// Whether the product of these two is to be 0 in place of a NaN.
    #[inline]
    pub fn acts_on(&self, a: f64, b: f64) -> bool {
        let acts = (a == 0.0 && !b.is_finite()) || (b == 0.0 && !a.is_finite());
        if acts && !self.has_acted() {
            self.has_acted.store(true, Relaxed);
        }
        acts
    }
}

/// The words of one report from a [`Check::Note`](crate::term::Check::Note).
pub type Note = SmallVec<[u64; 6]>;

/// For each site that has reported, its least report, with the words compared as ints.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    pub least: BTreeMap<u32, Note>,
    unfinished: Note,
}

impl Notes {
    #[cold]
    pub(super) fn write(&mut self, site: u32, words: [u64; 2], is_last: bool) {
        self.unfinished.extend(words);
        if is_last {
            let note = std::mem::take(&mut self.unfinished);
            self.keep_least(site, note);
        }
    }

    /// Moves the other's reports here.
    #[inline]
    pub fn take_from(&mut self, other: &mut Self) {
        while let Some((site, note)) = other.least.pop_first() {
            self.keep_least(site, note);
        }
    }

    fn keep_least(&mut self, site: u32, note: Note) {
        let is_less = |known: &Note| note.iter().map(|&word| word as i64).lt(known.iter().map(|&word| word as i64));
        if self.least.get(&site).is_none_or(is_less) {
            self.least.insert(site, note);
        }
    }
}
