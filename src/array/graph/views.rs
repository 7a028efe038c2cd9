//! Nodes that hold the elements of others in another order or shape.

use super::index::variables;
use super::{Graph, Id, Index, Op, Position, Region, reposition};

/// Where a view reads or an update writes.
#[derive(Clone, Debug)]
pub struct Access {
    /// Its variables are the node's own indices, and then the values of the starts there.
    pub position: Position,
    /// Each start lies in `0..len`.
    pub start_lens: Vec<usize>,
}

/// Ints in `0..len` that a position depends on, as a gather's does.
#[derive(Clone, Copy, Debug)]
pub struct Start {
    pub ints: Id,
    pub len: usize,
}

impl Access {
    /// `locate` gives a position, from one in an array of `dims` and from the values of the starts.
    pub fn new(dims: &[usize], starts: &[Start], locate: impl FnOnce(&[Index], &[Index]) -> Position) -> Self {
        let start_lens: Vec<usize> = starts.iter().map(|start| start.len).collect();
        let all = variables(dims.iter().chain(&start_lens).copied());
        Self { position: locate(&all[..dims.len()], &all[dims.len()..]), start_lens }
    }

    pub fn locate(&self, at: &[Index], starts: &[Index]) -> Position {
        let values = [at, starts].concat();
        self.position.iter().map(|index| index.substitute(&values)).collect()
    }
}

impl Graph {
    pub fn gather(&mut self, base: Id, dims: &[usize], access: Access, starts: &[Start]) -> Id {
        let operands = [base].into_iter().chain(starts.iter().map(|start| start.ints)).collect();
        self.push(Op::View(access), dims, self[base].element, operands, 0.0)
    }

    pub fn view(&mut self, base: Id, dims: &[usize], locate: impl FnOnce(&[Index]) -> Position) -> Id {
        self.gather(base, dims, Access::new(dims, &[], |at, _| locate(at)), &[])
    }

    /// The same array, such that what is made of it runs only if `region` does.
    pub fn within(&mut self, region: Region, array: Id) -> Id {
        let alias = self.view(array, &self[array].dims.clone(), <[Index]>::to_vec);
        self.confine(alias, region)
    }

    /// `axes` says where in `dims` each axis of the array goes. One of length 1 stretches.
    pub fn broadcast(&mut self, array: Id, dims: &[usize], axes: &[usize]) -> Id {
        let own = self[array].dims.clone();
        if own == dims && axes.iter().copied().eq(0..dims.len()) {
            return array;
        }
        self.view(array, dims, |at| {
            own.iter()
                .zip(axes)
                .map(|(&len, &axis)| if len == 1 { Index::default() } else { at[axis].clone() })
                .collect()
        })
    }

    /// Broadcasts as NumPy does.
    pub fn expand(&mut self, array: Id, dims: &[usize]) -> Id {
        self.broadcast(array, dims, &Vec::from_iter(dims.len() - self[array].rank()..dims.len()))
    }

    /// Axis `k` of the result is the array's axis `order[k]`.
    pub fn transpose(&mut self, array: Id, order: &[usize]) -> Id {
        let dims: Vec<usize> = order.iter().map(|&axis| self[array].dims[axis]).collect();
        let mut axes = vec![0; order.len()];
        order.iter().enumerate().for_each(|(to, &from)| axes[from] = to);
        self.broadcast(array, &dims, &axes)
    }

    pub fn move_axis(&mut self, array: Id, from: usize, to: usize) -> Id {
        let mut order: Vec<usize> = (0..self[array].rank()).filter(|&axis| axis != from).collect();
        order.insert(to, from);
        self.transpose(array, &order)
    }

    pub fn reshape(&mut self, array: Id, dims: &[usize]) -> Id {
        let own = self[array].dims.clone();
        if own == dims { array } else { self.view(array, dims, |at| reposition(at, dims, &own)) }
    }

    /// The slice `start..start + len` of one axis.
    pub fn cut(&mut self, array: Id, axis: usize, start: usize, len: usize) -> Id {
        let mut dims = self[array].dims.clone();
        dims[axis] = len;
        self.view(array, &dims, |at| replaced(at, axis, at[axis].clone() + start as i64))
    }

    /// The array at one index of an axis, without that axis.
    pub fn pick(&mut self, array: Id, axis: usize, index: usize) -> Id {
        self.view(array, &without(&self[array].dims, axis), |at| inserted(at, axis, (index as i64).into()))
    }

    /// Pieces side by side. Short ones make a table, which is quicker to write out than to branch among.
    pub fn concat(&mut self, pieces: &[Id], axis: usize) -> Id {
        let full: Vec<Id> = pieces.iter().copied().filter(|&piece| self[piece].dims[axis] > 0).collect();
        if full.len() < 2 {
            return *full.first().unwrap_or(&pieces[0]);
        }
        let (len, last) = (full.iter().map(|&piece| self[piece].dims[axis]).sum::<usize>(), self[full[0]].rank() - 1);
        if len > 2 * full.len() || (axis != last && full.len() <= self.tuning.branched_pieces) {
            return self.join(full, axis, false);
        }
        let columns = full.into_iter().map(|piece| self.move_axis(piece, axis, last)).collect();
        let table = self.join(columns, last, true);
        self.move_axis(table, last, axis)
    }

    /// A table is joined along its last axis.
    pub fn join(&mut self, pieces: Vec<Id>, axis: usize, is_table: bool) -> Id {
        let (mut dims, mut edges) = (self[pieces[0]].dims.clone(), vec![0]);
        pieces.iter().for_each(|&piece| edges.push(edges[edges.len() - 1] + self[piece].dims[axis]));
        dims[axis] = edges[pieces.len()];
        self.push(Op::Join { axis, edges, is_table }, &dims, self[pieces[0]].element, pieces, 2.0)
    }
}

pub fn without<T: Clone>(items: &[T], axis: usize) -> Vec<T> {
    [&items[..axis], &items[axis + 1..]].concat()
}

pub fn inserted<T: Clone>(items: &[T], axis: usize, item: T) -> Vec<T> {
    [&items[..axis], &[item], &items[axis..]].concat()
}

pub fn replaced<T: Clone>(items: &[T], axis: usize, item: T) -> Vec<T> {
    [&items[..axis], &[item], &items[axis + 1..]].concat()
}
