//! Estimates, in cycles, of how long a loop takes with and without lanes.

use super::gathered::gathered_rows;
use super::stage::staged_row;
use super::varying::mark_varying;
use crate::kernel::LANES;
use crate::term::{Accesses, Arena, Binding, Indexing, Interval, Op, Prim, Ranges, Var, VarSet, Write};
use crate::tuning::cost::*;

pub struct Timing<'t> {
    pub arena: &'t Arena,
    pub ranges: &'t Ranges,
}

/// The cycles that posting adds to a loop, and the words that it posts.
pub struct Posts {
    pub time: f64,
    pub words: f64,
}

impl Timing<'_> {
    /// A binding outside all lanes, with its parallel loops at their best.
    pub fn best(&self, binding: &Binding) -> f64 {
        let scalar = self.without_lanes(binding);
        if matches!(binding.op, Op::Parallel(_)) { scalar.min(self.in_lanes(binding)) } else { scalar }
    }

    /// A binding whose own trips run one at a time.
    pub fn without_lanes(&self, binding: &Binding) -> f64 {
        let inner: f64 = binding.blocks.iter().flat_map(|block| block.bindings).map(|inner| self.best(inner)).sum();
        self.scalar(binding) + self.ranges.trips(binding) * inner
    }

    fn scalar(&self, binding: &Binding) -> f64 {
        match binding.op {
            Op::Prim(prim @ (Prim::Unary(_) | Prim::Binary(_))) => SCALAR_ROUTINE * SCALAR * prim.cost(),
            Op::Prim(prim) => SCALAR * prim.cost(),
            Op::Alloc { zeroed: true } => self.arena.type_of(binding.out()).size() as f64 * CLEARING,
            Op::Operation(operation) => KERNEL_CALL + KERNEL_FLOP * operation.flops(),
            _ => SCALAR,
        }
    }

    pub fn in_lanes(&self, parallel: &Binding) -> f64 {
        let (body, indexing) = (parallel.body(), Indexing::of(parallel));
        let (mut varying, mut private) = (VarSet::default(), 0.0);
        body.walk(&mut |binding| match binding.op {
            // A kernel takes whole arrays, not one in each lane.
            Op::Operation(_) => private = f64::INFINITY,
            Op::Pop => varying.insert(binding.subject()),
            Op::Alloc { .. } => private += (8 * LANES) as f64 * self.arena.type_of(binding.out()).size() as f64,
            _ => {}
        });
        if private > self.arena.tuning.private_bytes {
            return f64::INFINITY;
        }
        mark_varying(parallel, &mut varying);
        let accesses = indexing.accesses(&body, self.ranges);
        let staged: Vec<_> = accesses
            .iter()
            .filter_map(|each| Some((each.array, staged_row(&self.arena.tuning, each, self.ranges)?)))
            .collect();
        let gathered = gathered_rows(self.arena, parallel, self.ranges, &varying);
        let is_gathered = |access: &Binding| gathered.iter().any(|row| row.has(access));
        let is_contiguous = |access: &Binding| {
            let form = indexing.form(access.index());
            let is_staged = staged.iter().any(|&(array, _)| array == access.subject());
            let is_side_by_side = form.stride == 0 || (form.stride == 1 && indexing.is_outer(access.subject()));
            (is_staged || is_side_by_side) && !form.inner.iter().any(|&(var, _)| varying.contains(var))
        };
        let time = |binding: &Binding| match binding.op {
            Op::Alloc { zeroed: true } => LANES as f64 * self.scalar(binding),
            Op::Store(_) | Op::Load if !is_contiguous(binding) && !is_gathered(binding) => GATHER,
            Op::Load if is_gathered(binding) => BLOCK,
            Op::Store(_) => BLOCK,
            Op::Prim(Prim::IntAdd | Prim::IntSub | Prim::IntMul) => SCALAR,
            _ if !binding.args.iter().any(|&arg| varying.contains(arg)) => self.scalar(binding),
            Op::Prim(prim) => BLOCK * prim.cost(),
            _ => BLOCK,
        };
        let is_matrix = |access: &Binding| indexing.is_outer(access.subject()) && !varying.contains(access.index());
        let is_vector = |access: &Binding| {
            !indexing.is_outer(access.subject())
                || staged.iter().any(|&(array, _)| array == access.subject())
                || is_gathered(access)
        };
        let product_time = |outer: &Binding, inner: &Binding| {
            let is_nest = [outer, inner].iter().all(|each| matches!(each.op, Op::Parallel(_)))
                && outer.args.iter().all(|bound| bound.int().is_some())
                && !inner.args.iter().any(|&bound| varying.contains(bound));
            is_nest.then(|| self.as_products(inner, is_matrix, is_vector)).flatten()
        };
        let staging: f64 = staged.iter().map(|(_, row)| STAGED_COLUMN * row.spread.words() as f64).sum();
        let gathering: f64 = gathered.iter().map(|row| GATHERED_COLUMN * row.runs * row.spread.words() as f64).sum();
        let block: f64 =
            body.bindings.iter().map(|binding| self.block_time(binding, &varying, &time, &product_time)).sum();
        let blocks = self.ranges.trips(parallel) / LANES as f64;
        let fills_row = parallel.outs.is_empty()
            && parallel.static_trips().is_some_and(|trips| trips as f64 >= self.arena.tuning.shortest_row as f64)
            && !body.bindings.iter().any(Binding::is_loop);
        let part = if fills_row { blocks.clamp(SHORT_BLOCK, 1.0) } else { 1.0 };
        blocks.ceil()
            * (BLOCK_SETUP + (staging + gathering + block) * part)
            * (private / self.arena.tuning.cache_bytes).clamp(1.0, UNCACHED_LANES)
    }

    /// What a parallel loop waits for its random accesses to large arrays, with lanes or without.
    pub fn misses(&self, parallel: &Binding) -> f64 {
        let accesses = Indexing::of(parallel).accesses(&parallel.body(), self.ranges);
        let is_large =
            |each: &&Accesses| 8.0 * self.arena.type_of(each.array).size() as f64 > self.arena.tuning.cache_bytes;
        let is_unbounded = |&(var, _): &(Var, i64)| self.ranges.of(var.into()) == Interval::ALL;
        let is_random = |each: &&Accesses| each.forms.iter().flat_map(|form| &form.inner).any(is_unbounded);
        let per_trip: f64 = accesses.iter().filter(is_large).filter(is_random).map(|each| each.count).sum();
        MISS * self.ranges.trips(parallel) * per_trip
    }

    /// What a parallel loop would pay to post its additions to these arrays.
    pub fn posts(&self, parallel: &Binding, arrays: &[Var], lanes: bool) -> Posts {
        let (indexing, mut varying) = (Indexing::of(parallel), VarSet::default());
        mark_varying(parallel, &mut varying);
        let gathered = if lanes { gathered_rows(self.arena, parallel, self.ranges, &varying) } else { Vec::new() };
        let is_posted = |store: &Binding| matches!(store.op, Op::Store(_)) && arrays.contains(&store.subject());
        let is_uniform =
            |access: &Binding| lanes && indexing.is_outer(access.subject()) && !varying.contains(access.index());
        let is_in_row = |store: &Binding, around: &Binding| match lanes {
            true => gathered.iter().any(|row| row.has(store)),
            false => {
                indexing.form(store.index()).inner.contains(&(around.counter(), 1)) && around.static_trips().is_some()
            }
        };
        let (mut elements, mut words) = (0.0, 0.0);
        let mut open = vec![(parallel, parallel, self.ranges.trips(parallel))];
        while let Some((binding, around, runs)) = open.pop() {
            for inner in binding.blocks.iter().flat_map(|block| block.bindings) {
                let trips = self.ranges.trips(inner);
                let is_product = || {
                    let is_nest = !std::ptr::eq(binding, parallel)
                        && [binding, inner].iter().all(|each| matches!(each.op, Op::Parallel(_)));
                    lanes && is_nest && self.as_products(inner, is_uniform, |_| true).is_some()
                };
                match inner.op {
                    Op::Store(_) if !is_posted(inner) => {}
                    Op::Store(_) if is_uniform(inner) => elements += runs / LANES as f64,
                    Op::Store(_) if is_in_row(inner, around) => words += runs,
                    Op::Store(_) => elements += runs,
                    _ if is_product() => {
                        let factors = runs * (1.0 + trips / self.ranges.trips(binding));
                        words += factors * inner.body().bindings.iter().filter(|store| is_posted(store)).count() as f64;
                    }
                    _ if inner.blocks.is_empty() => {}
                    _ => open.push((inner, if inner.is_loop() { inner } else { around }, runs * trips)),
                }
            }
        }
        Posts { time: POSTED_ELEMENT * elements + POSTED_WORD * words, words: 2.0 * elements + words }
    }

    /// The time of an inner loop that only multiplies shared matrices by private vectors, and so is register-blocked.
    fn as_products(
        &self,
        inner: &Binding,
        is_matrix: impl Fn(&Binding) -> bool,
        is_vector: impl Fn(&Binding) -> bool,
    ) -> Option<f64> {
        let (mut products, mut matrices) = (0.0, 0.0);
        for binding in inner.body().bindings {
            match binding.op {
                Op::Prim(Prim::Mul | Prim::Scale) => products += 1.0,
                Op::Load | Op::Store(Write::Add) if is_matrix(binding) => matrices += 1.0,
                Op::Load | Op::Store(Write::Add) if is_vector(binding) => {}
                Op::Prim(Prim::IntAdd | Prim::IntSub | Prim::IntMul | Prim::Plus) | Op::Check(_) => {}
                _ => return None,
            }
        }
        (products > 0.0 && products == matrices).then(|| self.ranges.trips(inner) * products * BLOCKED_PRODUCT)
    }

    /// A block of lanes stays in a loop until its last lane leaves.
    fn block_time(
        &self,
        binding: &Binding,
        varying: &VarSet,
        time: &impl Fn(&Binding) -> f64,
        product_time: &impl Fn(&Binding, &Binding) -> Option<f64>,
    ) -> f64 {
        let is_ragged = matches!(binding.op, Op::Parallel(_) | Op::For { .. })
            && binding.range().iter().any(|&bound| varying.contains(bound) && self.ranges.of(bound) == Interval::ALL);
        let inner = binding.blocks.iter().flat_map(|block| block.bindings);
        let body: f64 = inner
            .map(|inner| {
                product_time(binding, inner).unwrap_or_else(|| self.block_time(inner, varying, time, product_time))
            })
            .sum();
        time(binding) + self.ranges.trips(binding) * body * if is_ragged { LONGEST_OVER_MEAN } else { 1.0 }
    }
}
