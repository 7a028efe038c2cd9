//! Triangular solves, in place.

use super::{Outcome, Task, half, lies_by_rows};
use faer::linalg::triangular_solve as library;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef, Par};

#[derive(Clone, Copy)]
pub struct Triangle<'m> {
    pub matrix: MatRef<'m, f64>,
    pub is_upper: bool,
    /// Its diagonal is taken to be ones.
    pub is_unit: bool,
}

impl Triangle<'_> {
    pub fn transposed(self) -> Self {
        Self { matrix: self.matrix.transpose(), is_upper: !self.is_upper, ..self }
    }
}

impl Task<'_> {
    /// `x := triangle⁻¹ x`, which is all NaN if there is a zero on the diagonal.
    pub fn substitute(self, triangle: Triangle, mut x: MatMut<f64>) -> Outcome {
        if !triangle.is_unit && (0..x.nrows()).any(|k| triangle.matrix[(k, k)] == 0.0) {
            x.fill(f64::NAN);
            return Ok(());
        }
        self.substitute_by_halves(triangle, x)
    }

    fn substitute_by_halves(self, triangle: Triangle, x: MatMut<f64>) -> Outcome {
        let (rows, cols) = x.shape();
        let flops = (rows * rows) as f64 * cols as f64;
        if self.should_halve(cols, flops) {
            let (left, right) = x.split_at_col_mut(half(cols));
            let solve = |x| move |task: Task| task.substitute_by_halves(triangle, x);
            return self.both(flops, solve(left), solve(right));
        }
        if rows <= self.tiles.leaf {
            substitute_leaf(triangle, x);
            return Ok(());
        }
        let (t11, t12, t21, t22) = triangle.matrix.split_at(half(rows), half(rows));
        let (x1, x2) = x.split_at_row_mut(half(rows));
        let ((first, mut known), beside, (second, mut rest)) =
            if triangle.is_upper { ((t22, x2), t12, (t11, x1)) } else { ((t11, x1), t21, (t22, x2)) };
        self.substitute_by_halves(Triangle { matrix: first, ..triangle }, known.rb_mut())?;
        self.add_product(rest.rb_mut().into(), -1.0, beside.into(), known.rb().into())?;
        self.substitute_by_halves(Triangle { matrix: second, ..triangle }, rest)
    }
}

fn substitute_leaf(Triangle { matrix, is_upper, is_unit }: Triangle, x: MatMut<f64>) {
    match (is_upper, is_unit) {
        (false, false) => library::solve_lower_triangular_in_place(matrix, x, Par::Seq),
        (false, true) => library::solve_unit_lower_triangular_in_place(matrix, x, Par::Seq),
        (true, false) => library::solve_upper_triangular_in_place(matrix, x, Par::Seq),
        (true, true) => library::solve_unit_upper_triangular_in_place(matrix, x, Par::Seq),
    }
}

/// Makes the exchanges in order, along the way that the matrix lies.
pub fn exchange_rows(mut x: MatMut<f64>, exchanges: impl Iterator<Item = (usize, usize)> + Clone) {
    if lies_by_rows(x.rb()) {
        return exchanges.for_each(|(row, other)| faer::perm::swap_rows_idx(x.rb_mut(), row, other));
    }
    for mut column in x.col_iter_mut() {
        exchanges.clone().for_each(|(row, other)| (column[row], column[other]) = (column[other], column[row]));
    }
}
