"""`grad` and `value_and_grad`: argument numbers, auxiliary results, and a quick way through for small calls."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import PyTreeDef, tree_flatten, treedef_tuple

from .._errors import ArgumentError
from .._function import Function
from .._profile import Profile
from ._eager import Eager
from ._programs import Options
from ._staged import ARRAYS, Staged, Trace
from ._types import is_differentiable


def value_and_grad(
    fun: Callable[..., Any], argnums: int | Sequence[int] = 0, has_aux: bool = False, **settings: Any
) -> Gradient:
    """Like `jax.jit(jax.value_and_grad(fun, argnums, has_aux))`, with NumPy arrays for results.

    The settings are `threads`, `mode`, `backend`, `tape_budget` and `explain_nans`, as in `zipgrad.compile`.
    """
    return Gradient(fun, argnums, has_aux, True, **settings)


def grad(fun: Callable[..., Any], argnums: int | Sequence[int] = 0, has_aux: bool = False, **settings: Any) -> Gradient:
    """Like `jax.jit(jax.grad(fun, argnums, has_aux))`. The settings are those of `value_and_grad`."""
    return Gradient(fun, argnums, has_aux, False, **settings)


def profile(fun: Callable[..., Any], argnums: int | Sequence[int] = 0, **settings: Any) -> Callable[..., Profile]:
    """A function of `fun`'s arguments that measures its gradient, and gives the cost of each of its Python lines."""
    return grad(fun, argnums, **settings)._profile


@dataclasses.dataclass
class _Ready:
    """The gradient of one trace."""

    eager: Eager
    results: PyTreeDef
    """Of the value and the gradient."""
    shortcuts: dict[tuple[type, ...], _Shortcut | None] = dataclasses.field(default_factory=dict)
    """By the classes of the arguments."""


@dataclasses.dataclass
class _Shortcut:
    """The way past the search for a trace, for a call like the latest."""

    tree: PyTreeDef
    run: Callable[[list[Any]], list[Any] | None]
    results: PyTreeDef


class Gradient:
    """What `grad` and `value_and_grad` return. It takes the arguments of the function that they were given."""

    def __init__(
        self, fun: Callable[..., Any], argnums: int | Sequence[int], has_aux: bool, with_value: bool, **settings: Any
    ) -> None:
        if not callable(fun):
            raise ArgumentError(f"expected a function, but got {fun!r:.60}")
        functools.update_wrapper(self, fun, updated=())
        self._staged = Staged(functools.partial(_checked, fun, has_aux), Options(**settings))
        self._has_aux, self._with_value = has_aux, with_value
        self._is_single = not isinstance(argnums, Sequence)
        self._argnums = [operator.index(n) for n in (argnums if isinstance(argnums, Sequence) else [argnums])]
        self._latest: _Shortcut | None = None

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        leaves, tree = tree_flatten((args, kwargs))
        latest = self._latest
        if latest and latest.tree == tree and jax.enable_x64.value and (flat := latest.run(leaves)):
            value, gradient = latest.results.unflatten(flat)
        else:
            value, gradient = self._in_full(leaves, tree)
        if self._with_value:
            return value, gradient
        return (gradient, value[1]) if self._has_aux else gradient

    def source(self, /, *args: Any, **kwargs: Any) -> str:
        """The `.zg` program that the function becomes for arguments like these."""
        leaves, tree = tree_flatten((args, kwargs))
        return self._ready(self._staged.trace(leaves, tree), leaves, tree).eager.source.text

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_latest": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_staged" not in state:
            # The first release kept the function and its settings here.
            self._staged = Staged(
                functools.partial(_checked, state["_fun"], self._has_aux), Options(**state["_settings"])
            )

    def _in_full(self, leaves: list[Any], tree: PyTreeDef) -> Any:
        try:
            trace = self._staged.trace(leaves, tree)
        except ArgumentError:
            # Inputs that are not real are the likelier cause of a result that is not.
            self._differentiated(leaves, tree)
            raise
        if trace.captured or any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._within_jax(trace, leaves, tree)
        ready = self._ready(trace, leaves, tree)
        flat = ready.eager.run(trace.values(leaves))
        if (classes := tuple(map(type, leaves))) not in ready.shortcuts:
            run = ready.eager.shortcut(leaves) if len(trace.traced) == len(leaves) else None
            ready.shortcuts[classes] = _Shortcut(tree, run, ready.results) if run else None
        self._latest = ready.shortcuts[classes]
        return ready.results.unflatten(flat)

    def _within_jax(self, trace: Trace, leaves: list[Any], tree: PyTreeDef) -> Any:
        wrt, gradient_tree = self._differentiated(leaves, tree)

        def varied(moving: dict[int, Any]) -> Any:
            return trace.call([moving.get(at, leaf) for at, leaf in enumerate(leaves)])

        value, gradient = jax.value_and_grad(varied, has_aux=self._has_aux)({at: leaves[at] for at in wrt})
        return value, gradient_tree.unflatten(gradient[at] for at in wrt)

    def _ready(self, trace: Trace, leaves: list[Any], tree: PyTreeDef) -> _Ready:
        def make() -> _Ready:
            wrt, gradient_tree = self._differentiated(leaves, tree)
            eager = Eager(trace.program, [trace.traced.index(at) for at in wrt])
            return _Ready(eager, treedef_tuple([trace.results, gradient_tree]))

        return trace.program.cached("gradient", make)

    def _profile(self, /, *args: Any, **kwargs: Any) -> Profile:
        leaves, tree = tree_flatten((args, kwargs))
        trace = self._staged.trace(leaves, tree)
        eager, given = self._ready(trace, leaves, tree).eager, trace.program.options
        source = eager.source.with_line_marks()
        function = Function(source.name, source.text, given.settings(source.entry, eager.wrt), {}, given.threads)
        return function.profile(**eager.named(trace.values(leaves)))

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
                dtype = leaves[at].dtype if isinstance(leaves[at], ARRAYS) else np.asarray(leaves[at]).dtype
                if not jnp.issubdtype(dtype, np.floating):
                    raise ArgumentError(f"a gradient needs real inputs, but argument {number} holds {dtype}")
                wrt.append(at)
        return wrt, trees[0] if self._is_single else treedef_tuple(trees)


def _checked(fun: Callable[..., Any], has_aux: bool, /, *args: Any, **kwargs: Any) -> Any:
    result = fun(*args, **kwargs)
    if has_aux and not (isinstance(result, tuple | list) and len(result) == 2):
        raise ArgumentError("with has_aux=True, the function must return a pair (value, aux)")
    value = result[0] if has_aux else result
    aval = jax.typeof(value) if isinstance(value, (*ARRAYS, int, float)) else None
    if aval is None or aval.shape or not jnp.issubdtype(aval.dtype, np.floating):
        found = f"a {type(value).__name__}" if aval is None else aval.str_short()
        raise ArgumentError(f"a gradient needs one real scalar, but the function returns {found}")
    return (value, jax.tree.map(_frozen, result[1])) if has_aux else result


def _frozen(leaf: Any) -> Any:
    return lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) and is_differentiable(leaf.dtype) else leaf
