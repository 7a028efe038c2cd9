//! The commands that run a function or one of its derivatives.

use super::flags::{Flags, backend_name};
use super::output::{Item, Results};
use super::{Failure, progress, tell};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use zipgrad::{Function, Outcome, Program, Report, Request, Value};

#[derive(clap::Subcommand)]
pub enum Command {
    /// The value of a function
    Eval(Flags),
    /// The value and the gradient of a real-valued function
    Grad {
        /// Compare the gradient with finite differences along random directions
        #[arg(long)]
        check: bool,
        #[command(flatten)]
        flags: Flags,
    },
    /// Forward mode: the derivative along a tangent
    Jvp(Directed),
    /// Reverse mode: a cotangent times the Jacobian
    Vjp {
        /// One value, shaped like the result
        #[arg(long, value_name = "FILE")]
        cotangent: PathBuf,
        #[command(flatten)]
        flags: Flags,
    },
    /// The Hessian times a tangent
    Hvp(Directed),
    /// The derivative of every result by every input
    Jacobian {
        /// Give only the entries that can be nonzero
        #[arg(long)]
        sparse: bool,
        #[command(flatten)]
        flags: Flags,
    },
    /// Every second derivative of a real-valued function
    Hessian {
        /// Give only the entries that can be nonzero
        #[arg(long)]
        sparse: bool,
        #[command(flatten)]
        flags: Flags,
    },
}

#[derive(clap::Args)]
pub struct Directed {
    /// A tangent by parameter; one that is left out is 0
    #[arg(long, value_name = "FILE")]
    tangent: PathBuf,
    #[command(flatten)]
    flags: Flags,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        match self {
            Self::Eval(flags) => Job::new(&flags)?.report(Request::Value),
            Self::Grad { flags, check: false } => Job::new(&flags)?.report(Request::Grad),
            Self::Grad { flags, check: true } => Job::new(&flags)?.check(),
            Self::Jacobian { flags, sparse: false } => Job::new(&flags)?.report(Request::Jacobian),
            Self::Jacobian { flags, sparse: true } => Job::new(&flags)?.report(Request::SparseJacobian),
            Self::Hessian { flags, sparse: false } => Job::new(&flags)?.report(Request::Hessian),
            Self::Hessian { flags, sparse: true } => Job::new(&flags)?.report(Request::SparseHessian),
            Self::Vjp { cotangent, flags } => {
                let job = Job::reading(&flags, &[("the cotangent", &cotangent)])?;
                job.report(Request::Vjp(&told(Value::open_with_warnings(cotangent)?)))
            }
            Self::Jvp(directed) => directed.run(|tangent| Request::Jvp(tangent)),
            Self::Hvp(directed) => directed.run(|tangent| Request::Hvp(tangent)),
        }
    }
}

impl Directed {
    fn run(self, request: impl for<'r> Fn(&'r [(&'r str, Value<'r>)]) -> Request<'r>) -> Result<(), Failure> {
        let job = Job::reading(&self.flags, &[("the tangent", &self.tangent)])?;
        let tangent = told(job.function.open_tangent_with_warnings(&self.tangent)?);
        if tangent.iter().len() == 0 {
            let file = self.tangent.display();
            tell("warning", &format_args!("{file} names no differentiated parameter, so the tangent is 0"));
        }
        job.report(request(&tangent.views()))
    }
}

/// What was read from a file, once its warnings are printed.
fn told<T>((read, warnings): (T, Vec<String>)) -> T {
    warnings.iter().for_each(|warning| tell("warning", warning));
    read
}

/// A bound function, and the time that it has taken so far. Reading data counts as neither compiling nor running.
struct Job<'f> {
    flags: &'f Flags,
    program: Program,
    function: Function<'static>,
    compile: Duration,
    run: Duration,
}

impl<'f> Job<'f> {
    fn new(flags: &'f Flags) -> Result<Self, Failure> {
        Self::reading(flags, &[])
    }

    fn reading(flags: &'f Flags, inputs: &[(&str, &Path)]) -> Result<Self, Failure> {
        let start = Instant::now();
        let program = flags.open_with(&[], inputs)?;
        let compile = start.elapsed();
        Ok(Self { flags, function: flags.bind(&program)?, program, compile, run: Duration::MAX })
    }

    fn report(mut self, request: Request) -> Result<(), Failure> {
        let outcome = self.run(request)?;
        self.emit(results(request, &outcome), &outcome.report)
    }

    fn check(mut self) -> Result<(), Failure> {
        const TOLERANCE: f64 = 1e-5;
        const REWRITES_TOLERANCE: f64 = 1e-6;
        let outcome = self.run(Request::Grad)?;
        let (error, rewrites) = (self.function.check_gradient(&[])?, self.function.check_rewrites(&[])?);
        let passed = error <= TOLERANCE && rewrites <= REWRITES_TOLERANCE;
        let check = Results::default()
            .with("error", Value::Real(error))
            .with("rewrites", Value::Real(rewrites))
            .with("passed", Value::Bool(passed));
        self.emit(results(Request::Grad, &outcome).with("check", check), &outcome.report)?;
        if !passed {
            self.program.warnings(&self.flags.entry)?.iter().for_each(|warning| tell("warning", warning));
        }
        match error {
            _ if passed => Ok(()),
            _ if error.is_nan() => Err("the check failed: the function or its gradient is not finite here".into()),
            _ if rewrites > REWRITES_TOLERANCE => Err(format!(
                "the value or the gradient differs by {rewrites:.1e}, relatively, from a run with every rewrite off\n\
                 help: unless rounding decides the result here, as in a chaotic system, this is a bug in zipgrad"
            )
            .into()),
            _ => Err(format!(
                "the gradient differs from finite differences by {error:.1e}, relatively\n\
                 help: they are meant to differ at a kink, at a jump, and through `stop_gradient`"
            )
            .into()),
        }
    }

    fn run(&mut self, request: Request) -> Result<Outcome, Failure> {
        let start = Instant::now();
        self.function.prepare(request)?;
        self.compile += start.elapsed();
        let mut outcome = Outcome::default();
        for done in 1..=self.flags.repeat {
            let start = Instant::now();
            self.function.run(request, &[], &mut outcome)?;
            self.run = self.run.min(start.elapsed());
            progress::count(done, self.flags.repeat);
            outcome.report.warnings.iter().for_each(|warning| tell("warning", warning));
        }
        Ok(outcome)
    }

    fn emit(&self, results: Results, report: &Report) -> Result<(), Failure> {
        let count = |count: u64| Value::Int(count as i64);
        let (flops, threads, backend) = (report.flops, report.threads, backend_name(report.backend));
        let counts = Results::default()
            .with("primal", count(flops.primal))
            .with("tangent", count(flops.tangent))
            .with("overhead", count(flops.overhead));
        let seconds = Results::default()
            .with("compile", Value::Real(self.compile.as_secs_f64()))
            .with("run", Value::Real(self.run.as_secs_f64()));
        let details = Results::default()
            .with("flops", counts)
            .with("seconds", seconds)
            .with("threads", count(threads as u64))
            .with("backend", Item::Text(backend));
        let footer = format!(
            "compiled in {:.1?}, ran in {:.1?} on {threads} thread{} ({backend}); \
             flops: {} primal, {} tangent, {} overhead",
            self.compile,
            self.run,
            if threads == 1 { "" } else { "s" },
            flops.primal,
            flops.tangent,
            flops.overhead
        );
        results.emit(self.flags, details, &footer)
    }
}

fn results<'r>(request: Request, outcome: &'r Outcome) -> Results<'r> {
    let results = Results::default().with("value", outcome.value.view());
    match (request, &outcome.jvp) {
        (Request::Grad, _) => results.with("gradient", &outcome.gradient),
        (Request::Jvp(_), Some(jvp)) => results.with("jvp", jvp.view()),
        (Request::Vjp(_), _) => results.with("vjp", &outcome.gradient),
        (Request::Hvp(_), _) => results.with("gradient", &outcome.gradient).with("hvp", &outcome.hvp),
        (Request::Jacobian, _) => results.with("jacobian", &outcome.jacobian),
        (Request::SparseJacobian, _) => results.with("jacobian", &outcome.sparse_jacobian),
        (Request::Hessian, _) => results.with("gradient", &outcome.gradient).with("hessian", &outcome.hessian),
        (Request::SparseHessian, _) => {
            results.with("gradient", &outcome.gradient).with("hessian", &outcome.sparse_hessian)
        }
        _ => results,
    }
}
