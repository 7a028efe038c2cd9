"""Functions that JAX can transform, and the derivatives that follow from that."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ._programs import Options
from ._staged import Staged


def jit(fun: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """A function with `fun`'s arguments and results that zipgrad runs, and that JAX can jit, vmap and differentiate.

    The settings are `threads`, `mode`, `backend`, `tape_budget` and `explain_nans`, as in `zipgrad.compile`.
    """
    return Staged(fun, Options(**settings))


def hessian(fun: Callable[..., Any], argnums: int | Sequence[int] = 0, **settings: Any) -> Callable[..., Any]:
    """Like `jax.jit(jax.hessian(fun, argnums))`, with NumPy arrays for results. All the columns are one run."""
    return _finished(fun, jax.hessian(jit(fun, **settings), argnums))


def jacobian(fun: Callable[..., Any], argnums: int | Sequence[int] = 0, **settings: Any) -> Callable[..., Any]:
    """Like `jax.jit(jax.jacobian(fun, argnums))`, with NumPy arrays for results. All the rows are one run."""
    return _finished(fun, jax.jacrev(jit(fun, **settings), argnums))


def hvp(fun: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """A function of `(x, v, *rest)` that gives the Hessian of `fun(x, *rest)` by `x`, times `v`."""
    gradient = jax.grad(jit(fun, **settings))

    def product(x: Any, v: Any, /, *args: Any, **kwargs: Any) -> Any:
        return jax.jvp(lambda x: gradient(x, *args, **kwargs), (x,), (v,))[1]

    return _finished(fun, product)


def _finished(fun: Callable[..., Any], derivative: Callable[..., Any]) -> Callable[..., Any]:
    compiled = jax.jit(derivative)

    @functools.wraps(fun, updated=())
    def call(*args: Any, **kwargs: Any) -> Any:
        return jax.tree.map(lambda x: x if isinstance(x, jax.core.Tracer) else np.array(x), compiled(*args, **kwargs))

    return call
