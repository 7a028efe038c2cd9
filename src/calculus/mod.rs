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

mod count;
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

pub use count::{infinite_comparisons, move_to_overhead, zero_additions};
pub use file::{Language, MapShapes, Passes, TermFile, only_linear_a, show};
pub use flat::{Flat, Interface};
pub use reduce::STEP_LIMIT;
pub use theorems::{Observed, Stages, Theorem};
pub use unroll::unroll;
pub use weigh::{Reals, Transformations, Weight};

use crate::term::deeper;
