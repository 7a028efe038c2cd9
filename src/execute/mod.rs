//! Runs a planned term.
//!
//! - `compile` makes an [`Executable`] of a term;
//! - `run` runs its nodes, in a `workspace`, on the `backend` that suits, with the `libraries` that are ready;
//! - `wave` runs the chunks of a loop, and `owners` shares out their additions to a large array;
//! - `checked` watches every access of a run, for tests;
//! - `observe` logs a run that asks for it, with the `tiles` of its operations, and `recording` merges the logs;
//! - `census` counts the flops of each place in the source.

mod backend;
mod census;
mod checked;
mod compile;
mod libraries;
mod observe;
mod owners;
mod recording;
mod run;
mod show;
mod tiles;
mod wave;
mod workspace;

pub use crate::plan::dag::NodeKind;
pub use census::{Census, Charge, Forked};
pub use observe::{Slice, Step};
pub use recording::{Cost, RecordedNode, RecordedWave, Recording, Strand, Tape, WaveKind};

use crate::error::{Diagnostic, Span};
use crate::kernel::{Bytecode, Counts, Fault, Kernel, Notes};
use crate::ops::Launch;
use crate::plan::lower::Fork;
use crate::runtime::{Lock, TaskGraph};
use crate::term::{Scalar, Type};
use crate::tuning::Fired;
use backend::{Choice, Switch};
use checked::Checker;
use observe::Observer;
use run::Run;
use std::sync::atomic::AtomicBool;
use workspace::{Workspace, resize};

/// An argument, with bools as the ints 0 and 1.
#[derive(Clone, Copy, Debug)]
pub enum Input<'a> {
    Real(f64),
    Int(i64),
    Reals(&'a [f64]),
    Ints(&'a [i64]),
}

/// A result, with bools as the ints 0 and 1.
#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    Real(f64),
    Int(i64),
    Reals(Vec<f64>),
    Ints(Vec<i64>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Flops {
    pub primal: u64,
    pub tangent: u64,
    pub overhead: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    #[default]
    Auto,
    Vector,
    Native,
}

#[derive(Clone, Copy)]
pub struct RunOptions<'a> {
    pub threads: usize,
    pub backend: Backend,
    /// Set from any thread, it ends the run with an error.
    pub cancel: &'a AtomicBool,
}

#[derive(Clone, Debug)]
pub struct RunReport {
    pub flops: Flops,
    /// What the probes in kernels that ran on `vector` have reported.
    pub notes: Notes,
    /// The one that ran, never `Auto`.
    pub backend: Backend,
    /// What the advisory checks have found.
    pub warnings: Vec<Diagnostic>,
}

impl From<Counts> for Flops {
    fn from([primal, tangent, overhead]: Counts) -> Self {
        Self { primal, tangent, overhead }
    }
}

impl std::ops::AddAssign for Flops {
    fn add_assign(&mut self, other: Self) {
        self.primal += other.primal;
        self.tangent += other.tangent;
        self.overhead += other.overhead;
    }
}

/// A compiled function. Any number of threads may run it at once.
pub struct Executable {
    /// The rewrites that led to it.
    pub fired: Fired,
    /// Where it is slower than was planned, because the verifier could not prove the plan.
    pub refusals: Vec<Diagnostic>,
    books: Option<Box<census::Books>>,
    /// The places of the contractions that take care. They do not tell whether it was needed.
    careful_operations: Vec<Span>,
    /// In topological order.
    nodes: Vec<Node>,
    edges: Vec<(usize, usize)>,
    tasks: TaskGraph,
    /// Whether a second thread can help.
    is_parallel: bool,
    /// Whether its runs are watched by the checked executor.
    is_checked: bool,
    kernels: Vec<Kernel>,
    bytecode: Vec<Bytecode>,
    switch: Switch,
    /// The kernels from this one on are twins that post. Few runs need them, so they are compiled apart.
    first_twin: usize,
    twin_switch: Switch,
    forks: Vec<Fork>,
    launches: Vec<Launch>,
    /// The number of words that pass between nodes. The inputs are the first.
    slots: usize,
    inputs: Vec<Type>,
    outputs: Vec<(Source, Type)>,
    /// The slot of each array and stack that is neither an input nor a result.
    temporaries: Vec<(usize, Type)>,
    /// The memory of those that are arrays.
    buffers: Vec<Buffer>,
    /// The slots of the arrays that hold primal values.
    primal_arrays: Vec<usize>,
    #[expect(clippy::vec_box, reason = "a workspace moves out and back for every run")]
    spare_workspaces: Lock<Vec<Box<Workspace>>>,
}

struct Node {
    kind: NodeKind,
    span: Span,
    kernel: usize,
    /// The slots of the kernel's arguments and results.
    imports: Vec<usize>,
    exports: Vec<usize>,
}

/// Words that some arrays have one after another.
struct Buffer {
    len: usize,
    slots: Vec<usize>,
}

#[derive(Clone, Copy)]
enum Source {
    Slot(usize),
    Constant(u64),
}

impl Executable {
    /// Says how many runs are to come, so that `auto` can compile at once if they will repay it.
    pub fn expecting(mut self, runs: u64) -> Self {
        (self.switch.expected_runs, self.twin_switch.expected_runs) = (runs, runs);
        self
    }

    /// Where zero times an infinity or a NaN has been taken as 0, in any run on `vector` so far, or may have been.
    pub fn cured_places(&self) -> impl Iterator<Item = Span> {
        let cures = self.kernels.iter().flat_map(|kernel| &kernel.cures).filter(|cure| cure.has_acted());
        cures.map(|cure| cure.span).chain(self.careful_operations.iter().copied())
    }

    /// Frees the memory that it keeps from one run for the next.
    #[cfg(feature = "python")]
    pub fn release_memory(&self) {
        self.spare_workspaces.lock().clear();
    }

    /// Waits until the `native` backend is ready, or says why it cannot be.
    pub fn prepare_native(&self, cancel: &AtomicBool) -> Result<(), Diagnostic> {
        self.switch.require(&self.kernels[..self.first_twin], cancel)
    }

    /// Writes the results over `outputs`, whose buffers it reuses.
    ///
    /// # Panics
    /// If the inputs are not of the function's types.
    pub fn run(
        &self,
        inputs: &[Input],
        outputs: &mut Vec<Output>,
        options: RunOptions,
    ) -> Result<RunReport, Diagnostic> {
        self.run_and_record(inputs, outputs, options, None)
    }

    /// A run that is observed if there is a recording to write over.
    pub fn run_and_record(
        &self,
        inputs: &[Input],
        outputs: &mut Vec<Output>,
        options: RunOptions,
        recording: Option<&mut Recording>,
    ) -> Result<RunReport, Diagnostic> {
        self.run_as_on(None, inputs, outputs, options, recording)
    }

    /// Whether some chunks post their additions, in a run that is laid out for so many cores.
    pub fn posts_on(&self, cores: usize) -> bool {
        self.forks.iter().filter_map(|fork| fork.owned.as_ref()).any(|owned| owned.posts_on(cores))
    }

    /// A run with the tasks that it would have on so many cores, if they are not those of its threads.
    pub fn run_as_on(
        &self,
        cores: Option<usize>,
        inputs: &[Input],
        outputs: &mut Vec<Output>,
        options: RunOptions,
        recording: Option<&mut Recording>,
    ) -> Result<RunReport, Diagnostic> {
        let threads = if self.is_parallel && !self.is_checked { options.threads.max(1) } else { 1 };
        let (cores, (kernels, twins)) = (cores.unwrap_or(threads), self.kernels.split_at(self.first_twin));
        let choice = self.switch.begin(kernels, options)?;
        // A twin is a little longer than its kernel, and whether a run succeeds must not depend on its threads.
        let begin_twins = |backend| self.twin_switch.begin(twins, RunOptions { backend, ..options });
        let twin_choice =
            self.posts_on(cores).then(|| begin_twins(options.backend).or_else(|_| begin_twins(Backend::Vector)));
        let twin_choice = twin_choice.transpose()?;
        let spares = || self.spare_workspaces.lock();
        let spare = spares().pop();
        let mut workspace = spare.map_or_else(|| Workspace::new(self).map(Box::new), Ok)?;
        workspace.admit(self, threads);
        self.bind(&mut workspace, inputs, outputs)?;
        let observer = recording.is_some().then(|| Observer::start(threads));
        let checker = self.is_checked.then(|| Checker::start(self, &workspace));
        let run = Run {
            executable: self,
            workspace: &workspace,
            cancel: options.cancel,
            choice: &choice,
            twin_choice: twin_choice.as_ref(),
            threads,
            cores,
            observer: observer.as_ref(),
            checker: checker.as_ref(),
            doubts: Default::default(),
        };
        let steals = match run.all_nodes() {
            Ok(steals) => steals,
            Err(fault) => {
                if !matches!(fault, Fault::Memory) && workspace.recover() {
                    spares().push(workspace);
                }
                return Err(fault.into());
            }
        };
        let warnings = run.warnings();
        checker.map_or(Ok(()), |checker| checker.verdict(self, &workspace))?;
        if let (Some(recording), Some(observer)) = (recording, observer) {
            *recording = Recording::new(self, &mut workspace, observer, steals);
        }
        for (output, &(source, ty)) in outputs.iter_mut().zip(&self.outputs) {
            let word = match source {
                Source::Slot(slot) => *workspace.words[slot].get_mut(),
                Source::Constant(word) => word,
            };
            match ty {
                Type::REAL => *output = Output::Real(f64::from_bits(word)),
                Type::Scalar(_) => *output = Output::Int(word as i64),
                _ => {}
            }
        }
        let (flops, notes) = (workspace.take_flops(), workspace.take_notes());
        spares().push(workspace);
        twin_choice.map(Choice::end);
        Ok(RunReport { flops, notes, backend: choice.end(), warnings })
    }

    /// The results that are not constants.
    fn result_slots(&self) -> impl Iterator<Item = (usize, Type)> {
        self.outputs
            .iter()
            .filter_map(|&(source, ty)| if let Source::Slot(slot) = source { Some((slot, ty)) } else { None })
    }

    /// Puts the arguments, and the addresses of the arrays that will be results, where the kernels look for them.
    fn bind(&self, workspace: &mut Workspace, inputs: &[Input], outputs: &mut Vec<Output>) -> Result<(), Fault> {
        assert_eq!(inputs.len(), self.inputs.len(), "one input for each parameter");
        for ((word, &input), &ty) in workspace.words.iter_mut().zip(inputs).zip(&self.inputs) {
            *word.get_mut() = match (input, ty) {
                (Input::Real(real), Type::REAL) => real.to_bits(),
                (Input::Int(int), Type::INT | Type::BOOL) => int as u64,
                (Input::Reals(reals), Type::Array(_, len)) if reals.len() == len => reals.as_ptr() as u64,
                (Input::Ints(ints), Type::Array(_, len)) if ints.len() == len => ints.as_ptr() as u64,
                _ => panic!("an input is not a {ty:?}"),
            };
        }
        outputs.resize(self.outputs.len(), Output::Int(0));
        for (output, &(source, ty)) in outputs.iter_mut().zip(&self.outputs) {
            let (Source::Slot(slot), Type::Array(element, len)) = (source, ty) else { continue };
            match (&*output, element) {
                (Output::Reals(_), Scalar::Real) | (Output::Ints(_), Scalar::Int | Scalar::Bool) => {}
                (_, Scalar::Real) => *output = Output::Reals(Vec::new()),
                _ => *output = Output::Ints(Vec::new()),
            }
            *workspace.words[slot].get_mut() = match output {
                Output::Reals(reals) => resize(reals, len).map(|()| reals.as_mut_ptr() as u64)?,
                Output::Ints(ints) => resize(ints, len).map(|()| ints.as_mut_ptr() as u64)?,
                _ => unreachable!("it was just made an array"),
            };
        }
        Ok(())
    }
}
