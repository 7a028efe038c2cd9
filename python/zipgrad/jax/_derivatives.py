"""Asks JAX what one equation's own derivative rule says, as jaxprs that can be translated like any other.

Custom functions, solvers and the primitives of libraries all answer `jax.linearize`, so none needs to be known by name.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from .._errors import UnsupportedError
from ._activity import Activity, Flags
from ._control import CUSTOM, body_of
from ._types import is_complex, is_differentiable
from ._versions import Jaxpr, are_read, as_callable, as_function, implementations, opened, trace

T = TypeVar("T")


@dataclasses.dataclass
class Linearised:
    primal: Jaxpr
    """From the operands to the results, and then the residuals."""
    linear: Jaxpr
    """From the residuals and the tangents of the active operands, to those of the active results."""
    results: Flags


def wanted(eqn: JaxprEqn) -> list[bool]:
    """The results whose derivatives may count. A rule can tell that the others get no cotangent."""
    return [is_read and is_differentiable(aval.dtype) for is_read, aval in zip(are_read(eqn), _avals(eqn.outvars))]


def linearise(eqn: JaxprEqn, active: Flags) -> Linearised:
    function, avals = as_function(eqn), _avals(eqn.invars)
    inexact = wanted(eqn)
    trees: list[Any] = []

    def primal(*operands: Any) -> list[Any]:
        def varied(*moving: Any) -> tuple[list[Any], list[Any]]:
            results = function(*merged(operands, active, moving))
            return chosen(results, inexact), results

        _, derivative, results = jax.linearize(varied, *chosen(operands, active), has_aux=True)
        residuals, tree = jax.tree.flatten(derivative)
        trees.append(tree)
        return [*results, *residuals]

    with _refusing(f"the derivative rule of {name_of(eqn)}"):
        forward = trace(primal, avals)
        residuals = forward.out_avals[len(eqn.outvars) :]
        inputs, count = [*residuals, *chosen(avals, active)], len(residuals)
        linear = trace(lambda *values: trees[0].unflatten(values[:count])(*values[count:]), inputs)
        moving = Activity(None).results(linear, tangents_of(linear, count))
        if not all(moving):
            linear = trace(lambda *values: chosen(as_callable(linear)(*values), moving), inputs)
    return Linearised(forward, linear, tuple(merged([False] * len(inexact), inexact, moving)))


def transposed(function: Callable[..., Any], avals: Sequence[Any], linear: Flags, name: str, seeded: Flags) -> Jaxpr:
    """From the operands that are not `linear` and the cotangents of the `seeded` results, to those of the others."""
    fixed = [not is_linear for is_linear in linear]

    def backward(*values: Any) -> list[Any]:
        def forward(*moving: Any) -> list[Any]:
            return chosen(function(*merged(merged(avals, fixed, values), linear, moving)), seeded)

        # JAX's cotangent of a complex number is the conjugate of those of its two parts.
        return _conjugates(jax.linear_transpose(forward, *chosen(avals, linear))(_conjugates(values[sum(fixed) :])))

    with _refusing(f"the transpose of {name}"):
        return trace(backward, [*chosen(avals, fixed), *chosen(trace(function, avals).out_avals, seeded)])


def tangent_map(function: Jaxpr, active: Flags, results: Flags, name: str) -> Jaxpr:
    """From the arguments and the tangents of the active ones, to the tangents of some of the results."""

    def forward(*values: Any) -> Any:
        def varied(*moving: Any) -> list[Any]:
            return chosen(as_callable(function)(*merged(values[: len(active)], active, moving)), results)

        return jax.jvp(varied, chosen(values, active), list(values[len(active) :]))[1]

    with _refusing(f"a forward derivative of {name}"):
        return trace(forward, [*function.in_avals, *chosen(function.in_avals, active)])


def implementation(eqn: JaxprEqn) -> Jaxpr:
    """What an equation computes, in other primitives."""
    if eqn.primitive.name in CUSTOM:
        return body_of(eqn)
    for function in implementations(eqn):
        # It may be NumPy code, or may only hand the primitive to XLA.
        with contextlib.suppress(Exception):
            traced = trace(function, _avals(eqn.invars))
            if not _only_repeats(traced, eqn):
                return traced
    if eqn.primitive.name == "custom_lin":
        raise UnsupportedError("a forward derivative of a `custom_vjp` function, which JAX has not either")
    raise UnsupportedError(name_of(eqn))


def _only_repeats(function: Jaxpr, eqn: JaxprEqn) -> bool:
    return any(
        _only_repeats(body_of(inner), eqn)
        if inner.primitive.name == "jit"
        else inner.primitive is eqn.primitive and inner.params == eqn.params
        for inner in opened(function)[0].eqns
    )


def name_of(eqn: JaxprEqn) -> str:
    if eqn.primitive.name in CUSTOM:
        return f"`{opened(body_of(eqn))[0].debug_info.func_name}`"
    if eqn.primitive.name == "custom_lin":
        return "a `custom_vjp` function"
    return f"the primitive `{eqn.primitive.name}`"


def tangents_of(linear: Jaxpr, residuals: int) -> Flags:
    return tuple(at >= residuals for at in range(len(linear.in_avals)))


def chosen(items: Sequence[T], flags: Sequence[bool]) -> list[T]:
    return list(itertools.compress(items, flags))


def merged(items: Sequence[T], flags: Sequence[bool], replacements: Sequence[T]) -> list[T]:
    """`items`, with the next of the replacements for each that is flagged."""
    new = iter(replacements)
    return [next(new) if flag else item for item, flag in zip(items, flags)]


def _avals(atoms: Sequence[Any]) -> list[Any]:
    return [atom.aval for atom in atoms]


def _conjugates(values: Sequence[Any]) -> list[Any]:
    return [jnp.conj(value) if is_complex(value.dtype) else value for value in values]


@contextlib.contextmanager
def _refusing(what: str) -> Iterator[None]:
    """A rule is someone else's code, and may raise anything."""
    try:
        yield
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        raise UnsupportedError(f"{what} ({type(error).__name__}: {reason})") from error
