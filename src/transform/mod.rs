//! The passes from term to term.

use crate::term::{Arena, Function};

/// F with no simplification, as in Fig 5.1: every real has a tangent and every primitive its own map.
///
/// The result has the same inputs, and a last result `$f` from the tangents of the real inputs to those of the real
/// results.
pub fn forward_literal<'a>(arena: &'a Arena, primal: Function<'a>) -> Function<'a> {
    unimplemented!()
}

/// F, for the inputs marked in `wrt`. What does not depend on them gets no tangent.
pub fn forward<'a>(arena: &'a Arena, primal: Function<'a>, wrt: &[bool]) -> Function<'a> {
    unimplemented!()
}

/// U (Fig 5.3).
pub fn unzip<'a>(arena: &'a Arena, mixed: Function<'a>) -> Function<'a> {
    unimplemented!()
}

/// T (Fig 5.4).
pub fn transpose<'a>(arena: &'a Arena, mixed: Function<'a>) -> Function<'a> {
    unimplemented!()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Strategy {
    /// `T(U(F P))` in place of `T(F P)`.
    pub unzipped: bool,
    /// Zero times an infinite or NaN partial is 0.
    pub careful: bool,
    /// A sequential loop whose tape would take more bytes is checkpointed. `None` is the default budget.
    pub tape_budget: Option<u64>,
}

/// `inputs, tangents of the marked inputs → results, tangents of the real results`, as a primal term.
///
/// The function may be open, and may be a mixed term: then `wrt` is ignored, and the tangents are its map's.
pub fn jvp<'a>(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Function<'a> {
    unimplemented!()
}

/// `inputs, cotangents of the real results → results, cotangents of the marked inputs`; otherwise like [`jvp`].
pub fn vjp<'a>(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Function<'a> {
    unimplemented!()
}

/// `inputs → result, gradients of the marked inputs`, for a function with one real result.
pub fn grad<'a>(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Function<'a> {
    unimplemented!()
}
