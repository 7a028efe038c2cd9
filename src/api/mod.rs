//! What a Rust program sees: a [`Program`], bound to its [`Arguments`], is a [`Function`] to call many times.

mod arguments;
mod bind;
mod builder;
mod calculus;
mod care;
mod check;
mod error;
mod front_end;
mod function;
mod hessian;
mod jacobian;
mod job;
mod leaves;
mod mapped;
mod options;
mod outcome;
mod plan;
#[cfg(feature = "python")]
mod positional;
mod profile;
mod program;
mod search;
mod show;
mod values;
mod warning;
mod watch;
mod workload_page;

pub use arguments::Arguments;
pub use calculus::{Reduction, TermClass, Workload};
pub use error::{Error, ErrorKind};
pub use function::{Function, Request};
pub use jacobian::Sparse;
pub use mapped::Mapped;
pub use options::{Mode, Options};
pub use outcome::{ByName, Outcome, Report};
pub use program::{Program, Signature};
pub use show::Stage;
pub use watch::Cancel;
#[cfg(feature = "python")]
pub(crate) use {
    job::Query,
    positional::{Flat, Positional},
};

/// Runs `work` with room for the recursion that deeply nested terms need, whatever thread the caller is on.
fn on_large_stack<T>(work: impl FnOnce() -> T) -> T {
    const BYTES: usize = 64 << 20;
    stacker::maybe_grow(BYTES / 2, BYTES, work)
}
