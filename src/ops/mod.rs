//! What terms compute with, beyond arithmetic.

pub mod scalar;
