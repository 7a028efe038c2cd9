"""JAX's calling conventions: argument numbers, pytrees, auxiliary results, and a trace for each set of shapes."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef, tree_flatten, tree_structure, treedef_tuple

from .._errors import ArgumentError
from .._function import positive
from ._compiled import Compiled

_CACHED = 64
_ARRAYS = (np.ndarray, np.generic, jax.Array)


def value_and_grad(
    fun: Callable[..., Any], argnums: int | Sequence[int] = 0, has_aux: bool = False, **settings: Any
) -> Gradient:
    """Like `jax.jit(jax.value_and_grad(fun, argnums, has_aux))`, with NumPy arrays for results.

    The settings are `threads`, `mode`, `backend` and `tape_budget`, as in `zipgrad.compile`.
    """
    return Gradient(fun, argnums, has_aux, True, **settings)


def grad(fun: Callable[..., Any], argnums: int | Sequence[int] = 0, has_aux: bool = False, **settings: Any) -> Gradient:
    """Like `jax.jit(jax.grad(fun, argnums, has_aux))`. The settings are those of `value_and_grad`."""
    return Gradient(fun, argnums, has_aux, False, **settings)


@dataclasses.dataclass
class _Trace:
    compiled: Compiled
    traced: list[int]
    """The leaves of the arguments that are not static."""
    results: PyTreeDef
    """Of the value and the gradient."""
    is_within_jax: bool
    """Whether a transformation of JAX's is tracing the call."""
    has_run: bool = False
    shortcut: _Shortcut | None = None


@dataclasses.dataclass
class _Shortcut:
    """The way past the search for a trace, for a call like the latest."""

    tree: PyTreeDef
    run: Callable[[list[Any]], list[Any] | None]
    results: PyTreeDef


class Gradient:
    """What `grad` and `value_and_grad` return. It takes the arguments of the function that they were given."""

    def __init__(
        self,
        fun: Callable[..., Any],
        argnums: int | Sequence[int],
        has_aux: bool,
        with_value: bool,
        *,
        threads: int | None = None,
        mode: str = "zipped",
        backend: str = "auto",
        tape_budget: int | None = None,
    ) -> None:
        if not callable(fun):
            raise ArgumentError(f"expected a function, but got {fun!r:.60}")
        functools.update_wrapper(self, fun, updated=())
        self._fun, self._has_aux, self._with_value = fun, has_aux, with_value
        self._is_single = not isinstance(argnums, Sequence)
        self._argnums = [operator.index(n) for n in (argnums if isinstance(argnums, Sequence) else [argnums])]
        limits = {"threads": threads, "tape_budget": tape_budget}
        self._settings: dict[str, Any] = {k: None if v is None else positive(k, v) for k, v in limits.items()}
        self._settings |= {"mode": mode, "backend": backend}
        self._traces: dict[Hashable, _Trace] = {}
        self._latest: _Shortcut | None = None
        self._ints_are_static = False

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        leaves, tree = tree_flatten((args, kwargs))
        latest = self._latest
        if latest and latest.tree == tree and jax.enable_x64.value and (flat := latest.run(leaves)):
            value, gradient = latest.results.unflatten(flat)
        else:
            trace = self._trace(leaves, tree)
            values = [leaves[at] for at in trace.traced] + trace.compiled.captured
            if trace.is_within_jax:
                types = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in trace.compiled.results]
                flat = jax.pure_callback(trace.compiled.run, types, *values, vmap_method="sequential")
            else:
                flat = trace.compiled.run(*values)
                self._remember(trace, leaves, tree)
            value, gradient = trace.results.unflatten(flat)
        if self._with_value:
            return value, gradient
        return (gradient, value[1]) if self._has_aux else gradient

    def source(self, /, *args: Any, **kwargs: Any) -> str:
        """The `.zg` program that the function becomes for arguments like these."""
        return self._trace(*tree_flatten((args, kwargs))).compiled.text

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_traces": {}, "_latest": None}

    def _remember(self, trace: _Trace, leaves: list[Any], tree: PyTreeDef) -> None:
        if not trace.has_run:
            run = trace.compiled.shortcut(leaves) if len(trace.traced) == len(leaves) else None
            trace.has_run, trace.shortcut = True, _Shortcut(tree, run, trace.results) if run else None
        self._latest = trace.shortcut

    def _trace(self, leaves: list[Any], tree: PyTreeDef) -> _Trace:
        signatures = [(x.shape, x.dtype) if type(x) is np.ndarray else self._signature(x) for x in leaves]
        key = (tree, jax.enable_x64.value, *signatures)
        if trace := self._traces.get(key):
            return trace
        try:
            trace = self._translate(leaves, tree)
        except (TypeError, IndexError) as error:
            # Under `jax.grad` a Python int may be a length or a trip count. Under `jax.jit` it may change freely.
            if (
                isinstance(error, ArgumentError)
                or self._ints_are_static
                or not any(type(x) in (int, bool) for x in leaves)
            ):
                raise
            self._ints_are_static = True
            return self._trace(leaves, tree)
        if not trace.compiled.captured:
            self._traces = dict([*self._traces.items(), (key, trace)][-_CACHED:])
        return trace

    def _is_static(self, leaf: Any) -> bool:
        if isinstance(leaf, int):
            return self._ints_are_static
        return not isinstance(leaf, (*_ARRAYS, float, complex)) and not hasattr(leaf, "__array__")

    def _signature(self, leaf: Any) -> Any:
        if type(leaf) is float:
            return float
        if isinstance(leaf, _ARRAYS):
            return type(leaf), leaf.shape, leaf.dtype
        if self._is_static(leaf):
            return type(leaf), leaf
        return type(leaf) if isinstance(leaf, int | complex) else self._signature(np.asarray(leaf))

    def _translate(self, leaves: list[Any], tree: PyTreeDef) -> _Trace:
        traced = [at for at, leaf in enumerate(leaves) if not self._is_static(leaf)]
        examples = [
            x if isinstance(x, (*_ARRAYS, int, float)) else np.asarray(x) for x in map(leaves.__getitem__, traced)
        ]
        wrt, gradient_tree = self._differentiated(leaves, tree)

        def flat_function(*tracers: Any) -> Any:
            replaced = dict(zip(traced, tracers))
            args, kwargs = tree.unflatten(replaced.get(at, leaf) for at, leaf in enumerate(leaves))
            return self._checked(self._fun(*args, **kwargs))

        jaxpr, shapes = jax.make_jaxpr(flat_function, return_shape=True)(*examples)
        compiled = Compiled(jaxpr, [traced.index(at) for at in wrt], self._settings)
        is_within_jax = any(isinstance(value, jax.core.Tracer) for value in [*leaves, *compiled.captured])
        return _Trace(compiled, traced, treedef_tuple([tree_structure(shapes), gradient_tree]), is_within_jax)

    def _differentiated(self, leaves: list[Any], tree: PyTreeDef) -> tuple[list[int], PyTreeDef]:
        """The leaves that `argnums` chooses, and the structure of their gradient."""
        positions = tree.children()[0].children()
        wrt, trees = [], []
        for number in self._argnums:
            if not -len(positions) <= number < len(positions):
                raise ArgumentError(f"argnums has {number}, but the call has {len(positions)} positional arguments")
            start = sum(argument.num_leaves for argument in positions[: number % len(positions)])
            trees.append(positions[number])
            for at in range(start, start + positions[number].num_leaves):
                dtype = leaves[at].dtype if isinstance(leaves[at], _ARRAYS) else np.asarray(leaves[at]).dtype
                if not jnp.issubdtype(dtype, np.floating):
                    raise ArgumentError(f"a gradient needs real inputs, but argument {number} holds {dtype}")
                wrt.append(at)
        return wrt, trees[0] if self._is_single else treedef_tuple(trees)

    def _checked(self, result: Any) -> Any:
        if self._has_aux and not (isinstance(result, tuple | list) and len(result) == 2):
            raise ArgumentError("with has_aux=True, the function must return a pair (value, aux)")
        value = result[0] if self._has_aux else result
        aval = jax.typeof(value) if isinstance(value, (*_ARRAYS, int, float)) else None
        if aval is None or aval.shape or not jnp.issubdtype(aval.dtype, np.floating):
            found = f"a {type(value).__name__}" if aval is None else aval.str_short()
            raise ArgumentError(f"a gradient needs one real scalar, but the function returns {found}")
        return tuple(result) if self._has_aux else result
