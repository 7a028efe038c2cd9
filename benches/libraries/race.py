#!/usr/bin/env python3
"""Give JAX programs to `zipgrad.jax` unchanged, and compare with `jax.jit(jax.value_and_grad(...))`.

    race.py MODELS.py [NAME ...] [--check] [--profile] [--backend native] [--json FILE]

MODELS.py has `MODELS`, a dict of makers that give `(fun, params, *more)`. Each model runs in a process of its own.
The two gradients must agree to 1e-8 of the largest entry (2e-4 in float32), or to the maker's own `tolerance`.
Unless `--check` is given, both are then timed in turns, after zipgrad has had three seconds of calls to warm up.
`--profile` adds the flops of its gradient, and those on the longest path, to the JSON.
"""

import argparse
import importlib.util
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any


def load(path: str) -> dict[str, Any]:
    spec = importlib.util.spec_from_file_location("models", path)
    assert spec and spec.loader
    module = sys.modules["models"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.MODELS


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def fastest(call: Callable[[], Any], seconds: float) -> float:
    end, best = time.perf_counter() + seconds, timed(call)[0]
    while time.perf_counter() < end:
        best = min(best, timed(call)[0])
    return best


def sit(maker: Any, backend: str, check: bool, profile: bool) -> dict[str, Any]:
    import jax
    import numpy as np

    import zipgrad.jax

    fun, *args = maker()
    ours, theirs = zipgrad.jax.value_and_grad(fun, backend=backend), jax.jit(jax.value_and_grad(fun))
    on_device = jax.device_put(args)
    calls = {
        "zipgrad": lambda: jax.block_until_ready(ours(*args)),
        "jax": lambda: jax.block_until_ready(theirs(*on_device)),
    }
    try:
        first, got = timed(calls["zipgrad"])
    except Exception as error:
        return {"state": "refused", "why": " ".join(f"{type(error).__name__}: {error}".split())[:110]}
    jax.clear_caches()
    jax_first, want = timed(calls["jax"])
    tolerance = getattr(maker, "tolerance", 2e-4 if want[0].dtype == np.float32 else 1e-8)
    for a, b in zip(got, want):
        a, b = (np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)]) for tree in (a, b))
        if not (error := np.abs(a - b).max() / (np.abs(b).max() or 1)) <= tolerance:
            return {"state": "wrong", "why": f"off by {error:.1e}"}
    result: dict[str, Any] = {"state": "agrees", "first": first, "jax_first": jax_first}
    if not check:
        fastest(calls["zipgrad"], 3 if backend == "auto" else 0)
        rounds = [{name: fastest(call, 0.25) for name, call in calls.items()} for _ in range(3)]
        result |= {name: min(times[name] for times in rounds) for name in calls}
    if profile:
        zipped = zipgrad.jax.profile(fun, backend=backend)(*args).data["zipped"]
        result |= {"work": zipped["work"], "span": zipped["span"]}
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--check", action="store_true")
    parser.add_argument("--profile", action="store_true")
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--json")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.child:
        return print(json.dumps(sit(load(flags.models)[flags.names[0]], flags.backend, flags.check, flags.profile)))

    results = {}
    for name in flags.names or load(flags.models):
        line = [
            sys.executable,
            __file__,
            flags.models,
            name,
            "--child",
            "--backend",
            flags.backend,
            *["--check"] * flags.check,
            *["--profile"] * flags.profile,
        ]
        with tempfile.TemporaryDirectory() as cache:
            environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")} | {
                "ZIPGRAD_CACHE_DIR": cache
            }
            try:
                done = subprocess.run(line, capture_output=True, text=True, timeout=240, env=environment)
                last = (done.stderr.strip().splitlines() or [f"status {done.returncode}"])[-1]
                row = (
                    {"state": "crashed", "why": last[:110]}
                    if done.returncode
                    else json.loads(done.stdout.splitlines()[-1])
                )
            except subprocess.TimeoutExpired:
                row = {"state": "crashed", "why": "no answer in 240 s"}
        results[name] = row
        times = (
            ""
            if "jax" not in row
            else (
                f"{row['jax'] / row['zipgrad']:6.2f}x  {row['zipgrad'] * 1e3:9.3f} ms against {row['jax'] * 1e3:9.3f};"
                f" first {row['first']:.2f} s against {row['jax_first']:.2f}"
            )
        )
        print(f"{name:26} {row['state']:8} {row.get('why', times)}", flush=True)
    if flags.json:
        with open(flags.json, "w") as file:
            json.dump(results, file, indent=1)
    agree = sum(row["state"] == "agrees" for row in results.values())
    ratios = [row["jax"] / row["zipgrad"] for row in results.values() if "jax" in row]
    mean = math.exp(sum(map(math.log, ratios)) / len(ratios)) if ratios else 0
    print(f"{agree} of {len(results)} agree" + (f"; {mean:.2f}x JAX, {min(ratios):.2f}x at worst" if ratios else ""))
    sys.exit(agree < len(results))


if __name__ == "__main__":
    main()
