"""Element-wise primitives on numbers."""

from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from .._build import constant, convert, expand, frozen, full, pointwise, select, uniform_value
from .._nodes import Node
from .._sums import add, scale
from . import integers
from .casts import cast
from .integers import combine, ordered
from .table import operand_dtype, result_dtype, result_shape, rule

COSTLY = 10
"""The weight of a transcendental function."""

_SAME_NAME = """sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log1p sqrt cbrt erf erfc
lgamma digamma"""
_COSTLY = {name: f"{name}($0)" for name in _SAME_NAME.split()} | {
    "logistic": "sigmoid($0)",
    "rsqrt": "1 / sqrt($0)",
    "exp2": "2 ^ $0",
    "atan2": "atan2($0, $1)",
    "erf_inv": "erfinv($0)",
    "igamma": "gammainc($0, $1)",
    "igammac": "gammaincc($0, $1)",
    "regularized_incomplete_beta": "betainc($0, $1, $2)",
    "bessel_i0e": "i0e($0)",
    "bessel_i1e": "i1e($0)",
    "zeta": "hurwitz_zeta($0, $1)",
}
TRANSCENDENTAL = {*_COSTLY, "pow", "polygamma"}
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}


@rule(*_COSTLY)
def _function(eqn: JaxprEqn, *operands: Node) -> Node:
    return pointwise(_COSTLY[eqn.primitive.name], *operands, weight=COSTLY)


@rule("stop_gradient")
def _stop_gradient(eqn: JaxprEqn, operand: Node) -> Node:
    return frozen(operand)


@rule("floor", "ceil")
def _to_whole(eqn: JaxprEqn, operand: Node) -> Node:
    return pointwise(f"{eqn.primitive.name}($0)", operand) if operand.kind == "real" else operand


@rule("abs")
def _abs(eqn: JaxprEqn, operand: Node) -> Node:
    if operand.kind == "real":
        # JAX takes the derivative at 0 from the right. The difference has that slope, and is +0 for either zero.
        return pointwise("if $0 == 0 { $0 - stop_gradient($0) } else { abs($0) }", operand)
    return select(pointwise("$0 < 0", operand, kind="bool"), _neg(eqn, operand), operand)


@rule("sign")
def _sign(eqn: JaxprEqn, operand: Node) -> Node:
    if operand.kind == "real":
        return pointwise("sign($0)", operand)
    template = "int($0 != 0)" if result_dtype(eqn) == np.uint64 else "int($0 > 0) - int($0 < 0)"
    return pointwise(template, operand).narrow((-1, 1))


@rule("min", "max")
def _extreme(eqn: JaxprEqn, left: Node, right: Node) -> Node:
    return _extreme_of(eqn.primitive.name, result_dtype(eqn), left, right)


def _extreme_of(name: str, dtype: Any, *operands: Node) -> Node:
    left, right = (ordered(operand, dtype) for operand in operands)
    low, high = map(min if name == "min" else max, left.bounds, right.bounds)
    result = pointwise(f"{name}($0, $1)", left, right).narrow((low, high))
    return convert(ordered(result, dtype), operands[0].kind)


@rule("clamp")
def _clamp(eqn: JaxprEqn, low: Node, x: Node, high: Node) -> Node:
    if x.kind != "real":
        return _extreme_of("min", result_dtype(eqn), _extreme_of("max", result_dtype(eqn), low, x), high)
    return pointwise("clamp($0, $1, $2)", low, x, high, weight=3)


@rule("add", "add_any", "sub")
def _add(eqn: JaxprEqn, left: Node, right: Node) -> Node:
    sign = "-" if eqn.primitive.name == "sub" else "+"
    if left.kind == "bool":
        return pointwise("$0 or $1", left, right)
    return add(sign, left, right) if left.kind == "real" else combine(sign, result_dtype(eqn), left, right)


@rule("neg")
def _neg(eqn: JaxprEqn, operand: Node) -> Node:
    return scale("-$0", operand) if operand.kind == "real" else combine("-", result_dtype(eqn), constant(0), operand)


@rule("mul")
def _mul(eqn: JaxprEqn, *operands: Node) -> Node:
    dtype = result_dtype(eqn)
    left, right = (cast(operand, operand_dtype(eqn, at), dtype) for at, operand in enumerate(operands))
    if uniform_value(left) is not None:
        left, right = right, left
    return scale("$0 * $1", left, right) if left.kind == "real" else product(dtype, left, right)


def product(dtype: Any, left: Node, right: Node) -> Node:
    if left.kind == "int":
        return combine("*", dtype, left, right)
    return pointwise("$0 * $1" if left.kind == "real" else "$0 and $1", left, right)


@rule("square")
def _square(eqn: JaxprEqn, operand: Node) -> Node:
    return product(result_dtype(eqn), operand, operand)


@rule("div", "rem")
def _divide(eqn: JaxprEqn, left: Node, right: Node) -> Node:
    if left.kind != "real":
        return integers.divide(eqn.primitive.name, result_dtype(eqn), left, right)
    if eqn.primitive.name == "rem":
        return pointwise("fmod($0, $1)", left, right, weight=COSTLY)
    return scale("$0 / $1", left, right, weight=4)


@rule("integer_pow")
def _integer_pow(eqn: JaxprEqn, base: Node) -> Node:
    return _whole_power(result_dtype(eqn), base, eqn.params["y"])


def _whole_power(dtype: Any, base: Node, exponent: int) -> Node:
    if exponent < 0:
        return pointwise("1 / $0", _whole_power(dtype, base, -exponent), weight=4)
    if exponent < 2:
        return base if exponent else full(base.shape, 1, base.kind)
    root = _whole_power(dtype, base, exponent // 2)
    square = pointwise("$0 ^ 2", root) if base.kind == "real" else product(dtype, root, root)
    return product(dtype, square, base) if exponent % 2 else square


@rule("pow")
def _pow(eqn: JaxprEqn, base: Node, exponent: Node) -> Node:
    if (known := uniform_value(exponent)) in range(1, 9):
        return expand(_whole_power(result_dtype(eqn), base, int(known)), result_shape(eqn))
    return pointwise("$0 ^ $1", base, exponent, weight=2 * COSTLY)


@rule("polygamma")
def _polygamma(eqn: JaxprEqn, order: Node, x: Node) -> Node:
    if (known := uniform_value(order)) in range(8):
        return expand(pointwise(f"polygamma({int(known)}, $0)", x, weight=COSTLY), result_shape(eqn))
    return pointwise("any_polygamma($0, $1)", order, x, weight=10 * COSTLY)


@rule("round")
def _round(eqn: JaxprEqn, x: Node) -> Node:
    is_away = eqn.params["rounding_method"] == lax.RoundingMethod.AWAY_FROM_ZERO
    return pointwise("round_away($0)" if is_away else "round($0)", x, weight=2)


@rule("is_finite")
def _is_finite(eqn: JaxprEqn, x: Node) -> Node:
    return pointwise("abs($0) < inf", x, kind="bool")


@rule(*_COMPARISONS, "lt_to", "le_to", "eq_to")
def _compare(eqn: JaxprEqn, *operands: Node) -> Node:
    name, is_total, _ = eqn.primitive.name.partition("_to")
    left, right = (ordered(node, operand_dtype(eqn)) for node in operands)
    if is_total and left.kind == "real":
        left, right = (pointwise("total_order($0)", node, kind="int", weight=4) for node in (left, right))
    # An index that is known not to be negative needs no test for that.
    if name == "lt" and left.kind == "int" and left.bounds[0] >= right.bounds[1]:
        return full(result_shape(eqn), False, "bool")
    return pointwise(f"$0 {_COMPARISONS[name]} $1", left, right, kind="bool")


@rule("select_n")
def _select_n(eqn: JaxprEqn, which: Node, *cases: Node) -> Node:
    if which.kind == "bool":
        return select(which, cases[-1], cases[0])
    result = cases[0]
    for number, case in enumerate(cases[1:], start=1):
        result = select(pointwise(f"$0 >= {number}", which, kind="bool"), case, result)
    return result


@rule("copy", "copy_p", "device_put", "name", "optimization_barrier", "sharding_constraint", "reshard", "stage")
def _identity(eqn: JaxprEqn, *operands: Node) -> tuple[Node, ...]:
    return operands
