//! What the command line asks of the calculus: a term's class, its normal form, and the workload theorems.

use super::care::{largest_finite, reals};
use super::front_end::FrontEnd;
use super::job::{Job, Query};
use super::leaves::{Leaf, collect};
use super::plan::{Plan, Purpose};
use super::watch::Watch;
use super::{Error, ErrorKind, Function, Mode, Outcome, Program, Stage, on_large_stack};
use crate::ad::Strategy;
use crate::ad::rule::Orders;
use crate::calculus::{
    self, Flat, Interface, Observed, Passes, Reals, STEP_LIMIT, Stages, Theorem, Transformations, Weight,
};
use crate::data::Value;
use crate::error::Diagnostic;
use crate::execute::{Backend, Executable, Flops, Input, Output};
use crate::front::Shape;
use crate::optimise::{self, prune};
use crate::pipeline;
use crate::term::{self, Arena, Scalar, Type};
use std::sync::Arc;

/// How far the results of `T R` and `T (U R)` may differ, relative to the largest of them.
const TOLERANCE: f64 = 1e-9;

/// What `check` says of a term.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TermClass {
    pub ty: String,
    /// `primal`, `mixed` or `general`.
    pub fragment: &'static str,
    pub safe: bool,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reduction {
    /// The normal form, as the text of a `.lll` file.
    pub term: String,
    pub numeric_steps: u64,
    /// It is there if the normal form is closed and its type has no arrow.
    pub value: Option<Value<'static>>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Workload {
    /// The name of each stage, with its W and its m.
    pub stages: Vec<(&'static str, u64, Option<u64>)>,
    /// The name of each stage, with its W when operations keep their own rules. It is empty if there are none.
    pub by_rules: Vec<(&'static str, u64)>,
    /// It is there if every argument was given.
    pub measured: Option<Flops>,
    pub theorems: Vec<Theorem>,
    /// For a `.zg` program that ran, why its steps are fewer than W(T R): each cause, and what it saves.
    pub room: Vec<(&'static str, i64)>,
    pub sizes: Vec<(String, i64)>,
    pub warnings: Vec<String>,
}

impl Reduction {
    pub const STEP_LIMIT: u64 = STEP_LIMIT;
}

impl Program {
    /// `None` for a `.zg` program.
    #[doc(hidden)]
    pub fn term_class(&self) -> Option<TermClass> {
        let file = self.front_end().term()?;
        Some(TermClass { ty: file.ty.clone(), fragment: file.fragment.name(), safe: file.measure.safe })
    }
}

impl Function<'_> {
    /// Safe reduction to normal form, after the arguments that were given are put in.
    #[doc(hidden)]
    pub fn reduce(&self, step_limit: u64) -> Result<Reduction, Error> {
        let not_a_term = || {
            Diagnostic::new("`reduce` takes a `.lll` or `.lina` file")
                .help("`show --unroll` turns a `.zg` program into a term")
        };
        let file = self.in_program(|| self.plan.program.front_end().term().ok_or_else(not_a_term))?;
        let normal = self.in_program(|| file.reduce(&self.reals(), step_limit))?;
        let value = normal.value.map(|(shape, reals)| {
            let (mut outputs, mut value): (Vec<Output>, _) =
                (reals.into_iter().map(Output::Real).collect(), Value::Real(0.0));
            collect(&shape, false, &mut outputs.iter_mut(), &mut value);
            value
        });
        Ok(Reduction { term: normal.text, numeric_steps: normal.steps.primal + normal.steps.tangent, value })
    }

    /// One stage of the unrolled program, as the text of a `.lll` file. A term is unrolled already.
    #[doc(hidden)]
    pub fn show_unrolled(&self, stage: Stage) -> Result<String, Error> {
        let (Some(passes), FrontEnd::Zg(_)) = (self.passes(stage), self.plan.program.front_end()) else {
            return self.show(stage);
        };
        self.in_program(|| {
            self.plan.with_term_for(Orders::FIRST, |arena, term| {
                let function = calculus::unroll(arena, term.function, &self.words())?;
                Ok(self.scalar_text(arena, function, &term.layout.value, passes))
            })
        })
    }

    /// One stage of a `.zg` program's scalar term, as the text of a `.lll` file.
    pub(super) fn scalar_text<'a>(
        &self,
        arena: &'a Arena,
        function: term::Function<'a>,
        value: &Shape,
        passes: Passes,
    ) -> String {
        let parameters = self.plan.signature.parameters.iter().zip(&self.plan.resolved.shapes);
        let inputs = parameters.filter(|(_, shape)| shape.types().iter().any(|ty| ty.is_real()));
        let inputs = inputs.map(|(parameter, shape)| (parameter.name.clone(), real_part(shape))).collect();
        let interface = Interface { inputs, value: real_part(value), map: None };
        calculus::show(arena, &Flat { function, interface, places: Default::default() }, passes)
    }

    /// One stage of a Linear A expression under JAX's own rules, as the text of a `.lina` file.
    #[doc(hidden)]
    pub fn show_jax(&self, stage: Stage) -> Result<String, Error> {
        let Some(passes) = self.passes(stage) else { return self.show(stage) };
        self.in_program(|| self.plan.program.front_end().term().ok_or_else(calculus::only_linear_a)?.show_jax(passes))
    }

    /// W and m at each stage, the flops of a run if every argument was given, and each theorem that applies.
    #[doc(hidden)]
    pub fn workload(&self) -> Result<Workload, Error> {
        let file = self.plan.program.front_end().term();
        let is_complete = self.leaves.iter().all(|leaf| leaf.input().is_some());
        let is_finite = file.is_some() || !is_complete || self.infinite_comparisons()? == 0;
        let reals = if is_finite { Reals::Finite } else { Reals::Any };
        let (workloads, transposed) = self.in_program(|| match file {
            Some(file) => Ok((file.workloads()?, None)),
            None => self.plan.with_term_for(Orders::FIRST, |arena, term| {
                let (workloads, transposed) =
                    Transformations::LITERAL.weigh(arena, term.function, reals, || self.words())?;
                Ok((workloads, Some(transposed)))
            }),
        })?;
        let mut warnings = Vec::new();
        let run = match file.filter(|_| workloads.stages.is_none()) {
            _ if !is_complete => None,
            Some(general) => {
                let steps = self.in_program(|| general.reduce(&self.reals(), STEP_LIMIT))?.steps;
                Some((Flops { primal: steps.primal, tangent: steps.tangent, overhead: 0 }, true))
            }
            None => {
                let other = if self.plan.options.mode == Mode::Zipped { Mode::Unzipped } else { Mode::Zipped };
                let Outcome { report, outputs, .. } = self.pull_back_ones()?;
                warnings = report.warnings;
                let flops = if workloads.by_rules.is_some() {
                    let expanded = self.variant(self.plan.options.mode, Purpose::Steps)?;
                    expanded.steps(expanded.pull_back_ones()?.report.flops)?
                } else {
                    self.steps(report.flops)?
                };
                Some((flops, agree(&outputs, &self.variant(other, Purpose::Calls)?.pull_back_ones()?.outputs)))
            }
        };
        let stages = workloads.by_stage().into_iter().map(|(name, cost)| (name, cost.workload, cost.quantitative));
        let observed = run.map(|(flops, modes_agree)| Observed { steps: flops.primal + flops.tangent, modes_agree });
        Ok(Workload {
            stages: stages.collect(),
            by_rules: workloads.by_rules.iter().flat_map(Stages::workloads).collect(),
            measured: run.map(|run| run.0),
            theorems: workloads.theorems(observed),
            room: transposed.zip(run).map_or(Vec::new(), |(bound, (steps, _))| room(bound, steps)),
            sizes: self.plan.resolved.statics.clone(),
            warnings,
        })
    }

    /// The value and the gradient, end to end, by the reference evaluator on `T (U (F P))` with nothing optimised.
    /// Every argument must have been given.
    #[doc(hidden)]
    pub fn reference_gradient(&self) -> Result<Vec<f64>, Error> {
        let strategy = Strategy { unzipped: true, verbatim: true, ..Strategy::default() };
        let inputs: Vec<Vec<u64>> = self.words().into_iter().flatten().collect();
        let words = self.in_program(|| {
            self.plan.with_term_for(Orders::FIRST, |arena, term| {
                term::evaluate(arena, Query::Grad.derive(arena, term.function, &term.layout.wrt, strategy), &inputs)
            })
        })?;
        Ok(words.into_iter().flatten().map(f64::from_bits).collect())
    }

    /// The passes that lead to a stage, if it is a term.
    pub(super) fn passes(&self, stage: Stage) -> Option<Passes> {
        let (forward, transpose) = (stage != Stage::Primal, stage == Stage::Transposed);
        let unzip = stage == Stage::Unzipped || (transpose && self.plan.options.mode == Mode::Unzipped);
        (!matches!(stage, Stage::Dag | Stage::Kernels)).then_some(Passes { forward, unzip, transpose })
    }

    pub(super) fn in_program<T>(&self, work: impl FnOnce() -> Result<T, Diagnostic>) -> Result<T, Error> {
        on_large_stack(work).map_err(|error| self.plan.program.error(ErrorKind::Program, &error))
    }

    /// The reals of each input of a term.
    fn reals(&self) -> Vec<Option<Vec<f64>>> {
        let real = |leaf: &Leaf| if let Leaf::Real(x) = *leaf { Some(x) } else { None };
        self.plan.inputs.iter().map(|leaves| self.leaves[leaves.clone()].iter().map(real).collect()).collect()
    }

    /// The scalars of each leaf, as machine words.
    fn words(&self) -> Vec<Option<Vec<u64>>> {
        let words = |input| match input {
            Input::Real(x) => vec![x.to_bits()],
            Input::Int(x) => vec![x as u64],
            Input::Reals(reals) => reals.iter().map(|x| x.to_bits()).collect(),
            Input::Ints(ints) => ints.iter().map(|&x| x as u64).collect(),
        };
        self.leaves.iter().map(|leaf| leaf.input().map(words)).collect()
    }

    /// The same function on the same arguments, which it borrows.
    pub(super) fn variant(&self, mode: Mode, purpose: Purpose) -> Result<Function<'_>, Error> {
        let Plan { program, options, signature, resolved, .. } = &*self.plan;
        let mut plan =
            self.in_program(|| Plan::new(program, &options.clone().mode(mode), signature.clone(), resolved.clone()))?;
        plan.purpose = purpose;
        Ok(Function {
            plan: Arc::new(plan),
            leaves: self.leaves.iter().map(Leaf::view).collect(),
            threads: self.threads,
            jacobians: Default::default(),
        })
    }

    /// Moves each addition into an initial zero, among the flops of [`Self::pull_back_ones`], to the overhead.
    fn steps(&self, counted: Flops) -> Result<Flops, Error> {
        let counter = self.in_program(|| {
            self.plan.with_term_for(Orders::FIRST, |arena, term| {
                let vjp = pipeline::vjp(arena, term.function, &term.layout.wrt, self.plan.strategy());
                let compiled = pipeline::optimise(arena, prune(arena, vjp), optimise::Stage::Final);
                Executable::compile(arena, prune(arena, calculus::zero_additions(arena, compiled)), false)
            })
        })?;
        let additions = self.with_cotangent_of_ones(self.watch(), |_, inputs| self.count(&counter, inputs))?;
        Ok(calculus::move_to_overhead(counted, additions))
    }

    /// How often a run compares a real that is not finite with an infinity.
    fn infinite_comparisons(&self) -> Result<u64, Error> {
        let counter = self.in_program(|| {
            self.plan.with_term_for(Orders::FIRST, |arena, term| {
                let counter = calculus::infinite_comparisons(arena, term.function);
                counter.map(|counter| Executable::compile(arena, prune(arena, counter), false)).transpose()
            })
        })?;
        let inputs: Vec<Input> = self.leaves.iter().filter_map(Leaf::input).collect();
        counter.map_or(Ok(0), |counter| self.count(&counter, &inputs).map(|[count]| count))
    }

    /// Runs a term whose result is an array of counts.
    fn count<const N: usize>(&self, counter: &Executable, inputs: &[Input]) -> Result<[u64; N], Error> {
        let mut outputs = Vec::new();
        self.execute_on(Backend::Vector, counter, inputs, self.watch(), &mut outputs)?;
        let [Output::Ints(counts)] = &outputs[..] else { unreachable!("a counter gives one array of ints") };
        Ok(std::array::from_fn(|k| counts[k] as u64))
    }

    /// One run on a cotangent of ones, with the value and the pullback left in its outputs.
    fn pull_back_ones(&self) -> Result<Outcome, Error> {
        let (watch, mut outcome) = (self.watch(), Outcome::default());
        self.with_cotangent_of_ones(watch, |vjp, inputs| {
            self.execute_with_care(Job::Query(Query::Vjp), vjp, inputs, watch, &mut outcome)
        })?;
        Ok(outcome)
    }

    /// Lends the compiled pullback, and its inputs.
    fn with_cotangent_of_ones<T>(
        &self,
        watch: Watch,
        work: impl FnOnce(&Executable, &[Input]) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let compiled = self.compiled(Query::Vjp, watch)?;
        let seeds: Vec<Type> = compiled.layout.cotangent.types().into_iter().filter(|ty| ty.is_real()).collect();
        let ones = vec![1.0; seeds.iter().map(|ty| ty.size()).max().unwrap_or(0)];
        let seeds =
            seeds.iter().map(|&ty| if ty == Type::REAL { Input::Real(1.0) } else { Input::Reals(&ones[..ty.size()]) });
        let inputs: Vec<Input> = self.leaves.iter().filter_map(Leaf::input).chain(seeds).collect();
        work(&compiled.executable, &inputs)
    }
}

fn room(bound: Weight, steps: Flops) -> Vec<(&'static str, i64)> {
    let causes = [
        (
            "partials that are constants or values at hand, and work that is shared",
            bound.primal - i128::from(steps.primal),
        ),
        ("scalings by 1, and the cotangents of constants and of `data`", bound.linear - i128::from(steps.tangent)),
        ("erasing the cotangents of constants", bound.erased),
    ];
    causes.map(|(cause, saved)| (cause, saved.clamp(i64::MIN.into(), i64::MAX.into()) as i64)).into()
}

/// A shape with `()` in place of each int and bool, which the scalar fragment does not have.
fn real_part(shape: &Shape) -> Shape {
    match shape {
        Shape::Tuple(parts) => Shape::Tuple(parts.iter().map(real_part).collect()),
        Shape::Scalar(Scalar::Real) | Shape::Array(Scalar::Real, _) => shape.clone(),
        _ => Shape::Tuple(Vec::new()),
    }
}

fn agree(a: &[Output], b: &[Output]) -> bool {
    let (largest, mut pairs) = (largest_finite(a), a.iter().flat_map(reals).zip(b.iter().flat_map(reals)));
    pairs.all(|(x, y)| x == y || (x.is_nan() && y.is_nan()) || (x - y).abs() <= TOLERANCE * largest)
}
