//! Complex arithmetic, on pairs of reals.

use super::store::Order;
use super::{Ir, Pointwise, Result, Value};
use crate::ops::{Binary, Unary};
use crate::term::{Atom, Comparison, Prim, Scalar, Write};

/// The largest whole exponent whose power is taken by multiplying.
const MAX_MULTIPLIED_POWER: f64 = 1024.0;

/// A real has no imaginary part at all, so that it costs no arithmetic on zeros and makes no NaN of an infinity.
#[derive(Clone, Copy)]
struct Number {
    re: Atom,
    im: Option<Atom>,
}

impl Number {
    const ONE: Self = Self { re: Atom::ONE, im: None };

    fn new(re: Atom, im: Atom) -> Self {
        Self { re, im: Some(im) }
    }

    fn parts(self) -> [Atom; 2] {
        [self.re, self.im.unwrap_or(Atom::ZERO)]
    }
}

impl Pointwise {
    pub fn takes_complex(self) -> bool {
        matches!(
            self,
            Self::Add
                | Self::Sub
                | Self::Mul
                | Self::Neg
                | Self::Abs
                | Self::DIV
                | Self::POW
                | Self::Real(Prim::Sqrt | Prim::Unary(Unary::Exp | Unary::Log))
        )
    }
}

impl<'a> Ir<'a> {
    /// The real and the imaginary parts of any number or array of numbers.
    pub fn parts(&mut self, value: Value<'a>) -> [Value<'a>; 2] {
        match value {
            Value::Tuple(parts) => parts.try_into().expect("a complex value has two parts"),
            _ => {
                let zeros = Value::fill(self.arena, Atom::ZERO, value.dims());
                [self.reals(value), zeros]
            }
        }
    }

    /// An operator that [takes](Pointwise::takes_complex) complex operands, which broadcast to `dims`.
    pub(super) fn complex_pointwise(
        &mut self,
        operator: Pointwise,
        dims: &[usize],
        mut operands: Vec<Value<'a>>,
    ) -> Result<Value<'a>> {
        match operator {
            Pointwise::Abs => {
                let parts = self.parts(operands.remove(0));
                self.pointwise(Pointwise::Real(Prim::Binary(Binary::Hypot)), parts.into())
            }
            Pointwise::Add | Pointwise::Sub | Pointwise::Neg => {
                let (re, im) = operands.into_iter().map(|operand| self.parts(operand).into()).unzip();
                Ok(Value::complex(self.pointwise(operator, re)?, self.pointwise(operator, im)?))
            }
            _ => Ok(self.both_parts(operator, dims, operands)),
        }
    }

    /// Each part of the result needs both parts of an operand, so an array of them is stored by one loop.
    fn both_parts(&mut self, operator: Pointwise, dims: &[usize], operands: Vec<Value<'a>>) -> Value<'a> {
        let operands: Vec<Value> = operands.into_iter().map(|operand| self.operand(operand, dims)).collect();
        let compute = |this: &mut Self, index: &[Atom]| {
            let numbers: Vec<Number> = operands.iter().map(|operand| this.number(operand, index)).collect();
            this.complex_arithmetic(operator, &numbers).parts()
        };
        if dims.is_empty() {
            return Value::Tuple(compute(self, &[]).map(Value::Scalar).into());
        }
        let [(re_view, re), (im_view, im)] = [(); 2].map(|()| self.allocate(Scalar::Real, dims));
        let layouts = operands.iter().flat_map(Value::leaves).flat_map(Value::layouts).chain([&re_view.layout]);
        self.sweep(dims, &layouts.collect::<Vec<_>>(), Order::Parallel(&[]), &mut |this, index| {
            let (parts, position) = (compute(this, index), this.position(&re_view.layout, index));
            this.emitter.store(Write::Init, re_view.buffer, position, parts[0]);
            this.emitter.store(Write::Init, im_view.buffer, position, parts[1]);
            Vec::new()
        });
        Value::complex(re, im)
    }

    fn number(&mut self, value: &Value<'a>, index: &[Atom]) -> Number {
        let parts: Vec<Atom> = value.leaves().into_iter().map(|part| self.element(part, index)).collect();
        Number { re: self.real(parts[0]), im: parts.get(1).copied() }
    }

    fn complex_arithmetic(&mut self, operator: Pointwise, args: &[Number]) -> Number {
        match operator {
            Pointwise::Mul => self.complex_product(args[0], args[1]),
            Pointwise::DIV => self.complex_quotient(args[0], args[1]),
            Pointwise::POW => self.complex_power(args[0], args[1]),
            Pointwise::Real(Prim::Sqrt) => self.complex_sqrt(args[0]),
            Pointwise::Real(Prim::Unary(Unary::Exp)) => self.complex_exp(args[0]),
            Pointwise::Real(Prim::Unary(Unary::Log)) => self.complex_log(args[0]),
            _ => unreachable!("the checker found an operator that takes complex operands"),
        }
    }

    fn complex_product(&mut self, z: Number, w: Number) -> Number {
        let mut times = |a: Option<Atom>, b: Option<Atom>| Some(self.prim(Prim::Mul, &[a?, b?]));
        let (both_real, both_imaginary) = (times(Some(z.re), Some(w.re)), times(z.im, w.im));
        let crossed = [times(Some(z.re), w.im), times(z.im, Some(w.re))];
        let re = [both_real, both_imaginary].into_iter().flatten().reduce(|a, b| self.prim(Prim::Sub, &[a, b]));
        let im = crossed.into_iter().flatten().reduce(|a, b| self.prim(Prim::Add, &[a, b]));
        Number { re: re.expect("real parts are always there"), im }
    }

    /// `z * conj(w / s) / (w * conj(w / s))`, where `s`, the size of `w`, keeps the squares from overflowing.
    fn complex_quotient(&mut self, z: Number, w: Number) -> Number {
        let Some(im) = w.im else {
            let mut divide = |part| self.prim(Prim::Div, &[part, w.re]);
            return Number { re: divide(z.re), im: z.im.map(divide) };
        };
        let sizes = [w.re, im].map(|part| self.prim(Prim::Abs, &[part]));
        let size = self.prim(Prim::Max, &sizes);
        let size = self.prim(Prim::StopGradient, &[size]);
        let conjugate = Number::new(w.re, self.prim(Prim::Neg, &[im]));
        let scaled = self.complex_quotient(conjugate, Number { re: size, im: None });
        let (above, below) = (self.complex_product(z, scaled), self.complex_product(w, scaled));
        self.complex_quotient(above, Number { re: below.re, im: None })
    }

    fn complex_exp(&mut self, z: Number) -> Number {
        let [re, im] = z.parts();
        let size = Number { re: self.prim(Prim::Unary(Unary::Exp), &[re]), im: None };
        let [cos, sin] = [Unary::Cos, Unary::Sin].map(|function| self.prim(Prim::Unary(function), &[im]));
        self.complex_product(size, Number::new(cos, sin))
    }

    fn complex_log(&mut self, z: Number) -> Number {
        let [re, im] = z.parts();
        let size = self.prim(Prim::Binary(Binary::Hypot), &[re, im]);
        Number::new(self.prim(Prim::Unary(Unary::Log), &[size]), self.prim(Prim::Binary(Binary::Atan2), &[im, re]))
    }

    /// The greater part is found first, where nothing cancels. Selections stand for `abs`, whose slope at 0 is 0.
    fn complex_sqrt(&mut self, z: Number) -> Number {
        let [re, im] = z.parts();
        let (is_left, negated) = (self.compare(Comparison::Lt, re, Atom::ZERO), self.prim(Prim::Neg, &[re]));
        let sizes =
            [self.prim(Prim::Binary(Binary::Hypot), &[re, im]), self.prim(Prim::Select, &[is_left, negated, re])];
        let halves = sizes.map(|size| self.prim(Prim::Mul, &[Atom::Real(0.5), size]));
        let mean = self.prim(Prim::Add, &halves);
        let greater = self.prim(Prim::Sqrt, &[mean]);
        let (is_zero, twice) =
            (self.compare(Comparison::Eq, greater, Atom::ZERO), self.prim(Prim::Add, &[greater, greater]));
        let divisor = self.prim(Prim::Select, &[is_zero, Atom::ONE, twice]);
        let lesser = self.prim(Prim::Div, &[im, divisor]);
        // The angle tells -0 from 0, and so which side of the cut the number is on.
        let angle = self.prim(Prim::Binary(Binary::Atan2), &[im, Atom::Real(-1.0)]);
        let side = self.prim(Prim::Sign, &[angle]);
        let [left_re, left_im] = [lesser, greater].map(|part| self.prim(Prim::Mul, &[side, part]));
        Number::new(
            self.prim(Prim::Select, &[is_left, left_re, greater]),
            self.prim(Prim::Select, &[is_left, left_im, lesser]),
        )
    }

    fn complex_power(&mut self, z: Number, w: Number) -> Number {
        if let (Atom::Real(exponent), None) = (self.statics.value(w.re), w.im)
            && exponent.fract() == 0.0
            && exponent.abs() <= MAX_MULTIPLIED_POWER
        {
            let power = self.whole_power(z, exponent.abs() as u32);
            return if exponent < 0.0 { self.complex_quotient(Number::ONE, power) } else { power };
        }
        let is_zero = self.is_exactly(z, 0.0);
        let parts = self.branch(is_zero, |this, is_zero| {
            if is_zero {
                return this.power_of_zero(z, w).parts().into();
            }
            let log = this.complex_log(z);
            let exponent = this.complex_product(w, log);
            this.complex_exp(exponent).parts().into()
        });
        Number::new(parts[0], parts[1])
    }

    fn whole_power(&mut self, z: Number, exponent: u32) -> Number {
        match exponent {
            0 => Number::ONE,
            1 => z,
            _ => {
                let root = self.whole_power(z, exponent / 2);
                let square = self.complex_product(root, root);
                if exponent % 2 == 1 { self.complex_product(square, z) } else { square }
            }
        }
    }

    /// 0 has no logarithm. Its powers 0, 1 and 2 have a value, a slope or a curvature that is not 0.
    fn power_of_zero(&mut self, zero: Number, w: Number) -> Number {
        let is_positive = self.compare(Comparison::Lt, Atom::ZERO, w.re);
        let mut parts = [self.prim(Prim::Select, &[is_positive, Atom::ZERO, Atom::Real(f64::NAN)]); 2];
        for exponent in 0..=2 {
            let (applies, power) = (self.is_exactly(w, exponent.into()), self.whole_power(zero, exponent).parts());
            parts = [0, 1].map(|k| self.prim(Prim::Select, &[applies, power[k], parts[k]]));
        }
        Number::new(parts[0], parts[1])
    }

    fn is_exactly(&mut self, z: Number, real: f64) -> Atom {
        let [re, im] = z.parts();
        let both = [self.compare(Comparison::Eq, re, Atom::Real(real)), self.compare(Comparison::Eq, im, Atom::ZERO)];
        self.prim(Prim::And, &both)
    }
}
