//! Shows the observer an operation as a fork of one chunk, and each split of its work as a fork of two.
//!
//! The kernel that launches an operation counts all its flops. For the span they move to the tiles, by the estimate at
//! each split.

use super::observe::{Observer, Piece, Step};
use crate::ops::{Half, Splitter};
use crate::runtime::Worker;

pub(super) struct ObservedOperation<'o> {
    pub observer: &'o Observer,
    pub node: usize,
    /// Operations are numbered after the loops' forks.
    pub fork: usize,
}

impl ObservedOperation<'_> {
    pub fn whole<T>(&self, worker: &Worker, flops: f64, run: impl FnOnce() -> T) -> T {
        let piece = self.fork(worker, flops as i64);
        let _waiting = self.observer.enter(worker, piece);
        self.part(worker, Piece { step: Step::Chunk(0), ..piece }, flops as i64, run)
    }

    /// Takes flops from the current piece, and gives the piece in which it waits.
    fn fork(&self, worker: &Worker, flops: i64) -> Piece {
        self.observer.count(worker, -flops);
        Piece { node: self.node, site: self.observer.site(worker, self.fork), step: Step::Wait }
    }

    fn part<T>(&self, worker: &Worker, piece: Piece, flops: i64, run: impl FnOnce() -> T) -> T {
        let _scope = self.observer.enter(worker, piece);
        self.observer.count(worker, flops);
        run()
    }
}

impl Splitter for ObservedOperation<'_> {
    fn join(&self, worker: &Worker, flops: f64, [first, second]: [Half; 2]) {
        let each = (flops / 2.0) as i64;
        let piece = self.fork(worker, 2 * each);
        let _waiting = self.observer.enter(worker, piece);
        let run = |worker: &Worker, chunk: u64, half: Half| {
            self.part(worker, Piece { step: Step::Chunk(chunk), ..piece }, each, || half(worker));
        };
        worker.join(|worker| run(worker, 0, first), |worker| run(worker, 1, second));
    }
}
