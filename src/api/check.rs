//! Compares a gradient with finite differences, and with a run that has every rewrite off.

use super::arguments::random_leaves;
use super::bind::CallInputs;
use super::care::{largest_finite, reals};
use super::job::{Job, Query};
use super::leaves::Leaf;
use super::{Error, Function, Outcome};
use crate::data::{Value, try_vec};
use crate::error::Diagnostic;
use crate::execute::{Backend, Input, Output};
use crate::front::Shape;
use crate::plan::Care;
use crate::term::Scalar;
use crate::tuning::Tuning;

const DIRECTIONS: u64 = 3;
const CANCELLED: f64 = 1e-4;

/// The relative steps start here, and each is a quarter of the one before.
const FIRST_STEP: f64 = 1.0 / 64.0;
const STEPS: i32 = 12;

impl Function<'_> {
    /// The largest relative error of the gradient against central differences, along three random directions.
    ///
    /// A right gradient of a smooth function gives less than 1e-5, and usually far less. A kink at the point gives
    /// more, and so does `stop_gradient`. The error is NaN if the function or its gradient is not finite there.
    pub fn check_gradient(&self, at: &[(&str, Value)]) -> Result<f64, Error> {
        let (_, gradient) = self.value_and_grad(at)?;
        let mut slopes = Vec::new();
        gradient.iter().for_each(|(_, value)| append_reals(value, &mut slopes));
        let watch = self.watch();
        let compiled = self.compiled(Query::Value, watch)?;
        let failed = |error: Diagnostic| self.run_error(watch, &error);
        let mut inputs = CallInputs::new(&self.leaves);
        inputs.update(&self.plan, at).map_err(failed)?;
        let inputs = inputs.finish(&self.plan).map_err(failed)?;
        // The gradient also has zeros for the ints in a tuple, which are not inputs to move.
        let types = compiled.layout.tangents.iter().flat_map(|(_, shape)| shape.types());
        let slopes = slopes.into_iter().zip(types).filter(|(_, ty)| ty.is_real()).flat_map(|(slopes, _)| slopes);
        let point: Vec<f64> = marked(&inputs, &compiled.layout.wrt).flatten().copied().collect();

        let (mut worst, mut outcome, mut moved) = (0.0, Outcome::default(), try_vec(point.len()).map_err(failed)?);
        for seed in 0..DIRECTIONS {
            let direction = direction(seed, &point).map_err(failed)?;
            let mut value_at = |step: f64| {
                moved.clear();
                moved.extend(point.iter().zip(&direction).map(|(x, v)| x + step * v));
                let inputs = substitute(&inputs, &compiled.layout.wrt, &moved);
                // A step may leave the function's domain, and then a shorter one decides.
                match (self.execute(&compiled.executable, &inputs, watch, &mut outcome), outcome.outputs.first()) {
                    (Ok(()), Some(&Output::Real(value))) => value,
                    _ => f64::NAN,
                }
            };
            let (estimate, uncertainty) = differentiate(&mut value_at);
            let terms = slopes.clone().zip(&direction).map(|(slope, v)| slope * v);
            let (slope, norm) = terms.fold((0.0, 0f64), |(sum, norm), term| (sum + term, norm.hypot(term)));
            // Where the gradient is next to nothing, as at an optimum, the differences' own error sets the scale.
            let scale = norm.max(estimate.abs()) + 1e6 * uncertainty;
            let error = if estimate == slope { 0.0 } else { (estimate - slope).abs() / scale };
            worst = if error > worst || error.is_nan() { error } else { worst };
        }
        if watch.has_ended() { Err(self.ended_early(watch)) } else { Ok(worst) }
    }

    /// How far the value and the gradient are from those of a run with no rewrite, no lanes and no threads: the larger
    /// relative difference, where an entry of a gradient is measured against the largest.
    ///
    /// Finite differences compare the engine with itself, so they pass a gradient of the wrong function. This does not.
    /// The two runs add in different orders, which usually leaves less than 1e-12.
    pub fn check_rewrites(&self, at: &[(&str, Value)]) -> Result<f64, Error> {
        let (watch, job) = (self.watch(), Job::Query(Query::Grad));
        let (usual, failed) = (self.compiled(Query::Grad, watch)?, |error: Diagnostic| self.run_error(watch, &error));
        let mut inputs = CallInputs::new(&self.leaves);
        inputs.update(&self.plan, at).map_err(failed)?;
        let inputs = inputs.finish(&self.plan).map_err(failed)?;
        let (mut found, mut expected) = (Outcome::default(), Vec::new());
        self.execute_with_care(job, &usual.executable, &inputs, watch, &mut found)?;

        let plain = self.plan.with_tuned_term(job.orders(), Tuning::plain(), |arena, term| {
            self.plan.executable(arena, job, term.function, &term.layout.wrt, Care::Everywhere)
        });
        self.execute_on(Backend::Vector, &plain.map_err(failed)?, &inputs, watch, &mut expected)?;
        let [(value, gradient), (plain_value, plain_gradient)] = [&found.outputs, &expected].map(|all| all.split_at(1));
        // A value or a gradient that cancels to nothing, as at an optimum, is measured against the other.
        let least = CANCELLED * largest_finite(&expected).max(1.0);
        Ok(difference(value, plain_value, least).max(difference(gradient, plain_gradient, least)))
    }
}

/// The largest difference, over the largest size or `least` if that is more. A NaN equals a NaN alone.
fn difference(found: &[Output], expected: &[Output], least: f64) -> f64 {
    let pairs = std::iter::zip(found.iter().flat_map(reals), expected.iter().flat_map(reals));
    let size = largest_finite(expected).max(least);
    let apart = |(a, b): (&f64, &f64)| match (a - b).abs() {
        _ if a == b || (a.is_nan() && b.is_nan()) => 0.0,
        gap if gap.is_nan() => f64::INFINITY,
        gap => gap / size,
    };
    pairs.map(apart).fold(0.0, f64::max)
}

/// The derivative at 0 and its uncertainty, at the step where successive extrapolated differences agree best.
fn differentiate(f: &mut impl FnMut(f64) -> f64) -> (f64, f64) {
    let central = |step: f64| {
        let (ahead, behind) = (f(step), f(-step));
        ((ahead - behind) / (2.0 * step), f64::EPSILON * ahead.abs().max(behind.abs()) / step)
    };
    let differences: Vec<_> = (0..STEPS).map(|k| FIRST_STEP / 4f64.powi(k)).map(central).collect();
    let extrapolate = |long: f64, short: f64| (16.0 * short - long) / 15.0;
    let estimates = differences.windows(3).map(|window| {
        let (coarse, fine) = (extrapolate(window[0].0, window[1].0), extrapolate(window[1].0, window[2].0));
        (fine, (fine - coarse).abs() + window[2].1)
    });
    estimates.filter(|(_, error)| error.is_finite()).min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((f64::NAN, 0.0))
}

/// A random direction that moves each coordinate in proportion to its size.
fn direction(seed: u64, point: &[f64]) -> Result<Vec<f64>, Diagnostic> {
    let random = random_leaves(seed, "direction", &Shape::new(Scalar::Real, &[point.len()]))?.pop();
    let Some(Leaf::Reals(units)) = random else { unreachable!("a real array has one leaf") };
    let scale = |x: f64| if x.abs() < 1e-12 { 1.0 } else { x.abs() };
    Ok(units.into_owned().into_iter().zip(point).map(|(unit, &x)| (2.0 * unit - 1.0) * scale(x)).collect())
}

fn append_reals<'v>(value: &'v Value, leaves: &mut Vec<&'v [f64]>) {
    match value {
        Value::Tuple(items) => items.iter().for_each(|item| append_reals(item, leaves)),
        _ => leaves.extend(value.as_reals()),
    }
}

fn marked<'i>(inputs: &'i [Input], wrt: &[bool]) -> impl Iterator<Item = &'i [f64]> {
    inputs.iter().zip(wrt).filter_map(|input| match input {
        (Input::Real(x), true) => Some(std::slice::from_ref(x)),
        (Input::Reals(reals), true) => Some(*reals),
        _ => None,
    })
}

/// The inputs, with the marked ones taken in order from `point`.
fn substitute<'i>(inputs: &[Input<'i>], wrt: &[bool], mut point: &'i [f64]) -> Vec<Input<'i>> {
    let mut take = |len: usize| point.split_off(..len).expect("the point has every marked input");
    let input = |(&input, &marked)| match (input, marked) {
        (Input::Real(_), true) => Input::Real(take(1)[0]),
        (Input::Reals(reals), true) => Input::Reals(take(reals.len())),
        _ => input,
    };
    inputs.iter().zip(wrt).map(input).collect()
}
