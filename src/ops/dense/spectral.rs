//! `eigh`, SVD and QR. `faer` works on aligned copies, mostly in one task.

use super::tridiagonal::Spectrum;
use super::{Outcome, Task, half, scratch};
use crate::kernel::Fault;
use crate::math::vectorised;
use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::evd::{self, ComputeEigenvectors, tridiag};
use faer::linalg::svd::ComputeSvdVectors::Thin;
use faer::linalg::{householder, qr::no_pivoting::factor, svd};
use faer::{Conj, Mat, MatMut, MatRef, Par};

/// In settling a vector's sign, a later entry takes the lead only by this factor, so that rounding breaks no tie.
pub const LEAD: f64 = 1.0 + 1e-8;

/// Up to this order, sweeps of rotations are quicker than halving.
const MOST_SWEPT: usize = 320;

/// Reads the lower triangle. If that is not finite, all is NaN.
pub fn eigh(task: Task, a: MatRef<f64>, mut values: MatMut<f64>, mut vectors: MatMut<f64>) -> Outcome {
    let n = a.nrows();
    let (mut a, mut w, mut v) =
        (scratch(n, n, |i, j| if i < j { 0.0 } else { a[(i, j)] })?, zeros(n, 1)?, zeros(n, n)?);
    let scale = match normalise(&mut a) {
        Some(scale) if (2..=MOST_SWEPT).contains(&n) => by_sweeps(task, a, &mut w, &mut v)?.then_some(scale),
        Some(scale) => by_halves(&a, &mut w, &mut v)?.then_some(scale),
        None => None,
    };
    for j in 0..n {
        let sign = scale.map_or(f64::NAN, |_| leading_sign(v.col_as_slice(j)));
        values[(j, 0)] = w[(j, 0)] * scale.unwrap_or(f64::NAN);
        v.col_as_slice_mut(j).iter_mut().for_each(|entry| *entry *= sign);
    }
    vectors.copy_from(&v);
    Ok(())
}

/// Says whether it has converged, as does [`by_halves`].
fn by_sweeps(task: Task, mut a: Mat<f64>, values: &mut Mat<f64>, vectors: &mut Mat<f64>) -> Result<bool, Fault> {
    let n = a.nrows();
    let mut weights = zeros(factor::recommended_block_size::<f64>(n, n), n - 1)?;
    let mut room = room(tridiag::tridiag_in_place_scratch::<f64>(n, Par::Seq, Default::default()))?;
    tridiag::tridiag_in_place(a.as_mut(), weights.as_mut(), Par::Seq, MemStack::new(&mut room), Default::default());
    let beside = (1..n).map(|k| a[(k, k - 1)]).chain([0.0]).collect();
    let Some(spectrum) = Spectrum::of((0..n).map(|k| a[(k, k)]).collect(), beside) else { return Ok(false) };
    values.col_as_slice_mut(0).copy_from_slice(&spectrum.values);
    spectrum.fill(task, vectors.as_mut(), 0)?;
    reflect(task, a.get(1.., ..n - 1), weights.as_ref(), vectors.get_mut(1.., ..))?;
    Ok(true)
}

/// Multiplies some columns by the reflections of a factorisation.
fn reflect(task: Task, reflections: MatRef<f64>, weights: MatRef<f64>, columns: MatMut<f64>) -> Outcome {
    let (rows, cols) = columns.shape();
    let flops = 2.0 * (rows * cols * reflections.ncols()) as f64;
    if task.should_halve(cols, flops) {
        let (left, right) = columns.split_at_col_mut(half(cols));
        let each = |columns| move |task: Task| reflect(task, reflections, weights, columns);
        return task.both(flops, each(left), each(right));
    }
    let wanted = householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<f64>;
    householder::apply_block_householder_sequence_on_the_left_in_place_with_conj(
        reflections,
        weights,
        Conj::No,
        columns,
        Par::Seq,
        MemStack::new(&mut room(wanted(rows, weights.nrows(), cols))?),
    );
    Ok(())
}

fn by_halves(a: &Mat<f64>, values: &mut Mat<f64>, vectors: &mut Mat<f64>) -> Result<bool, Fault> {
    let wanted =
        evd::self_adjoint_evd_scratch::<f64>(a.nrows(), ComputeEigenvectors::Yes, Par::Seq, Default::default());
    let (values, mut room) = (values.col_mut(0).as_diagonal_mut(), room(wanted)?);
    let stack = MemStack::new(&mut room);
    Ok(evd::self_adjoint_evd(a.as_ref(), values, Some(vectors.as_mut()), Par::Seq, stack, Default::default()).is_ok())
}

/// Of a matrix that is not wide. If it is not finite, all is NaN.
pub fn svd(a: MatRef<f64>, mut left: MatMut<f64>, mut values: MatMut<f64>, mut right: MatMut<f64>) -> Outcome {
    let (m, n) = a.shape();
    let (mut a, mut u, mut s, mut v) = (scratch(m, n, |i, j| a[(i, j)])?, zeros(m, n)?, zeros(n, 1)?, zeros(n, n)?);
    let mut room = room(svd::svd_scratch::<f64>(m, n, Thin, Thin, Par::Seq, Default::default()))?;
    let scale = normalise(&mut a).filter(|_| {
        let (s, stack) = (s.col_mut(0).as_diagonal_mut(), MemStack::new(&mut room));
        svd::svd(a.as_ref(), s, Some(u.as_mut()), Some(v.as_mut()), Par::Seq, stack, Default::default()).is_ok()
    });
    for j in 0..n {
        let sign = scale.map_or(f64::NAN, |_| leading_sign(v.col_as_slice(j)));
        values[(j, 0)] = s[(j, 0)] * scale.unwrap_or(f64::NAN);
        u.col_as_slice_mut(j).iter_mut().chain(v.col_as_slice_mut(j)).for_each(|entry| *entry *= sign);
    }
    left.copy_from(&u);
    right.copy_from(&v);
    Ok(())
}

/// Of a matrix that is not wide. If it is not finite, all is NaN. It leaves the zeros of `r` alone.
pub fn qr(task: Task, a: MatRef<f64>, mut q: MatMut<f64>, mut r: MatMut<f64>) -> Outcome {
    let (m, n) = a.shape();
    let (mut a, block) = (scratch(m, n, |i, j| a[(i, j)])?, factor::recommended_block_size::<f64>(m, n));
    let (mut weights, mut basis) = (zeros(block, n)?, scratch(m, n, |i, j| f64::from(i == j))?);
    let mut room = room(factor::qr_in_place_scratch::<f64>(m, n, block, Par::Seq, Default::default()))?;
    if a.is_all_finite() {
        factor::qr_in_place(a.as_mut(), weights.as_mut(), Par::Seq, MemStack::new(&mut room), Default::default());
        reflect(task, a.as_ref(), weights.as_ref(), basis.as_mut())?;
    } else {
        [&mut a, &mut basis].into_iter().for_each(|matrix| matrix.fill(f64::NAN));
    }
    q.copy_from(&basis);
    r.copy_from_triangular_upper(a.get(..n, ..));
    Ok(())
}

fn zeros(rows: usize, cols: usize) -> Result<Mat<f64>, Fault> {
    scratch(rows, cols, |_, _| 0.0)
}

fn room(wanted: StackReq) -> Result<MemBuffer, Fault> {
    MemBuffer::try_new(wanted).map_err(|_| Fault::Memory)
}

/// Divides a finite matrix by the power of two at its largest entry, so that no square overflows, and gives that power.
fn normalise(a: &mut Mat<f64>) -> Option<f64> {
    const EXPONENT: u64 = 0x7ff << 52;
    vectorised(
        #[inline(always)]
        || {
            let largest = |j: usize| a.col_as_slice(j).iter().fold(0, |most, x| u64::max(most, x.to_bits() & EXPONENT));
            let scale = f64::from_bits((0..a.ncols()).map(largest).fold(f64::MIN_POSITIVE.to_bits(), u64::max));
            for j in 0..a.ncols() {
                a.col_as_slice_mut(j).iter_mut().for_each(|entry| *entry /= scale);
            }
            scale.is_finite().then_some(scale)
        },
    )
}

fn leading_sign(vector: &[f64]) -> f64 {
    let leader =
        vector.iter().fold(0f64, |leader, &entry| if entry.abs() > leader.abs() * LEAD { entry } else { leader });
    if leader < 0.0 { -1.0 } else { 1.0 }
}
