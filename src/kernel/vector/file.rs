//! The register file of a running kernel, and the instructions that move lanes through it.

#![allow(unsafe_code)]
#![expect(unsafe_op_in_unsafe_fn, reason = "the methods hand their one contract on to each other")]

use super::lanes::{self, ALL, Block, Operand};
use super::{Access, Slot, Term};
use crate::kernel::simd::{Octet, live_lanes};
use crate::kernel::{Frame, LANES, Opcode, Stack};
use crate::math::Lanes;
use crate::term::Prim;
use std::marker::PhantomData;

const OCTETS: usize = LANES / 8;

/// The registers of a running kernel.
///
/// No method checks a register's number, so each is unsafe, with one contract: its registers, slots, terms and accesses
/// are those of one instruction of the bytecode that the frame is running. [`Bytecode::validate`](super::Bytecode) has
/// then seen that each is within the frame. An address in a register is an argument (see [`Self::new`]) or lies in the
/// frame, and indices into arrays are checked against their lengths here.
#[derive(Clone, Copy)]
pub struct Registers<O> {
    scalars: *mut u64,
    lanes: *mut Block,
    isa: PhantomData<O>,
}

impl<O: Octet> Registers<O> {
    /// # Safety
    /// As for [`Bytecode::run`](super::Bytecode::run), on a processor that has the features of `O`.
    pub unsafe fn new(frame: &mut Frame) -> Self {
        Self { scalars: frame.scalars.as_mut_ptr(), lanes: frame.lanes.as_mut_ptr().cast(), isa: PhantomData }
    }

    #[inline(always)]
    pub unsafe fn get(self, reg: u32) -> u64 {
        // SAFETY: see the type.
        unsafe { *self.scalars.add(reg as usize) }
    }

    #[inline(always)]
    pub unsafe fn set(self, reg: u32, word: u64) {
        // SAFETY: see the type.
        unsafe { *self.scalars.add(reg as usize) = word }
    }

    #[inline(always)]
    pub unsafe fn apply(self, prim: Prim, dst: u32, a: u32, b: u32) {
        self.set(dst, prim.apply([self.get(a), self.get(b), 0]));
    }

    #[inline(always)]
    pub unsafe fn block<'r>(self, reg: u32) -> &'r Block {
        // SAFETY: see the type. No caller holds it across a write to the same register.
        unsafe { &*self.lanes.add(reg as usize) }
    }

    #[inline(always)]
    pub unsafe fn block_mut<'r>(self, reg: u32) -> &'r mut Block {
        // SAFETY: see the type. No caller holds another reference to the same register.
        unsafe { &mut *self.lanes.add(reg as usize) }
    }

    #[inline(always)]
    pub unsafe fn operand<'r>(self, slot: Slot) -> Operand<'r> {
        if slot.is_lanes() { Operand::Varying(self.block(slot.number())) } else { Operand::Uniform(self.get(slot.0)) }
    }

    #[inline(always)]
    pub unsafe fn stack<'r>(self, reg: u32) -> &'r mut Stack {
        // SAFETY: see the type.
        unsafe { &mut *(self.get(reg) as *mut Stack) }
    }

    /// Word `index` of an array of `len` words, if it has one.
    #[inline(always)]
    pub unsafe fn word(self, array: u32, len: u64, index: u64) -> Option<*mut u64> {
        (index < len).then(|| (self.get(array) as *mut u64).wrapping_add(index as usize))
    }

    /// The words of all the lanes, where they lie side by side within the array.
    #[inline(always)]
    unsafe fn run_of(self, access: &Access) -> Option<*mut Block> {
        if access.index.is_lanes() || access.stride != i64::from(!access.private) {
            return None;
        }
        let (first, len) = (self.get(access.index.0).wrapping_add(access.offset as u64), access.len as u64);
        match access.private {
            true => (first < len).then(|| (self.get(access.array) as *mut Block).wrapping_add(first as usize)),
            false => self.word(access.array, len.saturating_sub(LANES as u64 - 1), first).map(<*mut u64>::cast),
        }
    }

    /// Where lane 0 would be, if the lanes lie side by side in a shared array, and the live lanes that are within it.
    #[inline(always)]
    unsafe fn clipped_run(self, access: &Access, mask: u64) -> Option<(*mut u64, u64)> {
        if access.index.is_lanes() || access.stride != 1 || access.private {
            return None;
        }
        let first = self.first(access);
        let within = lanes::pack(|lane| (first.wrapping_add(lane as u64) < access.len as u64).into());
        Some(((self.get(access.array) as *mut u64).wrapping_add(first as usize), mask & within))
    }

    /// Visits the live lanes whose elements are within the array.
    #[inline(always)]
    pub unsafe fn scatter(self, access: &Access, mask: u64, mut visit: impl FnMut(usize, *mut u64)) {
        let (base, len) = (self.get(access.array) as *mut u64, access.len as u64);
        let (element_step, lane_step) = if access.private { (LANES, 1) } else { (1, 0) };
        let mut strided = [0; LANES];
        let indices = match self.operand(access.index) {
            Operand::Varying(indices) => indices,
            Operand::Uniform(first) => {
                lanes::iota(&mut strided, first, access.stride as u64);
                &strided
            }
        };
        for lane in live_lanes(mask) {
            let index = indices[lane].wrapping_add(access.offset as u64);
            if index < len {
                visit(lane, base.wrapping_add(index as usize * element_step + lane * lane_step));
            }
        }
    }

    /// Where octet `k` of a lane register is.
    #[inline(always)]
    fn octet(self, reg: u32, k: usize) -> *mut u64 {
        self.lanes.wrapping_add(reg as usize).cast::<u64>().wrapping_add(8 * k)
    }

    /// # Safety
    /// Both lead to blocks.
    #[inline(always)]
    unsafe fn copy(dst: *mut u64, src: *const u64) {
        for k in 0..OCTETS {
            // SAFETY: the caller's.
            unsafe { O::load(src.add(8 * k)).store(dst.add(8 * k)) };
        }
    }

    #[inline(always)]
    pub unsafe fn push(self, stack: u32, value: Slot) -> Option<()> {
        // SAFETY: the stack gives room for as many words as it is asked for.
        unsafe {
            match value.is_lanes() {
                true => Self::copy(self.stack(stack).push(LANES)?, self.octet(value.number(), 0)),
                false => *self.stack(stack).push(1)? = self.get(value.0),
            }
        }
        Some(())
    }

    #[inline(always)]
    pub unsafe fn pop(self, dst: Slot, stack: u32) {
        // SAFETY: the stack gives as many words as it is asked for.
        unsafe {
            match dst.is_lanes() {
                true => Self::copy(self.octet(dst.number(), 0), self.stack(stack).pop(LANES)),
                false => self.set(dst.0, *self.stack(stack).pop(1)),
            }
        }
    }

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the indices are those of registers, once unrolled")]
    pub unsafe fn chain(self, dst: u32, start: Slot, terms: &[Term]) {
        for first in (0..OCTETS / O::IN_REGISTERS).map(|part| part * O::IN_REGISTERS) {
            // SAFETY: see the type.
            unsafe {
                let mut sums = [O::splat(0); OCTETS];
                macro_rules! each {
                    (|$sum:pat_param, $octet:pat_param| $next:expr) => {
                        for k in 0..O::IN_REGISTERS {
                            let ($sum, $octet) = (sums[k], first + k);
                            sums[k] = $next;
                        }
                    };
                }
                if start.is_lanes() {
                    each!(|_, k| O::load(self.octet(start.number(), k)));
                } else {
                    each!(|_, _| O::splat(self.get(start.0)));
                }
                for &Term { a, b, sign } in terms {
                    let load = |slot: Slot, k| O::load(self.octet(slot.number(), k));
                    if b.is_lanes() && sign == 0 {
                        each!(|sum, k| load(a, k).mul_add(load(b, k), sum));
                    } else if b.is_lanes() {
                        each!(|sum, k| load(a, k).sub_mul(load(b, k), sum));
                    } else if a.is_lanes() {
                        each!(|sum, k| load(a, k).mul_add(O::splat(self.get(b.0) ^ sign), sum));
                    } else {
                        each!(|sum, _| O::splat(self.get(a.0)).mul_add(O::splat(self.get(b.0) ^ sign), sum));
                    }
                }
                for k in 0..O::IN_REGISTERS {
                    sums[k].store(self.octet(dst, first + k));
                }
            }
        }
    }

    /// The sum of products over a full block.
    #[inline(always)]
    pub unsafe fn dot(self, value: u32, factor: Slot) -> u64 {
        // SAFETY: see the type.
        unsafe {
            let mut sum = O::splat(0);
            if factor.is_lanes() {
                for k in 0..OCTETS {
                    sum = O::load(self.octet(value, k)).mul_add(O::load(self.octet(factor.number(), k)), sum);
                }
            } else {
                for k in 0..OCTETS {
                    sum = O::load(self.octet(value, k)).mul_add(O::splat(self.get(factor.0)), sum);
                }
            }
            sum.total().to_bits()
        }
    }

    /// Adds a real to a shared array at a uniform index.
    #[inline(always)]
    pub unsafe fn add_into(self, access: &Access, term: u64) {
        if let Some(word) = self.word(access.array, access.len as u64, self.first(access)) {
            // SAFETY: see the type.
            unsafe { *word = Prim::Add.apply([*word, term, 0]) };
        }
    }

    /// Loads lanes that lie side by side, or gives false. Lanes outside the mask may belong to another thread, so
    /// only live ones touch a shared array.
    #[inline(always)]
    pub unsafe fn load_run(self, dst: u32, access: &Access, mask: u64) -> bool {
        let Some(run) = self.run_of(access).filter(|_| mask == ALL || access.private) else { return false };
        // SAFETY: see the type.
        unsafe { Self::copy(self.octet(dst, 0), run.cast()) };
        true
    }

    #[inline(always)]
    pub unsafe fn gather(self, dst: u32, access: &Access, mask: u64) {
        let dst = self.block_mut(dst);
        // SAFETY: see the type.
        unsafe {
            if mask == ALL && !access.private && self.is_within(access) {
                let mut word = (self.get(access.array) as *const u64).add(self.first(access) as usize);
                for lane in dst {
                    (*lane, word) = (*word, word.wrapping_offset(access.stride as isize));
                }
            } else if let Some((run, live)) = self.clipped_run(access, mask) {
                for (k, octet) in dst.as_chunks_mut::<8>().0.iter_mut().enumerate() {
                    O::load_some(run.wrapping_add(8 * k), (live >> (8 * k)) as u8).store(octet.as_mut_ptr());
                }
            } else {
                dst.fill(0);
                self.scatter(access, mask, |lane, word| dst[lane] = *word);
            }
        }
    }

    #[inline(always)]
    unsafe fn first(self, access: &Access) -> u64 {
        self.get(access.index.0).wrapping_add(access.offset as u64)
    }

    /// Whether the access is strided, with every lane in range.
    #[inline(always)]
    unsafe fn is_within(self, access: &Access) -> bool {
        let last = || i128::from(self.first(access)) + i128::from(access.stride) * (LANES as i128 - 1);
        !access.index.is_lanes() && self.first(access) < access.len as u64 && (0..access.len as i128).contains(&last())
    }

    #[inline(always)]
    pub unsafe fn store(self, value: u32, access: &Access, mask: u64, combine: impl Fn(u64, u64) -> u64) {
        let value = self.block(value);
        // SAFETY: see the type.
        unsafe {
            match self.run_of(access) {
                Some(run) if mask == ALL || access.private => {
                    lanes::merge(&mut *run, Operand::Varying(value), mask, combine)
                }
                _ => match self.clipped_run(access, mask) {
                    Some((run, live)) => {
                        for (k, new) in value.as_chunks::<8>().0.iter().enumerate() {
                            let (words, live, mut old) = (run.wrapping_add(8 * k), (live >> (8 * k)) as u8, [0; 8]);
                            O::load_some(words, live).store(old.as_mut_ptr());
                            let combined: [u64; 8] = std::array::from_fn(|lane| combine(old[lane], new[lane]));
                            O::load(combined.as_ptr()).store_some(words, live);
                        }
                    }
                    None => self.scatter(access, mask, |lane, word| *word = combine(*word, value[lane])),
                },
            }
        }
    }

    #[inline(always)]
    pub unsafe fn compute(self, op: Opcode, dst: u32, [a, b, c]: [Slot; 3], mask: u64) {
        let reals = |slot: u32| self.octet(slot, 0).cast::<Lanes>();
        match op {
            // SAFETY: see the type. Lowering gives these operands with lanes, and a destination of their own.
            Opcode::Prim(Prim::Unary(f)) => unsafe { f.lanes()(&mut *reals(dst), &*reals(a.number()), mask) },
            // SAFETY: likewise.
            Opcode::Prim(Prim::Binary(f)) => unsafe {
                f.lanes()(&mut *reals(dst), &*reals(a.number()), &*reals(b.number()), mask)
            },
            _ => {
                // A local result tells the compiler that it overlaps no operand, and stays in registers.
                let mut result = [0; LANES];
                lanes::compute(op, &mut result, [self.operand(a), self.operand(b), self.operand(c)]);
                // SAFETY: see the type.
                unsafe { Self::copy(self.octet(dst, 0), result.as_ptr()) };
            }
        }
    }
}
