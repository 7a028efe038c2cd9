//! Differentiates terms.
//!
//! A gradient is [`forward`] (F), [`unzip`] (U) in the unzipped mode alone, [`transpose`] (T), and
//! `apply`, which inlines the transposed map and places its tape.

mod activity;
mod apply;
mod blame;
mod derive;
mod forward;
mod higher;
pub mod jacobian;
mod probe;
pub mod rule;
mod transpose;
mod unzip;

pub use blame::{Blame, Cause, LoopIndex, Maker, blame, with_named_partials};
pub use derive::{Derivatives, Strategy, careful_operation, grad, jvp, value, vjp};
pub use forward::{forward, forward_literal};
pub use higher::expand_partial;
pub use probe::{Reach, Site, with_probes};
pub use transpose::{primal_half, transpose, transpose_literal};
pub use unzip::unzip;

/// Recurses into a chain of maps, which is as long as the user likes, on a stack that grows.
fn deeper<R>(run: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(256 << 10, 4 << 20, run)
}
