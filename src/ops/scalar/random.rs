//! Random numbers as pure functions of a seed and a counter.
//!
//! The bits are two rounds of SplitMix64's finaliser over the counter, each under its own key from the seed. With
//! one round, the streams of two seeds would be one sequence, shifted.

use super::{Num, Unary};
use crate::term::{Bitwise, Prim};

/// 2^64 over the golden ratio.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// An odd multiple of 2^-53 between 0 and 1.
pub fn uniform<'c, 'a>(seed: Num<'c, 'a>, counter: Num<'c, 'a>) -> Num<'c, 'a> {
    // A second key made from the first would equal the first round at one small counter, and cancel it.
    let [first_key, second_key] = [1, 2].map(|step| mix(seed.bits(Bitwise::Add, GOLDEN.wrapping_mul(step))));
    let once = mix(counter.bits(Bitwise::Mul, GOLDEN).join(Prim::Bits(Bitwise::Add), first_key));
    let twice = mix(once.join(Prim::Bits(Bitwise::Xor), second_key));
    let from_one_to_two = twice.bits(Bitwise::ShiftRightLogical, 12).bits(Bitwise::Or, 1f64.to_bits());
    from_one_to_two.apply(Prim::FromBits) - 1f64.next_down()
}

/// The quantile of [`uniform`], on a stream of its own: a program may draw both kinds with one seed and counter.
pub fn normal<'c, 'a>(seed: Num<'c, 'a>, counter: Num<'c, 'a>) -> Num<'c, 'a> {
    uniform(seed.bits(Bitwise::Xor, GOLDEN.rotate_left(32)), counter).unary(Unary::Ndtri)
}

fn mix<'c, 'a>(word: Num<'c, 'a>) -> Num<'c, 'a> {
    let word = word.folded(30).bits(Bitwise::Mul, 0xbf58_476d_1ce4_e5b9);
    word.folded(27).bits(Bitwise::Mul, 0x94d0_49bb_1331_11eb).folded(31)
}

impl Num<'_, '_> {
    fn bits(self, operation: Bitwise, constant: u64) -> Self {
        self.join(Prim::Bits(operation), constant as i64)
    }

    /// With its high bits folded onto the low ones.
    fn folded(self, shift: u64) -> Self {
        self.join(Prim::Bits(Bitwise::Xor), self.bits(Bitwise::ShiftRightLogical, shift))
    }
}
