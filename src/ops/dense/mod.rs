//! Dense linear algebra on our scheduler. The algorithms halve their matrices, and `faer` multiplies each tile.
//!
//! Invariant: where a matrix is cut follows from its sizes and from [`Tiles`], never from the number of workers or from
//! an address. So do the bits of every result.

mod factor;
mod product;
mod spectral;
mod substitute;
mod tile;
mod transform;
mod tridiagonal;

pub use product::{Band, Masked};
pub use spectral::{LEAD, eigh, qr, svd};
pub use substitute::{Triangle, exchange_rows};

use crate::kernel::Fault;
use crate::runtime::Worker;
use crate::tuning::Tuning;
use faer::{Mat, MatRef};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The rows of the [`Tuning`] table that a kernel takes with it.
#[derive(Clone, Copy, Debug)]
pub struct Tiles {
    pub task_flops: f64,
    side: usize,
    leaf: usize,
}

impl Tiles {
    pub fn of(tuning: &Tuning) -> Self {
        Self { task_flops: tuning.task_flops, side: tuning.tile_side, leaf: tuning.leaf_order.clamp(1, LEAF) }
    }
}

/// The largest leaf, for which there is room on the stack.
const LEAF: usize = 32;
/// Until there are this many tasks, sides shorter than a tile's are halved too.
const FEW_TASKS: usize = 4;

/// Runs the two halves of a split in place of the worker's own `join`, so that a profile can watch them.
pub trait Splitter: Sync {
    fn join(&self, worker: &Worker, flops: f64, halves: [Half; 2]);
}

pub type Half<'h> = Box<dyn FnOnce(&Worker) + Send + 'h>;

/// One task of an operation.
#[derive(Clone, Copy)]
pub struct Task<'t> {
    worker: &'t Worker,
    cancel: &'t AtomicBool,
    tiles: Tiles,
    splitter: Option<&'t dyn Splitter>,
    /// How many there are beside it, if the others have split as often.
    peers: usize,
}

pub type Outcome = Result<(), Fault>;

impl<'t> Task<'t> {
    pub fn new(worker: &'t Worker, cancel: &'t AtomicBool, tiles: Tiles, splitter: Option<&'t dyn Splitter>) -> Self {
        Self { worker, cancel, tiles, splitter, peers: 1 }
    }

    /// Runs the two halves of some work, at once if there is enough of it.
    pub fn both(
        self,
        flops: f64,
        first: impl FnOnce(Task) -> Outcome + Send,
        second: impl FnOnce(Task) -> Outcome + Send,
    ) -> Outcome {
        if !self.is_worth_sharing(flops) {
            return first(self).and_then(|()| second(self));
        }
        let (Self { cancel, tiles, splitter, .. }, peers) = (self, 2 * self.peers);
        if cancel.load(Relaxed) {
            return Err(Fault::Cancelled);
        }
        let (mut one, mut other) = (Ok(()), Ok(()));
        let first = |worker: &Worker| one = first(Task { worker, cancel, tiles, splitter, peers });
        let second = |worker: &Worker| other = second(Task { worker, cancel, tiles, splitter, peers });
        match splitter {
            Some(splitter) => splitter.join(self.worker, flops, [Box::new(first), Box::new(second)]),
            None => _ = self.worker.join(first, second),
        }
        one.and(other)
    }

    fn is_worth_sharing(self, flops: f64) -> bool {
        flops >= self.tiles.task_flops
    }

    /// Whether to halve a side along which the work is independent.
    fn should_halve(self, side: usize, flops: f64) -> bool {
        let is_long = side > self.tiles.side || (self.peers < FEW_TASKS && side > self.tiles.leaf);
        is_long && self.is_worth_sharing(flops)
    }
}

/// About half of a side of at least 2, in whole vectors if it is long.
fn half(side: usize) -> usize {
    if side > 16 { (side / 2).next_multiple_of(8) } else { side / 2 }
}

/// A matrix by columns, which starts on a cache line.
fn scratch(rows: usize, cols: usize, entry: impl FnMut(usize, usize) -> f64) -> Result<Mat<f64>, Fault> {
    let mut matrix = Mat::new();
    matrix.try_reserve(rows, cols).map_err(|_| Fault::Memory)?;
    matrix.resize_with(rows, cols, entry);
    Ok(matrix)
}

fn lies_by_rows(matrix: MatRef<f64>) -> bool {
    matrix.col_stride().unsigned_abs() < matrix.row_stride().unsigned_abs()
}
