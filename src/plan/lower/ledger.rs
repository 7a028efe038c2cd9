//! Itemises each body's flops by their place in the source, when the compilation is for a profile.
//!
//! Whatever a body has gained when a binding has been lowered is that binding's, so the items of a body always add up
//! to what its kernel counts.

use super::Builder;
use crate::error::Span;
use crate::kernel::{Counts, LANES, Meter};
use crate::term::{Binding, Op, Var};
use crate::tuning::cost::{BLOCK, BLOCKED_PRODUCT, SCALAR};
use std::sync::Arc;

/// One simple operation: on a scalar, and on one lane.
const CYCLES: [f64; 2] = [SCALAR, BLOCK / LANES as f64];
/// Likewise for a flop that has no binding of its own: a step of a reduction, or one of an entry of a blocked product.
const BULK_CYCLES: [f64; 2] = [SCALAR, BLOCKED_PRODUCT / (2 * LANES) as f64];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub span: Span,
    /// The innermost loop around it, or the loop that it is, by its index variable.
    pub within: Option<Var>,
}

/// One place's part in one run of a body. Each figure is given once for the run, and once for each live lane.
#[derive(Clone, Copy, Debug)]
pub struct Item {
    pub place: Place,
    pub flops: [u64; 2],
    /// A guess, good enough to apportion a measured time.
    pub cycles: [f64; 2],
}

#[derive(Debug, Default)]
pub struct Ledger {
    /// By [`Meter::number`].
    pub bodies: Vec<Vec<Item>>,
    /// The loop of each fork, and the place of each operation.
    pub forks: Vec<Place>,
    pub launches: Vec<Place>,
    /// The bindings that are being lowered, innermost last.
    open: Vec<Place>,
}

/// The items of a body that no statement counts yet.
#[derive(Default)]
pub(super) struct Items {
    list: Vec<Item>,
    flops: [u64; 2],
}

impl Items {
    /// Adds an item for the body's flops that have none.
    fn settle(&mut self, place: Place, flops: [Counts; 2], cycles: impl FnOnce([u64; 2]) -> [f64; 2]) {
        let total = flops.map(|roles| roles.iter().sum());
        let flops = [0, 1].map(|class| total[class] - self.flops[class]);
        let cycles = cycles(flops);
        self.flops = total;
        self.list.extend((flops != [0; 2] || cycles != [0.0; 2]).then_some(Item { place, flops, cycles }));
    }
}

fn in_bulk(flops: [u64; 2]) -> [f64; 2] {
    [0, 1].map(|class| flops[class] as f64 * BULK_CYCLES[class])
}

impl Builder<'_, '_, '_> {
    #[inline]
    pub(super) fn open_item(&mut self, binding: &Binding) {
        let Some(ledger) = &mut self.lowering.ledger else { return };
        let outer = ledger.open.last().copied().unwrap_or_default();
        ledger.open.push(Place {
            span: if binding.origin.span == Span::default() { outer.span } else { binding.origin.span },
            within: if binding.is_loop() { Some(binding.counter()) } else { outer.within },
        });
    }

    #[inline]
    pub(super) fn close_item(&mut self, binding: &Binding) {
        let Some(ledger) = &mut self.lowering.ledger else { return };
        let place = ledger.open.pop().expect("it was opened");
        ledger.forks.resize(self.lowering.forks.len(), place);
        ledger.launches.resize(self.lowering.launches.len(), place);
        let cost = match binding.op {
            Op::Prim(prim) if prim.is_flop() => prim.cost(),
            Op::Load | Op::Store(_) | Op::Push | Op::Pop => 1.0,
            // It is timed by itself.
            Op::Operation(_) => 0.0,
            _ => return self.body.items.settle(place, self.body.flops, in_bulk),
        };
        let mut vars = binding.outs.iter().copied().chain(binding.args.iter().filter_map(|arg| arg.var()));
        let class = usize::from(vars.any(|var| self.is_varying(var)));
        let mut cycles = [0.0; 2];
        cycles[class] = cost * CYCLES[class];
        self.body.items.settle(place, self.body.flops, |_| cycles);
    }

    /// Puts the flops that were just added to the body at the place of a product that was taken out of its loop.
    pub(super) fn itemise(&mut self, place: Place) {
        if self.lowering.ledger.is_some() {
            self.body.items.settle(place, self.body.flops, in_bulk);
        }
    }

    /// Enters a finished body. What is still without an item belongs to the loop around it.
    pub(super) fn meter(&mut self, flops: [Counts; 2], mut items: Items) -> Option<Arc<Meter>> {
        let ledger = self.lowering.ledger.as_mut()?;
        items.settle(ledger.open.last().copied().unwrap_or_default(), flops, in_bulk);
        ledger.bodies.push(items.list);
        Some(Arc::new(Meter::new(ledger.bodies.len() - 1)))
    }
}
