//! The integration tests, as modules of one binary so that they link once.

mod api;
mod backends;
mod builder;
mod calculus;
mod care;
mod cases;
mod cli;
mod files;
mod fuzz;
mod generator;
mod gradbench;
mod jacobian;
mod limits;
mod linear_algebra;
mod mapped;
mod plans;
mod profile;
mod properties;
mod rewrites;
mod soak;
mod stages;
mod stats;
mod support;
mod workloads;
