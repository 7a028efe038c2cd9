"""Sequential loops. One whose state is a batch of independent members becomes a parallel loop of small loops."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Sequence

from . import _build as build
from ._index import Index, Nest, Position, Scope, Symbol
from ._nodes import (
    Branch,
    Cell,
    Concatenate,
    Counter,
    Ensemble,
    Kind,
    Loop,
    Node,
    Pointwise,
    Reduce,
    Region,
    Routine,
    Select,
    Shape,
    Start,
    Update,
    View,
    reach,
)

SMALLEST_BATCH = 64

Step = Callable[[Counter, Sequence[Node]], Sequence[Node]]
"""From the trip's number and the state: the next state, and then the trip's outputs."""


@dataclasses.dataclass
class Iteration:
    """`trips` steps, whose outputs are stacked; or with no `trips`, steps while the state's first item is true."""

    initial: Sequence[Node]
    step: Step
    trips: int | None
    is_reversed: bool = False

    def results(self, region: Region) -> list[Node]:
        """The last state, and then the stacks."""
        counter = Counter(Region(region), self.trips)
        carried = [Cell(node, region=counter.region) for node in self.initial]
        results = self.step(counter, carried)
        if batch := _find_batch(counter.region, carried, results, self.trips is None):
            return self._by_member(region, *batch)
        if self.trips is None and carried[0].rank:
            return self._until_all_end(counter, carried, results)
        return self._close(counter, self.initial, carried, results)

    def row(self, stack: Node, counter: Counter) -> Node:
        return View(stack, stack.shape[1:], self._in_row, _at(counter, stack.shape[1:]))

    def _in_row(self, at: Position, trip: Position) -> Position:
        return (trip[0] * -1 + ((self.trips or 0) - 1) if self.is_reversed else trip[0], *at)

    def _close(
        self, counter: Counter, initial: Sequence[Node], carried: Sequence[Cell], results: Sequence[Node]
    ) -> list[Node]:
        following, outputs = results[: len(carried)], results[len(carried) :]
        blanks = [build.full((self.trips or 0, *node.shape), 0, node.kind) for node in outputs]
        stacks = [Cell(blank, region=counter.region) for blank in blanks]
        filled = [
            Update("$0 = $1", stack, node, self._in_row, _at(counter, node.shape), None)
            for stack, node in zip(stacks, outputs)
        ]
        return list(Loop(counter, [*initial, *blanks], [*carried, *stacks], [*following, *filled]).results)

    def _until_all_end(self, counter: Counter, carried: Sequence[Cell], results: Sequence[Node]) -> list[Node]:
        """Under `vmap` there is a test for each member of the batch, and one that has ended keeps its state."""
        going = carried[0]
        following = [
            build.select(build.broadcast(going, old.shape, range(going.rank)), new, old)
            for old, new in zip(carried, results)
        ]
        first, again = (build.any_of(tests, range(going.rank)) for tests in (self.initial[0], following[0]))
        cell = Cell(first, region=counter.region)
        return self._close(counter, [first, *self.initial], [cell, *carried], [again, *following])[1:]

    def _by_member(self, region: Region, size: int, axes: list[int | None]) -> list[Node]:
        """The step still sees the whole batch, but only one member of what it gives is ever read."""
        member = Counter(Region(region), size)
        counter = Counter(Region(member.region), self.trips)
        initial = [_member(node, axis, member) for node, axis in zip(self.initial, axes)]
        carried = [Cell(node, region=counter.region) for node in initial]
        state = [_for_all(cell, node.shape, axis) for cell, node, axis in zip(carried, self.initial, axes)]
        stepped = [_member(node, axis, member) for node, axis in zip(self.step(counter, state), axes)]
        ends = self._close(counter, initial, carried, stepped)

        row = build.concatenate([build.reshape(_as_reals(end), [end.size * _width(end)]) for end in ends], 0)
        rows, edges = Ensemble(member, row), itertools.accumulate((end.size * _width(end) for end in ends), initial=0)
        unpacked: list[Node] = []
        for end, axis, edge in zip(ends, axes, itertools.pairwise(edges)):
            members = _from_reals(build.reshape(build.cut(rows, 1, *edge), [size, *end.shape, _width(end)]), end.kind)
            is_stack = len(unpacked) >= len(carried)
            unpacked.append(build.pick(members, 0, 0) if axis is None else build.move_axis(members, 0, axis + is_stack))
        return unpacked


def _width(node: Node) -> int:
    """How many reals hold one element exactly."""
    return 2 if node.kind == "int" else 1


def _as_reals(node: Node) -> Node:
    if node.kind != "int":
        return build.convert(node, "real")
    halves = [build.pointwise(f"real($0 {operator} {2**32})", node, kind="real") for operator in ("//", "%")]
    return build.concatenate([build.reshape(half, (*node.shape, 1)) for half in halves], node.rank)


def _from_reals(reals: Node, kind: Kind) -> Node:
    parts = [build.pick(reals, reals.rank - 1, at) for at in range(reals.shape[-1])]
    if kind != "int":
        return build.convert(parts[0], kind)
    return build.pointwise(f"int($0) * {2**32} + int($1)", *parts, kind="int")


def _at(counter: Counter, shape: Shape) -> list[Start]:
    return [Start(build.expand(counter, shape), (counter.trips or 0) - 1)]


def _member(node: Node, axis: int | None, member: Counter) -> Node:
    if axis is None:
        return node
    shape = node.shape[:axis] + node.shape[axis + 1 :]
    return View(node, shape, lambda at, number: at[:axis] + number + at[axis:], _at(member, shape))


def _for_all(node: Node, shape: Shape, axis: int | None) -> Node:
    return build.broadcast(node, shape, (other for other in range(len(shape)) if other != axis))


def _find_batch(
    body: Region, carried: Sequence[Cell], results: Sequence[Node], is_while: bool
) -> tuple[int, list[int | None]] | None:
    """The length of an axis along which the state's members never meet, and where each result has that axis."""
    lengths = {length for cell in carried for length in cell.shape if length >= SMALLEST_BATCH}
    nodes = reach(body, results)[0] if lengths and all(node.size for node in results) else []
    for size in sorted(lengths if nodes else (), reverse=True):
        axes: dict[Node, int] = {cell: cell.shape.index(size) for cell in carried if size in cell.shape}
        if is_while and carried[0].shape not in [(), (size,)]:
            continue
        for node in nodes:
            if found := {_batch_axis(node, at, axes[part]) for at, part in enumerate(node.operands) if part in axes}:
                axis = found.pop()
                if found or axis is None or node.shape[axis] != size:
                    break
                axes[node] = axis
            elif _needs_all(node, size):
                break
        else:
            if all(axes.get(new) in (None, axes.get(old)) for old, new in zip(carried, results)):
                return size, [axes.get(node) for node in [*carried, *results[len(carried) :]]]
    return None


def _needs_all(node: Node, size: int) -> bool:
    """Whether it works along a whole axis as long as the batch, which each member would do again."""
    if isinstance(node, Reduce):
        return size in node.operands[0].shape[node.rank :]
    if isinstance(node, Update | Loop | Branch):
        return any(size in operand.shape for operand in node.operands)
    return size in node.shape[node.rank - node.whole :]


def _batch_axis(node: Node, operand: int, axis: int) -> int | None:
    """The axis of `node` whose index is that on `axis` of an operand, whenever it reads that operand."""
    match node:
        case View() if operand == 0:
            scope = Scope(None, Nest.ARM, 1, 0)
            at = tuple(Index.of(Symbol(f"i{k}", scope, 0, length - 1)) for k, length in enumerate(node.shape))
            starts = tuple(Index.of(Symbol(f"s{k}", scope, 0, start.most)) for k, start in enumerate(node.starts))
            index = node.locate(at, starts)[axis]
            return at.index(index) if index in at else None
        case Pointwise() | Select() | View():
            return axis
        case Reduce() if axis < node.rank:
            return axis
        case Concatenate() if axis != node.axis:
            return axis
        case Routine() if axis < node.batches[operand]:
            return axis
    return None
