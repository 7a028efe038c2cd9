"""A `.zg` program as a function that JAX can transform."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._arrays import Elements
from .._errors import ArgumentError
from .._function import Function
from .._native import Target
from ._activity import Flags
from ._primitive import Call
from ._programs import Declared, Options, Program, Source, as_tuple
from ._translate import Mode

_ENTRY = "called_by_jax"
_DTYPES = {"real": float, "int": int, "bool": bool}


def as_jax(function: Function) -> Callable[..., Any]:
    if function._name.endswith((".lll", ".lina")):
        raise ArgumentError("`as_jax` needs a `.zg` program")
    if function._settings.mapped:
        raise ArgumentError("`as_jax` needs a function that is not mapped: use `jax.vmap` on its result")
    programs: dict[Any, _Exported] = {}

    def call(*args: Any, **kwargs: Any) -> Any:
        given = _by_name(function.parameters, args, kwargs)
        arguments = {name: _converted(name, value, function._elements[name]) for name, value in given.items()}
        arrays = [leaf for leaf in jax.tree.leaves(arguments) if not isinstance(leaf, int)]
        types = jax.tree.map(lambda x: x if isinstance(x, int) else jax.core.ShapedArray(x.shape, x.dtype), arguments)
        if (key := (jax.enable_x64.value, *types.values())) not in programs:
            programs[key] = _Exported(function, types)
        operands = [x if moves else jax.lax.stop_gradient(x) for x, moves in zip(arrays, programs[key].differentiated)]
        return programs[key].results.unflatten(Call(programs[key])(*operands))

    return call


def _by_name(names: Sequence[str], args: Sequence[Any], kwargs: dict[str, Any]) -> dict[str, Any]:
    if len(args) > len(names) or set(kwargs) != set(names[len(args) :]):
        given = ", ".join([*["_"] * len(args), *kwargs])
        raise ArgumentError(f"the function takes ({', '.join(names)}), but was given ({given})")
    return dict(zip(names, args)) | kwargs


def _converted(name: str, value: Any, elements: Elements) -> Any:
    """Arrays, but a Python int for a scalar one, which is static."""
    if isinstance(elements, tuple):
        if not isinstance(value, tuple | list) or len(value) != len(elements):
            raise ArgumentError(f"`{name}` must be a tuple of {len(elements)}")
        return tuple(
            _array(name, x, part) if isinstance(part, str) else _converted(name, x, part)
            for x, part in zip(value, elements)
        )
    array = _array(name, value, elements)
    if elements != "int" or array.ndim:
        return array
    if isinstance(value, jax.core.Tracer):
        raise ArgumentError(f"`{name}` is an int, which is static, so JAX cannot trace it: declare it as `int[1]`")
    return int(value)


def _array(name: str, value: Any, kind: str) -> Any:
    array = jnp.asarray(value)
    if array.dtype.kind not in {"real": "biufV", "int": "biu", "bool": "b"}[kind]:
        raise ArgumentError(f"`{name}` must hold {kind}s, but holds {array.dtype}")
    return array if kind == "real" and array.dtype == np.float32 else array.astype(_DTYPES[kind])


class _Exported(Program):
    """The entry function at one set of shapes, behind one that takes and gives no tuples within tuples."""

    def __init__(self, function: Function, types: dict[str, Any]) -> None:
        super().__init__(Options(function._threads, *(getattr(function._settings, name) for name in _SETTINGS)))
        self.inputs: list[jax.core.ShapedArray] = []
        self.differentiated: list[bool] = []
        self.results: Any
        parameters: list[Declared] = []
        constants: dict[str, Any] = {}

        def written(name: str, value: Any, elements: Elements, is_whole: bool) -> str:
            if isinstance(elements, tuple):
                return f"({', '.join(written(name, *part, False) for part in zip(value, elements))})"
            if name not in types and elements == "int" and is_whole and not np.ndim(value):
                value = int(value)
            if isinstance(value, int):
                return f"({value})"
            # A scalar that is not real travels as a vector, or it would be static.
            declared = Declared(elements, value.shape or (() if elements == "real" else (1,)))  # type: ignore[arg-type]
            if name in types:
                self.inputs.append(value)
                self.differentiated.append(name in function.wrt)
                parameters.append(declared)
                variable = f"x{len(parameters) - 1}"
            else:
                constants[variable := f"c{len(constants)}"] = value.reshape(declared.shape)
                if elements == "bool":
                    variable = f"({variable} != 0)"
            return variable if declared.shape == value.shape else f"{variable}[0]"

        values = function._bound | types
        texts = {name: written(name, values[name], function._elements[name], True) for name in sorted(values)}
        examples = jax.tree.map(lambda x: x if isinstance(x, int) else np.zeros(x.shape, x.dtype), types)
        result = Target.result(function._engine, function._bound | examples)
        described, self.results = jax.tree.flatten(_as_tuples(result))
        is_single = all(aval.dtype != np.float64 for aval in self.inputs) and np.float32 in [
            x.dtype for x in self.inputs
        ]
        dtypes = _DTYPES | ({"real": np.float32} if is_single else {})
        self.outputs = [jax.core.ShapedArray(y.shape, jax.dtypes.canonicalize_dtype(dtypes[y.kind])) for y in described]

        arguments = ", ".join(texts[name] for name, _, _ in function._engine.parameters())
        statements, names = _unpacked("y", result, itertools.count())
        body = f"let y = {function._settings.entry}({arguments}); {statements}{as_tuple(names)}"
        empty = Source(function._name, function._text, _ENTRY, [], [], constants, {}, function._settings.imports)
        self._source = empty.wrapped(parameters, described, body)

    def moved_by(self, active: Flags) -> Flags:
        return tuple(any(active) and part.kind == "real" for part in self._source.results)

    def source(self, active: Flags, modes: Sequence[Mode]) -> Source:
        return self._source


_SETTINGS = ("mode", "backend", "tape_budget", "explain_nans")


def _as_tuples(result: Any) -> Any:
    return tuple(map(_as_tuples, result)) if isinstance(result, list) else Declared(result[0], tuple(result[1]))


def _unpacked(name: str, result: Any, numbers: Iterator[int]) -> tuple[str, list[str]]:
    """Statements that take a tuple apart, and the names of its arrays."""
    if not isinstance(result, list):
        return "", [name]
    names = [f"y{next(numbers)}" for _ in result]
    parts = [_unpacked(*pair, numbers) for pair in zip(names, result)]
    statements = f"let {as_tuple(names)} = {name}; " + "".join(part[0] for part in parts)
    return statements, [leaf for part in parts for leaf in part[1]]
