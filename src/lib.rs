//! Gradients of large programs on every core of a machine.

#![deny(unsafe_code)]
#![allow(dead_code, unused)]

mod error;
mod graph;
mod math;
mod runtime;
mod syntax;
mod term;
mod transform;
