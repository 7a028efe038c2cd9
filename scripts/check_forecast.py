#!/usr/bin/env python3
"""Hold the profile's forecast against real runs on one and two threads, and measure what observing costs.

    check_forecast.py BINARY [WORKLOAD...]

It profiles each workload at its large size, and prints a table. It needs NumPy, and an idle machine.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from comparison.cases import SIZES, Case

SHORTEST_SECONDS = 1e-3
FORECAST_TOLERANCE = 0.10
OBSERVER_TOLERANCE = 0.03


def profile(binary: Path, case: Case) -> Any:
    with tempfile.TemporaryDirectory() as name:
        inputs, data = case.inputs(), Path(name) / "arguments.npz"
        arguments: dict[str, Any] = inputs.parameters | inputs.data | inputs.statics
        np.savez(data, **arguments)
        flags = ["--data", str(data), "--threads", "2", "--repeat", "10", "--json"]
        line = [str(binary), "profile", str(case.program(inputs, Path(name))), *flags]
        return json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)


def errors(mode: Any) -> list[tuple[float, float]]:
    """Those of the forecast on one thread and on two, and the observer's cost, each with its tolerance."""
    forecast = [(mode["simulated"][threads] / mode["measured"][threads] - 1, FORECAST_TOLERANCE) for threads in "12"]
    return [*forecast, (max(0, mode["observed_seconds"] / mode["seconds"] - 1), OBSERVER_TOLERANCE)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("binary", type=Path)
    parser.add_argument("workloads", nargs="*", default=[name for name, sizes in SIZES.items() if "large" in sizes])
    arguments = parser.parse_args()
    print("| workload | mode | 1 thread | 2 threads | forecast, 1 | forecast, 2 | observer |\n" + "|---" * 7 + "|")
    misses = 0
    for workload in arguments.workloads:
        for name, mode in profile(arguments.binary, Case(workload, "large")).items():
            if mode["measured"]["1"] >= SHORTEST_SECONDS:
                times = [f"{1e3 * mode['measured'][threads]:.3g} ms" for threads in "12"]
                cells = [f"{error:+.1%}" + (" (miss)" if abs(error) > most else "") for error, most in errors(mode)]
                misses += sum(abs(error) > most for error, most in errors(mode))
                print(f"| {' | '.join([workload, name, *times, *cells])} |", flush=True)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
