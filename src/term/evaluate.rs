//! The meaning of a primal term, as plainly as it can be written: the oracle for the engine.

use super::{Arena, Atom, Binding, Block, Function, Op, Scalar, Var, Write};
use crate::error::Diagnostic;

/// Runs a closed primal term with no [`Op::Partial`]. Each input and result is its scalars, as machine words.
pub fn evaluate(arena: &Arena, function: Function, inputs: &[Vec<u64>]) -> Result<Vec<Vec<u64>>, Diagnostic> {
    let mut machine = Machine { arena, words: vec![0; arena.var_count()], memory: vec![Vec::new(); arena.var_count()] };
    for (&param, input) in function.params.iter().zip(inputs) {
        machine.words[param.index()] = input.first().copied().unwrap_or(0);
        machine.memory[param.index()].clone_from(input);
    }
    machine.block(&function)?;
    let value = |&atom: &Atom| match atom {
        Atom::Var(var) if arena.type_of(var).is_memory() => machine.memory[var.index()].clone(),
        _ => vec![machine.word(atom)],
    };
    Ok(function.results.iter().map(value).collect())
}

struct Machine<'a> {
    arena: &'a Arena,
    words: Vec<u64>,
    memory: Vec<Vec<u64>>,
}

impl Machine<'_> {
    fn word(&self, atom: Atom) -> u64 {
        atom.var().map(|var| self.words[var.index()]).or(atom.word()).unwrap_or_default()
    }

    fn assign(&mut self, vars: &[Var], words: impl IntoIterator<Item = u64>) {
        vars.iter().zip(words).for_each(|(var, word)| self.words[var.index()] = word);
    }

    fn block(&mut self, block: &Block) -> Result<Vec<u64>, Diagnostic> {
        for binding in block.bindings {
            let results = self.binding(binding)?;
            self.assign(binding.outs, results);
        }
        Ok(block.results.iter().map(|&atom| self.word(atom)).collect())
    }

    fn iteration(&mut self, body: &Block, index: i64, carried: &[u64]) -> Result<Vec<u64>, Diagnostic> {
        self.assign(body.params, [index as u64].into_iter().chain(carried.iter().copied()));
        self.block(body)
    }

    fn binding(&mut self, binding: &Binding) -> Result<Vec<u64>, Diagnostic> {
        let args: Vec<u64> = binding.args.iter().map(|&atom| self.word(atom)).collect();
        let indices = |reversed: bool| {
            let (start, end) = (args[0] as i64, args[1] as i64);
            (start..end).map(move |index| if reversed { end - 1 - (index - start) } else { index })
        };
        let mut results = Vec::new();
        match binding.op {
            Op::Prim(prim) => results.push(prim.apply(std::array::from_fn(|k| args.get(k).copied().unwrap_or(0)))),
            Op::Check(check) if check.holds(args[0], args[1]) => {}
            Op::Check(check) => return Err(Diagnostic::new(check.explain(args[0], args[1])).at(binding.origin.span)),
            Op::Alloc { .. } | Op::Stack => {
                self.memory[binding.outs[0].index()] = vec![0; self.arena.type_of(binding.outs[0]).size()];
            }
            Op::Load => results.push(self.memory[binding.subject().index()].get(args[1] as usize).map_or(0, |&x| x)),
            Op::Store(write) => {
                let (add, _) = super::Reduce::Sum.monoid(self.scalar(binding.subject()));
                if let Some(element) = self.memory[binding.subject().index()].get_mut(args[1] as usize) {
                    *element = if write == Write::Add { add.apply([*element, args[2], 0]) } else { args[2] };
                }
            }
            Op::Push => self.memory[binding.subject().index()].push(args[1]),
            Op::Pop => results.push(self.memory[binding.subject().index()].pop().expect("pops mirror pushes")),
            Op::Call(_) => results = self.block(&binding.blocks[0])?,
            Op::If => results = self.block(&binding.blocks[usize::from(args[0] == 0)])?,
            Op::For { reversed } => {
                results.extend(&args[2..]);
                for index in indices(reversed) {
                    results = self.iteration(&binding.blocks[0], index, &results)?;
                }
            }
            Op::While => {
                results.extend(&args);
                let mut trips = 0;
                while results[0] != 0 {
                    results = self.iteration(&binding.blocks[0], trips, &results[1..])?;
                    trips += 1;
                }
                results[0] = trips as u64;
            }
            Op::Parallel(parallel) => {
                let monoids: Vec<_> =
                    parallel.reductions.iter().zip(binding.outs).map(|(r, &out)| r.monoid(self.scalar(out))).collect();
                results.extend(monoids.iter().map(|&(_, unit)| self.word(unit)));
                for index in indices(parallel.reversed) {
                    let terms = self.iteration(&binding.blocks[0], index, &[])?;
                    for ((total, term), (prim, _)) in results.iter_mut().zip(terms).zip(&monoids) {
                        *total = prim.apply([*total, term, 0]);
                    }
                }
            }
            Op::Partial(..) | Op::Map(_) | Op::Apply => unreachable!("not a plain primal term"),
        }
        Ok(results)
    }

    fn scalar(&self, var: Var) -> Scalar {
        self.arena.type_of(var).element().expect("a map is not a value")
    }
}
