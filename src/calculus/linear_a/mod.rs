//! Linear A (Chapter 2), the model of JAX's Autodiff, with the sugar of §2.1.3 as forms of its own.
//!
//! It borrows its variables and types from λLL. A type τ is held as its tangent translation t(τ), and a primal
//! variable is a banged one.

mod delta;
mod jax;
mod parser;
mod print;

pub use delta::delta;
pub use jax::{forward, unzip};
pub use parser::parse;
pub use print::print;

use super::deeper;
use super::primitive::Primitive;
use super::tree::{Trees, Var};
use super::types::{Type, Types};
use crate::error::Span;

pub type Expr<'a> = &'a ExprNode<'a>;

/// An expression with its free variables. The order of the tangent ones is θ.
#[derive(Clone)]
pub struct OpenExpr<'a> {
    pub inputs: Vec<Var<'a>>,
    pub body: Expr<'a>,
    /// It has no primed name, `<` or `zero`.
    pub is_primal: bool,
}

/// An expression of type `(primal; tangent)`.
#[derive(Clone, Copy)]
pub struct ExprNode<'a> {
    pub kind: ExprKind<'a>,
    pub primal: Type<'a>,
    pub tangent: Type<'a>,
    pub span: Span,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Primal,
    Tangent,
}

#[derive(Clone, Copy)]
pub enum ExprKind<'a> {
    Var(Var<'a>),
    Numeral(f64),
    Primitive(Primitive, &'a [Var<'a>]),
    Zero(Type<'a>),
    Plus(Var<'a>, Var<'a>),
    Scale(Var<'a>, Var<'a>),
    Dup(Var<'a>),
    Drop(Expr<'a>),
    /// `()` or `<>`
    Unit(Side),
    /// `(e, e)` or `<e, e>`
    Pair(Side, Expr<'a>, Expr<'a>),
    /// `(e; e)`
    Both(Expr<'a>, Expr<'a>),
    Lets(&'a [Let<'a>], Expr<'a>),
}

#[derive(Clone, Copy)]
pub enum Let<'a> {
    /// `let x = e` or `let y' = e`
    One(Var<'a>, Expr<'a>),
    /// `let (x; y') = e`
    Both(Var<'a>, Var<'a>, Expr<'a>),
    /// `let () = z` or `let <> = z'`
    Unit(Var<'a>),
    /// `let (x, y) = z` or `let <a', b'> = z'`
    Pair(Var<'a>, Var<'a>, Var<'a>),
}

impl Side {
    pub fn of(var: Var) -> Self {
        if var.banged { Self::Primal } else { Self::Tangent }
    }

    fn other(self) -> Self {
        if self == Self::Primal { Self::Tangent } else { Self::Primal }
    }

    fn brackets(self) -> [&'static str; 2] {
        if self == Self::Primal { ["(", ")"] } else { ["<", ">"] }
    }
}

impl<'a> Let<'a> {
    pub fn bound(&self) -> impl Iterator<Item = Var<'a>> {
        let vars = match *self {
            Self::One(x, _) => [Some(x), None],
            Self::Both(x, y, _) | Self::Pair(x, y, _) => [Some(x), Some(y)],
            Self::Unit(_) => [None, None],
        };
        vars.into_iter().flatten()
    }
}

impl<'a> ExprNode<'a> {
    pub fn ty(&self, side: Side) -> Type<'a> {
        if side == Side::Primal { self.primal } else { self.tangent }
    }

    /// Visits each use of a variable, and after a variable's uses its binding.
    fn each_var(&self, used: &mut impl FnMut(Var<'a>), bound: &mut impl FnMut(Var<'a>)) {
        deeper(|| match self.kind {
            ExprKind::Var(x) | ExprKind::Dup(x) => used(x),
            ExprKind::Primitive(_, operands) => operands.iter().copied().for_each(used),
            ExprKind::Plus(x, y) | ExprKind::Scale(x, y) => [x, y].into_iter().for_each(used),
            ExprKind::Drop(e) => e.each_var(used, bound),
            ExprKind::Pair(_, a, b) | ExprKind::Both(a, b) => [a, b].into_iter().for_each(|e| e.each_var(used, bound)),
            ExprKind::Lets(lets, body) => {
                for binding in lets {
                    match *binding {
                        Let::One(_, value) | Let::Both(_, _, value) => value.each_var(used, bound),
                        Let::Unit(whole) | Let::Pair(_, _, whole) => used(whole),
                    }
                }
                body.each_var(used, bound);
                lets.iter().flat_map(Let::bound).for_each(bound);
            }
            ExprKind::Numeral(_) | ExprKind::Zero(_) | ExprKind::Unit(_) => {}
        })
    }
}

/// Builds an expression from parts whose types fit (Figs 2.1 and 2.2).
pub fn expr<'a>(trees: &Trees<'a>, kind: ExprKind<'a>) -> Expr<'a> {
    let only = |side, ty| if side == Side::Primal { (ty, Types::TOP) } else { (Types::TOP, ty) };
    let (primal, tangent) = match kind {
        ExprKind::Var(x) | ExprKind::Plus(x, _) | ExprKind::Scale(_, x) => only(Side::of(x), x.ty),
        ExprKind::Numeral(_) | ExprKind::Primitive(..) => only(Side::Primal, Types::REAL),
        ExprKind::Zero(ty) => only(Side::Tangent, ty),
        ExprKind::Dup(x) => only(Side::Tangent, trees.types.with(x.ty, x.ty)),
        ExprKind::Drop(_) | ExprKind::Unit(_) => (Types::TOP, Types::TOP),
        ExprKind::Pair(side, a, b) => only(side, trees.types.with(a.ty(side), b.ty(side))),
        ExprKind::Both(a, b) => (a.primal, b.tangent),
        ExprKind::Lets([], body) => return body,
        ExprKind::Lets(_, body) => (body.primal, body.tangent),
    };
    trees.bump.alloc(ExprNode { kind, primal, tangent, span: trees.span.get() })
}

pub fn chain<'a>(trees: &Trees<'a>, lets: &[Let<'a>], body: Expr<'a>) -> Expr<'a> {
    expr(trees, ExprKind::Lets(trees.bump.alloc_slice_copy(lets), body))
}
