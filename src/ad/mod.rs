//! Differentiates terms.
//!
//! A gradient is [`forward`] (F), [`unzip`] (U) in the unzipped mode alone, [`transpose`] (T), and
//! `apply`, which inlines the transposed map and places its tape.

mod activity;
mod apply;
mod blame;
mod forward;
mod higher;
pub mod jacobian;
mod probe;
pub mod rule;
mod seeds;
mod strategy;
mod transpose;
mod unzip;

pub use apply::unless_large;
pub use blame::{Blame, Cause, LoopIndex, Maker, blame, with_named_partials};
pub use forward::{forward, forward_literal, marked_inputs};
pub use higher::expand_partial;
pub use probe::{Reach, Site, with_probes};
pub use seeds::{Application, careful_operation};
pub use strategy::{Derivatives, Strategy};
pub use transpose::{primal_half, transpose, transpose_literal};
pub use unzip::{splice_calls, unzip};

use crate::term::deeper;
