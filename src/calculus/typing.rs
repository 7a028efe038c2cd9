//! The half of Fig 3.1 that matches types, applied to each node as it is parsed. [`super::linearity`] is the other.

use super::deeper;
use super::tree::{Pattern, PatternKind, Term, Trees};
use super::types::{Type, TypeForm};
use crate::error::{Diagnostic, Span};

/// The most symbols in a type. Each `let` can double one.
const MAX_TYPE_SIZE: usize = 1 << 24;

/// A pattern as it is written, before it meets its type.
#[derive(Clone, Copy)]
pub struct Untyped<'a> {
    pub kind: UntypedKind<'a>,
    pub span: Span,
}

#[derive(Clone, Copy)]
pub enum UntypedKind<'a> {
    Var { name: &'a str, banged: bool },
    Unit,
    Pair(&'a Untyped<'a>, &'a Untyped<'a>),
    With(&'a Untyped<'a>, &'a Untyped<'a>),
}

pub fn pattern<'a>(trees: &Trees<'a>, untyped: &Untyped, ty: Type<'a>) -> Result<Pattern<'a>, Diagnostic> {
    let part = |untyped, ty| deeper(|| pattern(trees, untyped, ty));
    let kind = match (untyped.kind, ty.form) {
        (UntypedKind::Var { name, banged: false }, _) => {
            PatternKind::Var(trees.at(untyped.span).variable(name, ty, false))
        }
        (UntypedKind::Var { name, .. }, TypeForm::Bang(inner)) => {
            PatternKind::Var(trees.at(untyped.span).variable(name, inner, true))
        }
        (UntypedKind::Unit, TypeForm::One) => PatternKind::Unit,
        (UntypedKind::Pair(p, q), TypeForm::Tensor(a, b)) => PatternKind::Pair(part(p, a)?, part(q, b)?),
        (UntypedKind::With(p, q), TypeForm::With(a, b)) => PatternKind::With(part(p, a)?, part(q, b)?),
        (kind, _) => {
            let form = match kind {
                UntypedKind::Var { .. } => "!A",
                UntypedKind::Unit => "1",
                UntypedKind::Pair(..) => "A * B",
                UntypedKind::With(..) => "A & B",
            };
            let message = format!("this pattern needs a type of the form `{form}`, but gets {}", quote(ty));
            return Err(Diagnostic::new(message).at(untyped.span));
        }
    };
    Ok(trees.pattern(kind))
}

/// Checks that `function` can be applied to `argument`.
pub fn application<'a>(function: Term<'a>, argument: Term<'a>) -> Result<(), Diagnostic> {
    let TypeForm::Arrow(from, _) = function.ty.form else {
        let message = format!("this is applied to an argument, but its type {} is not an arrow", quote(function.ty));
        return Err(Diagnostic::new(message).at(function.span).note(argument.span, "the argument"));
    };
    expect(argument, from).map_err(|error| error.note(function.span, format!("this has type {}", quote(function.ty))))
}

pub fn expect<'a>(term: Term<'a>, ty: Type<'a>) -> Result<(), Diagnostic> {
    if term.ty == ty {
        return Ok(());
    }
    let error =
        Diagnostic::new(format!("expected a term of type {}, found {}", quote(ty), quote(term.ty))).at(term.span);
    Err(match (term.ty.form, ty.form) {
        (TypeForm::Bang(inner), _) if inner == ty => {
            error.help("a variable bound as `!x` is written `x` where no `!` is due")
        }
        (_, TypeForm::Bang(inner)) if inner == term.ty => error.help("put a `!` before it"),
        _ => error,
    })
}

pub fn bounded(ty: Type, span: Span) -> Result<(), Diagnostic> {
    if ty.size <= MAX_TYPE_SIZE {
        return Ok(());
    }
    Err(Diagnostic::new(format!("the type of this has more than {MAX_TYPE_SIZE} symbols, which is the limit")).at(span))
}

/// A type in backticks, cut short if it is long.
pub fn quote(ty: impl ToString) -> String {
    const LONGEST: usize = 120;
    let text = ty.to_string();
    if text.len() > LONGEST { format!("`{}…`", &text[..LONGEST]) } else { format!("`{text}`") }
}
