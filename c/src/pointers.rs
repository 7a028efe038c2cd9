//! Reads what C passes.
//!
//! Safety, for all that is here: a pointer is null, or leads to what `zipgrad.h` says for as long as the result is used.

use crate::failure::{Failure, Status};
use std::ffi::{CStr, c_char, c_int, c_void};
use zipgrad::{Array, Backend, Value};

#[repr(C)]
pub struct Argument {
    name: *const c_char,
    data: *const c_void,
    element: c_int,
    rank: c_int,
    shape: *const usize,
}

const REAL: c_int = 0;
const INT: c_int = 1;
const JSON: c_int = 2;

#[repr(C)]
pub struct Options {
    entry: *const c_char,
    wrt: *const c_char,
    backend: *const c_char,
    threads: c_int,
}

fn bad(cause: String) -> Failure {
    Failure(Status::BadArgument, cause)
}

pub fn required<T>(what: &str, given: Option<T>) -> Result<T, Failure> {
    given.ok_or_else(|| bad(format!("`{what}` is NULL")))
}

pub unsafe fn string<'c>(what: &str, text: *const c_char) -> Result<Option<&'c str>, Failure> {
    // SAFETY: the caller's.
    let text = (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_str());
    text.transpose().map_err(|error| bad(format!("`{what}` is not UTF-8: {error}")))
}

/// An empty array may be null.
pub unsafe fn slice<'c, T>(what: &str, items: *const T, len: usize) -> Result<&'c [T], Failure> {
    if len == 0 {
        return Ok(&[]);
    }
    if len > isize::MAX as usize / size_of::<T>() || !items.is_aligned() {
        return Err(bad(format!("`{what}` is too long for an array, or is not aligned")));
    }
    // SAFETY: the caller's, and the rest was checked.
    required(what, (!items.is_null()).then(|| unsafe { std::slice::from_raw_parts(items, len) }))
}

impl Argument {
    /// Its name, and a copy of its value.
    pub unsafe fn read<'c>(&self) -> Result<(&'c str, Value<'static>), Failure> {
        // SAFETY: the caller's.
        unsafe {
            let name = required("name", string("name", self.name)?)?;
            let value = match self.element {
                REAL => Value::from(self.array::<f64>(name)?),
                INT => self.array::<i64>(name)?.into(),
                JSON => Value::from_json(required(name, string(name, self.data.cast())?)?)
                    .map_err(|error| bad(format!("`{name}`: {error}")))?,
                other => return Err(bad(format!("`{name}` has the unknown type {other}"))),
            };
            Ok((name, value))
        }
    }

    unsafe fn array<T: Copy>(&self, name: &str) -> Result<Array<'static, T>, Failure> {
        let rank = usize::try_from(self.rank).map_err(|_| bad(format!("`{name}` has the rank {}", self.rank)))?;
        // SAFETY: the caller's.
        let shape = unsafe { slice(&format!("{name}.shape"), self.shape, rank) }?;
        let len = shape.iter().fold(1, |len: usize, &axis| len.saturating_mul(axis));
        // SAFETY: the caller's.
        let (elements, mut copy) = (unsafe { slice(name, self.data.cast::<T>(), len) }?, Vec::new());
        copy.try_reserve_exact(len).map_err(|_| bad(format!("there is not enough memory to copy `{name}`")))?;
        copy.extend_from_slice(elements);
        Ok(Array::new(shape, copy)?)
    }
}

impl Options {
    pub unsafe fn read(&self) -> Result<zipgrad::Options, Failure> {
        // SAFETY: the caller's.
        let (entry, wrt, backend) =
            unsafe { (string("entry", self.entry)?, string("wrt", self.wrt)?, string("backend", self.backend)?) };
        let backend = match backend.unwrap_or("auto") {
            "auto" => Backend::Auto,
            "vector" => Backend::Vector,
            "native" => Backend::Native,
            other => return Err(bad(format!("`backend` must be auto, vector or native, but is `{other}`"))),
        };
        let threads = usize::try_from(self.threads).ok().filter(|&threads| threads <= 4096);
        let threads = threads.ok_or_else(|| bad(format!("`threads` must be 0 to 4096, but is {}", self.threads)))?;
        let options = zipgrad::Options::new().entry(entry.unwrap_or("main")).backend(backend).threads(threads);
        Ok(if let Some(names) = wrt { options.wrt(names.split(',').map(str::trim)) } else { options })
    }
}
