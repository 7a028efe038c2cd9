//! Lowers a term to a graph of kernels, and runs it.

use crate::error::Diagnostic;
use crate::term::{Arena, Function};
use std::sync::atomic::AtomicBool;

/// An argument, with bools as the ints 0 and 1.
#[derive(Clone, Copy, Debug)]
pub enum Input<'a> {
    Real(f64),
    Int(i64),
    Reals(&'a [f64]),
    Ints(&'a [i64]),
}

/// A result, with bools as the ints 0 and 1.
#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    Real(f64),
    Int(i64),
    Reals(Vec<f64>),
    Ints(Vec<i64>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flops {
    pub primal: u64,
    pub tangent: u64,
    pub overhead: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Backend {
    #[default]
    Auto,
    Vector,
    Native,
}

#[derive(Clone, Copy)]
pub struct RunOptions<'a> {
    pub threads: usize,
    pub backend: Backend,
    /// Set from any thread, it ends the run with an error.
    pub cancel: &'a AtomicBool,
}

#[derive(Clone, Debug)]
pub struct RunReport {
    pub flops: Flops,
    /// The one that ran, never `Auto`.
    pub backend: Backend,
}

/// A compiled function. Any number of threads may run it at once.
pub struct Executable {}

impl Executable {
    /// Compiles a closed primal term. With `barrier`, no tangent node starts before every primal node has ended.
    pub fn compile<'a>(arena: &'a Arena, function: Function<'a>, barrier: bool) -> Result<Self, Diagnostic> {
        unimplemented!()
    }

    /// Writes the results over `outputs`, whose buffers it reuses.
    pub fn run(
        &self,
        inputs: &[Input],
        outputs: &mut Vec<Output>,
        options: RunOptions,
    ) -> Result<RunReport, Diagnostic> {
        unimplemented!()
    }

    /// The graph in Graphviz DOT. `place` turns a node's span into text such as `file:line`.
    pub fn dot(&self, place: &dyn Fn(crate::error::Span) -> String) -> String {
        unimplemented!()
    }

    pub fn kernels_text(&self) -> String {
        unimplemented!()
    }
}
