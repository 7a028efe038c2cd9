//! The spectrum of a symmetric tridiagonal matrix, by shifted QL sweeps.
//!
//! Finding each rotation waits on a square root and a division, and applying it does not. So all are found first, and
//! then strips of rows take them side by side, each within the first-level cache. Up to a few hundred rows that is
//! quicker than `faer`'s halving, which solves its secular equations one term at a time.

use super::{Outcome, Task};
use crate::math::vectorised;
use faer::MatMut;

/// The rows of a strip.
const STRIP: usize = 16;
/// A value takes two sweeps or so.
const MOST_SWEEPS_EACH: usize = 30;

pub struct Spectrum {
    /// Rising.
    pub values: Vec<f64>,
    /// For each value, the column that has its vector after the sweeps.
    columns: Vec<usize>,
    sweeps: Vec<Sweep>,
}

/// Rotations of neighbouring columns, from `last` down, as their cosines and sines.
struct Sweep {
    last: usize,
    rotations: Vec<[f64; 2]>,
}

impl Spectrum {
    /// `beside[k]` joins rows `k` and `k + 1`, and the last is 0. The largest entry is near 1. Fails if the sweeps do not
    /// converge.
    pub fn of(mut diagonal: Vec<f64>, mut beside: Vec<f64>) -> Option<Self> {
        let (n, mut sweeps) = (diagonal.len(), Vec::new());
        let negligible = diagonal.iter().chain(&beside).fold(0.0, |most, x| x.abs().max(most)) * f64::EPSILON / 2.0;
        for first in 0..n {
            while beside[first].abs() > negligible {
                let last = (first..n).find(|&k| beside[k].abs() <= negligible)?;
                let rotations = vectorised(
                    #[inline(always)]
                    || sweep(&mut diagonal[first..=last], &mut beside[first..=last]),
                );
                (sweeps.len() < MOST_SWEEPS_EACH * n).then(|| sweeps.push(Sweep { last, rotations }))?;
            }
        }
        let mut columns: Vec<usize> = (0..n).collect();
        columns.sort_by(|&a, &b| diagonal[a].total_cmp(&diagonal[b]));
        Some(Self { values: columns.iter().map(|&column| diagonal[column]).collect(), columns, sweeps })
    }

    /// Writes some rows of the vectors, from row `first` on.
    pub fn fill(&self, task: Task, mut rows: MatMut<f64>, first: usize) -> Outcome {
        let (height, n) = rows.shape();
        if height > STRIP {
            let middle = (height / 2).next_multiple_of(STRIP);
            let (top, bottom) = rows.split_at_row_mut(middle);
            let flops = 6.0 * (height * n * n) as f64;
            return task.both(
                flops,
                |task| self.fill(task, top, first),
                |task| self.fill(task, bottom, first + middle),
            );
        }
        let mut strip = vec![Column([0.0; STRIP]); n];
        (0..height).for_each(|row| strip[first + row].0[row] = 1.0);
        vectorised(
            #[inline(always)]
            || {
                for sweep in &self.sweeps {
                    sweep.apply(&mut strip);
                }
            },
        );
        for (to, &from) in self.columns.iter().enumerate() {
            (0..height).for_each(|row| rows[(row, to)] = strip[from].0[row]);
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Column([f64; STRIP]);

impl Sweep {
    /// One column of each pair stays in registers for the next.
    #[inline(always)]
    fn apply(&self, strip: &mut [Column]) {
        let first = self.last - self.rotations.len();
        let mut right = strip[self.last].0;
        for (k, &[cos, sin]) in (first..self.last).rev().zip(&self.rotations) {
            let (left, mut done) = (strip[k].0, [0.0; STRIP]);
            for row in 0..STRIP {
                done[row] = cos.mul_add(right[row], sin * left[row]);
                right[row] = (-sin).mul_add(right[row], cos * left[row]);
            }
            strip[k + 1].0 = done;
        }
        strip[first].0 = right;
    }
}

/// Chases Wilkinson's shift up a block that does not fall apart, and gives the rotations.
#[inline(always)]
fn sweep(diagonal: &mut [f64], beside: &mut [f64]) -> Vec<[f64; 2]> {
    let last = diagonal.len() - 1;
    let gap = (diagonal[1] - diagonal[0]) / (2.0 * beside[0]);
    let mut pivot = diagonal[last] - diagonal[0] + beside[0] / (gap + length(gap, 1.0).copysign(gap));
    let (mut cos, mut sin, mut moved, mut rotations) = (1.0, 1.0, 0.0, Vec::with_capacity(last));
    for k in (0..last).rev() {
        let (bulge, kept) = (sin * beside[k], cos * beside[k]);
        beside[k + 1] = length(bulge, pivot);
        let radius = beside[k + 1];
        (cos, sin) = if radius < f64::MIN_POSITIVE { (1.0, 0.0) } else { (pivot / radius, bulge / radius) };
        let lower = diagonal[k + 1] - moved;
        let turned = (diagonal[k] - lower).mul_add(sin, 2.0 * kept * cos);
        moved = sin * turned;
        diagonal[k + 1] = lower + moved;
        pivot = cos.mul_add(turned, -kept);
        rotations.push([cos, sin]);
    }
    diagonal[0] -= moved;
    (beside[0], beside[last]) = (pivot, 0.0);
    rotations
}

/// The squares cannot overflow here, but they may underflow.
#[inline(always)]
fn length(x: f64, y: f64) -> f64 {
    const LIFT: f64 = (1u128 << 100) as f64 * (1u128 << 100) as f64 * (1u128 << 100) as f64;
    let square = y.mul_add(y, x * x);
    if square > 1e-280 {
        return square.sqrt();
    }
    let (x, y) = (x * LIFT * LIFT, y * LIFT * LIFT);
    y.mul_add(y, x * x).sqrt() / LIFT / LIFT
}
