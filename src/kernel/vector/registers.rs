//! Register allocation by linear scan, so that a kernel's live lanes stay in the first-level cache.

use super::chain::{Chainer, Step};
use crate::kernel::{Kernel, Reg, Stmt};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub struct Allocation {
    /// The place of each of the kernel's registers within its class.
    pub places: Vec<u32>,
    pub scalars: usize,
    pub lanes: usize,
}

/// Two registers share a place only if no statement mentions both and their lives are apart.
pub fn allocate(kernel: &Kernel, chainer: &Chainer) -> Allocation {
    let mut lives = Lives { spans: vec![None; kernel.registers], order: Vec::new(), now: 0, loops: Vec::new() };
    let pinned = kernel.constants.iter().map(|(reg, _)| reg).chain(&kernel.results);
    pinned.clone().chain(&kernel.params).for_each(|&reg| lives.mention(reg.into()));
    lives.body(&kernel.body, chainer);
    pinned.for_each(|&reg| lives.mention(reg.into()));

    let mut places = vec![0; kernel.registers];
    let (mut free, mut counts) = ([Vec::new(), Vec::new()], [0, 0]);
    let mut taken = BinaryHeap::new();
    for reg in lives.order {
        let (first, last) = lives.spans[reg.number()].expect("it was mentioned");
        while let Some(&Reverse((_, class, place))) = taken.peek().filter(|&&Reverse((end, _, _))| end < first) {
            let free: &mut Vec<u32> = &mut free[class];
            free.push(place);
            taken.pop();
        }
        let class = usize::from(reg.is_lanes());
        places[reg.number()] = free[class].pop().unwrap_or_else(|| {
            counts[class] += 1;
            counts[class] - 1
        });
        taken.push(Reverse((last, class, places[reg.number()])));
    }
    Allocation { places, scalars: counts[0] as usize, lanes: counts[1] as usize }
}

struct Lives {
    /// The first and last time that each register is needed.
    spans: Vec<Option<(usize, usize)>>,
    /// The registers, by first mention.
    order: Vec<Reg>,
    now: usize,
    /// When each open loop began, and the registers from before it that must last to its end.
    loops: Vec<(usize, Vec<Reg>)>,
}

impl Lives {
    fn mention(&mut self, reg: Reg) {
        let (first, last) = self.spans[reg.number()].get_or_insert_with(|| {
            self.order.push(reg);
            (self.now, self.now)
        });
        *last = self.now;
        if let Some((_, held)) = self.loops.iter_mut().find(|(began, _)| began >= first) {
            held.push(reg);
        }
    }

    fn body(&mut self, body: &[Stmt], chainer: &Chainer) {
        for step in chainer.steps(body) {
            self.now += 1;
            let is_loop = matches!(step, Step::Stmt(Stmt::For { .. } | Stmt::While { .. } | Stmt::Blocks { .. }));
            self.loops.extend(is_loop.then(|| (self.now, Vec::new())));
            step.for_each_reg(|reg| self.mention(reg));
            if let Step::Stmt(stmt) = step {
                stmt.bodies().into_iter().filter(|inner| !inner.is_empty()).for_each(|inner| self.body(inner, chainer));
            }
            if let Some((_, held)) = self.loops.pop_if(|_| is_loop) {
                self.now += 1;
                held.into_iter().for_each(|reg| self.mention(reg));
            }
        }
    }
}
