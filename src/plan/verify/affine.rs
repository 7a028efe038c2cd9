//! What the verifier knows of ints: each is a sum of multiples of others, which have bounds.
//!
//! It is an independent check, and so shares nothing with [`crate::term::Affine`], on which the planner relies.

use crate::term::{Atom, Binding, Check, Op, Prim, Var, VarMap};
use hashbrown::HashMap;
use smallvec::SmallVec;

/// A sum of more terms is taken as one unknown, which keeps the walk linear.
const MOST_TERMS: usize = 12;

/// The ints from `low` to `high`, both included. They are wide enough for products of two `i64`s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Bounds {
    pub low: i128,
    pub high: i128,
}

impl Bounds {
    pub const ANY: Self = Self { low: i64::MIN as i128, high: i64::MAX as i128 };

    pub fn point(value: i128) -> Self {
        Self { low: value, high: value }
    }

    pub fn plus(self, other: Self) -> Self {
        Self { low: self.low.saturating_add(other.low), high: self.high.saturating_add(other.high) }
    }

    pub fn times(self, factor: i128) -> Self {
        Self::point(self.low.saturating_mul(factor)).hull(Self::point(self.high.saturating_mul(factor)))
    }

    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    fn meet(self, other: Self) -> Self {
        Self { low: self.low.max(other.low), high: self.high.min(other.high) }
    }

    /// The bounds on an `i64` that would have these if it could not overflow.
    fn or_any(self) -> Self {
        if self.meet(Self::ANY) == self { self } else { Self::ANY }
    }
}

/// Variables with their coefficients, in the order of the variables.
pub type Terms = SmallVec<[(Var, i64); 4]>;

#[derive(Clone, Debug, Default)]
pub struct Affine {
    pub terms: Terms,
    pub constant: i64,
}

impl Affine {
    fn unknown(var: Var) -> Self {
        Self { terms: [(var, 1)].into_iter().collect(), constant: 0 }
    }

    /// `self + factor * other`, unless a coefficient overflows.
    pub fn plus(mut self, factor: i64, other: &Self) -> Option<Self> {
        self.constant = self.constant.checked_add(other.constant.checked_mul(factor)?)?;
        for &(var, coefficient) in &other.terms {
            let more = coefficient.checked_mul(factor)?;
            match self.terms.binary_search_by_key(&var, |term| term.0) {
                Ok(at) => self.terms[at].1 = self.terms[at].1.checked_add(more)?,
                Err(at) => self.terms.insert(at, (var, more)),
            }
        }
        self.terms.retain(|term| term.1 != 0);
        Some(self)
    }
}

/// The facts that hold at one point of a walk through a term.
#[derive(Default)]
pub struct Ints {
    sums: HashMap<Var, Affine>,
    /// Of the ints that are not sums.
    bounds: VarMap<Bounds>,
    /// The bounds that checks have narrowed in the open blocks, as they were before.
    narrowed: Vec<(Var, Bounds)>,
    /// How many blocks lie around each variable's binder. It is left out where that is none.
    depths: VarMap<u32>,
    /// For each open block, the length of `narrowed` at its start.
    open: Vec<usize>,
}

impl Ints {
    pub fn affine(&self, atom: Atom) -> Affine {
        match atom {
            Atom::Var(var) => self.sums.get(&var).cloned().unwrap_or_else(|| Affine::unknown(var)),
            constant => Affine { constant: constant.int().unwrap_or(0), ..Affine::default() },
        }
    }

    pub fn bounds_of_unknown(&self, var: Var) -> Bounds {
        self.bounds.get(var).unwrap_or(Bounds::ANY)
    }

    pub fn bounds_of_sum(&self, sum: &Affine) -> Bounds {
        let term = |&(var, coefficient): &(Var, i64)| self.bounds_of_unknown(var).times(coefficient.into());
        sum.terms.iter().map(term).fold(Bounds::point(sum.constant.into()), Bounds::plus)
    }

    pub fn bounds(&self, atom: Atom) -> Bounds {
        self.bounds_of_sum(&self.affine(atom)).or_any()
    }

    pub fn depth(&self) -> u32 {
        self.open.len() as u32
    }

    /// Whether the variable is bound within a block of the binding at hand, or was.
    pub fn is_inner(&self, var: Var) -> bool {
        self.depth_of(var) > self.depth()
    }

    pub fn depth_of(&self, var: Var) -> u32 {
        self.depths.get(var).unwrap_or(0)
    }

    /// Begins a block of `owner`, which has these parameters.
    pub fn enter(&mut self, owner: &Binding, params: &[Var]) {
        self.open.push(self.narrowed.len());
        self.bind(params);
        if let (Op::For { .. } | Op::Parallel(_), &[start, end, ..]) = (owner.op, owner.args) {
            let low = self.bounds(start).low;
            self.bounds.insert(params[0], Bounds { low, high: low.max(self.bounds(end).high - 1) });
        }
    }

    pub fn leave(&mut self) {
        let start = self.open.pop().expect("a block is open");
        self.bounds.extend(self.narrowed.drain(start..).rev());
    }

    fn bind(&mut self, vars: &[Var]) {
        let depth = self.depth();
        if depth > 0 {
            self.depths.extend(vars.iter().map(|&var| (var, depth)));
        }
    }

    /// Takes in a binding, once its own blocks have been walked.
    pub fn pass(&mut self, binding: &Binding) {
        self.bind(binding.outs);
        match (binding.op, binding.args) {
            (Op::Prim(prim), _) if !prim.is_flop() => self.define(binding.out(), prim, binding.args),
            (Op::Check(Check::Index), &[index, Atom::Int(len)]) => self.narrow(index, len),
            _ => {}
        }
    }

    fn define(&mut self, out: Var, prim: Prim, args: &[Atom]) {
        let sum = match (prim, args) {
            (Prim::IntAdd, &[a, b]) => self.affine(a).plus(1, &self.affine(b)),
            (Prim::IntSub, &[a, b]) => self.affine(a).plus(-1, &self.affine(b)),
            (Prim::IntMul, &[a, Atom::Int(factor)] | &[Atom::Int(factor), a]) => {
                Affine::default().plus(factor, &self.affine(a))
            }
            _ => None,
        };
        if let Some(sum) = sum.filter(|sum| sum.terms.len() <= MOST_TERMS) {
            self.sums.insert(out, sum);
        } else if let Some(image) = self.image(prim, args) {
            self.bounds.insert(out, image.or_any());
        }
    }

    fn image(&self, prim: Prim, args: &[Atom]) -> Option<Bounds> {
        let &[.., a, b] = args else { return None };
        let operands = || (self.bounds(a), self.bounds(b));
        let corners = |operation: fn(i128, i128) -> i128| {
            let (a, b) = operands();
            let corners = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
            corners.map(|(a, b)| Bounds::point(operation(a, b))).into_iter().reduce(Bounds::hull)
        };
        match prim {
            Prim::IntAdd => corners(|a, b| a + b),
            Prim::IntSub => corners(|a, b| a - b),
            Prim::IntMul => corners(|a, b| a * b),
            Prim::IntMin => corners(i128::min),
            Prim::IntMax => corners(i128::max),
            Prim::IntDiv if operands().1.low > 0 => corners(i128::div_euclid),
            Prim::IntMod if operands().1.low > 0 => Some(Bounds { low: 0, high: operands().1.high - 1 }),
            Prim::Select => Some(operands().0.hull(operands().1)),
            _ => None,
        }
    }

    /// What follows a check runs only if the index is in range.
    fn narrow(&mut self, index: Atom, len: i64) {
        let index = self.affine(index);
        let [(var, sign @ (1 | -1))] = index.terms[..] else { return };
        let in_range = Bounds { low: 0, high: i128::from(len) - 1 };
        let implied = in_range.plus(Bounds::point(-i128::from(index.constant))).times(sign.into());
        let (before, after) = (self.bounds_of_unknown(var), self.bounds_of_unknown(var).meet(implied));
        if after.low <= after.high {
            self.narrowed.push((var, before));
            self.bounds.insert(var, after);
        }
    }
}
