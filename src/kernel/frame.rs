//! What a kernel has around it while it runs.

use super::{Counts, Notes, Stack};
use crate::error::{Diagnostic, Span};
use crate::math::{LANES, Lanes};
use crate::term::Check;
use std::sync::atomic::AtomicBool;

/// The private memory of one run of a kernel. It is kept for the next run of the same kernel.
#[derive(Default)]
pub struct Frame {
    pub(super) scalars: Vec<u64>,
    pub(super) lanes: Vec<Lanes>,
    pub(super) arrays: Vec<Lanes>,
    pub(super) stacks: Vec<Stack>,
    /// The kernel's arguments before a run, and its results after.
    pub words: Vec<u64>,
    /// What has run, until someone takes it.
    pub flops: Counts,
    /// Likewise what its probes have reported.
    pub notes: Notes,
}

impl Frame {
    pub fn new(kernel: &super::Kernel) -> Result<Self, Fault> {
        let mut frame = Self::default();
        let blocks = kernel.local_words.div_ceil(LANES);
        crate::memory::reserve(&mut frame.arrays, blocks).then_some(()).ok_or(Fault::Memory)?;
        frame.arrays.resize(blocks, Lanes([0.0; LANES]));
        frame.stacks.resize_with(kernel.local_stacks, Stack::default);
        Ok(frame)
    }

    /// Makes it fit for another run, after one that ended early.
    pub fn abandon(&mut self) {
        self.stacks.iter_mut().for_each(Stack::abandon);
    }

    /// The words of its local arrays.
    pub fn local_words(&self) -> std::ops::Range<*const u64> {
        let blocks = self.arrays.as_ptr_range();
        blocks.start.cast()..blocks.end.cast()
    }

    /// The memory that its stacks have grown to.
    pub fn tape_bytes(&self) -> usize {
        self.stacks.iter().map(Stack::bytes).sum()
    }
}

/// Work that a kernel hands over, by its number among those of its sort.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Job {
    /// A parallel loop that is cut into chunks.
    Loop(usize),
    Operation(usize),
}

/// Whoever runs a kernel.
pub trait Host {
    /// Runs a job on the arguments in `words`, and leaves its results there.
    fn fork(&mut self, job: Job, words: &mut Vec<u64>) -> Result<(), Fault>;

    /// The flag that ends the run.
    fn cancel(&self) -> &AtomicBool;

    /// Hears that an advisory check has failed.
    fn warn(&mut self, check: Check, span: Span);

    /// What comes of a check that has failed.
    fn fail(&mut self, check: Check, operands: [u64; 2], span: Span) -> Result<(), Fault> {
        if !check.is_advisory() {
            return Err(Fault::Check { check, operands, span });
        }
        self.warn(check, span);
        Ok(())
    }
}

/// What a kernel does to some words of an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Touch {
    Read,
    Write,
    Add,
    /// They become a new array, with no contents.
    Allocate,
}

/// Is told of each run of words, by its start and its length, before a kernel touches it.
pub type Watcher<'w> = &'w dyn Fn(Touch, *mut u64, usize);

/// Why a run ended early.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Check { check: Check, operands: [u64; 2], span: Span },
    Memory,
    Cancelled,
}

impl From<Fault> for Diagnostic {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Check { check, operands: [a, b], span } => Self::new(check.explain(a, b)).at(span),
            Fault::Memory => Self::new("the run needs more memory than this process can have"),
            Fault::Cancelled => Self::new("the run was cancelled"),
        }
    }
}
