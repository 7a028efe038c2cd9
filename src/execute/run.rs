//! Runs an executable's nodes and chunks on the runtime.
//!
//! Kernels share arrays by address. That is sound because the verifier has proved of the plan that the graph orders any
//! two nodes of which one writes what the other touches, and that the chunks which run at once, with the merges of the
//! forks within them, write different words or their own copies.

#![allow(unsafe_code)]

use super::backend::Choice;
use super::checked::Checker;
use super::observe::{Observer, Piece, Scope, Site, Step};
use super::tiles::ObservedOperation;
use super::wave::Wave;
use super::workspace::{Part, Workspace};
use super::{Executable, Flops};
use crate::error::{Diagnostic, Span};
use crate::kernel::{Fault, Frame, Host, Job, Stack, Touch};
use crate::ops::Operand;
use crate::runtime::{self, Worker};
use crate::term::Check;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// One run. The workspace's words hold the arguments, and the address of every array and stack.
pub(super) struct Run<'r> {
    pub executable: &'r Executable,
    pub workspace: &'r Workspace,
    pub cancel: &'r AtomicBool,
    pub choice: &'r Choice<'r>,
    /// That for the twins, if any may run.
    pub twin_choice: Option<&'r Choice<'r>>,
    pub threads: usize,
    /// The number of cores that it is laid out for. Only a profile asks for more than it has threads.
    pub cores: usize,
    pub observer: Option<&'r Observer>,
    /// A checked run has one thread.
    pub checker: Option<&'r Checker>,
    /// The advisory checks that have failed, each once.
    pub doubts: Mutex<Vec<(Span, Check)>>,
}

impl Run<'_> {
    /// In the order of their places, whichever thread met them first.
    pub fn warnings(self) -> Vec<Diagnostic> {
        let mut doubts = self.doubts.into_inner().expect("nothing panics under this lock");
        doubts.sort_unstable_by_key(|&(span, check)| (span, check != Check::Root));
        doubts.into_iter().map(|(span, check)| Diagnostic::new(check.explain(0, 0)).at(span)).collect()
    }

    /// Gives the number of steals.
    pub fn all_nodes(&self) -> Result<u64, Fault> {
        let Executable { nodes, tasks, .. } = self.executable;
        let threads = self.threads;
        if threads == 1 {
            let run_node = |worker: &Worker, node: usize| match self.checker {
                Some(checker) => checker.node(self.executable, self.workspace, || self.node(worker, node)),
                None => self.node(worker, node),
            };
            return runtime::run(1, |worker| (0..nodes.len()).try_for_each(|node| run_node(worker, node)))
                .0
                .map(|()| 0);
        }
        let first_fault = Mutex::new(None);
        let run_node = |worker: &Worker, node: usize| {
            let Err(fault) = self.node(worker, node) else { return true };
            let mut first = first_fault.lock().expect("nothing panics under this lock");
            *first = first.filter(|&(earlier, _)| earlier < node).or(Some((node, fault)));
            false
        };
        let steals = runtime::run(threads, |worker| worker.run_graph(tasks, &run_node)).1.steals;
        first_fault.into_inner().expect("nothing panics under this lock").map_or(Ok(steals), |(_, fault)| Err(fault))
    }

    /// The runtime's dependency counters order these loads after the stores of the nodes before.
    fn node(&self, worker: &Worker, node: usize) -> Result<(), Fault> {
        let _span = tracing::trace_span!("node", node).entered();
        let (task, words) = (Task { run: self, worker, node }, &self.workspace.words);
        let _scope = task.observe(Site::default(), Step::Node);
        let node = &self.executable.nodes[node];
        task.kernel(
            node.kernel,
            |args| args.extend(node.imports.iter().map(|&slot| words[slot].load(Relaxed))),
            |results| node.exports.iter().zip(results).for_each(|(&slot, &word)| words[slot].store(word, Relaxed)),
        )
    }
}

/// Some of one node's work, on one worker.
#[derive(Clone, Copy)]
pub(super) struct Task<'t> {
    pub run: &'t Run<'t>,
    pub worker: &'t Worker,
    pub node: usize,
}

impl<'t> Task<'t> {
    #[inline]
    pub fn observe(self, site: Site, step: Step) -> Option<Scope<'t>> {
        self.run.observer.map(|observer| observer.enter(self.worker, Piece { node: self.node, site, step }))
    }

    /// Runs a kernel on the arguments in `words`, and leaves its results there.
    pub fn kernel_in_place(self, kernel: usize, words: &mut Vec<u64>) -> Result<(), Fault> {
        let words = std::cell::RefCell::new(words);
        self.kernel(kernel, |args| args.extend(&**words.borrow()), |results| results.clone_into(*words.borrow_mut()))
    }

    fn kernel(
        mut self,
        kernel: usize,
        args: impl FnOnce(&mut Vec<u64>),
        results: impl FnOnce(&[u64]),
    ) -> Result<(), Fault> {
        let (executable, workspace) = (self.run.executable, self.run.workspace);
        let spare = workspace.local(self.worker).frames[kernel].pop();
        let mut frame = spare.map_or_else(|| Frame::new(&executable.kernels[kernel]).map(Box::new), Ok)?;
        frame.words.clear();
        args(&mut frame.words);
        let (choice, number) = match (kernel.checked_sub(executable.first_twin), self.run.twin_choice) {
            (Some(twin), Some(choice)) => (choice, twin),
            _ => (self.run.choice, kernel),
        };
        let _stopwatch = choice.stopwatch(number);
        // SAFETY: the frame is this kernel's, the workspace gave the addresses, and see the module for the sharing.
        let outcome = unsafe {
            match (self.run.checker, choice.library(number)) {
                (None, Some(library)) => library.run(number, &mut frame, &mut self),
                (None, None) => executable.bytecode[kernel].run(&mut frame, &mut self),
                (Some(checker), _) => {
                    let watcher = |touch, start, len| checker.touch(touch, start, len);
                    let outcome = executable.bytecode[kernel].run_watched(&mut frame, &mut self, &watcher);
                    checker.release(frame.local_words());
                    outcome
                }
            }
        }
        .map(|()| results(&frame.words));
        let mut local = workspace.local(self.worker);
        let counts = std::mem::take(&mut frame.flops);
        self.run.observer.inspect(|observer| observer.count(self.worker, counts.iter().sum::<u64>() as i64));
        local.flops[self.node] += Flops::from(counts);
        local.notes.take_from(&mut frame.notes);
        local.frames[kernel].push(frame);
        outcome
    }
}

impl Host for Task<'_> {
    fn cancel(&self) -> &AtomicBool {
        self.run.cancel
    }

    fn warn(&mut self, check: Check, span: Span) {
        let mut doubts = self.run.doubts.lock().expect("nothing panics under this lock");
        if !doubts.contains(&(span, check)) {
            doubts.push((span, check));
        }
    }

    fn fork(&mut self, job: Job, words: &mut Vec<u64>) -> Result<(), Fault> {
        let fork = match job {
            Job::Loop(fork) => fork,
            Job::Operation(number) => return self.launch(number, words),
        };
        let site = self.run.observer.map(|observer| observer.site(self.worker, fork)).unwrap_or_default();
        let _scope = self.observe(site, Step::Wait);
        let fork = &self.run.executable.forks[fork];
        let (start, end) = (words[0] as i64, words[1] as i64);
        let trips = if start < end { end.abs_diff(start) } else { 0 };
        let length = fork.cut.chunk_length(trips);
        let chunks = trips.div_ceil(length).max(1);
        for &position in &fork.stacks {
            // SAFETY: the kernel that forks has its stacks to itself, and is waiting.
            let stacks = unsafe { &mut (*(words[position] as *mut Stack)).chunks };
            stacks.resize_with(stacks.len().max(chunks as usize), Stack::default);
            words[position] = stacks.as_mut_ptr() as u64;
        }
        let step = if fork.alternates && chunks > 1 { 2 } else { 1 };
        let wave = |first| Wave {
            fork,
            site: site.of_wave(first),
            start,
            trips,
            length,
            first,
            step,
            failed: AtomicU64::new(u64::MAX),
        };
        if step == 1 {
            return wave(0).run_all(*self, chunks, words);
        }
        self.with_part(words, |words, odd| {
            wave(0).run_all(*self, chunks.div_ceil(2), words)?;
            wave(1).run_all(*self, chunks / 2, &mut odd.words)?;
            fork.combine(words, &odd.words);
            Ok(())
        })
    }
}

impl Task<'_> {
    fn launch(self, number: usize, addresses: &[u64]) -> Result<(), Fault> {
        let (Self { run, worker, node }, launch) = (self, &self.run.executable.launches[number]);
        // SAFETY: the kernel that waits has given the addresses of the operation's arrays, which hold all that it
        // declares, and see the module for the sharing.
        unsafe {
            if let Some(checker) = self.run.checker {
                for (&address, Operand { usage, elements }) in addresses.iter().zip(&launch.operands) {
                    let (start, len) = (elements.start as usize, (elements.end - elements.start) as usize);
                    let touch = if usage.writes() { Touch::Add } else { Touch::Read };
                    checker.touch(touch, (address as *mut u64).add(start), len);
                }
            }
            let Some(observer) = run.observer else { return launch.run(addresses, worker, run.cancel, None) };
            let observed = ObservedOperation { observer, node, fork: run.executable.forks.len() + number };
            observed
                .whole(worker, launch.operation.flops(), || launch.run(addresses, worker, run.cancel, Some(&observed)))
        }
    }

    pub fn join<L: Send, R: Send>(
        self,
        left: impl FnOnce(&Worker) -> L + Send,
        right: impl FnOnce(&Worker) -> R + Send,
    ) -> (L, R) {
        match self.run.checker {
            Some(checker) => checker.join(|| left(self.worker), || right(self.worker)),
            None => self.worker.join(left, right),
        }
    }

    /// Does some work for each of these numbers, all at once.
    pub fn for_each(self, numbers: Range<usize>, work: &(impl Fn(Task, usize) + Sync)) {
        let (Self { run, node, .. }, middle) = (self, numbers.start.midpoint(numbers.end));
        if numbers.len() <= 1 {
            return numbers.for_each(|number| work(self, number));
        }
        self.join(
            |worker| Task { run, worker, node }.for_each(numbers.start..middle, work),
            |worker| Task { run, worker, node }.for_each(middle..numbers.end, work),
        );
    }

    /// Lends a spare part that holds a copy of `words`.
    pub fn with_part(
        self,
        words: &mut Vec<u64>,
        work: impl FnOnce(&mut Vec<u64>, &mut Part) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut part = self.run.workspace.local(self.worker).parts.pop().unwrap_or_default();
        part.words.clone_from(words);
        work(words, &mut part)?;
        self.run.workspace.local(self.worker).parts.push(part);
        Ok(())
    }
}
