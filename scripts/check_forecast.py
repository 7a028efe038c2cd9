#!/usr/bin/env python3
"""Hold the profile's forecast against real runs on one and two threads, and measure what observing costs.

    check_forecast.py BINARY [WORKLOAD...]

It profiles each workload at its large size, and prints a table. It needs NumPy, Linux and an idle machine.

A machine's speed drifts by more than either tolerance, so only neighbours in time are compared. The observer's cost is
the median ratio within pairs of runs, one with it and one without, which take turns to go first. It comes with a 95%
confidence interval that assumes no distribution. A forecast is compared with the fastest run of its own profile. A
workload with a figure that is not clearly within its tolerance is profiled again, and all of its profiles count.
"""

import argparse
import json
import math
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from comparison.cases import SIZES, Case

SHORTEST_SECONDS = 1e-3
FORECAST_TOLERANCE = 0.10
OBSERVER_TOLERANCE = 0.03
THREADS = ["1", "2"]
# In cores. A profile during which other processes took more is thrown away.
MOST_FOREIGN_LOAD = 0.1


@dataclass
class Figures:
    """Those of one mode, over all the profiles of a workload."""

    seconds: dict[str, list[float]] = field(default_factory=lambda: {threads: [] for threads in THREADS})
    forecast_errors: dict[str, list[float]] = field(default_factory=lambda: {threads: [] for threads in THREADS})
    observer_costs: list[float] = field(default_factory=list)

    def add(self, mode: Any) -> None:
        for threads in THREADS:
            self.seconds[threads].append(mode["measured"][threads])
            self.forecast_errors[threads].append(mode["simulated"][threads] / mode["measured"][threads] - 1)
            self.observer_costs += [observed / plain - 1 for plain, observed in mode["pairs"][threads]]

    def is_timed(self) -> bool:
        return min(self.seconds["1"]) >= SHORTEST_SECONDS

    def forecast_misses(self) -> list[bool]:
        return [abs(statistics.median(self.forecast_errors[threads])) > FORECAST_TOLERANCE for threads in THREADS]

    def observer_misses(self) -> bool:
        return statistics.median(self.observer_costs) > OBSERVER_TOLERANCE

    def is_clear(self) -> bool:
        errors = [error for threads in THREADS for error in self.forecast_errors[threads]]
        _, most = interval_of_median(self.observer_costs)
        return max(map(abs, errors)) <= FORECAST_TOLERANCE and most <= OBSERVER_TOLERANCE

    def cells(self) -> list[str]:
        times = [f"{1e3 * min(self.seconds[threads]):.3g} ms" for threads in THREADS]
        errors = [f"{statistics.median(self.forecast_errors[threads]):+.1%}" for threads in THREADS]
        least, most = interval_of_median(self.observer_costs)
        cost = f"{statistics.median(self.observer_costs):+.1%} ({least:+.1%} to {most:+.1%})"
        misses = [*self.forecast_misses(), self.observer_misses()]
        return [*times, *(cell + " miss" * miss for cell, miss in zip([*errors, cost], misses, strict=True))]


def interval_of_median(samples: list[float]) -> tuple[float, float]:
    """Each sample is below the median with a chance of one half, so the binomial distribution gives the ranks."""
    ordered, count = sorted(samples), len(samples)
    outside = 0
    while sum(math.comb(count, below) for below in range(outside + 2)) <= 0.025 * 2**count:
        outside += 1
    return ordered[outside], ordered[-1 - outside]


def foreign_seconds() -> float:
    """The processor time so far that went to anything but this script's children, other virtual machines included."""
    user, nice, system, _, _, _, _, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return (user + nice + system + stolen) / os.sysconf("SC_CLK_TCK") - children.ru_utime - children.ru_stime


def profile(command: list[str]) -> Any | None:
    """Nothing, if the machine was not idle."""
    start, foreign = time.monotonic(), foreign_seconds()
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    load = (foreign_seconds() - foreign) / (time.monotonic() - start)
    return json.loads(output) if load <= MOST_FOREIGN_LOAD else None


def measure(binary: Path, case: Case, profiles: int) -> dict[str, Figures]:
    modes: dict[str, Figures] = {}
    with tempfile.TemporaryDirectory() as name:
        inputs, data = case.inputs(), Path(name) / "arguments.npz"
        arguments: dict[str, Any] = inputs.parameters | inputs.data | inputs.statics
        np.savez(data, **arguments)
        flags = ["--data", str(data), "--threads", "2", "--repeat", "12", "--json"]
        command = [str(binary), "profile", str(case.program(inputs, Path(name))), *flags]
        for _ in range(profiles):
            for mode, found in (profile(command) or {}).items():
                modes.setdefault(mode, Figures()).add(found)
            if modes and all(figures.is_clear() or not figures.is_timed() for figures in modes.values()):
                break
    return modes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("binary", type=Path)
    parser.add_argument("workloads", nargs="*", default=[name for name, sizes in SIZES.items() if "large" in sizes])
    parser.add_argument("--profiles", type=int, default=5, help="the most for one workload")
    arguments = parser.parse_args()
    print("| workload | mode | 1 thread | 2 threads | forecast, 1 | forecast, 2 | observer |\n" + "|---" * 7 + "|")
    has_failed = False
    for workload in arguments.workloads:
        modes = measure(arguments.binary, Case(workload, "large"), arguments.profiles)
        if not modes:
            print(f"{workload} was not measured, since the machine was never idle", file=sys.stderr)
            has_failed = True
        for name, figures in modes.items():
            if figures.is_timed():
                has_failed |= any(figures.forecast_misses()) or figures.observer_misses()
                print(f"| {' | '.join([workload, name, *figures.cells()])} |", flush=True)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
