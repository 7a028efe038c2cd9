//! Proves that a finished plan has no race and reads nothing stale.
//!
//! The verifier reads the term after its last rewrite, with each loop's schedule and the graph of nodes. It shares no
//! analysis with the planner, which is therefore free to be clever. It proves four things:
//!
//! - `ownership`: the iterations of a loop that run at once, in lanes or in chunks, touch different words of each
//!   array outside it, or only read it, or only add to it in a way that the schedule keeps apart. The merge of an inner
//!   loop's private sums counts as an addition to the whole array, and a staged row as the copying loop that it is;
//! - `ownership` also: an array with owners is reached by nothing but additions of reals that a chunk can post;
//! - `ownership` also: a stack is popped under the same lanes and chunks as it was pushed;
//! - `order`: two nodes of which one writes what the other touches have a path between them, and so do those of
//!   two arrays in one buffer;
//! - `filling`: an array that is not cleared is written before it is read, added to, merged into or returned.
//!
//! It assumes that index arithmetic does not wrap, which the front ends check. `affine` gives it the indices, and
//! `meeting` decides whether two can be equal.

mod affine;
mod filling;
mod meeting;
mod order;
mod ownership;
#[cfg(test)]
mod tests;

pub use filling::verify_filling;
pub use order::{verify_buffers, verify_order};
pub use ownership::verify_ownership;

use crate::error::{Diagnostic, Span};
use crate::term::Var;

/// What the verifier could not prove.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unsound {
    /// Two iterations of a loop of this family may meet in an array, by the accesses at these places.
    Overlap { family: u32, each: Span, first: Span, second: Span },
    /// A stack is used under two different schedules, one of which is that of this loop.
    Mismatch { family: u32, each: Span },
    /// The bindings at these places must run in order, and their nodes might not.
    Unordered { first: Span, second: Span },
    /// An array would take over a buffer at the second place, while the first may still need it.
    BufferInUse { first: Span, second: Span },
    /// The array may be read at this place before it is written.
    ReadBeforeWrite { array: Var, read: Span },
}

impl Unsound {
    /// What was wrong, and what the plan does about it.
    pub fn describe(self) -> Diagnostic {
        match self {
            Self::Overlap { each, first, second, .. } => {
                Diagnostic::new("this loop runs in order: its iterations may touch the same element")
                    .at(each)
                    .note(first, "one writes here")
                    .note(second, "and another may touch it here")
            }
            Self::Mismatch { each, .. } => {
                Diagnostic::new("this loop runs in order: its tape would be read in other chunks than wrote it")
                    .at(each)
            }
            Self::Unordered { first, second } => {
                Diagnostic::new("the nodes run in order: this must wait for other work, and might not")
                    .at(second)
                    .note(first, "the other work")
            }
            Self::BufferInUse { first, second } => {
                Diagnostic::new("each array keeps its own buffer: this would take one that may still be in use")
                    .at(second)
                    .note(first, "the other use")
            }
            Self::ReadBeforeWrite { read, .. } => {
                Diagnostic::new("an array is cleared first: it may be read here before it is written").at(read)
            }
        }
    }
}
