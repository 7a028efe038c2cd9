//! Runs a term on values that also carry a symbol, and tells a sink of each primitive on reals.

use crate::calculus::primitive::Primitive;
use crate::error::{Diagnostic, Span};
use crate::term::{Arena, Binding, Domain, Function, Machine, Moment, Op, Prim, room_for};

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

impl From<u64> for Value {
    fn from(word: u64) -> Self {
        Self { word, ..Self::default() }
    }
}

impl Value {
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
    fn primitive(&mut self, primitive: Primitive, operands: &[Value], span: Span) -> Result<u64, Diagnostic>;

    /// See [`Domain::passage`].
    fn passage(&mut self, _compound: &Binding, _counts: [u64; 2]) {}
}

/// Runs a closed primal term that is [in primitives](super::in_primitives), and gives the reals of its results.
pub fn run<'a>(
    arena: &'a Arena,
    function: Function<'a>,
    arguments: Arguments,
    sink: &mut impl Sink,
) -> Result<Vec<Value>, Diagnostic> {
    let mut inputs = Vec::new();
    for (&param, words) in function.params.iter().zip(arguments) {
        let ty = arena.type_of(param);
        let mut values = Vec::new();
        room_for(&mut values, ty.size())?;
        for k in 0..ty.size() {
            let symbol = if ty.is_real() { sink.input()? } else { 0 };
            values.push(Value { word: words.as_ref().map_or(0, |words| words[k]), unknown: words.is_none(), symbol });
        }
        inputs.push(values);
    }
    let results = Machine::new(arena, Symbols(sink)).run(function, inputs)?;
    let reals = function.results.iter().zip(results).filter(|(result, _)| arena.type_of(**result).is_real());
    Ok(reals.flat_map(|(_, values)| values).collect())
}

struct Symbols<'s, S>(&'s mut S);

impl<S: Sink> Domain for Symbols<'_, S> {
    type Value = Value;

    const STARTS_FROM_FIRST_TERM: bool = true;

    fn word(value: &Value, span: Span) -> Result<u64, Diagnostic> {
        value.known(span)
    }

    fn is_known(value: &Value) -> bool {
        !value.unknown
    }

    fn apply(&mut self, prim: Prim, _: [u8; 2], operands: &[Value], at: Moment<Value>) -> Result<Value, Diagnostic> {
        let word = prim.apply(std::array::from_fn(|k| operands.get(k).map_or(0, |operand| operand.word)));
        let unknown = operands.iter().any(|operand| operand.unknown);
        let symbol = match (prim, operands, Primitive::of(Op::Prim(prim))) {
            (.., Some(primitive)) => self.0.primitive(primitive, operands, at.span)?,
            (Prim::Select, [condition, yes, no], _) if condition.unknown && yes.symbol == no.symbol => yes.symbol,
            (Prim::Select, &[condition, yes, no], _) => {
                return Ok(if condition.known(at.span)? != 0 { yes } else { no });
            }
            (Prim::Guard, [guarded, _], _) if unknown || word == guarded.word => guarded.symbol,
            _ => 0,
        };
        Ok(Value { word, unknown, symbol })
    }

    fn admit(&mut self, binding: &Binding) -> Result<(), Diagnostic> {
        if binding.op == Op::Opaque {
            return Err(
                Diagnostic::new("a map that is given with its transpose has no unrolling").at(binding.origin.span)
            );
        }
        Ok(())
    }

    fn passage(&mut self, compound: &Binding, counts: [u64; 2]) {
        self.0.passage(compound, counts);
    }
}
