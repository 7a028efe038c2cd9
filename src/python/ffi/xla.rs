//! XLA's side of a foreign call: the C structures of its FFI, version 0.3, behind a safe [`Frame`].
//!
//! XLA only ever appends fields, so each structure here is a prefix of the real one in any later version.

#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int, c_void};
use std::ptr::null_mut;

const VERSION: (c_int, c_int) = (0, 3);
const METADATA_EXTENSION: c_int = 1;
const SCALAR_ATTRIBUTE: c_int = 3;
const UNKNOWN_ERROR: c_int = 2;

/// What every structure starts with.
#[repr(C)]
struct Head {
    size: usize,
    extension: *mut Extension,
}

#[repr(C)]
struct Extension {
    size: usize,
    kind: c_int,
    next: *mut Extension,
}

#[repr(C)]
struct MetadataExtension {
    base: Extension,
    metadata: *mut Metadata,
}

#[repr(C)]
struct Metadata {
    size: usize,
    version: Version,
    traits: u32,
}

#[repr(C)]
struct Version {
    head: Head,
    major: c_int,
    minor: c_int,
}

#[repr(C)]
struct Api {
    head: Head,
    version: Version,
    internal: *const c_void,
    create_error: unsafe extern "C" fn(*mut NewError) -> *mut c_void,
}

#[repr(C)]
struct NewError {
    head: Head,
    message: *const c_char,
    code: c_int,
}

#[repr(C)]
struct RawBuffer {
    head: Head,
    dtype: c_int,
    data: *mut c_void,
    rank: i64,
    dims: *const i64,
}

#[repr(C)]
struct Buffers {
    head: Head,
    len: i64,
    kinds: *const c_int,
    items: *const *const RawBuffer,
}

#[repr(C)]
struct Attributes {
    head: Head,
    len: i64,
    kinds: *const c_int,
    names: *const c_void,
    items: *const *const Scalar,
}

#[repr(C)]
struct Scalar {
    dtype: c_int,
    value: *const c_void,
}

/// One call. Only XLA makes one, and it lives until the handler returns.
#[repr(C)]
pub struct Frame {
    head: Head,
    api: *const Api,
    context: *mut c_void,
    stage: c_int,
    operands: Buffers,
    results: Buffers,
    attributes: Attributes,
}

/// Declares the element types, each with XLA's numbers for it. A bool is a byte, and a `uint64` is its bits.
macro_rules! elements {
    ($($name:ident($element:ty) = $($code:literal)|+,)*) => {
        /// The elements of an operand, in row-major order.
        pub enum Operand<'f> { $($name(&'f [$element]),)* }

        /// Those of a result. They are not initialised.
        pub enum Output<'f> { $($name(&'f mut [std::mem::MaybeUninit<$element>]),)* }

        impl RawBuffer {
            fn read(&self) -> Option<Operand<'_>> {
                Some(match self.dtype {
                    // SAFETY: XLA holds an operand's elements, aligned and unchanged, until the call ends.
                    $($($code)|+ => Operand::$name(unsafe { &*self.elements() }),)*
                    _ => return None,
                })
            }

            /// The caller holds no other reference to these elements.
            unsafe fn write(&self) -> Option<Output<'_>> {
                Some(match self.dtype {
                    // SAFETY: no result is aliased with an operand or with another result.
                    $($($code)|+ => Output::$name(unsafe { &mut *self.elements() }),)*
                    _ => return None,
                })
            }
        }
    };
}

elements! {
    I8(i8) = 2, I16(i16) = 3, I32(i32) = 4, I64(i64) = 5 | 9,
    U8(u8) = 1 | 6, U16(u16) = 7, U32(u32) = 8,
    F32(f32) = 11, F64(f64) = 12,
}

const INT64: c_int = 5;

impl RawBuffer {
    fn elements<T>(&self) -> *mut [T] {
        // SAFETY: `dims` has `rank` items.
        let len = unsafe { items(self.dims, self.rank) }.iter().product::<i64>() as usize;
        std::ptr::slice_from_raw_parts_mut(if len == 0 { std::ptr::dangling_mut() } else { self.data.cast() }, len)
    }
}

impl Buffers {
    fn iter(&self) -> impl ExactSizeIterator<Item = &RawBuffer> {
        // SAFETY: `items` has `len` pointers, and a buffer is the only kind of operand or result that there is.
        unsafe { items(self.items, self.len) }.iter().map(|&buffer| unsafe { &*buffer })
    }
}

/// `start` points at `len` items, or is null if there are none.
unsafe fn items<'f, T>(start: *const T, len: i64) -> &'f [T] {
    // SAFETY: the caller's.
    if len == 0 { &[] } else { unsafe { std::slice::from_raw_parts(start, len as usize) } }
}

impl Frame {
    /// Answers XLA's question about our version, or else runs `work`. Gives what a handler returns.
    pub fn serve(&mut self, work: impl FnOnce(&mut Self) -> Result<(), String>) -> *mut c_void {
        // SAFETY: an extension is null or valid, and its kind tells which structure it starts.
        unsafe {
            if self.head.extension.as_ref().is_some_and(|extension| extension.kind == METADATA_EXTENSION) {
                let metadata = &mut *(*self.head.extension.cast::<MetadataExtension>()).metadata;
                let head = Head { size: size_of::<Version>(), extension: null_mut() };
                (metadata.version, metadata.traits) = (Version { head, major: VERSION.0, minor: VERSION.1 }, 0);
                return null_mut();
            }
        }
        let Err(message) = work(self) else { return null_mut() };
        let message = CString::new(message.replace('\0', " ")).unwrap_or_default();
        let head = Head { size: size_of::<NewError>(), extension: null_mut() };
        // SAFETY: `api` outlives the call, and XLA copies the message.
        unsafe { ((*self.api).create_error)(&mut NewError { head, message: message.as_ptr(), code: UNKNOWN_ERROR }) }
    }

    /// The call's only attribute, if that is an `int64`.
    pub fn attribute(&self) -> Option<i64> {
        let Attributes { len, kinds, items: attributes, .. } = self.attributes;
        // SAFETY: there are `len` kinds and attributes, and each pointer is followed once its type has been checked.
        unsafe {
            let scalar = (items(kinds, len) == [SCALAR_ATTRIBUTE]).then(|| &**attributes)?;
            (scalar.dtype == INT64).then(|| *scalar.value.cast())
        }
    }

    /// `None` stands for a type that we do not know.
    pub fn operands(&self) -> impl ExactSizeIterator<Item = Option<Operand<'_>>> {
        self.operands.iter().map(RawBuffer::read)
    }

    pub fn outputs(&mut self) -> impl Iterator<Item = Option<Output<'_>>> {
        // SAFETY: the frame is borrowed exclusively, and each buffer comes once.
        self.results.iter().map(|buffer| unsafe { buffer.write() })
    }
}
