//! The implicit function theorem, as a rule: where `f(x) = 0`, `x' = -J⁻¹ f'`.
//!
//! `J` is the derivative of `f` by `x`, and `f'` its tangent with `x` held, which F finds by whatever `f` captures. A
//! small `J` is formed and factorised. A large one is only ever applied, by an iteration that is an opaque map.

use super::{Orders, after_derivative, graft, opaque};
use crate::ad::Strategy;
use crate::ops::{self, Code, Matrix};
use crate::pipeline::{jvp, vjp};
use crate::term::{Atom, Check, Comparison, Emitter, Function, Prim, Reduce, Scalar, Var, Write};

/// A point is taken for a root if `f` there is less than moving each unknown by this part of 1 + |x| would change it.
const NEARNESS: f64 = 1e-6;

/// `root`, a real or an array, with the derivatives of these orders that it has as a solution of `equation`.
///
/// The equation's own rules must be for one derivative more, which is taken here.
pub fn implicit<'a>(emit: &mut Emitter<'a>, equation: Function<'a>, root: Atom, orders: Orders, how: Strategy) -> Atom {
    let arena = emit.arena;
    if arena.type_of(root).size() == 0 {
        return root;
    }
    let (residual, along) = (after_derivative(arena, equation), jvp(arena, equation, &[true], how));
    require_root(emit, along, root);
    let is_dense = arena.type_of(root).size() <= arena.tuning.dense_implicit;
    let back = (!is_dense && orders != Orders::NONE).then(|| vjp(arena, equation, &[true], how));
    orders.descending().fold(root, |root, order| {
        let held = graft(emit, order, root, Atom::ZERO);
        let change = emit.inline(residual, &[held])[0];
        let change = map(emit, change, |emit, element| emit.prim(Prim::Neg, &[element]));
        let tangent = match back {
            _ if !arena.type_of(root).is_memory() => {
                let slope = emit.inline(along, &[root, Atom::ONE])[1];
                let slope = graft(emit, order, slope, Atom::ZERO);
                emit.prim(Prim::Div, &[change, slope])
            }
            Some(back) => {
                let products = [along, back].map(|derivative| at_point(emit, derivative, root));
                inverse(emit, products, change, orders.after(order))
            }
            None => solve_densely(emit, along, root, change, order),
        };
        graft(emit, order, root, tangent)
    })
}

fn require_root<'a>(emit: &mut Emitter<'a>, along: Function<'a>, root: Atom) {
    let reach = map(emit, root, |emit, element| {
        let magnitude = emit.prim(Prim::Abs, &[element]);
        emit.prim(Prim::Add, &[Atom::ONE, magnitude])
    });
    let sides = emit.inline(along, &[root, reach]);
    let [error, change] = [0, 1].map(|side| total_magnitude(emit, sides[side]));
    let allowed = emit.prim(Prim::Mul, &[change, Atom::Real(NEARNESS)]);
    emit.check(Check::Root, error, allowed);
}

fn solve_densely<'a>(emit: &mut Emitter<'a>, along: Function<'a>, root: Atom, given: Atom, order: u8) -> Atom {
    let len = emit.arena.type_of(root).size();
    let columns = emit.alloc(Scalar::Real, len * len, false);
    emit.each(len, |emit, column| {
        let unit = emit.alloc(Scalar::Real, len, false);
        emit.each(len, |emit, row| {
            let is_own = emit.prim(Prim::IntCompare(Comparison::Eq), &[row, column]);
            let element = emit.prim(Prim::Select, &[is_own, Atom::ONE, Atom::ZERO]);
            emit.store(Write::Init, unit, row, element);
        });
        let slopes = array(emit.inline(along, &[root, unit.into()])[1]);
        let start = emit.prim(Prim::IntMul, &[column, Atom::Int(len as i64)]);
        emit.each(len, |emit, row| {
            let (slope, place) = (emit.load(slopes, row), emit.prim(Prim::IntAdd, &[start, row]));
            let held = graft(emit, order, slope, Atom::ZERO);
            emit.store(Write::Init, columns, place, held);
        });
    });
    let (jacobian, given) = (Matrix::new(columns, len, len).transposed(), Matrix::new(array(given), len, 1));
    Code::within(emit, |code| code.solve(code.factored(jacobian), given)).array.into()
}

/// Something whose tangent is `A⁻¹` of that of `given`, from the products with `A` and with `Aᵀ`.
///
/// In the derivatives that come `later`, each of the two solves is itself a root, of `b - A x`.
fn inverse<'a>(emit: &mut Emitter<'a>, [map, transposed]: [Function<'a>; 2], given: Atom, later: Orders) -> Atom {
    let solves = [[map, transposed], [transposed, map]].map(|products| {
        let b = emit.arena.var_like(given);
        emit.open();
        let found = emit.inline(ops::solver(emit.arena, emit.origin, products), &[b.into()])[0];
        let x = later.descending().fold(found, |x, order| {
            let held = graft(emit, order, x, Atom::ZERO);
            let image = array(emit.inline(products[0], &[held])[0]);
            let left = tabulated(emit, b, |emit, index| {
                let sides = [b, image].map(|side| emit.load(side, index));
                emit.prim(Prim::Sub, &sides)
            });
            let tangent = inverse(emit, products, left, later.after(order));
            graft(emit, order, x, tangent)
        });
        emit.close(&[b], &[x])
    });
    opaque(emit, solves, &[given])[0]
}

/// `v → J v` from a `jvp`, or `v → Jᵀ v` from a `vjp`.
fn at_point<'a>(emit: &mut Emitter<'a>, derivative: Function<'a>, point: Atom) -> Function<'a> {
    let vector = emit.arena.var_like(point);
    emit.open();
    let product = emit.inline(derivative, &[point, vector.into()])[1];
    emit.close(&[vector], &[product])
}

fn array(atom: Atom) -> Var {
    atom.var().expect("an array is a variable")
}

/// A function of a real, or of each element of an array.
fn map<'a>(emit: &mut Emitter<'a>, value: Atom, function: impl Fn(&mut Emitter<'a>, Atom) -> Atom) -> Atom {
    if !emit.arena.type_of(value).is_memory() {
        return function(emit, value);
    }
    tabulated(emit, array(value), |emit, index| {
        let element = emit.load(array(value), index);
        function(emit, element)
    })
}

/// A new array as long as `like`.
fn tabulated<'a>(emit: &mut Emitter<'a>, like: Var, element: impl Fn(&mut Emitter<'a>, Atom) -> Atom) -> Atom {
    let len = emit.arena.type_of(like).size();
    let table = emit.alloc(Scalar::Real, len, false);
    emit.each(len, |emit, index| {
        let element = element(emit, index);
        emit.store(Write::Init, table, index, element);
    });
    table.into()
}

fn total_magnitude(emit: &mut Emitter, value: Atom) -> Atom {
    let ty = emit.arena.type_of(value);
    if !ty.is_memory() {
        return emit.prim(Prim::Abs, &[value]);
    }
    let (start, end) = (Atom::Int(0), Atom::Int(ty.size() as i64));
    let index = emit.index(start, end);
    emit.open();
    let element = emit.load(array(value), index.into());
    let magnitude = emit.prim(Prim::Abs, &[element]);
    let body = emit.close(&[index], &[magnitude]);
    emit.parallel(start, end, body, &[Reduce::Sum])[0]
}
