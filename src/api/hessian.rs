//! Hessians, as Jacobians of the gradient that are known to be symmetric.

use super::jacobian::{by_parameter, spans};
use super::plan::Layout;
use super::watch::Watch;
use super::{ByName, Error, Function, Outcome, Request, Sparse};
use crate::ad::jacobian::Sweep;
use crate::data::Value;
use crate::execute::Input;

impl Function<'_> {
    /// The value, the gradient and the Hessian. `hessian[a][b]` has the shape of `a` followed by that of `b`.
    ///
    /// It is symmetric to the last bit.
    ///
    /// ```
    /// # use zipgrad::{Arguments, Options, Program};
    /// let program = Program::parse("fn main(x: real[2], s: real) -> real { s * x[0] * x[0] + x[1] }")?;
    /// let f = program.bind(Arguments::new().set("x", &[2.0, 3.0]).set("s", 5.0), &Options::new())?;
    /// let (_, _, hessian) = f.hessian(&[])?;
    /// assert_eq!(hessian["x"]["x"].to_string(), "[[10.0, 0.0], [0.0, 0.0]]");
    /// assert_eq!(hessian["s"]["x"].to_string(), "[4.0, 0.0]");
    /// assert_eq!(f.sparse_hessian(&[])?.2["x"]["x"].values(), [10.0]);
    /// # Ok::<(), zipgrad::Error>(())
    /// ```
    pub fn hessian(&self, at: &[(&str, Value)]) -> Result<(f64, ByName, ByName<ByName>), Error> {
        let outcome = self.outcome(Request::Hessian, at)?;
        Ok((outcome.value.as_real().unwrap_or(f64::NAN), outcome.gradient, outcome.hessian))
    }

    /// Likewise, with only the entries that can be nonzero, on both sides of the diagonal. Their pattern is found as
    /// that of [`Self::sparse_jacobian`] is.
    pub fn sparse_hessian(&self, at: &[(&str, Value)]) -> Result<(f64, ByName, ByName<ByName<Sparse>>), Error> {
        let outcome = self.outcome(Request::SparseHessian, at)?;
        Ok((outcome.value.as_real().unwrap_or(f64::NAN), outcome.gradient, outcome.sparse_hessian))
    }

    pub(super) fn fill_hessian(
        &self,
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let layout = layout.of_one_call();
        let matrix = self.matrix(dense_sweep(layout), layout, inputs, watch, outcome)?;
        let bands =
            layout.tangents.iter().zip(spans(layout)).map(|((_, shape), rows)| matrix.band(layout, rows.start, shape));
        let bands = bands.collect::<Result<Vec<_>, _>>().map_err(|error| self.run_error(watch, &error))?;
        outcome.hessian = by_parameter(layout, bands);
        Ok(())
    }

    pub(super) fn fill_sparse_hessian(
        &self,
        layout: &Layout,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let mut blocks = self.sparse_blocks(Request::SparseHessian, layout, inputs, watch, outcome)?.into_iter();
        outcome.sparse_hessian = by_parameter(layout, std::iter::repeat_with(|| by_parameter(layout, &mut blocks)));
        Ok(())
    }
}

pub(super) fn dense_sweep(layout: &Layout) -> Sweep {
    Sweep {
        reverse: false,
        directions: spans(layout).last().map_or(0, |last| last.end),
        of_gradient: true,
        is_triangular: true,
    }
}
