//! The syntax tree. Expressions are flat and addressed by id, and a name is the span of its text.

use super::builtin::Pointwise;
use crate::array::shape::scalar_name;
use crate::error::Span;
use crate::term::{Comparison, Scalar};
use std::ops::Index;

/// All the files of a program.
#[derive(Debug, Default)]
pub struct Tree {
    /// Laid out as in a [`Source`](crate::front::Source).
    pub text: String,
    pub files: Vec<File>,
    pub constants: Vec<Constant>,
    pub functions: Vec<Definition>,
    /// The `derivative`s, each under the name of its function.
    pub rules: Vec<Definition>,
    pub exprs: Vec<Expr>,
}

#[derive(Debug, Default)]
pub struct File {
    /// Where its text starts.
    pub start: u32,
    pub imports: Vec<usize>,
    /// Whether it comes with zipgrad.
    pub is_library: bool,
}

/// `const name = value;`
#[derive(Debug)]
pub struct Constant {
    pub name: Span,
    pub binder: Binder,
    pub value: Id,
}

#[derive(Debug)]
pub struct Definition {
    pub name: Span,
    pub params: Vec<Param>,
    pub result: TypeExpr,
    pub body: Id,
}

#[derive(Debug)]
pub struct Param {
    pub name: Span,
    pub data: bool,
    pub ty: TypeExpr,
}

#[derive(Debug)]
pub struct TypeExpr {
    pub kind: TypeKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum TypeKind {
    /// With its sizes; a scalar has none.
    Tensor(Element, Vec<Id>),
    Tuple(Vec<TypeExpr>),
    Function(Vec<TypeExpr>, Box<TypeExpr>),
}

/// What a scalar is, or an array holds. Each number converts to those after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Element {
    Bool,
    Int,
    Real,
    Complex,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Id(pub u32);

#[derive(Debug)]
pub struct Expr {
    pub kind: Kind,
    pub span: Span,
}

/// A statement is an expression with no value.
#[derive(Debug)]
pub enum Kind {
    Int(i64),
    Real(f64),
    Name,
    Neg(Id),
    Not(Id),
    /// Operators applied from left to right. It is flat, so that a long sum is not a deep tree.
    Chain(Id, Vec<Link>),
    /// `a > b` is `b < a`, but `a` is still evaluated first.
    Compare {
        comparison: Comparison,
        swapped: bool,
        operands: [Id; 2],
    },
    /// `or` is decided by a true operand, and `and` by a false one.
    Logic {
        decisive: bool,
        operands: Vec<Id>,
    },
    Call(Id, Vec<Id>),
    Index(Id, Vec<Id>),
    /// Only ever a subscript.
    Slice {
        start: Option<Id>,
        end: Option<Id>,
        step: Option<Id>,
    },
    Tuple(Vec<Id>),
    Array(Vec<Id>),
    Comprehension(Id, Clause),
    /// Only ever the sole argument of a call.
    Generator(Id, Vec<Clause>),
    Closure(Vec<Binder>, Id),
    Block(Vec<Id>, Option<Id>),
    If(Id, Id, Option<Id>),
    Let {
        mutable: bool,
        binder: Box<Binder>,
        value: Id,
    },
    Assign(Box<Assignment>),
    For(Clause, Id),
    While(Id, Id),
    /// Only ever the value of a `main` that a tracer has built.
    Fused,
}

#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub operator: Operator,
    pub operand: Id,
    /// From the start of the chain to the end of this operand.
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Pointwise(Pointwise),
    Matmul,
}

/// `for name in start..end by step`
#[derive(Clone, Copy, Debug)]
pub struct Clause {
    pub name: Span,
    pub start: Id,
    pub end: Id,
    pub step: Option<Id>,
}

#[derive(Debug)]
pub struct Binder {
    pub pattern: Pattern,
    pub ty: Option<TypeExpr>,
}

#[derive(Debug)]
pub enum Pattern {
    Name(Span),
    Tuple(Vec<Pattern>, Span),
}

/// `variable[subscripts][subscripts] operator= value`
#[derive(Clone, Debug)]
pub struct Assignment {
    pub variable: Id,
    pub subscripts: Vec<Vec<Id>>,
    /// All of the left side.
    pub place: Span,
    pub operator: Option<Pointwise>,
    pub value: Id,
    /// It was written `place = place + value`, and so counts a repeated index once.
    pub is_restated: bool,
}

impl Tree {
    pub fn text(&self, span: Span) -> &str {
        &self.text[span.start as usize..span.end as usize]
    }

    pub fn file_of(&self, span: Span) -> usize {
        self.files.partition_point(|file| file.start <= span.start) - 1
    }

    pub fn push(&mut self, kind: Kind, span: Span) -> Id {
        self.exprs.push(Expr { kind, span });
        Id(self.exprs.len() as u32 - 1)
    }

    /// The text for a message: on one line, and cut if it is long.
    pub fn excerpt(&self, span: Span) -> String {
        let text = self.text(span);
        match text.char_indices().enumerate().find(|&(count, (_, c))| count == 60 || c.is_control()) {
            Some((_, (cut, _))) => format!("{}…", &text[..cut]),
            None => text.to_string(),
        }
    }

    pub fn is_slice(&self, id: Id) -> bool {
        matches!(self[id].kind, Kind::Slice { .. })
    }

    /// Whether a block or an `if` ends with an expression.
    pub fn has_value(&self, id: Id) -> bool {
        match self[id].kind {
            Kind::Block(_, tail) => tail.is_some(),
            Kind::If(_, then, _) => self.has_value(then),
            _ => true,
        }
    }
}

impl Index<Id> for Tree {
    type Output = Expr;

    fn index(&self, id: Id) -> &Expr {
        &self.exprs[id.0 as usize]
    }
}

impl Element {
    pub const ALL: [Self; 4] = [Self::Bool, Self::Int, Self::Real, Self::Complex];

    pub fn name(self) -> &'static str {
        self.scalar().map_or("complex", scalar_name)
    }

    /// A complex number is no scalar of the term, but a pair of them.
    pub fn scalar(self) -> Option<Scalar> {
        match self {
            Self::Bool => Some(Scalar::Bool),
            Self::Int => Some(Scalar::Int),
            Self::Real => Some(Scalar::Real),
            Self::Complex => None,
        }
    }

    /// The one that both convert to.
    pub fn join(self, other: Self) -> Option<Self> {
        ((self == Self::Bool) == (other == Self::Bool)).then(|| self.max(other))
    }
}

impl From<Scalar> for Element {
    fn from(scalar: Scalar) -> Self {
        match scalar {
            Scalar::Bool => Self::Bool,
            Scalar::Int => Self::Int,
            Scalar::Real => Self::Real,
        }
    }
}

impl Definition {
    /// The positions of the parameters that have tangents.
    pub fn differentiated(&self) -> impl Iterator<Item = usize> {
        (0..self.params.len()).filter(|&at| !self.params[at].data && self.params[at].ty.has_reals())
    }
}

impl TypeExpr {
    fn has_reals(&self) -> bool {
        match &self.kind {
            TypeKind::Tensor(element, _) => *element >= Element::Real,
            TypeKind::Tuple(items) => items.iter().any(Self::has_reals),
            TypeKind::Function(..) => false,
        }
    }

    pub fn is_int(&self) -> bool {
        matches!(&self.kind, TypeKind::Tensor(Element::Int, sizes) if sizes.is_empty())
    }

    pub fn has_complex(&self) -> bool {
        match &self.kind {
            TypeKind::Tensor(element, _) => *element == Element::Complex,
            TypeKind::Tuple(items) => items.iter().any(Self::has_complex),
            TypeKind::Function(..) => false,
        }
    }

    /// The sizes of each scalar and array in it, once for each part of a complex one. A function has none.
    pub fn leaves(&self) -> Vec<&[Id]> {
        match &self.kind {
            TypeKind::Tensor(Element::Complex, sizes) => vec![sizes; 2],
            TypeKind::Tensor(_, sizes) => vec![sizes],
            TypeKind::Tuple(items) => items.iter().flat_map(Self::leaves).collect(),
            TypeKind::Function(..) => Vec::new(),
        }
    }
}

impl Pattern {
    pub fn names(&self) -> Vec<Span> {
        match self {
            Self::Name(name) => vec![*name],
            Self::Tuple(items, _) => items.iter().flat_map(Self::names).collect(),
        }
    }
}
