"""zipgrad as a contender, through its command line. Each turn is a new process."""

import json
import math
import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .contender import PATIENCE_SECONDS, TURN_SECONDS, Failed, Start, resident_bytes


@dataclass
class Job:
    """A program, and a new directory that holds its `arguments.npz` and takes its results and compiled kernels."""

    binary: Path
    program: Path
    directory: Path

    def run(self, *words: str, watch_memory: bool = False) -> tuple[str, float | None]:
        """What the command prints, and its peak memory if that is watched."""
        line = [str(self.binary), *words, str(self.program), "--data", str(self.directory / "arguments.npz")]
        line += ["--timeout", str(PATIENCE_SECONDS)]
        environment = os.environ | {"ZIPGRAD_CACHE_DIR": str(self.directory / "kernels")}
        memory = None
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
            with subprocess.Popen(line, stdout=out, stderr=errors, env=environment) as process:
                while watch_memory and process.poll() is None:
                    memory = resident_bytes(process.pid, "VmHWM") or memory
                    time.sleep(0.002)
            out.seek(0)
            errors.seek(0)
            if process.returncode:
                raise Failed(errors.readline().strip() or f"ended with status {process.returncode}")
            return out.read(), memory

    def profile(self, backend: str, repeats: int) -> Any:
        return json.loads(self.run("profile", "--json", "--backend", backend, "--repeat", str(repeats))[0])


class Command:
    def __init__(self, job: Job, *words: str) -> None:
        self.job, self.words = job, words
        self.results = job.directory / "results.npz"
        self.repeats = 1

    def start(self) -> Start:
        self.run(1)
        with np.load(self.results) as results:
            gradient = {key.removeprefix("gradient."): results[key] for key in results if key.startswith("gradient.")}
            compiling, running = float(results["seconds.compile"]), float(results["seconds.run"])
        self.repeats = runs_in_a_turn(running)
        return Start(compiling + running, None, gradient)

    def turn(self) -> float:
        """A process' first run is its slowest, so a turn that was planned by it is too short, and is taken again."""
        self.run(self.repeats)
        with np.load(self.results) as results:
            fastest = float(results["seconds.run"])
        planned, self.repeats = self.repeats, max(self.repeats, runs_in_a_turn(fastest))
        return self.turn() if self.repeats > 2 * planned else fastest

    def flops(self) -> int:
        """Of the job's latest run."""
        with np.load(self.results) as results:
            return int(results["flops.primal"] + results["flops.tangent"])

    def peak_memory(self) -> float | None:
        """In a run of its own, since watching would disturb the timing."""
        return self.run(self.repeats, watch_memory=True)

    def run(self, repeats: int, watch_memory: bool = False) -> float | None:
        words = [*self.words, "--repeat", str(repeats), "-o", str(self.results)]
        return self.job.run(*words, watch_memory=watch_memory)[1]


def runs_in_a_turn(seconds: float) -> int:
    """As many as a peer makes in its turn, after one that stands for the peer's first call."""
    return 1 + min(math.ceil(TURN_SECONDS / seconds), 100_000)
