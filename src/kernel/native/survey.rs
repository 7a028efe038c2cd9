//! Finds the [`Facts`] of a kernel.

use super::facts::{Facts, Placed, RegForm, RegKind, Register, changed, contiguous, is_math, signature, written};
use crate::kernel::{Kernel, LANES, Opcode, Reg, Scalar, Stmt};
use crate::term::{Interval, Prim};
use hashbrown::{HashMap, HashSet};

pub fn survey(kernel: &Kernel) -> (Facts, Vec<Placed<'_>>) {
    let mut survey = Survey::default();
    survey.facts.registers.resize(kernel.registers, Register::default());
    for &param in &kernel.params {
        let register = survey.register(param);
        (register.writes, register.life) = (1, Some((0, 0)));
    }
    for &(reg, word) in &kernel.constants {
        let register = survey.register(reg);
        (register.constant, register.range) = (Some(word), Some(Interval::point(word as i64)));
    }
    survey.count_writes(&kernel.body);
    let nodes = survey.body(&kernel.body);
    survey.spread_kinds();
    survey.find_formulas();
    survey.find_views();
    (survey.facts, nodes)
}

/// One pass over a kernel, in order.
#[derive(Default)]
struct Survey {
    facts: Facts,
    now: usize,
    /// Where each open loop began, and the registers from before it that it mentions.
    loops: Vec<(usize, Vec<Reg>)>,
    /// Where each array or stack is changed, in rising order.
    changes: HashMap<Scalar, Vec<usize>>,
    /// The lane registers that are loaded whole, and from where.
    loads: Vec<(Reg, Scalar)>,
    /// Pairs of registers that should have one kind.
    copies: Vec<(Reg, Reg)>,
    /// The lane registers that have a definition, in order.
    computed: Vec<Reg>,
    /// The lane registers that a call reads from memory.
    in_memory: HashSet<Reg>,
    /// Those that must be aligned, for a math routine, or that had better be, for a loop.
    aligned: HashSet<Reg>,
    in_short_blocks: bool,
}

impl Survey {
    fn register(&mut self, reg: impl Into<Reg>) -> &mut Register {
        &mut self.facts.registers[reg.into().number()]
    }

    fn count_writes(&mut self, body: &[Stmt]) {
        for stmt in body {
            written(stmt).into_iter().for_each(|reg| self.register(reg).writes += 1);
            stmt.bodies().into_iter().for_each(|inner| self.count_writes(inner));
        }
    }

    fn body<'k>(&mut self, body: &'k [Stmt]) -> Vec<Placed<'k>> {
        let condition = |stmt: &Stmt| match *stmt {
            Stmt::Masked { condition, .. } if !stmt.only_counts() => Some(condition),
            _ => None,
        };
        let mut packed = None;
        let mut node = |stmt| {
            let is_packed = packed.is_some() && packed == condition(stmt);
            packed = condition(stmt).filter(|&lanes| self.facts[Reg::Lanes(lanes)].writes == 1);
            self.node(stmt, is_packed)
        };
        body.iter().map(&mut node).collect()
    }

    fn node<'k>(&mut self, stmt: &'k Stmt, is_packed: bool) -> Placed<'k> {
        self.now += 1;
        let (at, is_loop) = (self.now, matches!(stmt, Stmt::For { .. } | Stmt::While { .. } | Stmt::Blocks { .. }));
        self.loops.extend(is_loop.then(|| (at, Vec::new())));
        if !is_packed {
            stmt.for_each_reg(|reg| self.mention(reg));
        }
        changed(stmt).iter().for_each(|&memory| self.changes.entry(memory).or_default().push(at));
        self.note_kinds(stmt);
        self.note_range(stmt);
        self.note_lanes(stmt);
        let bodies = stmt.bodies().map(|inner| self.body(inner));
        self.now += 1;
        for reg in self.loops.pop_if(|_| is_loop).into_iter().flat_map(|(_, held)| held) {
            self.mention(reg);
            self.aligned.insert(reg);
        }
        let own_time = match stmt {
            Stmt::Fork { .. } => u64::MAX as f64,
            Stmt::Call { routine, .. } => routine.size() as f64,
            Stmt::Zero { words, .. } => (words / LANES) as f64,
            _ => 1.0,
        };
        let inner_time: f64 = bodies.iter().flatten().map(|node| node.most_time).sum();
        let most_time = (self.facts.most_trips(stmt) * (own_time + inner_time)).min(u64::MAX as f64);
        Placed { stmt, at, end: self.now, bodies, is_packed, most_time }
    }

    fn mention(&mut self, reg: Reg) {
        self.register(reg).is_lanes = reg.is_lanes();
        let (first, last) = self.facts.registers[reg.number()].life.get_or_insert((self.now, self.now));
        *last = self.now;
        if let Some((_, held)) = self.loops.iter_mut().find(|(began, _)| began > first).filter(|_| reg.is_lanes()) {
            held.push(reg);
        }
    }

    fn note_kinds(&mut self, stmt: &Stmt) {
        match *stmt {
            Stmt::Compute { op, dst, args } => {
                let (operands, result) = signature(op, RegKind::Word);
                for (reg, kind) in args.into_iter().zip(operands).take(op.arity()).chain([(dst, result)]) {
                    self.prefer_real(reg, kind == RegKind::Real);
                }
                match (op, args) {
                    (Opcode::Move, [source, ..]) => self.copies.push((dst, source)),
                    (Opcode::Prim(Prim::Select), [_, yes, no]) => self.copies.extend([(dst, yes), (dst, no)]),
                    _ => {}
                }
            }
            Stmt::Reduce { prim, dst, factor, .. } => {
                self.prefer_real(dst.into(), prim.is_flop());
                self.prefer_real(factor.unwrap_or(dst.into()), prim.is_flop());
            }
            Stmt::Load { dst: reg, ref place } | Stmt::Store { value: reg, ref place, .. } => {
                let array = self.register(place.array);
                (array.kind, array.is_private) = (RegKind::Array, place.private);
                self.prefer_real(reg, matches!(stmt, Stmt::Store { add: Some(Prim::Add), .. }));
            }
            Stmt::Push { stack, .. } | Stmt::Pop { stack, .. } | Stmt::LocalStack { dst: stack, .. } => {
                self.register(stack).kind = RegKind::Stack
            }
            Stmt::Zero { array, .. } | Stmt::LocalArray { dst: array, .. } => {
                self.register(array).kind = RegKind::Array
            }
            _ => {}
        }
    }

    /// Notes where lanes come from, and what their users need of them.
    fn note_lanes(&mut self, stmt: &Stmt) {
        let is_fixed = |reg: &Reg| self.facts[*reg].writes <= 1;
        match *stmt {
            Stmt::Compute { op, args, .. } if is_math(op) => {
                self.in_memory.extend(args);
                self.aligned.extend(args);
            }
            Stmt::Compute { op, dst, args } if dst.is_lanes() && is_fixed(&dst) && args.iter().all(is_fixed) => {
                self.register(dst).definition = Some((op, args));
                self.computed.push(dst);
            }
            Stmt::Load { ref place, .. } | Stmt::Store { ref place, .. } if contiguous(place).is_none() => {
                stmt.for_each_reg(|reg| self.in_memory.extend(reg.is_lanes().then_some(reg)));
            }
            Stmt::Load { dst, ref place } if place.private || !self.in_short_blocks => {
                self.loads.push((dst, place.array))
            }
            Stmt::Pop { dst, stack } if dst.is_lanes() => self.loads.push((dst, stack)),
            Stmt::Check { a, b, .. } if self.facts.checked_ramp(stmt).is_none() => self.in_memory.extend([a, b]),
            Stmt::Masked { condition, .. } => self.register(Reg::Lanes(condition)).is_condition = true,
            Stmt::Blocks { .. } => self.in_short_blocks = self.facts.is_short(stmt),
            _ => {}
        }
    }

    fn prefer_real(&mut self, reg: Reg, is_real: bool) {
        if is_real {
            self.register(reg).kind = RegKind::Real;
        }
    }

    fn note_range(&mut self, stmt: &Stmt) {
        let (reg, range) = match *stmt {
            Stmt::Compute { op: Opcode::Prim(prim), dst, args } if !dst.is_lanes() => {
                (dst, Interval::image(prim, |k| self.facts.range(args[k])))
            }
            Stmt::For { index, start, end, .. } | Stmt::Blocks { first: index, start, end, .. } => {
                let (low, end) = (self.facts.range(start).low, self.facts.range(end).high);
                (index.into(), Some(Interval { low, high: end.saturating_sub(1).max(low) }))
            }
            _ => return,
        };
        let follows = match *stmt {
            Stmt::Blocks { .. } => Some(self.now),
            Stmt::Compute { op: Opcode::Prim(Prim::IntAdd), args: [a, b, _], .. } => {
                self.facts[a].follows.or(self.facts[b].follows)
            }
            _ => None,
        };
        let register = self.register(reg);
        (register.range, register.follows) = if register.writes == 1 { (range, follows) } else { (None, None) };
    }

    /// Once in each direction settles the chains of moves that loops and branches make.
    fn spread_kinds(&mut self) {
        let copies = std::mem::take(&mut self.copies);
        for &(a, b) in copies.iter().chain(copies.iter().rev()) {
            let is_real = |reg: Reg| self.facts[reg].kind == RegKind::Real && self.facts[reg].constant.is_none();
            let is_real = is_real(a) || is_real(b);
            [a, b].into_iter().for_each(|reg| self.prefer_real(reg, is_real));
        }
    }

    fn find_formulas(&mut self) {
        for reg in std::mem::take(&mut self.computed) {
            let Some((op, [a, b, _])) = self.facts[reg].definition.filter(|_| !self.in_memory.contains(&reg)) else {
                continue;
            };
            let is_bits = |reg: Reg| self.facts[reg].form == RegForm::Bits;
            let is_ramp_and_scalar = |ramp, scalar: Reg| self.facts.ramp(ramp).is_some() && !scalar.is_lanes();
            self.register(reg).form = match op {
                Opcode::Move | Opcode::Iota if !a.is_lanes() => RegForm::Formula,
                Opcode::Prim(Prim::IntCompare(_)) if is_ramp_and_scalar(a, b) || is_ramp_and_scalar(b, a) => {
                    RegForm::Bits
                }
                Opcode::Prim(Prim::And | Prim::Or | Prim::Not) if is_bits(a) && is_bits(b) => RegForm::Bits,
                _ => RegForm::Stored,
            };
        }
    }

    fn find_views(&mut self) {
        for (reg, memory) in std::mem::take(&mut self.loads) {
            let (first, last) = self.facts.life(reg);
            let changes = self.changes.get(&memory).map_or(&[][..], Vec::as_slice);
            let is_stable = changes.get(changes.partition_point(|&at| at < first)).is_none_or(|&at| at > last);
            let is_aligned_enough = self.facts[memory.into()].is_private || !self.aligned.contains(&reg);
            if self.facts[reg].writes == 1 && is_stable && is_aligned_enough {
                self.register(reg).form = RegForm::View(memory);
            }
        }
    }
}
