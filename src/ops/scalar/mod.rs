//! The scalar functions.
//!
//! A *primitive* function is one row of [`table`], which gives its name, its routine in `math` and its partial
//! derivatives. A *composite* one is a [`Formula`] over primitives, which F differentiates like any other code.
//! [`Named`] lists those that a program may call.

mod formula;
mod gamma;
mod named;
mod random;
mod slopes;
mod table;

pub use formula::{Formula, write};
pub use named::Named;
pub use slopes::{Slope, is_flat, slope};
pub use table::{Binary, Unary};
