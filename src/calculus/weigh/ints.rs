//! The ints and bools of a term, as far as they follow from its sizes and its loops' indices.

use crate::calculus::deeper;
use crate::term::{Affine, Arena, Atom, Binding, Block, Comparison, Function, Op, Prim, Var, VarSet};
use hashbrown::HashMap;
use std::ops::Range;

/// What is taken for granted of the reals. `logsumexp`, for one, takes another way if its terms are infinite.
#[derive(Clone, Copy, PartialEq)]
pub enum Reals {
    Any,
    Finite,
}

pub(super) struct Ints<'a> {
    arena: &'a Arena,
    /// Those that some condition or range is computed from.
    steering: VarSet,
    /// In the indices of the loops for all of whose trips one walk stands.
    values: HashMap<Var, Affine>,
    ranges: HashMap<Var, Range<i64>>,
    reals: Reals,
}

impl<'a> Ints<'a> {
    pub fn new(arena: &'a Arena, function: Function, reals: Reals) -> Self {
        let mut steering = VarSet::default();
        note_steering(function, &mut steering);
        Self { arena, steering, values: HashMap::new(), ranges: HashMap::new(), reals }
    }

    /// Whether these trips of a loop are sure to run the same bindings as often.
    pub fn are_alike(&mut self, body: Block, trips: Range<i64>) -> bool {
        self.vary(body.counter(), trips);
        !self.steering.contains(body.counter()) || self.is_settled(body)
    }

    /// Whether every condition and range that a block comes to is a constant.
    fn is_settled(&mut self, block: Block) -> bool {
        self.evaluate(block);
        block.bindings.iter().all(|binding| match binding.op {
            Op::If | Op::Call(_) => self.arm(binding).is_some_and(|(_, arm)| deeper(|| self.is_settled(arm))),
            Op::For { .. } | Op::Parallel(_) => self.range(binding).is_some_and(|range| {
                self.vary(binding.counter(), range.clone());
                range.is_empty() || deeper(|| self.is_settled(binding.body()))
            }),
            _ => true,
        })
    }

    /// That of a counted loop.
    pub fn range(&self, each: &Binding) -> Option<Range<i64>> {
        Some(self.constant(each.start())?..self.constant(each.end())?)
    }

    pub fn fix(&mut self, index: Var, value: i64) {
        self.values.insert(index, value.into());
    }

    pub fn vary(&mut self, index: Var, range: Range<i64>) {
        self.values.insert(index, index.into());
        self.ranges.insert(index, range);
    }

    pub fn affine(&self, atom: Atom) -> Option<Affine> {
        match atom {
            Atom::Var(var) => self.values.get(&var).cloned(),
            Atom::Real(_) => None,
            _ => atom.word().map(|word| (word as i64).into()),
        }
    }

    pub fn constant(&self, atom: Atom) -> Option<i64> {
        self.affine(atom)?.as_constant()
    }

    /// From its least value to past its greatest.
    pub fn hull(&self, atom: Atom) -> Option<Range<i64>> {
        self.hull_of(self.affine(atom)?)
    }

    fn hull_of(&self, Affine { constant, terms }: Affine) -> Option<Range<i64>> {
        terms.iter().try_fold(constant..constant.checked_add(1)?, |hull, (index, coefficient)| {
            let range = &self.ranges[index];
            let [a, b] = [range.start.checked_mul(*coefficient)?, (range.end - 1).checked_mul(*coefficient)?];
            Some(hull.start.checked_add(a.min(b))?..hull.end.checked_add(a.max(b))?)
        })
    }

    /// The block that a call or a branch runs, and its position.
    pub fn arm<'b>(&self, binding: &Binding<'b>) -> Option<(usize, Block<'b>)> {
        let arm = if binding.op == Op::If { usize::from(self.constant(binding.condition())? == 0) } else { 0 };
        Some((arm, binding.blocks[arm]))
    }

    /// Works out those that a block binds itself.
    pub fn evaluate(&mut self, block: Block) {
        for binding in block.bindings {
            if binding.outs.iter().all(|&out| self.arena.type_of(out).is_real()) {
                continue;
            }
            let mut values = match binding.op {
                Op::Prim(prim) => vec![self.prim(prim, binding.args)],
                Op::If | Op::Call(_) => self.arm(binding).map_or(Vec::new(), |(_, arm)| self.results(arm)),
                _ => Vec::new(),
            };
            values.resize(binding.outs.len(), None);
            for (&out, value) in binding.outs.iter().zip(values) {
                match value {
                    Some(value) => self.values.insert(out, value),
                    None => self.values.remove(&out),
                };
            }
        }
    }

    fn results(&mut self, block: Block) -> Vec<Option<Affine>> {
        deeper(|| self.evaluate(block));
        block.results.iter().map(|&result| self.affine(result)).collect()
    }

    fn prim(&self, prim: Prim, args: &[Atom]) -> Option<Affine> {
        if let Some(words) = args.iter().map(|&arg| self.constant(arg)).collect::<Option<Vec<i64>>>() {
            return Some(
                (prim.apply(std::array::from_fn(|k| words.get(k).map_or(0, |&word| word as u64))) as i64).into(),
            );
        }
        let &[left, right] = args else { return None };
        match prim {
            Prim::Compare(comparison) | Prim::IntCompare(comparison) => {
                self.compare(comparison, left, right).map(|holds| i64::from(holds).into())
            }
            _ => Affine::image(prim, self.affine(left)?, self.affine(right)?),
        }
    }

    /// The outcome, if it is the same for all the values that the operands may have.
    fn compare(&self, comparison: Comparison, a: Atom, b: Atom) -> Option<bool> {
        if let (Atom::Var(_), Atom::Real(bound)) = (a, b) {
            return (self.reals == Reals::Finite && bound.is_infinite()).then(|| comparison.holds(0.0, bound));
        }
        let difference = self.hull_of(self.affine(a)?.plus(&self.affine(b)?, -1)?)?;
        let nearest_zero = 0.clamp(difference.start, difference.end - 1);
        let outcomes = [difference.start, nearest_zero, difference.end - 1].map(|value| comparison.holds(value, 0));
        (outcomes == [outcomes[0]; 3]).then_some(outcomes[0])
    }
}

/// Goes backwards, so that it meets each use before the definition.
fn note_steering(block: Block, steering: &mut VarSet) {
    for binding in block.bindings.iter().rev() {
        let is_needed = binding.outs.iter().any(|&out| steering.contains(out));
        let operands = match binding.op {
            Op::Prim(_) if is_needed => binding.args,
            Op::If => binding.args,
            Op::For { .. } | Op::Parallel(_) => &binding.range(),
            _ => &[],
        };
        operands.iter().for_each(|&operand| steering.insert(operand));
        for &inner in binding.blocks {
            inner.results.iter().filter(|_| is_needed).for_each(|&result| steering.insert(result));
            deeper(|| note_steering(inner, steering));
        }
    }
}
