"""Reductions, contractions, windows, running totals and sorting."""

import math
from collections.abc import Sequence

from jax.extend.core import JaxprEqn

from ..._errors import UnsupportedError
from .. import _build as build
from .._index import Position
from .._nodes import Node, Routine, Start, View
from .arithmetic import wrapped
from .table import result_dtype, result_shape, rule


@rule("reduce_sum", "reduce_prod", "reduce_max", "reduce_min", "reduce_or", "reduce_and")
def _reduce(eqn: JaxprEqn, operand: Node) -> Node:
    name, axes = eqn.primitive.name.removeprefix("reduce_"), eqn.params["axes"]
    if operand.kind != "bool":
        if name in ("and", "or"):
            raise UnsupportedError(f"`{eqn.primitive.name}` on the bits of ints")
        return wrapped(eqn, build.reduce(name, operand, axes))
    if name in ("or", "max", "sum"):
        return build.any_of(operand, axes)
    return build.pointwise("not $0", build.any_of(build.pointwise("not $0", operand), axes))


@rule("argmax", "argmin")
def _best_index(eqn: JaxprEqn, operand: Node) -> Node:
    numbers = build.convert(operand, "int") if operand.kind == "bool" else operand
    return build.reduce(eqn.primitive.name, numbers, eqn.params["axes"])


@rule("dot_general")
def _dot_general(eqn: JaxprEqn, *operands: Node) -> Node:
    contracted, batch = eqn.params["dimension_numbers"]
    kind, rank = build.kind_of(result_dtype(eqn)), len(result_shape(eqn))
    shape = (*result_shape(eqn), *(operands[0].shape[axis] for axis in contracted[0]))
    free = iter(range(len(batch[0]), rank))
    factors = []
    for operand, summed, shared in zip(operands, contracted, batch):
        places = {axis: at for at, axis in enumerate(shared)} | {axis: rank + at for at, axis in enumerate(summed)}
        axes = [places[axis] if axis in places else next(free) for axis in range(operand.rank)]
        factors.append(build.broadcast(build.convert(operand, "int" if kind == "bool" else kind), shape, axes))
    return build.convert(build.reduce("sum", build.pointwise("$0 * $1", *factors), range(rank, len(shape))), kind)


@rule("reduce_window_sum", "reduce_window_max", "reduce_window_min")
def _reduce_window(eqn: JaxprEqn, operand: Node) -> Node:
    name, params, rank = eqn.primitive.name.removeprefix("reduce_window_"), eqn.params, operand.rank
    low, high = (-math.inf, math.inf) if operand.kind == "real" else (-(2**63), 2**63 - 1)
    fill = build.constant({"sum": 0, "max": low, "min": high}[name], operand.kind)
    padded = build.pad(operand, fill, _widths(params["padding"], params["base_dilation"]))
    windows = build.view(
        padded,
        (*result_shape(eqn), *params["window_dimensions"]),
        lambda at: _slid(at[:rank], params["window_strides"], at[rank:], params["window_dilation"]),
    )
    return build.reduce(name, windows, range(rank, 2 * rank))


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
    products = build.pointwise("$0 * $1", windows, build.broadcast(kernel, shape, [1, *range(rank, len(shape))]))
    return build.broadcast(build.reduce("sum", products, range(rank, len(shape))), result_shape(eqn), layout.out_spec)


def _widths(padding: Sequence[tuple[int, int]], dilations: Sequence[int]) -> list[tuple[int, int, int]]:
    return [(int(before), int(after), int(dilation) - 1) for (before, after), dilation in zip(padding, dilations)]


def _slid(places: Position, strides: Sequence[int], offsets: Position, dilations: Sequence[int]) -> Position:
    return tuple(p * int(stride) + o * int(step) for p, stride, o, step in zip(places, strides, offsets, dilations))


@rule("cumsum", "cumprod", "cummax", "cummin", "cumlogsumexp")
def _cumulative(eqn: JaxprEqn, operand: Node) -> Node:
    steps = {"cumsum": "s + x", "cumprod": "s * x", "cummax": "max(s, x)", "cummin": "min(s, x)"}
    step, last = steps.get(eqn.primitive.name, "logaddexp(s, x)"), operand.rank - 1
    backwards = [last] if eqn.params["reverse"] else []
    rows = build.reverse(build.move_axis(operand, eqn.params["axis"], last), backwards)
    loop = f"for k in 1..len($0) {{ let x = $0[k]; s = {step}; totals[k] = s; }}"
    totals = Routine(f"{{ var totals = $0; var s = $0[0]; {loop} totals }}", rows.shape, rows.kind, 1, (rows, last))
    return build.move_axis(build.reverse(totals, backwards), last, eqn.params["axis"])


@rule("sort")
def _sort(eqn: JaxprEqn, *operands: Node) -> list[Node]:
    axis = eqn.params["dimension"]
    rows = [build.move_axis(operand, axis, -1) for operand in operands]
    for key in reversed(range(eqn.params["num_keys"])):
        order = _argsort(rows[key])
        rows = [_permuted(row, order) for row in rows]
    return [build.move_axis(row, -1, axis) for row in rows]


@rule("top_k")
def _top_k(eqn: JaxprEqn, operand: Node) -> list[Node]:
    axis = eqn.params.get("axis", -1)
    rows = build.move_axis(operand, axis, -1)
    order = build.cut(_argsort(build.pointwise("-$0", build.convert(rows, "real"))), rows.rank - 1, 0, eqn.params["k"])
    return [build.move_axis(node, -1, axis) for node in (_permuted(rows, order), order)]


def _argsort(rows: Node) -> Node:
    keys = build.frozen(build.convert(rows, "real"))
    return Routine("argsort($0)", rows.shape, "int", 1, (keys, rows.rank - 1))


def _permuted(rows: Node, order: Node) -> Node:
    return View(rows, order.shape, lambda at, starts: at[:-1] + starts, [Start(order, rows.shape[-1] - 1)])
