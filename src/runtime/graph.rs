//! Task graphs, run by counting each node's unfinished predecessors.

#![allow(unsafe_code)]

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::PoisonError;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crossbeam::utils::CachePadded;

use super::sync::{AtomicBool, AtomicU32, AtomicUsize, Mutex};
use super::team::Grain;
use super::worker::{Member, Worker};

/// Dependencies between nodes, whose numbers are a topological order.
#[derive(Clone, Debug)]
pub struct TaskGraph {
    /// The successors of node `n` are `successors[starts[n]..starts[n + 1]]`, in ascending order.
    starts: Vec<usize>,
    successors: Vec<usize>,
    in_degrees: Vec<u32>,
    roots: Vec<usize>,
}

impl TaskGraph {
    /// Each edge goes from a node to a later one. Edges may repeat.
    pub fn new(nodes: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut edges: Vec<_> = edges.into_iter().collect();
        edges.sort_unstable();
        edges.dedup();
        let mut in_degrees = vec![0; nodes];
        for &(from, to) in &edges {
            assert!(from < to && to < nodes, "edge {from} -> {to} breaks the order of {nodes} nodes");
            in_degrees[to] += 1;
        }
        Self {
            starts: (0..=nodes).map(|node| edges.partition_point(|&(from, _)| from < node)).collect(),
            successors: edges.iter().map(|&(_, to)| to).collect(),
            roots: (0..nodes).filter(|&node| in_degrees[node] == 0).collect(),
            in_degrees,
        }
    }

    fn successors(&self, node: usize) -> &[usize] {
        &self.successors[self.starts[node]..self.starts[node + 1]]
    }
}

type Body<'a> = dyn Fn(&Worker, usize) -> bool + Sync + 'a;

impl Worker {
    /// Runs each node after its predecessors. A node that returns false cancels those not yet started; so does one that
    /// panics, and the panic goes on from here once no node is running.
    pub fn run_graph(&self, graph: &TaskGraph, node: &Body<'_>) {
        let tally = self.member.as_ref().and_then(|member| member.tallies.borrow_mut().lend(graph));
        let (Some(member), Some(waiting)) = (&self.member, tally) else { return self.run_in_order(graph, node) };
        let run = GraphRun {
            graph,
            body: node,
            waiting,
            owner: member.deques.seat,
            strands: CachePadded::new(AtomicUsize::new(1)),
            cancelled: AtomicBool::new(false),
            panic: Mutex::new(None),
        };
        // The caller is the first strand. What follows catches the nodes' panics, so `run` outlives every `ReadyNode`.
        let first = run.share(member, graph.roots.iter().copied());
        run.follow(self, member, first);
        run.strands.fetch_sub(1, AcqRel);
        self.work_until(member, Grain::Node, || run.strands.load(Acquire) == 0);

        member.tallies.borrow_mut().take_back(run.waiting);
        if let Some(panic) = run.panic.into_inner().unwrap_or_else(PoisonError::into_inner) {
            resume_unwind(panic);
        }
    }

    fn run_in_order(&self, graph: &TaskGraph, node: &Body<'_>) {
        for index in 0..graph.in_degrees.len() {
            self.count_task();
            if !node(self, index) {
                break;
            }
        }
    }
}

/// One execution of a graph. It lives in the frame of `run_graph`.
struct GraphRun<'a> {
    graph: &'a TaskGraph,
    body: &'a Body<'a>,
    /// For each node, how many predecessors have yet to finish.
    waiting: Vec<AtomicU32>,
    owner: usize,
    /// A strand is a queued node and the successors that are handed on from it. The run ends with its last strand.
    strands: CachePadded<AtomicUsize>,
    cancelled: AtomicBool,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

impl GraphRun<'_> {
    /// Runs nodes for as long as each makes another ready, whose inputs are then in this core's cache.
    fn follow(&self, worker: &Worker, member: &Member, mut next: Option<usize>) {
        while let Some(node) = next
            && !self.cancelled.load(Relaxed)
        {
            worker.count_task();
            let proceed = catch_unwind(AssertUnwindSafe(|| (self.body)(worker, node))).unwrap_or_else(|panic| {
                self.panic.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(panic);
                false
            });
            if !proceed {
                return self.cancelled.store(true, Relaxed);
            }
            next = self.share(member, self.graph.successors(node).iter().copied().filter(|&to| self.release(to)));
        }
    }

    /// Counts one predecessor of `node` as finished, and says whether it was the last.
    fn release(&self, node: usize) -> bool {
        // Release publishes this predecessor's output. Acquire lets whoever reaches zero read every input.
        self.graph.in_degrees[node] == 1 || self.waiting[node].fetch_sub(1, AcqRel) == 1
    }

    /// Returns the first of the `ready` nodes, and queues the others so that they pop in order.
    fn share(&self, member: &Member, ready: impl DoubleEndedIterator<Item = usize>) -> Option<usize> {
        let mut ready = ready.rev();
        let mut kept = ready.next()?;
        let mut pushed = false;
        for earlier in ready {
            // The strand that calls us keeps the count above zero, so this needs no ordering.
            self.strands.fetch_add(1, Relaxed);
            member.deques.nodes.push(ReadyNode { run: std::ptr::from_ref(self).cast(), index: kept });
            (kept, pushed) = (earlier, true);
        }
        if pushed {
            member.team.announce(Grain::Node, member.deques.nodes.len());
        }
        Some(kept)
    }
}

/// A ready node, which holds one count of its run's `strands`.
pub struct ReadyNode {
    run: *const GraphRun<'static>,
    index: usize,
}

// SAFETY: this is a shared reference with its lifetime erased, and every field of `GraphRun` is `Sync`.
unsafe impl Send for ReadyNode {}

impl ReadyNode {
    pub fn execute(self, worker: &Worker, member: &Member) {
        // SAFETY: `run_graph` returns only when `strands` is zero, and giving up our count is the last use.
        let run = unsafe { &*self.run };
        let owner = run.owner;
        run.follow(worker, member, Some(self.index));
        // Release hands this strand's writes to the owner, which acquires them when it reads zero.
        if run.strands.fetch_sub(1, AcqRel) == 1 {
            member.team.notify(owner);
        }
    }
}

/// A worker's arrays of dependency counters, kept so that a repeated run allocates none.
#[derive(Default)]
pub struct Tallies {
    spare: Vec<Vec<AtomicU32>>,
    lent: usize,
}

impl Tallies {
    /// A worker that waits for an inner graph may start an outer node, which may open another inner graph, and so on.
    /// Past this depth a graph runs in order on its caller, which bounds the stack.
    const MAX_LENT: usize = 8;

    /// Counters set to the in-degrees of `graph`, unless too many graphs are open on this worker.
    fn lend(&mut self, graph: &TaskGraph) -> Option<Vec<AtomicU32>> {
        (self.lent < Self::MAX_LENT).then(|| {
            self.lent += 1;
            let mut tally = self.spare.pop().unwrap_or_default();
            tally.clear();
            tally.extend(graph.in_degrees.iter().copied().map(AtomicU32::new));
            tally
        })
    }

    fn take_back(&mut self, tally: Vec<AtomicU32>) {
        self.lent -= 1;
        self.spare.push(tally);
    }
}
