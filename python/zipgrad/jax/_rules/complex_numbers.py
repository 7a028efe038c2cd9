"""Complex arithmetic and linear algebra, written in real primitives."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from ..._errors import UnsupportedError
from .._types import is_complex, part_type
from .._versions import are_read, implementations
from .table import Expansion, operand_dtype, registrar, result_dtype, result_shape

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


def _as_real(matrix: Any) -> Any:
    """The same map, on vectors whose real and imaginary parts alternate."""
    blocks = [jnp.stack(row, axis=-1) for row in ([matrix.real, -matrix.imag], [matrix.imag, matrix.real])]
    return jnp.stack(blocks, axis=-3).reshape(*matrix.shape[:-2], 2 * matrix.shape[-2], 2 * matrix.shape[-1])


def _hermitian(matrix: Any, is_lower: bool = True) -> Any:
    """The one that has this triangle."""
    strict = jnp.tril(matrix, -1) if is_lower else jnp.triu(matrix, 1)
    return strict + strict.conj().mT + matrix.real * jnp.eye(matrix.shape[-1], dtype=matrix.real.dtype)


@_expansion("cholesky")
def _cholesky(eqn: JaxprEqn, matrix: Any) -> Any:
    factor = lax.linalg.cholesky(_as_real(_hermitian(matrix)), symmetrize_input=False)
    return lax.complex(factor[..., ::2, ::2], factor[..., 1::2, ::2])


@_expansion("eigh")
def _eigh(eqn: JaxprEqn, matrix: Any) -> Any:
    if are_read(eqn)[0]:
        raise UnsupportedError("the vectors of `eigh` of a complex matrix")
    twice = jnp.linalg.eigvalsh(_as_real(_hermitian(matrix, eqn.params["lower"])))
    return jnp.zeros_like(matrix), (twice[..., ::2] + twice[..., 1::2]) / 2


@_expansion("lu")
def _lu(eqn: JaxprEqn, matrix: Any) -> Any:
    return next(implementations(eqn))(matrix)


@_expansion("triangular_solve")
def _triangular_solve(eqn: JaxprEqn, matrix: Any, sides: Any) -> Any:
    params, is_lower, is_vector = eqn.params, eqn.params["lower"], sides.ndim < matrix.ndim
    matrix = matrix.conj() if params["conjugate_a"] else matrix
    if params["transpose_a"] == params["left_side"]:
        matrix, is_lower = matrix.mT, not is_lower
    columns = sides[..., None] if is_vector else sides if params["left_side"] else sides.mT
    # With ones on its diagonal, the real form of the matrix is triangular too.
    diagonal = 1 if params["unit_diagonal"] else jnp.diagonal(matrix, axis1=-2, axis2=-1)[..., None]
    strict = (jnp.tril(matrix, -1) if is_lower else jnp.triu(matrix, 1)) / diagonal
    system, right = _as_real(strict), _as_real(columns / diagonal)[..., ::2]
    parts = lax.linalg.triangular_solve(system, right, left_side=True, lower=is_lower, unit_diagonal=True)
    solved = lax.complex(parts[..., ::2, :], parts[..., 1::2, :])
    return solved[..., 0] if is_vector else solved if params["left_side"] else solved.mT
