//! Loads compiled kernels, calls them, and serves their calls back. `prelude.h` has the calling convention.

#![allow(unsafe_code)]

use super::{Links, Site, Source};
use crate::kernel::{Counts, Fault, Frame, Host, LANES, Stack};
use crate::math::Lanes;
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::Path;
use std::sync::atomic::AtomicBool;

/// Compiled kernels.
pub struct Library {
    entries: Vec<Option<Entry>>,
    links: Links,
    _code: libloading::Library,
}

#[derive(Clone, Copy)]
struct Entry {
    function: unsafe extern "C" fn(*mut Context),
    homes: usize,
    results: usize,
}

/// The C knows the fields up to `flops`.
#[repr(C)]
struct Context<'c> {
    words: *mut u64,
    arrays: *mut Lanes,
    stacks: *mut Stack,
    homes: *mut Lanes,
    cancelled: *const AtomicBool,
    math: *const usize,
    call: unsafe extern "C" fn(&mut Context, usize, *mut u64, u64) -> i32,
    grow: unsafe extern "C" fn(&mut Context, &mut Stack, *mut u64, usize) -> *mut u64,
    flops: Counts,
    sites: &'c [Site],
    host: &'c mut dyn Host,
    /// What `words` points into, with room for `results`.
    buffer: &'c mut Vec<u64>,
    results: usize,
    /// Why the kernel has returned early. A panic cannot unwind through C, so it waits here.
    stop: Option<Result<Fault, Box<dyn Any + Send>>>,
}

impl Library {
    /// Loads the file that the compiler has made of `source`.
    pub(super) fn open(path: &Path, source: &Source) -> Result<Self, libloading::Error> {
        // SAFETY: the file was compiled from our own C, which has no initialisers.
        let code = unsafe { libloading::Library::new(path) }?;
        let entry = |kernel: usize, (homes, results)| {
            // SAFETY: that is the type of every kernel, and the pointer lives no longer than `code`.
            let function = *unsafe { code.get(format!("kernel_{kernel}").as_bytes()) }?;
            Ok(Entry { function, homes, results })
        };
        let entries =
            source.needs.iter().enumerate().map(|(kernel, needs)| needs.map(|n| entry(kernel, n)).transpose());
        Ok(Self { entries: entries.collect::<Result<_, _>>()?, links: source.links.clone(), _code: code })
    }

    /// Runs one of the kernels of its unit, as [`Bytecode::run`](crate::kernel::Bytecode::run) would.
    /// The two may take turns with one frame.
    ///
    /// # Safety
    /// As for `Bytecode::run`.
    pub unsafe fn run(&self, kernel: usize, frame: &mut Frame, host: &mut dyn Host) -> Result<(), Fault> {
        let Entry { function, homes, results } = self.entries[kernel].expect("the library has this kernel");
        if frame.lanes.len() < homes {
            frame.lanes.resize(homes, Lanes([0.0; LANES]));
        }
        let mut context = Context {
            words: with_room(&mut frame.words, results),
            arrays: frame.arrays.as_mut_ptr(),
            stacks: frame.stacks.as_mut_ptr(),
            homes: frame.lanes.as_mut_ptr(),
            cancelled: host.cancel(),
            math: self.links.math.as_ptr(),
            call,
            grow,
            flops: Counts::default(),
            sites: &self.links.sites,
            host,
            buffer: &mut frame.words,
            results,
            stop: None,
        };
        // SAFETY: the caller's; the C checks every index against its array's length, as the interpreter does.
        unsafe { function(&raw mut context) };
        let Context { flops, stop, .. } = context;
        if let Some(stop) = stop {
            return Err(stop.unwrap_or_else(|panic| resume_unwind(panic)));
        }
        frame.words.truncate(results);
        frame.flops.iter_mut().zip(flops).for_each(|(total, more)| *total += more);
        Ok(())
    }
}

fn with_room(words: &mut Vec<u64>, results: usize) -> *mut u64 {
    words.resize(words.len().max(results), 0);
    words.as_mut_ptr()
}

/// Gives 0 if the kernel may go on.
///
/// # Safety
/// `words` has as many words as the site takes or gives.
unsafe extern "C" fn call(context: &mut Context, site: usize, words: *mut u64, mask: u64) -> i32 {
    // SAFETY: the caller's, and for the addresses among the words, that of `Library::run`.
    let serve = AssertUnwindSafe(|| unsafe {
        match context.sites[site] {
            Site::Check(check, span) => context.host.fail(check, *words.cast(), span)?,
            Site::Cancelled => return Err(Fault::Cancelled),
            Site::Routine(ref routine) => routine.run(&*words.cast(), mask),
            Site::Fork { fork, args, results } => {
                std::slice::from_raw_parts(words, args).clone_into(context.buffer);
                context.host.fork(fork, context.buffer)?;
                std::slice::from_raw_parts_mut(words, results).copy_from_slice(&context.buffer[..results]);
                context.words = with_room(context.buffer, context.results);
            }
        }
        Ok(())
    });
    context.stop = catch_unwind(serve).map(Result::err).transpose();
    context.stop.is_some().into()
}

/// Makes room for `words` above `top`, and gives the new top, or null if memory has run out.
extern "C" fn grow(context: &mut Context, stack: &mut Stack, top: *mut u64, words: usize) -> *mut u64 {
    stack.top = top;
    while (stack.limit.addr() - stack.top.addr()) / 8 < words {
        if !stack.grow() {
            context.stop = Some(Ok(Fault::Memory));
            return std::ptr::null_mut();
        }
    }
    stack.top
}
