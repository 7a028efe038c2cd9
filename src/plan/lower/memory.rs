//! Selects instructions for arrays and stacks.

use super::Builder;
use super::value::{Value, as_scalar};
use crate::kernel::{Gather, Index, LANES, Place, Reg, Routine, Rows, Stmt, Transfer};
use crate::term::{Atom, Binding, Op, Prim, Reduce, Scalar, Type, Var, Write};
use crate::tuning::Rewrite;

impl<'a> Builder<'_, '_, 'a> {
    pub(super) fn memory(&mut self, binding: &Binding<'a>) {
        let value = match binding.op {
            Op::Alloc { zeroed } => return self.allocate(binding.out(), zeroed),
            Op::Store(write) => return self.store(write, binding),
            Op::Stack => {
                let (dst, slot) = (self.fresh_scalar(), self.kernel.local_stacks);
                self.kernel.local_stacks += 1;
                self.emit(Stmt::LocalStack { dst, slot });
                dst.into()
            }
            Op::Load => {
                let place = self.place(binding);
                let dst = self.fresh(place.private || !matches!(place.index, Index::Uniform(_)));
                self.emit(Stmt::Load { dst, place });
                dst
            }
            Op::Push => {
                let (stack, value) = (self.scalar_of(binding.subject().into()), self.value(binding.stored()));
                let value =
                    if self.is_varying(binding.subject()) { Reg::Lanes(self.lanes(value)) } else { self.reg(value) };
                return self.emit(Stmt::Push { stack, value });
            }
            _ => {
                let (stack, dst) =
                    (self.scalar_of(binding.subject().into()), self.fresh(self.is_varying(binding.subject())));
                self.emit(Stmt::Pop { dst, stack });
                dst
            }
        };
        self.values.insert(binding.out(), Value::Reg(value));
    }

    pub(super) fn is_varying(&self, var: Var) -> bool {
        self.in_lanes && self.lowering.varying.contains(var)
    }

    fn words(&self, array: Var) -> usize {
        self.lowering.arena.type_of(array).size().saturating_mul(if self.in_lanes { LANES } else { 1 })
    }

    pub(super) fn allocate(&mut self, array: Var, zeroed: bool) {
        let (dst, offset) = (self.fresh_scalar(), self.kernel.local_words);
        self.kernel.local_words = offset.saturating_add(self.words(array).div_ceil(8).saturating_mul(8));
        self.emit(Stmt::LocalArray { dst, offset });
        self.values.insert(array, if self.in_lanes { Value::Private(dst) } else { dst.into() });
        self.clear(array, zeroed);
    }

    pub(super) fn clear(&mut self, array: Var, zeroed: bool) {
        if zeroed {
            let zero = Stmt::Zero { array: self.scalar_of(array.into()), words: self.words(array) };
            self.emit(zero);
        }
    }

    fn place(&mut self, access: &Binding<'a>) -> Place {
        let (array, index) = (self.value(access.subject().into()), self.value(access.index()));
        let private = matches!(array, Value::Private(_));
        let (index, offset) = match index.parts() {
            (Reg::Lanes(lanes), offset, _) => (Index::Varying(lanes), offset),
            (base, offset, 0) => (Index::Uniform(as_scalar(base)), offset),
            _ if private => (Index::Varying(self.lanes(index)), 0),
            (base, offset, stride) => (Index::Strided { first: as_scalar(base), stride }, offset),
        };
        let len = self.lowering.arena.type_of(access.subject()).size();
        Place { array: as_scalar(self.reg(array)), len, private, index, offset }
    }

    /// Lowers a loop within lanes that only moves each lane's row to or from a private array.
    pub(super) fn move_rows(&mut self, each: &Binding<'a>) -> Option<()> {
        let (body, arena) = (each.body(), self.lowering.arena);
        let (&[sum, load, store], &[Atom::Int(0), Atom::Int(width)], []) = (body.bindings, each.args, each.outs) else {
            return None;
        };
        let column = Atom::Var(body.counter());
        let (transfer, shared, private) = match store.op {
            Op::Store(Write::Add) => (Transfer::Add, store, load),
            Op::Store(_) if store.index() == column => (Transfer::Load, load, store),
            Op::Store(_) => (Transfer::Store, store, load),
            _ => return None,
        };
        let (Op::Prim(Prim::IntAdd), &[row, offset]) = (sum.op, sum.args) else { return None };
        let is_copy = load.op == Op::Load
            && (row != column && offset == column && store.stored() == load.out().into())
            && (shared.index() == sum.out().into() && private.index() == column)
            && arena.type_of(private.subject()) == Type::Array(Scalar::Real, width as usize);
        let (first, array, private) = is_copy
            .then(|| (self.value(row), self.value(shared.subject().into()), self.value(private.subject().into())))?;
        let (Value::Reg(array), Value::Private(private)) = (array, private) else { return None };
        let (len, adds) = (arena.type_of(shared.subject()).size(), transfer == Transfer::Add);
        let (routine, first) = match first.parts() {
            (Reg::Lanes(_), ..) if transfer != Transfer::Store && width as usize <= Gather::WIDEST => {
                arena.fired(Rewrite::GatherRows);
                (Routine::Gather(Gather { width: width as usize, len, adds }), self.in_memory(first))
            }
            (base @ Reg::Scalar(_), offset, stride)
                if stride != 0 && (transfer == Transfer::Load || stride >= width) =>
            {
                arena.fired(Rewrite::MoveRows);
                let first = as_scalar(self.reg(Value::Index { base, offset, stride: 0 }));
                (Routine::Rows(Rows { width: width as usize, stride, len, transfer }), first)
            }
            _ => return None,
        };
        self.body.flops[1][store.origin.role as usize] += if adds { width as u64 } else { 0 };
        let args = [as_scalar(array), first, private, private, private, private];
        self.emit(Stmt::Call { routine: routine.into(), args });
        Some(())
    }

    /// A private array of one int, by which a routine can take a value with lanes.
    fn in_memory(&mut self, int: Value) -> crate::kernel::Scalar {
        let array = self.lowering.arena.var(Type::Array(Scalar::Int, 1));
        self.allocate(array, false);
        let (array, index) = (self.scalar_of(array.into()), Index::Uniform(self.constant(0)));
        let value = Reg::Lanes(self.lanes(int));
        self.emit(Stmt::Store { place: Place { array, len: 1, private: true, index, offset: 0 }, value, add: None });
        array
    }

    /// How values of this atom's type add up.
    pub(super) fn monoid(&self, reduce: Reduce, like: impl Into<Atom>) -> (Prim, Atom) {
        reduce.monoid(self.lowering.arena.type_of(like).element().unwrap_or(Scalar::Real))
    }

    fn store(&mut self, write: Write, binding: &Binding<'a>) {
        let (mut place, value) = (self.place(binding), self.value(binding.stored()));
        let sum = (write == Write::Add).then(|| self.monoid(Reduce::Sum, binding.subject()));
        if sum.is_some_and(|(add, _)| add.is_flop()) && !binding.origin.weightless {
            self.note_flop(binding.origin.role, self.in_lanes);
        }
        let value = match (place.index, sum) {
            _ if !self.in_lanes => self.reg(value),
            (Index::Uniform(_), Some(sum)) if !place.private => self.reduce(sum, value).into(),
            (Index::Uniform(first), None) if !place.private => {
                place.index = Index::Strided { first, stride: 0 };
                Reg::Lanes(self.lanes(value))
            }
            _ => Reg::Lanes(self.lanes(value)),
        };
        self.emit(Stmt::Store { place, value, add: sum.map(|(add, _)| add) });
    }
}
