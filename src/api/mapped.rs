//! Calls that are mapped over a leading axis.

use super::error::unknown_name;
use super::leaves::Leaf;
use super::plan::{Layout, Plan, is_static};
use super::{Error, ErrorKind, Function, Outcome, Request};
use crate::data::Value;
use crate::error::Diagnostic;
use crate::front::Shape;
use crate::front::zg::Resolved;
use crate::pipeline::pass;
use crate::term::{self, Arena};
use std::sync::Arc;

/// With the longest array, it keeps the size of a table within an `i64`.
const MOST_ROWS: usize = 1 << 26;

/// A function that is called once for each row of some of its arguments. [`Function::map`] makes one.
#[derive(Debug)]
pub struct Mapped<'a>(pub(crate) Function<'a>);

/// How the plan of a mapped function differs from that of one call.
pub(super) struct Mapping {
    pub len: usize,
    /// For each of the term's inputs, whether it has the axis.
    inputs: Vec<bool>,
    /// The shapes of one call.
    pub row: Resolved,
}

impl Function<'_> {
    /// `len` calls in one, which share lanes and threads.
    ///
    /// The parameters in `names` get a leading axis of that length, and each call must give them. The others are the
    /// same for every row. Tangents, cotangents and all the results have the axis too, so the gradient by a shared
    /// parameter is one for each row. The function compiles on first use: keep it for as long as it is needed.
    ///
    /// ```
    /// # use zipgrad::{Arguments, Options, Outcome, Program, Request};
    /// let program = Program::parse("fn main(a: real, x: real) -> real { a * x ^ 2 }")?;
    /// let f = program.bind(Arguments::new().set("a", 10.0), &Options::new())?;
    /// let mut outcome = Outcome::default();
    /// f.map(3, &["x"])?.run(Request::Grad, &[("x", (&[1.0, 2.0, 3.0]).into())], &mut outcome)?;
    /// assert_eq!(outcome.value.as_reals(), Some(&[10.0, 40.0, 90.0][..]));
    /// assert_eq!(outcome.gradient["a"].as_reals(), Some(&[1.0, 4.0, 9.0][..]));
    /// # Ok::<(), zipgrad::Error>(())
    /// ```
    pub fn map(&self, len: usize, names: &[&str]) -> Result<Mapped<'_>, Error> {
        let plan = &*self.plan;
        if len > MOST_ROWS {
            let error = Diagnostic::new(format!("a call may be mapped over at most {MOST_ROWS} rows, not {len}"));
            return Err(Error::plain(ErrorKind::Argument, &error));
        }
        let mut mapping = Mapping { len, inputs: vec![false; self.leaves.len()], row: plan.resolved.clone() };
        let mut resolved = plan.resolved.clone();
        for name in names {
            let at = mappable(plan, name).map_err(|error| plan.program.error(ErrorKind::Argument, &error))?;
            mapping.inputs[plan.inputs[at].clone()].fill(true);
            resolved.shapes[at] = mapping.shape(&plan.resolved.shapes[at]);
        }
        let leaves = self.leaves.iter().zip(&mapping.inputs);
        let leaves = leaves.map(|(leaf, &is_mapped)| if is_mapped { Leaf::Missing } else { leaf.view() }).collect();
        let plan = Arc::new(plan.mapped(resolved, mapping));
        Ok(Mapped(Function { plan, leaves, threads: self.threads, jacobians: Default::default() }))
    }
}

/// The position of a parameter that can differ from row to row.
fn mappable(plan: &Plan, name: &str) -> Result<usize, Diagnostic> {
    let parameters = &plan.signature.parameters;
    let known = || parameters.iter().map(|parameter| parameter.name.as_str());
    let at = known().position(|other| other == name).ok_or_else(|| unknown_name("parameter", name, known()))?;
    if is_static(&parameters[at]) {
        let error = Diagnostic::new(format!("`{name}` is an int, which is static, so it cannot be mapped"));
        return Err(error.at(parameters[at].span).help("declare it as `int[1]`"));
    }
    Ok(at)
}

impl Mapped<'_> {
    /// As [`Function::run`], with a leading axis on each result. A sparse matrix has none, and is refused.
    pub fn run(&self, request: Request, at: &[(&str, Value)], outcome: &mut Outcome) -> Result<(), Error> {
        self.0.run(request, at, outcome)
    }

    /// As [`Function::prepare`].
    pub fn prepare(&self, request: Request) -> Result<(), Error> {
        self.0.prepare(request)
    }
}

impl Mapping {
    /// Maps a derivative, whose inputs past the parameters' are its seeds.
    pub fn term<'a>(&self, arena: &'a Arena, function: term::Function<'a>) -> term::Function<'a> {
        let is_mapped = |input: usize| self.inputs.get(input).copied().unwrap_or(true);
        pass(arena, "batch", || term::batch(arena, function, self.len, is_mapped))
    }

    pub fn layout(&self, row: Layout) -> Layout {
        let tangents = row.tangents.iter().map(|(name, shape)| (name.clone(), self.shape(shape))).collect();
        let (value, cotangent) = (self.shape(&row.value), self.shape(&row.cotangent));
        Layout { value, cotangent, tangents, wrt: row.wrt.clone(), row: Some(Box::new(row)) }
    }

    fn shape(&self, row: &Shape) -> Shape {
        match row {
            Shape::Scalar(element) => Shape::new(*element, &[self.len]),
            Shape::Array(element, dims) => Shape::new(*element, &[&[self.len], &dims[..]].concat()),
            Shape::Tuple(parts) => Shape::Tuple(parts.iter().map(|part| self.shape(part)).collect()),
        }
    }
}
