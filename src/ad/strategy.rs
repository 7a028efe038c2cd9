//! The choices that shape a derivative.

use super::rule::Orders;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Strategy {
    /// `T(U(F P))` in place of `T(F P)`.
    pub unzipped: bool,
    /// Zero times an infinite or NaN partial is 0, and nothing is pulled back early: the first run is the right one.
    pub careful: bool,
    /// The function is not optimised first, so that each operation keeps its place and its loops.
    pub verbatim: bool,
    /// A sequential loop whose tape would take more bytes is checkpointed. `None` is the default budget.
    pub tape_budget: Option<u64>,
}

/// What a front end must know of how its term will be differentiated. By default it serves any request.
#[derive(Clone, Copy, Debug)]
pub struct Derivatives {
    /// Those that the term's rules are for. A derivative of any other order would go through their functions' bodies.
    pub orders: Orders,
    /// That of the derivatives that the program takes itself.
    pub strategy: Strategy,
}

impl Default for Derivatives {
    fn default() -> Self {
        Self { orders: Orders::SECOND, strategy: Strategy::default() }
    }
}
