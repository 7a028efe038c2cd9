//! Jacobians, as a loop over directions around a forward or a reverse derivative.
//!
//! A direction is a *colour*: its seed is 1 on the inputs (forward) or results (reverse) that have that colour. For a
//! dense Jacobian each has a colour of its own. For a sparse one, [`pattern`] finds the entries that can be nonzero,
//! and [`Colouring`] shares a colour among columns, or rows, that have none in common.

mod colour;
mod index_set;
mod pattern;

pub use colour::{Colouring, Pattern};
pub use pattern::pattern;

use super::rule::Orders;
use super::{Strategy, grad, jvp, vjp};
use crate::pipeline::pass;
use crate::term::{Arena, Atom, Comparison, Emitter, Function, Op, Prim, Scalar, Type, Var, Write};

/// Some directions through one derivative.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sweep {
    /// Each direction gives a sum of rows, not of columns.
    pub reverse: bool,
    pub directions: usize,
    /// It differentiates the function's [`gradient`], for a Hessian.
    pub of_gradient: bool,
}

impl Sweep {
    pub fn orders(self) -> Orders {
        if self.of_gradient { Orders::SECOND } else { Orders::FIRST }
    }
}

/// `inputs → gradients of the marked inputs`
pub fn gradient<'a>(arena: &'a Arena, function: Function<'a>, wrt: &[bool], strategy: Strategy) -> Function<'a> {
    let with_value = grad(arena, function, wrt, strategy);
    Function { results: &with_value.results[1..], ..with_value }
}

/// `inputs, colours → products`, where row `d` of the one result is the derivative applied to the seed of colour `d`.
///
/// `colours` is an int array with an element for each real on the seeded side.
pub fn sweep<'a>(
    arena: &'a Arena,
    function: Function<'a>,
    wrt: &[bool],
    strategy: Strategy,
    sweep: Sweep,
) -> Function<'a> {
    let function = if sweep.of_gradient { gradient(arena, function, wrt, strategy) } else { function };
    let derivative = if sweep.reverse { vjp } else { jvp }(arena, function, wrt, strategy);
    let seeds = &derivative.params[function.params.len()..];
    let values = primal_results(arena, function);
    let size = |atom: Atom| arena.type_of(atom).size();
    let width: usize = derivative.results[values..].iter().copied().map(size).sum();
    pass(arena, "sweep", || {
        let mut emit = Emitter::new(arena);
        let mut params: Vec<Var> = function.params.iter().map(|&param| arena.var_like(param)).collect();
        let colours = arena.var(Type::Array(Scalar::Int, seeds.iter().map(|&seed| size(seed.into())).sum()));
        let products = emit.alloc(Scalar::Real, sweep.directions * width, false);
        let (start, end) = (Atom::Int(0), Atom::Int(sweep.directions as i64));
        let direction = emit.index(start, end);

        emit.open();
        let mut args: Vec<Atom> = params.iter().map(|&param| param.into()).collect();
        args.extend(emit_seeds(&mut emit, seeds, colours, direction.into()));
        let results = emit.inline(derivative, &args);
        let row = emit.prim(Prim::IntMul, &[direction.into(), Atom::Int(width as i64)]);
        emit_row(&mut emit, &results[values..], products, row);
        let body = emit.close(&[direction], &[]);

        // Lanes and threads go across the outermost parallel loop, which should be the wider one.
        if sweep.directions >= widest_loop(derivative) {
            emit.parallel(start, end, body, &[]);
        } else {
            emit.bind(&[], Op::For { reversed: false }, &[start, end], &[body]);
        }
        params.push(colours);
        emit.close(&params, &[products.into()])
    })
}

/// The number of results, less the map of a mixed term.
fn primal_results(arena: &Arena, function: Function) -> usize {
    function.results.iter().filter(|&&result| arena.type_of(result) != Type::Map).count()
}

/// A value like each of `seeds`, which is 1 where the colour is `direction` and 0 elsewhere.
fn emit_seeds(emit: &mut Emitter, seeds: &[Var], colours: Var, direction: Atom) -> Vec<Atom> {
    let mut offset = 0;
    let seed = |&seed: &Var| {
        let (ty, first) = (emit.arena.type_of(seed), Atom::Int(offset));
        offset += ty.size() as i64;
        let element = |emit: &mut Emitter, index: Atom| {
            let place = emit.prim(Prim::IntAdd, &[first, index]);
            let colour = emit.load(colours, place);
            let chosen = emit.prim(Prim::IntCompare(Comparison::Eq), &[colour, direction]);
            emit.prim(Prim::Select, &[chosen, Atom::ONE, Atom::ZERO])
        };
        if !ty.is_memory() {
            return element(emit, Atom::Int(0));
        }
        let array = emit.alloc(Scalar::Real, ty.size(), false);
        emit.each(ty.size(), |emit, index| {
            let value = element(emit, index);
            emit.store(Write::Init, array, index, value);
        });
        array.into()
    };
    seeds.iter().map(seed).collect()
}

/// Writes the results one after another into `products`, from the index `place` on.
fn emit_row(emit: &mut Emitter, results: &[Atom], products: Var, mut place: Atom) {
    for &result in results {
        let ty = emit.arena.type_of(result);
        match result {
            Atom::Var(array) if ty.is_memory() => emit.each(ty.size(), |emit, index| {
                let (value, place) = (emit.load(array, index), emit.prim(Prim::IntAdd, &[place, index]));
                emit.store(Write::Init, products, place, value);
            }),
            _ => emit.store(Write::Init, products, place, result),
        }
        place = emit.prim(Prim::IntAdd, &[place, Atom::Int(ty.size() as i64)]);
    }
}

/// The most iterations of any parallel loop with static bounds.
fn widest_loop(function: Function) -> usize {
    let mut widest = 0;
    function.walk(&mut |binding| {
        if let (Op::Parallel(_), &[Atom::Int(start), Atom::Int(end)]) = (binding.op, binding.args) {
            widest = widest.max(end.saturating_sub(start));
        }
    });
    widest as usize
}
