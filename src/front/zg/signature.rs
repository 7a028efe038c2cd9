//! The entry function as its caller sees it, and its sizes for one set of arguments.

use super::ast::{Definition, Element, Id, Param, TypeExpr, TypeKind};
use super::elaborate::evaluate_size;
use super::scope::Local;
use super::{Module, Result, limit_elements, spelling};
use crate::error::{Diagnostic, Span};
use crate::front::Shape;
use crate::front::shape::list;
use crate::term::Scalar;
use std::collections::BTreeMap;

/// What a caller must know of an entry function.
#[derive(Clone, Debug)]
pub struct Signature {
    pub name: String,
    pub parameters: Vec<Parameter>,
    /// The names that the arguments' shapes bind.
    pub sizes: Vec<String>,
    /// Such as `fn(w: real[d], data x: real[n, d]) -> real`.
    pub text: String,
    /// Of the result's type, or of the name where none is written.
    pub result_span: Span,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    pub data: bool,
    pub declared: Declared,
    /// The type as written, such as `real[n, d]`.
    pub text: String,
    pub span: Span,
}

/// A parameter's type without its sizes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Declared {
    Scalar(Scalar),
    /// With its rank.
    Array(Scalar, usize),
    Tuple(Vec<Declared>),
}

/// What the caller has for one parameter.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Given {
    Missing,
    /// The value of a scalar `int` parameter.
    Int(i64),
    /// Its elements' type is ignored. Dimensions may be left out after a 0, as an empty JSON list leaves them.
    Shape(Shape),
}

/// All that is static about a call. Equal values elaborate to the same term.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Resolved {
    /// Of every parameter, given or not.
    pub shapes: Vec<Shape>,
    /// The value of each size name and scalar `int` parameter.
    pub statics: Vec<(String, i64)>,
}

impl Declared {
    /// A complex value is a pair.
    pub(super) fn new(element: Element, rank: usize) -> Self {
        match element.scalar() {
            None => Self::Tuple(vec![Self::new(Element::Real, rank); 2]),
            Some(scalar) if rank == 0 => Self::Scalar(scalar),
            Some(scalar) => Self::Array(scalar, rank),
        }
    }

    pub(super) fn of(shape: &Shape) -> Self {
        match shape {
            Shape::Scalar(element) => Self::Scalar(*element),
            Shape::Array(element, dims) => Self::Array(*element, dims.len()),
            Shape::Tuple(items) => Self::Tuple(items.iter().map(Self::of).collect()),
        }
    }

    /// A function has no leaves.
    pub(super) fn written(ty: &TypeExpr) -> Self {
        match &ty.kind {
            TypeKind::Tensor(element, sizes) => Self::new(*element, sizes.len()),
            TypeKind::Tuple(items) => Self::Tuple(items.iter().map(Self::written).collect()),
            TypeKind::Function(..) => Self::Tuple(Vec::new()),
        }
    }

    pub(super) fn is_scalar(&self) -> bool {
        matches!(self, Self::Scalar(_))
    }

    pub(super) fn has_array(&self) -> bool {
        if let Self::Tuple(items) = self { items.iter().any(Self::has_array) } else { !self.is_scalar() }
    }
}

impl Module {
    pub fn signature(&self, entry: &str) -> Result<Signature> {
        let function = self.entry(entry)?;
        let one_line = |span| self.tree.text(span).split_whitespace().collect::<Vec<_>>().join(" ");
        let parameter = |param: &Param| Parameter {
            name: self.tree.text(param.name).into(),
            data: param.data,
            declared: Declared::written(&param.ty),
            text: one_line(param.ty.span),
            span: param.name,
        };
        let parameters: Vec<Parameter> = function.params.iter().map(parameter).collect();
        let written = parameters.iter().map(|p| format!("{}{}: {}", if p.data { "data " } else { "" }, p.name, p.text));
        Ok(Signature {
            name: entry.into(),
            sizes: self.size_names(function).map(|name| self.tree.text(name).into()).collect(),
            text: format!("fn({}) -> {}", list(written), one_line(function.result.span)),
            result_span: function.result.span,
            parameters,
        })
    }

    /// Finds every size from `given`, which has one item for each parameter, and from the sizes that are `set` by name.
    pub fn resolve(&self, entry: &str, given: &[Given], set: &[(String, i64)]) -> Result<Resolved> {
        let function = self.entry(entry)?;
        let mut sizes = Sizes { module: self, known: BTreeMap::new() };
        let ints = function.params.iter().filter(|param| param.ty.is_int()).map(|param| param.name);
        let statics: Vec<Local> = self.size_names(function).chain(ints).collect();
        for &local in &statics {
            let value = set.iter().rfind(|setting| setting.0 == self.tree.text(local));
            sizes.known.extend(value.map(|setting| (local, (setting.1, None))));
        }
        let mut seen = Vec::new();
        for (param, given) in function.params.iter().zip(given) {
            match given {
                _ if matches!(param.ty.kind, TypeKind::Function(..)) => {
                    let error = Diagnostic::new(format!("`{entry}` takes a function, so it cannot be the entry"));
                    return Err(error.at(param.ty.span).help("call it from another function"));
                }
                Given::Missing => {}
                Given::Int(value) => drop(sizes.known.insert(param.name, (*value, None))),
                Given::Shape(shape) => sizes.observe(param, &param.ty, shape, &mut seen)?,
            }
        }
        sizes.bind(&seen);
        for param in &function.params {
            sizes.require(param, &statics)?;
        }
        seen.iter().try_for_each(|sighting| sizes.compare(sighting))?;
        Ok(Resolved {
            shapes: function.params.iter().map(|param| sizes.shape(&param.ty)).collect::<Result<_>>()?,
            statics: statics.iter().map(|&local| (self.tree.text(local).into(), sizes.known[&local].0)).collect(),
        })
    }

    pub(super) fn entry(&self, entry: &str) -> Result<&Definition> {
        let is_own = |function: &&Definition| !self.tree.files[self.tree.file_of(function.name)].is_library;
        let names = || self.tree.functions.iter().filter(is_own).map(|function| self.tree.text(function.name));
        let function =
            self.tree.functions.iter().find(|function| self.tree.text(function.name) == entry).ok_or_else(|| {
                Diagnostic::new(format!("the program has no function `{entry}`")).help(
                    match spelling::nearest(entry, names()) {
                        Some(nearest) => format!("did you mean `{nearest}`?"),
                        None if names().next().is_none() => {
                            format!("write `fn {entry}(x: real) -> real {{ x * x }}`")
                        }
                        None => format!("name the entry, with `--fn` on the command line: {}", list(names().take(20))),
                    },
                )
            })?;
        match function.params.iter().map(|param| &param.ty).chain([&function.result]).find(|ty| ty.has_complex()) {
            Some(ty) => {
                Err(Diagnostic::new(format!("the entry function, `{entry}`, takes and gives no complex value"))
                    .at(ty.span)
                    .help("pass the two parts as reals: `complex(x, y)` joins them, and `re` and `im` take them apart"))
            }
            None => Ok(function),
        }
    }

    fn size_names(&self, function: &Definition) -> impl Iterator<Item = Local> {
        let sizes = function.params.iter().flat_map(|param| param.ty.leaves()).flatten();
        sizes.filter_map(|&size| self.scopes.local(size).filter(|&local| local == self.tree[size].span))
    }
}

/// One size in a parameter's type, and what the argument has there.
struct Sighting<'m> {
    param: &'m Param,
    size: Id,
    /// Unknown inside an empty list.
    found: Option<usize>,
}

struct Sizes<'m> {
    module: &'m Module,
    /// Each value, and the parameter whose argument gave it.
    known: BTreeMap<Local, (i64, Option<&'m Param>)>,
}

impl<'m> Sizes<'m> {
    fn observe(&self, param: &'m Param, ty: &TypeExpr, shape: &Shape, seen: &mut Vec<Sighting<'m>>) -> Result<()> {
        match (&ty.kind, shape) {
            (TypeKind::Tensor(_, sizes), Shape::Scalar(_)) if sizes.is_empty() => Ok(()),
            (TypeKind::Tensor(_, sizes), Shape::Array(_, dims))
                if dims.len() == sizes.len() || (dims.len() < sizes.len() && dims.last() == Some(&0)) =>
            {
                let found = dims.iter().copied().map(Some).chain(std::iter::repeat(None));
                seen.extend(sizes.iter().zip(found).map(|(&size, found)| Sighting { param, size, found }));
                Ok(())
            }
            (TypeKind::Tuple(types), Shape::Tuple(items)) if types.len() == items.len() => {
                types.iter().zip(items).try_for_each(|(ty, item)| self.observe(param, ty, item, seen))
            }
            _ => {
                let (name, expected) = (self.text(param.name), self.text(ty.span));
                Err(Diagnostic::new(format!("`{name}` must be {expected}, but is given {shape}")).at(ty.span))
            }
        }
    }

    /// Binds each name to the first length that it stands for. One that only empty lists speak of is 0.
    fn bind(&mut self, seen: &[Sighting<'m>]) {
        let (measured, hidden): (Vec<_>, Vec<_>) = seen.iter().partition(|sighting| sighting.found.is_some());
        for sighting in measured.into_iter().chain(hidden) {
            if let Some(local) = self.module.scopes.local(sighting.size) {
                let value = i64::try_from(sighting.found.unwrap_or(0)).unwrap_or(i64::MAX);
                self.known.entry(local).or_insert((value, Some(sighting.param)));
            }
        }
    }

    /// Fails if a parameter declares a static value that nothing gives.
    fn require(&self, param: &Param, statics: &[Local]) -> Result<()> {
        let is_missing = |local: &&Local| !self.known.contains_key(*local);
        let Some(&local) = statics.iter().filter(is_missing).find(|&&l| l == param.name || param.ty.span.encloses(l))
        else {
            return Ok(());
        };
        let (name, param) = (self.text(local), self.text(param.name));
        let message = match name == param {
            true => format!("the argument `{name}` is missing"),
            false => format!("the size `{name}` of `{param}` is unknown"),
        };
        Err(Diagnostic::new(message)
            .at(local)
            .help(format!("give `{param}` a value, or set one with `--set {name}=…`")))
    }

    fn compare(&self, &Sighting { param, size, found }: &Sighting) -> Result<()> {
        let expected = self.value(size)?;
        let Some(found) = found.filter(|&found| found != expected) else { return Ok(()) };
        let span = self.module.tree[size].span;
        let (name, written) = (self.text(param.name), self.text(span));
        let mut error = Diagnostic::default().at(span);
        let mut reasons = Vec::new();
        for local in self.module.scopes.locals_in(span) {
            let Some(&(value, source)) = self.known.get(&local) else { continue };
            let size = self.text(local);
            reasons.push(match source {
                Some(source) => format!("`{}` makes `{size}` {value}", self.text(source.name)),
                None => format!("`{size}` is set to {value}"),
            });
            error.notes.extend(source.map(|source| (source.ty.span, format!("`{size}` is {value} here"))));
        }
        reasons.dedup();
        error.message = match &reasons[..] {
            [] => format!("`{name}` has a size of {found}, but its type {} needs {expected}", self.text(param.ty.span)),
            _ if self.module.scopes.local(size).is_some() => {
                format!("the sizes disagree: `{name}` makes `{written}` {found}, but {}", reasons[0])
            }
            _ => format!(
                "`{name}` has a size of {found}, but `{written}` is {expected}, since {}",
                reasons.join(" and ")
            ),
        };
        Err(error)
    }

    fn value(&self, size: Id) -> Result<usize> {
        let used = self.module.scopes.locals_in(self.module.tree[size].span);
        evaluate_size(self.module, size, used.filter_map(|local| Some((local, self.known.get(&local)?.0))))
    }

    fn shape(&self, ty: &TypeExpr) -> Result<Shape> {
        match &ty.kind {
            TypeKind::Tensor(element, sizes) => {
                let dims = sizes.iter().map(|&size| self.value(size)).collect::<Result<Vec<_>>>()?;
                limit_elements(&dims, ty.span)
                    .map(|()| Shape::new(element.scalar().expect("an entry takes no complex value"), &dims))
            }
            TypeKind::Tuple(items) => {
                items.iter().map(|item| self.shape(item)).collect::<Result<_>>().map(Shape::Tuple)
            }
            TypeKind::Function(..) => unreachable!("an entry takes no function"),
        }
    }

    fn text(&self, span: Span) -> String {
        self.module.tree.excerpt(span)
    }
}
