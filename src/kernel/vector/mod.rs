//! The `vector` backend: a register machine whose instructions work on a whole block of lanes at once.
//!
//! `chain` fuses a kernel's arithmetic, `registers` packs its registers, `assemble` flattens it to bytecode, which
//! `validate` checks. `machine` runs that on a register `file`, and `lanes` has the loops that the compiler turns into SIMD.

mod assemble;
mod chain;
mod file;
mod lanes;
mod machine;
mod registers;
mod validate;
mod watch;

use super::{Counts, Cure, Meter, Opcode, Routine};
use crate::error::Span;
use crate::term::{Check, Prim};
use std::sync::Arc;

/// A kernel, ready to run.
pub struct Bytecode {
    code: Vec<Instr>,
    params: Vec<u32>,
    results: Vec<u32>,
    /// The scalar registers as a run finds them, constants in place.
    scalars: Vec<u64>,
    lanes: usize,
    // What does not fit in an instruction.
    terms: Vec<Term>,
    accesses: Vec<Access>,
    checks: Vec<(Check, Span)>,
    counts: Vec<([Counts; 2], Option<Arc<Meter>>)>,
    cures: Vec<Arc<Cure>>,
    routines: Vec<(Arc<Routine>, [u32; 6])>,
    forks: Vec<(super::Job, Vec<u32>, Vec<u32>)>,
}

/// A register of either class; the top bit marks lanes.
#[derive(Clone, Copy, Debug)]
struct Slot(u32);

impl Slot {
    const LANES: u32 = 1 << 31;

    fn is_lanes(self) -> bool {
        self.0 & Self::LANES != 0
    }

    fn number(self) -> u32 {
        self.0 & !Self::LANES
    }
}

/// One link of a chain: `a * b`, negated if `sign` is a real's sign bit. Where `a` is a scalar, `b` is 1.
#[derive(Clone, Copy, Debug)]
struct Term {
    a: Slot,
    b: Slot,
    sign: u64,
}

/// A load or a store of lanes.
#[derive(Clone, Copy, Debug)]
struct Access {
    array: u32,
    len: usize,
    private: bool,
    /// A lane register, or the scalar `index + lane * stride`.
    index: Slot,
    stride: i64,
    offset: i64,
}

/// Plain numbers are scalar registers, or positions in the code or a table. The destination comes first.
#[derive(Clone, Copy, Debug)]
enum Instr {
    // The commonest scalar operations have one dispatch, not two.
    Move(u32, u32),
    Add(u32, u32, u32),
    Sub(u32, u32, u32),
    Mul(u32, u32, u32),
    Div(u32, u32, u32),
    MulAdd(u32, u32, u32, u32),
    MulSub(u32, u32, u32, u32),
    SubMul(u32, u32, u32, u32),
    IntAdd(u32, u32, u32),
    IntMul(u32, u32, u32),
    Scalar(Prim, u32, [u32; 3]),
    CuredMul(u32, u32, u32, u32),
    Load {
        dst: u32,
        array: u32,
        len: u32,
        index: u32,
        offset: i32,
    },
    Store {
        add: Option<Prim>,
        value: u32,
        array: u32,
        len: u32,
        index: u32,
        offset: i32,
    },
    Lanes(Opcode, u32, [Slot; 3]),
    Chain {
        dst: u32,
        start: Slot,
        first: u32,
        end: u32,
    },
    Blend(u32, Slot),
    Reduce {
        prim: Prim,
        dst: u32,
        unit: u32,
        value: u32,
    },
    Dot {
        dst: u32,
        value: u32,
        factor: Slot,
    },
    /// A dot product, and its addition to a shared array.
    DotInto {
        access: u32,
        value: u32,
        factor: Slot,
    },
    LoadLanes {
        dst: u32,
        access: u32,
    },
    StoreLanes {
        add: Option<Prim>,
        value: u32,
        access: u32,
    },
    Check {
        check: u32,
        a: Slot,
        b: Slot,
    },
    Push {
        stack: u32,
        value: Slot,
    },
    Pop {
        dst: Slot,
        stack: u32,
    },
    LocalArray {
        dst: u32,
        offset: u32,
    },
    LocalStack {
        dst: u32,
        slot: u32,
    },
    Zero {
        array: u32,
        words: u32,
    },
    Count {
        counts: u32,
        times: u32,
    },
    Jump(u32),
    JumpUnless {
        condition: u32,
        to: u32,
    },
    /// Jumps back while the condition holds.
    Repeat {
        condition: u32,
        to: u32,
    },
    /// Saves the mask and narrows it, or jumps if no lane would be left.
    Narrow {
        wanted: bool,
        saved: u32,
        condition: u32,
        to: u32,
    },
    Widen {
        saved: u32,
    },
    /// Sets a loop's index for its first trip, or jumps if it has none. `step` is ±1 or ±`LANES`.
    Enter {
        step: i8,
        index: u32,
        start: u32,
        end: u32,
        to: u32,
    },
    /// Steps the index and jumps back, unless that was the last trip.
    Next {
        step: i8,
        index: u32,
        start: u32,
        end: u32,
        to: u32,
    },
    /// Puts the mask on the lanes from `first` to `end`.
    Block {
        first: u32,
        end: u32,
    },
    Routine(u32),
    Fork(u32),
    Return,
}

// Long scalar programs stream their code from memory.
const _: () = assert!(size_of::<Instr>() <= 24);
