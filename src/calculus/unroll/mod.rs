//! The unrolling of a term with arrays, loops and branches: the scalar primitives that one run of it applies.
//!
//! Ints, bools and indices are resolved by the run, and so is the choice of every branch and selection. One `machine`
//! makes the run, for a sink that either `write`s the scalar term, `count`s its workloads, or finds its `zeros`.

mod count;
mod machine;
mod write;
mod zeros;

pub use count::count;
pub use write::unroll;
pub use zeros::without_zero_additions;
