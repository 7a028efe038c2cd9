"""Complex numbers and random keys, whose arrays have one more axis for the parts of an element."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn, Var

from ..._errors import UnsupportedError
from .. import _build as build
from .._nodes import Concatenate, Node, Routine
from .._types import is_compound, is_key, part_type, shape_of
from .table import RULES, result_shape, rule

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
    tails = mirrored[0], build.pointwise("-", mirrored[1])
    return _transformed(name, [build.concatenate(pair, rank - 1) for pair in zip(parts, tails)], rank - 1)[0]


def _transformed(name: str, parts: Sequence[Node], axis: int) -> list[Node]:
    rows = [build.move_axis(part, axis, -1) for part in parts]
    *batch, length = rows[0].shape
    planes = Routine(f"{name}_parts", (*batch, 2, length), "real", 2, *((row, len(batch)) for row in rows))
    return [build.move_axis(build.pick(planes, len(batch), at), -1, axis) for at in range(2)]
