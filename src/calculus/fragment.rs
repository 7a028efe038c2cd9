//! Recognises λLL^A by the grammar of Fig 4.3.
//!
//! ```text
//! P    ::= !x | !r | !() | !(P, P) | prim P | prim (P, P) | let !x = P in P | let p = z in P
//! U    ::= 0 | u | <> | <U, U> | F U | let p = U in U | let& p = U in U
//! F    ::= \p. U | f | (+.) | (*.) x | (*.) r | let $f = $F in F
//! R    ::= (P, $F) | let (!x, $f) = R in R | let $f = $F in R | let !x = P in R | let p = z in R
//! ```

use super::deeper;
use super::tree::{Let, PatternKind, Term, TermKind};
use super::types::TypeForm;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fragment {
    /// λLL^p, of type `!E`.
    Primal,
    /// λLL^A, of type `!E * $(L -o H)`.
    Mixed,
    General,
}

impl Fragment {
    pub fn of(term: Term) -> Self {
        if is_primal(term) {
            Self::Primal
        } else if is_mixed(term) {
            Self::Mixed
        } else {
            Self::General
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Primal => "primal",
            Self::Mixed => "mixed",
            Self::General => "general",
        }
    }
}

fn is_primal(term: Term) -> bool {
    let are_primal = |parts: Term| matches!(parts.kind, TermKind::Pair(p, q) if is_primal(p) && is_primal(q));
    deeper(|| match term.kind {
        TermKind::Bang(inner) => match inner.kind {
            TermKind::Var(var) => var.ty.is_primal,
            TermKind::Numeral(_) | TermKind::Unit => true,
            _ => are_primal(inner),
        },
        TermKind::Apply(function, operand) => {
            matches!(function.kind, TermKind::Primitive(_)) && (is_primal(operand) || are_primal(operand))
        }
        TermKind::Lets(lets, body) => lets.iter().all(binds_primal) && is_primal(body),
        _ => false,
    })
}

fn binds_primal(binding: &Let) -> bool {
    let unpacks = binding.pattern.ty.is_primal && matches!(binding.value.kind, TermKind::Var(_));
    !binding.additive && (unpacks || binding.pattern.var().is_some_and(|var| var.banged) && is_primal(binding.value))
}

fn is_tangent(term: Term) -> bool {
    deeper(|| match term.kind {
        TermKind::Numeral(0.0) | TermKind::Top => true,
        TermKind::Var(var) => var.is_tangent(),
        TermKind::With(a, b) => is_tangent(a) && is_tangent(b),
        TermKind::Apply(function, argument) => is_map(function) && is_tangent(argument),
        TermKind::Lets(lets, body) => lets.iter().all(|binding| is_tangent(binding.value)) && is_tangent(body),
        _ => false,
    })
}

fn is_map(term: Term) -> bool {
    deeper(|| match term.kind {
        TermKind::Lambda(pattern, body) => pattern.ty.is_tangent && is_tangent(body),
        TermKind::Var(var) => {
            !var.banged && matches!(var.ty.form, TypeForm::Arrow(from, to) if from.is_tangent && to.is_tangent)
        }
        TermKind::Plus => true,
        TermKind::Apply(function, factor) => {
            let is_scalar =
                matches!(factor.kind, TermKind::Numeral(_)) || matches!(factor.kind, TermKind::Var(var) if var.banged);
            matches!(function.kind, TermKind::Times) && is_scalar
        }
        TermKind::Lets(lets, body) => lets.iter().all(binds_map) && is_map(body),
        _ => false,
    })
}

fn binds_map(binding: &Let) -> bool {
    let names_one = binding.pattern.affine_part().is_some_and(|inner| inner.var().is_some());
    !binding.additive && names_one && binding.value.affine_part().is_some_and(is_map)
}

fn is_mixed(term: Term) -> bool {
    deeper(|| match term.kind {
        TermKind::Pair(primal, map) => is_primal(primal) && map.affine_part().is_some_and(is_map),
        TermKind::Lets(lets, body) => {
            lets.iter().all(|binding| binds_pair(binding) || binds_map(binding) || binds_primal(binding))
                && is_mixed(body)
        }
        _ => false,
    })
}

fn binds_pair(binding: &Let) -> bool {
    let PatternKind::Pair(value, map) = binding.pattern.kind else { return false };
    let names_both = value.var().is_some_and(|var| var.banged) && map.affine_part().is_some_and(|f| f.var().is_some());
    !binding.additive && names_both && is_mixed(binding.value)
}
