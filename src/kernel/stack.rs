//! The stacks that hold a tape.

#![allow(unsafe_code)]

use crate::math::{LANES, Lanes};

/// A stack of words. Executors bump `top` themselves, so the first three fields are a calling convention.
#[repr(C)]
pub struct Stack {
    pub(super) top: *mut u64,
    pub(super) limit: *mut u64,
    pub(super) base: *mut u64,
    storage: Vec<Lanes>,
    /// The stack of each chunk, where a parallel loop pushes.
    pub chunks: Vec<Stack>,
}

// SAFETY: the pointers lead into `storage`, which the stack owns.
unsafe impl Send for Stack {}

impl Default for Stack {
    fn default() -> Self {
        let nowhere = std::ptr::null_mut();
        Self { top: nowhere, limit: nowhere, base: nowhere, storage: Vec::new(), chunks: Vec::new() }
    }
}

impl Stack {
    pub fn clear(&mut self) {
        self.top = self.base;
    }

    /// What has been pushed, from the bottom up.
    pub(super) fn words(&self) -> &[u64] {
        let len = (self.top.addr() - self.base.addr()) / size_of::<u64>();
        // SAFETY: those words are within `storage`.
        if len == 0 { &[] } else { unsafe { std::slice::from_raw_parts(self.base, len) } }
    }

    /// Forgets what a run that ended early has left, in the chunks' stacks too.
    pub fn abandon(&mut self) {
        self.clear();
        self.chunks.iter_mut().for_each(Self::abandon);
    }

    /// The memory that it has grown to, with its chunks'.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.storage[..]) + self.chunks.iter().map(Self::bytes).sum::<usize>()
    }

    /// Room for `words` more, at most [`LANES`], or `None` if memory has run out.
    #[inline(always)]
    pub(super) fn push(&mut self, words: usize) -> Option<*mut u64> {
        if (self.limit.addr() - self.top.addr()) / 8 < words && !self.grow() {
            return None;
        }
        let slot = self.top;
        self.top = slot.wrapping_add(words);
        Some(slot)
    }

    /// The last `words` that were pushed, valid until the next push.
    #[inline(always)]
    pub(super) fn pop(&mut self, words: usize) -> *const u64 {
        assert!((self.top.addr() - self.base.addr()) / 8 >= words, "pops mirror pushes");
        self.top = self.top.wrapping_sub(words);
        self.top
    }

    /// Makes room for a lane register at least, unless memory has run out. The capacity doubles, while the length
    /// stays within 1% of the most that was held.
    #[cold]
    pub(super) extern "C" fn grow(&mut self) -> bool {
        let (used, more) = ((self.top.addr() - self.base.addr()) / 8, self.storage.len() / 128 + 1);
        // A stack that moves is in two places for a while.
        let moves = self.storage.len() + more > self.storage.capacity();
        let touched = more + if moves { self.storage.len() } else { 0 };
        if !crate::memory::has_room(touched * size_of::<Lanes>()) || self.storage.try_reserve(more).is_err() {
            return false;
        }
        self.storage.resize(self.storage.len() + more, Lanes([0.0; LANES]));
        self.base = self.storage.as_mut_ptr().cast();
        self.top = self.base.wrapping_add(used);
        self.limit = self.base.wrapping_add(self.storage.len() * LANES);
        true
    }
}
