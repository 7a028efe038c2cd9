//! Whole derivatives: the passes in order, from a function to a primal function that computes its derivative.

use super::apply::apply;
use super::forward::{forward, marked_inputs};
use super::rule::Orders;
use super::{primal_half, transpose, unzip};
use crate::ops::Operation;
use crate::optimise::{Stage, optimise, prune};
use crate::pipeline::pass;
use crate::term::{Arena, Atom, Binding, Emitter, Function, Op, Prim, Role, Type, Var};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Strategy {
    /// `T(U(F P))` in place of `T(F P)`.
    pub unzipped: bool,
    /// Zero times an infinite or NaN partial is 0, and nothing is pulled back early: the first run is the right one.
    pub careful: bool,
    /// The function is not optimised first, so that each operation keeps its place and its loops.
    pub verbatim: bool,
    /// A sequential loop whose tape would take more bytes is checkpointed. `None` is the default budget.
    pub tape_budget: Option<u64>,
}

/// What a front end must know of how its term will be differentiated. By default it serves any request.
#[derive(Clone, Copy, Debug)]
pub struct Derivatives {
    /// Those that the term's rules are for. A derivative of any other order would go through their functions' bodies.
    pub orders: Orders,
    /// That of the derivatives that the program takes itself.
    pub strategy: Strategy,
}

impl Default for Derivatives {
    fn default() -> Self {
        Self { orders: Orders::SECOND, strategy: Strategy::default() }
    }
}

/// `inputs → results`, with its loops in the shape that they have in a derivative.
pub fn value<'a>(arena: &'a Arena, function: Function<'a>, strategy: Strategy) -> Function<'a> {
    let (primal, mut has_loop) = (primal_half(arena, function), false);
    primal.walk(&mut |binding| has_loop |= binding.is_loop());
    if has_loop && !strategy.verbatim { optimise(arena, prune(arena, primal), Stage::BeforeForward) } else { primal }
}

/// `inputs, tangents of the marked inputs → results, tangents of the real results`, as a primal term.
///
/// The function may be open, and may be a mixed term: then `wrt` is ignored, and the tangents are its map's.
pub fn jvp<'a>(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Function<'a> {
    let Derivative { mixed, inputs, outputs } = Derivative::of(arena, function, wrt, strategy);
    let seeds = fresh(arena, &inputs);
    Application::new(arena, strategy).run(mixed, &seeds, &outputs, false)
}

/// `inputs, cotangents of the real results → results, cotangents of the marked inputs`; otherwise like [`jvp`].
pub fn vjp<'a>(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Function<'a> {
    let derivative = Derivative::of(arena, function, wrt, strategy);
    derivative.pull_back(arena, &fresh(arena, &derivative.outputs), strategy)
}

/// `inputs → result, gradients of the marked inputs`, for a function with one real result.
pub fn grad<'a>(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Function<'a> {
    Derivative::of(arena, function, wrt, strategy).pull_back(arena, &[Atom::ONE], strategy)
}

fn fresh(arena: &Arena, types: &[Type]) -> Vec<Atom> {
    types.iter().map(|&ty| arena.var(ty).into()).collect()
}

/// A mixed term, with the types of the tangents that go in and come out.
struct Derivative<'a> {
    mixed: Function<'a>,
    inputs: Vec<Type>,
    outputs: Vec<Type>,
}

impl<'a> Derivative<'a> {
    fn of(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Self {
        if let Some(&Atom::Var(map)) = function.results.last().filter(|&&last| arena.type_of(last) == Type::Map) {
            let body = super::unzip::splice_calls(arena, function);
            let map = body.results.last().and_then(|last| last.var()).unwrap_or(map);
            let lambda =
                body.bindings.iter().rfind(|binding| binding.outs == [map]).expect("a mixed term binds its map");
            let (inputs, outputs) = (lambda.blocks[0].params.len(), lambda.blocks[0].results.len());
            return Self { mixed: function, inputs: vec![Type::REAL; inputs], outputs: vec![Type::REAL; outputs] };
        }
        let inputs = marked_inputs(arena, function, wrt).into_iter().map(|input| arena.type_of(input)).collect();
        let outputs = function.results.iter().map(|&result| arena.type_of(result)).filter(|ty| ty.is_real()).collect();
        let primal = if strategy.verbatim { function } else { optimise(arena, function, Stage::BeforeForward) };
        Self { mixed: forward(arena, primal, wrt), inputs, outputs }
    }

    fn pull_back(&self, arena: &'a Arena, seeds: &[Atom], strategy: Strategy) -> Function<'a> {
        let mixed = if strategy.unzipped { unzip(arena, self.mixed) } else { self.mixed };
        Application::new(arena, strategy).run(transpose(arena, mixed), seeds, &self.inputs, true)
    }
}

/// Wraps a mixed term into a function whose further inputs are the seeds of its map.
struct Application<'a> {
    emit: Emitter<'a>,
    strategy: Strategy,
}

impl<'a> Application<'a> {
    fn new(arena: &'a Arena, strategy: Strategy) -> Self {
        let mut emit = Emitter::new(arena);
        emit.origin.role = Role::Tangent;
        Self { emit, strategy }
    }

    fn run(mut self, mixed: Function<'a>, seeds: &[Atom], answers: &[Type], transposed: bool) -> Function<'a> {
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
