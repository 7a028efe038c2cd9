"""One program on a library, in turns with JAX: given `FILE PROGRAM`, it prints their figures as JSON.

Each program needs a process of its own, so that it finds nothing traced, compiled or cached.
"""

import json
import runpy
import sys
import timeit
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import zipgrad.jax

WARM_UP, TURN, TURNS = 3.0, 0.2, 3
"""In seconds, twice, and the turns that each contender takes."""
TOLERANCES = {"float64": 1e-8, "float32": 2e-4}
"""Of the largest entry."""

Call = Callable[[], Any]


def best_within(seconds: float, call: Call) -> float:
    timer = timeit.Timer(call)
    best = spent = timer.timeit(1)
    while spent < seconds:
        latest = timer.timeit(1)
        best, spent = min(best, latest), spent + latest
    return best


def error_of(found: Any, expected: Any) -> float:
    flat, reference = (np.asarray(ravel_pytree(tree)[0]) for tree in (found, expected))
    return float(np.max(np.abs(flat - reference)) / max(np.max(np.abs(reference)), np.finfo(float).tiny))


def waited_for(gradient: Callable[..., Any], arguments: Any) -> Call:
    return lambda: jax.block_until_ready(gradient(*arguments))


def measure(function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    ours = waited_for(zipgrad.jax.value_and_grad(function), arguments)
    theirs = waited_for(jax.jit(jax.value_and_grad(function)), jax.device_put(arguments))
    figures: dict[str, Any] = {"first": timeit.timeit(ours, number=1)}
    # JAX would otherwise reuse the traces that zipgrad has just paid for.
    jax.clear_caches()
    figures["jax_first"] = timeit.timeit(theirs, number=1)
    expected = theirs()
    if not (error := np.max(list(map(error_of, ours(), expected)))) <= TOLERANCES[expected[0].dtype.name]:
        return {"state": "wrong", "why": f"the relative error is {error:.1e}"}

    best_within(WARM_UP, ours)
    turns = [(best_within(TURN, ours), best_within(TURN, theirs)) for _ in range(TURNS)]
    figures["zipgrad"], figures["jax"] = map(min, zip(*turns))
    native = waited_for(zipgrad.jax.value_and_grad(function, backend="native"), arguments)
    native()
    figures["native"] = best_within(TURNS * TURN, native)
    zipped = zipgrad.jax.profile(function, backend="native")(*arguments).data["zipped"]
    return figures | {"state": "agrees", "work": zipped["work"], "span": zipped["span"], "type": expected[0].dtype.name}


if __name__ == "__main__":
    file, program = sys.argv[1:]
    print(json.dumps(measure(*runpy.run_path(file)["MODELS"][program]())))
