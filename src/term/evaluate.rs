//! The meaning of a primal term, as plainly as it can be written: the oracle for the engine.
//!
//! It is the one evaluator. Its [`Domain`] says what travels with each value: nothing, the cause of a NaN, or a symbol
//! of the unrolled term.

use super::{Arena, Atom, Binding, Block, Function, Op, Prim, Reduce, Scalar, Var, Write, deeper};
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

    /// Whether a reduction takes no step for its first term. Otherwise it starts from its unit, as a kernel does.
    const STARTS_FROM_FIRST_TERM: bool = false;

    /// That of a value which chooses a path or an element.
    fn word(value: &Self::Value, span: Span) -> Result<u64, Diagnostic>;

    /// A check on a value that is not known passes.
    fn is_known(_: &Self::Value) -> bool {
        true
    }

    /// Applies a primitive, or its partial derivative of these orders.
    fn apply(
        &mut self,
        prim: Prim,
        orders: [u8; 2],
        operands: &[Self::Value],
        at: Moment<Self::Value>,
    ) -> Result<Self::Value, Diagnostic>;

    /// Asked before each binding.
    fn admit(&mut self, _: &Binding) -> Result<(), Diagnostic> {
        Ok(())
    }

    /// Asked before each iteration of a loop.
    fn go_on(&mut self) -> Result<(), Diagnostic> {
        Ok(())
    }

    /// Told of each run of a branch, with 1 for the arm taken, and of a loop, with its trips and 1 if it had any.
    fn passage(&mut self, _compound: &Binding, _counts: [u64; 2]) {}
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

    fn word(value: &u64, _: Span) -> Result<u64, Diagnostic> {
        Ok(*value)
    }

    fn apply(&mut self, prim: Prim, orders: [u8; 2], operands: &[u64], _: Moment<u64>) -> Result<u64, Diagnostic> {
        assert_eq!(orders, [0, 0], "not a plain primal term");
        Ok(prim.apply(std::array::from_fn(|k| operands.get(k).copied().unwrap_or(0))))
    }
}

/// Makes room for the elements of an array.
pub fn room_for<T>(elements: &mut Vec<T>, len: usize) -> Result<(), Diagnostic> {
    elements
        .try_reserve_exact(len)
        .map_err(|_| Diagnostic::new(format!("there is no memory for an array of {len} elements")))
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

    fn word(&self, atom: Atom, span: Span) -> Result<u64, Diagnostic> {
        atom.var().map_or(Ok(atom.word().unwrap_or_default()), |var| D::word(&self.scalars[var.index()], span))
    }

    fn values(&self, atoms: &[Atom]) -> Values<D> {
        atoms.iter().map(|&atom| self.value(atom)).collect()
    }

    fn assign(&mut self, vars: &[Var], values: impl IntoIterator<Item = D::Value>) {
        vars.iter().zip(values).for_each(|(var, value)| self.scalars[var.index()] = value);
    }

    fn apply(
        &mut self,
        prim: Prim,
        orders: [u8; 2],
        operands: &[D::Value],
        binding: &Binding,
    ) -> Result<D::Value, Diagnostic> {
        let at = Moment { span: binding.origin.span, loops: &self.loops, scalars: &self.scalars };
        self.domain.apply(prim, orders, operands, at)
    }

    fn block(&mut self, block: &Block<'a>) -> Result<Values<D>, Diagnostic> {
        block.bindings.iter().try_for_each(|binding| self.binding(binding))?;
        Ok(self.values(block.results))
    }

    fn binding(&mut self, binding: &'a Binding<'a>) -> Result<(), Diagnostic> {
        self.domain.admit(binding)?;
        let span = binding.origin.span;
        let subject = || binding.subject().index();
        match binding.op {
            Op::Prim(prim) | Op::Partial(prim, _) => {
                let orders = if let Op::Partial(_, orders) = binding.op { orders } else { [0, 0] };
                let operands = [0, 1, 2].map(|k| binding.args.get(k).map(|&arg| self.value(arg)).unwrap_or_default());
                self.scalars[binding.out().index()] =
                    self.apply(prim, orders, &operands[..binding.args.len()], binding)?;
            }
            Op::Check(check) => {
                let [a, b] = binding.pair().map(|operand| self.value(operand));
                if D::is_known(&a) && D::is_known(&b) && !check.is_advisory() {
                    let (a, b) = (D::word(&a, span)?, D::word(&b, span)?);
                    if !check.holds(a, b) {
                        return Err(Diagnostic::new(check.explain(a, b)).at(span));
                    }
                }
            }
            Op::Alloc { .. } | Op::Stack => {
                let (memory, len) = (&mut self.memory[binding.out().index()], self.arena.type_of(binding.out()).size());
                memory.clear();
                room_for(memory, len).map_err(|error| error.at(span))?;
                memory.resize(len, D::Value::default());
            }
            Op::Load => {
                let element = self.memory[subject()].get(self.word(binding.index(), span)? as usize);
                self.scalars[binding.out().index()] = element.cloned().unwrap_or_default();
            }
            Op::Store(write) => {
                let (index, mut value) = (self.word(binding.index(), span)? as usize, self.value(binding.stored()));
                let Some(old) = self.memory[subject()].get(index).cloned() else { return Ok(()) };
                if write == Write::Add {
                    let (add, _) = Reduce::Sum.monoid(self.scalar(binding.subject()));
                    value = self.apply(add, [0, 0], &[old, value], binding)?;
                }
                self.memory[subject()][index] = value;
            }
            Op::Push => {
                let value = self.value(binding.stored());
                self.memory[subject()].push(value);
            }
            Op::Pop => self.scalars[binding.out().index()] = self.memory[subject()].pop().expect("pops mirror pushes"),
            Op::Call(_) | Op::If | Op::For { .. } | Op::While | Op::Parallel(_) => {
                let results = deeper(|| self.compound(binding))?;
                self.assign(binding.outs, results);
            }
            Op::Opaque => {}
            Op::Operation(_) => unreachable!("operations are expanded first"),
            Op::Map(_) | Op::Apply => unreachable!("not a primal term"),
        }
        Ok(())
    }

    fn compound(&mut self, binding: &'a Binding<'a>) -> Result<Values<D>, Diagnostic> {
        if binding.is_loop() {
            self.loops.push(binding);
            let ran = if binding.is_counted() { self.counted_loop(binding) } else { self.while_loop(binding) };
            self.loops.pop();
            let (results, trips) = ran?;
            self.domain.passage(binding, [trips, trips.min(1)]);
            return Ok(results);
        }
        if binding.op != Op::If {
            return self.block(&binding.body());
        }
        let (holds, [yes, no]) = (self.word(binding.condition(), binding.origin.span)? != 0, binding.arms());
        self.domain.passage(binding, [holds, !holds].map(u64::from));
        self.block(if holds { &yes } else { &no })
    }

    /// Gives its results and its trips.
    fn while_loop(&mut self, each: &Binding<'a>) -> Result<(Values<D>, u64), Diagnostic> {
        let (mut state, mut trips) = (self.values(each.args), 0);
        while D::word(&state.remove(0), each.origin.span)? != 0 {
            state = self.iteration(&each.body(), trips as i64, state)?;
            trips += 1;
        }
        state.insert(0, trips.into());
        Ok((state, trips))
    }

    fn counted_loop(&mut self, each: &Binding<'a>) -> Result<(Values<D>, u64), Diagnostic> {
        let (body, span) = (each.body(), each.origin.span);
        let (start, end) = (self.word(each.start(), span)? as i64, self.word(each.end(), span)? as i64);
        let trips = end.max(start).abs_diff(start);
        let indices =
            |reversed| (start..end).map(move |index| if reversed { end - 1 - (index - start) } else { index });
        let Op::Parallel(parallel) = each.op else {
            let (mut indices, inits) =
                (indices(each.op == Op::For { reversed: true }), self.values(each.carried().inits));
            return Ok((indices.try_fold(inits, |state, index| self.iteration(&body, index, state))?, trips));
        };
        let monoid = |(reduce, &out): (&Reduce, &Var)| reduce.monoid(self.scalar(out));
        let monoids: SmallVec<[_; 2]> = parallel.reductions.iter().zip(each.outs).map(monoid).collect();
        let mut totals: Values<D> = monoids.iter().map(|&(_, unit)| self.value(unit)).collect();
        for (trip, index) in indices(parallel.reversed).enumerate() {
            let terms = self.iteration(&body, index, [])?;
            if D::STARTS_FROM_FIRST_TERM && trip == 0 {
                totals = terms;
                continue;
            }
            for ((total, term), &(prim, _)) in totals.iter_mut().zip(terms).zip(&monoids) {
                *total = self.apply(prim, [0, 0], &[std::mem::take(total), term], each)?;
            }
        }
        Ok((totals, trips))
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
