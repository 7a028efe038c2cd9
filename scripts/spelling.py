"""Times the gradients of programs that differ only in their spelling: `spelling.py BINARY [NAME ...]`.

The spellings take turns on one thread. Each line gives the best time of the plain one,
and the ratios of the other's time and peak memory to the plain one's.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROUNDS = 5
CHUNK = 4096
HELPERS = "fn set(a: real[k], i: int, v: real) -> real[k] { var c = a; c[i] = v; c }"
VECTORS = "a: real[n], data x: real[n]"
NETWORK = "w: real[d, h], b: real[h], v: real[h], data x: real[n, d], data y: real[n]"

# By name: the parameters, the sizes, the plain body and the other.
PAIRS = {
    "invariant logsumexp": (
        VECTORS,
        {"n": 200_000},
        "let t = logsumexp(a); sum(sin(x[i] * (a[i] - t)) for i in 0..n)",
        "sum(sin(x[i] * (a[i] - logsumexp(a[j] for j in 0..n))) for i in 0..n)",
    ),
    "exp(a)[i]": (
        VECTORS,
        {"n": 200_000},
        "sum(exp(a[i]) * x[i] for i in 0..n)",
        "sum(exp(a)[i] * x[i] for i in 0..n)",
    ),
    "invariant under an if": (
        VECTORS,
        {"n": 200_000},
        "let t = dot(a, a); sum(if x[i] > 0 { sin(t * x[i]) } else { a[i] } for i in 0..n)",
        "sum(if x[i] > 0 { sin(dot(a, a) * x[i]) } else { a[i] } for i in 0..n)",
    ),
    "b = set(b, i, v)": (
        VECTORS,
        {"n": 200_000},
        "var b = a; for i in 0..n { b[i] = sin(b[i] * x[i]); } dot(b, b)",
        "var b = a; for i in 0..n { b = set(b, i, sin(b[i] * x[i])); } dot(b, b)",
    ),
    "c = c + e": (
        "p: real[n, n], q: real[n, n]",
        {"n": 200},
        "var c = p; for k in 0..n { for i in 0..n { for j in 0..n { c[i, j] += p[i, k] * q[k, j]; } } } sum(c ^ 2)",
        (
            "var c = p; for k in 0..n { for i in 0..n { for j in 0..n { c[i, j] = c[i, j] + p[i, k] * q[k, j]; } } } "
            "sum(c ^ 2)"
        ),
    ),
    "0..len(b)": (
        VECTORS,
        {"n": 200_000},
        "var b = a; for i in 0..n { b[i] = sin(b[i] * x[i]); } dot(b, b)",
        "var b = a; for i in 0..len(b) { b[i] = sin(b[i] * x[i]); } dot(b, b)",
    ),
    "whole-array regression": (
        "w: real[d], data x: real[n, d], data y: real[n]",
        {"n": 200_000, "d": 20},
        "sum((sum(tanh(x[i, j] * w[j] + 1) * w[j] for j in 0..d) - y[i]) ^ 2 for i in 0..n)",
        "let z = tanh(x * w + 1) @ w; sum((z - y) ^ 2)",
    ),
    "whole-array network": (
        NETWORK,
        {"n": 50_000, "d": 20, "h": 32},
        (
            "sum({ let z = [tanh(sum(x[i, k] * w[k, j] for k in 0..d) + b[j]) for j in 0..h]; (dot(z, v) - y[i]) ^ 2 } "
            "for i in 0..n)"
        ),
        "let z = tanh(x @ w + b); let r = z @ v - y; dot(r, r)",
    ),
    "whole-array stencil": (
        "u: real[n]",
        {"n": 20_000},
        (
            "var v = u; for t in 0..100 { let w = v; for i in 1..n - 1 { v[i] += 0.1 * sin(w[i + 1] - w[i - 1]); } } "
            "dot(v, v)"
        ),
        "var v = u; for t in 0..100 { v[1..n - 1] += 0.1 * sin(v[2..] - v[..n - 2]); } dot(v, v)",
    ),
    "whole-array pairs": (
        "t: real[n]",
        {"n": 1500},
        "sum(exp(-(t[i] - t[j]) ^ 2) for i in 0..n for j in 0..n)",
        "let d = reshape(t, n, 1) - t; sum(exp(-d ^ 2))",
    ),
}


def measure(binary: str, parameters: str, sizes: dict[str, int], body: str) -> tuple[float, float, int]:
    """The value, the seconds of the fastest of 20 gradients, and the process's peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder) / "program.zg"
        program.write_text(f"fn main({parameters}) -> real {{ {body} }}\n{HELPERS}\n")
        settings = [word for name, size in sizes.items() for word in ("--set", f"{name}={size}")]
        line = [binary, "grad", str(program), "--random", "1", "--repeat", "20", "--backend", "vector", "--json"]
        line += ["--threads", "1"]
        with subprocess.Popen([*line, *settings], stdout=subprocess.PIPE, text=True) as process:
            # A child's peak starts at this process's own, so the gradient is not kept.
            assert process.stdout is not None
            ends = process.stdout.read(CHUNK)
            last = ["", ""]
            while chunk := process.stdout.read(CHUNK):
                last = [last[1], chunk]
            _, _, usage = os.wait4(process.pid, 0)
    value, seconds = (re.findall(rf'"{key}":\s*([^,}}]+)', ends + "".join(last))[0] for key in ("value", "run"))
    return float(value), float(seconds), usage.ru_maxrss


def main() -> None:
    binary, *names = sys.argv[1:]
    for name in names or PAIRS:
        parameters, sizes, *bodies = PAIRS[name]
        rounds = [[measure(binary, parameters, sizes, body) for body in bodies] for _ in range(ROUNDS)]
        (expected, seconds, peak), (value, other_seconds, other_peak) = (
            min(runs) for runs in zip(*rounds, strict=True)
        )
        if abs(value - expected) > 1e-6 * abs(expected):
            sys.exit(f"{name}: the spellings give {expected} and {value}")
        print(
            f"{name:24} {1e3 * seconds:8.2f} ms  time {other_seconds / seconds:5.2f}  memory {other_peak / peak:5.2f}"
        )


if __name__ == "__main__":
    main()
