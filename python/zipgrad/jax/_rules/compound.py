"""Complex numbers and random keys, whose arrays have one more axis for the parts of an element."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn, Var

from ..._errors import UnsupportedError
from .. import _build as build
from .._nodes import Concatenate, Node, Routine
from .._types import is_complex, is_compound, is_key, part_type, shape_of
from .table import RULES, Expansion, operand_dtype, registrar, result_dtype, result_shape, rule

_PART_BY_PART = set(
    """broadcast_in_dim reshape squeeze expand_dims transpose rev slice split unstack concatenate stack tile pad empty
    empty2 select_n dynamic_slice dynamic_update_slice gather scatter scatter-add scatter-sub add add_any sub neg
    reduce_sum reduce_window_sum cumsum stop_gradient copy copy_p device_put name optimization_barrier
    sharding_constraint reshard stage""".split()
)
_ON_PARTS = {"real", "imag", "complex", "fft", "random_wrap", "random_unwrap", "random_clone"}
"""Their rules expect the extra axis."""


class _Joined(Concatenate):
    def __init__(self, parts: Sequence[Node]) -> None:
        super().__init__([build.reshape(part, (*part.shape, 1)) for part in parts], parts[0].rank, is_table=True)
        self.parts = list(parts)


def _parts(node: Node) -> list[Node]:
    if isinstance(node, _Joined):
        return node.parts
    return [build.pick(node, node.rank - 1, at) for at in range(node.shape[-1])]


def by_parts(eqn: JaxprEqn, *operands: Node) -> Node | Sequence[Node]:
    """The rule for an equation that takes or gives a compound type."""
    name = eqn.primitive.name
    if name in _ON_PARTS:
        return RULES[name](eqn, *operands)
    before: list[Any] = [atom.aval for atom in eqn.invars]
    after: list[Any] = [var.aval for var in eqn.outvars]
    example = next(aval for aval in before + after if is_compound(aval.dtype))
    if name not in _PART_BY_PART:
        raise UnsupportedError(f"the primitive `{name}` on values of type {example.dtype}")
    count = shape_of(example)[-1]
    split = [_parts(node) if is_compound(aval.dtype) else [node] * count for aval, node in zip(before, operands)]
    of_part = eqn.replace(invars=list(map(_part_variable, before)), outvars=list(map(_part_variable, after)))
    results = []
    for at, parts in enumerate(zip(*split) if split else [()] * count):
        if (fill := eqn.params.get("fill_value")) is not None:
            part = 2**32 - 1 if is_key(example.dtype) else (np.real(fill), np.imag(fill))[at]
            of_part = of_part.replace(params=eqn.params | {"fill_value": part})
        result = RULES[name](of_part, *parts)
        results.append([result] if isinstance(result, Node) else result)
    return [_Joined(parts) if is_compound(aval.dtype) else parts[0] for aval, parts in zip(after, zip(*results))]


def _part_variable(aval: Any) -> Var:
    return Var(jax.core.ShapedArray(aval.shape, part_type(aval.dtype)))


@rule("random_wrap", "random_unwrap", "random_clone")
def _same_words(eqn: JaxprEqn, words: Node) -> Node:
    return words


@rule("real", "imag")
def _part(eqn: JaxprEqn, number: Node) -> Node:
    return _parts(number)[eqn.primitive.name == "imag"]


@rule("complex")
def _complex(eqn: JaxprEqn, *parts: Node) -> Node:
    return _Joined([build.expand(part, result_shape(eqn)) for part in parts])


@rule("fft")
def _fft(eqn: JaxprEqn, operand: Node) -> Node:
    sort, lengths, rank = eqn.params["fft_type"], eqn.params["fft_lengths"], len(result_shape(eqn))
    name, axes = "ifft" if sort in (lax.FftType.IFFT, lax.FftType.IRFFT) else "fft", range(rank - len(lengths), rank)
    if sort == lax.FftType.RFFT:
        whole = _transformed(name, [operand, build.full(operand.shape, 0, "real")], rank - 1)
        parts, axes = [build.cut(part, rank - 1, 0, result_shape(eqn)[-1]) for part in whole], axes[:-1]
    else:
        parts = _parts(operand)
    for axis in axes[:-1] if sort == lax.FftType.IRFFT else axes:
        parts = _transformed(name, parts, axis)
    if sort != lax.FftType.IRFFT:
        return _Joined(parts)
    mirrored = [build.reverse(build.cut(part, rank - 1, 1, (lengths[-1] + 1) // 2), [rank - 1]) for part in parts]
    tails = mirrored[0], build.pointwise("-$0", mirrored[1])
    return _transformed(name, [build.concatenate(pair, rank - 1) for pair in zip(parts, tails)], rank - 1)[0]


def _transformed(name: str, parts: Sequence[Node], axis: int) -> list[Node]:
    rows = [build.move_axis(part, axis, -1) for part in parts]
    *batch, length = rows[0].shape
    template = f"{{ let z = {name}(complex($0, $1)); [re(z), im(z)] }}"
    planes = Routine(template, (*batch, 2, length), "real", 2, *((row, len(batch)) for row in rows))
    return [build.move_axis(build.pick(planes, len(batch), at), -1, axis) for at in range(2)]


# Complex arithmetic, in real primitives.

_EXPANSIONS: dict[str, Expansion] = {}
_expansion: Callable[..., Callable[[Expansion], Expansion]] = registrar(_EXPANSIONS)


def expansion_of(eqn: JaxprEqn) -> Expansion | None:
    if eqn.primitive.name not in _EXPANSIONS:
        return None
    avals: list[Any] = [atom.aval for atom in [*eqn.invars, *eqn.outvars]]
    return _EXPANSIONS[eqn.primitive.name] if any(is_complex(aval.dtype) for aval in avals) else None


def _number(real: Any, imaginary: Any) -> Any:
    return lax.complex(*jnp.broadcast_arrays(real, imaginary))


def _turned(z: Any, quarters: int) -> Any:
    """Times i, or with -1, over i."""
    return _number(-quarters * z.imag, quarters * z.real)


def _exp(z: Any) -> Any:
    size = jnp.exp(z.real)
    return _number(size * jnp.cos(z.imag), size * jnp.sin(z.imag))


def _log1p(z: Any) -> Any:
    is_small = jnp.abs(z) < 0.5
    size = jnp.where(is_small, jnp.log1p(z.real * (2 + z.real) + z.imag**2) / 2, jnp.log(jnp.abs(1 + z)))
    return _number(size, lax.atan2(z.imag, 1 + z.real))


def _sqrt(z: Any) -> Any:
    larger = jnp.sqrt((jnp.abs(z) + jnp.abs(z.real)) / 2)
    smaller, sign = jnp.where(larger == 0, 0, z.imag / (2 * larger)), jnp.where(jnp.signbit(z.imag), -1, 1)
    return jnp.where(z.real >= 0, _number(larger, smaller), _number(sign * smaller, sign * larger))


def _tanh(z: Any) -> Any:
    real, imaginary = jnp.tanh(z.real), jnp.tan(z.imag)
    return _number(real, imaginary) / _number(jnp.ones_like(real), real * imaginary)


def _divide(top: Any, bottom: Any) -> Any:
    scale = lax.stop_gradient(jnp.maximum(jnp.abs(bottom.real), jnp.abs(bottom.imag)))
    c, d = bottom.real / scale, bottom.imag / scale
    size = c * bottom.real + d * bottom.imag
    return _number((top.real * c + top.imag * d) / size, (top.imag * c - top.real * d) / size)


def _power(base: Any, exponent: Any) -> Any:
    exponent = exponent.astype(base.dtype)
    return jnp.where(base == 0, (exponent == 0).astype(base.dtype), jnp.exp(exponent * jnp.log(base)))


_FORMULAS: dict[str, Callable[..., Any]] = {
    "abs": lambda z: _modulus(z.real, z.imag),
    "sign": lambda z: jnp.where(z == 0, z, z / jnp.abs(z)),
    "eq": lambda z, w: (z.real == w.real) & (z.imag == w.imag),
    "ne": lambda z, w: (z.real != w.real) | (z.imag != w.imag),
    "div": _divide,
    "square": lambda z: z * z,
    "pow": _power,
    "sqrt": _sqrt,
    "rsqrt": lambda z: 1 / _sqrt(z),
    "exp": _exp,
    "exp2": lambda z: _exp(z * math.log(2)),
    "expm1": lambda z: _number(jnp.expm1(z.real) * jnp.cos(z.imag) - 2 * jnp.sin(z.imag / 2) ** 2, _exp(z).imag),
    "log": lambda z: _number(jnp.log(jnp.abs(z)), lax.atan2(z.imag, z.real)),
    "log1p": _log1p,
    "logistic": lambda z: 1 / (1 + _exp(-z)),
    "sinh": lambda z: _number(jnp.sinh(z.real) * jnp.cos(z.imag), jnp.cosh(z.real) * jnp.sin(z.imag)),
    "cosh": lambda z: _number(jnp.cosh(z.real) * jnp.cos(z.imag), jnp.sinh(z.real) * jnp.sin(z.imag)),
    "tanh": _tanh,
    "sin": lambda z: _turned(jnp.sinh(_turned(z, 1)), -1),
    "cos": lambda z: jnp.cosh(_turned(z, 1)),
    "tan": lambda z: _turned(_tanh(_turned(z, 1)), -1),
}


def _modulus(real: Any, imaginary: Any) -> Any:
    return jnp.where((real == 0) & (imaginary == 0), 0, jnp.hypot(real, imaginary))


@_expansion(*_FORMULAS)
def _formula(eqn: JaxprEqn, *operands: Any) -> Any:
    return _FORMULAS[eqn.primitive.name](*operands)


@_expansion("mul", "dot_general", "conv_general_dilated")
def _bilinear(eqn: JaxprEqn, *operands: Any) -> Any:
    params = {name: None if name in ("preferred_element_type", "out_dtype") else x for name, x in eqn.params.items()}
    times, (z, w) = functools.partial(eqn.primitive.bind, **params), (x.astype(result_dtype(eqn)) for x in operands)
    return lax.complex(times(z.real, w.real) - times(z.imag, w.imag), times(z.real, w.imag) + times(z.imag, w.real))


@_expansion("integer_pow")
def _integer_pow(eqn: JaxprEqn, base: Any) -> Any:
    result = jnp.ones_like(base)
    for digit in f"{abs(eqn.params['y']):b}":
        result = result * result * base if digit == "1" else result * result
    return 1 / result if eqn.params["y"] < 0 else result


@_expansion("cumprod")
def _cumprod(eqn: JaxprEqn, factors: Any) -> Any:
    return lax.associative_scan(lax.mul, factors, eqn.params["reverse"], eqn.params["axis"])


@_expansion("reduce_prod")
def _prod(eqn: JaxprEqn, factors: Any) -> Any:
    axes = eqn.params["axes"]
    rows = jnp.moveaxis(factors, axes, range(len(axes))).reshape(-1, *result_shape(eqn))
    return lax.scan(lambda product, row: (product * row, None), jnp.ones(rows.shape[1:], rows.dtype), rows)[0]


@_expansion("convert_element_type")
def _convert(eqn: JaxprEqn, operand: Any) -> Any:
    dtype = result_dtype(eqn)
    if not is_complex(dtype):
        return operand != 0 if dtype == np.bool_ else operand.real.astype(dtype)
    real = operand.real.astype(part_type(dtype))
    is_real = not is_complex(operand_dtype(eqn))
    return lax.complex(real, jnp.zeros_like(real) if is_real else operand.imag.astype(real.dtype))
