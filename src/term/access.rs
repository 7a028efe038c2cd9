//! How the iterations of a parallel loop reach the arrays outside it.

use super::{Arena, Atom, Binding, Block, Emitter, Interval, Op, Prim, Ranges, Var, Write};
use hashbrown::{HashMap, HashSet};

/// An index as `stride * i + Σ invariant + Σ inner + constant`, each term a variable with its coefficient.
#[derive(Clone, Debug, Default)]
pub struct Form {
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
    pub forms: Vec<Form>,
    /// How many of them one iteration runs.
    pub count: f64,
    /// Whether that count is exact: no branch and no range that varies has a say in it.
    pub is_certain: bool,
}

/// Iteration `i` stays within `span`, shifted by `stride * i` and an invariant.
#[derive(Clone, Copy)]
pub struct Row {
    pub stride: i64,
    pub span: Interval,
}

impl Row {
    pub fn width(self) -> u64 {
        self.span.high.abs_diff(self.span.low).saturating_add(1)
    }
}

/// The index arithmetic of one loop.
pub struct Indexing<'a> {
    pub index: Var,
    bound: HashSet<Var>,
    arithmetic: HashMap<Var, (Prim, &'a [Atom])>,
}

impl<'a> Indexing<'a> {
    pub fn of(parallel: &Binding<'a>) -> Self {
        Self::of_body(parallel.blocks[0])
    }

    pub fn of_body(body: Block<'a>) -> Self {
        let (mut bound, mut arithmetic): (HashSet<Var>, _) = (body.params.iter().copied().collect(), HashMap::new());
        body.walk(&mut |binding| {
            bound.extend(binding.outs.iter().chain(binding.blocks.iter().flat_map(|block| block.params)).copied());
            if let Op::Prim(prim @ (Prim::IntAdd | Prim::IntSub | Prim::IntMul)) = binding.op {
                arithmetic.insert(binding.outs[0], (prim, binding.args));
            }
        });
        Self { index: body.params[0], bound, arithmetic }
    }

    pub fn is_outer(&self, var: Var) -> bool {
        !self.bound.contains(&var)
    }

    pub fn form(&self, index: Atom) -> Form {
        let mut form = Form::default();
        self.add_term(&mut form, index, 1, 8);
        form.invariant.sort_unstable();
        form
    }

    /// Ints wrap, so the form equals the index even where a coefficient does.
    fn add_term(&self, form: &mut Form, atom: Atom, scale: i64, depth: usize) {
        let Atom::Var(var) = atom else {
            form.constant = form.constant.wrapping_add(scale.wrapping_mul(atom.int().unwrap_or(0)));
            return;
        };
        match self.arithmetic.get(&var).filter(|_| depth > 0) {
            Some(&(Prim::IntMul, &[x, Atom::Int(factor)])) => {
                self.add_term(form, x, scale.wrapping_mul(factor), depth - 1)
            }
            Some(&(prim @ (Prim::IntAdd | Prim::IntSub), &[x, y])) => {
                self.add_term(form, x, scale, depth - 1);
                self.add_term(form, y, if prim == Prim::IntAdd { scale } else { scale.wrapping_neg() }, depth - 1);
            }
            _ if var == self.index => form.stride = form.stride.wrapping_add(scale),
            _ if self.is_outer(var) => form.invariant.push((var, scale)),
            _ => form.inner.push((var, scale)),
        }
    }

    /// The body with `own` in place of each iteration's [`Row`] of `array`, whose span starts at `low`.
    pub fn redirect(&self, arena: &'a Arena, body: Block<'a>, array: Var, own: Var, low: i64) -> Block<'a> {
        body.rewrite(arena, &mut |binding, code| {
            if binding.args.first() != Some(&array.into()) {
                return code.push(binding);
            }
            let (form, mut emit) = (self.form(binding.args[1]), Emitter::new(arena));
            let column = emit.linear(&form.inner, form.constant - low);
            code.extend(emit.close(&[], &[]).bindings);
            code.push(Binding { args: arena.slice(&[&[own.into(), column], &binding.args[2..]].concat()), ..binding });
        })
    }

    /// The outer arrays, in order of first access.
    pub fn accesses(&self, body: &Block, ranges: &Ranges) -> Vec<Accesses> {
        let mut all = Vec::new();
        self.collect(body, 1.0, true, ranges, &mut all);
        all
    }

    fn collect(&self, block: &Block, runs: f64, is_certain: bool, ranges: &Ranges, all: &mut Vec<Accesses>) {
        for binding in block.bindings {
            for inner in binding.blocks {
                let is_certain = is_certain && binding.static_trips().is_some();
                self.collect(inner, runs * ranges.trips(binding), is_certain, ranges, all);
            }
            let op = match binding.op {
                Op::Load => Op::Load,
                Op::Store(write) => Op::Store(write),
                _ => continue,
            };
            let array = binding.subject();
            if self.is_outer(array) {
                let position = all.iter().position(|known| known.array == array).unwrap_or(all.len());
                if position == all.len() {
                    all.push(Accesses { array, ops: Vec::new(), forms: Vec::new(), count: 0.0, is_certain });
                }
                all[position].ops.push(op);
                all[position].forms.push(self.form(binding.args[1]));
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
        let first = &self.forms[0];
        let span = |form: &Form| {
            let alike = form.stride == first.stride && form.stride != 0 && form.invariant == first.invariant;
            form.inner.iter().try_fold(alike.then_some(Interval::point(form.constant))?, |sum, &(var, scale)| {
                sum.combine(ranges.of(var.into()).combine(Interval::point(scale), i64::checked_mul)?, i64::checked_add)
            })
        };
        let span = self.forms.iter().try_fold(span(first)?, |hull, form| Some(hull.hull(span(form)?)))?;
        Some(Row { stride: first.stride, span })
    }

    /// How far apart two iterations can be that add to the same element. `indices` bounds the loop's index.
    pub fn reach(&self, indices: Interval, ranges: &Ranges) -> u64 {
        if !self.are_all(Op::Store(Write::Add)) {
            return 0;
        }
        let Some(row) = self.row(ranges) else { return u64::MAX };
        // A column: all else moves the index by multiples of more than the loop's own index can.
        let steps = self.forms.iter().flat_map(|form| {
            form.inner.iter().map(|term| term.1.unsigned_abs()).chain([form.constant.abs_diff(self.forms[0].constant)])
        });
        let travel = indices.high.abs_diff(indices.low).saturating_mul(row.stride.unsigned_abs());
        if steps.fold(0, gcd) > travel { 0 } else { (row.width() - 1) / row.stride.unsigned_abs() }
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
