//! The passes from term to term, in order.

use crate::term::{Arena, Function};

/// Runs one pass under a trace span and, in debug builds, checks what it gives.
pub fn pass<'a>(arena: &'a Arena, name: &str, run: impl FnOnce() -> Function<'a>) -> Function<'a> {
    let _span = tracing::debug_span!("pass", name).entered();
    crate::abandon::checkpoint();
    let function = run();
    if cfg!(debug_assertions)
        && let Err(cause) = crate::term::check(arena, function)
    {
        panic!("after {name}: {cause}\n{}", crate::term::print(arena, function));
    }
    function
}
