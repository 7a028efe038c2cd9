"""Changes of element type. A narrow float is held as a real, and is rounded only where the program says so."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from ..._errors import UnsupportedError
from .. import _build as build
from .._build import pointwise, uniform_value
from .._nodes import Kind, Node
from .._types import bounds_of, kind_of
from .integers import wrapped
from .table import operand_dtype, result_dtype, result_shape, rule


@rule("convert_element_type")
def _convert(eqn: JaxprEqn, operand: Node) -> Node:
    return cast(operand, operand_dtype(eqn), result_dtype(eqn))


def cast(node: Node, old: Any, new: Any) -> Node:
    kind = kind_of(new)
    if kind == "bool" or node.kind == "bool":
        return build.convert(node, kind)
    if kind == "int":
        return wrapped(node, new) if node.kind == "int" else _saturated(node, new)
    if node.kind == "int":
        is_exact = node.bounds[0] >= 0 or old != np.uint64
        real = build.convert(node, "real") if is_exact else pointwise("unsigned_real", node, kind="real")
        return real if max(map(abs, node.bounds)) <= 2 ** jnp.finfo(new).nmant else _rounded(real, new)
    is_wider = jnp.finfo(new).nmant >= jnp.finfo(old).nmant and jnp.finfo(new).nexp >= jnp.finfo(old).nexp
    return node if is_wider else _rounded(node, new)


def _saturated(real: Node, dtype: Any) -> Node:
    if dtype == np.uint64:
        return pointwise("truncate_unsigned", real, kind="int", weight=4)
    low, high = bounds_of(dtype)
    return pointwise("truncate", real, low, high, kind="int", weight=2).narrow((low, high))


def _format(dtype: Any) -> tuple[int, int]:
    """The widths of the exponent and of the fraction."""
    if np.dtype(dtype).itemsize < 2:
        raise UnsupportedError(f"rounding to {dtype}")
    return int(jnp.finfo(dtype).nexp), int(jnp.finfo(dtype).nmant)


def _rounded(real: Node, dtype: Any) -> Node:
    if dtype == np.float64:
        return real
    if (known := uniform_value(real)) is not None:
        with np.errstate(over="ignore"):
            return build.full(real.shape, float(np.asarray(known).astype(dtype)), "real")
    return build.graft(pointwise("rounded", real, *_format(dtype), weight=5), real)


@rule("reduce_precision")
def _reduce_precision(eqn: JaxprEqn, real: Node) -> Node:
    limits = jnp.finfo(result_dtype(eqn))
    exponent, fraction = min(eqn.params["exponent_bits"], limits.nexp), min(eqn.params["mantissa_bits"], limits.nmant)
    if (exponent, fraction) == (limits.nexp, limits.nmant):
        return real
    result = pointwise("rounded", real, exponent, fraction, weight=6)
    if exponent < limits.nexp:
        result = pointwise("flushed", result, 2.0 ** (2 - 2 ** (exponent - 1)))
    return build.graft(result, real)


def _bits(node: Node, dtype: Any) -> Node:
    if node.kind != "real":
        return build.convert(node, "int")
    return _in_format("to_bits", "narrow_bits", dtype, node, kind="int")


def _from_bits(bits: Node, dtype: Any) -> Node:
    if kind_of(dtype) != "real":
        return build.convert(wrapped(bits, dtype), kind_of(dtype))
    return _in_format("from_bits", "narrow_real", dtype, bits, kind="real")


def _in_format(wide: str, narrow: str, dtype: Any, *operands: Node, kind: Kind, weight: float = 1) -> Node:
    """The language's function for 64 bits, or the prelude's, which takes the format too."""
    if dtype == np.float64:
        return pointwise(wide, *operands)
    return pointwise(narrow, *operands, *_format(dtype), kind=kind, weight=weight)


@rule("bitcast_convert_type")
def _bitcast(eqn: JaxprEqn, operand: Node) -> Node:
    old, new, shape = operand_dtype(eqn), result_dtype(eqn), result_shape(eqn)
    bits, (before, after) = _bits(operand, old), (_width(dtype) for dtype in (old, new))
    if after < before:
        spread = build.broadcast(bits, shape, range(bits.rank))
        bits = pointwise("shift_right", spread, pointwise("*", after, build.iota(shape, bits.rank)))
    elif after > before:
        shifts = pointwise("*", before, build.iota(bits.shape, len(shape)))
        parts = pointwise("shift_left", pointwise("bit_and", bits, 2**before - 1), shifts)
        pieces = (build.pick(parts, len(shape), at) for at in range(after // before))
        bits = functools.reduce(functools.partial(pointwise, "bit_or"), pieces)
    return _from_bits(bits, new)


def _width(dtype: Any) -> int:
    return int(jnp.iinfo(dtype).bits if kind_of(dtype) == "int" else 8 * dtype.itemsize)


@rule("nextafter")
def _nextafter(eqn: JaxprEqn, start: Node, goal: Node) -> Node:
    return _in_format("nextafter", "narrow_nextafter", result_dtype(eqn), start, goal, kind="real", weight=6)
