//! The measured tasks as one graph, and its schedule on any number of simulated cores.
//!
//! A task takes as long as it was measured to, whoever runs it: the replay knows nothing of memory bandwidth or of
//! caches. The repetitions of a fork are laid on top of each other, and replayed as one with the sum of their times.

use crate::execute::{Cost, Recording, Strand};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

/// What it costs to hand a task to another core and to get its result back.
const STEAL_NANOS: u64 = 1000;

/// In topological order.
#[derive(Default)]
pub(super) struct Tasks(Vec<Task>);

struct Task {
    cost: Cost,
    /// How many repetitions it stands for, each of which would be stolen apart.
    runs: u64,
    predecessors: usize,
    successors: Vec<usize>,
}

impl Tasks {
    /// The first task comes before all the others.
    pub fn of(recording: &Recording) -> Self {
        let (mut tasks, mut ends) = (Self::default(), Vec::new());
        let mut before = vec![Vec::new(); recording.nodes.len()];
        recording.edges.iter().for_each(|&(from, to)| before[to].push(from));
        let start = tasks.add(Cost::default(), 1, &[]);
        for (node, before) in recording.nodes.iter().zip(before) {
            let before: Vec<usize> = before.into_iter().map(|node| ends[node]).chain([start]).collect();
            ends.push(tasks.strand(&node.strand, 1, &before));
        }
        tasks
    }

    fn add(&mut self, cost: Cost, runs: u64, before: &[usize]) -> usize {
        let task = self.0.len();
        before.iter().for_each(|&earlier| self.0[earlier].successors.push(task));
        self.0.push(Task { cost, runs, predecessors: before.len(), successors: Vec::new() });
        task
    }

    /// Adds a strand's tasks, and gives the last.
    fn strand(&mut self, strand: &Strand, runs: u64, before: &[usize]) -> usize {
        let own = self.add(strand.cost, runs, before);
        strand.waves.iter().fold(own, |last, wave| self.halves(&wave.members, wave.runs, last))
    }

    fn halves(&mut self, members: &[(Strand, Cost)], runs: u64, before: usize) -> usize {
        if let [(chunk, _)] = members {
            return self.strand(chunk, runs, &[before]);
        }
        let (split, (left, right)) = (self.add(Cost::default(), runs, &[before]), members.split_at(members.len() / 2));
        let ends = [left, right].map(|half| self.halves(half, runs, split));
        self.add(right[0].1, runs, &ends)
    }

    /// The flops on the longest path.
    pub fn span(&self) -> u64 {
        let mut longest = vec![0; self.0.len()];
        for (number, task) in self.0.iter().enumerate() {
            longest[number] += task.cost.flops;
            task.successors.iter().for_each(|&next| longest[next] = longest[next].max(longest[number]));
        }
        longest.into_iter().max().unwrap_or(0)
    }

    /// The nanoseconds that they take if each core runs its own newest task, or else steals the oldest of all.
    pub fn replay(&self, cores: usize) -> u64 {
        let mut waiting: Vec<usize> = self.0.iter().map(|task| task.predecessors).collect();
        // Each ready task with the time when it became so.
        let mut deques = vec![VecDeque::new(); cores];
        let mut idle: Vec<usize> = (1..cores).collect();
        let (mut running, mut end) = (BinaryHeap::from([Reverse((0, 0, 0))]), 0);
        while let Some(Reverse((now, core, task))) = running.pop() {
            for &next in self.0[task].successors.iter().rev() {
                waiting[next] -= 1;
                deques[core].extend((waiting[next] == 0).then_some((now, next)));
            }
            match deques[core].pop_back() {
                Some((_, next)) => running.push(Reverse((now + self.0[next].cost.nanos, core, next))),
                None => idle.push(core),
            }
            while let Some(&thief) = idle.last()
                && let Some((_, next)) = steal(&mut deques)
            {
                let Task { cost, runs, .. } = self.0[next];
                running.push(Reverse((now + runs * STEAL_NANOS + cost.nanos, thief, next)));
                idle.pop();
            }
            end = now;
        }
        end
    }
}

fn steal(deques: &mut [VecDeque<(u64, usize)>]) -> Option<(u64, usize)> {
    deques.iter_mut().filter(|deque| !deque.is_empty()).min_by_key(|deque| deque[0])?.pop_front()
}
