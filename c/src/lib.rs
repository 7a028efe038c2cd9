//! The functions of `include/zipgrad.h`, on the public API of `zipgrad`.
//!
//! Safety, for each of them: every pointer is null or is what the header says. A reference in an `Option` is such a
//! pointer.

#![allow(clippy::missing_safety_doc, reason = "it is the same for all, and stands above")]

mod failure;
mod flat;
mod pointers;

use failure::{ERROR, Failure, Status, WARNINGS, guard};
use flat::{Flat, put};
use pointers::{Argument, Options, required, slice, string};
use std::ffi::c_char;
use std::mem::MaybeUninit;
use zipgrad::{Arguments, ByName, Outcome, Program, Request, Value};

#[global_allocator]
static ALLOCATOR: zipgrad::HugePages = zipgrad::HugePages;

/// Where C wants a new object.
type Out<'c, T> = Option<&'c mut MaybeUninit<Box<T>>>;

#[unsafe(no_mangle)]
pub extern "C" fn zg_error() -> *const c_char {
    failure::get(&ERROR)
}

#[unsafe(no_mangle)]
pub extern "C" fn zg_warnings() -> *const c_char {
    failure::get(&WARNINGS)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn zg_compile(text: *const c_char, name: *const c_char, program: Out<Program>) -> Status {
    guard(|| {
        // SAFETY: the caller's.
        let (text, name) = unsafe { (string("text", text)?, string("name", name)?) };
        let parsed = Program::parse_named(name.unwrap_or("<program>"), required("text", text)?)?;
        required("program", program)?.write(Box::new(parsed));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn zg_bind(
    program: Option<&Program>,
    arguments: *const Argument,
    count: usize,
    options: Option<&Options>,
    function: Out<Flat>,
) -> Status {
    guard(|| {
        // SAFETY: the caller's.
        let (arguments, options) = unsafe {
            let arguments = slice("arguments", arguments, count)?.iter().map(|argument| argument.read());
            (arguments.collect::<Result<Arguments, _>>()?, options.map(|options| options.read()).transpose()?)
        };
        let bound = required("program", program)?.bind(arguments, &options.unwrap_or_default())?;
        required("function", function)?.write(Box::new(Flat::new(bound)?));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn zg_input_size(function: Option<&Flat>) -> usize {
    function.map_or(0, |flat| flat.input_size)
}

#[unsafe(no_mangle)]
pub extern "C" fn zg_output_size(function: Option<&Flat>) -> usize {
    function.map_or(0, |flat| flat.output_size)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn zg_value(function: Option<&Flat>, x: *const f64, y: *mut f64) -> Status {
    // SAFETY: the caller's.
    guard(|| unsafe {
        let flat = required("function", function)?;
        let outcome = run(flat, Request::Value, x)?;
        write(y, flat.output_size, [&outcome.value]);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn zg_gradient(
    function: Option<&Flat>,
    x: *const f64,
    y: *mut f64,
    gradient: *mut f64,
) -> Status {
    // SAFETY: the caller's.
    guard(|| unsafe {
        let flat = required("function", function)?;
        let outcome = run(flat, Request::Grad, x)?;
        write(y, flat.output_size, [&outcome.value]);
        write(gradient, flat.input_size, parts(&outcome.gradient));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn zg_jvp(
    function: Option<&Flat>,
    x: *const f64,
    dx: *const f64,
    y: *mut f64,
    dy: *mut f64,
) -> Status {
    // SAFETY: the caller's.
    guard(|| unsafe {
        let flat = required("function", function)?;
        let outcome = run(flat, Request::Jvp(&flat.by_name(slice("dx", dx, flat.input_size)?)), x)?;
        write(y, flat.output_size, [&outcome.value]);
        write(dy, flat.output_size, &outcome.jvp);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn zg_vjp(
    function: Option<&Flat>,
    x: *const f64,
    dy: *const f64,
    y: *mut f64,
    dx: *mut f64,
) -> Status {
    // SAFETY: the caller's.
    guard(|| unsafe {
        let flat = required("function", function)?;
        let outcome = run(flat, Request::Vjp(&flat.like_result(slice("dy", dy, flat.output_size)?)), x)?;
        write(y, flat.output_size, [&outcome.value]);
        write(dx, flat.input_size, parts(&outcome.gradient));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn zg_hvp(
    function: Option<&Flat>,
    x: *const f64,
    dx: *const f64,
    y: *mut f64,
    gradient: *mut f64,
    product: *mut f64,
) -> Status {
    // SAFETY: the caller's.
    guard(|| unsafe {
        let flat = required("function", function)?;
        let outcome = run(flat, Request::Hvp(&flat.by_name(slice("dx", dx, flat.input_size)?)), x)?;
        write(y, flat.output_size, [&outcome.value]);
        write(gradient, flat.input_size, parts(&outcome.gradient));
        write(product, flat.input_size, parts(&outcome.hvp));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn zg_free_program(program: Option<Box<Program>>) {
    free(program);
}

#[unsafe(no_mangle)]
pub extern "C" fn zg_free_function(function: Option<Box<Flat>>) {
    free(function);
}

fn free<T>(object: T) {
    guard(|| {
        drop(object);
        Ok(())
    });
}

/// The outcome borrows nothing, so its results may be written over the inputs.
unsafe fn run(flat: &Flat, request: Request, x: *const f64) -> Result<Outcome, Failure> {
    // SAFETY: the caller's.
    let at = if x.is_null() { Vec::new() } else { flat.by_name(unsafe { slice("x", x, flat.input_size) }?) };
    let mut outcome = Outcome::default();
    let result = flat.function.run(request, &at, &mut outcome);
    failure::set(&WARNINGS, &outcome.report.warnings.join("\n"));
    Ok(result.map(|()| outcome)?)
}

/// Writes `values`, which have `len` numbers in all, unless `out` is null.
unsafe fn write<'v>(out: *mut f64, len: usize, values: impl IntoIterator<Item = &'v Value<'static>>) {
    if !out.is_null() {
        // SAFETY: the caller's. C's buffer may hold nothing yet, so it is cleared before it is taken for reals.
        let mut out = unsafe {
            out.write_bytes(0, len);
            std::slice::from_raw_parts_mut(out, len)
        };
        values.into_iter().for_each(|value| put(value, &mut out));
    }
}

fn parts(named: &ByName) -> impl Iterator<Item = &Value<'static>> {
    named.iter().map(|(_, value)| value)
}
