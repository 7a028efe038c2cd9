//! Runs one of an eval's functions as often as the message asks.

use super::Failure;
use super::evals::{Eval, Method, Task};
use super::layout::reals;
use serde_json::Value as Json;
use std::time::{Duration, Instant};
use zipgrad::{Array, Options, Outcome, Request, Value};

pub struct Measured {
    pub output: Json,
    /// Binding and compiling.
    pub prepare: Duration,
    pub runs: Vec<Duration>,
}

/// Binds and compiles once, then times each run by itself. No computed value is kept from one run to the next.
pub fn measure(eval: &Eval, task: &Task, input: &Json, options: &Options) -> Result<Measured, Failure> {
    let (min_runs, min_time) = repeats(input)?;
    let program = eval.program()?;
    let signature = program.signature(task.entry)?;
    let arguments = (eval.arguments)(input, &signature)?;
    let ones: Vec<_> = arguments.iter().take(1).map(|(name, value)| (name.as_str(), ones_like(value))).collect();
    let request = match task.method {
        Method::Value => Request::Value,
        Method::Gradient => Request::Grad,
        Method::Jacobian => Request::Jacobian,
        Method::NewtonStep => Request::Hvp(&ones),
    };

    let start = Instant::now();
    let arguments = arguments.iter().map(|(name, value)| (name, value.view())).collect();
    let function = program.bind(arguments, &options.clone().entry(task.entry))?;
    function.prepare(request)?;
    let prepare = start.elapsed();

    let (mut outcome, mut runs, mut total) = (Outcome::default(), Vec::new(), Duration::ZERO);
    while runs.len() < min_runs || total < min_time {
        let start = Instant::now();
        function.run(request, &[], &mut outcome)?;
        if task.method == Method::NewtonStep {
            outcome.value = newton_step(&outcome, ones[0].0)?;
        }
        let time = start.elapsed();
        runs.push(time);
        total += time;
    }
    Ok(Measured { output: (task.output)(&outcome), prepare, runs })
}

/// The least number of runs, and the least time that they must take together.
fn repeats(input: &Json) -> Result<(usize, Duration), Failure> {
    let runs = input.get("min_runs").map_or(Some(1), Json::as_u64).ok_or("`min_runs` must be a whole number")?;
    let seconds = input.get("min_seconds").map_or(Some(0.0), Json::as_f64);
    let time = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    Ok((runs.max(1).try_into()?, time.ok_or("`min_seconds` must be a number, and not negative")?))
}

fn ones_like(value: &Value) -> Value<'static> {
    let ones = vec![1.0; value.shape().iter().product()];
    Array::new(value.shape(), ones).expect("there is a one for each element").into()
}

fn newton_step(outcome: &Outcome, parameter: &str) -> Result<Value<'static>, Failure> {
    let (gradient, diagonal) = (&outcome.gradient[parameter], &outcome.hvp[parameter]);
    let step = std::iter::zip(reals(gradient), reals(diagonal)).map(|(g, h)| g / h);
    Ok(Array::new(gradient.shape(), step.collect::<Vec<_>>())?.into())
}
