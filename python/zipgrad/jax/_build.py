"""Array operations, as calls to the builder of the array IR."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._nodes import Concatenate, Constant, Formula, Index, Kind, Node, Position, Region, Shape, View, graph, hull, ids
from ._types import kind_of, shape_of

_DTYPES: dict[Kind, type] = {"real": np.float64, "int": np.int64, "bool": np.bool_}
MANY_ROWS = 256
WIDEST_TABLE, WIDEST_CACHED_TABLE, CACHED = 8, 32, 2**17
"""The processor fetches ahead in only a few columns at once, which matters unless they are all in its cache."""


def constant(value: Any, kind: Kind | None = None) -> Node:
    """An array that needs no memory if its elements are all alike, or are ints in equal steps."""
    kind = kind or kind_of(np.asarray(value).dtype)
    array: NDArray[Any] = np.array(value, _DTYPES[kind], order="C")
    if array.ndim == 0 or array.size == 0:
        return Constant(array, kind)
    flat = array.reshape(-1)
    bits = flat.view(np.int64) if kind == "real" else flat
    if (bits == bits[0]).all():
        return expand(constant(flat[0], kind), array.shape)
    if kind == "int" and max(-int(flat.min()), int(flat.max())) < 2**40:
        differences = [np.diff(array, axis=axis) for axis in range(array.ndim)]
        steps = [int(difference.flat[0]) if difference.size else 0 for difference in differences]
        if all((difference == step).all() for difference, step in zip(differences, steps)):
            return Formula(array.shape, int(flat[0]), steps)
    return Constant(array, kind)


def table(value: NDArray[Any]) -> Node:
    """A constant. Many short rows are kept by columns, which lanes across the rows then read side by side."""
    widest = WIDEST_CACHED_TABLE if value.size <= CACHED else WIDEST_TABLE
    if value.ndim != 2 or len(value) < MANY_ROWS or not 1 < value.shape[1] <= widest:
        return constant(value)
    columns = constant(value.T)
    return _Table(columns) if isinstance(columns, Constant) else constant(value)


class _Table(View):
    def __init__(self, columns: Constant) -> None:
        super().__init__(columns, columns.shape[::-1], lambda at, _: at[::-1])
        self.columns = columns


def by_rows(node: Node) -> Node:
    """For reading rows at random, where a table would miss the cache once in each column."""
    return constant(node.columns.value.T) if isinstance(node, _Table) else node


def full(shape: Shape, value: float, kind: Kind) -> Node:
    return constant(np.zeros(shape), kind) if 0 in shape else expand(constant(value, kind), shape)


def zeros(aval: Any) -> Node:
    return full(shape_of(aval), 0, kind_of(aval.dtype))


def uniform_value(node: Node) -> Any:
    """The value of every element of a broadcast scalar constant, and None for any other node."""
    return graph().uniform(node.id)


def iota(shape: Shape, axis: int) -> Node:
    return Formula(shape, 0, [int(other == axis) for other in range(len(shape))])


def view(base: Node, shape: Iterable[int], locate: Callable[[Position], Iterable[Index]]) -> Node:
    return View(base, shape, lambda position, _: tuple(locate(position)))


def broadcast(node: Node, shape: Shape, axes: Iterable[int]) -> Node:
    """`axes` says where in `shape` each axis of `node` goes."""
    return _arranged(graph().broadcast(node.id, shape, list(axes)), node)


def expand(node: Node, shape: Shape) -> Node:
    """Broadcasts as NumPy does."""
    return broadcast(node, shape, range(len(shape) - node.rank, len(shape)))


def transpose(node: Node, order: Iterable[int]) -> Node:
    return _arranged(graph().transpose(node.id, list(order)), node)


def move_axis(node: Node, source: int, target: int) -> Node:
    order = list(range(node.rank))
    order.insert(target % node.rank, order.pop(source))
    return transpose(node, order)


def reshape(node: Node, shape: Iterable[int]) -> Node:
    return _arranged(graph().reshape(node.id, tuple(shape)), node)


def within(region: Region, node: Node) -> Node:
    """The same array, such that what is made of it runs only if `region` does."""
    return _arranged(graph().within(region, node.id), node)


def _arranged(id: int, *sources: Node) -> Node:
    """A node that holds elements of these, and may be one of them."""
    return next((node for node in sources if node.id == id), None) or Node(id, sources, hull(sources))


def window(node: Node, shape: Iterable[int], starts: Sequence[int], strides: Sequence[int] | None = None) -> Node:
    steps = strides or [1] * node.rank
    return view(node, shape, lambda at: (index * step + start for index, step, start in zip(at, steps, starts)))


def cut(node: Node, axis: int, start: int, end: int) -> Node:
    starts = [start * (other == axis) for other in range(node.rank)]
    return window(node, with_length(node.shape, axis, end - start), starts)


def pick(node: Node, axis: int, index: int) -> Node:
    shape = node.shape[:axis] + node.shape[axis + 1 :]
    return view(node, shape, lambda at: (*at[:axis], Index(index), *at[axis:]))


def reverse(node: Node, axes: Sequence[int]) -> Node:
    starts = [length - 1 if axis in axes else 0 for axis, length in enumerate(node.shape)]
    return window(node, node.shape, starts, [-1 if axis in axes else 1 for axis in range(node.rank)])


def with_length(shape: Shape, axis: int, length: int) -> Shape:
    return (*shape[:axis], length, *shape[axis + 1 :])


def concatenate(pieces: Iterable[Node], axis: int) -> Node:
    pieces = list(pieces)
    return _arranged(graph().concat(ids(pieces), axis), *pieces)


def pad(node: Node, fill: Node, widths: Iterable[tuple[int, int, int]]) -> Node:
    """For each axis: how many elements go before, after and between. A negative number takes some away."""
    for axis, (before, after, between) in enumerate(widths):
        length = node.shape[axis]
        if between and length > 1:
            column = reshape(node, (*node.shape[: axis + 1], 1, *node.shape[axis + 1 :]))
            gaps = expand(fill, with_length(column.shape, axis + 1, between))
            spread = with_length(node.shape, axis, length * (between + 1))
            node = reshape(Concatenate([column, gaps], axis + 1, is_table=False), spread)
            after -= between
        length = node.shape[axis] + before + after
        low, high = (expand(fill, with_length(node.shape, axis, max(width, 0))) for width in (before, after))
        node = cut(concatenate([low, node, high], axis), axis, max(-before, 0), max(-before, 0) + length)
    return node


def pointwise(function: str, *operands: Node | float, kind: Kind | None = None, weight: float = 1) -> Node:
    """An operator or a scalar function, of the language or of the prelude, on arrays and numbers that broadcast.

    One of the prelude's gives `kind`, or else its first operand's, and takes roughly `weight` operations.
    """
    nodes = [operand if isinstance(operand, Node) else constant(operand) for operand in operands]
    return Node(graph().map(function, ids(nodes), kind or nodes[0].kind, weight), nodes)


def select(condition: Node, yes: Node, no: Node) -> Node:
    known = uniform_value(condition)
    arms = [yes, no] if known is None else [yes if known else no]
    return _arranged(graph().select((condition.id, yes.id, no.id)), *arms)


def convert(node: Node, kind: Kind) -> Node:
    if node.kind == kind:
        return node
    result = Node(graph().convert(node.id, kind))
    if kind == "int" and (known := uniform_value(result)) is not None:
        return result.narrow((known, known))
    return result.narrow((0, 1)) if node.kind == "bool" else result


def frozen(node: Node) -> Node:
    """The same values, with no derivative."""
    if node.kind != "real" or isinstance(node, Constant) or uniform_value(node) is not None:
        return node
    result = pointwise("stop_gradient", node, weight=0)
    result.tangent_from = ()
    return result


def graft(value: Node, slope: Node) -> Node:
    """The values of one node, with the derivative of another."""
    result = pointwise("graft", value, slope)
    result.tangent_from = [slope]
    return result


def any_of(tests: Node, axes: Iterable[int]) -> Node:
    return Node(graph().any(tests.id, list(axes)))


def reduce(name: str, node: Node, axes: Iterable[int]) -> Node:
    if not (axes := list(axes)):
        return node
    result = Node(graph().reduce(name, node.id, axes), [node])
    return result.narrow(node.bounds) if name in ("min", "max") and node.size else result
