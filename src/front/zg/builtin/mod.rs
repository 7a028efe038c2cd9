//! The operators and the names that every program starts with. A new function is a row of [`ROWS`], and its code.

mod arrays;
mod complex;
mod linalg;

pub use crate::array::{Pointwise, Reduction};

use super::Result;
use super::check::{Call, Ty};
use crate::array::{Ir, Value};
use crate::ops::scalar;
use crate::term::{Atom, Prim, Reduce};
use std::ops::RangeInclusive;
use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Builtin {
    Pointwise(Pointwise),
    Reduction(Reduction),
    Routine(Routine),
    /// Called by name on one condition, it runs one arm alone.
    Where,
    Grad,
    Jvp,
    Linear,
    Implicit,
}

/// A function of whole values, which the checker and the elaborator know by its row alone.
#[derive(Clone, Copy, Debug)]
pub struct Routine {
    name: &'static str,
    arity: (usize, usize),
    pub result_type: ResultType,
    pub build: Build,
}

/// Checks a call's types, ranks and literal sizes, with no data.
type ResultType = for<'m> fn(&Call<'_, 'm>) -> Result<Ty<'m>>;
/// Checks a call's sizes, and builds its value.
type Build = for<'a> fn(&mut Ir<'a>, Vec<Value<'a>>) -> Result<Value<'a>>;

impl PartialEq for Routine {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

/// The arity of a function that takes a list of sizes or of arrays.
const ANY: usize = usize::MAX;

pub const CONSTANTS: [(&str, Atom); 4] = [
    ("pi", Atom::Real(std::f64::consts::PI)),
    ("inf", Atom::Real(f64::INFINITY)),
    ("true", Atom::Bool(true)),
    ("false", Atom::Bool(false)),
];

pub static BUILTINS: LazyLock<Vec<(&str, Builtin)>> = LazyLock::new(|| {
    let primitives = scalar::primitives().map(|(name, prim)| (name, real(prim)));
    let composites = scalar::COMPOSITES.iter().map(|each| (each.name, Builtin::Pointwise(Pointwise::Composite(each))));
    primitives.chain(composites).chain(ROWS.iter().copied()).collect()
});

/// All but the functions of [`scalar`].
const ROWS: &[(&str, Builtin)] = &[
    ("sqrt", real(Prim::Sqrt)),
    ("sign", real(Prim::Sign)),
    ("floor", real(Prim::Floor)),
    ("ceil", real(Prim::Ceil)),
    ("abs", Builtin::Pointwise(Pointwise::Abs)),
    ("int", Builtin::Pointwise(Pointwise::ToInt)),
    ("real", Builtin::Pointwise(Pointwise::ToReal)),
    ("sum", Builtin::Reduction(Reduction::Sum)),
    ("prod", Builtin::Reduction(Reduction::Prod)),
    ("logsumexp", Builtin::Reduction(Reduction::LogSumExp)),
    ("min", Builtin::Reduction(Reduction::Best(Reduce::Min))),
    ("max", Builtin::Reduction(Reduction::Best(Reduce::Max))),
    ("argmin", Builtin::Reduction(Reduction::BestIndex(Reduce::Min))),
    ("argmax", Builtin::Reduction(Reduction::BestIndex(Reduce::Max))),
    ("where", Builtin::Where),
    ("grad", Builtin::Grad),
    ("jvp", Builtin::Jvp),
    ("linear", Builtin::Linear),
    ("implicit", Builtin::Implicit),
    routine("dot", 2..=2, arrays::dot_type, arrays::dot),
    routine("len", 1..=1, arrays::len_type, arrays::len),
    routine("stop_gradient", 1..=1, arrays::stop_gradient_type, arrays::stop_gradient),
    routine("zeros", 1..=ANY, arrays::zeros_type, arrays::zeros),
    routine("eye", 1..=1, arrays::eye_type, arrays::eye),
    routine("reshape", 2..=ANY, arrays::reshape_type, arrays::reshape),
    routine("transpose", 1..=1, arrays::transpose_type, arrays::transpose),
    routine("concat", 2..=ANY, arrays::concat_type, |ir, args| ir.concat(args)),
    routine("diag", 1..=1, arrays::diag_type, arrays::diag),
    routine("outer", 2..=2, arrays::outer_type, arrays::outer),
    routine("cumsum", 1..=1, arrays::cumsum_type, arrays::cumsum),
    routine("sort", 1..=1, arrays::sort_type, arrays::sort),
    routine("argsort", 1..=1, arrays::argsort_type, arrays::argsort),
    routine("softmax", 1..=1, arrays::softmax_type, arrays::softmax),
    routine("norm", 1..=1, arrays::norm_type, arrays::norm),
    routine("cholesky", 1..=1, linalg::square_type, linalg::cholesky),
    routine("solve", 2..=2, linalg::solve_type, linalg::solve),
    routine("solve_lower", 2..=2, linalg::solve_type, linalg::solve_lower),
    routine("solve_upper", 2..=2, linalg::solve_type, linalg::solve_upper),
    routine("inverse", 1..=1, linalg::square_type, linalg::inverse),
    routine("det", 1..=1, linalg::det_type, linalg::det),
    routine("logdet", 1..=1, linalg::det_type, linalg::logdet),
    routine("expm", 1..=1, linalg::square_type, linalg::expm),
    routine("lu", 1..=1, linalg::lu_type, linalg::lu),
    routine("eigh", 1..=1, linalg::eigh_type, linalg::eigh),
    routine("qr", 1..=1, linalg::qr_type, linalg::qr),
    routine("svd", 1..=1, linalg::svd_type, linalg::svd),
    routine("fft", 1..=1, linalg::fourier_type, |ir, mut args| ir.fourier(args.remove(0), false)),
    routine("ifft", 1..=1, linalg::fourier_type, |ir, mut args| ir.fourier(args.remove(0), true)),
    routine("complex", 2..=2, complex::complex_type, complex::complex),
    routine("re", 1..=1, complex::part_type, complex::re),
    routine("im", 1..=1, complex::part_type, complex::im),
    routine("arg", 1..=1, complex::part_type, complex::arg),
    routine("conj", 1..=1, complex::conj_type, complex::conj),
];

const fn routine(
    name: &'static str,
    arity: RangeInclusive<usize>,
    result_type: ResultType,
    build: Build,
) -> (&'static str, Builtin) {
    (name, Builtin::Routine(Routine { name, arity: (*arity.start(), *arity.end()), result_type, build }))
}

const fn real(prim: Prim) -> Builtin {
    Builtin::Pointwise(Pointwise::Real(prim))
}

impl Builtin {
    pub fn name(self) -> &'static str {
        BUILTINS.iter().find(|entry| entry.1 == self).map_or("", |entry| entry.0)
    }

    /// Its position in [`BUILTINS`].
    pub fn row(self) -> usize {
        BUILTINS.iter().position(|entry| entry.1 == self).expect("a name's meaning comes from the table")
    }

    /// What it means with this many arguments: `min` and `max` of two are not reductions.
    pub fn with_arguments(self, count: usize) -> Self {
        match (self, count) {
            (Self::Reduction(Reduction::Best(Reduce::Min)), 2) => Self::Pointwise(Pointwise::Min),
            (Self::Reduction(Reduction::Best(Reduce::Max)), 2) => Self::Pointwise(Pointwise::Max),
            _ => self,
        }
    }

    pub fn arity(self) -> RangeInclusive<usize> {
        match self {
            Self::Pointwise(operator) => operator.arity()..=operator.arity(),
            Self::Routine(routine) => routine.arity.0..=routine.arity.1,
            Self::Reduction(_) => 1..=1,
            Self::Grad | Self::Implicit => 2..=2,
            Self::Where | Self::Jvp | Self::Linear => 3..=3,
        }
    }
}
