//! What the code generator knows of a kernel: its statements in order, and the life, type and range of each register.

use crate::kernel::{Index, LANES, Opcode, Place, Reg, Scalar, Stmt};
use crate::term::{self, Check, Interval, Prim};
use smallvec::{SmallVec, smallvec};

/// A statement and its position. Those within it lie after `at` and before `end`.
pub struct Placed<'k> {
    pub stmt: &'k Stmt,
    pub at: usize,
    pub end: usize,
    pub bodies: [Vec<Placed<'k>>; 2],
    /// A `Masked` whose condition the statement before it has just turned into bits.
    pub is_packed: bool,
    /// A bound on its time, in instructions.
    pub most_time: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RegKind {
    #[default]
    Word,
    Real,
    /// A bool, which in a vector register is 0 or -1.
    Truth,
    Array,
    Stack,
}

#[derive(Clone, Default)]
pub struct Register {
    /// Where it is first and last needed. A loop needs what it takes from outside until its end.
    pub life: Option<(usize, usize)>,
    pub writes: u32,
    pub is_lanes: bool,
    /// A lane register that narrows a mask.
    pub is_condition: bool,
    /// The C type of a scalar. Any would be right, with casts; this one needs the fewest.
    pub kind: RegKind,
    pub constant: Option<u64>,
    /// An array with a word for each lane.
    pub is_private: bool,
    pub form: RegForm,
    /// How a lane register is computed, if neither it nor its operands are written twice.
    pub definition: Option<(Opcode, [Reg; 3])>,
    pub range: Option<Interval>,
    /// The position of a `Blocks`, if this is its first index plus something. The range then holds in every live lane.
    pub follows: Option<usize>,
}

/// Where a lane register is, between the loops that use it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RegForm {
    /// In a block of the frame: its *home*.
    #[default]
    Stored,
    /// Where it was loaded from, in this array or stack.
    View(Scalar),
    /// Nowhere: it is a `Move` or an `Iota` of scalars, which each user computes again.
    Formula,
    /// In one word, as a bit for each lane. Scalar code finds it, by comparing [ramps](Facts::ramp) with scalars.
    Bits,
}

#[derive(Default)]
pub struct Facts {
    pub registers: Vec<Register>,
}

impl std::ops::Index<Reg> for Facts {
    type Output = Register;

    fn index(&self, reg: Reg) -> &Register {
        &self.registers[reg.number()]
    }
}

impl Facts {
    pub fn life(&self, reg: Reg) -> (usize, usize) {
        self[reg].life.unwrap_or_default()
    }

    pub fn range(&self, reg: impl Into<Reg>) -> Interval {
        self[reg.into()].range.unwrap_or(Interval::ALL)
    }

    /// Whether `index + offset` is sure to be in `0..len`.
    pub fn is_within(&self, index: Scalar, offset: i32, len: usize) -> bool {
        let range = self.range(index).combine(Interval::point(offset.into()), i64::checked_add);
        range.is_some_and(|range| range.low >= 0 && (range.high as u64) < len as u64)
    }

    /// The value of lane 0, if each lane has one more than the last.
    pub fn ramp(&self, reg: Reg) -> Option<Reg> {
        let (op, [first, step, _]) = self[reg].definition?;
        (op == Opcode::Iota && self[step].constant == Some(1)).then_some(first)
    }

    /// The ramp's first value, if the statement checks a ramp of indices against one length.
    pub fn checked_ramp(&self, stmt: &Stmt) -> Option<Reg> {
        let Stmt::Check { check: Check::Index, a, b: Reg::Scalar(_), .. } = *stmt else { return None };
        self.ramp(a)
    }

    /// Whether a `Blocks` has so few that its last, which is seldom full, is worth the fastest code.
    pub fn is_short(&self, blocks: &Stmt) -> bool {
        let Stmt::Blocks { start, end, .. } = *blocks else { return false };
        let count = self.most_between(start, end);
        count < (6 * LANES) as f64 && count % LANES as f64 != 0.0
    }

    /// A bound on the length of a range.
    pub fn most_between(&self, start: Scalar, end: Scalar) -> f64 {
        (i128::from(self.range(end).high) - i128::from(self.range(start).low)).max(0) as f64
    }

    /// The most trips that a statement can make.
    pub fn most_trips(&self, stmt: &Stmt) -> f64 {
        match *stmt {
            Stmt::For { start, end, .. } => self.most_between(start, end),
            Stmt::Blocks { start, end, .. } => (self.most_between(start, end) / LANES as f64).ceil(),
            Stmt::While { .. } => u64::MAX as f64,
            _ => 1.0,
        }
    }
}

/// The registers that a statement itself writes.
pub fn written(stmt: &Stmt) -> SmallVec<[Reg; 1]> {
    match *stmt {
        Stmt::Compute { dst, .. } | Stmt::Load { dst, .. } | Stmt::Pop { dst, .. } => smallvec![dst],
        Stmt::Blend { dst, .. } => smallvec![Reg::Lanes(dst)],
        Stmt::Reduce { dst, .. }
        | Stmt::LocalArray { dst, .. }
        | Stmt::LocalStack { dst, .. }
        | Stmt::For { index: dst, .. }
        | Stmt::Blocks { first: dst, .. } => smallvec![dst.into()],
        Stmt::Fork { ref results, .. } => results.iter().map(|&result| result.into()).collect(),
        _ => smallvec![],
    }
}

/// The registers that may hold the address of an array or a stack whose contents a statement changes.
pub fn changed(stmt: &Stmt) -> &[Scalar] {
    match stmt {
        Stmt::Store { place: Place { array: memory, .. }, .. }
        | Stmt::Zero { array: memory, .. }
        | Stmt::Push { stack: memory, .. }
        | Stmt::LocalStack { dst: memory, .. } => std::slice::from_ref(memory),
        Stmt::Call { args, .. } => args,
        Stmt::Fork { args, .. } => args,
        _ => &[],
    }
}

/// The index of lane 0, where the lanes' words lie side by side.
pub fn contiguous(place: &Place) -> Option<Scalar> {
    match place.index {
        Index::Uniform(first) if place.private => Some(first),
        Index::Strided { first, stride: 1 } => Some(first),
        _ => None,
    }
}

pub fn is_math(op: Opcode) -> bool {
    matches!(op, Opcode::Prim(Prim::Unary(_) | Prim::Binary(_)))
}

/// The kinds of an operation's operands and of its result. `Move` and `Select` pass on values of any kind.
pub fn signature(op: Opcode, any: RegKind) -> ([RegKind; 3], RegKind) {
    use RegKind::{Real, Truth, Word};
    match op {
        Opcode::Move => ([any; 3], any),
        Opcode::Iota => ([Word; 3], Word),
        Opcode::Prim(Prim::Select) => ([Truth, any, any], any),
        Opcode::Prim(Prim::Compare(_)) => ([Real; 3], Truth),
        Opcode::Prim(Prim::IntCompare(_)) => ([Word; 3], Truth),
        Opcode::Prim(Prim::And | Prim::Or | Prim::Not) => ([Truth; 3], Truth),
        Opcode::Prim(Prim::ToReal) => ([Word; 3], Real),
        Opcode::Prim(Prim::ToInt) => ([Real; 3], Word),
        Opcode::Prim(prim) if prim.result() == Some(term::Scalar::Int) => ([Word; 3], Word),
        _ => ([Real; 3], Real),
    }
}
