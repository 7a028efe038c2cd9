"""Element-wise primitives."""

import math
from collections.abc import Callable

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from ..._errors import UnsupportedError
from .._build import convert, expand, full, kind_of, pointwise, select, uniform_value
from .._nodes import Node
from .._sums import add, scale
from .table import result_dtype, result_shape, rule

COSTLY = 10
"""The weight of a transcendental function."""

_CHEAP = {
    "square": "$0 * $0",
    "floor": "floor($0)",
    "ceil": "ceil($0)",
    "max": "max($0, $1)",
    "min": "min($0, $1)",
    "sign": "sign($0)",
    # JAX takes the derivative at 0 from the right, and that of a clamp at its ends from outside.
    "abs": "if $0 >= 0 { $0 + 0.0 } else { -$0 }",
    "clamp": "if $1 >= $2 or $0 >= $2 { $2 } else if $1 <= $0 { $0 } else { $1 }",
    "stop_gradient": "stop_gradient($0)",
}
_ON_INTS = {
    "abs": "abs($0)",
    "sign": "int($0 > 0) - int($0 < 0)",
    "stop_gradient": "$0",
    "rem": "remainder($0, $1)",
}
_SAME_NAME = (
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log1p sqrt cbrt erf erfc erf_inv"
)
_COSTLY = {name: f"{name}($0)" for name in [*_SAME_NAME.split(), "lgamma"]} | {
    "logistic": "sigmoid($0)",
    "rsqrt": "1 / sqrt($0)",
    "exp2": "2 ^ $0",
    "digamma": "polygamma(0, $0)",
    "atan2": "atan2($0, $1)",
    "rem": "fmod($0, $1)",
}
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_LOGIC = {"and": "$0 and $1", "or": "$0 or $1", "xor": "int($0) != int($1)", "not": "not $0"}
_BITWISE = {
    "and": "common_bits($0, $1)",
    "or": "$0 - common_bits($0, $1) + $1",
    "xor": "$0 - common_bits($0, $1) + ($1 - common_bits($0, $1))",
    "not": "-1 - $0",
}


@rule(*_CHEAP, *_COSTLY)
def _function(eqn: JaxprEqn, *operands: Node) -> Node:
    name, kind = eqn.primitive.name, operands[0].kind
    if kind == "bool":
        return convert(_function(eqn, *(convert(operand, "int") for operand in operands)), "bool")
    if kind == "int" and name in _ON_INTS:
        return pointwise(_ON_INTS[name], *operands)
    return pointwise(_CHEAP[name], *operands) if name in _CHEAP else pointwise(_COSTLY[name], *operands, weight=COSTLY)


@rule("add", "add_any", "sub")
def _add(eqn: JaxprEqn, left: Node, right: Node) -> Node:
    return wrapped(eqn, add("-" if eqn.primitive.name == "sub" else "+", left, right))


@rule("neg")
def _neg(eqn: JaxprEqn, operand: Node) -> Node:
    return wrapped(eqn, scale("-$0", operand))


@rule("mul")
def _mul(eqn: JaxprEqn, *operands: Node) -> Node:
    left, right = (convert(operand, kind_of(result_dtype(eqn))) for operand in operands)
    if uniform_value(left) is not None:
        left, right = right, left
    return wrapped(eqn, scale("$0 * $1", left, right))


@rule("div")
def _div(eqn: JaxprEqn, left: Node, right: Node) -> Node:
    return (
        scale("$0 / $1", left, right, weight=4) if left.kind == "real" else pointwise("quotient($0, $1)", left, right)
    )


def wrapped(eqn: JaxprEqn, node: Node) -> Node:
    """Programs count on narrow and unsigned ints to wrap around."""
    dtype = result_dtype(eqn)
    if node.kind != "int" or dtype.itemsize == 8 or dtype == np.int32:
        return node
    low = -int(np.iinfo(dtype).min)
    return pointwise(f"($0 + {low}) % {256**dtype.itemsize} - {low}", node)


@rule("integer_pow")
def _integer_pow(eqn: JaxprEqn, base: Node) -> Node:
    return wrapped(eqn, _whole_power(base, eqn.params["y"]))


def _whole_power(base: Node, exponent: int) -> Node:
    if exponent < 0:
        return pointwise("1 / $0", _whole_power(base, -exponent), weight=4)
    if exponent < 2:
        return base if exponent else full(base.shape, 1, base.kind)
    square = pointwise("$0 ^ 2" if base.kind == "real" else "$0 * $0", _whole_power(base, exponent // 2))
    return pointwise("$0 * $1", square, base) if exponent % 2 else square


@rule("pow")
def _pow(eqn: JaxprEqn, base: Node, exponent: Node) -> Node:
    if (known := uniform_value(exponent)) in range(1, 9):
        return expand(_whole_power(base, int(known)), result_shape(eqn))
    return pointwise("$0 ^ $1", base, exponent, weight=2 * COSTLY)


@rule("polygamma")
def _polygamma(eqn: JaxprEqn, order: Node, x: Node) -> Node:
    if (known := uniform_value(order)) is None:
        raise UnsupportedError("`polygamma` of an order that varies")
    return expand(pointwise(f"polygamma({int(known)}, $0)", x, weight=COSTLY), result_shape(eqn))


@rule("round")
def _round(eqn: JaxprEqn, x: Node) -> Node:
    is_away = eqn.params["rounding_method"] == lax.RoundingMethod.AWAY_FROM_ZERO
    return pointwise("round_away($0)" if is_away else "round_even($0)", x, weight=4)


@rule("is_finite")
def _is_finite(eqn: JaxprEqn, x: Node) -> Node:
    return pointwise("abs($0) < inf", x, kind="bool")


@rule(*_COMPARISONS)
def _compare(eqn: JaxprEqn, *operands: Node) -> Node:
    numbers = (convert(node, "int") if node.kind == "bool" else node for node in operands)
    return pointwise(f"$0 {_COMPARISONS[eqn.primitive.name]} $1", *numbers, kind="bool")


@rule("lt_to", "le_to", "eq_to")
def _compare_totally(eqn: JaxprEqn, left: Node, right: Node) -> Node:
    templates = {
        "lt_to": "precedes($0, $1)",
        "le_to": "not precedes($1, $0)",
        "eq_to": "not (precedes($0, $1) or precedes($1, $0))",
    }
    return pointwise(templates[eqn.primitive.name], convert(left, "real"), convert(right, "real"), kind="bool")


@rule(*_LOGIC)
def _logic(eqn: JaxprEqn, *operands: Node) -> Node:
    name = eqn.primitive.name
    if operands[0].kind == "bool":
        return pointwise(_LOGIC[name], *operands)
    mask = uniform_value(operands[-1])
    if name == "and" and mask in [2**bits - 1 for bits in range(62)]:
        return pointwise(f"$0 % {mask + 1}", *operands)
    return wrapped(eqn, pointwise(_BITWISE[name], *operands, weight=COSTLY))


@rule("shift_left", "shift_right_arithmetic", "shift_right_logical")
def _shift(eqn: JaxprEqn, *operands: Node) -> Node:
    bits = 8 * result_dtype(eqn).itemsize
    return wrapped(eqn, pointwise(f"{eqn.primitive.name}($0, $1, {bits})", *operands, weight=COSTLY))


@rule("select_n")
def _select_n(eqn: JaxprEqn, which: Node, *cases: Node) -> Node:
    if which.kind == "bool":
        return select(which, cases[-1], cases[0])
    result = cases[0]
    for number, case in enumerate(cases[1:], start=1):
        result = select(pointwise(f"$0 >= {number}", which, kind="bool"), case, result)
    return result


@rule("convert_element_type")
def _convert(eqn: JaxprEqn, operand: Node) -> Node:
    return wrapped(eqn, convert(operand, kind_of(result_dtype(eqn))))


@rule("copy", "copy_p", "device_put", "name", "optimization_barrier", "sharding_constraint", "reshard")
def _identity(eqn: JaxprEqn, *operands: Node) -> tuple[Node, ...]:
    return operands


def _logaddexp(left: Node, right: Node) -> Node:
    for x, other in [(left, right), (right, left)]:
        if uniform_value(other) == 0:
            return pointwise("softplus($0)", x, other, weight=COSTLY)
    return pointwise("logaddexp($0, $1)", left, right, weight=COSTLY)


def _templated(template: str, weight: float = COSTLY) -> Callable[..., Node]:
    return lambda *operands: pointwise(template, *operands, weight=weight)


STABLE: dict[str, Callable[..., Node]] = {
    "logaddexp": _logaddexp,
    "logaddexp2": _templated(f"logaddexp($0 * {math.log(2)}, $1 * {math.log(2)}) / {math.log(2)}"),
    "relu": _templated("if $0 <= 0 { 0.0 } else { $0 }", 1),
    "relu6": _templated("if $0 <= 0 { 0.0 } else if $0 >= 6 { 6.0 } else { $0 }", 2),
    "xlogy": _templated("times_log($0, log($1))"),
    "xlog1py": _templated("times_log($0, log1p($1))"),
}
"""JAX's functions with a `custom_jvp` whose primal code has the wrong derivative at some point."""
