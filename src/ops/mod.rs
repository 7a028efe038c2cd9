//! What terms compute with, beyond arithmetic.
//!
//! An operation on arrays is one binding, and one file that implements [`operation::Definition`]. The linear ones are
//! `contraction`, `triangular`, `solve` and `fourier`. The others have forward rules in those terms, so T gives their
//! reverse mode and F applies again. `determinant` and `exponential` are only programs that use them.

mod cholesky;
mod code;
mod contraction;
mod dense;
mod determinant;
mod eigh;
mod expand;
mod exponential;
mod fourier;
mod jacobi;
mod krylov;
mod launch;
mod logdet;
mod lu;
mod matrix;
mod num;
mod operation;
mod products;
mod qr;
mod rule;
pub mod scalar;
mod solve;
mod svd;
mod triangular;

pub use code::Code;
pub use contraction::{Axis, Contraction, MOST_AXES};
pub use dense::{Half, Splitter};
pub use expand::{expand_all, expand_before_forward, expand_before_plan, is_large_product};
pub use krylov::solver;
pub use launch::Launch;
pub use matrix::{Layout, Matrix, Part};
pub use operation::{Operand, Operation, Trouble, Usage};
pub use rule::{forward, transpose};
pub use scalar::{Binary, Unary};
