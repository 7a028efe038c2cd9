//! A `.lll` or `.lina` file, as a program like any other.

use super::flat::{self, Flat, Interface};
use super::fragment::Fragment;
use super::linear_a::{self, OpenExpr};
use super::measure::{Measure, measure};
use super::reduce::{Numerals, Steps, reduce};
use super::theorems::{Stages, Workloads};
use super::tree::{OpenTerm, Term, TermKind, Trees};
use super::{parser, print, typing};
use crate::error::{Diagnostic, Span};
use crate::front::Shape;
use crate::front::zg::{Declared, Elaborated, Parameter, Resolved, Signature};
use crate::term::{Arena, Scalar};
use bumpalo::Bump;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    Lll,
    LinearA,
}

impl Language {
    /// The one that a file's extension stands for.
    pub fn of(file: &str) -> Option<Self> {
        let extension = std::path::Path::new(file).extension()?.to_ascii_lowercase();
        [("lll", Self::Lll), ("lina", Self::LinearA)]
            .into_iter()
            .find(|known| extension == known.0)
            .map(|known| known.1)
    }
}

/// Which passes to apply to a term.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Passes {
    pub forward: bool,
    pub unzip: bool,
    pub transpose: bool,
}

/// A checked term. Trees borrow their arena, so it keeps the text, and each job parses that again.
#[derive(Debug)]
pub struct TermFile {
    language: Language,
    text: String,
    pub ty: String,
    pub fragment: Fragment,
    pub measure: Measure,
    has_arrow: bool,
    /// Of the term without its `let`s.
    result_span: Span,
    /// An input may nest too deep to be given a value, and still be checked.
    parameters: Result<Vec<(Parameter, Shape)>, Diagnostic>,
    /// The names of θ, in Linear A.
    theta: Vec<String>,
}

/// A normal form.
pub struct NormalForm {
    pub text: String,
    pub steps: Steps,
    /// Its reals, if it is closed and its type has no arrow.
    pub value: Option<(Shape, Vec<f64>)>,
}

impl TermFile {
    pub fn parse(language: Language, text: &str) -> Result<Self, Diagnostic> {
        with_tree(language, text, |trees, term, expression| {
            let parameters = term.inputs.iter().map(|input| {
                let shape = flat::shape(input.ty, input.span)?;
                let (name, text) = (input.name.into(), shape.to_string());
                Ok((Parameter { name, data: false, declared: declared(&shape), text, span: input.span }, shape))
            });
            let theta = expression.iter().flat_map(|expression| &expression.inputs).filter(|input| !input.banged);
            Ok(Self {
                language,
                text: text.into(),
                ty: term.body.ty.to_string(),
                fragment: Fragment::of(term.body),
                measure: measure(trees, term.body),
                has_arrow: term.body.ty.has_arrow,
                result_span: if let TermKind::Lets(_, body) = term.body.kind { body.span } else { term.body.span },
                parameters: parameters.collect(),
                theta: theta.map(|input| input.name.into()).collect(),
            })
        })
    }

    pub fn signature(&self) -> Result<Signature, Diagnostic> {
        let parameters = self.parameters.clone()?.into_iter().map(|(parameter, _)| parameter).collect();
        let (name, text) = ("the term".into(), self.ty.clone());
        Ok(Signature { name, parameters, sizes: Vec::new(), text, result_span: self.result_span })
    }

    pub fn resolve(&self) -> Result<Resolved, Diagnostic> {
        let shapes = self.parameters.clone()?.into_iter().map(|(_, shape)| shape).collect();
        Ok(Resolved { shapes, statics: Vec::new() })
    }

    /// The flat term for the engine. A mixed one comes with the shapes of its map: the domain by name, and the range.
    pub fn elaborate<'f>(&self, arena: &'f Arena) -> Result<(Elaborated<'f>, Option<MapShapes>), Diagnostic> {
        if self.fragment == Fragment::General && self.has_arrow {
            return Err(self.outside("a term whose type has an arrow has no value to print"));
        }
        let (function, interface) = with_tree(self.language, &self.text, |trees, term, _| match self.fragment {
            Fragment::General => {
                Interface::of(term).and_then(|interface| Ok((flat::read_ground(arena, trees, term)?, interface)))
            }
            _ => flat::read(arena, trees, term).map(|(flat, _)| (flat.function, flat.interface)),
        })?;
        let mut end = 0;
        let inputs = interface.inputs.iter().map(|(_, shape)| {
            end += flat::reals(shape);
            end - flat::reals(shape)..end
        });
        let map = interface.map.map(|(from, to)| (self.name_tangents(from), to));
        Ok((Elaborated { function, inputs: inputs.collect(), result: interface.value }, map))
    }

    fn name_tangents(&self, mut domain: Shape) -> Vec<(String, Shape)> {
        if self.language == Language::Lll {
            return vec![("linear".into(), domain)];
        }
        let Some((last, others)) = self.theta.split_last() else { return Vec::new() };
        let mut named = Vec::new();
        for name in others {
            let Shape::Tuple(mut halves) = domain else { unreachable!("θ nests to the right") };
            domain = halves.swap_remove(1);
            named.push((name.clone(), halves.swap_remove(0)));
        }
        named.push((last.clone(), domain));
        named
    }

    /// Fails for a general term, on which F, U and T are not defined.
    pub fn require_fragment(&self) -> Result<(), Diagnostic> {
        if self.fragment == Fragment::General { Err(self.outside("F, U and T are not defined on it")) } else { Ok(()) }
    }

    /// Fails unless the term is primal, as a gradient needs.
    pub fn require_primal(&self) -> Result<(), Diagnostic> {
        self.require_fragment()?;
        if self.fragment == Fragment::Primal {
            return Ok(());
        }
        let error = Diagnostic::new("this term is mixed, so it has its derivative with it and takes no other");
        Err(error.at(self.result_span).help("`jvp` applies its map, and `vjp` the transpose"))
    }

    fn outside(&self, consequence: &str) -> Diagnostic {
        let message = format!(
            "this is a general term of type {}, neither primal nor mixed; {consequence}",
            typing::quote(&self.ty)
        );
        Diagnostic::new(message).at(self.result_span).help("`check`, `reduce` and `workload` take any term")
    }

    /// The term after the passes, as the text of a `.lll` file.
    pub fn show(&self, passes: Passes) -> Result<String, Diagnostic> {
        self.require_fragment()?;
        let as_written = !(passes.unzip || passes.transpose || passes.forward && self.fragment == Fragment::Primal);
        if as_written {
            return with_tree(self.language, &self.text, |_, term, _| Ok(print::print(term)));
        }
        let arena = Arena::default();
        Ok(show(&arena, &self.read(&arena)?.0, passes))
    }

    /// The expression after JAX's passes, as the text of a `.lina` file. Its transpose always unzips first.
    pub fn show_jax(&self, passes: Passes) -> Result<String, Diagnostic> {
        with_tree(self.language, &self.text, |trees, _, expression| {
            let mut expression = expression.ok_or_else(only_linear_a)?;
            if passes.forward && expression.is_primal {
                expression = linear_a::forward(trees, &expression);
            }
            if passes.unzip || passes.transpose {
                let unzipped = linear_a::unzip(trees, &expression);
                expression = if passes.transpose { unzipped.transpose(trees) } else { unzipped }.to_expr(trees);
            }
            Ok(linear_a::print(&expression))
        })
    }

    pub fn workloads(&self) -> Result<Workloads, Diagnostic> {
        let (arena, source) = (Arena::default(), self.measure);
        let read = (self.fragment != Fragment::General).then(|| self.read(&arena)).transpose()?;
        Ok(Workloads {
            source,
            by_rules: None,
            stages: read.map(|(flat, erased)| Stages::of(&arena, &flat, source, erased)),
        })
    }

    /// Reduces the term, with the reals of each input that has them put in first.
    pub fn reduce(&self, inputs: &[Option<Vec<f64>>], step_limit: u64) -> Result<NormalForm, Diagnostic> {
        with_tree(self.language, &self.text, |trees, term, _| {
            let values =
                term.inputs.iter().zip(inputs).map(|(input, reals)| Some(trees.numerals(input.ty, reals.as_ref()?)));
            let values: Vec<Option<Term>> = values.collect();
            let reduced = reduce(trees, term, &values, &mut Numerals::new(&Arena::default()), step_limit)?;
            let free = term.inputs.iter().zip(inputs).filter(|(_, reals)| reals.is_none()).map(|(&input, _)| input);
            let text = print::print(trees.open(&free.collect::<Vec<_>>(), reduced.term));
            let shape =
                (reduced.closed && !self.has_arrow).then(|| flat::shape(term.body.ty, self.result_span).ok()).flatten();
            Ok(NormalForm { text, steps: reduced.steps, value: shape.map(|shape| (shape, reduced.term.reals())) })
        })
    }

    fn read<'f>(&self, arena: &'f Arena) -> Result<(Flat<'f>, u64), Diagnostic> {
        with_tree(self.language, &self.text, |trees, term, _| flat::read(arena, trees, term))
    }
}

pub type MapShapes = (Vec<(String, Shape)>, Shape);

pub fn only_linear_a() -> Diagnostic {
    Diagnostic::new("JAX's rules are defined on Linear A, and this is not a `.lina` file")
}

/// A scalar term after the passes, as the text of a `.lll` file.
pub fn show<'f>(arena: &'f Arena, flat: &Flat<'f>, passes: Passes) -> String {
    let flat = if passes.forward { flat.mixed(arena) } else { flat.clone() };
    let flat = if passes.unzip { flat.unzipped(arena) } else { flat };
    let flat = if passes.transpose { flat.transposed(arena) } else { flat };
    let bump = Bump::new();
    print::print(flat::write(&Trees::new(&bump), arena, &flat))
}

/// Parses a file into a fresh arena. Linear A gives its expression too, beside the term that it becomes.
fn with_tree<T>(
    language: Language,
    text: &str,
    job: impl for<'a> FnOnce(&Trees<'a>, OpenTerm<'a>, Option<OpenExpr<'a>>) -> Result<T, Diagnostic>,
) -> Result<T, Diagnostic> {
    let bump = Bump::new();
    let trees = Trees::new(&bump);
    if language == Language::Lll {
        return job(&trees, parser::parse(&trees, text)?, None);
    }
    let expression = linear_a::parse(&trees, text)?;
    job(&trees, linear_a::delta(&trees, &expression), Some(expression))
}

fn declared(shape: &Shape) -> Declared {
    match shape {
        Shape::Tuple(parts) => Declared::Tuple(parts.iter().map(declared).collect()),
        _ => Declared::Scalar(Scalar::Real),
    }
}
