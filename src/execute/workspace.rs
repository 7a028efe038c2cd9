//! The memory of one run, which the next run of the same executable takes over.

use super::{Executable, Flops};
use crate::error::Diagnostic;
use crate::kernel::{Fault, Frame, Notes, Outbox, Stack};
use crate::memory;
use crate::runtime::Worker;
use crate::term::{Prim, Type};
use crossbeam::utils::CachePadded;
use std::sync::atomic::AtomicU64;
use std::sync::{Mutex, MutexGuard};

pub(super) struct Workspace {
    /// What passes between nodes: scalars, and the addresses of arrays and stacks.
    pub words: Vec<AtomicU64>,
    /// Kernels reach these by address alone.
    _arrays: Vec<Vec<u64>>,
    stacks: Vec<Stack>,
    locals: Vec<CachePadded<Mutex<Local>>>,
}

// SAFETY: a shared workspace gives no access to its stacks.
#[allow(unsafe_code)]
unsafe impl Sync for Workspace {}

/// What one worker keeps, so that it finds its frames in its own cache. Only it takes the lock during a run.
#[derive(Default)]
pub(super) struct Local {
    /// Spare frames, by kernel.
    #[expect(clippy::vec_box, reason = "a frame moves out and back for every task")]
    pub frames: Vec<Vec<Box<Frame>>>,
    pub parts: Vec<Part>,
    /// For forks with owners: spare copies, spare outboxes for a round, and the stacks that a twin posts to.
    pub copies: Vec<Vec<u64>>,
    pub outboxes: Vec<Vec<Mutex<Outbox>>>,
    pub records: Vec<Stack>,
    /// By node.
    pub flops: Vec<Flops>,
    pub notes: Notes,
}

/// What the right half of a fork works with.
#[derive(Default)]
pub(super) struct Part {
    pub words: Vec<u64>,
    /// Its accumulators, end to end, and the addresses that they stand in for.
    pub sums: Vec<u64>,
    pub originals: Vec<u64>,
}

impl Part {
    /// Points the arguments at cleared accumulators of its own.
    pub fn redirect(&mut self, accumulators: &[(usize, usize, Prim)]) -> Result<(), Fault> {
        self.sums.clear();
        self.originals.clear();
        resize(&mut self.sums, accumulators.iter().map(|&(_, len, _)| len).sum())?;
        let mut next = self.sums.as_mut_ptr();
        for &(position, len, _) in accumulators {
            self.originals.push(std::mem::replace(&mut self.words[position], next as u64));
            next = next.wrapping_add(len);
        }
        Ok(())
    }
}

/// Resizes, or says that memory has run out.
pub(super) fn resize<T: Clone + Default>(vector: &mut Vec<T>, len: usize) -> Result<(), Fault> {
    memory::reserve(vector, len.saturating_sub(vector.len())).then_some(()).ok_or(Fault::Memory)?;
    vector.resize(len, T::default());
    Ok(())
}

impl Workspace {
    pub fn new(executable: &Executable) -> Result<Self, Diagnostic> {
        let outputs = executable.outputs.iter().filter(|(_, ty)| ty.is_memory()).map(|(_, ty)| ty.size());
        let bytes: f64 =
            executable.buffers.iter().map(|buffer| buffer.len).chain(outputs).map(|len| 8.0 * len as f64).sum();
        if !memory::has_room(bytes as usize) {
            let cause = Diagnostic::from(Fault::Memory);
            return Err(Diagnostic::new(format!("{cause}: its arrays take {:.1} GB", bytes / 1e9)));
        }
        let mut words: Vec<AtomicU64> = (0..executable.slots).map(|_| AtomicU64::new(0)).collect();
        let mut stacks: Vec<Stack> = executable.temporaries.iter().map(|_| Stack::default()).collect();
        for (k, &(slot, _)) in
            executable.temporaries.iter().enumerate().filter(|(_, (_, ty))| matches!(ty, Type::Stack(_)))
        {
            *words[slot].get_mut() = stacks.as_mut_ptr().wrapping_add(k) as u64;
        }
        let mut arrays = Vec::new();
        for buffer in &executable.buffers {
            // Room to start on a cache line.
            let mut array = Vec::<u64>::new();
            resize(&mut array, buffer.len.saturating_add(7))?;
            let address = (array.as_mut_ptr() as u64).next_multiple_of(64);
            buffer.slots.iter().for_each(|&slot| *words[slot].get_mut() = address);
            arrays.push(array);
        }
        Ok(Self { words, _arrays: arrays, stacks, locals: Vec::new() })
    }

    pub fn admit(&mut self, executable: &Executable, threads: usize) {
        let local = || Local {
            frames: executable.kernels.iter().map(|_| Vec::new()).collect(),
            flops: vec![Flops::default(); executable.nodes.len()],
            ..Local::default()
        };
        self.locals.resize_with(self.locals.len().max(threads), || Mutex::new(local()).into());
    }

    pub fn local(&self, worker: &Worker) -> MutexGuard<'_, Local> {
        self.locals[worker.index()].lock().expect("nothing panics under this lock")
    }

    fn locals(&mut self) -> impl Iterator<Item = &mut Local> {
        self.locals.iter_mut().filter_map(|local| local.get_mut().ok())
    }

    /// Makes it fit for another run after a fault, unless its tapes are so long that they had better be given back.
    /// Building a new one for every fault would fragment the heap without end.
    pub fn recover(&mut self) -> bool {
        const LONGEST_KEPT: usize = 16 << 20;
        self.take_flops();
        self.take_notes();
        self.stacks.iter_mut().for_each(Stack::abandon);
        let mut bytes: usize = self.stacks.iter().map(Stack::bytes).sum();
        for frame in self.locals().flat_map(|local| local.frames.iter_mut().flatten()) {
            frame.abandon();
            bytes += frame.tape_bytes();
        }
        bytes <= LONGEST_KEPT
    }

    /// The flops since the last call.
    pub fn take_flops(&mut self) -> Flops {
        let mut total = Flops::default();
        self.locals().flat_map(|local| &mut local.flops).for_each(|flops| total += std::mem::take(flops));
        total
    }

    /// Likewise what probes have reported.
    pub fn take_notes(&mut self) -> Notes {
        let mut all = Notes::default();
        self.locals().for_each(|local| all.take_from(&mut local.notes));
        all
    }

    /// One node's share of what [`Self::take_flops`] will give.
    pub fn flops_of(&mut self, node: usize) -> Flops {
        let mut total = Flops::default();
        self.locals().for_each(|local| total += local.flops[node]);
        total
    }

    /// The memory that one of the executable's temporary stacks has grown to.
    pub fn stack_bytes(&mut self, temporary: usize) -> u64 {
        self.stacks[temporary].bytes() as u64
    }

    /// The memory that a kernel's own stacks have grown to, on all the workers.
    pub fn frame_tape(&mut self, kernel: usize) -> u64 {
        self.locals().flat_map(|local| &local.frames[kernel]).map(|frame| frame.tape_bytes() as u64).sum()
    }
}
