//! An allocator that asks for huge pages.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};

const HUGE_PAGE: usize = 2 << 20;

/// The system's allocator, with large blocks on huge pages where Linux gives them on request alone. Terms, tapes
/// and arrays then take a five-hundredth of the page faults.
pub struct HugePages;

fn advise(block: *mut u8, size: usize) -> *mut u8 {
    #[cfg(target_os = "linux")]
    if size >= 2 * HUGE_PAGE && !block.is_null() {
        // SAFETY: `sysconf` allocates nothing. The advice changes no contents, and a refusal is harmless.
        unsafe {
            let (start, len) = from_page_start(block, size, libc::sysconf(libc::_SC_PAGESIZE).max(1) as usize);
            libc::madvise(start.cast(), len, libc::MADV_HUGEPAGE);
        }
    }
    block
}

/// The whole mapping: advice on a part would split it, and `realloc` would copy.
#[cfg(target_os = "linux")]
fn from_page_start(block: *mut u8, size: usize, page: usize) -> (*mut u8, usize) {
    let before = block.addr() % page;
    (block.wrapping_sub(before), size + before)
}

// SAFETY: each method passes its arguments, and the caller's promises, to the system's allocator.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advise(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advise(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advise(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    #[test]
    fn advice_starts_at_a_page_of_any_size() {
        let block = std::ptr::without_provenance_mut(0x7_5010);
        let spans = [4 << 10, 16 << 10, 64 << 10].map(|page| super::from_page_start(block, 0x100, page));
        assert_eq!(
            spans.map(|(start, len)| (start.addr(), len)),
            [(0x7_5000, 0x110), (0x7_4000, 0x1110), (0x7_0000, 0x5110)]
        );
    }
}
