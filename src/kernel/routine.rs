//! Whole loops within lanes that are written once, in Rust, for both backends to call.

#![allow(unsafe_code)]

use super::{Gather, Product, Rows, Watcher};

#[derive(Debug)]
pub enum Routine {
    Product(Product),
    Rows(Rows),
    Gather(Gather),
}

impl Routine {
    /// The number of lane operations that it stands for.
    pub fn size(&self) -> usize {
        match self {
            Self::Product(product) => product.entries(),
            Self::Rows(rows) => rows.width,
            Self::Gather(gather) => gather.width,
        }
    }

    /// Tells the watcher what [`Self::run`] would touch.
    ///
    /// # Safety
    /// As for that.
    pub unsafe fn announce(&self, args: &[u64; 6], mask: u64, watcher: Watcher) {
        match self {
            Self::Product(product) => product.announce(args, mask, watcher),
            Self::Rows(rows) => rows.announce(args, mask, watcher),
            // SAFETY: the caller's.
            Self::Gather(gather) => unsafe { gather.announce(args, mask, watcher) },
        }
    }

    /// # Safety
    /// The addresses among `args` lead to different arrays of the stated lengths. Meanwhile no other thread touches
    /// what the live lanes write, or writes what they read.
    pub unsafe fn run(&self, args: &[u64; 6], mask: u64) {
        // SAFETY: the caller's.
        unsafe {
            match self {
                Self::Product(product) => product.run(args, mask),
                Self::Rows(rows) => rows.run(args, mask),
                Self::Gather(gather) => gather.run(args, mask),
            }
        }
    }
}
