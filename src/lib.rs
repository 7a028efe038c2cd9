//! Gradients of large programs on every core of a machine.
//!
//! Parse a [`Program`], bind its data once, and call the [`Function`] as often as needed:
//!
//! ```
//! use zipgrad::{Arguments, Array, Options, Program};
//!
//! let program = Program::parse(
//!     "fn main(w: real[d], data x: real[n, d], data y: real[n]) -> real {
//!          sum((dot(w, x[i]) - y[i]) ^ 2 for i in 0..n)
//!      }",
//! )?;
//! let (x, y) = ([1.0, 0.0, 0.0, 1.0, 1.0, 1.0], [1.0, 2.0, 3.0]);
//! let data = Arguments::new().set("x", Array::new(&[3, 2], &x[..])?).set("y", &y);
//! let loss = program.bind(data, &Options::new())?;
//!
//! let (value, gradient) = loss.value_and_grad(&[("w", (&[1.0, 1.0]).into())])?;
//! assert_eq!(value, 2.0);
//! assert_eq!(gradient["w"].as_reals(), Some(&[-2.0, -4.0][..]));
//! # Ok::<(), zipgrad::Error>(())
//! ```

#![deny(unsafe_code)]

// The Python package holds the command too, which knows this crate by its name.
#[cfg(feature = "python")]
extern crate self as zipgrad;

mod abandon;
mod ad;
mod api;
mod array;
mod calculus;
mod data;
mod error;
mod execute;
mod front;
mod kernel;
mod math;
mod memory;
mod ops;
mod optimise;
mod page;
mod pages;
mod pipeline;
mod plan;
mod profile;
#[cfg(feature = "python")]
mod python;
mod runtime;
mod term;
mod tuning;

pub use api::{
    Arguments, ByName, Cancel, Error, ErrorKind, Function, Mapped, Mode, Options, Outcome, Program, Report, Request,
    Signature, Sparse, Stage,
};
pub use data::{Array, Value};
pub use execute::{Backend, Flops};
pub use front::builder::{Builder, Expr, IntoExpr, Type, Variable};
#[doc(hidden)]
pub use pages::HugePages;
pub use profile::{Measurement, Profile};
#[doc(hidden)]
pub use {
    api::{Reduction, TermClass, Workload},
    calculus::Theorem,
    tuning::{Rewrite, Tuning},
};
