//! Fits arguments to a function's parameters, once when it is bound and again for the values of each call.

use super::arguments::random_leaves;
use super::error::unknown_name;
use super::leaves::{Leaf, as_input, flatten, int_of, shape_of};
use super::plan::{Plan, is_static};
use super::{Arguments, Error, ErrorKind, Options, Program};
use crate::data::{Value, try_vec};
use crate::error::Diagnostic;
use crate::execute::Input;
use crate::front::Shape;
use crate::front::zg::{Declared, Given, Parameter};
use crate::term::{Scalar, Type};
use smallvec::SmallVec;

/// Resolves the sizes, and lays the arguments out as the term's inputs.
pub(super) fn bind<'a>(
    program: &Program,
    arguments: Arguments<'a>,
    options: &Options,
) -> Result<(Plan, Vec<Leaf<'a>>), Error> {
    let signature = program.signature(&options.entry)?.0;
    let parameters = signature.parameters.iter().map(|parameter| (&*parameter.name, &parameter.declared));
    let sizes = signature.sizes.iter().map(|size| (&**size, &Declared::Scalar(Scalar::Int)));
    let (seed, mut warnings) = (arguments.seed, Vec::new());
    let mut values = arguments.gather(&parameters.chain(sizes).collect::<Vec<_>>(), &mut warnings)?;
    let sizes = values.split_off(signature.parameters.len());

    let fit = || {
        let sizes = signature.sizes.iter().zip(sizes).filter_map(|(name, size)| Some((name, size?)));
        let sizes = sizes.map(|(name, size)| Ok((name.clone(), int_of(name, &size)?)));
        let sizes = sizes.collect::<Result<Vec<_>, Diagnostic>>()?;
        let given = std::iter::zip(&signature.parameters, &values).map(|(parameter, value)| given(parameter, value));
        let resolved = program.front_end().resolve(&options.entry, &given.collect::<Result<Vec<_>, _>>()?, &sizes)?;
        let mut plan = Plan::new(program, options, signature, resolved)?;
        plan.warnings = warnings;
        let leaves = lay_out(&plan, values, seed)?;
        Ok((plan, leaves))
    };
    fit().map_err(|error| program.error(ErrorKind::Argument, &error))
}

fn given(parameter: &Parameter, value: &Option<Value>) -> Result<Given, Diagnostic> {
    match value {
        None => Ok(Given::Missing),
        Some(value) if is_static(parameter) => int_of(&parameter.name, value).map(Given::Int),
        Some(value) => shape_of(&parameter.name, value, &parameter.declared).map(Given::Shape),
    }
    .map_err(|error| error.at(parameter.span))
}

fn lay_out<'a>(plan: &Plan, values: Vec<Option<Value<'a>>>, seed: Option<u64>) -> Result<Vec<Leaf<'a>>, Diagnostic> {
    let mut leaves = Vec::new();
    for (at, value) in values.into_iter().enumerate() {
        let (parameter, shape) = (&plan.signature.parameters[at], &plan.resolved.shapes[at]);
        match (value, seed) {
            _ if is_static(parameter) => Ok(()),
            (Some(value), _) => flatten(&parameter.name, value, shape, &mut leaves),
            (None, Some(seed)) => random_leaves(seed, &parameter.name, shape).map(|random| leaves.extend(random)),
            (None, None) => Ok(()),
        }
        .map_err(|error| error.at(parameter.span))?;
        leaves.resize(plan.inputs[at].end, Leaf::Missing);
    }
    Ok(leaves)
}

/// The inputs of one call. In the usual case they borrow all their numbers, and nothing is allocated.
pub(super) struct CallInputs<'c> {
    /// `None` where there is no value, or where it is among `converted`.
    direct: SmallVec<[Option<Input<'c>>; INLINE]>,
    converted: Vec<(usize, Leaf<'c>)>,
}

const INLINE: usize = 12;

impl<'c> CallInputs<'c> {
    #[inline]
    pub fn new(bound: &'c [Leaf]) -> Self {
        Self { direct: bound.iter().map(Leaf::input).collect(), converted: Vec::new() }
    }

    /// Replaces bound arguments with new values.
    pub fn update(&mut self, plan: &Plan, values: &'c [(&str, Value)]) -> Result<(), Diagnostic> {
        let parameters = &plan.signature.parameters;
        let mut next = 0;
        for (name, value) in values {
            let at = find(parameters.len(), &mut next, |at| parameters[at].name == *name).ok_or_else(|| {
                unknown_name("parameter", name, parameters.iter().map(|parameter| parameter.name.as_str()))
            })?;
            let (parameter, shape, start) = (&parameters[at], &plan.resolved.shapes[at], plan.inputs[at].start);
            if let Some(input) = as_input(value, shape) {
                self.direct[start] = Some(input);
                self.converted.retain(|(position, _)| *position != start);
            } else if is_static(parameter) {
                check_unchanged(plan, parameter, value)?;
            } else {
                let mut leaves = Vec::new();
                flatten(name, value.view(), shape, &mut leaves).map_err(|error| error.at(parameter.span))?;
                self.converted.extend((start..).zip(leaves));
            }
        }
        Ok(())
    }

    /// Appends the tangent of each differentiated parameter, which is zero where none is given.
    pub fn push_tangents(&mut self, domain: &[(String, Shape)], given: &'c [(&str, Value)]) -> Result<(), Diagnostic> {
        let mut tangents: SmallVec<[Option<&Value>; INLINE]> = smallvec::smallvec![None; domain.len()];
        let mut next = 0;
        for (name, tangent) in given {
            let at = find(domain.len(), &mut next, |at| domain[at].0 == *name).ok_or_else(|| {
                unknown_name("differentiated parameter", name, domain.iter().map(|(name, _)| name.as_str()))
            })?;
            tangents[at] = Some(tangent);
        }
        for ((name, shape), tangent) in domain.iter().zip(tangents) {
            match tangent {
                Some(tangent) => self
                    .push_linear(name, tangent, shape)
                    .map_err(|error| Diagnostic { message: format!("the tangent of {}", error.message), ..error })?,
                None => self.push_zeros(shape)?,
            }
        }
        Ok(())
    }

    /// Appends the real leaves of a tangent or a cotangent.
    pub fn push_linear(&mut self, name: &str, value: &'c Value, shape: &Shape) -> Result<(), Diagnostic> {
        if let Some(input) = as_input(value, shape) {
            self.direct.push(Some(input));
            return Ok(());
        }
        let mut leaves = Vec::new();
        flatten(name, value.view(), &all_real(shape), &mut leaves)?;
        leaves.into_iter().zip(shape.types()).filter(|(_, ty)| ty.is_real()).for_each(|(leaf, _)| self.push(leaf));
        Ok(())
    }

    fn push_zeros(&mut self, shape: &Shape) -> Result<(), Diagnostic> {
        for ty in shape.types().into_iter().filter(|ty| ty.is_real()) {
            let mut zeros = try_vec(ty.size())?;
            zeros.resize(ty.size(), 0.0);
            self.push(if ty == Type::REAL { Leaf::Real(0.0) } else { Leaf::Reals(zeros.into()) });
        }
        Ok(())
    }

    fn push(&mut self, leaf: Leaf<'c>) {
        self.converted.push((self.direct.len(), leaf));
        self.direct.push(None);
    }

    /// Every input, or an error that names the first parameter with no value.
    #[inline]
    pub fn finish(&self, plan: &Plan) -> Result<SmallVec<[Input<'_>; INLINE]>, Diagnostic> {
        let mut inputs: SmallVec<[_; INLINE]> = SmallVec::from_slice(&self.direct[..]);
        self.converted.iter().for_each(|(position, leaf)| inputs[*position] = leaf.input());
        match inputs.iter().position(Option::is_none) {
            Some(position) => Err(missing(plan, position)),
            None => Ok(inputs.iter().flatten().copied().collect()),
        }
    }
}

/// Searches `0..len` from `next` around, so that names given in order are each found at once.
#[inline]
fn find(len: usize, next: &mut usize, is_it: impl Fn(usize) -> bool) -> Option<usize> {
    let at = (*next..len).chain(0..*next).find(|&at| is_it(at))?;
    *next = at + 1;
    Some(at)
}

fn all_real(shape: &Shape) -> Shape {
    match shape {
        Shape::Scalar(_) => Shape::REAL,
        Shape::Array(_, dims) => Shape::new(Scalar::Real, dims),
        Shape::Tuple(parts) => Shape::Tuple(parts.iter().map(all_real).collect()),
    }
}

fn check_unchanged(plan: &Plan, parameter: &Parameter, value: &Value) -> Result<(), Diagnostic> {
    let (name, new) = (&parameter.name, int_of(&parameter.name, value)?);
    match plan.resolved.statics.iter().find(|(other, old)| other == name && *old != new) {
        Some((_, old)) => Err(Diagnostic::new(format!("the function is compiled for `{name}` = {old}, not {new}"))
            .at(parameter.span)
            .help("an int parameter is static: bind the program again")),
        None => Ok(()),
    }
}

#[cold]
fn missing(plan: &Plan, input: usize) -> Diagnostic {
    let at = plan.inputs.partition_point(|leaves| leaves.end <= input);
    let Parameter { name, span, .. } = &plan.signature.parameters[at];
    Diagnostic::new(format!("no value is given for `{name}`"))
        .at(*span)
        .help(format!("on the command line, give it with `--data FILE`, `--data {name}=FILE` or `--set {name}=VALUE`"))
}
