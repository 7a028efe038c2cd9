//! The numeric primitives of a term: the engine's own, and their partial derivatives.

use crate::ops::{Binary, Unary};
use crate::term::{Op, Prim};
use std::fmt;
use std::sync::LazyLock;

/// The most `d1_` and `d2_` that a written primitive may have. Its expansion can double with each.
pub const MAX_ORDER: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Primitive {
    pub prim: Prim,
    /// The order of the derivative in each operand.
    pub orders: [u8; 2],
}

/// No binder may take one of these names, nor that of a partial derivative of theirs.
const RESERVED: [Prim; 11] = {
    use {crate::ops::Unary::*, Prim::*};
    [Unary(Sin), Unary(Cos), Unary(Exp), Unary(Log), Sqrt, Unary(Tanh), Neg, Add, Sub, Mul, Div]
};

/// The other functions of `.zg`, and what its reductions and derivatives expand into. A binder hides these.
static NAMED: LazyLock<Vec<(String, Prim)>> = LazyLock::new(|| {
    let unary: Vec<Prim> = Unary::ALL.iter().copied().map(Prim::Unary).collect();
    let binary: Vec<Prim> = Binary::ALL.iter().copied().map(Prim::Binary).collect();
    let plain = [Prim::Square, Prim::Abs, Prim::Sign, Prim::Floor, Prim::Ceil, Prim::Min, Prim::Max];
    let all = [&RESERVED[..], &unary, &binary, &plain, &[Prim::StopGradient, Prim::Graft]].concat();
    all.into_iter().map(|prim| (Primitive::from(prim).to_string(), prim)).collect()
});

impl Primitive {
    pub fn named(mut name: &str) -> Option<Self> {
        let mut orders = [0u8; 2];
        while let Some(k) = ["d1_", "d2_"].iter().position(|prefix| name.starts_with(prefix)) {
            orders[k] = orders[k].saturating_add(1);
            name = &name[3..];
        }
        let &(_, prim) = NAMED.iter().find(|(known, _)| known == name)?;
        (orders[1] == 0 || prim.arity() == 2).then_some(Self { prim, orders })
    }

    /// The primitive that a binding applies to reals. `+.` and `*.` on primal values are `add` and `mul`.
    pub fn of(op: Op) -> Option<Self> {
        let (prim, orders) = match op {
            Op::Prim(prim) => (prim, [0, 0]),
            Op::Partial(prim, orders) => (prim, orders),
            _ => return None,
        };
        let prim = match prim {
            Prim::Plus => Prim::Add,
            Prim::Scale => Prim::Mul,
            _ => prim,
        };
        prim.is_primitive().then_some(Self { prim, orders })
    }

    pub fn op(self) -> Op<'static> {
        if self.order() == 0 { Op::Prim(self.prim) } else { Op::Partial(self.prim, self.orders) }
    }

    pub fn arity(self) -> usize {
        self.prim.arity()
    }

    pub fn order(self) -> usize {
        self.orders.iter().map(|&order| usize::from(order)).sum()
    }

    pub fn is_reserved(self) -> bool {
        RESERVED.contains(&self.prim)
    }

    /// The derivative by operand `k`.
    pub fn partial(mut self, k: usize) -> Self {
        self.orders[k] += 1;
        self
    }
}

impl From<Prim> for Primitive {
    fn from(prim: Prim) -> Self {
        Self { prim, orders: [0, 0] }
    }
}

impl fmt::Display for Primitive {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        (0..self.orders[0]).try_for_each(|_| f.write_str("d1_"))?;
        (0..self.orders[1]).try_for_each(|_| f.write_str("d2_"))?;
        if self.prim == Prim::StopGradient { f.write_str("stop_gradient") } else { f.write_str(&self.prim.name()) }
    }
}
