//! Runs the scheduler's own sources under loom, which tries the interleavings and the stale reads that the memory model
//! allows. It reports a lost wake-up as a deadlock, and a missing ordering as a race on a [`Slot`].

#![cfg(test)]
// The parts of `Worker` that serve a run on one thread.
#![allow(dead_code)]

#[path = "../../src/runtime/graph.rs"]
mod graph;
#[path = "../../src/runtime/join.rs"]
mod join;
mod pool;
mod sync;
#[path = "../../src/runtime/team.rs"]
mod team;
#[path = "../../src/runtime/worker.rs"]
mod worker;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use graph::TaskGraph;
use loom::sync::{Condvar, Mutex};
use pool::Pool;
use worker::Worker;

/// Runs `root` on a team of `workers`, whose pool has `threads`, in each schedule with at most `preemptions`.
fn check(workers: usize, threads: usize, preemptions: usize, root: fn(&Worker)) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(preemptions);
    model.check(move || Pool::scope(threads, |pool| Worker::leading(workers, pool).measure(root).0));
}

/// Plain memory, like a task's output.
#[derive(Default)]
struct Slot(loom::cell::Cell<u32>);

// SAFETY: loom panics before an access that would race.
unsafe impl Sync for Slot {}

impl Slot {
    fn get(&self) -> u32 {
        self.0.get()
    }

    fn add(&self, amount: u32) {
        self.0.set(self.get() + amount);
    }
}

/// Blocks tasks until enough of them run at once, which turns a task that nobody was woken for into a deadlock.
#[derive(Default)]
struct Meeting(Mutex<usize>, Condvar);

impl Meeting {
    fn attend(&self, parties: usize) {
        let mut arrived = self.0.lock().unwrap();
        *arrived += 1;
        self.1.notify_all();
        while *arrived < parties {
            arrived = self.1.wait(arrived).unwrap();
        }
    }
}

/// A join whose second half must be stolen.
fn stolen_join(worker: &Worker, second: impl FnOnce(&Worker) + Send) {
    let meeting = Meeting::default();
    let second = |thief: &Worker| {
        meeting.attend(2);
        second(thief);
    };
    worker.join(|_| meeting.attend(2), second);
}

fn diamond() -> TaskGraph {
    TaskGraph::new(4, [(0, 1), (0, 2), (1, 3), (2, 3)])
}

fn sum_over_diamond(worker: &Worker) {
    let slots: [Slot; 4] = Default::default();
    let inputs: [&[usize]; 4] = [&[], &[0], &[0], &[1, 2]];
    worker.run_graph(&diamond(), &|_, node| {
        slots[node].add(1 + inputs[node].iter().map(|&input| slots[input].get()).sum::<u32>());
        true
    });
    assert_eq!(slots.each_ref().map(Slot::get), [1, 2, 2, 5]);
}

#[test]
fn a_node_sees_its_inputs_and_the_caller_sees_all() {
    check(2, 1, 3, sum_over_diamond);
}

#[test]
fn a_helper_that_never_starts_is_not_waited_for() {
    check(2, 0, 3, sum_over_diamond);
}

#[test]
fn a_joiner_sees_the_stolen_half() {
    check(2, 1, 4, |worker| {
        let slot = Slot::default();
        slot.add(1);
        worker.join(|_| (), |_| slot.add(1));
        assert_eq!(slot.get(), 2);
    });
}

#[test]
fn push_races_with_a_helper_leaving() {
    check(2, 1, 3, |worker| {
        worker.join(|_| (), |_| ());
        stolen_join(worker, |_| ());
    });
}

#[test]
fn push_races_with_a_joiner_falling_asleep() {
    check(2, 1, 3, |worker| stolen_join(worker, |thief| stolen_join(thief, |_| ())));
}

#[test]
fn a_searcher_that_finds_work_is_replaced() {
    check(3, 2, 1, |worker| {
        let meeting = Meeting::default();
        let attend = |_: &Worker| meeting.attend(3);
        worker.join(|worker| worker.join(attend, attend), attend);
    });
}

#[test]
fn a_graph_inside_a_join_may_run_its_other_half() {
    check(2, 1, 2, |worker| {
        worker.join(|worker| worker.join(sum_over_diamond, |_| ()), |_| ());
    });
}

#[test]
fn cancelling_skips_successors_and_waits_for_running_nodes() {
    check(2, 1, 3, |worker| {
        let slots: [Slot; 4] = Default::default();
        worker.run_graph(&diamond(), &|_, node| {
            slots[node].add(1);
            node != 1
        });
        assert!(matches!(slots.each_ref().map(Slot::get), [1, 1, 0 | 1, 0]));
    });
}

#[test]
fn a_panic_reaches_the_caller() {
    check(2, 1, 3, |worker| {
        let body = |_: &Worker, node: usize| node < 2 || resume_unwind(Box::new(node));
        let panic = catch_unwind(AssertUnwindSafe(|| worker.run_graph(&diamond(), &body))).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&2usize));
    });
}
