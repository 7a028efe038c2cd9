"""Element-wise primitives on numbers."""

from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from .._build import constant, convert, expand, frozen, full, pointwise, select, uniform_value
from .._nodes import Node
from . import integers
from .casts import cast
from .integers import combine, ordered
from .table import operand_dtype, result_dtype, result_shape, rule

COSTLY = 10
"""The weight of a transcendental function."""

_SAME_NAME = """sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log1p sqrt cbrt erf erfc
lgamma digamma"""
_FUNCTIONS = {name: name for name in _SAME_NAME.split()} | {
    "logistic": "sigmoid",
    "atan2": "atan2",
    "erf_inv": "erfinv",
    "igamma": "gammainc",
    "igammac": "gammaincc",
    "regularized_incomplete_beta": "betainc",
    "bessel_i0e": "i0e",
    "bessel_i1e": "i1e",
    "zeta": "hurwitz_zeta",
}
TRANSCENDENTAL = {*_FUNCTIONS, "rsqrt", "exp2", "pow", "polygamma"}
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": "<", "ge": "<="}


@rule(*_FUNCTIONS)
def _function(eqn: JaxprEqn, *operands: Node) -> Node:
    return pointwise(_FUNCTIONS[eqn.primitive.name], *operands, weight=COSTLY)


@rule("rsqrt")
def _rsqrt(eqn: JaxprEqn, x: Node) -> Node:
    return pointwise("/", 1, pointwise("sqrt", x))


@rule("exp2")
def _exp2(eqn: JaxprEqn, x: Node) -> Node:
    return pointwise("^", 2, x)


@rule("stop_gradient")
def _stop_gradient(eqn: JaxprEqn, operand: Node) -> Node:
    return frozen(operand)


@rule("floor", "ceil")
def _to_whole(eqn: JaxprEqn, operand: Node) -> Node:
    return pointwise(eqn.primitive.name, operand) if operand.kind == "real" else operand


@rule("abs")
def _abs(eqn: JaxprEqn, operand: Node) -> Node:
    if operand.kind == "real":
        return pointwise("absolute", operand)
    return select(pointwise("<", operand, 0), _neg(eqn, operand), operand)


@rule("sign")
def _sign(eqn: JaxprEqn, operand: Node) -> Node:
    if operand.kind == "real":
        return pointwise("sign", operand)
    if result_dtype(eqn) == np.uint64:
        return convert(convert(operand, "bool"), "int")
    return pointwise("min", pointwise("max", operand, -1), 1).narrow((-1, 1))


@rule("min", "max")
def _extreme(eqn: JaxprEqn, left: Node, right: Node) -> Node:
    return _extreme_of(eqn.primitive.name, result_dtype(eqn), left, right)


def _extreme_of(name: str, dtype: Any, *operands: Node) -> Node:
    left, right = (ordered(operand, dtype) for operand in operands)
    low, high = map(min if name == "min" else max, left.bounds, right.bounds)
    result = pointwise(name, left, right).narrow((low, high))
    return convert(ordered(result, dtype), operands[0].kind)


@rule("clamp")
def _clamp(eqn: JaxprEqn, low: Node, x: Node, high: Node) -> Node:
    if x.kind != "real":
        return _extreme_of("min", result_dtype(eqn), _extreme_of("max", result_dtype(eqn), low, x), high)
    return pointwise("clamp", low, x, high, weight=3)


@rule("add", "add_any", "sub")
def _add(eqn: JaxprEqn, left: Node, right: Node) -> Node:
    sign = "-" if eqn.primitive.name == "sub" else "+"
    if left.kind == "bool":
        return pointwise("or", left, right)
    return pointwise(sign, left, right) if left.kind == "real" else combine(sign, result_dtype(eqn), left, right)


@rule("neg")
def _neg(eqn: JaxprEqn, operand: Node) -> Node:
    return pointwise("-", operand) if operand.kind == "real" else combine("-", result_dtype(eqn), constant(0), operand)


@rule("mul")
def _mul(eqn: JaxprEqn, *operands: Node) -> Node:
    dtype = result_dtype(eqn)
    left, right = (cast(operand, operand_dtype(eqn, at), dtype) for at, operand in enumerate(operands))
    return product(dtype, left, right)


def product(dtype: Any, left: Node, right: Node) -> Node:
    if left.kind == "int":
        return combine("*", dtype, left, right)
    return pointwise("*" if left.kind == "real" else "and", left, right)


@rule("square")
def _square(eqn: JaxprEqn, operand: Node) -> Node:
    return product(result_dtype(eqn), operand, operand)


@rule("div", "rem")
def _divide(eqn: JaxprEqn, left: Node, right: Node) -> Node:
    if left.kind != "real":
        return integers.divide(eqn.primitive.name, result_dtype(eqn), left, right)
    return pointwise("fmod" if eqn.primitive.name == "rem" else "/", left, right)


@rule("integer_pow")
def _integer_pow(eqn: JaxprEqn, base: Node) -> Node:
    return _whole_power(result_dtype(eqn), base, eqn.params["y"])


def _whole_power(dtype: Any, base: Node, exponent: int) -> Node:
    if exponent < 0:
        return pointwise("/", 1, _whole_power(dtype, base, -exponent))
    if exponent < 2:
        return base if exponent else full(base.shape, 1, base.kind)
    root = _whole_power(dtype, base, exponent // 2)
    square = pointwise("^", root, 2) if base.kind == "real" else product(dtype, root, root)
    return product(dtype, square, base) if exponent % 2 else square


@rule("pow")
def _pow(eqn: JaxprEqn, base: Node, exponent: Node) -> Node:
    if (known := uniform_value(exponent)) in range(1, 9):
        return expand(_whole_power(result_dtype(eqn), base, int(known)), result_shape(eqn))
    return pointwise("^", base, exponent)


@rule("polygamma")
def _polygamma(eqn: JaxprEqn, order: Node, x: Node) -> Node:
    if (known := uniform_value(order)) in range(8):
        return expand(pointwise("polygamma", int(known), x), result_shape(eqn))
    return pointwise("any_polygamma", order, x, weight=10 * COSTLY)


@rule("round")
def _round(eqn: JaxprEqn, x: Node) -> Node:
    is_away = eqn.params["rounding_method"] == lax.RoundingMethod.AWAY_FROM_ZERO
    return pointwise("round_away" if is_away else "round", x, weight=2)


@rule("is_finite")
def _is_finite(eqn: JaxprEqn, x: Node) -> Node:
    return pointwise("is_finite", x, kind="bool")


@rule(*_COMPARISONS, "lt_to", "le_to", "eq_to")
def _compare(eqn: JaxprEqn, *operands: Node) -> Node:
    name, is_total, _ = eqn.primitive.name.partition("_to")
    left, right = (ordered(node, operand_dtype(eqn)) for node in operands)
    if is_total and left.kind == "real":
        left, right = (pointwise("total_order", node, kind="int", weight=4) for node in (left, right))
    # An index that is known not to be negative needs no test for that.
    if name == "lt" and left.kind == "int" and left.bounds[0] >= right.bounds[1]:
        return full(result_shape(eqn), False, "bool")
    return pointwise(_COMPARISONS[name], *((right, left) if name in ("gt", "ge") else (left, right)))


@rule("select_n")
def _select_n(eqn: JaxprEqn, which: Node, *cases: Node) -> Node:
    if which.kind == "bool":
        return select(which, cases[-1], cases[0])
    result = cases[0]
    for number, case in enumerate(cases[1:], start=1):
        result = select(pointwise("<=", number, which), case, result)
    return result


@rule("copy", "copy_p", "device_put", "name", "optimization_barrier", "sharding_constraint", "reshard", "stage")
def _identity(eqn: JaxprEqn, *operands: Node) -> tuple[Node, ...]:
    return operands
