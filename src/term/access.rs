//! How the iterations of a parallel loop reach the arrays outside it.

use super::{Affine, Arena, Atom, Binding, Block, Emitter, Interval, Op, Prim, Ranges, Var, Write};
use crate::ops::{Operand, Usage};
use hashbrown::{HashMap, HashSet};

/// The most primitives that are looked through for the form of one index.
const MOST_STEPS: usize = 32;

/// An index as `stride * i + Σ invariant + Σ inner + constant`, each term a variable with its coefficient.
#[derive(Clone, Debug, Default)]
pub struct IndexForm {
    pub stride: i64,
    /// Bound outside the loop.
    pub invariant: Vec<(Var, i64)>,
    pub inner: Vec<(Var, i64)>,
    pub constant: i64,
}

/// The loads and stores of one outer array.
pub struct Accesses {
    pub array: Var,
    pub ops: Vec<Op<'static>>,
    pub forms: Vec<IndexForm>,
    /// How many of them one iteration runs.
    pub count: f64,
    /// Whether that count is exact: no branch and no range that varies has a say in it.
    pub is_certain: bool,
}

/// Iteration `i` stays within `spread`, shifted by `stride * i` and an invariant.
#[derive(Clone, Copy)]
pub struct Row {
    pub stride: i64,
    pub spread: Spread,
}

/// Evenly spaced words, from the start of `span` to its end.
#[derive(Clone, Copy)]
pub struct Spread {
    pub span: Interval,
    /// 0 where there is one word.
    step: u64,
}

impl Spread {
    /// The fewest such words that hold the inner and constant terms of every form, unless one has no bounds.
    pub fn of(forms: &[IndexForm], ranges: &Ranges) -> Option<Self> {
        let span = |form: &IndexForm| {
            form.inner.iter().try_fold(Interval::point(form.constant), |sum, &(var, scale)| {
                sum.combine(ranges.of(var.into()).combine(Interval::point(scale), i64::checked_mul)?, i64::checked_add)
            })
        };
        let span = forms.iter().try_fold(span(&forms[0])?, |hull, form| Some(hull.hull(span(form)?)))?;
        let steps = forms.iter().flat_map(|form| {
            form.inner.iter().map(|term| term.1.unsigned_abs()).chain([form.constant.abs_diff(forms[0].constant)])
        });
        // No array is as long as the span of an index that is read from data.
        (span.high.abs_diff(span.low) < 1 << 48).then(|| Self { span, step: steps.fold(0, gcd) })
    }

    /// From its first word to its last, with those between.
    pub fn width(self) -> u64 {
        self.span.high.abs_diff(self.span.low) + 1
    }

    pub fn words(self) -> u64 {
        (self.width() - 1) / self.step.max(1) + 1
    }

    pub fn step(self) -> Atom {
        Atom::Int(self.step.max(1) as i64)
    }

    /// Which of its words a form's inner and constant terms name.
    pub fn place(self, emit: &mut Emitter, form: &IndexForm) -> Atom {
        let step = self.step.max(1) as i64;
        let terms: Vec<(Var, i64)> = form.inner.iter().map(|&(var, scale)| (var, scale / step)).collect();
        emit.linear(&terms, form.constant.wrapping_sub(self.span.low) / step)
    }
}

/// The index arithmetic of one loop.
pub struct Indexing {
    pub index: Var,
    bound: HashSet<Var>,
    arithmetic: HashMap<Var, (Prim, [Atom; 2])>,
}

impl Indexing {
    pub fn of(parallel: &Binding) -> Self {
        Self::of_body(parallel.body())
    }

    pub fn of_body(body: Block) -> Self {
        let (mut bound, mut arithmetic): (HashSet<Var>, _) = (body.params.iter().copied().collect(), HashMap::new());
        body.walk(&mut |binding| {
            bound.extend(binding.outs.iter().chain(binding.blocks.iter().flat_map(|block| block.params)).copied());
            if let Op::Prim(prim @ (Prim::IntAdd | Prim::IntSub | Prim::IntMul)) = binding.op {
                arithmetic.insert(binding.out(), (prim, binding.pair()));
            }
        });
        Self { index: body.counter(), bound, arithmetic }
    }

    pub fn is_outer(&self, var: Var) -> bool {
        !self.bound.contains(&var)
    }

    pub fn form(&self, index: Atom) -> IndexForm {
        let Affine { constant, terms } = Affine::of(index, MOST_STEPS, |var| self.arithmetic.get(&var).copied());
        let mut form = IndexForm { constant, ..IndexForm::default() };
        for (var, coefficient) in terms {
            match var {
                _ if var == self.index => form.stride = coefficient,
                _ if self.is_outer(var) => form.invariant.push((var, coefficient)),
                _ => form.inner.push((var, coefficient)),
            }
        }
        form
    }

    /// The body with each access to `array` moved to the array and the index that `place` gives for its form.
    pub fn redirect<'a>(
        &self,
        arena: &'a Arena,
        body: Block<'a>,
        array: Var,
        place: impl Fn(&mut Emitter<'a>, IndexForm) -> (Var, Atom),
    ) -> Block<'a> {
        body.rewrite(arena, &mut |binding, code| {
            if binding.args.first() != Some(&array.into()) {
                return code.push(binding);
            }
            let mut emit = Emitter::new(arena);
            let (own, index) = place(&mut emit, self.form(binding.index()));
            code.extend(emit.close(&[], &[]).bindings);
            code.push(binding.with_leading(arena, &[own.into(), index]));
        })
    }

    /// The outer arrays, in order of first access.
    pub fn accesses(&self, body: &Block, ranges: &Ranges) -> Vec<Accesses> {
        let mut all = Vec::new();
        self.collect(body, 1.0, true, ranges, &mut all);
        all
    }

    /// An operation may touch any element. The array itself stands for an index that nothing is known of.
    fn own_accesses(&self, binding: &Binding) -> impl Iterator<Item = (Var, Op<'static>, IndexForm)> {
        let op = match binding.op {
            Op::Load => Some(Op::Load),
            Op::Store(write) => Some(Op::Store(write)),
            _ => None,
        };
        let anywhere = |(array, operand): (Var, Operand)| {
            let op = match operand.usage {
                Usage::Reads | Usage::Consults => Op::Load,
                Usage::AddsTo => Op::Store(Write::Add),
                Usage::Fills => Op::Store(Write::Replace),
            };
            (array, op, IndexForm { inner: vec![(array, 1)], ..IndexForm::default() })
        };
        let element = op.map(|op| (binding.subject(), op, self.form(binding.index())));
        element.into_iter().chain(binding.operands().map(anywhere))
    }

    fn collect(&self, block: &Block, runs: f64, is_certain: bool, ranges: &Ranges, all: &mut Vec<Accesses>) {
        for binding in block.bindings {
            for inner in binding.blocks {
                let is_certain = is_certain && binding.static_trips().is_some();
                self.collect(inner, runs * ranges.trips(binding), is_certain, ranges, all);
            }
            for (array, op, form) in self.own_accesses(binding).filter(|access| self.is_outer(access.0)) {
                let position = all.iter().position(|known| known.array == array).unwrap_or(all.len());
                if position == all.len() {
                    all.push(Accesses { array, ops: Vec::new(), forms: Vec::new(), count: 0.0, is_certain });
                }
                all[position].ops.push(op);
                all[position].forms.push(form);
                all[position].count += runs;
                all[position].is_certain &= is_certain;
            }
        }
    }
}

impl Accesses {
    pub fn are_all(&self, op: Op) -> bool {
        self.ops.iter().all(|&other| other == op)
    }

    pub fn row(&self, ranges: &Ranges) -> Option<Row> {
        let IndexForm { stride, ref invariant, .. } = self.forms[0];
        let are_alike =
            stride != 0 && self.forms.iter().all(|form| form.stride == stride && form.invariant == *invariant);
        Some(Row { stride, spread: are_alike.then(|| Spread::of(&self.forms, ranges))?? })
    }

    /// How far apart two iterations can be whose rows share a word. `indices` bounds the loop's index.
    pub fn reach(&self, indices: Interval, ranges: &Ranges) -> u64 {
        let Some(Row { stride, spread }) = self.row(ranges) else { return u64::MAX };
        // A column: all else moves the index by multiples of more than the loop's own index can.
        let travel = indices.high.abs_diff(indices.low).saturating_mul(stride.unsigned_abs());
        if spread.step > travel { 0 } else { (spread.width() - 1) / stride.unsigned_abs() }
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
