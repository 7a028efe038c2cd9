//! The whole of λLL, and Linear A: the front end for `.lll` and `.lina`, and the oracle for the workload theorems.
//!
//! ```text
//! .lina ── δ ──┐
//! .lll ────── tree ── read ──┐
//! .zg ─────── unroll ─── flat term ── F, U, T ── write ── tree ── print, measure, reduce
//! .zg ─────────────────────────────────── F, U, T ── weigh
//! ```
//!
//! Invariant: nothing here differentiates a λLL term. F, U and T are those of [`crate::ad`].

mod file;
mod flat;
mod fragment;
mod lexer;
mod linear_a;
mod linearity;
mod measure;
mod parser;
mod primitive;
mod print;
mod reduce;
#[cfg(test)]
mod tests;
mod theorems;
mod tree;
mod types;
mod typing;
mod unroll;
mod weigh;

pub use file::{Language, MapShapes, Passes, TermFile, only_linear_a, show};
pub use flat::{Flat, Interface};
pub use reduce::STEP_LIMIT;
pub use theorems::{Observed, Theorem};
pub use unroll::{unroll, without_zero_additions};
pub use weigh::{Reals, Transformations, Weight};

/// Recurses into a term, which nests as deep as its author likes, on a stack that grows.
fn deeper<R>(run: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(256 << 10, 4 << 20, run)
}
