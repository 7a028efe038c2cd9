//! Operations element by element, and broadcasting.

use super::value::Operation;
use super::{Elements, Ir, Layout, Pointwise, Result, Value, View, limit_elements};
use crate::term::{Atom, Prim, Scalar};

/// The most element-wise operations that fuse into one loop, so that a long chain of them is not a deep recursion.
const MAX_FUSION: usize = 32;

/// NumPy's rule: the last axes are matched first, and a size of 1 or a missing axis stretches.
pub fn broadcast_dims(left: &[usize], right: &[usize]) -> Option<Vec<usize>> {
    let (longer, shorter) = if left.len() >= right.len() { (left, right) } else { (right, left) };
    let mut dims = longer.to_vec();
    for (dim, &other) in dims.iter_mut().rev().zip(shorter.iter().rev()) {
        if *dim == 1 {
            *dim = other;
        } else if other != 1 && other != *dim {
            return None;
        }
    }
    Some(dims)
}

impl<'a> Ir<'a> {
    pub fn pointwise(&mut self, operator: Pointwise, operands: Vec<Value<'a>>) -> Result<Value<'a>> {
        let dims = self.common_dims(&operands)?;
        if operands.iter().any(Value::is_complex) {
            return self.complex_pointwise(operator, &dims, operands);
        }
        if dims.is_empty() {
            let atoms: Vec<Atom> = operands.iter().map(Value::atom).collect();
            return self.arithmetic(operator, &atoms).map(Value::Scalar);
        }
        let element = operator.result(operands.iter().map(|operand| operand.element(self.arena)));
        let operands = operands.into_iter().map(|operand| self.operand(operand, &dims)).collect();
        Ok(self.map(Operation::Pointwise(operator), element, &dims, operands))
    }

    /// `then` where the condition holds, and `otherwise` elsewhere. An element that is not chosen is not computed.
    pub fn choose(&mut self, operands: [Value<'a>; 3]) -> Result<Value<'a>> {
        let dims = self.common_dims(&operands)?;
        let [condition, arms @ ..] = operands;
        let [then, otherwise] = self.promote(arms.into()).try_into().expect("there are two arms");
        if let (Value::Tuple(then), Value::Tuple(otherwise)) = (&then, &otherwise) {
            let condition = self.force(condition);
            let parts = then.iter().zip(otherwise).map(|(a, b)| self.choose([condition.clone(), a.clone(), b.clone()]));
            return parts.collect::<Result<_>>().map(Value::Tuple);
        }
        if dims.is_empty() {
            return Ok(Value::Scalar(self.prim(Prim::Select, &[condition.atom(), then.atom(), otherwise.atom()])));
        }
        let (element, mut operands) = (then.element(self.arena), vec![self.operand(condition, &dims)]);
        for arm in [then, otherwise] {
            operands.push(if arm.dims().is_empty() { arm } else { self.broadcast(arm, &dims) });
        }
        Ok(self.map(Operation::Where, element, &dims, operands))
    }

    /// A real primitive of a real scalar, or of each element of a real array.
    pub fn unary(&mut self, prim: Prim, value: Value<'a>) -> Value<'a> {
        self.pointwise(Pointwise::Real(prim), vec![value]).expect("one operand has one shape")
    }

    /// The value with reals for all its ints.
    pub fn reals(&mut self, value: Value<'a>) -> Value<'a> {
        value.map_leaves(&mut |leaf| match leaf.element(self.arena) {
            Scalar::Real => leaf,
            _ => self.pointwise(Pointwise::ToReal, vec![leaf]).expect("one operand has one shape"),
        })
    }

    /// The values with one type of element: complex if any is, or else real if any is.
    pub fn promote(&mut self, values: Vec<Value<'a>>) -> Vec<Value<'a>> {
        if values.iter().any(Value::is_complex) {
            values.into_iter().map(|value| Value::Tuple(self.parts(value).into())).collect()
        } else if values.iter().any(|value| value.element(self.arena) == Scalar::Real) {
            values.into_iter().map(|value| self.reals(value)).collect()
        } else {
            values
        }
    }

    /// The shape that all the values broadcast to.
    pub fn common_dims(&self, values: &[Value<'a>]) -> Result<Vec<usize>> {
        let mut dims = Vec::new();
        for value in values {
            dims = broadcast_dims(&dims, value.dims()).ok_or_else(|| {
                let other = values.iter().find(|other| broadcast_dims(other.dims(), value.dims()).is_none());
                let [first, second] = [other.unwrap_or(value), value].map(|each| each.describe(self.arena));
                let error = self.error(format!("the shapes {first} and {second} differ, and do not broadcast"));
                error.help("sizes are matched from the last axis, and each pair must be equal or have a 1")
            })?;
        }
        limit_elements(&dims, self.span()).map(|()| dims)
    }

    /// The value stretched to `dims`, which it must broadcast to. A lazy element is computed anew for each repeat.
    pub fn broadcast(&mut self, value: Value<'a>, dims: &[usize]) -> Value<'a> {
        value.map_leaves(&mut |leaf| match leaf {
            _ if leaf.dims() == dims => leaf,
            Value::Scalar(atom) => Value::fill(self.arena, atom, dims),
            _ => {
                let own = leaf.dims().to_vec();
                self.relayout(leaf, dims, &mut |_, layout| {
                    let kept = own.iter().zip(&layout.strides).map(|(&dim, &stride)| if dim == 1 { 0 } else { stride });
                    Layout::new(layout.offset, std::iter::repeat_n(0, dims.len() - own.len()).chain(kept).collect())
                })
            }
        })
    }

    /// The value as an operand of a map of this shape. Elements that will be repeated are computed once.
    pub(super) fn operand(&mut self, value: Value<'a>, dims: &[usize]) -> Value<'a> {
        value.map_leaves(&mut |leaf| {
            let repeats = leaf.count() < dims.iter().product() && !self.is_in_arm;
            let leaf = match leaf.elements() {
                None => return leaf,
                Some(Elements::Map { .. }) if repeats => self.force(leaf),
                Some(_) => leaf,
            };
            let leaf = self.broadcast(leaf, dims);
            self.addressable(leaf)
        })
    }

    pub(super) fn map(
        &mut self,
        operation: Operation,
        element: Scalar,
        dims: &[usize],
        operands: Vec<Value<'a>>,
    ) -> Value<'a> {
        let operands: Vec<_> = operands.into_iter().map(|operand| self.addressable(operand)).collect();
        let depth = 1 + operands.iter().map(fusion_depth).max().unwrap_or(0);
        Value::array(element, dims.to_vec(), Elements::Map { operation, operands, origin: self.emitter.origin, depth })
    }

    /// The value in a form that [`Self::element`] takes.
    pub fn addressable(&mut self, value: Value<'a>) -> Value<'a> {
        match value.elements() {
            Some(Elements::Items(_) | Elements::Rows { row: Value::Array(_), .. }) => self.force(value),
            _ if fusion_depth(&value) >= MAX_FUSION => self.force(value),
            _ => value,
        }
    }

    /// The array with shape `dims` that comes of changing each layout at its leaves. A leaf with none is stored first.
    pub(super) fn relayout(
        &mut self,
        value: Value<'a>,
        dims: &[usize],
        change: &mut dyn FnMut(&mut Self, Layout) -> Layout,
    ) -> Value<'a> {
        let value =
            self.copy_if(value, |array| matches!(array.elements(), Some(Elements::Rows { .. } | Elements::Items(_))));
        value.map_leaves(&mut |leaf| {
            let Value::Array(array) = leaf else { return leaf };
            let elements = match array.elements {
                Elements::View(View { buffer, layout }) => {
                    Elements::View(View { buffer, layout: change(self, layout) })
                }
                Elements::Positions(layout) => Elements::Positions(change(self, layout)),
                Elements::Map { operation, operands, origin, depth } => {
                    let operands = operands.into_iter().map(|operand| self.relayout(operand, dims, change)).collect();
                    Elements::Map { operation, operands, origin, depth }
                }
                other => other,
            };
            Value::array(array.element, dims.to_vec(), elements)
        })
    }

    /// The array with a layout at every leaf. Taking a part of it then emits only arithmetic on positions.
    pub(super) fn strided(&mut self, value: Value<'a>) -> Value<'a> {
        let dims = value.dims().to_vec();
        self.relayout(value, &dims, &mut |_, layout| layout)
    }
}

fn fusion_depth(value: &Value) -> usize {
    if let Some(Elements::Map { depth, .. }) = value.elements() { *depth } else { 0 }
}
