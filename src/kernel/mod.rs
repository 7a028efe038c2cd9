//! Kernels: programs over scalar registers and blocks of [`LANES`] lanes, and their executors.
//!
//! - this file: the instruction set, whose meaning fixes every bit of a result;
//! - `frame` and `stack`: the memory that a running kernel owns;
//! - `posting` and `outbox`: a kernel's additions, kept for the owners of an array's parts;
//! - `vector`: the block interpreter;
//! - `native`: the same kernels, compiled by way of C.
//!
//! Invariant: nothing here knows about derivatives or threads. A kernel takes words and gives words.

mod care;
mod frame;
mod gather;
mod meter;
mod native;
mod outbox;
mod posting;
mod print;
mod product;
mod routine;
mod rows;
mod simd;
mod stack;
mod vector;

pub use care::{Cure, Notes};
pub use frame::{Fault, Frame, Host, Job, Touch, Watcher};
pub use gather::Gather;
pub use meter::Meter;
pub use native::{Build, Library, Source, Toolchain, units};
pub use outbox::{Outbox, Owner, Partition};
pub use posting::{Record, posting_twin};
pub use product::{Product, ProductKind, ProductRow};
pub use routine::Routine;
pub use rows::{Rows, Transfer};
pub use stack::Stack;
pub use vector::Bytecode;

use crate::error::Span;
pub use crate::math::LANES;
use crate::term::{Check, Prim};

/// A scalar register. It holds a real's bits, an int, a bool as 0 or 1, or the address of an array or a stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Scalar(pub u32);

/// A register of either class. The two share one numbering.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reg {
    Scalar(u32),
    /// One word per lane. A lane outside the mask holds garbage.
    Lanes(u32),
}

impl From<Scalar> for Reg {
    fn from(scalar: Scalar) -> Self {
        Self::Scalar(scalar.0)
    }
}

impl Reg {
    pub fn number(self) -> usize {
        let (Self::Scalar(number) | Self::Lanes(number)) = self;
        number as usize
    }

    pub fn is_lanes(self) -> bool {
        matches!(self, Self::Lanes(_))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Kernel {
    pub params: Vec<Scalar>,
    pub constants: Vec<(Scalar, u64)>,
    pub body: Vec<Stmt>,
    pub results: Vec<Scalar>,
    /// One more than the highest register number.
    pub registers: usize,
    /// The words that its local arrays take, and the number of its local stacks.
    pub local_words: usize,
    pub local_stacks: usize,
    /// Those of its `CuredMul`s and of its products.
    pub cures: Vec<std::sync::Arc<Cure>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opcode {
    Move,
    Prim(Prim),
    /// `a * b + c`, `a * b - c` and `c - a * b`, each rounded once.
    MulAdd,
    MulSub,
    SubMul,
    /// `a * b`, but 0 where one is 0 and the other is not finite. `c` is the number of its [`Cure`] in the kernel.
    CuredMul,
    /// `a + lane * b`, on ints.
    Iota,
}

impl Opcode {
    pub fn arity(self) -> usize {
        match self {
            Self::Move => 1,
            Self::Iota => 2,
            Self::Prim(prim) => prim.arity(),
            _ => 3,
        }
    }
}

/// Element `index + offset` of an array of `len` elements. Out of range, a load gives 0 and a store does nothing.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub array: Scalar,
    pub len: usize,
    /// Each lane has its own array, and element `i` of lane `l` is word `i * LANES + l`.
    pub private: bool,
    pub index: Index,
    pub offset: i32,
}

#[derive(Clone, Copy, Debug)]
pub enum Index {
    Uniform(Scalar),
    /// `first + lane * stride`. Never into a private array.
    Strided {
        first: Scalar,
        stride: i64,
    },
    /// The number of a lane register.
    Varying(u32),
}

/// Flops by [`Role`](crate::term::Role).
pub type Counts = [u64; 3];

/// Statements run under a *mask* of live lanes, which is never empty. Only those that say so heed it.
#[derive(Clone, Debug)]
pub enum Stmt {
    /// Where `dst` has lanes, a scalar operand is the same in each. Operands past the arity repeat the first.
    Compute {
        op: Opcode,
        dst: Reg,
        args: [Reg; 3],
    },
    /// A move of the live lanes.
    Blend {
        dst: u32,
        src: Reg,
    },
    /// Combines the live lanes of `value`, or with `factor` adds up their products by `MulAdd`.
    ///
    /// Lane `l` goes, in rising order, into partial result `l % 8`, which starts as `unit`. Partial `k` then takes in
    /// partial `k + 4`, then `k + 2`, then `k + 1`, as the second operand of `prim`.
    Reduce {
        prim: Prim,
        unit: u64,
        dst: Scalar,
        value: u32,
        factor: Option<Reg>,
    },
    /// `dst` has lanes unless the index is uniform and the array shared.
    Load {
        dst: Reg,
        place: Place,
    },
    /// Writes `value`, or `add(element, value)`. Lanes write in rising order, and only the live ones. A shared array
    /// at a uniform index takes one scalar, once; otherwise `value` has lanes.
    Store {
        place: Place,
        value: Reg,
        add: Option<Prim>,
    },
    /// Ends the run unless it holds for every live lane; the lowest that fails is reported.
    Check {
        check: Check,
        a: Reg,
        b: Reg,
        span: Span,
    },
    /// A lane register moves whole.
    Push {
        stack: Scalar,
        value: Reg,
    },
    Pop {
        dst: Reg,
        stack: Scalar,
    },
    /// The address of word `offset` of the local arrays, which are aligned like lanes. Two registers never hold
    /// overlapping arrays or the same stack, and no statement copies an address.
    LocalArray {
        dst: Scalar,
        offset: usize,
    },
    /// The address of a local stack, emptied.
    LocalStack {
        dst: Scalar,
        slot: usize,
    },
    Zero {
        array: Scalar,
        words: usize,
    },
    /// Counts `uniform + varying × live lanes` flops, `times` over if that is positive.
    Count {
        uniform: Counts,
        varying: Counts,
        times: Scalar,
        meter: Option<std::sync::Arc<Meter>>,
    },
    If {
        condition: Scalar,
        yes: Vec<Stmt>,
        no: Vec<Stmt>,
    },
    /// Narrows the mask to the lanes where `condition` is `wanted`, and skips the body if there are none.
    Masked {
        condition: u32,
        wanted: bool,
        body: Vec<Stmt>,
    },
    /// `start` and `end` do not change meanwhile. Loops of every kind stop when the run is cancelled.
    For {
        index: Scalar,
        start: Scalar,
        end: Scalar,
        reversed: bool,
        body: Vec<Stmt>,
    },
    While {
        condition: Scalar,
        body: Vec<Stmt>,
    },
    /// Like `For`, with `first` at `start + k * LANES` and the mask on the lanes before `end`. These do not nest.
    Blocks {
        first: Scalar,
        start: Scalar,
        end: Scalar,
        reversed: bool,
        body: Vec<Stmt>,
    },
    /// Calls [`Routine::run`] under the mask.
    Call {
        routine: std::sync::Arc<Routine>,
        args: [Scalar; 6],
    },
    /// Hands a job to the [`Host`]. Never within `Blocks`.
    Fork {
        fork: Job,
        args: Vec<Scalar>,
        results: Vec<Scalar>,
    },
}

impl Stmt {
    /// The statements directly within it.
    pub fn bodies(&self) -> [&[Stmt]; 2] {
        match self {
            Self::If { yes, no, .. } => [yes, no],
            Self::Masked { body, .. }
            | Self::For { body, .. }
            | Self::While { body, .. }
            | Self::Blocks { body, .. } => [body, &[]],
            _ => [&[], &[]],
        }
    }

    /// Whether it is a `Masked` with nothing in it but a `Count`.
    pub fn only_counts(&self) -> bool {
        matches!(self, Self::Masked { body, .. } if matches!(body[..], [Self::Count { .. }]))
    }

    fn bodies_mut(&mut self) -> [Option<&mut Vec<Stmt>>; 2] {
        match self {
            Self::If { yes, no, .. } => [Some(yes), Some(no)],
            Self::Masked { body, .. }
            | Self::For { body, .. }
            | Self::While { body, .. }
            | Self::Blocks { body, .. } => [Some(body), None],
            _ => [None, None],
        }
    }

    /// Visits the registers that it reads or writes itself, its bodies aside.
    pub fn for_each_reg(&self, mut visit: impl FnMut(Reg)) {
        let mut all = |regs: &[Reg]| regs.iter().copied().for_each(&mut visit);
        let index = |place: &Place| match place.index {
            Index::Uniform(scalar) | Index::Strided { first: scalar, .. } => scalar.into(),
            Index::Varying(number) => Reg::Lanes(number),
        };
        match *self {
            Self::Compute { dst, args: [a, b, c], .. } => all(&[dst, a, b, c]),
            Self::Blend { dst, src } => all(&[Reg::Lanes(dst), src]),
            Self::Reduce { dst, value, factor, .. } => {
                all(&[dst.into(), Reg::Lanes(value), factor.unwrap_or(dst.into())])
            }
            Self::Load { dst: reg, ref place } | Self::Store { ref place, value: reg, .. } => {
                all(&[reg, place.array.into(), index(place)]);
            }
            Self::Check { a, b, .. } => all(&[a, b]),
            Self::Push { stack, value: reg } | Self::Pop { dst: reg, stack } => all(&[reg, stack.into()]),
            Self::LocalArray { dst: scalar, .. }
            | Self::LocalStack { dst: scalar, .. }
            | Self::Zero { array: scalar, .. }
            | Self::Count { times: scalar, .. }
            | Self::If { condition: scalar, .. }
            | Self::While { condition: scalar, .. } => all(&[scalar.into()]),
            Self::Masked { condition, .. } => all(&[Reg::Lanes(condition)]),
            Self::For { index, start, end, .. } | Self::Blocks { first: index, start, end, .. } => {
                all(&[index.into(), start.into(), end.into()]);
            }
            Self::Call { args, .. } => all(&args.map(Reg::from)),
            Self::Fork { ref args, ref results, .. } => args.iter().chain(results).for_each(|&reg| all(&[reg.into()])),
        }
    }
}
