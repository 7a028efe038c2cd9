//! The kernel of a contraction: a matrix product on three of its axes, in loops over the others.

use super::Layout;
use super::contraction::{Axis, Bound, Contraction, LEFT, MOST_AXES, Product, RESULT, RIGHT};
use super::dense::{Band, Masked, Outcome, Task};
use super::matrix::span;
use smallvec::SmallVec;

/// The product's axes: the rows and the columns of its result, and the one that it sums over.
const ROWS: usize = 0;
const COLS: usize = 1;
const DEPTH: usize = 2;
/// Those of the rows and the columns of each operand.
const SIDES: [[usize; 2]; 3] = [[ROWS, COLS], [ROWS, DEPTH], [DEPTH, COLS]];

pub(super) struct Products {
    /// By operand.
    layouts: [Layout; 3],
    bands: [Band; 3],
    /// Outermost first.
    loops: SmallVec<[Axis; MOST_AXES]>,
    weight: f64,
    is_careful: bool,
}

impl Products {
    /// `None` unless the contraction has two operands, its bounds lie on the product's axes, and no two entries of one
    /// product are the same element of the result.
    pub fn of(contraction: &Contraction) -> Option<Self> {
        let axes = if contraction.bounds == [None; 3] { joined(contraction.axes) } else { contraction.axes };
        // An axis of the product moves through two operands, and stands still in the third.
        let longest = |still: usize| {
            let fits = |axis: &Axis| (0..3).all(|operand| (axis.strides[operand] == 0) == (operand == still));
            (0..MOST_AXES).filter(|&k| axes[k].len != 1 && fits(&axes[k])).max_by_key(|&k| axes[k].len)
        };
        let chosen = [RIGHT, LEFT, RESULT].map(longest);
        let layouts = [RESULT, LEFT, RIGHT].map(|operand| {
            let [rows, cols] = SIDES[operand].map(|side| chosen[side].map_or(Axis::NONE, |k| axes[k]));
            let strides = [rows.strides[operand], cols.strides[operand]];
            Layout { rows: rows.len, cols: cols.len, offset: contraction.offsets[operand], strides }
        });
        let mut bands = [Band::ALL; 3];
        for &Bound { low, high, gap } in contraction.bounds.iter().flatten() {
            let side = |axis: usize| chosen.iter().position(|&other| other == Some(axis));
            let (low, high) = (side(low)?, side(high)?);
            let operand = SIDES.iter().position(|&sides| sides == [low, high] || sides == [high, low])?;
            let band = &mut bands[operand];
            match SIDES[operand] == [low, high] {
                true => band.low = band.low.max(gap as i64),
                false => band.high = band.high.min(-(gap as i64)),
            }
        }
        let others = (0..MOST_AXES).filter(|&k| axes[k].len != 1 && !chosen.contains(&Some(k)));
        let mut loops: SmallVec<_> = others.map(|k| axes[k]).collect();
        loops.sort_by_key(|axis: &Axis| -axis.strides[RESULT]);
        let (weight, is_careful) = (contraction.weight(), contraction.product == Product::Careful);
        let is_product = contraction.has_right && layouts[RESULT].is_one_to_one();
        is_product.then_some(Self { layouts, bands, loops, weight, is_careful })
    }

    /// The rows, the columns and the depth of one product.
    pub fn sides(&self) -> [usize; 3] {
        [self.layouts[RESULT].rows, self.layouts[RESULT].cols, self.layouts[LEFT].cols]
    }

    pub fn run(&self, task: Task, result: &mut [f64], inputs: [&[f64]; 2]) -> Outcome {
        self.repeat(task, &self.loops, self.layouts.map(|layout| layout.offset), result, inputs)
    }

    /// Halves the outermost loop. The halves run at once where the result's array can be cut between them.
    fn repeat(
        &self,
        task: Task,
        loops: &[Axis],
        offsets: [i64; 3],
        result: &mut [f64],
        inputs: [&[f64]; 2],
    ) -> Outcome {
        let (outer, inner) = match loops.split_first() {
            None => return self.multiply(task, offsets, result, inputs),
            Some((Axis { len: 0, .. }, _)) => return Ok(()),
            Some((Axis { len: 1, .. }, inner)) => return self.repeat(task, inner, offsets, result, inputs),
            Some(split) => split,
        };
        let middle = outer.len / 2;
        let [first, second] = [middle, outer.len - middle]
            .map(|len| [Axis { len, ..*outer }].iter().chain(inner).copied().collect::<SmallVec<[Axis; MOST_AXES]>>());
        let mut later = [RESULT, LEFT, RIGHT].map(|operand| offsets[operand] + middle as i64 * outer.strides[operand]);
        let written = |loops: &[Axis], offset: i64| {
            let Layout { rows, cols, strides: [down, across], .. } = self.layouts[RESULT];
            span(
                offset,
                loops.iter().map(|axis| (axis.len, axis.strides[RESULT])).chain([(rows, down), (cols, across)]),
            )
        };
        let cut = written(&second, later[RESULT]).start;
        if written(&first, offsets[RESULT]).end > cut {
            self.repeat(task, &first, offsets, result, inputs)?;
            return self.repeat(task, &second, later, result, inputs);
        }
        let (before, after) = result.split_at_mut(cut as usize);
        later[RESULT] -= cut;
        let terms: f64 = loops.iter().map(|axis| axis.len).chain(self.sides()).map(|len| len as f64).product();
        task.both(
            2.0 * terms,
            |task| self.repeat(task, &first, offsets, before, inputs),
            |task| self.repeat(task, &second, later, after, inputs),
        )
    }

    fn multiply(&self, task: Task, offsets: [i64; 3], result: &mut [f64], inputs: [&[f64]; 2]) -> Outcome {
        let layout = |operand: usize| Layout { offset: offsets[operand], ..self.layouts[operand] };
        let sum = Masked { matrix: layout(RESULT).of_mut(result), band: self.bands[RESULT] };
        let [left, right] = [LEFT, RIGHT]
            .map(|operand| Masked { matrix: layout(operand).of(inputs[operand - LEFT]), band: self.bands[operand] });
        match self.is_careful {
            true => task.add_product_with_care(sum, self.weight, left, right),
            false => task.add_product(sum, self.weight, left, right),
        }
    }
}

/// With each axis that goes on where another ends, in every operand, made one with it.
fn joined(mut axes: [Axis; MOST_AXES]) -> [Axis; MOST_AXES] {
    let continues = |outer: Axis, inner: Axis| {
        outer.len > 1 && inner.len > 1 && outer.strides == inner.strides.map(|stride| stride * inner.len as i64)
    };
    let rank = axes.iter().rposition(|axis| axis.len > 1).map_or(0, |last| last + 1);
    let pairs = (0..rank).flat_map(|outer| (0..rank).map(move |inner| (outer, inner)));
    while let Some((outer, inner)) = pairs.clone().find(|&(a, b)| a != b && continues(axes[a], axes[b])) {
        axes[inner].len *= std::mem::replace(&mut axes[outer], Axis::NONE).len;
    }
    axes
}
