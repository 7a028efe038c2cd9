"""Each workload as a JAX user would write it for speed. The argument names are those of `cases`.

A loop is unrolled, or its body recomputed, where that was measured to be faster.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp, softplus
from jax.scipy.linalg import solve_triangular

Pair = tuple[Array, Array]


def recomputed(step: Any) -> Any:
    return jax.checkpoint(step, prevent_cse=False)


def repeat(step: Any, state: Any, steps: int, unroll: int = 1) -> Any:
    return lax.fori_loop(0, steps, lambda _, state: step(state), state, unroll=unroll)


def running_example(x: Array, y: Array) -> Array:
    return jnp.sin(x) * y + jnp.cos(x)


def gmm(alpha: Array, mean: Array, log_diag: Array, lower: Array, x: Array) -> Array:
    """Q(x - mean) as [Q, -Q mean] [x; 1], so that all the components share one matrix product."""
    (k, d), n = mean.shape, len(x)
    rows, columns = np.tril_indices(d, -1)
    q = (jnp.exp(log_diag)[:, :, None] * np.eye(d)).at[:, rows, columns].set(lower)
    affine = jnp.concatenate([q, -q @ mean[:, :, None]], axis=2).reshape(k * d, d + 1)
    z = (jnp.pad(x, ((0, 0), (0, 1)), constant_values=1) @ affine.T).reshape(n, k, d)
    return logsumexp(alpha + log_diag.sum(1) - 0.5 * (z**2).sum(2), axis=1).sum() - n * logsumexp(alpha)


def least_squares(
    background: Array, decay: Array, height: Array, centre: Array, sharpness: Array, t: Array, y: Array
) -> Array:
    peaks = height @ jnp.exp(-((sharpness[:, None] * (t - centre[:, None])) ** 2))
    return ((background * jnp.exp(-decay * t) + peaks - y) ** 2).sum()


def logistic(w: Array, b: Array, x: Array, y: Array) -> Array:
    logits = x @ w + b
    return (softplus(logits) - y * logits).sum() + 0.5 * w @ w


def hierarchical(mu: Array, log_tau: Array, offset: Array, log_sigma: Array, group: Array, x: Array, y: Array) -> Array:
    beta = (mu + jnp.exp(log_tau) * offset).at[group].get(indices_are_sorted=True, mode="promise_in_bounds")
    z = (y - (beta * x).sum(1)) / jnp.exp(log_sigma)
    prior = -0.5 * (mu @ mu + log_tau @ log_tau + (offset**2).sum() + log_sigma**2)
    return -2.5 * jnp.log1p(z**2 / 4).sum() - len(y) * log_sigma + prior


def mlp(w1: Array, b1: Array, w2: Array, b2: Array, w3: Array, b3: Array, x: Array, target: Array) -> Array:
    logits = jnp.tanh(jnp.tanh(x @ w1.T + b1) @ w2.T + b2) @ w3.T + b3
    return (logsumexp(logits, axis=1) - (target * logits).sum(1)).mean()


def particles(position: Array, charge: Array) -> Array:
    """The whole square of pairs less its diagonal, with the distances from one matrix product."""
    norms = (position**2).sum(1) + 0.005
    softened = norms[:, None] + norms - 2 * position @ position.T
    return 0.5 * (charge @ lax.rsqrt(softened) @ charge - 10 * charge @ charge)


def ode_ensemble(rates: Array, start: Array, observed: Array, steps: int) -> Array:
    """All the segments advance together, and one that has ended takes steps of length 0."""
    lengths = steps + jnp.arange(len(start)) * 7 % (3 * steps + 1)

    def slope(u: Array) -> Array:
        return jnp.stack([u[0] * (rates[0] - rates[1] * u[1]), u[1] * (rates[2] * u[0] - rates[3])])

    def step(t: Array, u: Array) -> Array:
        h = jnp.where(t < lengths, 0.01, 0.0)
        k1 = slope(u)
        k2 = slope(u + h / 2 * k1)
        k3 = slope(u + h / 2 * k2)
        k4 = slope(u + h * k3)
        return u + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    return jnp.sum((lax.fori_loop(0, 4 * steps, recomputed(step), start.T) - observed.T) ** 2)


def log_sum(amplitude: Array, frequency: Array, t: Array) -> Array:
    phase = t[:, None] * frequency
    return jnp.log(((jnp.sin(phase) @ amplitude) ** 2).sum()) * jnp.sqrt(jnp.exp(-phase) @ amplitude).sum()


def two_subroutines(x: Array, steps: int) -> Array:
    def simulate(force: Any, position: Array, speed: Array, steps: int) -> Array:
        dt = 10 / steps

        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            position, speed, total = state
            speed -= dt * force(position, speed)
            position += dt * speed
            return position, speed, total + dt * position**2

        return jnp.divide(repeat(step, (position, speed, 0.0), steps, unroll=4)[2], 10)

    stiffness, friction, damping = x[1], 0.1 * x[2], x[1]
    a = simulate(lambda angle, speed: stiffness * jnp.sin(angle) + friction * speed, x[0], jnp.zeros(()), steps)
    b = simulate(lambda position, speed: jnp.tanh(position) + damping * speed, x[2], x[0], 3 * steps)
    return jnp.sin(a) * b + a * a


def stencil(initial: Array, diffusion: Array, growth: Array, target: Array, steps: int) -> Array:
    def step(u: Array) -> Array:
        middle = u[1:-1]
        return u + jnp.pad(0.25 * diffusion * (u[:-2] - 2 * middle + u[2:]) + 0.01 * growth * middle * (1 - middle), 1)

    return jnp.sum((repeat(recomputed(step), initial, steps) - target) ** 2)


def chain(feedback: Array, gain: Array, input: Array) -> Array:
    def step(state: Array, drive: Array) -> Pair:
        state = jnp.tanh(feedback * state + drive)
        return state, state

    states = lax.scan(step, jnp.zeros(()), gain * input, unroll=4)[1]
    return jnp.log(states @ states)


def orbit(nudge: Array, mass: Array, target: Array, steps: int) -> Array:
    dt = 20 / steps
    pull = dt * (1 + 0.1 * mass)

    def step(state: Pair) -> Pair:
        position, velocity = state
        position += dt / 2 * velocity
        r2 = (position**2).sum()
        velocity -= pull / (r2 * jnp.sqrt(r2)) * position
        return position + dt / 2 * velocity, velocity

    start = jnp.array([1.0, 0.0, 0.0]), jnp.array([0.0, 1.0, 0.0]) + 0.1 * nudge
    return jnp.sum((repeat(step, start, steps)[0] - target) ** 2)


def kalman(coupling: Array, readout: Array, process: Array, noise: Array, y: Array) -> Array:
    """Products as sums, since XLA fuses those and calls a library for `@`."""
    s = len(readout)
    a, q = coupling / s, jnp.diag(process)

    def product(left: Array, right: Array) -> Array:
        return (left[:, :, None] * right).sum(1)

    def step(state: Pair, observed: Array) -> tuple[Pair, Pair]:
        mean, cov = (a * state[0]).sum(1), product(product(a, state[1]), a.T) + q
        cross = (cov * readout).sum(1)
        variance, surprise = (readout * cross).sum() + noise, observed - (readout * mean).sum()
        gain = cross / variance
        return (mean + surprise * gain, cov - jnp.outer(gain, cross)), (variance, surprise)

    variance, surprise = lax.scan(recomputed(step), (jnp.zeros(s), jnp.eye(s)), y)[1]
    return 0.5 * jnp.sum(jnp.log(variance) + surprise**2 / variance)


def recurrence(initial: Array, transfer: Array, drain: Array, steps: int) -> Array:
    x = repeat(recomputed(lambda x: x + 5 / steps * (transfer * jnp.roll(x, 1) - drain * x * x)), initial, steps)
    return jnp.dot(x, x)


def assignments(x: Array) -> Array:
    """A scan that carries the last element, and so assigns nothing."""

    def step(last: Array, element: Array) -> Pair:
        element = 0.5 * last * element + 0.25
        return element, element

    rest = lax.scan(step, x[0], x[1:])[1]
    return x[0] ** 2 + rest @ rest


def gather(table: Array, index: Array, y: Array) -> Array:
    return ((table.at[index].get(mode="promise_in_bounds") - y) ** 2).sum()


def scatter(weight: Array, index: Array, target: Array) -> Array:
    return ((jnp.zeros_like(target).at[index].add(weight, mode="promise_in_bounds") - target) ** 2).sum()


def csr(entry: Array, x: Array, row: Array, column: Array, b: Array) -> Array:
    terms = entry * x.at[column].get(mode="promise_in_bounds")
    product = jax.ops.segment_sum(terms, row, len(b), indices_are_sorted=True, mode="promise_in_bounds")
    return ((product - b) ** 2).sum()


def gaussian_process(length: Array, amplitude: Array, noise: Array, t: Array, y: Array) -> Array:
    covariance = amplitude * jnp.exp(-0.5 * ((t[:, None] - t) / length) ** 2) + noise * jnp.eye(len(t))
    factor = lax.linalg.cholesky(covariance, symmetrize_input=False)
    return 0.5 * (solve_triangular(factor, y, lower=True) ** 2).sum() + jnp.log(jnp.diag(factor)).sum()


def log_determinant(w: Array, x: Array) -> Array:
    return 0.5 * ((w @ x) ** 2).sum() - jnp.linalg.slogdet(w)[1]


def eigenvalues(h: Array, state: Array) -> Array:
    energies, states = jnp.linalg.eigh(jnp.tril(h) + jnp.tril(h, -1).T, symmetrize_input=False)
    return (states[:, 0] @ state) ** 2 - logsumexp(-energies)


def product(a: Array, b: Array, target: Array) -> Array:
    return ((a @ b - target) ** 2).sum()


def small_solves(a: Array, b: Array) -> Array:
    return (jnp.linalg.solve(a, b[:, :, None]) ** 2).sum()
