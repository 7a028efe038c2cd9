//! The functions that make, rearrange and sum up whole arrays.

use crate::array::{Ir, Pointwise, Result, Value, limit_elements};
use crate::front::zg::ast::Element;
use crate::front::zg::check::{Call, Size, Ty};
use crate::front::zg::limits::MAX_RANK;
use crate::term::{Atom, Prim, Scalar};

const VECTOR: &str = "a vector";

pub fn dot_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    match (call.ty(0), call.ty(1)) {
        (Ty::Tensor(_, a), Ty::Tensor(_, b)) if a.len() == 1 && call.join(a, b).is_some() => {
            call.reals(0, 1..=1, "reals").and(call.reals(1, 1..=1, "reals")).map(|_| Ty::REAL)
        }
        (a, b) => Err(call
            .error(format!("`dot` takes two vectors of one length, not {a} and {b}"))
            .help("a matrix times a vector is `m @ v`")),
    }
}

pub fn dot<'a>(ir: &mut Ir<'a>, args: Vec<Value<'a>>) -> Result<Value<'a>> {
    if args[0].dims() != args[1].dims() {
        let [a, b] = [0, 1].map(|side| args[side].shape(ir.arena));
        return Err(ir.error(format!("`dot` takes two vectors of one length, not {a} and {b}")));
    }
    let reals = args.into_iter().map(|arg| ir.reals(arg)).collect();
    let products = ir.pointwise(Pointwise::Mul, reals)?;
    ir.sum(products)
}

pub fn len_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    call.tensor(0, 1..=MAX_RANK, "an array").map(|_| Ty::INT)
}

pub fn len<'a>(_: &mut Ir<'a>, args: Vec<Value<'a>>) -> Result<Value<'a>> {
    Ok(Value::Scalar(Atom::Int(args[0].dims()[0] as i64)))
}

pub fn stop_gradient_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    if let Ty::Function(_) = call.ty(0) { Err(call.refuse(0, "a value")) } else { Ok(call.ty(0).clone()) }
}

pub fn stop_gradient<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    Ok(args.remove(0).map_leaves(&mut |leaf| match leaf.element(ir.arena) {
        Scalar::Real => ir.unary(Prim::StopGradient, leaf),
        _ => leaf,
    }))
}

pub fn zeros_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    Ok(Ty::Tensor(Element::Real, call.sizes_from(0)?))
}

pub fn zeros<'a>(ir: &mut Ir<'a>, args: Vec<Value<'a>>) -> Result<Value<'a>> {
    Ok(Value::fill(ir.arena, Atom::ZERO, &static_sizes(ir, &args)?))
}

pub fn eye_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    Ok(Ty::Tensor(Element::Real, call.sizes_from(0)?.repeat(2)))
}

pub fn eye<'a>(ir: &mut Ir<'a>, args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let len = static_sizes(ir, &args)?[0];
    ir.diagonal_matrix(len, Value::Scalar(Atom::ONE))
}

pub fn reshape_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    let ((element, from), to) = (call.tensor(0, 1..=MAX_RANK, "an array")?, call.sizes_from(1)?);
    let count = |sizes: &[Size]| sizes.iter().try_fold(1usize, |count, size| count.checked_mul((*size)?));
    let reshaped = Ty::Tensor(element, to.clone());
    match call.join(&[count(from)], &[count(&to)]) {
        Some(_) => Ok(reshaped),
        None => Err(call.error(format!("cannot reshape {} to {reshaped}: their sizes differ", call.ty(0)))),
    }
}

pub fn reshape<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let (array, dims) = (args.remove(0), static_sizes(ir, &args)?);
    ir.reshape(array, &dims)
}

fn static_sizes(ir: &Ir, args: &[Value]) -> Result<Vec<usize>> {
    let size = |arg: &Value| match arg.atom().int() {
        Some(size) => usize::try_from(size).map_err(|_| ir.error(format!("a size cannot be negative: {size}"))),
        None => Err(ir
            .error("the sizes of an array must be static, but one of these is not")
            .help("a size is computed from other sizes and the entry's `int` parameters")),
    };
    let dims = args.iter().map(size).collect::<Result<Vec<_>>>()?;
    limit_elements(&dims, ir.span()).map(|()| dims)
}

pub fn transpose_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    let (element, sizes) = call.tensor(0, 2..=MAX_RANK, "an array with two axes or more")?;
    let mut swapped = sizes.to_vec();
    swapped.swap(sizes.len() - 2, sizes.len() - 1);
    Ok(Ty::Tensor(element, swapped))
}

pub fn transpose<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    Ok(ir.transpose(args.remove(0)))
}

pub fn concat_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    let (mut element, first) = call.tensor(0, 1..=MAX_RANK, "arrays")?;
    let (mut len, mut row) = (first[0], first[1..].to_vec());
    for position in 1..call.args.len() {
        let (own, sizes) = call.tensor(position, 1..=MAX_RANK, "arrays")?;
        (element, row) = element.join(own).zip(call.join(&row, &sizes[1..])).ok_or_else(|| {
            let (first, other) = (call.ty(0), call.ty(position));
            call.error(format!("`concat` joins arrays whose rows have one shape, not {first} and {other}"))
        })?;
        len = len.zip(sizes[0]).and_then(|(a, b)| a.checked_add(b));
    }
    Ok(Ty::Tensor(element, [vec![len], row].concat()))
}

pub fn diag_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    let (element, sizes) = call.numbers(0, 1..=2, "a vector or a matrix of numbers")?;
    Ok(match *sizes {
        [rows, columns] => Ty::Tensor(element, vec![rows.zip(columns).map(|(a, b)| a.min(b))]),
        _ => Ty::Tensor(element, sizes.repeat(2)),
    })
}

pub fn diag<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    match *args[0].dims() {
        [len] => ir.diagonal_matrix(len, args.remove(0)),
        _ => Ok(ir.diagonal(args.remove(0))),
    }
}

pub fn outer_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    let (column, row) = (call.numbers(0, 1..=1, "vectors")?, call.numbers(1, 1..=1, "vectors")?);
    Ok(Ty::Tensor(column.0.max(row.0), [column.1, row.1].concat()))
}

pub fn outer<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    ir.outer(args.remove(0), args.remove(0))
}

pub fn cumsum_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    call.numbers(0, 1..=1, VECTOR).map(|_| call.ty(0).clone())
}

pub fn cumsum<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    Ok(ir.cumsum(args.remove(0)))
}

pub fn sort_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    call.reals(0, 1..=1, VECTOR).map(|_| call.ty(0).clone())
}

pub fn sort<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    ir.sort(args.remove(0))
}

pub fn argsort_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    Ok(Ty::Tensor(Element::Int, call.reals(0, 1..=1, VECTOR)?.to_vec()))
}

pub fn argsort<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    Ok(ir.argsort(args.remove(0)))
}

pub fn softmax_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    Ok(Ty::Tensor(Element::Real, call.reals(0, 1..=1, VECTOR)?.to_vec()))
}

pub fn softmax<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    ir.softmax(args.remove(0))
}

pub fn norm_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    call.numbers(0, 1..=1, VECTOR).map(|_| Ty::REAL)
}

pub fn norm<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    ir.norm(args.remove(0))
}
