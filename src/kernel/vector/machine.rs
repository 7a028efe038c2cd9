//! Runs bytecode.

#![allow(unsafe_code)]
#![expect(unsafe_op_in_unsafe_fn, reason = "each instruction hands its own operands to `Registers`, as those ask")]

use super::file::Registers;
use super::lanes::{self, ALL, Operand, cured_mul, mul_add, mul_sub, sub_mul};
use super::{Bytecode, Instr};
use crate::kernel::simd::Octet;
use crate::kernel::{Fault, Frame, Host, LANES, Opcode, Watcher};
use crate::math::{Isa, Lanes};
use crate::term::{Check, Prim};
use std::sync::atomic::Ordering::Relaxed;

impl Bytecode {
    /// Runs on the arguments in `frame.words`, and leaves the results there.
    ///
    /// # Safety
    /// The frame was made for this kernel. Each address among the arguments leads to an array of the length that the
    /// kernel states, or to a stack; meanwhile nothing else touches what it writes, or writes what it reads.
    pub unsafe fn run(&self, frame: &mut Frame, host: &mut dyn Host) -> Result<(), Fault> {
        self.take_arguments(frame);
        // SAFETY: the caller's, and each variant runs only on a processor that has its features.
        unsafe {
            match Isa::detect() {
                #[cfg(target_arch = "x86_64")]
                Isa::Avx512 => self.execute_avx512(frame, host)?,
                #[cfg(target_arch = "x86_64")]
                Isa::Avx2 => self.execute_avx2(frame, host)?,
                Isa::Baseline => self.execute_baseline(frame, host)?,
            }
        }
        self.give_results(frame);
        Ok(())
    }

    /// The same bits as [`Self::run`], slowly, with every access to an array announced.
    ///
    /// # Safety
    /// As for [`Self::run`].
    pub unsafe fn run_watched(&self, frame: &mut Frame, host: &mut dyn Host, watcher: Watcher) -> Result<(), Fault> {
        self.take_arguments(frame);
        let blocks = frame.arrays.as_mut_ptr_range();
        let arrays = blocks.start.cast()..blocks.end.cast();
        // SAFETY: the caller's, and these octets need no feature.
        unsafe {
            let announce = |instr: &Instr, r, mask| self.announce(instr, r, mask, &arrays, watcher);
            self.execute(frame, host, announce, |instr, r, mask| self.rare_baseline(instr, r, mask))?;
        }
        self.give_results(frame);
        Ok(())
    }

    #[inline]
    fn take_arguments(&self, frame: &mut Frame) {
        if frame.scalars.len() != self.scalars.len() || frame.lanes.len() < self.lanes {
            frame.scalars.clone_from(&self.scalars);
            frame.lanes.resize(self.lanes, Lanes([0.0; LANES]));
        }
        self.params.iter().zip(&frame.words).for_each(|(&param, &word)| frame.scalars[param as usize] = word);
    }

    #[inline]
    fn give_results(&self, frame: &mut Frame) {
        frame.words.clear();
        frame.words.extend(self.results.iter().map(|&result| frame.scalars[result as usize]));
    }
}

/// Defines the interpreter for one set of processor features. The rarer instructions on lanes have a function of
/// their own, which keeps the main loop's state in registers.
macro_rules! interpreter {
    ($(#[$features:meta])* $name:ident, $rare:ident, $octet:ty) => {
        impl Bytecode {
            $(#[$features])*
            unsafe fn $name(&self, frame: &mut Frame, host: &mut dyn Host) -> Result<(), Fault> {
                // SAFETY: as for `run`.
                unsafe { self.execute(frame, host, |_, _, _| {}, |instr, r, mask| self.$rare(instr, r, mask)) }
            }

            $(#[$features])*
            #[inline(never)]
            unsafe fn $rare(&self, instr: &Instr, r: Registers<$octet>, mask: u64) -> u64 {
                self.rare(instr, r, mask)
            }
        }
    };
}

interpreter!(execute_baseline, rare_baseline, [f64; 8]);
#[cfg(target_arch = "x86_64")]
interpreter!(
    #[target_feature(enable = "avx2,fma,popcnt")]
    execute_avx2,
    rare_avx2,
    [std::arch::x86_64::__m256d; 2]
);
#[cfg(target_arch = "x86_64")]
interpreter!(
    #[target_feature(enable = "avx512f,avx512dq,avx2,fma,popcnt")]
    execute_avx512,
    rare_avx512,
    std::arch::x86_64::__m512d
);

impl Bytecode {
    /// # Safety
    /// As for [`Self::run`], with the frame's registers in place.
    #[inline(always)]
    unsafe fn execute<O: Octet>(
        &self,
        frame: &mut Frame,
        host: &mut dyn Host,
        before: impl Fn(&Instr, Registers<O>, u64),
        rare: impl Fn(&Instr, Registers<O>, u64) -> u64,
    ) -> Result<(), Fault> {
        // SAFETY: the caller's.
        let r = unsafe { Registers::<O>::new(frame) };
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
            before(instr, r, mask);
            match *instr {
                Instr::Move(dst, a) => r.set(dst, r.get(a)),
                Instr::Add(dst, a, b) => r.apply(Prim::Add, dst, a, b),
                Instr::Sub(dst, a, b) => r.apply(Prim::Sub, dst, a, b),
                Instr::Mul(dst, a, b) => r.apply(Prim::Mul, dst, a, b),
                Instr::Div(dst, a, b) => r.apply(Prim::Div, dst, a, b),
                Instr::MulAdd(dst, a, b, c) => r.set(dst, mul_add(r.get(a), r.get(b), r.get(c))),
                Instr::MulSub(dst, a, b, c) => r.set(dst, mul_sub(r.get(a), r.get(b), r.get(c))),
                Instr::SubMul(dst, a, b, c) => r.set(dst, sub_mul(r.get(a), r.get(b), r.get(c))),
                Instr::CuredMul(dst, a, b, c) => {
                    r.set(dst, cured_mul(&self.cures[r.get(c) as usize], r.get(a), r.get(b)))
                }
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
                            Some(Prim::Add) => Prim::Add.apply([*word, r.get(value), 0]),
                            Some(_) => word.wrapping_add(r.get(value)),
                        };
                    }
                }
                Instr::Chain { dst, start, first, end } => {
                    r.chain(dst, start, &self.terms[first as usize..end as usize])
                }
                Instr::Dot { dst, value, factor } if mask == ALL => r.set(dst, r.dot(value, factor)),
                Instr::DotInto { access, value, factor } => {
                    let sum = if mask == ALL { r.dot(value, factor) } else { rare(instr, r, mask) };
                    r.add_into(&self.accesses[access as usize], sum);
                }
                Instr::LoadLanes { dst, access } if r.load_run(dst, &self.accesses[access as usize], mask) => {}
                Instr::Dot { .. }
                | Instr::LoadLanes { .. }
                | Instr::Lanes(..)
                | Instr::Blend(..)
                | Instr::Reduce { .. }
                | Instr::StoreLanes { .. } => _ = rare(instr, r, mask),
                Instr::Check { check, a, b } => {
                    let (check, span) = self.checks[check as usize];
                    if let Check::Note { site, parts_left } = check {
                        let words = [a, b].map(|slot| r.operand(slot).lane(mask.trailing_zeros() as usize));
                        frame.notes.write(site, words, parts_left == 0);
                        continue;
                    }
                    let failed = match (r.operand(a), r.operand(b)) {
                        (Operand::Uniform(a), Operand::Uniform(b)) => (!check.holds(a, b)).into(),
                        _ => rare(instr, r, mask) & mask,
                    };
                    if failed != 0 {
                        let operands = [a, b].map(|slot| r.operand(slot).lane(failed.trailing_zeros() as usize));
                        host.fail(check, operands, span)?;
                    }
                }
                Instr::Push { stack, value } => r.push(stack, value).ok_or(Fault::Memory)?,
                Instr::Pop { dst, stack } => r.pop(dst, stack),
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
                    let (([uniform, varying], meter), times) =
                        (&self.counts[counts as usize], (r.get(times) as i64).max(0) as u64);
                    if let Some(meter) = meter {
                        meter.note(times, mask.count_ones());
                    }
                    for role in 0..frame.flops.len() {
                        frame.flops[role] += (uniform[role] + varying[role] * u64::from(mask.count_ones())) * times;
                    }
                }
                Instr::Jump(to) => next = at(to),
                Instr::JumpUnless { condition, to } if r.get(condition) == 0 => next = at(to),
                Instr::Repeat { condition, to } if r.get(condition) != 0 => next = go_on().map(|()| at(to))?,
                Instr::JumpUnless { .. } | Instr::Repeat { .. } => {}
                Instr::Narrow { wanted, saved, to, .. } => {
                    r.set(saved, mask);
                    mask &= rare(instr, r, mask) ^ if wanted { 0 } else { ALL };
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
                Instr::Routine(routine) => {
                    let (routine, args) = &self.routines[routine as usize];
                    // SAFETY: see `Registers`.
                    unsafe { routine.run(&args.map(|arg| r.get(arg)), mask) };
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

    /// Runs an instruction on lanes, or the part of one whose result the main loop needs.
    ///
    /// # Safety
    /// It is an instruction of this bytecode, which is running on these registers.
    #[inline(always)]
    unsafe fn rare<O: Octet>(&self, instr: &Instr, r: Registers<O>, mask: u64) -> u64 {
        match *instr {
            Instr::Lanes(Opcode::CuredMul, dst, [a, b, c]) => {
                let mut product = [0; LANES];
                lanes::cured_mul_lanes(
                    &self.cures[r.get(c.0) as usize],
                    &mut product,
                    r.operand(a),
                    r.operand(b),
                    mask,
                );
                *r.block_mut(dst) = product;
            }
            Instr::Lanes(op, dst, args) => r.compute(op, dst, args, mask),
            Instr::Blend(dst, src) => lanes::merge(r.block_mut(dst), r.operand(src), mask, |_, new| new),
            Instr::Reduce { prim, dst, unit, value } => {
                r.set(dst, lanes::reduce(prim, r.get(unit), r.block(value), mask))
            }
            Instr::Dot { dst, value, factor } => r.set(dst, lanes::dot(r.block(value), r.operand(factor), mask)),
            Instr::LoadLanes { dst, access } => r.gather(dst, &self.accesses[access as usize], mask),
            Instr::StoreLanes { add, value, access } => {
                let access = &self.accesses[access as usize];
                match add {
                    None => r.store(value, access, mask, |_, new| new),
                    Some(Prim::Add) => r.store(value, access, mask, |old, new| Prim::Add.apply([old, new, 0])),
                    Some(_) => r.store(value, access, mask, u64::wrapping_add),
                }
            }
            Instr::DotInto { value, factor, .. } => return lanes::dot(r.block(value), r.operand(factor), mask),
            Instr::Check { check, a, b } => {
                return lanes::failures(self.checks[check as usize].0, r.operand(a), r.operand(b));
            }
            Instr::Narrow { condition, .. } => return lanes::pack(|lane| r.block(condition)[lane]),
            _ => unreachable!("the main loop runs {instr:?}"),
        }
        0
    }
}
