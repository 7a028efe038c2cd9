//! Addresses, and the tests that keep them within their arrays.

use super::operation::literal;
use super::{Emitter, Tenant, put};
use crate::kernel::native::facts::{RegKind, contiguous};
use crate::kernel::{Index, LANES, Place, Reg, Scalar, Stmt};

impl Emitter<'_> {
    pub(super) fn position(&self, index: Scalar, place: &Place) -> String {
        if place.offset == 0 { self.word(index) } else { format!("({} + {}l)", self.word(index), place.offset) }
    }

    /// Whether the position is in `0..len`.
    fn fits(&self, index: Scalar, place: &Place, len: usize) -> String {
        let is_sure = self.facts.is_within(index, place.offset, len);
        if is_sure { "1".into() } else { format!("below({}, {len})", self.position(index, place)) }
    }

    /// Whether a scalar is within its array, and the scalar.
    pub(super) fn element(&self, place: &Place, kind: RegKind) -> (String, String) {
        let Index::Uniform(index) = place.index else { unreachable!("a scalar has one index") };
        let element = format!("({}{})[{}]", pointer_cast(kind), place.array, self.position(index, place));
        (self.fits(index, place, place.len), element)
    }

    /// Whether a whole block is within its array, and its address.
    fn side_by_side(&self, place: &Place) -> (String, String) {
        let first = contiguous(place).expect("it is fused or a view");
        let (starts, scale) = if place.private { (place.len, LANES) } else { (place.len.saturating_sub(LANES - 1), 1) };
        (self.fits(first, place, starts), format!("{} + {} * {scale}", place.array, self.position(first, place)))
    }

    /// The address of a block to load, which is a copy if it overhangs a shared array.
    pub(super) fn readable(&mut self, place: &Place, tenant: Tenant) -> String {
        let (fits, address) = self.side_by_side(place);
        let otherwise = match place.private {
            true => "zeros".into(),
            false => format!("load_edge({}, {})", self.home(tenant), self.edge(place)),
        };
        format!("likely({fits}) ? {address} : {otherwise}")
    }

    /// Whether a fused load or store goes to the array under a mask, where it would otherwise go by way of a copy.
    pub(super) fn is_clipped(&self, place: &Place) -> bool {
        self.is_short && !place.private
    }

    /// Declares the address of the fused load or store at this position.
    pub(super) fn locate(&mut self, at: usize, stmt: &Stmt) {
        let address = match *stmt {
            Stmt::Load { ref place, .. } | Stmt::Store { ref place, .. } if self.is_clipped(place) => {
                let first = contiguous(place).expect("it is fused");
                let is_sure = self.facts[first.into()].follows == Some(self.blocks_at)
                    && self.facts.is_within(first, place.offset, place.len);
                let inside = format!("within({}, {})", self.position(first, place), place.len);
                put!(self, "const bits u{at} = {} & {};", self.mask(), if is_sure { "ALL" } else { &inside });
                self.side_by_side(place).1
            }
            Stmt::Load { ref place, .. } => format!("(word *)({})", self.readable(place, Tenant::Statement(at))),
            Stmt::Store { ref place, add, .. } => {
                // Unless every lane can write in place, the loop writes a copy.
                let ((mut fits, address), mut copy) = (self.side_by_side(place), self.home(Tenant::Statement(at)));
                if !place.private {
                    fits = format!("{fits} && {} == ALL", self.mask());
                    copy = if add.is_some() { format!("load_edge({copy}, {})", self.edge(place)) } else { copy };
                }
                format!("likely({fits}) ? {address} : {copy}")
            }
            _ => unreachable!("{stmt:?} has no place"),
        };
        put!(self, "word *const q{at} = {address};");
    }

    /// Ends a fused store to a shared array.
    pub(super) fn write_back(&mut self, at: usize, place: &Place) {
        if !self.is_clipped(place) {
            let copy = self.home(Tenant::Statement(at));
            put!(self, "if (unlikely(q{at} == {copy})) store_edge(q{at}, {});", self.edge(place));
        }
    }

    /// The last arguments of `load_edge` and `store_edge`.
    fn edge(&self, place: &Place) -> String {
        let first = contiguous(place).expect("it is fused or a view");
        format!("{}, {}, {}, {}", place.array, place.len, self.position(first, place), self.mask())
    }

    /// A load or a store of lanes that lie apart.
    pub(super) fn apart(&mut self, verb: &str, reg: Reg, place: &Place) {
        let (layout, indices) = match place.index {
            Index::Uniform(first) => ("strided", format!("{}, 0", self.position(first, place))),
            Index::Strided { first, stride } => {
                ("strided", format!("{}, {}", self.position(first, place), literal(stride as u64, RegKind::Word)))
            }
            Index::Varying(index) => {
                let layout = if place.private { "private" } else { "shared" };
                (layout, format!("{}, {}l", self.block(Reg::Lanes(index)), place.offset))
            }
        };
        let block = self.block(reg);
        put!(self, "{verb}_{layout}({block}, {}, {}, {indices}, {});", place.array, place.len, self.mask());
    }
}

pub fn pointer_cast(kind: RegKind) -> &'static str {
    if kind == RegKind::Real { "(real *)" } else { "" }
}
