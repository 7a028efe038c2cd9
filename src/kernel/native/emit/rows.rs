//! Strided loads of neighbouring columns, which together transpose each lane's row of an array.
//!
//! One call then reads the rows in the order in which they lie, two words at a time.

use super::operation::literal;
use super::{Emitter, Tenant, put};
use crate::kernel::native::facts::{Facts, Placed, RegKind, contiguous};
use crate::kernel::{Index, Place, Reg, Scalar, Stmt};

/// A load of lanes that lie apart: its register, its place, its first index and its stride.
fn column(stmt: &Stmt) -> Option<(Reg, &Place, Scalar, i64)> {
    let Stmt::Load { dst, place: ref place @ Place { index: Index::Strided { first, stride }, .. } } = *stmt else {
        return None;
    };
    contiguous(place).is_none().then_some((dst, place, first, stride))
}

/// Whether the second statement loads the column after the first's.
pub fn are_neighbours(a: &Stmt, b: &Stmt, facts: &Facts) -> bool {
    let key = |stmt, step| {
        let (dst, place, first, stride) = column(stmt)?;
        (facts[dst].writes == 1).then_some((place.array, first, stride, i64::from(place.offset) + step))
    };
    key(a, 1).is_some_and(|next| key(b, 0) == Some(next))
}

impl Emitter<'_> {
    /// Loads that [`are_neighbours`].
    pub(super) fn load_columns(&mut self, loads: &[&Placed]) {
        let columns: Vec<_> = loads.iter().filter_map(|node| column(node.stmt)).collect();
        self.house(&columns.iter().map(|&(dst, ..)| Tenant::Register(dst)).collect::<Vec<_>>());
        let (dst, place, first, stride) = columns[0];
        let (home, first, stride) =
            (self.block(dst), self.position(first, place), literal(stride as u64, RegKind::Word));
        put!(
            self,
            "load_rows({home}, {}, {}, {}, {first}, {stride}, {});",
            columns.len(),
            place.array,
            place.len,
            self.mask()
        );
    }
}
