//! XLA's threads flush subnormal numbers to zero and ours do not, so a result would depend on which thread ran what.

#![allow(unsafe_code)]

/// Runs `work` with subnormal numbers, and then puts the thread's setting back.
pub fn kept<T>(work: impl FnOnce() -> T) -> T {
    let before = control::read();
    if before & control::FLUSH == 0 {
        return work();
    }
    control::write(before & !control::FLUSH);
    let result = work();
    control::write(before);
    result
}

#[cfg(target_arch = "x86_64")]
mod control {
    use std::arch::asm;

    /// For results, and for operands.
    pub const FLUSH: u32 = 1 << 15 | 1 << 6;

    pub fn read() -> u32 {
        let mut word = 0;
        // SAFETY: it stores four bytes in `word`.
        unsafe { asm!("stmxcsr [{}]", in(reg) &mut word, options(nostack)) };
        word
    }

    pub fn write(word: u32) {
        // SAFETY: the word was read from this register, with at most the flags changed that Rust assumes to be clear.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &word, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod control {
    use std::arch::asm;

    pub const FLUSH: u64 = 1 << 24;

    pub fn read() -> u64 {
        let word;
        // SAFETY: it only reads a register.
        unsafe { asm!("mrs {}, fpcr", out(reg) word, options(nostack)) };
        word
    }

    pub fn write(word: u64) {
        // SAFETY: the word was read from this register, with at most the flag changed that Rust assumes to be clear.
        unsafe { asm!("msr fpcr, {}", in(reg) word, options(nostack)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod control {
    pub const FLUSH: u32 = 0;

    pub fn read() -> u32 {
        0
    }

    pub fn write(_: u32) {}
}
