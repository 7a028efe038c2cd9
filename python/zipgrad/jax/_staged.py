"""JAX's calling convention: pytrees of arguments, and a trace for each set of shapes."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax.tree_util import PyTreeDef, tree_flatten, tree_structure

from .._errors import ArgumentError
from ._primitive import Call
from ._programs import Options, Traced
from ._types import from_carrier, to_carrier
from ._versions import pruned, without_tracers

_CACHED = 1024
ARRAYS = (np.ndarray, np.generic, jax.Array)


@dataclasses.dataclass
class Trace:
    program: Traced
    traced: list[int]
    """The leaves of the arguments that are not static."""
    captured: list[Any]
    """What the function closes over while an outer transformation traces it. The program takes these last."""
    results: PyTreeDef

    def values(self, leaves: list[Any]) -> list[Any]:
        return [leaves[at] for at in self.traced] + self.captured

    def call(self, leaves: list[Any]) -> Any:
        program = self.program
        outputs = Call(program)(*map(to_carrier, self.values(leaves), program.arguments)) if program.outputs else []
        return self.results.unflatten(map(from_carrier, outputs, program.results))


class Staged:
    """What `jit` returns. It takes the arguments of the function that it was given."""

    def __init__(self, fun: Callable[..., Any], options: Options) -> None:
        if not callable(fun):
            raise ArgumentError(f"expected a function, but got {fun!r:.60}")
        functools.update_wrapper(self, fun, updated=())
        self._fun, self._options = fun, options
        self._traces: dict[Hashable, Trace] = {}
        self._ints_are_static = False

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        leaves, tree = tree_flatten((args, kwargs))
        return self.trace(leaves, tree).call(leaves)

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else functools.partial(self, instance)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_traces": {}}

    def trace(self, leaves: list[Any], tree: PyTreeDef) -> Trace:
        signatures = [(x.shape, x.dtype) if type(x) is np.ndarray else self._signature(x) for x in leaves]
        key = (tree, jax.enable_x64.value, *signatures)
        if trace := self._traces.get(key):
            return trace
        try:
            trace = self._trace_anew(leaves, tree)
        except (TypeError, IndexError) as error:
            # Under `jax.grad` a Python int may be a length or a trip count. Under `jax.jit` it may change freely.
            has_ints = any(type(x) in (int, bool) for x in leaves)
            if isinstance(error, ArgumentError) or self._ints_are_static or not has_ints:
                raise
            self._ints_are_static = True
            return self.trace(leaves, tree)
        if not trace.captured:
            self._traces = dict([*self._traces.items(), (key, trace)][-_CACHED:])
        return trace

    def _is_static(self, leaf: Any) -> bool:
        if isinstance(leaf, int):
            return self._ints_are_static
        return not isinstance(leaf, (*ARRAYS, float, complex)) and not hasattr(leaf, "__array__")

    def _signature(self, leaf: Any) -> Any:
        if type(leaf) is float:
            return float
        if isinstance(leaf, ARRAYS):
            return (leaf.shape, leaf.dtype, "weak") if getattr(leaf, "weak_type", False) else (leaf.shape, leaf.dtype)
        if self._is_static(leaf):
            return type(leaf), leaf
        return type(leaf) if isinstance(leaf, int | complex) else self._signature(np.asarray(leaf))

    def _trace_anew(self, leaves: list[Any], tree: PyTreeDef) -> Trace:
        traced = [at for at, leaf in enumerate(leaves) if not self._is_static(leaf)]
        chosen = (leaves[at] for at in traced)
        examples = [x if isinstance(x, (*ARRAYS, int, float, complex)) else np.asarray(x) for x in chosen]

        def flat_function(*tracers: Any) -> Any:
            replaced = dict(zip(traced, tracers))
            args, kwargs = tree.unflatten(replaced.get(at, leaf) for at, leaf in enumerate(leaves))
            return self._fun(*args, **kwargs)

        jaxpr, shapes = jax.make_jaxpr(flat_function, return_shape=True)(*examples)
        function, captured = without_tracers(pruned(jaxpr))
        return Trace(Traced(function, self._options), traced, captured, tree_structure(shapes))
