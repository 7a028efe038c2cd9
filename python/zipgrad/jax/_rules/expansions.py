"""Primitives that are best written in others."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from .._versions import as_callable
from .table import expansion, result_shape


def _sinpi(x: Any) -> Any:
    whole = jnp.round(x)
    return jnp.sin(math.pi * (x - whole)) * (1 - 2 * jnp.abs(lax.rem(whole, jnp.full_like(x, 2))))


def _cospi(x: Any) -> Any:
    rest = x - 2 * jnp.round(x / 2)
    return jnp.where(jnp.abs(rest) < 0.25, jnp.cos(math.pi * rest), _sinpi(0.5 - jnp.abs(rest)))


_FORMULAS: dict[str, Callable[..., Any]] = {
    "conj": lambda z: lax.complex(z.real, -z.imag),
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "fma": lambda a, b, c: a * b + c,
    "fmuladd": lambda a, b, c: a * b + c,
    "log2": lambda x: jnp.log(x) / math.log(2),
    "log2p1": lambda x: jnp.log1p(x) / math.log(2),
    "exp2m1": lambda x: jnp.expm1(x * math.log(2)),
    "sinpi": _sinpi,
    "cospi": _cospi,
    "tanpi": lambda x: _sinpi(x) / _cospi(x),
    "asinpi": lambda x: lax.asin(x) / math.pi,
    "acospi": lambda x: lax.acos(x) / math.pi,
    "atanpi": lambda x: lax.atan(x) / math.pi,
    "atan2pi": lambda y, x: lax.atan2(y, x) / math.pi,
}


@expansion(*_FORMULAS)
def _formula(eqn: JaxprEqn, *operands: Any) -> Any:
    return _FORMULAS[eqn.primitive.name](*operands)


@expansion("platform_index")
def _platform(eqn: JaxprEqn) -> Any:
    platforms = eqn.params["platforms"]
    return np.int32(next(at for at, names in enumerate(platforms) if names is None or "cpu" in names))


@expansion("approx_top_k")
def _approx_top_k(eqn: JaxprEqn, operand: Any) -> Any:
    """On a CPU it is exact."""
    axis = eqn.params["reduction_dimension"]
    order = jnp.argsort(operand, axis, descending=eqn.params["is_max_k"]).astype(np.int32)
    best = lax.slice_in_dim(order, 0, result_shape(eqn)[axis], axis=axis)
    return jnp.take_along_axis(operand, best, axis), best


def _folded(eqn: JaxprEqn, rows: Any, initial: Any) -> Any:
    """Combines the rows of each operand in turn, by the equation's own function on scalars."""
    function = as_callable(eqn.params["jaxpr"])
    consts = eqn.params.get("consts", ())
    step = jax.vmap(lambda totals, items: function(*consts, *totals, *items))
    flat = [row.reshape(len(row), math.prod(result_shape(eqn))) for row in rows]
    start = [jnp.broadcast_to(value, flat[0].shape[1:]) for value in initial]
    return [end.reshape(result_shape(eqn)) for end in lax.scan(lambda *both: (step(*both), None), start, flat)[0]]


@expansion("reduce")
def _reduce(eqn: JaxprEqn, *operands: Any) -> Any:
    axes, count = eqn.params["dimensions"], len(eqn.outvars)
    length = math.prod(operands[0].shape[axis] for axis in axes)
    rows = [jnp.moveaxis(x, axes, range(len(axes))).reshape(length, *result_shape(eqn)) for x in operands[:count]]
    return _folded(eqn, rows, operands[count:])


def _windows(eqn: JaxprEqn, operand: Any, fill: Any, shape: tuple[int, ...]) -> Any:
    """A row for each place within a window. There is a window for each element of `shape`."""
    params, ones = eqn.params, (1,) * operand.ndim
    widths = [(*ends, gap - 1) for ends, gap in zip(params["padding"], params.get("base_dilation", ones))]
    padded = lax.pad(operand, jnp.asarray(fill, operand.dtype), widths)
    strides, dilations = np.array(params["window_strides"]), np.array(params.get("window_dilation", ones))
    corners = (dilations * place for place in np.ndindex(*params["window_dimensions"]))
    ends = (np.array(shape) - 1) * strides + 1
    return jnp.stack(
        [lax.slice(padded, corner.tolist(), (corner + ends).tolist(), strides.tolist()) for corner in corners]
    )


@expansion("reduce_window")
def _reduce_window(eqn: JaxprEqn, *operands: Any) -> Any:
    arrays, initial = operands[: len(eqn.outvars)], operands[len(eqn.outvars) :]
    return _folded(eqn, [_windows(eqn, x, fill, result_shape(eqn)) for x, fill in zip(arrays, initial)], initial)


def _at_winners(eqn: JaxprEqn, values: Any, operand: Any, shape: tuple[int, ...]) -> Any:
    """The value at the first best place of each window of `operand`: the derivative of a pool."""
    scores = operand if eqn.params["select_prim"] is lax.ge_p else -operand
    winners = jnp.argmax(_windows(eqn, scores, -np.inf, shape), axis=0)
    rows = _windows(eqn, values, 0, shape)
    return jnp.where(lax.broadcasted_iota(winners.dtype, rows.shape, 0) == winners, rows, 0).sum(axis=0)


@expansion("select_and_gather_add")
def _gather_winners(eqn: JaxprEqn, tangent: Any, operand: Any) -> Any:
    return _at_winners(eqn, tangent, operand, result_shape(eqn))


@expansion("select_and_scatter_add")
def _scatter_to_winners(eqn: JaxprEqn, source: Any, operand: Any) -> Any:
    return jax.linear_transpose(lambda values: _at_winners(eqn, values, operand, source.shape), operand)(source)
