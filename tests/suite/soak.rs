//! Many runs of mixed graphs from many callers, with errors among them. `scripts/soak` makes it a million.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};
use zipgrad::{
    Arguments, Backend, Cancel, ErrorKind, Function, Mode, Options, Outcome, Program, Request, Stage, Value,
};

const THREADS: [usize; 7] = [1, 2, 3, 4, 8, 16, 64];
const CALLERS: u64 = 4;
const ROUNDS: u64 = 10;
/// With no run ending for this long, the scheduler hangs.
const PATIENCE: Duration = Duration::from_secs(120);

/// A body and its `n`. Each indexes by `at`, which is how a run is made to fail.
const GRAPHS: [(&str, usize); 6] = [
    ("sin(u[at[0]]) * s + cos(s)", 2),
    ("var p = s; for i in 0..n { p = sin(p + u[at[i]]) / 2; } p", 20),
    ("sum(sin(exp(v[at[i]] * u[i])) * tanh(cos(u[i] * s)) for i in 0..n)", 10_000),
    ("u[at[0]] * sum(sin(u[i - 1] * u[i + 1]) * tanh(exp(cos(u[i]))) for i in 1..n - 1)", 11_000),
    ("sum(sin(exp(cos(u[i] * s))) for i in 0..n) * logsumexp(tanh(v[at[i]] * sin(u[i])) for i in 0..n)", 16_000),
    ("u[at[0]] * sum(sin(sum(tanh(sin(u[i] * v[j])) for i in 0..n) / n) for j in 0..4)", 5_000),
];

struct Subject {
    /// By the number of threads.
    functions: Vec<Function<'static>>,
    bits: Vec<u64>,
    bad_indices: Vec<i64>,
    error: String,
}

fn bits(outcome: &Outcome) -> Vec<u64> {
    let values = outcome.gradient.iter().map(|(_, value)| value).chain([&outcome.value]);
    values.flat_map(crate::properties::numbers).map(f64::to_bits).collect()
}

fn subject((body, n): (&str, usize), options: Options) -> Subject {
    let text = format!("fn main(s: real, v: real[4], u: real[n], data at: int[n]) -> real {{ {body} }}");
    let indices: Vec<i64> = (0..n as i64).map(|i| i % 4).collect();
    let bind = |threads| {
        let arguments = Arguments::new().set("at", indices.clone()).random(1);
        Program::parse(&text).unwrap().bind(arguments, &options.clone().threads(threads)).unwrap()
    };
    let (functions, mut outcome): (Vec<_>, _) = (THREADS.map(bind).into(), Outcome::default());
    functions.iter().for_each(|function| function.prepare(Request::Grad).unwrap());
    functions[0].run(Request::Grad, &[], &mut outcome).unwrap();
    // Many chunks fail, each in its own words.
    let bad_indices: Vec<i64> = (0..n as i64).map(|i| if i % 700 == 0 { -1 - i } else { 0 }).collect();
    let error = functions[0].value_and_grad(&[("at", (&bad_indices).into())]).unwrap_err().to_string();
    Subject { functions, bits: bits(&outcome), bad_indices, error }
}

fn call(subjects: &[Subject], cancel: &Cancel, rng: &mut fastrand::Rng, outcome: &mut Outcome) {
    let subject = &subjects[rng.usize(..subjects.len())];
    let (function, fails) = (&subject.functions[rng.usize(..THREADS.len())], rng.u8(..16) == 0);
    let at: &[(&str, Value)] = if fails { &[("at", (&subject.bad_indices).into())] } else { &[] };
    // This ends whatever the other callers are running.
    if rng.u8(..) == 0 {
        cancel.cancel();
        std::thread::yield_now();
        cancel.reset();
    }
    match function.run(Request::Grad, at, outcome) {
        Ok(()) => assert!(!fails && bits(outcome) == subject.bits, "{function:?} gave other bits"),
        Err(error) if error.kind() == ErrorKind::Cancelled => {}
        Err(error) => assert!(fails && error.to_string() == subject.error, "{function:?}: {error}"),
    }
}

fn resident_kilobytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()
}

fn soak(runs: u64, done: &AtomicU64) -> Vec<u64> {
    let cancel = Cancel::new();
    let ways = [(Backend::Vector, Mode::Zipped), (Backend::Native, Mode::Unzipped)];
    let ways = ways.map(|(backend, mode)| Options::new().backend(backend).mode(mode).cancel(&cancel));
    let subjects: Vec<_> =
        GRAPHS.iter().flat_map(|&graph| ways.clone().map(|options| subject(graph, options))).collect();
    let forks = |subject: &&Subject| subject.functions[0].show(Stage::Kernels).unwrap().contains("fork");
    assert!(2 * subjects.iter().filter(forks).count() >= subjects.len(), "too few graphs give the threads work");
    let (pool, start) = (rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap(), Instant::now());
    let round = |round| {
        let caller = |caller| {
            let (mut rng, mut outcome) = (fastrand::Rng::with_seed(round * CALLERS + caller), Outcome::default());
            for _ in 0..runs / (ROUNDS * CALLERS) {
                call(&subjects, &cancel, &mut rng, &mut outcome);
                done.fetch_add(1, Relaxed);
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| caller(0));
            scope.spawn(|| caller(1));
            pool.install(|| rayon::join(|| caller(2), || caller(3)));
        });
        let resident = resident_kilobytes().unwrap_or(0);
        eprintln!("{} runs in {:.0?}, {resident} kB resident", done.load(Relaxed), start.elapsed());
        resident
    };
    (0..ROUNDS).map(round).collect()
}

#[test]
fn runs_never_hang_drift_or_leak() {
    static DONE: AtomicU64 = AtomicU64::new(0);
    let asked = std::env::var("ZIPGRAD_RUNS").ok().map(|runs| runs.parse().unwrap());
    let (sender, receiver) = channel();
    std::thread::spawn(move || sender.send(soak(asked.unwrap_or(400), &DONE)));
    let resident = loop {
        let before = DONE.load(Relaxed);
        match receiver.recv_timeout(PATIENCE) {
            Err(RecvTimeoutError::Timeout) => assert!(DONE.load(Relaxed) > before, "it hangs after {before} runs"),
            ended => break ended.expect("a caller failed"),
        }
    };
    // Each worker keeps frames for each function that it has met, so a short run is all warming up.
    if asked >= Some(200_000) {
        let (middle, last) = (resident[resident.len() / 2 - 1], resident[resident.len() - 1]);
        assert!(last <= middle + middle / 10, "memory grows: {resident:?}");
    }
}
