//! All that is static about a function, and its compiled forms.

use super::care::History;
use super::error::unknown_name;
use super::job::{Job, Query};
use super::mapped::Mapping;
use super::{Mode, Options, Program, on_large_stack};
use crate::ad::rule::Orders;
use crate::ad::{Derivatives, Strategy};
use crate::calculus::TermFile;
use crate::error::{Diagnostic, Span};
use crate::execute::Executable;
use crate::front::Shape;
use crate::front::zg::{Declared, Parameter, Resolved, Signature};
use crate::plan::Care;
use crate::runtime::{Lazy, Lock};
use crate::term::{self, Arena, Scalar};
use crate::tuning::Tuning;
use hashbrown::HashSet;
use std::ops::Range;

const QUERIES: usize = Query::Hvp as usize + 1;

/// What a function is compiled for.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Calls,
    /// Each compilation keeps its remarks.
    Profile,
    /// The theorems bound the steps of an operation's expansion, and not those of its own rule.
    Steps,
}

/// It holds no argument, so a thread that compiles may outlive the call that started it.
pub(super) struct Plan {
    pub program: Program,
    pub options: Options,
    pub signature: Signature,
    pub resolved: Resolved,
    /// For each parameter, its leaves among the term's inputs.
    pub inputs: Vec<Range<usize>>,
    pub care: History,
    /// The warnings of failed checks that have been given, by place and text.
    pub doubted: Lock<HashSet<(Span, String)>>,
    pub purpose: Purpose,
    /// Of the files that the arguments came from.
    pub warnings: Vec<String>,
    mapping: Option<Mapping>,
    /// For each parameter, whether it is differentiated.
    wrt: Vec<bool>,
    compiled: [Lazy<Result<Compiled, Diagnostic>>; QUERIES],
}

/// The program as a term.
pub(super) struct Term<'a> {
    pub function: term::Function<'a>,
    pub layout: Layout,
}

/// The shapes that give meaning to the flat inputs and outputs of a term's derivatives.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub value: Shape,
    /// The domain of the derivative, by name.
    pub tangents: Vec<(String, Shape)>,
    /// The range of the derivative.
    pub cotangent: Shape,
    /// For each input, whether it is differentiated.
    pub wrt: Vec<bool>,
    /// That of one call, if the function is mapped.
    pub row: Option<Box<Layout>>,
}

impl Layout {
    pub fn of_one_call(&self) -> &Self {
        self.row.as_deref().unwrap_or(self)
    }
}

pub(super) struct Compiled {
    pub executable: Executable,
    pub layout: Layout,
}

impl Plan {
    pub fn new(
        program: &Program,
        options: &Options,
        signature: Signature,
        resolved: Resolved,
    ) -> Result<Self, Diagnostic> {
        let mut end = 0;
        let inputs = std::iter::zip(&signature.parameters, &resolved.shapes).map(|(parameter, shape)| {
            let start = end;
            end += if is_static(parameter) { 0 } else { shape.leaves().len() };
            start..end
        });
        Ok(Self {
            inputs: inputs.collect(),
            wrt: match options.wrt.as_deref() {
                // Every input of a term has a tangent, even one of type 1.
                None if program.front_end().term().is_some() => vec![true; resolved.shapes.len()],
                names => differentiated(&signature.parameters, &resolved.shapes, names)?,
            },
            program: program.clone(),
            options: options.clone(),
            signature,
            resolved,
            care: History::default(),
            doubted: Lock::default(),
            purpose: Purpose::Calls,
            warnings: Vec::new(),
            mapping: None,
            compiled: Default::default(),
        })
    }

    /// The plan of many calls at once, whose arguments have the `resolved` shapes.
    pub fn mapped(&self, resolved: Resolved, mapping: Mapping) -> Self {
        Self {
            program: self.program.clone(),
            options: self.options.clone(),
            signature: self.signature.clone(),
            resolved,
            inputs: self.inputs.clone(),
            care: History::default(),
            doubted: Lock::default(),
            purpose: Purpose::Calls,
            warnings: Vec::new(),
            mapping: Some(mapping),
            wrt: self.wrt.clone(),
            compiled: Default::default(),
        }
    }

    /// How many rows it is mapped over, if it is.
    pub fn calls(&self) -> Option<usize> {
        self.mapping.as_ref().map(|mapping| mapping.len)
    }

    /// Makes a derivative of one call into that of every row, if the function is mapped.
    pub fn over_rows<'a>(&self, arena: &'a Arena, derivative: term::Function<'a>) -> term::Function<'a> {
        self.mapping.as_ref().map_or(derivative, |mapping| mapping.term(arena, derivative))
    }

    #[inline]
    pub fn is_compiled(&self, query: Query) -> bool {
        self.compiled[query as usize].get().is_some()
    }

    #[cfg(feature = "python")]
    pub fn executables(&self) -> impl Iterator<Item = &Executable> {
        self.compiled.iter().filter_map(|query| Some(&query.get()?.as_ref().ok()?.executable))
    }

    /// Compiles a query on first use.
    pub fn compiled(&self, query: Query) -> &Result<Compiled, Diagnostic> {
        self.compiled[query as usize].get_or_init(|| {
            let _span = tracing::info_span!("compile", ?query).entered();
            self.with_term_for(query.orders(), |arena, term| self.compile(arena, term, query))
        })
    }

    /// Elaborates the program into a fresh arena, as a term that serves any request.
    pub fn with_term<T>(
        &self,
        work: impl for<'a> FnOnce(&'a Arena, Term<'a>) -> Result<T, Diagnostic>,
    ) -> Result<T, Diagnostic> {
        self.with_term_for(Orders::SECOND, work)
    }

    /// Likewise, but only these derivatives may be taken of it.
    pub fn with_term_for<T>(
        &self,
        orders: Orders,
        work: impl for<'a> FnOnce(&'a Arena, Term<'a>) -> Result<T, Diagnostic>,
    ) -> Result<T, Diagnostic> {
        self.with_tuned_term(orders, self.options.tuning.clone(), work)
    }

    /// Likewise, with other thresholds than the function's own.
    pub fn with_tuned_term<T>(
        &self,
        orders: Orders,
        tuning: Tuning,
        work: impl for<'a> FnOnce(&'a Arena, Term<'a>) -> Result<T, Diagnostic>,
    ) -> Result<T, Diagnostic> {
        on_large_stack(|| {
            let arena = Arena::tuned(tuning);
            let mut term = self.term(&arena, orders)?;
            match self.purpose {
                Purpose::Calls => {}
                Purpose::Profile => self.start_remarks(&arena, &term),
                Purpose::Steps => term.function = crate::ops::expand_all(&arena, term.function),
            }
            work(&arena, term)
        })
    }

    fn term<'a>(&self, arena: &'a Arena, orders: Orders) -> Result<Term<'a>, Diagnostic> {
        let resolved = self.mapping.as_ref().map_or(&self.resolved, |mapping| &mapping.row);
        let derivatives = Derivatives { orders, strategy: self.strategy() };
        let (elaborated, map) =
            self.program.front_end().elaborate(arena, &self.options.entry, resolved, derivatives)?;
        let inputs = elaborated.function.params;
        let (mut wrt, mut tangents) = (vec![false; inputs.len()], Vec::new());
        for at in (0..self.wrt.len()).filter(|&at| self.wrt[at]) {
            elaborated.inputs[at].clone().for_each(|input| wrt[input] = arena.type_of(inputs[input]).is_real());
            tangents.push((self.signature.parameters[at].name.clone(), resolved.shapes[at].clone()));
        }
        let (tangents, cotangent) = map.unwrap_or_else(|| (tangents, elaborated.result.clone()));
        let layout = Layout { value: elaborated.result, tangents, cotangent, wrt, row: None };
        Ok(Term { function: elaborated.function, layout })
    }

    pub fn strategy(&self) -> Strategy {
        Strategy {
            unzipped: self.options.mode == Mode::Unzipped,
            careful: false,
            verbatim: false,
            tape_budget: self.options.tape_budget,
        }
    }

    pub fn compile<'a>(&self, arena: &'a Arena, term: Term<'a>, query: Query) -> Result<Compiled, Diagnostic> {
        let Term { function, layout } = term;
        match query {
            Query::Grad | Query::Hvp => self.require_primal()?,
            Query::Jvp | Query::Vjp => self.require_derivative()?,
            _ => {}
        }
        if matches!(query, Query::Grad | Query::Hvp) && layout.cotangent != Shape::REAL {
            return Err(self.not_a_scalar(&layout.cotangent));
        }
        Ok(Compiled {
            executable: self.executable(arena, Job::Query(query), function, &layout.wrt, Care::Nowhere)?,
            layout: if let Some(mapping) = &self.mapping { mapping.layout(layout) } else { layout },
        })
    }

    /// Derives a job's term from the program's, and compiles it.
    pub fn executable<'a>(
        &self,
        arena: &'a Arena,
        job: Job,
        primal: term::Function<'a>,
        wrt: &[bool],
        care: Care,
    ) -> Result<Executable, Diagnostic> {
        let strategy = self.strategy();
        let function = self.over_rows(arena, job.term(arena, primal, wrt, strategy));
        let executable = Executable::compile_with_care(arena, function, job.has_barrier(strategy), care)?;
        Ok(executable.expecting(self.options.expected_calls))
    }

    /// A λLL term may lie outside the fragments that have a derivative.
    pub fn require_derivative(&self) -> Result<(), Diagnostic> {
        self.program.front_end().term().map_or(Ok(()), TermFile::require_fragment)
    }

    /// Fails for a `.lll` or `.lina` term that is mixed or general.
    pub fn require_primal(&self) -> Result<(), Diagnostic> {
        self.program.front_end().term().map_or(Ok(()), TermFile::require_primal)
    }

    fn not_a_scalar(&self, result: &Shape) -> Diagnostic {
        let message = format!("a gradient needs one real, but `{}` returns {result}", self.signature.name);
        let help = match result {
            Shape::Scalar(_) => "declare the result as `real`",
            _ => "add the entries up with `sum`, or ask for `jacobian` or `vjp`",
        };
        Diagnostic::new(message).at(self.signature.result_span).help(help)
    }
}

/// A program is compiled for the values of its scalar int parameters.
pub(super) fn is_static(parameter: &Parameter) -> bool {
    parameter.declared == Declared::Scalar(Scalar::Int)
}

fn differentiated(parameters: &[Parameter], shapes: &[Shape], wrt: Option<&[String]>) -> Result<Vec<bool>, Diagnostic> {
    let has_reals = |at: usize| shapes[at].types().iter().any(|ty| ty.is_real());
    let Some(names) = wrt else {
        return Ok((0..parameters.len()).map(|at| !parameters[at].data && has_reals(at)).collect());
    };
    let mut marked = vec![false; parameters.len()];
    for name in names {
        let known = || parameters.iter().map(|parameter| parameter.name.as_str());
        let at = known().position(|other| other == name).ok_or_else(|| unknown_name("parameter", name, known()))?;
        if !has_reals(at) {
            let message = format!("`{name}` is {}, and only reals have derivatives", parameters[at].text);
            return Err(Diagnostic::new(message).at(parameters[at].span));
        }
        marked[at] = true;
    }
    Ok(marked)
}
