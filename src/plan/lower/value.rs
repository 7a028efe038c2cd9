//! Selects instructions for primitives. Some results wait for their user, which can often absorb them.

use super::Builder;
use crate::kernel::{Cure, Opcode, Reg, Scalar, Stmt};
use crate::term::{Atom, Binding, Bitwise, Op, Prim};
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub(super) enum Value {
    Reg(Reg),
    /// `base + offset + lane * stride`: an index, which a load can take as it is. With a stride, `base` is a scalar.
    Index {
        base: Reg,
        offset: i32,
        stride: i64,
    },
    /// A product with one user, which may be a sum.
    Product(Reg, Reg),
    /// The address of an array that each lane has to itself.
    Private(Scalar),
}

impl From<Scalar> for Value {
    fn from(scalar: Scalar) -> Self {
        Self::Reg(scalar.into())
    }
}

impl Value {
    pub fn is_varying(self) -> bool {
        match self {
            Self::Reg(reg) => reg.is_lanes(),
            Self::Index { base, stride, .. } => base.is_lanes() || stride != 0,
            Self::Product(a, b) => a.is_lanes() || b.is_lanes(),
            Self::Private(_) => false,
        }
    }

    /// An int as its base, offset and stride.
    pub fn parts(self) -> (Reg, i32, i64) {
        match self {
            Self::Index { base, offset, stride } => (base, offset, stride),
            Self::Reg(reg) => (reg, 0, 0),
            _ => unreachable!("{self:?} is not an int"),
        }
    }
}

pub(super) fn as_scalar(reg: Reg) -> Scalar {
    let Reg::Scalar(number) = reg else { unreachable!("the value is uniform") };
    Scalar(number)
}

impl<'a> Builder<'_, '_, 'a> {
    pub(super) fn reg(&mut self, value: Value) -> Reg {
        match value {
            Value::Reg(reg) | Value::Index { base: reg, offset: 0, stride: 0 } => reg,
            Value::Private(address) => address.into(),
            Value::Product(a, b) => self.compute(Opcode::Prim(Prim::Mul), &[a, b]),
            Value::Index { base, offset, stride: 0 } => {
                let offset = self.constant(offset as u64).into();
                self.compute(Opcode::Prim(Prim::IntAdd), &[base, offset])
            }
            Value::Index { base, offset, stride } => {
                let args = [self.reg(Value::Index { base, offset, stride: 0 }), self.constant(stride as u64).into()];
                let dst = self.fresh(true);
                self.compute_into(dst, Opcode::Iota, &args)
            }
        }
    }

    pub(super) fn reg_of(&mut self, atom: Atom) -> Reg {
        let value = self.value(atom);
        self.reg(value)
    }

    pub(super) fn scalar_of(&mut self, atom: Atom) -> Scalar {
        as_scalar(self.reg_of(atom))
    }

    /// The number of a lane register that holds the value.
    pub(super) fn lanes(&mut self, value: Value) -> u32 {
        let mut reg = self.reg(value);
        if !reg.is_lanes() {
            let dst = self.fresh(true);
            reg = self.compute_into(dst, Opcode::Move, &[reg]);
        }
        reg.number() as u32
    }

    pub(super) fn primitive(&mut self, prim: Prim, binding: &Binding<'a>) {
        let (out, args): (_, Vec<Value>) = (binding.out(), binding.args.iter().map(|&arg| self.value(arg)).collect());
        if prim.is_flop() && !binding.origin.weightless {
            self.note_flop(binding.origin.role, args.iter().any(|arg| arg.is_varying()));
        }
        if self.cure(binding).is_some() {
            let number = self.constant(self.kernel.cures.len() as u64 - 1).into();
            let [left, right] = binding.pair().map(|factor| self.reg_of(factor));
            let operands = [left, right, number];
            let product = self.compute(Opcode::CuredMul, &operands);
            self.values.insert(out, Value::Reg(product));
            return;
        }
        let special =
            self.index_arithmetic(prim, &args, binding.args).or_else(|| self.by_bits(prim, &args, binding.args));
        let mut value = special.unwrap_or_else(|| self.apply(prim, &args));
        if matches!(value, Value::Product(..)) && !self.lowering.fusible.contains(out) {
            value = Value::Reg(self.reg(value));
        }
        self.values.insert(out, value);
    }

    /// The kernel's next cure, if the binding is a `*.` that needs one.
    pub(super) fn cure(&mut self, binding: &Binding) -> Option<Arc<Cure>> {
        let is_ordinary = |factor: &Atom| matches!(*factor, Atom::Real(x) if x.is_finite() && x != 0.0);
        let is_needed = binding.op == Op::Prim(Prim::Scale)
            && self.lowering.plan.care.is_taken_at(binding.origin.span)
            && !binding.args.iter().any(is_ordinary);
        let cure = is_needed.then(|| Arc::new(Cure::at(binding.origin.span)))?;
        self.kernel.cures.push(Arc::clone(&cure));
        Some(cure)
    }

    pub(super) fn apply(&mut self, prim: Prim, args: &[Value]) -> Value {
        // A product of scalars is cheaper apart from a sum of lanes.
        let fuses =
            |k: usize| matches!(args[k], Value::Product(..)) && (args[k].is_varying() || !args[1 - k].is_varying());
        let (op, args) = match (prim, args) {
            (Prim::Add | Prim::Plus, &[c, Value::Product(a, b)]) if fuses(1) => {
                (Opcode::MulAdd, vec![a, b, self.reg(c)])
            }
            (Prim::Add | Prim::Plus, &[Value::Product(a, b), c]) if fuses(0) => {
                (Opcode::MulAdd, vec![a, b, self.reg(c)])
            }
            (Prim::Sub, &[c, Value::Product(a, b)]) if fuses(1) => (Opcode::SubMul, vec![a, b, self.reg(c)]),
            (Prim::Sub, &[Value::Product(a, b), c]) if fuses(0) => (Opcode::MulSub, vec![a, b, self.reg(c)]),
            (Prim::Mul | Prim::Scale, &[a, b]) => return Value::Product(self.reg(a), self.reg(b)),
            (Prim::Neg, &[a]) => return Value::Product(self.reg(a), self.constant((-1f64).to_bits()).into()),
            (Prim::Square, &[a]) => {
                let a = self.reg(a);
                return Value::Product(a, a);
            }
            (Prim::Binary(_), &[a, b]) if a.is_varying() || b.is_varying() => {
                (Opcode::Prim(prim), vec![Reg::Lanes(self.lanes(a)), Reg::Lanes(self.lanes(b))])
            }
            _ => (
                Opcode::Prim(if prim == Prim::Plus { Prim::Add } else { prim }),
                args.iter().map(|&a| self.reg(a)).collect(),
            ),
        };
        Value::Reg(self.compute(op, &args))
    }

    /// Keeps an index affine in the lane, and its constant term apart.
    fn index_arithmetic(&mut self, prim: Prim, args: &[Value], atoms: &[Atom]) -> Option<Value> {
        let (Prim::IntAdd | Prim::IntSub | Prim::IntMul, &[left, right], &[_, operand]) = (prim, args, atoms) else {
            return None;
        };
        let ((a, offset, a_stride), (b, _, b_stride)) = (left.parts(), right.parts());
        let small = |constant: i64| offset.checked_add(i32::try_from(constant).ok()?);
        if let (Prim::IntAdd, Some(offset)) = (prim, operand.int().and_then(small)) {
            return Some(Value::Index { base: a, offset, stride: a_stride });
        }
        let stride = match prim {
            _ if a.is_lanes() || b.is_lanes() => return None,
            Prim::IntAdd => a_stride.wrapping_add(b_stride),
            Prim::IntSub => a_stride.wrapping_sub(b_stride),
            _ => a_stride.wrapping_mul(operand.int()?),
        };
        let firsts =
            [left, right].map(|arg| self.reg(Value::Index { base: arg.parts().0, offset: arg.parts().1, stride: 0 }));
        Some(Value::Index { base: self.compute(Opcode::Prim(prim), &firsts), offset: 0, stride })
    }

    /// Lanes have no instruction that divides ints, and need none for a power of two.
    fn by_bits(&mut self, prim: Prim, args: &[Value], atoms: &[Atom]) -> Option<Value> {
        let (&[dividend, _], &[_, Atom::Int(divisor @ 1..)]) = (args, atoms) else { return None };
        let (operation, operand) = match prim {
            _ if !dividend.is_varying() || divisor.count_ones() != 1 => return None,
            Prim::IntDiv => (Bitwise::ShiftRight, divisor.ilog2().into()),
            Prim::IntMod => (Bitwise::And, divisor as u64 - 1),
            _ => return None,
        };
        let operand = self.constant(operand).into();
        Some(self.apply(Prim::Bits(operation), &[dividend, operand]))
    }

    /// The live lanes of `value`, combined by `prim`.
    pub(super) fn reduce(&mut self, (prim, unit): (Prim, Atom), value: Value) -> Scalar {
        let (value, factor) = match value {
            Value::Product(Reg::Lanes(lanes), factor) | Value::Product(factor, Reg::Lanes(lanes))
                if prim == Prim::Add =>
            {
                (lanes, Some(factor))
            }
            _ => (self.lanes(value), None),
        };
        let is_plain_sum = prim == Prim::Add && factor.is_none();
        if let Some(&known) = self.body.sums.get(&value).filter(|_| is_plain_sum) {
            return known;
        }
        let dst = self.fresh_scalar();
        self.emit(Stmt::Reduce { prim, unit: unit.word().unwrap_or_default(), dst, value, factor });
        self.body.sums.extend(is_plain_sum.then_some((value, dst)));
        dst
    }
}
