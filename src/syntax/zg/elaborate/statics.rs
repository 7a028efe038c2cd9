//! What is known of variables while compiling, beyond the ints that the emitter folds.

use crate::term::{Atom, Prim, Var};
use hashbrown::HashMap;
use std::collections::BTreeMap;
use std::ops::Range;

/// The most operations that are looked through to compare two ints.
const MAX_EXPANSIONS: usize = 256;

#[derive(Default)]
pub struct Statics {
    /// Real arithmetic stays in the term, but `int(n / 2)` is static all the same.
    reals: HashMap<Var, Atom>,
    int_arithmetic: HashMap<Var, (Prim, [Atom; 2])>,
    /// The loops with static bounds, by their index.
    pub loops: HashMap<Var, Range<i64>>,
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

    /// `end - start`, if it is the same whatever the variables are: `3 * i..3 * (i + 1)` has a static length.
    pub fn distance(&self, start: Atom, end: Atom) -> Option<i128> {
        let (mut pending, mut constant) = (vec![(end, 1i128), (start, -1)], 0i128);
        let mut coefficients = BTreeMap::<Var, i128>::new();
        for _ in 0..MAX_EXPANSIONS {
            let Some((atom, factor)) = pending.pop() else {
                return coefficients.values().all(|&coefficient| coefficient == 0).then_some(constant);
            };
            let Some(var) = atom.var() else {
                constant = constant.checked_add(factor.checked_mul(atom.int()?.into())?)?;
                continue;
            };
            match self.int_arithmetic.get(&var) {
                Some(&(Prim::IntAdd, [a, b])) => pending.extend([(a, factor), (b, factor)]),
                Some(&(Prim::IntSub, [a, b])) => pending.extend([(a, factor), (b, factor.checked_neg()?)]),
                Some(&(Prim::IntMul, [Atom::Int(k), x] | [x, Atom::Int(k)])) => {
                    pending.push((x, factor.checked_mul(k.into())?));
                }
                _ => {
                    let coefficient = coefficients.entry(var).or_default();
                    *coefficient = coefficient.checked_add(factor)?;
                }
            }
        }
        None
    }
}
