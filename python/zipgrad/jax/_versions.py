"""All that differs between the versions of JAX, and all that reaches past its public interface."""

from __future__ import annotations

import functools
import inspect
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import jax

OLDEST, NEWEST = (0, 10), (0, 12)
VERSION = tuple(map(int, re.findall(r"\d+", jax.__version__)[:2]))
_RANGE = "zipgrad.jax works with JAX {}.{} to {}.{}, and this is {}".format(*OLDEST, *NEWEST, jax.__version__)

if VERSION < OLDEST:
    raise ImportError(f"{_RANGE}: upgrade JAX")
if VERSION > NEWEST:
    warnings.warn(f"{_RANGE}: compare a gradient with JAX's before you rely on it", stacklevel=2)

from jax.extend import core  # noqa: E402
from jax.interpreters import partial_eval  # noqa: E402

Jaxpr: TypeAlias = Any
"""One with the values of its constants, which was a `ClosedJaxpr` until JAX 0.11, or one that has none."""

_DEBUG_INFO = core.DebugInfo("zipgrad", "equation", None, None)


def too_new() -> str | None:
    """What to say of a jaxpr that is not as we expect, if JAX's version explains that."""
    return _RANGE if VERSION > NEWEST else None


def opened(function: Jaxpr) -> tuple[Any, list[Any]]:
    """The equations and variables, and the values of the `constvars`."""
    return (function.jaxpr, list(function.consts)) if hasattr(function, "consts") else (function, [])


def equations(jaxpr: Any) -> Iterator[core.JaxprEqn]:
    """With a `DropVar` for each result that nothing reads."""
    atoms = [*jaxpr.outvars, *(atom for eqn in jaxpr.eqns for atom in eqn.invars)]
    read = {atom for atom in atoms if isinstance(atom, core.Var)}
    for eqn in jaxpr.eqns:
        if len(eqn.outvars) > 1 and not read.issuperset(eqn.outvars):
            eqn = eqn.replace(outvars=[var if var in read else core.DropVar(var.aval) for var in eqn.outvars])
        yield eqn


def are_read(eqn: core.JaxprEqn) -> tuple[bool, ...]:
    return tuple(not isinstance(var, core.DropVar) for var in eqn.outvars)


def trace(function: Callable[..., Any], avals: Sequence[Any]) -> Jaxpr:
    """With the equations that no result needs left out."""
    types = [jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type) for aval in avals]
    # JAX keeps the traces of a function by its identity, and would not run it again for its side effects.
    return pruned(jax.make_jaxpr(lambda *arguments: function(*arguments))(*types))


def pruned(function: Jaxpr) -> Jaxpr:
    jaxpr, consts = opened(function)
    variables = [*jaxpr.constvars, *jaxpr.invars]
    flat = core.Jaxpr((), variables, jaxpr.outvars, jaxpr.eqns, jaxpr.effects, _DEBUG_INFO)
    flat = partial_eval.dce_jaxpr(flat, [True] * len(flat.outvars), instantiate=True)[0]
    parts = flat.invars[: len(consts)], flat.invars[len(consts) :], flat.outvars, flat.eqns, flat.effects, _DEBUG_INFO
    return _closed(parts, consts)


def without_tracers(function: Jaxpr) -> tuple[Jaxpr, list[Any]]:
    """With its constants that an outer transformation is tracing as further arguments; and those constants."""
    jaxpr, consts = opened(function)
    traced = {var: value for var, value in zip(jaxpr.constvars, consts) if isinstance(value, jax.core.Tracer)}
    plain = {var: value for var, value in zip(jaxpr.constvars, consts) if var not in traced}
    parts = list(plain), [*jaxpr.invars, *traced], jaxpr.outvars, jaxpr.eqns, jaxpr.effects, _DEBUG_INFO
    return _closed(parts, list(plain.values())), list(traced.values())


def _closed(parts: tuple[Any, ...], consts: Sequence[Any]) -> Jaxpr:
    if core.ClosedJaxpr is core.Jaxpr:  # type: ignore[comparison-overlap]
        return core.Jaxpr(*parts, consts=list(consts))  # type: ignore[call-arg]
    return core.ClosedJaxpr(core.Jaxpr(*parts), consts)


def as_function(eqn: core.JaxprEqn) -> Callable[..., list[Any]]:
    """Applies the equation's primitive, with its parameters, to a value for each operand."""
    operands, results = ([core.Var(atom.aval) for atom in atoms] for atoms in (eqn.invars, eqn.outvars))
    alone = eqn.replace(invars=[*operands], outvars=results)
    return as_callable(_closed(((), operands, results, [alone], eqn.effects, _DEBUG_INFO), ()))


def as_callable(function: Jaxpr) -> Callable[..., list[Any]]:
    closed = function if hasattr(function, "consts") else core.ClosedJaxpr(function, ())
    return lambda *values: list(core.jaxpr_as_fun(closed)(*values))


def scan_counts(eqn: core.JaxprEqn) -> tuple[int, int]:
    """How many operands of a `scan` are constants, and how many after those are carried."""
    if "num_carry" in eqn.params:
        return eqn.params["num_consts"], eqn.params["num_carry"]
    consts, carried, _ = eqn.params["ft_in"].update(eqn.invars).unpack()
    return len(list(consts)), len(list(carried))


def implementations(eqn: core.JaxprEqn) -> Iterator[Callable[..., Any]]:
    """Functions of the operands that may spell a primitive out in others. Any of them may fail."""
    from jax._src.interpreters import mlir

    primitive, params = eqn.primitive, eqn.params
    lowering: Any = getattr(mlir._lowerings.get(primitive), "rule", None)
    if getattr(lowering, "__qualname__", "").startswith("lower_fun."):
        yield functools.partial(inspect.getclosurevars(lowering).nonlocals["fun"], **params)
    if primitive.name == "call_hi_primitive":
        yield functools.partial(primitive.to_lojax, **params)
    # Since JAX 0.12, the lowerings of these keep their functions to themselves.
    hidden: Any = sys.modules.get("jax._src.random.core")
    if primitive.name == "random_gamma":
        yield lambda key, shape: hidden._gamma_impl_local(key, shape, log_space=params["log_space"], use_vmap=True)
    if primitive.name == "random_gamma_grad":
        yield lambda shape, draw: hidden._gamma_grad_one_shard(shape, draw, use_map=False)
    if primitive.name == "random_poisson":
        yield lambda key, rate: hidden._poisson_impl_local(key, rate, dtype=params["dtype"])
    yield functools.partial(primitive.impl, **params)


def generator_of(dtype: Any) -> Any:
    """The functions on raw keys behind a type of random key."""
    return dtype._impl
