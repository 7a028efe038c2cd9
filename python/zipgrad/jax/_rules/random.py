"""Random keys, by JAX's own generators, so that the bits are JAX's."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from ..._errors import UnsupportedError
from .._build import pointwise
from .._nodes import Formula, Node
from .._versions import generator_of
from .table import expansion, result_dtype, result_shape, rule

_WORD = 2**32 - 1


@rule("threefry2x32")
def _threefry(eqn: JaxprEqn, *words: Node) -> list[Node]:
    return _halves(pointwise("threefry", *words, weight=120))


@rule("iota_2x32_shape")
def _counts(eqn: JaxprEqn) -> list[Node]:
    shape = result_shape(eqn)
    return _halves(Formula(shape, 0, [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]))


def _halves(pair: Node) -> list[Node]:
    halves = pointwise("shift_right_logical", pair, 32), pointwise("bit_and", pair, _WORD)
    return [half.narrow((0, _WORD)) for half in halves]


def _for_each(function: Callable[..., Any], rank: int) -> Callable[..., Any]:
    return function if rank == 0 else jax.vmap(_for_each(function, rank - 1))


@expansion("random_seed")
def _seed(eqn: JaxprEqn, seeds: Any) -> Any:
    generator = generator_of(result_dtype(eqn))
    return jax.random.wrap_key_data(_for_each(generator.seed, seeds.ndim)(seeds), impl=generator)


@expansion("random_split")
def _split(eqn: JaxprEqn, keys: Any) -> Any:
    generator = generator_of(keys.dtype)
    split = _for_each(lambda key: generator.split(key, eqn.params["shape"]), keys.ndim)
    return jax.random.wrap_key_data(split(jax.random.key_data(keys)), impl=generator)


@expansion("random_fold_in")
def _fold_in(eqn: JaxprEqn, *operands: Any) -> Any:
    keys, messages = (jnp.broadcast_to(operand, result_shape(eqn)) for operand in operands)
    generator = generator_of(keys.dtype)
    folded = _for_each(generator.fold_in, keys.ndim)(jax.random.key_data(keys), messages)
    return jax.random.wrap_key_data(folded, impl=generator)


@expansion("random_bits")
def _bits(eqn: JaxprEqn, keys: Any) -> Any:
    if eqn.params.get("num_streams", 1) != 1:
        raise UnsupportedError("`random_bits` in several streams")
    generator = generator_of(keys.dtype)
    draw = _for_each(lambda key: generator.random_bits(key, eqn.params["bit_width"], eqn.params["shape"]), keys.ndim)
    return draw(jax.random.key_data(keys))
