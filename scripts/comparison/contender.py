"""What the comparison asks of everything that it times."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

Gradient = dict[str, Any]
# How long one turn repeats a gradient, and how long anything may take before it is given up.
TURN_SECONDS = 0.08
PATIENCE_SECONDS = 60


class Failed(Exception):
    """A contender has no result, for the reason given."""


@dataclass
class Start:
    """The first gradient: the time from source text to it, and the peak memory by then if that is known."""

    seconds: float
    memory: float | None
    gradient: Gradient


class Contender(Protocol):
    def start(self) -> Start: ...

    def turn(self) -> float:
        """Repeats the gradient for a short while, and gives the fastest run."""
        ...


def disagreement(found: Gradient, expected: Gradient) -> float:
    """The largest difference, relative to the largest entry of the same parameter's gradient. NaN counts as huge."""
    errors = [np.abs(found[name] - value).max() / max(np.abs(value).max(), 1e-300) for name, value in expected.items()]
    return float(np.nan_to_num(np.max(errors), nan=np.inf))


def resident_bytes(process: int | str, field: str) -> float | None:
    """`VmRSS` now, or its peak `VmHWM`. Unlike getrusage, these leave out the parent's memory. Linux only."""
    try:
        lines = Path(f"/proc/{process}/status").read_text().splitlines()
    except OSError:
        return None
    return next((1024.0 * int(line.split()[1]) for line in lines if line.startswith(field)), None)


def forget_peak() -> None:
    """Lowers this process's `VmHWM` to its `VmRSS`, so that making and copying the inputs does not count."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
