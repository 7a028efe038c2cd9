"""Compares `zipgrad.jax` with JAX on the unconstrained CUTEst problems of the `sif2jax` package.

    pip install sif2jax && python scripts/sif2jax_check.py [NAME ...]

Each problem is checked at its starting point and at a seeded point nearby. The value must agree to the tolerance, and
the gradient to the tolerance times its largest entry. The rest are listed with the reason, and the exit status is 1
if fewer than 95% agree.
"""

import argparse
import sys
import time
import warnings
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import zipgrad.jax

TOLERANCE = 1e-9
REQUIRED = 0.95


def difference(ours: Any, theirs: Any) -> float:
    """Relative to the largest entry. What is not finite must be the same in both."""
    ours, theirs = (np.asarray(ravel_pytree(tree)[0]) for tree in (ours, theirs))
    finite = np.isfinite(theirs)
    if not np.array_equal(ours[~finite], theirs[~finite], equal_nan=True) or not np.isfinite(ours[finite]).all():
        return np.inf
    gap = np.abs(ours[finite] - theirs[finite]).max(initial=0)
    return float(gap and gap / np.abs(theirs[finite]).max())


def disagreement(problem: Any) -> str | None:
    """Why the problem fails, if it does."""
    args = problem.args

    def objective(y: Any) -> Any:
        return problem.objective(y, args)

    start, unravel = ravel_pytree(problem.y0)
    start = np.asarray(start)
    nearby = start + 0.01 * (np.abs(start) + 0.01) * np.random.default_rng(0).standard_normal(start.shape)
    ours, theirs = zipgrad.jax.value_and_grad(objective), jax.jit(jax.value_and_grad(objective))
    for place, point in [("the start", unravel(start)), ("a point nearby", unravel(nearby))]:
        try:
            expected = theirs(point)
        except Exception as error:
            return f"JAX itself fails: {first_line(error)}"
        try:
            found = ours(point)
        except Exception as error:
            return f"{type(error).__name__}: {first_line(error)}"
        for what, mine, reference in zip(["value", "gradient"], found, expected):
            if not np.isfinite(ravel_pytree(reference)[0]).all() and np.isfinite(ravel_pytree(mine)[0]).all():
                return f"at {place}, JAX's {what} is not finite and ours is"
            if (gap := difference(mine, reference)) > TOLERANCE:
                return f"at {place}, the {what} differs by {gap:.1e}"
    return None


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="check these problems only")
    names = set(parser.parse_args().names)
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", zipgrad.NumericalWarning)
    import sif2jax  # Its constants take their precision when it is imported.

    problems = [
        problem for problem in sif2jax.unconstrained_minimisation_problems if problem.name in names or not names
    ]
    if unknown := names - {problem.name for problem in problems}:
        parser.error(f"no unconstrained problem is named {', '.join(sorted(unknown))}")
    failures = []
    for problem in problems:
        began = time.perf_counter()
        reason = disagreement(problem)
        print(f"{problem.name:<12}{time.perf_counter() - began:6.1f} s  {reason or 'agrees'}", file=sys.stderr)
        if reason:
            failures.append(f"{problem.name}: {reason}")
        jax.clear_caches()
    agreeing = len(problems) - len(failures)
    print(f"{agreeing} of {len(problems)} problems agree to {TOLERANCE:g} ({agreeing / len(problems):.1%})")
    print(*failures, sep="\n")
    return int(agreeing < REQUIRED * len(problems))


if __name__ == "__main__":
    sys.exit(main())
