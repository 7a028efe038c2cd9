//! The stages of compilation, as text.

use super::job::Query;
use super::plan::Term;
use super::{Error, ErrorKind, Function, Mode};
use crate::ad::rule::Orders;
use crate::ad::{forward, transpose, unzip};
use crate::error::Diagnostic;
use crate::front::Shape;
use crate::term::{self, Arena, Op, Prim, Type};
use crate::tuning::Rewrite;

/// A step on the way from a program `P` to its gradient.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// The term `P`.
    Primal,
    /// `F P`
    Forward,
    /// `U(F P)`
    Unzipped,
    /// `T(F P)`, or `T(U(F P))` in [`Mode::Unzipped`].
    Transposed,
    /// The graph of the reverse pass, in Graphviz DOT.
    Dag,
    /// The kernels of the reverse pass.
    Kernels,
}

impl Function<'_> {
    /// One stage as text, for people to read. It needs the sizes, but no values.
    pub fn show(&self, stage: Stage) -> Result<String, Error> {
        if let Some((file, passes)) = self.plan.program.front_end().term().zip(self.passes(stage)) {
            return self.in_program(|| file.show(passes));
        }
        let text = self.plan.with_term_for(Orders::FIRST, |arena, term| self.stage_text(arena, term, stage));
        text.map_err(|error| self.plan.program.error(ErrorKind::Program, &error))
    }

    /// The rewrites that led to the gradient's kernels, and what the verifier could not prove of their plan.
    #[doc(hidden)]
    pub fn rewrites(&self) -> Result<(Vec<Rewrite>, Vec<String>), Error> {
        let executable = &self.compiled(Query::Grad, self.watch())?.executable;
        let refusals = executable.refusals.iter().map(|refusal| self.plan.program.source().render(refusal));
        Ok((executable.fired.iter().collect(), refusals.collect()))
    }

    fn stage_text<'a>(&self, arena: &'a Arena, term: Term<'a>, stage: Stage) -> Result<String, Diagnostic> {
        if let Some(passes) = self.passes(stage).filter(|_| is_plain_scalar(arena, &term)) {
            return Ok(self.scalar_text(arena, term.function, &term.layout.value, passes));
        }
        let mixed = || forward(arena, term.function, &term.layout.wrt);
        let function = match (stage, self.plan.options.mode) {
            (Stage::Primal, _) => term.function,
            (Stage::Forward, _) => mixed(),
            (Stage::Unzipped, _) => unzip(arena, mixed()),
            (Stage::Transposed, Mode::Zipped) => transpose(arena, mixed()),
            (Stage::Transposed, Mode::Unzipped) => transpose(arena, unzip(arena, mixed())),
            (Stage::Dag | Stage::Kernels, _) => {
                let is_primal = self.plan.require_primal().is_ok();
                let query = if is_primal && term.layout.cotangent == Shape::REAL { Query::Grad } else { Query::Vjp };
                let executable = self.plan.compile(arena, term, query)?.executable;
                let place = |span| self.plan.program.source().place(span);
                return Ok(if stage == Stage::Dag { executable.dot(&place) } else { executable.kernels_text() });
            }
        };
        Ok(term::print(arena, function))
    }
}

/// Whether a term needs none of our extensions, so that it prints as the thesis' λLL and reads back.
fn is_plain_scalar(arena: &Arena, term: &Term) -> bool {
    let function = term.function;
    let mut is_plain = term.layout.wrt.iter().all(|&marked| marked)
        && function.params.iter().all(|&param| arena.type_of(param) == Type::REAL)
        && function.results.iter().all(|&result| arena.type_of(result) == Type::REAL);
    function.walk(&mut |binding| {
        is_plain &= match binding.op {
            Op::Prim(prim) => prim.is_flop() && !matches!(prim, Prim::Plus | Prim::Scale | Prim::Square),
            Op::Call(_) => matches!(*binding.outs, [out] if arena.type_of(out) == Type::REAL),
            _ => false,
        }
    });
    is_plain
}
