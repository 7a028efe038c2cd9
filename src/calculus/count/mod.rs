//! Terms that count what a run of another term does. The engine runs them, so a count takes about as long as that run.

mod zeros;

pub use zeros::{move_to_overhead, zero_additions};

use super::unroll::in_primitives;
use crate::term::{Arena, Atom, Comparison, Emitter, Function, Op, Prim, Scalar, Var, Write};

/// `inputs → [count]`: how often a real that is not finite is compared with an infinity, unless none is compared.
///
/// Where it is 0, the run takes the path that [`Reals::Finite`](super::Reals::Finite) foresees.
pub fn infinite_comparisons<'a>(arena: &'a Arena, function: Function<'a>) -> Option<Function<'a>> {
    let (mut emit, mut has_any) = (Emitter::new(arena), false);
    let counts = emit.alloc(Scalar::Int, 1, true);
    let counting = in_primitives(arena, function).rewrite(arena, &mut |binding, code| {
        code.push(binding);
        if let (Op::Prim(Prim::Compare(_)), &[real @ Atom::Var(_), Atom::Real(bound)]) = (binding.op, binding.args)
            && bound.is_infinite()
        {
            has_any = true;
            let mut emit = Emitter::new(arena);
            let size = emit.prim(Prim::Abs, &[real]);
            let is_finite = emit.prim(Prim::Compare(Comparison::Lt), &[size, Atom::Real(f64::INFINITY)]);
            let is_not = emit.prim(Prim::Not, &[is_finite]);
            count_if(&mut emit, is_not, counts, 0);
            code.extend(emit.close(&[], &[]).bindings);
        }
    });
    counting.bindings.iter().for_each(|&binding| emit.push(binding));
    has_any.then(|| emit.close(function.params, &[counts.into()]))
}

fn count_if(emit: &mut Emitter, condition: Atom, counts: Var, which: i64) {
    let more = emit.prim(Prim::Select, &[condition, Atom::Int(1), Atom::Int(0)]);
    if more != Atom::Int(0) {
        emit.store(Write::Add, counts, Atom::Int(which), more);
    }
}
