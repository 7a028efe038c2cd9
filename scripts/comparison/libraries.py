"""The programs on other people's libraries, through `zipgrad.jax`. A file has their makers in `MODELS`."""

import json
import os
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

from .tables import duration, figure, ratio, table

FOLDER = Path(__file__).parents[2] / "benches/libraries"
TURNS = [sys.executable, "-m", "comparison.library_turns"]

Results = dict[str, dict[str, Any]]


def collections() -> list[Path]:
    return sorted(FOLDER.glob("*.py"))


def race(collection: Path, names: Sequence[str]) -> Results:
    results = {}
    for name in names or runpy.run_path(str(collection))["MODELS"]:
        with tempfile.TemporaryDirectory() as cache:
            paths = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]))
            environment = os.environ | {"ZIPGRAD_CACHE_DIR": cache, "PYTHONPATH": paths}
            ended = subprocess.run([*TURNS, collection, name], env=environment, capture_output=True, text=True)
        failure = {"state": "failed", "why": ended.stderr.strip().rpartition("\n")[2]}
        results[name] = failure if ended.returncode else json.loads(ended.stdout.splitlines()[-1])
        print(name, results[name], file=sys.stderr)
    return results


def is_sound(results: Results) -> bool:
    return all(result["state"] == "agrees" for result in results.values())


def markdown(collection: Path, results: Results) -> str:
    timed = {name: result for name, result in results.items() if "jax" in result}
    rows = [
        [
            name,
            duration(result["zipgrad"]),
            duration(result["jax"]),
            ratio(result["jax"] / result["zipgrad"]),
            ratio(result["jax_first"] / result["first"]),
            ratio(result["zipgrad"] / result["native"]),
            figure(result["work"] / result["span"] if result["span"] else None),
        ]
        for name, result in timed.items()
    ]
    if doubles := [result for result in timed.values() if result["type"] == "float64"]:
        pairs = [("jax", "zipgrad"), ("jax_first", "first"), ("zipgrad", "native")]
        for title, middle in [("median", median), ("geometric mean", geometric_mean)]:
            middles = (middle([result[over] / result[under] for result in doubles]) for over, under in pairs)
            rows.append([f"**{title}**, in `float64`", "", "", *map(ratio, middles), ""])
    header = ["program", "zipgrad", "JAX", "JAX / zipgrad", "the same, first call", "`auto` / `native`", "work / span"]
    failures = [f"- **{name}: {each['state']}**, {each['why']}" for name, each in results.items() if name not in timed]
    return "\n".join([f"### `{collection.name}`, through `zipgrad.jax`\n", table(header, rows), *failures])
