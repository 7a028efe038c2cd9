//! Fourier transforms of rows, by `rustfft`.

use super::{Outcome, Task};
use crate::kernel::Fault;
use crate::math::vectorised;
use crate::memory::reserve;
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftDirection, FftPlanner};
use std::cell::{Cell, RefCell};
use std::sync::Arc;

const KEPT_PLANS: usize = 16;
/// A longer transform takes so long that allocating its room adds little.
const KEPT_ROOM: usize = 1 << 16;

thread_local! {
    /// The latest is last.
    static PLANS: RefCell<Vec<Arc<dyn Fft<f64>>>> = const { RefCell::new(Vec::new()) };
    static ROOM: Cell<Vec<Complex64>> = const { Cell::new(Vec::new()) };
}

impl Task<'_> {
    /// Each of `to` and `from` is the real parts of some rows, and their imaginary parts.
    pub fn transform(self, len: usize, is_backward: bool, to: [&mut [f64]; 2], from: [&[f64]; 2]) -> Outcome {
        let direction = if is_backward { FftDirection::Inverse } else { FftDirection::Forward };
        if from[0].is_empty() { Ok(()) } else { self.transform_rows(&*plan(len, direction), to, from) }
    }

    fn transform_rows(self, plan: &dyn Fft<f64>, [re, im]: [&mut [f64]; 2], [x, y]: [&[f64]; 2]) -> Outcome {
        let (len, flops) = (plan.len(), 5.0 * x.len() as f64 * (plan.len() as f64).log2());
        if x.len() > len && self.is_worth_sharing(flops) {
            let middle = x.len() / len / 2 * len;
            let (re, im, x, y) =
                (re.split_at_mut(middle), im.split_at_mut(middle), x.split_at(middle), y.split_at(middle));
            return self.both(
                flops,
                |task| task.transform_rows(plan, [re.0, im.0], [x.0, y.0]),
                |task| task.transform_rows(plan, [re.1, im.1], [x.1, y.1]),
            );
        }
        let (mut room, size) = (ROOM.take(), x.len() + plan.get_inplace_scratch_len());
        let more = size.saturating_sub(room.len());
        reserve(&mut room, more).then_some(()).ok_or(Fault::Memory)?;
        room.resize(room.len() + more, Complex64::ZERO);
        let (rows, scratch) = room[..size].split_at_mut(x.len());
        vectorised(
            #[inline(always)]
            || {
                rows.iter_mut().zip(x.iter().zip(y)).for_each(|(entry, (&re, &im))| *entry = Complex64 { re, im });
                plan.process_with_scratch(rows, scratch);
                re.iter_mut().zip(im).zip(rows).for_each(|((re, im), entry)| (*re, *im) = (entry.re, entry.im));
            },
        );
        if room.len() <= KEPT_ROOM {
            ROOM.set(room);
        }
        Ok(())
    }
}

/// Each plan has a planner of its own. One that had made others would build on them, and round differently.
fn plan(len: usize, direction: FftDirection) -> Arc<dyn Fft<f64>> {
    PLANS.with_borrow_mut(|plans| {
        let known = plans.iter().position(|plan| plan.len() == len && plan.fft_direction() == direction);
        let plan = known.map_or_else(|| FftPlanner::new().plan_fft(len, direction), |at| plans.remove(at));
        if plans.len() == KEPT_PLANS {
            plans.remove(0);
        }
        plans.push(Arc::clone(&plan));
        plan
    })
}
