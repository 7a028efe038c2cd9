//! `eigh`, SVD and QR. Each is one task, in which `faer` works on aligned copies.

use super::{Outcome, scratch};
use crate::kernel::Fault;
use crate::math::vectorised;
use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::evd::{self, ComputeEigenvectors, SelfAdjointEvdParams};
use faer::linalg::svd::ComputeSvdVectors::Thin;
use faer::linalg::{householder, qr::no_pivoting::factor, svd};
use faer::{Auto, Conj, Mat, MatMut, MatRef, Par, Spec};

/// In settling a vector's sign, a later entry takes the lead only by this factor, so that rounding breaks no tie.
pub const LEAD: f64 = 1.0 + 1e-8;

/// Reads the lower triangle. If that is not finite, all is NaN.
pub fn eigh(a: MatRef<f64>, mut values: MatMut<f64>, mut vectors: MatMut<f64>) -> Outcome {
    let n = a.nrows();
    let (mut a, mut w, mut v) =
        (scratch(n, n, |i, j| if i < j { 0.0 } else { a[(i, j)] })?, zeros(n, 1)?, zeros(n, n)?);
    let mut room = room(evd::self_adjoint_evd_scratch::<f64>(n, ComputeEigenvectors::Yes, Par::Seq, by_halves()))?;
    let scale = normalise(&mut a).filter(|_| {
        let (w, stack) = (w.col_mut(0).as_diagonal_mut(), MemStack::new(&mut room));
        evd::self_adjoint_evd(a.as_ref(), w, Some(v.as_mut()), Par::Seq, stack, by_halves()).is_ok()
    });
    for j in 0..n {
        let sign = scale.map_or(f64::NAN, |_| leading_sign(v.col_as_slice(j)));
        values[(j, 0)] = w[(j, 0)] * scale.unwrap_or(f64::NAN);
        v.col_as_slice_mut(j).iter_mut().for_each(|entry| *entry *= sign);
    }
    vectors.copy_from(&v);
    Ok(())
}

/// The library would leave a tridiagonal matrix of order 128 to rotations, which are slower than halving it from 24 on.
fn by_halves() -> Spec<SelfAdjointEvdParams, f64> {
    SelfAdjointEvdParams { recursion_threshold: 24, ..Auto::<f64>::auto() }.into()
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
pub fn qr(a: MatRef<f64>, mut q: MatMut<f64>, mut r: MatMut<f64>) -> Outcome {
    let (m, n) = a.shape();
    let (mut a, block) = (scratch(m, n, |i, j| a[(i, j)])?, factor::recommended_block_size::<f64>(m, n));
    let (mut weights, mut basis) = (zeros(block, n)?, scratch(m, n, |i, j| f64::from(i == j))?);
    let mut room = room(StackReq::any_of(&[
        factor::qr_in_place_scratch::<f64>(m, n, block, Par::Seq, Default::default()),
        householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<f64>(m, block, n),
    ]))?;
    if a.is_all_finite() {
        let stack = MemStack::new(&mut room);
        factor::qr_in_place(a.as_mut(), weights.as_mut(), Par::Seq, stack, Default::default());
        householder::apply_block_householder_sequence_on_the_left_in_place_with_conj(
            a.as_ref(),
            weights.as_ref(),
            Conj::No,
            basis.as_mut(),
            Par::Seq,
            stack,
        );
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
