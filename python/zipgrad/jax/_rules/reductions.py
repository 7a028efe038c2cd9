"""Reductions, windows, running totals and sorting."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn

from .. import _build as build
from .._nodes import Index, Node, Position, Routine, Start, View, reposition
from .._types import bounds_of
from .integers import ordered, total, wrapped
from .table import operand_dtype, result_dtype, result_shape, rule

SMALL_POOL = 9
"""The members of a window of this size are compared one by one, in lanes."""


@rule("reduce_sum", "reduce_prod", "reduce_max", "reduce_min", "reduce_or", "reduce_and", "reduce_xor")
def _reduce(eqn: JaxprEqn, operand: Node) -> Node:
    return reduced(eqn.primitive.name.removeprefix("reduce_"), operand, eqn.params["axes"], result_dtype(eqn))


def reduced(name: str, operand: Node, axes: Sequence[int], dtype: Any) -> Node:
    if operand.kind == "bool":
        if name == "xor":
            return build.convert(build.pointwise("%", total(build.convert(operand, "int"), axes, np.int64), 2), "bool")
        if name in ("or", "max", "sum"):
            return build.any_of(operand, axes)
        return build.pointwise("not", build.any_of(build.pointwise("not", operand), axes))
    if name == "sum":
        return total(operand, axes, dtype)
    if operand.kind == "real" or name in ("min", "max"):
        return ordered(build.reduce(name, ordered(operand, dtype), axes), dtype)
    rows = _rows(operand, axes)
    return wrapped(Routine(f"int_{name}", rows.shape[:-1], "int", 0, (rows, rows.rank - 1)), dtype)


def _rows(operand: Node, axes: Sequence[int]) -> Node:
    """With these axes last, and as one."""
    kept = [axis for axis in range(operand.rank) if axis not in axes]
    shape = [*(operand.shape[axis] for axis in kept), math.prod(operand.shape[axis] for axis in axes)]
    return build.reshape(build.transpose(operand, [*kept, *axes]), shape)


@rule("argmax", "argmin")
def _best_index(eqn: JaxprEqn, operand: Node) -> Node:
    (axis,) = eqn.params["axes"]
    best = build.reduce(eqn.primitive.name, ordered(operand, operand_dtype(eqn)), [axis])
    return best.narrow((0, operand.shape[axis] - 1))


@rule("reduce_window_sum", "reduce_window_max", "reduce_window_min")
def _reduce_window(eqn: JaxprEqn, operand: Node) -> Node:
    name, params, rank = eqn.primitive.name.removeprefix("reduce_window_"), eqn.params, operand.rank
    dtype, shape, window = result_dtype(eqn), result_shape(eqn), params["window_dimensions"]
    low, high = (-math.inf, math.inf) if operand.kind == "real" else (0, 1) if dtype == np.bool_ else bounds_of(dtype)
    low, high = (0, -1) if dtype == np.uint64 else (low, high)
    fill = build.constant({"sum": 0, "max": low, "min": high}[name], operand.kind)
    padded = build.pad(operand, fill, widths_of(params["padding"], params["base_dilation"]))
    windows = build.view(
        padded,
        (*shape, *window),
        lambda at: slid(at[:rank], params["window_strides"], at[rank:], params["window_dilation"]),
    )
    if name == "sum" or operand.kind != "real":
        return reduced(name, windows, range(rank, 2 * rank), dtype)
    # In a pool, the first of the winners gets the whole derivative.
    size = math.prod(window)
    if size <= SMALL_POOL:
        offsets = (tuple(map(Index, offset)) for offset in np.ndindex(*window))
        members = [build.view(windows, shape, lambda at, own=own: at + own) for own in offsets]  # type: ignore[misc]
        return functools.reduce(functools.partial(build.pointwise, f"first_{name}"), members)
    winner = Start(build.reduce(f"arg{name}", build.reshape(windows, (*shape, size)), [rank]), size - 1)
    return View(windows, shape, lambda at, place: at + reposition(place, [size], window), [winner])


def widths_of(padding: Sequence[tuple[int, int]], dilations: Sequence[int]) -> list[tuple[int, int, int]]:
    return [(int(before), int(after), int(dilation) - 1) for (before, after), dilation in zip(padding, dilations)]


def slid(places: Position, strides: Sequence[int], offsets: Position, dilations: Sequence[int]) -> Position:
    return tuple(p * int(stride) + o * int(step) for p, stride, o, step in zip(places, strides, offsets, dilations))


@rule("cumsum", "cumprod", "cummax", "cummin", "cumlogsumexp")
def _cumulative(eqn: JaxprEqn, operand: Node) -> Node:
    name, dtype, last = eqn.primitive.name.removeprefix("cum"), result_dtype(eqn), operand.rank - 1
    in_order = dtype if name in ("min", "max") else None
    backwards = [last] if eqn.params["reverse"] else []
    rows = build.reverse(build.move_axis(ordered(operand, in_order), eqn.params["axis"], last), backwards)
    totals = Routine(f"running_{rows.kind}_{name}", rows.shape, rows.kind, 1, (rows, last))
    results = build.convert(ordered(totals, in_order), operand.kind)
    return build.move_axis(build.reverse(wrapped(results, dtype), backwards), last, eqn.params["axis"])


@rule("sort")
def _sort(eqn: JaxprEqn, *operands: Node) -> list[Node]:
    axis = eqn.params["dimension"]
    rows = [build.move_axis(operand, axis, -1) for operand in operands]
    for key in reversed(range(eqn.params["num_keys"])):
        order = _argsort(_sort_keys("sort_order", rows[key], operand_dtype(eqn, key)))
        rows = [_permuted(row, order) for row in rows]
    return [build.move_axis(row, -1, axis) for row in rows]


@rule("top_k")
def _top_k(eqn: JaxprEqn, operand: Node) -> list[Node]:
    axis = eqn.params.get("axis", -1)
    rows = build.move_axis(operand, axis, -1)
    descending = build.pointwise("bit_xor", _sort_keys("total_order", rows, operand_dtype(eqn)), -1)
    order = build.cut(_argsort(descending), rows.rank - 1, 0, eqn.params["k"])
    return [build.move_axis(node, -1, axis) for node in (_permuted(rows, order), order)]


def _sort_keys(of_real: str, rows: Node, dtype: Any) -> Node:
    return build.pointwise(of_real, rows, kind="int", weight=4) if rows.kind == "real" else ordered(rows, dtype)


def _argsort(keys: Node) -> Node:
    return Routine("argsort", keys.shape, "int", 1, (keys, keys.rank - 1)).narrow((0, keys.shape[-1] - 1))


def _permuted(rows: Node, order: Node) -> Node:
    return View(rows, order.shape, lambda at, starts: at[:-1] + starts, [Start(order, rows.shape[-1] - 1)])
