//! An observed run, with its workers' logs merged into one tree of tasks for each node.

use super::observe::{Log, Observer, Piece, Site, Slice, Step, Tally};
use super::workspace::Workspace;
use super::{Executable, Flops, NodeKind};
use crate::error::Span;
use crate::plan::lower::Fork;
use crate::term::Type;
use hashbrown::HashMap;
use std::collections::BTreeMap;

/// Times are nanoseconds from the start of the run.
#[derive(Clone, Debug, Default)]
pub struct Recording {
    pub nanos: u64,
    /// Nodes and chunks that ran.
    pub tasks: u64,
    pub steals: u64,
    /// In topological order.
    pub nodes: Vec<RecordedNode>,
    pub edges: Vec<(usize, usize)>,
    /// By worker.
    pub timelines: Vec<Vec<Slice>>,
    pub tapes: Vec<Tape>,
    /// Whether the run would use a second thread if it had one.
    pub is_parallel: bool,
}

#[derive(Clone, Debug)]
pub struct RecordedNode {
    pub kind: NodeKind,
    pub span: Span,
    pub flops: Flops,
    pub start: u64,
    pub end: u64,
    pub strand: Strand,
}

/// One kernel's own work, and the forks that it waits for. All are totals over its repetitions.
#[derive(Clone, Debug, Default)]
pub struct Strand {
    pub cost: Cost,
    /// One after another.
    pub waves: Vec<RecordedWave>,
}

/// Chunks that can all run at once. They are halved again and again, and each pair of halves merges.
#[derive(Clone, Debug, Default)]
pub struct RecordedWave {
    pub fork: usize,
    pub kind: WaveKind,
    pub runs: u64,
    /// Each chunk, with the merge of the half that starts at it.
    pub members: Vec<(Strand, Cost)>,
}

/// What the members of a wave are. Only chunks have merges.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum WaveKind {
    #[default]
    Chunks,
    Owners,
    /// Parts of the copies of the arrays that have owners.
    Copies,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    pub nanos: u64,
    pub flops: u64,
}

/// Memory that holds residuals from one node to a later one, or within one.
#[derive(Clone, Copy, Debug)]
pub struct Tape {
    /// The most that it held.
    pub bytes: u64,
    pub first: usize,
    pub last: usize,
    /// The last node pops it, whereas an array is held to that node's end.
    pub is_stack: bool,
}

impl Recording {
    /// The workspace still has the run's flops.
    pub(super) fn new(executable: &Executable, workspace: &mut Workspace, observer: Observer, steals: u64) -> Self {
        let (nanos, logs) = observer.finish();
        let pieces = Pieces::merge(executable, &logs);
        let node = |(number, node): (usize, &super::Node)| RecordedNode {
            kind: node.kind,
            span: node.span,
            flops: workspace.flops_of(number),
            start: 0,
            end: 0,
            strand: pieces.strand(Piece { node: number, site: Site::default(), step: Step::Node }),
        };
        let mut nodes: Vec<RecordedNode> = executable.nodes.iter().enumerate().map(node).collect();
        for &(node, start, end) in logs.iter().flat_map(|log| &log.nodes) {
            (nodes[node].start, nodes[node].end) = (start, end);
        }
        let tasks = pieces.tallies.iter().filter(|(piece, _)| matches!(piece.step, Step::Node | Step::Chunk(_)));
        Self {
            nanos,
            tasks: tasks.map(|(_, tally)| tally.runs).sum(),
            steals,
            nodes,
            edges: executable.edges.clone(),
            tapes: [shared_tapes(executable, workspace), pieces.private_tapes(workspace)].concat(),
            timelines: logs.into_iter().map(|log| log.slices).collect(),
            is_parallel: executable.is_parallel,
        }
    }
}

impl Executable {
    /// Those of all its kernels.
    pub fn statements(&self) -> usize {
        self.kernels.iter().map(crate::kernel::Kernel::size).sum()
    }
}

impl std::ops::AddAssign for Cost {
    fn add_assign(&mut self, other: Self) {
        self.nanos += other.nanos;
        self.flops += other.flops;
    }
}

impl Strand {
    /// The time that it kept workers busy.
    pub fn nanos(&self) -> u64 {
        let members = self.waves.iter().flat_map(|wave| &wave.members);
        self.cost.nanos + members.map(|(chunk, merge)| chunk.nanos() + merge.nanos).sum::<u64>()
    }

    /// Takes each time that is less in another run on the same arguments, which has the same tasks.
    pub fn keep_least(&mut self, other: &Self) {
        self.cost.nanos = self.cost.nanos.min(other.cost.nanos);
        let members = self.waves.iter_mut().zip(&other.waves).flat_map(|(a, b)| a.members.iter_mut().zip(&b.members));
        for ((chunk, merge), (other_chunk, other_merge)) in members {
            chunk.keep_least(other_chunk);
            merge.nanos = merge.nanos.min(other_merge.nanos);
        }
    }

    /// Visits its waves at every depth.
    pub fn walk(&self, visit: &mut impl FnMut(&RecordedWave)) {
        for wave in &self.waves {
            visit(wave);
            wave.members.iter().for_each(|(chunk, _)| chunk.walk(visit));
        }
    }
}

/// The tallies of all the workers.
struct Pieces<'e> {
    executable: &'e Executable,
    tallies: HashMap<Piece, Tally>,
    /// For each caller, the most chunks that each of its forks had.
    forks: HashMap<u64, BTreeMap<usize, u64>>,
    /// Likewise for owners and for parts of copies, by the first of them.
    parts: HashMap<Piece, u64>,
}

impl<'e> Pieces<'e> {
    fn merge(executable: &'e Executable, logs: &[Log]) -> Self {
        let mut pieces = Self { executable, tallies: HashMap::new(), forks: HashMap::new(), parts: HashMap::new() };
        for (&piece, &tally) in logs.iter().flat_map(|log| &log.tallies) {
            *pieces.tallies.entry(piece).or_default() += tally;
            let (count, number) = match piece.step {
                Step::Chunk(chunk) => {
                    (pieces.forks.entry(piece.site.caller).or_default().entry(piece.site.fork).or_default(), chunk)
                }
                Step::Owner(owner) => (pieces.parts.entry(Piece { step: Step::Owner(0), ..piece }).or_default(), owner),
                Step::Copy(part) => (pieces.parts.entry(Piece { step: Step::Copy(0), ..piece }).or_default(), part),
                Step::Node | Step::Merge(_) | Step::Wait => continue,
            };
            *count = (number + 1).max(*count);
        }
        pieces
    }

    fn tally(&self, piece: Piece) -> Tally {
        self.tallies.get(&piece).copied().unwrap_or_default()
    }

    fn strand(&self, piece: Piece) -> Strand {
        let (Tally { nanos, flops, .. }, caller) = (self.tally(piece), piece.name());
        let mut waves = Vec::new();
        for (&number, &chunks) in self.forks.get(&caller).into_iter().flatten() {
            // Those past the loops' are operations, whose parts all run at once and need no merge.
            let fork = self.executable.forks.get(number);
            let within = |step| Piece { node: piece.node, site: Site { caller, fork: number, turn: 0 }, step };
            let step = fork
                .map_or(1, |fork| if fork.is_in_order { chunks } else { chunks.min(1 + u64::from(fork.alternates)) });
            let member = |chunk| {
                let merges = if chunk < step { 0 } else { self.tally(within(Step::Chunk(chunk))).runs };
                let Tally { nanos, flops, .. } = self.tally(within(Step::Merge(chunk)));
                let merge = Cost { nanos, flops: flops + merges * fork.map_or(0, Fork::merge_flops) };
                (self.strand(within(Step::Chunk(chunk))), merge)
            };
            waves.extend((0..step).map(|first| RecordedWave {
                fork: number,
                kind: WaveKind::Chunks,
                runs: self.tally(within(Step::Chunk(first))).runs,
                members: (first..chunks).step_by(step as usize).map(member).collect(),
            }));
            for (kind, step) in [(WaveKind::Owners, Step::Owner as fn(u64) -> Step), (WaveKind::Copies, Step::Copy)] {
                let parts = self.parts.get(&within(step(0))).copied().unwrap_or(0);
                let members = (0..parts).map(|part| (self.strand(within(step(part))), Cost::default())).collect();
                let runs = self.tally(within(step(0))).runs;
                waves.extend((parts > 0).then_some(RecordedWave { fork: number, kind, runs, members }));
            }
        }
        Strand { cost: Cost { nanos, flops }, waves }
    }

    /// The stacks that kernels fill and empty by themselves, in every worker's frames.
    fn private_tapes(&self, workspace: &mut Workspace) -> Vec<Tape> {
        let kernel = |piece: &Piece| match piece.step {
            Step::Node => Some(self.executable.nodes[piece.node].kernel),
            Step::Owner(_) => Some(self.executable.forks[piece.site.fork].owned.as_ref()?.twin.as_ref()?.kernel),
            _ => self.executable.forks.get(piece.site.fork).map(|fork| fork.kernel),
        };
        let nodes: BTreeMap<usize, usize> =
            self.tallies.keys().filter_map(|piece| Some((kernel(piece)?, piece.node))).collect();
        let tape =
            |(kernel, node)| Tape { bytes: workspace.frame_tape(kernel), first: node, last: node, is_stack: true };
        nodes.into_iter().map(tape).filter(|tape| tape.bytes > 0).collect()
    }
}

/// The stacks between nodes, and the primal arrays that a later node with tangent work reads.
fn shared_tapes(executable: &Executable, workspace: &mut Workspace) -> Vec<Tape> {
    let mut users: HashMap<usize, (usize, usize)> = HashMap::new();
    for (number, node) in executable.nodes.iter().enumerate() {
        node.imports.iter().for_each(|&slot| users.entry(slot).or_insert((number, number)).1 = number);
    }
    let tape = |(temporary, &(slot, ty)): (usize, &(usize, Type))| {
        let (&(first, last), is_stack) = (users.get(&slot)?, matches!(ty, Type::Stack(_)));
        let is_residual = || {
            first < last && executable.nodes[last].kind != NodeKind::Primal && executable.primal_arrays.contains(&slot)
        };
        let bytes = if is_stack { workspace.stack_bytes(temporary) } else { 8 * ty.size() as u64 };
        (is_stack || is_residual()).then_some(Tape { bytes, first, last, is_stack })
    };
    executable.temporaries.iter().enumerate().filter_map(tape).collect()
}
