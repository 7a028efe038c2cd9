"""The programs on other people's libraries, through `zipgrad.jax`. `benches/libraries/race.py` times them."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from .tables import duration, figure, ratio, table

FOLDER = Path(__file__).parents[2] / "benches/libraries"
RACE = FOLDER / "race.py"

Results = dict[str, dict[str, Any]]


def collections() -> list[Path]:
    """The files that hold programs."""
    return [path for path in sorted(FOLDER.glob("*.py")) if "\nMODELS" in path.read_text() and path != RACE]


def race(collection: Path, names: Sequence[str]) -> Results:
    """A collection that cannot be loaded has one result, which says so."""
    with tempfile.TemporaryDirectory() as directory:
        results = Path(directory) / "results.json"
        line = [sys.executable, str(RACE), str(collection), *names, "--profile", "--json", str(results)]
        status = subprocess.run(line, stdout=sys.stderr, check=False).returncode
        if not results.exists():
            return {collection.name: {"state": "crashed", "why": f"race.py ended with status {status}"}}
        loaded: Results = json.loads(results.read_text())
        return loaded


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
            figure(result["work"] / result["span"] if result["span"] else None),
        ]
        for name, result in timed.items()
    ]
    if timed:
        means = [
            geometric_mean(result[theirs] / result[ours] for result in timed.values())
            for theirs, ours in [("jax", "zipgrad"), ("jax_first", "first")]
        ]
        rows.append(["**geometric mean**", "", "", *map(ratio, means), ""])
    header = ["program", "zipgrad.jax", "JAX", "JAX / zipgrad.jax", "first gradient, JAX / zipgrad.jax", "work / span"]
    failures = [f"- **{name}: {each['state']}**, {each['why']}" for name, each in results.items() if name not in timed]
    return "\n".join([f"### `{collection.name}`, through `zipgrad.jax`\n", table(header, rows), *failures])
