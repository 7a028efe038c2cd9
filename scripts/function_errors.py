"""Measures the scalar functions and their derivatives against mpmath, for the table in docs/functions.md.

Usage: python scripts/function_errors.py target/release/zipgrad [NAME…]
"""

import json
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import mpmath as mp  # type: ignore[import-untyped]

Point = tuple[float, ...]
Sampler = Callable[[], Point]


class Case(NamedTuple):
    name: str
    range: str
    exact: Callable[..., mp.mpf]
    sample: Sampler
    # For values, and a tenth as many for derivatives.
    count: int = 2000


def even(low: float, high: float) -> float:
    return random.uniform(low, high)


def spread(low: float, high: float) -> float:
    """Between two powers of ten."""
    return float(10 ** random.uniform(low, high))


def mixed(*samplers: Callable[[], float]) -> Sampler:
    return lambda: (random.choice(samplers)(),)


def signed(value: float) -> float:
    return random.choice([value, -value])


def ndtri(p: mp.mpf) -> mp.mpf:
    if p > 0.5:
        return -ndtri(1 - p)
    return mp.findroot(lambda x: mp.log(mp.ncdf(x) / p), -mp.sqrt(-2 * mp.log(2 * p)))


def log_ndtr(x: mp.mpf) -> mp.mpf:
    return mp.log(mp.ncdf(x)) if x < 0 else mp.log1p(-mp.ncdf(-x))


def gamma_point() -> Point:
    a = random.choice([spread(-2, 3), float(random.randint(1, 20))])
    return a, random.choice([spread(-3, 2.5), abs(a + even(-8, 8) * a**0.5)])


def beta_point() -> Point:
    a, b = spread(-1, 3), spread(-1, 3)
    near = a / (a + b) + even(-6, 6) * (a * b / (a + b) ** 3) ** 0.5
    return a, b, near if 0 < near < 1 else even(0, 1)


def betainc(a: mp.mpf, b: mp.mpf, x: mp.mpf) -> mp.mpf:
    if x > (a + 1) / (a + b + 2):
        return 1 - betainc(b, a, 1 - x)
    return x**a * (1 - x) ** b / (a * mp.beta(a, b)) * mp.hyp2f1(a + b, 1, a + 1, x)


def gammainc(a: mp.mpf, x: mp.mpf) -> mp.mpf:
    return x**a * mp.exp(-x) / mp.gamma(a + 1) * mp.hyp1f1(1, a + 1, x)


def line(reach: float) -> Sampler:
    return mixed(lambda: even(-6, 6), lambda: even(-reach, reach), lambda: signed(spread(-9, 0)))


INTERVAL = mixed(lambda: even(-1, 1), lambda: signed(1 - spread(-15, 0)), lambda: signed(spread(-9, 0)))
CHANCE = mixed(lambda: even(0, 1), lambda: spread(-100, 0), lambda: spread(-12, 0), lambda: 1 - spread(-15, 0))
WIDE = mixed(lambda: even(-12, 12), lambda: signed(spread(-9, 9)))

CASES = [
    Case("tanh", "±300", mp.tanh, line(300)),
    Case("sigmoid", "±600", mp.sigmoid, line(600)),
    Case("softplus", "±600", lambda x: mp.log1p(mp.exp(x)), line(600)),
    Case("asinh", "±1e9", mp.asinh, WIDE),
    Case("acosh", "1 to 1e12", mp.acosh, lambda: (1 + spread(-15, 12),)),
    Case("atanh", "±1", mp.atanh, INTERVAL),
    Case("logit", "1e-100 to 1", lambda p: mp.log(p / (1 - p)), CHANCE),
    Case("erfc", "±26", mp.erfc, line(26)),
    Case("erfinv", "±1", mp.erfinv, INTERVAL, 1000),
    Case("ndtr", "±37", mp.ncdf, line(37)),
    Case("log_ndtr", "-1e6 to 37", log_ndtr, mixed(lambda: even(-8, 8), lambda: even(0, 37), lambda: -spread(0, 6))),
    Case("ndtri", "1e-100 to 1", ndtri, CHANCE, 500),
    Case("digamma", "1e-9 to 1e9", mp.digamma, mixed(lambda: even(0, 10), lambda: spread(-9, 9))),
    Case("i0e", "±1e9", lambda x: mp.besseli(0, x) * mp.exp(-abs(x)), WIDE),
    Case("i1e", "±1e9", lambda x: mp.besseli(1, x) * mp.exp(-abs(x)), WIDE),
    Case("xlogy", "±10; 1e-9 to 1e9", lambda x, y: x * mp.log(y), lambda: (even(-10, 10), spread(-9, 9))),
    Case("logaddexp", "0 to 300", lambda x, y: mp.log(mp.exp(x) + mp.exp(y)), lambda: (even(0, 300), spread(-3, 2))),
    Case("betaln", "2 to 1e12", lambda a, b: mp.log(mp.beta(a, b)), lambda: (2 + spread(-2, 3), 2 + spread(-2, 12))),
    Case("gammainc", "`a` 0.01 to 1,000", gammainc, gamma_point, 1000),
    Case("gammaincc", "`a` 0.01 to 1,000", lambda a, x: 1 - gammainc(a, x), gamma_point, 1000),
    Case("betainc", "`a`, `b` 0.1 to 1,000", betainc, beta_point, 500),
]


def run(binary: str, command: str, program: str, files: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "p.zg").write_text(program)
        words = [binary, command, str(Path(folder, "p.zg")), "--json"]
        for flag, content in files.items():
            Path(folder, f"{flag}.json").write_text(json.dumps(content))
            words += [f"--{flag}", str(Path(folder, f"{flag}.json"))]
        return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def exact(case: Case, point: Point, operand: int, order: int) -> mp.mpf:
    """A central difference, at twice the precision until two agree."""

    def attempt(bits: int) -> mp.mpf:
        with mp.workprec(bits):
            step = mp.ldexp(abs(point[operand]), -100)
            moved = ([mp.mpf(x) + (k == operand) * n * step for k, x in enumerate(point)] for n in (-1, 0, 1))
            weights = [(0, 1, 0), (-0.5, 0, 0.5), (1, -2, 1)][order]
            return sum(weight * case.exact(*at) for weight, at in zip(weights, moved) if weight) / step**order

    bits = 100 * (order + 1)
    rough, fine = attempt(bits), attempt(bits + 64)
    while bits < 2000 and (fine == 0 or abs(rough / fine - 1) > 1e-18):
        bits *= 2
        rough, fine = attempt(bits), attempt(bits + 64)
    return fine


def worst(case: Case, points: list[Point], found: list[float], operand: int, order: int) -> float:
    """The largest relative error, in units of 2^-52, among the results that do not underflow."""
    pairs = ((mp.mpf(got), exact(case, point, operand, order)) for point, got in zip(points, found))
    errors = (abs(got - want) / abs(want) if mp.isfinite(got) else mp.inf for got, want in pairs if abs(want) > 1e-290)
    return float(max(errors, default=0) * 2**52)


def measure(binary: str, case: Case) -> list[float]:
    random.seed(case.name)
    points = [case.sample() for _ in range(case.count)]
    names = "abc"[: len(points[0])]
    head, call = ", ".join(f"{name}: real[n]" for name in names), f"{case.name}({', '.join(names)})"
    data = dict(zip(names, zip(*points)))
    values = run(binary, "eval", f"fn main({head}) -> real[n] {{ {call} }}", {"data": data})["value"]
    errors, few = [worst(case, points, values, 0, 0), 0.0, 0.0], points[: case.count // 10]
    for operand, name in enumerate(names):
        files = {"data": dict(zip(names, zip(*few))), "tangent": {name: [1.0] * len(few)}}
        results = run(binary, "hvp", f"fn main({head}) -> real {{ sum({call}) }}", files)
        for order, key in ((1, "gradient"), (2, "hvp")):
            errors[order] = max(errors[order], worst(case, few, results[key][name], operand, order))
    return errors


def main() -> None:
    binary, *names = sys.argv[1:]
    mp.mp.prec = 100
    print("| Function | Range | Value | Slope | Curvature |\n|---|---|--:|--:|--:|")
    for case in CASES:
        if case.name in names or not names:
            figures = " | ".join(f"{float(f'{error:.2g}'):,g}" for error in measure(binary, case))
            print(f"| `{case.name}` | {case.range} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
