//! What every operation says about itself.

use super::cholesky::Cholesky;
use super::code::Code;
use super::contraction::Contraction;
use super::dense::{Outcome, Task};
use super::eigh::Eigh;
use super::fourier::Fourier;
use super::launch::Arrays;
use super::logdet::LogDet;
use super::lu::Lu;
use super::qr::Qr;
use super::rule::{Rule, Transposition};
use super::solve::Solve;
use super::svd::Svd;
use super::triangular::TriangularSolve;
use crate::term::{Arena, Atom, Binding, Op, Type, Var};
use std::ops::Range;

/// One operation at fixed sizes and strides. Its operands are whole arrays, and those that it writes come first.
///
/// A linear one has one result, is linear in the operand after that, and takes the rest as factors.
pub trait Definition {
    fn name(&self) -> &'static str;

    fn operands(&self) -> Vec<Operand>;

    /// The work of a good algorithm, which is what a kernel's run counts as.
    fn flops(&self) -> f64;

    /// What decides whether it is expanded: the flops of its expansion, and of any that has to be expanded with it.
    fn size(&self) -> f64 {
        self.flops()
    }

    /// Its meaning, as loops.
    fn expand(&self, code: &Code, arrays: &[Var]);

    /// The same as its expansion, up to rounding.
    fn run(&self, task: Task, arrays: Arrays) -> Outcome;

    /// Gives the results their tangents, by linear operations. Some input has a tangent, and so does some result.
    fn forward(&self, rule: &Rule);

    /// Whether the derivative of the expansion is right wherever that of the rule is.
    fn has_smooth_expansion(&self) -> bool {
        true
    }

    /// Why it, or its rule, may make a NaN or an infinity out of finite operands, overflow aside.
    fn trouble(&self) -> Option<Trouble> {
        None
    }

    /// Writes the test for a [`Trouble::InDerivative`], given which operands have tangents.
    fn rule_divides_by_zero(&self, _: &Code, _: &[Var], _: &[bool]) -> Atom {
        Atom::Bool(false)
    }

    fn is_linear(&self) -> bool {
        false
    }

    fn transpose(&self, _: &Transposition) {
        unreachable!("`{}` is not linear", self.name())
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Trouble {
    InValue(&'static str),
    InDerivative(&'static str),
}

impl Trouble {
    pub(super) const SINGULAR: Self = Self::InValue("the matrix is singular");
}

/// What an operation does to one of its arrays.
#[derive(Clone, Debug)]
pub struct Operand {
    pub usage: Usage,
    /// It touches no element outside these.
    pub elements: Range<i64>,
}

impl Operand {
    pub(super) fn fits(&self, len: usize) -> bool {
        self.elements.start >= 0 && self.elements.end <= len as i64
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    /// A result. The array is zero beforehand, and no iteration of a loop shares it with another.
    Fills,
    AddsTo,
    Reads,
    /// Read, but worked out from another operand, through which the derivative goes.
    Consults,
}

impl Usage {
    pub fn writes(self) -> bool {
        matches!(self, Self::Fills | Self::AddsTo)
    }

    pub(super) fn on(self, elements: Range<i64>) -> Operand {
        Operand { usage: self, elements }
    }

    pub(super) fn on_first(self, count: usize) -> Operand {
        self.on(0..count as i64)
    }
}

macro_rules! operations {
    ($($name:ident),*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[expect(clippy::large_enum_variant, reason = "a term holds an operation by reference")]
        pub enum Operation {
            $($name($name)),*
        }

        impl std::ops::Deref for Operation {
            type Target = dyn Definition;

            fn deref(&self) -> &Self::Target {
                match self {
                    $(Self::$name(operation) => operation),*
                }
            }
        }

        $(impl From<$name> for Operation {
            fn from(operation: $name) -> Self {
                Self::$name(operation)
            }
        })*
    };
}

operations!(Contraction, TriangularSolve, Solve, Fourier, Cholesky, Lu, LogDet, Qr, Eigh, Svd);

impl Binding<'_> {
    pub fn is_operation(&self) -> bool {
        matches!(self.op, Op::Operation(_))
    }

    /// Each array of an operation, with what is done to it. Any other binding has none.
    pub fn operands(&self) -> impl Iterator<Item = (Var, Operand)> {
        let operands = if let Op::Operation(operation) = self.op { operation.operands() } else { Vec::new() };
        self.args.iter().filter_map(|arg| arg.var()).zip(operands)
    }

    /// Whether an operation's operands are arrays that hold all that it touches, and it reads none that it writes.
    pub fn is_in_bounds(&self, arena: &Arena) -> bool {
        self.operands().all(|(array, operand)| {
            matches!(arena.type_of(array), Type::Array(_, len) if operand.fits(len))
                && (!operand.usage.writes() || self.args.iter().filter(|&&arg| arg == array.into()).count() == 1)
        })
    }

    /// The arrays that an operation writes.
    pub fn operation_results(&self) -> impl Iterator<Item = Var> {
        self.operands().filter(|(_, operand)| operand.usage.writes()).map(|(array, _)| array)
    }
}
