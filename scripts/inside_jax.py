#!/usr/bin/env python3
"""Times zipgrad within JAX's own compiled code, in turns with JAX.

inside_jax.py                               a tiny gradient in a loop, two batches of them, and a sweep of data sets
inside_jax.py MODELS.py [NAME ...]          a leapfrog step of NUTS; `NUMPYRO[name]()` there gives a NumPyro model
inside_jax.py MODELS.py [NAME ...] --means  how far apart the two samplers' posterior means are
"""

import argparse
import math
import runpy
import time
import timeit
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


def sweep() -> None:
    """One gradient, called from Python on data sets that all differ in length."""
    random = np.random.default_rng(0)
    w, sets = random.normal(size=3), [(random.normal(size=(n, 3)), random.normal(size=n)) for n in range(100, 300)]
    slopes = {"ours": zipgrad.jax.grad(logistic), "theirs": jax.jit(jax.grad(logistic))}
    calls = {name: lambda slope=slope: [slope(w, *data) for data in sets] for name, slope in slopes.items()}
    first, results = {}, {}
    for name, call in calls.items():
        start = time.process_time()
        results[name] = jax.block_until_ready(call())
        first[name] = time.process_time() - start
    np.testing.assert_allclose(results["ours"], results["theirs"], rtol=1e-8)
    for name, times in [("first sweep (CPU)", first), ("later sweeps", race(calls))]:
        report(f"1 of 200 sets, {name}", times["ours"] / len(sets), times["theirs"] / len(sets))


def leapfrog(name: str, model: Callable[[], None], chains: int) -> None:
    import numpyro.infer

    import zipgrad.numpyro

    def sampler(kind: Any) -> Callable[[int], Any]:
        # With so short a step no path turns round, so both take the same 31 steps.
        kernel = kind(model, step_size=1e-7, adapt_step_size=False, adapt_mass_matrix=False, max_tree_depth=5)
        key = jax.random.key(0)
        start = kernel.init(key if chains == 1 else jax.random.split(key, chains), 0)
        run = jax.jit(lambda state, count: jax.lax.fori_loop(0, count, lambda _, s: kernel.sample(s, (), {}), state))
        return lambda count: jax.block_until_ready(run(start, count))

    ours, theirs = sampler(zipgrad.numpyro.NUTS), sampler(numpyro.infer.NUTS)
    our_state, their_state = ours(1), theirs(1)
    np.testing.assert_allclose(our_state.potential_energy, their_state.potential_energy, rtol=1e-6)
    np.testing.assert_array_equal(our_state.num_steps, their_state.num_steps)
    # As in a real run, short transitions follow one another with no return to Python.
    count = math.ceil(0.02 / timeit.timeit(lambda: theirs(1), number=1))
    times = race({"ours": lambda: ours(count), "theirs": lambda: theirs(count)}, 0.5)
    steps = count * int(np.max(our_state.num_steps))
    report(f"{name}, {chains} chain{'s' * (chains > 1)}", times["ours"] / steps, times["theirs"] / steps)


def means(name: str, model: Callable[[], None], chains: int) -> None:
    """The samplers get different keys, so each difference of means is normal, with the error that they estimate."""
    import numpyro.diagnostics
    import numpyro.infer

    import zipgrad.numpyro

    def estimate(kind: Any, seed: int) -> tuple[np.ndarray, np.ndarray]:
        settings = {"num_chains": chains, "chain_method": "vectorized", "progress_bar": False}
        sampler = numpyro.infer.MCMC(kind(model), num_warmup=300, num_samples=500, **settings)
        sampler.run(jax.random.key(seed))
        sites = sampler.get_samples(group_by_chain=True).values()
        draws = np.concatenate([np.reshape(site, (*site.shape[:2], -1)) for site in sites], axis=2)
        return draws.mean((0, 1)), draws.var((0, 1)) / np.abs(numpyro.diagnostics.effective_sample_size(draws))

    (ours, our_variance), (theirs, their_variance) = estimate(zipgrad.numpyro.NUTS, 0), estimate(numpyro.infer.NUTS, 1)
    gaps = (np.abs(ours - theirs) / np.sqrt(our_variance + their_variance))[our_variance > 0]
    typical = np.sqrt(np.mean(gaps**2))
    print(f"{name:24} {len(gaps):5} means differ by {typical:.2f} standard errors (rms), {gaps.max():.2f} at most")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="?")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--chains", type=int, default=1, help="more than one are vectorised")
    parser.add_argument("--means", action="store_true")
    flags = parser.parse_args()
    if not flags.models:
        gradients()
        sweep()
        return
    makers = runpy.run_path(flags.models)["NUMPYRO"]
    for name in flags.names or makers:
        (means if flags.means else leapfrog)(name, makers[name](), flags.chains)


if __name__ == "__main__":
    main()
