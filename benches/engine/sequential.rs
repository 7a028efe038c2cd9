//! Long loops of small operations on one thread, beside adjoints written out in Rust, which reuse their tapes.

use crate::timing::{Group, assert_same_gradient, bind, random_reals, sized, workload};
use criterion::Criterion;
use std::array::from_fn;
use std::hint::black_box;
use zipgrad::{Arguments, Request};

const STEPS: usize = 100_000;
const RING: usize = 60;

pub fn bench(criterion: &mut Criterion) {
    let mut group = Group::new(criterion, "sequential");
    let steps = || sized(&[("steps", STEPS)]);

    let (input, mut tape) = (random_reals(1, STEPS), Vec::new());
    let arguments = Arguments::new().set("feedback", 0.8).set("gain", 0.5).set("input", input.clone());
    race(&mut group, "chain", arguments, || chain(black_box(0.8), black_box(0.5), &input, &mut tape));

    let (nudge, target, mut tape) = ([0.1, 0.2, 0.3], [0.4, 0.5, 0.6], Vec::new());
    let arguments = steps().set("nudge", nudge.to_vec()).set("mass", 0.5).set("target", target.to_vec());
    race(&mut group, "orbit", arguments, || orbit(black_box(nudge), black_box(0.5), target, &mut tape));

    let ([initial, transfer, drain], mut tape) = ([1, 2, 3].map(|seed| random_reals(seed, RING)), Vec::new());
    let ring = [&initial, &transfer, &drain].map(|values| from_fn(|i| values[i]));
    let arguments = steps().set("initial", initial).set("transfer", transfer).set("drain", drain);
    race(&mut group, "recurrence", arguments, || recurrence(black_box(&ring), &mut tape));

    group.call(("kalman", "zipgrad"), Request::Grad, || bind(&workload("kalman"), sized(&[("s", 4), ("n", STEPS)]), 1));
}

fn race(group: &mut Group, name: &str, arguments: Arguments<'static>, mut adjoint: impl FnMut() -> (f64, Vec<f64>)) {
    group.call((name, "zipgrad"), Request::Grad, || {
        let function = bind(&workload(name), arguments, 1);
        assert_same_gradient(&function, &adjoint().1);
        function
    });
    group.time((name, "rust"), || (), |()| adjoint());
}

fn chain(feedback: f64, gain: f64, input: &[f64], states: &mut Vec<f64>) -> (f64, Vec<f64>) {
    states.resize(input.len() + 1, 0.0);
    let (mut state, mut energy) = (0.0, 0.0);
    for (slot, drive) in states[1..].iter_mut().zip(input) {
        state = f64::tanh(feedback * state + gain * drive);
        energy += state * state;
        *slot = state;
    }
    let (twice_d_energy, mut d_state, mut d_feedback, mut d_gain) = (2.0 / energy, 0.0, 0.0, 0.0);
    for (pair, drive) in states.windows(2).zip(input).rev() {
        let d_sum = (d_state + twice_d_energy * pair[1]) * (1.0 - pair[1] * pair[1]);
        d_feedback += d_sum * pair[0];
        d_gain += d_sum * drive;
        d_state = d_sum * feedback;
    }
    (energy.ln(), vec![d_feedback, d_gain])
}

type Vector = [f64; 3];

/// The tape holds each step's midpoint and its 1/r³.
fn orbit(nudge: Vector, mass: f64, target: Vector, tape: &mut Vec<(Vector, f64)>) -> (f64, Vec<f64>) {
    let dot = |a: Vector, b: Vector| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
    let add = |a: Vector, scale: f64, b: Vector| -> Vector { from_fn(|i| a[i] + scale * b[i]) };
    let dt = 20.0 / STEPS as f64;
    let pull = dt * (1.0 + 0.1 * mass);
    let (mut position, mut velocity) = ([1.0, 0.0, 0.0], add([0.0, 1.0, 0.0], 0.1, nudge));
    tape.resize(STEPS, Default::default());
    for slot in tape.iter_mut() {
        position = add(position, dt / 2.0, velocity);
        let r2 = dot(position, position);
        *slot = (position, 1.0 / (r2 * r2.sqrt()));
        velocity = add(velocity, -pull * slot.1, position);
        position = add(position, dt / 2.0, velocity);
    }
    let miss = add(position, -1.0, target);
    let (mut d_position, mut d_velocity, mut d_pull) = (miss.map(|x| 2.0 * x), [0.0; 3], 0.0);
    for &(midpoint, inverse_cube) in tape.iter().rev() {
        d_velocity = add(d_velocity, dt / 2.0, d_position);
        let along = dot(d_velocity, midpoint);
        d_pull -= along * inverse_cube;
        d_position = add(d_position, -pull * inverse_cube, d_velocity);
        d_position = add(d_position, along * (3.0 * pull * inverse_cube / dot(midpoint, midpoint)), midpoint);
        d_velocity = add(d_velocity, dt / 2.0, d_position);
    }
    (dot(miss, miss), d_velocity.into_iter().chain([d_pull * dt]).map(|d| 0.1 * d).collect())
}

type Ring = [f64; RING];

fn recurrence([initial, transfer, drain]: &[Ring; 3], tape: &mut Vec<Ring>) -> (f64, Vec<f64>) {
    let dt = 5.0 / STEPS as f64;
    let (mut x, mut shifted) = (*initial, [0.0; RING]);
    let shift = |x: &Ring, shifted: &mut Ring| {
        shifted[0] = x[RING - 1];
        shifted[1..].copy_from_slice(&x[..RING - 1]);
    };
    tape.resize(STEPS, [0.0; RING]);
    for slot in tape.iter_mut() {
        *slot = x;
        shift(slot, &mut shifted);
        for i in 0..RING {
            x[i] += dt * (transfer[i] * shifted[i] - drain[i] * x[i] * x[i]);
        }
    }
    let (mut d_x, mut d_transfer, mut d_drain) = (x.map(|x| 2.0 * x), [0.0; RING], [0.0; RING]);
    let mut d_shifted = [0.0; RING];
    for x in tape.iter().rev() {
        shift(x, &mut shifted);
        for i in 0..RING {
            let d_rate = dt * d_x[i];
            d_transfer[i] += d_rate * shifted[i];
            d_drain[i] -= d_rate * x[i] * x[i];
            d_shifted[i] = d_rate * transfer[i];
            d_x[i] -= 2.0 * d_rate * drain[i] * x[i];
        }
        d_x[RING - 1] += d_shifted[0];
        for i in 1..RING {
            d_x[i - 1] += d_shifted[i];
        }
    }
    (x.iter().map(|x| x * x).sum(), [d_x, d_transfer, d_drain].concat())
}
