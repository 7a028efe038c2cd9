//! The scalar functions.
//!
//! A *primitive* function is one row of [`table`], which gives its name, its routine in `math` and its partial
//! derivatives. A *composite* one is a row of [`COMPOSITES`]: a formula over primitives, which F differentiates
//! like any other code. Either row makes the function part of the language.

mod composite;
mod gamma;
mod random;
mod slopes;
mod table;
#[cfg(test)]
mod tests;

use super::Code;
use super::num::Num;
pub use composite::{COMPOSITES, Composite};
pub use slopes::{Slope, is_flat, slope};
pub use table::{Binary, Unary, primitives};
