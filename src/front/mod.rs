//! The front ends. Each turns what a user wrote into a term.

pub mod builder;
mod shape;
mod source;
pub mod zg;

pub use shape::{Shape, element_count};
pub use source::Source;
