//! Checks once what the machine takes for granted at every step: registers and jumps are in range.

use super::{Bytecode, Instr, Slot};
use crate::kernel::Opcode;
use crate::term::Prim;

impl Bytecode {
    /// # Panics
    /// If a run could reach outside the frame or the code.
    pub(super) fn validate(&self) {
        assert!(matches!(self.code.last(), Some(Instr::Return)), "the code runs off its end");
        if let Some(instr) = self.code.iter().find(|instr| !self.is_valid(instr)) {
            panic!("{instr:?} reaches outside its frame or its code");
        }
    }

    fn is_valid(&self, instr: &Instr) -> bool {
        let scalars = |regs: &[u32]| regs.iter().all(|&reg| (reg as usize) < self.scalars.len());
        let lanes = |reg: u32| (reg as usize) < self.lanes;
        let slots = |slots: &[Slot]| {
            slots.iter().all(|slot| if slot.is_lanes() { lanes(slot.number()) } else { scalars(&[slot.0]) })
        };
        let target = |to: u32| (to as usize) < self.code.len();
        let access = |access: u32| {
            scalars(&[self.accesses[access as usize].array]) && slots(&[self.accesses[access as usize].index])
        };
        match *instr {
            Instr::Move(dst, a) => scalars(&[dst, a]),
            Instr::Add(dst, a, b)
            | Instr::Sub(dst, a, b)
            | Instr::Mul(dst, a, b)
            | Instr::Div(dst, a, b)
            | Instr::IntAdd(dst, a, b)
            | Instr::IntMul(dst, a, b) => scalars(&[dst, a, b]),
            Instr::MulAdd(dst, a, b, c)
            | Instr::MulSub(dst, a, b, c)
            | Instr::SubMul(dst, a, b, c)
            | Instr::CuredMul(dst, a, b, c)
            | Instr::Scalar(_, dst, [a, b, c]) => scalars(&[dst, a, b, c]),
            Instr::Load { dst: value, array, len, index, .. } | Instr::Store { value, array, len, index, .. } => {
                scalars(&[value, array, len, index])
            }
            // A math routine takes its operands and its result by reference.
            Instr::Lanes(Opcode::Prim(prim @ (Prim::Unary(_) | Prim::Binary(_))), dst, args) => {
                let is_apart = |arg: &Slot| arg.is_lanes() && arg.number() != dst;
                lanes(dst) && slots(&args) && args[..prim.arity()].iter().all(is_apart)
            }
            Instr::Lanes(op, dst, args) => {
                lanes(dst) && slots(&args) && !matches!((op, args), (Opcode::CuredMul, [_, _, cure]) if cure.is_lanes())
            }
            Instr::Chain { dst, start, first, end } => {
                let terms = &self.terms[first as usize..end as usize];
                let is_valid =
                    |term: &super::Term| slots(&[term.a, term.b]) && (term.a.is_lanes() || !term.b.is_lanes());
                lanes(dst) && slots(&[start]) && terms.iter().all(is_valid)
            }
            Instr::Blend(dst, src) => lanes(dst) && slots(&[src]) && !(src.is_lanes() && src.number() == dst),
            Instr::Reduce { dst, unit, value, .. } => scalars(&[dst, unit]) && lanes(value),
            Instr::Dot { dst, value, factor } => scalars(&[dst]) && lanes(value) && slots(&[factor]),
            Instr::DotInto { access: at, value, factor } => {
                access(at) && !self.accesses[at as usize].index.is_lanes() && lanes(value) && slots(&[factor])
            }
            Instr::LoadLanes { dst: value, access: at } | Instr::StoreLanes { value, access: at, .. } => {
                lanes(value) && access(at)
            }
            Instr::Check { a, b, .. } => slots(&[a, b]),
            Instr::Push { stack, value } | Instr::Pop { dst: value, stack } => scalars(&[stack]) && slots(&[value]),
            Instr::LocalArray { dst: a, offset: b }
            | Instr::Zero { array: a, words: b }
            | Instr::Block { first: a, end: b } => scalars(&[a, b]),
            Instr::LocalStack { dst: reg, .. } | Instr::Count { times: reg, .. } | Instr::Widen { saved: reg } => {
                scalars(&[reg])
            }
            Instr::Jump(to) => target(to),
            Instr::JumpUnless { condition, to } | Instr::Repeat { condition, to } => {
                scalars(&[condition]) && target(to)
            }
            Instr::Narrow { saved, condition, to, .. } => scalars(&[saved]) && lanes(condition) && target(to),
            Instr::Enter { index, start, end, to, .. } | Instr::Next { index, start, end, to, .. } => {
                scalars(&[index, start, end]) && target(to)
            }
            Instr::Routine(routine) => scalars(&self.routines[routine as usize].1),
            Instr::Fork(fork) => scalars(&self.forks[fork as usize].1) && scalars(&self.forks[fork as usize].2),
            Instr::Return => true,
        }
    }
}
