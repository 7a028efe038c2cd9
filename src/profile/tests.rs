use super::replay::{Kernel, Tasks};
use super::{Measurement, Profile, Series, overlap};
use crate::execute::{Cost, Flops, NodeKind, RecordedNode, RecordedWave, Recording, Strand, Tape};
use crate::{Arguments, Backend, Options, Program};

const MILLI: u64 = 1_000_000;

fn strand(millis: u64) -> Strand {
    Strand { cost: Cost { nanos: millis * MILLI, flops: millis }, waves: Vec::new() }
}

fn node(strand: Strand, start: u64, end: u64) -> RecordedNode {
    RecordedNode { kind: NodeKind::Primal, span: Default::default(), flops: Flops::default(), start, end, strand }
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
        let wave =
            RecordedWave { fork: 0, runs, members: vec![(strand(10), strand(1).cost); 8], ..RecordedWave::default() };
        Recording { nodes: vec![node(Strand { waves: vec![wave], ..strand(7) }, 0, 0)], ..Recording::default() }
    };
    assert_eq!(replay_millis(&forking(1), [1, 2, 8, 256]), [7 + 80 + 7, 7 + 40 + 4, 7 + 10 + 3, 7 + 10 + 3]);
    assert_eq!(tasks(&forking(1)).longest_path(|cost| cost.flops).0, 7 + 10 + 3);
    // The same work in many short forks: the last chunk is three steals away, in each of them.
    assert_eq!(replay_millis(&forking(10_000), [1, 8, 8, 8])[..2], [94, 20 + 30]);
}

#[test]
fn memory_caps_a_replay_and_idle_time_goes_to_what_ran_meanwhile() {
    let wave =
        RecordedWave { fork: 0, runs: 1, members: vec![(strand(10), Cost::default()); 8], ..RecordedWave::default() };
    let forking = [Strand { waves: vec![wave], ..strand(7) }];
    let tasks = Tasks::of(&forking, &[]);
    // Each task keeps memory busy for half of its time, so two cores fill it.
    assert_eq!([1, 2, 8].map(|cores| tasks.replay(cores, |_| 0.5).nanos / MILLI), [87, 47, 47]);
    let idle = tasks.replay(8, |_| 0.0).idle;
    assert_eq!([Kernel::Node(0), Kernel::Fork(0)].map(|kernel| idle[&kernel] as u64 / MILLI), [7 * 7, 0]);
}

#[test]
fn a_task_that_was_held_up_once_does_not_set_the_forecast() {
    let mut series = Series::default();
    for millis in [[10, 500], [400, 10]] {
        series.add_recording(Recording { nodes: millis.map(|m| node(strand(m), 0, 0)).into(), ..Recording::default() });
    }
    assert_eq!(Tasks::of(&series.least, &[]).replay(1, |_| 0.0).nanos, 20 * MILLI);
    assert_eq!(series.jitter(), 1.2);
}

/// A profile of one thread, with made-up times in milliseconds for its runs.
fn timed(mut profile: Profile, times: [[f64; 3]; 2]) -> Profile {
    for (mode, times) in [&mut profile.zipped, &mut profile.unzipped].into_iter().zip(times) {
        mode.seconds = times[0] / 1e3;
        mode.runs.series.get_mut(&1).unwrap().times = times.map(|time| time / 1e3).into();
    }
    profile
}

#[test]
fn the_verdict_names_the_faster_mode_and_the_reason_unless_the_noise_is_greater() {
    let mut sum = profile("fn main(w: real, n: int) -> real { sum(sin(w * i) for i in 0..n) }", &[("n", 10_000)], 1);
    let headline = |times| timed(sum.clone(), times).verdict().headline;
    assert_eq!(headline([[2.0; 3], [4.0; 3]]), "Zipped is 2.0× faster: 2.00 ms against 4.00 ms unzipped.");
    assert!(headline([[2.4; 3], [2.0; 3]]).starts_with("Unzipped is 1.20× faster"));
    assert!(headline([[2.0; 3], [2.04; 3]]).starts_with("Neither mode is faster"));
    assert!(headline([[2.0, 2.4, 2.5], [2.2; 3]]).ends_with("within the noise of 20%."));
    assert!(headline([[2.0, 5.0, 9.0], [3.0; 3]]).starts_with("The machine was too busy"));
    for (caches, reason) in [([1e3, 1e4], "to memory"), ([1e4, 1e6], "outgrows"), ([1e6, 1e7], "little to save")] {
        [sum.machine.own_cache, sum.machine.shared_cache] = caches.map(|bytes| bytes as u64);
        assert!(sum.verdict().why.contains(reason), "{sum}");
    }
    let chain = "fn main(x: real, n: int) -> real {\nvar y = x;\nfor t in 0..n { y = sin(y); } y }";
    let verdict = profile(chain, &[("n", 10_000)], 1).verdict();
    let cause = "the loop at <program>:3 runs in order, since each trip needs `y`";
    assert!(verdict.why.contains("nothing to zip") && verdict.why.contains(cause), "{}", verdict.why);
    assert!(verdict.outlook.contains("1.0× on 64") && verdict.outlook.contains(cause), "{}", verdict.outlook);
}

#[test]
fn bytes_are_counted_past_the_cache_and_a_given_bandwidth_caps_the_forecast() {
    let mut dot =
        profile("fn main(w: real, data x: real[n]) -> real { sum(w * x[i] for i in 0..n) }", &[("n", 200_000)], 1);
    assert_eq!(dot.zipped.forecast.bytes.iter().sum::<u64>(), 0);
    dot.machine.shared_cache = 1_000_000;
    let dot = dot.with_bandwidth(1e6);
    assert_eq!(dot.zipped.forecast.bytes.iter().sum::<u64>(), 1_600_000);
    assert!(dot.zipped.forecast.time_on(64) > 1.59, "{dot}");
    assert!(dot.verdict().outlook.contains("Memory is the limit (1.00 MB/s, as given)"), "{dot}");
}

#[test]
fn an_operation_has_its_own_line_and_its_tiles_are_tasks() {
    let text = "fn main(a: real[n, n]) -> real {\nlet b = a @ a;\nsum(b * b) }";
    let profile = profile(text, &[("n", 256)], 2);
    let mut lines = profile.lines(&profile.zipped);
    assert_eq!(lines.iter().map(|cost| cost.flops).sum::<u64>(), profile.zipped.work);
    lines.sort_by_key(|cost| cost.flops);
    let heaviest = lines.last().unwrap();
    assert!(heaviest.line.number == 2 && heaviest.flops >= 6 << 24, "{profile}");
    assert!(profile.zipped.span < profile.zipped.work / 3, "{profile}");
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
fn heavy(mode: &Measurement, kind: NodeKind) -> Vec<usize> {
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
            (&heavy(mode, NodeKind::Primal)[..], &heavy(mode, NodeKind::Tangent)[..])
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
        assert_eq!(overlap::at_once(large.zipped.runs.observed()), 0, "one thread does one thing at a time");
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
