//! The unrolling of a term with arrays, loops and branches: the scalar primitives that one run of it applies.
//!
//! Ints, bools and indices are resolved by the run, and so is the choice of every branch and selection. The same run
//! either writes the scalar term or only counts it.

use super::deeper;
use super::measure::Measure;
use super::primitive::Primitive;
use super::theorems::{Stages, Workloads};
use crate::error::{Diagnostic, Span};
use crate::term::{Arena, Atom, Binding, Block, Emitter, Function, Op, Prim, Scalar, Type, Var, Write};

/// The most primitives and inputs in a term that is written out.
pub const MAX_UNROLLED: usize = 2_000_000;

/// The scalars of each input, as machine words. An input may be unknown as long as the path does not depend on it.
pub type Arguments<'r> = &'r [Option<Vec<u64>>];

/// The scalar term, from the reals of the inputs to those of the results.
pub fn unroll<'a>(arena: &'a Arena, function: Function, arguments: Arguments) -> Result<Function<'a>, Diagnostic> {
    let mut writing = Writing { emit: Emitter::new(arena), vars: Vec::new(), params: Vec::new() };
    let results = run(arena, function, arguments, &mut writing)?;
    let results: Vec<Atom> = results.iter().map(|&result| writing.atom(result)).collect();
    Ok(writing.emit.close(&writing.params, &results))
}

/// The workloads of the unrolled term, with one bit of memory for each of its primitives.
///
/// F gives a unary primitive 3 and a binary one 6, and erases the tangent of each unused real. U keeps that. T turns
/// each `+.` into a copy and each further use of a tangent into a `+.`, which changes W by W(H) − W(L).
pub fn count(arena: &Arena, function: Function, arguments: Arguments) -> Result<Workloads, Diagnostic> {
    let mut counting = Counting::default();
    let results = run(arena, function, arguments, &mut counting)?;
    results.iter().for_each(|&result| counting.mention(result));
    let Counting { inputs, primitives: [unary, binary], symbols, mentioned } = counting;
    let erased = symbols - mentioned.iter().map(|bits| u64::from(bits.count_ones())).sum::<u64>();
    let safe = |workload| Measure { workload, quantitative: Some(workload), safe: true, q_safe: true };
    let (source, forward, outputs) =
        (safe(unary + binary), safe(3 * unary + 6 * binary + erased), results.len() as u64);
    let transposed = safe(forward.workload + outputs - inputs);
    let stages = Stages {
        primal: Some((source, erased)),
        mixed: forward,
        unzipped: forward,
        transposed,
        unzipped_transposed: transposed,
        domain: inputs,
        codomain: outputs,
    };
    Ok(Workloads { source, stages: Some(stages) })
}

/// A scalar of the run.
#[derive(Clone, Copy, Default)]
struct Value {
    word: u64,
    /// It depends on an input that was not given.
    unknown: bool,
    /// The variable of the unrolled term that holds it, counted from 1. A numeral has 0.
    symbol: u64,
}

impl Value {
    fn constant(word: u64) -> Self {
        Self { word, ..Self::default() }
    }

    fn known(self, span: Span) -> Result<u64, Diagnostic> {
        if self.unknown {
            let error = Diagnostic::new("the unrolling depends here on an argument that was not given").at(span);
            return Err(error.help("give it with `--data`, or fill the reals with `--random SEED`"));
        }
        Ok(self.word)
    }
}

/// Receives the unrolled term. Each call gives the next symbol.
trait Sink {
    fn input(&mut self) -> Result<u64, Diagnostic>;
    fn primitive(&mut self, primitive: Primitive, operands: &[Value], span: Span) -> Result<u64, Diagnostic>;
}

struct Writing<'a> {
    emit: Emitter<'a>,
    vars: Vec<Var>,
    params: Vec<Var>,
}

impl Writing<'_> {
    fn atom(&self, value: Value) -> Atom {
        value.symbol.checked_sub(1).map_or(Atom::from_word(Scalar::Real, value.word), |k| self.vars[k as usize].into())
    }

    fn symbol(&mut self, var: Var) -> Result<u64, Diagnostic> {
        if self.vars.len() == MAX_UNROLLED {
            let error = Diagnostic::new(format!(
                "the unrolled term has more than {MAX_UNROLLED} variables, which is the limit"
            ));
            return Err(error.help("use smaller sizes; `workload` counts a term of any size"));
        }
        self.vars.push(var);
        Ok(self.vars.len() as u64)
    }
}

impl Sink for Writing<'_> {
    fn input(&mut self) -> Result<u64, Diagnostic> {
        let param = self.emit.arena.var(Type::REAL);
        self.params.push(param);
        self.symbol(param)
    }

    fn primitive(&mut self, primitive: Primitive, operands: &[Value], span: Span) -> Result<u64, Diagnostic> {
        operands.iter().filter(|operand| operand.symbol == 0).try_for_each(|numeral| numeral.known(span).map(drop))?;
        let args: Vec<Atom> = operands.iter().map(|&operand| self.atom(operand)).collect();
        let out = self.emit.bind_one(Type::REAL, primitive.op(), &args, &[]);
        self.symbol(out)
    }
}

#[derive(Default)]
struct Counting {
    inputs: u64,
    /// The unary ones and the binary ones.
    primitives: [u64; 2],
    symbols: u64,
    /// One bit for each symbol.
    mentioned: Vec<u64>,
}

impl Counting {
    fn mention(&mut self, value: Value) {
        if let Some(k) = value.symbol.checked_sub(1) {
            self.mentioned[(k / 64) as usize] |= 1 << (k % 64);
        }
    }

    fn symbol(&mut self) -> u64 {
        if self.symbols.is_multiple_of(64) {
            self.mentioned.push(0);
        }
        self.symbols += 1;
        self.symbols
    }
}

impl Sink for Counting {
    fn input(&mut self) -> Result<u64, Diagnostic> {
        self.inputs += 1;
        Ok(self.symbol())
    }

    fn primitive(&mut self, _: Primitive, operands: &[Value], _: Span) -> Result<u64, Diagnostic> {
        operands.iter().for_each(|&operand| self.mention(operand));
        self.primitives[operands.len() - 1] += 1;
        Ok(self.symbol())
    }
}

/// Runs a closed primal term, and gives the reals of its results.
fn run(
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

    fn prim(&mut self, prim: Prim, operands: &[Value], span: Span) -> Result<Value, Diagnostic> {
        let word = prim.apply(std::array::from_fn(|k| operands.get(k).map_or(0, |operand| operand.word)));
        let unknown = operands.iter().any(|operand| operand.unknown);
        let symbol = match (prim, Primitive::of(Op::Prim(prim))) {
            (_, Some(primitive)) => self.sink.primitive(primitive, operands, span)?,
            (Prim::Select, _) if operands[0].unknown && operands[1].symbol == operands[2].symbol => operands[1].symbol,
            (Prim::Select, _) => return Ok(operands[if operands[0].known(span)? != 0 { 1 } else { 2 }]),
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
            Op::Prim(prim) => self.prim(prim, &args[..binding.args.len()], span)?,
            Op::Load => self.memory[memory()].get(args[1].known(span)? as usize).copied().unwrap_or_default(),
            Op::Pop => self.memory[memory()].pop().expect("pops mirror pushes"),
            Op::Push => {
                self.memory[memory()].push(args[1]);
                return Ok(());
            }
            Op::Store(write) => {
                return self.store(write, binding.subject(), args[1].known(span)? as usize, args[2], span);
            }
            Op::Check(check) if args[0].unknown || args[1].unknown || check.holds(args[0].word, args[1].word) => {
                return Ok(());
            }
            Op::Check(check) => return Err(Diagnostic::new(check.explain(args[0].word, args[1].word)).at(span)),
            Op::Alloc { .. } | Op::Stack => {
                self.memory[binding.outs[0].index()] = allocate(self.arena.type_of(binding.outs[0]).size(), span)?;
                return Ok(());
            }
            _ => return deeper(|| self.compound(binding, args)),
        };
        self.values[binding.outs[0].index()] = result;
        Ok(())
    }

    fn store(
        &mut self,
        write: Write,
        array: Var,
        index: usize,
        mut value: Value,
        span: Span,
    ) -> Result<(), Diagnostic> {
        let Some(&old) = self.memory[array.index()].get(index) else { return Ok(()) };
        if write == Write::Add {
            value = self.prim(
                if self.arena.type_of(array).is_real() { Prim::Add } else { Prim::IntAdd },
                &[old, value],
                span,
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
        match binding.op {
            Op::Call(_) | Op::If => {
                let arm = if binding.op == Op::If && args[0].known(span)? == 0 { &binding.blocks[1] } else { body };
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
                self.assign(binding.outs, state);
                self.values[binding.outs[0].index()] = Value::constant(trips);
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
                        self.values[out.index()] =
                            if trip == 0 { term } else { self.prim(prim, &[total, term], span)? };
                    }
                }
            }
            op => unreachable!("{op:?} is not in a plain primal term"),
        }
        Ok(())
    }

    fn iteration(&mut self, body: &Block, index: Value, carried: &[Atom]) -> Result<(), Diagnostic> {
        self.assign(&body.params[1..], carried);
        self.values[body.params[0].index()] = index;
        self.block(body)
    }
}
