"""Runs GradBench's own evals against `zipgrad gradbench`, and times its hand-written C++ on the same inputs.

docs/gradbench.md says how to prepare the checkout. The exit status is 1 unless every result was accepted.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from comparison.tables import duration, ratio, table

Message = dict[str, Any]

# By eval, the arguments of each session of a quick run. The sizes span those that the eval uses by default.
QUICK = {
    "hello": [""],
    "gmm": ["-d 2 20 64 -k 5 100"],
    "llsq": ["-n 16 512 16392"],
    "lse": ["-n 2500 40000 640000"],
    "ode": ["-n 1000 100000 -s 1 100"],
    "lstm": ["-l 2 6 -c 1024 8192"],
    "kmeans": ["-k 10 1000 -n 1000 10000 -d 16"],
    "ba": ["--min 1 --max 1", "--min 6 --max 6", "--min 13 --max 13"],
    "ht": ["--min 1 --max 1", "--min 5 --max 5", "--min 8 --max 8"],
    "det": ["-l 5 8 11"],
    "particle": [""],
    "saddle": [""],
}
PRIMALS = {"square", "objective", "primal", "cost"}
# The C++ for `ode` is a closed form and not a derivative of the solver, and `hello` is no benchmark.
NOT_IN_THE_MEAN = {"hello", "ode"}
BUILDS = ["bin", "bin-openmp"]


@dataclass
class Timing:
    """The fastest runs of one derivative at one size."""

    label: str
    ours: float
    primal: float | None
    manual: dict[str, float]

    def speedup(self) -> float | None:
        return min(self.manual.values()) / self.ours if self.manual else None


@dataclass
class Verdict:
    accepted: int = 0
    faults: list[str] = field(default_factory=list)
    timings: list[Timing] = field(default_factory=list)

    def speedups(self) -> list[float]:
        return [speedup for timing in self.timings if (speedup := timing.speedup())]


def main() -> None:
    options = parse_options()
    verdicts = {name: Verdict() for name in options.only or QUICK}
    for name, verdict in verdicts.items():
        sessions = [options.sizes] if options.sizes is not None else QUICK[name]
        for arguments in sessions:
            run_session(name, shlex.split(arguments), options, verdict)
    report(verdicts)
    sys.exit(any(verdict.faults or not verdict.accepted for verdict in verdicts.values()))


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="a checkout of GradBench with tools/manual built")
    parser.add_argument("--zipgrad", type=Path, default=Path(__file__).parent.parent / "target/release/zipgrad")
    parser.add_argument("--only", action="append", choices=QUICK, help="run this eval alone; repeatable")
    sizes = parser.add_mutually_exclusive_group()
    sizes.add_argument("--all-sizes", dest="sizes", action="store_const", const="", help="each eval's own defaults")
    sizes.add_argument("--sizes", help="arguments for the evals, such as --sizes='-d 10 -k 25'")
    parser.add_argument("--min-seconds", default="0.1", help="how long to repeat each function")
    parser.add_argument("--backend", choices=["auto", "vector", "native"], default="native")
    options = parser.parse_args()
    options.checkout = options.checkout.resolve()
    for needed in (options.zipgrad, options.checkout / "tools/manual/bin"):
        if not needed.exists():
            parser.error(f"{needed} does not exist; see docs/gradbench.md")
    return options


def run_session(name: str, arguments: list[str], options: argparse.Namespace, verdict: Verdict) -> None:
    """Passes messages between an eval and zipgrad, and notes what they say."""
    package = options.checkout / "python/gradbench"
    judge_command = [sys.executable, "-m", f"gradbench.evals.{name}.run", *arguments]
    judge_command += ["--min-runs", "3", "--min-seconds", options.min_seconds]
    tool_command = [options.zipgrad, "gradbench", "--backend", options.backend]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(package)}
    with (
        subprocess.Popen(judge_command, cwd=options.checkout, env=environment, **pipes) as judge,
        subprocess.Popen(tool_command, **pipes) as tool,
    ):
        assert judge.stdin and judge.stdout and tool.stdin and tool.stdout
        label, primal = "", None
        for line in judge.stdout:
            message = json.loads(line)
            print(line, end="", file=tool.stdin, flush=True)
            answer = tool.stdout.readline()
            if not answer:
                verdict.faults.append(f"zipgrad ended at message {message['id']}")
                break
            response = json.loads(answer)
            if message["kind"] == "evaluate":
                label = f"{message['function']} {message.get('description', '')}".strip()
                print(name, label, file=sys.stderr)
            if response.get("success") is False or message.get("valid") is False:
                verdict.faults.append(f"{label}: {response.get('error') or message.get('error')}")
            elif message["kind"] == "analysis":
                verdict.accepted += 1
            elif message["kind"] == "evaluate" and message["function"] in PRIMALS:
                primal = fastest(response["timings"])
            elif message["kind"] == "evaluate" and name != "hello":
                manual = time_manual(options.checkout, message)
                verdict.timings.append(Timing(label, fastest(response["timings"]), primal, manual))
            print(answer, end="", file=judge.stdin, flush=True)
    if judge.returncode:
        verdict.faults.append(f"the eval ended with status {judge.returncode}")


def time_manual(checkout: Path, message: Message) -> dict[str, float]:
    programs = {build: checkout / "tools/manual" / build / message["module"] for build in BUILDS}
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        print(json.dumps(message["input"]), file=file, flush=True)
        outputs = {
            build: subprocess.check_output([program, file.name, message["function"]], text=True)
            for build, program in programs.items()
            if program.exists()
        }
    return {build: fastest(list(map(json.loads, output.splitlines()[1:]))) for build, output in outputs.items()}


def fastest(timings: list[Message]) -> float:
    return float(min(timing["nanoseconds"] for timing in timings if timing["name"] == "evaluate")) * 1e-9


def report(verdicts: dict[str, Verdict]) -> None:
    header = ["eval", "derivative", "zipgrad", "over our function", "C++", "C++ with OpenMP", "faster C++ / zipgrad"]
    rows = [
        [name, timing.label, duration(timing.ours), ratio(timing.primal and timing.ours / timing.primal)]
        + [duration(timing.manual.get(build)) for build in BUILDS]
        + [ratio(timing.speedup())]
        for name, verdict in verdicts.items()
        for timing in verdict.timings
    ]
    print(table(header, rows, left=2))

    means = {name: geometric_mean(verdict.speedups()) for name, verdict in verdicts.items() if verdict.speedups()}
    rows = [
        [name, str(verdict.accepted), str(len(verdict.faults)), ratio(means.get(name))]
        + [ratio(min(verdict.speedups(), default=None))]
        for name, verdict in verdicts.items()
    ]
    print(table(["eval", "accepted", "faults", "faster C++ / zipgrad, geometric mean", "at its worst size"], rows))
    if counted := {name: mean for name, mean in means.items() if name not in NOT_IN_THE_MEAN}:
        print(f"Geometric mean over {', '.join(counted)}: {ratio(geometric_mean(counted.values()))}")
    for name, verdict in verdicts.items():
        for fault in verdict.faults:
            print(f"FAULT in {name}, {fault}")


if __name__ == "__main__":
    main()
