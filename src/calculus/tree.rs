//! Terms of λLL, as trees in an arena.
//!
//! Typing is in Church's style: a variable has one type, and so each node knows its own. The constructors take parts
//! whose types fit; [`super::typing`] sees to that for what a user wrote. A variable is its binder, so names never
//! clash, and a chain of `let`s is one node, so no walk recurses along it.

use super::primitive::Primitive;
use super::types::{Type, TypeForm, Types};
use crate::error::Span;
use bumpalo::Bump;
use std::cell::Cell;

pub type Term<'a> = &'a TermNode<'a>;
pub type Var<'a> = &'a Variable<'a>;
pub type Pattern<'a> = &'a PatternNode<'a>;

/// A term with its free variables, each bound as `!x : !E`. Their order is θ.
#[derive(Clone, Copy)]
pub struct OpenTerm<'a> {
    pub inputs: &'a [Var<'a>],
    pub body: Term<'a>,
}

#[derive(Clone, Copy)]
pub struct TermNode<'a> {
    pub kind: TermKind<'a>,
    pub ty: Type<'a>,
    pub span: Span,
    /// The number of nodes, with a shared one counted at each place. It saturates.
    pub size: u32,
}

#[derive(Clone, Copy)]
pub enum TermKind<'a> {
    Var(Var<'a>),
    Numeral(f64),
    Primitive(Primitive),
    /// `(+.)`
    Plus,
    /// `(*.)`
    Times,
    /// `()`
    Unit,
    /// `<>`
    Top,
    Bang(Term<'a>),
    Pair(Term<'a>, Term<'a>),
    With(Term<'a>, Term<'a>),
    Lambda(Pattern<'a>, Term<'a>),
    /// The function is never a `Lambda`: that is a `let`.
    Apply(Term<'a>, Term<'a>),
    Lets(&'a [Let<'a>], Term<'a>),
}

#[derive(Clone, Copy)]
pub struct Let<'a> {
    pub pattern: Pattern<'a>,
    pub value: Term<'a>,
    /// It is a `let&`, which carries the body's other tangent variables past the binding.
    pub additive: bool,
}

impl<'a> Let<'a> {
    pub fn plain(pattern: Pattern<'a>, value: Term<'a>) -> Self {
        Self { pattern, value, additive: false }
    }

    pub fn additive(pattern: Pattern<'a>, value: Term<'a>) -> Self {
        Self { pattern, value, additive: true }
    }
}

pub struct Variable<'a> {
    /// Dense, and larger in a younger variable.
    pub id: usize,
    pub name: &'a str,
    /// For a variable bound as `!x`, the type under the `!`.
    pub ty: Type<'a>,
    pub banged: bool,
    pub span: Span,
}

impl Variable<'_> {
    /// Whether a `let&` carries it.
    pub fn is_tangent(&self) -> bool {
        !self.banged && self.ty.is_tangent
    }
}

pub struct PatternNode<'a> {
    pub kind: PatternKind<'a>,
    pub ty: Type<'a>,
    pub var_count: usize,
    /// It may go unused, with nothing to absorb it.
    pub droppable: bool,
    /// It holds a `!x` or a `(p, q)`, and so can be used more than once on a branch.
    pub divisible: bool,
}

#[derive(Clone, Copy)]
pub enum PatternKind<'a> {
    /// `x` or `!x`
    Var(Var<'a>),
    Unit,
    Pair(Pattern<'a>, Pattern<'a>),
    With(Pattern<'a>, Pattern<'a>),
}

impl<'a> PatternNode<'a> {
    /// Visits its variables from left to right.
    pub fn each_var(&self, visit: &mut impl FnMut(Var<'a>)) {
        match self.kind {
            PatternKind::Var(var) => visit(var),
            PatternKind::Unit => {}
            PatternKind::Pair(p, q) | PatternKind::With(p, q) => super::deeper(|| {
                p.each_var(visit);
                q.each_var(visit);
            }),
        }
    }

    pub fn tensor_halves(&self) -> Option<(Pattern<'a>, Pattern<'a>)> {
        if let PatternKind::Pair(p, q) = self.kind { Some((p, q)) } else { None }
    }

    pub fn with_halves(&self) -> Option<(Pattern<'a>, Pattern<'a>)> {
        if let PatternKind::With(p, q) = self.kind { Some((p, q)) } else { None }
    }

    /// The `p` of `$p`.
    pub fn affine_part(&self) -> Option<Pattern<'a>> {
        self.with_halves().and_then(|(unit, inner)| matches!(unit.kind, PatternKind::Unit).then_some(inner))
    }

    pub fn var(&self) -> Option<Var<'a>> {
        if let PatternKind::Var(var) = self.kind { Some(var) } else { None }
    }
}

impl<'a> TermNode<'a> {
    pub fn tensor_halves(&self) -> Option<(Term<'a>, Term<'a>)> {
        if let TermKind::Pair(a, b) = self.kind { Some((a, b)) } else { None }
    }

    pub fn with_halves(&self) -> Option<(Term<'a>, Term<'a>)> {
        if let TermKind::With(a, b) = self.kind { Some((a, b)) } else { None }
    }

    /// The `M` of `$M`.
    pub fn affine_part(&self) -> Option<Term<'a>> {
        self.with_halves().and_then(|(unit, inner)| matches!(unit.kind, TermKind::Unit).then_some(inner))
    }

    /// Visits its subterms, outer ones first, but not the parts of one for which `enter` gives false.
    pub fn walk(&'a self, enter: &mut impl FnMut(Term<'a>) -> bool) {
        if !enter(self) {
            return;
        }
        super::deeper(|| match self.kind {
            TermKind::Bang(inner) | TermKind::Lambda(_, inner) => inner.walk(enter),
            TermKind::Pair(a, b) | TermKind::With(a, b) | TermKind::Apply(a, b) => {
                a.walk(enter);
                b.walk(enter);
            }
            TermKind::Lets(lets, body) => {
                lets.iter().for_each(|binding| binding.value.walk(enter));
                body.walk(enter);
            }
            _ => {}
        })
    }

    /// Visits each occurrence of a variable.
    pub fn each_use(&'a self, mut visit: impl FnMut(Var<'a>)) {
        self.walk(&mut |term| {
            if let TermKind::Var(var) = term.kind {
                visit(var);
            }
            true
        });
    }

    /// The reals of a value that has no arrow, from left to right.
    pub fn leaves(&'a self) -> Vec<Term<'a>> {
        let mut leaves = Vec::new();
        self.walk(&mut |term| {
            leaves.extend((term.ty == Types::REAL).then_some(term));
            true
        });
        leaves
    }

    /// The numerals of a closed value that has no arrow, from left to right.
    pub fn reals(&'a self) -> Vec<f64> {
        self.leaves()
            .iter()
            .filter_map(|leaf| if let TermKind::Numeral(x) = leaf.kind { Some(x) } else { None })
            .collect()
    }
}

/// Builds the terms, patterns and types of one job.
pub struct Trees<'a> {
    pub bump: &'a Bump,
    pub types: Types<'a>,
    /// Given to each new node and variable.
    pub span: Cell<Span>,
    var_count: Cell<usize>,
}

impl<'a> Trees<'a> {
    pub fn new(bump: &'a Bump) -> Self {
        Self { bump, types: Types::new(bump), span: Cell::default(), var_count: Cell::new(0) }
    }

    /// Sets the place of what is built next.
    pub fn at(&self, span: Span) -> &Self {
        self.span.set(span);
        self
    }

    pub fn var_count(&self) -> usize {
        self.var_count.get()
    }

    pub fn variable(&self, name: &str, ty: Type<'a>, banged: bool) -> Var<'a> {
        let id = self.var_count.replace(self.var_count.get() + 1);
        self.bump.alloc(Variable { id, name: self.bump.alloc_str(name), ty, banged, span: self.span.get() })
    }

    pub fn open(&self, inputs: &[Var<'a>], body: Term<'a>) -> OpenTerm<'a> {
        OpenTerm { inputs: self.bump.alloc_slice_copy(inputs), body }
    }

    fn node(&self, kind: TermKind<'a>, ty: Type<'a>, parts: impl IntoIterator<Item = Term<'a>>) -> Term<'a> {
        let size = parts.into_iter().fold(1, |size: u32, part| size.saturating_add(part.size));
        self.bump.alloc(TermNode { kind, ty, span: self.span.get(), size })
    }

    pub fn var(&self, var: Var<'a>) -> Term<'a> {
        self.node(TermKind::Var(var), var.ty, [])
    }

    pub fn numeral(&self, value: f64) -> Term<'a> {
        self.node(TermKind::Numeral(value), Types::REAL, [])
    }

    pub fn primitive(&self, primitive: Primitive) -> Term<'a> {
        let real = self.types.bang(Types::REAL);
        let operands = if primitive.arity() == 1 { real } else { self.types.tensor(real, real) };
        self.node(TermKind::Primitive(primitive), self.types.arrow(operands, real), [])
    }

    pub fn plus(&self) -> Term<'a> {
        self.node(TermKind::Plus, self.types.arrow(self.types.with(Types::REAL, Types::REAL), Types::REAL), [])
    }

    pub fn times(&self) -> Term<'a> {
        self.node(TermKind::Times, self.types.arrow(Types::REAL, self.types.arrow(Types::REAL, Types::REAL)), [])
    }

    pub fn unit(&self) -> Term<'a> {
        self.node(TermKind::Unit, Types::ONE, [])
    }

    pub fn top(&self) -> Term<'a> {
        self.node(TermKind::Top, Types::TOP, [])
    }

    pub fn bang(&self, inner: Term<'a>) -> Term<'a> {
        self.node(TermKind::Bang(inner), self.types.bang(inner.ty), [inner])
    }

    pub fn pair(&self, a: Term<'a>, b: Term<'a>) -> Term<'a> {
        self.node(TermKind::Pair(a, b), self.types.tensor(a.ty, b.ty), [a, b])
    }

    pub fn with(&self, a: Term<'a>, b: Term<'a>) -> Term<'a> {
        self.node(TermKind::With(a, b), self.types.with(a.ty, b.ty), [a, b])
    }

    /// `<M1, M2, …>`, or `<>` for none.
    pub fn with_all(&self, parts: impl DoubleEndedIterator<Item = Term<'a>>) -> Term<'a> {
        parts.rev().reduce(|rest, part| self.with(part, rest)).unwrap_or_else(|| self.top())
    }

    /// The value of a type with no arrow whose reals, from left to right, are those that `leaf` gives.
    pub fn value(&self, ty: Type<'a>, leaf: &mut impl FnMut() -> Term<'a>) -> Term<'a> {
        super::deeper(|| match ty.form {
            TypeForm::Real => leaf(),
            TypeForm::One => self.unit(),
            TypeForm::Top => self.top(),
            TypeForm::Bang(inner) => self.bang(self.value(inner, leaf)),
            TypeForm::Tensor(a, b) => self.pair(self.value(a, leaf), self.value(b, leaf)),
            TypeForm::With(a, b) => self.with(self.value(a, leaf), self.value(b, leaf)),
            TypeForm::Arrow(..) => unreachable!("a function is not made of reals"),
        })
    }

    /// The value of a type with no arrow that has these reals.
    pub fn numerals(&self, ty: Type<'a>, reals: &[f64]) -> Term<'a> {
        let mut reals = reals.iter();
        self.value(ty, &mut || self.numeral(*reals.next().expect("a numeral for each real")))
    }

    /// `$M`
    pub fn affine(&self, inner: Term<'a>) -> Term<'a> {
        self.with(self.unit(), inner)
    }

    pub fn lambda(&self, pattern: Pattern<'a>, body: Term<'a>) -> Term<'a> {
        self.node(TermKind::Lambda(pattern, body), self.types.arrow(pattern.ty, body.ty), [body])
    }

    pub fn apply(&self, function: Term<'a>, argument: Term<'a>) -> Term<'a> {
        match (function.kind, function.ty.form) {
            (TermKind::Lambda(pattern, body), _) => self.lets(&[Let::plain(pattern, argument)], body),
            (_, TypeForm::Arrow(from, to)) if from == argument.ty => {
                self.node(TermKind::Apply(function, argument), to, [function, argument])
            }
            _ => unreachable!("a {} is applied to a {}", function.ty, argument.ty),
        }
    }

    /// `p M` or `p (M, N)`
    pub fn call(&self, primitive: Primitive, operands: &[Term<'a>]) -> Term<'a> {
        let operand = operands.iter().copied().reduce(|a, b| self.pair(a, b)).expect("a primitive has an operand");
        self.apply(self.primitive(primitive), operand)
    }

    /// `M +. N`
    pub fn sum(&self, a: Term<'a>, b: Term<'a>) -> Term<'a> {
        self.apply(self.plus(), self.with(a, b))
    }

    /// `M *. N`
    pub fn product(&self, a: Term<'a>, b: Term<'a>) -> Term<'a> {
        self.apply(self.apply(self.times(), a), b)
    }

    pub fn lets(&self, lets: &[Let<'a>], body: Term<'a>) -> Term<'a> {
        if lets.is_empty() {
            return body;
        }
        assert!(lets.iter().all(|binding| binding.pattern.ty == binding.value.ty), "a pattern has its value's type");
        let parts = lets.iter().map(|binding| binding.value).chain([body]);
        self.node(TermKind::Lets(self.bump.alloc_slice_copy(lets), body), body.ty, parts)
    }

    pub fn pattern(&self, kind: PatternKind<'a>) -> Pattern<'a> {
        let (ty, var_count, droppable, divisible) = match kind {
            PatternKind::Var(var) if var.banged => (self.types.bang(var.ty), 1, true, true),
            PatternKind::Var(var) => (var.ty, 1, false, false),
            PatternKind::Unit => (Types::ONE, 0, true, false),
            PatternKind::Pair(p, q) => {
                (self.types.tensor(p.ty, q.ty), p.var_count + q.var_count, p.droppable && q.droppable, true)
            }
            PatternKind::With(p, q) => {
                let (droppable, divisible) = (p.droppable || q.droppable, p.divisible || q.divisible);
                (self.types.with(p.ty, q.ty), p.var_count + q.var_count, droppable, divisible)
            }
        };
        self.bump.alloc(PatternNode { kind, ty, var_count, droppable, divisible })
    }

    /// `x` or `!x`
    pub fn binder(&self, var: Var<'a>) -> Pattern<'a> {
        self.pattern(PatternKind::Var(var))
    }

    /// `$f`
    pub fn affine_binder(&self, var: Var<'a>) -> Pattern<'a> {
        self.pattern(PatternKind::With(self.pattern(PatternKind::Unit), self.binder(var)))
    }

    /// The pattern that takes a tangent type apart, with the variables that `leaf` gives for its reals.
    pub fn spread(&self, ty: Type<'a>, leaf: &mut impl FnMut() -> Var<'a>) -> Pattern<'a> {
        super::deeper(|| match ty.form {
            TypeForm::With(a, b) => self.pattern(PatternKind::With(self.spread(a, leaf), self.spread(b, leaf))),
            TypeForm::Real => self.binder(leaf()),
            _ => self.with_pattern(std::iter::empty()),
        })
    }

    /// `<p1, p2, …>`. There is no pattern `<>`, so none gives a variable of type `T`.
    pub fn with_pattern(&self, parts: impl DoubleEndedIterator<Item = Pattern<'a>>) -> Pattern<'a> {
        let pattern = parts.rev().reduce(|rest, part| self.pattern(PatternKind::With(part, rest)));
        pattern.unwrap_or_else(|| self.binder(self.variable("t", Types::TOP, false)))
    }
}
