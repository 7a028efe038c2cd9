"""A random graph of scalar operations with no loop in it, all of which reach the result."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

WIDTH = 500


def draw(rng: Generator, operations: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Steps of three operations each, as (kind, target, other) and a scale: target += scale * kind(target, other)."""
    count = operations // 3
    return rng.integers([3, WIDTH, WIDTH], size=(count, 3)), rng.uniform(-0.01, 0.01, count)


def evaluate(x: Sequence[Any], steps: NDArray[np.int64], scales: NDArray[np.float64], sin: Callable[..., Any]) -> Any:
    state = list(x)
    for (kind, target, other), scale in zip(steps.tolist(), scales.tolist(), strict=True):
        a, b = state[target], state[other]
        state[target] = a + scale * (a * b if kind == 0 else a - b if kind == 1 else sin(b))
    return sum(state)


def as_text(steps: NDArray[np.int64], scales: NDArray[np.float64]) -> str:
    """What `evaluate` computes, as a .zg program."""
    lines = [f"fn main(x: real[{WIDTH}]) -> real {{", *(f"var v{at} = x[{at}];" for at in range(WIDTH))]
    for (kind, target, other), scale in zip(steps.tolist(), scales.tolist(), strict=True):
        term = (f"(v{target} * v{other})", f"(v{target} - v{other})", f"sin(v{other})")[kind]
        lines.append(f"v{target} += {scale!r} * {term};")
    return "\n".join([*lines, f"sum([{', '.join(f'v{at}' for at in range(WIDTH))}])", "}"])
