//! Loops over the lanes of a block, written so that the compiler vectorises them for whichever ISA inlines them.

use crate::kernel::simd::live_lanes;
use crate::kernel::{Cure, LANES, Opcode};
use crate::term::{Bitwise, Check, Comparison, Prim};

pub type Block = [u64; LANES];

/// The mask of a full block.
pub const ALL: u64 = u64::MAX;

const SIGN: u64 = 1 << 63;

/// An operand: a word for every lane, or one for all.
pub trait Source: Copy {
    fn at(self, lane: usize) -> u64;
}

impl Source for u64 {
    #[inline(always)]
    fn at(self, _: usize) -> u64 {
        self
    }
}

impl Source for &Block {
    #[inline(always)]
    fn at(self, lane: usize) -> u64 {
        self[lane]
    }
}

#[derive(Clone, Copy)]
pub enum Operand<'a> {
    Uniform(u64),
    Varying(&'a Block),
}

/// Runs `$body` with `$name` bound to each kind of operand in turn, so that each has a loop of its own.
macro_rules! specialise {
    ($name:ident => $body:expr) => {
        match $name {
            Operand::Uniform($name) => $body,
            Operand::Varying($name) => $body,
        }
    };
}

impl Operand<'_> {
    pub fn lane(self, lane: usize) -> u64 {
        let operand = self;
        specialise!(operand => operand.at(lane))
    }
}

#[inline(always)]
fn is_live(mask: u64, lane: usize) -> bool {
    mask >> lane & 1 != 0
}

#[inline(always)]
pub fn mul_add(a: u64, b: u64, c: u64) -> u64 {
    f64::from_bits(a).mul_add(f64::from_bits(b), f64::from_bits(c)).to_bits()
}

#[inline(always)]
pub fn mul_sub(a: u64, b: u64, c: u64) -> u64 {
    mul_add(a, b, c ^ SIGN)
}

#[inline(always)]
pub fn sub_mul(a: u64, b: u64, c: u64) -> u64 {
    mul_add(a ^ SIGN, b, c)
}

#[inline(always)]
fn select(condition: u64, yes: u64, no: u64) -> u64 {
    Prim::Select.apply([condition, yes, no])
}

/// Sets each lane from its number and its old value.
#[inline(always)]
pub fn update(dst: &mut Block, f: impl Fn(usize, u64) -> u64) {
    for (lane, word) in dst.iter_mut().enumerate() {
        *word = f(lane, *word);
    }
}

#[inline(always)]
pub fn iota(dst: &mut Block, mut next: u64, step: u64) {
    for word in dst {
        (*word, next) = (next, next.wrapping_add(step));
    }
}

/// Every opcode but the transcendental primitives, `Add` and `Sub`.
#[inline(always)]
pub fn compute(op: Opcode, dst: &mut Block, [a, b, c]: [Operand; 3]) {
    use Comparison::{Eq, Le, Lt, Ne};
    macro_rules! ternary {
        ($f:expr) => {
            specialise!(a => specialise!(b => specialise!(c => update(dst, #[inline(always)] |l, _| $f(a.at(l), b.at(l), c.at(l))))))
        };
    }
    macro_rules! prims {
        ($prim:expr; $($unary:ident)*; $($binary:ident $(($kind:path))?)*) => {
            match $prim {
                $(Prim::$unary => specialise!(a => update(dst, #[inline(always)] |l, _| Prim::$unary.apply([a.at(l), 0, 0]))),)*
                $(Prim::$binary $(($kind))? => specialise!(a => specialise!(b => {
                    update(dst, #[inline(always)] |l, _| Prim::$binary $(($kind))?.apply([a.at(l), b.at(l), 0]))
                })),)*
                Prim::Select => ternary!(select),
                prim => unreachable!("lowering leaves no {prim:?} here"),
            }
        };
    }
    match op {
        Opcode::Move => specialise!(a => update(dst, #[inline(always)] |l, _| a.at(l))),
        Opcode::Iota => iota(dst, a.lane(0), b.lane(0)),
        Opcode::MulAdd => ternary!(mul_add),
        Opcode::MulSub => ternary!(mul_sub),
        Opcode::SubMul => ternary!(sub_mul),
        Opcode::CuredMul => unreachable!("it needs its cure"),
        Opcode::Prim(prim) => prims!(prim; Sqrt Abs Sign Floor Ceil Not ToReal ToInt ToBits FromBits;
            Mul Div Min Max Guard IntAdd IntSub IntMul IntDiv IntMod IntMin IntMax And Or
            Compare(Eq) Compare(Ne) Compare(Lt) Compare(Le) IntCompare(Eq) IntCompare(Ne) IntCompare(Lt) IntCompare(Le)
            Bits(Bitwise::And) Bits(Bitwise::Or) Bits(Bitwise::Xor) Bits(Bitwise::Add) Bits(Bitwise::Sub)
            Bits(Bitwise::Mul) Bits(Bitwise::ShiftLeft) Bits(Bitwise::ShiftRight) Bits(Bitwise::ShiftRightLogical)),
    }
}

#[inline(always)]
pub fn cured_mul(cure: &Cure, a: u64, b: u64) -> u64 {
    let (a, b) = (f64::from_bits(a), f64::from_bits(b));
    if (a * b).is_nan() && cure.acts_on(a, b) { 0 } else { (a * b).to_bits() }
}

/// A plain product, and a second look at the live lanes where a zero has given a NaN.
#[inline(always)]
pub fn cured_mul_lanes(cure: &Cure, dst: &mut Block, a: Operand, b: Operand, mask: u64) {
    let real = f64::from_bits;
    specialise!(a => specialise!(b => {
        update(dst, #[inline(always)] |l, _| (real(a.at(l)) * real(b.at(l))).to_bits());
        if dst.iter().fold(false, |has_nan, &word| has_nan | real(word).is_nan()) {
            let has_zero = pack(#[inline(always)] |l| ((real(a.at(l)) == 0.0) | (real(b.at(l)) == 0.0)).into());
            live_lanes(mask & has_zero).for_each(|l| dst[l] = cured_mul(cure, a.at(l), b.at(l)));
        }
    }))
}

/// Writes `f(old, new)` to the live lanes.
#[inline(always)]
pub fn merge(dst: &mut Block, src: Operand, mask: u64, f: impl Fn(u64, u64) -> u64) {
    specialise!(src => match mask {
        ALL => update(dst, #[inline(always)] |l, old| f(old, src.at(l))),
        _ => update(dst, #[inline(always)] |l, old| if is_live(mask, l) { f(old, src.at(l)) } else { old }),
    })
}

/// The lanes that hold 1, of a block of 0s and 1s and garbage.
#[inline(always)]
pub fn pack(bools: impl Fn(usize) -> u64) -> u64 {
    let mut mask = 0;
    for lane in 0..LANES {
        mask |= (bools(lane) & 1) << lane;
    }
    mask
}

/// The lanes where a check fails.
#[inline(always)]
pub fn failures(check: Check, a: Operand, b: Operand) -> u64 {
    specialise!(a => specialise!(b => match check {
        Check::Index => pack(#[inline(always)] |l| (!Check::Index.holds(a.at(l), b.at(l))).into()),
        _ => pack(#[inline(always)] |l| (!check.holds(a.at(l), b.at(l))).into()),
    }))
}

/// The fixed order of [`Stmt::Reduce`](crate::kernel::Stmt::Reduce).
#[inline(always)]
fn fold(mask: u64, unit: u64, prim: Prim, take: impl Fn(u64, usize) -> u64) -> u64 {
    let mut partial = [unit; 8];
    for group in 0..LANES / 8 {
        for (k, partial) in partial.iter_mut().enumerate() {
            let next = take(*partial, 8 * group + k);
            *partial = if is_live(mask, 8 * group + k) { next } else { *partial };
        }
    }
    for distance in [4, 2, 1] {
        for k in 0..distance {
            partial[k] = prim.apply([partial[k], partial[k + distance], 0]);
        }
    }
    partial[0]
}

#[inline(always)]
pub fn reduce(prim: Prim, unit: u64, value: &Block, mask: u64) -> u64 {
    macro_rules! by {
        ($($prim:ident)*) => {
            match prim {
                $(Prim::$prim => fold(mask, unit, Prim::$prim, #[inline(always)] |so_far, l| Prim::$prim.apply([so_far, value[l], 0])),)*
                _ => unreachable!("{prim:?} is not a reduction"),
            }
        };
    }
    by!(Min Max IntAdd IntMin IntMax)
}

#[inline(always)]
pub fn dot(value: &Block, factor: Operand, mask: u64) -> u64 {
    specialise!(factor => fold(mask, 0, Prim::Add, #[inline(always)] |sum, l| mul_add(value[l], factor.at(l), sum)))
}
