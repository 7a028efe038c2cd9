//! Runs both arms of a slight branch in every lane, and selects between their results.
//!
//! A mask would cut the block's straight run of work in three, and each value that crosses a cut goes through memory.
//! Only the counting of flops stays under the masks, so an arm still counts in the lanes that take it.
//!
//! Precondition: the arms only compute, by instructions that are total and have no other effect.

use super::Builder;
use crate::kernel::{Opcode, Reg, Stmt};
use crate::term::Prim;
use crate::tuning::Rewrite;

impl Builder<'_, '_, '_> {
    /// Emits a branch on lanes. The first arm has moved its results to their registers, and the second blends its own in.
    pub(super) fn masked_arms(&mut self, condition: u32, arms: [Vec<Stmt>; 2]) {
        let arena = self.lowering.arena;
        let work: Option<f64> = arms.iter().flatten().map(work_unmasked).sum();
        let arms = [true, false].into_iter().zip(arms).filter(|(_, body)| !body.is_empty());
        if !(arena.tuning.rewrites && work.is_some_and(|work| work <= arena.tuning.unmasked_work)) {
            return arms.for_each(|(wanted, body)| self.emit(Stmt::Masked { condition, wanted, body }));
        }
        arena.fired(Rewrite::Unmask);
        for (wanted, body) in arms {
            body.into_iter().for_each(|stmt| self.unmasked(stmt, condition, wanted));
        }
    }

    fn unmasked(&mut self, stmt: Stmt, condition: u32, wanted: bool) {
        match stmt {
            Stmt::Blend { dst, src } => {
                let dst = Reg::Lanes(dst);
                self.compute_into(dst, Opcode::Prim(Prim::Select), &[Reg::Lanes(condition), dst, src]);
            }
            Stmt::Count { .. } => self.emit(Stmt::Masked { condition, wanted, body: vec![stmt] }),
            Stmt::Masked { condition: inner, wanted: inner_wanted, body } => {
                let both = [self.lanes_where(condition, wanted), self.lanes_where(inner, inner_wanted)];
                let condition = self.compute(Opcode::Prim(Prim::And), &both).number() as u32;
                self.emit(Stmt::Masked { condition, wanted: true, body });
            }
            _ => self.emit(stmt),
        }
    }

    fn lanes_where(&mut self, condition: u32, wanted: bool) -> Reg {
        if wanted { Reg::Lanes(condition) } else { self.compute(Opcode::Prim(Prim::Not), &[Reg::Lanes(condition)]) }
    }
}

/// In additions, if it may run outside its arm's mask.
fn work_unmasked(stmt: &Stmt) -> Option<f64> {
    match *stmt {
        Stmt::Compute { op: Opcode::CuredMul | Opcode::Prim(Prim::Unary(_) | Prim::Binary(_)), .. } => None,
        Stmt::Compute { op: Opcode::Move, .. } | Stmt::Count { .. } => Some(0.0),
        Stmt::Compute { op: Opcode::Prim(prim), .. } => Some(prim.cost()),
        Stmt::Compute { .. } | Stmt::Blend { .. } => Some(1.0),
        _ => stmt.only_counts().then_some(1.0),
    }
}
