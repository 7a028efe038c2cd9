"""The graph between a jaxpr and a program.

Most nodes are functions of their indices and own no memory: the writer decides where, if anywhere, their elements are
kept. A `Cell` is a variable of the program. Loops and branches are `Region`s with graphs of their own.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

from numpy.typing import NDArray

from ._index import Index, Position

Kind = Literal["real", "int", "bool"]
Shape = tuple[int, ...]
Bounds = tuple[int, int]
"""The least and the greatest that an int can be."""
INT64: Bounds = (-(2**63), 2**63 - 1)
Locate = Callable[[Position, Position], Position]
"""Gives a position in another array, from a node's own position and the values of its starts there."""


class Region:
    """The whole function, the body of a loop, or an arm of a branch."""

    def __init__(self, parent: Region | None = None) -> None:
        self.depth: int = parent.depth + 1 if parent else 0


TOP = Region()
_serials = itertools.count()


class Node:
    """An array. It belongs to the innermost region of its operands, so what a loop does not change is outside it."""

    whole = 0
    """How many of its last axes can only be computed all at once."""

    def __init__(self, shape: Iterable[int], kind: Kind, operands: Iterable[Node] = (), weight: float = 0) -> None:
        self.shape: Shape = tuple(shape)
        self.kind, self.operands, self.serial = kind, tuple(operands), next(_serials)
        self.region: Region = max((node.region for node in self.operands), key=lambda r: r.depth, default=TOP)
        self.weight = weight
        """Roughly the operations for one element, given its operands."""
        self.cost: float = weight + sum(node.cost for node in self.operands)
        """The same, all the way from stored arrays."""
        self.source: Any = None
        """The equation that it came from."""
        self.bounds = INT64
        self.tangent_from: Sequence[Node] = self.operands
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


class Constant(Node):
    def __init__(self, value: NDArray[Any], kind: Kind) -> None:
        super().__init__(value.shape, kind)
        self.value = value
        if kind == "int" and value.size:
            self.bounds = int(value.min()), int(value.max())


class Formula(Node):
    """Ints that are affine in their position."""

    def __init__(self, shape: Shape, offset: int, steps: Sequence[int]) -> None:
        super().__init__(shape, "int")
        self.offset, self.steps = offset, steps
        spans = [step * max(length - 1, 0) for step, length in zip(steps, shape)]
        self.bounds = offset + sum(min(span, 0) for span in spans), offset + sum(max(span, 0) for span in spans)

    def at(self, position: Position) -> Index:
        return sum((index * step for index, step in zip(position, self.steps)), Index(self.offset))


class Input(Node):
    """A parameter of the program. It is a flat vector there, so that any reshape of it is free."""

    def __init__(self, name: str, shape: Shape, kind: Kind) -> None:
        super().__init__(shape, kind)
        self.name = name


class Parameter(Node):
    """One of a function that `main` calls."""

    def __init__(self, name: str, shape: Shape, kind: Kind) -> None:
        super().__init__(shape, kind)
        self.name = name


class Counter(Node):
    """The number of the trip of the loop whose body is `region`. A `while` loop has no `trips`, and no such number."""

    def __init__(self, region: Region, trips: int | None) -> None:
        super().__init__((), "int")
        self.region, self.trips = region, trips
        self.bounds = 0, (trips or 1) - 1


class Start:
    """Ints from 0 to `most` that say where a gather reads or a scatter writes."""

    def __init__(self, node: Node, most: int) -> None:
        self.node, self.most = node, most


class View(Node):
    """Elements of `base`. The starts have the view's own shape."""

    def __init__(self, base: Node, shape: Iterable[int], locate: Locate, starts: Sequence[Start] = ()) -> None:
        super().__init__(shape, base.kind, [base, *(start.node for start in starts)])
        self.base, self.locate, self.starts, self.bounds = base, locate, starts, base.bounds


class Pointwise(Node):
    """`template`, with `$0`, `$1`, … for the elements of operands that all have its shape."""

    def __init__(self, template: str, kind: Kind, operands: Sequence[Node], weight: float) -> None:
        super().__init__(operands[0].shape, kind, operands, weight)
        self.template = template


class Select(Node):
    """A branch for each element. Work that only one arm needs is done in that arm."""

    def __init__(self, condition: Node, yes: Node, no: Node) -> None:
        super().__init__(yes.shape, yes.kind, [condition, yes, no], 1)
        self.bounds = _hull([yes, no])


class Reduce(Node):
    """The reduction `name` over the last `axes` axes."""

    def __init__(self, name: str, operand: Node, axes: int) -> None:
        kept = operand.rank - axes
        kind = "int" if name.startswith("arg") else operand.kind
        super().__init__(operand.shape[:kept], kind, [operand], 4 + math.prod(operand.shape[kept:]))
        self.name = name
        if name in ("min", "max") and operand.size:
            self.bounds = operand.bounds


class Concatenate(Node):
    """Pieces side by side. A table is written out element by element; anything else branches on the index."""

    def __init__(self, pieces: Sequence[Node], axis: int, is_table: bool) -> None:
        self.edges = [0, *itertools.accumulate(piece.shape[axis] for piece in pieces)]
        shape = pieces[0].shape
        super().__init__((*shape[:axis], self.edges[-1], *shape[axis + 1 :]), pieces[0].kind, pieces, 2)
        self.axis, self.whole, self.bounds = axis, int(is_table), _hull(pieces)


class Routine(Node):
    """`template` on whole rows or matrices, for each position on the leading axes.

    Each operand is given with the number of leading axes that it shares with the result.
    """

    def __init__(self, template: str, shape: Shape, kind: Kind, whole: int, *operands: tuple[Node, int]) -> None:
        super().__init__(shape, kind, [node for node, _ in operands], 16)
        self.template, self.whole, self.batches = template, whole, [batch for _, batch in operands]


class Missing(Routine):
    """What could not be translated. It is an error only if the program reads it."""

    def __init__(self, reason: str, shape: Shape, kind: Kind, operands: Sequence[Node]) -> None:
        super().__init__("", shape, kind, len(shape), *((node, 0) for node in operands))
        self.reason = reason


@dataclasses.dataclass
class Side:
    """A function of a vector, and of some `fixed` arrays of the caller's. Its graph shares only constants with that."""

    vector: Parameter
    fixed: dict[Parameter, Node]
    result: Node


class Linear(Routine):
    """A vector of no particular value. Its tangent is a linear map of that of `vector`, whose transpose is given."""

    def __init__(self, vector: Node, forward: Side, backward: Side) -> None:
        operands = [vector, *forward.fixed.values(), *backward.fixed.values()]
        super().__init__("", forward.result.shape, "real", 1, *((node, 0) for node in operands))
        self.sides, self.weight, self.tangent_from = (forward, backward), math.inf, [vector]


class Cell(Node):
    """A variable. The next `Update` or `Loop` takes it over if nothing reads it afterwards."""

    def __init__(self, like: Node, operands: Iterable[Node] = (), region: Region | None = None) -> None:
        super().__init__(like.shape, like.kind, operands)
        self.region, self.cost = region or self.region, 0


class Update(Cell):
    """`base` after `template` has put each element of `values` (`$1`) into its place (`$0`), where `valid`."""

    def __init__(
        self, template: str, base: Node, values: Node, locate: Locate, starts: Sequence[Start], valid: Node | None
    ) -> None:
        super().__init__(base, [base, values, *(start.node for start in starts), *([valid] if valid else [])])
        self.template, self.base, self.values = template, base, values
        self.locate, self.starts, self.valid = locate, starts, valid


class Loop(Node):
    """Turns `carried` into `following`: as often as `counter` says, or else while the first of them is true."""

    def __init__(
        self, counter: Counter, initial: Sequence[Node], carried: Sequence[Cell], following: Sequence[Node]
    ) -> None:
        super().__init__((), "int", [*initial, *reach(counter.region, following)[1]])
        self.counter, self.initial, self.carried, self.following = counter, initial, carried, following
        self.results = [Cell(cell, [self]) for cell in carried]
        for within, after, *origins in zip(carried, self.results, initial, following):
            within.tangent_from = after.tangent_from = origins


class Branch(Node):
    """The results of the arm that `index` chooses."""

    def __init__(self, index: Node, arms: Sequence[tuple[Region, Sequence[Node]]]) -> None:
        super().__init__((), "int", [index, *(node for arm in arms for node in reach(*arm)[1])])
        self.index, self.arms = index, arms
        self.results = [Cell(node, [self]) for node in arms[0][1]]
        for at, result in enumerate(self.results):
            result.tangent_from = [nodes[at] for _, nodes in arms]


class Ensemble(Node):
    """The vector `row` for each value of `member`, whose region may hold loops."""

    whole = 1

    def __init__(self, member: Counter, row: Node) -> None:
        super().__init__((member.trips or 0, row.size), row.kind, reach(member.region, [row])[1], math.inf)
        self.member, self.row, self.tangent_from = member, row, [row]


def _hull(nodes: Sequence[Node]) -> Bounds:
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


def reach(region: Region, results: Iterable[Node]) -> tuple[list[Node], list[Node]]:
    """The nodes of `region` that `results` need, and the outer nodes that those read, each oldest first."""
    seen = set(results)
    pending = list(seen)
    while pending:
        node = pending.pop()
        if node.region is region:
            fresh = set(node.operands) - seen
            seen |= fresh
            pending += fresh
    nodes = sorted(seen, key=lambda node: node.serial)
    return [node for node in nodes if node.region is region], [node for node in nodes if node.region is not region]
