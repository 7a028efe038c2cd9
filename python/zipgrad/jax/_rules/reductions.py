"""Reductions, contractions, windows, running totals and sorting."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn

from ..._errors import UnsupportedError
from .. import _build as build
from .._index import Position, reposition
from .._nodes import Node, Routine, Start, View
from .._types import bounds_of, kind_of
from .arithmetic import product
from .casts import cast
from .integers import ordered, total, wrapped
from .table import operand_dtype, result_dtype, result_shape, rule

_STEPS = {"sum": "s + x", "prod": "s * x", "max": "max(s, x)", "min": "min(s, x)", "logsumexp": "log_add_exp(s, x)"}
_INT_STEPS = _STEPS | {"sum": "wrapping_add(s, x)", "prod": "wrapping_mul(s, x)"}
_INT_STEPS |= {name: f"bit_{name}(s, x)" for name in ("and", "or", "xor")}
_NEUTRAL = {"prod": 1, "and": -1, "or": 0, "xor": 0}


@rule("reduce_sum", "reduce_prod", "reduce_max", "reduce_min", "reduce_or", "reduce_and", "reduce_xor")
def _reduce(eqn: JaxprEqn, operand: Node) -> Node:
    return _reduced(eqn.primitive.name.removeprefix("reduce_"), operand, eqn.params["axes"], result_dtype(eqn))


def _reduced(name: str, operand: Node, axes: Sequence[int], dtype: Any) -> Node:
    if operand.kind == "bool":
        if name == "xor":
            return build.pointwise("$0 % 2 == 1", total(build.convert(operand, "int"), axes, np.int64), kind="bool")
        if name in ("or", "max", "sum"):
            return build.any_of(operand, axes)
        return build.pointwise("not $0", build.any_of(build.pointwise("not $0", operand), axes))
    if name == "sum":
        return total(operand, axes, dtype)
    if operand.kind == "real" or name in ("min", "max"):
        return ordered(build.reduce(name, ordered(operand, dtype), axes), dtype)
    rows = _rows(operand, axes)
    loop = f"var s = {_NEUTRAL[name]}; for k in 0..len($0) {{ let x = $0[k];"
    template = f"{{ {loop} s = {_INT_STEPS[name]}; }} s }}"
    return wrapped(Routine(template, rows.shape[:-1], "int", 0, (rows, rows.rank - 1)), dtype)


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


@rule("dot_general")
def _dot_general(eqn: JaxprEqn, *operands: Node) -> Node:
    contracted, batch = eqn.params["dimension_numbers"]
    dtype, rank = result_dtype(eqn), len(result_shape(eqn))
    shape = (*result_shape(eqn), *(operands[0].shape[axis] for axis in contracted[0]))
    free = iter(range(len(batch[0]), rank))
    factors = []
    for number, (operand, summed, shared) in enumerate(zip(operands, contracted, batch)):
        places = {axis: at for at, axis in enumerate(shared)} | {axis: rank + at for at, axis in enumerate(summed)}
        axes = [places[axis] if axis in places else next(free) for axis in range(operand.rank)]
        is_real = operand.kind == kind_of(dtype) == "real"
        factors.append(
            build.broadcast(operand if is_real else cast(operand, operand_dtype(eqn, number), dtype), shape, axes)
        )
    return _reduced("sum", product(dtype, *factors), range(rank, len(shape)), dtype)


@rule("reduce_window_sum", "reduce_window_max", "reduce_window_min")
def _reduce_window(eqn: JaxprEqn, operand: Node) -> Node:
    name, params, rank = eqn.primitive.name.removeprefix("reduce_window_"), eqn.params, operand.rank
    dtype, shape, window = result_dtype(eqn), result_shape(eqn), params["window_dimensions"]
    low, high = (-math.inf, math.inf) if operand.kind == "real" else (0, 1) if dtype == np.bool_ else bounds_of(dtype)
    low, high = (0, -1) if dtype == np.uint64 else (low, high)
    fill = build.constant({"sum": 0, "max": low, "min": high}[name], operand.kind)
    padded = build.pad(operand, fill, _widths(params["padding"], params["base_dilation"]))
    windows = build.view(
        padded,
        (*shape, *window),
        lambda at: _slid(at[:rank], params["window_strides"], at[rank:], params["window_dilation"]),
    )
    if name == "sum" or operand.kind != "real":
        return _reduced(name, windows, range(rank, 2 * rank), dtype)
    # In a pool, the first of the winners gets the whole derivative.
    size = math.prod(window)
    winner = Start(build.reduce(f"arg{name}", build.reshape(windows, (*shape, size)), [rank]), size - 1)
    return View(windows, shape, lambda at, place: at + reposition(place, [size], window), [winner])


@rule("conv_general_dilated")
def _convolve(eqn: JaxprEqn, signal: Node, kernel: Node) -> Node:
    params, layout = eqn.params, eqn.params["dimension_numbers"]
    if params["batch_group_count"] != 1:
        raise UnsupportedError("`conv_general_dilated` with groups along the batch")
    signal, kernel = build.transpose(signal, layout.lhs_spec), build.transpose(kernel, layout.rhs_spec)
    widths = [(0, 0, 0), (0, 0, 0), *_widths(params["padding"], params["lhs_dilation"])]
    rank, per_group = signal.rank, kernel.shape[0] // params["feature_group_count"]
    # Batch, output feature and place; then input feature and offset, which are summed over.
    shape = (*(result_shape(eqn)[axis] for axis in layout.out_spec), *kernel.shape[1:])

    def locate(at: Position) -> Position:
        feature = divmod(at[1], per_group)[0] * kernel.shape[1] + at[rank]
        return (at[0], feature, *_slid(at[2:rank], params["window_strides"], at[rank + 1 :], params["rhs_dilation"]))

    windows = build.view(build.pad(signal, build.constant(0, signal.kind), widths), shape, locate)
    dtype, weights = result_dtype(eqn), build.broadcast(kernel, shape, [1, *range(rank, len(shape))])
    products = product(dtype, *(build.convert(factor, kind_of(dtype)) for factor in (windows, weights)))
    return build.broadcast(total(products, range(rank, len(shape)), dtype), result_shape(eqn), layout.out_spec)


def _widths(padding: Sequence[tuple[int, int]], dilations: Sequence[int]) -> list[tuple[int, int, int]]:
    return [(int(before), int(after), int(dilation) - 1) for (before, after), dilation in zip(padding, dilations)]


def _slid(places: Position, strides: Sequence[int], offsets: Position, dilations: Sequence[int]) -> Position:
    return tuple(p * int(stride) + o * int(step) for p, stride, o, step in zip(places, strides, offsets, dilations))


@rule("cumsum", "cumprod", "cummax", "cummin", "cumlogsumexp")
def _cumulative(eqn: JaxprEqn, operand: Node) -> Node:
    name, dtype, last = eqn.primitive.name.removeprefix("cum"), result_dtype(eqn), operand.rank - 1
    step, in_order = (_STEPS if operand.kind == "real" else _INT_STEPS)[name], dtype if name in ("min", "max") else None
    backwards = [last] if eqn.params["reverse"] else []
    rows = build.reverse(build.move_axis(ordered(operand, in_order), eqn.params["axis"], last), backwards)
    loop = f"for k in 1..len($0) {{ let x = $0[k]; s = {step}; totals[k] = s; }}"
    totals = Routine(f"{{ var totals = $0; var s = $0[0]; {loop} totals }}", rows.shape, rows.kind, 1, (rows, last))
    results = build.convert(ordered(totals, in_order), operand.kind)
    return build.move_axis(build.reverse(wrapped(results, dtype), backwards), last, eqn.params["axis"])


@rule("sort")
def _sort(eqn: JaxprEqn, *operands: Node) -> list[Node]:
    axis = eqn.params["dimension"]
    rows = [build.move_axis(operand, axis, -1) for operand in operands]
    for key in reversed(range(eqn.params["num_keys"])):
        order = _argsort(_sort_keys("if $0 == 0 { 0 } else { total_order($0) }", rows[key], operand_dtype(eqn, key)))
        rows = [_permuted(row, order) for row in rows]
    return [build.move_axis(row, -1, axis) for row in rows]


@rule("top_k")
def _top_k(eqn: JaxprEqn, operand: Node) -> list[Node]:
    axis = eqn.params.get("axis", -1)
    rows = build.move_axis(operand, axis, -1)
    descending = build.pointwise("bit_xor($0, -1)", _sort_keys("total_order($0)", rows, operand_dtype(eqn)))
    order = build.cut(_argsort(descending), rows.rank - 1, 0, eqn.params["k"])
    return [build.move_axis(node, -1, axis) for node in (_permuted(rows, order), order)]


def _sort_keys(of_real: str, rows: Node, dtype: Any) -> Node:
    return build.pointwise(of_real, rows, kind="int", weight=4) if rows.kind == "real" else ordered(rows, dtype)


def _argsort(keys: Node) -> Node:
    return Routine("argsort($0)", keys.shape, "int", 1, (keys, keys.rank - 1)).narrow((0, keys.shape[-1] - 1))


def _permuted(rows: Node, order: Node) -> Node:
    return View(rows, order.shape, lambda at, starts: at[:-1] + starts, [Start(order, rows.shape[-1] - 1)])
