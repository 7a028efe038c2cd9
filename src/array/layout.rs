//! Where the elements of an array lie, and the fewest loops that visit them.

use super::Ir;
use crate::term::{Atom, Prim, Var};

/// The element at `index` is at `offset + Σ strides[k] * index[k]`. A stride may be 0 or negative.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    pub offset: Atom,
    pub strides: Vec<i64>,
    /// Whether it is a whole row-major array, or a row of one at any depth. Two such layouts of one buffer and one
    /// shape are the same or apart.
    pub is_row: bool,
}

/// Stored elements.
#[derive(Clone, Debug, PartialEq)]
pub struct View {
    pub buffer: Var,
    pub layout: Layout,
}

/// One loop of a nest: `extent` steps along `axis`, which run on into the axes before it that have no loop.
#[derive(Clone, Copy)]
pub struct Sweep {
    pub axis: usize,
    pub extent: usize,
}

impl View {
    pub fn whole(buffer: Var, dims: &[usize]) -> Self {
        Self { buffer, layout: Layout::row_major(dims) }
    }
}

impl Layout {
    pub fn new(offset: Atom, strides: Vec<i64>) -> Self {
        Self { offset, strides, is_row: false }
    }

    pub fn row_major(dims: &[usize]) -> Self {
        let strides = (1..=dims.len()).map(|axis| dims[axis..].iter().product::<usize>() as i64).collect();
        Self { offset: Atom::Int(0), strides, is_row: true }
    }

    /// Whether the elements lie side by side in row-major order.
    pub fn is_contiguous(&self, dims: &[usize]) -> bool {
        let packed = Self::row_major(dims).strides;
        (0..dims.len()).all(|axis| dims[axis] <= 1 || self.strides[axis] == packed[axis])
    }
}

/// The loops that visit every index in row-major order. Axes share a loop where they do so in each of `layouts`.
pub fn sweeps(dims: &[usize], layouts: &[&Layout]) -> Vec<Sweep> {
    let mut nest: Vec<Sweep> = Vec::new();
    for (axis, &extent) in dims.iter().enumerate().filter(|&(_, &extent)| extent != 1) {
        let runs_on = |outer: usize| {
            layouts.iter().all(|each| each.strides[outer] == each.strides[axis].wrapping_mul(extent as i64))
        };
        match nest.last_mut() {
            Some(outer) if runs_on(outer.axis) => *outer = Sweep { axis, extent: outer.extent * extent },
            _ => nest.push(Sweep { axis, extent }),
        }
    }
    if nest.is_empty() {
        nest.extend(dims.len().checked_sub(1).map(|axis| Sweep { axis, extent: 1 }));
    }
    nest
}

impl Ir<'_> {
    /// The position of the element at `index`, or of the first one of the row there.
    pub(super) fn position(&mut self, layout: &Layout, index: &[Atom]) -> Atom {
        index.iter().zip(&layout.strides).fold(layout.offset, |at, (&index, &stride)| self.advance(at, index, stride))
    }

    pub(super) fn advance(&mut self, position: Atom, index: Atom, stride: i64) -> Atom {
        if stride == 0 {
            return position;
        }
        let distance = self.prim(Prim::IntMul, &[index, Atom::Int(stride)]);
        self.prim(Prim::IntAdd, &[position, distance])
    }

    pub(super) fn row_of(&mut self, view: &View, index: Atom) -> View {
        let (offset, strides) = (self.position(&view.layout, &[index]), view.layout.strides[1..].to_vec());
        View { buffer: view.buffer, layout: Layout { offset, strides, is_row: view.layout.is_row } }
    }
}
