"""Factorisations and solves, by the routines of the prelude."""

from jax.extend.core import JaxprEqn

from ..._errors import UnsupportedError
from .. import _build as build
from .._nodes import Node, Routine
from .table import rule


@rule("cholesky")
def _cholesky(eqn: JaxprEqn, matrix: Node) -> Node:
    return Routine("cholesky($0)", matrix.shape, "real", 2, (matrix, matrix.rank - 2))


@rule("triangular_solve")
def _triangular_solve(eqn: JaxprEqn, matrix: Node, sides: Node) -> Node:
    """Every form becomes a lower triangular solve for each right-hand side, so that those can be a batch."""
    params, batch = eqn.params, matrix.rank - 2
    is_lower = params["lower"]
    if params["transpose_a"] == params["left_side"]:
        matrix, is_lower = build.move_axis(matrix, -1, -2), not is_lower
    flipped = [] if is_lower else [batch, batch + 1]
    columns = batch if params["left_side"] and sides.rank == matrix.rank else sides.rank - 1
    rows = build.reverse(build.move_axis(sides, columns, -1), [sides.rank - 1] if flipped else [])
    template = f"solve_lower($0, $1, {int(params['unit_diagonal'])})"
    solved = Routine(template, rows.shape, "real", 1, (build.reverse(matrix, flipped), batch), (rows, rows.rank - 1))
    return build.move_axis(build.reverse(solved, [sides.rank - 1] if flipped else []), -1, columns)


@rule("lu")
def _lu(eqn: JaxprEqn, matrix: Node) -> list[Node]:
    batch, order = matrix.rank - 2, matrix.shape[-1]
    if matrix.shape[batch] != order:
        raise UnsupportedError("`lu` of a matrix that is not square")
    packed = Routine("lu($0)", build.with_length(matrix.shape, batch, order + 2), "real", 2, (matrix, batch))
    pivots, permutation = (build.convert(build.pick(packed, batch, row), "int") for row in (order, order + 1))
    return [build.cut(packed, batch, 0, order), pivots, permutation]
