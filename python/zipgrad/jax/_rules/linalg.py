"""Factorisations and solves, by the language's own, one matrix of a batch at a time."""

import itertools
import math
from typing import Any

from jax.extend.core import JaxprEqn

from ..._errors import UnsupportedError
from .. import _build as build
from .._nodes import Node, Routine
from .._versions import are_read
from .table import rule

SMALL = 16
"""Up to this order, each right-hand side is solved alone, so that it can be fused with the loop that makes it."""


@rule("cholesky")
def _cholesky(eqn: JaxprEqn, matrix: Node) -> Node:
    return Routine("cholesky", matrix.shape, "real", 2, (matrix, matrix.rank - 2))


@rule("triangular_solve")
def _triangular_solve(eqn: JaxprEqn, matrix: Node, sides: Node) -> Node:
    params, batch, is_lower = eqn.params, matrix.rank - 2, eqn.params["lower"]
    if params["transpose_a"] == params["left_side"]:
        matrix, is_lower = build.move_axis(matrix, -1, -2), not is_lower
    if params["unit_diagonal"]:
        places = (build.iota(matrix.shape, axis) for axis in (batch, batch + 1))
        matrix = build.select(build.pointwise("==", *places), build.constant(1.0), matrix)
    function = "solve_lower" if is_lower else "solve_upper"
    along = batch if params["left_side"] else sides.rank - 1
    is_by_side = matrix.shape[-1] <= SMALL or math.prod(sides.shape[batch:]) == matrix.shape[-1]
    whole = 1 if is_by_side else 2
    moved = build.move_axis(sides, along, -whole)
    solved = Routine(function, moved.shape, "real", whole, (matrix, batch), (moved, moved.rank - whole))
    return build.move_axis(solved, -whole, along)


@rule("lu")
def _lu(eqn: JaxprEqn, matrix: Node) -> list[Node]:
    if matrix.shape[-2] != matrix.shape[-1]:
        raise UnsupportedError("`lu` of a matrix that is not square")
    return _factors(eqn, [0, 1, 2], matrix)


@rule("eigh")
def _eigh(eqn: JaxprEqn, matrix: Node) -> list[Node]:
    _require_every_value(eqn, matrix)
    return _factors(eqn, [1, 0], matrix if eqn.params["lower"] else build.move_axis(matrix, -1, -2))


@rule("svd")
def _svd(eqn: JaxprEqn, matrix: Node) -> list[Node]:
    _require_every_value(eqn, matrix)
    if eqn.params["compute_uv"] and eqn.params["full_matrices"] and matrix.shape[-2] != matrix.shape[-1]:
        raise UnsupportedError("`svd` with `full_matrices=True` of a matrix that is not square")
    return _factors(eqn, [1, 0, 2], matrix)


@rule("qr")
def _qr(eqn: JaxprEqn, matrix: Node) -> list[Node]:
    if eqn.params["pivoting"] or (eqn.params["full_matrices"] and matrix.shape[-2] > matrix.shape[-1]):
        raise UnsupportedError("`qr` with pivoting, or the complete `qr` of a tall matrix")
    return _factors(eqn, [0, 1], matrix)


def _require_every_value(eqn: JaxprEqn, matrix: Node) -> None:
    if eqn.params.get("subset_by_index") not in (None, (0, min(matrix.shape[-2:]))):
        raise UnsupportedError(f"`{eqn.primitive.name}` with `subset_by_index`")


def _factors(eqn: JaxprEqn, positions: list[int], matrix: Node) -> list[Node]:
    """`positions` says where the language's function has each result. Those that are used travel together."""
    batch = matrix.shape[:-2]
    avals: dict[int, Any] = {at: var.aval for at, var in enumerate(eqn.outvars) if are_read(eqn)[at]}
    sizes = [math.prod(aval.shape[len(batch) :]) for aval in avals.values()]
    packing = len(positions), [(positions[at], size) for at, size in zip(avals, sizes)]
    packed = Routine(eqn.primitive.name, (*batch, sum(sizes)), "real", 1, (matrix, len(batch)), packing=packing)
    results = [build.zeros(var.aval) for var in eqn.outvars]
    for (at, aval), edge in zip(avals.items(), itertools.pairwise(itertools.accumulate(sizes, initial=0))):
        results[at] = build.convert(build.reshape(build.cut(packed, len(batch), *edge), aval.shape), results[at].kind)
    return results
