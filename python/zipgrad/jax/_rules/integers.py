"""Ints as XLA has them: every type wraps around, and nothing is an error.

The language's own ints are 64 bits wide, and their overflow is an error. Where the bounds of the operands show that a
result fits, it is written plainly, so that the engine can still reason about indices.
"""

import math
import operator
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from .. import _build as build
from .._build import pointwise, uniform_value
from .._nodes import INT64, Bounds, Node
from .._types import bounds_of
from .table import result_dtype, rule

_OPERATIONS = {
    "+": (operator.add, "wrapping_add"),
    "-": (operator.sub, "wrapping_sub"),
    "*": (operator.mul, "wrapping_mul"),
}


def width(dtype: Any) -> int:
    return int(jnp.iinfo(dtype).bits)


def _fits(bounds: Bounds, limits: Bounds) -> bool:
    return limits[0] <= bounds[0] and bounds[1] <= limits[1]


def wrapped(node: Node, dtype: Any) -> Node:
    """The value of that type which has the same low bits."""
    if node.kind != "int" or _fits(node.bounds, limits := bounds_of(dtype)):
        return node
    if not limits[0]:
        return pointwise("bit_and", node, limits[1]).narrow(limits)
    spare = 64 - width(dtype)
    return pointwise("shift_right", pointwise("shift_left", node, spare), spare).narrow(limits)


def combine(sign: str, dtype: Any, left: Node, right: Node) -> Node:
    exact, wrapping = _OPERATIONS[sign]
    corners = [exact(a, b) for a in left.bounds for b in right.bounds]
    if _fits(bounds := (min(corners), max(corners)), INT64):
        return wrapped(pointwise(sign, left, right).narrow(bounds), dtype)
    return wrapped(pointwise(wrapping, left, right), dtype)


def total(terms: Node, axes: Iterable[int], dtype: Any) -> Node:
    """A sum, of reals too."""
    axes = list(axes)
    if terms.kind != "int":
        return build.reduce("sum", terms, axes)
    count = math.prod(terms.shape[axis] for axis in axes)
    if _fits(bounds := (count * terms.bounds[0], count * terms.bounds[1]), INT64):
        return wrapped(build.reduce("sum", terms, axes).narrow(bounds), dtype)
    halves = pointwise("shift_right", terms, 32), pointwise("bit_and", terms, 2**32 - 1)
    high, low = (build.reduce("sum", half, axes) for half in halves)
    return wrapped(pointwise("wrapping_add", pointwise("shift_left", high, 32), low), dtype)


def ordered(node: Node, dtype: Any) -> Node:
    """Numbers that compare as the values do. It undoes itself."""
    if node.kind == "bool":
        return build.convert(node, "int")
    return pointwise("bit_xor", node, INT64[0]) if dtype == np.uint64 else node


def divide(name: str, dtype: Any, left: Node, right: Node) -> Node:
    """`div` or `rem`, which round towards zero."""
    if left.bounds[0] >= 0 and right.bounds[0] > 0:
        most = left.bounds[1] // right.bounds[0] if name == "div" else right.bounds[1] - 1
        return pointwise("//" if name == "div" else "%", left, right).narrow((0, most))
    function = "unsigned_quotient" if dtype == np.uint64 else "quotient"
    quotient = wrapped(pointwise(function, left, right, weight=6), dtype)
    return quotient if name == "div" else combine("-", dtype, left, combine("*", dtype, quotient, right))


def _unsigned(node: Node, dtype: Any) -> Node:
    return wrapped(node, jnp.dtype(f"uint{width(dtype)}"))


@rule("and", "or", "xor", "not")
def _logic(eqn: JaxprEqn, *operands: Node) -> Node:
    name, dtype = eqn.primitive.name, result_dtype(eqn)
    if operands[0].kind == "bool":
        return pointwise("!=" if name == "xor" else name, *operands)
    if name == "not":
        return wrapped(pointwise("bit_xor", *operands, -1), dtype)
    result = pointwise(f"bit_{name}", *operands).narrow(bounds_of(dtype))
    masks = [node.bounds[1] for node in operands if node.bounds[0] >= 0]
    return result.narrow((0, min(masks))) if name == "and" and masks else result


@rule("shift_left", "shift_right_arithmetic", "shift_right_logical")
def _shift(eqn: JaxprEqn, bits: Node, count: Node) -> Node:
    name, dtype = eqn.primitive.name, result_dtype(eqn)
    if name == "shift_right_arithmetic":
        name, bits = "shift_right", wrapped(bits, jnp.dtype(f"int{width(dtype)}"))
    elif name == "shift_right_logical":
        bits = _unsigned(bits, dtype)
    result = pointwise(name, bits, count)
    if name == "shift_right_logical" and (known := uniform_value(count)) in range(1, width(dtype)):
        result.narrow((0, (2 ** width(dtype) - 1) >> known))
    return wrapped(result, dtype)


@rule("population_count", "clz")
def _count_bits(eqn: JaxprEqn, bits: Node) -> Node:
    dtype = result_dtype(eqn)
    if eqn.primitive.name == "clz":
        return pointwise("-", width(dtype), pointwise("bit_length", _unsigned(bits, dtype), weight=16)).narrow((0, 64))
    return pointwise("count_ones", _unsigned(bits, dtype), weight=16).narrow((0, 64))


@rule("mulhi")
def _mulhi(eqn: JaxprEqn, left: Node, right: Node) -> Node:
    dtype = result_dtype(eqn)
    if width(dtype) < 64:
        return wrapped(pointwise("shift_right", pointwise("wrapping_mul", left, right), width(dtype)), dtype)
    return pointwise("high_product" if dtype == np.uint64 else "signed_high_product", left, right, weight=16)
