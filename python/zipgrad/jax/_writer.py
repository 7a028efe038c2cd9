"""Writes a graph as a `.zg` program.

The nodes take their turns from last to first. A node's statements read its operands through holes, so when an operand's
turn comes all its reads are known, and `place` can fuse it into the loops that need it.
"""

from __future__ import annotations

import bisect
import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

from . import _prelude
from ._index import Index, Nest, Position, Scope, Symbol, flatten
from ._nodes import (
    TOP,
    Branch,
    Cell,
    Concatenate,
    Constant,
    Counter,
    Ensemble,
    Formula,
    Input,
    Linear,
    Loop,
    Missing,
    Node,
    Parameter,
    Pointwise,
    Reduce,
    Region,
    Routine,
    Select,
    Shape,
    Start,
    Update,
    View,
)
from ._placement import Read, Site, hoisted, place, schedule
from ._text import Text, literal, substitute

_GUESSED_TRIPS = 100
"""Of a `while` loop."""


@dataclasses.dataclass
class Written:
    text: str
    constants: dict[str, Any]
    """Values for the `data` parameters that stand for constant arrays."""
    sources: dict[int, Any]
    """The equation behind each line."""
    missing: list[Missing]
    """In the order that they run. With any, the text is no program."""


def write(inputs: Sequence[Input], results: Sequence[Node]) -> Written:
    """A program whose `main` takes `inputs` and gives the one result, or a tuple of several."""
    unit = _Unit()
    main = _Writer(unit).function("main", inputs, results)
    text, sources = unit.text.finish("\n\n".join([main, *unit.functions]))
    constants = {name: node.value.reshape(-1) for node, name in unit.constants.items()}
    missing = sorted(unit.missing, key=lambda node: node.serial)
    return Written(f"{text}{_prelude.used_by(text)}\n", constants, sources, missing)


@dataclasses.dataclass
class _Unit:
    """What the writers of one program's functions share."""

    text: Text = dataclasses.field(default_factory=Text)
    numbers: Iterator[int] = dataclasses.field(default_factory=itertools.count)
    constants: dict[Constant, str] = dataclasses.field(default_factory=dict)
    functions: list[str] = dataclasses.field(default_factory=list)
    missing: set[Missing] = dataclasses.field(default_factory=set)


@dataclasses.dataclass
class _Claim:
    """A wish to take a cell over, as the variable `name`. If it is not granted, `statement` makes a copy."""

    turn: int
    name: str
    statement: str


class _Writer:
    """Of one function."""

    def __init__(self, unit: _Unit) -> None:
        self.unit, self.text, self.turn = unit, unit.text, 0
        self.source: Any = None
        self.scopes: dict[Region, Scope] = {}
        self.reads: dict[Node, list[Read]] = defaultdict(list)
        self.copies: set[Node] = set()
        self.counters: dict[Counter, Index] = {}
        self.constants: dict[Constant, str] = {}
        self.names: dict[Cell, str] = defaultdict(self.text.hole)
        self.last_read: dict[Cell, int] = {}
        self.claims: dict[Cell, list[_Claim]] = defaultdict(list)

    def function(self, name: str, inputs: Sequence[Input | Parameter], results: Sequence[Node]) -> str:
        """It takes the constants that it reads after the inputs."""
        body = self.region(TOP, Scope(None, Nest.ARM, 1, 0), results)
        parameters = list(map(_declaration, inputs))
        parameters += [f"data {constant}: {_flat_type(node)}" for node, constant in self.constants.items()]
        return f"fn {name}({', '.join(parameters)}) -> {_tuple(list(map(_type, results)))} {body}"

    def region(self, region: Region, scope: Scope, results: Sequence[Node]) -> str:
        """A block that gives `results`."""
        order = self.enter(region, scope, results)
        block = self.text.block(scope, _tuple([self.array(node, (), scope) for node in results]))
        self.take_turns(order)
        return block

    def enter(self, region: Region, scope: Scope, results: Sequence[Node]) -> list[Node]:
        self.scopes[region] = scope
        order, copies = schedule(region, results)
        self.copies |= copies
        return order

    def take_turns(self, order: list[Node]) -> None:
        for node in reversed(order):
            self.turn += 1
            self.source = node.source or self.source
            home = self.scopes[node.region]
            if isinstance(node, Cell):
                self.settle_claims(node)
            if isinstance(node, Update):
                self.update(node, home)
            elif isinstance(node, Loop):
                self.loop(node, home)
            elif isinstance(node, Branch):
                self.branch(node, home)
            elif reads := self.reads.pop(node, None):
                for site in [Site(home, {}, reads)] if node in self.copies else place(node, reads, home):
                    self.define(node, site)

    # Reading

    def read(self, node: Node, position: Position, scope: Scope) -> str:
        """The text of one element, as an operand in `scope`."""
        node, position = self.look_through(node, position, scope)
        if (index := self.as_index(node, position)) is not None:
            return str(index)
        if isinstance(node, Input):
            return f"{node.name}[{flatten(position, node.shape)}]" if _flat_type(node) != "real" else node.name
        if isinstance(node, Parameter):
            return node.name + _subscript(position)
        if isinstance(node, Constant):
            if node.size == 0:
                return literal(node.value.dtype.type(0).item())
            if not any(index.terms for index in position):
                return literal(node.value[tuple(index.offset for index in position)].item())
            name = self.constants[node] = self.unit.constants.setdefault(node, f"c{len(self.unit.constants)}")
            return f"{name}[{flatten(position, node.shape)}]"
        if isinstance(node, Cell):
            return self.read_cell(node, scope) + _subscript(position)
        read = Read(position, scope, self.text.hole())
        self.reads[node].append(read)
        return read.hole

    def look_through(self, node: Node, position: Position, scope: Scope) -> tuple[Node, Position]:
        while True:
            if isinstance(node, View) and node not in self.copies:
                position = node.locate(position, self.starts(node.starts, position, scope))
                node = node.base
            elif isinstance(node, Concatenate) and len(pieces := _pieces_at(node, position)) == 1:
                position = _replaced(position, node.axis, position[node.axis] + -node.edges[pieces[0]])
                node = node.operands[pieces[0]]
            else:
                return node, position

    def starts(self, starts: Sequence[Start], position: Position, scope: Scope) -> Position:
        def value(start: Start) -> Index:
            node, at = self.look_through(start.node, position, scope)
            if (index := self.as_index(node, at)) is not None:
                return index
            return Index.of(Symbol(self.read(node, at, scope), scope, 0, start.most, is_computed=True))

        return tuple(map(value, starts))

    def as_index(self, node: Node, position: Position) -> Index | None:
        """The element as an affine form, if it is one."""
        match node:
            case Formula():
                return node.at(position)
            case Counter():
                return self.counters[node]
            case Constant(kind="int") if node.size and not any(index.terms for index in position):
                value = int(node.value[tuple(index.offset for index in position)])
                return Index(value) if abs(value) < 2**62 else None
        return None

    def read_cell(self, cell: Cell, scope: Scope) -> str:
        path = scope.path_from(self.scopes[cell.region])
        turn = path[0].turn if path else self.turn
        self.last_read[cell] = min(turn, self.last_read.get(cell, turn))
        return self.names[cell]

    def array(self, node: Node, prefix: Position, scope: Scope) -> str:
        """The text of all the elements whose position starts with `prefix`."""
        if isinstance(node, Cell):
            return self.read_cell(node, scope) + _subscript(prefix)
        return self.comprehension(node.shape[len(prefix) :], scope, lambda at, s: self.read(node, prefix + at, s))

    def comprehension(self, shape: Sequence[int], scope: Scope, element: Callable[[Position, Scope], str]) -> str:
        if not shape:
            return element((), scope)
        inner, (index,), clause = self.open_loop(scope, shape[:1])
        row = self.comprehension(shape[1:], inner, lambda at, scope: element((index, *at), scope))
        return f"[{self.text.block(inner, row)} {clause}]"

    def open_loop(self, scope: Scope, lengths: Sequence[int]) -> tuple[Scope, Position, str]:
        """The body of a parallel loop, its indices, and its `for` clauses."""
        inner = Scope(scope, Nest.PARALLEL, 1, self.turn)
        symbols = [Symbol(self.fresh("i"), inner, 0, max(length - 1, 0)) for length in lengths]
        for length in lengths:
            inner.runs *= length
        clauses = " ".join(f"for {symbol.text} in 0..{length}" for symbol, length in zip(symbols, lengths))
        return inner, tuple(map(Index.of, symbols)), clauses

    def fresh(self, prefix: str) -> str:
        return f"{prefix}{next(self.unit.numbers)}"

    # Nodes that are functions of their indices

    def define(self, node: Node, site: Site) -> None:
        name, statement = self.fresh("t"), self.text.statement(site.scope, self.source)
        leading = range(node.rank - node.whole)
        fixed = {axis: Index() for axis in leading if node.shape[axis] == 1} | site.fixed
        free = [axis for axis in leading if axis not in fixed]

        def element(at: Position, scope: Scope) -> str:
            indices = fixed | dict(zip(free, at))
            return self.element(node, tuple(indices[axis] for axis in leading), scope)

        value = self.comprehension([node.shape[axis] for axis in free], site.scope, element)
        self.text.fill(statement, f"let {name} = {value};")
        for read in site.reads:
            position = [index for axis, index in enumerate(read.position) if axis not in fixed]
            self.text.fill(read.hole, name + _subscript(position))

    def element(self, node: Node, at: Position, scope: Scope) -> str:
        """Computes the node at a position, which leaves out its `whole` axes."""
        match node:
            case Pointwise():
                return substitute(node.template, [self.read(operand, at, scope) for operand in node.operands])
            case Select(operands=(condition, yes, no)):
                arms = [self.arm(scope, 1, lambda arm, side=side: self.read(side, at, arm)) for side in (yes, no)]
                return f"if {self.read(condition, at, scope)} {arms[0]} else {arms[1]}"
            case Reduce(operands=(operand,)):
                inner, indices, clauses = self.open_loop(scope, operand.shape[node.rank :])
                return f"{node.name}({self.text.block(inner, self.read(operand, at + indices, inner))} {clauses})"
            case Concatenate(whole=1):
                items = [(piece, Index(k)) for piece in node.operands for k in range(piece.shape[-1])]
                return f"[{', '.join(self.read(piece, (*at, index), scope) for piece, index in items)}]"
            case Concatenate():
                return self.choose_piece(node, _pieces_at(node, at), at, scope)
            case Routine():
                if isinstance(node, Missing):
                    self.unit.missing.add(node)
                operands = [self.argument(part, at[:batch], scope) for part, batch in zip(node.operands, node.batches)]
                return self.linear(node, operands) if isinstance(node, Linear) else substitute(node.template, operands)
            case Ensemble():
                self.counters[node.member] = at[0]
                return self.region(node.member.region, Scope(scope, Nest.ARM, 1, self.turn), [node.row])
            case View():
                return self.read(node.base, node.locate(at, self.starts(node.starts, at, scope)), scope)
        raise AssertionError(f"a {type(node).__name__} is read, never computed")

    def arm(self, scope: Scope, share: float, result: Callable[..., str]) -> str:
        inner = Scope(scope, Nest.ARM, share, self.turn)
        return self.text.block(inner, result(inner))

    def choose_piece(self, node: Concatenate, pieces: range, at: Position, scope: Scope) -> str:
        index, edges = at[node.axis], node.edges
        if len(pieces) == 1:
            # A symbol of the arm's own keeps the read in the arm, outside which it may be out of range.
            start, end = edges[pieces.start], edges[pieces.stop]
            local = Index.of(Symbol(str(index + -start), scope, 0, end - start - 1))
            return self.read(node.operands[pieces.start], _replaced(at, node.axis, local), scope)

        def half(part: range) -> str:
            share = (edges[part.stop] - edges[part.start]) / (edges[pieces.stop] - edges[pieces.start])
            return self.arm(scope, share, lambda arm: self.choose_piece(node, part, at, arm))

        middle = len(pieces) // 2
        return f"if {index} < {edges[pieces[middle]]} {half(pieces[:middle])} else {half(pieces[middle:])}"

    def argument(self, node: Node, prefix: Position, scope: Scope) -> str:
        """A name for a routine's operand, outside the loops that it does not depend on."""
        scope = hoisted(prefix, scope, self.scopes[node.region])
        name, statement = self.fresh("t"), self.text.statement(scope, self.source)
        self.text.fill(statement, f"let {name} = {self.array(node, prefix, scope)};")
        return name

    # Variables

    def declare(self, cells: Collection[Cell], initial: Node, scope: Scope) -> str:
        """One variable for `cells` that starts as `initial`, and is that very variable if it can be."""
        variable, statement = self.fresh("v"), self.text.statement(scope, self.source)
        name = self.text.hole(variable)
        if isinstance(initial, Cell) and initial.rank and self.scopes[initial.region] is scope and _is_var(initial):
            self.claims[initial].append(_Claim(self.turn, name, statement))
            self.text.fill(statement, f"var {variable} = {self.names[initial]};")
        else:
            self.text.fill(statement, f"var {variable} = {self.array(initial, (), scope)};")
        for cell in cells:
            self.text.fill(self.names[cell], name)
        return name

    def settle_claims(self, cell: Cell) -> None:
        """Gives the cell to the last of its claimants, if every other use comes before that one."""
        claims = self.claims.pop(cell, [])
        turns = [claim.turn for claim in claims[1:]] + [self.last_read.get(cell, self.turn)]
        if claims and claims[0].turn < min(turns):
            self.text.fill(claims[0].name, self.names[cell])
            self.text.fill(claims[0].statement, "")

    def update(self, node: Update, scope: Scope) -> None:
        statement = self.text.statement(scope, self.source)
        name = self.declare([node], node.base, scope)

        def loops(at: Position, scope: Scope) -> str:
            if len(at) < node.values.rank:
                if node.values.shape[len(at)] == 1:
                    return loops((*at, Index()), scope)
                inner, index, clause = self.open_loop(scope, [node.values.shape[len(at)]])
                return f"{clause} {self.text.block(inner, loops(at + index, inner))}"

            def store(scope: Scope) -> str:
                target = name + _subscript(node.locate(at, self.starts(node.starts, at, scope)))
                return substitute(node.template, [target, self.read(node.values, at, scope)]) + ";"

            return f"if {self.read(node.valid, at, scope)} {self.arm(scope, 1, store)}" if node.valid else store(scope)

        self.text.fill(statement, loops((), scope).removesuffix(";") + ";")

    def loop(self, node: Loop, scope: Scope) -> None:
        statement = self.text.statement(scope, self.source)
        names = [
            self.declare(cells, initial, scope) for initial, *cells in zip(node.initial, node.carried, node.results)
        ]
        trips, counter = node.counter.trips, self.fresh("k")
        body = Scope(scope, Nest.SEQUENTIAL, max(trips or _GUESSED_TRIPS, 2), self.turn)
        self.counters[node.counter] = Index.of(Symbol(counter, body, 0, (trips or 1) - 1))
        head = f"for {counter} in 0..{trips}" if trips else f"while {names[0]}"
        order = self.enter(node.counter.region, body, node.following)
        ending = self.text.statement(body, self.source)
        values = [self.array(following, (), body) for following in node.following]
        self.take_turns(order)
        # All the new values are computed before any variable changes. One that changed in place needs no copy.
        changes = [
            (name, self.fresh("t"), value)
            for name, value, following in zip(names, values, node.following)
            if not (isinstance(following, Cell) and self.text.resolve(value) == self.text.resolve(name))
        ]
        lets = [f"let {temporary} = {value};" for _, temporary, value in changes]
        self.text.fill(ending, " ".join(lets + [f"{name} = {temporary};" for name, temporary, _ in changes]))
        self.text.fill(statement, f"{head} {self.text.block(body)}")

    def branch(self, node: Branch, scope: Scope) -> None:
        statement = self.text.statement(scope, self.source)
        names = [self.fresh("t") for _ in node.results]
        for cell, name in zip(node.results, names):
            self.text.fill(self.names[cell], name)
        index = self.read(node.index, (), scope)
        scopes = [Scope(scope, Nest.ARM, 1, self.turn) for _ in node.arms]
        *arms, last = [self.region(region, inner, results) for (region, results), inner in zip(node.arms, scopes)]
        tests = "".join(f"if {index} == {number} {arm} else " for number, arm in enumerate(arms))
        self.text.fill(statement, f"let {_tuple(names)} = {tests}{last};")

    # Functions that `main` calls

    def linear(self, node: Linear, arguments: list[str]) -> str:
        """A call of a function whose `derivative` applies the map."""
        name, closures = self.fresh("map"), []
        constants: dict[Constant, str] = {}
        for side, direction in zip(node.sides, ("forward", "backward")):
            writer, parameters = _Writer(self.unit), [side.vector, *side.fixed]
            self.unit.functions.append(writer.function(f"{name}_{direction}", parameters, [side.result]))
            passed = [parameter.name for parameter in parameters] + list(writer.constants.values())
            closures.append(f"|{side.vector.name}| {name}_{direction}({', '.join(passed)})")
            constants |= writer.constants
        self.constants |= constants
        fixed = [_declaration(parameter) for side in node.sides for parameter in side.fixed]
        fixed += [f"{constant}: {_flat_type(part)}" for part, constant in constants.items()]
        vector, result = _type(node.operands[0]), _type(node)
        head = ", ".join([f"x: {vector}", *(f"data {declaration}" for declaration in fixed)])
        self.unit.functions.append(
            f"fn {name}({head}) -> {result} {{ zeros({node.size}) }}\n"
            f"derivative {name}({head}, dx: {vector}) -> {result} {{ linear({', '.join(closures)}, dx) }}"
        )
        return f"{name}({', '.join([*arguments, *constants.values()])})"


def _is_var(cell: Cell) -> bool:
    """The results of a branch are bound by `let`."""
    return not any(isinstance(operand, Branch) for operand in cell.operands)


def _pieces_at(node: Concatenate, position: Position) -> range:
    index, inner_edges = position[node.axis], node.edges[1:-1]
    return range(bisect.bisect_right(inner_edges, index.low), bisect.bisect_right(inner_edges, index.high) + 1)


def _replaced(position: Position, axis: int, index: Index) -> Position:
    return (*position[:axis], index, *position[axis + 1 :])


def _subscript(position: Sequence[Index]) -> str:
    return f"[{', '.join(map(str, position))}]" if position else ""


def _tuple(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"({', '.join(items)})"


def declared_shape(node: Node) -> Shape:
    """That of a parameter. A scalar int would be static, so it is a vector too."""
    return () if node.kind == "real" and node.rank == 0 else (node.size,)


def _flat_type(node: Node) -> str:
    return f"{node.kind}{list(declared_shape(node)) or ''}"


def _type(node: Node) -> str:
    return f"{node.kind}{list(node.shape) or ''}"


def _declaration(node: Input | Parameter) -> str:
    return f"{node.name}: {_flat_type(node) if isinstance(node, Input) else _type(node)}"
