//! One pass that folds, numbers values, hoists invariants, and peels and unrolls loops.
//!
//! It copies the term into a stack of open blocks. A pure binding goes into the outermost one where its operands are
//! known, unless an equal binding is in scope already.

use super::Stage;
use super::peel::interior;
use crate::ad::expand_partial;
use crate::term::{
    Arena, Atom, Binding, Block, Function, Indexing, Op, Origin, Parallel, Prim, Ranges, Type, Var, VarMap,
};
use crate::tuning::Rewrite;
use hashbrown::{DefaultHashBuilder, HashMap, HashTable};
use smallvec::SmallVec;
use std::hash::BuildHasher;

pub fn simplify<'a>(arena: &'a Arena, function: Function<'a>, stage: Stage) -> Function<'a> {
    run(arena, function, stage, false)
}

/// Likewise before F, but every loop of two trips or more keeps its range, for the rewrites that look at nests.
pub fn simplify_within_loops<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    run(arena, function, Stage::BeforeForward, true)
}

fn run<'a>(arena: &'a Arena, function: Function<'a>, stage: Stage, keeps_loops: bool) -> Function<'a> {
    let mut simplifier = Simplifier {
        arena,
        stage,
        keeps_loops,
        origin: Origin::default(),
        levels: vec![Level::new(Runs::Maybe)],
        copies: VarMap::default(),
        facts: VarMap::default(),
        prims: HashTable::new(),
        hasher: DefaultHashBuilder::default(),
        known: HashMap::new(),
        ranges: Ranges::default(),
        old_ranges: Ranges::of_block(function),
        versions: HashMap::new(),
    };
    let results = simplifier.splice(function);
    let bindings = arena.adopt(std::mem::take(&mut simplifier.levels[0].bindings));
    Block { bindings, results: arena.slice(&results), ..function }
}

/// How often a block runs, each time that the one around it does.
#[derive(Clone, Copy, PartialEq)]
enum Runs {
    Maybe,
    AtLeastOnce,
    AnyNumber,
}

type Key<'a> = (Op<'a>, [Atom; 3]);

/// An open block of the new term.
struct Level<'a> {
    runs: Runs,
    bindings: Vec<Binding<'a>>,
    /// The values that go out of scope with it.
    keys: Vec<Key<'a>>,
}

impl Level<'_> {
    fn new(runs: Runs) -> Self {
        Self { runs, bindings: Vec::new(), keys: Vec::new() }
    }
}

/// What is known of a new variable. A free one is at level 0.
#[derive(Clone, Copy, Default)]
struct Fact<'a> {
    level: usize,
    definition: Option<(Prim, &'a [Atom])>,
}

pub(super) struct Simplifier<'a> {
    pub arena: &'a Arena,
    pub stage: Stage,
    keeps_loops: bool,
    pub origin: Origin,
    levels: Vec<Level<'a>>,
    /// What each old variable has become.
    copies: VarMap<Atom>,
    facts: VarMap<Fact<'a>>,
    /// The primitives in scope, with their hashes; `facts` has their operands. There can be millions.
    prims: HashTable<(Var, u32)>,
    hasher: DefaultHashBuilder,
    /// The loads and checks in scope.
    known: HashMap<Key<'a>, Atom>,
    pub ranges: Ranges,
    old_ranges: Ranges,
    /// A token for the present contents of each array that has been written, at the level where they last changed.
    /// It is one more operand of a load, which keeps the load from moving or merging across a write.
    versions: HashMap<Var, Atom>,
}

/// Fills the 64 bits that a hash table looks at.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<'a> Simplifier<'a> {
    fn fact(&self, atom: Atom) -> Fact<'a> {
        self.facts.get(atom).unwrap_or_default()
    }

    pub fn definition(&self, atom: Atom) -> Option<(Prim, &'a [Atom])> {
        self.fact(atom).definition
    }

    pub fn level(&self, atom: Atom) -> usize {
        self.fact(atom).level
    }

    fn copy_of(&self, atom: Atom) -> Atom {
        self.copies.get(atom).unwrap_or(atom)
    }

    fn copies_of(&self, atoms: &[Atom]) -> Vec<Atom> {
        atoms.iter().map(|&atom| self.copy_of(atom)).collect()
    }

    fn assign(&mut self, old: &[Var], new: &[Atom]) {
        self.copies.extend(old.iter().copied().zip(new.iter().copied()));
    }

    fn fresh(&mut self, ty: Type, level: usize) -> Var {
        let var = self.arena.var(ty);
        self.facts.insert(var, Fact { level, definition: None });
        var
    }

    /// Fresh copies of old binders.
    fn refresh(&mut self, old: &[Var], level: usize) -> Vec<Var> {
        let refresh = |&old: &Var| {
            let new = self.fresh(self.arena.type_of(old), level);
            self.arena.pass_on_name(old, new);
            self.assign(&[old], &[new.into()]);
            new
        };
        old.iter().map(refresh).collect()
    }

    fn innermost(&self) -> usize {
        self.levels.len() - 1
    }

    /// Copies a block's bindings into the innermost open block, and gives its results.
    fn splice(&mut self, block: Block<'a>) -> Vec<Atom> {
        block.bindings.iter().for_each(|binding| self.binding(binding));
        self.copies_of(block.results)
    }

    /// Copies a block of `owner` as a block. `range` is that of its first parameter.
    fn nested(&mut self, owner: &Binding, block: Block<'a>, runs: Runs, range: Option<[Atom; 2]>) -> Block<'a> {
        self.levels.push(Level::new(runs));
        // A trip sees what the trips before it wrote, and an arm does not see what the other did.
        self.note_writes(owner);
        let params = self.refresh(block.params, self.innermost());
        if let Some([start, end]) = range {
            self.ranges.note_index(params[0], start, end);
        }
        let results = self.splice(block);
        let level = self.levels.pop().expect("it was just opened");
        level.keys.iter().for_each(|key| _ = self.known.remove(key));
        for binding in &level.bindings {
            if let Op::Prim(prim) = binding.op {
                let entry = self.prims.find_entry(spread(self.hash(prim, binding.args)), |own| own.0 == binding.out());
                entry.into_iter().for_each(|entry| _ = entry.remove());
            }
        }
        self.arena.block(&params, &level.bindings, &results)
    }

    /// The outermost level that work on these operands can move to. It moves only to leave a loop.
    fn home(&self, operands: impl IntoIterator<Item = Atom>, may_speculate: bool) -> usize {
        if !self.arena.tuning.rewrites {
            return self.innermost();
        }
        let floor = operands.into_iter().map(|atom| self.level(atom)).max().unwrap_or(0);
        let mut home = self.innermost();
        for level in (floor..self.innermost()).rev() {
            match self.levels[level + 1].runs {
                Runs::AtLeastOnce => home = level,
                Runs::AnyNumber if may_speculate => home = level,
                Runs::Maybe if may_speculate => {}
                _ => break,
            }
        }
        home
    }

    /// Emits a pure binding as far out as it can go, and gives that level. `also` is one more thing that it needs.
    fn hoist(&mut self, op: Op<'a>, args: &[Atom], also: Atom, out: Option<Type>) -> (Binding<'a>, usize) {
        let may_speculate = out.is_some_and(|ty| ty != Type::REAL || op == Op::Load || self.stage == Stage::Final);
        let home = self.home(args.iter().copied().chain([also]), may_speculate);
        let out = out.map(|ty| self.fresh(ty, home));
        let binding = self.arena.binding(out.as_slice(), op, args, &[], self.origin);
        self.levels[home].bindings.push(binding);
        (binding, home)
    }

    /// A load, or a check, which has no output and gives a dummy.
    fn number(&mut self, op: Op<'a>, args: &[Atom], out: Option<Type>) -> Atom {
        let &[subject, operand] = args else { unreachable!("a load or a check has two operands") };
        let key = (op, [subject, operand, self.version(subject)]);
        self.known.get(&key).copied().unwrap_or_else(|| {
            let (binding, home) = self.hoist(op, args, key.1[2], out);
            self.levels[home].keys.extend((home > 0).then_some(key));
            *self.known.entry(key).or_insert(binding.outs.first().map_or(Atom::ZERO, |&out| out.into()))
        })
    }

    fn hash(&self, prim: Prim, args: &[Atom]) -> u32 {
        self.hasher.hash_one((prim, args)) as u32
    }

    pub fn prim(&mut self, prim: Prim, args: &[Atom]) -> Atom {
        if let Some(simpler) = prim.fold(args).or_else(|| self.rewrite(prim, args)) {
            return simpler;
        }
        let hash = self.hash(prim, args);
        let is_same = |&(var, own): &(Var, u32)| own == hash && self.definition(var.into()) == Some((prim, args));
        if let Some(&(known, _)) = self.prims.find(spread(hash), is_same) {
            return known.into();
        }
        let ty = prim.result_type(self.arena, args);
        let (binding, level) = self.hoist(Op::Prim(prim), args, Atom::ZERO, Some(ty));
        let out = binding.out();
        self.facts.insert(out, Fact { level, definition: Some((prim, binding.args)) });
        self.ranges.note_prim(out, prim, args);
        self.prims.insert_unique(spread(hash), (out, hash), |&(_, hash)| spread(hash));
        out.into()
    }

    fn version(&self, array: Atom) -> Atom {
        array.var().and_then(|array| self.versions.get(&array)).copied().unwrap_or(Atom::ZERO)
    }

    /// Gives a new version to each array that an old binding writes.
    fn note_writes(&mut self, binding: &Binding) {
        for array in binding.effects().writes {
            let version = self.fresh(Type::INT, self.innermost());
            self.versions.extend(self.copy_of(array.into()).var().map(|array| (array, version.into())));
        }
    }

    fn emit(&mut self, binding: &Binding<'a>, args: &[Atom], blocks: &[Block<'a>], level: usize) -> Vec<Atom> {
        self.note_writes(binding);
        let outs = self.refresh(binding.outs, level);
        self.levels[level].bindings.push(self.arena.binding(&outs, binding.op, args, blocks, binding.origin));
        outs.into_iter().map(Atom::Var).collect()
    }

    fn binding(&mut self, binding: &Binding<'a>) {
        self.origin = binding.origin;
        let args: SmallVec<[Atom; 3]> = binding.args.iter().map(|&arg| self.copy_of(arg)).collect();
        let outs = match binding.op {
            Op::Prim(prim) => {
                let out = self.prim(prim, &args);
                return self.assign(binding.outs, &[out]);
            }
            Op::Partial(prim, orders) => {
                let expansion = expand_partial(self.arena, prim, orders, binding.origin);
                self.assign(expansion.params, &args);
                self.splice(expansion)
            }
            Op::Check(check) if matches!(args[..], [a, b] if self.ranges.proves(check, a, b)) => return,
            Op::Check(_) => vec![self.number(binding.op, &args, None)],
            Op::Load => vec![self.number(Op::Load, &args, Some(self.arena.type_of(binding.out())))],
            Op::Alloc { .. } | Op::Stack | Op::Store(_) | Op::Push | Op::Pop | Op::Operation(_) => {
                self.emit(binding, &args, &[], self.innermost())
            }
            Op::Call(_) if !self.is_subroutine(binding) => self.splice(binding.body()),
            Op::Call(_) => {
                self.arena.fired(Rewrite::Subroutine);
                // As a block that is sure to run, it would have its loops hoisted out of it.
                let body = self.nested(binding, binding.body(), Runs::Maybe, None);
                self.emit(binding, &[], &[body], self.innermost())
            }
            Op::Opaque if self.stage == Stage::Final => return,
            Op::Opaque => {
                let sides = binding.arms().map(|side| self.nested(binding, side, Runs::Maybe, None));
                self.emit(binding, &args, &sides, self.innermost())
            }
            Op::If => self.branch(binding, self.copy_of(binding.condition())),
            Op::For { .. } | Op::While | Op::Parallel(_) => self.repeat(binding, &args),
            Op::Map(_) | Op::Apply => unreachable!("maps are applied before a term is simplified"),
        };
        self.assign(binding.outs, &outs);
    }

    /// A call outside every loop keeps its identity until it has been differentiated if it has loops in it: it can
    /// then pull back early.
    fn is_subroutine(&self, call: &Binding) -> bool {
        let has_loop = || call.body().bindings.iter().any(|inner| !inner.blocks.is_empty() && inner.op != Op::If);
        self.stage == Stage::BeforeForward
            && self.innermost() == 0
            && has_loop()
            && self.old_ranges.work(call) > self.arena.tuning.subroutine_work
    }

    fn branch(&mut self, binding: &Binding<'a>, condition: Atom) -> Vec<Atom> {
        if let Atom::Bool(taken) = condition {
            return self.splice(binding.blocks[usize::from(!taken)]);
        }
        // Arms that only juggle ints and bools become selections. Arithmetic that is not taken must not count.
        let juggles = |inner: &Binding| matches!(inner.op, Op::Prim(prim) if !prim.is_flop() && prim.cost() == 1.0);
        let is_slight =
            |arm: &Block| arm.bindings.len() <= self.arena.tuning.selected_bindings && arm.bindings.iter().all(juggles);
        if self.arena.tuning.rewrites && binding.blocks.iter().all(is_slight) {
            self.arena.fired(Rewrite::SelectArms);
            let [yes, no] = binding.arms().map(|arm| self.splice(arm));
            return yes.into_iter().zip(no).map(|(yes, no)| self.prim(Prim::Select, &[condition, yes, no])).collect();
        }
        // Each arm knows the condition.
        let tested = binding.condition().var().filter(|_| self.arena.tuning.rewrites);
        let arms = [0, 1].map(|arm| {
            self.assign(tested.as_slice(), &[Atom::Bool(arm == 0)]);
            self.nested(binding, binding.arms()[arm], Runs::Maybe, None)
        });
        self.assign(tested.as_slice(), &[condition]);
        let outs = self.emit(binding, &[condition], &arms, self.innermost());
        let agreed = |k: usize| if arms[0].results[k] == arms[1].results[k] { arms[0].results[k] } else { outs[k] };
        (0..outs.len()).map(agreed).collect()
    }

    fn repeat(&mut self, binding: &Binding<'a>, args: &[Atom]) -> Vec<Atom> {
        if !self.arena.tuning.rewrites || self.keeps_loops {
            return self.whole_loop(binding, args, self.keeps_loops.into());
        }
        if let &[Atom::Int(start), Atom::Int(end), ref inits @ ..] = args
            && let Some(interior) = interior(&self.arena.tuning, binding, start..end, |atom| self.copy_of(atom).int())
            && !binding.uses_stack(self.arena)
        {
            self.arena.fired(Rewrite::Peel);
            return self.peel(binding, [start, interior.start, interior.end, end], inits);
        }
        // Lanes could only gather at indices that divide, and one block of them is little to gain.
        let divides = |inner: &Binding| matches!(inner.op, Op::Prim(Prim::IntDiv | Prim::IntMod));
        let (body, tuning) = (binding.body().bindings, &self.arena.tuning);
        let is_dividing = body.iter().any(divides) && !body.iter().any(Binding::is_loop);
        let affordable = (tuning.unrolled_dividing_size / binding.size() as f64) as i64;
        let more = if is_dividing { tuning.unrolled_dividing_trips.min(affordable) } else { 0 };
        self.whole_loop(binding, args, tuning.unrolled_trips.max(more))
    }

    /// Copies a loop, or its trips if it is small and has at most `unrolled` of them.
    fn whole_loop(&mut self, binding: &Binding<'a>, args: &[Atom], unrolled: i64) -> Vec<Atom> {
        let copied = Binding { args, ..*binding };
        let range = copied.is_counted().then(|| copied.range());
        if let Some([Atom::Int(start), Atom::Int(end)]) = range
            && self.should_unroll(binding, end.saturating_sub(start), unrolled)
        {
            self.arena.fired(Rewrite::Unroll);
            return self.unroll(binding, start..end, copied.carried().inits);
        }
        let runs = range.is_some_and(|[start, end]| self.ranges.of(start).high < self.ranges.of(end).low);
        let runs = if runs { Runs::AtLeastOnce } else { Runs::AnyNumber };
        let body = self.nested(binding, binding.body(), runs, range.or(Some([Atom::Int(0), Atom::Int(i64::MAX / 2)])));
        let copy = self.arena.binding(&[], binding.op, args, &[body], binding.origin);
        let home = self.home_of_loop(&copy);
        if home < self.innermost() {
            self.arena.fired(Rewrite::HoistLoop);
        }
        self.emit(binding, args, &[body], home)
    }

    fn home_of_loop(&self, copy: &Binding) -> usize {
        if self.innermost() == 0 {
            return 0;
        }
        let effects = copy.effects();
        let versions = effects.reads.iter().map(|&array| self.version(array.into()));
        let operands = copy.free_vars().into_iter().map(Atom::Var).chain(versions);
        if effects.writes.is_empty() && !copy.has_opaque() { self.home(operands, false) } else { self.innermost() }
    }

    fn should_unroll(&self, binding: &Binding, trips: i64, most: i64) -> bool {
        let tuning = &self.arena.tuning;
        let weight = |inner: &Binding| if inner.op == Op::If { tuning.unrolled_branch } else { 1.0 };
        let size = || binding.body().bindings.iter().map(|inner| self.old_ranges.total(inner, &weight)).sum::<f64>();
        let pays = || trips as f64 * size() <= tuning.unrolled_size && !self.fills_row(binding, trips);
        trips <= 0 || (trips <= most && (trips == 1 || pays()) && !binding.uses_stack(self.arena))
    }

    /// Whether an inner loop writes a row of a large array, and stands in the way of no array's becoming scalars. It may
    /// then run in lanes, where unrolled it would leave the loop around it to gather and scatter.
    fn fills_row(&self, each: &Binding, trips: i64) -> bool {
        let is_map = matches!(each.op, Op::Parallel(_)) && each.outs.is_empty();
        if !is_map || trips < self.arena.tuning.shortest_row || self.innermost() == 0 {
            return false;
        }
        let (effects, indexing) = (each.effects(), Indexing::of(each));
        let is_large = |&array: &Var| self.arena.type_of(array).size() > self.arena.tuning.promoted_length;
        let stays_in_memory = |array: &Var| is_large(array) || self.level(self.copy_of((*array).into())) == 0;
        let is_along_row =
            |store: &Binding| matches!(store.op, Op::Store(_)) && indexing.form(store.index()).stride == 1;
        each.body().bindings.iter().any(is_along_row)
            && effects.writes.iter().all(is_large)
            && effects.reads.iter().all(stays_in_memory)
    }

    /// The primitive and the unit of each of a parallel loop's reductions.
    fn monoids(&self, binding: &Binding) -> Vec<(Prim, Atom)> {
        let Op::Parallel(parallel) = binding.op else { return Vec::new() };
        let scalars = binding.outs.iter().filter_map(|&out| self.arena.type_of(out).element());
        parallel.reductions.iter().zip(scalars).map(|(reduce, scalar)| reduce.monoid(scalar)).collect()
    }

    /// Copies a loop once for each stretch of its range, and gives the outputs of them all together.
    fn peel(&mut self, binding: &Binding<'a>, bounds: [i64; 4], inits: &[Atom]) -> Vec<Atom> {
        let mut stretches: Vec<&[i64]> = bounds.windows(2).filter(|ends| ends[0] < ends[1]).collect();
        if binding.op == (Op::For { reversed: true }) {
            stretches.reverse();
        }
        let (monoids, mut state) = (self.monoids(binding), inits.to_vec());
        for (count, ends) in stretches.into_iter().enumerate() {
            let (op, carried) = match binding.op {
                Op::Parallel(old) => (Op::Parallel(Parallel { family: self.arena.family(), ..old }), &[][..]),
                op => (op, &state[..]),
            };
            let args = [&[Atom::Int(ends[0]), Atom::Int(ends[1])], carried].concat();
            let results = self.whole_loop(&Binding { op, ..*binding }, &args, self.arena.tuning.unrolled_trips);
            self.origin = binding.origin;
            state = if count == 0 { results } else { self.advance(&monoids, &state, results) };
        }
        state
    }

    /// A loop's outputs so far, after more trips have given `results`.
    fn advance(&mut self, monoids: &[(Prim, Atom)], state: &[Atom], results: Vec<Atom>) -> Vec<Atom> {
        if monoids.is_empty() {
            return results;
        }
        (0..state.len()).map(|k| self.prim(monoids[k].0, &[state[k], results[k]])).collect()
    }

    fn unroll(&mut self, binding: &Binding<'a>, range: std::ops::Range<i64>, inits: &[Atom]) -> Vec<Atom> {
        let body = binding.body();
        let mut indices: Vec<i64> = range.collect();
        if binding.op == (Op::For { reversed: true }) {
            indices.reverse();
        }
        let monoids = self.monoids(binding);
        let mut state: Vec<Atom> = inits.iter().copied().chain(monoids.iter().map(|&(_, unit)| unit)).collect();
        for (trip, index) in indices.into_iter().enumerate() {
            self.assign(body.params, &[&[Atom::Int(index)], &state[..]].concat());
            let results = self.splice(body);
            self.origin = binding.origin;
            state = if trip == 0 { results } else { self.advance(&monoids, &state, results) };
        }
        state
    }
}
