//! Checks operators and subscripts on whole arrays.

use super::types::{Size, Ty, join_sizes};
use super::{Checker, Operand, not_a_number};
use crate::error::{Diagnostic, Span};
use crate::front::zg::Result;
use crate::front::zg::ast::{Element, Id, Kind};
use crate::front::zg::builtin::Pointwise;
use crate::front::zg::limits::MAX_RANK;
use crate::term::Comparison;

impl<'m> Checker<'m> {
    pub(super) fn pointwise(&self, operator: Pointwise, operands: &[Operand<'m>], span: Span) -> Result<Ty<'m>> {
        let (mut scalars, mut is_complex) = (Vec::new(), false);
        for (position, (ty, at)) in operands.iter().enumerate() {
            let Ty::Tensor(element, _) = ty else { return Err(not_a_number(ty, *at)) };
            match element.scalar() {
                Some(scalar) if operator.accepts(position, scalar) => scalars.push(scalar),
                None if operator.takes_complex() => is_complex = true,
                _ => return Err(refuse_element(operator, ty, *at)),
            }
        }
        let element = match operator {
            Pointwise::Abs if is_complex => Element::Real,
            _ if is_complex => Element::Complex,
            _ => operator.result(scalars.into_iter()).into(),
        };
        Ok(Ty::Tensor(element, broadcast(operands, self.strict, span)?))
    }

    pub(super) fn compare(&mut self, id: Id, comparison: Comparison, [left, right]: [Id; 2]) -> Result<Ty<'m>> {
        let (operands, span) = ([self.operand(left)?, self.operand(right)?], self.tree[id].span);
        let [(left, _), (right, _)] = &operands;
        let error = || Diagnostic::new(format!("cannot compare {left} with {right}")).at(span);
        match left.element().zip(right.element()).and_then(|(a, b)| a.join(b)) {
            Some(Element::Real) => drop(self.types.real_comparisons.insert(id)),
            Some(Element::Bool) if matches!(comparison, Comparison::Lt | Comparison::Le) => {
                return Err(error().help("bools have no order"));
            }
            Some(Element::Complex) => return Err(error().help("compare `re`, `im` or `abs` of a complex number")),
            Some(_) => {}
            None => return Err(error().help("a comparison takes two numbers or two bools, or arrays of them")),
        }
        Ok(Ty::Tensor(Element::Bool, broadcast(&operands, self.strict, span)?))
    }

    /// A bool, or an array of them.
    pub(super) fn bools(&mut self, id: Id) -> Result<Operand<'m>> {
        let found = self.operand(id)?;
        if found.0.element() != Some(Element::Bool) {
            self.expect(&found, &Ty::BOOL)?;
        }
        Ok(found)
    }

    pub(super) fn logic(&mut self, id: Id, operands: &[Id]) -> Result<Ty<'m>> {
        let mut found = vec![self.bools(operands[0])?];
        self.guarded(false, |this| {
            operands[1..].iter().try_for_each(|&id| this.bools(id).map(|each| found.push(each)))
        })?;
        let ty = Ty::Tensor(Element::Bool, broadcast(&found, self.strict, self.tree[id].span)?);
        self.record(id, &ty);
        Ok(ty)
    }

    /// `where(condition, then, otherwise)`
    pub(super) fn choice(&self, args: &[Operand<'m>], span: Span) -> Result<Ty<'m>> {
        let [(condition, _), (then, _), (otherwise, _)] = args else { unreachable!("`where` takes three arguments") };
        if condition.element() != Some(Element::Bool) {
            self.expect(&args[0], &Ty::BOOL)?;
        }
        let element = then.element().zip(otherwise.element()).and_then(|(a, b)| a.join(b)).ok_or_else(|| {
            Diagnostic::new(format!("`where` chooses between numbers or between bools, not {then} and {otherwise}"))
                .at(span)
        })?;
        Ok(Ty::Tensor(element, broadcast(args, self.strict, span)?))
    }

    pub(super) fn matmul(&self, operands: &[Operand<'m>; 2], span: Span) -> Result<Ty<'m>> {
        let [left, right] = operands.each_ref().map(|(ty, at)| match ty {
            Ty::Tensor(Element::Bool, _) | Ty::Tuple(_) | Ty::Function(_) => Err(not_a_number(ty, *at)),
            Ty::Tensor(_, sizes) if sizes.is_empty() => {
                Err(Diagnostic::new(format!("`@` takes arrays, but this is {ty}")).at(*at).help("scale with `*`"))
            }
            Ty::Tensor(element, sizes) => Ok((*element, sizes.split_at(sizes.len().saturating_sub(2)))),
        });
        let ((a, (left_batch, left)), (b, (right_batch, right))) = (left?, right?);
        let refuse = |why: &str| {
            Diagnostic::new(format!("cannot multiply {} and {} with `@`: {why}", operands[0].0, operands[1].0)).at(span)
        };
        let (rows, inner) = left.split_at(left.len() - 1);
        join_sizes(inner, &right[..1], self.strict).ok_or_else(|| refuse("the inner sizes differ"))?;
        let batch = broadcast_sizes(left_batch, right_batch, self.strict)
            .ok_or_else(|| refuse("the axes before the last two do not broadcast"))?;
        Ok(Ty::Tensor(a.max(b), [&batch, rows, &right[1..]].concat()))
    }

    /// The type of `array[subscripts]`, and whether it is gathered by an array of indices.
    pub(super) fn index(&mut self, array: Operand<'m>, subscripts: &[Id], span: Span) -> Result<(Ty<'m>, bool)> {
        let (element, sizes) = self.indexable(&array, subscripts.len(), span)?;
        let (mut kept, mut indices, mut gathered_at) = (Vec::new(), Vec::new(), None);
        for (&subscript, &size) in subscripts.iter().zip(sizes) {
            if let Kind::Slice { start, end, step } = self.tree[subscript].kind {
                [start, end, step].into_iter().flatten().try_for_each(|bound| self.require(bound, &Ty::INT))?;
                let first = start.map_or(Some(0), |start| self.literal(start));
                let ends = first.zip(end.map_or(size, |end| self.literal(end))).filter(|_| step.is_none());
                kept.push(ends.map(|(start, end)| end.saturating_sub(start)));
                continue;
            }
            let index = self.operand(subscript)?;
            match index.0 {
                Ty::Tensor(Element::Int, ref sizes) if !sizes.is_empty() => {
                    if *gathered_at.get_or_insert(kept.len()) != kept.len() {
                        return Err(Diagnostic::new("a slice cannot stand between two arrays of indices").at(span));
                    }
                    indices.push(index);
                }
                Ty::Tensor(Element::Bool, ref sizes) if !sizes.is_empty() => {
                    let error = Diagnostic::new("an array of bools is not an index: the length would not be static");
                    return Err(error.at(index.1).help("keep the shape, as in `where(mask, a, 0)`"));
                }
                _ => self.expect(&index, &Ty::INT)?,
            }
        }
        let at = gathered_at.unwrap_or(0);
        kept.splice(at..at, broadcast(&indices, self.strict, span)?);
        kept.extend(&sizes[subscripts.len()..]);
        if kept.len() > MAX_RANK {
            return Err(Diagnostic::new(format!("an array has {MAX_RANK} dimensions at most")).at(span));
        }
        Ok((Ty::Tensor(element, kept), gathered_at.is_some()))
    }

    fn indexable<'t>(&self, (array, at): &'t Operand<'m>, count: usize, span: Span) -> Result<(Element, &'t [Size])> {
        let name = self.tree.excerpt(*at);
        match array {
            Ty::Tensor(element, sizes) if count <= sizes.len() => Ok((*element, sizes)),
            Ty::Tensor(_, sizes) if !sizes.is_empty() => {
                Err(Diagnostic::new(format!("`{name}` is {array}, but has {count} indices here")).at(span))
            }
            _ => {
                let error = Diagnostic::new(format!("`{name}` is {array}, not an array")).at(span);
                Err(match array {
                    Ty::Tuple(_) => error.help(format!("open a tuple with `let (a, b) = {name};`")),
                    Ty::Function(_) => error.help("call a function with round brackets"),
                    Ty::Tensor(..) => error,
                })
            }
        }
    }
}

fn refuse_element(operator: Pointwise, ty: &Ty, span: Span) -> Diagnostic {
    match ty.element() {
        Some(Element::Complex) => Diagnostic::new(format!("this takes no complex operand, but is given {ty}"))
            .at(span)
            .help("complex numbers have `+ - * / ^ @`, `exp`, `log`, `sqrt`, `abs`, `arg`, `re`, `im` and `conj`"),
        Some(Element::Real) if matches!(operator, Pointwise::FloorDiv | Pointwise::Mod) => {
            let error = Diagnostic::new(format!("`//` and `%` take ints, but this is {ty}")).at(span);
            error.help("for reals write `floor(x / y)`, or `x - y * floor(x / y)`")
        }
        Some(Element::Real) => Diagnostic::new(format!("expected int, found {ty}")).at(span),
        _ => not_a_number(ty, span),
    }
}

/// The sizes that scalars and arrays broadcast to.
pub(super) fn broadcast(operands: &[Operand], strict: bool, span: Span) -> Result<Vec<Size>> {
    operands.iter().try_fold(Vec::new(), |sizes, (ty, _)| {
        broadcast_sizes(&sizes, ty.sizes(), strict).ok_or_else(|| {
            let clashes = |other: &&Ty| broadcast_sizes(other.sizes(), ty.sizes(), strict).is_none();
            let other = operands.iter().map(|operand| &operand.0).find(clashes).unwrap_or(ty);
            let error = Diagnostic::new(format!("the shapes {other} and {ty} differ, and do not broadcast")).at(span);
            error.help("sizes are matched from the last axis, and each pair must be equal or have a 1")
        })
    })
}

fn broadcast_sizes(left: &[Size], right: &[Size], strict: bool) -> Option<Vec<Size>> {
    let (longer, shorter) = if left.len() >= right.len() { (left, right) } else { (right, left) };
    let mut sizes = longer.to_vec();
    for (size, &other) in sizes.iter_mut().rev().zip(shorter.iter().rev()) {
        *size = match (*size, other) {
            (Some(1), other) | (other, Some(1)) => other,
            (size, other) => join_sizes(&[size], &[other], strict)?[0],
        };
    }
    Some(sizes)
}
