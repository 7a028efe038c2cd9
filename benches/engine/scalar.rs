//! Scalar graphs with no loop: the smallest, where a call is all overhead, and one of a million operations.

use crate::timing::{Group, assert_same_gradient, bind, sized, workload};
use criterion::Criterion;
use std::hint::black_box;
use zipgrad::{Arguments, Builder, Function, Request};

const OPERATIONS: usize = 1_000_000;
const WIDTH: usize = 500;

pub fn bench(criterion: &mut Criterion) {
    let mut group = Group::new(criterion, "running_example");
    group.call(("gradient", "zipgrad"), Request::Grad, || {
        let function = bind(&workload("running_example"), Arguments::new().set("x", 0.5).set("y", 2.0), 0);
        assert_same_gradient(&function, &running_example(0.5, 2.0).1);
        function
    });
    group.time(("gradient", "rust"), || (), |()| running_example(black_box(0.5), black_box(2.0)));
    drop(group);

    let mut group = Group::new(criterion, "million_operations");
    group.time(("build_and_differentiate", 1), || (), |()| random_graph(1).prepare(Request::Grad).unwrap());
    for threads in [1, 2] {
        group.call(("gradient", threads), Request::Grad, || random_graph(threads));
    }
}

fn running_example(x: f64, y: f64) -> (f64, [f64; 2]) {
    let (sin, cos) = x.sin_cos();
    (sin * y + cos, [cos * y - sin, sin])
}

/// Each step of three operations updates one value from another, so that all of them reach the result.
fn random_graph(threads: usize) -> Function<'static> {
    let (builder, mut rng) = (Builder::new(), fastrand::Rng::with_seed(1));
    let x = builder.reals("x", [WIDTH as i64]);
    let mut state: Vec<_> = (0..WIDTH as i64).map(|at| x.at(at)).collect();
    for _ in 0..OPERATIONS / 3 {
        let target = rng.usize(..WIDTH);
        let (a, b) = (state[target], state[rng.usize(..WIDTH)]);
        let term = match rng.u8(..3) {
            0 => a * b,
            1 => a - b,
            _ => b.sin(),
        };
        state[target] = a + 0.02 * (rng.f64() - 0.5) * term;
    }
    let total = state.into_iter().reduce(|total, value| total + value).unwrap();
    bind(&builder.build(total).unwrap(), sized(&[]), threads)
}
