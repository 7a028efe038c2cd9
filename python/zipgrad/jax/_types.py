"""JAX's element types in terms of the language's three.

A complex number and a random key are *compound*: an array of them has one more axis, the last, for their parts.
An int holds its value, except that a `uint64` holds its bits.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from .._errors import UnsupportedError
from ._nodes import Bounds, Kind, Shape
from ._versions import generator_of


def is_key(dtype: Any) -> bool:
    return not isinstance(dtype, np.dtype) and jnp.issubdtype(dtype, jax.dtypes.prng_key)


def is_complex(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind == "c"


def is_compound(dtype: Any) -> bool:
    return is_complex(dtype) or is_key(dtype)


def is_differentiable(dtype: Any) -> bool:
    return not is_key(dtype) and kind_of(dtype) == "real"


def part_type(dtype: Any) -> np.dtype[Any]:
    return np.dtype(np.uint32 if is_key(dtype) else np.finfo(dtype).dtype if is_complex(dtype) else dtype)


def kind_of(dtype: Any) -> Kind:
    name = str(dtype)
    if name == "bool" or dtype == jax.dtypes.float0:
        return "bool"
    if name.startswith(("int", "uint", "key<")):
        return "int"
    if name.startswith(("float", "bfloat", "complex")):
        return "real"
    raise UnsupportedError(f"values of type {name}")


def shape_of(aval: Any) -> Shape:
    parts = generator_of(aval.dtype).key_shape if is_key(aval.dtype) else (2,) if is_complex(aval.dtype) else ()
    return (*aval.shape, *parts)


def bounds_of(dtype: Any) -> Bounds:
    limits = jnp.iinfo(np.int64 if dtype == np.uint64 else part_type(dtype))
    return int(limits.min), int(limits.max)


def to_numpy(value: Any) -> NDArray[Any]:
    """The elements as the program has them, though not yet widened."""
    if isinstance(value, jax.Array) and is_key(value.dtype):
        with jax.ensure_compile_time_eval():
            value = jax.random.key_data(value)
    array = np.asarray(value)
    if array.dtype.kind == "c":
        return np.stack([array.real, array.imag], axis=-1)
    if array.dtype == jax.dtypes.float0:
        return np.zeros(array.shape, bool)
    if array.dtype.kind == "V":
        return array.astype(np.float64 if kind_of(array.dtype) == "real" else np.int64)
    return array.view(np.int64) if array.dtype == np.uint64 else array


def from_numpy(elements: Any, aval: Any) -> Any:
    array = np.asarray(elements).astype(part_type(aval.dtype), copy=False).reshape(shape_of(aval))
    if is_key(aval.dtype):
        return jax.random.wrap_key_data(jnp.asarray(array), impl=generator_of(aval.dtype))
    return (array.view(aval.dtype)[..., 0] if is_complex(aval.dtype) else array)[()]


def carrier_of(aval: Any) -> jax.core.ShapedArray:
    """The type in which XLA hands such an array to the engine, or takes it."""
    dtype = part_type(aval.dtype)
    if kind_of(dtype) == "real" and dtype.itemsize < 4:
        dtype = np.dtype(np.float32)
    elif dtype.kind == "V":
        dtype = np.dtype(np.int8)
    return jax.core.ShapedArray(shape_of(aval), dtype)


def to_carrier(value: Any, aval: Any) -> Any:
    if is_key(aval.dtype):
        return jax.random.key_data(value)
    if is_complex(aval.dtype):
        return jnp.stack([jnp.real(value), jnp.imag(value)], axis=-1)
    return jnp.asarray(value, carrier_of(aval).dtype)


def from_carrier(value: Any, aval: Any) -> Any:
    if is_key(aval.dtype):
        return jax.random.wrap_key_data(value, impl=generator_of(aval.dtype))
    return lax.complex(value[..., 0], value[..., 1]) if is_complex(aval.dtype) else value.astype(aval.dtype)
