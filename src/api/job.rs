//! The terms that a function compiles, and how each is derived from the program.

use crate::ad::Strategy;
use crate::ad::jacobian::{self, Sweep};
use crate::ad::rule::Orders;
use crate::pipeline;
use crate::term::{self, Arena};

/// One of the terms that a function compiles.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Job {
    Query(Query),
    Sweep(Sweep),
}

impl Job {
    pub const VALUE: Self = Self::Query(Query::Value);

    pub fn term<'a>(
        self,
        arena: &'a Arena,
        primal: term::Function<'a>,
        wrt: &[bool],
        how: Strategy,
    ) -> term::Function<'a> {
        match self {
            Self::Query(query) => query.derive(arena, primal, wrt, how),
            Self::Sweep(sweep) => jacobian::sweep(arena, primal, wrt, how, sweep),
        }
    }

    /// The derivatives that it takes.
    pub fn orders(self) -> Orders {
        match self {
            Self::Query(query) => query.orders(),
            Self::Sweep(sweep) => sweep.orders(),
        }
    }

    /// Whether all of its forward work ends before any backward work starts.
    pub fn has_barrier(self, how: Strategy) -> bool {
        how.unzipped && matches!(self, Self::Query(query) if query != Query::Value)
    }
}

/// Which function of the program is compiled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Query {
    Value,
    Grad,
    Jvp,
    Vjp,
    Hvp,
}

impl Query {
    pub fn orders(self) -> Orders {
        match self {
            Self::Value => Orders::NONE,
            Self::Grad | Self::Jvp | Self::Vjp => Orders::FIRST,
            Self::Hvp => Orders::SECOND,
        }
    }

    pub fn derive<'a>(
        self,
        arena: &'a Arena,
        function: term::Function<'a>,
        wrt: &[bool],
        strategy: Strategy,
    ) -> term::Function<'a> {
        match self {
            Self::Value => pipeline::value(arena, function, strategy),
            Self::Grad => pipeline::grad(arena, function, wrt, strategy),
            Self::Jvp => pipeline::jvp(arena, function, wrt, strategy),
            Self::Vjp => pipeline::vjp(arena, function, wrt, strategy),
            Self::Hvp => pipeline::jvp(arena, pipeline::grad(arena, function, wrt, strategy), wrt, strategy),
        }
    }
}
