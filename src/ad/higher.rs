//! Expands a partial derivative of any order into primitives, by differentiating the one below it.

use super::Strategy;
use crate::pipeline::jvp;
use crate::term::{Arena, Atom, Binding, Block, Emitter, Function, Origin, Prim, Type, Var};

/// `Op::Partial(prim, orders)` as a function of its operands, which weighs one flop.
pub fn expand_partial(arena: &Arena, prim: Prim, orders: [u8; 2], origin: Origin) -> Function<'_> {
    let params: Vec<Var> = (0..prim.arity()).map(|_| arena.var(Type::REAL)).collect();
    let mut args: Vec<Atom> = params.iter().map(|&param| param.into()).collect();
    let mut emit = Emitter::new(arena);
    let Some(k) = orders.iter().position(|&order| order > 0) else {
        emit.origin = origin;
        let value = emit.prim(prim, &args);
        return emit.close(&params, &[value]);
    };
    let mut lower = orders;
    lower[k] -= 1;
    let derivative = jvp(arena, expand_partial(arena, prim, lower, origin), &[k == 0, k == 1], Strategy::default());
    args.push(Atom::ONE);
    let slope = emit.inline(derivative, &args)[1];
    let expansion = emit.close(&params, &[slope]);
    let weigh = |&binding: &Binding<'_>| {
        let is_result = binding.outs.first().copied() == slope.var();
        Origin { weightless: origin.weightless || !is_result, ..origin }
    };
    let bindings: Vec<Binding> = expansion.bindings.iter().map(|b| Binding { origin: weigh(b), ..*b }).collect();
    Block { bindings: arena.slice(&bindings), ..expansion }
}
