"""Handles on the nodes of the engine's array IR, which the rules build.

The engine fuses and batches the graph. A handle adds only what JAX's semantics need while it is being built: the
bounds of an int, and where a tangent may come from.
"""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal

from numpy.typing import NDArray

from .._native import Fused, Graph
from .._native import Index as Index
from ._places import Stack

Kind = Literal["real", "int", "bool"]
Shape = tuple[int, ...]
Bounds = tuple[int, int]
"""The least and the greatest that an int can be."""
INT64: Bounds = (-(2**63), 2**63 - 1)
Position = tuple[Index, ...]
"""An index for each axis."""
Locate = Callable[[Position, Position], Position]
"""Gives a position in another array, from a node's own position and the values of its starts there."""
Region = int
"""The whole function, the body of a loop, or an arm of a branch."""
TOP: Region = 0


class Draft:
    """A function that is being built: its graph, and what the graph knows only by number."""

    def __init__(self) -> None:
        self.graph = Graph()
        self.stacks: list[Stack] = [()]
        self.constants: dict[int, NDArray[Any]] = {}
        self._ints: dict[bytes, int] = {}
        self.missing: list[tuple[str, Stack]] = []
        self.maps: list[tuple[Side, Side]] = []

    def at(self, stack: Stack) -> None:
        """The nodes that follow come from this equation."""
        self.graph.at(len(self.stacks))
        self.stacks.append(stack)

    def constant(self, vector: NDArray[Any], kind: Kind) -> int:
        """Equal ints are one constant, so that the engine sees where two gathers have the same indices."""
        node = self.graph.constant(vector, kind)
        self.constants[node] = vector
        return self._ints.setdefault(vector.tobytes(), node) if kind == "int" else node

    def fuse(self, inputs: Iterable[Input], results: Iterable[Node]) -> Fused:
        maps = [[(ids([side.vector, *side.fixed]), [side.result.id]) for side in sides] for sides in self.maps]
        return self.graph.fuse((ids(inputs), ids(results)), maps)


_current: contextvars.ContextVar[Draft] = contextvars.ContextVar("draft")


@contextlib.contextmanager
def drafting() -> Iterator[Draft]:
    """The nodes that are made within it belong to a new function."""
    token = _current.set(Draft())
    try:
        yield draft()
    finally:
        _current.reset(token)


def draft() -> Draft:
    return _current.get()


def graph() -> Graph:
    return _current.get().graph


class Node:
    """An array."""

    def __init__(self, id: int, tangent_from: Sequence[Node] = (), bounds: Bounds = INT64) -> None:
        shape, self.kind = graph().describe(id)
        self.id, self.shape, self.bounds = id, tuple(shape), bounds
        self.tangent_from = tangent_from
        """The nodes whose tangents may flow into its own."""

    def narrow(self, bounds: Bounds) -> Node:
        """Notes that every element lies within `bounds`."""
        self.bounds = max(self.bounds[0], bounds[0]), min(self.bounds[1], bounds[1])
        return self

    @property
    def rank(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Input(Node):
    """A parameter of a function."""

    def __init__(self, shape: Shape, kind: Kind) -> None:
        super().__init__(graph().input(shape, kind))


class Constant(Node):
    def __init__(self, value: NDArray[Any], kind: Kind) -> None:
        if value.ndim and value.size:
            super().__init__(graph().reshape(draft().constant(value.reshape(-1), kind), value.shape))
        else:
            literal = graph().literal(value.item() if value.size else value.dtype.type(0).item())
            super().__init__(graph().broadcast(literal, value.shape, []))
        self.value = value
        if kind == "int" and value.size:
            self.bounds = int(value.min()), int(value.max())


class Formula(Node):
    """Ints that are affine in their position."""

    def __init__(self, shape: Shape, offset: int, steps: Sequence[int]) -> None:
        super().__init__(graph().formula(shape, offset, steps))
        spans = [step * max(length - 1, 0) for step, length in zip(steps, shape)]
        self.bounds = offset + sum(min(span, 0) for span in spans), offset + sum(max(span, 0) for span in spans)


@dataclasses.dataclass
class Start:
    """Ints from 0 to `most` that say where a gather reads or a scatter writes."""

    node: Node
    most: int


class View(Node):
    """Elements of `base`. The starts have the view's own shape."""

    def __init__(self, base: Node, shape: Iterable[int], locate: Locate, starts: Sequence[Start] = ()) -> None:
        shape = tuple(shape)
        super().__init__(graph().view(base.id, shape, _located(shape, locate, starts)), [base], base.bounds)


class Update(Node):
    """`base` with each element of `values` put into its place, where `valid`: by `operator`, or else by assignment."""

    def __init__(
        self,
        operator: str | None,
        base: Node,
        values: Node,
        locate: Locate,
        starts: Sequence[Start],
        valid: Node | None,
    ) -> None:
        located, guard = _located(values.shape, locate, starts), valid.id if valid else None
        super().__init__(graph().update((base.id, values.id), operator, located, guard), [base, values])


class Concatenate(Node):
    """Pieces side by side. A table is written out element by element; anything else branches on the index."""

    def __init__(self, pieces: Sequence[Node], axis: int, is_table: bool) -> None:
        super().__init__(graph().join(ids(pieces), axis, is_table), pieces, hull(pieces))


class Routine(Node):
    """A function of the language or of the prelude on whole rows or matrices, for each position on the leading axes.

    Its last `whole` axes are the function's. Each operand is given with the number of leading axes that it shares with
    the result. If the function gives a tuple, `packing` has its length, and the position and the size of each item that
    is kept: those make one vector of reals.
    """

    def __init__(
        self,
        function: str,
        shape: Shape,
        kind: Kind,
        whole: int,
        *operands: tuple[Node, int],
        packing: tuple[int, list[tuple[int, int]]] | None = None,
    ) -> None:
        batches = [(node.id, batch) for node, batch in operands]
        super().__init__(graph().routine(function, batches, (shape, kind, whole), packing), [x for x, _ in operands])


@dataclasses.dataclass
class Factor:
    """After the `batch` leading axes of `node`, its elements as a matrix of `shape`, or as the transpose of that."""

    node: Node
    batch: int
    shape: tuple[int, int]
    is_transposed: bool = False


class Product(Node):
    """The product of two matrices, as the last `whole` axes of `shape`, for each position on the leading axes."""

    def __init__(self, shape: Shape, whole: int, *factors: Factor) -> None:
        matrices, batches = [(x.shape, x.is_transposed) for x in factors], [(x.node.id, x.batch) for x in factors]
        super().__init__(graph().product(matrices, batches, (shape, "real", whole)), [x.node for x in factors])


class Missing(Node):
    """What could not be translated. It is an error only if the program reads it."""

    def __init__(self, reason: str, shape: Shape, kind: Kind, operands: Sequence[Node]) -> None:
        unbatched = [(node.id, 0) for node in operands]
        super().__init__(graph().missing(len(draft().missing), unbatched, (shape, kind, len(shape))), operands)
        draft().missing.append((reason, draft().stacks[-1]))


@dataclasses.dataclass
class Side:
    """A function of a vector, and of some `fixed` arrays of the caller's. Its graph shares only constants with that."""

    vector: Input
    fixed: dict[Input, Node]
    result: Node


class Linear(Node):
    """A vector of no particular value. Its tangent is a linear map of that of `vector`, whose transpose is given."""

    def __init__(self, vector: Node, forward: Side, backward: Side) -> None:
        operands = [(node.id, 0) for node in (vector, *forward.fixed.values(), *backward.fixed.values())]
        super().__init__(graph().linear(len(draft().maps), operands, (forward.result.shape, "real", 1)), [vector])
        draft().maps.append((forward, backward))


class Loop:
    """`trips` steps, whose outputs are stacked; or with no `trips`, steps while the state's first item is true."""

    def __init__(self, initial: Sequence[Node], trips: int | None, is_reversed: bool = False) -> None:
        self._initial = initial
        self._iteration, self.body, counter, carried = graph().open_loop(ids(initial), trips, is_reversed)
        self.counter, self.state = Node(counter, bounds=(0, (trips or 1) - 1)), list(map(Node, carried))

    def row(self, stack: Node) -> Node:
        """The one that the trip at hand takes."""
        return Node(graph().row(self._iteration, stack.id), [stack], stack.bounds)

    def close(self, results: Sequence[Node]) -> list[Node]:
        """From the next state and then a trip's outputs: the last state, and then the stacks."""
        for carried, *origins in zip(self.state, self._initial, results):
            carried.tangent_from = origins
        origins = [*self.state, *results[len(self.state) :]]
        return [Node(id, [origin]) for id, origin in zip(graph().close_loop(self._iteration, ids(results)), origins)]


def branch(index: Node, arms: Sequence[tuple[Region, Sequence[Node]]]) -> list[Node]:
    """The results of the arm that `index` chooses."""
    outcomes = graph().branch(index.id, [(region, ids(results)) for region, results in arms])
    return [Node(id, [results[at] for _, results in arms]) for at, id in enumerate(outcomes)]


def reposition(position: Position, shape: Sequence[int], other: Sequence[int]) -> Position:
    """The same element's position in an array of the `other` shape."""
    return tuple(Index.reposition(position, shape, other))


def ids(nodes: Iterable[Node]) -> list[int]:
    return [node.id for node in nodes]


def hull(nodes: Sequence[Node]) -> Bounds:
    return min(node.bounds[0] for node in nodes), max(node.bounds[1] for node in nodes)


def with_cotangents(results: Iterable[Node]) -> set[Node]:
    """The nodes whose tangents may flow into those of `results`."""
    seen: set[Node] = set()
    pending = list(results)
    while pending:
        if (node := pending.pop()).kind == "real" and node not in seen:
            seen.add(node)
            pending += node.tangent_from
    return seen


def _located(shape: Shape, locate: Locate, starts: Sequence[Start]) -> tuple[Position, list[tuple[int, int]]]:
    variables = tuple(Index.variables([*shape, *(start.most + 1 for start in starts)]))
    return locate(variables[: len(shape)], variables[len(shape) :]), [(start.node.id, start.most) for start in starts]
