//! What an expression stands for while its term is being built.

use crate::error::Span;
use crate::front::Shape;
use crate::front::zg::Declared;
use crate::front::zg::builtin::{Builtin, Pointwise};
use crate::term::{Arena, Atom, Block, Origin, Scalar, Var};

#[derive(Clone, Debug)]
pub enum Value<'a> {
    Scalar(Atom),
    Array(Box<Array<'a>>),
    /// The empty one stands for no value.
    Tuple(Vec<Value<'a>>),
    Function(Callee),
}

#[derive(Clone, Copy, Debug)]
pub enum Callee {
    Named(usize),
    Builtin(Builtin),
    /// An index among the elaborator's closures.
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
    /// An operation on scalars, and on arrays whose elements can be had one by one.
    Map {
        operator: Pointwise,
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

/// Where consecutive elements start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct View {
    pub buffer: Var,
    pub offset: Atom,
}

impl View {
    pub fn whole(buffer: Var) -> Self {
        Self { buffer, offset: Atom::Int(0) }
    }
}

impl<'a> Value<'a> {
    pub const NOTHING: Self = Self::Tuple(Vec::new());

    pub fn array(element: Scalar, dims: Vec<usize>, elements: Elements<'a>) -> Self {
        Self::Array(Box::new(Array { element, dims, elements }))
    }

    /// The value of this shape whose leaves are the next `atoms`.
    pub fn assemble(shape: &Shape, atoms: &mut impl Iterator<Item = Atom>) -> Self {
        let mut next = || atoms.next().expect("there is an atom for each leaf");
        match shape {
            Shape::Scalar(_) => Self::Scalar(next()),
            Shape::Array(element, dims) => {
                let buffer = next().var().expect("an array is a variable");
                Self::array(*element, dims.clone(), Elements::View(View::whole(buffer)))
            }
            Shape::Tuple(items) => Self::Tuple(items.iter().map(|item| Self::assemble(item, atoms)).collect()),
        }
    }

    pub fn atom(&self) -> Atom {
        let Self::Scalar(atom) = self else { unreachable!("the checker found a scalar") };
        *atom
    }

    pub fn dims(&self) -> &[usize] {
        if let Self::Array(array) = self { &array.dims } else { &[] }
    }

    /// The number of elements of a scalar or an array.
    pub fn count(&self) -> usize {
        self.dims().iter().product()
    }

    pub fn view(&self) -> Option<View> {
        if let Some(&Elements::View(view)) = self.elements() { Some(view) } else { None }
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

    pub fn declared(&self, arena: &Arena) -> Declared {
        Declared::of(&self.shape(arena))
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

    /// Its leaves that are scalars.
    pub fn scalars(&self) -> impl Iterator<Item = Atom> {
        self.leaves().into_iter().filter(|leaf| matches!(leaf, Self::Scalar(_))).map(Self::atom)
    }

    pub fn map_scalars(self, mut change: impl FnMut(Atom) -> Atom) -> Self {
        self.map_leaves(&mut |leaf| if let Self::Scalar(atom) = leaf { Self::Scalar(change(atom)) } else { leaf })
    }
}
