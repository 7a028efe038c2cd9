//! Runs bytecode.

#![allow(unsafe_code)]

use super::lanes::{self, ALL, Block, Operand, is_live, mul_add, negate};
use super::{Access, Bytecode, Instr, Slot};
use crate::kernel::{Fault, Frame, Host, LANES, Opcode, Stack};
use crate::math::Lanes;
use crate::term::Prim;
use std::sync::atomic::Ordering::Relaxed;

impl Bytecode {
    /// Runs on the arguments in `frame.words`, and leaves the results there.
    ///
    /// # Safety
    /// The frame was made for this kernel. Each address among the arguments leads to an array of the length that the
    /// kernel states, or to a stack; meanwhile nothing else touches what it writes, or writes what it reads.
    pub unsafe fn run(&self, frame: &mut Frame, host: &mut dyn Host) -> Result<(), Fault> {
        if frame.scalars.len() != self.scalars.len() {
            frame.scalars.clone_from(&self.scalars);
            frame.lanes.resize(self.lanes, Lanes([0.0; LANES]));
        }
        self.params.iter().zip(&frame.words).for_each(|(&param, &word)| frame.scalars[param as usize] = word);
        // SAFETY: the caller's, and each variant runs only on a processor that has its features.
        unsafe {
            #[cfg(target_arch = "x86_64")]
            match (
                is_x86_feature_detected!("avx512dq"),
                is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"),
            ) {
                (true, true) => self.execute_avx512(frame, host)?,
                (false, true) => self.execute_avx2(frame, host)?,
                _ => self.execute_baseline(frame, host)?,
            }
            #[cfg(not(target_arch = "x86_64"))]
            self.execute_baseline(frame, host)?;
        }
        frame.words.clear();
        frame.words.extend(self.results.iter().map(|&result| frame.scalars[result as usize]));
        Ok(())
    }
}

/// Defines the interpreter for one set of processor features. Lane instructions have a function of their own, whose
/// arguments tell the compiler that the destination overlaps no operand, and which keeps the scalar loop small.
macro_rules! interpreter {
    ($(#[$features:meta])* $name:ident) => {
        impl Bytecode {
            $(#[$features])*
            unsafe fn $name(&self, frame: &mut Frame, host: &mut dyn Host) -> Result<(), Fault> {
                $(#[$features])*
                #[inline(never)]
                fn compute(op: Opcode, dst: &mut Block, args: &[Operand; 3]) {
                    lanes::compute(op, dst, *args);
                }
                // SAFETY: as for `run`.
                unsafe { self.execute(frame, host, |op, dst, args| compute(op, dst, args)) }
            }
        }
    };
}

interpreter!(execute_baseline);
#[cfg(target_arch = "x86_64")]
interpreter!(
    #[target_feature(enable = "avx2,fma,popcnt")]
    execute_avx2
);
#[cfg(target_arch = "x86_64")]
interpreter!(
    #[target_feature(enable = "avx512f,avx512dq,avx2,fma,popcnt")]
    execute_avx512
);

/// The registers of a running kernel.
///
/// Its methods are sound because the assembler numbers registers below the frame's counts, and because an address in
/// a register is an argument (see [`Bytecode::run`]) or lies in the frame. Indices are checked against lengths here.
#[derive(Clone, Copy)]
struct Registers {
    scalars: *mut u64,
    lanes: *mut Block,
}

impl Registers {
    #[inline(always)]
    fn get(self, reg: u32) -> u64 {
        // SAFETY: see the type.
        unsafe { *self.scalars.add(reg as usize) }
    }

    #[inline(always)]
    fn set(self, reg: u32, word: u64) {
        // SAFETY: see the type.
        unsafe { *self.scalars.add(reg as usize) = word }
    }

    #[inline(always)]
    fn apply(self, prim: Prim, dst: u32, a: u32, b: u32) {
        self.set(dst, prim.apply([self.get(a), self.get(b), 0]));
    }

    #[inline(always)]
    fn block<'r>(self, reg: u32) -> &'r Block {
        // SAFETY: see the type. No caller holds it across a write to the same register.
        unsafe { &*self.lanes.add(reg as usize) }
    }

    #[inline(always)]
    fn block_mut<'r>(self, reg: u32) -> &'r mut Block {
        // SAFETY: see the type. No caller holds another reference to the same register.
        unsafe { &mut *self.lanes.add(reg as usize) }
    }

    #[inline(always)]
    fn operand<'r>(self, slot: Slot) -> Operand<'r> {
        if slot.is_lanes() { Operand::Varying(self.block(slot.number())) } else { Operand::Uniform(self.get(slot.0)) }
    }

    #[inline(always)]
    fn stack<'r>(self, reg: u32) -> &'r mut Stack {
        // SAFETY: see the type.
        unsafe { &mut *(self.get(reg) as *mut Stack) }
    }

    /// Word `index` of an array of `len` words, if it has one.
    #[inline(always)]
    fn word(self, array: u32, len: u64, index: u64) -> Option<*mut u64> {
        (index < len).then(|| (self.get(array) as *mut u64).wrapping_add(index as usize))
    }

    /// The words of all the lanes, where they lie side by side within the array.
    #[inline(always)]
    fn run_of(self, access: &Access) -> Option<*mut Block> {
        if access.index.is_lanes() || access.stride != i64::from(!access.private) {
            return None;
        }
        let (first, len) = (self.get(access.index.0).wrapping_add(access.offset as u64), access.len as u64);
        match access.private {
            true => (first < len).then(|| (self.get(access.array) as *mut Block).wrapping_add(first as usize)),
            false => self.word(access.array, len.saturating_sub(LANES as u64 - 1), first).map(<*mut u64>::cast),
        }
    }

    /// Visits the lanes whose elements are within the array.
    #[inline(always)]
    fn scatter(self, access: &Access, mut visit: impl FnMut(usize, *mut u64)) {
        let (base, len) = (self.get(access.array) as *mut u64, access.len as u64);
        let mut each = |lane: usize, index: u64| match index.wrapping_add(access.offset as u64) {
            index if index >= len => {}
            index if access.private => visit(lane, base.wrapping_add(index as usize * LANES + lane)),
            index => visit(lane, base.wrapping_add(index as usize)),
        };
        match self.operand(access.index) {
            Operand::Varying(indices) => (0..LANES).for_each(|lane| each(lane, indices[lane])),
            Operand::Uniform(first) => {
                (0..LANES)
                    .for_each(|lane| each(lane, first.wrapping_add((access.stride as u64).wrapping_mul(lane as u64))));
            }
        }
    }

    /// Lanes outside the mask may belong to another thread, so only live ones touch a shared array.
    #[inline(always)]
    fn load(self, dst: u32, access: &Access, mask: u64) {
        let dst = self.block_mut(dst);
        // SAFETY: see the type.
        unsafe {
            match self.run_of(access) {
                Some(run) if mask == ALL || access.private => copy(dst, run.cast()),
                _ if mask == ALL && !access.private && self.is_within(access) => {
                    let mut word = (self.get(access.array) as *const u64).add(self.first(access) as usize);
                    for lane in dst {
                        (*lane, word) = (*word, word.wrapping_offset(access.stride as isize));
                    }
                }
                _ => {
                    dst.fill(0);
                    self.scatter(access, |lane, word| dst[lane] = if is_live(mask, lane) { *word } else { 0 });
                }
            }
        }
    }

    #[inline(always)]
    fn first(self, access: &Access) -> u64 {
        self.get(access.index.0).wrapping_add(access.offset as u64)
    }

    /// Whether the access is strided, with every lane in range.
    #[inline(always)]
    fn is_within(self, access: &Access) -> bool {
        let last = || i128::from(self.first(access)) + i128::from(access.stride) * (LANES as i128 - 1);
        !access.index.is_lanes() && self.first(access) < access.len as u64 && (0..access.len as i128).contains(&last())
    }

    #[inline(always)]
    fn store(self, value: u32, access: &Access, mask: u64, combine: impl Fn(u64, u64) -> u64) {
        let value = self.block(value);
        // SAFETY: see the type.
        unsafe {
            match self.run_of(access) {
                Some(run) if mask == ALL || access.private => {
                    lanes::merge(&mut *run, Operand::Varying(value), mask, combine)
                }
                _ => self.scatter(access, |lane, word| {
                    if is_live(mask, lane) {
                        *word = combine(*word, value[lane]);
                    }
                }),
            }
        }
    }

    #[inline(always)]
    fn compute(self, op: Opcode, dst: u32, args: [Slot; 3], compute: &impl Fn(Opcode, &mut Block, &[Operand; 3])) {
        let as_reals = |reg: u32| self.lanes.wrapping_add(reg as usize).cast::<Lanes>();
        let is_dst = |slot: Slot| slot.0 == dst | Slot::LANES;
        match (op, args.map(is_dst)) {
            // SAFETY: see the type. Lowering gives these operands with lanes, and a destination of their own.
            (Opcode::Prim(Prim::Unary(f)), _) => unsafe {
                f.lanes()(&mut *as_reals(dst), &*as_reals(args[0].number()))
            },
            // SAFETY: likewise.
            (Opcode::Prim(Prim::Binary(f)), _) => unsafe {
                f.lanes()(&mut *as_reals(dst), &*as_reals(args[0].number()), &*as_reals(args[1].number()));
            },
            (_, [false, false, false]) => compute(op, self.block_mut(dst), &args.map(|arg| self.operand(arg))),
            (Opcode::MulAdd, [false, false, true]) => {
                lanes::add_products(self.block_mut(dst), self.operand(args[0]), self.operand(args[1]));
            }
            (Opcode::Prim(Prim::Add), [true, false, _]) => {
                lanes::merge(self.block_mut(dst), self.operand(args[1]), ALL, add)
            }
            _ => {
                let mut result = [0; LANES];
                compute(op, &mut result, &args.map(|arg| self.operand(arg)));
                *self.block_mut(dst) = result;
            }
        }
    }
}

#[inline(always)]
fn add(a: u64, b: u64) -> u64 {
    Prim::Add.apply([a, b, 0])
}

/// Copies a block in vector registers: a call of `memcpy` takes longer than this.
///
/// # Safety
/// `src` leads to a block that does not overlap `dst`.
#[inline(always)]
unsafe fn copy(dst: &mut Block, src: *const u64) {
    for (k, quad) in dst.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        // SAFETY: the caller's.
        *quad = unsafe { src.cast::<[u64; 4]>().add(k).read() };
        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
    }
}

impl Bytecode {
    /// # Safety
    /// As for [`Self::run`], with the frame's registers in place.
    #[inline(always)]
    unsafe fn execute(
        &self,
        frame: &mut Frame,
        host: &mut dyn Host,
        compute: impl Fn(Opcode, &mut Block, &[Operand; 3]),
    ) -> Result<(), Fault> {
        let r = Registers { scalars: frame.scalars.as_mut_ptr(), lanes: frame.lanes.as_mut_ptr().cast() };
        let (arrays, stacks) = (frame.arrays.as_mut_ptr().cast::<u64>(), frame.stacks.as_mut_ptr());
        let cancel = std::ptr::from_ref(host.cancel());
        // SAFETY: the flag outlives the host, which outlives this call.
        let go_on = || if unsafe { (*cancel).load(Relaxed) } { Err(Fault::Cancelled) } else { Ok(()) };
        let at = |position: u32| self.code.as_ptr().wrapping_add(position as usize);
        let (mut next, mut mask) = (at(0), ALL);
        loop {
            // SAFETY: jumps stay within the code, whose last instruction returns.
            let instr = unsafe { &*next };
            next = next.wrapping_add(1);
            match *instr {
                Instr::Move(dst, a) => r.set(dst, r.get(a)),
                Instr::Add(dst, a, b) => r.apply(Prim::Add, dst, a, b),
                Instr::Sub(dst, a, b) => r.apply(Prim::Sub, dst, a, b),
                Instr::Mul(dst, a, b) => r.apply(Prim::Mul, dst, a, b),
                Instr::Div(dst, a, b) => r.apply(Prim::Div, dst, a, b),
                Instr::MulAdd(dst, a, b, c) => r.set(dst, mul_add(r.get(a), r.get(b), r.get(c))),
                Instr::MulSub(dst, a, b, c) => r.set(dst, mul_add(r.get(a), r.get(b), negate(r.get(c)))),
                Instr::SubMul(dst, a, b, c) => r.set(dst, mul_add(negate(r.get(a)), r.get(b), r.get(c))),
                Instr::IntAdd(dst, a, b) => r.apply(Prim::IntAdd, dst, a, b),
                Instr::IntMul(dst, a, b) => r.apply(Prim::IntMul, dst, a, b),
                Instr::Scalar(prim, dst, [a, b, c]) => r.set(dst, prim.apply([r.get(a), r.get(b), r.get(c)])),
                Instr::Load { dst, array, len, index, offset } => {
                    let word = r.word(array, r.get(len), r.get(index).wrapping_add(offset as u64));
                    // SAFETY: see `Registers`.
                    r.set(dst, word.map_or(0, |word| unsafe { *word }));
                }
                Instr::Store { add: combine, value, array, len, index, offset } => {
                    let word = r.word(array, r.get(len), r.get(index).wrapping_add(offset as u64));
                    // SAFETY: see `Registers`.
                    if let Some(word) = word.map(|word| unsafe { &mut *word }) {
                        *word = match combine {
                            None => r.get(value),
                            Some(Prim::Add) => add(*word, r.get(value)),
                            Some(_) => word.wrapping_add(r.get(value)),
                        };
                    }
                }
                Instr::Lanes(op, dst, args) => r.compute(op, dst, args, &compute),
                Instr::Blend(dst, src) => lanes::merge(r.block_mut(dst), r.operand(src), mask, |_, new| new),
                Instr::Reduce { prim, dst, unit, value } => {
                    r.set(dst, lanes::reduce(prim, r.get(unit), r.block(value), mask))
                }
                Instr::Dot { dst, value, factor } => r.set(dst, lanes::dot(r.block(value), r.operand(factor), mask)),
                Instr::LoadLanes { dst, access } => r.load(dst, &self.accesses[access as usize], mask),
                Instr::StoreLanes { add: combine, value, access } => {
                    let access = &self.accesses[access as usize];
                    match combine {
                        None => r.store(value, access, mask, |_, new| new),
                        Some(Prim::Add) => r.store(value, access, mask, add),
                        Some(_) => r.store(value, access, mask, u64::wrapping_add),
                    }
                }
                Instr::Check { check, a, b } => {
                    let (check, span) = self.checks[check as usize];
                    let operands = [r.operand(a), r.operand(b)];
                    let failed = match operands {
                        [Operand::Uniform(a), Operand::Uniform(b)] => (!check.holds(a, b)).into(),
                        [a, b] => lanes::failures(check, a, b) & mask,
                    };
                    if failed != 0 {
                        let operands = operands.map(|operand| operand.lane(failed.trailing_zeros() as usize));
                        return Err(Fault::Check { check, operands, span });
                    }
                }
                // SAFETY: the stack gives room for as many words as it was asked for.
                Instr::Push { stack, value } => unsafe {
                    match r.operand(value) {
                        Operand::Uniform(word) => *r.stack(stack).push(1).ok_or(Fault::Memory)? = word,
                        Operand::Varying(block) => {
                            copy(&mut *r.stack(stack).push(LANES).ok_or(Fault::Memory)?.cast(), block.as_ptr());
                        }
                    }
                },
                // SAFETY: likewise.
                Instr::Pop { dst, stack } => unsafe {
                    match dst.is_lanes() {
                        true => copy(r.block_mut(dst.number()), r.stack(stack).pop(LANES)),
                        false => r.set(dst.0, *r.stack(stack).pop(1)),
                    }
                },
                Instr::LocalArray { dst, offset } => r.set(dst, arrays.wrapping_add(r.get(offset) as usize) as u64),
                Instr::LocalStack { dst, slot } => {
                    r.set(dst, stacks.wrapping_add(slot as usize) as u64);
                    r.stack(dst).clear();
                }
                // SAFETY: the array has that many words.
                Instr::Zero { array, words } => unsafe {
                    (r.get(array) as *mut u64).write_bytes(0, r.get(words) as usize)
                },
                Instr::Count { counts, times } => {
                    let ([uniform, varying], times) =
                        (&self.counts[counts as usize], (r.get(times) as i64).max(0) as u64);
                    for role in 0..frame.flops.len() {
                        frame.flops[role] += (uniform[role] + varying[role] * u64::from(mask.count_ones())) * times;
                    }
                }
                Instr::Jump(to) => next = at(to),
                Instr::JumpUnless { condition, to } if r.get(condition) == 0 => next = at(to),
                Instr::Repeat { condition, to } if r.get(condition) != 0 => next = go_on().map(|()| at(to))?,
                Instr::JumpUnless { .. } | Instr::Repeat { .. } => {}
                Instr::Narrow { wanted, saved, condition, to } => {
                    r.set(saved, mask);
                    mask &= lanes::pack(|lane| r.block(condition)[lane]) ^ if wanted { 0 } else { ALL };
                    if mask == 0 {
                        next = at(to);
                    }
                }
                Instr::Widen { saved } => mask = r.get(saved),
                Instr::Enter { step, index, start, end, to } => {
                    let (start, end, stride) = (r.get(start), r.get(end), u64::from(step.unsigned_abs()));
                    let last = || end.wrapping_sub(start).wrapping_sub(1) & !(stride - 1);
                    r.set(index, if step > 0 { start } else { start.wrapping_add(last()) });
                    if start as i64 >= end as i64 {
                        next = at(to);
                    }
                }
                Instr::Next { step, index, start, end, to } => {
                    let now = r.get(index);
                    if if step > 0 { r.get(end).wrapping_sub(now) > step as u64 } else { now != r.get(start) } {
                        r.set(index, now.wrapping_add(step as u64));
                        next = go_on().map(|()| at(to))?;
                    }
                }
                Instr::Block { first, end } => {
                    mask = ALL >> (LANES as u64).saturating_sub(r.get(end).wrapping_sub(r.get(first)));
                }
                Instr::Product(product) => {
                    let (product, args) = &self.products[product as usize];
                    // SAFETY: see `Registers`.
                    unsafe { product.run(&args.map(|arg| r.get(arg)), mask) };
                }
                Instr::Fork(fork) => {
                    let (fork, args, results) = &self.forks[fork as usize];
                    frame.words.clear();
                    frame.words.extend(args.iter().map(|&arg| r.get(arg)));
                    host.fork(*fork, &mut frame.words)?;
                    results.iter().zip(&frame.words).for_each(|(&result, &word)| r.set(result, word));
                }
                Instr::Return => return Ok(()),
            }
        }
    }
}
