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
    spare = 64 - width(dtype)
    template = f"shift_right(shift_left($0, {spare}), {spare})" if limits[0] else f"bit_and($0, {limits[1]})"
    return pointwise(template, node).narrow(limits)


def combine(sign: str, dtype: Any, left: Node, right: Node) -> Node:
    exact, wrapping = _OPERATIONS[sign]
    corners = [exact(a, b) for a in left.bounds for b in right.bounds]
    if _fits(bounds := (min(corners), max(corners)), INT64):
        return wrapped(pointwise(f"$0 {sign} $1", left, right).narrow(bounds), dtype)
    return wrapped(pointwise(f"{wrapping}($0, $1)", left, right), dtype)


def total(terms: Node, axes: Iterable[int], dtype: Any) -> Node:
    """A sum, of reals too."""
    axes = list(axes)
    if terms.kind != "int":
        return build.reduce("sum", terms, axes)
    count = math.prod(terms.shape[axis] for axis in axes)
    if _fits(bounds := (count * terms.bounds[0], count * terms.bounds[1]), INT64):
        return wrapped(build.reduce("sum", terms, axes).narrow(bounds), dtype)
    halves = (pointwise(half, terms) for half in ("shift_right($0, 32)", f"bit_and($0, {2**32 - 1})"))
    sums = [build.reduce("sum", half, axes) for half in halves]
    return wrapped(pointwise("wrapping_add(shift_left($0, 32), $1)", *sums), dtype)


def ordered(node: Node, dtype: Any) -> Node:
    """Numbers that compare as the values do. It undoes itself."""
    if node.kind == "bool":
        return build.convert(node, "int")
    return pointwise("bit_xor($0, shift_left(1, 63))", node) if dtype == np.uint64 else node


def divide(name: str, dtype: Any, left: Node, right: Node) -> Node:
    """`div` or `rem`, which round towards zero."""
    if left.bounds[0] >= 0 and right.bounds[0] > 0:
        most = left.bounds[1] // right.bounds[0] if name == "div" else right.bounds[1] - 1
        return pointwise("$0 // $1" if name == "div" else "$0 % $1", left, right, weight=4).narrow((0, most))
    function = "unsigned_quotient" if dtype == np.uint64 else "quotient"
    quotient = wrapped(pointwise(f"{function}($0, $1)", left, right, weight=6), dtype)
    return quotient if name == "div" else combine("-", dtype, left, combine("*", dtype, quotient, right))


def _unsigned(node: Node, dtype: Any) -> Node:
    return wrapped(node, jnp.dtype(f"uint{width(dtype)}"))


_LOGIC = {"and": "$0 and $1", "or": "$0 or $1", "xor": "int($0) != int($1)", "not": "not $0"}


@rule(*_LOGIC)
def _logic(eqn: JaxprEqn, *operands: Node) -> Node:
    name, dtype = eqn.primitive.name, result_dtype(eqn)
    if operands[0].kind == "bool":
        return pointwise(_LOGIC[name], *operands)
    if name == "not":
        return wrapped(pointwise("bit_xor($0, -1)", *operands), dtype)
    result = pointwise(f"bit_{name}($0, $1)", *operands).narrow(bounds_of(dtype))
    masks = [node.bounds[1] for node in operands if node.bounds[0] >= 0]
    return result.narrow((0, min(masks))) if name == "and" and masks else result


@rule("shift_left", "shift_right_arithmetic", "shift_right_logical")
def _shift(eqn: JaxprEqn, bits: Node, count: Node) -> Node:
    name, dtype = eqn.primitive.name, result_dtype(eqn)
    if name == "shift_right_arithmetic":
        name, bits = "shift_right", wrapped(bits, jnp.dtype(f"int{width(dtype)}"))
    elif name == "shift_right_logical":
        bits = _unsigned(bits, dtype)
    result = pointwise(f"{name}($0, $1)", bits, count)
    if name == "shift_right_logical" and (known := uniform_value(count)) in range(1, width(dtype)):
        result.narrow((0, (2 ** width(dtype) - 1) >> known))
    return wrapped(result, dtype)


@rule("population_count", "clz")
def _count_bits(eqn: JaxprEqn, bits: Node) -> Node:
    dtype = result_dtype(eqn)
    template = f"{width(dtype)} - bit_length($0)" if eqn.primitive.name == "clz" else "count_ones($0)"
    return pointwise(template, _unsigned(bits, dtype), weight=16).narrow((0, 64))


@rule("mulhi")
def _mulhi(eqn: JaxprEqn, left: Node, right: Node) -> Node:
    dtype = result_dtype(eqn)
    if width(dtype) < 64:
        return wrapped(pointwise(f"shift_right(wrapping_mul($0, $1), {width(dtype)})", left, right), dtype)
    high = pointwise("high_product($0, $1)", left, right, weight=16)
    correction = "wrapping_add(bit_and(shift_right($1, 63), $2), bit_and(shift_right($2, 63), $1))"
    return high if dtype == np.uint64 else pointwise(f"wrapping_sub($0, {correction})", high, left, right)
