//! The front ends. Each turns what a user wrote into a term.

pub mod builder;
mod source;
pub mod zg;

use crate::array::shape;
pub use shape::{Shape, element_count};
pub use source::{File, Source};
