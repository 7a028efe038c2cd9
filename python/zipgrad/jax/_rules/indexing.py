"""Gathers, scatters and dynamic slices. Indices that are known when tracing arrive as constants."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn
from numpy.typing import NDArray

from ..._errors import UnsupportedError
from .. import _build as build
from .._nodes import Constant, Index, Node, Position, Shape, Start, Update, View
from .._types import to_numpy
from .integers import ordered, wrapped
from .table import result_dtype, result_shape, rule

_SCATTERS = {
    "scatter": None,
    "scatter-add": "+",
    "scatter-sub": "-",
    "scatter-mul": "*",
    "scatter-min": "min",
    "scatter-max": "max",
}

INDEX_OPERANDS = {
    "gather": slice(1, 2),
    "dynamic_slice": slice(1, None),
    "dynamic_update_slice": slice(2, None),
} | dict.fromkeys(_SCATTERS, slice(1, 2))


@rule("dynamic_slice")
def _dynamic_slice(eqn: JaxprEqn, operand: Node, *indices: Node) -> Node:
    shape = result_shape(eqn)
    return View(operand, shape, _shifted, _corner(indices, operand.shape, shape))


@rule("dynamic_update_slice")
def _dynamic_update_slice(eqn: JaxprEqn, operand: Node, values: Node, *indices: Node) -> Node:
    return _update(None, operand, values, _corner(indices, operand.shape, values.shape))


def _corner(indices: Sequence[Node], shape: Shape, window: Shape) -> list[Start]:
    starts = (_clamped(_known(index), length - part) for index, length, part in zip(indices, shape, window))
    return [Start(build.expand(start.node, window), start.most) for start in starts]


def _shifted(at: Position, starts: Position) -> Position:
    return tuple(index + start for index, start in zip(at, starts))


def _known(node: Node) -> Node | NDArray[Any]:
    return node.value if isinstance(node, Constant) else node


def _clamped(indices: Node | NDArray[Any], most: int) -> Start:
    if not isinstance(indices, Node):
        return Start(build.constant(np.clip(indices, 0, most)), most)
    if _is_within(indices, most):
        return Start(indices, most)
    return Start(_clipped(indices, most) if most else build.full(indices.shape, 0, "int"), most)


def _clipped(indices: Node, most: int) -> Node:
    return build.pointwise("min", build.pointwise("max", indices, 0), most)


def _is_within(indices: Node, most: int) -> bool:
    return indices.bounds[0] >= 0 and indices.bounds[1] <= most


def _update(operator: str | None, operand: Node, values: Node, corner: Sequence[Start]) -> Node:
    """Changes one window. A large one at a fixed place stays a function of its indices."""
    offsets = [build.uniform_value(start.node) for start in corner]
    if None in offsets or 4 * values.size < operand.size:
        return Update(operator, operand, values, _shifted, corner, None)
    if operator:
        values = build.pointwise(operator, build.window(operand, values.shape, offsets), values)
    for axis in reversed(range(operand.rank)):
        shape = (*values.shape[:axis], *operand.shape[axis:])
        band = build.window(operand, shape, [*offsets[:axis], *[0] * (operand.rank - axis)])
        start, end = offsets[axis], offsets[axis] + values.shape[axis]
        values = build.concatenate(
            [build.cut(band, axis, 0, start), values, build.cut(band, axis, end, shape[axis])], axis
        )
    return values


class _Windows:
    """What a gather and a scatter have in common: a window of `operand` for each row of `indices`.

    The windows make up an array of `shape`. Its `window_axes` run along the operand's axes that are neither `dropped`
    nor `batched`, and its other axes along those of `indices`.
    """

    def __init__(
        self,
        operand: Node,
        indices: Node,
        shape: Shape,
        window_axes: Sequence[int],
        dropped: Sequence[int],
        indexed: Sequence[int],
        batched: dict[int, int],
    ) -> None:
        self.shape, self.indexed, self.rank = shape, indexed, operand.rank
        self.row_axes = [axis for axis in range(len(shape)) if axis not in window_axes]
        kept = [axis for axis in range(operand.rank) if axis not in dropped and axis not in batched]
        self.along = dict(zip(kept, window_axes)) | {axis: self.row_axes[row] for axis, row in batched.items()}
        self.lengths = tuple(shape[self.along[axis]] if axis in kept else 1 for axis in range(operand.rank))
        self.mosts = [operand.shape[axis] - self.lengths[axis] for axis in indexed]
        self.columns: list[Any] = [
            indices.value[..., k] if isinstance(indices, Constant) else build.pick(indices, indices.rank - 1, k)
            for k in range(len(indexed))
        ]

    def starts(self) -> list[Start]:
        return [Start(self._spread(start.node), start.most) for start in map(_clamped, self.columns, self.mosts)]

    def valid(self) -> Node | None:
        """Whether each window lies within the operand, unless they all are known to."""
        tests = []
        for column, most in zip(self.columns, self.mosts):
            if not isinstance(column, Node):
                if not (inside := (column >= 0) & (column <= most)).all():
                    tests.append(build.constant(inside))
            elif not _is_within(column, most):
                tests.append(build.pointwise("==", _clipped(column, most), column))
        both = functools.partial(build.pointwise, "and")
        return self._spread(functools.reduce(both, tests)) if tests else None

    def locate(self, at: Position, starts: Position) -> Position:
        corner = dict(zip(self.indexed, starts))
        offsets = (at[self.along[axis]] if axis in self.along else Index() for axis in range(self.rank))
        return tuple(offset + corner.get(axis, 0) for axis, offset in enumerate(offsets))

    def _spread(self, rows: Node) -> Node:
        return build.broadcast(rows, self.shape, self.row_axes)


@rule("gather")
def _gather(eqn: JaxprEqn, operand: Node, indices: Node) -> Node:
    numbers, shape = eqn.params["dimension_numbers"], result_shape(eqn)
    batched = dict(zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims))
    windows = _Windows(
        operand, indices, shape, numbers.offset_dims, numbers.collapsed_slice_dims, numbers.start_index_map, batched
    )
    gathered = View(operand, shape, windows.locate, windows.starts())
    if eqn.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP and (valid := windows.valid()):
        fill = np.asarray(eqn.params["fill_value"], result_dtype(eqn))
        return build.select(valid, gathered, build.constant(to_numpy(fill), operand.kind))
    return gathered


@rule(*_SCATTERS)
def _scatter(eqn: JaxprEqn, operand: Node, indices: Node, values: Node) -> Node:
    name, dtype = eqn.primitive.name, result_dtype(eqn)
    if values.size == 0:
        return operand
    if name == "scatter" and (function := eqn.params["update_jaxpr"]) is not None:
        if function.eqns or function.outvars[0] not in function.invars:
            raise UnsupportedError("`scatter` with a function to apply")
        if function.outvars[0] is function.invars[0]:
            return operand
    if name == "scatter" or operand.kind == "real":
        return _scattered(eqn, _SCATTERS[name], operand, indices, values)
    if name in ("scatter-min", "scatter-max"):
        result = _scattered(eqn, _SCATTERS[name], ordered(operand, dtype), indices, ordered(values, dtype))
        return build.convert(ordered(result, dtype), operand.kind)
    operator = f"wrapping_{name.removeprefix('scatter-')}"
    result = _scattered(eqn, operator, build.convert(operand, "int"), indices, build.convert(values, "int"))
    return wrapped(build.convert(result, operand.kind), dtype)


def _scattered(eqn: JaxprEqn, operator: str | None, operand: Node, indices: Node, values: Node) -> Node:
    numbers = eqn.params["dimension_numbers"]
    batched = dict(zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims))
    indexed = numbers.scatter_dims_to_operand_dims
    windows = _Windows(
        operand, indices, values.shape, numbers.update_window_dims, numbers.inserted_window_dims, indexed, batched
    )
    valid = None if eqn.params["mode"] == lax.GatherScatterMode.CLIP else windows.valid()
    starts = windows.starts()
    if valid or batched or indices.size > len(indexed):
        return Update(operator, operand, values, windows.locate, starts, valid)
    corner = {
        axis: Start(build.reshape(start.node, windows.lengths), start.most) for axis, start in zip(indexed, starts)
    }
    origin = Start(build.full(windows.lengths, 0, "int"), 0)
    corners = [corner.get(axis, origin) for axis in range(operand.rank)]
    return _update(operator, operand, build.reshape(values, windows.lengths), corners)
