//! Applies a mixed term's map to seeds, which gives a primal function.

use super::Strategy;
use super::apply::apply;
use crate::ops::Operation;
use crate::pipeline::pass;
use crate::term::{Arena, Atom, Binding, Emitter, Function, Op, Prim, Role, Type, Var};

/// Wraps a mixed term into a function whose further inputs are the seeds of its map.
pub struct Application<'a> {
    emit: Emitter<'a>,
    strategy: Strategy,
}

impl<'a> Application<'a> {
    pub fn new(arena: &'a Arena, strategy: Strategy) -> Self {
        let mut emit = Emitter::new(arena);
        emit.origin.role = Role::Tangent;
        Self { emit, strategy }
    }

    pub fn run(mut self, mixed: Function<'a>, seeds: &[Atom], answers: &[Type], transposed: bool) -> Function<'a> {
        let arena = self.emit.arena;
        let (mut given, scalars): (Vec<Atom>, Vec<Atom>) =
            seeds.iter().partition(|&&seed| arena.type_of(seed).is_memory());
        let made: Vec<Atom> = (answers.iter().filter(|ty| ty.is_memory()))
            .map(|&ty| self.emit.bind_one(ty, Op::Alloc { zeroed: true }, &[], &[]).into())
            .collect();
        // The cotangent of a result is added to wherever the function reads that result, and inputs are read-only.
        if transposed {
            given = given.iter().filter_map(|seed| seed.var()).map(|seed| self.emit.copy(seed).into()).collect();
        }
        let args = if transposed { [&made[..], &given, &scalars] } else { [&given[..], &made, &scalars] }.concat();
        pass(arena, "apply", || {
            let budget = self.strategy.tape_budget.unwrap_or(arena.tuning.tape_budget);
            let (mut bindings, results) = apply(arena, mixed, &args, budget, !self.strategy.careful);
            bindings.splice(..0, self.emit.close(&[], &[]).bindings.iter().copied());
            let (values, scalars) = results.split_at(mixed.results.len() - 1);
            let (mut arrays, mut scalars) = (made.iter(), scalars.iter());
            let answers = answers.iter().filter_map(|ty| if ty.is_memory() { arrays.next() } else { scalars.next() });
            let params: Vec<Var> =
                mixed.params.iter().copied().chain(seeds.iter().filter_map(|seed| seed.var())).collect();
            let results: Vec<Atom> = values.iter().chain(answers).copied().collect();
            let applied = Function { bindings: arena.adopt(bindings), ..arena.block(&params, &[], &results) };
            if self.strategy.careful { with_care(arena, applied) } else { applied }
        })
    }
}

/// The binding with zero times an infinity or a NaN as 0, if it is a derivative's contraction.
pub fn careful_operation<'a>(arena: &'a Arena, binding: &Binding<'a>) -> Option<Binding<'a>> {
    let Op::Operation(&Operation::Contraction(plain)) = binding.op else { return None };
    let careful = Some(plain.with_care()).filter(|&careful| careful != plain)?;
    Some(Binding { op: Op::Operation(&arena.slice(&[careful.into()])[0]), ..*binding })
}

/// Guards each operand of each `*.` against the other being zero.
fn with_care<'a>(arena: &'a Arena, function: Function<'a>) -> Function<'a> {
    function.rewrite(arena, &mut |binding, code| {
        let (Op::Prim(Prim::Scale), &[w, u]) = (binding.op, binding.args) else {
            return code.push(careful_operation(arena, &binding).unwrap_or(binding));
        };
        let guarded = [[w, u], [u, w]].map(|args| {
            let out = arena.var(Type::REAL);
            code.push(arena.binding(&[out], Op::Prim(Prim::Guard), &args, &[], binding.origin));
            Atom::Var(out)
        });
        code.push(Binding { args: arena.slice(&guarded), ..binding });
    })
}
