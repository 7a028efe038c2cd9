//! The shape that every function has, and how it runs on one value or on a block.

use super::{LANES, Lanes};

const GROUP: usize = u8::BITS as usize;

/// A function of `N` reals, in three tiers. A block pays for a tier only if one of its lanes needs it.
///
/// Every method must be `#[inline(always)]`, as must all that it calls: only then is it compiled for its caller's
/// instruction set. `fast` and `edge` may choose between values but not loop or index, so that they vectorise.
pub trait Routine<const N: usize> {
    /// Whether `fast` gives the result, which is then not NaN.
    fn is_usual(args: [f64; N]) -> bool;

    fn fast(args: [f64; N]) -> f64;

    /// The result for arguments that are neither usual nor hard: zeros, infinities, NaN, and so most unused lanes.
    fn edge(args: [f64; N]) -> f64;

    /// Whether unusual arguments need `hard`.
    #[inline(always)]
    fn is_hard(_: [f64; N]) -> bool {
        false
    }

    /// Runs on one lane at a time.
    #[inline(always)]
    fn hard(_: [f64; N]) -> f64 {
        f64::NAN
    }
}

#[inline(always)]
pub fn scalar<R: Routine<N>, const N: usize>(args: [f64; N]) -> f64 {
    if R::is_usual(args) {
        R::fast(args)
    } else {
        canonical(if R::is_hard(args) { R::hard(args) } else { R::edge(args) })
    }
}

/// Skips each group of lanes in which `mask` has none.
#[inline(always)]
pub fn lanes<R: Routine<N>, const N: usize>(out: &mut Lanes, inputs: [&Lanes; N], mask: u64) {
    if mask.count_ones() as usize > LANES - 2 * GROUP {
        return stretch::<R, N, LANES>(&mut out.0, inputs, 0);
    }
    for (group, out) in out.0.as_chunks_mut().0.iter_mut().enumerate() {
        if (mask >> (group * GROUP)) as u8 != 0 {
            stretch::<R, N, GROUP>(out, inputs, group * GROUP);
        }
    }
}

/// The `LEN` lanes from `first` on.
#[inline(always)]
fn stretch<R: Routine<N>, const N: usize, const LEN: usize>(out: &mut [f64; LEN], inputs: [&Lanes; N], first: usize) {
    // Counts as wide as a lane stay in vector registers, where flags would be packed in each round.
    let mut unusual = 0u64;
    for (lane, out) in out.iter_mut().enumerate() {
        let args = gather(inputs, first + lane);
        let usual = R::is_usual(args);
        unusual += u64::from(!usual);
        // Some processors take a hundred cycles over a subnormal, so `fast` is given zeros instead.
        *out = R::fast(if usual { args } else { [0.0; N] });
    }
    if unusual == 0 {
        return;
    }
    let mut hard = 0u64;
    for (lane, out) in out.iter_mut().enumerate() {
        let args = gather(inputs, first + lane);
        let (usual, fast, edge) = (R::is_usual(args), *out, canonical(R::edge(args)));
        hard += u64::from(!usual & R::is_hard(args));
        *out = if usual { fast } else { edge };
    }
    if hard == 0 {
        return;
    }
    for (lane, out) in out.iter_mut().enumerate() {
        let args = gather(inputs, first + lane);
        if !R::is_usual(args) && R::is_hard(args) {
            *out = canonical(R::hard(args));
        }
    }
}

#[inline(always)]
fn gather<const N: usize>(inputs: [&Lanes; N], lane: usize) -> [f64; N] {
    let mut args = [0.0; N];
    for index in 0..N {
        args[index] = inputs[index].0[lane];
    }
    args
}

/// The sign and payload of a computed NaN depend on which instructions the compiler chose.
#[inline(always)]
fn canonical(x: f64) -> f64 {
    if x.is_nan() { f64::NAN } else { x }
}
