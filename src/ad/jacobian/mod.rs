//! Jacobians, as many directions through a forward or a reverse derivative: in a loop, or [`abreast`].
//!
//! A direction is a *colour*: its seed is 1 on the inputs (forward) or results (reverse) that have that colour. For a
//! dense Jacobian each has a colour of its own. For a sparse one, [`pattern`] finds the entries that can be nonzero,
//! and [`Colouring`] shares a colour among columns, or rows, that have none in common.

mod abreast;
mod colour;
mod index_set;
mod pattern;
mod triangle;

pub use colour::{Colouring, Pattern};
pub use pattern::pattern;

use super::Strategy;
use super::rule::Orders;
use crate::optimise::prune;
use crate::pipeline::pass;
use crate::pipeline::{grad, jvp, vjp};
use crate::term::{Arena, Atom, Comparison, Emitter, Function, Prim, Scalar, Type, Var, Write, is_wide};

/// Some directions through one derivative.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sweep {
    /// Each direction gives a sum of rows, not of columns.
    pub reverse: bool,
    pub directions: usize,
    /// It differentiates the function's [`gradient`], for a Hessian.
    pub of_gradient: bool,
    /// Direction `d` seeds input `d` alone, and its products before that one are not needed.
    pub is_triangular: bool,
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

/// `inputs, colours → products`, where row `d` of the products is the derivative applied to the seed of colour `d`.
///
/// `colours` is an int array with an element for each real on the seeded side. The result is one array of all the
/// rows, or an array for each.
pub fn sweep<'a>(
    arena: &'a Arena,
    function: Function<'a>,
    wrt: &[bool],
    strategy: Strategy,
    Sweep { reverse, directions, of_gradient, is_triangular }: Sweep,
) -> Function<'a> {
    let function = if of_gradient { gradient(arena, function, wrt, strategy) } else { function };
    let derivative = if reverse { vjp } else { jvp }(arena, function, wrt, strategy);
    let derivative = Function { results: &derivative.results[primal_results(arena, function)..], ..derivative };
    let inputs = function.params.len();
    pass(arena, "sweep", || {
        // In lanes of their own, the directions share the primal work already.
        let is_narrow = !strategy.verbatim && !is_wide(directions, derivative);
        let abreast = is_narrow.then(|| abreast::abreast(arena, prune(arena, derivative), inputs, directions));
        let triangle =
            || is_triangular.then(|| triangle::upper_triangle(arena, function, wrt, strategy, derivative))?;
        abreast.flatten().or_else(triangle).unwrap_or_else(|| in_a_loop(arena, derivative, inputs, directions))
    })
}

fn in_a_loop<'a>(arena: &'a Arena, derivative: Function<'a>, inputs: usize, directions: usize) -> Function<'a> {
    let (mut emit, (params, seeds)) = (Emitter::new(arena), derivative.params.split_at(inputs));
    let width: usize = derivative.results.iter().map(|&result| arena.type_of(result).size()).sum();
    let params: Vec<Var> = params.iter().map(|&param| arena.var_like(param)).collect();
    let (colours, products) = (colours_for(arena, seeds), emit.alloc(Scalar::Real, directions * width, false));
    emit.repeat(directions, derivative, |emit, direction| {
        let mut args: Vec<Atom> = params.iter().map(|&param| param.into()).collect();
        args.extend(emit_seeds(emit, seeds, colours, 0, direction));
        let results = emit.inline(derivative, &args);
        let row = emit.prim(Prim::IntMul, &[direction, Atom::Int(width as i64)]);
        emit_row(emit, &results, products, row);
    });
    emit.close(&[&params[..], &[colours]].concat(), &[products.into()])
}

fn colours_for(arena: &Arena, seeds: &[Var]) -> Var {
    arena.var(Type::Array(Scalar::Int, seeds.iter().map(|&seed| arena.type_of(seed).size()).sum()))
}

/// The number of results, less the map of a mixed term.
fn primal_results(arena: &Arena, function: Function) -> usize {
    function.results.iter().filter(|&&result| arena.type_of(result) != Type::Map).count()
}

/// A value like each of `seeds`, which is 1 where the colour is `direction` and 0 elsewhere. The first
/// colours are `skipped`.
fn emit_seeds(emit: &mut Emitter, seeds: &[Var], colours: Var, skipped: usize, direction: Atom) -> Vec<Atom> {
    let mut offset = skipped as i64;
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
        emit.write_at(products, place, result);
        place = emit.prim(Prim::IntAdd, &[place, Atom::Int(emit.arena.type_of(result).size() as i64)]);
    }
}
