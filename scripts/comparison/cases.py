"""The workloads' inputs, at a small and a large size."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from . import random_graph

Arrays = dict[str, Any]
WORKLOADS = Path(__file__).parents[2] / "workloads"


@dataclass
class Inputs:
    """What is differentiated, what is not, and the ints that a program is compiled for.

    `data` may hold more than the .zg program takes: index arrays that a vectorised form needs, made ahead of time.
    """

    parameters: Arrays
    data: Arrays = field(default_factory=dict)
    statics: dict[str, int] = field(default_factory=dict)


@dataclass
class Case:
    name: str
    size: str

    def label(self) -> str:
        return " ".join(f"{name}={value:,}" for name, value in self.sizes().items())

    def sizes(self) -> dict[str, int]:
        return SIZES[self.name][self.size]

    def inputs(self) -> Inputs:
        return MAKERS[self.name](np.random.default_rng(1), **self.sizes())

    def program(self, inputs: Inputs, directory: Path) -> Path:
        if self.name != "scalar_graph":
            return WORKLOADS / f"{self.name}.zg"
        path = directory / "scalar_graph.zg"
        path.write_text(random_graph.as_text(inputs.data["steps"], inputs.data["scales"]))
        return path


Maker = Callable[..., Inputs]
MAKERS: dict[str, Maker] = {}
SIZES: dict[str, dict[str, dict[str, int]]] = {}


def workload(**sizes: tuple[int, int]) -> Callable[[Maker], Maker]:
    """Registers a maker of inputs, with the small and the large value of each of its sizes."""

    def register(maker: Maker) -> Maker:
        small, large = ({name: pair[at] for name, pair in sizes.items()} for at in (0, 1))
        MAKERS[maker.__name__] = maker
        SIZES[maker.__name__] = {"small": small, "large": large} if sizes else {"small": small}
        return maker

    return register


def ragged(rng: Generator, groups: int, items: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Where each group starts, and each item's group. The groups' sizes are about exponentially distributed."""
    start = np.concatenate([[0], np.sort(rng.integers(items + 1, size=groups - 1)), [items]])
    return start, np.repeat(np.arange(groups), np.diff(start))


@workload()
def running_example(rng: Generator) -> Inputs:
    return Inputs({"x": 0.5, "y": 2.0})


@workload(d=(10, 10), k=(25, 25), n=(1_000, 100_000))
def gmm(rng: Generator, d: int, k: int, n: int) -> Inputs:
    parameters = {
        "alpha": rng.normal(size=k),
        "mean": rng.normal(size=(k, d)),
        "log_diag": rng.normal(0, 0.1, (k, d)),
        "lower": rng.normal(0, 0.1, (k, d * (d - 1) // 2)),
    }
    return Inputs(parameters, {"x": rng.normal(size=(n, d))})


@workload(p=(4, 4), n=(1_000, 1_000_000))
def least_squares(rng: Generator, p: int, n: int) -> Inputs:
    peaks = {"height": rng.random(p), "centre": rng.random(p), "sharpness": rng.uniform(2, 10, p)}
    return Inputs({"background": 0.7, "decay": 1.3} | peaks, {"t": np.linspace(0, 1, n), "y": rng.random(n)})


@workload(d=(30, 30), n=(1_000, 300_000))
def logistic(rng: Generator, d: int, n: int) -> Inputs:
    return Inputs({"w": rng.normal(0, 0.3, d), "b": 0.1}, {"x": rng.normal(size=(n, d)), "y": rng.random(n).round()})


@workload(g=(50, 10_000), d=(4, 4), n=(1_000, 500_000))
def hierarchical(rng: Generator, g: int, d: int, n: int) -> Inputs:
    start, group = ragged(rng, g, n)
    return Inputs(
        {"mu": rng.normal(size=d), "log_tau": -rng.random(d), "offset": rng.normal(size=(g, d)), "log_sigma": 0.2},
        {"start": start, "group": group, "x": rng.normal(size=(n, d)), "y": rng.normal(size=n)},
    )


@workload(n=(64, 4_096), d=(16, 256), h=(32, 256), c=(10, 10))
def mlp(rng: Generator, n: int, d: int, h: int, c: int) -> Inputs:
    parameters = {}
    for layer, (rows, columns) in enumerate([(h, d), (h, h), (c, h)], 1):
        parameters[f"w{layer}"] = rng.normal(0, columns**-0.5, (rows, columns))
        parameters[f"b{layer}"] = rng.normal(0, 0.1, rows)
    return Inputs(parameters, {"x": rng.normal(size=(n, d)), "target": np.eye(c)[rng.integers(c, size=n)]})


@workload(n=(100, 3_000))
def particles(rng: Generator, n: int) -> Inputs:
    return Inputs({"position": rng.normal(size=(n, 3))}, {"charge": rng.normal(size=n)})


@workload(m=(100, 10_000), steps=(10, 25))
def ode_ensemble(rng: Generator, m: int, steps: int) -> Inputs:
    parameters = {"rates": rng.uniform(0.5, 1.5, 4), "start": rng.uniform(0.5, 2, (m, 2))}
    return Inputs(parameters, {"observed": rng.uniform(0.5, 2, (m, 2))}, {"steps": steps})


@workload(p=(16, 16), n=(1_000, 300_000))
def log_sum(rng: Generator, p: int, n: int) -> Inputs:
    return Inputs({"amplitude": rng.random(p), "frequency": rng.uniform(0, 5, p)}, {"t": rng.random(n)})


@workload(steps=(300, 100_000))
def two_subroutines(rng: Generator, steps: int) -> Inputs:
    return Inputs({"x": rng.uniform(0.3, 1, 3)}, statics={"steps": steps})


@workload(n=(1_000, 100_000), steps=(20, 100))
def stencil(rng: Generator, n: int, steps: int) -> Inputs:
    parameters = {"initial": rng.random(n), "diffusion": 0.8, "growth": 0.5}
    return Inputs(parameters, {"target": rng.random(n)}, {"steps": steps})


@workload(n=(1_000, 1_000_000))
def chain(rng: Generator, n: int) -> Inputs:
    return Inputs({"feedback": 0.8, "gain": 0.5}, {"input": rng.normal(size=n)})


@workload(steps=(1_000, 300_000))
def orbit(rng: Generator, steps: int) -> Inputs:
    return Inputs({"nudge": rng.random(3), "mass": 0.5}, {"target": rng.random(3)}, {"steps": steps})


@workload(s=(4, 4), n=(200, 50_000))
def kalman(rng: Generator, s: int, n: int) -> Inputs:
    parameters = {"coupling": rng.random((s, s)), "readout": rng.random(s), "process": rng.random(s), "noise": 0.5}
    return Inputs(parameters, {"y": rng.normal(size=n)})


@workload(steps=(1_000, 100_000))
def recurrence(rng: Generator, steps: int) -> Inputs:
    return Inputs({name: rng.random(60) for name in ("initial", "transfer", "drain")}, statics={"steps": steps})


@workload(n=(1_000, 1_000_000))
def assignments(rng: Generator, n: int) -> Inputs:
    return Inputs({"x": rng.random(n)})


@workload(m=(1_000, 1_000_000), n=(1_000, 1_000_000))
def gather(rng: Generator, m: int, n: int) -> Inputs:
    return Inputs({"table": rng.random(m)}, {"index": rng.integers(m, size=n), "y": rng.random(n)})


@workload(m=(1_000, 1_000_000), n=(1_000, 1_000_000))
def scatter(rng: Generator, m: int, n: int) -> Inputs:
    return Inputs({"weight": rng.random(n)}, {"index": rng.integers(m, size=n), "target": rng.random(m)})


@workload(n=(100, 100_000), nonzeros=(1_000, 1_000_000))
def csr(rng: Generator, n: int, nonzeros: int) -> Inputs:
    start, row = ragged(rng, n, nonzeros)
    return Inputs(
        {"entry": rng.normal(size=nonzeros), "x": rng.normal(size=n)},
        {"start": start, "row": row, "column": rng.integers(n, size=nonzeros), "b": rng.normal(size=n)},
    )


@workload(n=(200, 2_000))
def gaussian_process(rng: Generator, n: int) -> Inputs:
    data = {"t": rng.uniform(0, 10, n), "y": rng.normal(size=n)}
    return Inputs({"length": 1.0, "amplitude": 1.5, "noise": 0.1}, data)


@workload(n=(50, 500))
def log_determinant(rng: Generator, n: int) -> Inputs:
    return Inputs({"w": rng.normal(0, n**-0.5, (n, n))}, {"x": rng.normal(size=n)})


@workload(n=(50, 500))
def eigenvalues(rng: Generator, n: int) -> Inputs:
    return Inputs({"h": rng.normal(0, n**-0.5, (n, n))}, {"state": rng.normal(size=n)})


@workload(n=(128, 1_024))
def product(rng: Generator, n: int) -> Inputs:
    return Inputs({name: rng.normal(size=(n, n)) for name in "ab"}, {"target": rng.normal(size=(n, n))})


@workload(n=(1_000, 100_000), d=(4, 4))
def small_solves(rng: Generator, n: int, d: int) -> Inputs:
    """Well conditioned, with the large entry of each row in a column of its own, so that the pivots vary."""
    large = rng.permuted(np.tile(np.arange(d), (n, 1)), axis=1)
    return Inputs({"a": rng.uniform(-1, 1, (n, d, d)) + d * np.eye(d)[large], "b": rng.normal(size=(n, d))})


@workload(operations=(10_000, 1_000_000))
def scalar_graph(rng: Generator, operations: int) -> Inputs:
    steps, scales = random_graph.draw(rng, operations)
    return Inputs({"x": rng.random(random_graph.WIDTH)}, {"steps": steps, "scales": scales})
