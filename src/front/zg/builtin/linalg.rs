//! Factorisations, solves and Fourier transforms.

use crate::array::{Ir, Result, Value};
use crate::front::zg::ast::Element;
use crate::front::zg::check::{Call, Size, Ty};
use crate::front::zg::limits::MAX_RANK;
use crate::ops::{Code, Matrix, Part};

const SQUARE: &str = "a square matrix";

/// The order of the first argument.
fn order(call: &Call) -> Result<Size> {
    let sizes = call.reals(0, 2..=2, SQUARE)?;
    Ok(call.join(&sizes[..1], &sizes[1..]).ok_or_else(|| call.refuse(0, SQUARE))?[0])
}

fn reals<'m>(sizes: &[Size]) -> Ty<'m> {
    Ty::Tensor(Element::Real, sizes.to_vec())
}

/// Takes the first argument of the function `name`.
fn square<'a>(ir: &mut Ir<'a>, name: &str, args: &mut Vec<Value<'a>>) -> Result<Matrix> {
    let matrix = args.remove(0);
    if matrix.dims()[0] != matrix.dims()[1] {
        return Err(ir.error(format!("`{name}` takes {SQUARE}, but this is {}", matrix.shape(ir.arena))));
    }
    Ok(ir.matrix(matrix))
}

/// Of a function from a square matrix to another.
pub fn square_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    Ok(reals(&[order(call)?; 2]))
}

pub fn cholesky<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let a = square(ir, "cholesky", &mut args)?;
    let factor = ir.write_code(|code| code.cholesky(a));
    Ok(ir.of_matrix(factor, 2))
}

pub fn inverse<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let a = square(ir, "inverse", &mut args)?;
    let inverse = ir.write_code(|code| code.inverse(code.factored(a)));
    Ok(ir.of_matrix(inverse, 2))
}

pub fn expm<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let a = square(ir, "expm", &mut args)?;
    let exponential = ir.write_code(|code| code.expm(a));
    Ok(ir.of_matrix(exponential, 2))
}

pub fn det_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    order(call).map(|_| Ty::REAL)
}

pub fn det<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let a = square(ir, "det", &mut args)?;
    let derivatives = ir.orders.count();
    ir.write_code(|code| code.det(a, derivatives).map(|det| Value::Scalar(det.atom))).ok_or_else(|| {
        let most = Code::MOST_DET_DERIVATIVES;
        ir.error(format!("`det` of a matrix this large has {most} derivatives at most, but {derivatives} may be taken"))
            .help("`logdet` has any number, where the matrix is not singular")
    })
}

pub fn logdet<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let a = square(ir, "logdet", &mut args)?;
    Ok(Value::Scalar(ir.write_code(|code| code.logdet(code.factored(a)).atom)))
}

pub fn solve_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    let (order, given) = (order(call)?, call.reals(1, 1..=2, "a vector or a matrix second")?);
    let rows = call.join(&[order], &given[..1]);
    let rows = rows.ok_or_else(|| call.error(unequal_rows(call.name, call.ty(0), call.ty(1))))?;
    Ok(reals(&[&rows, &given[1..]].concat()))
}

fn unequal_rows(name: &str, matrix: impl std::fmt::Display, given: impl std::fmt::Display) -> String {
    format!("`{name}` takes two arrays with the same number of rows, not {matrix} and {given}")
}

pub fn solve<'a>(ir: &mut Ir<'a>, args: Vec<Value<'a>>) -> Result<Value<'a>> {
    solve_with(ir, "solve", Part::All, args)
}

pub fn solve_lower<'a>(ir: &mut Ir<'a>, args: Vec<Value<'a>>) -> Result<Value<'a>> {
    solve_with(ir, "solve_lower", Part::Lower, args)
}

pub fn solve_upper<'a>(ir: &mut Ir<'a>, args: Vec<Value<'a>>) -> Result<Value<'a>> {
    solve_with(ir, "solve_upper", Part::Upper, args)
}

fn solve_with<'a>(ir: &mut Ir<'a>, name: &str, part: Part, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let (shapes, rank) = ([0, 1].map(|side| args[side].shape(ir.arena)), args[1].dims().len());
    let (a, given) = (square(ir, name, &mut args)?, ir.matrix(args.remove(0)));
    if a.rows() != given.rows() {
        return Err(ir.error(unequal_rows(name, &shapes[0], &shapes[1])));
    }
    let solution = ir.write_code(|code| match part {
        Part::All => code.solve(code.factored(a), given),
        _ => code.solve_triangular(a.only(part), given),
    });
    Ok(ir.of_matrix(solution, rank))
}

pub fn lu_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    let order = order(call)?;
    let ints = Ty::Tensor(Element::Int, vec![order]);
    Ok(Ty::Tuple(vec![reals(&[order; 2]), ints.clone(), ints]))
}

pub fn lu<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let a = square(ir, "lu", &mut args)?;
    let (lu, order) = ir.write_code(|code| code.lu(a));
    Ok(Value::Tuple(vec![ir.of_matrix(lu.factors, 2), ir.of_matrix(lu.pivots, 1), ir.of_matrix(order, 1)]))
}

pub fn eigh_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    let order = order(call)?;
    Ok(Ty::Tuple(vec![reals(&[order]), reals(&[order; 2])]))
}

pub fn eigh<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let a = square(ir, "eigh", &mut args)?;
    let (values, vectors) = ir.write_code(|code| code.eigh(a));
    Ok(Value::Tuple(vec![ir.of_matrix(values, 1), ir.of_matrix(vectors, 2)]))
}

/// The rows of the first argument, the smaller of its sizes, and its columns.
fn thin_sizes(call: &Call) -> Result<[Size; 3]> {
    let sizes = call.reals(0, 2..=2, "a matrix")?;
    Ok([sizes[0], sizes[0].zip(sizes[1]).map(|(rows, cols)| rows.min(cols)), sizes[1]])
}

pub fn qr_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    let [rows, rank, cols] = thin_sizes(call)?;
    Ok(Ty::Tuple(vec![reals(&[rows, rank]), reals(&[rank, cols])]))
}

pub fn qr<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let a = ir.matrix(args.remove(0));
    let (q, r) = ir.write_code(|code| code.qr(a));
    Ok(Value::Tuple(vec![ir.of_matrix(q, 2), ir.of_matrix(r, 2)]))
}

pub fn svd_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    let [rows, rank, cols] = thin_sizes(call)?;
    Ok(Ty::Tuple(vec![reals(&[rows, rank]), reals(&[rank]), reals(&[rank, cols])]))
}

pub fn svd<'a>(ir: &mut Ir<'a>, mut args: Vec<Value<'a>>) -> Result<Value<'a>> {
    let a = ir.matrix(args.remove(0));
    let (u, s, vt) = ir.write_code(|code| code.svd(a));
    Ok(Value::Tuple(vec![ir.of_matrix(u, 2), ir.of_matrix(s, 1), ir.of_matrix(vt, 2)]))
}

pub fn fourier_type<'m>(call: &Call<'_, 'm>) -> Result<Ty<'m>> {
    Ok(Ty::Tensor(Element::Complex, call.numbers(0, 1..=MAX_RANK, "an array")?.1.to_vec()))
}
