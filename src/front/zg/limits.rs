//! How large a program may be. Past a limit comes a refusal, in place of a crash or a long wait.

use super::Result;
use crate::error::{Diagnostic, Span};

/// Bytes of text, so that a span fits in 32 bits.
pub const MAX_TEXT: usize = 1 << 30;
/// Files that each import the next.
pub const MAX_IMPORT_DEPTH: usize = 100;
/// Brackets, blocks, signs and `else if`s inside one another.
pub const MAX_NESTING: usize = 1_000;
/// Calls inside one another.
pub const MAX_CALL_DEPTH: usize = 10_000;
/// Expressions inside one another, counted through calls.
pub const MAX_EXPRESSION_DEPTH: usize = 60_000;
/// Operations in the term, once calls are inlined.
pub const MAX_OPERATIONS: usize = 2_000_000;
/// Operations in the function of a `grad` or a `jvp`. Each derivative multiplies them, before they can be counted.
pub const MAX_DIFFERENTIATED: usize = 50_000;
/// Expressions visited while checking or inlining, static ones included.
pub const MAX_STEPS: usize = 12_000_000;
/// What a store counts as. It takes the memory of an operation, but has no variable by which to be counted as one.
pub const STEPS_PER_STORE: usize = MAX_STEPS / MAX_OPERATIONS;
/// Dimensions of an array, and tuples inside one another.
pub const MAX_RANK: usize = 32;
/// Items of a tuple, those of nested tuples included.
pub const MAX_TUPLE_ITEMS: usize = 1_024;

/// Runs one level of a recursion, on a new piece of stack if this one is nearly used up.
pub fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(512 << 10, 4 << 20, level)
}

/// Counts the expressions that a pass visits as it follows calls.
#[derive(Default)]
pub struct Budget {
    steps: usize,
    depth: usize,
}

impl Budget {
    pub fn enter(&mut self, span: Span) -> Result<()> {
        self.steps += 1;
        self.depth += 1;
        if self.depth > MAX_EXPRESSION_DEPTH {
            let limit = format!("the limit is {MAX_EXPRESSION_DEPTH} expressions inside one another");
            return Err(Diagnostic::new(format!("this recursion or chain of calls is too deep: {limit}")).at(span));
        }
        if self.steps > MAX_STEPS { Err(Self::too_large(span, MAX_STEPS, "expressions")) } else { Ok(()) }
    }

    pub fn leave(&mut self) {
        self.depth -= 1;
    }

    /// Charges for work that is not an expression.
    pub fn spend(&mut self, steps: usize) {
        self.steps += steps;
    }

    pub fn too_large(span: Span, limit: usize, unit: &str) -> Diagnostic {
        let message = format!("the program is too large once its calls are inlined: the limit is {limit} {unit}");
        Diagnostic::new(message).at(span).help("every call is inlined, but a loop or a reduction is not unrolled")
    }
}
