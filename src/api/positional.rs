//! Calls on flat arrays by position, for a host whose own compiled code makes them one after another.
//!
//! Names and shapes are matched once. A call then only compares lengths, and allocates nothing.

use super::job::{Job, Query};
use super::leaves::{Leaf, flatten};
use super::plan::{Compiled, Layout};
use super::{Error, ErrorKind, Function, Outcome};
use crate::data::Value;
use crate::error::Diagnostic;
use crate::execute::{Input, Output};
use crate::term::Type;
use smallvec::SmallVec;
use std::borrow::Cow;

/// One query of a function whose parameters are each one scalar or one array.
///
/// Its operands are the parameters that are not constants, and then the tangents or the cotangents. Its results are
/// the value and the gradient, or else just the derivative along the tangent. Tuples are flattened.
pub(crate) struct Positional<'a> {
    /// With the constants bound.
    function: Function<'a>,
    query: Query,
    /// For each operand, the term's input that it is. The seed of an int or a bool is none.
    operands: Vec<Option<(usize, Type)>>,
    /// For each result, the term's output that it is. The tangent of an int or a bool is none.
    results: Vec<Option<usize>>,
}

/// The elements of an operand, with bools as the ints 0 and 1.
pub(crate) enum Flat<'e> {
    Reals(Cow<'e, [f64]>),
    Ints(Cow<'e, [i64]>),
}

impl<'a> Positional<'a> {
    /// Compiles the query. `parameters` names the first operands.
    pub fn new(
        function: &Function,
        query: Query,
        parameters: &[String],
        constants: &[(String, Value<'a>)],
    ) -> Result<Self, Error> {
        let (mut function, watch) = (function.unbound(None), function.watch());
        let Compiled { executable, layout } = function.compiled(query, watch)?;
        function.prepare_backend(executable, watch)?;
        let (seeds, results) = (seed_types(query, layout), result_places(query, layout));

        let plan = &*function.plan;
        let position = |name: &str| {
            let found = plan.signature.parameters.iter().position(|parameter| parameter.name == name);
            found.filter(|&at| plan.inputs[at].len() == 1).ok_or_else(misfit)
        };
        for (name, value) in constants {
            let (at, mut leaf) = (position(name)?, Vec::new());
            flatten(name, value.clone(), &plan.resolved.shapes[at], &mut leaf)
                .map_err(|error| plan.program.error(ErrorKind::Argument, &error))?;
            function.leaves[plan.inputs[at].start] = leaf.remove(0);
        }
        let input = |at: usize| Some((plan.inputs[at].start, plan.resolved.shapes[at].types()[0]));
        let mut operands = parameters.iter().map(|name| position(name).map(input)).collect::<Result<Vec<_>, _>>()?;
        for ty in seeds {
            operands.push(ty.is_real().then_some((function.leaves.len(), ty)));
            function.leaves.extend(ty.is_real().then_some(Leaf::Missing));
        }
        Ok(Self { function, query, operands, results })
    }

    /// Fills the report of `outcome`, and leaves the results there for [`Self::results`].
    pub fn run(&self, operands: &[Flat], outcome: &mut Outcome) -> Result<(), Error> {
        let Self { function, query, .. } = self;
        let mut inputs: SmallVec<[Input; 16]> = SmallVec::new();
        inputs.extend(function.leaves.iter().map(|leaf| leaf.input().unwrap_or(Input::Int(0))));
        if operands.len() != self.operands.len() {
            return Err(misfit());
        }
        for (operand, place) in operands.iter().zip(&self.operands) {
            let Some((at, ty)) = *place else { continue };
            inputs[at] = operand.as_input(ty).ok_or_else(misfit)?;
        }
        let watch = function.watch();
        outcome.report.warnings.clear();
        outcome.report.flops = Default::default();
        let executable = &function.compiled(*query, watch)?.executable;
        function.execute_with_care(Job::Query(*query), executable, &inputs, watch, outcome)
    }

    /// Those of the last run into `outcome`. `None` stands for zeros.
    pub fn results<'o>(&self, outcome: &'o Outcome) -> impl ExactSizeIterator<Item = Option<&'o Output>> {
        self.results.iter().map(|place| place.map(|at| &outcome.outputs[at]))
    }

    /// One of them, whose buffer may be taken.
    pub fn result_mut<'o>(&self, outcome: &'o mut Outcome, number: usize) -> Option<&'o mut Output> {
        self.results[number].map(|at| &mut outcome.outputs[at])
    }
}

impl Flat<'_> {
    fn as_input(&self, ty: Type) -> Option<Input<'_>> {
        match (self, ty) {
            (Self::Reals(reals), _) if !ty.is_real() || reals.len() != ty.size() => None,
            (Self::Ints(ints), _) if ty.is_real() || ints.len() != ty.size() => None,
            (Self::Reals(reals), Type::REAL) => Some(Input::Real(reals[0])),
            (Self::Reals(reals), _) => Some(Input::Reals(reals)),
            (Self::Ints(ints), Type::Scalar(_)) => Some(Input::Int(ints[0])),
            (Self::Ints(ints), _) => Some(Input::Ints(ints)),
        }
    }
}

fn domain_types(layout: &Layout) -> Vec<Type> {
    layout.tangents.iter().flat_map(|(_, shape)| shape.types()).collect()
}

fn seed_types(query: Query, layout: &Layout) -> Vec<Type> {
    match query {
        Query::Value | Query::Grad => Vec::new(),
        Query::Jvp | Query::Hvp => domain_types(layout),
        Query::Vjp => layout.cotangent.types(),
    }
}

/// A term's outputs are its value, and then the real leaves of its gradient, its tangent and its gradient's tangent.
fn result_places(query: Query, layout: &Layout) -> Vec<Option<usize>> {
    let value: Vec<_> = (0..layout.value.types().len()).map(Some).collect();
    let mut outputs = value.len()..;
    let mut next = |types: Vec<Type>| types.iter().map(|ty| ty.is_real().then(|| outputs.next()).flatten()).collect();
    match query {
        Query::Value => value,
        Query::Grad | Query::Vjp => [value, next(domain_types(layout))].concat(),
        Query::Jvp => next(layout.cotangent.types()),
        Query::Hvp => {
            let [_gradient, _tangent, product] =
                [domain_types(layout), layout.cotangent.types(), domain_types(layout)].map(next);
            product
        }
    }
}

#[cold]
fn misfit() -> Error {
    Error::plain(ErrorKind::Argument, &Diagnostic::new("the operands of a call to zipgrad do not fit its program"))
}
