//! Buffers whose size a file or a user chose. They are refused with an error where they would not fit.

use super::Result;
use crate::error::Diagnostic;

/// An empty vector with room for `len` items.
pub fn try_vec<T>(len: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    try_reserve(&mut items, len)?;
    Ok(items)
}

#[inline]
pub fn try_push<T>(items: &mut Vec<T>, item: T) -> Result<()> {
    if items.len() == items.capacity() {
        // Growing by half keeps the buffer within twice the size of its items.
        try_reserve(items, items.len() / 2 + 16)?;
    }
    items.push(item);
    Ok(())
}

#[cold]
fn try_reserve<T>(items: &mut Vec<T>, more: usize) -> Result<()> {
    if crate::memory::reserve(items, more) {
        return Ok(());
    }
    let len = items.len().saturating_add(more);
    let gigabytes = len as f64 * size_of::<T>() as f64 / 1e9;
    Err(Diagnostic::new(format!("there is not enough memory for {len} numbers ({gigabytes:.1} GB)")))
}
