use super::replay::Tasks;
use super::{Measurement, Profile};
use crate::execute::{Cost, Flops, Kind, RecordedNode, RecordedWave, Recording, Strand, Tape};
use crate::{Arguments, Backend, Options, Program};

const MILLI: u64 = 1_000_000;

fn strand(millis: u64) -> Strand {
    Strand { cost: Cost { nanos: millis * MILLI, flops: millis }, waves: Vec::new() }
}

fn node(strand: Strand, start: u64, end: u64) -> RecordedNode {
    RecordedNode { kind: Kind::Primal, span: Default::default(), flops: Flops::default(), start, end, strand }
}

fn tasks(recording: &Recording) -> Tasks {
    Tasks::of(&recording.nodes.iter().map(|node| node.strand.clone()).collect::<Vec<_>>(), &recording.edges)
}

fn replay_millis(recording: &Recording, cores: [usize; 4]) -> [u64; 4] {
    cores.map(|cores| tasks(recording).replay(cores, |_| 0.0).nanos / MILLI)
}

#[test]
fn a_replay_follows_the_edges() {
    let nodes = [10, 30, 20, 5].map(|millis| node(strand(millis), 0, 0)).into();
    let diamond = Recording { nodes, edges: vec![(0, 1), (0, 2), (1, 3), (2, 3)], ..Recording::default() };
    assert_eq!(replay_millis(&diamond, [1, 2, 4, 256]), [65, 45, 45, 45]);
    assert_eq!(tasks(&diamond).longest_path(|cost| cost.flops), (45, vec![0, 1, 3]));
}

#[test]
fn a_replay_splits_a_fork_and_pays_for_its_merges_and_steals() {
    let forking = |runs| {
        let wave = RecordedWave { fork: 0, runs, members: vec![(strand(10), strand(1).cost); 8] };
        Recording { nodes: vec![node(Strand { waves: vec![wave], ..strand(7) }, 0, 0)], ..Recording::default() }
    };
    assert_eq!(replay_millis(&forking(1), [1, 2, 8, 256]), [7 + 80 + 7, 7 + 40 + 4, 7 + 10 + 3, 7 + 10 + 3]);
    assert_eq!(tasks(&forking(1)).longest_path(|cost| cost.flops).0, 7 + 10 + 3);
    // The same work in many short forks: the last chunk is three steals away, in each of them.
    assert_eq!(replay_millis(&forking(10_000), [1, 8, 8, 8])[..2], [94, 20 + 30]);
}

#[test]
fn a_stack_fills_and_empties_while_an_array_stays() {
    let nodes = [(100, 200), (150, 250), (300, 400)].map(|(start, end)| node(strand(0), start, end)).into();
    let tapes =
        [(1000, 0, true), (7, 1, false)].map(|(bytes, first, is_stack)| Tape { bytes, first, last: 2, is_stack });
    let curve = super::tape::over_time(&Recording { nodes, tapes: tapes.into(), ..Recording::default() });
    for point in [(100, 0), (150, 507), (200, 1007), (300, 1007), (400, 7), (401, 0)] {
        assert!(curve.contains(&point), "{point:?} is not in {curve:?}");
    }
}

fn profile(text: &str, sizes: &[(&str, i64)], threads: usize) -> Profile {
    let arguments = sizes.iter().fold(Arguments::new().random(1), |arguments, &(name, size)| arguments.set(name, size));
    Program::parse(text)
        .unwrap()
        .bind(arguments, &Options::new().threads(threads).backend(Backend::Vector))
        .unwrap()
        .profile(&[], 1)
        .unwrap()
}

/// The heavy nodes of one kind, lightest first.
fn heavy(mode: &Measurement, kind: Kind) -> Vec<usize> {
    let mut shares = mode.shares();
    shares.retain(|share| share.kind == kind && share.flops > mode.work / 50);
    shares.sort_by_key(|share| share.flops);
    shares.iter().map(|share| share.node).collect()
}

fn waits_for(mode: &Measurement, later: usize, earlier: usize) -> bool {
    let mut edges = mode.runs.observed().edges.iter();
    later == earlier || edges.any(|&(from, to)| to == later && waits_for(mode, from, earlier))
}

#[test]
fn one_subroutine_runs_backward_without_waiting_for_the_other_unless_unzipped() {
    let profile = profile(include_str!("../../workloads/two_subroutines.zg"), &[("steps", 2000)], 2);
    for (name, mode) in profile.modes() {
        let (&[short, long], &[short_back, long_back]) =
            (&heavy(mode, Kind::Primal)[..], &heavy(mode, Kind::Tangent)[..])
        else {
            panic!("{profile}");
        };
        assert!(waits_for(mode, short_back, short) && waits_for(mode, long_back, long));
        assert_eq!([waits_for(mode, short_back, long), waits_for(mode, long_back, short)], [name == "unzipped"; 2]);
    }
    assert_eq!(profile.unzipped.overlap_seconds, 0.0);
}

#[test]
fn the_zipped_tape_does_not_grow_with_the_data() {
    let sum = "fn main(w: real[d], data t: real[n]) -> real {
        sum(tanh(sum(sin(w[j] * t[i]) for j in 0..d)) for i in 0..n)
    }";
    for (text, width) in [(sum, "d"), (include_str!("../../workloads/log_sum.zg"), "p")] {
        let [small, large] = [1280, 12_800].map(|n| profile(text, &[(width, 20), ("n", n)], 1));
        assert_eq!(small.zipped.peak_tape_bytes, large.zipped.peak_tape_bytes, "{large}");
        assert!(large.unzipped.peak_tape_bytes > 9 * small.unzipped.peak_tape_bytes, "{large}");
        assert!(large.unzipped.peak_tape_bytes > 100 * large.zipped.peak_tape_bytes, "{large}");
        assert!(large.zipped.overlap_seconds > 0.0 && large.unzipped.overlap_seconds == 0.0, "{large}");
    }
}

#[test]
fn the_tape_is_what_was_pushed_and_the_arrays_that_the_backward_pass_reads() {
    let chain = "fn main(x: real, n: int) -> real { var y = x; for t in 0..n { y = sin(y); } y }";
    let peak = profile(chain, &[("n", 50_000)], 1).unzipped.peak_tape_bytes;
    assert!((400_000..405_000).contains(&peak), "{peak}");
    let stored = "fn main(x: real[n]) -> real {
        let y = [exp(x[i]) for i in 0..n];
        sum(y[i] * y[n - 1 - i] for i in 0..n)
    }";
    let profile = profile(stored, &[("n", 50_000)], 1);
    for (_, mode) in profile.modes() {
        let arrays = mode.runs.observed().tapes.iter().filter(|tape| !tape.is_stack);
        assert_eq!(arrays.map(|tape| tape.bytes).collect::<Vec<_>>(), [400_000], "{profile}");
    }
}

#[test]
fn the_tasks_account_for_every_flop_and_every_busy_nanosecond() {
    let steps = "fn main(w: real[300], data x: real[n]) -> real {
        var s = 1.0;
        for t in 0..17 { s = sum(sin(s * x[i]) * w[i % 300] for i in 0..n) / n; }
        s
    }";
    fn flops(strand: &Strand) -> u64 {
        let members = strand.waves.iter().flat_map(|wave| &wave.members);
        strand.cost.flops + members.map(|(chunk, merge)| flops(chunk) + merge.flops).sum::<u64>()
    }
    let [alone, shared] = [1, 3].map(|threads| profile(steps, &[("n", 16_000)], threads));
    for ((_, alone), (_, mode)) in alone.modes().into_iter().zip(shared.modes()) {
        let Recording { nodes, timelines, .. } = mode.runs.observed();
        assert_eq!(nodes.iter().map(|node| flops(&node.strand)).sum::<u64>(), mode.work);
        assert_eq!(mode.shares().iter().map(|share| share.flops).sum::<u64>(), mode.work);
        let busy: u64 = timelines.iter().flatten().map(|slice| slice.busy).sum();
        assert_eq!((tasks(mode.runs.observed()).replay(1, |_| 0.0).nanos, timelines.len()), (busy, 3));
        assert_eq!((alone.work, alone.span, alone.tasks, alone.steals), (mode.work, mode.span, mode.tasks, 0));
        assert!(mode.span < mode.work / 2 && mode.tasks > 40, "{shared}");
    }
}
