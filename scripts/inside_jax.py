#!/usr/bin/env python3
"""Times zipgrad within JAX's own compiled code, in turns with JAX.

inside_jax.py                       a tiny gradient in a loop, and two batches of gradients
inside_jax.py MODELS.py [NAME ...]  a leapfrog step of NUTS; `NUMPYRO[name]()` in that file gives a NumPyro model
"""

import argparse
import runpy
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import zipgrad.jax

jax.config.update("jax_enable_x64", True)

STEPS = 10_000


def race(calls: dict[str, Callable[[], Any]], seconds: float = 1) -> dict[str, float]:
    """The shortest time of each, after a round in which it compiles and warms up."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(3):
        for name, call in calls.items():
            end = time.perf_counter() + seconds
            while (start := time.perf_counter()) < end:
                jax.block_until_ready(call())
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def report(name: str, ours: float, theirs: float) -> None:
    print(f"{name:34} zipgrad {ours * 1e6:9.2f} µs   JAX {theirs * 1e6:9.2f} µs  {theirs / ours:6.2f}×", flush=True)


def logistic(w: Any, x: Any, y: Any) -> Any:
    z = x @ w
    return jnp.sum(jax.nn.softplus(z) - y * z)


def gradients() -> None:
    random = np.random.default_rng(0)
    x, y, particles = (jnp.asarray(random.normal(size=shape)) for shape in [(2000, 10), 2000, (256, 10)])

    def descent(grad: Any) -> Callable[[], Any]:
        slope = grad(lambda w: jnp.sum(jnp.cos(w) + w**2))
        run = jax.jit(lambda w: jax.lax.fori_loop(0, STEPS, lambda _, w: w - 1e-4 * slope(w), w))
        return lambda start=particles[0]: run(start)

    def by_particle(grad: Any) -> Callable[[], Any]:
        run = jax.jit(jax.vmap(grad(logistic), (0, None, None)))
        return lambda: run(particles, x, y)

    def by_row(grad: Any) -> Callable[[], Any]:
        run = jax.jit(jax.vmap(grad(logistic), (None, 0, 0)))
        return lambda w=particles[0]: run(w, x, y)

    for name, make, count in [
        ("10 parameters, in a compiled loop", descent, STEPS),
        ("256 particles on 2,000 rows", by_particle, 1),
        ("one for each of 2,000 rows", by_row, 1),
    ]:
        calls = {"ours": make(zipgrad.jax.grad), "theirs": make(jax.grad)}
        np.testing.assert_allclose(calls["ours"](), calls["theirs"](), rtol=1e-8)
        times = race(calls)
        report(name, times["ours"] / count, times["theirs"] / count)


def leapfrog(name: str, model: Callable[[], None], chains: int) -> None:
    import numpyro.infer

    import zipgrad.numpyro

    def transition(kind: Any) -> tuple[Callable[[], Any], Any]:
        # With so short a step no path turns round, so both take the same 31 steps.
        kernel = kind(model, step_size=1e-7, adapt_step_size=False, adapt_mass_matrix=False, max_tree_depth=5)
        key = jax.random.key(0)
        state = kernel.init(key if chains == 1 else jax.random.split(key, chains), 0)
        step = jax.jit(lambda state: kernel.sample(state, (), {}))
        return lambda: step(state), step(state)

    (ours, our_state), (theirs, their_state) = transition(zipgrad.numpyro.NUTS), transition(numpyro.infer.NUTS)
    np.testing.assert_allclose(our_state.potential_energy, their_state.potential_energy, rtol=1e-6)
    np.testing.assert_array_equal(our_state.num_steps, their_state.num_steps)
    times, steps = race({"ours": ours, "theirs": theirs}, 0.7), int(np.max(our_state.num_steps))
    report(f"{name}, {chains} chain{'s' * (chains > 1)}", times["ours"] / steps, times["theirs"] / steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="?")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--chains", type=int, default=1, help="more than one are vectorised")
    flags = parser.parse_args()
    if not flags.models:
        return gradients()
    makers = runpy.run_path(flags.models)["NUMPYRO"]
    for name in flags.names or makers:
        leapfrog(name, makers[name](), flags.chains)


if __name__ == "__main__":
    main()
