//! The meaning of a primal term, as plainly as it can be written: the oracle for the engine.

use super::{Arena, Atom, Binding, Block, Function, Op, Prim, Reduce, Scalar, Var, Write};
use crate::error::{Diagnostic, Span};
use smallvec::SmallVec;

/// Runs a closed primal term with no [`Op::Partial`]. Each input and result is its scalars, as machine words.
pub fn evaluate(arena: &Arena, function: Function, inputs: &[Vec<u64>]) -> Result<Vec<Vec<u64>>, Diagnostic> {
    let function = crate::ops::expand_all(arena, function);
    Machine::new(arena, Words).run(function, inputs.to_vec())
}

/// What a [`Machine`] computes with: machine words, and whatever travels with them.
pub trait Domain {
    type Value: Clone + Default + From<u64>;

    fn word(value: &Self::Value) -> u64;

    /// Applies a primitive, or its partial derivative of these orders.
    fn apply(&mut self, prim: Prim, orders: [u8; 2], operands: &[Self::Value], at: Moment<Self::Value>) -> Self::Value;

    /// Asked before each iteration of a loop.
    fn go_on(&mut self) -> Result<(), Diagnostic> {
        Ok(())
    }
}

/// Where a run has got to.
pub struct Moment<'m, V> {
    pub span: Span,
    /// Outermost first.
    pub loops: &'m [&'m Binding<'m>],
    /// By variable.
    pub scalars: &'m [V],
}

/// Words alone.
pub struct Words;

impl Domain for Words {
    type Value = u64;

    fn word(value: &u64) -> u64 {
        *value
    }

    fn apply(&mut self, prim: Prim, orders: [u8; 2], operands: &[u64], _: Moment<u64>) -> u64 {
        assert_eq!(orders, [0, 0], "not a plain primal term");
        prim.apply(std::array::from_fn(|k| operands.get(k).copied().unwrap_or(0)))
    }
}

type Values<D> = SmallVec<[<D as Domain>::Value; 3]>;

/// Runs the terms that its arena held when it was made.
pub struct Machine<'a, D: Domain> {
    pub domain: D,
    arena: &'a Arena,
    scalars: Vec<D::Value>,
    memory: Vec<Vec<D::Value>>,
    loops: Vec<&'a Binding<'a>>,
}

impl<'a, D: Domain> Machine<'a, D> {
    pub fn new(arena: &'a Arena, domain: D) -> Self {
        let (scalars, memory) = (vec![D::Value::default(); arena.var_count()], vec![Vec::new(); arena.var_count()]);
        Self { domain, arena, scalars, memory, loops: Vec::new() }
    }

    /// Each input and result is its scalars.
    pub fn run(
        &mut self,
        function: Function<'a>,
        inputs: Vec<Vec<D::Value>>,
    ) -> Result<Vec<Vec<D::Value>>, Diagnostic> {
        for (&param, input) in function.params.iter().zip(inputs) {
            self.scalars[param.index()] = input.first().cloned().unwrap_or_default();
            self.memory[param.index()] = input;
        }
        self.block(&function)?;
        let value = |&atom: &Atom| match atom {
            Atom::Var(var) if self.arena.type_of(var).is_memory() => self.memory[var.index()].clone(),
            _ => vec![self.value(atom)],
        };
        Ok(function.results.iter().map(value).collect())
    }

    /// Runs a block whose parameters and results are scalars.
    pub fn call(
        &mut self,
        block: &Block<'a>,
        args: impl IntoIterator<Item = D::Value>,
    ) -> Result<Values<D>, Diagnostic> {
        self.assign(block.params, args);
        self.block(block)
    }

    fn value(&self, atom: Atom) -> D::Value {
        atom.var().map_or_else(|| atom.word().unwrap_or_default().into(), |var| self.scalars[var.index()].clone())
    }

    fn word(&self, atom: Atom) -> u64 {
        atom.var().map(|var| D::word(&self.scalars[var.index()])).or(atom.word()).unwrap_or_default()
    }

    fn values(&self, atoms: &[Atom]) -> Values<D> {
        atoms.iter().map(|&atom| self.value(atom)).collect()
    }

    fn assign(&mut self, vars: &[Var], values: impl IntoIterator<Item = D::Value>) {
        vars.iter().zip(values).for_each(|(var, value)| self.scalars[var.index()] = value);
    }

    fn apply(&mut self, prim: Prim, orders: [u8; 2], operands: &[D::Value], binding: &Binding) -> D::Value {
        let at = Moment { span: binding.origin.span, loops: &self.loops, scalars: &self.scalars };
        self.domain.apply(prim, orders, operands, at)
    }

    fn block(&mut self, block: &Block<'a>) -> Result<Values<D>, Diagnostic> {
        block.bindings.iter().try_for_each(|binding| self.binding(binding))?;
        Ok(self.values(block.results))
    }

    fn binding(&mut self, binding: &'a Binding<'a>) -> Result<(), Diagnostic> {
        let Binding { outs, args, blocks, .. } = *binding;
        let subject = || binding.subject().index();
        let operands = |this: &Self| [0, 1, 2].map(|k| args.get(k).map(|&arg| this.value(arg)).unwrap_or_default());
        match binding.op {
            Op::Prim(prim) | Op::Partial(prim, _) => {
                let orders = if let Op::Partial(_, orders) = binding.op { orders } else { [0, 0] };
                self.scalars[binding.out().index()] = self.apply(prim, orders, &operands(self)[..args.len()], binding);
            }
            Op::Check(check) => {
                let [a, b] = [0, 1].map(|k| self.word(args[k]));
                if !check.holds(a, b) && !check.is_advisory() {
                    return Err(Diagnostic::new(check.explain(a, b)).at(binding.origin.span));
                }
            }
            Op::Alloc { .. } | Op::Stack => {
                let (memory, len) = (&mut self.memory[binding.out().index()], self.arena.type_of(binding.out()).size());
                memory.clear();
                memory.try_reserve_exact(len).map_err(|_| Diagnostic::new("memory has run out"))?;
                memory.resize(len, D::Value::default());
            }
            Op::Load => {
                let element = self.memory[subject()].get(self.word(binding.index()) as usize);
                self.scalars[binding.out().index()] = element.cloned().unwrap_or_default();
            }
            Op::Store(write) => {
                let (index, mut value) = (self.word(binding.index()) as usize, self.value(binding.stored()));
                let Some(old) = self.memory[subject()].get(index).cloned() else { return Ok(()) };
                if write == Write::Add {
                    let (add, _) = Reduce::Sum.monoid(self.scalar(binding.subject()));
                    value = self.apply(add, [0, 0], &[old, value], binding);
                }
                self.memory[subject()][index] = value;
            }
            Op::Push => {
                let value = self.value(binding.stored());
                self.memory[subject()].push(value);
            }
            Op::Pop => self.scalars[binding.out().index()] = self.memory[subject()].pop().expect("pops mirror pushes"),
            Op::Call(_) | Op::If => {
                let results =
                    self.block(&blocks[usize::from(binding.op == Op::If && self.word(binding.condition()) == 0)])?;
                self.assign(outs, results);
            }
            Op::For { .. } | Op::While | Op::Parallel(_) => {
                self.loops.push(binding);
                let results = self.repeat(binding)?;
                self.loops.pop();
                self.assign(outs, results);
            }
            Op::Opaque => {}
            Op::Operation(_) => unreachable!("operations are expanded first"),
            Op::Map(_) | Op::Apply => unreachable!("not a primal term"),
        }
        Ok(())
    }

    fn repeat(&mut self, binding: &Binding<'a>) -> Result<Values<D>, Diagnostic> {
        let (body, mut state) = (&binding.blocks[0], self.values(binding.args));
        if binding.op == Op::While {
            let mut trips = 0;
            while D::word(&state[0]) != 0 {
                state = self.iteration(body, trips, state.drain(1..))?;
                trips += 1;
            }
            state[0] = (trips as u64).into();
            return Ok(state);
        }
        let [start, end] = [0, 1].map(|_| D::word(&state.remove(0)) as i64);
        let indices =
            |reversed| (start..end).map(move |index| if reversed { end - 1 - (index - start) } else { index });
        let Op::Parallel(parallel) = binding.op else {
            let mut indices = indices(binding.op == Op::For { reversed: true });
            return indices.try_fold(state, |state, index| self.iteration(body, index, state));
        };
        let monoid = |(reduce, &out): (&Reduce, &Var)| reduce.monoid(self.scalar(out));
        let monoids: SmallVec<[_; 2]> = parallel.reductions.iter().zip(binding.outs).map(monoid).collect();
        state.extend(monoids.iter().map(|&(_, unit)| self.value(unit)));
        for index in indices(parallel.reversed) {
            let terms = self.iteration(body, index, [])?;
            for ((total, term), &(prim, _)) in state.iter_mut().zip(terms).zip(&monoids) {
                *total = self.apply(prim, [0, 0], &[std::mem::take(total), term], binding);
            }
        }
        Ok(state)
    }

    fn iteration(
        &mut self,
        body: &Block<'a>,
        index: i64,
        carried: impl IntoIterator<Item = D::Value>,
    ) -> Result<Values<D>, Diagnostic> {
        self.domain.go_on()?;
        self.call(body, [(index as u64).into()].into_iter().chain(carried))
    }

    fn scalar(&self, var: Var) -> Scalar {
        self.arena.type_of(var).element().expect("a map is not a value")
    }
}
