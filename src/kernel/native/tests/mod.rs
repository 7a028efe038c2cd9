//! Every backend sits the same exam: the interpreter, and the C for each width of vector that this processor runs.

#![allow(unsafe_code)]

mod building;
mod operations;
mod random;

use super::{Build, Library, Source, Target, Toolchain};
use crate::kernel::{Bytecode, Counts, Fault, Frame, Host, Index, Kernel, Opcode, Place, Reg, Scalar, Stmt};
use std::sync::atomic::AtomicBool;
use std::time::Duration;

fn targets() -> Vec<Target> {
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_mut))]
    let mut targets = Vec::from_iter(Target::detect());
    #[cfg(target_arch = "x86_64")]
    if let Some(widest) = Target::detect() {
        targets.extend((widest.width > 4).then_some(Target::AVX2));
        targets.push(Target { flags: Target::AVX2.flags, ..Target::NEON });
    }
    targets
}

fn finish(build: &mut Build) -> Result<Library, String> {
    loop {
        match build.advance()? {
            Some(library) => return Ok(library),
            None => std::thread::sleep(Duration::from_millis(5)),
        }
    }
}

/// Some kernels, ready for every backend.
struct Backends {
    kernels: Vec<Kernel>,
    libraries: Vec<(Target, Library)>,
}

/// All that a run leaves behind.
#[derive(Debug)]
struct Answer {
    backend: String,
    /// The results, or the fault.
    ending: Result<Vec<u64>, String>,
    arrays: Vec<Vec<u64>>,
    flops: Counts,
}

impl Backends {
    fn new(kernels: Vec<Kernel>) -> Self {
        let compile = |target| {
            let source = Source::for_target(&kernels, &Vec::from_iter(0..kernels.len()), target);
            let patient = Toolchain { time_limit: Duration::from_secs(900), ..Toolchain::from_environment() };
            let library = finish(&mut Build::new(source, patient).unwrap());
            (target, library.unwrap_or_else(|why| panic!("{why}")))
        };
        Self { libraries: targets().into_iter().map(compile).collect(), kernels }
    }

    /// Runs a kernel whose parameters are a count and then arrays. The interpreter answers first.
    fn run(&self, number: usize, count: usize, arrays: &[Vec<u64>], host: &mut dyn Host) -> Vec<Answer> {
        let kernel = &self.kernels[number];
        let mut answer = |library: Option<&(Target, Library)>| {
            let (mut frame, mut arrays) = (Frame::new(kernel).unwrap(), arrays.to_vec());
            frame.words.push(count as u64);
            frame.words.extend(arrays.iter_mut().map(|array| array.as_mut_ptr() as u64));
            // SAFETY: each test gives arrays of the lengths that its kernels state.
            let ending = unsafe {
                match library {
                    Some((_, library)) => library.run(number, &mut frame, host),
                    None => Bytecode::new(kernel).run(&mut frame, host),
                }
            };
            let backend = library.map_or("vector".into(), |(target, _)| format!("native, {} wide", target.width));
            let ending = ending.map(|()| frame.words.clone()).map_err(|fault| format!("{fault:?}"));
            Answer { backend, ending, arrays, flops: frame.flops }
        };
        std::iter::once(None).chain(self.libraries.iter().map(Some)).map(&mut answer).collect()
    }
}

/// IEEE 754 leaves open which NaN an operation gives.
fn one_nan(word: u64) -> u64 {
    if f64::from_bits(word).is_nan() { f64::NAN.to_bits() } else { word }
}

/// Fork 0 gives the sum of its two arguments, fork 1 fails, and any other panics.
#[derive(Default)]
struct TestHost(AtomicBool);

impl Host for TestHost {
    fn fork(&mut self, job: super::super::Job, words: &mut Vec<u64>) -> Result<(), Fault> {
        let super::super::Job::Loop(fork @ 0..2) = job else { panic!("no such fork") };
        *words = vec![words[0] + words[1]];
        if fork == 0 { Ok(()) } else { Err(Fault::Memory) }
    }

    fn warn(&mut self, check: crate::term::Check, _: crate::error::Span) {
        unreachable!("no test has a {check:?}")
    }

    fn cancel(&self) -> &AtomicBool {
        &self.0
    }
}

/// Writes a kernel.
#[derive(Default)]
struct Writer(Kernel);

impl Writer {
    fn register(&mut self, lanes: bool) -> Reg {
        let number = self.0.registers as u32;
        self.0.registers += 1;
        if lanes { Reg::Lanes(number) } else { Reg::Scalar(number) }
    }

    fn scalar(&mut self) -> Scalar {
        Scalar(self.register(false).number() as u32)
    }

    fn params<const N: usize>(&mut self) -> [Scalar; N] {
        let params = std::array::from_fn(|_| self.scalar());
        self.0.params.extend(params);
        params
    }

    fn constant(&mut self, word: u64) -> Scalar {
        let reg = self.scalar();
        self.0.constants.push((reg, word));
        reg
    }

    fn compute_into(&mut self, dst: Reg, op: Opcode, args: &[Reg]) -> Reg {
        self.0.body.push(Stmt::Compute { op, dst, args: std::array::from_fn(|k| *args.get(k).unwrap_or(&args[0])) });
        dst
    }

    fn compute(&mut self, op: Opcode, args: &[Reg]) -> Reg {
        let dst = self.register(op == Opcode::Iota || args.iter().any(|arg| arg.is_lanes()));
        self.compute_into(dst, op, args)
    }

    fn load(&mut self, place: Place) -> Reg {
        let dst = self.register(place.private || !matches!(place.index, Index::Uniform(_)));
        self.0.body.push(Stmt::Load { dst, place });
        dst
    }

    fn nested(&mut self, write: impl FnOnce(&mut Self)) -> Vec<Stmt> {
        let outer = std::mem::take(&mut self.0.body);
        write(self);
        std::mem::replace(&mut self.0.body, outer)
    }

    /// A loop up to `end`, whose body is given the index of its own elements.
    fn each(&mut self, end: Scalar, lanes: bool, write: impl FnOnce(&mut Self, Index)) {
        let (start, first) = (self.constant(0), self.scalar());
        let body = self.nested(|this| {
            write(this, if lanes { Index::Strided { first, stride: 1 } } else { Index::Uniform(first) })
        });
        self.0.body.push(match lanes {
            true => Stmt::Blocks { first, start, end, reversed: false, body },
            false => Stmt::For { index: first, start, end, reversed: false, body },
        });
    }
}

fn shared(array: Scalar, len: usize, index: Index) -> Place {
    Place { array, len, private: false, index, offset: 0 }
}
