//! The twelve evals: each one's program, and how its functions map onto it.

use super::Failure;
use super::layout::{self, Named};
use serde_json::Value as Json;
use zipgrad::{Outcome, Program, Signature};

pub struct Eval {
    module: &'static str,
    source: &'static str,
    /// Turns a message's input into the entry's arguments, in the parameters' order.
    pub arguments: fn(&Json, &Signature) -> Result<Named, Failure>,
    tasks: &'static [Task],
}

/// What the protocol calls a function.
pub struct Task {
    name: &'static str,
    pub entry: &'static str,
    pub method: Method,
    /// Lays the result out as the eval expects it. It computes nothing, so it is not timed.
    pub output: fn(&Outcome) -> Json,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Value,
    Gradient,
    Jacobian,
    /// The gradient over a diagonal Hessian, by the first parameter. That Hessian is its own product with ones.
    NewtonStep,
}

macro_rules! source {
    ($($file:literal),+) => {
        concat!($(include_str!(concat!("../../../../workloads/gradbench/", $file, ".zg"))),+)
    };
}

const EVALS: &[Eval] = &[
    Eval {
        arguments: layout::bare_argument,
        ..eval("hello", source!("hello"), &[value("square"), gradient("double", "square")])
    },
    eval(
        "gmm",
        source!("gmm"),
        &[value("objective"), gradient("jacobian", "objective").laid_out(layout::gradient_by_name)],
    ),
    eval("llsq", source!("llsq"), &[value("primal"), gradient("gradient", "primal")]),
    eval("lse", source!("lse"), &[value("primal"), gradient("gradient", "primal")]),
    eval("ode", source!("ode"), &[value("primal"), gradient("gradient", "last")]),
    eval(
        "lstm",
        source!("lstm"),
        &[value("objective"), gradient("jacobian", "objective").laid_out(layout::flat_gradient)],
    ),
    eval(
        "kmeans",
        source!("kmeans"),
        &[value("cost"), Task { name: "dir", method: Method::NewtonStep, ..value("cost") }],
    ),
    Eval {
        arguments: layout::ba_arguments,
        ..eval(
            "ba",
            source!("ba"),
            &[value("objective").laid_out(layout::ba_objective), value("jacobian").laid_out(layout::ba_jacobian)],
        )
    },
    Eval {
        arguments: layout::ht_arguments,
        ..eval("ht", source!("ht"), &[value("objective").laid_out(layout::flat_value), jacobian("objective")])
    },
    eval("det", source!("det"), &[value("primal"), gradient("gradient", "primal")]),
    eval("particle", source!("particle", "descent"), NESTED_MODES),
    eval("saddle", source!("saddle", "descent"), NESTED_MODES),
];

const NESTED_MODES: &[Task] = &[value("ff"), value("fr"), value("rf"), value("rr")];

const fn eval(module: &'static str, source: &'static str, tasks: &'static [Task]) -> Eval {
    Eval { module, source, arguments: layout::arguments_by_name, tasks }
}

const fn value(name: &'static str) -> Task {
    Task { name, entry: name, method: Method::Value, output: layout::value }
}

const fn gradient(name: &'static str, entry: &'static str) -> Task {
    Task { name, entry, method: Method::Gradient, output: layout::only_gradient }
}

const fn jacobian(entry: &'static str) -> Task {
    Task { name: "jacobian", entry, method: Method::Jacobian, output: layout::jacobian_rows }
}

impl Task {
    const fn laid_out(self, output: fn(&Outcome) -> Json) -> Self {
        Self { output, ..self }
    }
}

impl Eval {
    pub fn named(module: &str) -> Result<&'static Self, Failure> {
        find(EVALS, "module", module, |eval| eval.module)
    }

    pub fn task(&self, name: &str) -> Result<&'static Task, Failure> {
        find(self.tasks, "function", name, |task| task.name)
    }

    pub fn program(&self) -> Result<Program, Failure> {
        Ok(Program::parse_named(&format!("{}.zg", self.module), self.source)?)
    }
}

fn find<T>(items: &'static [T], kind: &str, name: &str, name_of: fn(&T) -> &str) -> Result<&'static T, Failure> {
    items.iter().find(|item| name_of(item) == name).ok_or_else(|| {
        let known: Vec<_> = items.iter().map(name_of).collect();
        format!("there is no {kind} `{name}`; the {kind}s are {}", known.join(", ")).into()
    })
}
