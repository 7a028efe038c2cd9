//! The integration tests, as modules of one binary so that they link once.

mod api;
mod care;
mod cases;
mod cli;
mod files;
mod jacobian;
mod support;
