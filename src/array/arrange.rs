//! Arrays that hold the elements of others in another order or shape.

use super::layout::sweeps;
use super::shape::list;
use super::{Elements, Ir, Layout, Pointwise, Result, Subscript, Value, element_count, limit_elements};
use crate::term::{Atom, Comparison, Scalar, Write};

impl<'a> Ir<'a> {
    /// The same elements in row-major order. They are copied only if no one stride leads through them.
    pub fn reshape(&mut self, array: Value<'a>, dims: &[usize]) -> Result<Value<'a>> {
        limit_elements(dims, self.span())?;
        if element_count(dims) != Some(array.count()) {
            let (from, count) = (array.describe(self.arena), array.count());
            return Err(self.error(format!("cannot reshape {from}, which has {count} elements, to [{}]", list(dims))));
        }
        if array.dims() == dims {
            return Ok(array);
        }
        let array = self.strided(array);
        let array = self.copy_if(array, |part| sweeps(part.dims(), &part.layouts()).len() > 1);
        let axis = sweeps(array.dims(), &[])[0].axis;
        Ok(self.relayout(array, dims, &mut |_, layout| {
            let strides =
                Layout::row_major(dims).strides.into_iter().map(|step| step.wrapping_mul(layout.strides[axis]));
            Layout::new(layout.offset, strides.collect())
        }))
    }

    /// The array with `count` more axes of size 1 after its own.
    pub(super) fn append_axes(&mut self, array: Value<'a>, count: usize) -> Value<'a> {
        if count == 0 {
            return array;
        }
        let dims = [array.dims(), &vec![1; count]].concat();
        self.relayout(array, &dims, &mut |_, layout| {
            Layout::new(layout.offset, [layout.strides, vec![0; count]].concat())
        })
    }

    /// Swaps the last two axes.
    pub fn transpose(&mut self, array: Value<'a>) -> Value<'a> {
        let (mut dims, last) = (array.dims().to_vec(), array.dims().len() - 1);
        dims.swap(last - 1, last);
        self.relayout(array, &dims, &mut |_, mut layout| {
            layout.strides.swap(last - 1, last);
            Layout::new(layout.offset, layout.strides)
        })
    }

    pub fn diagonal(&mut self, matrix: Value<'a>) -> Value<'a> {
        let len = matrix.dims()[0].min(matrix.dims()[1]);
        self.relayout(matrix, &[len], &mut |_, layout| {
            Layout::new(layout.offset, vec![layout.strides[0].wrapping_add(layout.strides[1])])
        })
    }

    /// The square matrix of order `len` with a scalar or a vector on its diagonal.
    pub fn diagonal_matrix(&mut self, len: usize, entries: Value<'a>) -> Result<Value<'a>> {
        limit_elements(&[len, len], self.span())?;
        let zero = Value::Scalar(Atom::Int(0));
        let below =
            Value::array(Scalar::Int, vec![len, len], Elements::Positions(Layout::new(Atom::Int(0), vec![1, -1])));
        entries.try_map_leaves(&mut |part| {
            let is_diagonal = self.pointwise(Pointwise::Compare(Comparison::Eq), vec![below.clone(), zero.clone()])?;
            self.choose([is_diagonal, part, zero.clone()])
        })
    }

    /// Joins arrays along their first axis.
    pub fn concat(&mut self, arrays: Vec<Value<'a>>) -> Result<Value<'a>> {
        if let Some(other) = arrays.iter().find(|array| array.dims()[1..] != arrays[0].dims()[1..]) {
            let [first, other] = [&arrays[0], other].map(|array| array.describe(self.arena));
            return Err(self.error(format!("`concat` joins arrays whose rows have one shape, not {first} and {other}")));
        }
        let mut dims = arrays[0].dims().to_vec();
        dims[0] = arrays.iter().map(|array| array.dims()[0]).fold(0, usize::saturating_add);
        limit_elements(&dims, self.span())?;
        let arrays = self.promote(arrays);
        let joined = arrays[0].clone().map_leaves(&mut |part| self.allocate(part.element(self.arena), &dims).1);
        let mut start = 0;
        for array in arrays {
            let end = start + array.dims()[0] as i64;
            let rows = Subscript::Slice { start: Some(Atom::Int(start)), end: Some(Atom::Int(end)), step: 1 };
            for (to, part) in self.locate(joined.clone(), vec![rows])?.leaves().into_iter().zip(array.leaves()) {
                self.write(Write::Init, to.view().expect("a slice of a stored array is a view"), part);
            }
            start = end;
        }
        Ok(joined)
    }
}
