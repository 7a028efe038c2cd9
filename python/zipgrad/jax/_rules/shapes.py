"""Primitives that only move elements about."""

import itertools

import numpy as np
from jax.extend.core import JaxprEqn

from .. import _build as build
from .._nodes import Node
from .._types import kind_of
from .casts import cast
from .table import result_dtype, result_shape, rule


@rule("iota")
def _iota(eqn: JaxprEqn) -> Node:
    return cast(build.iota(result_shape(eqn), eqn.params["dimension"]), np.int64, result_dtype(eqn))


@rule("empty", "empty2")
def _empty(eqn: JaxprEqn) -> Node:
    return build.full(result_shape(eqn), 0, kind_of(result_dtype(eqn)))


@rule("broadcast_in_dim")
def _broadcast(eqn: JaxprEqn, operand: Node) -> Node:
    return build.broadcast(operand, result_shape(eqn), eqn.params["broadcast_dimensions"])


@rule("reshape")
def _reshape(eqn: JaxprEqn, operand: Node) -> Node:
    return build.reshape(build.transpose(operand, eqn.params["dimensions"] or range(operand.rank)), result_shape(eqn))


@rule("squeeze", "expand_dims")
def _squeeze(eqn: JaxprEqn, operand: Node) -> Node:
    return build.reshape(operand, result_shape(eqn))


@rule("transpose")
def _transpose(eqn: JaxprEqn, operand: Node) -> Node:
    return build.transpose(operand, eqn.params["permutation"])


@rule("rev")
def _rev(eqn: JaxprEqn, operand: Node) -> Node:
    return build.reverse(operand, eqn.params["dimensions"])


@rule("slice")
def _slice(eqn: JaxprEqn, operand: Node) -> Node:
    starts, strides = ([int(x) for x in eqn.params[name] or ()] for name in ("start_indices", "strides"))
    return build.window(operand, result_shape(eqn), starts, strides)


@rule("split")
def _split(eqn: JaxprEqn, operand: Node) -> list[Node]:
    edges = itertools.accumulate(map(int, eqn.params["sizes"]), initial=0)
    return [build.cut(operand, eqn.params["axis"], start, end) for start, end in itertools.pairwise(edges)]


@rule("unstack")
def _unstack(eqn: JaxprEqn, operand: Node) -> list[Node]:
    return [build.pick(operand, eqn.params["axis"], index) for index in range(len(eqn.outvars))]


@rule("concatenate")
def _concatenate(eqn: JaxprEqn, *pieces: Node) -> Node:
    return build.concatenate(pieces, eqn.params["dimension"])


@rule("stack")
def _stack(eqn: JaxprEqn, *pieces: Node) -> Node:
    axis = eqn.params["axis"]
    return build.concatenate(
        [build.reshape(piece, build.with_length(result_shape(eqn), axis, 1)) for piece in pieces], axis
    )


@rule("tile")
def _tile(eqn: JaxprEqn, operand: Node) -> Node:
    interleaved = tuple(itertools.chain.from_iterable(zip(eqn.params["reps"], operand.shape)))
    return build.reshape(build.broadcast(operand, interleaved, range(1, len(interleaved), 2)), result_shape(eqn))


@rule("pad")
def _pad(eqn: JaxprEqn, operand: Node, fill: Node) -> Node:
    return build.pad(operand, fill, [(int(a), int(b), int(c)) for a, b, c in eqn.params["padding_config"]])
