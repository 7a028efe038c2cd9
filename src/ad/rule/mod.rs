//! Derivatives that a program supplies.
//!
//! A rule is primal code that is linear in its tangents. It is run on the arguments themselves in their place, with
//! everything else *held*, so that F of it is the rule, and T transposes that as it would any map:
//!
//! ```text
//! y = graft_at_0(f(x), rule(hold_0(x); x))          hold_k(x) = graft_at_k(x, 0)
//! ```
//!
//! A graft acts in one derivative only: F obeys those of order 0, and leaves the others one lower. The factors of the
//! map are then ordinary code for the next derivative, and so that it meets the rule again, each order that is to come
//! has a copy of its own. Only the derivative of a rule is ever computed, never its value.

mod implicit;
mod linearity;
mod opaque;

pub use implicit::implicit;
pub use linearity::require_linear;
pub use opaque::opaque;
pub(super) use opaque::{for_map, with_captures};

use crate::term::{Arena, Atom, Binding, Block, Emitter, Function, Op, Prim, Scalar, Var, Write};
use hashbrown::HashSet;

/// Some of the derivatives that will be taken of the code at hand. The one that is taken first has order 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Orders(u32);

impl Orders {
    pub const NONE: Self = Self(0);
    pub const FIRST: Self = Self(0b1);
    /// The most that any request takes of a whole program.
    pub const SECOND: Self = Self(0b11);

    /// Those of a function that is differentiated within the code at hand, unless they are too many.
    pub fn within_derivative(self) -> Option<Self> {
        self.postponed().map(|later| later.with(Self::FIRST))
    }

    /// The same derivatives, once another is to be taken before them.
    pub fn postponed(self) -> Option<Self> {
        self.0.checked_mul(2).map(Self)
    }

    pub fn count(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Whether there is a second derivative among them.
    pub fn has_later(self) -> bool {
        self.count() > 1
    }

    pub fn after(self, order: u8) -> Self {
        Self(self.0 & (!1 << order))
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn only(order: u8) -> Self {
        Self(1 << order)
    }

    /// The last first, since the rule of each order is built on the value that the later ones have grafted.
    pub fn descending(self) -> impl Iterator<Item = u8> {
        (0..u32::BITS as u8).rev().filter(move |order| self.0 >> order & 1 == 1)
    }
}

/// A scalar or a new array with the value of `value`, and in the derivative of this order the tangent of `tangent`.
pub fn graft(emit: &mut Emitter, order: u8, value: Atom, tangent: Atom) -> Atom {
    let ty = emit.arena.type_of(value);
    let Some(array) = value.var().filter(|_| ty.is_memory()) else {
        return emit.prim(Prim::GraftAt(order), &[value, tangent]);
    };
    let grafted = emit.alloc(Scalar::Real, ty.size(), false);
    emit.each(ty.size(), |emit, index| {
        let tangent = tangent.var().map_or(tangent, |tangents| emit.load(tangents, index));
        let value = emit.load(array, index);
        let element = emit.prim(Prim::GraftAt(order), &[value, tangent]);
        emit.store(Write::Init, grafted, index, element);
    });
    grafted.into()
}

/// Appends `rule` on `tangents`. In the derivative of this order, nothing else that it reads has a tangent.
pub fn apply_held<'a>(emit: &mut Emitter<'a>, order: u8, rule: Function<'a>, tangents: &[Atom]) -> Vec<Atom> {
    let arena = emit.arena;
    let mut taken_whole = HashSet::new();
    rule.walk(&mut |binding| {
        taken_whole.extend(binding.args.iter().filter(|_| binding.op != Op::Load).filter_map(|arg| arg.var()));
    });
    // An array is held as its elements are loaded, since a rule may read few of many.
    let is_loaded = |var: &Var| arena.type_of(*var).is_memory() && !taken_whole.contains(var);
    let reals = rule.free_vars(arena).into_iter().filter(|&var| arena.type_of(var).is_real());
    let (loaded, whole): (Vec<Var>, Vec<Var>) = reals.partition(is_loaded);
    let rule = rule.rewrite(arena, &mut |binding, code| {
        if binding.op != Op::Load || !loaded.contains(&binding.subject()) {
            return code.push(binding);
        }
        let element = arena.var_like(binding.out());
        code.push(Binding { outs: arena.slice(&[element]), ..binding });
        let hold = Op::Prim(Prim::GraftAt(order));
        code.push(arena.binding(binding.outs, hold, &[element.into(), Atom::ZERO], &[], binding.origin));
    });
    let held: Vec<Atom> = whole.iter().map(|&var| graft(emit, order, var.into(), Atom::ZERO)).collect();
    emit.inline(Block { params: arena.slice(&[rule.params, &whole].concat()), ..rule }, &[tangents, &held].concat())
}

/// The term as it is once a derivative has been taken: the grafts of order 0 are spent, and the others are next.
pub fn after_derivative<'a>(arena: &'a Arena, term: Function<'a>) -> Function<'a> {
    term.rewrite(arena, &mut |binding, code| {
        code.push(match (binding.op, binding.args) {
            (Op::Prim(Prim::GraftAt(0)), &[value, _]) => alias(arena, binding, value),
            (Op::Prim(Prim::GraftAt(order)), _) => Binding { op: Op::Prim(Prim::GraftAt(order - 1)), ..binding },
            _ => binding,
        })
    })
}

/// The binding with `value` for its one output, derivative and all.
fn alias<'a>(arena: &'a Arena, binding: Binding<'a>, value: Atom) -> Binding<'a> {
    Binding { op: Op::Prim(Prim::Graft), args: arena.slice(&[value; 2]), ..binding }
}
