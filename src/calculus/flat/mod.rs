//! The way between trees and the flat terms of [`crate::term`], on which F, U and T are defined.

mod ground;
mod read;
mod stages;
mod write;

pub use ground::read_ground;
pub use read::read;
pub use write::write;

use super::tree::OpenTerm;
use super::types::{Type, TypeForm};
use crate::ad;
use crate::error::{Diagnostic, Span};
use crate::front::Shape;
use crate::term::{Arena, Atom, Function, Var, VarSet};
use hashbrown::HashMap;
use std::rc::Rc;

/// The deepest nesting of pairs in an input or a result, where these become [`Shape`]s.
const MAX_DEPTH: usize = 1000;

/// A scalar term, with what flattening it forgets.
#[derive(Clone)]
pub struct Flat<'f> {
    pub function: Function<'f>,
    pub interface: Interface,
    pub places: Rc<Places>,
}

/// Where some bindings stood in the tree. U and T would leave them there, so they are written back there.
#[derive(Default)]
pub struct Places {
    /// The primitives that were computed under a `!`, where W does not see them.
    under_bang: VarSet,
    /// For each map that was bound inside another, that other.
    homes: HashMap<Var, Var>,
}

/// The types of a term. A tuple of any length, or an array, stands for pairs that nest to the right.
#[derive(Clone, Debug, PartialEq)]
pub struct Interface {
    pub inputs: Vec<(String, Shape)>,
    pub value: Shape,
    /// The `L` and `H` of a mixed term.
    pub map: Option<(Shape, Shape)>,
}

impl Interface {
    /// For a term whose type has no arrow, or is `!E * $(L -o H)`.
    pub fn of(term: OpenTerm) -> Result<Self, Diagnostic> {
        let inputs = term.inputs.iter().map(|input| Ok((input.name.to_owned(), shape(input.ty, input.span)?)));
        let inputs = inputs.collect::<Result<_, Diagnostic>>()?;
        let (ty, span) = (term.body.ty, term.body.span);
        let mixed = || Some((ty.sides()?.0, ty.sides()?.1.sides()?.1.sides()?));
        Ok(match mixed().filter(|_| ty.has_arrow) {
            Some((value, (from, to))) => {
                Self { inputs, value: shape(value, span)?, map: Some((shape(from, span)?, shape(to, span)?)) }
            }
            None => Self { inputs, value: shape(ty, span)?, map: None },
        })
    }
}

/// The shape of a type that has no arrow: a pair of either kind is a tuple of two, and `!` leaves no trace.
pub fn shape(ty: Type, span: Span) -> Result<Shape, Diagnostic> {
    fn convert(mut ty: Type) -> Shape {
        while let TypeForm::Bang(inner) = ty.form {
            ty = inner;
        }
        match ty.sides() {
            Some((a, b)) => Shape::Tuple(vec![convert(a), convert(b)]),
            None if ty.reals == 0 => Shape::Tuple(Vec::new()),
            None => Shape::REAL,
        }
    }
    if ty.depth > MAX_DEPTH {
        let message = format!("pairs nest {} deep here; the limit for an input or a result is {MAX_DEPTH}", ty.depth);
        return Err(Diagnostic::new(message).at(span));
    }
    Ok(convert(ty))
}

/// The number of reals in a shape.
pub fn reals(shape: &Shape) -> usize {
    shape.types().iter().filter(|ty| ty.is_real()).map(|ty| ty.size()).sum()
}

fn atoms(vars: &[Var]) -> Vec<Atom> {
    vars.iter().map(|&var| var.into()).collect()
}

impl<'f> Flat<'f> {
    /// The same term in A-normal form, with no work under a `!`.
    pub fn anf(&self) -> Self {
        Self { places: Rc::default(), ..self.clone() }
    }

    /// The R of the theorems: `F P` for a primal term, and a mixed term itself.
    pub fn mixed(&self, arena: &'f Arena) -> Self {
        if self.interface.map.is_some() {
            return self.clone();
        }
        let theta = Shape::Tuple(self.interface.inputs.iter().map(|(_, shape)| shape.clone()).collect());
        let interface = Interface { map: Some((theta, self.interface.value.clone())), ..self.interface.clone() };
        Self { function: ad::forward_literal(arena, self.function), interface, places: Rc::default() }
    }

    pub fn unzipped(&self, arena: &'f Arena) -> Self {
        Self { function: ad::unzip(arena, self.function), ..self.clone() }
    }

    pub fn transposed(&self, arena: &'f Arena) -> Self {
        let mut transposed = Self { function: ad::transpose_literal(arena, self.function), ..self.clone() };
        transposed.interface.map = transposed.interface.map.map(|(from, to)| (to, from));
        transposed
    }
}
