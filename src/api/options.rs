//! How a function is compiled and run.

use super::Cancel;
use crate::execute::Backend;
use crate::tuning::Tuning;
use std::time::Duration;

/// Which composition of passes gives reverse mode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// `T(F P)`: each backward fragment runs beside its forward fragment.
    #[default]
    Zipped,
    /// `T(U(F P))`: all primal work comes first, and its results wait on a tape.
    Unzipped,
}

/// The settings of a [`Function`](crate::Function).
///
/// ```
/// use zipgrad::{Mode, Options};
///
/// let options = Options::new().entry("loss").wrt(["w"]).threads(4).mode(Mode::Unzipped);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(super) entry: String,
    pub(super) wrt: Option<Vec<String>>,
    pub(super) threads: Option<usize>,
    pub(super) mode: Mode,
    pub(super) backend: Backend,
    pub(super) expected_calls: u64,
    pub(super) tape_budget: Option<u64>,
    pub(super) timeout: Option<Duration>,
    pub(super) cancel: Cancel,
    pub(super) is_cancellable: bool,
    pub(super) explains_nans: bool,
    pub(super) tuning: Tuning,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            entry: "main".into(),
            wrt: None,
            threads: None,
            mode: Mode::default(),
            backend: Backend::default(),
            expected_calls: 1,
            tape_budget: None,
            timeout: None,
            cancel: Cancel::default(),
            is_cancellable: false,
            explains_nans: true,
            tuning: Tuning::default(),
        }
    }
}

impl Options {
    pub fn new() -> Self {
        Self::default()
    }

    /// The function to call; `main` by default.
    pub fn entry(self, name: impl Into<String>) -> Self {
        Self { entry: name.into(), ..self }
    }

    /// Differentiates these parameters only, `data` or not. By default, every real one that is not `data`.
    pub fn wrt(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { wrt: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// How many threads one call may use. 0, the default, is `ZIPGRAD_THREADS` or else every core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: (threads > 0).then_some(threads), ..self }
    }

    pub fn mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// How many calls are to come. [`Backend::Auto`] then compiles at once if they will repay it, where it would
    /// otherwise wait until the calls so far had taken as long as compiling would.
    pub fn expected_calls(self, calls: u64) -> Self {
        Self { expected_calls: calls, ..self }
    }

    /// A sequential loop whose tape would take more bytes is checkpointed.
    pub fn tape_budget(self, bytes: u64) -> Self {
        Self { tape_budget: Some(bytes), ..self }
    }

    /// Each call gives up after this long, whether it is compiling or running. It costs a thread per call.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    /// Whether a call whose result is not finite looks for the cause, as it does by default. If not, its warning has no
    /// place. The result is the same.
    pub fn explain_nans(self, explains_nans: bool) -> Self {
        Self { explains_nans, ..self }
    }

    /// For the engine's own tests.
    #[doc(hidden)]
    pub fn tuning(self, tuning: Tuning) -> Self {
        Self { tuning, ..self }
    }

    /// Lets another thread end the function's calls.
    pub fn cancel(self, cancel: &Cancel) -> Self {
        Self { cancel: cancel.clone(), is_cancellable: true, ..self }
    }
}
