//! Flattens a kernel to bytecode.

use super::chain::{Chainer, Link, Step};
use super::registers::allocate;
use super::{Access, Bytecode, Instr, Slot, Term};
use crate::kernel::{Index, Kernel, LANES, Opcode, Place, Reg, Scalar, Stmt};
use crate::term::Prim;
use hashbrown::HashMap;

impl Bytecode {
    pub fn new(kernel: &Kernel) -> Self {
        let chainer = Chainer::new(kernel);
        let allocation = allocate(kernel, &chainer);
        let places = |regs: &[Scalar]| regs.iter().map(|reg| allocation.places[reg.0 as usize]).collect();
        let mut out = Self {
            code: Vec::new(),
            params: places(&kernel.params),
            results: places(&kernel.results),
            scalars: vec![0; allocation.scalars],
            lanes: allocation.lanes,
            terms: Vec::new(),
            accesses: Vec::new(),
            checks: Vec::new(),
            cures: kernel.cures.clone(),
            counts: Vec::new(),
            routines: Vec::new(),
            forks: Vec::new(),
        };
        kernel.constants.iter().for_each(|&(reg, word)| out.scalars[allocation.places[reg.0 as usize] as usize] = word);
        let mut assembler = Assembler { out, chainer: &chainer, places: &allocation.places, constants: HashMap::new() };
        assembler.body(&kernel.body);
        assembler.out.code.push(Instr::Return);
        assembler.out.validate();
        assembler.out
    }
}

struct Assembler<'k> {
    out: Bytecode,
    chainer: &'k Chainer,
    places: &'k [u32],
    constants: HashMap<u64, u32>,
}

/// Appends to a table, and gives the position.
fn enter<T>(table: &mut Vec<T>, item: T) -> u32 {
    table.push(item);
    table.len() as u32 - 1
}

impl Assembler<'_> {
    fn place(&self, reg: impl Into<Reg>) -> u32 {
        self.places[reg.into().number()]
    }

    fn lanes(&self, number: u32) -> u32 {
        self.place(Reg::Lanes(number))
    }

    fn slot(&self, reg: Reg) -> Slot {
        Slot(self.place(reg) | if reg.is_lanes() { Slot::LANES } else { 0 })
    }

    fn constant(&mut self, word: u64) -> u32 {
        *self.constants.entry(word).or_insert_with(|| enter(&mut self.out.scalars, word))
    }

    fn here(&self) -> u32 {
        self.out.code.len() as u32
    }

    fn body(&mut self, body: &[Stmt]) {
        let mut steps = self.chainer.steps(body).into_iter().peekable();
        while let Some(step) = steps.next() {
            match (step, steps.peek()) {
                (Step::Chain(links), _) => self.chain(&links),
                (
                    Step::Stmt(&Stmt::Reduce { prim: Prim::Add, dst, value, factor, .. }),
                    Some(&Step::Stmt(&Stmt::Store { place, value: sum, add: Some(_) })),
                ) if sum == dst.into() && self.chainer.is_used_once(sum) => {
                    let (value, factor) = (self.lanes(value), self.factor(factor));
                    let access = self.access(place);
                    self.out.code.push(Instr::DotInto { access, value, factor });
                    steps.next();
                }
                (Step::Stmt(stmt), _) => self.stmt(stmt),
            }
        }
    }

    /// A factor that may be left out, and is then 1.
    fn factor(&mut self, factor: Option<Reg>) -> Slot {
        match factor {
            Some(reg) => self.slot(reg),
            None => Slot(self.constant(1f64.to_bits())),
        }
    }

    fn chain(&mut self, links: &[Link]) {
        let first = self.out.terms.len() as u32;
        for &Link { negated, factors: (a, b), .. } in links {
            let term = Term { a: self.slot(a), b: self.factor(b), sign: u64::from(negated) << 63 };
            self.out.terms.push(term);
        }
        let start = match links[0].addend {
            Some(addend) => self.slot(addend),
            None => Slot(self.constant((-0f64).to_bits())),
        };
        let (dst, end) = (self.lanes(links[links.len() - 1].dst), self.out.terms.len() as u32);
        self.out.code.push(Instr::Chain { dst, start, first, end });
    }

    /// Emits `jump` to just past what `skipped` emits.
    fn skip(&mut self, jump: impl FnOnce(u32) -> Instr, skipped: impl FnOnce(&mut Self)) {
        let at = enter(&mut self.out.code, Instr::Return);
        skipped(self);
        self.out.code[at as usize] = jump(self.here());
    }

    fn stmt(&mut self, stmt: &Stmt) {
        let instr = match *stmt {
            Stmt::Compute { op, dst: Reg::Lanes(dst), args } => {
                Instr::Lanes(op, self.lanes(dst), args.map(|a| self.slot(a)))
            }
            Stmt::Compute { op, dst, args } => scalar_instr(op, self.place(dst), args.map(|arg| self.place(arg))),
            Stmt::Blend { dst, src } => Instr::Blend(self.lanes(dst), self.slot(src)),
            Stmt::Reduce { prim: Prim::Add, dst, value, factor, .. } => {
                Instr::Dot { dst: self.place(dst), value: self.lanes(value), factor: self.factor(factor) }
            }
            Stmt::Reduce { prim, unit, dst, value, .. } => {
                Instr::Reduce { prim, dst: self.place(dst), unit: self.constant(unit), value: self.lanes(value) }
            }
            Stmt::Load { dst: Reg::Lanes(dst), place } => {
                Instr::LoadLanes { dst: self.lanes(dst), access: self.access(place) }
            }
            Stmt::Load { dst, place } => {
                let (Access { array, index, .. }, len) = (self.locate(place), self.constant(place.len as u64));
                Instr::Load { dst: self.place(dst), array, len, index: index.0, offset: place.offset }
            }
            Stmt::Store { place, value: Reg::Lanes(value), add } => {
                Instr::StoreLanes { add, value: self.lanes(value), access: self.access(place) }
            }
            Stmt::Store { place, value, add } => {
                let (Access { array, index, .. }, len) = (self.locate(place), self.constant(place.len as u64));
                Instr::Store { add, value: self.place(value), array, len, index: index.0, offset: place.offset }
            }
            Stmt::Check { check, a, b, span } => {
                Instr::Check { check: enter(&mut self.out.checks, (check, span)), a: self.slot(a), b: self.slot(b) }
            }
            Stmt::Push { stack, value } => Instr::Push { stack: self.place(stack), value: self.slot(value) },
            Stmt::Pop { dst, stack } => Instr::Pop { dst: self.slot(dst), stack: self.place(stack) },
            Stmt::LocalArray { dst, offset } => {
                Instr::LocalArray { dst: self.place(dst), offset: self.constant(offset as u64) }
            }
            Stmt::LocalStack { dst, slot } => Instr::LocalStack { dst: self.place(dst), slot: slot as u32 },
            Stmt::Zero { array, words } => Instr::Zero { array: self.place(array), words: self.constant(words as u64) },
            Stmt::Count { uniform, varying, times, ref meter } => Instr::Count {
                counts: enter(&mut self.out.counts, ([uniform, varying], meter.clone())),
                times: self.place(times),
            },
            Stmt::Call { ref routine, args } => {
                let args = args.map(|arg| self.place(arg));
                Instr::Routine(enter(&mut self.out.routines, (routine.clone(), args)))
            }
            Stmt::Fork { fork, ref args, ref results } => {
                let [args, results] = [args, results].map(|regs| regs.iter().map(|&reg| self.place(reg)).collect());
                Instr::Fork(enter(&mut self.out.forks, (fork, args, results)))
            }
            Stmt::If { condition, ref yes, ref no } => return self.branch(self.place(condition), yes, no),
            Stmt::Masked { condition, wanted, ref body } => {
                let (saved, condition) = (enter(&mut self.out.scalars, 0), self.lanes(condition));
                self.skip(|to| Instr::Narrow { wanted, saved, condition, to }, |this| this.body(body));
                Instr::Widen { saved }
            }
            Stmt::While { condition, ref body } => {
                let to = self.here() + 1;
                self.skip(Instr::Jump, |this| this.body(body));
                Instr::Repeat { condition: self.place(condition), to }
            }
            Stmt::For { index, start, end, reversed, ref body } => {
                return self.repeat([index, start, end], 1, reversed, body);
            }
            Stmt::Blocks { first, start, end, reversed, ref body } => {
                return self.repeat([first, start, end], LANES as i8, reversed, body);
            }
        };
        self.out.code.push(instr);
    }

    fn branch(&mut self, condition: u32, yes: &[Stmt], no: &[Stmt]) {
        let test = enter(&mut self.out.code, Instr::Return);
        self.body(yes);
        self.out.code[test as usize] = Instr::JumpUnless { condition, to: self.here() + 1 };
        self.skip(Instr::Jump, |this| this.body(no));
    }

    fn repeat(&mut self, regs: [Scalar; 3], stride: i8, reversed: bool, body: &[Stmt]) {
        let [index, start, end] = regs.map(|reg| self.place(reg));
        let (step, top) = (if reversed { -stride } else { stride }, self.here() + 1);
        self.skip(
            |to| Instr::Enter { step, index, start, end, to },
            |this| {
                this.out.code.extend((stride > 1).then_some(Instr::Block { first: index, end }));
                this.body(body);
                this.out.code.push(Instr::Next { step, index, start, end, to: top });
            },
        );
    }

    fn locate(&self, place: Place) -> Access {
        let (index, stride) = match place.index {
            Index::Uniform(index) => (index.into(), 0),
            Index::Strided { first, stride } => (first.into(), stride),
            Index::Varying(index) => (Reg::Lanes(index), 0),
        };
        let Place { array, len, private, offset, .. } = place;
        Access { array: self.place(array), len, private, index: self.slot(index), stride, offset: offset.into() }
    }

    fn access(&mut self, place: Place) -> u32 {
        let access = self.locate(place);
        enter(&mut self.out.accesses, access)
    }
}

fn scalar_instr(op: Opcode, dst: u32, [a, b, c]: [u32; 3]) -> Instr {
    match op {
        Opcode::Move | Opcode::Iota => Instr::Move(dst, a),
        Opcode::MulAdd => Instr::MulAdd(dst, a, b, c),
        Opcode::MulSub => Instr::MulSub(dst, a, b, c),
        Opcode::SubMul => Instr::SubMul(dst, a, b, c),
        Opcode::CuredMul => Instr::CuredMul(dst, a, b, c),
        Opcode::Prim(Prim::Add) => Instr::Add(dst, a, b),
        Opcode::Prim(Prim::Sub) => Instr::Sub(dst, a, b),
        Opcode::Prim(Prim::Mul) => Instr::Mul(dst, a, b),
        Opcode::Prim(Prim::Div) => Instr::Div(dst, a, b),
        Opcode::Prim(Prim::IntAdd) => Instr::IntAdd(dst, a, b),
        Opcode::Prim(Prim::IntMul) => Instr::IntMul(dst, a, b),
        Opcode::Prim(prim) => Instr::Scalar(prim, dst, [a, b, c]),
    }
}
