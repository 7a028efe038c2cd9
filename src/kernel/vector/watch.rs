//! Tells a watcher of each word of memory that an instruction is about to touch.

#![allow(unsafe_code)]
#![expect(unsafe_op_in_unsafe_fn, reason = "each instruction hands its own operands to `Registers`, as those ask")]

use super::file::Registers;
use super::{Bytecode, Instr};
use crate::kernel::simd::Octet;
use crate::kernel::{Touch, Watcher};
use std::ops::Range;

impl Bytecode {
    /// `arrays` are the words of the frame's local arrays.
    ///
    /// # Safety
    /// The instruction is the next that this bytecode runs on these registers.
    pub(super) unsafe fn announce<O: Octet>(
        &self,
        instr: &Instr,
        r: Registers<O>,
        mask: u64,
        arrays: &Range<*mut u64>,
        watcher: Watcher,
    ) {
        let writing = |adds: bool| if adds { Touch::Add } else { Touch::Write };
        let element = |touch, array, len, index, offset: i32| {
            let word = r.word(array, r.get(len), r.get(index).wrapping_add(offset as u64));
            word.into_iter().for_each(|word| watcher(touch, word, 1));
        };
        let lanes = |touch, access: u32, mask| {
            r.scatter(&self.accesses[access as usize], mask, |_, word| watcher(touch, word, 1));
        };
        match *instr {
            Instr::Load { array, len, index, offset, .. } => element(Touch::Read, array, len, index, offset),
            Instr::Store { add, array, len, index, offset, .. } => {
                element(writing(add.is_some()), array, len, index, offset)
            }
            Instr::LoadLanes { access, .. } => lanes(Touch::Read, access, mask),
            Instr::StoreLanes { add, access, .. } => lanes(writing(add.is_some()), access, mask),
            Instr::DotInto { access, .. } => lanes(Touch::Add, access, 1),
            Instr::Zero { array, words } => watcher(Touch::Write, r.get(array) as *mut u64, r.get(words) as usize),
            Instr::LocalArray { offset, .. } => {
                // Local arrays lie end to end.
                let start = r.get(offset) as usize;
                let start_of = |instr: &Instr| {
                    if let Instr::LocalArray { offset, .. } = *instr { Some(r.get(offset) as usize) } else { None }
                };
                let next = self.code.iter().filter_map(start_of).filter(|&other| other > start).min();
                let is_shared = self.code.iter().filter_map(start_of).filter(|&other| other == start).count() > 1;
                let end = next.unwrap_or((arrays.end.addr() - arrays.start.addr()) / size_of::<u64>());
                // An empty array starts where the next one does.
                watcher(Touch::Allocate, arrays.start.wrapping_add(start), if is_shared { 0 } else { end - start });
            }
            Instr::Routine(routine) => {
                let (routine, args) = &self.routines[routine as usize];
                routine.announce(&args.map(|arg| r.get(arg)), mask, watcher);
            }
            _ => {}
        }
    }
}
