//! The front ends. Each turns what a user wrote into a term.

mod shape;
mod source;
pub mod zg;

pub use shape::Shape;
pub use source::Source;
