"""Gradients of large programs on every core.

`compile` and `load` make a `Function` of a program. `zipgrad.jax` differentiates JAX functions, and `zipgrad.dask`
adds gradients up over a cluster.
"""

from ._errors import ArgumentError, Error, NumericalWarning, ProgramError, RunError, UnsupportedError
from ._function import Function, compile, load
from ._native import __version__
from ._problem import Problem
from ._profile import Profile

__all__ = [
    "ArgumentError",
    "Error",
    "Function",
    "NumericalWarning",
    "Problem",
    "Profile",
    "ProgramError",
    "RunError",
    "UnsupportedError",
    "__version__",
    "compile",
    "load",
]
