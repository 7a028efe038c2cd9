"""Changes of element type. A narrow float is held as a real, and is rounded only where the program says so."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from ..._errors import UnsupportedError
from .. import _build as build
from .._build import pointwise, uniform_value
from .._nodes import Node
from .._text import literal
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
        real = build.convert(node, "real") if is_exact else pointwise("unsigned_real($0)", node, kind="real")
        return real if max(map(abs, node.bounds)) <= 2 ** jnp.finfo(new).nmant else _rounded(real, new)
    is_wider = jnp.finfo(new).nmant >= jnp.finfo(old).nmant and jnp.finfo(new).nexp >= jnp.finfo(old).nexp
    return node if is_wider else _rounded(node, new)


def _saturated(real: Node, dtype: Any) -> Node:
    if dtype == np.uint64:
        return pointwise("truncate_unsigned($0)", real, kind="int", weight=4)
    low, high = bounds_of(dtype)
    template = f"truncate($0, {literal(low)}, {high})"
    return pointwise(template, real, kind="int", weight=2).narrow((low, high))


def _format(dtype: Any) -> str:
    """The widths of the exponent and of the fraction, as arguments."""
    if np.dtype(dtype).itemsize < 2:
        raise UnsupportedError(f"rounding to {dtype}")
    return f"{jnp.finfo(dtype).nexp}, {jnp.finfo(dtype).nmant}"


def _rounded(real: Node, dtype: Any) -> Node:
    if dtype == np.float64:
        return real
    if (known := uniform_value(real)) is not None:
        with np.errstate(over="ignore"):
            return build.full(real.shape, float(np.asarray(known).astype(dtype)), "real")
    return pointwise(f"graft(rounded($0, {_format(dtype)}), $0)", real, weight=6)


@rule("reduce_precision")
def _reduce_precision(eqn: JaxprEqn, real: Node) -> Node:
    limits = jnp.finfo(result_dtype(eqn))
    exponent, fraction = min(eqn.params["exponent_bits"], limits.nexp), min(eqn.params["mantissa_bits"], limits.nmant)
    if (exponent, fraction) == (limits.nexp, limits.nmant):
        return real
    result = pointwise(f"rounded($0, {exponent}, {fraction})", real, weight=6)
    if exponent < limits.nexp:
        result = pointwise(f"if abs($0) < {2.0 ** (2 - 2 ** (exponent - 1))} {{ 0 * $0 }} else {{ $0 }}", result)
    return build.graft(result, real)


def _bits(node: Node, dtype: Any) -> Node:
    if node.kind != "real":
        return build.convert(node, "int")
    template = "to_bits($0)" if dtype == np.float64 else f"narrow_bits($0, {_format(dtype)})"
    return pointwise(template, node, kind="int")


def _from_bits(bits: Node, dtype: Any) -> Node:
    if kind_of(dtype) != "real":
        return build.convert(wrapped(bits, dtype), kind_of(dtype))
    template = "from_bits($0)" if dtype == np.float64 else f"narrow_real($0, {_format(dtype)})"
    return pointwise(template, bits, kind="real")


@rule("bitcast_convert_type")
def _bitcast(eqn: JaxprEqn, operand: Node) -> Node:
    old, new, shape = operand_dtype(eqn), result_dtype(eqn), result_shape(eqn)
    bits, (before, after) = _bits(operand, old), (_width(dtype) for dtype in (old, new))
    if after < before:
        spread = build.broadcast(bits, shape, range(bits.rank))
        bits = pointwise(f"shift_right($0, {after} * $1)", spread, build.iota(shape, bits.rank))
    elif after > before:
        shifted = f"shift_left(bit_and($0, {2**before - 1}), {before} * $1)"
        parts = pointwise(shifted, bits, build.iota(bits.shape, len(shape)))
        pieces = (build.pick(parts, len(shape), at) for at in range(after // before))
        bits = functools.reduce(functools.partial(pointwise, "bit_or($0, $1)"), pieces)
    return _from_bits(bits, new)


def _width(dtype: Any) -> int:
    return int(jnp.iinfo(dtype).bits if kind_of(dtype) == "int" else 8 * dtype.itemsize)


@rule("nextafter")
def _nextafter(eqn: JaxprEqn, start: Node, goal: Node) -> Node:
    dtype = result_dtype(eqn)
    template = "nextafter($0, $1)" if dtype == np.float64 else f"narrow_nextafter($0, $1, {_format(dtype)})"
    return pointwise(template, start, goal, weight=6)
