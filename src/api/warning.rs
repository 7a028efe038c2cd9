//! Puts the cause of a NaN or an infinity into words.

use super::plan::Plan;
use crate::ad::{Cause, LoopIndex, Maker};
use crate::error::Diagnostic;
use crate::ops::{Binary, Trouble};
use crate::term::Prim;
use std::rc::Rc;

/// A warning is given once for each sort and place.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Sort {
    Cured,
    Returned,
}

pub(super) struct Wording<'w> {
    pub plan: &'w Plan,
}

impl Wording<'_> {
    pub fn cured_somewhere() -> Diagnostic {
        Diagnostic::new("zero times an infinite or NaN derivative is taken as 0").help(MAY_DIFFER)
    }

    pub fn returned_somewhere() -> Diagnostic {
        Diagnostic::new("a result is not finite")
    }

    pub fn cured(&self, causes: &[Rc<Cause>]) -> Vec<Diagnostic> {
        if causes.is_empty() {
            return vec![Self::cured_somewhere()];
        }
        causes.iter().map(|cause| self.describe(cause, "", "; zero times it is taken as 0").help(MAY_DIFFER)).collect()
    }

    /// The likeliest cause comes first.
    pub fn returned(&self, causes: &[Rc<Cause>]) -> Diagnostic {
        const LEAD: &str = "a result is not finite: ";
        let Some((first, rivals)) = causes.split_first() else {
            return Diagnostic::new(format!("{LEAD}{UNEXPLAINED}"));
        };
        let rivals = rivals.iter().take(MOST_RIVALS).map(|rival| self.describe(rival, "also, ", ""));
        rivals.fold(self.describe(first, LEAD, ""), |warning, rival| warning.note(rival.span, rival.message))
    }

    fn describe(&self, cause: &Cause, before: &str, after: &str) -> Diagnostic {
        let (subject, place) = match &cause.maker {
            &Maker::Input { input, element } => (self.input(input, element), String::new()),
            Maker::Operation { prim, orders, operands, span, indices } => {
                (Diagnostic::new(operation(*prim, *orders, operands)).at(*span), self.indices(indices))
            }
            Maker::Arrays { name, trouble, span, indices } => {
                let (part, why) = match trouble {
                    Some(Trouble::InValue(why)) => ("an element", format!(", because {why}")),
                    Some(Trouble::InDerivative(why)) => ("the derivative", format!(", because {why}")),
                    None => ("an element", String::new()),
                };
                (Diagnostic::new(format!("{part} of `{name}`")).at(*span), self.indices(indices) + &why)
            }
        };
        Diagnostic { message: format!("{before}{} is {:?}{place}{after}", subject.message, cause.value), ..subject }
    }

    /// The inputs past the parameters' are the seeds of a derivative.
    fn input(&self, input: usize, mut element: usize) -> Diagnostic {
        let Some(at) = self.plan.inputs.iter().position(|leaves| leaves.contains(&input)) else {
            return Diagnostic::new(format!("element {element} of the tangent or cotangent"));
        };
        let (parameter, leaves) = (&self.plan.signature.parameters[at], self.plan.resolved.shapes[at].leaves());
        let (leaf, mut indices) = (input - self.plan.inputs[at].start, Vec::new());
        for &dim in leaves[leaf].1.iter().rev() {
            indices.insert(0, element % dim);
            element /= dim;
        }
        let (name, indices) =
            (&parameter.name, if indices.is_empty() { String::new() } else { format!("{indices:?}") });
        let text = match leaves.len() {
            1 => format!("the input `{name}{indices}`"),
            _ => format!("part {leaf}{indices} of the input `{name}`"),
        };
        Diagnostic::new(text).at(parameter.span)
    }

    fn indices(&self, indices: &[LoopIndex]) -> String {
        let index = |(name, value): &LoopIndex| match name {
            Some(name) => format!("{name} = {value}"),
            None => format!("index {value}"),
        };
        let indices: Vec<String> = indices.iter().map(index).collect();
        if indices.is_empty() { String::new() } else { format!(", at {}", indices.join(", ")) }
    }
}

const MAY_DIFFER: &str = "the true limit may differ";
const MOST_RIVALS: usize = 3;

/// No operation made it when the term ran in the order of its text.
const UNEXPLAINED: &str =
    "it is a constant, a reduction over nothing, or an overflow that depends on the order of a sum";

/// Such as "the derivative of `sqrt(0.0)`".
fn operation(prim: Prim, orders: [u8; 2], operands: &[f64]) -> String {
    let symbol = match prim {
        Prim::Add | Prim::Plus => Some('+'),
        Prim::Sub => Some('-'),
        Prim::Mul | Prim::Scale => Some('*'),
        Prim::Div => Some('/'),
        Prim::Binary(Binary::Pow) => Some('^'),
        _ => None,
    };
    let operands: Vec<String> = operands.iter().map(|operand| format!("{operand:?}")).collect();
    let enclosed = |operand: &String| if operand.starts_with('-') { format!("({operand})") } else { operand.clone() };
    let call = match (symbol, &operands[..]) {
        (Some(symbol), [left, right]) => format!("`{} {symbol} {}`", enclosed(left), enclosed(right)),
        _ => format!("`{}({})`", prim.name(), operands.join(", ")),
    };
    match (prim, orders) {
        (Prim::Plus | Prim::Scale, [0, 0]) => format!("the derivative's {call}"),
        (Prim::Binary(Binary::Pow), [0, 0]) => format!("the power {call}"),
        (Prim::Div, [0, 0]) => format!("the division {call}"),
        (_, [0, 0]) => call,
        (_, [1, 0] | [0, 1]) => format!("the derivative of {call}"),
        _ => format!("a higher derivative of {call}"),
    }
}
