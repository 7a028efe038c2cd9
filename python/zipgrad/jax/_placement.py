"""Decides where a node is computed and how much of it is kept, once all its reads are known.

In order of preference: an element is a scalar in the loop that reads it; a row is kept within the loop over the batch
that its reads share; the node is computed again in each of a few loops; it is stored whole.
"""

from __future__ import annotations

import dataclasses
import heapq
import math
from collections import defaultdict
from collections.abc import Sequence

from ._index import Index, Nest, Position, Scope, common_scope
from ._nodes import Cell, Loop, Node, Region, Update, View, reach

SLACK = 1.1
"""An element may be computed this many times on average."""
CHEAP_COST, CHEAP_SLACK = 2, 4
"""So few operations may be repeated this often, since storing and loading cost as much."""
FREE_COST = 4
"""Index arithmetic and masks of this cost are never stored."""
MOST_COPIES = 12
"""Of one node's code."""
DEEPEST = 48
"""Scopes within one another, well short of the language's limit."""
LARGE, MOST_PASSES, HEAVY = 50_000, 4, 300
"""Rather than store a large array, each of a few loops computes it again, unless an element is heavy."""


@dataclasses.dataclass
class Read:
    """A use of one element. The text of its hole is settled when the node's turn comes."""

    position: Position
    scope: Scope
    hole: str


@dataclasses.dataclass
class Site:
    """A statement in `scope` that serves `reads`: the node at the `fixed` indices, and all along its other axes."""

    scope: Scope
    fixed: dict[int, Index]
    reads: list[Read]

    def size(self, node: Node) -> int:
        return math.prod(length for axis, length in enumerate(node.shape) if axis not in self.fixed)


def place(node: Node, reads: list[Read], home: Scope) -> list[Site]:
    """`home` is the scope of the node's region."""
    # Within one member of an ensemble, the other members' elements are never needed.
    outer = [axis for axis, index in _shared(node, reads).items() if 0 < index.depth <= home.depth]
    budget = home.runs * node.size / math.prod(node.shape[axis] for axis in outer)
    if sites := _as_scalars(node, reads, home, budget):
        return sites
    site = _as_rows(node, reads, home, budget)
    if site.size(node) >= LARGE and node.weight <= HEAVY:
        loops: dict[Scope, list[Read]] = defaultdict(list)
        for read in reads:
            loops[(read.scope.path_from(site.scope) or [site.scope])[0]].append(read)
        if 1 < len(loops) <= MOST_PASSES:
            passes = [
                _as_scalars(node, own, home, budget) or [_as_rows(node, own, home, budget)] for own in loops.values()
            ]
            sites = [part for parts in passes for part in parts]
            if len(sites) <= MOST_COPIES and all(part.size(node) < site.size(node) for part in sites):
                return sites
    return [site]


def _as_scalars(node: Node, reads: list[Read], home: Scope, budget: float) -> list[Site]:
    """One scalar for each position that is read, or nothing if that would repeat too much work."""
    by_position: dict[Position, list[Read]] = defaultdict(list)
    for read in reads:
        by_position[read.position].append(read)
    if node.whole or len(by_position) > MOST_COPIES or any(index.is_computed for at in by_position for index in at):
        return []
    sites = [
        Site(hoisted(position, common_scope(read.scope for read in own), home), dict(enumerate(position)), own)
        for position, own in by_position.items()
    ]
    if any(site.scope.depth > max(DEEPEST, home.depth) for site in sites):
        return []
    if node.kind != "real" and node.cost <= FREE_COST:
        return sites
    paths = (site.scope.path_from(home) for site in sites)
    if node.cost > CHEAP_COST and any(scope.nest is Nest.SEQUENTIAL for path in paths for scope in path):
        return []
    slack = CHEAP_SLACK if node.cost <= CHEAP_COST else SLACK
    return sites if sum(site.scope.runs for site in sites) <= slack * budget else []


def hoisted(position: Position, scope: Scope, home: Scope) -> Scope:
    """`scope`, or the one outside the loops around it that `position` does not depend on."""
    depth = max((index.depth for index in position), default=0)
    result = home
    for inner in scope.path_from(home):
        if inner.depth > depth and (inner.nest is not Nest.ARM or inner.depth > DEEPEST):
            break
        result = inner
    return result


def _as_rows(node: Node, reads: list[Read], home: Scope, budget: float) -> Site:
    """The innermost statement that serves all the reads and computes no element twice."""
    shared = _shared(node, reads)

    def site(scope: Scope) -> Site:
        return Site(scope, {axis: index for axis, index in shared.items() if index.depth <= scope.depth}, reads)

    best = site(home)
    for scope in common_scope(read.scope for read in reads).path_from(home):
        if scope.nest is Nest.SEQUENTIAL or scope.depth > DEEPEST:
            break
        candidate = site(scope)
        if scope.runs * candidate.size(node) <= SLACK * min(budget, best.scope.runs * best.size(node)):
            best = candidate
    return best


def _shared(node: Node, reads: list[Read]) -> dict[int, Index]:
    """The indices that all the reads have in common, by axis."""
    return {
        axis: index
        for axis, index in enumerate(reads[0].position[: node.rank - node.whole])
        if not index.is_computed and all(read.position[axis] == index for read in reads)
    }


def schedule(region: Region, results: Sequence[Node]) -> tuple[list[Node], set[Node]]:
    """The nodes of a region in the order that they run, and the views among them that must be copies.

    A variable changes in place only after its last read. So changes come as late as they can, and the small slices
    of a variable that will change are copied out before.
    """
    nodes = reach(region, results)[0]
    users: dict[Node, list[Node]] = {node: [] for node in nodes}
    waiting = dict.fromkeys(nodes, 0)
    for node in nodes:
        for operand in users.keys() & set(node.operands):
            users[operand].append(node)
            waiting[node] += 1

    def entry(node: Node) -> tuple[bool, int, Node]:
        return isinstance(node, Update | Loop), node.serial, node

    order = []
    ready = [entry(node) for node in nodes if not waiting[node]]
    heapq.heapify(ready)
    while ready:
        order.append(heapq.heappop(ready)[2])
        for user in users[order[-1]]:
            waiting[user] -= 1
            if not waiting[user]:
                heapq.heappush(ready, entry(user))
    return order, _slices_of_changing_cells(nodes)


def _slices_of_changing_cells(nodes: list[Node]) -> set[Node]:
    changed = {node.base for node in nodes if isinstance(node, Update)}
    changed.update(start for node in nodes if isinstance(node, Loop) for start in node.initial)
    sizes: dict[Node, int] = {node: node.size for node in changed if isinstance(node, Cell)}
    copies: set[Node] = set()
    for node in nodes:
        if isinstance(node, View) and node.base in sizes:
            if 2 * node.size <= sizes[node.base]:
                copies.add(node)
            else:
                sizes[node] = sizes[node.base]
    return copies
