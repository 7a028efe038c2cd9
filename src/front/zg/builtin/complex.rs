//! The functions that make complex numbers and take them apart.

use crate::array::{Ir, Pointwise, Result, Value};
use crate::front::zg::ast::Element;
use crate::front::zg::check::{Call, Ty};
use crate::front::zg::limits::MAX_RANK;
use crate::ops::Binary;
use crate::term::Prim;

pub fn complex_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    (0..2).try_for_each(|part| call.reals(part, 0..=MAX_RANK, "reals").map(drop))?;
    Ok(Ty::Tensor(Element::Complex, call.broadcast()?))
}

pub fn complex<'a>(ir: &mut Ir<'a>, args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let dims = ir.common_dims(&args)?;
    let parts = ir.reals(Value::Tuple(args));
    Ok(ir.broadcast(parts, &dims))
}

pub fn part_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    Ok(Ty::Tensor(Element::Real, call.numbers(0, 0..=MAX_RANK, "numbers")?.1.to_vec()))
}

pub fn re<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let [re, _] = ir.parts(args.remove(0));
    Ok(re)
}

pub fn im<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let [_, im] = ir.parts(args.remove(0));
    Ok(im)
}

pub fn arg<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let [re, im] = ir.parts(args.remove(0));
    ir.pointwise(Pointwise::Real(Prim::Binary(Binary::Atan2)), vec![im, re])
}

pub fn conj_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    call.numbers(0, 0..=MAX_RANK, "numbers").map(|_| call.ty(0).clone())
}

pub fn conj<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    if !args[0].is_complex() {
        return Ok(args.remove(0));
    }
    let [re, im] = ir.parts(args.remove(0));
    Ok(Value::complex(re, ir.unary(Prim::Neg, im)))
}
