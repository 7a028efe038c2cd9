//! What the code generator knows of a kernel: its statements in order, and the life, type and range of each register.

use crate::kernel::{Index, Kernel, LANES, Opcode, Place, Reg, Scalar, Stmt};
use crate::term::{self, Interval, Prim};
use hashbrown::HashMap;
use smallvec::{SmallVec, smallvec};

/// A statement and its position. Those within it lie after `at` and before `end`.
pub struct Node<'k> {
    pub stmt: &'k Stmt,
    pub at: usize,
    pub end: usize,
    pub bodies: [Vec<Node<'k>>; 2],
    /// A `Masked` whose condition the statement before it has just turned into bits.
    pub is_packed: bool,
    /// A bound on its time, in instructions.
    pub most_time: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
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
    pub kind: Kind,
    pub constant: Option<u64>,
    /// An array with a word for each lane.
    pub is_private: bool,
    /// A lane register that is read where it lies in this array or stack, and never copied.
    pub view_of: Option<Scalar>,
    range: Option<Interval>,
    is_held_by_loop: bool,
    /// The math routines take aligned blocks.
    is_math_operand: bool,
}

#[derive(Default)]
pub struct Facts {
    registers: Vec<Register>,
}

impl std::ops::Index<Reg> for Facts {
    type Output = Register;

    fn index(&self, reg: Reg) -> &Register {
        &self.registers[reg.number()]
    }
}

impl Facts {
    pub fn of(kernel: &Kernel) -> (Self, Vec<Node<'_>>) {
        let mut facts = Self { registers: vec![Register::default(); kernel.registers] };
        kernel.params.iter().for_each(|param| facts.registers[param.0 as usize].writes = 1);
        for &(reg, word) in &kernel.constants {
            let range = Some(Interval::point(word as i64));
            facts.registers[reg.0 as usize] = Register { constant: Some(word), range, ..Register::default() };
        }
        facts.count_writes(&kernel.body);
        let mut survey = Survey { facts, ..Survey::default() };
        let nodes = survey.body(&kernel.body);
        (survey.finish(), nodes)
    }

    fn count_writes(&mut self, body: &[Stmt]) {
        for stmt in body {
            written(stmt).into_iter().for_each(|reg| self.registers[reg.number()].writes += 1);
            stmt.bodies().into_iter().for_each(|inner| self.count_writes(inner));
        }
    }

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

    /// The most trips that a statement can make.
    pub fn most_trips(&self, stmt: &Stmt) -> f64 {
        let count = |start, end| (self.range(end).high as f64 - self.range(start).low as f64).max(0.0);
        match *stmt {
            Stmt::For { start, end, .. } => count(start, end),
            Stmt::Blocks { start, end, .. } => (count(start, end) / LANES as f64).ceil(),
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
pub fn signature(op: Opcode, any: Kind) -> ([Kind; 3], Kind) {
    use Kind::{Real, Truth, Word};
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
}

impl Survey {
    fn register(&mut self, reg: impl Into<Reg>) -> &mut Register {
        &mut self.facts.registers[reg.into().number()]
    }

    fn body<'k>(&mut self, body: &'k [Stmt]) -> Vec<Node<'k>> {
        let condition = |stmt: &Stmt| if let Stmt::Masked { condition, .. } = *stmt { Some(condition) } else { None };
        let mut packed = None;
        let mut node = |stmt| {
            let is_packed = packed.is_some() && packed == condition(stmt);
            packed = condition(stmt).filter(|&lanes| self.facts[Reg::Lanes(lanes)].writes == 1);
            self.node(stmt, is_packed)
        };
        body.iter().map(&mut node).collect()
    }

    fn node<'k>(&mut self, stmt: &'k Stmt, is_packed: bool) -> Node<'k> {
        self.now += 1;
        let (at, is_loop) = (self.now, matches!(stmt, Stmt::For { .. } | Stmt::While { .. } | Stmt::Blocks { .. }));
        self.loops.extend(is_loop.then(|| (at, Vec::new())));
        if !is_packed {
            stmt.for_each_reg(|reg| self.mention(reg));
        }
        changed(stmt).iter().for_each(|&memory| self.changes.entry(memory).or_default().push(at));
        self.note_kinds(stmt);
        self.note_range(stmt);
        let bodies = stmt.bodies().map(|inner| self.body(inner));
        self.now += 1;
        for reg in self.loops.pop_if(|_| is_loop).into_iter().flat_map(|(_, held)| held) {
            self.mention(reg);
            self.register(reg).is_held_by_loop = true;
        }
        let own_time = match stmt {
            Stmt::Fork { .. } => u64::MAX as f64,
            Stmt::Call { routine, .. } => routine.size() as f64,
            Stmt::Zero { words, .. } => (words / LANES) as f64,
            _ => 1.0,
        };
        let inner_time: f64 = bodies.iter().flatten().map(|node| node.most_time).sum();
        let most_time = (self.facts.most_trips(stmt) * (own_time + inner_time)).min(u64::MAX as f64);
        Node { stmt, at, end: self.now, bodies, is_packed, most_time }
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
                let (operands, result) = signature(op, Kind::Word);
                for (reg, kind) in args.into_iter().zip(operands).take(op.arity()).chain([(dst, result)]) {
                    self.register(reg).is_math_operand |= is_math(op);
                    self.prefer_real(reg, kind == Kind::Real);
                }
                match op {
                    Opcode::Move => self.copies.push((dst, args[0])),
                    Opcode::Prim(Prim::Select) => self.copies.extend([(dst, args[1]), (dst, args[2])]),
                    _ => {}
                }
            }
            Stmt::Reduce { prim, dst, factor, .. } => {
                self.prefer_real(dst.into(), prim.is_flop());
                self.prefer_real(factor.unwrap_or(dst.into()), prim.is_flop());
            }
            Stmt::Load { dst: reg, ref place } | Stmt::Store { value: reg, ref place, .. } => {
                let array = self.register(place.array);
                (array.kind, array.is_private) = (Kind::Array, place.private);
                self.prefer_real(reg, matches!(stmt, Stmt::Store { add: Some(Prim::Add), .. }));
                let is_whole_load = matches!(stmt, Stmt::Load { .. }) && contiguous(place).is_some();
                self.loads.extend(is_whole_load.then_some((reg, place.array)));
            }
            Stmt::Pop { dst, stack } => {
                self.register(stack).kind = Kind::Stack;
                self.loads.extend(dst.is_lanes().then_some((dst, stack)));
            }
            Stmt::Push { stack, .. } | Stmt::LocalStack { dst: stack, .. } => self.register(stack).kind = Kind::Stack,
            Stmt::Masked { condition, .. } => self.register(Reg::Lanes(condition)).is_condition = true,
            Stmt::Zero { array, .. } | Stmt::LocalArray { dst: array, .. } => self.register(array).kind = Kind::Array,
            _ => {}
        }
    }

    fn prefer_real(&mut self, reg: Reg, is_real: bool) {
        if is_real {
            self.register(reg).kind = Kind::Real;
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
        let register = self.register(reg);
        register.range = range.filter(|_| register.writes == 1);
    }

    fn finish(self) -> Facts {
        let Self { mut facts, changes, loads, copies, .. } = self;
        // Once in each direction settles the chains of moves that loops and branches make.
        for &(a, b) in copies.iter().chain(copies.iter().rev()) {
            let is_real = |reg: Reg| facts[reg].kind == Kind::Real && facts[reg].constant.is_none();
            if is_real(a) || is_real(b) {
                [a, b].into_iter().for_each(|reg| facts.registers[reg.number()].kind = Kind::Real);
            }
        }
        for (reg, memory) in loads {
            let ((first, last), changes) = (facts.life(reg), changes.get(&memory).map_or(&[][..], Vec::as_slice));
            let is_stable = changes.get(changes.partition_point(|&at| at < first)).is_none_or(|&at| at > last);
            // What may straddle cache lines is worth copying for a loop.
            let is_handy =
                facts[memory.into()].is_private || !(facts[reg].is_math_operand || facts[reg].is_held_by_loop);
            if facts[reg].writes == 1 && is_stable && is_handy {
                facts.registers[reg.number()].view_of = Some(memory);
            }
        }
        facts
    }
}
