"""How each first-order primitive becomes nodes."""

from . import (
    arithmetic,
    casts,
    complex_numbers,
    compound,
    expansions,
    indexing,
    integers,
    linalg,
    products,
    random,
    reductions,
    shapes,
)
from .arithmetic import TRANSCENDENTAL
from .stable import stable_form
from .table import EXPANSIONS, JAX_DIFFERENTIATES, RULES

LAZY = {
    name
    for name, rule in RULES.items()
    if rule.__module__ in (module.__name__ for module in (arithmetic, casts, integers, shapes))
}
"""On constants these stay formulas, since a mask or a broadcast may be far larger than what it is made of."""

__all__ = [
    "EXPANSIONS",
    "JAX_DIFFERENTIATES",
    "LAZY",
    "RULES",
    "TRANSCENDENTAL",
    "complex_numbers",
    "compound",
    "expansions",
    "indexing",
    "integers",
    "linalg",
    "products",
    "random",
    "reductions",
    "stable_form",
]
