//! What is known of variables while compiling, beyond the ints that the emitter folds.
//!
//! Loops on static ints are folded here and not by the term's evaluator, which keeps a place for every variable of the
//! arena: each loop would take time in the size of all the program before it.

use crate::term::{Affine, Atom, Block, Op, Prim, Scalar, Var};
use hashbrown::HashMap;
use std::ops::Range;

/// The most operations that are looked through to compare two ints.
const MAX_EXPANSIONS: usize = 256;
/// The longest loop on static ints that runs while compiling.
const MAX_STATIC_TRIPS: usize = 1 << 16;
/// The most operations that all such loops run together.
const MAX_STATIC_WORK: usize = 1 << 22;

#[derive(Default)]
pub struct Statics {
    /// Real arithmetic stays in the term, but `int(n / 2)` is static all the same.
    reals: HashMap<Var, Atom>,
    int_arithmetic: HashMap<Var, (Prim, [Atom; 2])>,
    /// The loops with static bounds, by their index.
    pub loops: HashMap<Var, Range<i64>>,
    /// The elements of the arrays that are literals of static ints, and never change.
    pub tables: HashMap<Var, Vec<Atom>>,
    work: usize,
}

impl Statics {
    /// The constant that an atom is known to be, or else the atom.
    pub fn value(&self, atom: Atom) -> Atom {
        atom.var().and_then(|var| self.reals.get(&var)).copied().unwrap_or(atom)
    }

    pub fn fold(&self, prim: Prim, args: &[Atom]) -> Option<Atom> {
        let mut known = [Atom::ZERO; 3];
        known.iter_mut().zip(args).for_each(|(known, &arg)| *known = self.value(arg));
        prim.fold(&known[..args.len()]).filter(|atom| atom.var().is_none())
    }

    pub fn note_value(&mut self, atom: Atom, value: Atom) {
        if let (Atom::Var(var), Atom::Real(_)) = (atom, value) {
            self.reals.insert(var, value);
        }
    }

    pub fn note_int(&mut self, out: Atom, prim: Prim, args: [Atom; 2]) {
        if let Some(var) = out.var().filter(|_| !args.contains(&out)) {
            self.int_arithmetic.insert(var, (prim, args));
        }
    }

    pub fn look_up(&self, table: Var, index: Atom) -> Option<Atom> {
        self.tables.get(&table)?.get(usize::try_from(index.int()?).ok()?).copied()
    }

    /// The results of a binding that needs nothing but static ints, passes its checks, and ends soon.
    pub fn run(&mut self, op: Op, args: &[Atom], blocks: &[Block]) -> Option<Vec<Atom>> {
        self.run_in(&mut HashMap::new(), op, args, blocks)
    }

    fn run_in(&mut self, known: &mut HashMap<Var, Atom>, op: Op, args: &[Atom], blocks: &[Block]) -> Option<Vec<Atom>> {
        if op == Op::Load {
            return Some(vec![self.look_up(args[0].var()?, constants(known, &args[1..])?[0])?]);
        }
        let args = constants(known, args)?;
        let indices = || {
            let (start, end) = (args[0].int()?, args[1].int()?);
            (end.saturating_sub(start) <= MAX_STATIC_TRIPS as i64).then(|| (start..end).map(Atom::Int))
        };
        match op {
            Op::Prim(prim) => constants(known, &[prim.fold(&args)?]),
            Op::Check(check) => check.holds(args[0].word()?, args[1].word()?).then(Vec::new),
            Op::Call(_) => self.run_block(known, &blocks[0], &[]),
            Op::If => self.run_block(known, &blocks[usize::from(args[0] == Atom::Bool(false))], &[]),
            Op::For { .. } => indices()?.try_fold(args[2..].to_vec(), |state, index| {
                self.run_block(known, &blocks[0], &[vec![index], state].concat())
            }),
            Op::While => {
                let mut state = args;
                for trip in (0..MAX_STATIC_TRIPS as i64).map(Atom::Int) {
                    if std::mem::replace(&mut state[0], trip) == Atom::Bool(false) {
                        return Some(state);
                    }
                    state = self.run_block(known, &blocks[0], &state)?;
                }
                None
            }
            // With no iteration to run, nothing would show that its results are ints.
            Op::Parallel(parallel) => {
                let mut indices = indices()?;
                let first = self.run_block(known, &blocks[0], &[indices.next()?])?;
                indices.try_fold(first, |totals, index| {
                    let terms = self.run_block(known, &blocks[0], &[index])?;
                    let steps = parallel.reductions.iter().zip(totals.into_iter().zip(terms));
                    steps.map(|(reduce, (total, term))| reduce.monoid(Scalar::Int).0.fold(&[total, term])).collect()
                })
            }
            _ => None,
        }
    }

    fn run_block(&mut self, known: &mut HashMap<Var, Atom>, block: &Block, args: &[Atom]) -> Option<Vec<Atom>> {
        self.work = Some(self.work + 1 + block.bindings.len()).filter(|&work| work <= MAX_STATIC_WORK)?;
        known.extend(block.params.iter().copied().zip(args.iter().copied()));
        for binding in block.bindings {
            let results = self.run_in(known, binding.op, binding.args, binding.blocks)?;
            known.extend(binding.outs.iter().copied().zip(results));
        }
        constants(known, block.results)
    }

    /// `end - start`, if it is the same whatever the variables are: `3 * i..3 * (i + 1)` has a static length.
    pub fn distance(&self, start: Atom, end: Atom) -> Option<i128> {
        let affine = |atom| Affine::of(atom, MAX_EXPANSIONS, |var| self.int_arithmetic.get(&var).copied());
        let (start, end) = (affine(start), affine(end));
        (start.terms == end.terms).then(|| i128::from(end.constant) - i128::from(start.constant))
    }
}

/// The atoms' values, if all are known and none is a real.
fn constants(known: &HashMap<Var, Atom>, atoms: &[Atom]) -> Option<Vec<Atom>> {
    let value = |&atom: &Atom| atom.var().map_or(Some(atom), |var| known.get(&var).copied());
    atoms.iter().map(|atom| value(atom).filter(|value| !matches!(value, Atom::Real(_)))).collect()
}
