//! Writes the unrolled term.

use super::symbols::{Arguments, Sink, Value, run};
use crate::calculus::primitive::Primitive;
use crate::error::{Diagnostic, Span};
use crate::term::{Arena, Atom, Emitter, Function, Scalar, Type, Var};

/// The most primitives and inputs in a term that is written out.
const MAX_UNROLLED: usize = 2_000_000;

/// The scalar term, from the reals of the inputs to those of the results.
pub fn unroll<'a>(arena: &'a Arena, function: Function<'a>, arguments: Arguments) -> Result<Function<'a>, Diagnostic> {
    let mut writing = Writing { emit: Emitter::new(arena), vars: Vec::new(), params: Vec::new() };
    let results = run(arena, super::in_primitives(arena, function), arguments, &mut writing)?;
    let results: Vec<Atom> = results.iter().map(|&result| writing.atom(result)).collect();
    Ok(writing.emit.close(&writing.params, &results))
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
