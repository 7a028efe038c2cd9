#![allow(unsafe_code)]

use std::collections::HashSet;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Barrier, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use super::*;

const WORKER_COUNTS: [usize; 5] = [1, 2, 3, 16, 64];
/// Far longer than a worker spins before it sleeps.
const NAP: Duration = Duration::from_millis(5);

type Edges = Vec<(usize, usize)>;

fn shapes() -> Vec<(&'static str, usize, Edges)> {
    let mut rng = fastrand::Rng::with_seed(1);
    let right = (0..144).filter(|n| n % 12 < 11).map(|n| (n, n + 1));
    vec![
        ("empty", 0, vec![]),
        ("independent", 200, vec![]),
        ("chain", 200, (1..200).map(|n| (n - 1, n)).collect()),
        ("fan", 200, (1..199).flat_map(|n| [(0, n), (n, 199)]).collect()),
        ("tree", 255, (1..255).map(|n| ((n - 1) / 2, n)).collect()),
        ("wavefront", 144, right.chain((12..144).map(|n| (n - 12, n))).collect()),
        ("random, with repeated edges", 100, (3..300).map(|n| (rng.usize(..n / 3), n / 3)).collect()),
    ]
}

fn tree_sum(worker: &Worker, range: Range<usize>, leaf: &(dyn Fn(&Worker, usize) -> usize + Sync)) -> usize {
    if range.len() == 1 {
        return leaf(worker, range.start);
    }
    let middle = range.start.midpoint(range.end);
    let (a, b) = worker.join(|w| tree_sum(w, range.start..middle, leaf), |w| tree_sum(w, middle..range.end, leaf));
    a + b
}

fn check_sum(threads: usize) {
    let (sum, stats) = run(threads, |worker| tree_sum(worker, 0..100, &|_, index| index));
    assert_eq!((sum, stats.tasks), (4950, 99));
}

fn wait_for(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "another worker never came");
        thread::sleep(Duration::from_micros(100));
    }
}

/// Returns only when `parties` tasks are in here at once.
fn meet(arrived: &AtomicUsize, parties: usize) {
    arrived.fetch_add(1, Relaxed);
    wait_for(|| arrived.load(Relaxed) >= parties);
}

/// A join whose second half is certain to be stolen.
fn stolen_join<B: Send>(worker: &Worker, a: impl FnOnce() + Send, b: impl FnOnce(&Worker) -> B + Send) -> B {
    let arrived = AtomicUsize::new(0);
    let first = |_: &Worker| {
        meet(&arrived, 2);
        a();
    };
    let second = |thief: &Worker| {
        meet(&arrived, 2);
        b(thief)
    };
    worker.join(first, second).1
}

fn panic_message(action: impl FnOnce()) -> &'static str {
    *catch_unwind(AssertUnwindSafe(action)).unwrap_err().downcast().unwrap()
}

#[test]
fn each_node_runs_once_after_its_predecessors() {
    for (name, nodes, edges) in shapes() {
        let graph = TaskGraph::new(nodes, edges.iter().copied());
        for threads in WORKER_COUNTS {
            let runs: Vec<_> = (0..nodes).map(|_| AtomicUsize::new(0)).collect();
            let body = |worker: &Worker, node: usize| {
                assert!(worker.index() < threads);
                assert!(edges.iter().all(|&(from, to)| to != node || runs[from].load(Relaxed) == 1), "{name}");
                runs[node].fetch_add(tree_sum(worker, 0..4, &|_, _| 1) / 4, Relaxed);
                true
            };
            let ((), stats) = run(threads, |worker| worker.run_graph(&graph, &body));
            assert!(runs.iter().all(|count| count.load(Relaxed) == 1), "{name} on {threads}");
            assert_eq!(stats.tasks, 4 * nodes as u64, "{name} on {threads}");
        }
    }
}

#[test]
fn a_long_chain_stays_on_one_worker_and_off_the_stack() {
    let graph = TaskGraph::new(100_000, (1..100_000).map(|n| (n - 1, n)));
    let ((), stats) = run(4, |worker| worker.run_graph(&graph, &|worker, _| worker.index() == 0));
    assert_eq!(stats, Stats { tasks: 100_000, steals: 0 });
}

#[test]
#[should_panic(expected = "breaks the order")]
fn a_backward_edge_is_refused() {
    TaskGraph::new(2, [(1, 0)]);
}

#[test]
fn graphs_joins_and_runs_nest() {
    fn nest(worker: &Worker, graph: &TaskGraph, depth: usize, leaves: &AtomicUsize) {
        if depth == 0 {
            leaves.fetch_add(1, Relaxed);
            return;
        }
        worker.run_graph(graph, &|worker, _| {
            worker.join(|w| nest(w, graph, depth - 1, leaves), |_| ());
            true
        });
    }
    for threads in WORKER_COUNTS {
        let leaves = AtomicUsize::new(0);
        run(threads, |worker| nest(worker, &TaskGraph::new(2, []), 11, &leaves));
        assert_eq!(leaves.into_inner(), 1 << 11);
        run(threads, |worker| worker.join(|_| check_sum(2), |_| check_sum(3)));
    }
}

#[test]
fn more_workers_than_cores_all_run_at_once() {
    // A pool apiece, so that tests which hold workers until others come cannot starve each other.
    for threads in [2, 16, 64] {
        in_pool(threads, || {
            let (indices, arrived) = (Mutex::new(HashSet::new()), [0, 0].map(AtomicUsize::new));
            let ((), stats) = run(threads, |worker| {
                worker.run_graph(&TaskGraph::new(threads, []), &|worker, _| {
                    meet(&arrived[0], threads);
                    indices.lock().unwrap().insert(worker.index())
                });
                tree_sum(worker, 0..threads, &|_, leaf| {
                    meet(&arrived[1], threads);
                    leaf
                });
            });
            assert_eq!(indices.into_inner().unwrap(), (0..threads).collect());
            assert!(stats.steals >= 2 * (threads as u64 - 1));
        });
    }
}

fn in_pool<R: Send>(threads: usize, action: impl FnOnce() -> R + Send) -> R {
    let builder = rayon::ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "host".into());
    builder.build().unwrap().install(action)
}

fn helper_name(threads: usize) -> String {
    run(threads, |worker| stolen_join(worker, || (), |_| thread::current().name().unwrap_or_default().to_owned())).0
}

#[test]
fn a_host_pool_is_used_only_if_it_is_large_enough() {
    assert_eq!(in_pool(2, || helper_name(2)), "host");
    assert!(in_pool(2, || helper_name(3)).starts_with("zipgrad-"));
}

#[test]
fn a_busy_pool_does_not_hold_up_the_caller() {
    let barrier = Barrier::new(2);
    let hog = || [barrier.wait(), barrier.wait()];
    let call = || {
        barrier.wait();
        check_sum(2);
        barrier.wait();
    };
    in_pool(2, || rayon::join(call, hog));
}

#[test]
fn run_from_many_threads_and_from_inside_rayon_jobs() {
    let calls = || (0..40).for_each(|call| check_sum(WORKER_COUNTS[call / 8]));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(calls);
        }
        in_pool(3, || rayon::broadcast(|_| calls()));
    });
}

#[test]
fn helpers_return_after_leaving() {
    for _ in 0..3 {
        assert_eq!(run(2, |worker| stolen_join(worker, || (), Worker::index)), (1, Stats { tasks: 1, steals: 1 }));
        thread::sleep(NAP);
    }
}

#[test]
fn a_sleeping_joiner_wakes_for_a_fork_and_for_its_result() {
    let second = |thief: &Worker| {
        thread::sleep(NAP);
        let helped_by = stolen_join(thief, || (), Worker::index);
        thread::sleep(NAP);
        helped_by
    };
    assert_eq!(run(2, |worker| stolen_join(worker, || (), second)).0, 0);
}

#[test]
fn a_joiner_starts_no_node() {
    let (graph, joining) = (TaskGraph::new(20, []), AtomicBool::new(false));
    let inner = |thief: &Worker| {
        thief.run_graph(&graph, &|worker, _| {
            thread::sleep(NAP / 10);
            joining.fetch_or(worker.index() == 0, Relaxed);
            true
        });
    };
    run(2, |worker| stolen_join(worker, || (), inner));
    assert!(!joining.into_inner());
}

#[test]
fn a_failed_node_cancels_those_not_started() {
    let graph = TaskGraph::new(102, (1..101).flat_map(|n| [(0, n), (n, 101)]));
    for threads in WORKER_COUNTS {
        let started =
            |failing: Range<usize>| run(threads, |w| w.run_graph(&graph, &|_, n| !failing.contains(&n))).1.tasks;
        assert_eq!(started(0..1), 1);
        assert!(started(1..101) <= 1 + threads as u64);
        assert!(started(50..51) <= 101);
    }
}

#[test]
fn panic_in_a_node_reaches_the_caller() {
    let graph = TaskGraph::new(51, (0..50).map(|n| (n, 50)));
    for threads in WORKER_COUNTS {
        let last_ran = AtomicBool::new(false);
        let body = |_: &Worker, node| {
            last_ran.fetch_or(node == 50, Relaxed);
            node != 49 || panic!("node")
        };
        assert_eq!(panic_message(|| _ = run(threads, |worker| worker.run_graph(&graph, &body))), "node");
        assert!(!last_ran.into_inner());
        check_sum(threads);
    }
}

#[test]
fn panic_in_a_join_waits_for_the_other_half() {
    assert_eq!(panic_message(|| _ = run(2, |worker| stolen_join(worker, || (), |_| -> u8 { panic!("b") }))), "b");
    let finished = AtomicBool::new(false);
    let slow = |_: &Worker| {
        thread::sleep(10 * NAP);
        finished.store(true, Relaxed);
    };
    assert_eq!(panic_message(|| _ = run(2, |worker| stolen_join(worker, || panic!("a"), slow))), "a");
    assert!(finished.into_inner());
}

#[test]
#[cfg(unix)]
fn a_child_of_fork_gets_helpers_of_its_own() {
    unsafe extern "C" {
        fn fork() -> i32;
        fn waitpid(child: i32, status: &mut i32, options: i32) -> i32;
        safe fn _exit(status: i32) -> !;
    }
    // Another test's thread could hold one of std's locks at the fork, so this test gets a process to itself.
    if std::env::var_os("ZIPGRAD_TEST_ALONE").is_none() {
        let mut alone = std::process::Command::new("env");
        alone.args(std::env::var_os("ZIPGRAD_TEST_EMULATOR")).arg(std::env::current_exe().unwrap());
        let output = alone.arg("a_child_of_fork_gets").env("ZIPGRAD_TEST_ALONE", "1").output().unwrap();
        return assert!(String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed"), "{output:?}");
    }
    for threads in [2, 16] {
        helper_name(threads);
        thread::sleep(20 * NAP);
        // SAFETY: the other threads are idle, and the child leaves by `_exit`.
        let child = unsafe { fork() };
        if child == 0 {
            _exit(catch_unwind(|| helper_name(threads)).is_err().into());
        }
        let mut status = -1;
        // SAFETY: the declaration is POSIX's.
        assert_eq!((unsafe { waitpid(child, &mut status, 0) }, status), (child, 0));
    }
}
