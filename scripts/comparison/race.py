"""Times one case: every contender starts, their gradients are compared, and then they take turns."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .cases import Case
from .contender import Contender, Failed, Gradient, Start, disagreement
from .ours import Command, Job
from .peers import PEERS, Process

BACKENDS = ["vector", "native"]
RIVALS = ["jax", "torch", "torch.compile", "casadi"]
TOLERANCE = 1e-8
LONG_PROGRAM_BYTES = 1_000_000


@dataclass
class Result:
    """Figures by contender: a peer, a backend, `auto`, `one thread` or `function`. One that failed has a note."""

    case: Case
    seconds: dict[str, float] = field(default_factory=dict)
    first: dict[str, float] = field(default_factory=dict)
    memory: dict[str, float | None] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    flops: int = 0
    profile: Any = None

    def backend(self) -> str | None:
        return min((name for name in BACKENDS if name in self.seconds), key=self.seconds.__getitem__, default=None)

    def ours(self) -> float | None:
        return self.seconds.get(self.backend() or "")

    def rival(self) -> float | None:
        return min((self.seconds[name] for name in RIVALS if name in self.seconds), default=None)

    def is_sound(self) -> bool:
        return self.backend() is not None and all(error <= TOLERANCE for error in self.errors.values())


class Race:
    def __init__(self, case: Case) -> None:
        self.result = Result(case)
        self.running: dict[str, Contender] = {}
        self.expected: Gradient = {}

    @contextmanager
    def noting_failure(self, name: str) -> Iterator[None]:
        try:
            yield
        except Failed as failure:
            self.result.notes[name] = str(failure)
            self.running.pop(name, None)

    def enter(self, name: str, contender: Contender) -> None:
        with self.noting_failure(name):
            self.record(name, contender.start())
            self.running[name] = contender
            self.turn(name)

    def record(self, name: str, start: Start) -> None:
        self.result.first[name], self.result.memory[name] = start.seconds, start.memory
        self.expected = self.expected or start.gradient
        if start.gradient:
            self.result.errors[name] = disagreement(start.gradient, self.expected)

    def turn(self, name: str) -> None:
        with self.noting_failure(name):
            self.result.seconds[name] = min(self.running[name].turn(), self.result.seconds.get(name, math.inf))

    def enter_ours(self, job: Job) -> None:
        commands = {backend: Command(job, "grad", "--backend", backend) for backend in BACKENDS}
        for backend, command in commands.items():
            self.enter(backend, command)
        if best := self.result.backend():
            self.enter("one thread", Command(job, "grad", "--backend", best, "--threads", "1"))
            self.enter("function", Command(job, "eval", "--backend", best))
            self.weigh(commands[best])
            with self.noting_failure("profile"):
                self.result.profile = job.profile(best, min(commands[best].repeats, 200))

    def time_ours_once(self, job: Job) -> None:
        """For a program that takes seconds to compile, which every turn would do again."""
        vector = ["grad", "--backend", "vector"]
        commands = {"vector": Command(job, *vector), "one thread": Command(job, *vector, "--threads", "1")}
        for name, command in commands.items():
            command.repeats = 20
            with self.noting_failure(name):
                self.result.seconds[name] = command.turn()
        self.weigh(commands["vector"])

    def weigh(self, command: Command) -> None:
        with self.noting_failure("memory"):
            self.result.memory["auto"] = command.peak_memory()
            self.result.flops = command.flops()


def race(case: Case, binary: Path, peers: list[str], rounds: int) -> Result:
    race = Race(case)
    with tempfile.TemporaryDirectory() as name, ExitStack() as processes:
        directory, inputs = Path(name), case.inputs()
        arguments: dict[str, Any] = inputs.parameters | inputs.data | inputs.statics
        np.savez(directory / "arguments.npz", **arguments)
        job = Job(binary, case.program(inputs, directory), directory)

        # First, while the cache of compiled kernels is empty.
        with race.noting_failure("auto"):
            race.record("auto", Command(job, "grad").start())
        if job.program.stat().st_size > LONG_PROGRAM_BYTES:
            race.time_ours_once(job)
        else:
            race.enter_ours(job)
        for peer in peers:
            if PEERS[peer].takes(case):
                race.enter(peer, processes.enter_context(Process(peer, case)))

        for _ in range(rounds - 1):
            for contender in list(race.running):
                race.turn(contender)
    return race.result
