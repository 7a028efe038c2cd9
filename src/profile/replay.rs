//! The measured tasks as one graph, and its schedule on any number of simulated cores.
//!
//! A task takes as long as it was measured to, whoever runs it, unless it has to wait for memory. The repetitions of a
//! fork are laid on top of each other, and replayed as one with the sum of their times.

use crate::execute::{Cost, RecordedWave, Strand};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};

/// What it costs to hand a task to another core and to get its result back.
const STEAL_NANOS: u64 = 1000;

/// Whose code a task runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kernel {
    Node(usize),
    Fork(usize),
}

/// In topological order. The first comes before all the others, and belongs to no node.
#[derive(Default)]
pub(super) struct Tasks(Vec<Task>);

struct Task {
    cost: Cost,
    owner: Owner,
    predecessors: usize,
    successors: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Owner {
    node: usize,
    kernel: Kernel,
    /// How many repetitions a task stands for, each of which would be stolen apart.
    runs: u64,
}

pub(super) struct Replay {
    pub nanos: u64,
    /// The nanoseconds that cores spent idle, shared among the tasks that ran meanwhile.
    pub idle: BTreeMap<Kernel, f64>,
}

impl Tasks {
    pub fn of(nodes: &[Strand], edges: &[(usize, usize)]) -> Self {
        let (mut tasks, mut ends) = (Self::default(), Vec::new());
        let mut before = vec![Vec::new(); nodes.len()];
        edges.iter().for_each(|&(from, to)| before[to].push(from));
        let owner = |node| Owner { node, kernel: Kernel::Node(node), runs: 1 };
        let start = tasks.add(Cost::default(), owner(0), &[]);
        for (node, before) in before.into_iter().enumerate() {
            let before: Vec<usize> = before.into_iter().map(|node| ends[node]).chain([start]).collect();
            ends.push(tasks.strand(&nodes[node], owner(node), &before));
        }
        tasks
    }

    fn add(&mut self, cost: Cost, owner: Owner, before: &[usize]) -> usize {
        let task = self.0.len();
        before.iter().for_each(|&earlier| self.0[earlier].successors.push(task));
        self.0.push(Task { cost, owner, predecessors: before.len(), successors: Vec::new() });
        task
    }

    /// Adds a strand's tasks, and gives the last.
    fn strand(&mut self, strand: &Strand, owner: Owner, before: &[usize]) -> usize {
        let own = self.add(strand.cost, owner, before);
        strand.waves.iter().fold(own, |last, &RecordedWave { fork, runs, ref members, .. }| {
            self.halves(members, Owner { kernel: Kernel::Fork(fork), runs, ..owner }, last)
        })
    }

    fn halves(&mut self, members: &[(Strand, Cost)], owner: Owner, before: usize) -> usize {
        if let [(chunk, _)] = members {
            return self.strand(chunk, owner, &[before]);
        }
        let (split, (left, right)) = (self.add(Cost::default(), owner, &[before]), members.split_at(members.len() / 2));
        let ends = [left, right].map(|half| self.halves(half, owner, split));
        self.add(right[0].1, owner, &ends)
    }

    /// The length of the longest path by some measure, and the nodes that it passes through, in order.
    pub fn longest_path(&self, measure: fn(Cost) -> u64) -> (u64, Vec<usize>) {
        // For each task, the longest path to its end, and the task before it there.
        let mut longest = vec![(0, 0); self.0.len()];
        for (number, task) in self.0.iter().enumerate() {
            longest[number].0 += measure(task.cost);
            let through = (longest[number].0, number);
            task.successors.iter().for_each(|&next| longest[next] = longest[next].max(through));
        }
        let last = (0..self.0.len()).max_by_key(|&task| longest[task].0).unwrap_or(0);
        let path = std::iter::successors(Some(last), |&task| Some(longest[task].1)).take_while(|&task| task > 0);
        let mut nodes: Vec<usize> = path.map(|task| self.0[task].owner.node).collect();
        nodes.reverse();
        nodes.dedup();
        (longest[last].0, nodes)
    }

    /// Each core runs its own newest task, or else steals the oldest of all.
    ///
    /// Memory serves one task at a time. `memory_use` gives, by node, the part of a task's time for which it does.
    pub fn replay(&self, cores: usize, memory_use: impl Fn(usize) -> f64) -> Replay {
        let mut waiting: Vec<usize> = self.0.iter().map(|task| task.predecessors).collect();
        // Each ready task with the time when it became so.
        let mut deques = vec![VecDeque::new(); cores];
        let mut idle: Vec<usize> = (1..cores).collect();
        let mut running = BinaryHeap::from([Reverse((0, 0, 0))]);
        let (mut replay, mut memory_free) = (Replay { nanos: 0, idle: BTreeMap::new() }, 0);
        // The idle time so far for each running task, and what it was when each task started.
        let (mut share, mut share_at_start) = (0.0, vec![0.0; self.0.len()]);
        while let Some(Reverse((now, core, task))) = running.pop() {
            share += (now - replay.nanos) as f64 * idle.len() as f64 / (cores - idle.len()) as f64;
            *replay.idle.entry(self.0[task].owner.kernel).or_default() += share - share_at_start[task];
            replay.nanos = now;
            for &next in self.0[task].successors.iter().rev() {
                waiting[next] -= 1;
                deques[core].extend((waiting[next] == 0).then_some((now, next)));
            }
            let mut start = |core: usize, next: usize, delay: u64| {
                let Task { cost, owner, .. } = self.0[next];
                let mut end = now + delay + cost.nanos;
                if let served @ 1.. = (cost.nanos as f64 * memory_use(owner.node)) as u64 {
                    memory_free = now.max(memory_free) + served;
                    end = end.max(memory_free);
                }
                share_at_start[next] = share;
                running.push(Reverse((end, core, next)));
            };
            match deques[core].pop_back() {
                Some((_, next)) => start(core, next, 0),
                None => idle.push(core),
            }
            while let Some(&thief) = idle.last()
                && let Some((_, next)) = steal(&mut deques)
            {
                start(thief, next, self.0[next].owner.runs * STEAL_NANOS);
                idle.pop();
            }
        }
        replay
    }
}

fn steal(deques: &mut [VecDeque<(u64, usize)>]) -> Option<(u64, usize)> {
    deques.iter_mut().filter(|deque| !deque.is_empty()).min_by_key(|deque| deque[0])?.pop_front()
}
