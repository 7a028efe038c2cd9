//! The types of λLL. They are interned, so comparing two, or asking for a weight, takes constant time.

use super::deeper;
use bumpalo::Bump;
use hashbrown::HashMap;
use std::cell::RefCell;
use std::fmt;
use std::hash::{Hash, Hasher};

#[derive(Clone, Copy)]
pub struct Type<'a>(&'a Facts<'a>);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum TypeForm<'a> {
    Real,
    One,
    Top,
    Bang(Type<'a>),
    Tensor(Type<'a>, Type<'a>),
    With(Type<'a>, Type<'a>),
    Arrow(Type<'a>, Type<'a>),
}

/// Sharing lets a short term have a type of exponential size, so the counts saturate.
pub struct Facts<'a> {
    pub form: TypeForm<'a>,
    /// W: the number of `R`s outside every `!`.
    pub weight: u64,
    /// The number of `R`s.
    pub reals: usize,
    /// The number of symbols.
    pub size: usize,
    pub depth: usize,
    pub has_arrow: bool,
    /// It is an `E ::= R | 1 | !E * !E`.
    pub is_primal: bool,
    /// It is an `L ::= R | T | L & L`.
    pub is_tangent: bool,
}

pub struct Types<'a> {
    bump: &'a Bump,
    interned: RefCell<HashMap<TypeForm<'a>, Type<'a>>>,
}

impl<'a> Types<'a> {
    pub const REAL: Type<'static> = Type(&Facts::leaf(TypeForm::Real));
    pub const ONE: Type<'static> = Type(&Facts::leaf(TypeForm::One));
    pub const TOP: Type<'static> = Type(&Facts::leaf(TypeForm::Top));

    pub fn new(bump: &'a Bump) -> Self {
        Self { bump, interned: RefCell::default() }
    }

    pub fn bang(&self, inner: Type<'a>) -> Type<'a> {
        let (size, depth) = (inner.size.saturating_add(1), inner.depth);
        let form = TypeForm::Bang(inner);
        self.intern(Facts { form, weight: 0, size, depth, is_primal: false, is_tangent: false, ..*inner.0 })
    }

    pub fn tensor(&self, a: Type<'a>, b: Type<'a>) -> Type<'a> {
        let is_primal = a.is_banged_primal() && b.is_banged_primal();
        self.intern(Facts { is_primal, ..Facts::binary(TypeForm::Tensor(a, b), a, b) })
    }

    pub fn with(&self, a: Type<'a>, b: Type<'a>) -> Type<'a> {
        self.intern(Facts { is_tangent: a.is_tangent && b.is_tangent, ..Facts::binary(TypeForm::With(a, b), a, b) })
    }

    pub fn arrow(&self, a: Type<'a>, b: Type<'a>) -> Type<'a> {
        self.intern(Facts { has_arrow: true, ..Facts::binary(TypeForm::Arrow(a, b), a, b) })
    }

    /// `$A`, which is `1 & A`.
    pub fn affine(&self, inner: Type<'a>) -> Type<'a> {
        self.with(Self::ONE, inner)
    }

    /// `!D * !E`
    pub fn primal_pair(&self, a: Type<'a>, b: Type<'a>) -> Type<'a> {
        self.tensor(self.bang(a), self.bang(b))
    }

    /// The tangent translation t of a primal type, which may be banged.
    pub fn tangent_of(&self, primal: Type<'a>) -> Type<'a> {
        deeper(|| match primal.form {
            TypeForm::Bang(inner) => self.tangent_of(inner),
            TypeForm::Tensor(a, b) => self.with(self.tangent_of(a), self.tangent_of(b)),
            TypeForm::One => Self::TOP,
            _ => primal,
        })
    }

    /// The primal type whose tangent this is.
    pub fn primal_of(&self, tangent: Type<'a>) -> Type<'a> {
        deeper(|| match tangent.form {
            TypeForm::With(a, b) => self.primal_pair(self.primal_of(a), self.primal_of(b)),
            TypeForm::Top => Self::ONE,
            _ => tangent,
        })
    }

    /// `L1 & (L2 & …)`, or `T` for none.
    pub fn with_all(&self, parts: impl DoubleEndedIterator<Item = Type<'a>>) -> Type<'a> {
        parts.rev().reduce(|rest, part| self.with(part, rest)).unwrap_or(Self::TOP)
    }

    /// `!E1 * !(!E2 * …)`, or `1` for none.
    pub fn primal_all(&self, parts: impl DoubleEndedIterator<Item = Type<'a>>) -> Type<'a> {
        parts.rev().reduce(|rest, part| self.primal_pair(part, rest)).unwrap_or(Self::ONE)
    }

    fn intern(&self, facts: Facts<'a>) -> Type<'a> {
        *self.interned.borrow_mut().entry(facts.form).or_insert_with(|| Type(self.bump.alloc(facts)))
    }
}

impl<'a> Facts<'a> {
    const fn leaf(form: TypeForm<'a>) -> Self {
        let reals = matches!(form, TypeForm::Real) as usize;
        let (is_primal, is_tangent) = (!matches!(form, TypeForm::Top), !matches!(form, TypeForm::One));
        Self { form, weight: reals as u64, reals, size: 1, depth: 0, has_arrow: false, is_primal, is_tangent }
    }

    fn binary(form: TypeForm<'a>, a: Type, b: Type) -> Self {
        Self {
            form,
            weight: a.weight.saturating_add(b.weight),
            reals: a.reals.saturating_add(b.reals),
            size: a.size.saturating_add(b.size).saturating_add(1),
            depth: a.depth.max(b.depth) + 1,
            has_arrow: a.has_arrow || b.has_arrow,
            is_primal: false,
            is_tangent: false,
        }
    }
}

impl<'a> Type<'a> {
    /// Whether it is `!E`.
    pub fn is_banged_primal(self) -> bool {
        matches!(self.form, TypeForm::Bang(inner) if inner.is_primal)
    }

    /// The `A` of `!A`, and any other type as it is.
    pub fn unbanged(self) -> Self {
        if let TypeForm::Bang(inner) = self.form { inner } else { self }
    }

    /// The two sides of a `*`, a `&` or an arrow.
    pub fn sides(self) -> Option<(Self, Self)> {
        match self.form {
            TypeForm::Tensor(a, b) | TypeForm::With(a, b) | TypeForm::Arrow(a, b) => Some((a, b)),
            _ => None,
        }
    }

    /// Writes it, in brackets if it binds less tightly than `context`.
    fn write(self, f: &mut fmt::Formatter, context: u8) -> fmt::Result {
        const PREFIX: u8 = 3;
        let (level, a, symbol, b) = match self.form {
            TypeForm::Real => return f.write_str("R"),
            TypeForm::One => return f.write_str("1"),
            TypeForm::Top => return f.write_str("T"),
            TypeForm::Bang(inner) => return f.write_str("!").and_then(|()| deeper(|| inner.write(f, PREFIX))),
            TypeForm::With(one, inner) if one == Types::ONE => {
                return f.write_str("$").and_then(|()| deeper(|| inner.write(f, PREFIX)));
            }
            TypeForm::Tensor(a, b) => (2, a, " * ", b),
            TypeForm::With(a, b) => (1, a, " & ", b),
            TypeForm::Arrow(a, b) => (0, a, " -o ", b),
        };
        let (open, close) = if level < context { ("(", ")") } else { ("", "") };
        f.write_str(open)?;
        deeper(|| a.write(f, level + 1))?;
        f.write_str(symbol)?;
        deeper(|| b.write(f, level))?;
        f.write_str(close)
    }
}

impl<'a> std::ops::Deref for Type<'a> {
    type Target = Facts<'a>;

    fn deref(&self) -> &Facts<'a> {
        self.0
    }
}

impl PartialEq for Type<'_> {
    fn eq(&self, other: &Self) -> bool {
        // A constant has no one address.
        std::ptr::eq(self.0, other.0) || (self.size == 1 && self.form == other.form)
    }
}

impl Eq for Type<'_> {}

impl Hash for Type<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        if self.size == 1 { self.form.hash(state) } else { std::ptr::hash(self.0, state) }
    }
}

impl fmt::Display for Type<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.write(f, 0)
    }
}
