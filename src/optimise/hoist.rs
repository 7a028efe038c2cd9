//! Takes out of a loop the heavy work that every trip repeats, where the simplifier cannot: work that fills arrays of
//! its own, and work that might not run.
//!
//! ```text
//! for i { t = [f(j) for j]; … }      ↦    t = [f(j) for j];  for i { … }
//! for i { if c(i) { r = g; … } }     ↦    r = if any(c(i) for i) { g };  for i { if c(i) { … } }
//! ```
//!
//! Precondition: what moves uses nothing that the loop binds or writes, and it writes only arrays of its own, which
//! the rest of the loop only reads, and only once they are complete. It runs before the loop if and only if some trip
//! would have run it, so it adds no failure and no NaN.
//!
//! Where that cannot be known ahead, work that cannot fail runs once on the chance that it is needed. If it is not, its
//! cotangent is 0, and a careful run takes 0 times a partial that is not finite as 0.

use crate::term::{
    Arena, Atom, Binding, Block, Comparison, Effects, Emitter, Function, Op, Prim, Ranges, Reduce, Scalar, Type, Var,
    Write, needed_for,
};
use hashbrown::HashSet;

/// The function with such work moved, unless it has none.
pub fn hoist<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let mut is_nested = false;
    function.walk(&mut |outer| is_nested |= outer.is_loop() && !is_nested && has_heavy_work(outer.body().bindings));
    let ranges = is_nested.then(|| Ranges::of_block(function))?;
    let mut changed = false;
    let hoisted = function.rewrite(arena, &mut |mut each, code| {
        if each.is_loop() && has_heavy_work(each.body().bindings) && !each.has_opaque() {
            let mut hoister = Hoister::new(arena, &ranges, each);
            hoister.hoist_from_body();
            hoister.hoist_from_arms();
            hoister.hoist_on_a_chance();
            let before = hoister.before.close(&[], &[]).bindings;
            changed |= !before.is_empty();
            code.extend(before);
            each = hoister.each;
        }
        code.push(each);
    });
    changed.then_some(hoisted)
}

fn has_heavy_work(bindings: &[Binding]) -> bool {
    let is_heavy = |each: &Binding| each.is_loop() || matches!(each.op, Op::Operation(_));
    bindings.iter().any(|each| is_heavy(each) || each.blocks.iter().any(|block| has_heavy_work(block.bindings)))
}

struct Hoister<'h, 'a> {
    arena: &'a Arena,
    ranges: &'h Ranges,
    /// The loop, with what is still in it.
    each: Binding<'a>,
    before: Emitter<'a>,
}

impl<'h, 'a> Hoister<'h, 'a> {
    fn new(arena: &'a Arena, ranges: &'h Ranges, each: Binding<'a>) -> Self {
        let mut before = Emitter::new(arena);
        before.origin = each.origin;
        Self { arena, ranges, each, before }
    }

    fn hoist_from_body(&mut self) {
        let body = self.each.body();
        let Some((moved, kept)) = self.split(body) else { return };
        let runs = match self.each.op {
            Op::While => self.each.condition(),
            _ => self.before.prim(Prim::IntCompare(Comparison::Lt), &self.each.range()),
        };
        self.emit_if(runs, &moved);
        self.each = self.each.with_blocks(self.arena, &[kept]);
    }

    fn hoist_from_arms(&mut self) {
        // A branch may gain bindings before it, so it is known by how many follow it.
        for after in (0..self.each.body().bindings.len()).rev() {
            for side in 0..2 {
                let body = self.each.body().bindings;
                let position = body.len() - 1 - after;
                if body[position].op == Op::If && self.each.op != Op::While {
                    self.hoist_from_arm(position, side);
                }
            }
        }
    }

    fn hoist_from_arm(&mut self, position: usize, side: usize) {
        let (arena, body) = (self.arena, self.each.body());
        let mut branch = body.bindings[position];
        let Some((moved, kept)) = self.split(branch.blocks[side]) else { return };
        let test = needed_for(branch.condition().var(), &body.bindings[..position]);
        let test = arena.block(&[body.counter()], &test, branch.args);
        if !self.can_run_ahead(test) || self.work(test.bindings) > self.work(&moved) / 2.0 {
            return;
        }
        // Two copies of real arithmetic may round differently, so the loop must be told what the first one decided.
        let mut rounds = false;
        test.walk(&mut |binding| rounds |= matches!(binding.op, Op::Prim(prim) if prim.is_flop()));
        let decisions = match self.each.static_trips() {
            _ if !rounds => None,
            Some(trips) if trips <= arena.tuning.most_decisions => {
                Some(self.before.alloc(Scalar::Bool, trips as usize, false))
            }
            _ => return,
        };
        let is_taken = self.any_trip_takes(test, side, decisions);
        self.emit_if(is_taken, &moved);

        let mut arms = branch.arms();
        arms[side] = kept;
        branch = branch.with_blocks(arena, &arms);
        let mut code = Vec::new();
        if let Some(table) = decisions {
            let mut emit = Emitter::new(arena);
            emit.origin = branch.origin;
            let trip = emit.position([&self.each]);
            branch.args = arena.slice(&[emit.load(table, trip)]);
            code.extend(emit.close(&[], &[]).bindings);
        }
        code.push(branch);
        let mut bindings = body.bindings.to_vec();
        bindings.splice(position..=position, code);
        self.each = self.each.with_blocks(arena, &[Block { bindings: arena.adopt(bindings), ..body }]);
    }

    fn hoist_on_a_chance(&mut self) {
        if self.each.static_trips().is_some() || self.each.op == Op::While {
            let body = self.without_safe_work(self.each.body());
            self.each = self.each.with_blocks(self.arena, &[body]);
        }
    }

    /// Takes from the arms of the block's branches, at any depth, the work that is sure to end and cannot fail.
    fn without_safe_work(&mut self, block: Block<'a>) -> Block<'a> {
        let is_safe = |binding: &Binding| match binding.op {
            Op::Check(_) | Op::While => false,
            _ => !binding.is_loop() || binding.static_trips().is_some(),
        };
        block.edit(self.arena, |binding, code| {
            code.push(binding.map_blocks(self.arena, |mut arm| {
                if binding.op != Op::If {
                    return arm;
                }
                if let Some((moved, kept)) = self.split(arm) {
                    let mut are_safe = true;
                    moved.iter().for_each(|binding| binding.walk(&mut |inner| are_safe &= is_safe(inner)));
                    if are_safe && self.is_small_risk(&moved) {
                        self.emit_if(Atom::Bool(true), &moved);
                        arm = kept;
                    }
                }
                self.without_safe_work(arm)
            }));
        })
    }

    /// Whether little is lost if no trip needs this work: it is no more than a few times the rest of the loop.
    fn is_small_risk(&self, moved: &[Binding]) -> bool {
        let rest = self.ranges.work(&self.each) - self.ranges.trips(&self.each) * self.work(moved);
        self.work(moved) <= self.arena.tuning.speculated_ratio * rest
    }

    /// Whether a test gives the same answers before the loop as in it: it needs only the index, and changes nothing.
    fn can_run_ahead(&self, test: Block<'a>) -> bool {
        let varying = self.varying();
        let is_steady = |var: &Var| !varying.contains(var);
        let is_pure =
            |binding: &Binding| !matches!(binding.op, Op::Alloc { .. }) && binding.effects().writes.is_empty();
        test.free_vars(self.arena).iter().all(is_steady) && test.bindings.iter().all(is_pure)
    }

    /// Emits a loop that runs the test of each trip, and keeps its answers in `decisions`.
    fn any_trip_takes(&mut self, test: Block<'a>, side: usize, decisions: Option<Var>) -> Atom {
        let (emit, [start, end]) = (&mut self.before, self.each.range());
        let index = emit.index(start, end);
        emit.open();
        let holds = emit.inline(test, &[index.into()])[0];
        if let Some(table) = decisions {
            let trip = emit.prim(Prim::IntSub, &[index.into(), start]);
            emit.store(Write::Init, table, trip, holds);
        }
        let takes = emit.prim(Prim::Select, &[holds, Atom::Int(1 - side as i64), Atom::Int(side as i64)]);
        let body = emit.close(&[index], &[takes]);
        let most = emit.parallel(start, end, body, &[Reduce::Max])[0];
        emit.prim(Prim::IntCompare(Comparison::Eq), &[most, Atom::Int(1)])
    }

    /// Emits bindings that run only under a condition. Otherwise nothing reads their results, which are zeros.
    fn emit_if(&mut self, condition: Atom, moved: &[Binding<'a>]) {
        if condition == Atom::Bool(true) {
            return moved.iter().for_each(|&binding| self.before.push(binding));
        }
        let arena = self.arena;
        let (allocs, code): (Vec<Binding>, Vec<Binding>) = moved.iter().partition(|b| matches!(b.op, Op::Alloc { .. }));
        allocs.into_iter().for_each(|alloc| self.before.push(Binding { op: Op::Alloc { zeroed: true }, ..alloc }));
        let outs: Vec<Var> = code.iter().flat_map(|binding| binding.outs).copied().collect();
        let zero = |&out: &Var| Atom::from_word(arena.type_of(out).element().expect("no map has been made yet"), 0);
        let (results, zeros): (Vec<Atom>, Vec<Atom>) = outs.iter().map(|out| (Atom::Var(*out), zero(out))).unzip();
        self.before.open();
        let results = self.before.inline(arena.block(&[], &code, &results), &[]);
        let arms = [self.before.close(&[], &results), arena.block(&[], &[], &zeros)];
        self.before.push(arena.binding(&outs, Op::If, &[condition], &arms, self.each.origin));
    }

    /// What the loop binds or writes.
    fn varying(&self) -> HashSet<Var> {
        let mut varying: HashSet<Var> = self.each.effects().writes.into_iter().collect();
        self.each.walk(&mut |b| varying.extend(b.outs.iter().chain(b.blocks.iter().flat_map(|block| block.params))));
        varying
    }

    /// The bindings of a block of the loop that can move, if they are worth it, and the block without them.
    fn split(&self, block: Block<'a>) -> Option<(Vec<Binding<'a>>, Block<'a>)> {
        let (arena, tuning) = (self.arena, &self.arena.tuning);
        if block.bindings.len() > tuning.hoisted_block || !has_heavy_work(block.bindings) {
            return None;
        }
        let moves = self.invariants(block.bindings);
        let chosen = |wanted: bool| -> Vec<Binding> {
            block.bindings.iter().zip(&moves).filter(|pair| *pair.1 == wanted).map(|pair| *pair.0).collect()
        };
        let moved = chosen(true);
        let pays = has_heavy_work(&moved) && self.work(&moved) >= tuning.hoisted_work;
        pays.then(|| (moved, Block { bindings: arena.adopt(chosen(false)), ..block }))
    }

    /// Assumes that every binding can move, and strikes out those that cannot until the rest agree.
    fn invariants(&self, bindings: &[Binding<'a>]) -> Vec<bool> {
        let uses: Vec<_> = bindings.iter().map(|binding| (binding.free_vars(), binding.effects())).collect();
        let mut varying = self.varying();
        bindings.iter().flat_map(|binding| binding.outs).for_each(|out| _ = varying.remove(out));
        let is_own = |array: &Var| bindings.iter().any(|binding| binding.outs.contains(array));
        let mut moves = vec![true; bindings.len()];
        loop {
            let (known, mut is_being_read) = (varying.len(), HashSet::<Var>::new());
            for ((binding, (free, Effects { reads, writes })), moves) in bindings.iter().zip(&uses).zip(&mut moves) {
                *moves = !free.iter().chain(binding.outs).any(|var| varying.contains(var))
                    && !binding.outs.iter().any(|&out| matches!(self.arena.type_of(out), Type::Stack(_)))
                    && writes.iter().all(|array| is_own(array) && !is_being_read.contains(array));
                if !*moves {
                    varying.extend(binding.outs.iter().chain(writes));
                    is_being_read.extend(reads);
                }
            }
            if varying.len() == known {
                return moves;
            }
        }
    }

    fn work(&self, bindings: &[Binding]) -> f64 {
        bindings.iter().map(|binding| self.ranges.work(binding)).sum()
    }
}
