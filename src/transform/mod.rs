//! The passes from term to term.

mod activity;
mod forward;
mod partials;
mod transpose;
mod unzip;

pub use forward::{forward, forward_literal};
pub use transpose::transpose;
pub use unzip::unzip;

use crate::term::{Arena, Function};

/// Runs one pass under a trace span and, in debug builds, checks what it gives.
fn pass<'a>(arena: &'a Arena, name: &str, run: impl FnOnce() -> Function<'a>) -> Function<'a> {
    let _span = tracing::debug_span!("pass", name).entered();
    let function = run();
    if cfg!(debug_assertions)
        && let Err(cause) = crate::term::check(arena, function)
    {
        panic!("after {name}: {cause}\n{}", crate::term::print(arena, function));
    }
    function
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
