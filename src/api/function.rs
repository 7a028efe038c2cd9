//! A program bound to its arguments, and the calls on it.

use super::bind::{CallInputs, bind};
use super::job::{Job, Query};
use super::leaves::{Leaf, collect, reclaim};
use super::plan::{Compiled, Layout, Plan};
use super::watch::Watch;
use super::{Arguments, ByName, Error, ErrorKind, Options, Outcome, Program, jacobian};
use crate::data::Value;
use crate::error::Diagnostic;
use crate::execute::{Backend, Executable, Input, Output, RunOptions, RunReport};
use crate::front::Shape;
use crate::kernel::Fault;
use crate::runtime;
use std::fmt;
use std::sync::Arc;

/// An entry function with its sizes fixed and its arguments bound. Any number of threads may call it at once.
///
/// Each call takes new values for any of the parameters, which hold for that call alone. They must have the bound
/// shapes, though a flat vector of the right length will do for any array. Each kind of derivative is compiled on
/// first use.
pub struct Function<'a> {
    pub(super) plan: Arc<Plan>,
    pub(super) leaves: Vec<Leaf<'a>>,
    pub(super) threads: usize,
    pub(super) jacobians: Arc<jacobian::Cache>,
}

/// What [`Function::run`] is to compute, besides the value.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Request<'r> {
    Value,
    Grad,
    /// With a tangent by parameter. One that is left out is zero.
    Jvp(&'r [(&'r str, Value<'r>)]),
    /// With a cotangent shaped like the result.
    Vjp(&'r Value<'r>),
    /// With a tangent, as for `Jvp`.
    Hvp(&'r [(&'r str, Value<'r>)]),
    Jacobian,
    SparseJacobian,
    /// The same as one matrix, with the parameters' columns side by side. Its name in the outcome is empty.
    SparseMatrix,
    /// With the gradient.
    Hessian,
    SparseHessian,
}

impl Request<'_> {
    fn query(self) -> Query {
        match self {
            Self::Value | Self::Jacobian | Self::SparseJacobian | Self::SparseMatrix => Query::Value,
            Self::Grad | Self::Hessian | Self::SparseHessian => Query::Grad,
            Self::Jvp(_) => Query::Jvp,
            Self::Vjp(_) => Query::Vjp,
            Self::Hvp(_) => Query::Hvp,
        }
    }
}

impl<'a> Function<'a> {
    pub(super) fn bind(program: &Program, arguments: Arguments<'a>, options: &Options) -> Result<Self, Error> {
        let (plan, leaves) = bind(program, arguments, options)?;
        let threads = options.threads.unwrap_or_else(runtime::default_threads);
        Ok(Self { plan: Arc::new(plan), leaves, threads, jacobians: Default::default() })
    }

    /// The same compiled forms with no argument bound, on `threads` threads if that is given.
    #[cfg(feature = "python")]
    pub(crate) fn unbound(&self, threads: Option<usize>) -> Function<'static> {
        let (leaves, threads) = (vec![Leaf::Missing; self.leaves.len()], threads.unwrap_or(self.threads));
        Function { plan: Arc::clone(&self.plan), leaves, threads, jacobians: Arc::clone(&self.jacobians) }
    }

    /// Frees the memory that its compiled forms keep from one call for the next.
    #[cfg(feature = "python")]
    pub(crate) fn release_memory(&self) {
        let rarer = [self.plan.care.executables(), self.jacobians.executables()];
        self.plan.executables().chain(rarer.iter().flatten().map(Arc::as_ref)).for_each(Executable::release_memory);
    }

    /// What was doubtful in the files that its arguments came from.
    pub fn warnings(&self) -> &[String] {
        &self.plan.warnings
    }

    #[cfg(feature = "python")]
    pub(crate) fn result_shape(&self) -> Result<Shape, Error> {
        let shape = self.plan.with_term(|_, term| Ok(term.layout.value));
        shape.map_err(|error| self.plan.program.error(ErrorKind::Program, &error))
    }

    pub fn value(&self, at: &[(&str, Value)]) -> Result<Value<'static>, Error> {
        Ok(self.outcome(Request::Value, at)?.value)
    }

    /// The value and the gradient of a real-valued function.
    pub fn value_and_grad(&self, at: &[(&str, Value)]) -> Result<(f64, ByName), Error> {
        let outcome = self.outcome(Request::Grad, at)?;
        Ok((outcome.value.as_real().unwrap_or(f64::NAN), outcome.gradient))
    }

    /// The value, and its derivative along `tangent`.
    ///
    /// ```
    /// # use zipgrad::{Arguments, Options, Program};
    /// let program = Program::parse("fn main(x: real[n], s: real) -> real[n] { s * x }")?;
    /// let f = program.bind(Arguments::new().set("x", &[1.0, 2.0]).set("s", 3.0), &Options::new())?;
    /// let (_, along_s) = f.jvp(&[], &[("s", 1.0.into())])?;
    /// assert_eq!(along_s.as_reals(), Some(&[1.0, 2.0][..]));
    /// let (_, pulled_back) = f.vjp(&[], &(&[1.0, 1.0]).into())?;
    /// assert_eq!(pulled_back["s"].as_real(), Some(3.0));
    /// # Ok::<(), zipgrad::Error>(())
    /// ```
    pub fn jvp(
        &self,
        at: &[(&str, Value)],
        tangent: &[(&str, Value)],
    ) -> Result<(Value<'static>, Value<'static>), Error> {
        let outcome = self.outcome(Request::Jvp(tangent), at)?;
        Ok((outcome.value, outcome.jvp.expect("the request was for it")))
    }

    /// The value, and `cotangent` times the Jacobian.
    pub fn vjp(&self, at: &[(&str, Value)], cotangent: &Value) -> Result<(Value<'static>, ByName), Error> {
        let outcome = self.outcome(Request::Vjp(cotangent), at)?;
        Ok((outcome.value, outcome.gradient))
    }

    /// The value, the gradient, and the Hessian times `tangent`.
    pub fn hvp(&self, at: &[(&str, Value)], tangent: &[(&str, Value)]) -> Result<(f64, ByName, ByName), Error> {
        let outcome = self.outcome(Request::Hvp(tangent), at)?;
        Ok((outcome.value.as_real().unwrap_or(f64::NAN), outcome.gradient, outcome.hvp))
    }

    /// Any of the other calls, with its [`Report`](crate::Report). It writes over `outcome` and reuses its buffers,
    /// so a loop of gradients allocates nothing. After an error, the results in `outcome` mean nothing.
    ///
    /// ```
    /// # use zipgrad::{Arguments, Options, Outcome, Program, Request};
    /// let program = Program::parse("fn main(x: real) -> real { (x - 3) ^ 2 }")?;
    /// let f = program.bind(Arguments::new(), &Options::new())?;
    /// let (mut x, mut outcome) = (0.0, Outcome::default());
    /// for _ in 0..100 {
    ///     f.run(Request::Grad, &[("x", x.into())], &mut outcome)?;
    ///     x -= 0.25 * outcome.gradient["x"].as_real().unwrap();
    /// }
    /// assert!((x - 3.0f64).abs() < 1e-12);
    /// # Ok::<(), zipgrad::Error>(())
    /// ```
    pub fn run(&self, request: Request, at: &[(&str, Value)], outcome: &mut Outcome) -> Result<(), Error> {
        let (watch, query) = (self.watch(), request.query());
        let argument_error = |error| self.plan.program.error(ErrorKind::Argument, &error);
        let Compiled { executable, layout } = self.compiled(query, watch)?;
        let mut inputs = CallInputs::new(&self.leaves);
        inputs.update(&self.plan, at).map_err(argument_error)?;
        match request {
            Request::Jvp(tangent) | Request::Hvp(tangent) => inputs.push_tangents(&layout.tangents, tangent),
            Request::Vjp(cotangent) => inputs.push_linear("cotangent", cotangent, &layout.cotangent),
            _ => Ok(()),
        }
        .map_err(argument_error)?;
        let inputs = inputs.finish(&self.plan).map_err(argument_error)?;

        reclaim_buffers(outcome);
        outcome.report.warnings.clear();
        outcome.report.flops = Default::default();
        self.execute_with_care(Job::Query(query), executable, &inputs, watch, outcome)?;
        unpack(query, layout, outcome);
        match request {
            Request::Jacobian => self.dense(layout, &inputs, watch, outcome),
            Request::SparseJacobian | Request::SparseMatrix => self.sparse(request, layout, &inputs, watch, outcome),
            Request::Hessian => self.fill_hessian(layout, &inputs, watch, outcome),
            Request::SparseHessian => self.fill_sparse_hessian(layout, &inputs, watch, outcome),
            _ => Ok(()),
        }
    }

    /// Compiles now what `request` needs, so that no call has to wait for it.
    pub fn prepare(&self, request: Request) -> Result<(), Error> {
        let watch = self.watch();
        let Compiled { executable, layout } = self.compiled(request.query(), watch)?;
        self.prepare_backend(executable, watch)?;
        self.prepare_jacobian(request, layout, watch)
    }

    pub(super) fn prepare_backend(&self, executable: &Executable, watch: Watch) -> Result<(), Error> {
        if self.plan.options.backend != Backend::Native {
            return Ok(());
        }
        watch.run(|cancel| executable.prepare_native(cancel)).map_err(|error| self.run_error(watch, &error))
    }

    pub(super) fn outcome(&self, request: Request, at: &[(&str, Value)]) -> Result<Outcome, Error> {
        let mut outcome = Outcome::default();
        self.run(request, at, &mut outcome).map(|()| outcome)
    }

    pub(super) fn watch(&self) -> Watch<'_> {
        Watch::start(&self.plan.options)
    }

    #[inline]
    pub(super) fn compiled(&self, query: Query, watch: Watch) -> Result<&Compiled, Error> {
        if !self.plan.is_compiled(query) {
            let plan = Arc::clone(&self.plan);
            if !watch.wait_for(move || _ = plan.compiled(query)) {
                return Err(self.ended_early(watch));
            }
        }
        self.plan.compiled(query).as_ref().map_err(|error| self.plan.program.error(ErrorKind::Program, error))
    }

    /// Runs into `outcome.outputs`, and adds to its report.
    pub(super) fn execute(
        &self,
        executable: &Executable,
        inputs: &[Input],
        watch: Watch,
        outcome: &mut Outcome,
    ) -> Result<(), Error> {
        let ran = self.execute_on(self.plan.options.backend, executable, inputs, watch, &mut outcome.outputs)?;
        let report = &mut outcome.report;
        (report.threads, report.backend) = (self.threads, ran.backend);
        report.flops += ran.flops;
        let new = ran.warnings.iter().filter(|each| self.plan.doubted.lock().insert((each.span, each.message.clone())));
        report.warnings.extend(new.map(|warning| self.plan.program.source().render(warning)));
        Ok(())
    }

    #[inline]
    pub(super) fn execute_on(
        &self,
        backend: Backend,
        executable: &Executable,
        inputs: &[Input],
        watch: Watch,
        outputs: &mut Vec<Output>,
    ) -> Result<RunReport, Error> {
        if watch.has_ended() {
            return Err(self.ended_early(watch));
        }
        let ran =
            watch.run(|cancel| executable.run(inputs, outputs, RunOptions { threads: self.threads, backend, cancel }));
        ran.map_err(|error| self.run_error(watch, &error))
    }

    pub(super) fn run_error(&self, watch: Watch, error: &Diagnostic) -> Error {
        // The switch may have been reset since the run saw it.
        let has_ended = watch.has_ended() || *error == Fault::Cancelled.into();
        if has_ended { self.ended_early(watch) } else { self.plan.program.error(ErrorKind::Run, error) }
    }

    #[cold]
    pub(super) fn ended_early(&self, watch: Watch) -> Error {
        let (kind, message) = match self.plan.options.timeout {
            Some(timeout) if watch.is_overdue() && !self.plan.options.cancel.is_cancelled() => {
                (ErrorKind::TimedOut, format!("timed out after {timeout:?}"))
            }
            _ => (ErrorKind::Cancelled, "the call was cancelled".into()),
        };
        Error::plain(kind, &Diagnostic::new(message))
    }
}

impl fmt::Debug for Function<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Plan { signature, resolved, .. } = &*self.plan;
        f.debug_struct("Function").field("type", &signature.text).field("sizes", &resolved.statics).finish()
    }
}

/// Hands the last call's arrays back, in the order of [`unpack`], so that a loop of calls fills one set of them.
fn reclaim_buffers(outcome: &mut Outcome) {
    let Outcome { value, gradient, jvp, hvp, outputs, .. } = outcome;
    let outputs = &mut outputs.iter_mut();
    reclaim(value, outputs);
    gradient.0.iter_mut().for_each(|(_, part)| reclaim(part, outputs));
    jvp.iter_mut().chain(hvp.0.iter_mut().map(|(_, part)| part)).for_each(|part| reclaim(part, outputs));
}

/// Gives the flat outputs of a run their shapes and names.
fn unpack(query: Query, layout: &Layout, outcome: &mut Outcome) {
    let outputs = &mut outcome.outputs.iter_mut();
    collect(&layout.value, false, outputs, &mut outcome.value);
    let domain = |wanted: bool| if wanted { &layout.tangents[..] } else { &[] };
    collect_named(domain(matches!(query, Query::Grad | Query::Vjp | Query::Hvp)), outputs, &mut outcome.gradient);
    if matches!(query, Query::Jvp | Query::Hvp) {
        collect(&layout.cotangent, true, outputs, outcome.jvp.get_or_insert(Value::Real(0.0)));
    } else {
        outcome.jvp = None;
    }
    collect_named(domain(query == Query::Hvp), outputs, &mut outcome.hvp);
    outcome.jacobian.0.clear();
    outcome.sparse_jacobian.0.clear();
    outcome.hessian.0.clear();
    outcome.sparse_hessian.0.clear();
}

fn collect_named(domain: &[(String, Shape)], outputs: &mut std::slice::IterMut<Output>, named: &mut ByName) {
    named.0.resize_with(domain.len(), || (String::new(), Value::Real(0.0)));
    for ((name, shape), slot) in domain.iter().zip(&mut named.0) {
        slot.0.clone_from(name);
        collect(shape, true, outputs, &mut slot.1);
    }
}
