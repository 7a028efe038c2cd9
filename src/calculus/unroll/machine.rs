//! Runs a term on values that also carry a symbol, and tells a sink of each primitive on reals.

use crate::calculus::deeper;
use crate::calculus::primitive::Primitive;
use crate::error::{Diagnostic, Span};
use crate::term::{Arena, Atom, Binding, Block, Function, Op, Origin, Prim, Var, Write};

/// The scalars of each input, as machine words. An input may be unknown as long as the path does not depend on it.
pub type Arguments<'r> = &'r [Option<Vec<u64>>];

/// A scalar of the run.
#[derive(Clone, Copy, Default)]
pub struct Value {
    pub word: u64,
    /// It depends on an input that was not given.
    unknown: bool,
    /// The variable of the unrolled term that holds it, counted from 1. A numeral has 0.
    pub symbol: u64,
}

impl Value {
    fn constant(word: u64) -> Self {
        Self { word, ..Self::default() }
    }

    pub fn known(self, span: Span) -> Result<u64, Diagnostic> {
        if self.unknown {
            let error = Diagnostic::new("the unrolling depends here on an argument that was not given").at(span);
            return Err(error.help("give it with `--data`, or fill the reals with `--random SEED`"));
        }
        Ok(self.word)
    }
}

/// Receives the unrolled term. Each call gives the next symbol.
pub trait Sink {
    fn input(&mut self) -> Result<u64, Diagnostic>;
    fn primitive(&mut self, primitive: Primitive, operands: &[Value], origin: Origin) -> Result<u64, Diagnostic>;

    /// A reduction of reals starts from its first term, with no primitive.
    fn first_term(&mut self, _term: Value, _origin: Origin) {}

    /// One run of a call, a branch or a loop, as an [`Itinerary`](crate::calculus::weigh::Itinerary) counts it.
    fn passage(&mut self, _compound: &Binding, _counts: [u64; 2]) {}
}

/// Runs a closed primal term that is [in primitives](super::in_primitives), and gives the reals of its results.
pub fn run(
    arena: &Arena,
    function: Function,
    arguments: Arguments,
    sink: &mut impl Sink,
) -> Result<Vec<Value>, Diagnostic> {
    let size = arena.var_count();
    let mut machine = Machine {
        arena,
        sink,
        values: vec![Value::default(); size],
        memory: vec![Vec::new(); size],
        passing: Vec::new(),
    };
    for (&param, words) in function.params.iter().zip(arguments) {
        let ty = arena.type_of(param);
        let mut values = allocate(ty.size(), Span::default())?;
        for (k, value) in values.iter_mut().enumerate() {
            let symbol = if ty.is_real() { machine.sink.input()? } else { 0 };
            *value = Value { word: words.as_ref().map_or(0, |words| words[k]), unknown: words.is_none(), symbol };
        }
        machine.values[param.index()] = values.first().copied().unwrap_or_default();
        machine.memory[param.index()] = values;
    }
    machine.block(&function)?;
    let reals = function.results.iter().filter(|&&result| arena.type_of(result).is_real());
    let values = |&result: &Atom| match result {
        Atom::Var(array) if arena.type_of(array).is_memory() => machine.memory[array.index()].clone(),
        _ => vec![machine.value(result)],
    };
    Ok(reals.flat_map(values).collect())
}

fn allocate(len: usize, span: Span) -> Result<Vec<Value>, Diagnostic> {
    let mut values = Vec::new();
    values
        .try_reserve_exact(len)
        .map_err(|_| Diagnostic::new(format!("there is no memory for an array of {len} elements")).at(span))?;
    values.resize(len, Value::default());
    Ok(values)
}

struct Machine<'m, S> {
    arena: &'m Arena,
    sink: &'m mut S,
    values: Vec<Value>,
    memory: Vec<Vec<Value>>,
    /// Room for the values of one simultaneous assignment.
    passing: Vec<Value>,
}

impl<S: Sink> Machine<'_, S> {
    fn value(&self, atom: Atom) -> Value {
        match atom {
            Atom::Var(var) => self.values[var.index()],
            _ => Value::constant(atom.word().unwrap_or_default()),
        }
    }

    fn assign(&mut self, vars: &[Var], atoms: &[Atom]) {
        let mut passing = std::mem::take(&mut self.passing);
        passing.extend(atoms.iter().map(|&atom| self.value(atom)));
        vars.iter().zip(passing.drain(..)).for_each(|(var, value)| self.values[var.index()] = value);
        self.passing = passing;
    }

    fn block(&mut self, block: &Block) -> Result<(), Diagnostic> {
        block.bindings.iter().try_for_each(|binding| self.binding(binding))
    }

    fn prim(&mut self, prim: Prim, operands: &[Value], origin: Origin) -> Result<Value, Diagnostic> {
        let word = prim.apply(std::array::from_fn(|k| operands.get(k).map_or(0, |operand| operand.word)));
        let unknown = operands.iter().any(|operand| operand.unknown);
        let symbol = match (prim, Primitive::of(Op::Prim(prim))) {
            (_, Some(primitive)) => self.sink.primitive(primitive, operands, origin)?,
            (Prim::Select, _) if operands[0].unknown && operands[1].symbol == operands[2].symbol => operands[1].symbol,
            (Prim::Select, _) => return Ok(operands[if operands[0].known(origin.span)? != 0 { 1 } else { 2 }]),
            (Prim::Guard, _) if unknown || word == operands[0].word => operands[0].symbol,
            _ => 0,
        };
        Ok(Value { word, unknown, symbol })
    }

    fn binding(&mut self, binding: &Binding) -> Result<(), Diagnostic> {
        let span = binding.origin.span;
        let args: [Value; 3] =
            std::array::from_fn(|k| binding.args.get(k).map_or(Value::default(), |&arg| self.value(arg)));
        let memory = || binding.subject().index();
        let result = match binding.op {
            Op::Prim(prim) => self.prim(prim, &args[..binding.args.len()], binding.origin)?,
            Op::Opaque => {
                return Err(Diagnostic::new("a map that is given with its transpose has no unrolling").at(span));
            }
            Op::Load => self.memory[memory()].get(args[1].known(span)? as usize).copied().unwrap_or_default(),
            Op::Pop => self.memory[memory()].pop().expect("pops mirror pushes"),
            Op::Push => {
                self.memory[memory()].push(args[1]);
                return Ok(());
            }
            Op::Store(write) => {
                return self.store(write, binding.subject(), args[1].known(span)? as usize, args[2], binding.origin);
            }
            Op::Check(check) if check.is_advisory() => return Ok(()),
            Op::Check(check) if args[0].unknown || args[1].unknown || check.holds(args[0].word, args[1].word) => {
                return Ok(());
            }
            Op::Check(check) => return Err(Diagnostic::new(check.explain(args[0].word, args[1].word)).at(span)),
            Op::Alloc { .. } | Op::Stack => {
                self.memory[binding.out().index()] = allocate(self.arena.type_of(binding.out()).size(), span)?;
                return Ok(());
            }
            _ => return deeper(|| self.compound(binding, args)),
        };
        self.values[binding.out().index()] = result;
        Ok(())
    }

    fn store(
        &mut self,
        write: Write,
        array: Var,
        index: usize,
        mut value: Value,
        origin: Origin,
    ) -> Result<(), Diagnostic> {
        let Some(&old) = self.memory[array.index()].get(index) else { return Ok(()) };
        if write == Write::Add {
            value = self.prim(
                if self.arena.type_of(array).is_real() { Prim::Add } else { Prim::IntAdd },
                &[old, value],
                origin,
            )?;
        }
        self.memory[array.index()][index] = value;
        Ok(())
    }

    fn compound(&mut self, binding: &Binding, args: [Value; 3]) -> Result<(), Diagnostic> {
        let (span, body) = (binding.origin.span, &binding.blocks[0]);
        let indices = |reversed: bool| {
            let (start, end) = (args[0].known(span)? as i64, args[1].known(span)? as i64);
            Ok::<_, Diagnostic>(
                (start..end)
                    .map(move |index| Value::constant(if reversed { end - 1 - (index - start) } else { index } as u64)),
            )
        };
        if let Op::For { .. } | Op::Parallel(_) = binding.op {
            let trips = indices(false)?.size_hint().0 as u64;
            self.sink.passage(binding, [trips, trips.min(1)]);
        }
        match binding.op {
            Op::Call(_) | Op::If => {
                let is_second = binding.op == Op::If && args[0].known(span)? == 0;
                let arm = &binding.blocks[usize::from(is_second)];
                self.sink.passage(binding, [!is_second, is_second].map(u64::from));
                self.block(arm)?;
                self.assign(binding.outs, arm.results);
            }
            Op::For { reversed } => {
                let mut carried = &binding.args[2..];
                for index in indices(reversed)? {
                    self.iteration(body, index, carried)?;
                    carried = body.results;
                }
                self.assign(binding.outs, carried);
            }
            Op::While => {
                let (mut state, mut trips) = (binding.args, 0);
                while self.value(state[0]).known(span)? != 0 {
                    self.iteration(body, Value::constant(trips), &state[1..])?;
                    (state, trips) = (body.results, trips + 1);
                }
                self.sink.passage(binding, [trips, trips.min(1)]);
                self.assign(binding.outs, state);
                self.values[binding.trip_count().index()] = Value::constant(trips);
            }
            Op::Parallel(parallel) => {
                let scalar = |out: Var| self.arena.type_of(out).element().expect("a reduction is of scalars");
                let (prims, units): (Vec<Prim>, Vec<Atom>) = parallel
                    .reductions
                    .iter()
                    .zip(binding.outs)
                    .map(|(reduce, &out)| reduce.monoid(scalar(out)))
                    .unzip();
                self.assign(binding.outs, &units);
                for (trip, index) in indices(parallel.reversed)?.enumerate() {
                    self.iteration(body, index, &[])?;
                    for ((out, &term), &prim) in binding.outs.iter().zip(body.results).zip(&prims) {
                        let (total, term) = (self.values[out.index()], self.value(term));
                        if trip == 0 && prim.is_flop() {
                            self.sink.first_term(term, binding.origin);
                        }
                        self.values[out.index()] =
                            if trip == 0 { term } else { self.prim(prim, &[total, term], binding.origin)? };
                    }
                }
            }
            op => unreachable!("{op:?} is not in a plain primal term"),
        }
        Ok(())
    }

    fn iteration(&mut self, body: &Block, index: Value, carried: &[Atom]) -> Result<(), Diagnostic> {
        self.assign(&body.params[1..], carried);
        self.values[body.counter().index()] = index;
        self.block(body)
    }
}
