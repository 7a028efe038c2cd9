//! The front ends. Each turns what a user wrote into a term.

pub mod builder;
#[cfg_attr(not(feature = "python"), allow(dead_code, reason = "the only tracer is in the Python package"))]
pub mod graph;
mod source;
pub mod zg;

use crate::array::shape;
pub use shape::{Shape, element_count};
pub use source::{File, Source};
