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
    /// A smaller request is not worth asking the system about.
    const LARGE: usize = 64 << 20;
    // Linux grants more than it has, and later kills the process that uses it.
    let bytes = more.saturating_mul(size_of::<T>());
    let fits = bytes < LARGE || available_bytes().is_none_or(|available| bytes as u64 <= available);
    if fits && items.try_reserve_exact(more).is_ok() {
        return Ok(());
    }
    let len = items.len().saturating_add(more);
    let gigabytes = len as f64 * size_of::<T>() as f64 / 1e9;
    Err(Diagnostic::new(format!("there is not enough memory for {len} numbers ({gigabytes:.1} GB)")))
}

/// The free memory and swap, or the container's limit if that is less, where the system tells.
fn available_bytes() -> Option<u64> {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let memory = read("/proc/meminfo")?;
    let kilobytes = |key: &str| memory.split_once(key)?.1.split_whitespace().next()?.parse::<u64>().ok();
    let free = (kilobytes("MemAvailable:")? + kilobytes("SwapFree:").unwrap_or(0)) << 10;
    let limit = read("/sys/fs/cgroup/memory.max").and_then(|limit| limit.trim().parse().ok());
    Some(free.min(limit.unwrap_or(u64::MAX)))
}
