//! Types as they are known without data.

use crate::front::shape::list;
use crate::front::zg::Declared;
use crate::front::zg::ast::{Element, TypeExpr};
use crate::front::zg::builtin::Builtin;
use std::fmt;

/// A size, if it is literal.
pub type Size = Option<usize>;

#[derive(Clone, Debug)]
pub enum Ty<'m> {
    /// A scalar has no sizes.
    Tensor(Element, Vec<Size>),
    /// The empty one stands for no value.
    Tuple(Vec<Ty<'m>>),
    Function(Callee<'m>),
}

#[derive(Clone, Copy, Debug)]
pub enum Callee<'m> {
    Named(usize),
    Builtin(Builtin),
    /// An index among the checker's closures.
    Closure(usize),
    /// A parameter, known by its type alone.
    Typed(&'m [TypeExpr], &'m TypeExpr),
}

impl Ty<'_> {
    pub const REAL: Self = Self::Tensor(Element::Real, Vec::new());
    pub const INT: Self = Self::Tensor(Element::Int, Vec::new());
    pub const BOOL: Self = Self::Tensor(Element::Bool, Vec::new());
    pub const NOTHING: Self = Self::Tuple(Vec::new());

    pub fn scalar(&self) -> Option<Element> {
        match self {
            Self::Tensor(element, sizes) if sizes.is_empty() => Some(*element),
            _ => None,
        }
    }

    /// Of a scalar or an array.
    pub fn element(&self) -> Option<Element> {
        if let Self::Tensor(element, _) = self { Some(*element) } else { None }
    }

    /// Only an array has any.
    pub fn sizes(&self) -> &[Size] {
        if let Self::Tensor(_, sizes) = self { sizes } else { &[] }
    }

    pub fn is_nothing(&self) -> bool {
        matches!(self, Self::Tuple(items) if items.is_empty())
    }

    /// Without its sizes. A function has no leaves.
    pub fn declared(&self) -> Declared {
        match self {
            Self::Tensor(element, sizes) => Declared::new(*element, sizes.len()),
            Self::Tuple(items) => Declared::Tuple(items.iter().map(Self::declared).collect()),
            Self::Function(_) => Declared::Tuple(Vec::new()),
        }
    }

    /// The sizes of each scalar and array in it, once for each part of a complex one.
    pub fn leaves(&self) -> Vec<&[Size]> {
        match self {
            Self::Tensor(Element::Complex, sizes) => vec![sizes; 2],
            Self::Tensor(_, sizes) => vec![sizes],
            Self::Tuple(items) => items.iter().flat_map(Self::leaves).collect(),
            Self::Function(_) => Vec::new(),
        }
    }

    /// How many tuples deep it is, and how many items those have in all.
    pub fn extent(&self) -> (usize, usize) {
        let Self::Tuple(items) = self else { return (0, 0) };
        items.iter().map(Self::extent).fold((1, 0), |all, item| (all.0.max(item.0 + 1), all.1 + item.1 + 1))
    }

    /// With reals for its ints, if it is made of those two.
    pub fn as_real(&self) -> Option<Self> {
        match self {
            Self::Tensor(Element::Bool | Element::Complex, _) | Self::Function(_) => None,
            Self::Tensor(_, sizes) => Some(Self::Tensor(Element::Real, sizes.clone())),
            Self::Tuple(items) => items.iter().map(Self::as_real).collect::<Option<_>>().map(Self::Tuple),
        }
    }

    /// The type that both convert to. Unless `strict`, sizes that differ become unknown.
    pub fn join(&self, other: &Self, strict: bool) -> Option<Self> {
        match (self, other) {
            (Self::Tensor(a, left), Self::Tensor(b, right)) => {
                Some(Self::Tensor(a.join(*b)?, join_sizes(left, right, strict)?))
            }
            (Self::Tuple(left), Self::Tuple(right)) if left.len() == right.len() => {
                left.iter().zip(right).map(|(a, b)| a.join(b, strict)).collect::<Option<_>>().map(Self::Tuple)
            }
            _ => None,
        }
    }

    pub fn converts_to(&self, expected: &Self, strict: bool) -> bool {
        self.join(expected, strict).is_some_and(|joined| joined.declared() == expected.declared())
    }
}

/// Unless `strict`, only one side may ever be compiled, so a size is known only where both agree.
pub fn join_sizes(left: &[Size], right: &[Size], strict: bool) -> Option<Vec<Size>> {
    let join = |(&a, &b): (&Size, &Size)| match (a, b) {
        _ if a == b => Some(a),
        _ if !strict => Some(None),
        (Some(_), Some(_)) => None,
        _ => Some(a.or(b)),
    };
    (left.len() == right.len()).then(|| left.iter().zip(right).map(join).collect()).flatten()
}

impl fmt::Display for Ty<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tensor(element, sizes) if sizes.is_empty() => f.write_str(element.name()),
            Self::Tensor(element, sizes) => {
                let sizes = sizes.iter().map(|size| size.map_or("_".into(), |size| size.to_string()));
                write!(f, "{}[{}]", element.name(), list(sizes))
            }
            Self::Tuple(items) if items.is_empty() => f.write_str("no value"),
            Self::Tuple(items) => write!(f, "({})", list(items)),
            Self::Function(_) => f.write_str("a function"),
        }
    }
}
