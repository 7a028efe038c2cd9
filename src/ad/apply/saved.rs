//! The code that puts one value on the tape and takes it off.

use super::Context;
use crate::term::{Atom, Binding, Block, Emitter, Op, Origin, Parallel, Role, Scalar, Type, Var, Write};

/// How one scalar or array goes on a stack of its own, and comes back.
pub(super) struct Saved<'a> {
    pub stack: Binding<'a>,
    pub save: Binding<'a>,
    /// Its one result is the copy.
    pub restore: Block<'a>,
}

impl<'a> Saved<'a> {
    pub fn new(context: &Context<'a>, var: Var, origin: Origin) -> Self {
        let ty = context.arena.type_of(var);
        let element = ty.element().unwrap_or(Scalar::Real);
        let mut emit = Emitter::new(context.arena);
        // Saving belongs to the forward half, which would otherwise count as a node with tangent work.
        emit.origin = Origin { role: Role::Primal, ..origin };
        let stack = Atom::Var(emit.bind_one(Type::Stack(element), Op::Stack, &[], &[]));
        let push = |emit: &mut Emitter, value| _ = emit.bind(&[], Op::Push, &[stack, value], &[]);
        let pop = |emit: &mut Emitter| emit.bind_one(Type::Scalar(element), Op::Pop, &[stack], &[]).into();
        let Type::Array(_, len) = ty else {
            push(&mut emit, var.into());
            let forward = emit.close(&[], &[]).bindings;
            emit.origin = origin;
            let copy = pop(&mut emit);
            return Self { stack: forward[0], save: forward[1], restore: emit.close(&[], &[copy]) };
        };
        emit.each(len, |emit, index| {
            let value = emit.load(var, index);
            push(emit, value);
        });
        let forward = emit.close(&[], &[]).bindings;
        emit.origin = origin;
        let copy = emit.alloc(element, len, false);
        let index = context.arena.var(Type::INT);
        emit.open();
        let value = pop(&mut emit);
        emit.store(Write::Init, copy, index.into(), value);
        let body = emit.close(&[index], &[]);
        let Op::Parallel(saving) = forward[1].op else { unreachable!("`each` is a parallel loop") };
        emit.bind(&[], Op::Parallel(Parallel { reversed: true, ..saving }), forward[1].args, &[body]);
        Self { stack: forward[0], save: forward[1], restore: emit.close(&[], &[copy.into()]) }
    }
}
