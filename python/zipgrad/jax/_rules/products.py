"""Contractions and convolutions: by the language's `@` where they multiply sizeable matrices, and else as sums."""

import math
from collections.abc import Sequence

from jax.extend.core import JaxprEqn

from ..._errors import UnsupportedError
from .. import _build as build
from .._nodes import Factor, Node, Position, Product
from .._types import kind_of
from .arithmetic import product
from .casts import cast
from .integers import total
from .reductions import reduced, slid, widths_of
from .table import operand_dtype, result_dtype, result_shape, rule

SHORTEST_SIDE, FEWEST_TERMS = 8, 4096
"""A smaller product is better as loops, which fuse with the work around them."""
MOST_ROWS, MOST_ROWS_ALONE = 1024, 511
"""Of one product in a batch, and with no batch. More are left as loops too: the engine zips them a block of lanes at
a time, or raises them to a product if the other factor is large."""


@rule("dot_general")
def _dot_general(eqn: JaxprEqn, *operands: Node) -> Node:
    contracted, batch = eqn.params["dimension_numbers"]
    dtype, rank = result_dtype(eqn), len(result_shape(eqn))
    left, right = (
        operand if operand.kind == kind_of(dtype) == "real" else cast(operand, operand_dtype(eqn, number), dtype)
        for number, operand in enumerate(operands)
    )
    if whole := _by_matrices(left, right, contracted, batch):
        return whole
    shape = (*result_shape(eqn), *(left.shape[axis] for axis in contracted[0]))
    free = iter(range(len(batch[0]), rank))
    factors = []
    for operand, summed, shared in zip((left, right), contracted, batch):
        places = {axis: at for at, axis in enumerate(shared)} | {axis: rank + at for at, axis in enumerate(summed)}
        axes = [places[axis] if axis in places else next(free) for axis in range(operand.rank)]
        factors.append(build.broadcast(operand, shape, axes))
    return reduced("sum", product(dtype, *factors), range(rank, len(shape)), dtype)


def _by_matrices(
    left: Node, right: Node, contracted: Sequence[Sequence[int]], batch: Sequence[Sequence[int]]
) -> Node | None:
    """A contraction as one product for each place on the batch's axes and on the first free axes of `left`."""
    rows, columns = (
        [axis for axis in range(node.rank) if axis not in (*summed, *shared)]
        for node, summed, shared in zip((left, right), contracted, batch)
    )
    looped = min(1, len(rows) - 1) if _size(left, rows[1:]) >= 4 * SHORTEST_SIDE else 0
    while looped < len(rows) - 1 and _size(left, rows[looped:]) > MOST_ROWS:
        looped += 1
    outer, rows = [*batch[0], *rows[:looped]], rows[looped:]
    sides = _size(left, rows), _size(right, columns), _size(left, contracted[0])
    # Under `vmap`, `w @ x` has its many rows on the right.
    most = max(sides[:2]) if right.rank - 1 in contracted[1] else sides[0]
    is_tall = sides[0] > MOST_ROWS if outer else most > MOST_ROWS_ALONE
    if left.kind != "real" or min(sides) < SHORTEST_SIDE or math.prod(sides) < FEWEST_TERMS or is_tall:
        return None
    shape = (*(left.shape[axis] for axis in [*outer, *rows]), *(right.shape[axis] for axis in columns))
    factors = _matrix(left, outer, rows, contracted[0]), _matrix(right, batch[1], contracted[1], columns)
    return Product(shape, len(shape) - len(outer), *factors)


def _size(node: Node, axes: Sequence[int]) -> int:
    return math.prod(node.shape[axis] for axis in axes)


def _matrix(node: Node, outer: Sequence[int], down: Sequence[int], across: Sequence[int]) -> Factor:
    """An operand as a matrix. Its last axis stays last: a product takes a transpose as it is."""
    if is_transposed := max(down) > max(across):
        down, across = across, down
    shape = _size(node, down), _size(node, across)
    return Factor(build.transpose(node, [*outer, *down, *across]), len(outer), shape, is_transposed)


@rule("conv_general_dilated")
def _convolve(eqn: JaxprEqn, signal: Node, kernel: Node) -> Node:
    params, layout, dtype = eqn.params, eqn.params["dimension_numbers"], result_dtype(eqn)
    if params["batch_group_count"] != 1:
        raise UnsupportedError("`conv_general_dilated` with groups along the batch")
    signal, weights = (build.convert(operand, kind_of(dtype)) for operand in (signal, kernel))
    widths = dict(zip(layout.lhs_spec[2:], widths_of(params["padding"], params["lhs_dilation"])))
    padded = build.pad(signal, build.constant(0, signal.kind), [widths.get(at, (0, 0, 0)) for at in range(signal.rank)])
    signal, kernel = build.transpose(padded, layout.lhs_spec), build.transpose(weights, layout.rhs_spec)
    rank, per_group = signal.rank, kernel.shape[0] // params["feature_group_count"]
    # Batch, output feature and place; then input feature and offset, which are summed over.
    shape = (*(result_shape(eqn)[axis] for axis in layout.out_spec), *kernel.shape[1:])

    def locate(at: Position) -> Position:
        feature = divmod(at[1], per_group)[0] * kernel.shape[1] + at[rank]
        return (at[0], feature, *slid(at[2:rank], params["window_strides"], at[rank + 1 :], params["rhs_dilation"]))

    windows = build.view(signal, shape, locate)
    if params["feature_group_count"] == 1 and windows.size:
        order = sorted(range(1, rank), key=layout.lhs_spec.__getitem__)
        # The windows are copied out, and the copy's last axis is a long one along which the signal lies side by side.
        places, within = range(1, rank - 1), [rank - 2 + axis for axis in order]
        is_by_features = order[-1] == 1 and shape[rank] * shape[-1] >= SHORTEST_SIDE
        axes = [0, *places, *within] if is_by_features else [0, *within, *places]
        patches = build.transpose(build.pick(windows, 1, 0), axes)
        summed = [list(map(axes.index, within)), [layout.rhs_spec[axis] for axis in order]]
        if whole := _by_matrices(patches, weights, summed, [(), ()]):
            return build.broadcast(build.move_axis(whole, -1, 1), result_shape(eqn), layout.out_spec)
    products = product(dtype, windows, build.broadcast(kernel, shape, [1, *range(rank, len(shape))]))
    return build.broadcast(total(products, range(rank, len(shape)), dtype), result_shape(eqn), layout.out_spec)
