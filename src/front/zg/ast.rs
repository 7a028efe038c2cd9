//! The syntax tree. Expressions are flat and addressed by id, and a name is the span of its text.

use super::builtin::Pointwise;
use crate::error::Span;
use crate::term::{Comparison, Scalar};
use std::ops::Index;

#[derive(Debug)]
pub struct Tree {
    pub text: String,
    pub functions: Vec<Definition>,
    pub exprs: Vec<Expr>,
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
    Tensor(Scalar, Vec<Id>),
    Tuple(Vec<TypeExpr>),
    Function(Vec<TypeExpr>, Box<TypeExpr>),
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
}

#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub operator: Pointwise,
    pub operand: Id,
    /// From the start of the chain to the end of this operand.
    pub span: Span,
}

/// `for name in start..end`
#[derive(Clone, Copy, Debug)]
pub struct Clause {
    pub name: Span,
    pub start: Id,
    pub end: Id,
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

/// `variable[indices] operator= value`
#[derive(Debug)]
pub struct Assignment {
    pub variable: Id,
    pub indices: Vec<Id>,
    /// All of the left side.
    pub place: Span,
    pub operator: Option<Pointwise>,
    pub value: Id,
}

impl Tree {
    pub fn text(&self, span: Span) -> &str {
        &self.text[span.start as usize..span.end as usize]
    }

    /// The text for a message: on one line, and cut if it is long.
    pub fn excerpt(&self, span: Span) -> String {
        let text = self.text(span);
        match text.char_indices().enumerate().find(|&(count, (_, c))| count == 60 || c.is_control()) {
            Some((_, (cut, _))) => format!("{}…", &text[..cut]),
            None => text.to_string(),
        }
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

impl TypeExpr {
    pub fn is_int(&self) -> bool {
        matches!(&self.kind, TypeKind::Tensor(Scalar::Int, sizes) if sizes.is_empty())
    }

    /// The sizes of each scalar and array in it. A function has none.
    pub fn leaves(&self) -> Vec<&[Id]> {
        match &self.kind {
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
