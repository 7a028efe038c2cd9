//! The values of the IR.

use super::{Layout, Pointwise, Shape, View};
use crate::error::Span;
use crate::term::{Arena, Atom, Block, Origin, Scalar, Var};

#[derive(Clone, Debug)]
pub enum Value<'a> {
    Scalar(Atom),
    Array(Box<Array<'a>>),
    /// The empty one stands for no value. Where a number is expected, a pair is the parts of a complex one.
    Tuple(Vec<Value<'a>>),
    Function(Callee),
}

/// A position in one of the front end's lists. The IR only passes it along.
#[derive(Clone, Copy, Debug)]
pub enum Callee {
    Named(usize),
    Builtin(usize),
    Closure(usize),
}

#[derive(Clone, Debug)]
pub struct Array<'a> {
    pub element: Scalar,
    pub dims: Vec<usize>,
    pub elements: Elements<'a>,
}

/// All but a view are lazy: their code is emitted where they are consumed, which happens once at most.
#[derive(Clone, Debug)]
pub enum Elements<'a> {
    View(View),
    Positions(Layout),
    Fill(Atom),
    /// Each operand is a scalar, or an array of the map's own shape whose elements can be had one by one.
    Map {
        operation: Operation,
        operands: Vec<Value<'a>>,
        origin: Origin,
        depth: usize,
    },
    /// A comprehension: from its one parameter, the index, `code` computes what `row` needs.
    Rows {
        code: Block<'a>,
        row: Value<'a>,
        span: Span,
    },
    /// A literal.
    Items(Vec<Value<'a>>),
}

/// What a map does with one element of each operand.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    Pointwise(Pointwise),
    /// `(condition, then, otherwise)`: only the one chosen is computed.
    Where,
    /// `(position, index)`: the position `index` strides on, once the index is checked against `len`.
    Step {
        len: usize,
        stride: i64,
    },
    /// `(position)`: the element there in this buffer.
    Load(Var),
}

impl<'a> Value<'a> {
    pub const NOTHING: Self = Self::Tuple(Vec::new());

    pub fn array(element: Scalar, dims: Vec<usize>, elements: Elements<'a>) -> Self {
        Self::Array(Box::new(Array { element, dims, elements }))
    }

    /// An array, or a scalar if there are no dimensions, all of whose elements are `atom`.
    pub fn fill(arena: &Arena, atom: Atom, dims: &[usize]) -> Self {
        let scalar = Self::Scalar(atom);
        if dims.is_empty() { scalar } else { Self::array(scalar.element(arena), dims.to_vec(), Elements::Fill(atom)) }
    }

    pub fn of_scalars(atoms: &[Atom]) -> Self {
        Self::Tuple(atoms.iter().copied().map(Self::Scalar).collect())
    }

    pub fn complex(re: Self, im: Self) -> Self {
        Self::Tuple(vec![re, im])
    }

    /// Of a number or an array of numbers.
    pub fn is_complex(&self) -> bool {
        matches!(self, Self::Tuple(_))
    }

    /// The value of this shape whose leaves are the next `atoms`.
    pub fn assemble(shape: &Shape, atoms: &mut impl Iterator<Item = Atom>) -> Self {
        let mut next = || atoms.next().expect("there is an atom for each leaf");
        match shape {
            Shape::Scalar(_) => Self::Scalar(next()),
            Shape::Array(element, dims) => {
                let buffer = next().var().expect("an array is a variable");
                Self::array(*element, dims.clone(), Elements::View(View::whole(buffer, dims)))
            }
            Shape::Tuple(items) => Self::Tuple(items.iter().map(|item| Self::assemble(item, atoms)).collect()),
        }
    }

    pub fn atom(&self) -> Atom {
        let Self::Scalar(atom) = self else { unreachable!("the checker found a scalar") };
        *atom
    }

    /// Those of a complex array are those of its parts.
    pub fn dims(&self) -> &[usize] {
        match self {
            Self::Array(array) => &array.dims,
            Self::Tuple(parts) => parts.first().map_or(&[], Self::dims),
            _ => &[],
        }
    }

    /// The number of elements of a scalar or an array.
    pub fn count(&self) -> usize {
        self.dims().iter().product()
    }

    pub fn view(&self) -> Option<&View> {
        if let Some(Elements::View(view)) = self.elements() { Some(view) } else { None }
    }

    /// Whether an element takes more than a load.
    pub(super) fn is_computed(&self) -> bool {
        matches!(self.elements(), Some(Elements::Map { .. } | Elements::Rows { .. }))
    }

    /// The layouts at the leaves of an array.
    pub(super) fn layouts(&self) -> Vec<&Layout> {
        match self.elements() {
            Some(Elements::View(View { layout, .. }) | Elements::Positions(layout)) => vec![layout],
            Some(Elements::Map { operands, .. }) => operands.iter().flat_map(Self::layouts).collect(),
            _ => Vec::new(),
        }
    }

    pub fn elements(&self) -> Option<&Elements<'a>> {
        if let Self::Array(array) = self { Some(&array.elements) } else { None }
    }

    pub fn element(&self, arena: &Arena) -> Scalar {
        match self {
            Self::Array(array) => array.element,
            _ => arena.type_of(self.atom()).element().expect("a scalar is its own element"),
        }
    }

    /// A function's shape has no leaves.
    pub fn shape(&self, arena: &Arena) -> Shape {
        match self {
            Self::Tuple(items) => Shape::Tuple(items.iter().map(|item| item.shape(arena)).collect()),
            Self::Function(_) => Shape::Tuple(Vec::new()),
            _ => Shape::new(self.element(arena), self.dims()),
        }
    }

    /// The type of a number or an array of numbers, for a message.
    pub fn describe(&self, arena: &Arena) -> String {
        match self {
            Self::Tuple(parts) => parts[0].describe(arena).replace("real", "complex"),
            _ => self.shape(arena).to_string(),
        }
    }

    /// The scalars and arrays in it.
    pub fn leaves(&self) -> Vec<&Self> {
        match self {
            Self::Tuple(items) => items.iter().flat_map(Self::leaves).collect(),
            Self::Function(_) => Vec::new(),
            _ => vec![self],
        }
    }

    pub fn map_leaves(self, change: &mut impl FnMut(Self) -> Self) -> Self {
        match self {
            Self::Tuple(items) => Self::Tuple(items.into_iter().map(|item| item.map_leaves(change)).collect()),
            Self::Function(_) => self,
            _ => change(self),
        }
    }

    pub fn try_map_leaves<E>(self, change: &mut impl FnMut(Self) -> Result<Self, E>) -> Result<Self, E> {
        match self {
            Self::Tuple(items) => {
                items.into_iter().map(|item| item.try_map_leaves(change)).collect::<Result<_, E>>().map(Self::Tuple)
            }
            Self::Function(_) => Ok(self),
            _ => change(self),
        }
    }

    /// Its leaves that are scalars.
    pub fn scalars(&self) -> impl Iterator<Item = Atom> {
        self.leaves().into_iter().filter(|leaf| matches!(leaf, Self::Scalar(_))).map(Self::atom)
    }

    pub fn map_scalars(self, mut change: impl FnMut(Atom) -> Atom) -> Self {
        self.map_leaves(&mut |leaf| if let Self::Scalar(atom) = leaf { Self::Scalar(change(atom)) } else { leaf })
    }
}
