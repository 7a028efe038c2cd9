//! Hands arrays to the operations of the term, and takes their results back.

use super::{Elements, Ir, Layout, Pointwise, Result, Value, View};
use crate::ops::{self, Code, Matrix};
use crate::term::{Atom, Scalar, Write};

impl<'a> Ir<'a> {
    /// A matrix of reals or ints, or a vector as one column. A view at a static place is not copied.
    pub fn matrix(&mut self, array: Value<'a>) -> Matrix {
        let (rows, cols) = (array.dims()[0], array.dims().get(1).copied().unwrap_or(1));
        let array = self.reals(array);
        if let Some(&View { buffer, layout: Layout { offset: Atom::Int(offset), ref strides, .. } }) = array.view() {
            let layout =
                ops::Layout { rows, cols, offset, strides: [strides[0], strides.get(1).copied().unwrap_or(1)] };
            // A view that is out of range stands behind a check that fails.
            if layout.fits(self.arena.type_of(buffer).size()) {
                return Matrix::view(buffer, layout);
            }
        }
        Matrix::new(self.flatten(array, |_| false).var().expect("an array is a variable"), rows, cols)
    }

    /// A matrix as an array of rank 2, or its one column as an array of rank 1.
    pub fn of_matrix(&self, Matrix { array, layout, .. }: Matrix, rank: usize) -> Value<'a> {
        let element = self.arena.type_of(array).element().expect("a matrix has elements");
        let view =
            View { buffer: array, layout: Layout::new(Atom::Int(layout.offset), layout.strides[..rank].to_vec()) };
        Value::array(element, [layout.rows, layout.cols][..rank].to_vec(), Elements::View(view))
    }

    pub fn write_code<T>(&mut self, write: impl FnOnce(&Code<'a>) -> T) -> T {
        Code::within(&mut self.emitter, write)
    }

    /// Whether a product is of two matrices, not both of ints, that a kernel multiplies faster than loops do.
    pub(super) fn suits_kernel(&self, left: &Value, right: &Value) -> bool {
        let (&[rows, depth], &[_, cols]) = (left.dims(), right.dims()) else { return false };
        [left, right].iter().any(|side| side.is_complex() || side.element(self.arena) == Scalar::Real)
            && ops::is_large_product([rows, cols, depth], &self.arena.tuning)
    }

    /// The product of two matrices, as contractions.
    pub(super) fn contract(&mut self, left: Value<'a>, right: Value<'a>) -> Value<'a> {
        let [left, right] = [left, right].map(|side| {
            let parts = if side.is_complex() { self.parts(side).to_vec() } else { vec![side] };
            parts.into_iter().map(|part| self.matrix(part)).collect::<Vec<_>>()
        });
        let parts = self.write_code(|code| {
            let parts: Vec<Matrix> =
                (0..left.len().max(right.len())).map(|_| code.zeros(left[0].rows(), right[0].cols())).collect();
            for (i, j) in (0..left.len()).flat_map(|i| (0..right.len()).map(move |j| (i, j))) {
                code.add_product(parts[(i + j) % 2], if i + j == 2 { -1.0 } else { 1.0 }, left[i], right[j]);
            }
            parts
        });
        match parts[..] {
            [re, im] => Value::complex(self.of_matrix(re, 2), self.of_matrix(im, 2)),
            _ => self.of_matrix(parts[0], 2),
        }
    }

    /// NumPy's `fft` or `ifft`, along the last axis.
    pub fn fourier(&mut self, signal: Value<'a>, is_inverse: bool) -> Result<Value<'a>> {
        let (dims, count) = (signal.dims().to_vec(), signal.count());
        let (&len, leading) = dims.split_last().expect("the checker found an array");
        let plane = |buffer, part: usize| {
            let layout = Layout::new(Atom::Int((part * count) as i64), Layout::row_major(&dims).strides);
            View { buffer, layout }
        };
        let packed = self.emitter.alloc(Scalar::Real, 2 * count, false);
        for (part, value) in self.parts(signal).iter().enumerate() {
            self.write(Write::Init, &plane(packed, part), value);
        }
        let result = self.write_code(|code| code.fourier(packed, leading.iter().product(), len, is_inverse));
        let [re, im] = [0, 1].map(|part| Value::array(Scalar::Real, dims.clone(), Elements::View(plane(result, part))));
        let divisor = Value::Scalar(Atom::Real(len as f64));
        Value::complex(re, im).try_map_leaves(&mut |part| match is_inverse {
            true => self.pointwise(Pointwise::DIV, vec![part, divisor.clone()]),
            false => Ok(part),
        })
    }
}
